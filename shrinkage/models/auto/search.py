"""Which candidates to fit: a few mixtures of each size, then the neighbours of the best."""

from collections.abc import Collection, Iterator

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._typing import Floats
from shrinkage.models.auto.candidate import NULL, Candidate, Objective, Problem, Shape
from shrinkage.models.auto.separated import separated_groups

#: Mixtures of up to the first size are always tried, and larger ones while they help.
ALWAYS_GROUPS, MOST_GROUPS = 3, 12

#: A candidate's neighbours are tried if its log evidence is this near the best, up to a limit.
WINDOW, MOST_EXPANDED = 1.5, 14

#: A neighbour whose log evidence is this far below the best would have no weight to speak of.
HOPELESS = 3.5

#: The null is tried if some unit's log-likelihood there is within this of its peak: 3 normal se.
NEAR_NULL = 4.5

#: A larger mixture must add this much to the log-likelihood.
LEAST_GAIN = 0.5

#: Two components coincide if their locations and total sds differ by less than this share of those.
COINCIDENT = 0.2

#: Starts are at quantiles that are off round numbers, where a tie would leave rounding to decide.
OFF_MIDDLE = 0.47

#: The places at which a new component is tried, as quantiles, and the weights.
TRIAL_PLACES = np.concatenate(
    [[1e-3, 4e-3, 0.015], np.arange(0.043, 1, 0.07), [0.985, 0.996, 0.999]]
)
TRIAL_SHARES = np.array([0.003, 0.03, 0.2])

#: The bins that are enough to choose among those, if the likelihood is normal; and otherwise.
ENOUGH_BINS = {True: 20_000, False: 400}


