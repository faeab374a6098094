"""The fitted mixture, as the prior of one more unit."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy.special import gammaln, softmax

from shrinkage._chunks import chunks
from shrinkage._typing import Floats
from shrinkage.inputs.observations import Observations
from shrinkage.likelihoods.base import Likelihood
from shrinkage.likelihoods.normal import Normal
from shrinkage.models.nig_mixture.hyper import MixtureHyperprior
from shrinkage.posterior.components import Components
from shrinkage.posterior.normal_gamma import NormalGammaPosterior
from shrinkage.posterior.under_prior import IndependentPosterior

#: The draws are thinned to about this many components in all, which bounds the work for each new
#: unit.
POOLED_COMPONENTS = 3_000


@dataclass(frozen=True)
class PooledMixture:
    """The components of many draws, as one mixture.

    Attributes
    ----------
    weight, m, lam, alpha, beta : ndarray
    member_variance : ndarray
        The variance of a member of each, which stands in for that of a unit with no data.
    n : float
        The replicates that a new unit's standard error is taken to rest on.
    telling : bool
        Whether a variance says anything of the component.
    """

    weight: Floats
    m: Floats
    lam: Floats
    alpha: Floats
    beta: Floats
    member_variance: Floats
    n: float
    telling: bool

    by_quadrature: ClassVar[bool] = False

    @property
    def n_parts(self) -> int:
        """The number of components."""
        return len(self.weight)

    @classmethod
    def of(cls, posterior: NormalGammaPosterior, hyper: MixtureHyperprior) -> Self:
        """Pool evenly spaced draws."""
        draws, rng = posterior.draws, np.random.default_rng(0)
        stored = int(np.count_nonzero(draws.count)) + posterior.n_stored
        rows = np.arange(0, posterior.n_stored, max(1, stored // POOLED_COMPONENTS))
        count = draws.count[rows]
        occupied = np.count_nonzero(count, axis=1)
        weight = np.where(count > 0, count + hyper.share, 0)
        weight[np.arange(len(rows)), occupied] = hyper.share * (
            hyper.values["n_components"] - occupied
        )
        # Each component takes the variance of a random member, and the spare that of any unit.
        firsts = np.where(count > 0, np.cumsum(count, axis=1) - count, 0).astype(int)
        places = firsts + rng.integers(np.where(count > 0, count, len(posterior)).astype(int))
        members = [
            np.argsort(draws.labels[row], kind="stable")[own]
            for row, own in zip(rows, places, strict=True)
        ]
        variance = posterior.conditional(rows, np.transpose(members), rng).variance.T
        kept = weight > 0
        m, lam, alpha, beta = (x[rows][kept] for x in (draws.m, draws.lam, draws.alpha, draws.beta))
        typical, weight = float(np.median(posterior.samples.n)), weight[kept] / weight.sum()
        return cls(weight, m, lam, alpha, beta, variance[kept], typical, hyper.telling)

    def posterior(self, data: Observations) -> IndependentPosterior:
        """Return the posterior of new units with known standard errors."""
        return IndependentPosterior(self, Normal(data.y, data.se))

    def components(self, likelihood: Likelihood) -> Components:
        """Return the posteriors of some new units."""
        y, v = likelihood.y[:, None], likelihood.se[:, None] ** 2
        unseen, known = np.isinf(v), v == 0
        variance = np.where(unseen | known, self.member_variance, self.n * v)
        pull, gap = self.lam / (self.n + self.lam), self.m - y
        evidence = (np.log(pull) - self.n * pull * gap**2 / variance) / 2
        if self.telling:
            evidence += self.log_variance_density(variance)
        weight = softmax(np.log(self.weight) + np.where(unseen, 0, evidence), axis=1)
        mean = np.where(unseen, self.m, np.where(known, y, y + pull * gap))
        sd = np.sqrt(variance / (self.lam + np.where(unseen, 0, self.n)))
        return Components(weight, mean, np.where(known, 0, sd))

    def log_variance_density(self, variance: Floats) -> Floats:
        """Return each component's log density at a column of variances."""
        ratio = self.beta / variance
        return self.alpha * np.log(ratio) - ratio - gammaln(self.alpha) - np.log(variance)

    def density(self, means: Floats, variances: Floats) -> Floats:
        """Return the joint density on a grid, as variances by means."""
        density = np.empty((len(variances), len(means)))
        for row, variance in enumerate(variances):
            sharpness = self.lam / variance
            height = np.exp(self.log_variance_density(variance)) * np.sqrt(sharpness / (2 * np.pi))
            for piece in chunks(len(means), len(self.m)):
                kernel = np.exp(-sharpness / 2 * (means[piece, None] - self.m) ** 2)
                density[row, piece] = kernel @ (self.weight * height)
        return density
