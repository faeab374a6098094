"""The fully Bayesian normal model."""

from dataclasses import dataclass
from typing import Any

from shrinkage._typing import Missing, Values
from shrinkage.base.model import Model
from shrinkage.base.observations import Observations
from shrinkage.errors import InputError
from shrinkage.models.hierarchical_normal import priors
from shrinkage.models.hierarchical_normal.integration import HyperPosterior
from shrinkage.models.hierarchical_normal.results import HierarchicalFit, HierarchicalNormalResults
from shrinkage.normal_prior.empirical import has_no_limit
from shrinkage.normal_prior.target import Target
from shrinkage.posterior.hierarchical import HierarchicalPosterior, HyperNodes

__all__ = ["HierarchicalNormal", "HierarchicalNormalResults"]

UNCERTAINTY = "The intervals are credible intervals; they allow for the unknown mean and tau."


class HierarchicalNormal(Model):
    r"""The normal model with priors on its mean and spread, integrated without sampling.

    .. math::

        \theta_i \sim N(x_i'\beta, \tau^2), \qquad
        p(\theta \mid y) = \int p(\theta \mid y, \beta, \tau) \, p(\beta, \tau \mid y)
        \, d\beta \, d\tau

    Prefer it to `NormalNormal` when there are few units, or when that estimates tau2 at 0.

    Parameters
    ----------
    endog, se, labels, missing, exog
        See `Model`.
    mean_prior : frozen scipy distribution, optional
        For the mean; flat by default. With several coefficients it must be ``norm``, for each of
        them independently, or ``multivariate_normal``.
    tau_prior : frozen scipy distribution or "flat", optional
        For the standard deviation tau. The default is half-Cauchy. Its squared scale is the mean
        squared residual plus the median of ``se**2``, so it follows the data's units, and it works
        from two units on. ``"flat"`` needs three.

    Notes
    -----
    The posterior is fully Bayesian. `hyperparams` has the posterior means of the coefficients,
    ``tau`` and ``tau2``, or the median of any that has no finite mean; `hyper_posterior` has
    more. For binomial data, both priors are on the arcsine scale.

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

    features = frozenset({"covariates", "prior"})

    def __init__(
        self,
        endog: Values,
        se: Values,
        *,
        labels: Values = None,
        missing: Missing = "raise",
        exog: Values = None,
        mean_prior: Any = None,
        tau_prior: Any = None,
    ) -> None:
        super().__init__(endog, se, labels=labels, missing=missing, exog=exog)
        self._target = Target.checked("estimate", self.data)
        if "tau" in self._target.names:
            raise InputError("A column of exog is named tau, which is a hyperparameter's name.")
        self._mean_prior = priors.check_mean_prior(mean_prior, self._target.names)
        self._tau_prior = priors.check_tau_prior(tau_prior)
        self._target.check_rows(self.data, self.data.informative, 1, "HierarchicalNormal")

    def fit(self) -> HierarchicalNormalResults:
        """Integrate over the hyperparameters."""
        data, target = self.data, self._target
        design, used = target.design(data), data.informative
        if has_no_limit("reml", data.y, design, data.se == 0):
            used = data.without_known_units("the posterior of tau")
            target.check_rows(data, used, 1, "HierarchicalNormal")
        if isinstance(self._tau_prior, str):
            fewest = 2 + (len(target.names) if self._mean_prior is None else 0)
            if used.sum() < fewest:
                raise InputError(
                    f"The posterior is improper: tau_prior='flat' needs at least {fewest} units "
                    f"here, and there are {used.sum()}. Use a proper prior, such as the default."
                )

        hyper = HyperPosterior(
            data.y[used], data.variance[used], design[used], self._mean_prior, self._tau_prior
        )
        prior, table = _FittedPrior(target, hyper.nodes, hyper.coarse), hyper.table(target.names)
        estimates = table["mean"].fillna(table["median"])
        coefficients = table[:-2].assign(mean=estimates).rename_axis("coefficient")
        tau_prior = priors.describe(self._tau_prior)
        if self._tau_prior is None:
            tau_prior = f"halfcauchy(scale={hyper.tau_scale:.4g})"
        notes = [f"Priors: {priors.describe(self._mean_prior)} for the mean, {tau_prior} for tau."]
        if table.isna().any(axis=None):
            notes.append("A blank mean or sd is not finite; read the median and the 95% limits.")
        fit = HierarchicalFit(
            prior.posterior(data),
            "Quadrature",
            UNCERTAINTY,
            estimates.to_dict(),
            table["sd"].to_dict(),
            coefficients=coefficients.rename(columns={"mean": "estimate", "sd": "bse"}),
            prior=prior,
            notes=tuple(notes),
            hyper_table=table,
            tau_scale=hyper.tau_scale,
        )
        return HierarchicalNormalResults(self, fit)


@dataclass(frozen=True)
class _FittedPrior:
    target: Target
    nodes: HyperNodes
    coarse: HyperNodes

    def posterior(self, data: Observations) -> HierarchicalPosterior:
        design = self.target.design(data)
        return HierarchicalPosterior(data.y, data.variance, design, self.nodes, self.coarse)
