"""The fit of the working model to any data.

Normal data need one step. For others, each step of expectation propagation also refits the
hyperparameters, and the slopes at which any rows were summed up.
"""

from dataclasses import replace

import numpy as np

from shrinkage._typing import Bools, Floats
from shrinkage.errors import DataWarning, name_rows, warn
from shrinkage.inputs.observations import Observations
from shrinkage.latent.identifiability import refuse_confounded, refuse_noiseless
from shrinkage.latent.layout import Layout
from shrinkage.latent.linear import LinearModel, prior_rows, vague_rows
from shrinkage.latent.marginal import has_no_limit
from shrinkage.latent.propagation import Sites, Step, propagate
from shrinkage.latent.target import Target
from shrinkage.latent.variances import COSTLY, Peak
from shrinkage.latent.working import DEFAULT_PRIORS, ExactLikelihoods, Hyperpriors, Working
from shrinkage.likelihoods.correlated import factor_of
from shrinkage.likelihoods.covariances import SINGULAR, Covariance, Spectral

#: The sites match their factors to this: for an estimate, and for a mode that only starts a fit.
TOLERANCES = {"ml": 1e-6, "reml": 1e-6, "mode": 1e-4}

#: A frugal search for the variances, and conjugate gradients, allow no closer match than this.
COSTLY_TOLERANCE = 1e-3

#: `coefficient_shifts` takes a finite difference of this many standard errors of a variance.
VARIANCE_STEP = 0.3

#: A likelihood of counts may never fall, so the coefficients' flat prior is then a normal whose sd
#: is this many times that of the data.
VAGUE = 30


def fit_working(
    data: Observations,
    target: Target,
    method: str,
    priors: Hyperpriors = DEFAULT_PRIORS,
    used: Bools | None = None,
) -> Working:
    """Fit by "ml", "reml" or the posterior "mode", to the units that have data and are `used`."""
    used, errors = data.informative if used is None else used, None
    if data.likelihood.is_normal:
        used, errors = _without_exact_values(data, target, method, used)
    else:
        used = used & data.without_known_units("a fit with groups")
    target.check_rows(data, used, 1, "The fit")
    layout = Layout.of(data, target, used)
    refuse_confounded(layout)
    model = LinearModel(layout, errors, None if priors.mean is None else prior_rows(*priors.mean))
    working = Working(model, Peak.of(model, method, priors.sd))
    if layout.is_linear:
        refuse_noiseless(layout, working.peak.at)
        return working
    if priors.mean is None:
        centre = working.effects.coef[0, : len(target.names)]
        prior = vague_rows(target.design(data), centre, VAGUE * layout.scale)
        working = replace(working, model=LinearModel(layout, None, prior, model))
    return refitted(working, method, priors)


def refitted(working: Working, method: str, priors: Hyperpriors = DEFAULT_PRIORS) -> Working:
    """Iterate from an earlier fit to data that are not normal."""
    factors, first = ExactLikelihoods(working.model.layout), len(working.target.names)
    # Maximum likelihood takes the coefficients as known, as it integrates out the effects.
    # One that only its prior bounds has a skewed posterior, and is integrated out too.
    records = working.data.records
    known, started = method == "ml" and (records is None or records.separated is None), False

    def step(sites: Sites) -> Step:
        nonlocal working, factors, started
        model, layout = working.model, working.model.layout
        if layout.is_summed_up and started:
            change = layout.columns[:, first:] @ working.effects.coef[0, first:]
            sites = sites._replace(y=sites.y - change)
            layout = Layout.of(working.adjusted(known=known), layout.target, layout.used)
            model, factors = LinearModel(layout, None, model.prior, model), ExactLikelihoods(layout)
        model, started = model.with_sites(sites), True
        working = Working(model, Peak.of(model, method, priors.sd, working.peak.at))
        effects = working.effects
        found = factors.step(model, working.peak.at, effects.known() if known else effects)
        change = effects.coef[0, first:] / np.linalg.norm(effects.root[0, first:], axis=1)
        return found._replace(moved=np.abs(change).max(initial=0) * layout.is_summed_up)

    tolerance = COSTLY_TOLERANCE if working.model.work > COSTLY else TOLERANCES[method]
    last, converged = propagate(step, working.model.sites, factors.width, tolerance)
    working.model.layout.refuse_separated(working.effects)
    excess = float(last.log_ratio[0] + factors.log_peak)
    return replace(working, excess=excess, converged=converged)


def coefficient_shifts(working: Working, method: str, priors: Hyperpriors) -> Floats:
    """Return how far logistic coefficients move with one standard error of each variance.

    Conditional log odds grow with the variance of the effects, so its error is part of theirs.
    """
    values, moves = working.peak.at.first(), []
    here = working.model.layout.coefficients(working.effects)
    for name, error in working.peak.errors.items():
        if error > 0:
            step = min(VARIANCE_STEP * error, abs(values[name]))
            held = working.model.holding(values | {name: values[name] + step})
            there = refitted(replace(working, model=held), method, priors)
            change = there.model.layout.coefficients(there.effects) - here
            moves.append(change * min(error / step, 1e2))
    return np.reshape(moves, (-1, len(here))).T


def _without_exact_values(
    data: Observations, target: Target, method: str, used: Bools
) -> tuple[Bools, Covariance | None]:
    """Drop exact values if the fit has no limit with them; and return any correlated errors."""
    errors = factor_of(data.likelihood)
    if isinstance(errors, Spectral) and (known := errors.variance == 0).any():
        table = errors.rotated(np.column_stack([data.y - target.fixed, target.design(data)]))
        table[np.abs(table) < SINGULAR * np.abs(table).max(axis=0)] = 0
        method, y = "ml" if method == "ml" else "reml", table[:, 0]
        repeated = len(np.unique(y[known])) < known.sum() and bool(data.terms)
        if repeated or has_no_limit(method, y, table[:, 1:], known):
            used = used & data.without_known_units("the fit")
            if (rows := known & (data.se > 0)).any():
                warn(
                    f"cov is singular, about {name_rows(data.labels[rows])}: some combination "
                    "of the estimates has no error. That combination is not used to learn "
                    "the spread of the true values.",
                    DataWarning,
                )
            errors = errors.without_known()
    return used, None if data.likelihood.independent else errors
