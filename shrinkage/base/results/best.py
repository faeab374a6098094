"""Which unit is best, and by how much."""

from typing import TypeVar

import numpy as np
import pandas as pd

from shrinkage._typing import Floats, Values
from shrinkage.base.counts import new_counts
from shrinkage.base.options import as_flag, as_number, as_numbers
from shrinkage.base.results.estimates import Estimates
from shrinkage.errors import InputError, name_rows
from shrinkage.inference import best
from shrinkage.inference.contest import Contest

Table = TypeVar("Table", pd.Series, pd.DataFrame)

DEFAULT_MARGINS = 41


class Best(Estimates):
    """The members of `Results` for Deely and Johnson's two criteria."""

    def prob_best(self, b: float = 0, among: Values = None, largest: bool = True) -> pd.Series:
        r"""Return the probability that each unit's true value beats all others by a margin.

        .. math:: P(\theta_i \ge \theta_j + b \text{ for all } j \ne i \mid \text{data})

        This is Criterion 1 of Deely and Johnson (1997). Ties are split evenly, so that the
        probabilities sum to 1 at ``b=0``.

        Parameters
        ----------
        b : float
            The margin, zero or more.
        among : list of labels, optional
            Compare these units only.
        largest : bool
            False if small values are good.

        Returns
        -------
        Series
            Its ``attrs["mcse"]`` is the largest Monte Carlo error, or 0 where
            ``attrs["method"]`` is ``"quadrature"``. Repeated calls agree exactly.

        Examples
        --------
        >>> d = sh.datasets.load("toxoplasmosis")
        >>> res = sh.NormalNormal(d["rate"], d["se"], labels=d["city"], target=0).fit("ml")
        >>> res.prob_best(among=[1, 2]).round(1).to_dict()
        {1: 0.1, 2: 0.9}
        """
        margin = np.array([as_number(b, "b", low=0)])
        return self._best_series(self._contest(among, largest), margin, "prob_best")

    def prob_best_next(
        self, c: float = 0, n_new: Values = 1, among: Values = None, largest: bool = True
    ) -> pd.Series:
        r"""Return the probability that each unit's next result beats all others by a margin.

        .. math:: P(\bar Y_i \ge \bar Y_j + c \text{ for all } j \ne i \mid \text{data})

        This is Criterion 2 of Deely and Johnson (1997), for the mean of `n_new` new
        observations. One observation has variance ``se**2``; for group summaries and replicates
        it has the group's variance, and for binomial data it is one trial.

        Parameters
        ----------
        c : float
            The margin, zero or more.
        n_new : int or array_like
            The number of new observations, for all units or for each.
        among, largest
            As in `prob_best`.

        Examples
        --------
        >>> res = sh.NormalNormal([-2.0, 0.0, 2.0], 1.0).fit()
        >>> bool(res.prob_best_next()[2] < res.prob_best_next(n_new=10)[2] < res.prob_best()[2])
        True
        """
        margin = np.array([as_number(c, "c", low=0)])
        contest = self._contest(among, largest, self._new_sizes(n_new))
        return self._best_series(contest, margin, "prob_best_next")

    def oc_curve(
        self,
        b: Values = None,
        c: Values = None,
        *,
        n_new: Values = None,
        among: Values = None,
        largest: bool = True,
    ) -> pd.DataFrame:
        """Return `prob_best` over margins `b`, or `prob_best_next` over margins `c`.

        These are the operating characteristic curves of Deely and Johnson (1997).

        Parameters
        ----------
        b, c : array_like, optional
            Give one of the two. With neither, the margins span the plausible leads; they are
            those of `prob_best_next` if `n_new` is given.
        n_new : int or array_like, optional
            With `c`: as in `prob_best_next`, and 1 by default.
        among, largest
            As in `prob_best`.

        Returns
        -------
        DataFrame
            Margins by units.

        Examples
        --------
        >>> res = sh.NormalNormal([-2.0, 0.0, 2.0], 1.0, labels=list("xyz")).fit()
        >>> res.oc_curve(b=[0, 1, 2])["z"].is_monotonic_decreasing
        True
        """
        return self._curves(*self._curve_question(b, c, n_new, among, largest))

    def _curves(self, contest: Contest, margins: pd.Index) -> pd.DataFrame:
        value, mcse = best.prob_best(contest, margins.to_numpy())
        return with_error(pd.DataFrame(value.T, margins, self._labels(contest)), mcse)

    def _best_series(self, contest: Contest, margin: Floats, name: str) -> pd.Series:
        value, mcse = best.prob_best(contest, margin)
        return with_error(pd.Series(value[:, 0], self._labels(contest), name=name), mcse)

    def _labels(self, contest: Contest) -> pd.Index:
        return self._data.labels[contest.units]

    def _contest(self, among: Values, largest: bool, n_new: Floats | None = None) -> Contest:
        data, posterior = self._data, self._fit.posterior
        units, noise, counts = data.locate(among), None, None
        if n_new is not None and (data.binomial or data.counts):
            counts = new_counts(data, n_new, units)
        elif n_new is not None:
            sizes = 1 if data.replicates is None else data.replicates.n
            single = data.variance * sizes if self._fit.variances is None else self._fit.variances
            noise = (single / n_new)[units]
            # An infinite variance is approached through one that dwarfs all else.
            scale = np.ptp(posterior.mean) ** 2 + posterior.sd.max() ** 2
            scale += noise.max(where=np.isfinite(noise), initial=0)
            noise = np.minimum(noise, 1e12 * scale)
        return Contest(posterior, data.link, units, as_flag(largest, "largest"), noise, counts)

    def _new_sizes(self, n_new: Values) -> Floats:
        sizes = self._data.per_unit(n_new, "n_new")
        if (bad := (sizes < 1) | (sizes != sizes.round())).any():
            rows = name_rows(self._data.labels[bad])
            raise InputError(f"n_new must be a whole number, at least 1; it is not in {rows}.")
        return sizes

    def _curve_question(
        self, b: Values, c: Values, n_new: Values, among: Values, largest: bool
    ) -> tuple[Contest, pd.Index]:
        if b is not None and (c is not None or n_new is not None):
            raise InputError("Give b, for true values; or c and n_new, for new results. Not both.")
        if c is None and n_new is None:
            name, margins, contest = "b", b, self._contest(among, largest)
        else:
            sizes = self._new_sizes(1 if n_new is None else n_new)
            name, margins, contest = "c", c, self._contest(among, largest, sizes)
        if margins is None:
            margins = np.linspace(0, best.plausible_lead(contest), DEFAULT_MARGINS)
        return contest, pd.Index(as_numbers(margins, name), name=name)


def with_error(table: Table, mcse: float | None) -> Table:
    """Record on a table how its probabilities were computed."""
    table.attrs = {"method": "quadrature" if mcse is None else "draws", "mcse": mcse or 0.0}
    return table
