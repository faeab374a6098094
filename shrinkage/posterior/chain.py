"""Posteriors known through a sampler's draws of a partition."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._typing import Floats, Ints
from shrinkage.posterior.base import (
    StoredPosterior,
    Tails,
    Transform,
    consecutive,
    normal_moments,
    normal_tails,
)


@dataclass(frozen=True)
class ClusterDraws:
    """Draws of a partition, and the normal posterior of each cluster's value.

    Attributes
    ----------
    labels : ndarray of int
        Draws by units: each unit's cluster, numbered from 0.
    mean, sd : ndarray
        Draws by clusters, padded with zeros.
    """

    labels: Ints
    mean: Floats
    sd: Floats

    def sample(self, draws: Ints, rng: np.random.Generator, units: Ints) -> Floats:
        """Return the units' values under the chosen partitions, with fresh cluster values."""
        values = rng.normal(self.mean[draws], self.sd[draws])
        return np.take_along_axis(values, self.labels[draws][:, units], axis=1)

    def batches(self, units: Ints) -> Iterator[Floats]:
        """Yield the stored draws in order."""
        rng = np.random.default_rng(0)
        return (self.sample(rows, rng, units) for rows in consecutive(len(self.labels), len(units)))

    def by_unit(self, per_cluster: Floats) -> Iterator[tuple[slice, Floats]]:
        """Yield a quantity of each unit's cluster, as draws by units, a chunk at a time."""
        for units in chunks(self.labels.shape[1], len(self.labels)):
            yield units, np.take_along_axis(per_cluster, self.labels[:, units], axis=1)

    def average(self, per_cluster: Floats) -> Floats:
        """Average a quantity of each unit's cluster over the draws."""
        return np.concatenate([part.mean(axis=0) for _, part in self.by_unit(per_cluster)])


class ChainPosterior(StoredPosterior):
    """Stored draws, with Rao-Blackwellised moments from every sweep of the chains."""

    def __init__(self, mean: Floats, sd: Floats, draws: ClusterDraws) -> None:
        self.mean, self.sd, self.draws, self.n_stored = mean, sd, draws, len(draws.labels)

    def tails(self, threshold: Floats) -> Tails:
        """Average each unit's normal tails, given the partition, over the draws."""
        draws = self.draws
        if np.all(threshold == threshold[0]):
            return Tails(*map(draws.average, normal_tails(draws.mean, draws.sd, threshold[0])))
        tails = np.empty((3, len(self)))
        pieces = zip(draws.by_unit(draws.mean), draws.by_unit(draws.sd), strict=True)
        for (units, mean), (_, sd) in pieces:
            tails[:, units] = np.mean(normal_tails(mean, sd, threshold[units]), axis=1)
        return Tails(*tails)

    def quantiles(self, levels: Floats) -> Floats:
        """Return the quantiles of one draw of the values for each stored partition."""
        values = np.random.default_rng(0).normal(self.draws.mean, self.draws.sd)
        parts = (np.ascontiguousarray(part.T) for _, part in self.draws.by_unit(values))
        return np.hstack([np.quantile(part, levels, axis=1) for part in parts])

    def sd_of(self, transform: Transform) -> Floats:
        """Return the standard deviation of a function of each unit."""
        means, variances = normal_moments(transform, self.draws.mean, self.draws.sd)
        between = np.concatenate([part.var(axis=0) for _, part in self.draws.by_unit(means)])
        return np.sqrt(between + self.draws.average(variances))

    def drawn(self, rows: Ints, rng: np.random.Generator, units: Ints) -> Floats:
        """Return some units' values in some stored draws, as draws by units."""
        return self.draws.sample(rows, rng, units)
