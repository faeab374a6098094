"""A posterior with further normal errors that all units share."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from shrinkage._typing import Floats, Ints
from shrinkage.posterior.base import LazyPosterior, Posterior, Tails, Transform


class WidenedPosterior(LazyPosterior):
    """The values of `inner` plus ``loadings @ z``, for standard normal z.

    A unit's own distribution is that of `inner`, stretched about its mean to the variance of the
    sum. That is exact for a normal, and the added errors are usually slight.
    """

    def __init__(self, inner: Posterior, loadings: Floats) -> None:
        self.inner, self.loadings, self.costly_calls = inner, loadings, inner.costly_calls

    def __len__(self) -> int:
        return len(self.loadings)

    def tails(self, threshold: Floats) -> Tails:
        """Compare each unit with its own threshold."""
        return self.inner.tails(self.mean + (threshold - self.mean) / self._stretch)

    def quantiles(self, levels: Floats) -> Floats:
        """Return the quantiles, as levels by units."""
        return self.mean + (self.inner.quantiles(levels) - self.mean) * self._stretch

    def mean_of(self, transform: Transform) -> Floats:
        """Return the mean of a function of each unit, whose bias grows with the variance."""
        centre = transform(self.mean)
        return centre + (self.inner.mean_of(transform) - centre) * self._stretch**2

    def sd_of(self, transform: Transform) -> Floats:
        """Return the standard deviation of a function of each unit."""
        return self.inner.sd_of(transform) * self._stretch

    def sample(self, size: int, rng: np.random.Generator, units: Ints) -> Floats:
        """Return joint draws of some units, as draws by units."""
        return self._moved(self.inner.sample(size, rng, units), rng, units)

    def n_draws(self, n_units: int) -> int:
        """Return the inner posterior's number of draws."""
        return self.inner.n_draws(n_units)

    def batches(self, units: Ints) -> Iterator[Floats]:
        """Yield the draws behind Monte Carlo answers, from those of the inner posterior."""
        rng = np.random.default_rng(3)
        return (self._moved(x, rng, units) for x in self.inner.batches(units))

    def _moved(self, draws: Floats, rng: np.random.Generator, units: Ints) -> Floats:
        z = rng.standard_normal((len(draws), self.loadings.shape[1]))
        return draws + z @ self.loadings[units].T

    def _find_moments(self) -> Floats:
        return np.array([self.inner.mean, np.hypot(self.inner.sd, np.linalg.norm(self.loadings, axis=1))])

    @cached_property
    def _stretch(self) -> Floats:
        return np.divide(self.sd, self.inner.sd, out=np.ones(len(self)), where=self.inner.sd > 0)
