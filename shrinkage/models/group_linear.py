"""Group-linear rules: one linear rule for each bin of similar standard errors."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, Unpack

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._ext.blocks import extend_cuts, total_risk
from shrinkage._typing import Floats, Ints, Numbers
from shrinkage.base.model import Model
from shrinkage.base.options import Common, Endog
from shrinkage.errors import TooLargeError
from shrinkage.inputs.observations import Observations, members_of
from shrinkage.inputs.options import as_choice, as_count
from shrinkage.posterior.gaussian import RulePosterior
from shrinkage.results.core import Results
from shrinkage.rules.reporting import shrunk_fit
from shrinkage.rules.rule import CommonFactor, LinearRule, Shrunk, join_blocks
from shrinkage.rules.ties import TIE, VarianceOrder, step_of

#: The dynamic rule takes about a minute at this many distinct variances.
MOST_DYNAMIC = 100_000


class GroupLinear(Model):
    r"""Bin the units by standard error, and shrink each bin towards its own mean.

    This suits true values that are related to their standard errors. In a bin of N units with
    variances :math:`v_i = se_i^2`, mean :math:`\bar y` and sample variance :math:`s^2`,

    .. math::

        \hat\theta_i = y_i - b (y_i - \bar y), \qquad b = \min(1, c \, \bar v / s^2), \qquad
        c = \max\Big(0, 1 - \frac{2 \max v / \bar v}{N - 1}\Big)

    so a bin of three or fewer is left as it is. Equal standard errors always share a bin.

    Parameters
    ----------
    endog, se, labels, missing, likelihood
        See `Model`.
    bins : {"log", "sure", "dynamic"} or int
        A count gives that many bins of equal width in log v. For n units, ``"log"`` takes
        :math:`\lfloor n^{1/3} \rfloor`, and ``"sure"`` the count up to :math:`n^{1/3} / 0.8` with
        the least unbiased risk estimate. ``"dynamic"`` finds the cuts with the least estimate
        among all whose bins have at least :math:`\lfloor n^{2/3} \rfloor` units, in O(n^2) time
        and O(n) memory.

    Notes
    -----
    `bse`, intervals and ranks come from a normal posterior that is centred on the estimates, with
    the rule's error under a normal prior in each bin, taking the bins as given. It keeps a width
    when b is 1, and is N(y, se^2) where b is 0. See ``docs/uncertainty.md``. A unit with infinite
    `se` gets the average of all. `summary_frame` has each unit's ``bin``, or -1 if it has none.

    References
    ----------
    The rules of Weinstein, Ma, Brown and Zhang (2018), as compared in Sinha, S. and Hart, J. D.,
    Estimating the mean and variance of a high-dimensional normal distribution using a mixture
    prior.

    Examples
    --------
    >>> y = [1.1, 0.7, 1.2, 1.0, 1.0, 9.0, 11.0, 10.5, 9.5, 10.0]
    >>> sh.GroupLinear(y, [0.5] * 5 + [2.0] * 5).fit().params.round(1).tolist()
    [1.0, 1.0, 1.0, 1.0, 1.0, 10.0, 10.0, 10.0, 10.0, 10.0]
    """

    features = frozenset({"prior", "linear"})

    def __init__(
        self,
        endog: Endog,
        se: Numbers | None = None,
        *,
        bins: Literal["log", "sure", "dynamic"] | int = "log",
        **common: Unpack[Common],
    ) -> None:
        super().__init__(endog, se, **common)
        if isinstance(bins, str):
            self._bins: str | int = as_choice(bins, "bins", ("log", "sure", "dynamic"))
        else:
            self._bins = as_count(bins, "bins")
        self.data.require(self.data.noisy, 2, "GroupLinear")

    def fit(self) -> Results:
        """Choose the bins, and apply the rule in each."""
        data = self.data
        used = data.without_known_units("the binning by log variance")
        ties = VarianceOrder.of(data.variance[used])
        y, v = data.y[used][ties.order], data.variance[used][ties.order]
        cuts = np.append(ties.starts, len(y))[_choose_cuts(y, v, ties, self._bins)]
        rules = [_bin_rule(y[start:stop], v[start:stop]) for start, stop in pairwise(cuts)]
        overall = LinearRule.towards_average(y, v, CommonFactor(0.0))
        prior = BinnedRule(v[cuts[:-1]], rules, overall)

        hyper = {"mean": overall.coef[0], "bins": len(rules)}
        shrunk = prior.apply(data)
        fit = shrunk_fit(data, shrunk, f"Bins: {self._bins}", hyper)
        columns = {**fit.columns, "bin": prior.bin_of(data.variance)}
        errors = {"mean": overall.root[0, 0]}
        return Results(self, replace(fit, hyper_bse=errors, prior=prior, columns=columns))


@dataclass(frozen=True)
class BinnedRule:
    """The rules of the bins, which also serve new units.

    Attributes
    ----------
    lowest : ndarray
        The least variance in each bin.
    rules : list
        Each bin's rule, or None if it shrinks nothing.
    overall : LinearRule
        For units in no bin: those whose variance is 0 or infinite.
    """

    lowest: Floats
    rules: list[LinearRule | None]
    overall: LinearRule

    def bin_of(self, variance: Floats) -> Ints:
        """Return each unit's bin, or -1."""
        return np.where((variance > 0) & np.isfinite(variance), step_of(variance, self.lowest), -1)

    def posterior(self, data: Observations) -> RulePosterior:
        """Return the posterior of new units."""
        return self.apply(data).posterior

    def apply(self, data: Observations) -> Shrunk:
        """Shrink each unit by the rule of its bin."""
        variance, rules = data.variance, [self.overall, *self.rules]
        members, parts = members_of(self.bin_of(variance) + 1, len(rules)), []
        for rule, units in zip(rules, members, strict=True):
            y, v, none = data.y[units], variance[units], np.zeros((len(units), 2))
            if rule is None:
                centre = np.full(len(units), self.overall.coef[0])
                parts.append(
                    Shrunk(RulePosterior(y, np.sqrt(v), none, *none.T), centre, none[:, 0])
                )
            else:
                parts.append(rule.shrink(y, v, np.ones((len(units), 1))))
        return join_blocks(parts, members)


