"""The ``from_`` methods of `Model` that take several observations per unit."""

from typing import Any, Literal, Self, Unpack

from shrinkage._typing import Labels, Levels, Matrix, Names, Numbers, Table
from shrinkage.base.builder import Builder, of_units
from shrinkage.base.keywords import constructor
from shrinkage.base.options import Options, UnitOptions
from shrinkage.errors import InputError
from shrinkage.inputs import sources
from shrinkage.inputs.observations import Observations
from shrinkage.inputs.options import as_flag
from shrinkage.inputs.records import observe_rows


class FromReplicates(Builder):
    """Constructors for replicates, their summaries, and rows with covariates."""

    @constructor
    def from_summary(
        cls,
        mean: Numbers,
        sd: Numbers,
        n: Numbers,
        *,
        pooled: bool = False,
        variance_trend: Numbers | None = None,
        **options: Unpack[UnitOptions],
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
            mean, sd, n, **of_units(options), variance_trend=variance_trend
        )
        return cls._from_replicates(checked, pooled, options)

    @constructor
    def from_replicates(
        cls,
        X: Matrix,
        *,
        pooled: bool = False,
        variance_trend: Numbers | None = None,
        **options: Unpack[UnitOptions],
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
        checked = sources.observe_replicates(X, **of_units(options), variance_trend=variance_trend)
        return cls._from_replicates(checked, pooled, options)

    @constructor
    def from_two_samples(
        cls,
        X: Matrix,
        control: Matrix,
        *,
        variance_trend: Numbers | None = None,
        **options: Unpack[UnitOptions],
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
            X, control, **of_units(options), variance_trend=variance_trend
        )
        return cls._from_checked(checked, options)

    @constructor
    def from_long(
        cls,
        values: Numbers,
        units: Labels,
        *,
        exog: Matrix | None = None,
        pooled: bool = False,
        variance_trend: Numbers | None = None,
        **options: Unpack[Options],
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
            missing=options.get("missing", "raise"),
            exog=exog,
            variance_trend=variance_trend,
            groups=options.pop("groups", None),
            structure=options.pop("structure", None),
        )
        return cls._from_replicates(checked, pooled, options)

    @constructor
    def from_rows(
        cls,
        formula: str,
        data: Table,
        unit: Levels,
        family: Literal["normal", "binomial"] = "normal",
        *,
        pooled: bool | None = None,
        exog: Names | Matrix | None = None,
        **options: Unpack[Options],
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
            Such as ``"score ~ prior + fsm"``, as in `from_formula`. A bracket such as
            ``(1 | rater)`` gives each rater a normal effect, which is taken out of the true values.
            Raters may be crossed with the units. `NPMLE` takes no brackets.
        data : DataFrame or dict
        unit : str, list of str or array_like
            The column that names each row's unit, or several that name it together. Units are
            ordered by first appearance.
        family : {"normal", "binomial"}
            The second is for outcomes of 0 and 1. The prior and the slopes are then on log odds.
        pooled : bool, optional
            Whether the rows of all units have one variance, as in lme4's ``lmer``. If False, each
            unit has its own, which is moderated as in `from_summary`. By default they have one;
            but under `Auto` and `NPMLE`, not if symmetric rows clearly show otherwise.
        exog : str, list of str or array_like, optional
            Columns that are constant within units, or a row for each unit. These covariates help to
            predict a unit's true value, while those of the formula are taken out of it. They share
            the formula's intercept.
        missing, **options
            As in the constructor. The option `groups` names the columns of the groups in which the
            units are nested, or gives their values by row.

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
        given: dict[str, Any] = {"groups": options.pop("groups", None), "pooled": pooled}
        given |= {"missing": options.get("missing", "raise"), "exog": exog}
        given["structure"] = options.pop("structure", None)
        adaptive = "exact by default" in cls.features
        checked = observe_rows(formula, data, unit, family, **given, adaptive=adaptive)
        return cls._from_checked(checked, options)

    @classmethod
    def _from_replicates(cls, checked: Observations, pooled: bool, options: Options) -> Self:
        if as_flag(pooled, "pooled"):
            checked = sources.pool_variances(checked)
        return cls._from_checked(checked, options)
