"""`Results`: every question that can be asked of a fit, in one flat class.

The members that make other results, or files, are here. The rest are in a module for each job.
"""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from typing import Any, Self, TypeAlias, TypedDict, Unpack

import pandas as pd

from shrinkage._typing import Labels, Levels, Matrix, Missing, Naming, Numbers, Table
from shrinkage.inputs.cautions import warn_if_out_of_reach
from shrinkage.inputs.new_units import observe_like
from shrinkage.inputs.options import as_flag
from shrinkage.likelihoods.base import Likelihood
from shrinkage.results.clusters import Clusters
from shrinkage.results.comparisons import Comparisons
from shrinkage.results.estimates import Estimates
from shrinkage.results.plots import Plots
from shrinkage.results.tables import Tables
from shrinkage.terms import Term

#: A new unit that moves by more standard errors than this is unlike any that were fitted.
FURTHEST_MOVE = 6


#: Terms as for the model; or each term's labels, by its name.
NewTerms: TypeAlias = Term | Sequence[Term] | Table


class NewData(TypedDict, total=False):
    """The arguments for new units that only some kinds of data have. See `Results.predict`."""

    lower: Numbers
    upper: Numbers
    level: float
    control_successes: Numbers
    control_trials: Numbers
    groups: Levels | None
    structure: NewTerms | None


class NamedNewData(NewData, Naming):
    """Those, with `labels` and `missing`."""


