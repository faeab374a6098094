"""The probability that a unit beats all others by a margin (Deely and Johnson's criteria)."""

import numpy as np

from shrinkage._ext.order import add_best, runner_up_floor
from shrinkage._typing import Floats
from shrinkage.inference.contest import Answer, Contest, average_batches
from shrinkage.inference.panels import REACH, panel_nodes, widen_atoms
from shrinkage.posterior.base import chunks
from shrinkage.posterior.link import Link


def prob_best(contest: Contest, margins: Floats) -> Answer:
    """Return P(score_i >= score_j + margin for all j), as units by margins. Ties are split."""
    if len(contest.units) == 1:
        return Answer(np.ones((1, len(margins))))
    rising, position = np.unique(np.append(margins, 0.0), return_inverse=True)
    link = contest.score_link
    slices = contest.slices(with_margins=len(rising) > 1)
    if slices is None:
        value, mcse = average_batches(_among_draws(x, rising, link) for x in contest.batches())
    else:
        value, mcse = np.zeros((len(contest.units), len(rising))), None
        for weight, mean, sd in slices:
            value += weight * best_of_normals(mean, sd, rising, link)
    return Answer(np.minimum(value[:, position[:-1]], 1.0), mcse)


def plausible_lead(contest: Contest) -> float:
    """Return a margin by which the winner seldom leads, as the end of a curve."""
    scores = contest.score_link.forward(np.sort(next(contest.batches()), axis=1)[:, -2:])
    leads = scores[:, -1] - scores[:, 0]
    return float(np.quantile(leads, 0.99) or leads.max() or 1.0)


def best_of_normals(mean: Floats, sd: Floats, margins: Floats, link: Link) -> Floats:
    """Return the same for independent normals, by quadrature over the best rival's score.

    `margins` rise from 0.
    """
    whole = np.zeros((len(mean), len(margins)))
    if link.linear or len(margins) == 1:
        mean, link = mean - mean.max(), Link()
    sd = widen_atoms(mean, sd)
    ceiling = mean + REACH * sd
    low = runner_up_floor(mean, sd, np.partition(mean - REACH * sd, -2)[-2], ceiling.max())
    contenders = ceiling >= low
    mean, sd = mean[contenders], sd[contenders]

    # The maximum of n normals is about sqrt(2 log n) times as sharp as one of them.
    sharpness = np.sqrt(1 + 2 * np.log(len(mean)))
    nodes, weights = panel_nodes(mean, sd, (low, ceiling.max()), sharpness, margins, link)
    needed = link.shift(nodes[:, None], margins)
    best = np.zeros((len(mean), len(margins)))
    for piece in chunks(len(nodes), best.size // 64):
        add_best(mean, sd, nodes[piece], weights[piece], needed[piece], best)
    whole[contenders] = best / best[:, 0].sum()
    return whole


def _among_draws(scores: Floats, margins: Floats, link: Link) -> Floats:
    draws, winner = np.arange(len(scores)), scores.argmax(axis=1)
    top = scores[draws, winner]
    tied = scores == top[:, None]
    rivals = scores.copy()
    rivals[draws, winner] = -np.inf
    lead = link.forward(top) - link.forward(rivals.max(axis=1))

    best = np.zeros((scores.shape[1], len(margins)))
    # The slack lets a lead of 3/10 - 1/10 meet a margin of 0.2.
    np.add.at(best, winner, lead[:, None] * (1 + 1e-12) >= margins)
    best[:, 0] = (1 / tied.sum(axis=1)) @ tied
    return best / len(scores)
