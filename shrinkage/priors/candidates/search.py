"""A greedy search over the candidates' shapes: a few starting ones, then their neighbours."""

from collections.abc import Iterator

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._typing import Floats
from shrinkage.likelihoods.points import Family
from shrinkage.priors.candidates.candidate import Candidate, Objective
from shrinkage.priors.candidates.frame import Problem
from shrinkage.priors.candidates.parameters import NULL
from shrinkage.priors.candidates.separated import separated_groups
from shrinkage.priors.candidates.shape import MOST_NORMALS, CandidateShape, Trend

#: Mixtures of up to this size are always tried, and larger ones while they help.
ALWAYS_TRIED = 3

#: A candidate's neighbours are tried if its log evidence is within this of the best. A larger
#: value finds more of the weight, and takes longer.
WINDOW = 1.5

#: To limit the time, at most this many candidates have their neighbours tried, or are averaged.
MOST_LEADING = 16

#: A neighbour whose log evidence is this far below the best has 3% of its weight, and is abandoned.
HOPELESS = 3.5

#: The null is tried if some unit's log-likelihood there is within this of its peak: 3 normal se.
NEAR_NULL = 4.5

#: A mixture is kept only if it adds this much to the log-likelihood of smaller ones.
LEAST_GAIN = 0.5

#: Two components coincide if their means and marginal sds differ by less than this share of the sd.
COINCIDENT = 0.2

#: Starts are at quantiles that avoid round levels, where a tie would leave rounding to decide.
OFF_MIDDLE = 0.47

#: A new component is tried at these quantiles of the residuals, with each of these weights.
TRIAL_PLACES = np.concatenate(
    [[1e-3, 4e-3, 0.015], np.arange(0.043, 1, 0.07), [0.985, 0.996, 0.999]]
)
TRIAL_SHARES = np.array([0.003, 0.03, 0.2])

#: That trial uses about this many bins: for normal errors (True), and for others, which cost more.
ENOUGH_BINS = {True: 20_000, False: 400}


