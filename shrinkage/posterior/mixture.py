"""Posteriors in which each unit is a finite mixture of normals and atoms."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from shrinkage._typing import Floats, Ints
from shrinkage.posterior.base import (
    Posterior,
    Tails,
    Transform,
    chunks,
    normal_moments,
    normal_tails,
)

QUANTILE_TOLERANCE, QUANTILE_STEPS = 1e-10, 200


class Components(NamedTuple):
    """The mixtures of some units. Each array is units by components, or broadcasts to that."""

    weight: Floats
    mean: Floats
    sd: Floats


class MixturePosterior(Posterior):
    """A posterior whose mixtures are computed when needed, a chunk of units at a time.

    Units are independent, unless a subclass says otherwise through `sample` and `slices`.
    """

    def __init__(self, n_units: int, n_components: int) -> None:
        self.n_units, self.n_components = n_units, n_components

    def __len__(self) -> int:
        return self.n_units

    @abstractmethod
    def components(self, units: Ints) -> Components:
        """Return the mixtures of some units."""

    @property
    def mean(self) -> Floats:  # type: ignore[override]
        """The posterior means."""
        return self._moments[0]

    @property
    def sd(self) -> Floats:  # type: ignore[override]
        """The posterior standard deviations."""
        return self._moments[1]

    def tails(self, threshold: Floats) -> Tails:
        """Compare each unit with its own threshold."""
        tails = np.empty((3, len(self)))
        for units, part in self._parts():
            pieces = normal_tails(part.mean, part.sd, threshold[units, None])
            tails[:, units] = [np.sum(part.weight * piece, axis=1) for piece in pieces]
        return Tails(*np.minimum(tails, 1.0))

    def quantiles(self, levels: Floats) -> Floats:
        """Return the quantiles, as levels by units."""
        quantiles = np.empty((len(levels), len(self)))
        for units, part in self._parts():
            mean, sd = self.mean[units], self.sd[units]
            scale = np.where(sd > 0, sd, 1.0)[:, None]
            standard = Components(part.weight, (part.mean - mean[:, None]) / scale, part.sd / scale)
            quantiles[:, units] = [mean + sd * _standard_quantile(standard, p) for p in levels]
        return quantiles

    def sd_of(self, transform: Transform) -> Floats:
        """Return the standard deviation of a function of each unit."""
        sd = np.empty(len(self))
        for units, part in self._parts():
            sd[units] = _combine(part.weight, *normal_moments(transform, part.mean, part.sd))[1]
        return sd

    def sample(self, size: int, rng: np.random.Generator, units: Ints) -> Floats:
        """Return independent draws of some units, as draws by units."""
        draws = np.empty((size, len(units)))
        for piece in chunks(len(units), self.n_components):
            weight, mean, sd = np.broadcast_arrays(*self.components(units[piece]))
            # Row i's cumulative weights run from i to i + 1, so that one search serves all rows.
            row = np.arange(len(weight))
            ladder = np.minimum(np.cumsum(weight, axis=1), 1.0) + row[:, None]
            found = np.searchsorted(ladder.ravel(), row + rng.random((size, len(row))), "right")
            chosen = np.minimum(found - row * weight.shape[1], weight.shape[1] - 1)
            draws[:, piece] = rng.normal(mean[row, chosen], sd[row, chosen])
        return draws

    @cached_property
    def _moments(self) -> Floats:
        moments = np.empty((2, len(self)))
        for units, part in self._parts():
            moments[:, units] = _combine(part.weight, part.mean, part.sd**2)
        return moments

    def _parts(self) -> Iterator[tuple[Ints, Components]]:
        everyone = np.arange(len(self))
        for piece in chunks(len(self), self.n_components):
            units = everyone[piece]
            yield units, Components(*np.broadcast_arrays(*self.components(units)))


def _combine(weight: Floats, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Return the mean and sd of mixtures, working about the heaviest component."""
    origin = np.take_along_axis(means, weight.argmax(axis=1)[:, None], axis=1)
    offsets = means - origin
    shift = np.sum(weight * offsets, axis=1, keepdims=True)
    variance = np.sum(weight * (variances + (offsets - shift) ** 2), axis=1)
    return (origin + shift)[:, 0], np.sqrt(variance)


def _standard_quantile(part: Components, level: float) -> Floats:
    """Solve for the quantile of mixtures with mean 0 and sd 1: Newton's steps in a bracket."""
    sd = np.maximum(part.sd, 1e-100)
    # Cantelli's inequality bounds the quantile.
    low = np.full(len(sd), -np.sqrt((1 - level) / level))
    high = np.full(len(sd), np.sqrt(level / (1 - level)))
    guess = np.full(len(sd), ndtri(level))
    active = np.arange(len(sd))
    for _ in range(QUANTILE_STEPS):
        point, weight = guess[active], part.weight[active]
        z = (point[:, None] - part.mean[active]) / sd[active]
        excess = np.sum(weight * ndtr(z), axis=1) - level
        density = np.sum(weight * np.exp(-0.5 * z**2) / sd[active], axis=1) / np.sqrt(2 * np.pi)
        low[active] = lower = np.where(excess < 0, point, low[active])
        high[active] = upper = np.where(excess < 0, high[active], point)
        step = excess / np.maximum(density, 1e-300)
        inside = (point - step >= lower) & (point - step <= upper)
        guess[active] = np.where(inside, point - step, (lower + upper) / 2)
        active = active[np.abs(guess[active] - point) > QUANTILE_TOLERANCE]
        if len(active) == 0:
            break
    return guess
