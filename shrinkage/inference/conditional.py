"""A rule's operating characteristics given the data (Efron and Morris 1975, section 3).

The true values have the posterior that follows from the prior N(target, A). Each event below is
linear in them, so its probability is a normal tail.
"""

import numpy as np
from scipy.special import ndtr

from shrinkage._chunks import chunks
from shrinkage._typing import Floats, Ints

#: The default values of A cover those whose log-likelihood is within the first number of the
#: maximum. The second is how many there are.
DEPTH, POINTS = 8.0, 81


def characteristics(
    y: Floats, v: Floats, target: Floats, estimate: Floats, grid: Floats, pair: Ints | None
) -> dict[str, Floats]:
    """Return the columns of `Results.conditional_oc`, for each value of A in `grid`."""
    origin = target.mean()
    y, target, estimate = y - origin, target - origin, estimate - origin
    ordering = _direction(estimate) - _direction(y)
    if np.linalg.norm(ordering) < 1e-7:
        ordering[:] = 0
    rows = []
    for prior_variance in grid:
        b = np.divide(v, v + prior_variance, out=np.zeros(len(v)), where=v > 0)
        mean, variance = y - b * (y - target), v * (1 - b)
        bayes = variance.sum()
        row = {
            "rule_risk": (bayes + np.sum((estimate - mean) ** 2)) / v.sum(),
            "bayes_risk": bayes / v.sum(),
            "mle_risk": (bayes + np.sum((y - mean) ** 2)) / v.sum(),
            "prob_closer": _prob_positive(estimate - y, mean - (estimate + y) / 2, variance),
            "prob_orders_better": _prob_positive(ordering, mean, variance),
        }
        if pair is not None:
            row["prob_pair"] = _prob_positive(np.array([1.0, -1.0]), mean[pair], variance[pair])
        rows.append(row)
    heights = _log_likelihood(y - target, v, np.append(grid, likely_range(y - target, v)))
    likelihood = np.exp(heights[: len(grid)] - heights.max())
    return {"likelihood": likelihood} | {key: np.array([x[key] for x in rows]) for key in rows[0]}


def likely_range(residual: Floats, v: Floats) -> Floats:
    """Return values of A, evenly spaced in logs, that span its likelihood."""
    spread = np.max(residual**2) + np.median(v)
    grid = np.geomspace(1e-3 * v[v > 0].min() / np.sqrt(len(v)), 1e3 * spread, POINTS)
    for _ in range(4):
        heights = _log_likelihood(residual, v, grid)
        first, last = np.flatnonzero(heights >= heights.max() - DEPTH)[[0, -1]]
        grid = np.geomspace(grid[max(first - 1, 0)], grid[min(last + 1, POINTS - 1)], POINTS)
        if last - first > POINTS // 2:
            break
    return grid


def _log_likelihood(residual: Floats, v: Floats, grid: Floats) -> Floats:
    total = np.zeros(len(grid))
    for rows in chunks(len(v), len(grid)):
        variance = np.maximum(v[rows] + grid[:, None], 1e-300)
        with np.errstate(over="ignore"):
            total -= 0.5 * np.sum(np.log(variance) + residual[rows] ** 2 / variance, axis=1)
    return total


def _direction(values: Floats) -> Floats:
    return values / (np.linalg.norm(values) or 1.0)


def _prob_positive(weights: Floats, mean: Floats, variance: Floats) -> float:
    """Return the probability that a weighted sum of normals is positive; a half for a sure tie."""
    weights = _direction(weights)
    centre, sd = weights @ mean, np.sqrt(weights**2 @ variance)
    return float(ndtr(centre / sd) if sd > 0 else (1 + np.sign(centre)) / 2)
