"""The fit of one of Auto's candidate priors: its posterior mode and its Laplace evidence."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._ext.mixture_terms import mixture_log_likelihoods, mixture_terms
from shrinkage._ext.normal_terms import normal_log_likelihoods, normal_terms
from shrinkage._threads import in_order
from shrinkage._typing import Floats
from shrinkage.likelihoods.points import Family
from shrinkage.numerics.newton import ascent
from shrinkage.priors.candidates.frame import Inputs, Problem
from shrinkage.priors.candidates.parameters import FREEDOM, Parameters
from shrinkage.priors.candidates.shape import MOST_NORMALS, CandidateShape

#: Newton's method ends when a step promises to add less than half of `CONVERGED` to the log
#: posterior. That is enough to rank candidates, as importance sampling refines their weights.
MOST_STEPS, CONVERGED = 40, 2e-2

#: An optimistic bound on what further steps can add is this many times the sum of two terms: twice
#: the gain that Newton's step promises, and 1 over the number of steps, since the first steps are a
#: poor guide. A larger value abandons fewer candidates, and takes longer.
OPTIMISM = 1.5

#: Normal likelihoods have a kernel of their own, which is quicker for at least this many bins.
FEWEST_VECTORISED = 48

KernelData = tuple[int, Floats, Floats, Floats, Floats, Floats, Floats, Floats, Floats, Floats]


class Evaluation(NamedTuple):
    """The log posterior at some free parameters, its gradient, and minus its Hessian."""

    log_posterior: float
    llf: float
    gradient: Floats
    information: Floats
    prior_precision: Floats


class Objective(Parameters):
    """The log posterior of a candidate's free parameters, and the search for its mode."""

    def __init__(self, shape: CandidateShape, problem: Problem) -> None:
        super().__init__(shape, problem)
        self._data = self.for_kernels(problem.inputs)

    def for_kernels(self, inputs: Inputs) -> KernelData:
        """Return all arguments of the kernels but the parameters."""
        return (
            *inputs.points.for_kernels,
            np.zeros(len(inputs)) if inputs.points.blur is None else inputs.points.blur,
            inputs.points.count,
            np.ascontiguousarray(inputs.design[:, self.columns]),
            # Zeros let the kernel pass over the slopes of the logits.
            inputs.log_variance * self.shape.weights_by_se,
            inputs.relative_se ** (2 * self.shape.power),
            np.ascontiguousarray(inputs.fixed[:, : self.first]),
        )

    def log_likelihoods(self, free: Floats, inputs: Inputs | None = None) -> Floats:
        """Return the log-likelihood at each row of free parameters, with each unit's peak at 0."""
        data = self._data if inputs is None else self.for_kernels(inputs)
        rows = self.expanded(np.atleast_2d(free))
        if data[0] == Family.NORMAL:
            return normal_log_likelihoods(*data[1:3], *data[5:], rows)
        return mixture_log_likelihoods(*data, rows)

    def maximised(
        self,
        components: Floats,
        slopes: Floats,
        like: "Candidate | None",
        threshold: float = -np.inf,
    ) -> "Candidate | None":
        """Find the posterior mode by damped Newton steps.

        The start has the normals' `components`, `slopes` on the whole design, and the weights of
        the outliers and the point mass from the candidate `like`. Return None as soon as it is
        clear that the log evidence will not reach `threshold`.
        """
        start = self.expanded(self.centre)
        start[4 * self.first :] = np.append(components, slopes[self.columns])
        if like is not None:
            shared = 4 * min(self.first, like.objective.first)
            start[:shared] = like.at[:shared]
        start = start @ self.layout / self.layout.sum(axis=0)
        constant = len(start) / 2 * np.log(2 * np.pi) + self.log_constant
        # A failed step costs all the derivatives here, so the steps lengthen only gradually.
        path = ascent(self._evaluate, _newton, start, cut=1 / 3, growth=2, least=0)
        for steps, (free, found, (_, promise, root, log_volume)) in enumerate(path):
            evidence = float(found.log_posterior + log_volume + constant)
            if steps < MOST_STEPS and evidence + OPTIMISM * (promise + 1 / (1 + steps)) < threshold:
                break
            if steps == MOST_STEPS or promise < CONVERGED:
                return Candidate(self, free, root, found.llf, evidence)
        return None

    def _terms(self, at: Floats) -> tuple[float, Floats, Floats]:
        """Return the log-likelihood and its derivatives in all parameters."""
        family, n = self._data[0], len(self._data[1])
        if n < FEWEST_VECTORISED:
            return mixture_terms(*self._data, at)

        def own(rows: slice) -> tuple[float, Floats, Floats]:
            data = cast(KernelData, (family, *(x[rows] for x in self._data[1:])))
            # Further normals are far apart, and the general kernel passes over most of them.
            if family != Family.NORMAL or self.shape.n_normals > MOST_NORMALS:
                return mixture_terms(*data, at)
            return normal_terms(*data[1:3], *data[5:], at)

        # A piece must take longer than waking a thread does.
        pieces = chunks(n, 16 if family == Family.NORMAL else 64)
        llfs, slopes, hessians = zip(*in_order(own, pieces), strict=True)
        return sum(llfs), sum(slopes[1:], slopes[0]), sum(hessians[1:], hessians[0])

    def _evaluate(self, free: Floats) -> Evaluation:
        llf, slope, hessian = self._terms(self.base + self.layout @ free)
        gap = free - self.centre
        scale = np.where(gap < 0, self.scale_below, self.scale)
        spread = FREEDOM + (gap / scale) ** 2
        # The prior's curvature is taken as that of a normal with the same slope, so it is positive.
        prior_precision = (FREEDOM + 1) / spread / scale**2
        log_posterior = llf - (FREEDOM + 1) / 2 * np.log(spread / FREEDOM).sum()
        information = -self.layout.T @ hessian @ self.layout
        information.flat[:: len(free) + 1] += prior_precision
        gradient = slope @ self.layout - prior_precision * gap
        return Evaluation(log_posterior, llf, gradient, information, prior_precision)


