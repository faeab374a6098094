"""The fits of `NormalNormal` and `HierarchicalNormal`, by the quickest route that the data allow.

Units that are tied need the working model. Others have closed forms if their errors are normal, and
pooled likelihoods if not.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from shrinkage._typing import Bools, Floats
from shrinkage.errors import InputError
from shrinkage.inputs.cautions import warn_of_outliers
from shrinkage.inputs.observations import Observations
from shrinkage.latent.fitting import fit_working, refitted
from shrinkage.latent.independent import ClosedForms, Drawn, FittedPrior
from shrinkage.latent.intervals import RuleCalibration, TiedCalibration
from shrinkage.latent.layout import NOISE, OWN, Layout, in_one_stage
from shrinkage.latent.marginal import has_no_limit
from shrinkage.latent.pooled import PooledModel
from shrinkage.latent.slopes import with_slopes
from shrinkage.latent.tables import coefficients, rows_of, summed_up
from shrinkage.latent.target import Target, normal_priors
from shrinkage.latent.working import DEFAULT_PRIORS, Hyperpriors
from shrinkage.posterior.base import Posterior
from shrinkage.priors.averaged import AveragedPrior, mixture_count
from shrinkage.results.fit import AnyFit, Fit, Prior
from shrinkage.rules.empirical import METHOD_NAMES, fit_normal_prior
from shrinkage.rules.reporting import NO_SPREAD, PLUG_IN_ESTIMATES, coefficient_table, rule_fit
from shrinkage.rules.rule import LinearRule, NormalFactor, Tau2Nodes

UNCERTAINTY = (
    "The standard errors (bse), the intervals and all probabilities allow for the error in the "
    "mean of the true values and in their standard deviation (tau)."
)

#: The fully Bayesian fit is the one for exact answers, so it averages this many times as many
#: drawn priors as the others do.
PRECISION = 12


@dataclass(frozen=True, kw_only=True)
class HierarchicalFit(Fit):
    """A fit, with the posterior summary of its hyperparameters, and the default prior's scale."""

    hyper_table: pd.DataFrame
    tau_scale: float


def estimated(data: Observations, target: Target, method: str) -> tuple[Fit, Observations]:
    """Return the fit with estimated variances; and the data, adjusted by any slopes."""
    if method not in ("reml", "ml") and (data.structures or not data.likelihood.is_normal):
        reason = f"the exact {data.likelihood.name} likelihood"
        raise InputError(
            f"method={method!r} is for normal errors, in independent units. With "
            f"{' and '.join(data.structures) or reason}, use 'reml' or 'ml'."
        )

    def fitted(data: Observations) -> tuple[Fit, Observations]:
        if data.structures:
            return _estimated_tied(data, target, method)
        warn_of_outliers(data, target.robust_residuals(data), "NormalNormal")
        if not data.likelihood.is_normal:
            return _estimated_pooled(data, target, method), data
        rule, error, llf, _ = fit_normal_prior(data, target, method)
        fit = rule_fit(data, rule, METHOD_NAMES[method], {OWN: rule.tau2}, {OWN: error})
        return replace(fit, llf=llf), data

    return _in_stages(data, target, fitted, method, DEFAULT_PRIORS)


def integrated(
    data: Observations, target: Target, priors: Hyperpriors, mean_prior: Any = None
) -> tuple[HierarchicalFit, Observations]:
    """Return the fully Bayesian fit; and the data, adjusted by any slopes.

    `mean_prior` is one that is neither flat nor normal, for the mean of independent units.
    """

    def fitted(data: Observations) -> tuple[HierarchicalFit, Observations]:
        if data.structures:
            return _integrated_tied(data, target, priors)
        return _integrated_apart(data, target, priors, mean_prior), data

    return _in_stages(data, target, fitted, "mode", priors)


def _in_stages(
    data: Observations,
    target: Target,
    fitted: Callable[[Observations], tuple[AnyFit, Observations]],
    method: str,
    priors: Hyperpriors,
) -> tuple[AnyFit, Observations]:
    """Fit any rows together with the units if that can be done, and else their slopes first."""
    if in_one_stage(data):
        fit, data = fitted(data)
        return fit.with_learned_errors(data), data
    return with_slopes(data, target, lambda x: fitted(x)[0].with_learned_errors(x), method, priors)


