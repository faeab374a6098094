"""Importance sampling of a prior's parameters, with evenly spread points and no random numbers."""

from functools import lru_cache

import numpy as np
from scipy.special import gammaincinv, gammaln, ndtri

from shrinkage._typing import Floats, Ints

#: The degrees of freedom of the proposals, whose tails must be heavier than the posterior's.
PROPOSAL_DF = 5.0

#: With this many mixtures or fewer, none of the error in their locations is shown by draws.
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
    """Return the same from the multivariate t, and their log densities."""
    levels = np.tile(even_levels(count // 2, dimensions + 1)[:, :1], (2, 1))
    half = PROPOSAL_DF / 2
    z = normal_scores(count, dimensions) / np.sqrt(gammaincinv(half, levels) / half)
    power = half + dimensions / 2
    constant = gammaln(power) - gammaln(half) - dimensions / 2 * np.log(np.pi * PROPOSAL_DF)
    z.flags.writeable = False
    return z, constant - power * np.log1p(np.sum(z**2, axis=1) / PROPOSAL_DF)


def resampled(weight: Floats, count: int) -> tuple[Ints, Floats]:
    """Choose `count` times, systematically; return the distinct choices and their shares."""
    ladder = np.cumsum(weight)
    chosen = np.searchsorted(ladder, (np.arange(count) + 0.5) / count * ladder[-1])
    kept, times = np.unique(chosen, return_counts=True)
    return kept, times / count


def centred(chosen: Floats, share: Floats, mean: Floats) -> Floats:
    """Move resampled rows to the mean of all the draws, which removes most of their noise."""
    return chosen + mean - share @ chosen / share.sum()


def smoothing(count: int) -> float:
    """Return the share of the locations' sd that a normal kernel carries, beside `count` draws.

    The draws are pulled in to make room for it, as in Liu and West (2001). Bare draws would show as
    steps in the posterior of a unit that is shrunk hard.
    """
    return float(min(np.sqrt(FEWEST_FOR_LOCATIONS / count), 1.0))
