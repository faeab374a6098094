"""The base of all models, and the ways to build one."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Literal, Self

import numpy as np

from shrinkage._typing import LikelihoodChoice, Missing, Values
from shrinkage.base.keywords import lists_its_keywords
from shrinkage.catalogue import MODELS, models_with
from shrinkage.errors import InputError
from shrinkage.inputs import sources
from shrinkage.inputs.counts import (
    observe_binomial,
    observe_poisson,
    observe_two_proportions,
    warn_of_one_control,
)
from shrinkage.inputs.covariance import observe_correlated, observe_results, refuse_beside_cov
from shrinkage.inputs.formula import observe_formula
from shrinkage.inputs.intervals import observe_intervals
from shrinkage.inputs.new_units import observe_likelihood
from shrinkage.inputs.observations import Observations, observe
from shrinkage.inputs.options import as_choice, as_flag
from shrinkage.inputs.records import observe_rows
from shrinkage.likelihoods.base import Likelihood
from shrinkage.results.core import Results

#: What can tie units together, and how a model that cannot use it says so.
STRUCTURES = {
    "groups": "takes no groups",
    "rows": "cannot be fitted to rows with covariates",
    "covariance": "takes the errors as independent, and cannot use their covariance",
}


class Model(ABC):
    """Noisy estimates, and the structure of a prior for their true values.

    The constructor takes ``endog[i] ~ N(theta[i], se[i]**2)``, independently; the ``from_`` methods
    take counts, replicates and other kinds of data. The data and the
    prior's structure go to the constructor, and options of the algorithm to `fit`.

    Parameters
    ----------
    endog : array_like
        One estimate per unit.
    se : float or array_like
        Standard errors. Zero marks a known value, and infinity a unit with no information.
        A Series is matched to `endog` by index.
    df : float or array_like, optional
        The degrees of freedom of each `se`, if it is an estimate; infinity marks a known one. The
        errors then follow Student's t, under a prior for their variances that is learned from all
        units. A model that cannot do that refuses `df`.
    labels : array_like, optional
        Names of the units; by default the index of `endog`. They may repeat.
    missing : {"raise", "drop"}
        What to do with rows that have a missing value.
    exog : array_like, optional
        Covariates, in models that take them. No intercept is added.
    variance_trend : array_like, optional
        With `df` or replicates: a value per unit, such as a gene's mean expression, with which the
        variances' prior moves smoothly.
    likelihood : {"exact", "normal"}, optional
        For counts and replicates. ``"normal"`` transforms the counts, or takes each `se` as known.
        ``"exact"`` is the default for `Auto` and `NPMLE`, and for the sparse priors on replicates;
        `NormalNormal` and `HierarchicalNormal` have it on request.
    groups : array_like or table, optional
        Each unit's group, such as its study or region; or a table with a column for each level of
        nesting, outermost first. A unit is drawn towards its group, and each level has its own
        variance. `Auto`, `NormalNormal` and `HierarchicalNormal` take it, with any kind of data.
    cov : array_like or scipy sparse matrix, optional
        The covariance of the errors, in place of `se`, for `NormalNormal` and
        `HierarchicalNormal`. ``docs/structures.md`` has the models for these two, and their limits.

    Attributes
    ----------
    data : Observations
        The checked data.
    """

    #: What the model can do beyond the common interface, and what it needs:
    #:
    #: - ``"covariates"``, ``"groups"``, ``"rows"``, ``"covariance"``: it takes such data.
    #: - ``"t errors"``, ``"any likelihood"``: it can use that likelihood exactly; and with
    #:   ``"exact by default"`` it does so unless told otherwise.
    #: - ``"bins"``: it can be fitted to bins of units, as `fit_partitions` needs.
    #: - ``"prior"``, ``"clusters"``, ``"chains"``, ``"linear"``, ``"variances"``: its results can
    #:   have `Results.predict`, `Results.partition`, `Results.diagnostics`,
    #:   `Results.conditional_oc` and `Results.variances`.
    #: - ``"equal values"``: units in one cluster have exactly the same true value.
    #: - ``"signs from the null"``: `Results.lfsr` measures signs from its null.
    #: - ``"given prior"``, ``"replicates"``, ``"counts"``: it needs that from the user.
    features: ClassVar[frozenset[str]] = frozenset()

    def __init_subclass__(cls, abstract: bool = False) -> None:
        if not abstract and cls.__module__.startswith("shrinkage.models."):
            MODELS[cls.__name__] = cls
        if cls.__module__.startswith("shrinkage."):
            for method in {"__init__", "fit"} & set(vars(cls)):
                setattr(cls, method, lists_its_keywords(vars(cls)[method]))

    @lists_its_keywords
    def __init__(
        self,
        endog: Values,
        se: Values = None,
        df: Values = None,
        *,
        labels: Values = None,
        missing: Missing = "raise",
        exog: Values = None,
        variance_trend: Values = None,
        likelihood: LikelihoodChoice = None,
        groups: Values = None,
        cov: Values = None,
    ) -> None:
        # The other constructors check their own arguments, and hand over the outcome.
        if cov is not None:
            self._require("covariance")
            if isinstance(endog, Observations):
                raise InputError("cov is for plain estimates: give it to the constructor.")
            refuse_beside_cov(se=se, df=df, variance_trend=variance_trend)
            endog = observe_correlated(endog, cov, labels=labels, missing=missing, exog=exog)
        elif not isinstance(endog, Observations):
            endog = observe(
                endog,
                se,
                df,
                labels=labels,
                missing=missing,
                exog=exog,
                variance_trend=variance_trend,
            )
        elif df is not None or variance_trend is not None:
            name = "variance_trend" if df is None else "df"
            raise InputError(
                f"{name} does not apply to {endog.likelihood.source.name} data that are given in "
                "this way. Leave it out."
            )
        if endog.covariates is not None and "covariates" not in self.features:
            raise InputError(
                f"{type(self).__name__} takes no covariates. "
                f"These models do: {models_with('covariates')}."
            )
        if groups is not None:
            self._require("groups")
            endog = endog.with_groups(groups, missing)
        for structure in endog.structures:
            self._require(structure)
        if endog.groups is not None:
            endog.groups.check(endog.informative)
        exact = self._is_exact(endog.likelihood.source, likelihood)
        # A model that estimates variances in its own way reads the replicates, and not their se.
        models_variances = "variances" in self.features and "t errors" not in self.features
        self.data = endog.with_likelihood(exact=exact, quietly=models_variances)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} model of {len(self.data):,} units>"

    @abstractmethod
    def fit(self) -> Results:
        """Compute the posterior of the true values."""

    @classmethod
    @lists_its_keywords
    def from_formula(
        cls,
        formula: str,
        data: Values,
        se: Values = None,
        df: Values = None,
        *,
        labels: Values = None,
        missing: Missing = "raise",
        variance_trend: Values = None,
        **options: Any,
    ) -> Self:
        """Build the model from a formula and a table.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ x + C(region)"``, in formulaic's language. It has an intercept
            unless it says ``- 1``. Every model accepts ``"y ~ 1"``.
        data : DataFrame or dict
            The table.
        se, df, labels, variance_trend : str or array_like
            A column's name, or the values. The option `groups` may also name one or more columns.
        missing, **options
            As in the constructor.

        Examples
        --------
        >>> d = sh.datasets.load("chi_square_sizes")
        >>> sh.NormalNormal.from_formula("size ~ m", d, se="se").fit().coefficients.index.tolist()
        ['Intercept', 'm']
        """
        if "exog" in options:
            raise InputError("from_formula takes its covariates from the formula, not from exog.")
        given = {name: options.pop(name, None) for name in ("groups", "cov")}
        if given["cov"] is not None:
            cls._require("covariance")
        given |= {"labels": labels, "missing": missing, "variance_trend": variance_trend}
        return cls._from_checked(observe_formula(formula, data, se, df, **given), missing, options)

    @classmethod
    @lists_its_keywords
    def from_rows(
        cls,
        formula: str,
        data: Values,
        unit: Values,
        family: Literal["normal", "binomial"] = "normal",
        *,
        groups: Values = None,
        pooled: bool | None = None,
        missing: Missing = "raise",
        exog: Values = None,
        **options: Any,
    ) -> Self:
        r"""Build the model from one row per pupil or patient, each with its own covariates.

        .. math:: g(E[y_{ij}]) = \theta_j + (x_{ij} - \bar x)'\beta

        The link g is the identity or the logit. So a unit's true value is its mean, or its rate, at
        the average covariates of all rows: its value added, or its risk-adjusted rate.
        `Results.coefficients` has the slopes, and every probability allows for their error.
        `Auto`, `NPMLE`, `NormalNormal` and `HierarchicalNormal` take rows.

        Parameters
        ----------
        formula : str
            Such as ``"score ~ prior + fsm"``, as in `from_formula`.
        data : DataFrame or dict
        unit : str, list of str or array_like
            The column that names each row's unit, or several that name it together. Units are
            ordered by first appearance.
        family : {"normal", "binomial"}
            The second is for outcomes of 0 and 1. The prior and the slopes are then on log odds.
        groups : str, list of str or array_like, optional
            The columns of the groups in which the units are nested, or their values by row.
        pooled : bool, optional
            Whether the rows of all units have one variance, as in lme4's ``lmer``. If False, each
            unit has its own, which is moderated as in `from_summary`. By default they have one;
            but under `Auto` and `NPMLE`, not if symmetric rows clearly show otherwise.
        exog : str, list of str or array_like, optional
            Columns that are constant within units, or a row for each unit. These covariates help to
            predict a unit's true value, while those of the formula are taken out of it. They share
            the formula's intercept.
        missing, **options
            As in the constructor.

        Examples
        --------
        >>> rng = np.random.default_rng(0)
        >>> school = np.repeat(np.arange(20), 30)
        >>> prior = rng.normal(school / 10)
        >>> score = 2 * prior + (school == 3) + rng.normal(size=600)
        >>> pupils = {"score": score, "prior": prior, "school": school}
        >>> res = sh.NormalNormal.from_rows("score ~ prior", pupils, unit="school").fit()
        >>> round(float(res.coefficients.loc["prior", "estimate"]), 1), int(res.params.idxmax())
        (2.0, 3)
        """
        cls._require("rows")
        if "labels" in options:
            raise InputError("from_rows takes its labels from unit, not from labels.")
        given = {"groups": groups, "pooled": pooled, "missing": missing, "exog": exog}
        adaptive = "exact by default" in cls.features
        checked = observe_rows(formula, data, unit, family, **given, adaptive=adaptive)
        return cls._from_checked(checked, missing, options)

    @classmethod
    @lists_its_keywords
    def from_results(
        cls,
        fit: Any,
        terms: Values = None,
        *,
        labels: Values = None,
        missing: Missing = "raise",
        exog: Values = None,
        **options: Any,
    ) -> Self:
        """Build the model from coefficients of a statsmodels fit, with their covariance as `cov`.

        A category's reference level has no coefficient, and so is not ranked. To rank every level,
        fit the regression with no intercept, as in ``"y ~ 0 + C(site) + age"``.

        Parameters
        ----------
        fit : results of a regression
            Anything with ``params`` and ``cov_params()``. A robust covariance is used if the fit
            has one.
        terms : str or list of str, optional
            The coefficients' names; or a categorical variable, such as ``"site"``, for its levels.
            Any other text is sought in the names: as it is, then as a wildcard, and then as a
            regular expression. By default all coefficients but the intercept are taken.
        labels, missing, exog, **options
            As in the constructor.

        Examples
        --------
        >>> import pandas as pd
        >>> import statsmodels.formula.api as smf
        >>> rng = np.random.default_rng(0)
        >>> d = pd.DataFrame({"site": np.repeat(list("abcdef"), 20), "age": rng.normal(size=120)})
        >>> d["y"] = d["age"] + 2 * (d["site"] == "d") + rng.normal(size=120)
        >>> fit = smf.ols("y ~ 0 + site + age", d).fit()
        >>> sh.NormalNormal.from_results(fit, "site").fit().prob_best().idxmax()
        'site[d]'
        """
        cls._require("covariance")
        checked = observe_results(fit, terms, labels=labels, missing=missing, exog=exog)
        return cls._from_checked(checked, missing, options)

    @classmethod
    @lists_its_keywords
    def from_intervals(
        cls,
        estimate: Values,
        lower: Values,
        upper: Values,
        level: float = 0.95,
        ratio: bool = False,
        *,
        labels: Values = None,
        missing: Missing = "raise",
        exog: Values = None,
        **options: Any,
    ) -> Self:
        r"""Build the model from estimates and their confidence limits.

        .. math:: se = (upper - lower) / (2 \Phi^{-1}((1 + level) / 2))

        A `DataWarning` names intervals that are far from centred on their estimates.

        Parameters
        ----------
        estimate : array_like or None
            With None, the middles of the intervals serve.
        lower, upper : array_like
        level : float
            The intervals' confidence level.
        ratio : bool
            Whether these are odds ratios, hazard ratios or the like. The fit is then to their logs,
            as are the prior and `Results.working`. The results are ratios: each estimate is exp of
            the posterior mean of the log, and `bse` is that times the log's posterior sd.
        labels, missing, exog, **options
            As in the constructor.

        Examples
        --------
        >>> odds, low, high = [0.5, 0.8, 1.6], [0.25, 0.64, 0.8], [1.0, 1.0, 3.2]
        >>> res = sh.NormalNormal.from_intervals(odds, low, high, ratio=True).fit()
        >>> res.params.round(2).tolist()
        [0.63, 0.8, 1.22]
        """
        checked = observe_intervals(
            estimate, lower, upper, level, ratio, labels=labels, missing=missing, exog=exog
        )
        return cls._from_checked(checked, missing, options)

    @classmethod
    @lists_its_keywords
    def from_summary(
        cls,
        mean: Values,
        sd: Values,
        n: Values,
        *,
        labels: Values = None,
        missing: Missing = "raise",
        exog: Values = None,
        pooled: bool = False,
        variance_trend: Values = None,
        **options: Any,
    ) -> Self:
        """Build the model from group summaries, with ``se = sd / sqrt(n)``.

        The exact likelihood is Student's t, with ``df = n - 1``. Under the normal one, a group of
        one, or with ``sd = 0``, gets the pooled sd and a `DataWarning`.

        Parameters
        ----------
        mean, sd, n : array_like
            Each group's mean, sample standard deviation (divisor ``n - 1``) and size.
        pooled : bool
            Whether to give every group the pooled sd, and take that as known.
        labels, missing, exog, variance_trend, **options
            As in the constructor.

        Examples
        --------
        >>> d = sh.datasets.load("exercise")
        >>> sh.NormalNormal.from_summary(d["mean"], d["sd"], d["n"], labels=d["group"])
        <NormalNormal model of 4 units>
        """
        checked = sources.observe_summary(
            mean, sd, n, labels=labels, missing=missing, exog=exog, variance_trend=variance_trend
        )
        return cls._from_replicates(checked, pooled, missing, options)

    @classmethod
    @lists_its_keywords
    def from_replicates(
        cls,
        X: Values,
        *,
        labels: Values = None,
        missing: Missing = "raise",
        exog: Values = None,
        pooled: bool = False,
        variance_trend: Values = None,
        **options: Any,
    ) -> Self:
        """Build the model from replicates, summarised as in `from_summary`.

        Parameters
        ----------
        X : array_like
            One row per unit and one column per replicate, with NaN where a unit has fewer.
            A row with no value at all is missing.
        labels, missing, exog, pooled, variance_trend, **options
            As in `from_summary`.

        Examples
        --------
        >>> X = [[1.0, 3.0, np.nan], [4.0, 5.0, 6.0], [7.0, 8.0, 12.0]]
        >>> sh.NormalNormal.from_replicates(X).fit().summary_frame()["observed"].tolist()
        [2.0, 5.0, 9.0]
        """
        checked = sources.observe_replicates(
            X, labels=labels, missing=missing, exog=exog, variance_trend=variance_trend
        )
        return cls._from_replicates(checked, pooled, missing, options)

    @classmethod
    @lists_its_keywords
    def from_two_samples(
        cls,
        X: Values,
        control: Values,
        *,
        labels: Values = None,
        missing: Missing = "raise",
        exog: Values = None,
        variance_trend: Values = None,
        **options: Any,
    ) -> Self:
        r"""Build the model from each unit's replicates under a treatment and under a control.

        The true values are the differences of the means. Each unit has one variance, estimated on
        :math:`n_1 + n_0 - 2` degrees of freedom and moderated by those of the others (Smyth 2004):

        .. math:: y = \bar x_1 - \bar x_0, \qquad se = s \sqrt{1 / n_1 + 1 / n_0}

        Parameters
        ----------
        X, control : array_like
            Units by replicates, as in `from_replicates`. Tables are matched by index.
        labels, missing, exog, variance_trend, **options
            As in the constructor.

        Examples
        --------
        >>> rng = np.random.default_rng(0)
        >>> treated, control = rng.normal(size=(2, 500, 3))
        >>> treated[:20] += 6
        >>> found = sh.Auto.from_two_samples(treated, control).fit().discoveries()
        >>> int((found["flag"][:20] == "above").sum())
        20
        """
        checked = sources.observe_two_samples(
            X, control, labels=labels, missing=missing, exog=exog, variance_trend=variance_trend
        )
        return cls._from_checked(checked, missing, options)

    @classmethod
    @lists_its_keywords
    def from_long(
        cls,
        values: Values,
        units: Values,
        *,
        missing: Missing = "raise",
        exog: Values = None,
        pooled: bool = False,
        variance_trend: Values = None,
        **options: Any,
    ) -> Self:
        """Build the model from one row per observation, summarised as in `from_summary`.

        Parameters
        ----------
        values, units : array_like
            Each observation, and the label of its unit. Units are ordered by first appearance.
        exog, variance_trend : array_like, optional
            One row per unit, not per observation. A pandas object is indexed by the units' labels.
        missing, pooled, **options
            As in `from_summary`. The option `groups` may have a row per unit or per observation.

        Examples
        --------
        >>> model = sh.NormalNormal.from_long([1, 5, 2, 7, 3, 9], list("bababa"))
        >>> model.fit().summary_frame()["observed"].to_dict()
        {'b': 2.0, 'a': 7.0}
        """
        if "labels" in options:
            raise InputError("from_long takes its labels from units, not from labels.")
        checked = sources.observe_long(
            values,
            units,
            missing=missing,
            exog=exog,
            variance_trend=variance_trend,
            groups=options.pop("groups", None),
        )
        return cls._from_replicates(checked, pooled, missing, options)

    @classmethod
    @lists_its_keywords
    def from_binomial(
        cls,
        successes: Values,
        trials: Values,
        offset: float = 0.25,
        link: Literal["arcsine", "logit"] = "arcsine",
        *,
        labels: Values = None,
        missing: Missing = "raise",
        exog: Values = None,
        **options: Any,
    ) -> Self:
        r"""Build the model from binomial counts.

        Estimates, intervals, margins, thresholds and a fixed target are proportions. The prior, its
        hyperparameters and all of `Results.working` are on the scale of the `link`.

        Under ``likelihood="exact"`` the estimates are the posterior means of the proportions, and a
        prior on the arcsine scale is cut at 0 and pi / 2. ``"normal"`` takes the transformed counts
        as normal, which needs a few successes and failures per unit:

        .. math:: y = \arcsin\sqrt{(s + a) / (t + 2a)}, \qquad se = 1 / (2 \sqrt{t})

        Parameters
        ----------
        successes, trials : array_like
            The counts `s` and `t`; `trials` may be one number. A unit with none gets the prior.
        offset : float
            `a`. The default removes most of the bias in small samples; Efron and Morris use 0.
        link : {"arcsine", "logit"}
            The second puts the prior and `Results.coefficients` on the log odds.
        labels, missing, exog, **options
            As in the constructor; `likelihood` is one of the options.

        Examples
        --------
        >>> d = sh.datasets.load("batting_1970")
        >>> model = sh.NormalNormal.from_binomial(d["hits"], d["at_bats"], labels=d["player"])
        >>> round(float(model.fit().params["Clemente"]), 3)
        0.275
        """
        checked = observe_binomial(
            successes, trials, offset, link, labels=labels, missing=missing, exog=exog
        )
        return cls._from_checked(checked, missing, options)

    @classmethod
    @lists_its_keywords
    def from_two_proportions(
        cls,
        successes: Values,
        trials: Values,
        control_successes: Values,
        control_trials: Values,
        effect: Literal["difference", "ratio", "odds_ratio"] = "difference",
        *,
        labels: Values = None,
        missing: Missing = "raise",
        exog: Values = None,
        **options: Any,
    ) -> Self:
        """Build the model from A/B tests or trials, each with two binomial arms.

        The likelihood is that of the counts, so zero cells need no correction, and no standard
        error is computed from an estimate. ``docs/two_conditions.md`` has the formulas. In
        `Results.prob_best_next`, one new observation is another test of the same size.

        Parameters
        ----------
        successes, trials, control_successes, control_trials : array_like
            The counts. Either number of trials may be one number.
        effect : {"difference", "ratio", "odds_ratio"}
            How the rate is compared with the control's. Ratios are fitted and reported as in
            `from_intervals`. Prefer one where the units' rates are of very different sizes.
        labels, missing, exog, **options
            As in the constructor; `likelihood` is one of the options.

        Examples
        --------
        >>> new, old = [0, 4, 9, 12, 61], [2, 3, 8, 14, 20]
        >>> res = sh.Auto.from_two_proportions(new, 2000, old, 2000, effect="ratio").fit()
        >>> res.discoveries()["flag"].tolist()
        ['', '', '', '', 'above']
        """
        counts = successes, trials, control_successes, control_trials
        checked = observe_two_proportions(
            *counts, effect, labels=labels, missing=missing, exog=exog
        )
        warn_of_one_control(control_successes, checked)
        return cls._from_checked(checked, missing, options)

    @classmethod
    @lists_its_keywords
    def from_poisson(
        cls,
        counts: Values,
        exposure: Values = 1,
        link: Literal["sqrt", "log"] = "sqrt",
        *,
        labels: Values = None,
        missing: Missing = "raise",
        exog: Values = None,
        **options: Any,
    ) -> Self:
        r"""Build the model from counts that are Poisson with the mean ``exposure * rate``.

        The results are rates, and the prior is on the scale of the `link`, as in `from_binomial`.
        In `Results.prob_best_next`, one new observation is a count over the same exposure.
        ``likelihood="normal"`` takes these as normal:

        .. math:: y = \sqrt{(c + 1/4) / e}, \qquad se = 1 / (2 \sqrt{e})

        Parameters
        ----------
        counts, exposure : array_like
            `c` and `e`. The exposure may be person-years, or an expected count, for which the rates
            are standardised ratios. A unit with none gets the prior.
        link : {"sqrt", "log"}
            The second puts the prior and `Results.coefficients` on the log rates.
        labels, missing, exog, **options
            As in the constructor; `likelihood` is one of the options.

        Examples
        --------
        >>> deaths, expected = [0, 3, 9, 14, 30], [1.2, 4.1, 8.0, 15.5, 17.3]
        >>> res = sh.Auto.from_poisson(deaths, expected).fit()
        >>> bool(0.5 < res.params[0] < 1.2), int(res.prob_best().idxmax())
        (True, 4)
        """
        checked = observe_poisson(counts, exposure, link, labels=labels, missing=missing, exog=exog)
        return cls._from_checked(checked, missing, options)

    @classmethod
    @lists_its_keywords
    def from_likelihood(
        cls,
        data: Likelihood,
        *,
        labels: Values = None,
        missing: Missing = "raise",
        exog: Values = None,
        **options: Any,
    ) -> Self:
        """Build the model from a `Likelihood` of your own, which is then used exactly.

        `Auto`, `NPMLE`, `NormalNormal` and `HierarchicalNormal` take one. ``docs/extending.md``
        has an example.

        Parameters
        ----------
        data : Likelihood
        labels, missing, exog, **options
            As in the constructor.
        """
        checked = observe_likelihood(data, labels=labels, missing=missing, exog=exog)
        return cls._from_checked(checked, missing, options)

    def _can_be_exact(self, source: Likelihood) -> bool:
        return source.feature in self.features

    def _is_exact(self, source: Likelihood, choice: LikelihoodChoice) -> bool:
        """Say whether the data's own likelihood is to be used, or refuse the `choice`."""
        if choice is not None:
            as_choice(choice, "likelihood", ("exact", "normal"))
        able = self._can_be_exact(source)
        if source.is_normal:
            return True
        if source.optional and choice != "exact":
            return choice is None and able and "exact by default" in self.features
        if choice == "normal":
            raise InputError(
                "likelihood='normal' would ignore what you gave: df, variance_trend or a "
                "likelihood of your own. Leave out one of the two."
            )
        if not able:
            raise InputError(
                f"{type(self).__name__} takes the errors as normal, and cannot use the exact "
                f"{source.name} likelihood. These models can: {models_with(source.feature)}."
            )
        return True

    @classmethod
    def _require(cls, structure: str) -> None:
        if structure not in cls.features:
            raise InputError(
                f"{cls.__name__} {STRUCTURES[structure]}. Use one of {models_with(structure)}."
            )

    @classmethod
    def _from_checked(
        cls, checked: Observations, missing: Missing, options: dict[str, Any]
    ) -> Self:
        if (groups := options.pop("groups", None)) is not None:
            cls._require("groups")
            checked = checked.with_groups(groups, missing)
        return cls(checked, checked.se, **options)

    @classmethod
    def _from_replicates(
        cls, checked: Observations, pooled: bool, missing: Missing, options: dict[str, Any]
    ) -> Self:
        if as_flag(pooled, "pooled"):
            checked = sources.pool_variances(checked)
        return cls._from_checked(checked, missing, options)

    @property
    def endog(self) -> np.ndarray:
        """The checked estimates (read-only), on the working scale."""
        return self.data.y

    @property
    def se(self) -> np.ndarray:
        """The checked standard errors (read-only), on the working scale."""
        return self.data.se
