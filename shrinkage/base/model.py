"""The base of all models, and the ways to build one."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np

from shrinkage._typing import Missing, Values
from shrinkage.base import sources
from shrinkage.base.catalogue import MODELS, models_with
from shrinkage.base.formula import observe_formula
from shrinkage.base.observations import Observations, observe
from shrinkage.base.options import as_flag
from shrinkage.base.results import Results
from shrinkage.errors import InputError


class Model(ABC):
    """Noisy estimates, and the structure of a prior for their true values.

    Every model takes ``endog[i] ~ N(theta[i], se[i]**2)``, independently. The data and the
    prior's structure go to the constructor, and options of the algorithm to `fit`.

    Parameters
    ----------
    endog : array_like
        One estimate per unit.
    se : float or array_like
        Standard errors. Zero marks a known value, and infinity a unit with no information.
        A Series is matched to `endog` by index.
    labels : array_like, optional
        Names of the units; by default the index of `endog`. They may repeat.
    missing : {"raise", "drop"}
        What to do with rows that have a missing value.
    exog : array_like, optional
        Covariates, in models that take them. No intercept is added.

    Attributes
    ----------
    data : Observations
        The checked data.
    """

    #: What the model has beyond the common interface: "covariates", a "prior" for new units,
    #: "clusters", "chains", a "linear" rule, estimates of the "variances". Or what it needs in
    #: place of standard errors: "replicates" or "counts".
    features: ClassVar[frozenset[str]] = frozenset()

    def __init_subclass__(cls, abstract: bool = False) -> None:
        if not abstract and cls.__module__.startswith("shrinkage.models."):
            MODELS[cls.__name__] = cls

    def __init__(
        self,
        endog: Values,
        se: Values,
        *,
        labels: Values = None,
        missing: Missing = "raise",
        exog: Values = None,
    ) -> None:
        # The other constructors check their own arguments, and hand over the outcome.
        if not isinstance(endog, Observations):
            endog = observe(endog, se, labels=labels, missing=missing, exog=exog)
        if endog.covariates is not None and "covariates" not in self.features:
            raise InputError(
                f"{type(self).__name__} takes no covariates. "
                f"These models do: {models_with('covariates')}."
            )
        # A model that estimates variances reads the replicates, and not the pooled se.
        self.data = sources.pool_unknown_variances(endog, quietly="variances" in self.features)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} model of {len(self.data):,} units>"

    @abstractmethod
    def fit(self) -> Results:
        """Compute the posterior of the true values."""

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Values,
        se: Values,
        *,
        labels: Values = None,
        missing: Missing = "raise",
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
        se, labels : str or array_like
            A column's name, or the values.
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
        checked = observe_formula(formula, data, se, labels=labels, missing=missing)
        return cls._from_checked(checked, options)

    @classmethod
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
        **options: Any,
    ) -> Self:
        """Build the model from group summaries, with ``se = sd / sqrt(n)``.

        A group of one, or with ``sd = 0``, gets the pooled sd and a `DataWarning`.

        Parameters
        ----------
        mean, sd, n : array_like
            Each group's mean, sample standard deviation (divisor ``n - 1``) and size.
        pooled : bool
            Whether to give every group the pooled sd. With few observations per group, and
            variances that are alike, intervals then cover much better.
        labels, missing, exog, **options
            As in the constructor.

        Examples
        --------
        >>> d = sh.datasets.load("exercise")
        >>> sh.NormalNormal.from_summary(d["mean"], d["sd"], d["n"], labels=d["group"])
        <NormalNormal model of 4 units>
        """
        checked = sources.observe_summary(mean, sd, n, labels=labels, missing=missing, exog=exog)
        return cls._from_groups(checked, pooled, options)

    @classmethod
    def from_replicates(
        cls,
        X: Values,
        *,
        labels: Values = None,
        missing: Missing = "raise",
        exog: Values = None,
        pooled: bool = False,
        **options: Any,
    ) -> Self:
        """Build the model from replicates, summarised as in `from_summary`.

        Parameters
        ----------
        X : array_like
            One row per unit and one column per replicate, with NaN where a unit has fewer.
            A row with no value at all is missing.
        labels, missing, exog, pooled, **options
            As in `from_summary`.

        Examples
        --------
        >>> X = [[1.0, 3.0, np.nan], [4.0, 5.0, 6.0], [7.0, 8.0, 12.0]]
        >>> sh.NormalNormal.from_replicates(X).fit().summary_frame()["observed"].tolist()
        [2.0, 5.0, 9.0]
        """
        checked = sources.observe_replicates(X, labels=labels, missing=missing, exog=exog)
        return cls._from_groups(checked, pooled, options)

    @classmethod
    def from_long(
        cls,
        values: Values,
        units: Values,
        *,
        missing: Missing = "raise",
        exog: Values = None,
        pooled: bool = False,
        **options: Any,
    ) -> Self:
        """Build the model from one row per observation, summarised as in `from_summary`.

        Parameters
        ----------
        values, units : array_like
            Each observation, and the label of its unit. Units are ordered by first appearance.
        exog : array_like, optional
            One row per unit, not per observation. A DataFrame is indexed by the units' labels.
        missing, pooled, **options
            As in `from_summary`.

        Examples
        --------
        >>> model = sh.NormalNormal.from_long([1, 5, 2, 7, 3, 9], list("bababa"))
        >>> model.fit().summary_frame()["observed"].to_dict()
        {'b': 2.0, 'a': 7.0}
        """
        if "labels" in options:
            raise InputError("from_long takes its labels from units, not from labels.")
        checked = sources.observe_long(values, units, missing=missing, exog=exog)
        return cls._from_groups(checked, pooled, options)

    @classmethod
    def from_binomial(
        cls,
        successes: Values,
        trials: Values,
        offset: float = 0.25,
        *,
        labels: Values = None,
        missing: Missing = "raise",
        exog: Values = None,
        **options: Any,
    ) -> Self:
        r"""Build the model from binomial counts, on the arcsine scale.

        .. math:: y = \arcsin\sqrt{(s + a) / (t + 2a)}, \qquad se = 1 / (2 \sqrt{t})

        Estimates, intervals, margins, thresholds and a fixed target are proportions.
        Hyperparameters, and all of `Results.working`, are on the arcsine scale. The
        approximation needs a few successes and failures per unit; under one gives a `DataWarning`.

        Parameters
        ----------
        successes, trials : array_like
            The counts `s` and `t`; `trials` may be one number.
        offset : float
            `a`. The default removes most of the bias in small samples; Efron and Morris use 0.
        labels, missing, exog, **options
            As in the constructor.

        Examples
        --------
        >>> d = sh.datasets.load("batting_1970")
        >>> model = sh.NormalNormal.from_binomial(d["hits"], d["at_bats"], labels=d["player"])
        >>> round(float(model.fit().params["Clemente"]), 3)
        0.275
        """
        checked = sources.observe_binomial(
            successes, trials, offset, labels=labels, missing=missing, exog=exog
        )
        return cls._from_checked(checked, options)

    @classmethod
    def _from_checked(cls, checked: Observations, options: dict[str, Any]) -> Self:
        return cls(checked, checked.se, **options)

    @classmethod
    def _from_groups(cls, checked: Observations, pooled: bool, options: dict[str, Any]) -> Self:
        if as_flag(pooled, "pooled"):
            checked = sources.pool_variances(checked)
        return cls._from_checked(checked, options)

    @property
    def endog(self) -> np.ndarray:
        """The checked estimates (read-only), on the working scale."""
        return self.data.y

    @property
    def se(self) -> np.ndarray:
        """The checked standard errors (read-only), on the working scale."""
        return self.data.se
