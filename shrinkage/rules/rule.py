"""Linear rules, and the posterior that goes with one: centred on it, and never too narrow.

A rule gives ``estimate = y - b (y - target)``. Under a normal prior its error has three parts:

1. The unit's own, with variance ``(1 - b)^2 v + b^2 tau2``; or, if that is larger, the expectation
   of ``v tau2 / (v + tau2)`` over the posterior of tau. So it keeps a width under full shrinkage.
2. The target's, times b or, if that is less, ``v / (v + tau2)``. All units share it.
3. That of b. The estimate's distance from the target is taken to have the relative error that
   ``tau2 / (v + tau2)`` has under the posterior of tau. All units share this too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._typing import Floats, Ints
from shrinkage.inputs.observations import Observations
from shrinkage.latent.marginal import MarginalModel, default_scale
from shrinkage.latent.target import Target
from shrinkage.latent.tau_prior import TauPrior
from shrinkage.numerics.variance_grid import VarianceGrid
from shrinkage.posterior.gaussian import GaussianPosterior, RulePosterior


class ShrinkageFactor(Protocol):
    """A rule's shrinkage factor b: the share of the way that a unit moves to its target."""

    def __call__(self, residual: Floats, variance: Floats, design: Floats) -> Floats:
        """Return b for units whose variances are positive and finite."""


@dataclass(frozen=True)
class NormalFactor:
    """b = v / (v + tau2), as under a normal prior."""

    tau2: float

    def __call__(self, residual: Floats, variance: Floats, design: Floats) -> Floats:
        """Return each unit's shrinkage factor b."""
        return variance / (variance + self.tau2)


@dataclass(frozen=True)
class CommonFactor:
    """One b for all units."""

    value: float

    def __call__(self, residual: Floats, variance: Floats, design: Floats) -> Floats:
        """Return each unit's shrinkage factor b."""
        return np.full(len(variance), self.value)


@dataclass(frozen=True)
class Tau2Nodes:
    """The posterior of tau2 under the default priors, as weighted nodes in the data's units."""

    tau2: Floats
    weight: Floats

    @classmethod
    def of(cls, model: MarginalModel) -> "Tau2Nodes":
        """Compute the posterior by quadrature over tau."""
        quick, finest = model.condensed(), np.sqrt(model.smallest_variance)
        prior = TauPrior(None, model.scale, default_scale(model), finest)
        posterior = prior.posterior(lambda tau: quick.profile(tau**2).log_evidence, coarseness=10)
        return cls((model.scale * posterior.nodes) ** 2, posterior.weights)

    @property
    def median(self) -> float:
        """The posterior median."""
        return float(np.interp(0.5, np.cumsum(self.weight) - self.weight / 2, self.tau2))

    def conditional_variance(self, variance: Floats) -> tuple[Floats, Floats]:
        """Return the mean of v tau2 / (v + tau2), and its coefficient of variation."""
        if (grid := VarianceGrid.over(variance)) is None:
            return self._at(variance)
        mean, relative_error = self._at(grid.points)
        return grid.spread(mean), grid.spread(relative_error)

    def _at(self, variance: Floats) -> tuple[Floats, Floats]:
        centre = self.weight @ self.tau2
        with np.errstate(divide="ignore", over="ignore"):
            precision = np.minimum(centre / variance, 1e100)
        first, second = np.empty((2, len(variance)))
        for rows in chunks(len(variance), 4 * len(self.tau2)):
            own = precision[rows] + (centre / self.tau2)[:, None]
            np.reciprocal(own, out=own)
            first[rows] = self.weight @ own
            own -= first[rows]
            second[rows] = self.weight @ np.square(own, out=own)
        return centre * first * (variance > 0), np.sqrt(second) / first * (variance > 0)


class Shrunk(NamedTuple):
    """A rule's outcome: the posterior, and each unit's target and b."""

    posterior: RulePosterior
    target: Floats
    shrinkage: Floats


