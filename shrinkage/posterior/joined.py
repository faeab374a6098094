"""A posterior put together from independent parts."""

from collections.abc import Callable, Iterator

import numpy as np

from shrinkage._typing import Bools, Floats, Ints
from shrinkage.posterior.base import Posterior, Tails, Transform


class JoinedPosterior(Posterior):
    """The units of a fit, joined to those that were left out of it.

    Parameters
    ----------
    fitted, rest : Posterior
        The two parts, each in the order of the whole.
    is_fitted : ndarray of bool
        Which of all units belong to the first.
    """

    def __init__(self, fitted: Posterior, rest: Posterior, is_fitted: Bools) -> None:
        self.fitted, self.rest, self.is_fitted = fitted, rest, is_fitted
        self.position = np.where(is_fitted, np.cumsum(is_fitted), np.cumsum(~is_fitted)) - 1
        self.mean = self._each(lambda part, _: part.mean)
        self.sd = self._each(lambda part, _: part.sd)

    def tails(self, threshold: Floats) -> Tails:
        """Return each unit's probabilities of being below, at and above its threshold."""
        return Tails(*self._each(lambda part, mine: np.array(part.tails(threshold[mine]))))

    def quantiles(self, levels: Floats) -> Floats:
        """Return the quantiles, as levels by units."""
        return self._each(lambda part, _: part.quantiles(levels))

    def sd_of(self, transform: Transform) -> Floats:
        """Return the standard deviation of a function of each unit."""
        return self._each(lambda part, _: part.sd_of(transform))

    def sample(self, size: int, rng: np.random.Generator, units: Ints) -> Floats:
        """Return joint draws of some units, as draws by units."""
        fitted = self.fitted.sample(size, rng, self.position[units[self.is_fitted[units]]])
        return self._complete(fitted, rng, units)

    def drawn(self, rows: Ints, rng: np.random.Generator, units: Ints) -> Floats:
        """Return some of the fitted part's stored draws, completed with draws of the rest."""
        fitted = self.fitted.drawn(rows, rng, self.position[units[self.is_fitted[units]]])
        return self._complete(fitted, rng, units)

    def n_draws(self, n_units: int) -> int:
        """Return the fitted part's number of draws."""
        return self.fitted.n_draws(n_units)

    def batches(self, units: Ints) -> Iterator[Floats]:
        """Yield the fitted part's batches, completed with draws of the rest."""
        inside, rng = self.is_fitted[units], np.random.default_rng(1)
        if not inside.any():
            return super().batches(units)
        batches = self.fitted.batches(self.position[units[inside]])
        return (self._complete(batch, rng, units) for batch in batches)

    def _complete(self, fitted: Floats, rng: np.random.Generator, units: Ints) -> Floats:
        inside = self.is_fitted[units]
        rest = self.rest.sample(len(fitted), rng, self.position[units[~inside]])
        return _interleave(fitted, rest, inside)

    def _each(self, compute: Callable[[Posterior, Bools], Floats]) -> Floats:
        mask = self.is_fitted
        return _interleave(compute(self.fitted, mask), compute(self.rest, ~mask), mask)


def _interleave(first: Floats, second: Floats, in_first: Bools) -> Floats:
    whole = np.empty((*first.shape[:-1], len(in_first)))
    whole[..., in_first], whole[..., ~in_first] = first, second
    return whole
