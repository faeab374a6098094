"""The members of `Results` that plot. The drawing is done in `shrinkage.plots`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from shrinkage._typing import Labels, Numbers
from shrinkage.inputs.options import as_count, as_flag, as_number
from shrinkage.plots import figures, rankings
from shrinkage.plots.funnel import funnel
from shrinkage.results import questions, reference
from shrinkage.results.comparisons import Comparisons
from shrinkage.results.tables import Tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A heat map of more units than this would have more rows than the figure has pixels.
MOST_HEAT_MAP_UNITS = 600


class Plots(Tables, Comparisons):
    """Plots of the estimates, the comparisons, the clusters and the fit."""

    def plot_shrinkage(self, ax: Axes | None = None) -> Axes:
        """Plot how each observed value moves to its estimate."""
        observed, se = self._data.likelihood.on_user_scale()
        table = self._frame({"observed": observed, "se": se, "estimate": self._estimates})
        return figures.shrinkage(table, self._scale(None), ax)

    def plot_forest(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        among: Labels | None = None,
        largest: bool = True,
        threshold: float | None = None,
    ) -> Axes:
        """Plot the estimates and their intervals, the best on top, with a line at `threshold`.

        The threshold is by default that of `discoveries`; or the mean estimate, if every unit is
        far to one side of the null, as test scores are of 0.
        """
        table, largest = self.summary_frame(alpha), as_flag(largest, "largest")
        table = table.iloc[self._data.locate(among)]
        return figures.forest(table, alpha, self._scale(threshold), largest, self.nobs, ax)

    def plot_funnel(
        self, ax: Axes | None = None, *, threshold: float | None = None, fdr: float = 0.05
    ) -> Axes:
        """Plot the observed values against their precision, and name the flagged units.

        The funnels hold 95% and 99.8% of the values that chance would give if every true value were
        the threshold; for counts they are exact. `threshold` is as in `plot_forest`, and `fdr` as
        in `discoveries`.

        References
        ----------
        Spiegelhalter, D. J. (2005). Funnel plots for comparing institutional performance.
        Statistics in Medicine 24, 1185-1202.

        Examples
        --------
        >>> res = sh.Auto.from_poisson([0, 3, 9, 14, 45], [1.2, 4.1, 8.0, 15.5, 17.3]).fit()
        >>> res.plot_funnel(threshold=1).get_xlabel()
        'Exposure'
        """
        line = self._reference(threshold)
        table = self.discoveries(line.asked(self._fit), fdr)
        table = table.assign(observed=self._data.likelihood.on_user_scale()[0])
        return funnel(table, self._data, self._scale(threshold), ax)

    def plot_oc(
        self,
        ax: Axes | None = None,
        *,
        b: Numbers | None = None,
        c: Numbers | None = None,
        n_new: Numbers | None = None,
        among: Labels | None = None,
        largest: bool = True,
        top: int = 6,
    ) -> Axes:
        """Plot `oc_curve` for the `top` units that are most likely to be best."""
        top = as_count(top, "top")
        curves = self.oc_curve(b, c, n_new=n_new, among=among, largest=largest)
        return rankings.oc(curves, top, self._data.quantity, ax)

    def plot_ranks(
        self, ax: Axes | None = None, *, among: Labels | None = None, largest: bool = True
    ) -> Axes:
        """Plot `rank_probabilities` as a heat map, in order of expected rank."""
        return rankings.heat_map(self.rank_probabilities(among, largest), ax)

    def plot_league(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        among: Labels | None = None,
        largest: bool = True,
        top: int | None = None,
    ) -> Axes:
        """Plot `rank_summary` as a league table of all or the `top` units; up to 50 are named."""
        top = None if top is None else as_count(top, "top")
        return rankings.league(self.rank_summary(alpha, among, largest), alpha, top, ax)

    def plot_comembership(self, ax: Axes | None = None, *, among: Labels | None = None) -> Axes:
        """Plot `comembership` in order of estimate; of many units, 600 spread evenly in rank."""
        clustering = self._needed(self._fit.clustering, "plot_comembership")
        units = self._data.locate(among)
        ordered = units[np.argsort(self._estimates[units], kind="stable")]
        shown = ordered[figures.spread_over(len(ordered), MOST_HEAT_MAP_UNITS)]
        together = clustering.comembership(shown)
        return figures.comembership(together, self._data.labels[shown], len(units), ax)

    def plot_conditional_oc(
        self, ax: Axes | None = None, *, A: Numbers | None = None, pair: Labels | None = None
    ) -> Axes:
        """Plot `conditional_oc` against A."""
        self._needed(self._fit.target, "plot_conditional_oc")
        return figures.conditional_oc(self.conditional_oc(A, pair), ax)

    def plot_prior(self, ax: Axes | None = None) -> Axes:
        """Plot the fitted prior over a histogram of the data.

        The curve is the distribution of the true value of a new unit, with average covariates.
        """
        prior, data = self._needed(self._fit.prior, "plot_prior"), self._data
        edges = figures.prior_edges(data.observed, self._posterior.sd, data.link)
        density = questions.prior_density(data, prior, edges)
        return figures.prior(data.observed, edges, density, data.quantity, ax)

    def plot_trace(self, ax: Axes | None = None) -> Axes:
        """Plot the trace of the number of clusters in each Markov chain."""
        traces = self._needed(self._fit.diagnostics, "plot_trace").traces
        return figures.trace("Number of clusters", traces["n_clusters"], ax)

    def _reference(self, threshold: float | None) -> reference.Reference:
        given = None if threshold is None else as_number(threshold, "threshold")
        return reference.shown(self._data, self._fit, self._estimates, given)

    def _scale(self, threshold: float | None) -> figures.Scale:
        data = self._data
        return figures.Scale(data.quantity, data.link.geometric, self._reference(threshold).value)