def _estimated_tied(data: Observations, target: Target, method: str) -> tuple[Fit, Observations]:
    best = fit_working(data, target, method)
    centre = best if best.model.layout.is_linear else refitted(best, "mode")
    posterior, prior, _, converged = centre.integrated(None)
    plug_in, known = best.plugged_in()
    effects, values, data = best.effects, best.peak.at.first(), best.adjusted()
    coef, root = (x[0, : len(target.names)] for x in (effects.coef, effects.root))
    means, errors = target.hyperparams(coef, root)
    free = [x.name for x in best.peak.coordinates.free if x.kind == "effects"]
    fit = Fit(
        posterior,
        METHOD_NAMES[method],
        PLUG_IN_ESTIMATES,
        means | values,
        errors | best.peak.errors,
        best.llf,
        coefficients(best, np.ones(1), effects),
        prior if target.applies_to_new_units else None,
        calibration=TiedCalibration.of(best, data, posterior),
        converged=best.converged and centre.converged and converged,
        notes=tuple(_no_spread(x, data) for x in free if values[x] == 0),
        plug_in=plug_in,
        plug_in_prior=known,
        estimates_plug_in=True,
        effects=best.term_effects(prior.share, prior.effects, known.effects),
    )
    return fit, data


def _estimated_pooled(data: Observations, target: Target, method: str) -> Fit:
    used = data.without_known_units(f"the {METHOD_NAMES[method]} fit")
    target.check_rows(data, used, 1, "NormalNormal")
    model = _pooled(data, target, used, DEFAULT_PRIORS)
    coef, root, tau2, error, llf = model.estimate(method)
    hyper = Drawn(model, None, None, coarseness=10)
    prior, known = hyper.prior(target, mixture_count(data)), _known(target, coef, tau2)
    nodes = Tau2Nodes((model.scale * hyper.tau.nodes) ** 2, hyper.tau.weights)
    rule = LinearRule(target, coef, root, NormalFactor(tau2), tau2, nodes)
    means, errors = target.hyperparams(coef, root)
    return Fit(
        prior.posterior(data),
        METHOD_NAMES[method],
        PLUG_IN_ESTIMATES,
        means | {OWN: tau2},
        errors | {OWN: error},
        llf,
        coefficient_table(target.names, coef, root),
        prior if target.applies_to_new_units else None,
        calibration=RuleCalibration(rule).fitted_to(data),
        notes=(NO_SPREAD,) * bool(tau2 == 0),
        plug_in=known.posterior(data),
        plug_in_prior=known,
        estimates_plug_in=True,
    )


def _integrated_tied(
    data: Observations, target: Target, priors: Hyperpriors
) -> tuple[HierarchicalFit, Observations]:
    p, flat = len(target.names), priors.mean is None
    each = [(x, x.count(data.informative)) for x in data.terms] + [
        (x, x.count()) for x in data.crossed
    ]
    counts = {f"{OWN}_{x.name}": count for x, count in each if x.variance is None}
    counts[OWN] = int(data.informative.sum())
    _refuse_improper(priors, min(counts.values()), flat * p, ", and as many groups at each level")
    working = fit_working(data, target, "mode", priors)
    posterior, prior, nodes, converged = working.integrated(priors.sd)
    # The likelihood falls with a variance as fast as it has effects that no coefficient can take.
    falls = {k: x - flat * (p if k == OWN else 1) for k, x in counts.items()}
    falls[NOISE] = len(working.model.layout.used) + working.model.layout.within_rows[0] - p
    free, (coef, root) = working.peak.coordinates.free, (prior.effects.coef, prior.effects.root)
    rows = summed_up(prior.share, coef[:, :p], np.linalg.norm(root[:, :p], axis=2))
    # The coefficients' spread grows with every sd, so the least sure decides if it is finite.
    least = min(falls[x.name] for x in free if x.kind == "effects")
    parts = [rows_of(free[0], nodes, least, target.names, rows, flat=flat)[:-2]]
    parts += [rows_of(x, nodes, falls.get(x.name, 0), (), rows[:0], flat=flat) for x in free]
    fit = _tabulated(posterior, prior, "Importance sampling", pd.concat(parts), p, free[0].scale)
    at = working.peak.at.replaced({x.name: fit.hyperparams[x.name] for x in free})
    plug_in, known = working.plugged_in(at)
    if "rows" in data.structures:
        fit = replace(fit, coefficients=coefficients(working, prior.share, prior.effects))
    return replace(
        fit,
        hyperparams={**fit.hyperparams, **at.first()},
        converged=working.converged and converged,
        plug_in=plug_in,
        plug_in_prior=known,
        effects=working.term_effects(prior.share, prior.effects),
    ), working.adjusted()


