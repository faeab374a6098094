"""Any model's fit to rows, in two stages: the slopes under a normal prior, then the units."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from shrinkage._typing import Floats
from shrinkage.inputs.observations import Observations
from shrinkage.inputs.records import with_own_variances
from shrinkage.latent.fits import coefficients
from shrinkage.latent.fitting import coefficient_shifts, fit_working
from shrinkage.latent.target import Target
from shrinkage.latent.working import DEFAULT_PRIORS, Hyperpriors, Working
from shrinkage.posterior.widened import WidenedPosterior
from shrinkage.results.fit import AnyFit

#: The slopes' error is left out if it adds less than this share to every unit's variance.
SLIGHT = 0.01


def is_linear(data: Observations) -> bool:
    """Say whether a linear mixed model takes the data as they are, with any rows."""
    if data.adjustment is None:
        return True
    return data.adjustment.records.pooled and not data.adjustment.records.binary


def adjusted(
    data: Observations, target: Target, method: str = "mode", priors: Hyperpriors = DEFAULT_PRIORS
) -> tuple[Working, Observations]:
    """Fit the slopes of rows; return that fit, and the units' data at those slopes."""
    working = fit_working(data, target, method, priors)
    data, adjustment = working.data, working.data.adjustment
    assert adjustment is not None
    if adjustment.records.pooled:
        return working, data
    own = with_own_variances(adjustment.records, adjustment.slopes)
    return working, replace(data, likelihood=own.prepared(data.labels))


def with_slopes(
    data: Observations,
    target: Target,
    fitted: Callable[[Observations], AnyFit],
    method: str = "mode",
    priors: Hyperpriors = DEFAULT_PRIORS,
) -> tuple[AnyFit, Observations]:
    """Apply the function `fitted` to the adjusted units; return its fit, and those data.

    The fit gains the slopes, and its posterior their error. Data with no rows pass straight
    through.
    """
    if data.adjustment is None:
        return fitted(data), data
    working, data = adjusted(data, target, method, priors)
    assert data.adjustment is not None
    records, effects = data.adjustment.records, working.effects(working.variances[None])
    hyper = {"sigma2": data.adjustment.sigma2} if is_linear(data) else {}
    fit = fitted(replace(data, adjustment=None))
    root = (
        np.hstack([effects.root[0], coefficient_shifts(working, method, priors)])
        if records.binary
        else None
    )
    table = coefficients(
        data, target, np.ones(1), effects if root is None else replace(effects, root=root[None])
    )
    if table is not None and fit.coefficients is not None and data.covariates is not None:
        varying = pd.Index(data.covariates.names)[np.ptp(data.exog, axis=0) > 0]
        table.update(fit.coefficients.loc[fit.coefficients.index.intersection(varying)])
    # What the true values owe to the slopes' error is their regression on the slopes.
    normal = working.at_the_estimate()
    basis = np.linalg.qr(effects.root[0, len(target.names) :].T)[0]
    loadings: Floats = normal.given(0).loadings @ basis
    posterior = fit.posterior
    if np.any(np.sum(loadings**2, axis=1) > SLIGHT * normal.sd**2):
        posterior = WidenedPosterior(posterior, loadings)
    return replace(
        fit,
        posterior=posterior,
        hyperparams={**fit.hyperparams, **hyper},
        coefficients=table,
        converged=fit.converged and working.converged,
    ), data
