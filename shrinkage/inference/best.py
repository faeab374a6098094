"""The probability that a unit beats all others by a margin (Deely and Johnson's criteria)."""

from itertools import pairwise

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._ext.best import BestOfNormals
from shrinkage._threads import in_order
from shrinkage._typing import Floats
from shrinkage.inference import leaders
from shrinkage.inference.contest import Answer, Contest, average_batches
from shrinkage.likelihoods.links import Link
from shrinkage.posterior.base import Slice

#: A curve ends at this quantile of the winner's lead, times this factor, so that it is seen to
#: fall to about 0.
LEAD_QUANTILE, HEADROOM = 0.99, 1.05


def prob_best(contest: Contest, margins: Floats) -> Answer:
    """Return P(score_i >= score_j + margin for all j), as units by margins. Ties are split."""
    if len(contest.units) == 1:
        return Answer(np.ones((1, len(margins))))
    rising, position = np.unique(np.append(margins, 0.0), return_inverse=True)
    link = contest.score_link
    slices = contest.slices(with_margins=len(rising) > 1)
    if slices is None:
        value, mcse = leaders.prob_best(contest, rising) or average_batches(
            in_order(lambda x: _among_draws(x, rising, link), contest.batches())
        )
    else:
        value, mcse = best_of_slices(slices, rising, link), None
    # Rounding must not let a curve rise.
    curves = np.clip(value.T, 0, 1, order="C")
    for before, row in pairwise(curves):
        np.minimum(before, row, out=row)
    return Answer(curves[position[:-1]].T, mcse)


def plausible_lead(contest: Contest) -> float:
    """Return a margin by which the winner seldom leads, as the end of a curve."""
    scores, link = next(contest.batches()), contest.score_link
    top = link.forward(np.partition(scores, max(scores.shape[1] - 2, 0), axis=1)[:, -2:])
    if (leads := top[:, -1] - top[:, 0]).any():
        return HEADROOM * float(np.quantile(leads, LEAD_QUANTILE) or leads.max())
    # Where several always tie, as counts of 0 do, the spread of the rest gives the scale.
    middle = link.forward(np.sort(scores, axis=1)[:, scores.shape[1] // 2])
    return HEADROOM * float(np.mean(top[:, -1] - middle)) or 1.0


def best_of_slices(slices: list[Slice], margins: Floats, link: Link) -> Floats:
    """Return `prob_best` by quadrature over `slices`, for increasing margins that include 0."""
    value = np.zeros((len(slices[0].mean), len(margins)))
    for rows in chunks(len(slices), 8 * value.size):
        weight, mean, sd = map(np.array, zip(*slices[rows], strict=True))
        value += np.tensordot(weight, best_of_normals(mean, sd, margins, link), 1)
    return value


def best_of_normals(mean: Floats, sd: Floats, margins: Floats, link: Link) -> Floats:
    """Return `prob_best` for each row of independent normals, as rows by units by margins."""
    link = link if len(margins) > 1 else Link()
    solver = BestOfNormals(mean.shape[1], margins, link.code, link.kinks(margins))
    return solver.solve(np.ascontiguousarray(mean), np.ascontiguousarray(sd))


def _among_draws(scores: Floats, margins: Floats, link: Link) -> Floats:
    """Return the share of draws in which each unit leads by each margin."""
    draws, winner = np.arange(len(scores)), scores.argmax(axis=1)
    top = scores[draws, winner]
    tied = scores == top[:, None]
    rivals = scores.copy()
    rivals[draws, winner] = -np.inf
    lead = link.forward(top) - link.forward(rivals.max(axis=1))

    # The slack lets a lead of 3/10 - 1/10 meet a margin of 0.2.
    met = np.searchsorted(margins, np.fmax(lead, 0) * (1 + 1e-12), "right")
    width = len(margins) + 1
    counts = np.bincount(winner * width + met, minlength=scores.shape[1] * width).reshape(-1, width)
    best = np.cumsum(counts[:, :0:-1], axis=1, dtype=float)[:, ::-1]
    best[:, 0] = (1 / tied.sum(axis=1)) @ tied
    return best / len(scores)