@dataclass(frozen=True)
class Candidate:
    """A candidate prior at its posterior mode.

    Attributes
    ----------
    objective : Objective
    free : ndarray
        Its free parameters.
    root : ndarray
        A matrix that times its transpose is their covariance.
    llf, evidence : float
        The log-likelihood, and Laplace's approximation to the log of the posterior probability.
    """

    objective: Objective
    free: Floats
    root: Floats
    llf: float
    evidence: float

    @property
    def shape(self) -> CandidateShape:
        """The structure of the prior."""
        return self.objective.shape

    @cached_property
    def at(self) -> Floats:
        """The full parameter vector at the mode."""
        return self.objective.expanded(self.free)

    @property
    def components(self) -> Floats:
        """A row for each normal: its mean, log sd, logit and the slope of that logit."""
        first = self.objective.first
        return self.at[4 * first : 4 * (first + self.shape.n_normals)].reshape(-1, 4)

    @property
    def slopes(self) -> Floats:
        """The slopes on the whole design."""
        objective = self.objective
        slopes = np.zeros(objective.problem.inputs.design.shape[1])
        slopes[objective.columns] = self.at[len(self.at) - len(objective.columns) :]
        return slopes


def _newton(_: Floats, found: Evaluation) -> tuple[Floats, float, Floats, float]:
    """Return the step, twice its promised gain, a root of the covariance, and its log determinant.

    The covariance is the inverse of the information, with each curvature raised to at least half of
    the hyperprior's.
    """
    information, prior_precision = found.information, found.prior_precision
    unit = np.maximum(np.abs(information.diagonal()), prior_precision) ** -0.5
    values, vectors, _ = _eigh()(information * unit * unit[:, None])
    floor = (prior_precision * unit**2) @ vectors**2 / 2
    lengths = np.maximum(np.abs(values), floor) ** -0.5
    root = unit[:, None] * vectors * lengths
    white = found.gradient @ root
    return root @ white, white @ white, root, float(np.log(unit * lengths).sum())


@cache
def _eigh() -> Any:
    """Return LAPACK's eigensolver, since numpy's wrapper costs more than it on small matrices."""
    from scipy.linalg.lapack import dsyevd

    return dsyevd
