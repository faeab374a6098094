"""`NormalNormal` and `HierarchicalNormal` for units that are not independent, and their tables."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from shrinkage._typing import Floats
from shrinkage.errors import InputError
from shrinkage.inputs.observations import Observations
from shrinkage.latent.effects import Effects
from shrinkage.latent.fitting import fit_working
from shrinkage.latent.prior import SharedPrior
from shrinkage.latent.target import Target
from shrinkage.latent.tau_prior import LEVELS, TauPrior
from shrinkage.latent.variances import Sample, standard_errors
from shrinkage.latent.working import Hyperpriors
from shrinkage.posterior.components import Components
from shrinkage.results.fit import Fit
from shrinkage.rules.empirical import METHOD_NAMES
from shrinkage.rules.reporting import PLUG_IN_ESTIMATES, coefficient_table


class Integrated(NamedTuple):
    """A fit over the posterior of the variances, its table of hyperparameters, and its data."""

    fit: Fit
    table: pd.DataFrame
    scale: float
    data: Observations


def estimated(data: Observations, target: Target, method: str) -> tuple[Fit, Observations]:
    """Return the fit with variances by ML or REML; and the data, adjusted by any slopes."""
    best = fit_working(data, target, method)
    data, variances = best.data, best.variances
    centre = best if data.likelihood.is_normal else fit_working(data, target, "mode")
    posterior = centre.integrated(None)[0]
    prior = posterior.prior
    known = best.prior(np.ones(1), variances[None], known=True)
    effects = best.effects(variances[None])
    coef, root = (x[0, : len(target.names)] for x in (effects.coef, effects.root))
    means, errors = target.hyperparams(coef, root)
    names, free = variance_names(data), best.model.free
    units = np.append(np.ones(len(free) - 1), data.adjustment.sigma2 if data.adjustment else 1)
    spreads = standard_errors(best.model, variances, restricted=method == "reml")
    zero = [name for name, x in zip(names, variances[free], strict=True) if x == 0]
    fit = Fit(
        posterior,
        METHOD_NAMES[method],
        PLUG_IN_ESTIMATES,
        means | dict(zip(names, (units * variances)[free], strict=True)),
        errors | dict(zip(names, (units * spreads)[free], strict=True)),
        best.model.llf(variances) + best.excess,
        coefficients(data, target, np.ones(1), effects),
        prior if target.applies_to_new_units else None,
        converged=best.converged and centre.converged,
        notes=tuple(map(_no_spread, zero)),
        plug_in=best.posterior(known, variances[None]),
        plug_in_prior=known,
        estimates_plug_in=True,
        group_effects=group_effects(prior, effects),
    )
    return fit, data


def integrated(data: Observations, target: Target, priors: Hyperpriors, note: str) -> Integrated:
    """Return the fully Bayesian fit. `note` says what its intervals allow for."""
    p, flat = len(target.names), priors.mean is None
    counts = [
        int(data.informative.sum()),
        *(data.groups.counts(data.informative) if data.groups else []),
    ]
    falls = [counts[0] - flat * p, *(x - flat for x in counts[1:])]
    if isinstance(priors.sd, str) and min(counts) - flat * p < 2:
        raise InputError(
            "The posterior is improper, so there is no answer: tau_prior='flat' needs at least "
            f"{2 + flat * p} units, and as many groups at each level. Leave tau_prior out."
        )
    working = fit_working(data, target, "mode", priors)
    data, model = working.data, working.model
    posterior, nodes = working.integrated(priors.sd)
    prior, share, samples = posterior.prior, nodes.share, nodes.samples
    rows = _summed_up(
        share, prior.effects.coef[:, :p], np.linalg.norm(prior.effects.root[:, :p], axis=2)
    )
    tau_prior = TauPrior(priors.sd, model.scale, 1.0, model.finest / model.scale)
    names, parts = variance_names(data), []
    for k, (name, sample) in enumerate(zip(names, samples, strict=True)):
        if name == "sigma2":
            assert data.adjustment is not None
            own = TauPrior(None, np.sqrt(data.adjustment.sigma2), 1.0, 1.0)
            fall = data.adjustment.records.within_df
        else:
            own, fall = tau_prior, falls[k]
            sample = Sample(sample.nodes / model.scale, sample.weights)
        # The coefficients' spread grows with every sd, so the least sure decides if it is finite.
        table = own.table(sample, min(falls), target.names, rows, flat=flat)[:-2]
        parts += [table] * (k == 0) + [own.table(sample, fall, (), rows[:0], flat=flat)]
        parts[-1].index = pd.Index([name.replace("2", "", 1), name])
    table = pd.concat(parts)
    estimates = table["mean"].fillna(table["median"])
    variances = model.fixed.copy()
    variances[model.free] = estimates[names]
    variances[-1] /= data.adjustment.sigma2 if model.free[-1] and data.adjustment else 1
    known = working.prior(np.ones(1), variances[None], known=True)
    slopes = coefficients(data, target, share, prior.effects)
    if data.adjustment is None:
        slopes = table[:p].assign(mean=estimates).rename_axis("coefficient")
        slopes = slopes.rename(columns={"mean": "estimate", "sd": "bse"})
    fit = Fit(
        posterior,
        "Importance sampling",
        note,
        estimates.to_dict(),
        table["sd"].to_dict(),
        coefficients=slopes,
        prior=prior,
        converged=working.converged,
        plug_in=working.posterior(known, variances[None]),
        plug_in_prior=known,
        group_effects=group_effects(prior),
    )
    return Integrated(fit, table, model.scale, data)


def variance_names(data: Observations) -> list[str]:
    """Name the variances that are estimated: the units', each level's, and the rows'."""
    continuous = data.adjustment is not None and not data.adjustment.records.binary
    levels = data.groups.names if data.groups else ()
    return ["tau2", *(f"tau2_{x}" for x in levels), *["sigma2"] * continuous]


