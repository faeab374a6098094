"""Crowley's prior, as that of one more unit."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import softmax

from shrinkage._typing import Floats
from shrinkage.inputs.observations import Observations
from shrinkage.likelihoods.base import Likelihood
from shrinkage.likelihoods.normal import Normal
from shrinkage.posterior.components import Components
from shrinkage.posterior.partitions import ClusterMeans, CrowleyParameters
from shrinkage.posterior.under_prior import IndependentPosterior


@dataclass(frozen=True)
class ClusterPrior:
    """The prior of one more unit: it joins one of `clusters`, or starts its own.

    Attributes
    ----------
    hyper : CrowleyParameters
    clusters : ClusterMeans
        One-dimensional.
    relevance : ndarray
        The probability that each is a cluster of the partition.
    typical_variance : float
        It stands in for an infinite one, under which a new cluster's prior would be improper.
    """

    hyper: CrowleyParameters
    clusters: ClusterMeans
    relevance: Floats
    typical_variance: float

    by_quadrature: ClassVar[bool] = False

    @property
    def n_parts(self) -> int:
        """The number of clusters that a unit may be in."""
        return len(self.relevance) + 1

    @classmethod
    def of(
        cls, hyper: CrowleyParameters, clusters: ClusterMeans, relevance: Floats, v: Floats
    ) -> "ClusterPrior":
        """Keep the clusters that matter."""
        kept = relevance * clusters.size > 1e-15
        flat = ClusterMeans(clusters.size[kept], clusters.centre[kept], clusters.variance[kept])
        return cls(hyper, flat, relevance[kept], float(np.median(v)))

    def posterior(self, data: Observations) -> IndependentPosterior:
        """Return the posterior of new units, each as if it were the only one added."""
        return IndependentPosterior(self, Normal(data.y, data.se))

    def components(self, likelihood: Likelihood) -> Components:
        """Return the posteriors of some new units."""
        hyper, clusters = self.hyper, self.clusters
        y, v = likelihood.y[:, None], likelihood.se[:, None] ** 2
        pull = clusters.variance / (clusters.variance + v)
        gap = y - clusters.centre
        log_odds = np.log(self.relevance * clusters.size)
        log_odds = log_odds - hyper.kappa / 2 * gap**2 / (clusters.variance + v)
        unseen = np.isinf(v)
        mean, sd = hyper.posterior_of(
            np.hstack([clusters.centre + pull * gap, np.where(unseen, hyper.mu0, y)]),
            np.hstack(
                [
                    clusters.variance * (1 - pull),
                    np.where(unseen, (1 + hyper.sigma0_sq) * self.typical_variance, v),
                ]
            ),
        )
        weight = softmax(np.hstack([log_odds, np.full_like(y, hyper.log_new)]), axis=1)
        return Components(weight, np.where(v == 0, y, mean), np.where(v == 0, 0.0, sd))
