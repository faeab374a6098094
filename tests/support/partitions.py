"""Crowley's posterior by brute force: a sum over every partition, with dense normal densities."""

from math import factorial
from types import SimpleNamespace

import numpy as np
from scipy import special, stats


def all_partitions(n):
    partitions = [[0]]
    for _ in range(n - 1):
        partitions = [[*labels, k] for labels in partitions for k in range(max(labels) + 2)]
    return np.array(partitions)


def enumerate_posterior(y, se, mu0, sigma0_sq, m):
    n, v = len(y), np.broadcast_to(se, len(y)) ** 2.0
    partitions, known = all_partitions(n), {}

    def describe(members):
        prior_variance = sigma0_sq / np.sum(1 / v[members])
        covariance = np.diag(v[members]) + prior_variance
        log_density = stats.multivariate_normal(np.full(len(members), mu0), covariance).logpdf(
            y[members]
        )
        variance = 1 / (1 / prior_variance + np.sum(1 / v[members]))
        mean = variance * (mu0 / prior_variance + np.sum(y[members] / v[members]))
        return np.log(m * factorial(len(members) - 1)) + log_density, mean, variance

    log_joint = np.full(len(partitions), special.gammaln(m) - special.gammaln(m + n))
    means, variances = np.empty((2, *partitions.shape))
    for row, labels in enumerate(partitions):
        for cluster in range(labels.max() + 1):
            members = np.flatnonzero(labels == cluster)
            if (key := members.tobytes()) not in known:
                known[key] = describe(members)
            term, means[row, members], variances[row, members] = known[key]
            log_joint[row] += term

    probability = special.softmax(log_joint)
    mean = probability @ means
    return SimpleNamespace(
        partitions=partitions,
        probability=probability,
        llf=special.logsumexp(log_joint),
        mean=mean,
        sd=np.sqrt(probability @ (variances + (means - mean) ** 2)),
        cdf=lambda t: probability @ stats.norm.cdf(t, means, np.sqrt(variances)),
        together=np.einsum("p,pij->ij", probability, partitions[:, :, None] == partitions[:, None]),
        n_clusters=np.bincount(partitions.max(axis=1), probability),
    )
