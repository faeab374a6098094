"""Clusters of independent units: two are together if they come from one component of the prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shrinkage._typing import Floats, Ints
from shrinkage.inference.clusters import Clustering, Partitions
from shrinkage.posterior.mixture import MixturePosterior

#: Drawn partitions have this many labels in all, within these limits on their number.
LABELS, FEWEST_DRAWS, MOST_DRAWS = 2_000_000, 40, 10_000

#: A component is empty with a probability below exp(-expected members): at this many, under 1e-6.
SURELY_OCCUPIED = 15


@dataclass(frozen=True)
class Membership:
    """The posterior of the partition, under a prior with `size` components."""

    posterior: MixturePosterior
    size: int

    @cached_property
    def n_clusters(self) -> Floats:
        """The probability of 0, 1, 2, ... occupied components."""
        expected = np.zeros(self.size)
        for _, part in self.posterior.parts():
            expected += np.bincount(part.clusters.ravel(), part.weight.ravel(), self.size)
        if expected.min() > SURELY_OCCUPIED:
            return np.append(np.zeros(self.size), 1)
        return self._drawn.n_clusters

    def comembership(self, units: Ints) -> Floats:
        """Return the probability that two units share a cluster, for each pair of `units`."""
        shares = np.zeros((len(units), self.size))
        for rows, part in self.posterior.parts(units):
            np.add.at(
                shares[rows], (np.arange(len(part.weight))[:, None], part.clusters), part.weight
            )
        together = np.minimum(shares @ shares.T, 1)
        np.fill_diagonal(together, 1)
        return together

    def partition(self, loss: str, estimates: Floats) -> Ints:
        """Return the best partition found, numbered from 0 by rising mean estimate."""
        return self._drawn.partition(loss, estimates)

    def draw(self, count: int, rng: np.random.Generator) -> Ints:
        """Draw each unit's cluster, as draws by units."""
        labels = np.empty((count, len(self.posterior)), np.min_scalar_type(self.size))
        for rows, part in self.posterior.parts():
            chosen = part.choose(rng.random((count, len(part.weight))))
            labels[:, rows] = part.clusters[np.arange(len(part.weight)), chosen]
        return labels

    @cached_property
    def _drawn(self) -> Clustering:
        return Clustering.of_draws(
            self.draw(draw_count(len(self.posterior)), np.random.default_rng(0))
        )


def draw_count(n_units: int) -> int:
    """Return how many partitions to draw."""
    return int(np.clip(LABELS // n_units, FEWEST_DRAWS, MOST_DRAWS))


@dataclass(frozen=True)
class AveragedPartitions:
    """The posterior of the partition, if one of `parts` holds with the probabilities `weights`."""

    parts: Sequence[Partitions]
    weights: Floats

    @cached_property
    def n_clusters(self) -> Floats:
        """The probability of 0, 1, 2, ... clusters."""
        shares = [part.n_clusters for part in self.parts]
        most = max(map(len, shares))
        return self.weights @ [np.pad(x, (0, most - len(x))) for x in shares]

    def comembership(self, units: Ints) -> Floats:
        """Return the probability that two units share a cluster, for each pair of `units`."""
        together = np.zeros((len(units), len(units)))
        for weight, part in zip(self.weights, self.parts, strict=True):
            together += weight * part.comembership(units)
        np.fill_diagonal(together, 1)
        return np.minimum(together, 1, out=together)

    def partition(self, loss: str, estimates: Floats) -> Ints:
        """Return the best partition found, numbered from 0 by rising mean estimate."""
        labels = self.draw(draw_count(len(estimates)), np.random.default_rng(0))
        return Clustering.of_draws(labels).partition(loss, estimates)

    def draw(self, count: int, rng: np.random.Generator) -> Ints:
        """Draw each unit's cluster, as draws by units."""
        counts = rng.multinomial(count, self.weights)
        drawn = [part.draw(n, rng) for n, part in zip(counts, self.parts, strict=True) if n]
        return rng.permutation(np.vstack(drawn))
