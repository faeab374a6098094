"""The distribution of each unit's rank. Rank 1 has the largest score, and ties are split evenly."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from shrinkage._chunks import chunks
from shrinkage._ext.drawn_ranks import place, tally
from shrinkage._ext.ranks import add_expected_above, add_ranks
from shrinkage._threads import in_order
from shrinkage._typing import Floats, Ints
from shrinkage.inference import leaders
from shrinkage.inference.contest import Answer, Contest, average_batches
from shrinkage.inference.panels import REACH, Panels, node_count
from shrinkage.posterior.base import Slice, at_most_draws
from shrinkage.posterior.scenarios import stratified

#: Past this many steps, a few seconds' worth, draws replace quadrature.
MOST_WORK = 3e9

#: Up to this many units, rank intervals are read from the table of all rank probabilities: if it
#: comes from quadrature, and if from draws.
MOST_TABULATED, MOST_TALLIED = 1_000, 150

#: A Latin hypercube gives ranks with this many values in all, and with at least the second many
#: draws in each tail. That is more accurate than four times as many independent draws.
STRATIFIED_WORK, FEWEST_IN_TAIL = 8_000_000, 6

#: At least this many of a unit's drawn ranks are buffered between sorts that keep the extremes.
GATHERED = 100


class RankSummary(NamedTuple):
    """Expected ranks, and an interval for each rank with the error of its tail probabilities."""

    expected: Answer
    lower: Ints
    upper: Ints
    tail_mcse: float | None


def rank_probabilities(contest: Contest) -> Answer:
    """Return P(rank of i = r), as units by ranks."""
    n, slices = len(contest.units), contest.slices()
    sharpness, per_node = np.sqrt(1 + n / 2), n * min(n, 8 * np.sqrt(n))
    if slices is None or not _can_tabulate(slices):
        return average_batches(map(_table_from_draws, contest.batches()))
    table = np.zeros((n, n))
    for part in slices:
        for piece in Panels.over(part, sharpness).pieces(per_node):
            add_ranks(*piece, 0, table)
    np.maximum(table, 0, out=table)
    # A few rounds of proportional scaling make the rows and columns sum to 1.
    for axis in (0, 1) * 4:
        table /= table.sum(axis=axis, keepdims=True)
    return Answer(table)


def prob_top(contest: Contest, k: int) -> Answer:
    """Return the probability that each unit's rank is at most k."""
    n, slices = len(contest.units), contest.slices()
    if k >= n:
        return Answer(np.ones(n))
    if slices is not None and (value := _top_by_quadrature(slices, k)) is not None:
        return Answer(np.clip(value * k / value.sum(), 0, 1))
    return leaders.prob_top(contest, k) or average_batches(
        in_order(lambda x: _top_from_draws(x, k), contest.batches())
    )


