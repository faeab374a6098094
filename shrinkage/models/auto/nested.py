"""Auto for units in groups: normal effects of the groups, and any prior for the units' own parts.

The other units give each unit a normal cavity for what it shares with them. The candidates are
fitted to the units' differences from those. The effects are then found again under the fitted
prior, which an outlier does not drag, and so are the candidates.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from shrinkage._typing import Floats
from shrinkage.inputs.observations import Covariates, Observations
from shrinkage.likelihoods.factors import Spectral
from shrinkage.likelihoods.residual import Residual
from shrinkage.mixed import fits
from shrinkage.mixed.effects import Effects
from shrinkage.mixed.linear import LinearMixed, vague_rows
from shrinkage.mixed.prior import SharedPrior, UnderShared, about_cavities
from shrinkage.mixed.sites import Cavities, Pulls
from shrinkage.mixed.variances import VariancePosterior
from shrinkage.mixed.working import settled
from shrinkage.models.auto.averaging import Average
from shrinkage.normal_prior.reporting import coefficient_table
from shrinkage.normal_prior.target import Target
from shrinkage.priors.averaged import AveragedPrior

#: A unit this many robust sds from the median is left out of the first fit, whose prior is normal.
FAR_OUT = 10

#: The turns that settle the sites under one prior, and then under each drawn prior. A site moves
#: this share of the way, which keeps the units of a small group from swinging together.
TURNS, DRAWN_TURNS, DAMPING = 8, 3, 0.7

#: The coefficients' prior has this sd, in that of the data. It matters only if nearly all units are
#: at the null, and so say nothing of them.
COEFFICIENT_SD = 1.0


class Sites(NamedTuple):
    """What each unit says of the part that it shares, as nodes by units."""

    y: Floats
    precision: Floats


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
    used = data.noisy
    distance = np.abs(data.y - np.median(data.y[used]))
    near = used & (distance <= FAR_OUT * np.hypot(data.likelihood.width, 1.5 * np.median(distance[used])))
    basis = np.linalg.qr(target.design(full)[near], "r")
    enough = near.sum() > len(target.names) and np.abs(basis.diagonal()).min() > 1e-8 * np.abs(basis).max()
    pilot = settled(full, target, "mode", used=near if enough else used)
    variances = pilot.variances[None]
    effects = pilot.effects(variances)
    centre, shared = pilot.cavities(variances, effects)
    # The candidates' own locations carry the overall mean.
    overall = float(np.mean(pilot.model.columns[used] @ effects.coef[0]))
    rows = vague_rows(pilot.model.columns, effects.coef[0], COEFFICIENT_SD * pilot.model.scale)
    turns = _Turns(data, pilot.model, overall, rows, Pulls(data.likelihood[used]))
    cavities, sites = Cavities(centre - overall, shared), None
    variances = np.append(0, pilot.variances[1:])
    for _ in range(2):
        residual = Residual(data.likelihood[used], cavities.mean[0, used], np.sqrt(cavities.variance[0, used]))
        own = replace(data.subset(used), likelihood=residual, covariates=None, groups=None)
        average = Average.fitted(own, null, depends_on_se)
        best = average.at_the_mode()
        for _ in range(TURNS):
            sites = turns.moved(best, cavities, sites)
            model = turns.model(sites)
            variances = VariancePosterior(model).mode(variances)
            effects, cavities = turns.cavities(model, variances[None], sites)
    assert sites is not None
    target = Target(-overall, target.names[full is not data :])

    def under(own: AveragedPrior, effects: Effects, cavities: Cavities) -> UnderShared:
        prior = SharedPrior(target, full is not data, model.groups, effects, own)
        return UnderShared(prior, data, *cavities)

    plug_in, drawn = under(best, effects, cavities), average.prior()
    nodes = _paired(*VariancePosterior(model).integrated(variances, 4 * len(drawn.share))[:2], drawn.share)
    sites = Sites(*(np.repeat(x, len(nodes), axis=0) for x in sites))
    effects, cavities = turns.cavities(model, nodes, sites)
    for _ in range(DRAWN_TURNS):
        sites = turns.moved(drawn, cavities, sites)
        effects, cavities = turns.cavities(model, nodes, sites)
    coef, root = fits.averaged(drawn.share, effects)
    hyper = dict(zip(fits.variance_names(data)[1:], variances[1:-1], strict=True))
    hyper["mean"] = float(np.mean(model.columns[used] @ coef)) - overall
    varying = np.ptp(model.columns, axis=0) > 0
    names = tuple(np.array(full.covariates.names)[varying].tolist()) if full.covariates else ()
    table = coefficient_table(names, coef[varying], root[varying])
    return Nested(average, under(drawn, effects, cavities), plug_in, hyper, table)


@dataclass(frozen=True)
class _Turns:
    """The steps between sites and cavities. Both are measured from the `overall` mean."""

    data: Observations
    pilot: LinearMixed
    overall: float
    prior: Floats
    pulls: Pulls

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
    return nodes[np.searchsorted(np.cumsum(weight)[:-1], levels)]