class ShapeSearch:
    """The search, with the best fit so far of each shape.

    Their means may follow the `trends` that the data have, and their sds and weights may depend on
    se if `on_se`. They have at `most` so many normals.
    """

    def __init__(
        self, problem: Problem, trends: Trend, *, on_se: bool = False, most: int = MOST_NORMALS
    ) -> None:
        self.problem, self.points = problem, problem.inputs.points
        self.found: dict[CandidateShape, Candidate] = {}
        self._tried: set[CandidateShape] = set()
        # The best evidence at the time when each link to se was last found to be hopeless.
        self._futile: dict[tuple[object, ...], float] = {}
        self._on_se = on_se and Trend.LOG_SE in problem.frame.trends
        self._trends = [x for x in problem.frame.trends if x in trends]
        fixed = problem.inputs.fixed
        self._with_null = fixed.shape[1] > NULL and bool(fixed[:, NULL].max() > -NEAR_NULL)
        self._most = int(np.clip(problem.n_units // 3, 1, most))
        self._sharp = np.quantile(self.points.se, 0.25)

    def run(self) -> list[Candidate]:
        """Return the candidates, best first."""
        # Starts for one normal, and for a narrow and a wide one; see `Candidate.components`.
        one, tails = np.array([[0.0, -0.5, 0, 0]]), np.array([[0, -2, 0.5, 0], [0, 0.7, -0.5, 0]])
        last = self._fit(CandidateShape(), one)
        for n_normals in range(2, min(ALWAYS_TRIED, self._most) + 1):
            self._fit(CandidateShape(n_normals), self._spaced(n_normals))
            if last is not None:
                last = self._fit(CandidateShape(n_normals), self._with_new_component(last), last)
        if self._most > 1:
            self._fit(CandidateShape(2, own_sds=True, centred=True), tails)
        if self._with_null:
            for null in (False, True):
                self._fit(
                    CandidateShape(centred=True, at_null=True, null=null),
                    one + np.array([0, null, 0, 0]),
                )
        if self._most > 1 and self.problem.outlier_scale:
            self._try_wide()
        if self._most > ALWAYS_TRIED:
            self._try_separated()

        expanded: set[CandidateShape] = set()
        for step in range(MOST_LEADING):
            ranked = self._ranked()
            parent = next((x for x in ranked if x.shape not in expanded), None)
            if parent is None or (parent.evidence < ranked[0].evidence - WINDOW and step > 1):
                break
            expanded.add(parent.shape)
            for shape, components in self._neighbours(parent):
                best, relinked = ranked[0].evidence, shape.link != parent.shape.link
                futile = relinked and self._futile.get(shape.link, -np.inf) > best - HOPELESS
                if shape in self._tried or futile:
                    continue
                found = self._fit(shape, components, parent, best - HOPELESS)
                if found is None and relinked and parent is ranked[0]:
                    self._futile[shape.link] = best
        return self._ranked()

    def _try_wide(self) -> None:
        """Fit the shapes in which one component is as wide as the far units."""
        for weights_by_se in {False, self._on_se}:
            shape = CandidateShape(
                2, True, True, self._with_null, weights_by_se=weights_by_se, wide=True
            )
            components = np.array(
                [
                    [0, -2, 0.5, -weights_by_se],
                    [0, np.log(self.problem.outlier_scale), -0.5, weights_by_se],
                ]
            )
            self._fit(shape, components)
            if self._with_null:
                # With no point mass, the narrow normal widens to take in modest effects, and then
                # it gives a sign to true zeros.
                self._fit(shape._replace(n_normals=1, own_sds=False, null=True), components[1:])
                components[0, 1] = 0.7
                self._fit(shape._replace(null=True), components)

    def _try_separated(self) -> None:
        """Fit a mixture of many separated clusters, if the data seem to have them."""
        best = self._ranked()[0]
        atoms = separated_groups(self._residuals(best), self.points.se**2, self.points.count)
        if atoms is None or (n_normals := len(atoms.place)) <= ALWAYS_TRIED:
            return
        components = np.zeros((n_normals, 4))
        components[:, 0], components[:, 1] = atoms.place, np.log(np.median(self.points.se)) - 1
        components[:, 2] = np.log(atoms.weight) - np.log(atoms.weight).mean()
        shift = (self.problem.inputs.design @ best.slopes)[:, None]
        inside = np.empty(len(shift))
        for rows in chunks(len(shift), n_normals):
            each = self.points[rows].log_integrals(
                shift[rows] + atoms.place, np.exp(components[0, 1])
            )
            inside[rows] = np.log(np.exp(np.maximum(each, -600)) @ atoms.weight)
        outside = self.problem.inputs.fixed[:, 0] - np.log(self.problem.n_units)
        llf = self.points.count @ np.logaddexp(inside, outside)
        if llf > best.llf + n_normals - best.shape.n_normals:
            self._fit(CandidateShape(n_normals), components, best)

    def _ranked(self) -> list[Candidate]:
        return sorted(self.found.values(), key=lambda x: -x.evidence)

    def _fit(
        self,
        shape: CandidateShape,
        components: Floats,
        like: Candidate | None = None,
        threshold: float = -np.inf,
    ) -> Candidate | None:
        """Fit a shape from a start; return its best fit so far, or None if none was kept."""
        self._tried.add(shape)
        if self._with_null and self.problem.null_at_an_end:
            # A narrow normal there mimics the point mass, but puts all its units on one side.
            self._tried.add(shape := shape._replace(null=True, at_null=False))
        slopes = np.zeros(self.problem.inputs.design.shape[1]) if like is None else like.slopes
        found = Objective(shape, self.problem).maximised(components, slopes, like, threshold)
        rival = self.found.get(shape)
        if found is None:
            return rival
        # A second start must gain something, or rounding would choose between equal modes.
        better = rival is None or found.evidence > rival.evidence + 0.01
        if better and np.isfinite(found.evidence) and self._needs_every_component(found):
            self.found[shape] = found
        return self.found.get(shape)

    def _needs_every_component(self, candidate: Candidate) -> bool:
        """Say whether it fits better than smaller mixtures, and no two of its components coincide.

        Laplace's approximation flatters a mixture with a component to spare.
        """
        shape = candidate.shape
        fewer = (x for x in self.found.values() if x.shape.n_normals < shape.n_normals)
        alike = (x.llf for x in fewer if x.shape[2:] == shape[2:] or x.shape == CandidateShape())
        if candidate.llf < max(alike, default=-np.inf) + LEAST_GAIN:
            return False
        location, log_sd = candidate.components.T[:2]
        total = np.hypot(np.exp(log_sd), self._sharp)
        apart = np.abs(location - location[:, None]) + np.abs(total - total[:, None])
        return bool(np.sum(apart < COINCIDENT * total) == len(location))

    def _neighbours(self, parent: Candidate) -> Iterator[tuple[CandidateShape, Floats]]:
        """Yield the shapes that differ from a candidate's in one feature, each with a start."""
        shape, components = parent.shape, parent.components
        if shape.n_normals > MOST_NORMALS or shape.wide:
            return
        several = shape.n_normals > 1
        if shape.centred:
            yield shape._replace(centred=False, at_null=False), components
        elif several:
            yield shape._replace(own_sds=not shape.own_sds), components
            weights_by_se = shape.weights_by_se and shape.n_normals + shape.null > 2
            yield (
                shape._replace(
                    n_normals=shape.n_normals - 1,
                    own_sds=False,
                    at_null=False,
                    weights_by_se=weights_by_se,
                ),
                _merged_nearest(components),
            )
        larger = shape._replace(
            n_normals=shape.n_normals + 1, own_sds=shape.own_sds or shape.centred
        )
        if shape.n_normals < self._most and larger not in self._tried:
            grown = self._with_new_component(parent)
            grown[-1, 1] = components[:, 1].max() + shape.centred
            yield larger, grown
        if shape.null:
            # The data can seldom tell a point mass from a narrow normal in its place.
            narrow = [
                self.problem.null,
                components[:, 1].min() - shape.at_null,
                parent.at[4 * NULL + 2],
                0,
            ]
            twin = shape._replace(n_normals=shape.n_normals + 1, null=False, at_null=True)
            for own_sds in (True,) if shape.own_sds or shape.centred else (False, True):
                yield twin._replace(own_sds=own_sds), np.vstack([narrow, components])
        elif self._with_null:
            if not shape.n_at_null:
                yield shape._replace(null=True), components
            if several and not shape.centred:
                outwards = components[
                    np.argsort(np.abs(components[:, 0] - self.problem.null), kind="stable")
                ]
                yield shape._replace(at_null=not shape.at_null), outwards
                fewer = shape._replace(n_normals=shape.n_normals - 1, at_null=False, null=True)
                yield fewer._replace(own_sds=shape.own_sds and shape.n_normals > 2), outwards[1:]
        if len(self.problem.frame.pilot):
            yield shape._replace(weak_slopes=not shape.weak_slopes), components
        for trend in self._trends:
            if len(trend) < 2 or shape.trend:
                yield shape._replace(trend=trend), components
        if self._on_se:
            for power in {0: (1, -1), 1: (0, 2)}.get(shape.power, ()):
                yield shape._replace(power=power), components
            if several or shape.null:
                yield shape._replace(weights_by_se=not shape.weights_by_se), components

    def _spaced(self, n_normals: int) -> Floats:
        """Start narrow components at evenly spaced quantiles."""
        components = np.zeros((n_normals, 4))
        components[:, 0] = self._quantiles(
            self.points.y, (np.arange(n_normals) + OFF_MIDDLE) / n_normals
        )
        components[:, 1] = -np.log(2 * n_normals)
        return components

    def _with_new_component(self, parent: Candidate) -> Floats:
        """Add a component at the place, and with the weight, that raise the likelihood most."""
        step = max(1, len(self.points) // ENOUGH_BINS[self.points.family == Family.NORMAL])
        inputs, shape = self.problem.inputs[::step], parent.shape
        location, log_sd, logit, logit_slope = parent.components.T
        shift = (inputs.design @ parent.slopes)[:, None]
        spread = inputs.relative_se[:, None] ** shape.power
        first = parent.objective.first
        logs = inputs.points.log_integrals(shift + location, np.exp(log_sd) * spread)
        logits = logit + logit_slope * inputs.log_variance[:, None]
        logits = np.hstack([np.tile(parent.at[2 : 4 * first : 4], (len(inputs), 1)), logits])
        odds = np.exp(logits - logits.max())
        density = np.sum(odds * np.exp(np.hstack([inputs.fixed[:, :first], logs])), axis=1)
        density = density / odds.sum(axis=1) + 1e-300
        places = self._quantiles(self._residuals(parent), TRIAL_PLACES)
        trials = inputs.points.log_integrals(
            shift + places, np.exp(log_sd.min()) * spread / np.sqrt(2)
        )
        gains = np.log1p(TRIAL_SHARES[:, None, None] * (np.exp(trials.T) / density - 1))
        share, place = np.unravel_index(np.argmax(gains @ inputs.points.count), gains.shape[:2])
        total = np.logaddexp.reduce(np.append(logit, parent.at[2 : 4 * first : 4]))
        components = np.vstack(
            [
                parent.components,
                [places[place], log_sd.min(), total + np.log(TRIAL_SHARES[share]), 0],
            ]
        )
        components[:, 2] -= components[:, 2].mean()
        return components

    def _residuals(self, candidate: Candidate) -> Floats:
        return self.points.y - self.problem.inputs.design @ candidate.slopes

    def _quantiles(self, values: Floats, levels: Floats) -> Floats:
        order = np.argsort(values, kind="stable")
        cumulative = np.cumsum(self.points.count[order])
        return values[order[np.searchsorted(cumulative, levels * cumulative[-1])]]


def _merged_nearest(components: Floats) -> Floats:
    """Merge the two components whose means are nearest."""
    components = components[np.argsort(components[:, 0])]
    first = int(np.argmin(np.diff(components[:, 0])))
    pair = components[first : first + 2]
    merged = np.average(pair, axis=0, weights=np.exp(pair[:, 2]))
    merged[2] = np.logaddexp(*pair[:, 2])
    return np.vstack([components[:first], merged, components[first + 2 :]])
