"""Posteriors on a finite set of values."""

from typing import Any

import numpy as np

from shrinkage._typing import Floats, Ints
from shrinkage.posterior.base import StoredPosterior, Tails, Transform


class AtomPosterior(StoredPosterior):
    """Each unit takes one of `values`.

    Parameters
    ----------
    values : ndarray
        Those that any one unit can take are in rising order.
    probability : scipy.sparse.csr_array
        Units by values, with sorted indices.
    labels : ndarray of int
        Joint draws of the units' positions in `values`, as draws by units.
    mean : ndarray
        The estimates.
    """

    def __init__(self, values: Floats, probability: Any, labels: Ints, mean: Floats) -> None:
        self.values, self.probability, self.labels = values, probability, labels
        self.mean, self.sd, self.n_stored = mean, self.sd_of(lambda x: x), len(labels)

    def tails(self, threshold: Floats) -> Tails:
        """Return each unit's probabilities of being below, at and above its threshold."""
        side = np.sign(self.values[self.probability.indices] - self._by_entry(threshold))
        return Tails(*(np.clip(self._average(1.0 * (side == k)), 0, 1) for k in (-1, 0, 1)))

    def quantiles(self, levels: Floats) -> Floats:
        """Return the quantiles, as levels by units."""
        table = self.probability
        # Row i's cumulative probabilities run from i to i + 1, so one search serves all rows.
        found = np.searchsorted(
            np.cumsum(table.data), np.arange(len(self)) + levels[:, None] - 1e-9
        )
        return self.values[table.indices[np.clip(found, table.indptr[:-1], table.indptr[1:] - 1)]]

    def sd_of(self, transform: Transform) -> Floats:
        """Return the standard deviation of a function of each unit."""
        values = transform(self.values)[self.probability.indices]
        # Working from each unit's first value makes a constant's sd exactly 0.
        values -= self._by_entry(values[self.probability.indptr[:-1]])
        return np.sqrt(self._average((values - self._by_entry(self._average(values))) ** 2))

    def drawn(self, rows: Ints, rng: np.random.Generator, units: Ints) -> Floats:
        """Return some units' values in some stored draws, as draws by units."""
        return self.values[self.labels[np.ix_(rows, units)]]

    def _by_entry(self, per_unit: Floats) -> Floats:
        return np.repeat(per_unit, np.diff(self.probability.indptr))

    def _average(self, per_entry: Floats) -> Floats:
        return np.add.reduceat(self.probability.data * per_entry, self.probability.indptr[:-1])
