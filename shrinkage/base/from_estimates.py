"""The ``from_`` methods of `Model` that take one estimate, or a likelihood, per unit."""

from typing import Any, Self, Unpack

from shrinkage._typing import Labels, Matrix, Names, Numbers, Regression, Sparse, Table
from shrinkage.base.builder import Builder, of_units
from shrinkage.base.keywords import constructor
from shrinkage.base.options import Options, UnitOptions
from shrinkage.errors import InputError
from shrinkage.inputs.covariance import observe_results
from shrinkage.inputs.formula import observe_formula
from shrinkage.inputs.intervals import observe_intervals
from shrinkage.inputs.new_units import observe_likelihood
from shrinkage.likelihoods.base import Likelihood


class FromEstimates(Builder):
    """Constructors for tables of estimates, regressions, intervals and likelihoods."""

    @constructor
    def from_formula(
        cls,
        formula: str,
        data: Table,
        se: str | Numbers | None = None,
        df: str | Numbers | None = None,
        *,
        labels: Labels | None = None,
        variance_trend: str | Numbers | None = None,
        cov: Matrix | Sparse | None = None,
        **options: Unpack[Options],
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
        missing, cov, **options
            As in the constructor.

        Examples
        --------
        >>> d = sh.datasets.load("chi_square_sizes")
        >>> sh.NormalNormal.from_formula("size ~ m", d, se="se").fit().coefficients.index.tolist()
        ['Intercept', 'm']
        """
        if "exog" in options:
            raise InputError("from_formula takes its covariates from the formula, not from exog.")
        if cov is not None:
            cls._require("covariance")
        given: dict[str, Any] = {
            "groups": options.pop("groups", None),
            "structure": options.pop("structure", None),
            "cov": cov,
            "labels": labels,
        }
        given |= {"missing": options.get("missing", "raise"), "variance_trend": variance_trend}
        return cls._from_checked(observe_formula(formula, data, se, df, **given), options)

    @constructor
    def from_results(
        cls, fit: Regression, terms: Names | None = None, **options: Unpack[UnitOptions]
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
        checked = observe_results(fit, terms, **of_units(options))
        return cls._from_checked(checked, options)

    @constructor
    def from_intervals(
        cls,
        estimate: Numbers | None,
        lower: Numbers,
        upper: Numbers,
        level: float = 0.95,
        ratio: bool = False,
        **options: Unpack[UnitOptions],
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
        checked = observe_intervals(estimate, lower, upper, level, ratio, **of_units(options))
        return cls._from_checked(checked, options)

    @constructor
    def from_likelihood(cls, data: Likelihood, **options: Unpack[UnitOptions]) -> Self:
        """Build the model from a `Likelihood` of your own, which is then used exactly.

        `Auto`, `NPMLE`, `NormalNormal` and `HierarchicalNormal` take one. ``docs/extending.md``
        has an example.

        Parameters
        ----------
        data : Likelihood
        labels, missing, exog, **options
            As in the constructor.
        """
        checked = observe_likelihood(data, **of_units(options))
        return cls._from_checked(checked, options)
