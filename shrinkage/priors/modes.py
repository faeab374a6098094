"""Clusters under an `AveragedPrior`: components with no dip in density between them are one."""

from functools import cached_property

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._typing import Floats, Ints
from shrinkage.inference.clusters import Clustering
from shrinkage.inference.membership import draw_count
from shrinkage.posterior.under_prior import UnderAverage

#: A valley in the prior's density separates two clusters if it is below this share of the lower
#: peak. A few normals that approximate one smooth density leave shallower ones.
DIP = 0.5

#: The density is evaluated at these fractions of the way from one component's mean to the next.
STEPS = np.linspace(0, 1, 17)

#: Outliers are a cluster of their own if their component is this many times as wide as the
#: narrowest for outliers. Nearer ones are just the prior's tails.
FAR_OUT = 50

#: A cluster with this many units expected is not empty, even if its weight moves with their se.
SURELY_OCCUPIED = 200


class Modes:
    """The posterior of the partition, where a cluster is a mode of a drawn prior."""

    def __init__(self, posterior: UnderAverage) -> None:
        self.posterior = posterior

    @property
    def n_clusters(self) -> Floats:
        """The probability of 0, 1, 2, ... occupied clusters."""
        prior, cluster = self.posterior.prior, self._numbered_overall
        odds = np.exp(np.minimum(prior.logit, 300))
        share = np.bincount(cluster, odds / np.add.reduceat(odds, prior.bounds[:-1])[prior.mixture])
        if share.min() * len(self.posterior) < SURELY_OCCUPIED:
            return self._drawn.n_clusters
        counts = np.bincount(prior.mixture[np.unique(cluster, return_index=True)[1]])
        return np.bincount(counts, prior.share).astype(float)

    def comembership(self, units: Ints) -> Floats:
        """Return the probability that two units share a cluster, for each pair of `units`."""
        prior, cluster = self.posterior.prior, self._numbered_overall
        shares = np.zeros((len(units), cluster.max() + 1))
        for rows, part in self.posterior.parts(units):
            np.add.at(
                shares[rows].T, cluster, (part.weight / np.sqrt(prior.share[prior.mixture])).T
            )
        together = np.minimum(shares @ shares.T, 1)
        np.fill_diagonal(together, 1)
        return together

    def partition(self, loss: str, estimates: Floats) -> Ints:
        """Return the best partition found, numbered from 0 by rising mean estimate."""
        return self._drawn.partition(loss, estimates)

    def draw(self, count: int, rng: np.random.Generator) -> Ints:
        """Draw each unit's cluster, as draws by units."""
        share, clusters = self.posterior.prior.share, self._clusters
        mixture = rng.choice(len(share), (count, 1), p=share)
        start = np.cumsum(share) - share
        labels = np.empty((count, len(self.posterior)), np.min_scalar_type(clusters.max()))
        for rows, part in self.posterior.parts():
            for some in chunks(count, len(part.weight)):
                own = mixture[some]
                levels = start[own] + share[own] * rng.random((len(own), len(part.weight)))
                labels[some, rows] = clusters[part.choose(levels)]
        return labels

    @cached_property
    def _numbered_overall(self) -> Ints:
        """Each component's cluster, numbered across all mixtures."""
        prior = self.posterior.prior
        return np.unique(prior.bounds[prior.mixture] + self._clusters, return_inverse=True)[1]

    @cached_property
    def _drawn(self) -> Clustering:
        return Clustering.of_draws(
            self.draw(draw_count(len(self.posterior)), np.random.default_rng(0))
        )

    @cached_property
    def _clusters(self) -> Ints:
        """Each component's cluster, numbered within its mixture."""
        prior = self.posterior.prior
        found = np.empty(len(prior.sd), dtype=np.intp)
        width = self.posterior.likelihood.width
        # Narrow components can stand in for a smooth density, so a dip must be one that data can
        # show.
        blur = np.median(width[np.isfinite(width)]) if np.isfinite(width).any() else 0.0
        sd = np.where(prior.regular, np.hypot(prior.sd, blur), prior.sd)
        for first, last in zip(prior.bounds[:-1], prior.bounds[1:], strict=True):
            own = slice(first, last)
            found[own] = _merged(prior.location[own], sd[own], prior.logit[own], prior.regular[own])
        return found


def _merged(location: Floats, sd: Floats, logit: Floats, regular: np.ndarray) -> Ints:
    """Number one mixture's clusters. The null is one, and the tails go with the nearest mode."""
    cluster, inner = np.zeros(len(sd), dtype=np.intp), np.flatnonzero(regular)
    inner = inner[np.argsort(location[inner], kind="stable")]
    if len(inner) > 1:
        centre, width = location[inner], np.maximum(sd[inner], 1e-100)
        grid = centre[:-1, None] + np.diff(centre)[:, None] * STEPS
        height = np.exp(logit[inner] - logit[inner].max()) / width
        density = (
            np.exp(-0.5 * np.minimum((grid[..., None] - centre) / width, 40).clip(-40) ** 2)
            @ height
        )
        below = np.maximum.accumulate(density.ravel()).reshape(grid.shape)
        above = np.maximum.accumulate(density.ravel()[::-1])[::-1].reshape(grid.shape)
        level, lowest = np.minimum(below, above), density.argmin(axis=1)
        rows = np.arange(len(grid))
        # Only the gap that holds the bottom of a valley counts, and not one on its slope.
        bottom = (lowest > 0) & (lowest < len(STEPS) - 1)
        cluster[inner[1:]] = np.cumsum(bottom & (density[rows, lowest] < DIP * level[rows, lowest]))
    atom, tails = ~regular & (sd == 0), ~regular & (sd > 0)
    if len(inner):
        cluster[tails] = cluster[inner[np.abs(location[inner]).argmin()]]
    cluster[atom] = cluster.max() + 1
    if tails.any():
        cluster[tails & (sd > FAR_OUT * sd[tails].min())] = cluster.max() + 1
    return cluster
