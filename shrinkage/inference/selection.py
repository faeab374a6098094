"""Small sets of units whose best is within a margin of the overall best."""

from itertools import islice

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._ext.ranks import add_misses
from shrinkage._typing import Bools, Floats, Ints
from shrinkage.inference import leaders
from shrinkage.inference.best import best_of_slices
from shrinkage.inference.contest import Answer, Contest, average_batches
from shrinkage.inference.panels import REACH, Panels
from shrinkage.likelihoods.links import Link
from shrinkage.posterior.base import BATCHES, Slice

#: A unit that adds fewer draws than this to the set may owe its place to chance.
FEWEST_ADDED = 3


def selection_path(
    contest: Contest, margin: float, goal: float, *, split_ties: bool
) -> tuple[Ints, Answer]:
    """Order the units; return the probability that the first k hold one near the best, by k."""
    n, link = len(contest.units), contest.score_link if margin > 0 else Link()
    if n == 1:
        return np.zeros(1, dtype=int), Answer(np.ones(1))
    slices = contest.slices(with_margins=margin > 0)
    if slices is None:
        found = _by_scenario(contest, margin, goal)
        return found or _from_draws(contest, margin, link, split_ties and margin == 0)
    chances = best_of_slices(slices, np.unique([-margin, 0.0]), link)
    if margin == 0:
        return _likeliest_first(chances[:, 0], None)
    orders = _decreasing_order(chances.T)
    # Units that are often near the best usually make the smaller set, but not always.
    paths = [(order, _success(slices, order, margin, link)) for order in orders]
    order, success = min(paths, key=lambda path: np.searchsorted(path[1], goal))
    return order, Answer(success)


def _decreasing_order(chances: Floats) -> Ints:
    # Rounding keeps ties in input order.
    return np.argsort(-chances.round(12), axis=-1, kind="stable")


def _likeliest_first(best: Floats, mcse: float | None) -> tuple[Ints, Answer]:
    success = np.cumsum(best[order := _decreasing_order(best)])
    return order, Answer(success / success[-1], mcse)


def _by_scenario(contest: Contest, margin: float, goal: float) -> tuple[Ints, Answer] | None:
    if margin == 0:
        if (best := leaders.prob_best(contest, np.zeros(1))) is None:
            return None
        return _likeliest_first(best.value[:, 0], best.mcse)
    if (chances := leaders.prob_near_best(contest, margin)) is None:
        return None
    orders = _decreasing_order(chances.value)
    if (paths := leaders.successes(contest, orders, margin)) is None:
        return None
    rising = np.maximum.accumulate(np.clip(paths.value, 0, 1), axis=1)
    shorter = np.sum(rising < goal, axis=1).argmin()
    return orders[shorter], Answer(rising[shorter], paths.mcse)


def _success(slices: list[Slice], order: Ints, margin: float, link: Link) -> Floats:
    misses, sharpness = np.zeros(len(order)), np.sqrt(1 + 2 * np.log(len(order)))
    for weight, mean, sd in slices:
        part, floor = Slice(weight, mean[order], sd[order]), np.max(mean - REACH * sd)
        # The panels give a point mass a slight width, all of which must be above the floor.
        floor -= 1e-8 * (np.abs(mean).max() if not link.linear else np.ptp(mean)) + 1e-100
        panels = Panels.over(part, sharpness, floor=floor, margin=-margin, link=link)
        for piece in panels.pieces(4 * len(order)):
            add_misses(*piece, link.shift(piece[2], np.array(-margin)), misses)
    return np.maximum.accumulate(np.clip(1 - misses, 0, 1))


def _from_draws(contest: Contest, margin: float, link: Link, split: bool) -> tuple[Ints, Answer]:
    """Order the units on half of the draws, and judge on the rest, to avoid selection bias."""

    def near_best(scores: Floats) -> Bools:
        values = link.forward(scores)
        return values >= values.max(axis=1, keepdims=True) - margin

    batches = map(near_best, contest.batches())
    training = list(islice(batches, BATCHES // 2))
    posterior = contest.posterior
    upper = (contest.scores(posterior.mean) + 2 * posterior.sd)[contest.units]
    order = (_by_chance if split else _greedy_order)(np.vstack(training), upper)

    def success(near: Bools) -> Floats:
        if split:
            reached = np.cumsum(_shares(near)[order])
            return reached / reached[-1]
        first_hit = near[:, order].argmax(axis=1)
        return np.cumsum(np.bincount(first_hit, minlength=len(order))) / len(near)

    return order, average_batches(map(success, batches if contest.n_draws >= BATCHES else training))


def _shares(best: Bools) -> Floats:
    """Return the draws in which each unit is best, with ties split."""
    weight = 1 / best.sum(axis=1)
    return sum((weight[rows] @ best[rows] for rows in chunks(*best.shape)), np.zeros(best.shape[1]))


def _by_chance(best: Bools, upper: Floats) -> Ints:
    """Order by the probability of being best; and units that seldom were, by `upper`."""
    shares = _shares(best).round(6)
    return np.lexsort((-upper, -np.where(shares >= FEWEST_ADDED, shares, 0)))


def _greedy_order(near: Bools, upper: Floats) -> Ints:
    """Add the unit that covers most of the remaining draws, in turn; then order by `upper`."""
    added, left, chosen = near.sum(axis=0), np.ones(len(near), dtype=bool), []
    while added[unit := int(added.argmax())] >= FEWEST_ADDED:
        chosen.append(unit)
        covered = left & near[:, unit]
        added -= near[covered].sum(axis=0)
        left &= ~covered
    rest = np.argsort(-upper, kind="stable")
    return np.concatenate([np.array(chosen, dtype=int), rest[~np.isin(rest, chosen)]])