def rank_summary(contest: Contest, alpha: float) -> RankSummary:
    """Return expected ranks and equal-tailed intervals, in memory linear in the units if many."""
    n, slices = len(contest.units), contest.slices()
    if n <= MOST_TABULATED and slices is not None and _can_tabulate(slices):
        table = rank_probabilities(contest).value
        return RankSummary(Answer(table @ np.arange(1.0, n + 1)), *_tail_ranks(table, alpha), None)
    fewer = max(STRATIFIED_WORK // n, round(2 * FEWEST_IN_TAIL / alpha))
    stratify = fewer < contest.n_draws and contest.scenarios() is not None
    with at_most_draws(fewer if stratify else contest.n_draws):
        summarised = _from_tallies if n <= min(MOST_TALLIED, MOST_TABULATED) else _from_extremes
        expected, lower, upper = summarised(contest, alpha)
        tail_error = float(np.sqrt(alpha / 2 * (1 - alpha / 2) / contest.n_draws))
    return RankSummary(_expected_ranks(slices) or expected, lower, upper, tail_error)


def _can_tabulate(slices: list[Slice]) -> bool:
    n = len(slices[0].mean)
    nodes = sum(node_count(x, np.sqrt(1 + n / 2)) for x in slices)
    return bool(n * min(n, 8 * np.sqrt(n)) * nodes <= MOST_WORK)


def _tail_ranks(table: Floats, alpha: float) -> tuple[Ints, Ints]:
    """Return equal-tailed limits from a table of rank probabilities."""
    # The slack keeps rounding from deciding where a tail holds exactly alpha / 2.
    lower = 1 + np.sum(np.cumsum(table, axis=1) <= alpha / 2 + 1e-9, axis=1)
    upper = len(table) - np.sum(np.cumsum(table[:, ::-1], axis=1) <= alpha / 2 + 1e-9, axis=1)
    return lower, upper


def _expected_ranks(slices: list[Slice] | None) -> Answer | None:
    """Return the expected ranks by quadrature; None if that would be slow."""
    if slices is None:
        return None
    n, sharpness = len(slices[0].mean), 1.5
    if 4 * n * sum(node_count(x, sharpness) for x in slices) > MOST_WORK:
        return None
    sums = np.zeros((n, 2))
    for part in slices:
        for piece in Panels.over(part, sharpness).pieces(4 * n):
            add_expected_above(*piece, sums)
    return Answer(1 + sums[:, 0] / sums[:, 1])


def _top_by_quadrature(slices: list[Slice], k: int) -> Floats | None:
    """Return the probability of a rank of at most k; None if quadrature would be slow."""
    n = len(slices[0].mean)
    # Where this many units are expected above a point, the top k are all but surely above it.
    plenty = k + 22 + 7 * np.sqrt(k)
    sharpness = np.sqrt(1 + min(n / 2, 2 * k * np.log1p(n / k)))
    band, work, plans = min(n, 16 * np.sqrt(plenty)), 0.0, []
    for weight, mean, sd in slices:
        floor = _level_exceeded(mean, sd, plenty)
        contenders = mean + REACH * sd >= floor
        part = Slice(weight, mean[contenders], sd[contenders])
        plans.append((part, floor, contenders))
        # Most contenders are out of reach of most nodes.
        work += node_count(part, sharpness, floor) * len(part.mean) * band / 8
        if work > MOST_WORK:
            return None
    value = np.zeros(n)
    for part, floor, contenders in plans:
        own = np.zeros((len(part.mean), 1))
        for piece in Panels.over(part, sharpness, floor=floor).pieces(len(own) * band):
            add_ranks(*piece, k, own)
        value[contenders] += own[:, 0]
    return value


def _level_exceeded(mean: Floats, sd: Floats, count: float) -> float:
    """Return a level that at least `count` units are expected to exceed."""
    if count >= len(mean):
        return -np.inf
    low, high = np.min(mean - REACH * sd), np.max(mean + REACH * sd)
    for _ in range(12):
        middle = (low + high) / 2
        enough = ndtr((mean - middle) / np.maximum(sd, 1e-150)).sum() >= count
        low, high = (middle, high) if enough else (low, middle)
    return low - 1e-7 * (high - low) * 2**12


def _table_from_draws(scores: Floats) -> Floats:
    draws, n = scores.shape
    steps = tally(np.ascontiguousarray(scores, dtype=float))
    table = np.cumsum(steps[:, :n], axis=1) / draws
    return np.where(table > 1e-13, np.minimum(table, 1), 0.0)


def _top_from_draws(scores: Floats, k: int) -> Floats:
    last = np.partition(scores, -k, axis=1)[:, -k, None]
    above, tied = scores > last, scores == last
    return (above.sum(axis=0) + ((k - above.sum(axis=1)) / tied.sum(axis=1)) @ tied) / len(scores)


def _from_tallies(contest: Contest, alpha: float) -> tuple[Answer, Ints, Ints]:
    """Summarise ranks from draws, through the whole table of units by ranks."""
    n = len(contest.units)
    table, means = np.zeros((n, n)), []
    for part in in_order(_table_from_draws, contest.batches()):
        table += part
        means.append(part @ np.arange(1.0, n + 1))
    return average_batches(means), *_tail_ranks(table / len(means), alpha)


def _from_extremes(contest: Contest, alpha: float) -> tuple[Answer, Ints, Ints]:
    """Summarise ranks from draws, keeping only each unit's extremes to save memory."""
    n, total = len(contest.units), contest.n_draws
    extremes = _Extremes(n, int(alpha / 2 * total) + 2)
    tie_breaks = stratified(total, n, np.random.default_rng(4))

    def placed(batch: tuple[int, Floats]) -> tuple[Floats, Ints]:
        number, scores = batch[0], np.ascontiguousarray(batch[1], dtype=float)
        return place(scores, *tie_breaks, number * len(scores))

    def means() -> Iterator[Floats]:
        for mean, ranks in in_order(placed, enumerate(contest.batches())):
            extremes.add(ranks)
            yield mean

    return average_batches(means()), *extremes.limits(alpha)


class _Extremes:
    """The `keep` least and greatest ranks of each unit, and the ranks added since."""

    def __init__(self, n: int, keep: int) -> None:
        self.keep, self.filled, self.seen = keep, 0, 0
        self.pool = np.empty((n, 2 * keep + max(4 * keep, GATHERED)), dtype=np.int32)

    def add(self, ranks: Ints) -> None:
        while len(ranks):
            if self.filled == self.pool.shape[1]:
                self._trim()
            some, ranks = np.split(ranks, [self.pool.shape[1] - self.filled])
            self.pool[:, self.filled : self.filled + len(some)] = some.T
            self.filled, self.seen = self.filled + len(some), self.seen + len(some)

    def limits(self, alpha: float) -> tuple[Ints, Ints]:
        self._trim()
        # The draw in the k-th place stands for the level (k - 1/2) / seen.
        place = max(alpha / 2 * self.seen - 0.5, 0)
        near, far, pool = int(place), int(np.ceil(place)), self.pool[:, : self.filled]
        ends = (
            x[:, near] + (place - near) * (x[:, far] - x[:, near]) for x in (pool, pool[:, ::-1])
        )
        return np.floor(next(ends) + 0.5).astype(int), np.ceil(next(ends) - 0.5).astype(int)

    def _trim(self) -> None:
        pool, keep, filled = self.pool, self.keep, self.filled
        list(in_order(lambda rows: pool[rows, :filled].sort(axis=1), chunks(len(pool), filled)))
        if filled > 2 * keep:
            pool[:, keep : 2 * keep], self.filled = pool[:, filled - keep : filled], 2 * keep
