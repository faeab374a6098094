from dataclasses import dataclass

import numpy as np
from scipy import stats

import shrinkage as sh


@dataclass(frozen=True)
class Gamma(sh.Likelihood):
    """The mean of `n` exponential waiting times, whose expectation is the true value."""

    mean: np.ndarray
    n: np.ndarray
    link = sh.LINKS["log"]

    @property
    def y(self):
        return np.log(self.mean)

    @property
    def se(self):
        return self.n**-0.5

    def log_density(self, theta):
        return stats.gamma.logpdf(self.mean, self.n, scale=np.exp(theta) / self.n)

    def draw(self, values, n_new, rng):
        return rng.gamma(n_new, values / n_new)
