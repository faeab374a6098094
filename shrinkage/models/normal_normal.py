"""The normal-normal model, with a plug-in estimate of the prior's variance."""

from typing import Literal

import numpy as np

from shrinkage._typing import Bools, Floats, Missing, Values
from shrinkage.base.fit import Fit
from shrinkage.base.model import Model
from shrinkage.base.options import as_choice
from shrinkage.base.results import Results
from shrinkage.normal_prior.likelihood import MarginalModel, fit_exactly
from shrinkage.normal_prior.linear import (
    UNCERTAINTY,
    NormalPrior,
    Tau2Nodes,
    coefficient_table,
    shrinkage_factor,
)
from shrinkage.normal_prior.target import Target
from shrinkage.normal_prior.tau2 import ESTIMATORS

METHOD_NAMES = {
    "reml": "REML",
    "ml": "ML",
    "moments": "Moments",
    "dl": "DerSimonian-Laird",
    "pm": "Paule-Mandel",
}
NO_SPREAD = (
    "tau2 is estimated at 0: the units differ by no more than their errors explain, so every "
    "estimate is the target, and the data do not rank them."
)


class NormalNormal(Model):
    r"""Shrink towards a mean or a regression, under a normal prior.

    .. math::

        \theta_i \sim N(x_i'\beta, \tau^2), \qquad
        \hat\theta_i = y_i - B_i (y_i - x_i'\hat\beta), \qquad
        B_i = se_i^2 / (se_i^2 + \hat\tau^2)

    This is the random-effects model of meta-analysis and, with covariates, Fay and Herriot's.

    Parameters
    ----------
    endog, se, labels, missing, exog
        See `Model`.
    target : "estimate", float or array_like
        The prior mean: estimated (a regression if there are covariates), or fixed.

    Notes
    -----
    The posterior is normal, centred on the estimates. Its variance allows for the errors in
    :math:`\hat\beta` and :math:`\hat\tau^2`, which all units share, and stays positive where
    :math:`\hat\tau^2 = 0`. See ``docs/uncertainty.md``. `llf` is the marginal log-likelihood at
    the fitted values under every method, REML too. The ``shrinkage`` column is :math:`B_i`.

    References
    ----------
    Efron, B. and Morris, C. (1975). Data analysis using Stein's estimator and its
    generalizations. Journal of the American Statistical Association 70, 311-319, section 3.

    Examples
    --------
    >>> d = sh.datasets.load("toxoplasmosis")
    >>> res = sh.NormalNormal(d["rate"], d["se"], target=0).fit(method="ml")
    >>> print(f"{res.hyperparams['tau2']:.4f} ({res.hyper_bse['tau2']:.4f})")
    0.0122 (0.0041)
    """

    features = frozenset({"covariates", "prior"})

    def __init__(
        self,
        endog: Values,
        se: Values,
        *,
        labels: Values = None,
        missing: Missing = "raise",
        exog: Values = None,
        target: Values = "estimate",
    ) -> None:
        super().__init__(endog, se, labels=labels, missing=missing, exog=exog)
        self._target = Target.checked(target, self.data)
        self._target.check_rows(self.data, self.data.informative, 1, "NormalNormal")

    def fit(self, method: Literal["reml", "ml", "moments", "dl", "pm"] = "reml") -> Results:
        r"""Estimate tau2, then the coefficients and the units.

        Parameters
        ----------
        method : {"reml", "ml", "moments", "dl", "pm"}
            Restricted or plain maximum likelihood; the moment equation
            :math:`\tau^2 = \sum r_i^2 / (n - p) - \overline{se^2}` (EBMOM); DerSimonian and
            Laird's; or Paule and Mandel's.
        """
        data, target = self.data, self._target
        method = as_choice(method, "method", ESTIMATORS)
        y, design = data.y - target.fixed, target.design(data)
        used = data.informative
        if _has_no_limit(method, y, design, data.se == 0):
            used = data.without_known_units(f"the {METHOD_NAMES[method]} fit")
            target.check_rows(data, used, 1, "NormalNormal")

        marginal = MarginalModel(y[used], data.variance[used], design[used])
        estimate = ESTIMATORS[method](marginal)
        at_estimate = np.array([estimate.tau2])
        (coef,), (root,) = marginal.coefficients(marginal.profile(at_estimate))
        tau2, tau2_se = np.multiply(estimate, marginal.scale**2)
        llf = marginal.log_likelihood(at_estimate, restricted=False)[0]

        prior = NormalPrior(target, coef, root, tau2, Tau2Nodes.of(marginal))
        coefficients = coefficient_table(target.names, coef, root)
        hyperparams, hyper_bse = target.hyperparams(coef, root)
        fit = Fit(
            prior.posterior(data),
            METHOD_NAMES[method],
            UNCERTAINTY,
            hyperparams | {"tau2": tau2},
            hyper_bse | {"tau2": tau2_se},
            llf=float(llf - marginal.n * np.log(marginal.scale)),
            coefficients=coefficients,
            prior=prior if target.applies_to_new_units else None,
            columns={"shrinkage": shrinkage_factor(data.variance, tau2)},
            notes=(NO_SPREAD,) if tau2 == 0 else (),
        )
        return Results(self, fit)


def _has_no_limit(method: str, y: Floats, design: Floats, known: Bools) -> bool:
    """Say whether the fit fails to settle as the standard errors of the known units go to 0."""
    if method in ("pm", "moments") or not known.any():
        return False
    exact, surplus = fit_exactly(y[known], design[known])
    if method == "dl":
        # With more known units than coefficients, Q depends on how fast each goes.
        return surplus
    # If the target can pass through them all, the likelihood is unbounded at tau2 = 0.
    return exact and (surplus or method == "ml")
