"""The posteriors of a chunk of units, as mixtures of point masses and (truncated) normals."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from shrinkage._ext import mixture_draws, normal_mixtures
from shrinkage._typing import Floats, Ints
from shrinkage.posterior import truncated
from shrinkage.posterior.base import Tails, Transform, normal_moments

#: The search for a quantile ends at a step of this many posterior sds, or after this many steps.
QUANTILE_TOLERANCE, QUANTILE_STEPS = 1e-10, 200

#: With more components in `Components.pilot`, a start from them costs more than the steps that it
#: saves.
MOST_IN_PILOT = 8

#: Standard deviations beyond which a normal has no mass that a float can hold.
FAR = 40


class Mixtures(ABC):
    """The posteriors of a chunk of units.

    Attributes
    ----------
    weight : ndarray
        Units by the prior's components: the probability that each came from each.
    cluster : ndarray of int, optional
        Which of the prior's clusters each component belongs to, where that is not its column.
    """

    weight: Floats
    cluster: Ints | None

    @property
    def clusters(self) -> Ints:
        """The cluster of each component."""
        own = np.arange(self.weight.shape[1]) if self.cluster is None else self.cluster
        return np.broadcast_to(own, self.weight.shape)

    def choose(self, levels: Floats) -> Ints:
        """Turn uniform draws, as draws by units, into components."""
        return mixture_draws.choose(np.ascontiguousarray(np.cumsum(self.weight, axis=1)), levels)

    @abstractmethod
    def moments(self, transform: Transform | None = None) -> tuple[Floats, Floats]:
        """Return the mean and sd of each unit, or of a function of it."""

    @abstractmethod
    def tails(self, threshold: Floats) -> Tails:
        """Return each unit's probabilities of being below, at and above its threshold."""

    @abstractmethod
    def quantiles(self, levels: Floats, moments: Callable[[], Floats]) -> Floats:
        """Return quantiles, as levels by units. `moments` gives the means and sds if needed."""

    @abstractmethod
    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Draw values, as draws by units."""


@dataclass
class Components(Mixtures):
    """Mixtures of normals, which are atoms where `sd` is 0.

    Each array is units by components, or broadcasts to that. If the few components in `pilot` are
    distributed much as all are, the search for a quantile starts from theirs.
    """

    weight: Floats
    mean: Floats
    sd: Floats
    cluster: Ints | None = None
    pilot: slice | None = None

    def __post_init__(self) -> None:
        arrays = (np.asarray(x, dtype=float) for x in (self.weight, self.mean, self.sd))
        self.weight, self.mean, self.sd = np.broadcast_arrays(*arrays)

    def moments(self, transform: Transform | None = None) -> tuple[Floats, Floats]:
        """Return the mean and sd of each mixture, or of a function of it."""
        tables = self.weight, *self._piece_moments(transform)
        mean, sd = normal_mixtures.moments(*(np.ascontiguousarray(x.T) for x in tables))
        return mean, sd

    def tails(self, threshold: Floats) -> Tails:
        """Return each unit's probabilities of being below, at and above its threshold."""
        given = self.weight.T, self.mean.T, self.sd.T, threshold
        return Tails(*normal_mixtures.tails(*(np.ascontiguousarray(x, float) for x in given)))

    def quantiles(self, levels: Floats, moments: Callable[[], Floats]) -> Floats:
        """Return the quantiles, as levels by units."""
        if not self.sd.any():
            order = np.argsort(self.mean, axis=1, kind="stable")
            cumulative = np.cumsum(np.take_along_axis(self.weight, order, axis=1), axis=1)[:, :-1]
            rows = np.arange(len(order))
            positions = np.sum(cumulative < levels[:, None, None], axis=2)
            return self.mean[rows, order[rows, positions]]
        return self._quantiles(np.ascontiguousarray(levels), *moments())

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Draw values, as draws by units."""
        return self.draw_from(self.choose(rng.random((size, len(self.weight)))), rng)

    def draw_from(self, chosen: Ints, rng: np.random.Generator) -> Floats:
        """Draw values from the `chosen` components."""
        values = rng.standard_normal(chosen.shape) if self.sd.any() else np.zeros(chosen.shape)
        mixture_draws.place(values, chosen, self.mean.astype(float), self.sd.astype(float))
        return values

    def _piece_moments(self, transform: Transform | None) -> tuple[Floats, Floats]:
        """Return each component's mean and sd."""
        if transform is None:
            return self.mean, self.sd
        mean, variance = normal_moments(transform, self.mean, self.sd)
        return mean, np.sqrt(variance)

    def _quantiles(self, levels: Floats, mean: Floats, sd: Floats) -> Floats:
        own = self.weight.T, self.mean.T, self.sd.T
        starts = mean + sd * ndtri(levels)[:, None]
        if self.pilot is not None and self.pilot.stop - self.pilot.start <= MOST_IN_PILOT:
            weights, means, sds = (np.ascontiguousarray(x[self.pilot]) for x in own)
            starts = normal_mixtures.rough_quantiles(weights, means, sds, levels)
        return normal_mixtures.quantiles(*own, mean, sd, levels, starts)


