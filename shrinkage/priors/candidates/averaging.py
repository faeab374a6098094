"""Model averaging: importance sampling of the candidates' parameters, and resampling.

The result is an `AveragedPrior`: a few draws from the posterior of the prior itself.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax

from shrinkage._chunks import chunks
from shrinkage._threads import in_order
from shrinkage._typing import Floats
from shrinkage.inputs.observations import Observations
from shrinkage.likelihoods.bins import MOST_POINTS, Tally
from shrinkage.likelihoods.normal import Normal
from shrinkage.likelihoods.points import Family
from shrinkage.numerics import importance
from shrinkage.posterior.updating import updating_for
from shrinkage.priors.averaged import AveragedPrior, mixture_count
from shrinkage.priors.candidates.candidate import Candidate
from shrinkage.priors.candidates.computed_se import searched
from shrinkage.priors.candidates.frame import Frame, Outliers, Problem, bin_width
from shrinkage.priors.candidates.search import MOST_LEADING
from shrinkage.priors.candidates.shape import Links, Trend

#: The lightest candidates are dropped while their total weight is under this share of one resampled
#: prior's, since they would seldom be drawn.
NEGLECTED = 0.5

#: The budget of importance sampling, in draws times bins: for normal errors (True), and for other
#: likelihoods, which cost more.
PROPOSAL_WORK = {True: 150_000, False: 30_000}

#: The most draws for all candidates together, and the fewest for any one. All together get at least
#: four times the latter.
MOST_PROPOSALS, FEWEST_EACH = 2_000, 12

#: The draws are shared among the candidates by their Laplace weights to this power. A lower power
#: gives the light candidates more draws, at the expense of the heavy ones.
TEMPERING = 0.7

#: With more parameters than this, importance weights degenerate, and Laplace's normal is used as it
#: is.
MOST_WEIGHTED = 20

#: A drawn standardised log sd is clipped to this range, past which nothing changes but overflow.
LOG_SD_RANGE = (-15, 8)


class Proposals(NamedTuple):
    """One candidate's importance sample, and the log evidence that it estimates.

    The draws are ``candidate.free + scores @ lower.T``, with the normalised weights `weight`.
    """

    candidate: Candidate
    lower: Floats
    scores: Floats
    weight: Floats
    evidence: float

    @classmethod
    def of(cls, candidate: Candidate, count: int) -> "Proposals":
        """Draw `count` points from a multivariate t about the mode, and weight them."""
        objective, size = candidate.objective, len(candidate.free)
        lower = np.transpose(np.linalg.qr(candidate.root.T, "r"))
        lower *= np.sign(lower.diagonal())
        if size > MOST_WEIGHTED:
            scores = importance.normal_scores(count, size)
            return cls(candidate, lower, scores, np.full(count, 1 / count), candidate.evidence)
        scores, log_proposal = importance.t_scores(count, size)
        free = candidate.free + scores @ lower.T
        logs = objective.log_likelihoods(free) + objective.log_hyperprior(free) - log_proposal
        # The evidence counts every order of the components, so the draws must keep to one.
        shape = candidate.shape
        alike, column = slice(shape.n_at_null, shape.n_normals), int(shape.centred)
        keys = objective.expanded(free)[:, 4 * objective.first + column :: 4][:, alike]
        ordered = np.diff(keys[:, np.argsort(candidate.components[alike, column])]) >= 0
        logs = np.where(ordered.all(axis=1) & np.isfinite(logs), logs, -np.inf)
        if (top := logs.max()) == -np.inf:
            return cls(candidate, lower, scores[:1] * 0, np.ones(1), candidate.evidence)
        # Ionides's (2008) truncation keeps one lucky draw from standing for all.
        weight = np.exp(logs - top)
        weight = np.minimum(weight, weight.mean() * np.sqrt(count))
        evidence = top + np.log(weight.mean() * lower.diagonal().prod()) + objective.log_constant
        # Resampling in order of the first spread covers its range evenly.
        order = np.argsort(scores[:, 0], kind="stable")
        return cls(candidate, lower, scores[order], weight[order] / weight.sum(), float(evidence))

    @property
    def free(self) -> Floats:
        """The drawn parameters."""
        return self.candidate.free + self.scores @ self.lower.T


@dataclass(frozen=True)
class Average:
    """The candidates that are averaged, heaviest first, with their posterior probabilities.

    `data` has the units that were fitted, and `tried` counts all candidates.
    """

    data: Observations
    problem: Problem
    outliers: Outliers
    null: float
    proposals: list[Proposals]
    weights: Floats
    tried: int

    @classmethod
    def fitted(
        cls,
        data: Observations,
        null: float,
        depends_on_se: Links,
        like: "Average | None" = None,
        with_null: bool | None = None,
    ) -> Self:
        """Search for candidates and weight them. `null` is on the working scale, or NaN.

        All units of `data` must have a positive, finite se. Given an earlier fit `like`, this one
        uses its standardisation, so that their evidences can be compared. `with_null` keeps only
        the candidates that have a point mass, or only the others, if there are any.
        """
        reduced = _in_bins(data)
        frame = Frame.of(reduced) if like is None else like.problem.frame
        outliers = frame.outliers(reduced) if like is None else like.outliers
        inputs = frame.inputs(reduced, outliers, null, bin_width(data.n_units))
        at_an_end = null in data.link.inverse(np.array(data.link.ends))
        problem = Problem(frame, inputs, (null - frame.centre) / frame.scale, at_an_end)
        found = searched(problem, reduced, depends_on_se)
        wanted = [x for x in found if x.shape.null == with_null] or found
        ranked = _heaviest(wanted, NEGLECTED / mixture_count(data))
        rough = softmax([x.evidence for x in ranked])
        work = PROPOSAL_WORK[inputs.points.family == Family.NORMAL]
        total = np.clip(work / len(inputs), 4 * FEWEST_EACH, MOST_PROPOSALS)
        tempered = rough**TEMPERING
        counts = np.maximum(total * tempered / tempered.sum(), FEWEST_EACH).astype(int) // 4 * 4
        proposals = [Proposals.of(x, int(count)) for x, count in zip(ranked, counts, strict=True)]
        proposals.sort(key=lambda x: -x.evidence)
        weights = softmax([x.evidence for x in proposals])
        return cls(data, problem, outliers, null, proposals, weights, len(found))

    @property
    def candidates(self) -> list[Candidate]:
        """The candidates that are averaged, heaviest first."""
        return [x.candidate for x in self.proposals]

    def prior(self) -> AveragedPrior:
        """Return draws of the prior from its posterior."""
        count = mixture_count(self.data)
        pooled = np.concatenate(
            [w * x.weight for w, x in zip(self.weights, self.proposals, strict=True)]
        )
        kept, share = importance.resampled(pooled, count)
        kernel, priors, first = importance.smoothing(count), [], 0
        for candidate, lower, scores, weight, _ in self.proposals:
            own = (kept >= first) & (kept < first + len(scores))
            linear = candidate.objective.first_linear
            if own.any():
                z = scores[kept[own] - first]
                z[:, linear:] = importance.centred(z, share[own], weight @ scores)[:, linear:]
                z[:, linear:] *= np.sqrt(1 - kernel**2)
                free = candidate.free + z @ lower.T
                priors.append(
                    self._as_prior(candidate, free, share[own], kernel * lower[:, linear:])
                )
            first += len(scores)
        return _trimmed(AveragedPrior.joined(priors))

    def at_the_mode(self, number: int = 0) -> AveragedPrior:
        """Return a candidate's prior, with its parameters taken as known."""
        candidate = self.candidates[number]
        none = np.empty((len(candidate.free), 0))
        return _trimmed(self._as_prior(candidate, candidate.free[None], np.ones(1), none))

    def log_likelihoods(self) -> Floats:
        """Return each candidate's log-likelihood at its mode.

        The heaviest one's is computed from the units. The others differ from it as on the bins.
        """
        best, data, inputs = self.candidates[0], self.data, self.problem.inputs
        null, frame = self.null if best.shape.null else np.nan, self.problem.frame
        frame = frame if Trend.CURVE in best.shape.trend else replace(frame, knots=np.empty(0))

        def of_units(rows: slice) -> float:
            covariates = data.covariates and replace(data.covariates, matrix=data.exog[rows])
            own = replace(data, likelihood=data.likelihood[rows], covariates=covariates)
            units = frame.inputs(own, self.outliers, null, width=0)
            peaks = own.likelihood.log_peak @ own.likelihood.units_each
            return best.objective.log_likelihoods(best.free, units)[0] + peaks

        if len(inputs) < len(data):
            width = updating_for(data.likelihood).unit_width
            llf = sum(in_order(of_units, chunks(len(data), width)))
        else:
            llf = best.llf + float(data.likelihood.log_peak @ data.likelihood.units_each)
        return np.array([x.llf - best.llf for x in self.candidates]) + llf

    def _as_prior(
        self, candidate: Candidate, free: Floats, share: Floats, error: Floats
    ) -> AveragedPrior:
        """Turn rows of free parameters into mixtures, with shared errors of loadings `error`."""
        objective, frame, count = candidate.objective, self.problem.frame, len(free)
        first, n_normals, wide = objective.first, candidate.shape.n_normals, len(self.outliers.sd)
        end, width = 4 * (first + n_normals), self.problem.inputs.design.shape[1]
        at, error = objective.expanded(free), frame.scale * objective.layout @ error
        # The kernel's one outlier component becomes one for each sd.
        source = np.append(np.zeros(wide, dtype=int), np.arange(1, first + n_normals))
        location, log_sd, logit, logit_slope = (
            at[:, :end].reshape(count, -1, 4)[:, source].transpose(2, 0, 1)
        )
        regular, sd = source >= first, np.exp(np.clip(log_sd, *LOG_SD_RANGE))
        sd[:, ~regular] = np.append(self.outliers.sd, np.zeros(first - 1))
        logit[:, :wide] += np.log(self.outliers.share)
        slopes, slope_error = np.zeros((count, width)), np.zeros((count, width, error.shape[1]))
        slopes[:, objective.columns] = frame.scale * at[:, end:]
        slope_error[:, objective.columns] = error[end:]
        return AveragedPrior(
            frame,
            self.null,
            share,
            np.full(count, len(source)),
            np.full(count, float(candidate.shape.power)),
            slopes,
            slope_error,
            frame.scale * location.ravel(),
            frame.scale * sd.ravel(),
            logit.ravel(),
            logit_slope.ravel(),
            np.tile(regular, count),
            np.tile(error[:end:4][source], (count, 1)),
        )