def _bin_rule(y: Floats, v: Floats) -> LinearRule | None:
    """Return the rule of one bin, or None if it would shrink nothing."""
    credit = (len(y) - 1) * v.mean() - 2 * v.max()
    if credit <= TIE * v.sum():
        return None
    b = credit / max(len(y) * y.var(), credit)
    return LinearRule.towards_average(y, v, CommonFactor(b))


def _choose_cuts(y: Floats, v: Floats, ties: VarianceOrder, bins: str | int) -> Ints:
    """Return the ends of the bins, counted in distinct variances, for units in that order."""
    n, log_v = len(y), np.log(v[ties.starts] / v[0])
    if bins == "dynamic":
        return _dynamic_cuts(_running_totals(y, v, ties), int(n ** (2 / 3)))
    if bins != "sure":
        return _even_cuts(log_v, int(n ** (1 / 3)) if bins == "log" else int(bins))
    totals = _running_totals(y, v, ties)
    choices = [_even_cuts(log_v, k + 1) for k in range(int(np.ceil(n ** (1 / 3) / 0.8)))]
    risks = np.array([total_risk(totals, cuts) for cuts in choices])
    return choices[np.argmax(risks <= risks.min() + TIE * totals[-1, 1])]


def _even_cuts(log_v: Floats, count: int) -> Ints:
    """Cut into equal widths, closed on the right, and skip empty bins."""
    if count > len(log_v):
        # Most bins are then empty, so each variance is asked for its bin instead.
        number = np.ceil((log_v - TIE) * count / (log_v[-1] or 1)).clip(1)
        return np.append(np.flatnonzero(np.diff(number, prepend=0)), len(log_v)).astype(np.longlong)
    edges = log_v[-1] * np.arange(1, count) / count + TIE
    return np.unique([0, *np.searchsorted(log_v, edges, side="right"), len(log_v)]).astype(
        np.longlong
    )


def _running_totals(y: Floats, v: Floats, ties: VarianceOrder) -> Floats:
    """Return the cumulative sums that `shrinkage._ext.blocks` takes, of standardised data."""
    x, v = (y - np.median(y)) / np.sqrt(np.median(v)), v / np.median(v)
    totals = np.zeros((len(ties.starts) + 1, 7))
    for column, term in enumerate([np.ones(len(x)), v, x, x**2, v * x, v * x**2]):
        totals[1:, column] = np.cumsum(ties.sums(term))
    totals[1:, 6] = v[ties.starts]
    return totals


def _dynamic_cuts(totals: Floats, shortest: int) -> Ints:
    """Return the cuts of least estimated risk, by dynamic programming."""
    size = len(totals)
    if size - 1 > MOST_DYNAMIC:
        raise TooLargeError(
            f"bins='dynamic' would need {size**2 / 2:.1e} steps for {size - 1:,} distinct "
            f"variances; its limit is {MOST_DYNAMIC:,}. Use bins='sure', or round se."
        )
    least, last_cut = np.zeros(size), np.zeros(size, dtype=np.longlong)
    for rows in chunks(size - 1, size // 32):
        extend_cuts(totals, shortest, least, last_cut, rows.start + 1, min(rows.stop + 1, size))
    cuts = [size - 1]
    while cuts[-1]:
        cuts.append(int(last_cut[cuts[-1]]))
    return np.array(cuts[::-1])