class Pieces(Components):
    """Mixtures of truncated normals: N(origin + centre, sd^2) within origin + (lower, upper).

    A component whose two ends are equal is a point mass.

    Arrays are as in `Components`, and the ends are finite. `mean` holds the lower ends.
    """

    def __init__(
        self,
        weight: Floats,
        origin: Floats,
        centre: Floats,
        sd: Floats,
        ends: tuple[Floats, Floats],
        cluster: Ints | None = None,
    ) -> None:
        lower, upper = ends
        low, high, width = (lower - centre) / sd, (upper - centre) / sd, (upper - lower) / sd
        # An end far out in a tail is drawn in, or a precise unit's width would be lost in rounding.
        cut_low, cut_high = (low < -FAR) & (high > -FAR / 2), (high > FAR) & (low < FAR / 2)
        low = np.where(cut_low, -FAR, low)
        width = np.where(cut_low | cut_high, np.minimum(high, FAR) - low, width)
        start = origin + np.where(cut_low, centre - FAR * sd, lower)
        super().__init__(weight, start, np.where((upper > lower) & (weight > 0), sd, 0), cluster)
        # An atom gets a harmless interval, which its sd of 0 then shrinks to a point.
        self.low, self.width = np.where(self.sd > 0, low, 0), np.where(self.sd > 0, width, 1)

    def tails(self, threshold: Floats) -> Tails:
        """Return each unit's probabilities of being below, at and above its threshold."""
        pieces = self._piece_tails(threshold[:, None])
        return Tails(*(np.minimum(np.sum(self.weight * x, axis=1), 1.0) for x in pieces))

    def draw_from(self, chosen: Ints, rng: np.random.Generator) -> Floats:
        """Draw values from the `chosen` components."""
        cells = np.arange(len(self.weight)), chosen
        values, sd = self.mean[cells], self.sd[cells]
        low, width = self.low[cells][sd > 0], self.width[cells][sd > 0]
        values[sd > 0] += sd[sd > 0] * truncated.quantile(low, width, rng.random(len(low)))
        return values

    def _piece_moments(self, transform: Transform | None) -> tuple[Floats, Floats]:
        if transform is None:
            shift, variance = np.zeros((2, *self.sd.shape))
            live = self.sd > 0
            shift[live], variance[live] = truncated.moments(self.low[live], self.width[live])
            return self.mean + self.sd * shift, self.sd * np.sqrt(variance)

        # Gauss-Hermite nodes, carried to each piece through its quantile function.
        def through(z: Floats) -> Floats:
            return transform(
                self.mean + self.sd * truncated.quantile(self.low, self.width, ndtr(z))
            )

        mean, variance = normal_moments(through, np.zeros(self.sd.shape), np.ones(1))
        return mean, np.sqrt(variance)

    def _piece_tails(self, threshold: Floats) -> Tails:
        atom, gap = self.sd == 0, threshold - self.mean
        inside = np.clip(gap / np.where(atom, 1, self.sd), 0, self.width)
        whole = truncated.log_mass(self.low, self.width)
        below, above = (
            np.exp(np.minimum(truncated.log_mass(*part) - whole, 0))
            for part in [(self.low, inside), (self.low + inside, self.width - inside)]
        )
        return Tails(
            np.where(atom, gap > 0, below),
            1.0 * (atom & (gap == 0)),
            np.where(atom, gap < 0, above),
        )

    def _piece_cdf(self, rows: Ints, origin: Floats, offset: Floats) -> tuple[Floats, Floats]:
        """Return the distribution function and the density at origin + offset."""
        low, width, sd = self.low[rows], self.width[rows], self.sd[rows]
        gap = origin - self.mean[rows] + offset
        whole = truncated.log_mass(low, width)
        scale = np.where(sd > 0, sd, 1)
        inside = np.clip(gap / scale, 0, width)
        below = np.exp(np.minimum(truncated.log_mass(low, inside) - whole, 0))
        height = np.minimum(-((low + inside) ** 2) / 2 - truncated.LOG_ROOT_2PI - whole, 300)
        density = np.where((sd > 0) & (inside > 0) & (inside < width), np.exp(height) / scale, 0)
        return np.where(sd > 0, below, gap >= 0), density

    def _quantiles(self, levels: Floats, mean: Floats, sd: Floats) -> Floats:
        found = np.full((len(levels), len(mean)), np.nan)
        for atom in self.mean.T[~self.sd.any(axis=0)]:
            below, at, _ = self.tails(atom)
            found = np.where(
                (below < levels[:, None]) & (levels[:, None] <= below + at), atom, found
            )
        found[:, sd == 0] = mean[sd == 0]
        for row, level in zip(found, levels, strict=True):
            rest = np.flatnonzero(np.isnan(row))
            row[rest] = self._solve(level, rest, mean[rest], sd[rest])
        return found

    def _solve(self, level: float, rows: Ints, mean: Floats, sd: Floats) -> Floats:
        """Take Newton's steps, in standard deviations, within Cantelli's bounds."""
        low = np.full(len(rows), -np.sqrt((1 - level) / level))
        high = np.full(len(rows), np.sqrt(level / (1 - level)))
        guess, active = np.full(len(rows), ndtri(level)), np.arange(len(rows))
        for _ in range(QUANTILE_STEPS):
            if len(active) == 0:
                break
            point, own = guess[active], rows[active]
            pieces = self._piece_cdf(own, mean[active, None], (sd[active] * point)[:, None])
            below, density = (np.einsum("ij,ij->i", self.weight[own], x) for x in pieces)
            low[active] = lower = np.where(below < level, point, low[active])
            high[active] = upper = np.where(below < level, high[active], point)
            trial = point - (below - level) / np.maximum(density * sd[active], 1e-300)
            inside = ((lower < trial) & (trial < upper)) | (trial == point)
            guess[active] = np.where(inside, trial, (lower + upper) / 2)
            active = active[np.abs(guess[active] - point) > QUANTILE_TOLERANCE]
        return mean + sd * guess
