"""The weights of a mixture that maximise the likelihood, by an active-set Newton method.

With a likelihood matrix L (points by components) and counts c, the objective is

    sum_i c_i log (L x)_i - sum_k cost_k x_k,    x >= 0.

When every cost is the total count, the maximum has sum(x) = 1 and is the usual one. Other costs
correct for binning: less the gradient's error, they make a fit to bins agree to first order with
that to the units. If D = L' (c / L x), no weights can gain more than n log(max D / n).
"""

from typing import Any, NamedTuple

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._typing import Floats
from shrinkage.likelihoods.points import BIN_WIDTH, Points
from shrinkage.priors.mixtures import MixturePrior

#: A point's scaled density is never taken below this, so that its square stays finite.
LEAST_DENSITY = 1e-100

#: More components than this are improved in overlapping blocks, which needs a sparse matrix.
BLOCK = 160

#: Binning moves a gradient by well under the first share, and once corrected by under the second.
FIRST_MARGIN, MARGIN = 0.03, 1e-4

MOST_STEPS, MOST_HALVINGS = 200, 30


class Solution(NamedTuple):
    """Weights that sum to 1, their log-likelihood, and a bound on what better ones could add."""

    weight: Floats
    llf: float
    gap: float


def default_tol(n_units: int) -> float:
    """Return the gap at which a fit stops."""
    return 1e-8 * n_units


def gap_bound(steepest: float, total: float) -> float:
    """Return the most that the log-likelihood can still rise."""
    return float(total * np.log(max(steepest / total, 1.0)))


def improve(matrix: Any, count: Floats, cost: Floats, weight: Floats) -> Floats:
    """Take one step. `matrix` is dense, or scipy's CSC, and has entries of at most 1."""

    def objective(x: Floats) -> float:
        return count @ np.log(matrix @ x + LEAST_DENSITY) - cost @ x

    density = matrix @ weight + LEAST_DENSITY
    ratio = (count / density) @ matrix / cost
    if ratio.max() > 3:
        # Newton's step can only double a starved component; EM's feeds it at once.
        weight = np.where(ratio > 3, np.maximum(weight, 0.5 / count.sum()), weight)
        density = matrix @ weight + LEAST_DENSITY
        weight = weight * ((count / density) @ matrix / cost)
        density = matrix @ weight + LEAST_DENSITY
    slope = (count / density) @ matrix - cost
    step = _newton_step(matrix, np.sqrt(count) / density, slope, weight)
    # Near the maximum a gain is lost in rounding, and must not be refused for that.
    floor, gain = objective(weight) - 1e-14 * count.sum(), slope @ step
    for length in 0.5 ** np.arange(MOST_HALVINGS):
        trial = np.maximum(weight + length * step, 0)
        if objective(trial) >= floor + length * gain / 4:
            return trial
    return weight


def maximise(
    matrix: Floats, count: Floats, tol: float, weight: Floats, correction: Floats | float = 0.0
) -> Floats:
    """Step until the gap is at most `tol`. `correction` is added to the gradient."""
    total = count.sum()
    cost = np.maximum(total - correction * np.ones(len(weight)), total / 2)
    for _ in range(MOST_STEPS):
        weight = improve(matrix, count, cost, weight)
        weight /= weight.sum()
        slope = (count / (matrix @ weight + LEAST_DENSITY)) @ matrix - cost
        if slope.max() - slope @ weight <= tol:
            break
    return weight


def scaled(log_likelihood: Floats) -> tuple[Floats, Floats]:
    """Return a likelihood matrix whose rows have a maximum of 1, and the logs taken out."""
    top = log_likelihood.max(axis=1)
    return np.exp(log_likelihood - top[:, None]), top


