"""The `Fit` of a linear rule, and the notes and tables that normal priors share."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from shrinkage._typing import Floats
from shrinkage.inputs.observations import Observations
from shrinkage.results.fit import Fit
from shrinkage.rules.calibration import TrendCalibration
from shrinkage.rules.rule import LinearRule, Shrunk

UNCERTAINTY = (
    "The standard errors (bse) allow for error in the value that the units are shrunk towards, and "
    "in how far they are shrunk. The intervals are a little wider than bse implies, and wider "
    "still where the true values seem to depend on se."
)
PLUG_IN_ESTIMATES = (
    "The estimates use the best-fitting mean and variance (tau2) of the true values. The standard "
    "errors (bse), the intervals and all probabilities also allow for the error in that fit."
)
NO_SPREAD = (
    "tau2 is estimated at 0: the true values show no spread, since chance explains all the "
    "differences. So the estimates ignore each unit's own result, and cannot rank the units by it. "
    "To allow for a small spread, use HierarchicalNormal."
)


def shrunk_fit(data: Observations, shrunk: Shrunk, method: str, hyper: Mapping[str, float]) -> Fit:
    """Return what all linear rules report."""
    b = shrunk.shrinkage[data.se > 0]
    return Fit(
        shrunk.posterior,
        method,
        UNCERTAINTY,
        hyper,
        calibration=TrendCalibration.of(data, shrunk.target),
        target=shrunk.target,
        columns={"shrinkage": shrunk.shrinkage},
        notes=(NO_SPREAD,) if len(b) and b.min() >= 1 else (),
    )


def rule_fit(
    data: Observations,
    rule: LinearRule,
    method: str,
    hyper: Mapping[str, float],
    hyper_bse: Mapping[str, float] | None = None,
) -> Fit:
    """Apply one rule to all units, and report its target before the other hyperparameters."""
    coef, errors = rule.target.hyperparams(rule.coef, rule.root)
    return replace(
        shrunk_fit(data, rule.apply(data), method, coef | dict(hyper)),
        hyper_bse=errors | dict(hyper_bse or {}),
        coefficients=coefficient_table(rule.target.names, rule.coef, rule.root),
        prior=rule if rule.target.applies_to_new_units else None,
    )


def coefficient_table(names: tuple[str, ...], coef: Floats, root: Floats) -> pd.DataFrame | None:
    """Return Wald tests and 95% intervals for the coefficients, if there are any."""
    if not names:
        return None
    bse = np.linalg.norm(root, axis=1)
    z, reach = coef / bse, ndtri(0.975) * bse
    columns = {"estimate": coef, "bse": bse, "z": z, "pvalue": 2 * ndtr(-np.abs(z))}
    columns |= {"lower": coef - reach, "upper": coef + reach}
    return pd.DataFrame(columns, pd.Index(names, name="coefficient"))
