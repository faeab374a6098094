"""Posteriors under a prior on partitions: from a sampler's draws, or summed over all subsets."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from shrinkage._chunks import chunks
from shrinkage._ext.partition_sums import draw_clusters, sum_partitions
from shrinkage._typing import Floats, Ints
from shrinkage.posterior.base import (
    StoredPosterior,
    Tails,
    Transform,
    consecutive,
    normal_moments,
    normal_tails,
)
from shrinkage.posterior.components import Components
from shrinkage.posterior.mixture import MixturePosterior

#: The sums take 3^n steps, which is 4e8 at this many units.
MOST_UNITS = 18

#: The subsets in one call to the kernel, few enough that Ctrl-C is felt; and the partitions that
#: are drawn for ranks and clusters.
SUBSETS_PER_CALL, STORED_DRAWS = 512, 40_000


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


@dataclass(frozen=True)
class CrowleyParameters:
    """Crowley's mu0, sigma0^2 and log m. The log is kept as m overflows on widely spread data."""

    mu0: float
    sigma0_sq: float
    log_m: float

    @classmethod
    def estimated(
        cls, y: Floats, v: Floats, mu0: float | None, sigma0_sq: float | None, m: float | None
    ) -> "CrowleyParameters":
        """Fill in what is not given by Crowley's section 5.3. `y` is in rising order."""
        if mu0 is None:
            sharpest = y[v.argmin()]
            mu0 = float(sharpest + np.average(y - sharpest, weights=v.min() / v))
        if sigma0_sq is None:
            # With sigma0^2 = 0, all-equal data would leave no uncertainty at all.
            sigma0_sq = float(np.sum((y - mu0) ** 2 / v)) or 1.0
        # The slack keeps a gap of exactly one from depending on the data's units.
        n_sets = 1 + np.sum(np.diff(y) > (1 + 1e-7) * np.sqrt((v[:-1] + v[1:]) / 2))
        return cls(mu0, sigma0_sq, float(np.log(2) * (n_sets - 2) if m is None else np.log(m)))

    @property
    def kappa(self) -> float:
        """The weight of a cluster's own mean in its estimate."""
        return self.sigma0_sq / (1 + self.sigma0_sq)

    @property
    def log_new(self) -> float:
        """The log of the factor that each cluster brings to a partition's posterior."""
        return float(self.log_m - 0.5 * np.log1p(self.sigma0_sq))

    def posterior_of(self, centre: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """Return the mean and sd of clusters' values, from their data's mean and its variance."""
        return centre + (self.mu0 - centre) / (1 + self.sigma0_sq), np.sqrt(self.kappa * variance)


@dataclass(frozen=True)
class ClusterMeans:
    """Each cluster's size, its weighted mean, and that mean's variance. Size 0 marks padding."""

    size: Floats
    centre: Floats
    variance: Floats

    @classmethod
    def drawn(cls, labels: Ints, y: Floats, v: Floats) -> "ClusterMeans":
        """Describe the clusters of each drawn partition, as draws by clusters."""
        width, origin = int(labels.max()) + 1, y[v.argmin()]
        sums = np.empty((3, len(labels), width))
        terms = [np.ones(len(y)), 1 / v, (y - origin) / v]
        for rows in chunks(len(labels), len(y)):
            count = len(labels[rows])
            cells = (labels[rows] + width * np.arange(count)[:, None]).ravel()
            for total, term in zip(sums, terms, strict=True):
                total[rows] = np.bincount(cells, np.tile(term, count), count * width).reshape(
                    count, -1
                )
        size, precision, total = sums
        variance = np.divide(1, precision, out=precision, where=size > 0)
        return cls(size, origin + total * variance, variance)

    def draws(self, labels: Ints, hyper: CrowleyParameters) -> ClusterDraws:
        """Attach the posterior of each cluster's value to the labels that were described."""
        return ClusterDraws(labels, *hyper.posterior_of(self.centre, self.variance))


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


class SubsetPosterior(MixturePosterior):
    """Each unit is a mixture over the subsets that hold it. A subset is a bit mask.

    Attributes
    ----------
    subsets : ClusterMeans
    relevance : ndarray
        The probability that each subset is a cluster, as Crowley (section 3) calls it.
    n_clusters : ndarray
        The probability of 0, 1, 2, ... clusters.
    llf : float
        The log of the marginal density of the data.
    """

    def __init__(self, y: Floats, v: Floats, hyper: CrowleyParameters) -> None:
        n, n_subsets = len(y), 2 ** len(y)
        super().__init__(n, n_subsets // 2)
        self.y, self.v, self.hyper = y, v, hyper
        self.subsets, squares = _describe_subsets(y, v)
        sizes = np.maximum(self.subsets.size, 1)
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
        values = self.hyper.posterior_of(self.subsets.centre[own], self.subsets.variance[own])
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
        return ClusterMeans.drawn(labels, self.y, self.v).draws(labels, self.hyper)

    def _members(self, masks: Ints) -> Ints:
        return (masks[:, None] >> np.arange(len(self)) & 1).astype(np.uint8)


def _describe_subsets(y: Floats, v: Floats) -> tuple[ClusterMeans, Floats]:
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
    return ClusterMeans(size, origin + centre, 1 / precision), squares
