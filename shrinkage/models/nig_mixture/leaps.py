"""A move that replaces the whole mixture by a draw from near a peak of its posterior.

With thousands of units, overlapping components drift slowly, and one more or one fewer pays only
if all the others adjust. But the peaks are then nearly normal. They are found from the states of
burn-in and never change after it, so the move is an ordinary independence Metropolis step.

A point has a row for each component: m, log lambda, log alpha, log(beta / alpha), and the log
weight plus a shift. The mean of the last column means nothing, and is standard normal.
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
from shrinkage.models.nig_mixture.hyper import Units

#: The degrees of freedom of the t proposals.
FREEDOM = 15

#: A peak costs five passes over the units for each component, so larger states are passed over.
MOST_COMPONENTS = 16

#: A pull back to the start that holds a climb along flat directions, and frees it along the others.
TETHER = 10.0

#: Peaks are tried in proportion to their masses, each estimated from this many draws.
TRIAL_DRAWS = 20

#: But this share of the tries is spread evenly: a chain can leave only a peak that is also tried.
EVEN = 0.2


@dataclass(frozen=True)
class Target:
    """The posterior of a set of occupied components and their weights, summed over labels."""

    units: Units
    prior: dict[str, float]

    def log_density(self, point: Floats) -> float:
        """Return it at a point, up to a constant."""
        count, share = len(point), self.prior["share"]
        # The ways to choose the occupied slots, and the constant of their Dirichlet weights.
        ways = gammaln(len(self.units.x) + count * share) - count * gammaln(share)
        ways -= gammaln(self.prior["n_components"] - count + 1)
        return ways + self._height(point, share, with_slopes=False)[0]

    def descent(self, flat: Floats) -> tuple[float, Floats]:
        """Return what a climb minimises, and its slopes. Uniform weights keep every part alive."""
        height, slopes = self._height(flat.reshape(-1, 5), 1.0, with_slopes=True)
        return (-height, -slopes.ravel()) if np.isfinite(height) else (np.inf, np.zeros(len(flat)))

    def _height(self, point: Floats, share: float, with_slopes: bool) -> tuple[float, Floats]:
        rows, shift = _normalised(point), point[:, 4].mean()
        height, slopes = Mixture(self.units, rows).log_joint(self.prior, with_slopes)
        slopes[:, 4] += share - shift / len(rows)
        slopes[:, 4] -= (len(self.units.x) + share * len(rows)) * np.exp(rows[:, 4])
        return height + share * rows[:, 4].sum() - shift**2 / 2, slopes


@dataclass(frozen=True)
class Peak:
    """A t distribution about `centre`, whose scale matrix is ``axes * scales**2 @ axes.T``."""

    centre: Floats
    axes: Floats
    scales: Floats

    @classmethod
    def above(cls, start: Floats, target: Target, tether: float) -> Self | None:
        """Climb from a point, and take the curvature at the top; None if either fails."""
        from scipy.optimize import approx_fprime, minimize

        def descent(flat: Floats) -> tuple[float, Floats]:
            (depth, slopes), gap = target.descent(flat), flat - start.ravel()
            return depth + tether * float(gap @ gap) / 2, slopes + tether * gap

        counts = len(target.units.x) * softmax(start[:, 4])
        options = {"hess_inv0": np.diag(np.repeat(1 / counts, 5)), "gtol": 0.05, "maxiter": 100}
        top = minimize(descent, start.ravel(), jac=True, method="BFGS", options=options).x
        bend = approx_fprime(top, lambda x: target.descent(x)[1], 1e-6)
        if not np.isfinite(bend).all():
            return None
        curvatures, axes = np.linalg.eigh((bend + bend.T) / 2)
        curvatures = np.maximum(curvatures, tether / 10) if tether else curvatures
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
        """Return that of drawing a point's components in their best order."""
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
class Leaps:
    """The peaks, and the chance that each is tried. Chains share it, and none changes it."""

    target: Target
    peaks: list[Peak]
    chances: Floats

    @classmethod
    def among(
        cls, states: Iterable[Floats], target: Target, rng: np.random.Generator
    ) -> Self | None:
        """Find the peaks above some of `NIGChain.table`; None if there is none."""
        starts = [_point(x, x[:, 4], 0) for x in states if len(x) <= MOST_COMPONENTS]
        with np.errstate(all="ignore"):
            if not (peaks := _with_more([], starts, target)):
                return None
            # Burn-in favours splits, so it can miss a peak with one component fewer.
            best = max(peaks, key=lambda x: target.log_density(x.centre) - x.log_density(x.centre))
            peaks = _with_more(peaks, _smaller(best.centre, target), target)
            # A state that is still far from every peak lies on a curved ridge, and gets its own.
            peaks = _with_more(peaks, starts, target, TETHER)
            even = cls(target, peaks, np.full(len(peaks), 1 / len(peaks)))
            trials = [[even._log_weight(x.draw(rng)) for _ in range(TRIAL_DRAWS)] for x in peaks]
        masses = softmax(np.nan_to_num(trials, nan=-1e300)).sum(axis=1)
        return cls(target, peaks, (1 - EVEN) * masses + EVEN * even.chances)

    def attempt(self, chain: NIGChain, rng: np.random.Generator) -> bool:
        """Propose a leap; return whether the chain took it."""
        table, peak = chain.table, self.peaks[rng.choice(len(self.peaks), p=self.chances)]
        weights = rng.standard_gamma(table[:, 4] + self.target.prior["share"])
        here, there = _point(table, weights, rng.standard_normal()), peak.draw(rng)
        # Refusing all orders but the best spares a sum over the orders.
        if not (self._reaches(here) and np.all(np.diff(peak.order(there)) == 1)):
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

    def _reaches(self, point: Floats) -> bool:
        return any(len(x.centre) == len(point) for x in self.peaks)

    def _log_weight(self, point: Floats) -> float:
        proposals = np.log(self.chances) + [x.log_density(point) for x in self.peaks]
        return self.target.log_density(point) - np.logaddexp.reduce(proposals)


def _with_more(
    peaks: list[Peak], starts: list[Floats], target: Target, tether: float = 0
) -> list[Peak]:
    """Climb from each start that is not near a peak already."""
    for start in starts:
        if all(x.distance_sq(start) > 2 * start.size for x in peaks):
            peak = Peak.above(start, target, tether)
            if peak is not None and all(x.distance_sq(peak.centre) > 1 for x in peaks):
                peaks = [*peaks, peak]
    return peaks


def _smaller(point: Floats, target: Target) -> list[Floats]:
    """Return the two best points that lack one of the components."""
    points = [np.delete(point, part, axis=0) for part in range(len(point))] * (len(point) > 1)
    return sorted(points, key=lambda x: -target.log_density(x))[:2]


def _point(table: Floats, weights: Floats, shift: float) -> Floats:
    m, lam, alpha, beta, _ = table.T
    logs = np.log([lam, alpha, beta / alpha, weights])
    logs[3] += shift - logs[3].mean()
    return np.column_stack([m, *logs])


def _normalised(point: Floats) -> Floats:
    return np.column_stack([point[:, :4], point[:, 4] - np.logaddexp.reduce(point[:, 4])])
