"""Auto with terms, where a unit's likelihood and its prior are one site on its prior mean.

A point mass at the null does not move with the effects, and so changes them much. The candidates
with one and those without are therefore two branches, each with its own cavities.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from shrinkage.errors import collected_warnings
from shrinkage.inputs.observations import Observations
from shrinkage.latent.hyperparameters import Settings
from shrinkage.latent.layout import OWN, Layout
from shrinkage.latent.linear import LinearModel, vague_rows
from shrinkage.latent.propagation import Cavities, Sites, Step, propagate
from shrinkage.latent.variances import Peak
from shrinkage.likelihoods.residual import Residual
from shrinkage.models.auto.tied import TOLERANCE, Pilot, TiedFit, paired
from shrinkage.posterior.copula import UnderShared, about_cavities
from shrinkage.posterior.effects import Effects
from shrinkage.posterior.tilted import Integrator
from shrinkage.priors.averaged import AveragedPrior
from shrinkage.priors.candidates.averaging import Average
from shrinkage.priors.candidates.shape import Links

#: The coefficients' prior has this sd, in that of the data. It matters only if nearly all units are
#: at the null, and so say nothing of them.
COEFFICIENT_SD = 1.0


class State(NamedTuple):
    """Where expectation propagation ended. It has a `peak` if it estimated the variances too."""

    step: Step
    effects: Effects
    peak: Peak | None
    converged: bool

    @property
    def log_shared(self) -> float:
        """The part of the log evidence that the candidates omit by taking cavities as given."""
        assert self.peak is not None
        sites = self.step.log_ratio[0] - self.step.tilted.log_total.sum()
        return self.peak.log_evidence() + float(sites)


def fitted(data: Observations, null: float, depends_on_se: Links) -> tuple[TiedFit, Pilot]:
    """Fit the terms' effects and the candidates in turn. `null` is on the working scale."""
    pilot = Pilot(data, without_outliers=True)
    steps, working = _MeanSteps(pilot), pilot.working
    at, (y, variance) = working.peak.at, working.model.sites
    mean, spread = working.model.cavities(at, working.effects)
    first = Average.fitted(steps.residuals(Cavities(mean, spread)), null, depends_on_se)
    # An outlier that the pilot left out starts with a site that puts it one sd from its cavity.
    variance = np.where(np.isinf(variance) & data.noisy, (y - mean) ** 2, variance + at[OWN])
    start, at = Sites(y, variance), at.replaced({OWN: 0})
    branches: dict[bool, tuple[Average, State]] = {}
    for number in np.unique([x.shape.null for x in first.candidates], return_index=True)[1]:
        kind = first.candidates[number].shape.null
        with collected_warnings():
            rough = steps.iterated(first.at_the_mode(number), start, at, refit=True)
            residuals = steps.residuals(rough.step.cavities)
            own = Average.fitted(residuals, null, depends_on_se, first, kind)
        assert rough.peak is not None
        state = steps.iterated(own.at_the_mode(), rough.step.sites, rough.peak.at, refit=True)
        branches.setdefault(own.candidates[0].shape.null, (own, state))
    average = _joined(list(branches.values()))
    best, drawn = branches[average.candidates[0].shape.null][1], average.prior()

    # Each drawn prior is paired with a draw of the variances, and starts from its branch's sites.
    kinds = np.bincount(drawn.mixture, ~drawn.regular & (drawn.sd == 0)) > 0
    values, sites = (
        np.empty((len(kinds), len(at.names))),
        Sites(*np.empty((2, len(kinds), len(data)))),
    )
    for kind in np.unique(kinds):
        (step, _, peak, _), rows = branches[kind][1], kinds == kind
        assert peak is not None
        nodes = peak.integrated(None, 4 * rows.sum())
        values[rows] = nodes.at.values[paired(nodes, drawn.share[rows])]
        sites.y[rows], sites.variance[rows] = step.sites
    at = Settings(at.names, values)
    state = steps.iterated(drawn, sites, at, refit=False)

    def under(own: AveragedPrior, state: State) -> UnderShared:
        prior = pilot.prior(own, state.effects, np.arange(len(own.share)))
        centre, spread = state.step.cavities
        return UnderShared(prior, data, centre - pilot.overall, spread, fitted=True)

    converged = working.converged and best.converged and state.converged
    return TiedFit(
        average, under(drawn, state), under(average.at_the_mode(), best), at, converged
    ), pilot


def _joined(branches: list[tuple[Average, State]]) -> Average:
    """Put the candidates of both branches in one average, with comparable evidences."""
    proposals = []
    for average, state in branches:
        shared = (
            state.log_shared + average.data.likelihood.log_peak.sum() if len(branches) > 1 else 0
        )
        proposals += [x._replace(evidence=x.evidence + shared) for x in average.proposals]
    proposals.sort(key=lambda x: -x.evidence)
    weights = softmax([x.evidence for x in proposals])
    tried = sum(x.tried for x, _ in branches)
    return replace(branches[0][0], proposals=proposals, weights=weights, tried=tried)


class _MeanSteps:
    """The steps that follow a pilot fit. In their model, the sites hold the units' own effects."""

    def __init__(self, pilot: Pilot) -> None:
        self.data, self.used = pilot.data, pilot.data.noisy
        model, self.overall = pilot.working.model, pilot.overall
        layout = Layout.of(model.layout.data, model.layout.target, self.used)
        prior = vague_rows(layout.columns, pilot.coef, COEFFICIENT_SD * model.layout.scale)
        self.model = LinearModel(layout, None, prior, model).holding({OWN: 0})
        self.own = self.data.subset(self.used)
        self.integrator = Integrator(self.own.likelihood)

    def residuals(self, cavities: Cavities) -> Observations:
        """Return the data less the cavity means, as data on the units' own effects."""
        mean, variance = (x[0, self.used] for x in cavities)
        likelihood = Residual(self.own.likelihood, mean - self.overall, np.sqrt(variance))
        return replace(self.own, likelihood=likelihood, covariates=None, terms=())

    def iterated(self, own: AveragedPrior, sites: Sites, at: Settings, *, refit: bool) -> State:
        """Match the sites to each of some priors; and if `refit`, the variances to the sites."""
        units, peak, effects = np.flatnonzero(self.used), None, None

        def step(sites: Sites) -> Step:
            nonlocal at, peak, effects
            model = self.model.with_sites(sites)
            if refit:
                at = (peak := Peak.of(model, "mode", None, at)).at
            cavities = model.cavities(at, effects := model.effects(at))
            near = cavities.mean[:, units] - self.overall, cavities.variance[:, units]
            tilted = self.integrator.under(*about_cavities(own, self.data, units, *near))
            return Step(sites, cavities, tilted, self.used)

        last, converged = propagate(step, sites, self.own.likelihood.width, TOLERANCE, own.share)
        assert effects is not None
        return State(last, effects, peak, converged)
