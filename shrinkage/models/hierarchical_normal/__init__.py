"""The fully Bayesian normal model."""

from dataclasses import replace
from typing import Literal, Unpack

import pandas as pd

from shrinkage._typing import Distribution, MultivariateNormal, Numbers
from shrinkage.base.model import Model
from shrinkage.base.options import Endog, WithCovariance
from shrinkage.errors import InputError
from shrinkage.latent.fits import integrated
from shrinkage.latent.target import Target
from shrinkage.latent.working import Hyperpriors
from shrinkage.models.hierarchical_normal import priors
from shrinkage.models.hierarchical_normal.results import HierarchicalNormalResults

__all__ = ["HierarchicalNormal", "HierarchicalNormalResults"]


class HierarchicalNormal(Model):
    r"""The normal model with priors on its mean and spread, integrated without sampling.

    .. math::

        \theta_i \sim N(x_i'\beta, \tau^2), \qquad
        p(\theta \mid y) = \int p(\theta \mid y, \beta, \tau) \, p(\beta, \tau \mid y)
        \, d\beta \, d\tau

    Prefer it to `NormalNormal` when there are few units, or when that estimates tau2 at 0.

    Parameters
    ----------
    endog, se, df, labels, missing, exog, variance_trend, likelihood, groups, structure, cov
        See `Model`.
    mean_prior : frozen scipy distribution, optional
        For the mean; flat by default. With several coefficients it must be ``norm``, for each of
        them independently, or ``multivariate_normal``.
    tau_prior : frozen scipy distribution or "flat", optional
        For the standard deviation tau. The default is half-Cauchy. Its squared scale is the mean
        squared residual plus the median of ``se**2``, so it follows the data's units, and it works
        from two units on. ``"flat"`` needs three.
        With `groups`, each level's sd has this prior too.

    Notes
    -----
    The posterior is fully Bayesian. `hyperparams` has the posterior means of the coefficients,
    ``tau`` and ``tau2``, or the median of any that has no finite mean; `hyper_posterior` has
    more. For counts, both priors are on the scale of the link. Under an exact likelihood that is
    not normal, the coefficients are integrated by importance sampling at each node of tau, with no
    random numbers; the robust analysis is then not available.

    References
    ----------
    Deely, J. and Johnson, W. (1997). Normal means revisited. Technical Report 97-01, Purdue
    University.

    Examples
    --------
    >>> from scipy import stats
    >>> d = sh.datasets.load("exercise").set_index("group")
    >>> model = sh.HierarchicalNormal.from_summary(
    ...     d["mean"], d["sd"], d["n"], tau_prior=stats.halfcauchy(scale=10)
    ... )
    >>> model.fit().prob_best().round(2).to_dict()
    {'Treatment': 0.06, 'Control': 0.35, 'Joggers': 0.02, 'Sedentary': 0.57}
    """

    features = frozenset(
        {"covariates", "groups", "structure", "rows", "covariance", "t errors", "any likelihood"}
        | {"prior"}
    )

    def __init__(
        self,
        endog: Endog,
        se: Numbers | None = None,
        df: Numbers | None = None,
        *,
        mean_prior: Distribution | MultivariateNormal | Literal["flat"] | None = None,
        tau_prior: Distribution | Literal["flat"] | None = None,
        **common: Unpack[WithCovariance],
    ) -> None:
        super().__init__(endog, se, df, **common)
        self._target = Target.checked("estimate", self.data)
        if "tau" in self._target.names:
            raise InputError("A column of exog is named tau, which the results use. Rename it.")
        self._mean_prior = priors.check_mean_prior(mean_prior, self._target.names)
        normal = self._mean_prior is None or isinstance(self._mean_prior, priors.NormalMeanPrior)
        if self.data.structures and not normal:
            raise InputError(
                f"With {' and '.join(self.data.structures)}, mean_prior must be flat or normal."
            )
        self._tau_prior = priors.check_tau_prior(tau_prior)
        self._target.check_rows(self.data, self.data.informative, 1, "HierarchicalNormal")

    def fit(self) -> HierarchicalNormalResults:
        """Integrate over the hyperparameters."""
        given, normal = self._mean_prior, None
        if isinstance(given, priors.NormalMeanPrior):
            normal, given = (given.mean, given.covariance), None
        fit, data = integrated(self.data, self._target, Hyperpriors(normal, self._tau_prior), given)
        notes = *self._notes(fit.hyper_table, fit.tau_scale), *fit.notes
        return HierarchicalNormalResults(self, replace(fit, notes=notes), data)

    def _notes(self, table: pd.DataFrame, tau_scale: float) -> tuple[str, ...]:
        tau_prior = priors.describe(self._tau_prior)
        if self._tau_prior is None:
            tau_prior = f"halfcauchy(scale={tau_scale:.4g})"
        notes = [
            f"The starting assumptions are {priors.describe(self._mean_prior)} for mean_prior, and "
            f"{tau_prior} for tau_prior. They matter most when the units are few."
        ]
        if table.isna().any(axis=None):
            notes.append(
                "Where a mean or sd is blank, read the median and the 95% limits instead: the data "
                "do not give it a finite value."
            )
        return tuple(notes)
