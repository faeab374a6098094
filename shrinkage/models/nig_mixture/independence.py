"""An independence Metropolis move, which replaces the whole mixture by a draw from near a mode.

With thousands of units, overlapping components drift slowly, and one more or one fewer pays only if
all the others adjust. But the posterior is then nearly normal about each mode, so a mixture of
multivariate t distributions is a good proposal. The modes are found from the states of burn-in, and
never change after it.

A point has a row for each component: m, log lambda, log alpha, log(beta / alpha), and the log
weight plus a common shift. The shift is an auxiliary standard normal variable, which frees the
weights from summing to 1.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import gammaln, softmax

from shrinkage._ext.nig_chain import NIGChain
from shrinkage._ext.nig_whole import Mixture
from shrinkage._typing import Floats, Ints
from shrinkage.models.nig_mixture.hyper import StandardSamples

#: The degrees of freedom of the t proposals.
FREEDOM = 15

#: The Hessian at a mode costs five passes over the units for each component, so states with more
#: components than this are not used.
MOST_COMPONENTS = 16

#: A quadratic penalty about the start, which stops the optimiser along flat directions and hardly
#: affects the others.
RIDGE = 10.0

#: Modes are proposed in proportion to their posterior masses, each estimated from this many draws.
TRIAL_DRAWS = 20

#: But this share of the proposals is spread evenly: a chain can leave only a mode that is also
#: proposed.
EVEN = 0.2


@dataclass(frozen=True)
class ComponentDensity:
    """The posterior of a set of occupied components and their weights, summed over labels."""

    units: StandardSamples
    prior: dict[str, float]

    def log_density(self, point: Floats) -> float:
        """Return the log posterior at a point, up to a constant."""
        count, share = len(point), self.prior["share"]
        # The ways to choose the occupied slots, and the constant of their Dirichlet weights.
        ways = gammaln(len(self.units.x) + count * share) - count * gammaln(share)
        ways -= gammaln(self.prior["n_components"] - count + 1)
        return ways + self._log_joint(point, share, with_slopes=False)[0]

    def objective(self, flat: Floats) -> tuple[float, Floats]:
        """Return minus the log posterior and its gradient, for the search for a mode.

        The weights have a uniform prior here, so that no component is emptied.
        """
        log_joint, slopes = self._log_joint(flat.reshape(-1, 5), 1.0, with_slopes=True)
        return (
            (-log_joint, -slopes.ravel())
            if np.isfinite(log_joint)
            else (np.inf, np.zeros(len(flat)))
        )

    def _log_joint(self, point: Floats, share: float, with_slopes: bool) -> tuple[float, Floats]:
        rows, shift = _normalised(point), point[:, 4].mean()
        log_joint, slopes = Mixture(self.units, rows).log_joint(self.prior, with_slopes)
        slopes[:, 4] += share - shift / len(rows)
        slopes[:, 4] -= (len(self.units.x) + share * len(rows)) * np.exp(rows[:, 4])
        return log_joint + share * rows[:, 4].sum() - shift**2 / 2, slopes


@dataclass(frozen=True)
class Proposal:
    """A multivariate t about a mode, with the scale matrix ``axes * scales**2 @ axes.T``."""

    centre: Floats
    axes: Floats
    scales: Floats

    @classmethod
    def about_mode(cls, start: Floats, target: ComponentDensity, ridge: float) -> Self | None:
        """Find the mode near `start`, and the Hessian there; None if either fails."""
        from scipy.optimize import approx_fprime, minimize

        def objective(flat: Floats) -> tuple[float, Floats]:
            (depth, slopes), gap = target.objective(flat), flat - start.ravel()
            return depth + ridge * float(gap @ gap) / 2, slopes + ridge * gap

        counts = len(target.units.x) * softmax(start[:, 4])
        options = {"hess_inv0": np.diag(np.repeat(1 / counts, 5)), "gtol": 0.05, "maxiter": 100}
        top = minimize(objective, start.ravel(), jac=True, method="BFGS", options=options).x
        hessian = approx_fprime(top, lambda x: target.objective(x)[1], 1e-6)
        if not np.isfinite(hessian).all():
            return None
        curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        curvatures = np.maximum(curvatures, ridge / 10) if ridge else curvatures
        return cls(top.reshape(-1, 5), axes, curvatures**-0.5) if curvatures[0] > 0 else None

    def draw(self, rng: np.random.Generator) -> Floats:
        """Draw a point."""
        white = rng.standard_normal(self.centre.size) * np.sqrt(FREEDOM / rng.chisquare(FREEDOM))
        return self.centre + (self.axes @ (self.scales * white)).reshape(-1, 5)

    def order(self, point: Floats) -> Ints:
        """Return the order in which a point's components best match those of the centre."""
        from scipy.optimize import linear_sum_assignment

        middle, spread = self._margins
        gaps = (_normalised(point) - middle) / spread
        return linear_sum_assignment(np.sum(gaps**2, axis=2))[1]

    def distance_sq(self, point: Floats) -> float:
        """Return the squared distance of a point, in its best order, in units of the scales."""
        if len(point) != len(self.centre):
            return np.inf
        white = (point[self.order(point)] - self.centre).ravel() @ self.axes / self.scales
        return float(white @ white)

    def log_density(self, point: Floats) -> float:
        """Return the log density of a point, with its components in their best order."""
        if len(point) != len(self.centre):
            return -np.inf
        size = self.centre.size
        power = (FREEDOM + size) / 2
        constant = gammaln(power) - gammaln(FREEDOM / 2) - size / 2 * np.log(FREEDOM * np.pi)
        fall = power * np.log1p(self.distance_sq(point) / FREEDOM)
        return float(constant - np.log(self.scales).sum() - fall)

    @cached_property
    def _margins(self) -> tuple[Floats, Floats]:
        spread = np.linalg.norm(self.axes * self.scales, axis=1)
        return _normalised(self.centre)[:, None], spread.reshape(-1, 1, 5)


