"""The fully Bayesian normal model."""

from dataclasses import dataclass, replace
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from shrinkage._typing import Distribution, MultivariateNormal, Numbers
from shrinkage.base.model import Model
from shrinkage.base.options import Endog, WithCovariance
from shrinkage.errors import InputError
from shrinkage.inputs.cautions import warn_of_outliers
from shrinkage.inputs.observations import Observations
from shrinkage.latent.exact import ExactModel
from shrinkage.latent.exact_posterior import ExactHyperPosterior
from shrinkage.latent.fits import integrated
from shrinkage.latent.layout import in_one_stage
from shrinkage.latent.marginal import has_no_limit
from shrinkage.latent.slopes import with_slopes
from shrinkage.latent.target import Target, normal_priors
from shrinkage.latent.tau_prior import LEVELS, TauPrior
from shrinkage.latent.working import Hyperpriors
from shrinkage.models.hierarchical_normal import priors
from shrinkage.models.hierarchical_normal.integration import HyperPosterior
from shrinkage.models.hierarchical_normal.results import HierarchicalFit, HierarchicalNormalResults
from shrinkage.posterior.hierarchical import HierarchicalPosterior, HyperNodes
from shrinkage.priors.averaged import mixture_count
from shrinkage.results.fit import Prior

__all__ = ["HierarchicalNormal", "HierarchicalNormalResults"]

UNCERTAINTY = (
    "The standard errors (bse), the intervals and all probabilities allow for the error in the "
    "mean of the true values and in their standard deviation (tau)."
)

#: This model is the one to use for exact answers, so it averages this many times as many drawn
#: priors as the others do.
PRECISION = 12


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
        if self.data.structures and in_one_stage(self.data):
            return HierarchicalNormalResults(self, *self._mixed(self.data))
        found = with_slopes(self.data, self._target, self._fitted, "mode", self._hyperpriors)
        return HierarchicalNormalResults(self, *found)

    @property
    def _hyperpriors(self) -> Hyperpriors:
        given = self._mean_prior
        normal = isinstance(given, priors.NormalMeanPrior)
        return Hyperpriors((given.mean, given.covariance) if normal else None, self._tau_prior)

    def _mixed(self, data: Observations) -> tuple[HierarchicalFit, Observations]:
        fit, table, scale, data = integrated(data, self._target, self._hyperpriors, UNCERTAINTY)
        fit = replace(fit, notes=self._notes(table, scale))
        whole = HierarchicalFit(**vars(fit), hyper_table=table, tau_scale=scale)
        return whole.with_learned_errors(data), data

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

    def _fitted(self, data: Observations) -> HierarchicalFit:
        if data.structures:
            return self._mixed(data)[0]
        target = self._target
        design, used = target.design(data), data.informative
        if has_no_limit("reml", data.y, design, data.se == 0) or not data.likelihood.is_normal:
            used = data.without_known_units("the fit of the spread")
            target.check_rows(data, used, 1, "HierarchicalNormal")
        if isinstance(self._tau_prior, str):
            fewest = 2 + (len(target.names) if self._mean_prior is None else 0)
            if used.sum() < fewest:
                raise InputError(
                    "The posterior is improper, so there is no answer: tau_prior='flat' needs at "
                    f"least {fewest} units here, and there are {used.sum()}. Leave tau_prior out."
                )

        warn_of_outliers(data, target.robust_residuals(data), "HierarchicalNormal")
        prior: Prior
        if data.likelihood.is_normal:
            hyper = HyperPosterior(
                data.y[used], data.variance[used], design[used], self._mean_prior, self._tau_prior
            )
            prior, table = FittedPrior(target, hyper.nodes, hyper.coarse), hyper.table(target.names)
            tau_scale = hyper.tau_scale
        else:
            prior, table, tau_scale = self._under_any_likelihood(data.subset(used))
        estimates = table["mean"].fillna(table["median"])
        coefficients = table[:-2].assign(mean=estimates).rename_axis("coefficient")
        coef, tau = estimates.to_numpy()[None, :-2], np.sqrt([estimates["tau2"]])
        known = normal_priors(target, np.ones(1), coef, tau, np.empty((*coef.shape, 0)))
        fit = HierarchicalFit(
            prior.posterior(data),
            "Quadrature",
            UNCERTAINTY,
            estimates.to_dict(),
            table["sd"].to_dict(),
            coefficients=coefficients.rename(columns={"mean": "estimate", "sd": "bse"}),
            prior=prior,
            notes=self._notes(table, tau_scale),
            plug_in=known.posterior(data),
            plug_in_prior=known,
            hyper_table=table,
            tau_scale=tau_scale,
        )
        return fit.with_learned_errors(data)

    def _under_any_likelihood(self, data: Observations) -> tuple[Prior, pd.DataFrame, float]:
        """Return a unit's prior, the table of hyperparameters, and the default scale of tau."""
        given, normal = self._mean_prior, self._hyperpriors.mean
        model = ExactModel(data, self._target, normal)
        tau_prior = TauPrior(self._tau_prior, model.scale, 1.0, model.finest)
        far = model.modes(model.bins, np.array([30.0, 300.0])).log_evidence
        fall = round(-np.diff(far).item() / np.log(10))
        if isinstance(self._tau_prior, str) and fall < 2:
            raise InputError(
                "The posterior is improper, so there is no answer: these data set no upper limit "
                "on the spread of the true values, which tau_prior='flat' needs. Leave it out."
            )
        hyper = ExactHyperPosterior.of(model, tau_prior.posterior, None if normal else given)
        flat = given is None and not data.link.contains(data.link.ends[0])
        table = tau_prior.table(
            hyper.tau, fall, self._target.names, hyper.coefficient_rows(LEVELS), flat=flat
        )
        return hyper.prior(PRECISION * mixture_count(data)), table, model.scale


@dataclass(frozen=True)
class FittedPrior:
    """The posterior of the hyperparameters under normal errors, as the prior of any unit."""

    target: Target
    nodes: HyperNodes
    coarse: HyperNodes

    def posterior(self, data: Observations) -> HierarchicalPosterior:
        """Return the posterior of fitted or new units."""
        design = self.target.design(data)
        return HierarchicalPosterior(data.y, data.variance, design, self.nodes, self.coarse)
