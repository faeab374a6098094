"""Which units are alike: co-membership, and the partition of least expected loss."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from scipy.special import xlogy

from shrinkage._chunks import chunks
from shrinkage._ext.labels import PartitionSearch, fill_comembership
from shrinkage._typing import Bools, Floats, Ints
from shrinkage.posterior.base import Transform, resampled

#: The search sees as many draws as this many labels allow, within the limits that follow.
SEARCH_LABELS, FEWEST_SEARCH_DRAWS, MOST_SEARCH_DRAWS = 4_000_000, 40, 20_000

#: Its starts of each kind are as many as this work, in labels, allows, up to the second number.
#: Each start gets at most the third in sweeps. More of either is slower, and may find a lower loss.
SEARCH_WORK, MOST_STARTS, MOST_SWEEPS = 10_000_000, 12, 30

#: The function of a cluster's size that defines each loss: see `Results.partition`.
LOSSES: dict[str, Transform] = {"vi": lambda size: xlogy(size, size), "binder": np.square}


class Partitions(Protocol):
    """The interface of a posterior over partitions of the units into clusters."""

    @property
    def n_clusters(self) -> Floats:
        """The probability of 0, 1, 2, ... clusters."""

    def comembership(self, units: Ints) -> Floats:
        """Return the probability that two units share a cluster, for each pair of `units`."""

    def partition(self, loss: str, estimates: Floats) -> Ints:
        """Return the best partition found, numbered from 0 by rising mean estimate."""

    def draw(self, count: int, rng: np.random.Generator) -> Ints:
        """Draw each unit's cluster, as draws by units."""


@dataclass(frozen=True)
class Clustering:
    """The posterior of a partition, known through draws.

    Attributes
    ----------
    labels : ndarray of unsigned int
        Draws by fitted units; each draw's clusters are numbered from 0.
    n_clusters : ndarray
        The probability of 0, 1, 2, ... clusters among the fitted units.
    is_fitted : ndarray of bool
        Which of all units were fitted. Each of the others stands alone.
    exact : ndarray, optional
        The fitted units' co-membership, if it is known without Monte Carlo error.
    columns : ndarray of int, optional
        Each fitted unit's column of `labels`, if they are not in order.
    """

    labels: Ints
    n_clusters: Floats
    is_fitted: Bools
    exact: Floats | None = None
    columns: Ints | None = None

    @classmethod
    def of_draws(cls, labels: Ints) -> Self:
        """Take over drawn labels, and close the gaps in each draw's numbering."""
        rows = np.arange(len(labels))[:, None]
        occupied = np.zeros((len(labels), int(labels.max()) + 1), bool)
        for piece in chunks(len(labels), labels.shape[1]):
            occupied[rows[piece], labels[piece]] = True
            labels[piece] = np.take_along_axis(
                np.cumsum(occupied[piece], axis=1) - 1, labels[piece], axis=1
            )
        shares = np.bincount(occupied.sum(axis=1)) / len(labels)
        return cls(labels, shares, np.ones(labels.shape[1], dtype=bool))

    def comembership(self, units: Ints) -> Floats:
        """Return the probability that two units share a cluster, for each pair of `units`."""
        inside = self.is_fitted[units]
        columns = self._columns[(np.cumsum(self.is_fitted) - 1)[units[inside]]]
        if self.exact is not None:
            together = self.exact[np.ix_(columns, columns)]
        else:
            together = _share_of_draws(np.ascontiguousarray(self.labels[:, columns].T))
        if inside.all():
            return together
        whole = np.eye(len(units))
        whole[np.ix_(inside, inside)] = together
        return whole

    def partition(self, loss: str, estimates: Floats) -> Ints:
        """Return the best partition found, numbered from 0 by rising mean estimate."""
        assigned = -1 - np.arange(len(self.is_fitted))
        assigned[self.is_fitted] = _least_loss(self.labels, loss)[self._columns]
        cluster = np.unique(assigned, return_inverse=True)[1]
        centres = np.bincount(cluster, estimates) / np.bincount(cluster)
        return np.argsort(np.argsort(centres, kind="stable"))[cluster]

    def draw(self, count: int, rng: np.random.Generator) -> Ints:
        """Return some of the draws; each unit that was not fitted has a cluster of its own."""
        alone = np.cumsum(~self.is_fitted) + int(self.labels.max())
        labels = np.tile(alone, (count, 1))
        labels[:, self.is_fitted] = self.labels[resampled(len(self.labels), count, rng)][
            :, self._columns
        ]
        return labels

    @property
    def _columns(self) -> Ints:
        return np.arange(self.labels.shape[1]) if self.columns is None else self.columns


def _share_of_draws(labels: Ints) -> Floats:
    together = np.empty((len(labels), len(labels)))
    for rows in chunks(len(labels), labels.size // 1000):
        fill_comembership(labels, together, rows.start, min(rows.stop, len(labels)))
    return together


def _least_loss(labels: Ints, loss: str) -> Ints:
    """Minimise the expected loss greedily, from one cluster, from draws, and from no labels."""
    n = labels.shape[1]
    wanted = np.clip(SEARCH_LABELS // n, FEWEST_SEARCH_DRAWS, MOST_SEARCH_DRAWS)
    draws = labels[:: max(1, len(labels) // wanted)].astype(np.intc)
    counts = draws.max(axis=1) + 1
    cells = (draws.T + np.cumsum(counts) - counts).astype(np.intc, order="C")
    search = PartitionSearch(cells, LOSSES[loss](np.arange(n + 2.0)))

    rng = np.random.default_rng(0)
    n_starts = int(np.clip(SEARCH_WORK // cells.size, 2, MOST_STARTS))
    drawn = draws[rng.integers(len(draws), size=n_starts)]
    found = []
    for start in [np.zeros(n, np.intc), *drawn, *np.full((n_starts, n), -1, np.intc)]:
        search.reset(start)
        for _ in range(MOST_SWEEPS):
            if search.sweep(rng.permutation(n).astype(np.intc)) == 0:
                break
        found.append(search.state())
    return min(found, key=lambda state: state[0])[1]