def _integrated_apart(
    data: Observations, target: Target, priors: Hyperpriors, mean_prior: Any
) -> HierarchicalFit:
    design, used, p = target.design(data), data.informative, len(target.names)
    if has_no_limit("reml", data.y, design, data.se == 0) or not data.likelihood.is_normal:
        used = data.without_known_units("the fit of the spread")
        target.check_rows(data, used, 1, "HierarchicalNormal")
    count, flat = int(used.sum()), priors.mean is None and mean_prior is None
    _refuse_improper(priors, count, flat * p, f" here, and there are {count}")
    warn_of_outliers(data, target.robust_residuals(data), "HierarchicalNormal")
    hyper: ClosedForms | Drawn
    prior: Prior
    if data.likelihood.is_normal:
        hyper = ClosedForms(data.y[used], data.variance[used], design[used], priors, mean_prior)
        prior, fall = FittedPrior(target, hyper.nodes, hyper.coarse), count - flat * p
    else:
        model = _pooled(data, target, used, priors)
        # A count at an end of its range does not make the likelihood fall, so that is measured.
        far = model.condensed().profile(np.array([30.0, 300.0]) ** 2).log_evidence
        fall = round(-np.diff(far).item() / np.log(10))
        if isinstance(priors.sd, str) and fall < 2:
            raise InputError(
                "The posterior is improper, so there is no answer: these data set no upper limit "
                "on the spread of the true values, which tau_prior='flat' needs. Leave it out."
            )
        hyper = Drawn(model, priors.sd, mean_prior)
        prior = hyper.prior(target, PRECISION * mixture_count(data.subset(used)))
        flat = flat and not data.link.contains(data.link.ends[0])
    table = hyper.table(target.names, fall, flat=flat)
    fit = _tabulated(prior.posterior(data), prior, "Quadrature", table, p, hyper.scale)
    known = _known(
        target, np.array([fit.hyperparams[x] for x in target.names]), fit.hyperparams[OWN]
    )
    return replace(fit, plug_in=known.posterior(data), plug_in_prior=known)


def _tabulated(
    posterior: Posterior, prior: Prior, method: str, table: pd.DataFrame, p: int, scale: float
) -> HierarchicalFit:
    """Return the fit that reports a table of hyperparameters, whose first `p` are coefficients."""
    estimates = table["mean"].fillna(table["median"])
    rows = table[:p].assign(mean=estimates).rename_axis("coefficient")
    return HierarchicalFit(
        posterior,
        method,
        UNCERTAINTY,
        estimates.to_dict(),
        table["sd"].to_dict(),
        coefficients=rows.rename(columns={"mean": "estimate", "sd": "bse"}),
        prior=prior,
        hyper_table=table,
        tau_scale=scale,
    )


def _pooled(data: Observations, target: Target, used: Bools, priors: Hyperpriors) -> PooledModel:
    own = data.subset(used)
    return PooledModel(Layout.of(own, target.of(np.flatnonzero(used)), used[used]), priors.mean)


def _known(target: Target, coef: Floats, tau2: float) -> AveragedPrior:
    """Return one normal prior, which has no error."""
    return normal_priors(
        target, np.ones(1), coef[None], np.sqrt([tau2]), np.empty((1, len(coef), 0))
    )


def _refuse_improper(priors: Hyperpriors, count: int, flat: int, detail: str) -> None:
    """Refuse a flat prior on an sd whose `count` effects barely exceed the `flat` coefficients."""
    if isinstance(priors.sd, str) and count < 2 + flat:
        raise InputError(
            "The posterior is improper, so there is no answer: tau_prior='flat' needs at least "
            f"{2 + flat} units{detail}. Leave tau_prior out."
        )


def _no_spread(name: str, data: Observations) -> str:
    """Return the summary's note on a variance that is estimated at 0."""
    term = name.removeprefix(f"{OWN}_")
    noun = "groups" if term in (x.name for x in data.groups) else "levels"
    between = "comparable units" if name == OWN else f"the {noun} of {term}"
    return (
        f"{name} is estimated at 0: chance explains all the differences between {between}, so the "
        "estimates show none. The intervals and probabilities still allow for some."
    )