class Search:
    """The candidates that have been fitted, by shape. `links` has what they may depend on."""

    def __init__(self, problem: Problem, links: Collection[str]) -> None:
        self.problem, self.points = problem, problem.inputs.points
        self.found: dict[Shape, Candidate] = {}
        self._tried: set[Shape] = set()
        # The best evidence at the time when each link to se was last found to be hopeless.
        self._futile: dict[tuple[object, ...], float] = {}
        self._on_se = "se" in links and "log se" in problem.frame.trends
        self._trends = [
            x for x in problem.frame.trends if self._on_se or (x == "log n" and "size" in links)
        ]
        fixed = problem.inputs.fixed
        self._with_null = fixed.shape[1] > NULL and bool(fixed[:, NULL].max() > -NEAR_NULL)
        self._most = int(np.clip(problem.n_units // 3, 1, MOST_GROUPS))
        self._sharp = np.quantile(self.points.se, 0.25)

    def run(self) -> list[Candidate]:
        """Return the candidates, best first."""
        one, tails = np.array([[0.0, -0.5, 0, 0]]), np.array([[0, -2, 0.5, 0], [0, 0.7, -0.5, 0]])
        last = self._fit(Shape(), one)
        for groups in range(2, min(ALWAYS_GROUPS, self._most) + 1):
            self._fit(Shape(groups), self._spaced(groups))
            last = self._fit(Shape(groups), self._grown(last), last) if last else None
        if self._most > 1:
            self._fit(Shape(2, separate=True, centred=True), tails)
        if self._with_null:
            for null in (False, True):
                self._fit(
                    Shape(centred=True, anchored=True, null=null), one + np.array([0, null, 0, 0])
                )
        if self._most > 1 and self.problem.reach:
            self._try_wide()
        if self._most > ALWAYS_GROUPS:
            self._try_separated()

        expanded: set[Shape] = set()
        for step in range(MOST_EXPANDED):
            ranked = self._ranked()
            parent = next((x for x in ranked if x.shape not in expanded), None)
            if parent is None or (parent.evidence < ranked[0].evidence - WINDOW and step > 1):
                break
            expanded.add(parent.shape)
            for shape, parts in self._neighbours(parent):
                link, best = (shape.trend, shape.power, shape.gated), ranked[0].evidence
                relinked = link != (parent.shape.trend, parent.shape.power, parent.shape.gated)
                if shape in self._tried or (
                    relinked and self._futile.get(link, -np.inf) > best - HOPELESS
                ):
                    continue
                if (
                    self._fit(shape, parts, parent, best - HOPELESS) is None
                    and relinked
                    and parent is ranked[0]
                ):
                    self._futile[link] = best
        return self._ranked()

    def _try_wide(self) -> None:
        for gated in {False, self._on_se}:
            shape = Shape(2, True, True, self._with_null, gated=gated, wide=True)
            parts = np.array([[0, -2, 0.5, -gated], [0, np.log(self.problem.reach), -0.5, gated]])
            self._fit(shape, parts)
            if self._with_null:
                # With no atom, the narrow normal widens to take in modest effects, and then it
                # gives a sign to true zeros.
                self._fit(shape._replace(groups=1, separate=False, null=True), parts[1:])
                parts[0, 1] = 0.7
                self._fit(shape._replace(null=True), parts)

    def _try_separated(self) -> None:
        best = self._ranked()[0]
        atoms = separated_groups(self._residuals(best), self.points.se**2, self.points.count)
        if atoms is None or (groups := len(atoms.place)) <= ALWAYS_GROUPS:
            return
        parts = np.zeros((groups, 4))
        parts[:, 0], parts[:, 1] = atoms.place, np.log(np.median(self.points.se)) - 1
        parts[:, 2] = np.log(atoms.weight) - np.log(atoms.weight).mean()
        shift = (self.problem.inputs.design @ best.slopes)[:, None]
        inside = np.empty(len(shift))
        for rows in chunks(len(shift), groups):
            each = self.points[rows].log_integrals(shift[rows] + atoms.place, np.exp(parts[0, 1]))
            inside[rows] = np.log(np.exp(np.maximum(each, -600)) @ atoms.weight)
        outside = self.problem.inputs.fixed[:, 0] - np.log(self.problem.n_units)
        llf = self.points.count @ np.logaddexp(inside, outside)
        if llf > best.llf + groups - best.shape.groups:
            self._fit(Shape(groups), parts, best)

    def _ranked(self) -> list[Candidate]:
        return sorted(self.found.values(), key=lambda x: -x.evidence)

    def _fit(
        self, shape: Shape, parts: Floats, like: Candidate | None = None, bar: float = -np.inf
    ) -> Candidate | None:
        self._tried.add(shape)
        if self._with_null and self.problem.null_at_an_end:
            # A narrow normal there mimics the atom, but would put all of its units on one side.
            self._tried.add(shape := shape._replace(null=True, anchored=False))
        slopes = np.zeros(self.problem.inputs.design.shape[1]) if like is None else like.slopes
        found, rival = (
            Objective(shape, self.problem).climb(parts, slopes, like, bar),
            self.found.get(shape),
        )
        if found is None:
            return rival
        # A second start must gain something, or rounding would choose between equal modes.
        better = rival is None or found.evidence > rival.evidence + 0.01
        if better and np.isfinite(found.evidence) and self._needs_every_part(found):
            self.found[shape] = found
        return self.found.get(shape)

    def _needs_every_part(self, candidate: Candidate) -> bool:
        """Say whether it fits better than smaller mixtures, and no two of its components coincide.

        Laplace's approximation flatters a mixture with a component to spare.
        """
        shape = candidate.shape
        fewer = (x for x in self.found.values() if x.shape.groups < shape.groups)
        alike = (x.llf for x in fewer if x.shape[2:] == shape[2:] or x.shape == Shape())
        if candidate.llf < max(alike, default=-np.inf) + LEAST_GAIN:
            return False
        location, log_sd = candidate.parts.T[:2]
        total = np.hypot(np.exp(log_sd), self._sharp)
        apart = np.abs(location - location[:, None]) + np.abs(total - total[:, None])
        return bool(np.sum(apart < COINCIDENT * total) == len(location))

    def _neighbours(self, parent: Candidate) -> Iterator[tuple[Shape, Floats]]:
        shape, parts = parent.shape, parent.parts
        if shape.groups > MOST_GROUPS or shape.wide:
            return
        several = shape.groups > 1
        if shape.centred:
            yield shape._replace(centred=False, anchored=False), parts
        elif several:
            yield shape._replace(separate=not shape.separate), parts
            gated = shape.gated and shape.groups + shape.null > 2
            yield (
                shape._replace(
                    groups=shape.groups - 1, separate=False, anchored=False, gated=gated
                ),
                _shrunk(parts),
            )
        larger = shape._replace(groups=shape.groups + 1, separate=shape.separate or shape.centred)
        if shape.groups < self._most and larger not in self._tried:
            grown = self._grown(parent)
            grown[-1, 1] = parts[:, 1].max() + shape.centred
            yield larger, grown
        if shape.null:
            # The data can seldom tell the atom from a narrow normal in its place.
            narrow = [
                self.problem.null,
                parts[:, 1].min() - shape.anchored,
                parent.at[4 * NULL + 2],
                0,
            ]
            twin = shape._replace(groups=shape.groups + 1, null=False, anchored=True)
            for separate in (True,) if shape.separate or shape.centred else (False, True):
                yield twin._replace(separate=separate), np.vstack([narrow, parts])
        elif self._with_null:
            if not shape.pinned:
                yield shape._replace(null=True), parts
            if several and not shape.centred:
                outwards = parts[np.argsort(np.abs(parts[:, 0] - self.problem.null), kind="stable")]
                yield shape._replace(anchored=not shape.anchored), outwards
                fewer = shape._replace(groups=shape.groups - 1, anchored=False, null=True)
                yield fewer._replace(separate=shape.separate and shape.groups > 2), outwards[1:]
        if len(self.problem.frame.pilot):
            yield shape._replace(weak=not shape.weak), parts
        for trend in self._trends:
            if " and " not in trend or shape.trend != "none":
                yield shape._replace(trend=trend), parts
        if self._on_se:
            for power in {0: (1, -1), 1: (0, 2)}.get(shape.power, ()):
                yield shape._replace(power=power), parts
            if several or shape.null:
                yield shape._replace(gated=not shape.gated), parts

    def _spaced(self, groups: int) -> Floats:
        """Start narrow components at evenly spaced quantiles."""
        parts = np.zeros((groups, 4))
        parts[:, 0] = self._quantiles(self.points.y, (np.arange(groups) + OFF_MIDDLE) / groups)
        parts[:, 1] = -np.log(2 * groups)
        return parts

    def _grown(self, parent: Candidate) -> Floats:
        """Add a component at the place, and with the weight, that raise the likelihood most."""
        step = max(1, len(self.points) // ENOUGH_BINS[self.points.family == 0])
        inputs, shape = self.problem.inputs[::step], parent.shape
        location, log_sd, logit, gate = parent.parts.T
        shift, spread = (
            (inputs.design @ parent.slopes)[:, None],
            inputs.relative_se[:, None] ** shape.power,
        )
        first = parent.objective.first
        logs = inputs.points.log_integrals(shift + location, np.exp(log_sd) * spread)
        logits = logit + gate * inputs.log_variance[:, None]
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
        parts = np.vstack(
            [parent.parts, [places[place], log_sd.min(), total + np.log(TRIAL_SHARES[share]), 0]]
        )
        parts[:, 2] -= parts[:, 2].mean()
        return parts

    def _residuals(self, candidate: Candidate) -> Floats:
        return self.points.y - self.problem.inputs.design @ candidate.slopes

    def _quantiles(self, values: Floats, levels: Floats) -> Floats:
        order = np.argsort(values, kind="stable")
        ladder = np.cumsum(self.points.count[order])
        return values[order[np.searchsorted(ladder, levels * ladder[-1])]]


def _shrunk(parts: Floats) -> Floats:
    """Merge the two components that are nearest."""
    parts = parts[np.argsort(parts[:, 0])]
    first = int(np.argmin(np.diff(parts[:, 0])))
    pair = parts[first : first + 2]
    merged = np.average(pair, axis=0, weights=np.exp(pair[:, 2]))
    merged[2] = np.logaddexp(*pair[:, 2])
    return np.vstack([parts[:first], merged, parts[first + 2 :]])
