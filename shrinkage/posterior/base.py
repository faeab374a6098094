"""The interface of a posterior, and helpers for normal distributions and batches of draws."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import ndtr

from shrinkage._typing import Floats, Ints

if TYPE_CHECKING:
    from shrinkage.posterior.scenarios import Scenarios

#: A Monte Carlo answer uses as many draws as a budget of draws times units allows, within the two
#: limits.
MOST_DRAWS, FEWEST_DRAWS, DRAW_WORK = 100_000, 1_000, 50_000_000

#: Draws come in at least this many batches, whose spread gives the Monte Carlo error. A batch holds
#: at most `BATCH_ELEMENTS` numbers, or 16 MB.
BATCHES, BATCH_ELEMENTS = 40, 2**21

#: Draws of up to this many numbers, 32 MB, are kept for the next question.
MOST_KEPT = 4_000_000

#: Where each call to `sample` has a high fixed cost, about this many numbers are drawn at once.
BLOCK_ELEMENTS = 2**23

#: The cached attributes, which a pickle leaves out.
CACHES = (
    "_last_draws",
    "_kept_parts",
    "_kept_moments",
    "_last_scenarios",
    "_last_tails",
    "_last_tables",
)

_draw_limit = ContextVar("draw_limit", default=sys.maxsize)

Transform = Callable[[Floats], Floats]


class Tails(NamedTuple):
    """Each unit's probability of lying below, exactly at, and above a threshold."""

    below: Floats
    at: Floats
    above: Floats


class Slice(NamedTuple):
    """One quadrature node of the shared terms, given which units are independent normals."""

    weight: float
    mean: Floats
    sd: Floats