def coefficients(
    data: Observations, target: Target, share: Floats, effects: Effects
) -> pd.DataFrame | None:
    """Return the table of the prior's coefficients, and of the slopes of any rows."""
    names, p = target.names, len(target.names)
    coef, root = averaged(share, effects)
    if (adjustment := data.adjustment) is not None:
        # An intercept is reported where the covariates are 0, as regressions have it.
        design, records = target.design(data), adjustment.records
        coef = coef + np.append(np.zeros(p), adjustment.slopes)
        moved = np.eye(len(coef))
        for k in np.flatnonzero(np.all(design == 1, axis=0)):
            moved[k, p:] = -records.middle
        coef, root = moved @ coef, moved @ root
        names = (*(names if data.covariates or not p else ["Intercept"]), *records.names)
    return coefficient_table(names, coef, root)


def averaged(share: Floats, effects: Effects) -> tuple[Floats, Floats]:
    """Return the coefficients' mean over the nodes, and a root of their covariance."""
    mean = share @ effects.coef
    root = np.dstack([effects.coef - mean, effects.root]) * np.sqrt(share)[:, None, None]
    return mean, np.hstack(list(root))


def group_effects(prior: SharedPrior, estimates: Effects | None = None) -> pd.DataFrame | None:
    """Return each group's difference from the level above, by its posterior or as `estimates`."""
    if not prior.groups.names:
        return None
    mean, sd, _, lower, upper = _summed_up(prior.share, *prior.effects.own_effects(prior.groups)).T
    mean = mean if estimates is None else estimates.own_effects(prior.groups)[0][0]
    columns = {"estimate": mean, "bse": sd, "lower": lower, "upper": upper}
    return pd.DataFrame(columns, prior.groups.index())


def _summed_up(share: Floats, mean: Floats, sd: Floats) -> Floats:
    """Return the mean, sd and `LEVELS` quantiles of each quantity, mixed over the nodes."""
    each = Components(share, mean.T, sd.T)
    moments = np.array(each.moments())
    return np.vstack([moments, each.quantiles(LEVELS, lambda: moments)]).T


def _no_spread(name: str) -> str:
    """Return the summary's note on a variance that is estimated at 0."""
    level = name.removeprefix("tau2_")
    between = "comparable units" if level == name else f"the groups of {level}"
    return (
        f"{name} is estimated at 0: chance explains all the differences between {between}, so the "
        "estimates show none. The intervals and probabilities still allow for some."
    )
