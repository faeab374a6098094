"""The exact posterior, from the probability that each subset is a cluster.

Crowley (section 3) calls that probability the subset's relevance.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from shrinkage._ext.partition_sums import draw_clusters, sum_partitions
from shrinkage._typing import Floats, Ints
from shrinkage.models.product_partition.prior import ClusterPrior, Clusters, Hyperparameters
from shrinkage.posterior.chain import ClusterDraws
from shrinkage.posterior.components import Components
from shrinkage.posterior.mixture import MixturePosterior

#: The sums take 3^n steps, which is 4e8 at this many units.
MOST_UNITS = 18

#: The subsets in one call to the kernel, few enough that Ctrl-C is felt; and the partitions that
#: are drawn for ranks and clusters.
SUBSETS_PER_CALL, STORED_DRAWS = 512, 40_000


class ExactPosterior(MixturePosterior):
    """Each unit is a mixture over the subsets that hold it. A subset is a bit mask.

    Attributes
    ----------
    relevance : ndarray
        The probability that each subset is a cluster.
    n_clusters : ndarray
        The probability of 0, 1, 2, ... clusters.
    llf : float
        The log of the marginal density of the data.
    """

    def __init__(self, y: Floats, v: Floats, hyper: Hyperparameters) -> None:
        n, n_subsets = len(y), 2 ** len(y)
        super().__init__(n, n_subsets // 2)
        self.y, self.v, self.hyper = y, v, hyper
        self._subsets, squares = _describe_subsets(y, v)
        sizes = np.maximum(self._subsets.size, 1)
        self._log_cohesion = hyper.log_new + gammaln(sizes) - hyper.kappa / 2 * squares
        self._log_total, counts = np.zeros(n_subsets), np.zeros((n_subsets, n + 1))
        counts[0, 0] = 1
        for start in range(1, n_subsets, SUBSETS_PER_CALL):
            stop = min(start + SUBSETS_PER_CALL, n_subsets)
            sum_partitions(self._log_cohesion, self._log_total, counts, start, stop)
        self.n_clusters = counts[-1].copy()
        # Reversed, the masks are their own complements.
        self.relevance = np.exp(self._log_cohesion + self._log_total[::-1] - self._log_total[-1])
        self.relevance[0] = 0

        normaliser = np.logaddexp(hyper.log_m, np.log(np.arange(1, n))).sum() + hyper.log_m
        distance = np.sum((y - hyper.mu0) ** 2 / v) / (1 + hyper.sigma0_sq)
        kernel = np.log(2 * np.pi * v).sum() + distance
        self.llf = float(self._log_total[-1] - normaliser - kernel / 2)

    @property
    def prior(self) -> ClusterPrior:
        """The prior of one more unit."""
        return ClusterPrior.of(self.hyper, self._subsets, self.relevance, self.v)

    @cached_property
    def draws(self) -> ClusterDraws:
        """Independent draws of the partition, for the questions that have no exact answer here."""
        return self._draw(STORED_DRAWS, np.random.default_rng(3))

    def comembership(self) -> Floats:
        """Return the total relevance of the subsets that hold both units, for each pair."""
        member = self._members(np.arange(len(self.relevance)))
        together = np.minimum(member.T @ (self.relevance[:, None] * member), 1.0)
        np.fill_diagonal(together, 1.0)
        return (together + together.T) / 2

    def components(self, units: Ints) -> Components:
        """Return the mixtures of some units."""
        masks = np.arange(len(self.relevance))
        own = np.nonzero(masks >> units[:, None] & 1)[1].reshape(len(units), -1)
        values = self.hyper.posterior_of(self._subsets.centre[own], self._subsets.variance[own])
        weight = self.relevance[own]
        return Components(weight / weight.sum(axis=1, keepdims=True), *values)

    def sample(self, size: int, rng: np.random.Generator, units: Ints) -> Floats:
        """Return independent joint draws of some units, as draws by units."""
        return self._draw(size, rng).sample(np.arange(size), rng, units)

    def n_draws(self, n_units: int) -> int:
        """Return the number of stored draws."""
        return STORED_DRAWS

    def batches(self, units: Ints) -> Iterator[Floats]:
        """Yield the stored draws."""
        return self.draws.batches(units)

    def _draw(self, size: int, rng: np.random.Generator) -> ClusterDraws:
        labels = np.zeros((size, len(self)), dtype=np.uint8)
        left = np.full(size, len(self.relevance) - 1, dtype=np.longlong)
        while len(rows := np.flatnonzero(left)):
            uniforms = rng.random(len(rows))
            order = np.lexsort((uniforms, left[rows]))
            rows, chosen = rows[order], np.empty(len(rows), dtype=np.longlong)
            draw_clusters(self._log_cohesion, self._log_total, left[rows], uniforms[order], chosen)
            left[rows] ^= chosen
            labels[rows] += self._members(left[rows])
        return Clusters.drawn(labels, self.y, self.v).draws(labels, self.hyper)

    def _members(self, masks: Ints) -> Ints:
        return (masks[:, None] >> np.arange(len(self)) & 1).astype(np.uint8)


def _describe_subsets(y: Floats, v: Floats) -> tuple[Clusters, Floats]:
    """Return every subset's size, mean and variance of the mean, and its sum of squares."""
    size, precision, centre, squares = np.zeros((4, 2 ** len(y)))
    origin = y[v.argmin()]
    for unit, (value, weight) in enumerate(zip(y - origin, 1 / v, strict=True)):
        old, new = slice(0, 2**unit), slice(2**unit, 2 ** (unit + 1))
        size[new], precision[new] = size[old] + 1, precision[old] + weight
        gap, share = value - centre[old], weight / precision[new]
        centre[new] = centre[old] + share * gap
        squares[new] = squares[old] + precision[old] * share * gap**2
    precision[0] = 1
    return Clusters(size, origin + centre, 1 / precision), squares
