"""`Results`: every question that can be asked of a fit, with its documentation.

The work behind the answers is in `results.questions`, `results.summary`, `inference` and `report`.
"""

from __future__ import annotations

from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from shrinkage._typing import Floats, Ints, Missing, Seed, Values
from shrinkage.errors import InputError
from shrinkage.inference import best, decisions, pairs, ranks
from shrinkage.inference.clusters import LOSSES
from shrinkage.inference.contest import Contest
from shrinkage.inference.intervals import Credible
from shrinkage.inputs.cautions import warn_if_out_of_reach, warn_if_outside
from shrinkage.inputs.new_units import no_data_arguments, observe_like
from shrinkage.inputs.observations import Observations
from shrinkage.inputs.options import (
    as_choice,
    as_count,
    as_flag,
    as_generator,
    as_number,
    as_numbers,
    as_probability,
)
from shrinkage.output.arviz import inference_data
from shrinkage.output.summary import Summary
from shrinkage.plots import figures, rankings
from shrinkage.plots.funnel import funnel
from shrinkage.posterior.base import Posterior, Tails
from shrinkage.posterior.linked import LinkedPosterior
from shrinkage.results import questions, reference, summary
from shrinkage.results.fit import Fit
from shrinkage.results.limits import NEEDS, SHARE_FOR_RANKS, refusal, refuse_large_table
from shrinkage.results.questions import with_error

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Part = TypeVar("Part")

#: A new unit that moves by more standard errors than this is unlike any that were fitted.
FURTHEST_MOVE = 6

#: A heat map of more units than this would have more rows than the figure has pixels.
MOST_HEAT_MAP_UNITS = 600


class Parts(NamedTuple):
    """The checked data and the fit that make up `Results`. Both are frozen."""

    data: Observations
    fit: Fit


