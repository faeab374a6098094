"""Posteriors of means and variances, known through draws of a normal-inverse-gamma mixture."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._typing import Floats, Ints
from shrinkage.posterior.base import StoredPosterior, Tails, Transform, normal_tails


@dataclass(frozen=True)
class Samples:
    """Each unit's mean, its number of observations, and its sum of squares or known variance."""

    y: Floats
    n: Floats
    spread: Floats
    known: bool


@dataclass(frozen=True)
class MixtureDraws:
    """Draws of each unit's component (draws by units), and of the components (draws by slots).

    In each draw the occupied components come first, then one from the prior, then padding.
    """

    labels: Ints
    m: Floats
    lam: Floats
    alpha: Floats
    beta: Floats
    count: Floats

    def cells(self, rows: Ints, units: Ints) -> Ints:
        """Return where each unit's component is in the flattened tables; the indices broadcast."""
        return self.labels[rows, units] + rows * self.m.shape[1]


class GivenVariances(NamedTuple):
    """The normal posteriors of some means given draws of their variances, as units by draws."""

    mean: Floats
    sd: Floats
    variance: Floats


class NormalGammaPosterior(StoredPosterior):
    """Given its component, a unit's variance is inverse gamma, and its mean then normal.

    Parameters
    ----------
    mean, sd : ndarray
        Rao-Blackwellised over every sweep.
    samples, draws
        With the units in an order of their own, so that no answer depends on the rows' order.
    position : ndarray of int
        Each row's place in that order.
    """

    def __init__(
        self, mean: Floats, sd: Floats, samples: Samples, draws: MixtureDraws, position: Ints
    ) -> None:
        self.mean, self.sd, self.samples, self.draws = mean, sd, samples, draws
        self.position, self.n_stored = position, len(draws.labels)
        self.n_new = np.full(len(mean), np.inf)

    def of_new_means(self, n_new: Floats) -> Self:
        """Return a copy that draws the mean of new observations, each with its draw's variance."""
        new = copy(self)
        new.n_new = n_new
        return new

    def tails(self, threshold: Floats) -> Tails:
        """Average each unit's normal tails over the draws."""
        ordered = threshold[np.argsort(self.position), None]

        def shares(units: Ints, given: GivenVariances, _: np.random.Generator) -> Floats:
            return np.mean(normal_tails(given.mean, given.sd, ordered[units]), axis=2)

        return Tails(*self._summarise(shares))

    def quantiles(self, levels: Floats) -> Floats:
        """Return the quantiles of the stored draws, as levels by units."""
        return self._summarise(lambda _, given, rng: _quantiles(_means(given, rng), levels))

    def variance_quantiles(self, levels: Floats) -> Floats:
        """Return the quantiles of the variance of one observation, as levels by units."""
        return self._summarise(lambda _, given, __: _quantiles(given.variance, levels))

    def sd_of(self, transform: Transform) -> Floats:
        """Return the standard deviation of a function of each unit."""
        return self._summarise(lambda _, given, rng: transform(_means(given, rng)).std(axis=1))

    def drawn(self, rows: Ints, rng: np.random.Generator, units: Ints) -> Floats:
        """Return some units' means in some stored draws, as draws by units."""
        return self.drawn_pairs(rows, rng, units)[0]

    def drawn_pairs(self, rows: Ints, rng: np.random.Generator, units: Ints) -> Floats:
        """Return some units' means and variances in some stored draws, as 2 by draws by units."""
        pairs = np.empty((2, len(rows), len(units)))
        order = np.argsort(self.position[units])
        for piece in chunks(len(units), len(rows)):
            own = units[order[piece]]
            given = self.conditional(rows, self.position[own], rng)
            sd = np.sqrt(given.sd**2 + given.variance / self.n_new[own, None])
            pairs[0][:, order[piece]] = _means(given._replace(sd=sd), rng).T
            pairs[1][:, order[piece]] = given.variance.T
        return pairs

    def conditional(self, rows: Ints, units: Ints, rng: np.random.Generator) -> GivenVariances:
        """Draw the variances of units in their own order; return the means' posteriors.

        `units` is a vector, or has a column for each of the `rows`.
        """
        units = units.reshape(len(units), -1)
        draws, samples, cells = self.draws, self.samples, self.draws.cells(rows, units)
        y, n, spread = samples.y[units], samples.n[units], samples.spread[units]
        lam, gap = draws.lam.take(cells), draws.m.take(cells) - y
        move = lam / (n + lam) * gap
        if samples.known:
            variance = np.broadcast_to(spread, gap.shape)
        else:
            rate = draws.beta.take(cells) + (spread + n * move * gap) / 2
            variance = rate / rng.standard_gamma(draws.alpha.take(cells) + n / 2)
        return GivenVariances(y + move, np.sqrt(variance / (n + lam)), variance)

    def _summarise(
        self, summary: Callable[[Ints, GivenVariances, np.random.Generator], Floats]
    ) -> Floats:
        rows, everyone = np.arange(self.n_stored), np.arange(len(self))
        rng, parts = np.random.default_rng(0), []
        for piece in chunks(len(self), self.n_stored):
            parts.append(
                summary(everyone[piece], self.conditional(rows, everyone[piece], rng), rng)
            )
        return np.concatenate(parts, axis=-1)[..., self.position]


def _means(given: GivenVariances, rng: np.random.Generator) -> Floats:
    return given.mean + given.sd * rng.standard_normal(given.sd.shape)


def _quantiles(values: Floats, levels: Floats) -> Floats:
    # A full sort is vectorised, and quicker than numpy's selection.
    ordered, place = np.sort(values, axis=1), levels * (values.shape[1] - 1)
    low, high = ordered[:, np.floor(place).astype(int)], ordered[:, np.ceil(place).astype(int)]
    return (low + place % 1 * (high - low)).T
