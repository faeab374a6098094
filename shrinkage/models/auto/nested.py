"""Auto for units in groups: normal effects of the groups, and any prior for the units' own parts.

The other units give each unit a normal cavity for what it shares with them. The candidates are
fitted to the units' differences from those. The effects are then found again under the fitted
prior, which an outlier does not drag, and so are the candidates. A point mass changes the
effects much, so the candidates with one and those without each get cavities of their own.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from shrinkage._typing import Bools, Floats
from shrinkage.errors import InputError, collected_warnings
from shrinkage.inputs.observations import Covariates, Observations
from shrinkage.likelihoods.factors import Spectral
from shrinkage.likelihoods.residual import Residual
from shrinkage.mixed import fits
from shrinkage.mixed.effects import Effects
from shrinkage.mixed.linear import LinearMixed, vague_rows
from shrinkage.mixed.prior import SharedPrior, UnderShared, about_cavities
from shrinkage.mixed.sites import Cavities, Pulls
from shrinkage.mixed.variances import VariancePosterior
from shrinkage.mixed.working import Working, settled
from shrinkage.models.auto.averaging import Average
from shrinkage.normal_prior.reporting import coefficient_table
from shrinkage.normal_prior.target import Target
from shrinkage.priors.averaged import AveragedPrior

#: A unit this many robust sds from the median is left out of the first fit, whose prior is normal.
FAR_OUT = 10

#: The turns that settle the sites under one prior, and then under each drawn prior. A site moves
#: this share of the way, which keeps the units of a small group from swinging together.
TURNS, DRAWN_TURNS, DAMPING = 5, 3, 0.7

#: The coefficients' prior has this sd, in that of the data. It matters only if nearly all units are
#: at the null, and so say nothing of them.
COEFFICIENT_SD = 1.0


class Sites(NamedTuple):
    """What each unit says of the part that it shares, as nodes by units."""

    y: Floats
    precision: Floats


class Branch(NamedTuple):
    """Some candidates, and the sites, model and variances that the best of them gives."""

    average: Average
    sites: Sites
    model: LinearMixed
    variances: Floats
    effects: Effects
    cavities: Cavities

    @property
    def log_shared(self) -> float:
        """What the log evidence has beyond that of the candidates, which take the cavities as given."""
        used = self.sites.precision[0] > 0
        y, precision, mean, variance = (x[0, used] for x in (*self.sites, *self.cavities))
        total = variance + 1 / precision
        alone = -np.sum(np.log(total) + (y - mean) ** 2 / total) / 2
        peaks = self.average.data.likelihood.log_peak.sum()
        return float(VariancePosterior(self.model).log_evidence(self.variances) - alone + peaks)


class Nested(NamedTuple):
    """The candidates, the posteriors with the prior's error and without, and the tables."""

    average: Average
    posterior: UnderShared
    plug_in: UnderShared
    hyperparams: dict[str, float]
    coefficients: pd.DataFrame | None


def with_intercept(data: Observations) -> tuple[Observations, Target]:
    """Return the data with covariates that span a constant, and the target that they make."""
    if data.covariates is not None:
        basis = np.linalg.qr(data.exog)[0]
        if np.abs(1 - basis @ basis.sum(axis=0)).max() > 1e-8:
            matrix = np.column_stack([np.ones(len(data)), data.exog])
            data = replace(data, covariates=Covariates(matrix, ("Intercept", *data.covariates.names)))
    return data, Target(0.0, ("mean",) if data.covariates is None else data.covariates.names)


