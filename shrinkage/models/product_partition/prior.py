"""Crowley's prior, her estimates of its parameters, and its use on new units."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from shrinkage._chunks import chunks
from shrinkage._typing import Floats, Ints
from shrinkage.inputs.observations import Observations
from shrinkage.posterior.chain import ClusterDraws
from shrinkage.posterior.components import Components
from shrinkage.posterior.mixture import MixturePosterior


@dataclass(frozen=True)
class Hyperparameters:
    """Crowley's mu0, sigma0^2 and log m. The log is kept as m overflows on widely spread data."""

    mu0: float
    sigma0_sq: float
    log_m: float

    @classmethod
    def estimated(
        cls, y: Floats, v: Floats, mu0: float | None, sigma0_sq: float | None, m: float | None
    ) -> "Hyperparameters":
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
class Clusters:
    """Each cluster's size, its weighted mean, and that mean's variance. Size 0 marks padding."""

    size: Floats
    centre: Floats
    variance: Floats

    @classmethod
    def drawn(cls, labels: Ints, y: Floats, v: Floats) -> "Clusters":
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

    def draws(self, labels: Ints, hyper: Hyperparameters) -> ClusterDraws:
        """Attach the posterior of each cluster's value to the labels that were described."""
        return ClusterDraws(labels, *hyper.posterior_of(self.centre, self.variance))


@dataclass(frozen=True)
class ClusterPrior:
    """The prior of one more unit: it joins one of `clusters`, or starts its own.

    Attributes
    ----------
    hyper : Hyperparameters
    clusters : Clusters
        One-dimensional.
    relevance : ndarray
        The probability that each is a cluster of the partition.
    typical_variance : float
        It stands in for an infinite one, under which a new cluster's prior would be improper.
    """

    hyper: Hyperparameters
    clusters: Clusters
    relevance: Floats
    typical_variance: float

    @classmethod
    def of(
        cls, hyper: Hyperparameters, clusters: Clusters, relevance: Floats, v: Floats
    ) -> "ClusterPrior":
        """Keep the clusters that matter."""
        kept = relevance * clusters.size > 1e-15
        flat = Clusters(clusters.size[kept], clusters.centre[kept], clusters.variance[kept])
        return cls(hyper, flat, relevance[kept], float(np.median(v)))

    def posterior(self, data: Observations) -> MixturePosterior:
        """Return the posterior of new units, each as if it were the only one added."""
        return JoiningUnits(self, data.y, data.variance)


class JoiningUnits(MixturePosterior):
    """The posterior of new units under a `ClusterPrior`."""

    def __init__(self, prior: ClusterPrior, y: Floats, v: Floats) -> None:
        super().__init__(len(y), len(prior.relevance) + 1)
        self.prior, self.y, self.v = prior, y, v

    def components(self, units: Ints) -> Components:
        """Return the mixtures of some units."""
        hyper, clusters = self.prior.hyper, self.prior.clusters
        y, v = self.y[units, None], self.v[units, None]
        pull = clusters.variance / (clusters.variance + v)
        gap = y - clusters.centre
        log_odds = np.log(self.prior.relevance * clusters.size)
        log_odds = log_odds - hyper.kappa / 2 * gap**2 / (clusters.variance + v)
        unseen = np.isinf(v)
        mean, sd = hyper.posterior_of(
            np.hstack([clusters.centre + pull * gap, np.where(unseen, hyper.mu0, y)]),
            np.hstack(
                [
                    clusters.variance * (1 - pull),
                    np.where(unseen, (1 + hyper.sigma0_sq) * self.prior.typical_variance, v),
                ]
            ),
        )
        weight = softmax(np.hstack([log_odds, np.full_like(y, hyper.log_new)]), axis=1)
        return Components(weight, np.where(v == 0, y, mean), np.where(v == 0, 0.0, sd))
