"""The probability that one unit beats another by a margin, for every pair."""

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._ext.ranks import count_wins
from shrinkage._typing import Floats
from shrinkage.inference.contest import Answer, Contest, average_batches
from shrinkage.inference.panels import Panels
from shrinkage.likelihoods.links import Link
from shrinkage.posterior.base import Slice, normal_tails

#: Limits on the work: draws are thinned to this many comparisons, and past this many normal tail
#: areas they replace quadrature.
MOST_COMPARISONS, MOST_TAILS = 5e9, 3e8


def prob_pairwise(contest: Contest, margin: float) -> Answer:
    """Return P(score_i >= score_j + margin), with ties split at a margin of 0."""
    n, link = len(contest.units), contest.score_link if margin > 0 else Link()
    slices = contest.slices(with_margins=margin > 0)
    if slices is None or n * n * len(slices) > MOST_TAILS:
        step = int(np.ceil(n * n * contest.n_draws / MOST_COMPARISONS))
        shares = (_among_draws(link.forward(x[::step]), margin) for x in contest.batches())
        table, mcse = average_batches(shares)
    else:
        table, mcse = np.zeros((n, n)), None
        for part in slices:
            if link.linear:
                _add_normal_tails(part, margin, table)
            else:
                _add_through_link(part, margin, link, table)
    np.fill_diagonal(table, 0.5 * (margin == 0))
    return Answer(np.clip(table, 0, 1, out=table), mcse)


def _add_normal_tails(part: Slice, margin: float, table: Floats) -> None:
    weight, mean, sd = part
    for rows in chunks(len(mean), len(mean)):
        lead, spread = mean[rows, None] - mean, np.hypot(sd[rows, None], sd)
        _, at, above = normal_tails(lead, spread, np.array(margin))
        table[rows] += weight * (above + (at if margin else at / 2))


def _add_through_link(part: Slice, margin: float, link: Link, table: Floats) -> None:
    """Add one slice's probabilities by quadrature, for a margin on a nonlinear scale."""
    panels = Panels.over(part, 1.5, margin=margin, link=link)
    for mean, sd, nodes, weights in panels.pieces(16 * len(table)):
        mass = np.exp(-0.5 * ((nodes[:, None] - mean) / sd) ** 2) * weights[:, None] / sd
        beats = normal_tails(mean, sd, link.shift(nodes[:, None], np.array(margin))).above
        table += beats.T @ mass / np.sqrt(2 * np.pi)


def _among_draws(scores: Floats, margin: float) -> Floats:
    by_unit = np.ascontiguousarray(scores.T)
    n = len(by_unit)
    wins = np.empty((n, n))
    for rows in chunks(n, by_unit.size // 256):
        count_wins(by_unit, margin, wins, rows.start, min(rows.stop, n))
    return wins if margin else (wins + 1 - wins.T) / 2