def fit_weights(
    prior: MixturePrior, points: Points, tol: float, maxiter: int, favour: float = 0.0
) -> Solution:
    """Fit the prior's weights to bins, and correct by passes over the points.

    `favour` adds that many observations that only the first component can explain. The
    log-likelihood leaves them out, and the gap includes them.
    """
    width, size, gap = BIN_WIDTH, len(prior.scale), np.inf
    weight, correction = np.full(size, 1 / size), np.zeros(size)
    matrix, count = _with_favour(prior, points.binned(width), favour)
    for _ in range(maxiter):
        weight = maximise(matrix, count, tol / 4, weight, correction)
        binned = (count / (matrix @ weight + LEAST_DENSITY)) @ matrix
        # A component whose gradient is far below the maximum needs no second look.
        gradient = binned + correction
        close = (weight > 0) | (
            gradient > (1 - (FIRST_MARGIN if gap == np.inf else MARGIN)) * count.sum()
        )
        llf, gradient[close] = _gradient(prior.subset(close), weight[close], points)
        gradient[0] += close[0] * favour / (weight[0] + LEAST_DENSITY)
        previous, gap = gap, gap_bound(gradient.max(), count.sum())
        if gap <= tol:
            break
        if gap > previous / 3:
            width /= 3
            matrix, count = _with_favour(prior, points.binned(width), favour)
            finer = (count / (matrix @ weight + LEAST_DENSITY)) @ matrix
            binned, gradient = finer, np.where(close, gradient, finer)
        correction = gradient - binned
    return Solution(weight, llf, gap)


def _gradient(prior: MixturePrior, weight: Floats, points: Points) -> tuple[float, Floats]:
    llf, gradient = 0.0, np.zeros(len(weight))
    for rows in chunks(len(points), 8 * len(weight)):
        part, top = scaled(prior.log_likelihood(points[rows]))
        density, count = part @ weight + LEAST_DENSITY, points.count[rows]
        gradient += (count / density) @ part
        llf += float(count @ (top + np.log(density)))
    return llf, gradient


def _with_favour(prior: MixturePrior, points: Points, favour: float) -> tuple[Floats, Floats]:
    """Return the scaled likelihood matrix and the counts, with a last row for `favour`."""
    matrix = np.zeros((len(points) + 1, len(prior.scale)))
    for rows in chunks(len(points), len(prior.scale)):
        matrix[:-1][rows] = scaled(prior.log_likelihood(points[rows]))[0]
    matrix[-1, 0] = 1
    return matrix, np.append(points.count, favour)


def _newton_step(matrix: Any, row_scale: Floats, slope: Floats, weight: Floats) -> Floats:
    step, change = np.zeros(len(weight)), np.zeros(len(row_scale))
    if isinstance(matrix, np.ndarray):
        # A steep slope against a bound would cost the step most of its digits.
        free = (weight > 0) | (slope > -0.1 * slope.max())
        step[free] = _bounded_step(matrix[:, free] * row_scale[:, None], slope[free], weight[free])
        return step
    for start in range(0, len(weight), BLOCK // 2):
        block = slice(start, start + BLOCK)
        columns = matrix[:, block]
        rows = np.unique(columns.indices)
        root = columns[rows].toarray() * row_scale[rows, None]
        remaining = slope[block] - change[rows] @ root
        more = _bounded_step(root, remaining, weight[block] + step[block])
        step[block] += more
        change[rows] += root @ more
    return step


def _bounded_step(root: Floats, slope: Floats, weight: Floats) -> Floats:
    """Maximise slope @ step - |root @ step|^2 / 2, keeping weight + step >= 0."""
    from scipy.linalg import solve_triangular
    from scipy.optimize import nnls

    curvature = root.T @ root
    # A component that explains no point has no curvature, and the floor lets it go to 0.
    norm = np.sqrt(np.maximum(np.diag(curvature), 1e-6))
    curvature /= np.outer(norm, norm)
    for ridge in (1e-12, 1e-8, 1e-4):
        try:
            lower = np.linalg.cholesky(curvature + ridge * np.eye(len(norm)))
            pull = solve_triangular(lower, slope / norm, lower=True, check_finite=False)
            found = nnls(lower.T, lower.T @ (norm * weight) + pull, maxiter=50 * len(norm))[0]
        except (np.linalg.LinAlgError, RuntimeError):
            continue
        return found / norm - weight
    return np.zeros(len(norm))