@dataclass(frozen=True)
class LinearRule:
    """A fitted rule, with what is known of its errors. It serves as the prior of new units.

    Attributes
    ----------
    target : Target
    coef, root : ndarray
        The target's coefficients, and a matrix that times its transpose is their covariance.
    factor : ShrinkageFactor
    tau2 : float
        The variance of the true values about the target.
    nodes : Tau2Nodes
    """

    target: Target
    coef: Floats
    root: Floats
    factor: ShrinkageFactor
    tau2: float
    nodes: Tau2Nodes

    @classmethod
    def towards_average(
        cls, y: Floats, variance: Floats, factor: ShrinkageFactor, weights: Floats | None = None
    ) -> "LinearRule":
        """Return the rule whose target is a weighted average of the data; by default the plain."""
        nodes = Tau2Nodes.of(MarginalModel(y, variance, np.ones((len(y), 1))))
        shares = np.full(len(y), 1 / len(y)) if weights is None else weights / weights.sum()
        mean = y[0] + shares @ (y - y[0])
        # One very noisy unit can make the average's standard error huge. But how far the average
        # is from the true mean shows in the data, as its distance from the efficient estimate.
        precision = 1 / (variance + nodes.median)
        distance = np.average(y - mean, weights=precision)
        error = np.sqrt(1 / precision.sum() + distance**2)
        target = Target(0.0, ("mean",))
        return cls(target, np.array([mean]), np.array([[error]]), factor, nodes.median, nodes)

    def posterior(self, data: Observations) -> GaussianPosterior:
        """Return the posterior of new units."""
        return self.apply(data).posterior

    def apply(self, data: Observations) -> Shrunk:
        """Shrink checked data."""
        return self.shrink(data.y, data.variance, self.target.design(data))

    def shrink(self, y: Floats, variance: Floats, design: Floats) -> Shrunk:
        """Shrink units. A known one keeps its value; one with no information gets the target."""
        centre = self.target.fixed + design @ self.coef
        residual, unseen = y - centre, np.isinf(variance)
        usual = (variance > 0) & ~unseen
        b = unseen.astype(float)
        b[usual] = self.factor(residual[usual], variance[usual], design[usual])

        expected_variance, relative_error = self.nodes.conditional_variance(variance)
        own = (1 - b) ** 2 * np.where(unseen, 0, variance) + b**2 * self.tau2
        # What a rule keeps beyond the normal prior's weight does not depend on tau2.
        normal_weight = self.tau2 / np.maximum(self.tau2 + variance, 1e-300)
        weight = np.clip(1 - b, 0, normal_weight)
        # Likewise, the target's error reaches a unit no more than under the normal prior.
        shared = np.minimum(b, 1 - normal_weight)[:, None]
        loadings = np.column_stack(
            [shared * (design @ self.root), weight * residual * relative_error]
        )
        estimate = np.where(b == 0, y, centre + (1 - b) * residual)
        # A common b would otherwise leave a precise unit far less sure than its data and its move.
        own = np.minimum(own, variance + (b * residual) ** 2)
        own_sd = np.sqrt(np.maximum(own, expected_variance))
        return Shrunk(RulePosterior(estimate, own_sd, loadings, b, relative_error), centre, b)


def join_blocks(parts: Sequence[Shrunk], members: Sequence[Ints]) -> Shrunk:
    """Put together the outcomes of separate rules, whose shared errors are independent."""
    if len(parts) == 1:
        return parts[0]
    n = sum(map(len, members))
    mean, own_sd, target, shrinkage, doubt = np.empty((5, n))
    loadings, block = np.empty((n, parts[0].posterior.loadings.shape[1])), np.empty(n, dtype=int)
    for number, ((posterior, centre, b), units) in enumerate(zip(parts, members, strict=True)):
        mean[units], own_sd[units] = posterior.mean, posterior.own_sd
        loadings[units], block[units] = posterior.loadings, number
        target[units], shrinkage[units], doubt[units] = centre, b, posterior.doubt
    return Shrunk(RulePosterior(mean, own_sd, loadings, shrinkage, doubt, block), target, shrinkage)
