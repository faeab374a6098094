"""Auto: Bayesian model averaging over normal mixture priors.

`shrinkage.priors.candidates` fits the priors, and `reporting` makes the tables and notes. The other
modules are for special cases: `tied` (terms and correlated errors), `relative` (differences of rare
rates) and `stacking` (the user's own candidates).
"""

from dataclasses import dataclass, replace
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from shrinkage._typing import Floats, Numbers, Seed
from shrinkage._typing import LikelihoodChoice as LikelihoodChoice
from shrinkage._typing import Missing as Missing
from shrinkage._typing import Values as Values
from shrinkage.base.model import Model
from shrinkage.base.options import Endog, WithCovariance
from shrinkage.base.spec import Models, specs_by_name
from shrinkage.errors import InputError
from shrinkage.inputs.observations import Observations
from shrinkage.inputs.options import as_choice, as_flag, as_generator, as_number
from shrinkage.latent import tables
from shrinkage.latent.layout import OWN
from shrinkage.latent.slopes import with_slopes
from shrinkage.latent.target import Target
from shrinkage.models.auto import on_effects, on_means, relative, reporting
from shrinkage.models.auto.stacking import stacked
from shrinkage.models.auto.tied import Pilot, TiedFit
from shrinkage.priors.candidates.averaging import Average
from shrinkage.priors.candidates.shape import ANY_TREND, Links
from shrinkage.priors.modes import Modes
from shrinkage.results.core import Results
from shrinkage.results.fit import Fit
from shrinkage.rules.reporting import coefficient_table

UNCERTAINTY = (
    "Each estimate combines the unit's own data with what all units show. Its bse, its interval "
    "and all probabilities allow for doubt about how the true values are distributed."
)

WITH_TERMS = (
    "The candidates describe how units differ beyond the effects of {}, which are taken to be "
    "normally distributed."
)

#: A summary lists this many of the heaviest candidates.
SHOWN = 5


@dataclass(frozen=True, kw_only=True)
class AutoFit(Fit):
    """A `Fit`, with the table of candidates, and the components behind its `hyperparams`."""

    candidates: pd.DataFrame
    at_the_modes: Floats | None = None


class AutoResults(Results):
    """`Results`, with the candidates that were averaged."""

    _fit: AutoFit

    @property
    def candidates(self) -> pd.DataFrame:
        """Each candidate's ``weight``, and what decided it; the heaviest first.

        For the default priors that is ``llf`` and ``evidence``, the log of the posterior odds
        against the best. For models of your own it is the ``risk`` that `compare` estimates.
        """
        return self._fit.candidates.copy()

    @property
    def prob_null(self) -> pd.Series:
        """The probability that a true value is exactly the null; 0 if there is none."""
        null = self._fit.null
        at = 0 if np.isnan(null) else self._fit.posterior.tails(np.full(self.nobs, null)).at
        return self._series(at * np.ones(self.nobs), "prob_null")

    def _prior_tables(self) -> list[pd.DataFrame]:
        return [*super()._prior_tables(), self._fit.candidates.head(SHOWN)]


