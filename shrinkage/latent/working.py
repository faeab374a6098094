"""The working model: a linear mixed model of normal pseudo-data that approximate any data."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from shrinkage._typing import Floats
from shrinkage.inputs.observations import Observations
from shrinkage.latent.effects import Effects
from shrinkage.latent.exact_posterior import normal_priors
from shrinkage.latent.linear import LinearMixed
from shrinkage.latent.posterior import MixedPosterior
from shrinkage.latent.prior import SharedPrior, UnderShared
from shrinkage.latent.propagation import Propagation, Sites
from shrinkage.latent.sites import Cavities, Integrator
from shrinkage.latent.target import Target
from shrinkage.latent.variances import Nodes, VariancePosterior
from shrinkage.likelihoods.normal import Normal

#: The variances are integrated over as many nodes as a budget of units times nodes allows, within
#: the two limits. The budget is smaller for errors that are not normal (False), which cost far
#: more.
POSTERIORS, FEWEST_NODES, MOST_NODES = {True: 100_000, False: 20_000}, 16, 128


class Hyperpriors(NamedTuple):
    """The priors of the coefficients (a normal's mean and covariance), and of each sd."""

    mean: tuple[Floats, Floats] | None = None
    sd: Any = None


DEFAULT_PRIORS = Hyperpriors()


@dataclass(frozen=True)
class Working:
    """The data, their normal pseudo-data `y` and `se`, and the mixed model fitted to those.

    `variances` is the estimate of the variance components, and `excess` is the log-likelihood of
    the data less that of the pseudo-data.
    """

    data: Observations
    target: Target
    y: Floats
    se: Floats
    model: LinearMixed
    variances: Floats
    excess: float = 0.0
    converged: bool = True

    def effects(self, variances: Floats, *, known: bool = False) -> Effects:
        """Return the shared terms' posterior at rows of variances.

        If `known`, the coefficients are taken to have no error.
        """
        effects = self.model.effects(variances)
        if not known:
            return effects
        return replace(effects, root=effects.root[:, :, :0], loadings=effects.loadings[:, :, :0])

    def cavities(self, variances: Floats, effects: Effects) -> Cavities:
        """Return the distribution of each unit's prior mean, given all the other units."""
        columns, groups = self.model.columns, self.model.groups
        with np.errstate(divide="ignore"):
            precision = 1 / (self.se**2 * variances[:, -1:] + variances[:, :1])
        mean = self.target.fixed + effects.means(columns, groups.member)
        variance = effects.variances(columns, groups)
        return Cavities.of(mean, variance, self.y, np.minimum(precision, 1e300))

    def prior(self, share: Floats, variances: Floats, *, known: bool = False) -> SharedPrior:
        """Return the prior whose nodes have these shares and variances."""
        count, tau = len(share), np.sqrt(variances[:, 0])
        own = normal_priors(
            Target(0.0, ()), share, np.empty((count, 0)), tau, np.empty((count, 0, 0))
        )
        effects = self.effects(variances, known=known)
        return SharedPrior(self.target, False, self.model.groups, effects, own)

    def posterior(self, prior: SharedPrior, variances: Floats) -> MixedPosterior | UnderShared:
        """Return the fitted units' posterior, under the `prior` for these variances."""
        if self.data.likelihood.is_normal:
            return MixedPosterior(prior, self.data, variances[:, -1])
        return UnderShared(prior, self.data, *self.cavities(variances, prior.effects))

    def integrated(self, sd_prior: Any) -> tuple[MixedPosterior | UnderShared, Nodes]:
        """Return the units' posterior with the variances integrated out, and the nodes used."""
        normal, model = self.data.likelihood.is_normal, self.model
        count = int(np.clip(POSTERIORS[normal] // len(model), FEWEST_NODES, MOST_NODES))
        nodes = VariancePosterior(model, sd_prior).integrated(self.variances, count)
        prior, variances = self.prior(nodes.share, nodes.variances), nodes.variances
        if normal:
            return self.posterior(prior, variances), nodes
        # The sites were found at one set of variances. Each node gets its own, and a new weight.
        integrator = Integrator(self.data.likelihood[model.seen])
        steps = Propagation(self.data, model.seen, model, self.target.fixed, integrator)
        start = Sites(*np.broadcast_arrays(self.y, 1 / (self.se**2 + variances[:, :1])))
        state, logs = steps.iterated(prior.own, variances, start)
        nodes = nodes.reweighted(logs - model.log_likelihood(variances, restricted=True))
        prior = replace(prior, effects=state.effects, own=replace(prior.own, share=nodes.share))
        return UnderShared(prior, self.data, *state.cavities), nodes

    def at_the_estimate(self, *, known: bool = False) -> MixedPosterior:
        """Return the posterior from the pseudo-data, at the estimated variances."""
        prior = self.prior(np.ones(1), self.variances[None], known=known)
        normal = replace(self.data, likelihood=Normal(self.y, self.se))
        return MixedPosterior(prior, normal, self.variances[-1:])