class Results(Plots, Tables, Estimates, Comparisons, Clusters):
    """The posterior of the true values, from `Model.fit`.

    Per-unit output is indexed by label, in input order. Results never change, and they pickle.

    ================= ============================================================================
    True values       `params`, `bse`, `hyperparams`, `hyper_bse`, `coefficients`, `llf`
    As in statsmodels `fittedvalues`, `resid`, `cov_params`
    Groups and terms  `effects`, `group_effects`
    New units         `predict`, `get_prediction`, `prediction_interval`
    How sure          `conf_int`, `prob_exceeds`, `lfsr`, `svalues`, `discoveries`, `sample`
    Which is best     `prob_best`, `prob_best_next`, `oc_curve`, `prob_pairwise`, `select`
    In what order     `rank_summary`, `rank_probabilities`, `prob_top`, `r_values`, `expected_loss`
    Which are alike   `comembership`, `partition`, `n_clusters`
    Is the fit sound  `converged`, `diagnostics`, `to_arviz`
    Show and keep     `summary`, `summary_frame`, `to_dict`, `save`, and the ``plot_`` methods
    ================= ============================================================================

    `supports` says which of these apply to the model.

    Examples
    --------
    >>> d = sh.datasets.load("toxoplasmosis")
    >>> res = sh.NormalNormal(d["rate"], d["se"], labels=d["city"]).fit()
    >>> int(res.prob_best().idxmax())
    2
    """

    def __repr__(self) -> str:
        return f"<{type(self.model).__name__} results for {self.nobs:,} units; see .summary()>"

    def __str__(self) -> str:
        return self.summary().as_text()

    @property
    def working(self) -> Self:
        """The results on the scale of the prior, such as log odds; with no link, these."""
        if self._data.link.linear:
            return self
        return type(self)(self.model, self._fit, self._data.on_working_scale())

    @property
    def plug_in(self) -> Self:
        """The plug-in results, which take the fitted prior as known, as ebnm and the papers do.

        Their intervals and probabilities leave out the error in that prior, and so are too sure.

        Examples
        --------
        >>> res = sh.NormalNormal([-2.0, 0.0, 2.0], 1.0).fit()
        >>> res.plug_in.bse.round(3).tolist(), bool((res.bse > res.plug_in.bse).all())
        ([0.866, 0.866, 0.866], True)
        """
        return type(self)(self.model, self._fit.plugged_in(self._data), self._data)

    def effects(self, name: str, *, total: bool = False) -> Results:
        r"""Return the effects of one term, or of one level of `groups`, as results of their own.

        So districts or raters have intervals, ranks and flags as units do. The effects
        :math:`u_j` are differences on the scale of the prior, and for a level of groups they are
        measured from the level above.

        Parameters
        ----------
        name : str
            That of a term, of a level, or of a factor in brackets in `Model.from_rows`.
        total : bool
            Whether to give :math:`g^{-1}(\mu + \text{the levels above} + u_j)` instead, where
            :math:`\mu` is the mean of the true values. That is the value of a typical unit with
            this label, on the scale of the results.

        Examples
        --------
        >>> y, region = [1.0, 2.0, 7.0, 9.0, 4.0, 3.0], list("aabbcc")
        >>> res = sh.NormalNormal(y, 0.5, groups={"region": region}).fit()
        >>> res.effects("region", total=True).params.round(1).to_dict()
        {'a': 1.6, 'b': 7.8, 'c': 3.5}
        """
        own = self._needed(self._fit.effects, "effects")
        data, fit = own.of(name, total=as_flag(total, "total"))
        return Results(self.model, fit, data)

    def predict(
        self,
        endog: Numbers | Table | Likelihood,
        se: Numbers | None = None,
        exog: Matrix | None = None,
        *,
        trials: Numbers | None = None,
        exposure: Numbers | None = None,
        df: Numbers | None = None,
        variance_trend: Numbers | None = None,
        **others: Unpack[NamedNewData],
    ) -> pd.Series:
        """Estimate new units under the fitted prior, which they do not change.

        One that is far from all that the prior allows gets a `DataWarning`.

        Parameters
        ----------
        endog, se : array_like
            The new estimates and standard errors. ``se=np.inf`` gives the prior mean. After
            `from_rows`, `endog` may instead be a table with the rows of new units.
        exog : array_like, optional
            Their covariates; after `from_formula`, a table of the formula's variables.
        trials, exposure : array_like, optional
            After `from_binomial` or `from_poisson`, give one of these in place of `se`, with the
            counts as `endog`. After `from_likelihood`, `endog` is a `Likelihood`.
        df, variance_trend : array_like, optional
            After a fit with t errors: as for the model. For a mean of n replicates `df` is n - 1.
            Without it, `se` is taken as known.
        **others
            After `from_intervals`: ``lower``, ``upper`` and perhaps ``level``, in place of `se`.
            After `from_two_proportions`: ``control_successes`` and ``control_trials``. After a fit
            with groups or terms: ``groups`` and ``structure``, as for the model, or a dict of each
            term's labels by its name. A label that is unknown or not given is a new one. Each new
            unit is judged alone, with the fitted effects of its labels.

        See Also
        --------
        get_prediction : Full results for new units, with intervals and ranks.

        Examples
        --------
        >>> res = sh.NormalNormal([-2.0, 0.0, 2.0], 1.0).fit()
        >>> res.predict([4.0], [1.0]).round(6).tolist()
        [3.0]
        """
        self._needed(self._fit.prior, "predict")
        given: dict[str, Any] = {"trials": trials, "exposure": exposure, "df": df, **others}
        return self.get_prediction(endog, se, exog, variance_trend=variance_trend, **given).params

    def get_prediction(
        self,
        endog: Numbers | Table | Likelihood,
        se: Numbers | None = None,
        exog: Matrix | None = None,
        *,
        trials: Numbers | None = None,
        exposure: Numbers | None = None,
        df: Numbers | None = None,
        variance_trend: Numbers | None = None,
        labels: Labels | None = None,
        missing: Missing = "raise",
        **others: Unpack[NewData],
    ) -> Results:
        """Return full results for new units under the fitted prior.

        The arguments are those of `predict`, and `labels` and `missing` as for a model.

        Examples
        --------
        >>> res = sh.NormalNormal([-2.0, 0.0, 2.0], 1.0).fit()
        >>> res.get_prediction([4.0, 1.0], 1.0, labels=["a", "b"]).prob_best().idxmax()
        'a'
        """
        self._needed(self._fit.prior, "get_prediction")
        given: dict[str, object] = {"se": se, "trials": trials, "exposure": exposure}
        given |= {"df": df, "variance_trend": variance_trend, **others}
        new = observe_like(self._data, endog, given, labels=labels, missing=missing, exog=exog)
        carried = self._fit.of_new_units(new)
        warn_if_out_of_reach(new, carried.estimated.mean, FURTHEST_MOVE)
        return Results(self.model, carried, new)

    def prediction_interval(
        self,
        alpha: float = 0.05,
        *,
        exog: Matrix | None = None,
        groups: Levels | None = None,
        structure: NewTerms | None = None,
    ) -> pd.Series:
        r"""Return an interval for the true value of a new unit, before it has any data.

        This is the prediction interval of a meta-analysis. It is the `conf_int` of a unit that has
        only the prior, and so allows both for the spread of the true values and for the error in
        the fit. For `HierarchicalNormal` it holds the central :math:`1 - \alpha` of

        .. math:: \int N(\theta; \, x'\beta, \tau^2) \, p(\beta, \tau \mid y) \, d\beta \, d\tau.

        `NormalNormal` widens it as it does its other intervals, by much if the units are few.

        Parameters
        ----------
        alpha : float
            One minus the coverage.
        exog, groups, structure : optional
            The new unit's covariates, groups and terms, as in `predict`. Without `groups`, it is in
            a new group.

        Returns
        -------
        Series
            The limits ``lower`` and ``upper``.

        See Also
        --------
        get_prediction : Full results for many new units, with data or without.

        Examples
        --------
        >>> d = sh.datasets.load("eight_schools")
        >>> res = sh.HierarchicalNormal(d["effect"], d["se"]).fit()
        >>> res.prediction_interval().round().to_dict()
        {'lower': -9.0, 'upper': 25.0}
        """
        self._needed(self._fit.prior, "prediction_interval")
        unseen: dict[str, Any] = self._data.likelihood.source.no_data_arguments()
        new = self.get_prediction(**unseen, exog=exog, groups=groups, structure=structure)
        return new.conf_int(alpha).iloc[0].rename("new unit")

    def save(self, path: str | PathLike[str]) -> None:
        """Write the results to a file, whole or not at all, for `load` to read.

        The file holds the data too. It has no pickle, and later versions will read it: see
        ``docs/format.md``.
        """
        # The format knows every model, and so cannot be imported before them.
        from shrinkage import storage

        storage.write(self, path)

    def report(
        self,
        path: str | PathLike[str],
        title: str | None = None,
        threshold: float | None = None,
        largest: bool = True,
        *,
        fdr: float = 0.05,
    ) -> None:
        """Write the findings as one HTML page, for a reader who is no statistician.

        It has the conclusions in plain sentences, a funnel plot, a league table of all units that
        can be sorted and searched, the chances of being best by each margin, the clusters, and a
        note on the method. It needs no other file and no network, and reads without scripts.

        Parameters
        ----------
        path : str or path
        title : str, optional
        threshold, fdr : float, optional
            As in `plot_funnel`.
        largest : bool
            Whether large values are good.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> d = sh.datasets.load("batting_1970")
        >>> res = sh.Auto.from_binomial(d["hits"], d["at_bats"], labels=d["player"]).fit()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     res.report(page := pathlib.Path(folder, "batting.html"), "Batting in 1970")
        ...     "No unit is clearly best" in page.read_text(encoding="utf-8")
        True
        """
        # A page is made from results, and so its modules import this one.
        from shrinkage import report

        findings = report.Findings(self, largest, threshold, fdr)
        report.write(findings, path, title)