@dataclass(frozen=True)
class IndependenceMove:
    """The proposals, and the chance of using each. Chains share it, and none changes it."""

    target: ComponentDensity
    proposals: list[Proposal]
    chances: Floats

    @classmethod
    def from_states(
        cls, states: Iterable[Floats], target: ComponentDensity, rng: np.random.Generator
    ) -> Self | None:
        """Find the modes near some values of `NIGChain.table`; None if there is none."""
        starts = [_point(x, x[:, 4], 0) for x in states if len(x) <= MOST_COMPONENTS]
        with np.errstate(all="ignore"):
            if not (proposals := _with_new_modes([], starts, target)):
                return None
            # Burn-in favours splits, so it can miss a mode with one component fewer.
            best = max(
                proposals, key=lambda x: target.log_density(x.centre) - x.log_density(x.centre)
            )
            proposals = _with_new_modes(proposals, _with_one_fewer(best.centre, target), target)
            # A state that is still far from every mode lies on a curved ridge, and gets its own.
            proposals = _with_new_modes(proposals, starts, target, RIDGE)
            even = cls(target, proposals, np.full(len(proposals), 1 / len(proposals)))
            trials = [
                [even._log_weight(x.draw(rng)) for _ in range(TRIAL_DRAWS)] for x in proposals
            ]
        masses = softmax(np.nan_to_num(trials, nan=-1e300)).sum(axis=1)
        return cls(target, proposals, (1 - EVEN) * masses + EVEN * even.chances)

    def attempt(self, chain: NIGChain, rng: np.random.Generator) -> bool:
        """Propose a new state; return whether the chain accepted it."""
        table = chain.table
        proposal = self.proposals[rng.choice(len(self.proposals), p=self.chances)]
        weights = rng.standard_gamma(table[:, 4] + self.target.prior["share"])
        here, there = _point(table, weights, rng.standard_normal()), proposal.draw(rng)
        # Refusing all orders but the best spares a sum over the orders.
        if not (self._can_propose(here) and np.all(np.diff(proposal.order(there)) == 1)):
            return False
        with np.errstate(all="ignore"):
            if not np.log(rng.random()) < self._log_weight(there) - self._log_weight(here):
                return False
        labels = Mixture(self.target.units, _normalised(there)).draw_labels(rng)
        if np.count_nonzero(np.bincount(labels)) < len(there):
            return False
        lam, alpha, ratio = np.exp(there[:, 1:4].T)
        chain.restart(labels, np.column_stack([there[:, 0], lam, alpha, alpha * ratio]))
        return True

    def _can_propose(self, point: Floats) -> bool:
        return any(len(x.centre) == len(point) for x in self.proposals)

    def _log_weight(self, point: Floats) -> float:
        """Return the log of the posterior's density over that of all the proposals together."""
        logs = np.log(self.chances) + [x.log_density(point) for x in self.proposals]
        return self.target.log_density(point) - np.logaddexp.reduce(logs)


def _with_new_modes(
    proposals: list[Proposal], starts: list[Floats], target: ComponentDensity, ridge: float = 0
) -> list[Proposal]:
    """Add a proposal for each start that leads to a mode which has none yet."""
    for start in starts:
        if all(x.distance_sq(start) > 2 * start.size for x in proposals):
            proposal = Proposal.about_mode(start, target, ridge)
            if proposal is not None and all(x.distance_sq(proposal.centre) > 1 for x in proposals):
                proposals = [*proposals, proposal]
    return proposals


def _with_one_fewer(point: Floats, target: ComponentDensity) -> list[Floats]:
    """Return the two best points that lack one of the components."""
    points = [np.delete(point, part, axis=0) for part in range(len(point))] * (len(point) > 1)
    return sorted(points, key=lambda x: -target.log_density(x))[:2]


def _point(table: Floats, weights: Floats, shift: float) -> Floats:
    """Return the point for a `NIGChain.table` and its weights."""
    m, lam, alpha, beta, _ = table.T
    logs = np.log([lam, alpha, beta / alpha, weights])
    logs[3] += shift - logs[3].mean()
    return np.column_stack([m, *logs])


def _normalised(point: Floats) -> Floats:
    """Return a point with its log weights shifted so that the weights sum to 1."""
    return np.column_stack([point[:, :4], point[:, 4] - np.logaddexp.reduce(point[:, 4])])
