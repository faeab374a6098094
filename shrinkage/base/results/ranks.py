"""Where each unit stands among the others."""

from dataclasses import replace

import numpy as np
import pandas as pd

from shrinkage._typing import Values
from shrinkage.base.options import as_count, as_number, as_probability
from shrinkage.base.results.best import Best, with_error
from shrinkage.base.results.estimates import refuse_large_table
from shrinkage.errors import InputError
from shrinkage.inference import pairs, ranks, selection

#: These tables take a few times their own size to compute, so they stop at 5,000 units.
SHARE_OF_LIMIT = 0.25


class Ranks(Best):
    """The members of `Results` on ranks and selection."""

    def rank_probabilities(self, among: Values = None, largest: bool = True) -> pd.DataFrame:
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
        refuse_large_table(n, n, "rank_probabilities", remedy, SHARE_OF_LIMIT)
        table, mcse = ranks.rank_probabilities(contest)
        columns = pd.RangeIndex(1, n + 1, name="rank")
        return with_error(pd.DataFrame(table, self._labels(contest), columns, copy=False), mcse)

    def rank_summary(
        self, alpha: float = 0.05, among: Values = None, largest: bool = True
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

    def prob_top(self, k: int, among: Values = None, largest: bool = True) -> pd.Series:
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
        self, b: float = 0, among: Values = None, largest: bool = True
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
        refuse_large_table(n, n, "prob_pairwise", "Name some units in among=.", SHARE_OF_LIMIT)
        table, mcse = pairs.prob_pairwise(contest, margin)
        labels = self._labels(contest)
        return with_error(pd.DataFrame(table, labels, labels.copy(), copy=False), mcse)

    def select(
        self, prob: float = 0.95, b: float = 0, among: Values = None, largest: bool = True
    ) -> list[object]:
        r"""Return the labels of a small set S that probably holds a unit near the best.

        .. math:: P(\max_{i \in S} \theta_i \ge \max_j \theta_j - b \mid \text{data}) \ge prob

        The most promising unit comes first. At ``b=0`` and without ties, no smaller set will do.
        Units that are equally promising are taken in order of their observed values.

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
        selection_path : The same, with the probability reached at each step.

        Examples
        --------
        >>> res = sh.NormalNormal([0.0, 8.0, 9.0], 1.0, labels=list("xyz")).fit()
        >>> res.select(), res.select(b=2)
        (['z', 'y'], ['z'])
        """
        return self.selection_path(prob, b, among, largest).index.tolist()

    def selection_path(
        self, prob: float = 0.95, b: float = 0, among: Values = None, largest: bool = True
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
        contest = self._contest(among, largest)
        # Ties keep the contest's order, which must not be that of the rows.
        by_value = np.argsort(-contest.scores(self._data.y[contest.units]), kind="stable")
        contest = replace(contest, units=contest.units[by_value])
        order, (success, mcse) = selection.selection_path(contest, margin, prob)
        size = np.searchsorted(success, prob) + 1
        labels = self._labels(contest)[order[:size]]
        return with_error(pd.Series(success[:size], labels, name="prob"), mcse)