class Auto(Model):
    r"""Average over many priors, each weighted by how well it explains the data.

    .. math::

        \theta_i \sim \pi_0 \, \delta_{\text{null}}
        + \sum_k \pi_k(se_i) \, N(m_k + x_i'\beta + h(se_i), \; \tau_k^2(se_i))
        + \epsilon \, g_{\text{outliers}}

    The candidates have up to 12 normal components, or 128 if they lie well apart, with or without
    a point mass at the null. Their means, spreads and weights may each depend on the standard error
    or the sample size. All have wide tails of a learned weight, so an outlier keeps its value. A
    search fits the plausible ones. Their parameters are then integrated out by importance sampling,
    which also gives each its posterior probability. ``docs/auto.md`` has the details.

    Parameters
    ----------
    endog, se, df, labels, missing, variance_trend, likelihood, groups, structure, cov
        See `Model`.
    exog : array_like, optional
        Covariates. Every candidate has an intercept of its own.
    candidates : list or dict, optional
        Models of your own, as classes or `spec` objects, in place of those priors. They are then
        weighted so that their average has the least risk that `compare` can estimate.
    depends_on_se : bool, optional
        Whether the default priors may depend on `se` or the sample size. Pass False if `se` was
        computed from the estimates, as it is for rates, correlations and standardised effects: a
        link is then mere noise, and the intervals are too short. By default they may, unless the
        data show that the link is false, which gives a `DataWarning`. The data do not always show
        it.
    null : "auto", float or None
        A value that many units may have exactly, such as no effect. By default it is 0 for
        estimates and means, and there is none for counts or rows. `Results.lfsr` and
        `Results.discoveries` are measured from it.

    Notes
    -----
    Counts and replicates get their exact likelihoods by default. With t errors, `variances` has the
    posterior mean variances. Units whose `se` is 0 are left out of the fit, with a warning.
    Components with no dip in the prior's density between them are one cluster. `llf` and `plug_in`
    are those of the heaviest candidate at its posterior mode. `coefficients` has the slopes alone,
    and `hyperparams` the prior's mean and variance at average covariates, without the outliers.
    With `groups` or `structure` the candidates describe each unit's difference from what those
    predict. Then, and with `cov` or crossed rows, there are no clusters and no `llf`.

    Examples
    --------
    >>> data = sh.designs.sinha_hart(7, q=200)(np.random.default_rng(0))
    >>> res = sh.Auto(data.endog, data.se).fit()
    >>> int(res.n_clusters.idxmax())
    2
    """

    features = frozenset(
        {"covariates", "groups", "structure", "rows", "covariance", "t errors", "any likelihood"}
        | {"bins", "prior", "clusters", "variances", "exact by default", "signs from the null"}
    )

    def __init__(
        self,
        endog: Endog,
        se: Numbers | None = None,
        df: Numbers | None = None,
        *,
        candidates: Models | None = None,
        depends_on_se: bool | None = None,
        null: float | Literal["auto"] | None = "auto",
        **common: Unpack[WithCovariance],
    ) -> None:
        super().__init__(endog, se, df, **common)
        self._candidates = None if candidates is None else specs_by_name(candidates)
        if depends_on_se is not None:
            as_flag(depends_on_se, "depends_on_se")
        if candidates is not None and (depends_on_se is not None or null != "auto"):
            name = "null" if depends_on_se is None else "depends_on_se"
            raise InputError(f"{name} is for the default priors, not for candidates.")
        if candidates is not None and (structures := self.data.structures):
            raise InputError(
                f"candidates are for independent units. With {' and '.join(structures)}, use the "
                "default priors, or choose among models with sh.compare."
            )
        self._depends_on_se, self._null = depends_on_se, np.nan
        if isinstance(null, str):
            as_choice(null, "null, if not a number or None,", ["auto"])
            self._null = self.data.link.neutral if self.data.records is None else np.nan
        elif null is not None:
            if self.data.records is not None:
                raise InputError(
                    "null does not apply to rows: the adjustment for covariates is estimated, so "
                    "no unit has an exactly known value. Leave null out."
                )
            self._null = float(self.data.to_working_scale(as_number(null, "null"), "null"))
        Target.checked("estimate", self.data).check_rows(
            self.data, self.data.informative, 1, "Auto"
        )

    def fit(self, rng: Seed = None) -> AutoResults:
        """Fit the candidates, and average them.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional
            For `candidates` of your own. The default ones use no random numbers.
        """
        generator, data = as_generator(rng), self.data
        if self._candidates is not None:
            fit, table = stacked(data, self._candidates, generator)
            return AutoResults(self, AutoFit(**vars(fit), candidates=table))
        if data.crossed:
            found, pilot = on_effects.fitted(data, self._null, self._links)
            adjusted = replace(pilot.working.adjusted(), covariates=data.covariates)
            return AutoResults(self, _tied(found, pilot), adjusted)
        if data.records is None:
            return AutoResults(self, self._fitted(data))
        full, target = Target.with_intercept(data)
        own = data.covariates
        fit, full = with_slopes(full, target, lambda x: self._fitted(replace(x, covariates=own)))
        return AutoResults(self, fit, replace(full, covariates=own))

    @property
    def _links(self) -> Links:
        # A mean of skewed rows is unbiased, but the shape of its error depends on their number.
        skewed = (rows := self.data.records) is not None and rows.skewed
        return ANY_TREND if skewed and self._depends_on_se is None else self._depends_on_se

    def _fitted(self, data: Observations) -> AutoFit:
        used = data.without_known_units("the fit of the spread")
        data.require(used, 2, "Auto")
        fit = (
            relative.through_odds_ratios(data, self._average)
            if relative.suits(data, self._null)
            else self._average(data)
        )
        return fit.with_learned_errors(data)

    def _average(self, data: Observations) -> AutoFit:
        if data.structures:
            sites = on_means if data.likelihood.independent else on_effects
            return _tied(*sites.fitted(data, self._null, self._links))
        average = Average.fitted(data.subset(data.noisy), self._null, self._links)
        return _averaged(average, data)


def _averaged(average: Average, data: Observations) -> AutoFit:
    """Return the fit of independent units under an average of candidates."""
    prior, best, table = average.prior(), average.at_the_mode(), reporting.candidates(average)
    posterior, components = prior.posterior(data), reporting.at_the_modes(average)
    return AutoFit(
        posterior,
        "Average of priors",
        UNCERTAINTY,
        reporting.moments(components),
        llf=float(table["llf"].iloc[0]),
        coefficients=reporting.coefficients(average),
        prior=prior,
        clustering=Modes(posterior),
        notes=reporting.notes(average),
        plug_in=best.posterior(data),
        plug_in_prior=best,
        null=average.null,
        candidates=table,
        at_the_modes=components,
    )


def _tied(found: TiedFit, pilot: Pilot) -> AutoFit:
    """Return the fit of units that are tied together."""
    (average, posterior, plug_in, at, converged), working = found, pilot.working
    prior, components, layout = (
        posterior.prior,
        reporting.at_the_modes(average),
        working.model.layout,
    )
    hyper = dict(zip(at.names, np.median(at.values, axis=0), strict=True)) | reporting.moments(
        components
    )
    coef, root = tables.averaged(prior.share, prior.effects)
    design, names = working.target.design(working.data), working.target.names
    hyper["mean"] += np.mean(design[pilot.data.noisy] @ coef[: len(names)]) - pilot.overall
    if pilot.data.records is None:
        varying = np.ptp(design, axis=0) > 0
        table = coefficient_table(
            tuple(np.array(names)[varying].tolist()), coef[varying], root[varying]
        )
    else:
        table = coefficient_table(*layout.as_regression(coef, root))
    # The effects are those of the units that are not at the null.
    moved = components[:, components[2] > 0]
    effects = working.term_effects(
        prior.share, prior.effects, None, np.average(moved[1], weights=moved[0]) - pilot.overall
    )
    return AutoFit(
        posterior,
        "Average of priors",
        UNCERTAINTY,
        {x: hyper[x] for x in ("mean", OWN)} | hyper,
        coefficients=table,
        prior=prior,
        converged=converged,
        notes=(
            *reporting.notes(average),
            *([WITH_TERMS.format(" and ".join(effects.names))] if effects else []),
        ),
        plug_in=plug_in,
        plug_in_prior=plug_in.prior,
        null=average.null,
        candidates=reporting.weights(average),
        effects=effects,
    )
