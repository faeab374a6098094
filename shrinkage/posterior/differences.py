"""The posterior of differences in rate, from that of their odds ratios."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from shrinkage._ext import differences as kernel
from shrinkage._threads import in_order
from shrinkage._typing import Floats, Ints
from shrinkage.likelihoods.two_arms import RateDifference
from shrinkage.posterior.base import LazyPosterior, Posterior, Tails

#: A log odds ratio is interpolated between its quantiles at these normal scores.
SCORES = np.linspace(-5.6, 5.6, 81)


class DifferencePosterior(LazyPosterior):
    """Each unit's difference, given its log odds ratio in `ratios` and the counts of its `arms`."""

    def __init__(self, ratios: Posterior, arms: RateDifference) -> None:
        self.ratios, self.arms, self.costly_calls = ratios, arms, ratios.costly_calls

    def __len__(self) -> int:
        return len(self.arms)

    def tails(self, threshold: Floats) -> Tails:
        """Return each unit's probabilities of being below, at and above its threshold."""
        if (zero := threshold == 0).all():
            return self._signs
        below, above = kernel.tails(*self._table, np.ascontiguousarray(threshold, float))
        return Tails(*np.where(zero, self._signs, [below, 0 * below, above]))

    def quantiles(self, levels: Floats) -> Floats:
        """Return the quantiles, as levels by units."""
        below, _, above = self._signs
        signs = 1.0 * (1 - levels[:, None] < above) - (levels[:, None] < below)
        return kernel.quantiles(*self._table, np.ascontiguousarray(levels), signs)

    def sample(self, size: int, rng: np.random.Generator, units: Ints) -> Floats:
        """Return joint draws of some units, as draws by units."""
        return self._differences(self.ratios.sample(size, rng, units), rng, units)

    def batches(self, units: Ints) -> Iterator[Floats]:
        """Yield the draws behind Monte Carlo answers, from those of the odds ratios."""
        return in_order(
            lambda x: self._differences(x[1], np.random.default_rng([1, x[0]]), units),
            enumerate(self.ratios.batches(units)),
        )

    def _differences(self, logs: Floats, rng: np.random.Generator, units: Ints) -> Floats:
        a, b, share = self.arms.pooled_posterior[units].T.copy()
        return kernel.differences(np.ascontiguousarray(logs), rng.beta(a, b, logs.shape), share)

    def _find_moments(self) -> Floats:
        return kernel.moments(*self._table)

    @cached_property
    def _signs(self) -> Tails:
        return self.ratios.tails(np.zeros(len(self)))

    @cached_property
    def _table(self) -> tuple[Floats, Floats, Floats]:
        """The kernel's units, values and scores. Two more knots mark the ends of an atom at 0."""
        values = self.ratios.quantiles(ndtr(SCORES)).T
        ends = np.column_stack([ndtri(self._signs.below), -ndtri(self._signs.above)])
        scores = np.hstack([np.broadcast_to(SCORES, values.shape), ends.clip(*SCORES[[0, -1]])])
        values = np.hstack([values, np.zeros(ends.shape).clip(values[:, :1], values[:, -1:])])
        rising = (np.ascontiguousarray(np.sort(x, axis=1)) for x in (values, scores))
        return self.arms.pooled_posterior, next(rising), next(rising)
