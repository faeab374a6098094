"""Tables and plots of results."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from shrinkage._typing import Floats, Ints, Values
from shrinkage.base.options import as_count, as_probability
from shrinkage.base.results.clusters import Clusters
from shrinkage.base.results.conditional import Conditional
from shrinkage.base.results.estimates import refuse_large_table
from shrinkage.base.results.ranks import Ranks
from shrinkage.errors import name_rows
from shrinkage.posterior.linked import LinkedPosterior
from shrinkage.report import plots, rank_plots
from shrinkage.report.arviz import inference_data
from shrinkage.report.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_HEAT_MAP_UNITS = 600


class Display(Ranks, Clusters, Conditional):
    """The members of `Results` that show it. Each plot takes `ax`, and returns the axes."""

    def __repr__(self) -> str:
        return f"<{type(self.model).__name__} results for {self.nobs:,} units; see .summary()>"

    def __str__(self) -> str:
        return self.summary().as_text()

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return one row per unit.

        The columns are ``observed``, ``se``, ``estimate``, ``bse``, ``lower`` and ``upper``,
        then the model's own.

        Examples
        --------
        >>> sh.NormalNormal([-2.0, 0.0, 2.0], 1.0).fit().summary_frame().columns.tolist()
        ['observed', 'se', 'estimate', 'bse', 'lower', 'upper', 'shrinkage']
        """
        observed, se = self._data.on_user_scale()
        lower, upper = self.conf_int(alpha).to_numpy().T
        posterior = self._posterior
        return self._frame(
            {"observed": observed, "se": se, "estimate": posterior.mean, "bse": posterior.sd}
            | {"lower": lower, "upper": upper, **self._fit.columns}
        )

    def to_dict(self, alpha: float = 0.05) -> dict[str, list[Any]]:
        """Return the labels and `summary_frame` as plain lists, such as R and JSON accept.

        Examples
        --------
        >>> sh.NormalNormal([-2.0, 0.0, 2.0], 1.0, labels=list("xyz")).fit().to_dict()["label"]
        ['x', 'y', 'z']
        """
        labels = self._data.labels.tolist()
        plain = [x if isinstance(x, str | int | float) else str(x) for x in labels]
        return {"label": plain} | self.summary_frame(alpha).to_dict("list")

    def to_arviz(self, among: Values = None) -> Any:
        """Return a sampler's stored draws for ArviZ, which is the extra ``shrinkage[arviz]``.

        The posterior holds ``theta`` by unit, ``n_clusters``, and ``variance`` if it is estimated.

        Parameters
        ----------
        among : list of labels, optional
            These units only.

        Examples
        --------
        >>> res = sh.ProductPartition([0.0, 0.5, 9.0], 1.0).fit(draws=500, rng=1)
        >>> dict(res.to_arviz().posterior["theta"].sizes)
        {'chain': 4, 'draw': 500, 'unit': 3}
        """
        traces = self._needed(self._fit.diagnostics, "to_arviz").traces
        shape, units = traces["n_clusters"].shape, self._data.locate(among)
        rows = np.arange(shape[0] * shape[1])
        refuse_large_table(len(rows), len(units), "to_arviz", "Name some units with among=.")
        draws = {name: x.reshape(*shape, -1) for name, x in self._stored(rows, units).items()}
        whole = {name: x.copy() for name, x in traces.items()}
        return inference_data(draws, whole, self._data.labels[units])

    def summary(self, alpha: float = 0.05, *, max_rows: int = 60) -> Summary:
        """Return tables of the fit, the prior and the units, as text, HTML or LaTeX.

        Parameters
        ----------
        alpha : float
            One minus the coverage of the units' intervals.
        max_rows : int
            With more units than this, only the first and last are shown.

        Examples
        --------
        >>> summary = sh.NormalNormal([-2.0, 0.0, 2.0], 1.0).fit().summary()
        >>> "tau2" in summary.as_text(), summary.as_html().startswith("<table")
        (True, True)
        """
        alpha = as_probability(alpha, "alpha")
        return Summary(
            f"{type(self.model).__name__} Results",
            self._facts() | {"Intervals": f"{100 * (1 - alpha):g}%"},
            [*self._prior_tables(), self.summary_frame(alpha)],
            self._notes(),
            as_count(max_rows, "max_rows", minimum=2),
        )

    def plot_shrinkage(self, ax: Axes | None = None) -> Axes:
        """Plot how each observed value moves to its estimate."""
        observed, se = self._data.on_user_scale()
        table = self._frame({"observed": observed, "se": se, "estimate": self._posterior.mean})
        return plots.shrinkage(table, ax)

    def plot_forest(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Axes:
        """Plot the estimates in order, with their intervals and the observed values."""
        return plots.forest(self.summary_frame(alpha), alpha, ax)

    def plot_oc(
        self,
        ax: Axes | None = None,
        *,
        b: Values = None,
        c: Values = None,
        n_new: Values = None,
        among: Values = None,
        largest: bool = True,
        top: int = 6,
    ) -> Axes:
        """Plot `oc_curve` for the `top` units that are most likely to be best."""
        top = as_count(top, "top")
        return rank_plots.oc(
            self.oc_curve(b, c, n_new=n_new, among=among, largest=largest), top, ax
        )

    def plot_ranks(
        self, ax: Axes | None = None, *, among: Values = None, largest: bool = True
    ) -> Axes:
        """Plot `rank_probabilities` as a heat map, in order of expected rank."""
        return rank_plots.heat_map(self.rank_probabilities(among, largest), ax)

    def plot_league(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        among: Values = None,
        largest: bool = True,
        top: int | None = None,
    ) -> Axes:
        """Plot a league table of `rank_summary`: all units, or the `top` ones. 50 can be named."""
        top = None if top is None else as_count(top, "top")
        return rank_plots.league(self.rank_summary(alpha, among, largest), alpha, top, ax)

    def plot_comembership(self, ax: Axes | None = None, *, among: Values = None) -> Axes:
        """Plot `comembership` in order of estimate; of many units, 600 spread evenly in rank."""
        clustering = self._needed(self._fit.clustering, "plot_comembership")
        units = self._data.locate(among)
        ordered = units[np.argsort(self._posterior.mean[units], kind="stable")]
        shown = ordered[plots.spread_over(len(ordered), MOST_HEAT_MAP_UNITS)]
        together = clustering.comembership(shown)
        return plots.comembership(together, self._data.labels[shown], len(units), ax)

    def plot_prior(self, ax: Axes | None = None) -> Axes:
        """Plot the fitted prior over a histogram of the data.

        The curve is the distribution of the true value of a new unit, with average covariates.
        """
        prior, data = self._needed(self._fit.prior, "plot_prior"), self._data
        observed = data.on_user_scale()[0][data.informative]
        edges = plots.prior_edges(observed, self._posterior.sd, data.link)
        covariates = data.covariates
        if covariates is not None:
            average = np.tile(covariates.matrix.mean(axis=0), (len(edges), 1))
            covariates = replace(covariates, matrix=average)
        unseen = np.full(len(edges), np.inf)
        new = replace(data, y=np.zeros(len(edges)), se=unseen, covariates=covariates)
        below = LinkedPosterior(prior.posterior(new), data.link).tails(edges).below
        return plots.prior(observed, edges, np.diff(below) / np.diff(edges), ax)

    def plot_trace(self, ax: Axes | None = None) -> Axes:
        """Plot each chain's path in a summary of the whole state: the number of clusters."""
        traces = self._needed(self._fit.diagnostics, "plot_trace").traces
        return plots.trace("Number of clusters", traces["n_clusters"], ax)

    def _stored(self, rows: Ints, units: Ints) -> dict[str, Floats]:
        draws = self._fit.posterior.drawn(rows, np.random.default_rng(0), units)
        return {"theta": self._data.link.forward(draws)}

    def _facts(self) -> dict[str, str]:
        fit = self._fit
        facts = {"Method": fit.method, "Units": f"{self.nobs:,}"}
        if np.isfinite(fit.llf):
            facts["Log-likelihood"] = f"{fit.llf:.3f}"
        if not fit.converged:
            facts["Converged"] = "NO"
        if fit.clustering is not None:
            counts = self.n_clusters
            facts["Likeliest clusters"] = f"{counts.idxmax()} (p = {counts.max():.2f})"
        if fit.diagnostics is not None:
            facts["Largest R-hat"] = f"{np.nanmax(fit.diagnostics.r_hat):.3f}"
            facts["Smallest ESS"] = f"{np.nanmin(fit.diagnostics.ess):,.0f}"
            facts["Converged"] = "yes" if self.converged else "NO"
        return facts

    def _prior_tables(self) -> list[pd.DataFrame]:
        prior = pd.concat([self.hyperparams, self.hyper_bse], axis=1).rename_axis("prior")
        coefficients = self._fit.coefficients
        if coefficients is None or self._data.covariates is None:
            return [prior.dropna(axis=1, how="all")]
        rest = prior.drop(coefficients.index, errors="ignore")
        return [rest.dropna(axis=1, how="all"), coefficients]

    def _notes(self) -> list[str]:
        notes, rows = [self._fit.uncertainty, *self._fit.notes, *self._data.notes], self._data.rows
        if self._data.binomial is not None:
            notes.append("The units' values are proportions; the prior is on the arcsine scale.")
        if not rows.kept.all():
            notes.append(f"Dropped for missing values: {name_rows(rows.labels[~rows.kept])}.")
        return notes
