"""The normal-normal model, with a plug-in estimate of the prior's variance."""

from typing import Literal, Unpack

from shrinkage._typing import Numbers
from shrinkage.base.model import Model
from shrinkage.base.options import Endog, WithCovariance
from shrinkage.inputs.options import as_choice
from shrinkage.latent.fits import estimated
from shrinkage.latent.target import Target
from shrinkage.results.core import Results
from shrinkage.rules.empirical import METHOD_NAMES


class NormalNormal(Model):
    r"""Shrink towards a mean or a regression, under a normal prior.

    .. math::

        \theta_i \sim N(x_i'\beta, \tau^2), \qquad
        \hat\theta_i = y_i - B_i (y_i - x_i'\hat\beta), \qquad
        B_i = se_i^2 / (se_i^2 + \hat\tau^2)

    This is the random-effects model of meta-analysis and, with covariates, Fay and Herriot's.

    Parameters
    ----------
    endog, se, df, labels, missing, exog, variance_trend, likelihood, groups, structure, cov
        See `Model`.
    target : "estimate", float or array_like
        The prior mean: estimated (a regression if there are covariates), or fixed.

    Notes
    -----
    The posterior is normal, centred on the estimates. Its variance allows for the errors in
    :math:`\hat\beta` and :math:`\hat\tau^2`, which all units share, and stays positive where
    :math:`\hat\tau^2 = 0`. See ``docs/uncertainty.md``. `llf` is the marginal log-likelihood at
    the fitted values under every method, REML too. The ``shrinkage`` column is :math:`B_i`.

    With ``likelihood="exact"`` or `df`, this is a generalised linear mixed model with one effect
    per unit, as lme4's ``glmer`` fits. The estimates are the posterior means under the fitted
    prior. `bse` and all probabilities are those of `HierarchicalNormal`, and so allow for that
    prior's error.

    The same holds with `groups`, `structure`, `cov` and `from_rows`, where this is the mixed model
    of metafor's ``rma.mv`` and lme4's ``lmer``. `hyperparams` then has the units' variance
    ``tau2``, each term's as ``tau2_`` and its name, and the rows' as ``sigma2``.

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

    features = frozenset(
        {"covariates", "groups", "structure", "rows", "covariance", "t errors", "any likelihood"}
        | {"prior", "linear", "bins"}
    )

    def __init__(
        self,
        endog: Endog,
        se: Numbers | None = None,
        df: Numbers | None = None,
        *,
        target: Numbers | Literal["estimate"] = "estimate",
        **common: Unpack[WithCovariance],
    ) -> None:
        super().__init__(endog, se, df, **common)
        self._target = Target.checked(target, self.data)
        self._target.check_rows(self.data, self.data.informative, 1, "NormalNormal")

    def fit(self, method: Literal["reml", "ml", "moments", "dl", "pm"] | None = None) -> Results:
        r"""Estimate tau2, then the coefficients and the units.

        Parameters
        ----------
        method : {"reml", "ml", "moments", "dl", "pm"}, optional
            Restricted or plain maximum likelihood; the moment equation
            :math:`\tau^2 = \sum r_i^2 / (n - p) - \mathrm{mean}(se^2)` (EBMOM); DerSimonian and
            Laird's; or Paule and Mandel's. The last three are for independent normal errors with
            no groups. Under other likelihoods REML integrates out the coefficients by Laplace's
            method. The default is REML; but for rows of 0 and 1 it is ML, as in ``glmer``.
        """
        data = self.data
        binary = data.records is not None and data.records.binary
        chosen = as_choice(
            ("ml" if binary else "reml") if method is None else method, "method", METHOD_NAMES
        )
        return Results(self, *estimated(data, self._target, chosen))