def fitted(data: Observations, null: float, depends_on_se: bool | None) -> Nested:
    """Fit the groups' effects and the candidates by turns. `null` is on the working scale."""
    full, target = with_intercept(data)
    pilot = settled(full, target, "mode", used=_near_the_rest(full, target))
    turns = _Turns.after(pilot, data)
    start = pilot.cavities(pilot.variances[None], pilot.effects(pilot.variances[None]))
    start, variances = start._replace(mean=start.mean - turns.overall), np.append(0, pilot.variances[1:])
    first = Average.fitted(turns.residuals(start), null, depends_on_se)
    branches: dict[bool, Branch] = {}
    for number in np.unique([x.shape.null for x in first.candidates], return_index=True)[1]:
        kind = first.candidates[number].shape.null
        rough = turns.settled(first, number, start, None, variances)
        with collected_warnings():
            own = Average.fitted(turns.residuals(rough.cavities), null, depends_on_se, first, kind)
        branch = turns.settled(own, 0, rough.cavities, rough.sites, rough.variances)
        branches.setdefault(own.candidates[0].shape.null, branch)
    average = _joined(list(branches.values()))
    best, drawn = branches[average.candidates[0].shape.null], average.prior()
    effects, cavities, nodes = turns.drawn(drawn, branches)
    target = Target(-turns.overall, target.names[full is not data :])

    def under(own: AveragedPrior, effects: Effects, cavities: Cavities) -> UnderShared:
        prior = SharedPrior(target, full is not data, best.model.groups, effects, own)
        return UnderShared(prior, data, *cavities)

    columns, (coef, root) = best.model.columns, fits.averaged(drawn.share, effects)
    hyper = dict(zip(fits.variance_names(data)[1:], np.median(nodes[:, 1:-1], axis=0), strict=True))
    hyper["mean"] = float(np.mean(columns[data.noisy] @ coef)) - turns.overall
    varying = np.ptp(columns, axis=0) > 0
    names = tuple(np.array(full.covariates.names)[varying].tolist()) if full.covariates else ()
    return Nested(
        average,
        under(drawn, effects, cavities),
        under(average.at_the_mode(), best.effects, best.cavities),
        hyper,
        coefficient_table(names, coef[varying], root[varying]),
    )


def _near_the_rest(data: Observations, target: Target) -> Bools:
    """Return the noisy units but those far out, unless the coefficients need them."""
    distance = np.abs(data.y - np.median(data.y[data.noisy]))
    spread = np.hypot(data.likelihood.width, 1.5 * np.median(distance[data.noisy]))
    near = data.noisy & (distance <= FAR_OUT * spread)
    try:
        target.check_rows(data, near, 1, "Auto")
    except InputError:
        return data.noisy
    return near


def _joined(branches: list[Branch]) -> Average:
    """Weigh the branches' candidates against one another."""
    proposals = []
    for branch in branches:
        shared = branch.log_shared if len(branches) > 1 else 0
        proposals += [x._replace(evidence=x.evidence + shared) for x in branch.average.proposals]
    proposals.sort(key=lambda x: -x.evidence)
    weights = softmax([x.evidence for x in proposals])
    return replace(branches[0].average, proposals=proposals, weights=weights)


