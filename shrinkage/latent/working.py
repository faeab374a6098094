"""The working model: a linear mixed model of normal observations that stand in for any data."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from shrinkage._typing import Floats
from shrinkage.inputs.observations import Observations
from shrinkage.latent.hyperparameters import Settings
from shrinkage.latent.layout import OWN, Layout
from shrinkage.latent.linear import LinearModel
from shrinkage.latent.marginal import Profile
from shrinkage.latent.prior import SharedPrior, TermEffects
from shrinkage.latent.propagation import Cavities, Sites, Step, propagate
from shrinkage.latent.target import Target, normal_priors
from shrinkage.latent.variances import Nodes, Peak
from shrinkage.posterior.base import Posterior
from shrinkage.posterior.copula import UnderShared
from shrinkage.posterior.effects import Effects
from shrinkage.posterior.tied import TiedNormals
from shrinkage.posterior.tilted import Integrator
from shrinkage.posterior.updating import UnitPriors

#: The hyperparameters are integrated over as many nodes as a budget of nanoseconds allows, within
#: the two limits. Errors that are not normal cost about five times as much.
NODE_WORK, FEWEST_NODES, MOST_NODES = 4e6, 16, 128

#: The sites at each node match their factors to this, which is well within the nodes' own error.
NODE_TOLERANCE = 1e-2


class Hyperpriors(NamedTuple):
    """The priors of the coefficients (a normal's mean and covariance), and of each sd."""

    mean: tuple[Floats, Floats] | None = None
    sd: Any = None


DEFAULT_PRIORS = Hyperpriors()


class Integrated(NamedTuple):
    """The units' posterior and the prior of new ones, over some nodes of the hyperparameters."""

    posterior: Posterior
    prior: SharedPrior
    nodes: Nodes
    converged: bool = True


def node_count(model: LinearModel) -> int:
    """Return the number of nodes that a model can afford."""
    work = model.work * (1 if model.layout.is_linear else 5)
    return int(np.clip(NODE_WORK / work, FEWEST_NODES, MOST_NODES))


class ExactLikelihoods:
    """The steps of expectation propagation for a layout's likelihoods, under a normal prior."""

    def __init__(self, layout: Layout) -> None:
        self.used = layout.used
        own = layout.likelihood if layout.used.all() else layout.likelihood[layout.used]
        self.integrator, self.width, self.log_peak = Integrator(own), own.width, own.log_peak.sum()

    def step(self, model: LinearModel, at: Settings, effects: Effects) -> Step:
        """Return the cavities of the model's sites, and the likelihoods under them."""
        mean, variance = model.cavities(at, effects)
        if model.layout.unit is None:
            variance = variance + at[OWN][:, None]
        one, bounds = np.ones((len(at), 1)), np.arange(len(at) + 1)
        priors = UnitPriors(one, mean[:, self.used], np.sqrt(variance[:, self.used]), bounds)
        tilted = self.integrator.under(priors, 0 * one, one)
        return Step(model.sites, Cavities(mean, variance), tilted, self.used)


@dataclass(frozen=True)
class Working:
    """A linear `model` of the data or of their sites, and the `peak` of its hyperparameters.

    `excess` is the log-likelihood of the data less that of the sites.
    """

    model: LinearModel
    peak: Peak
    excess: float = 0.0
    converged: bool = True

    @property
    def data(self) -> Observations:
        """The data, at the slopes from which the model's changes are measured."""
        return self.model.layout.data

    @property
    def target(self) -> Target:
        """What the units are shrunk towards."""
        return self.model.layout.target

    @property
    def effects(self) -> Effects:
        """The posterior of the coefficients and the effects, at the peak."""
        return self._fitted[0]

    @property
    def llf(self) -> float:
        """The log-likelihood at the peak."""
        return self.model.llf(self.peak.at, self._fitted[1]) + self.excess

    def normals(self, *, known: bool = False) -> TiedNormals:
        """Return the units' posterior at the peak, from any sites.

        If `known`, the coefficients are taken to have no error.
        """
        effects = self.effects.known() if known else self.effects
        return self.model.posterior(np.ones(1), self.peak.at, effects)

    def adjusted(self, *, known: bool = False) -> Observations:
        """Return the data, with any rows summed up at the fitted slopes and effects."""

        def values() -> tuple[Floats, Floats]:
            return (units := self.normals(known=known)).mean, units.sd

        return self.model.layout.adjusted(self.peak.at, self.effects, values)

    def prior(self, share: Floats, at: Settings, effects: Effects) -> SharedPrior:
        """Return the prior of new units, over some nodes."""
        none = np.empty((len(at), 0))
        own = normal_priors(Target(0.0, ()), share, none, np.sqrt(at[OWN]), none[:, :, None])
        return SharedPrior(self.target, False, self.data.terms, effects, own, np.arange(len(at)))

    def plugged_in(self, at: Settings | None = None) -> tuple[Posterior, SharedPrior]:
        """Return the posterior and the prior if the hyperparameters and coefficients were known."""
        effects = (self.effects if at is None else self.model.effects(at)).known()
        return self._posterior(self.model, np.ones(1), at or self.peak.at, effects)

    def integrated(self, sd_prior: Any) -> Integrated:
        """Integrate over the hyperparameters."""
        model = self.model
        nodes = self.peak.integrated(sd_prior, node_count(model))
        if model.layout.is_linear:
            found = self._posterior(model, nodes.share, nodes.at, model.effects(nodes.at))
            return Integrated(*found, nodes)
        # The sites were found at the peak. Each node gets its own, and a new weight.
        factors = ExactLikelihoods(model.layout)
        last: list[Any] = []

        def step(sites: Sites) -> Step:
            last[:] = (own := model.with_sites(sites)), *own.fitted(nodes.at)
            return factors.step(own, nodes.at, last[1])

        start = Sites(*(np.repeat(x, len(nodes.at), axis=0) for x in model.sites))
        done, converged = propagate(step, start, factors.width, NODE_TOLERANCE, nodes.share)
        own, effects, fit = last
        before = model.log_likelihood(nodes.at, restricted=True)
        nodes = nodes.reweighted(fit.log_evidence + done.log_ratio - before)
        return Integrated(*self._posterior(own, nodes.share, nodes.at, effects), nodes, converged)

    def term_effects(
        self, share: Floats, effects: Effects, estimated: Effects | None = None, shift: float = 0.0
    ) -> TermEffects | None:
        """Return what `Results.effects` needs. `shift` is the mean of the units' own effects."""
        layout = self.model.layout
        if not layout.terms:
            return None
        terms = [None if name == OWN else x for name, x in layout.terms.items()]
        seen, link = self.data.informative, self.data.link
        centre = float(np.broadcast_to(self.target.fixed, seen.shape)[seen].mean()) + shift
        average = self.target.design(self.data)[seen].mean(axis=0)
        return TermEffects(terms, share, effects, estimated, centre, average, link)

    def _posterior(
        self, model: LinearModel, share: Floats, at: Settings, effects: Effects
    ) -> tuple[Posterior, SharedPrior]:
        prior = self.prior(share, at, effects)
        if model.layout.is_linear or model.layout.unit is not None:
            return model.posterior(share, at, effects), prior
        return UnderShared(prior, self.data, *model.cavities(at, effects), fitted=True), prior

    @cached_property
    def _fitted(self) -> tuple[Effects, Profile]:
        return self.model.fitted(self.peak.at)
