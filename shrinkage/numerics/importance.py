"""Importance sampling of a prior's parameters by quasi-Monte Carlo, with no random numbers."""

from functools import lru_cache

import numpy as np
from scipy.special import gammaincinv, gammaln, ndtri

from shrinkage._typing import Floats, Ints

#: The degrees of freedom of the proposals, whose tails must be heavier than the posterior's.
PROPOSAL_DF = 5.0

#: The fractional parts of this number's multiples, the golden ratio's, fill (0, 1) evenly.
GOLDEN = 0.6180339887

#: With this many draws or fewer, the error in the means is left wholly to the normal kernel of
#: `smoothing`.
FEWEST_FOR_LOCATIONS = 30


@lru_cache(maxsize=256)
def even_levels(count: int, dimensions: int) -> Floats:
    """Return Richtmyer's points in the unit cube: the multiples of the roots of the primes."""
    sieve = np.ones(max(20 * dimensions, 30), dtype=bool)
    for step in range(2, int(len(sieve) ** 0.5) + 1):
        sieve[step * step :: step] = False
    roots = np.sqrt(np.flatnonzero(sieve)[2 : dimensions + 2])
    fractions = np.arange(1, count + 1)[:, None] * roots % 1
    # Ranks put exactly one point in each slice of every axis.
    levels = (np.argsort(np.argsort(fractions, axis=0), axis=0).astype(float) + 0.5) / count
    levels.flags.writeable = False
    return levels


def normal_scores(count: int, dimensions: int) -> Floats:
    """Return an even number of standard normal points, in mirrored pairs."""
    half = ndtri(even_levels(count // 2, dimensions + 1)[:, 1:])
    return np.vstack([half, -half])


@lru_cache(maxsize=256)
def t_scores(count: int, dimensions: int) -> tuple[Floats, Floats]:
    """Return an even number of multivariate t points in mirrored pairs, and their log densities."""
    levels = np.tile(even_levels(count // 2, dimensions + 1)[:, :1], (2, 1))
    half = PROPOSAL_DF / 2
    z = normal_scores(count, dimensions) / np.sqrt(gammaincinv(half, levels) / half)
    power = half + dimensions / 2
    constant = gammaln(power) - gammaln(half) - dimensions / 2 * np.log(np.pi * PROPOSAL_DF)
    z.flags.writeable = False
    return z, constant - power * np.log1p(np.sum(z**2, axis=1) / PROPOSAL_DF)


def resampled(weight: Floats, count: int) -> tuple[Ints, Floats]:
    """Resample systematically `count` times; return the distinct choices and their shares."""
    cumulative = np.cumsum(weight)
    chosen = np.searchsorted(cumulative, (np.arange(count) + 0.5) / count * cumulative[-1])
    kept, times = np.unique(chosen, return_counts=True)
    return kept, times / count


def centred(chosen: Floats, share: Floats, mean: Floats) -> Floats:
    """Move resampled rows to the mean of all the draws, which removes most of their noise."""
    return chosen + mean - share @ chosen / share.sum()


def smoothing(count: int) -> float:
    """Return the bandwidth of a normal kernel about `count` draws, as a share of their sd.

    The draws are pulled in to make room for it, as in Liu and West (2001). Bare draws would show as
    steps in the posterior of a unit that is shrunk hard.
    """
    return float(min(np.sqrt(FEWEST_FOR_LOCATIONS / count), 1.0))


def condensed(x: Floats, weight: Floats, count: int) -> tuple[Floats, Floats, Ints]:
    """Cluster weighted draws into `count` nodes that keep their mean and covariance.

    Return the nodes' weights, the nodes, and each draw's node.
    """
    centre = weight @ x
    z = x - centre
    scale = np.sqrt(weight @ z**2) + 1e-12
    z /= scale
    cell: Ints = np.zeros(len(z), np.intp)
    while True:
        shares = np.bincount(cell, weight).astype(float)
        means = np.column_stack([np.bincount(cell, weight * own) for own in z.T]) / shares[:, None]
        gaps = z - means[cell]
        squares = np.column_stack([np.bincount(cell, weight * own**2) for own in gaps.T])
        # The cells that hide the most variance are cut at their means.
        hidden = squares.max(axis=1)
        cut = np.argsort(-hidden)[: min((len(shares) + 1) // 2, count - len(shares))]
        if not len(cut := cut[hidden[cut] > 1e-14]):
            break
        upper = np.isin(cell, cut) & (gaps[np.arange(len(z)), squares.argmax(axis=1)[cell]] > 0)
        cell = np.unique(2 * cell + upper, return_inverse=True)[1]
    ridge = 1e-9 * np.eye(z.shape[1])
    shown, whole = (
        np.linalg.cholesky(v.T * w @ v + ridge) for v, w in [(means, shares), (z, weight)]
    )
    return shares, centre + scale * (whole @ np.linalg.solve(shown, means.T)).T, cell