@dataclass(frozen=True)
class _Turns:
    """The steps between sites and cavities. Both are measured from the `overall` mean."""

    data: Observations
    pilot: LinearMixed
    overall: float
    prior: Floats
    pulls: Pulls

    @classmethod
    def after(cls, pilot: Working, data: Observations) -> "_Turns":
        """Start from the fit of a normal prior, whose mean the candidates' locations will carry."""
        model, (coef,) = pilot.model, pilot.effects(pilot.variances[None]).coef
        rows = vague_rows(model.columns, coef, COEFFICIENT_SD * model.scale)
        overall = float(np.mean(model.columns[data.noisy] @ coef))
        return cls(data, model, overall, rows, Pulls(data.likelihood[data.noisy]))

    def residuals(self, cavities: Cavities) -> Observations:
        """Return the data on the units' own parts."""
        own = self.data.subset(self.data.noisy)
        mean, variance = (x[0, self.data.noisy] for x in cavities)
        likelihood = Residual(own.likelihood, mean, np.sqrt(variance))
        return replace(own, likelihood=likelihood, covariates=None, groups=None)

    def settled(
        self, average: Average, number: int, cavities: Cavities, sites: Sites | None, variances: Floats
    ) -> Branch:
        """Find the effects and their variances under one candidate."""
        own = average.at_the_mode(number)
        for _ in range(TURNS):
            sites = self.moved(own, cavities, sites)
            model = self.model(sites)
            variances = VariancePosterior(model).mode(variances)
            effects, cavities = self.cavities(model, variances[None], sites)
        assert sites is not None
        return Branch(average, sites, model, variances, effects, cavities)

    def drawn(self, own: AveragedPrior, branches: dict[bool, Branch]) -> tuple[Effects, Cavities, Floats]:
        """Give each mixture a draw of the variances; return its effects and cavities, and those."""
        kinds = np.bincount(own.mixture, ~own.regular & (own.sd == 0)) > 0
        nodes = np.empty((len(kinds), len(self.pilot.free)))
        sites = Sites(*np.empty((2, len(kinds), len(self.data))))
        for kind in np.unique(kinds):
            branch, rows = branches.get(kind) or branches[not kind], kinds == kind
            model, share = branch.model, own.share[rows] / own.share[rows].sum()
            weight, found, _ = VariancePosterior(model).integrated(branch.variances, 4 * len(share))
            nodes[rows], (sites.y[rows], sites.precision[rows]) = _paired(weight, found, share), branch.sites
        effects, cavities = self.cavities(model, nodes, sites)
        for _ in range(DRAWN_TURNS):
            sites = self.moved(own, cavities, sites)
            effects, cavities = self.cavities(model, nodes, sites)
        return effects, cavities, nodes

    def moved(self, own: AveragedPrior, cavities: Cavities, sites: Sites | None) -> Sites:
        """Return the sites that the units give under a prior, part of the way from the old ones."""
        used = np.flatnonzero(self.data.noisy)
        mean, variance = near = Cavities(*(x[:, used] for x in cavities))
        _, slope, information, _ = self.pulls.under(*about_cavities(own, self.data, used, near))
        y, precision = np.zeros((2, *cavities.mean.shape))
        y[:, used] = mean + slope / information
        precision[:, used] = information / np.maximum(1 - variance * information, 1e-6)
        if sites is None:
            return Sites(y, precision)
        new, old = DAMPING * precision, (1 - DAMPING) * sites.precision
        return Sites((new * y + old * sites.y) / np.maximum(new + old, 1e-300), new + old)

    def model(self, sites: Sites) -> LinearMixed:
        """Return that of the groups' effects, given one set of sites."""
        with np.errstate(divide="ignore"):
            variance = 1 / sites.precision[0]
        y, se, errors = sites.y[0] + self.overall, np.sqrt(variance), Spectral(variance)
        pilot = self.pilot
        model = LinearMixed(y, se, errors, pilot.columns, pilot.groups, None, self.prior, units_vary=False)
        # A site that says little lies far out, and must not widen the variances' prior.
        model.scale = pilot.scale
        return model

    def cavities(self, model: LinearMixed, variances: Floats, sites: Sites) -> tuple[Effects, Cavities]:
        """Return the effects and the cavities at rows of variances, each with its own sites."""
        effects = model.effects(variances, (sites.y + self.overall, sites.precision))
        mean = effects.means(model.columns, model.groups.member) - self.overall
        return effects, Cavities.of(mean, effects.variances(model.columns, model.groups), *sites)


def _paired(weight: Floats, nodes: Floats, share: Floats) -> Floats:
    """Give each drawn prior a row of variances, so that together they follow the `weight`."""
    # The golden ratio spreads neighbours, which are alike, over the whole range.
    order = np.argsort(np.arange(1, len(share) + 1) * 0.6180339887 % 1)
    levels = np.empty(len(share))
    levels[order] = np.cumsum(share[order]) - share[order] / 2
    rising = np.argsort(nodes[:, -2])
    return nodes[rising[np.searchsorted(np.cumsum(weight[rising])[:-1], levels)]]
