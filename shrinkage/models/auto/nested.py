"""Auto for units in groups: normal group effects, and Auto's priors for the units' own effects.

The fit is by expectation propagation (see `shrinkage.latent.sites`). The other units give each unit
a normal cavity distribution for the effects that it shares with them. The candidates are fitted to
the units' residuals from those. The effects are then estimated again under the fitted prior, so
that an outlier does not drag them, and the candidates are fitted again. A point mass changes the
effects much, so the candidates with one and those without get separate cavities.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from shrinkage._typing import Bools, Floats
from shrinkage.errors import InputError, collected_warnings
from shrinkage.inputs.observations import Observations
from shrinkage.latent import fits
from shrinkage.latent.fitting import fit_working
from shrinkage.latent.linear import LinearMixed, vague_rows
from shrinkage.latent.prior import SharedPrior, UnderShared
from shrinkage.latent.propagation import Propagation, Sites, State
from shrinkage.latent.sites import Cavities, Integrator
from shrinkage.latent.target import Target
from shrinkage.latent.variances import Nodes, VariancePosterior
from shrinkage.latent.working import Working
from shrinkage.likelihoods.covariances import Spectral
from shrinkage.likelihoods.residual import Residual
from shrinkage.numerics.importance import GOLDEN
from shrinkage.priors.averaged import AveragedPrior
from shrinkage.priors.candidates.averaging import Average
from shrinkage.rules.reporting import coefficient_table

#: A unit this many robust sds from the median is left out of the pilot fit, whose normal prior it
#: would inflate.
FAR_OUT = 10

#: The updates of the sites and the variances under one candidate.
ITERATIONS = 5

#: The coefficients' prior has this sd, in that of the data. It matters only if nearly all units are
#: at the null, and so say nothing of them.
COEFFICIENT_SD = 1.0


class Branch(NamedTuple):
    """The candidates with a point mass, or those without; and the group fit under the best."""

    average: Average
    model: LinearMixed
    variances: Floats
    state: State

    @property
    def log_shared(self) -> float:
        """The part of the log evidence that the candidates omit by taking cavities as given."""
        alone = self.state.sites.log_density(self.state.cavities)[0]
        peaks = self.average.data.likelihood.log_peak.sum()
        return float(VariancePosterior(self.model).log_evidence(self.variances) - alone + peaks)


class Nested(NamedTuple):
    """A grouped fit: its candidates, its full and plug-in posteriors, and its tables."""

    average: Average
    posterior: UnderShared
    plug_in: UnderShared
    hyperparams: dict[str, float]
    coefficients: pd.DataFrame | None


def with_intercept(data: Observations) -> tuple[Observations, Target]:
    """Return the data with an intercept among any covariates, and the regression on those."""
    data = data.with_intercept()
    return data, Target(0.0, ("mean",) if data.covariates is None else data.covariates.names)


def fitted(data: Observations, null: float, depends_on_se: bool | None) -> Nested:
    """Fit the group effects and the candidates in turn. `null` is on the working scale."""
    full, target = with_intercept(data)
    pilot = fit_working(full, target, "mode", used=_near_the_rest(full, target))
    steps, centre = _Alternation(pilot, data), pilot.variances[None]
    start = pilot.cavities(centre, pilot.effects(centre))
    start = start._replace(mean=start.mean - steps.overall)
    first = Average.fitted(steps.residuals(start), null, depends_on_se)
    branches: dict[bool, Branch] = {}
    for number in np.unique([x.shape.null for x in first.candidates], return_index=True)[1]:
        kind = first.candidates[number].shape.null
        rough = steps.iterated(first, number, start, None, np.append(0, pilot.variances[1:]))
        sites, _, cavities = rough.state
        with collected_warnings():
            own = Average.fitted(steps.residuals(cavities), null, depends_on_se, first, kind)
        branch = steps.iterated(own, 0, cavities, sites, rough.variances)
        branches.setdefault(own.candidates[0].shape.null, branch)
    average = _joined(list(branches.values()))
    best, drawn = branches[average.candidates[0].shape.null], average.prior()
    state, nodes = steps.drawn(drawn, branches)
    target = Target(-steps.overall, target.names[full is not data :])

    def under(own: AveragedPrior, state: State) -> UnderShared:
        prior = SharedPrior(target, full is not data, best.model.groups, state.effects, own)
        return UnderShared(prior, data, *state.cavities)

    columns, (coef, root) = best.model.columns, fits.averaged(drawn.share, state.effects)
    hyper = dict(zip(fits.variance_names(data)[1:], np.median(nodes[:, 1:-1], axis=0), strict=True))
    hyper["mean"] = float(np.mean(columns[data.noisy] @ coef)) - steps.overall
    varying = np.ptp(columns, axis=0) > 0
    names = tuple(np.array(full.covariates.names)[varying].tolist()) if full.covariates else ()
    return Nested(
        average,
        under(drawn, state),
        under(average.at_the_mode(), best.state),
        hyper,
        coefficient_table(names, coef[varying], root[varying]),
    )


def _near_the_rest(data: Observations, target: Target) -> Bools:
    """Return the units of the pilot fit: all but outliers, unless a coefficient needs those."""
    distance = np.abs(data.y - np.median(data.y[data.noisy]))
    spread = np.hypot(data.likelihood.width, 1.5 * np.median(distance[data.noisy]))
    near = data.noisy & (distance <= FAR_OUT * spread)
    try:
        target.check_rows(data, near, 1, "Auto")
    except InputError:
        return data.noisy
    return near


def _joined(branches: list[Branch]) -> Average:
    """Put the candidates of both branches in one average, with comparable evidences."""
    proposals = []
    for branch in branches:
        shared = branch.log_shared if len(branches) > 1 else 0
        proposals += [x._replace(evidence=x.evidence + shared) for x in branch.average.proposals]
    proposals.sort(key=lambda x: -x.evidence)
    weights = softmax([x.evidence for x in proposals])
    tried = sum(x.average.tried for x in branches)
    return replace(branches[0].average, proposals=proposals, weights=weights, tried=tried)


class _Alternation:
    """The steps that follow a `pilot` fit. The candidates' means include its `overall` mean."""

    def __init__(self, pilot: Working, data: Observations) -> None:
        model, (coef,) = pilot.model, pilot.effects(pilot.variances[None]).coef
        self.data = data
        self.pilot = model
        self.integrator = Integrator(data.likelihood[data.noisy])
        self.overall = float(np.mean(model.columns[data.noisy] @ coef))
        self.prior = vague_rows(model.columns, coef, COEFFICIENT_SD * model.scale)

    def residuals(self, cavities: Cavities) -> Observations:
        """Return the data less the cavity means, as data on the units' own effects."""
        own = self.data.subset(self.data.noisy)
        mean, variance = (x[0, self.data.noisy] for x in cavities)
        likelihood = Residual(own.likelihood, mean, np.sqrt(variance))
        return replace(own, likelihood=likelihood, covariates=None, groups=None)

    def iterated(
        self,
        average: Average,
        number: int,
        cavities: Cavities,
        sites: Sites | None,
        variances: Floats,
    ) -> Branch:
        """Estimate the group effects and their variances under one candidate."""
        own, model = average.at_the_mode(number), self.pilot
        for _ in range(ITERATIONS):
            sites = self._steps(model).updated_sites(own, cavities, sites)[0]
            model = self._model(sites)
            variances = VariancePosterior(model).mode(variances)
            state = self._steps(model).state(variances[None], sites)
            cavities = state.cavities
        return Branch(average, model, variances, state)

    def drawn(self, own: AveragedPrior, branches: dict[bool, Branch]) -> tuple[State, Floats]:
        """Pair each drawn prior with a draw of the variances; return the states and draws."""
        kinds = np.bincount(own.mixture, ~own.regular & (own.sd == 0)) > 0
        variances = np.empty((len(kinds), len(self.pilot.free)))
        sites = Sites(*np.empty((2, len(kinds), len(self.data))))
        for kind in np.unique(kinds):
            branch, rows = branches[kind], kinds == kind
            nodes = VariancePosterior(branch.model).integrated(branch.variances, 4 * rows.sum())
            variances[rows] = _paired(nodes, own.share[rows] / own.share[rows].sum())
            sites.y[rows], sites.precision[rows] = branch.state.sites
        return self._steps(branch.model).iterated(own, variances, sites)[0], variances

    def _steps(self, model: LinearMixed) -> Propagation:
        return Propagation(self.data, self.data.noisy, model, -self.overall, self.integrator)

    def _model(self, sites: Sites) -> LinearMixed:
        """Return the linear mixed model of the group effects, given one set of sites."""
        with np.errstate(divide="ignore"):
            variance = 1 / sites.precision[0]
        given = sites.y[0] + self.overall, np.sqrt(variance), Spectral(variance), self.pilot.columns
        model = LinearMixed(*given, self.pilot.groups, None, self.prior, units_vary=False)
        # A site that says little lies far out, and must not widen the variances' prior.
        model.scale = self.pilot.scale
        return model


def _paired(nodes: Nodes, share: Floats) -> Floats:
    """Give each drawn prior a row of variances, so that together they follow the `nodes`."""
    # The golden ratio spreads neighbours, which are alike, over the whole range.
    order = np.argsort(np.arange(1, len(share) + 1) * GOLDEN % 1)
    levels = np.empty(len(share))
    levels[order] = np.cumsum(share[order]) - share[order] / 2
    rising = np.argsort(nodes.variances[:, -2])
    return nodes.variances[rising[np.searchsorted(np.cumsum(nodes.share[rising])[:-1], levels)]]