class Results:
    """The posterior of the true values, from `Model.fit`.

    Per-unit output is indexed by label, in input order. Results never change, and they pickle.

    ================= ============================================================================
    True values       `params`, `bse`, `hyperparams`, `hyper_bse`, `coefficients`, `llf`
    As in statsmodels `fittedvalues`, `resid`, `cov_params`; and with groups, `group_effects`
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

    def __init__(self, model: Any, fit: Fit, data: Observations | None = None) -> None:
        self._model, self._fit = model, fit
        self._data = model.data if data is None else data

    def __repr__(self) -> str:
        return f"<{type(self.model).__name__} results for {self.nobs:,} units; see .summary()>"

    def __str__(self) -> str:
        return self.summary().as_text()

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self._model

    @property
    def parts(self) -> Parts:
        """The checked ``data`` and the ``fit``, for code that extends the package."""
        return Parts(self._data, self._fit)

    @property
    def nobs(self) -> int:
        """The number of units."""
        return len(self._data)

    # The true values, and the prior.

    @property
    def params(self) -> pd.Series:
        """The estimates of the true values."""
        return self._series(self._estimates, "estimate")

    @property
    def bse(self) -> pd.Series:
        """The posterior standard deviations. The model's docstring says what they allow for."""
        return self._series(self._posterior.sd, "bse")

    @property
    def fittedvalues(self) -> pd.Series:
        """The estimates, `params`, under the name that statsmodels gives a mixed model's fit."""
        return self._series(self._estimates, "fitted")

    @property
    def resid(self) -> pd.Series:
        """The observed values less the estimates; NaN for a unit with no data."""
        observed = np.where(
            self._data.informative, self._data.likelihood.on_user_scale()[0], np.nan
        )
        return self._series(observed - self._estimates, "resid")

    @property
    def group_effects(self) -> pd.DataFrame:
        """With `groups`: how far each group lies from the level above, on the scale of the prior.

        The columns are ``estimate``, ``bse``, and the 95% limits ``lower`` and ``upper``. The index
        has the groups' labels, after the level's name if there are several levels.
        """
        return self._needed(self._fit.group_effects, "group_effects").copy()

    @property
    def hyperparams(self) -> pd.Series:
        """The prior's parameters, fitted or fixed."""
        return pd.Series(dict(self._fit.hyperparams), dtype=float, name="estimate")

    @property
    def hyper_bse(self) -> pd.Series:
        """The standard errors of `hyperparams`; NaN for those that are fixed or have none."""
        errors = pd.Series(dict(self._fit.hyper_bse), dtype=float, name="bse")
        return errors.reindex(list(self._fit.hyperparams))

    @property
    def coefficients(self) -> pd.DataFrame:
        """The regression for the prior mean, with standard errors, tests and 95% intervals."""
        return self._needed(self._fit.coefficients, "coefficients").copy()

    @property
    def variances(self) -> pd.Series:
        """Each unit's variance of one observation, in models that estimate it."""
        return self._series(self._needed(self._fit.variances, "variances"), "variance")

    @property
    def llf(self) -> float:
        """The marginal log-likelihood at `hyperparams`; NaN where the method does not give it."""
        return self._fit.llf

    @property
    def converged(self) -> bool:
        """Whether the algorithm converged. If it did not, `fit` gave a `ConvergenceWarning`."""
        return self._fit.sound

    @property
    def diagnostics(self) -> pd.DataFrame:
        """For samplers: each unit's split ``r_hat`` and ``ess``, and the ``mcse`` of `params`."""
        found = self._needed(self._fit.diagnostics, "diagnostics")
        mcse, mean, link = found.mcse, self._fit.posterior.mean, self._data.link
        if not link.linear:
            mcse = (link.forward(mean + mcse) - link.forward(mean - mcse)) / 2
        return self._frame({"r_hat": found.r_hat, "ess": found.ess, "mcse": mcse})

    # How sure the estimates are.

    @property
    def lfsr(self) -> pd.Series:
        """The local false sign rate, min(P(theta <= 0), P(theta >= 0)).

        It counts a true value of exactly 0 as a wrong sign only in models with a null: `Auto` and
        the sparse priors. The others take it that no true value is exactly 0. If `Auto` was given
        another `null`, signs are measured from that, and ``attrs["threshold"]`` has it. The
        signs of ratios are measured from 1.
        """
        if "signs from the null" in self.model.features and not np.isnan(self._fit.null):
            threshold, (below, at, above) = self._about_the_null()
        else:
            threshold = self._data.link.zero
            below, at, above = self._posterior.tails(np.full(self.nobs, threshold))
        rates = self._series(np.minimum(np.minimum(below, above) + at, 1.0), "lfsr")
        rates.attrs = {"threshold": threshold} if threshold else {}
        return rates

    @property
    def svalues(self) -> pd.Series:
        """The s-values: for each unit, the mean `lfsr` of all whose `lfsr` is at most its own.

        It is the share of wrong signs to expect if a claim is made for all of them.
        """
        return self._series(decisions.running_error(self.lfsr.to_numpy()), "svalue")

    def cov_params(self, among: Values = None) -> pd.DataFrame:
        """Return the posterior covariance of the true values, whose diagonal is ``bse**2``.

        It is exact where the prior and the errors are normal. Otherwise the correlations come from
        the draws that `prob_best` would use.

        Parameters
        ----------
        among : list of labels, optional
            These units only. At most 5,000 units can take part.

        Examples
        --------
        >>> y, region = [1.0, 2.0, 7.0, 9.0, 4.0, 3.0], list("aabbcc")
        >>> cov = sh.NormalNormal(y, 1.5, groups=region).fit().cov_params()
        >>> bool(cov.loc[0, 1] > cov.loc[0, 2])
        True
        """
        units = self._data.locate(among)
        remedy = "Name some units in among=."
        refuse_large_table(len(units), len(units), "cov_params", remedy, SHARE_FOR_RANKS)
        labels = self._data.labels[units]
        return pd.DataFrame(self._posterior.covariance(units), labels, labels.copy(), copy=False)

    def conf_int(
        self, alpha: float = 0.05, *, method: Literal["default", "posterior"] = "default"
    ) -> pd.DataFrame:
        """Return equal-tailed intervals for the true values.

        Parameters
        ----------
        alpha : float
            One minus the coverage.
        method : {"default", "posterior"}
            ``"posterior"`` always gives the posterior's own quantiles. The default is the
            model's recommended interval, which the summary describes.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``.

        Examples
        --------
        >>> res = sh.NormalNormal([-2.0, 0.0, 2.0], 1.0).fit()
        >>> (res.conf_int(0.1)["lower"] > res.conf_int(0.05)["lower"]).tolist()
        [True, True, True]
        """
        alpha = as_probability(alpha, "alpha")
        as_choice(method, "method", ("default", "posterior"))
        if method == "posterior":
            lower, upper = self._data.link.forward(Credible(self._fit.posterior).limits(alpha))
        else:
            lower, upper = self._limits(alpha)
        return self._frame({"lower": lower, "upper": upper})

    def prob_exceeds(self, threshold: Values) -> pd.Series:
        """Return P(theta > threshold | data) for each unit.

        Parameters
        ----------
        threshold : float or array_like
            One number, or one per unit.

        Examples
        --------
        >>> res = sh.NormalNormal([-2.0, 0.0, 2.0], 1.0).fit()
        >>> round(float(res.prob_exceeds(0)[1]), 6)
        0.5
        """
        thresholds = self._data.per_unit(threshold, "threshold")
        return self._series(self._posterior.tails(thresholds).above, "prob_exceeds")

    def discoveries(self, threshold: Values = None, fdr: float = 0.05) -> pd.DataFrame:
        r"""Flag the units that are above or below a threshold, at a false discovery rate.

        Units are flagged in order of :math:`p_i`, the probability of their likelier side, while

        .. math:: \frac{1}{|S|} \sum_{i \in S} (1 - p_i) \le fdr, \qquad p_i > 1/2.

        The left side is the expected share of wrong flags (Stephens, 2017, Biostatistics 18). A
        flag on a unit that is exactly at the threshold is wrong, but only models with a null allow
        for such units: see `lfsr`.

        Parameters
        ----------
        threshold : float or array_like, optional
            One number, or one per unit. By default it is the model's null. Without one, it is no
            effect for ratios and two conditions, the overall rate for counts, and otherwise the
            mean of the estimates.
        fdr : float
            The most that the expected share of wrong flags may be.

        Returns
        -------
        DataFrame
            Columns ``flag`` (``"above"``, ``"below"`` or ``""``) and ``prob``, which is
            :math:`p_i`. ``attrs["threshold"]`` has the default threshold, if that was used.

        Examples
        --------
        >>> sh.NormalNormal([-9.0, 0.5, 9.0], 1.0).fit().discoveries(0)["flag"].tolist()
        ['below', '', 'above']
        """
        fdr, attrs = as_probability(fdr, "fdr"), {}
        if threshold is None and not np.isnan(self._fit.null):
            attrs["threshold"], tails = self._about_the_null()
        else:
            if threshold is None:
                usual = reference.default(self._data, self._fit, self._estimates)
                threshold = attrs["threshold"] = usual.value
            tails = self._posterior.tails(self._data.per_unit(threshold, "threshold"))
        table = questions.flags(self._data, tails, fdr)
        table.attrs = attrs
        return table

    def sample(self, size: int, rng: Seed = None) -> pd.DataFrame:
        """Draw from the joint posterior.

        Parameters
        ----------
        size : int
            The number of draws.
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        DataFrame
            Draws by units.

        Examples
        --------
        >>> sh.NormalNormal([-2.0, 0.0, 2.0], 1.0).fit().sample(100, rng=1).shape
        (100, 3)
        """
        size = as_count(size, "size")
        refuse_large_table(size, self.nobs, "sample", "Draw smaller samples in turn.", scale=10)
        draws = self._posterior.sample(size, as_generator(rng), np.arange(self.nobs))
        return pd.DataFrame(draws, columns=self._data.labels, copy=False)

    def supports(self, member: str) -> bool:
        """Say whether a member applies to these results.

        Examples
        --------
        >>> res = sh.NormalNormal([-2.0, 0.0, 2.0], 1.0).fit()
        >>> res.supports("prob_best"), res.supports("comembership")
        (True, False)
        """
        lacking = member in NEEDS and getattr(self._fit, NEEDS[member][0]) is None
        return hasattr(type(self), member) and not lacking

    # Which unit is best, and in what order they come.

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

    def expected_loss(self, among: Values = None, largest: bool = True) -> pd.Series:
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
        refuse_large_table(n, n, "rank_probabilities", remedy, SHARE_FOR_RANKS)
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
        refuse_large_table(n, n, "prob_pairwise", "Name some units in among=.", SHARE_FOR_RANKS)
        table, mcse = pairs.prob_pairwise(contest, margin)
        labels = self._labels(contest)
        return with_error(pd.DataFrame(table, labels, labels.copy(), copy=False), mcse)

    def select(
        self, prob: float = 0.95, b: float = 0, among: Values = None, largest: bool = True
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
        contest, split = self._contest(among, largest), "equal values" not in self.model.features
        return questions.selection_path(self._data, contest, margin, prob, split_ties=split)

    # Which units are alike.

    @property
    def n_clusters(self) -> pd.Series:
        """The posterior distribution of the number of clusters."""
        probability = self._needed(self._fit.clustering, "n_clusters").n_clusters
        possible = np.flatnonzero(probability)
        counts = pd.RangeIndex(possible[0], possible[-1] + 1, name="n_clusters")
        return pd.Series(probability[counts], counts, name="probability")

    def comembership(self, among: Values = None) -> pd.DataFrame:
        """Return the probability that two units share a cluster, for every pair.

        Parameters
        ----------
        among : list of labels, optional
            These units only. The table may have at most 10,000 rows.

        Examples
        --------
        >>> res = sh.ProductPartition([0.0, 0.5, 9.0], 1.0).fit(method="exact")
        >>> res.comembership().round(2)
              0     1    2
        0  1.00  0.87  0.0
        1  0.87  1.00  0.0
        2  0.00  0.00  1.0
        """
        clustering = self._needed(self._fit.clustering, "comembership")
        units = self._data.locate(among)
        remedy = "Name some units with among=, or use partition()."
        refuse_large_table(len(units), len(units), "comembership", remedy)
        labels = self._data.labels[units]
        return pd.DataFrame(clustering.comembership(units), labels, labels.copy(), copy=False)

    def partition(self, loss: Literal["vi", "binder"] = "vi") -> pd.Series:
        r"""Return the partition with the least posterior expected loss.

        For clusters of sizes :math:`n_k`, true clusters of sizes :math:`m_l` and overlaps
        :math:`n_{kl}`, the loss is proportional to

        .. math:: \sum_k f(n_k) + \sum_l f(m_l) - 2 \sum_{k,l} f(n_{kl}).

        The expectation is over drawn partitions. The search is greedy from several starts, so
        it is not limited to those drawn, but neither is it sure to find the optimum.

        Parameters
        ----------
        loss : {"vi", "binder"}
            The variation of information, :math:`f(x) = x \log x`; or Binder's count of wrong
            pairs, :math:`f(x) = x^2`, which tends to set doubtful units apart.

        Returns
        -------
        Series
            Cluster numbers from 0, in order of rising mean estimate.

        Examples
        --------
        >>> sh.ProductPartition([9.0, 0.0, 0.5], 1.0).fit(rng=1).partition().tolist()
        [1, 0, 0]
        """
        clustering = self._needed(self._fit.clustering, "partition")
        loss = as_choice(loss, "loss", LOSSES)
        return self._series(clustering.partition(loss, self._fit.posterior.mean), "cluster")

    # The risk of a linear rule.

    def conditional_oc(self, A: Values = None, pair: Values = None) -> pd.DataFrame:
        r"""Return the rule's operating characteristics, given the data, as functions of A.

        The true values are taken to come from :math:`N(\text{target}, A)`, with the rule's own
        target. This is Table 4 and Figures B and C of Efron and Morris (1975). Counts
        are judged on the scale of the prior, and units with infinite `se` are left out.

        Parameters
        ----------
        A : array_like, optional
            Variances of the prior, from 0 to infinity. By default they span the likelihood.
        pair : two labels, optional
            Adds the column ``prob_pair``.

        Returns
        -------
        DataFrame
            A row for each `A`, and these columns:

            - ``likelihood``: of `A`, relative to its maximum.
            - ``rule_risk``, ``bayes_risk``, ``mle_risk``: the expected total squared error of
              the estimates, of the Bayes rule for `A` and of the data, over the sum of ``se**2``.
            - ``prob_closer``: that the estimates have less total squared error than the data.
            - ``prob_orders_better``: that they have the higher correlation with the true values,
              taken about the average target. It is a half where the two always tie.
            - ``prob_pair``: that the first of `pair` has the larger true value.

        Examples
        --------
        >>> d = sh.datasets.load("toxoplasmosis")
        >>> res = sh.EfronMorris(d["rate"], d["se"], labels=d["city"]).fit()
        >>> table = res.conditional_oc([0.0122], pair=[2, 1])
        >>> table[["rule_risk", "mle_risk", "prob_pair"]].round(2).to_numpy().tolist()
        [[0.39, 1.88, 0.92]]
        """
        target = self._needed(self._fit.target, "conditional_oc")
        return questions.conditional_oc(self._data, self._fit.posterior.mean, target, A, pair)

    def plot_conditional_oc(
        self, ax: Axes | None = None, *, A: Values = None, pair: Values = None
    ) -> Axes:
        """Plot `conditional_oc` against A."""
        self._needed(self._fit.target, "plot_conditional_oc")
        return figures.conditional_oc(self.conditional_oc(A, pair), ax)

    # Other views of the fit, its file, and new units.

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

    def save(self, path: str | PathLike[str]) -> None:
        """Write the results to a file, whole or not at all, for `load` to read.

        The file holds the data too. It has no pickle, and later versions will read it: see
        ``docs/format.md``.
        """
        # The format knows every model, and so cannot be imported before them.
        from shrinkage import storage

        storage.write(self, path)

    def predict(
        self,
        endog: Values,
        se: Values = None,
        exog: Values = None,
        *,
        trials: Values = None,
        exposure: Values = None,
        df: Values = None,
        variance_trend: Values = None,
        **others: Values,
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
            with groups: ``groups``, as for the model. A unit whose group is unknown or not given is
            in a new one. Each new unit is judged alone, with the fitted effects of its groups.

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
        given = {"trials": trials, "exposure": exposure, "df": df, "variance_trend": variance_trend}
        return self.get_prediction(endog, se, exog, **given, **others).params

    def get_prediction(
        self,
        endog: Values,
        se: Values = None,
        exog: Values = None,
        *,
        trials: Values = None,
        exposure: Values = None,
        df: Values = None,
        variance_trend: Values = None,
        labels: Values = None,
        missing: Missing = "raise",
        **others: Values,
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
        given = {"se": se, "trials": trials, "exposure": exposure}
        given |= {"df": df, "variance_trend": variance_trend, **others}
        new = observe_like(self._data, endog, given, labels=labels, missing=missing, exog=exog)
        carried = self._fit.of_new_units(new)
        warn_if_out_of_reach(new, carried.estimated.mean, FURTHEST_MOVE)
        return Results(self.model, carried, new)

    def prediction_interval(
        self, alpha: float = 0.05, *, exog: Values = None, groups: Values = None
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
        exog, groups : optional
            The new unit's covariates and groups, as in `predict`. Without `groups`, it is in a new
            group.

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
        new = self.get_prediction(**no_data_arguments(self._data), exog=exog, groups=groups)
        return new.conf_int(alpha).iloc[0].rename("new unit")

    # Tables, the report and plots.

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return one row per unit.

        The columns are ``observed``, ``se``, ``estimate``, ``bse``, ``lower`` and ``upper``,
        then the model's own.

        Examples
        --------
        >>> sh.NormalNormal([-2.0, 0.0, 2.0], 1.0).fit().summary_frame().columns.tolist()
        ['observed', 'se', 'estimate', 'bse', 'lower', 'upper', 'shrinkage']
        """
        observed, se = self._data.likelihood.on_user_scale()
        lower, upper = self._limits(as_probability(alpha, "alpha"))
        return self._frame(
            {"observed": observed, "se": se, "estimate": self._estimates, "bse": self._posterior.sd}
            | {"lower": lower, "upper": upper, **self._fit.columns}
        )

    def to_dict(self, alpha: float = 0.05) -> dict[str, list[Any]]:
        """Return the labels and `summary_frame` as plain lists, such as R and JSON accept.

        In R, the labels are text if any is too large for R's integers.

        Examples
        --------
        >>> sh.NormalNormal([-2.0, 0.0, 2.0], 1.0, labels=list("xyz")).fit().to_dict()["label"]
        ['x', 'y', 'z']
        """
        labels = questions.plain_labels(self._data.labels)
        return {"label": labels} | self.summary_frame(alpha).to_dict("list")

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
        among: Values = None,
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
        table = self.discoveries(None if line.kind == "null" else line.value, fdr)
        table = table.assign(observed=self._data.likelihood.on_user_scale()[0])
        return funnel(table, self._data, self._scale(threshold), ax)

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
        curves = self.oc_curve(b, c, n_new=n_new, among=among, largest=largest)
        return rankings.oc(curves, top, self._data.quantity, ax)

    def plot_ranks(
        self, ax: Axes | None = None, *, among: Values = None, largest: bool = True
    ) -> Axes:
        """Plot `rank_probabilities` as a heat map, in order of expected rank."""
        return rankings.heat_map(self.rank_probabilities(among, largest), ax)

    def plot_league(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        among: Values = None,
        largest: bool = True,
        top: int | None = None,
    ) -> Axes:
        """Plot `rank_summary` as a league table of all or the `top` units; up to 50 are named."""
        top = None if top is None else as_count(top, "top")
        return rankings.league(self.rank_summary(alpha, among, largest), alpha, top, ax)

    def plot_comembership(self, ax: Axes | None = None, *, among: Values = None) -> Axes:
        """Plot `comembership` in order of estimate; of many units, 600 spread evenly in rank."""
        clustering = self._needed(self._fit.clustering, "plot_comembership")
        units = self._data.locate(among)
        ordered = units[np.argsort(self._estimates[units], kind="stable")]
        shown = ordered[figures.spread_over(len(ordered), MOST_HEAT_MAP_UNITS)]
        together = clustering.comembership(shown)
        return figures.comembership(together, self._data.labels[shown], len(units), ax)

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

    # What the members above share. Subclasses extend the last four.

    @cached_property
    def _posterior(self) -> Posterior:
        return self._on_user_scale(self._fit.posterior)

    @cached_property
    def _estimates(self) -> Floats:
        fit = self._fit
        return (
            self._on_user_scale(fit.estimated) if fit.estimates_plug_in else self._posterior
        ).mean

    def _reference(self, threshold: float | None) -> reference.Reference:
        given = None if threshold is None else as_number(threshold, "threshold")
        return reference.shown(self._data, self._fit, self._estimates, given)

    def _scale(self, threshold: float | None) -> figures.Scale:
        data = self._data
        return figures.Scale(data.quantity, data.link.geometric, self._reference(threshold).value)

    def _on_user_scale(self, posterior: Posterior) -> Posterior:
        link, exact = self._data.link, not self._data.likelihood.is_normal
        return posterior if link.linear else LinkedPosterior(posterior, link, exact)

    def _limits(self, alpha: float) -> Floats:
        usual, data = alpha == 0.05, self._data
        return data.link.forward(
            self._usual_limits if usual else self._fit.intervals(data).limits(alpha)
        )

    @cached_property
    def _usual_limits(self) -> Floats:
        """The default 95% limits, which the summary, its frame and the plots all need."""
        limits = self._fit.intervals(self._data).limits(0.05)
        if self._fit.estimates_plug_in:
            warn_if_outside(self._data, self._estimates, self._data.link.forward(limits))
        return limits

    def _about_the_null(self) -> tuple[float, Tails]:
        return questions.tails_at_null(*self.parts)

    def _needed(self, part: Part | None, member: str) -> Part:
        """Return a part of the fit that `member` needs, or refuse if this model lacks it."""
        if part is None:
            raise refusal(self.model, self._fit, member)
        return part

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, self._data.labels, name=name, copy=True)

    def _frame(self, columns: dict[str, Floats]) -> pd.DataFrame:
        return pd.DataFrame(columns, self._data.labels, copy=True)

    def _curves(self, contest: Contest, margins: pd.Index) -> pd.DataFrame:
        value, mcse = best.prob_best(contest, margins.to_numpy())
        return with_error(pd.DataFrame(value.T, margins, self._labels(contest)), mcse)

    def _best_series(self, contest: Contest, margin: Floats, name: str) -> pd.Series:
        value, mcse = best.prob_best(contest, margin)
        return with_error(pd.Series(value[:, 0], self._labels(contest), name=name), mcse)

    def _labels(self, contest: Contest) -> pd.Index:
        return self._data.labels[contest.units]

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

    def _stored(self, rows: Ints, units: Ints) -> dict[str, Floats]:
        """Return some of a sampler's stored draws, by the names that ArviZ is given."""
        draws = self._fit.posterior.drawn(rows, np.random.default_rng(0), units)
        return {"theta": self._data.link.forward(draws)}

    def _facts(self) -> dict[str, str]:
        return summary.facts(*self.parts)

    def _prior_tables(self) -> list[pd.DataFrame]:
        hyperparams = pd.concat([self.hyperparams, self.hyper_bse], axis=1)
        return summary.prior_tables(*self.parts, hyperparams)

    def _notes(self) -> list[str]:
        return summary.notes(*self.parts)
