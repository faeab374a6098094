"""The members of `Results` that compare the units."""

from __future__ import annotations

import numpy as np
import pandas as pd

from shrinkage._typing import Floats, Labels, Numbers, Values
from shrinkage.errors import InputError
from shrinkage.inference import best, decisions, pairs, ranks
from shrinkage.inference.contest import Contest
from shrinkage.inputs.options import as_count, as_number, as_numbers, as_probability
from shrinkage.results import questions
from shrinkage.results.base import ResultsBase
from shrinkage.results.limits import SHARE_FOR_RANKS, refuse_large_table
from shrinkage.results.questions import with_error


class Comparisons(ResultsBase):
    """Which unit is best, and in what order they come."""

    def prob_best(
        self, b: float = 0, among: Labels | None = None, largest: bool = True
    ) -> pd.Series:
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
        self, c: float = 0, n_new: Numbers = 1, among: Labels | None = None, largest: bool = True
    ) -> pd.Series:
        r"""Return the probability that each unit's next result beats all others by a margin.

        .. math:: P(\bar Y_i \ge \bar Y_j + c \text{ for all } j \ne i \mid \text{data})

        This is Criterion 2 of Deely and Johnson (1997), for the mean of `n_new` new
        observations. One observation has variance ``se**2``; for group summaries and replicates
        it has the group's variance. For binomial data it is one trial, and for Poisson data a
        count over the unit's exposure.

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
        contest = self._contest(among, largest, questions.new_sizes(self._data, n_new))
        return self._best_series(contest, margin, "prob_best_next")

    def oc_curve(
        self,
        b: Numbers | None = None,
        c: Numbers | None = None,
        *,
        n_new: Numbers | None = None,
        among: Labels | None = None,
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

    def expected_loss(self, among: Labels | None = None, largest: bool = True) -> pd.Series:
        r"""Return what choosing each unit costs on average, against choosing the best.

        .. math:: E[\max_j \theta_j - \theta_i \mid \text{data}]

        For ratios, theta is the log. The arguments are those of `prob_best`, and so are the
        result's ``attrs``.

        Examples
        --------
        >>> res = sh.NormalNormal([0.0, 50.0, 100.0], 1.0, labels=list("xyz")).fit()
        >>> res.expected_loss().round().to_dict()
        {'x': 100.0, 'y': 50.0, 'z': 0.0}
        """
        contest = self._contest(among, largest)
        value, mcse = decisions.expected_loss(contest)
        return with_error(pd.Series(value, self._labels(contest), name="expected_loss"), mcse)

    def r_values(self, largest: bool = True) -> pd.Series:
        r"""Return Henderson and Newton's r-values, which rank the units: the least is the best.

        With :math:`\theta_a` the value that a share `a` of the true values exceed, the list that
        holds most of that top share is of the units with the highest
        :math:`P(\theta_i \ge \theta_a \mid \text{data})`. A unit's r-value is the least `a` whose
        list holds it. It favours neither noisy units, as raw estimates do, nor precise ones.
        :math:`\theta_a` comes from the units' posteriors pooled.

        Parameters
        ----------
        largest : bool
            False if small values are good.

        References
        ----------
        Henderson, N. C. and Newton, M. A. (2016). Making the cut: improved ranking and selection
        for large-scale inference. Journal of the Royal Statistical Society B 78, 781-804.

        Examples
        --------
        >>> sh.NormalNormal([0.0, 9.0, 3.0, 6.0], 1.0).fit().r_values().tolist()
        [1.0, 0.25, 0.75, 0.5]
        """
        return self._series(decisions.r_values(self._contest(None, largest)), "r_value")

    def rank_probabilities(self, among: Labels | None = None, largest: bool = True) -> pd.DataFrame:
        """Return the probability that each unit has each rank.

        Rank 1 is the best. Ties are split evenly, so every row and column sums to 1.

        Parameters
        ----------
        among, largest
            As in `prob_best`. At most 5,000 units can take part.

        Returns
        -------
        DataFrame
            Units by ranks, with ``attrs`` as in `prob_best`.

        Examples
        --------
        >>> res = sh.NormalNormal([-2.0, 0.0, 2.0], 1.0, labels=list("xyz")).fit()
        >>> res.rank_probabilities().idxmax(axis=1).to_dict()
        {'x': 3, 'y': 2, 'z': 1}
        """
        contest = self._contest(among, largest)
        n = len(contest.units)
        remedy = "Use rank_summary() or prob_top(k), or name units in among=."
        refuse_large_table(n, n, "rank_probabilities", remedy, SHARE_FOR_RANKS)
        table, mcse = ranks.rank_probabilities(contest)
        columns = pd.RangeIndex(1, n + 1, name="rank")
        return with_error(pd.DataFrame(table, self._labels(contest), columns, copy=False), mcse)

    def rank_summary(
        self, alpha: float = 0.05, among: Labels | None = None, largest: bool = True
    ) -> pd.DataFrame:
        r"""Return each unit's expected rank, and an interval for its rank.

        .. math:: E[R_i] = 1 + \sum_{j \ne i} P(\theta_j > \theta_i) + P(\theta_j = \theta_i) / 2

        Parameters
        ----------
        alpha : float
            Each tail beyond the interval has a probability of at most ``alpha / 2``.
        among, largest
            As in `prob_best`.

        Returns
        -------
        DataFrame
            Columns ``expected_rank``, ``lower`` and ``upper``; rank 1 is the best. Its ``attrs``
            describe the expected ranks as in `prob_best`, and ``attrs["tail_mcse"]`` is the error
            of the intervals' tail probabilities, for independent draws.

        Examples
        --------
        >>> res = sh.NormalNormal([-9.0, 0.0, 9.0, 9.0], 1.0).fit()
        >>> res.rank_summary().round(1)
           expected_rank  lower  upper
        0            4.0      4      4
        1            3.0      3      3
        2            1.5      1      2
        3            1.5      1      2
        """
        alpha, contest = as_probability(alpha, "alpha"), self._contest(among, largest)
        (expected, mcse), lower, upper, tail_mcse = ranks.rank_summary(contest, alpha)
        columns = {"expected_rank": expected, "lower": lower, "upper": upper}
        table = with_error(pd.DataFrame(columns, self._labels(contest)), mcse)
        table.attrs["tail_mcse"] = tail_mcse or 0.0
        return table

    def prob_top(self, k: int, among: Labels | None = None, largest: bool = True) -> pd.Series:
        """Return the probability that each unit is one of the best `k`. They sum to `k`.

        Examples
        --------
        >>> res = sh.NormalNormal([-9.0, 0.0, 0.0, 9.0], 1.0).fit()
        >>> res.prob_top(2).round(2).tolist()
        [0.0, 0.5, 0.5, 1.0]
        """
        k, contest = as_count(k, "k"), self._contest(among, largest)
        if k > len(contest.units):
            raise InputError(f"k is {k:,}, but only {len(contest.units):,} units are compared.")
        if k == 1:
            return self._best_series(contest, np.zeros(1), "prob_top")
        value, mcse = ranks.prob_top(contest, k)
        return with_error(pd.Series(value, self._labels(contest), name="prob_top"), mcse)

    def prob_pairwise(
        self, b: float = 0, among: Labels | None = None, largest: bool = True
    ) -> pd.DataFrame:
        r"""Return the probability that the row's unit beats the column's by a margin.

        .. math:: P(\theta_i \ge \theta_j + b \mid \text{data})

        At ``b=0`` ties are split evenly, so the diagonal is a half. The arguments are those of
        `prob_best`. At most 5,000 units can take part.

        Examples
        --------
        >>> res = sh.NormalNormal([-9.0, 9.0, 9.0], 1.0).fit()
        >>> res.prob_pairwise().round(2).to_numpy().tolist()
        [[0.5, 0.0, 0.0], [1.0, 0.5, 0.5], [1.0, 0.5, 0.5]]
        """
        margin, contest = as_number(b, "b", low=0), self._contest(among, largest)
        n = len(contest.units)
        refuse_large_table(n, n, "prob_pairwise", "Name some units in among=.", SHARE_FOR_RANKS)
        table, mcse = pairs.prob_pairwise(contest, margin)
        labels = self._labels(contest)
        return with_error(pd.DataFrame(table, labels, labels.copy(), copy=False), mcse)

    def select(
        self, prob: float = 0.95, b: float = 0, among: Labels | None = None, largest: bool = True
    ) -> list[object]:
        r"""Return the labels of a small set S that probably holds a unit near the best.

        .. math:: P(\max_{i \in S} \theta_i \ge \max_j \theta_j - b \mid \text{data}) \ge prob

        The most promising unit comes first. At ``b=0`` and without ties, no smaller set will do.
        Units that are equally promising are taken in order of their observed values. At ``b=0`` a
        tie for best is split evenly, as in `prob_best`, since a fitted prior's ties are no evidence
        that values are equal. Under `ProductPartition`, which holds that they are, one of them is
        enough.

        Parameters
        ----------
        prob : float
            The probability to reach.
        b : float
            The shortfall that does not matter, zero or more.
        among, largest
            As in `prob_best`.

        See Also
        --------
        selection_path : These units, with the probability reached at each step.

        Examples
        --------
        >>> res = sh.NormalNormal([0.0, 8.0, 9.0], 1.0, labels=list("xyz")).fit()
        >>> res.select(), res.select(b=2)
        (['z', 'y'], ['z'])
        """
        return self.selection_path(prob, b, among, largest).index.tolist()

    def selection_path(
        self, prob: float = 0.95, b: float = 0, among: Labels | None = None, largest: bool = True
    ) -> pd.Series:
        """Return the units of `select`, each with the probability reached once it is added.

        Where draws are used, the units are chosen on some and the probabilities found on others.

        Examples
        --------
        >>> res = sh.NormalNormal([0.0, 9.0, 9.0], 1.0, labels=list("xyz")).fit()
        >>> res.selection_path().round(2).to_dict()
        {'y': 0.5, 'z': 1.0}
        """
        prob, margin = as_probability(prob, "prob"), as_number(b, "b", low=0)
        contest, split = self._contest(among, largest), "equal values" not in self.model.features
        return questions.selection_path(self._data, contest, margin, prob, split_ties=split)

    def _contest(self, among: Values, largest: bool, n_new: Floats | None = None) -> Contest:
        """Set up any comparison. Some models' results override this, so all must start here."""
        return questions.contest(self._data, self._fit, among, largest, n_new)

    def _curve_question(
        self, b: Values, c: Values, n_new: Values, among: Values, largest: bool
    ) -> tuple[Contest, pd.Index]:
        """Return the comparison and the margins that the arguments of `oc_curve` ask for."""
        if b is not None and (c is not None or n_new is not None):
            raise InputError("Give b, for true values; or c and n_new, for new results. Not both.")
        if c is None and n_new is None:
            name, margins, sizes = "b", b, None
        else:
            sizes = questions.new_sizes(self._data, 1 if n_new is None else n_new)
            name, margins = "c", c
        contest = self._contest(among, largest, sizes)
        if margins is None:
            margins = np.linspace(0, best.plausible_lead(contest), questions.DEFAULT_MARGINS)
        return contest, pd.Index(as_numbers(margins, name), name=name)

    def _curves(self, contest: Contest, margins: pd.Index) -> pd.DataFrame:
        value, mcse = best.prob_best(contest, margins.to_numpy())
        return with_error(pd.DataFrame(value.T, margins, self._labels(contest)), mcse)

    def _best_series(self, contest: Contest, margin: Floats, name: str) -> pd.Series:
        value, mcse = best.prob_best(contest, margin)
        return with_error(pd.Series(value[:, 0], self._labels(contest), name=name), mcse)

    def _labels(self, contest: Contest) -> pd.Index:
        return self._data.labels[contest.units]
