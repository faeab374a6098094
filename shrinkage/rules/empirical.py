"""The normal prior fitted to checked data: tau2 first, then the coefficients."""

from typing import NamedTuple

import numpy as np

from shrinkage._typing import Bools, Floats
from shrinkage.errors import DataWarning, name_rows, warn
from shrinkage.inputs.observations import Observations
from shrinkage.latent.marginal import MarginalModel, has_no_limit
from shrinkage.latent.target import Target
from shrinkage.rules.rule import LinearRule, NormalFactor, Tau2Nodes
from shrinkage.rules.tau2 import ESTIMATORS

METHOD_NAMES = {
    "reml": "REML",
    "ml": "ML",
    "moments": "Moments",
    "dl": "DerSimonian-Laird",
    "pm": "Paule-Mandel",
}

#: A unit is very precise if its variance is below this share of the median. One such unit can
#: decide the maximum likelihood estimate.
PRECISE = 1e-3

#: Half the 95% point of chi-square on one degree of freedom.
SIGNIFICANT = 1.92


class NormalFit(NamedTuple):
    """The plug-in rule, the error of its tau2, the log-likelihood, and the units behind them."""

    rule: LinearRule
    tau2_se: float
    llf: float
    used: Bools


def fit_normal_prior(data: Observations, target: Target, method: str, fewest: int = 1) -> NormalFit:
    """Estimate tau2 and the coefficients. It needs `fewest` units more than coefficients."""
    y, design, used = data.y - target.fixed, target.design(data), data.informative
    if has_no_limit(method, y, design, data.se == 0):
        used = data.without_known_units(f"the {METHOD_NAMES[method]} fit")
        target.check_rows(data, used, fewest, f"The {METHOD_NAMES[method]} fit")

    count = data.likelihood.units_each[used]
    marginal = MarginalModel(y[used], data.variance[used], design[used], count)
    estimate = ESTIMATORS[method](marginal)
    at_estimate = np.array([estimate.tau2])
    (coef,), (root,) = marginal.coefficients(marginal.profile(at_estimate))
    tau2, tau2_se = np.multiply(estimate, marginal.scale**2)
    llf = marginal.log_likelihood(at_estimate, restricted=False)[0]
    rule = LinearRule(target, coef, root, NormalFactor(tau2), tau2, Tau2Nodes.of(marginal))
    if method == "ml":
        _warn_if_one_unit_decides(data, used, y, design, tau2)
    return NormalFit(rule, tau2_se, float(llf - marginal.n * np.log(marginal.scale)), used)


def _warn_if_one_unit_decides(
    data: Observations, used: Bools, y: Floats, design: Floats, tau2: float
) -> None:
    """Warn of the likelihood's spike at tau2 = 0, if a very precise unit is on the target."""
    variance = np.where(used, data.variance, np.inf)
    others = used & (variance > PRECISE * np.median(variance[used]))
    if others.sum() <= design.shape[1] + 1 or others.sum() == used.sum():
        return
    if tau2 > PRECISE * (typical := np.median(variance[others])):
        return
    marginal = MarginalModel(
        y[others], variance[others], design[others], data.likelihood.units_each[others]
    )
    estimate = ESTIMATORS["ml"](marginal)
    at = marginal.log_likelihood(np.array([estimate.tau2, 0]), restricted=False)
    without, gain = estimate.tau2 * marginal.scale**2, at[0] - at[1]
    if without > typical / 10 and gain > SIGNIFICANT:
        warn(
            f"The se is so small in {name_rows(data.labels[used & ~others])} that this alone puts "
            f"the variance of the true values (tau2) at {tau2:.2g}, so all units are shrunk fully. "
            f"The other units give {without:.3g}. Check that se, or use Auto.",
            DataWarning,
        )
