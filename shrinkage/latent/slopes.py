"""Any model's fit to rows, in two stages: the slopes under a normal prior, then the units."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from shrinkage._typing import Floats
from shrinkage.inputs.observations import Observations
from shrinkage.latent.fitting import coefficient_shifts, fit_working
from shrinkage.latent.layout import NOISE, in_one_stage
from shrinkage.latent.tables import coefficients
from shrinkage.latent.target import Target
from shrinkage.latent.working import DEFAULT_PRIORS, Hyperpriors
from shrinkage.posterior.widened import WidenedPosterior
from shrinkage.results.fit import AnyFit

#: The slopes' error is left out if it adds less than this share to every unit's variance.
SLIGHT = 0.01


def summed_up(data: Observations) -> Observations:
    """Return the units' data at the slopes and crossed effects of any rows, and without those."""
    if "rows" not in data.structures:
        return data
    full, target = Target.with_intercept(data)
    return replace(fit_working(full, target, "mode").adjusted(), covariates=data.covariates).units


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
    if "rows" not in data.structures:
        return fitted(data), data
    working = fit_working(data, target, method, priors)
    data, effects, at = working.adjusted(), working.effects, working.peak.at.first()
    hyper = {NOISE: at[NOISE]} if in_one_stage(data) else {}
    fit, whole = fitted(data.units), effects
    if not working.model.layout.is_linear:
        shifts = coefficient_shifts(working, method, priors)
        whole = replace(effects, root=np.dstack([effects.root, shifts[None]]))
    table = coefficients(working, np.ones(1), whole)
    if table is not None and fit.coefficients is not None and data.covariates is not None:
        varying = pd.Index(data.covariates.names)[np.ptp(data.exog, axis=0) > 0]
        table.update(fit.coefficients.loc[fit.coefficients.index.intersection(varying)])
    # What the true values owe to the slopes' error is their regression on the slopes.
    normal, basis = working.normals().moments(slice(1)), effects.root[0, len(target.names) :].T
    loadings: Floats = normal.loadings[0] @ np.linalg.qr(basis)[0]
    posterior = fit.posterior
    if np.any(np.sum(loadings**2, axis=1) > SLIGHT * normal.variance[0]):
        posterior = WidenedPosterior(posterior, loadings)
    return replace(
        fit,
        posterior=posterior,
        hyperparams={**fit.hyperparams, **hyper},
        coefficients=table,
        converged=fit.converged and working.converged,
    ), data
