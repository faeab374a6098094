"""Quintic Hermite interpolation, and the search for all local maxima of a smooth function."""

from collections.abc import Callable

import numpy as np

from shrinkage._typing import Bools, Floats

#: Maps sorted places to three rows: a function's values, and its first two derivatives.
Curve = Callable[[Floats], Floats]

#: The Newton steps that refine each maximum of the quintics.
NEWTON_STEPS = 3

#: A cell is too wide for a quintic if the slope and curvature at an end would change the function
#: across it by more than this many times its value.
WILD = 12

#: Where each cell's quintic is evaluated in the search for maxima.
FRACTIONS = np.arange(6) / 6
POWERS = np.arange(6)[:, None]


def resolved(knots: Floats, known: Floats) -> Bools:
    """Say which cells are narrow enough for a quintic to follow a positive function."""
    width, (value, slope, curvature) = np.diff(knots), np.abs(known)
    ends = (slice(None, -1), slice(1, None))
    return np.logical_and(
        *(width * (slope[x] + width * curvature[x]) <= WILD * value[x] for x in ends)
    )


def interpolated(knots: Floats, known: Floats, smooth: Bools) -> Curve:
    """Join the three rows of `known` by quintics in the `smooth` cells, and elsewhere by lines."""
    width, terms = np.diff(knots), _quintics(knots, known, smooth)
    derivatives = [np.polynomial.polynomial.polyder(terms, k) / width**k for k in range(3)]

    def curve(places: Floats) -> Floats:
        cell = np.clip(np.searchsorted(knots, places, "right") - 1, 0, len(width) - 1)
        powers = ((places - knots[cell]) / width[cell]) ** POWERS
        return np.array([np.sum(x[:, cell] * powers[: len(x)], axis=0) for x in derivatives])

    return curve


def peaks_of(curve: Curve, knots: Floats) -> tuple[Floats, Floats]:
    """Return the places and heights of the local maxima between the first knot and the last."""
    # Shallow peaks can hide between knots; the quintics show where to start Newton's steps.
    known = curve(knots)
    fine = np.append(knots[:-1, None] + np.diff(knots)[:, None] * FRACTIONS, knots[-1])
    terms = _quintics(knots, known, resolved(knots, known))
    height = np.append(terms.T @ FRACTIONS**POWERS, known[0, -1])
    rising = height[1:] >= height[:-1]
    chosen = np.append(True, rising) & np.append(~rising, True)
    start = np.flatnonzero(chosen)
    low, high = fine[np.maximum(start - 2, 0)], fine[np.minimum(start + 2, len(fine) - 1)]
    place, best = fine[start], curve(fine[start])
    for _ in range(NEWTON_STEPS):
        trial = place + best[1] / np.maximum(-best[2], 1e-150)
        halfway = (place + np.where(best[1] > 0, high, low)) / 2
        trial = np.where((low <= trial) & (trial <= high), trial, halfway)
        order, found = np.argsort(trial), np.empty_like(best)
        found[:, order] = curve(trial[order])
        better = found[0] >= best[0]
        low = np.where(~better & (trial < place), trial, low)
        high = np.where(~better & (trial > place), trial, high)
        place, best = np.where(better, trial, place), np.where(better, found, best)
    # Rounding can start several searches on one flat top.
    order = np.argsort(place)
    place, (height, _, curvature) = place[order], best[:, order]
    apart = np.diff(place) ** 2 * np.maximum(
        np.abs(curvature[:-1]), np.abs(curvature[1:])
    ) + np.abs(np.diff(height))
    distinct = np.append(True, apart > 1e-12 * height[1:])
    return place[distinct], height[distinct]


def _quintics(knots: Floats, known: Floats, smooth: Bools) -> Floats:
    """Return each cell's coefficients in its own coordinate, from 0 to 1, as powers by cells."""
    (value, slope, curvature), width = known, np.diff(knots)
    low = np.array([value[:-1], width * slope[:-1], width**2 * curvature[:-1] / 2])
    unmet = [
        value[1:] - low.sum(axis=0),
        width * slope[1:] - low[1] - 2 * low[2],
        width**2 * curvature[1:] - 2 * low[2],
    ]
    terms = np.vstack([low, np.array([[10, -4, 0.5], [-15, 7, -1], [6, -3, 0.5]]) @ unmet])
    terms[1:, ~smooth] = 0
    terms[1, ~smooth] = np.diff(value)[~smooth]
    return terms
