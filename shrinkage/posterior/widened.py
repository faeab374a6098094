"""A posterior with further normal errors that all units share."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from shrinkage._typing import Floats, Ints
from shrinkage.posterior.base import (
    LazyPosterior,
    Posterior,
    Tails,
    Transform,
    normal_moments,
    normal_nodes,
)

#: The Gauss-Hermite nodes with which the errors' effect on a function of a true value is found.
NODES = 7


class WidenedPosterior(LazyPosterior):
    """The values of `inner` plus ``loadings @ z``, for standard normal z.

    A unit's own distribution is that of `inner`, rescaled about its mean to the variance of the
    sum. That is exact for a normal, and the added errors are usually slight.
    """

    def __init__(self, inner: Posterior, loadings: Floats) -> None:
        self.inner, self.loadings, self.costly_calls = inner, loadings, inner.costly_calls

    def __len__(self) -> int:
        return len(self.loadings)

    def tails(self, threshold: Floats) -> Tails:
        """Return each unit's probabilities of being below, at and above its threshold."""
        return self.inner.tails(self.mean + (threshold - self.mean) / self._sd_ratio)

    def quantiles(self, levels: Floats) -> Floats:
        """Return the quantiles, as levels by units."""
        return self.mean + (self.inner.quantiles(levels) - self.mean) * self._sd_ratio

    def mean_of(self, transform: Transform) -> Floats:
        """Return the mean of a function of each unit."""
        return self.inner.mean_of(transform) + self._change(transform)[0]

    def sd_of(self, transform: Transform) -> Floats:
        """Return the standard deviation of a function of each unit."""
        return self.inner.sd_of(transform) * self._change(transform)[1]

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

    def _change(self, transform: Transform) -> tuple[Floats, Floats]:
        """Return what the errors add to a function's mean, and the factor on its sd."""
        scores, weights = normal_nodes(NODES)
        values, sd = self.inner.quantiles(ndtr(scores)), np.linalg.norm(self.loadings, axis=1)
        before, (after, within) = transform(values), normal_moments(transform, values, sd)
        old, new = (weights @ (x - weights @ x) ** 2 for x in (before, after))
        ratio = np.divide(new + weights @ within, old, out=np.ones(len(self)), where=old > 0)
        return weights @ (after - before), np.sqrt(ratio)

    def _find_moments(self) -> Floats:
        return np.array(
            [self.inner.mean, np.hypot(self.inner.sd, np.linalg.norm(self.loadings, axis=1))]
        )

    @cached_property
    def _sd_ratio(self) -> Floats:
        return np.divide(self.sd, self.inner.sd, out=np.ones(len(self)), where=self.inner.sd > 0)