def _in_bins(data: Observations) -> Observations:
    """Reduce very many plain estimates to fine bins, piece by piece, as `fit_partitions` does."""
    own = data.likelihood
    plain = type(own) is Normal and own.n is None and data.covariates is None
    if not plain or len(data) <= MOST_POINTS:
        return data
    return replace(data, likelihood=Tally.of(own.y, own.se).bins())


def _heaviest(ranked: list[Candidate], neglected: float) -> list[Candidate]:
    """Return the leading candidates that hold all but `neglected` of the Laplace weight."""
    cumulative = np.cumsum(softmax([x.evidence for x in ranked]))
    return ranked[: min(int(np.searchsorted(cumulative, 1 - neglected)) + 1, MOST_LEADING)]


def _trimmed(prior: AveragedPrior) -> AveragedPrior:
    """Leave out the curve in se if no mixture follows it, since it is most of the features."""
    frame = prior.frame
    assert isinstance(frame, Frame)
    width = prior.slopes.shape[1] - len(frame.knots)
    if prior.slopes[:, width:].any():
        return prior
    slopes, error = (np.ascontiguousarray(x[:, :width]) for x in (prior.slopes, prior.slope_error))
    return replace(prior, frame=replace(frame, knots=np.empty(0)), slopes=slopes, slope_error=error)
