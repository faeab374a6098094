"""The normal-normal model, with a plug-in estimate of the prior's variance."""

from dataclasses import replace
from typing import Literal

from shrinkage._typing import Missing, Values
from shrinkage.base.model import Model
from shrinkage.base.options import as_choice
from shrinkage.base.results import Results
from shrinkage.normal_prior.empirical import METHOD_NAMES, fit_normal_prior
from shrinkage.normal_prior.reporting import rule_fit
from shrinkage.normal_prior.target import Target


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

    features = frozenset({"covariates", "prior", "linear"})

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
        method = as_choice(method, "method", METHOD_NAMES)
        rule, tau2_se, llf, _ = fit_normal_prior(self.data, self._target, method)
        hyper, errors = {"tau2": rule.tau2}, {"tau2": tau2_se}
        fit = rule_fit(self.data, rule, METHOD_NAMES[method], hyper, errors)
        return Results(self, replace(fit, llf=llf))