class Posterior(ABC):
    """The joint distribution of all true values, given the data.

    Attributes
    ----------
    mean, sd : ndarray
        One per unit.
    """

    mean: Floats
    sd: Floats

    #: Whether a call to `sample` costs much, however few the draws.
    costly_calls = False

    def __len__(self) -> int:
        return len(self.mean)

    def __getstate__(self) -> dict[str, object]:
        return {name: x for name, x in vars(self).items() if name not in CACHES}

    @abstractmethod
    def tails(self, threshold: Floats) -> Tails:
        """Return each unit's probabilities of being below, at and above its threshold."""

    @abstractmethod
    def quantiles(self, levels: Floats) -> Floats:
        """Return the quantiles, as levels by units."""

    @abstractmethod
    def sample(self, size: int, rng: np.random.Generator, units: Ints) -> Floats:
        """Return joint draws of some units, as draws by units."""

    def drawn(self, rows: Ints, rng: np.random.Generator, units: Ints) -> Floats:
        """Return some of a sampler's stored draws; where there are none, as many fresh ones."""
        return self.sample(len(rows), rng, units)

    def mean_of(self, transform: Transform) -> Floats:
        """Return the mean of a function of each unit."""
        return transform(self.quantiles(np.arange(0.5, 500) / 500)).mean(axis=0)

    def sd_of(self, transform: Transform) -> Floats:
        """Return the standard deviation of a function of each unit."""
        return transform(self.quantiles(np.arange(0.5, 500) / 500)).std(axis=0)

    def covariance(self, units: Ints) -> Floats:
        """Return some units' covariance: their exact variances, with correlations from draws."""
        return drawn_covariance(self.batches(units), self.mean[units], self.sd[units])

    def plugged_in(self, variance: Floats) -> "Posterior":
        """Return the posterior with no allowance for a linear rule's estimation error."""
        return self

    def slices(self, units: Ints, noise: Floats, *, relative: bool) -> list[Slice] | None:
        """Return a quadrature over the shared terms, or None if only draws will do.

        `noise` is a variance to add to each of `units`. If `relative`, only differences
        between units matter, so that a term which moves all alike may be ignored.
        """
        return None

    def scenarios(self, units: Ints) -> "Scenarios | None":
        """Return some units as independent given one of a few priors, or None if they are not."""
        return None

    def n_draws(self, n_units: int) -> int:
        """Return the draws behind Monte Carlo answers on this many units."""
        return min(int(np.clip(DRAW_WORK // n_units, FEWEST_DRAWS, MOST_DRAWS)), _draw_limit.get())

    def batches(self, units: Ints) -> Iterator[Floats]:
        """Yield the draws behind Monte Carlo answers, the same on every call, in equal batches."""
        total = self.n_draws(len(units))
        # Units are drawn in one order, so that the draws serve for any other.
        rising, column = np.unique(units, return_inverse=True)
        fresh = self._fresh_batches(total, rising)
        if total * len(units) > MOST_KEPT:
            return (
                fresh if np.array_equal(rising, units) else (x.take(column, axis=1) for x in fresh)
            )
        key, kept = self._last_draws[0]
        if key != (wanted := np.append(rising, total).tobytes()):
            self._last_draws[0] = key, kept = wanted, list(fresh)
        return (x.take(column, axis=1) for x in kept)

    def _fresh_batches(self, total: int, units: Ints) -> Iterator[Floats]:
        size, rng = batch_size(total, len(units)), np.random.default_rng(0)
        if (scenarios := self.scenarios(units)) is not None:
            yield from scenarios.batches(total // size, size)
            return
        together = max(BLOCK_ELEMENTS // (size * len(units)), 1) if self.costly_calls else 1
        for count in np.diff(np.append(np.arange(0, total // size, together), total // size)):
            yield from np.split(self.sample(count * size, rng, units), count)

    @cached_property
    def _last_draws(self) -> list[tuple[bytes, list[Floats]]]:
        """The units last compared and their draws, since one question often follows another."""
        return [(b"", [])]


class LazyPosterior(Posterior):
    """A posterior whose moments are computed when first asked for."""

    @property
    def mean(self) -> Floats:  # type: ignore[override]
        """The posterior means."""
        return self._moments[0]

    @property
    def sd(self) -> Floats:  # type: ignore[override]
        """The posterior standard deviations."""
        return self._moments[1]

    @abstractmethod
    def _find_moments(self) -> Floats:
        """Return the means and the standard deviations, as two rows."""

    @cached_property
    def _moments(self) -> Floats:
        return self._find_moments()


class StoredPosterior(Posterior):
    """A posterior whose joint draws come from `n_stored` states of a sampler."""

    n_stored: int

    @abstractmethod
    def drawn(self, rows: Ints, rng: np.random.Generator, units: Ints) -> Floats:
        """Return some units' values in some stored draws, as draws by units."""

    def sample(self, size: int, rng: np.random.Generator, units: Ints) -> Floats:
        """Return joint draws of some units, as draws by units."""
        return self.drawn(resampled(self.n_stored, size, rng), rng, units)

    def n_draws(self, n_units: int) -> int:
        """Return the number of stored draws."""
        return self.n_stored

    def batches(self, units: Ints) -> Iterator[Floats]:
        """Yield the stored draws in order."""
        rng = np.random.default_rng(0)
        return (self.drawn(rows, rng, units) for rows in consecutive(self.n_stored, len(units)))


@contextmanager
def at_most_draws(count: int) -> Iterator[None]:
    """Limit the fresh draws behind Monte Carlo answers, as a study of many fits needs to."""
    token = _draw_limit.set(min(count, _draw_limit.get()))
    try:
        yield
    finally:
        _draw_limit.reset(token)


def drawn_covariance(batches: Iterable[Floats], mean: Floats, sd: Floats) -> Floats:
    """Scale the correlations of some draws, whose mean is about `mean`, to known sds."""
    products, sums, count = np.zeros((len(sd), len(sd))), np.zeros(len(sd)), 0
    for draws in batches:
        z = (draws - mean) / np.where(sd > 0, sd, np.inf)
        products += z.T @ z
        sums, count = sums + z.sum(axis=0), count + len(z)
    products -= np.outer(sums, sums / count)
    scale = sd / np.sqrt(np.maximum(products.diagonal(), 1e-12))
    products *= scale * scale[:, None]
    np.fill_diagonal(products, sd**2)
    return products


def batch_size(total: int, width: int) -> int:
    """Return the size of the batches into which `total` draws divide, with few left over."""
    return max(1, min(total // BATCHES, BATCH_ELEMENTS // max(width, 1)))


def resampled(stored: int, size: int, rng: np.random.Generator) -> Ints:
    """Choose `size` of the stored draws in random order, using none again until all are used."""
    return rng.permutation(np.resize(rng.permutation(stored), size))


def consecutive(stored: int, width: int) -> Iterator[Ints]:
    """Cut stored draws into consecutive batches, whose spread then reflects autocorrelation."""
    size = batch_size(stored, width)
    return (np.arange(start, start + size) for start in range(0, stored - size + 1, size))


def normal_tails(mean: Floats, sd: Floats, threshold: Floats) -> Tails:
    """Return the tails of normal distributions, which are atoms where `sd` is 0."""
    gap = threshold - mean
    at = (sd == 0) & (gap == 0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        z = gap / sd
    return Tails(np.where(at, 0.0, ndtr(z)), at.astype(float), np.where(at, 0.0, ndtr(-z)))


def normal_nodes(count: int) -> tuple[Floats, Floats]:
    """Return the Gauss-Hermite nodes and weights of the standard normal distribution."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def normal_moments(transform: Transform, mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """Return the mean and variance of a function of normal variables."""
    centre = transform(mean)
    first, second = np.zeros_like(centre), np.zeros_like(centre)
    for node, weight in zip(*normal_nodes(32), strict=True):
        change = transform(mean + node * sd) - centre
        first += weight * change
        second += weight * change**2
    return centre + first, np.maximum(second - first**2, 0)
