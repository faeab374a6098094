"""The weights of a mixture that maximise the likelihood, by an active-set Newton method.

With a likelihood matrix L (points by components) and counts c, the objective is

    sum_i c_i log (L x)_i - sum_k cost_k x_k,    x >= 0.

When every cost is the total count, the maximum has sum(x) = 1 and is the usual one. Other costs
correct for binning: less the gradient's error, they make a fit to bins agree to first order with
that to the units. If D = L' (c / L x), no weights can gain more than n log(max D / n).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.lib.stride_tricks import as_strided

from shrinkage._chunks import chunks
from shrinkage._ext.bounded_newton import add_squares, bounded_step
from shrinkage._typing import Floats
from shrinkage.likelihoods.points import BIN_WIDTH, Points
from shrinkage.priors.mixtures import MixturePrior

#: A point's scaled density is never taken below this, so that its square stays finite.
LEAST_DENSITY = 1e-100

#: More components than this are improved in overlapping blocks.
BLOCK = 160

#: A large Hessian is kept as a band, with about this many entries on each side of the diagonal.
CURVATURE_CELLS = 6_000_000

#: Binning changes a gradient by well under the first share, and by under the second once it is
#: corrected. Only components within that of the maximum are checked against the units.
FIRST_MARGIN, MARGIN = 0.03, 1e-4

#: Limits on the Newton steps, and on the halvings in one line search.
MOST_STEPS, MOST_HALVINGS = 200, 30


class Solution(NamedTuple):
    """Weights that sum to 1, their log-likelihood, and a bound on what better ones could add."""

    weight: Floats
    llf: float
    gap: float


def default_tol(n_units: float) -> float:
    """Return the gap at which a fit stops."""
    return 1e-8 * n_units


def gap_bound(steepest: float, total: float) -> float:
    """Return the most that the log-likelihood can still rise."""
    return float(total * np.log(max(steepest / total, 1.0)))


class Kernel(Protocol):
    """A likelihood matrix of points by components, with entries of at most 1."""

    @property
    def count(self) -> Floats:
        """The number of units behind each point."""

    def by_point(self, weight: Floats) -> Floats:
        """Return the matrix times the components' weights: each point's density."""

    def by_component(self, weight: Floats) -> Floats:
        """Return the points' weights times the matrix: a sum for each component."""

    def curvature(self, weight: Floats, density: Floats) -> Floats:
        """Return about minus the log-likelihood's Hessian, within `band` of the diagonal."""


@dataclass(frozen=True)
class StoredKernel:
    """A `Kernel` that is stored: dense, or as scipy's CSR."""

    matrix: Any
    count: Floats

    def by_point(self, weight: Floats) -> Floats:
        """Return the matrix times the components' weights: each point's density."""
        return self.matrix @ weight

    def by_component(self, weight: Floats) -> Floats:
        """Return the points' weights times the matrix: a sum for each component."""
        return weight @ self.matrix

    def curvature(self, weight: Floats, density: Floats) -> Floats:
        """Return minus the log-likelihood's Hessian in the weights."""
        scale = np.sqrt(self.count) / density
        if not isinstance(self.matrix, np.ndarray):
            return squared(self.matrix, scale)
        root = self.matrix * scale[:, None]
        return root.T @ root


def band(size: int) -> int:
    """Return the half width of the band that is kept of a Hessian of this size."""
    return min(size, max(CURVATURE_CELLS // size, 2 * BLOCK))


def squared(matrix: Any, scale: Floats) -> Floats:
    """Return A'A, where A is a CSR matrix with scaled rows, each of them one run of entries."""
    width = band(size := matrix.shape[1])
    # Each row overlaps the next in memory, but not within the band.
    row = min(2 * width, size)
    found = as_strided(np.zeros((row + 1) * size), (size, size), (8 * row, 8))
    matrix.sort_indices()
    bounds = matrix.indptr.astype(np.intp)
    first = np.append(matrix.indices, 0)[bounds[:-1]].astype(np.intp)
    add_squares(matrix.data, first, bounds, scale, found, width)
    return found


def improve(kernel: Kernel, cost: Floats, weight: Floats, density: Floats, sums: Floats) -> Floats:
    """Take one Newton step, given the points' densities and the components' D at `weight`."""
    count = kernel.count
    if (starved := sums > 3 * cost).any():
        # Newton's step can only double a starved component; EM's feeds it at once.
        weight = np.where(starved, np.maximum(weight, 0.5 / count.sum()), weight)
        density = kernel.by_point(weight) + LEAST_DENSITY
        weight = weight * np.maximum(kernel.by_component(count / density), 0) / cost
        density = kernel.by_point(weight) + LEAST_DENSITY
        sums = kernel.by_component(count / density)
    step = _newton_step(kernel.curvature(weight, density), sums - cost, weight)
    change, gain = kernel.by_point(step) / density * (count > 0), (sums - cost) @ step
    for length in 0.5 ** np.arange(MOST_HALVINGS):
        # No density may all but vanish: the sum that should leave it is then mostly rounding.
        if length * change.min() < -0.999:
            continue
        rise = count @ np.log1p(length * change) - length * (cost @ step)
        # Near the maximum a gain is lost in rounding, and must not be refused for that.
        if rise >= length * gain / 4 - 1e-14 * count.sum():
            return weight + length * step
    return weight


def maximise(
    matrix: Floats, count: Floats, tol: float, weight: Floats, correction: Floats | float = 0.0
) -> Floats:
    """Return weights whose gap is at most `tol`. `correction` is added to the gradient."""
    total = count.sum()
    cost = np.maximum(total - correction * np.ones(len(weight)), total / 2)
    for step in range(MOST_STEPS):
        density = matrix @ weight + LEAST_DENSITY
        sums = (count / density) @ matrix
        if step and (sums - cost).max() - (sums - cost) @ weight <= tol:
            break
        weight = improve(StoredKernel(matrix, count), cost, weight, density, sums)
        weight /= weight.sum()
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


def _newton_step(curvature: Floats, slope: Floats, weight: Floats) -> Floats:
    if (size := len(weight)) <= BLOCK:
        return bounded_step(curvature, slope, weight)
    moved, remaining = weight.copy(), slope.copy()
    reach = size if band(size) == size else band(size) - BLOCK
    for start in range(0, size - BLOCK // 2, BLOCK // 2):
        block, near = (slice(max(start - x, 0), start + BLOCK + x) for x in (0, reach))
        more = bounded_step(curvature[block, block], remaining[block], moved[block])
        moved[block] += more
        remaining[near] -= more @ curvature[block, near]
    return moved - weight
