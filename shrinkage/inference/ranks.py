"""The distribution of each unit's rank. Rank 1 has the largest score, and ties are split evenly."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from shrinkage._ext.drawn_ranks import tally
from shrinkage._ext.ranks import add_expected_above, add_ranks
from shrinkage._typing import Floats, Ints
from shrinkage.inference.contest import Answer, Contest, average_batches
from shrinkage.inference.panels import REACH, Panels, node_count
from shrinkage.posterior.base import Slice

#: Past this many steps, a few seconds' worth, draws replace quadrature.
MOST_WORK = 3e9

#: Up to this many units, rank intervals are read from the table of all rank probabilities.
MOST_TABULATED = 1_000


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
    if slices is None or per_node * sum(node_count(x, sharpness) for x in slices) > MOST_WORK:
        return average_batches(map(_table_from_draws, contest.batches()))
    table = np.zeros((n, n))
    for part in slices:
        for piece in Panels.over(part, sharpness).pieces(per_node):
            add_ranks(*piece, 0, table)
    np.maximum(table, 0, out=table)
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
    return average_batches(_top_from_draws(scores, k) for scores in contest.batches())


def rank_summary(contest: Contest, alpha: float) -> RankSummary:
    """Return expected ranks and equal-tailed intervals, in memory linear in the units if many."""
    n = len(contest.units)
    ranks = np.arange(1.0, n + 1)
    tail_error = float(np.sqrt(alpha / 2 * (1 - alpha / 2) / contest.n_draws))
    if n > MOST_TABULATED:
        lower, upper = _interval_from_draws(contest, alpha)
        return RankSummary(_expected_ranks(contest), lower, upper, tail_error)
    if contest.slices() is None:
        # One pass over the draws serves for both.
        table, means = np.zeros((n, n)), []
        for part in map(_table_from_draws, contest.batches()):
            table += part
            means.append(part @ ranks)
        lower, upper = _tail_ranks(table / len(means), alpha)
        return RankSummary(average_batches(means), lower, upper, tail_error)
    table, mcse = rank_probabilities(contest)
    if mcse is None:
        return RankSummary(Answer(table @ ranks), *_tail_ranks(table, alpha), None)
    return RankSummary(_expected_ranks(contest), *_tail_ranks(table, alpha), tail_error)


def _tail_ranks(table: Floats, alpha: float) -> tuple[Ints, Ints]:
    # The slack keeps rounding from deciding where a tail holds exactly alpha / 2.
    lower = 1 + np.sum(np.cumsum(table, axis=1) <= alpha / 2 + 1e-9, axis=1)
    upper = len(table) - np.sum(np.cumsum(table[:, ::-1], axis=1) <= alpha / 2 + 1e-9, axis=1)
    return lower, upper


def _expected_ranks(contest: Contest) -> Answer:
    n, slices, sharpness = len(contest.units), contest.slices(), 1.5
    if slices is None or 4 * n * sum(node_count(x, sharpness) for x in slices) > MOST_WORK:
        return average_batches(map(_mean_ranks, contest.batches()))
    sums = np.zeros((n, 2))
    for part in slices:
        for piece in Panels.over(part, sharpness).pieces(4 * n):
            add_expected_above(*piece, sums)
    return Answer(1 + sums[:, 0] / sums[:, 1])


def _top_by_quadrature(slices: list[Slice], k: int) -> Floats | None:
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


def _best_first(scores: Floats) -> Ints:
    return np.argsort(np.negative(scores, order="C"), axis=1)


def _table_from_draws(scores: Floats) -> Floats:
    draws, n = scores.shape
    steps = np.zeros((n, n + 1))
    tally(scores, _best_first(scores), np.zeros(n), steps)
    table = np.cumsum(steps[:, :n], axis=1) / draws
    return np.where(table > 1e-13, np.minimum(table, 1), 0.0)


def _mean_ranks(scores: Floats) -> Floats:
    sums = np.zeros(scores.shape[1])
    tally(scores, _best_first(scores), sums)
    return sums / len(scores)


def _top_from_draws(scores: Floats, k: int) -> Floats:
    last = np.partition(scores, -k, axis=1)[:, -k, None]
    above, tied = scores > last, scores == last
    return (above.sum(axis=0) + ((k - above.sum(axis=1)) / tied.sum(axis=1)) @ tied) / len(scores)


def _interval_from_draws(contest: Contest, alpha: float) -> tuple[Ints, Ints]:
    """Keep only each unit's most extreme ranks so far. Ties are broken at random."""
    n, keep = len(contest.units), int(alpha / 2 * contest.n_draws) + 1
    rng, places = np.random.default_rng(4), np.arange(1, n + 1, dtype=np.int32)
    pool, filled = np.empty((n, 2 * keep + max(keep, 16)), dtype=np.int32), 0

    def trimmed() -> int:
        pool[:, :filled].sort(axis=1)
        if filled <= 2 * keep:
            return filled
        pool[:, keep : 2 * keep] = pool[:, filled - keep : filled]
        return 2 * keep

    for scores in contest.batches():
        for draw in scores:
            if filled == pool.shape[1]:
                filled = trimmed()
            order = np.argsort(-draw)
            if np.any(np.diff(draw[order]) == 0):
                shuffled = rng.permutation(n)
                order = shuffled[np.argsort(-draw[shuffled], kind="stable")]
            pool[order, filled] = places
            filled += 1
    filled = trimmed()
    return pool[:, keep - 1].astype(int), pool[:, filled - keep].astype(int)
