"""The fitted mixture, as the prior of one more unit."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import gammaln, softmax

from shrinkage._chunks import chunks
from shrinkage._typing import Floats, Ints
from shrinkage.inputs.observations import Observations
from shrinkage.models.nig_mixture.hyper import Hyperparameters
from shrinkage.posterior.components import Components
from shrinkage.posterior.mixture import MixturePosterior
from shrinkage.posterior.normal_gamma import NormalGammaPosterior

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

    @classmethod
    def of(cls, posterior: NormalGammaPosterior, hyper: Hyperparameters) -> Self:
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

    def posterior(self, data: Observations) -> MixturePosterior:
        """Return the posterior of new units with known standard errors."""
        return UnderPooledMixture(self, data.y, data.variance)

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


class UnderPooledMixture(MixturePosterior):
    """The posterior of new units under a `PooledMixture`."""

    def __init__(self, prior: PooledMixture, y: Floats, v: Floats) -> None:
        super().__init__(len(y), len(prior.weight))
        self.prior, self.y, self.v = prior, y, v

    def components(self, units: Ints) -> Components:
        """Return the mixtures of some units."""
        prior, y, v = self.prior, self.y[units, None], self.v[units, None]
        unseen, known = np.isinf(v), v == 0
        variance = np.where(unseen | known, prior.member_variance, prior.n * v)
        pull, gap = prior.lam / (prior.n + prior.lam), prior.m - y
        evidence = (np.log(pull) - prior.n * pull * gap**2 / variance) / 2
        if prior.telling:
            evidence += prior.log_variance_density(variance)
        weight = softmax(np.log(prior.weight) + np.where(unseen, 0, evidence), axis=1)
        mean = np.where(unseen, prior.m, np.where(known, y, y + pull * gap))
        sd = np.sqrt(variance / (prior.lam + np.where(unseen, 0, prior.n)))
        return Components(weight, mean, np.where(known, 0, sd))
