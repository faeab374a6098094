"""Decisions from a posterior: which units to flag, what a choice costs, and r-values."""

import numpy as np

from shrinkage._typing import Floats
from shrinkage.inference.contest import Answer, Contest, average_batches

#: The list sizes, as shares of the units, at which r-values are looked for: so many evenly spaced
#: in their logs up to a tenth, as many evenly spaced from there on, and a few more near 1.
SHARES_EACH = 30

#: The draws that are pooled to find the quantiles of the true values, as draws times units.
POOLED = 400_000


def running_error(errors: Floats) -> Floats:
    """Return, for each unit, the mean of the error rates that are at most its own."""
    ordered, found = errors[order := np.argsort(errors)], np.empty(len(errors))
    counts = np.searchsorted(ordered, ordered, "right")
    found[order] = np.cumsum(ordered)[counts - 1] / counts
    return found


def expected_loss(contest: Contest) -> Answer:
    """Return the expected shortfall of each unit from the best, on the user's scale or in logs."""
    values = contest.batches()
    if not contest.link.geometric:
        values = map(contest.score_link.forward, values)
    return average_batches(np.mean(x.max(axis=1, keepdims=True) - x, axis=0) for x in values)


def r_values(contest: Contest) -> Floats:
    """Return Henderson and Newton's r-values: the least top share whose list holds each unit."""
    posterior, n = contest.posterior, len(contest.units)
    pooled = posterior.sample(max(POOLED // n, 2), np.random.default_rng(0), contest.units)
    shares = np.union1d(np.geomspace(1 / n, 0.1, SHARES_EACH), np.linspace(0.1, 1, SHARES_EACH))
    shares = np.union1d(shares, 1 - np.geomspace(1 / n, 0.1, SHARES_EACH // 3))
    shares = np.unique(np.clip(np.round(shares * n), 1, n)) / n
    sign, found = 1 if contest.largest else -1, np.full(n, np.nan)
    # A cut halfway into the last place on the list keeps that of the whole list inside the range.
    cuts = sign * np.quantile(sign * pooled, 1 - shares + 0.5 / n)
    last_share, last_gap = 0.0, np.full(n, np.nan)
    for share, cut in zip(shares, cuts, strict=True):
        below, at, above = posterior.tails(np.full(n, cut))
        # Rounding leaves chances that are equal but for the last digit to the posterior means.
        chance = ((above if contest.largest else below) + at / 2).round(12)
        gap = _places(chance, sign * posterior.mean) / n - share
        new = np.isnan(found) & (gap <= 1e-12)
        with np.errstate(invalid="ignore"):
            back = np.nan_to_num(gap[new] / (gap[new] - last_gap[new]))
        found[new] = share - back * (share - last_share)
        last_share, last_gap = share, gap
    return found


def _places(chance: Floats, mean: Floats) -> Floats:
    """Rank by `chance` and then `mean`, from 1 for the highest. Ties share their average rank."""
    order = np.lexsort((-mean, -chance))
    starts = np.append(True, (np.diff(chance[order]) != 0) | (np.diff(mean[order]) != 0))
    first, places = np.flatnonzero(starts), np.empty(len(order))
    places[order] = ((first + 1 + np.append(first[1:], len(order))) / 2)[np.cumsum(starts) - 1]
    return places
