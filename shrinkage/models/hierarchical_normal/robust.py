"""Bounds on the probability of being best, over a quantile class of hyperpriors.

An extreme prior puts each cell's mass on one point. The points are sought on a grid that includes
every cell's edges and reaches far towards its limits, and then on finer steps around those chosen.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from shrinkage._chunks import chunks
from shrinkage._ext.lavine import upper_bounds
from shrinkage._typing import Floats, Ints
from shrinkage.inference.best import best_of_normals
from shrinkage.inference.contest import Contest
from shrinkage.models.hierarchical_normal.quantile_class import QuantileClass
from shrinkage.posterior.hierarchical import HierarchicalPosterior

#: The grid's spacing, in asinh of the standardised mean and in log tau.
STEP = 0.35

#: Points this many times beyond the data's scales stand for the limits 0 and infinity.
LIMIT = 1e7

#: The most halvings of the grid's step, and the posterior weight below which a point is not
#: refined.
ROUNDS, NEGLIGIBLE = 12, 1e-7
NEIGHBOURS = np.array([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j])


class Extremes(NamedTuple):
    """For each unit and side (lower, upper): the bound, and for each cell its point and weight."""

    bound: Floats
    mean: Floats
    tau2: Floats
    weight: Floats


class ExtremeSearch:
    """The search for the extreme priors of one class and comparison. A point is (mean, log tau).

    Attributes
    ----------
    mass : ndarray
        The probabilities of the cells that have any.
    """

    def __init__(self, contest: Contest, prior: QuantileClass) -> None:
        assert isinstance(contest.posterior, HierarchicalPosterior)
        self._contest, self._posterior = contest, contest.posterior
        seen = np.isfinite(self._posterior.variance)
        self._y, self._v = self._posterior.y[seen], self._posterior.variance[seen]

        with np.errstate(divide="ignore"):
            edges = prior.mean_edges, np.log(prior.tau2_edges) / 2
        axes = [_axis(points, ends) for points, ends in zip(self._scales(), edges, strict=True)]
        # Where an axis ends short of its range, its last point stands for the limit.
        self._limits = [
            (axis[[0, -1]], ends[[0, -1]]) for axis, ends in zip(axes, edges, strict=True)
        ]
        cells = np.argwhere(prior.probs > 0)
        self.mass = prior.probs[prior.probs > 0]
        points, steps, boxes = [], [], []
        for cell in cells:
            own = [
                x[(x >= e[k]) & (x <= e[k + 1])] for x, e, k in zip(axes, edges, cell, strict=True)
            ]
            points.append(_pairs(*own))
            steps.append(_pairs(*map(_half_gaps, own)))
            boxes.append(points[-1][[0, -1]])
        self._cell = np.repeat(np.arange(len(cells)), list(map(len, points)))
        self._points = np.vstack(points)
        self._steps = np.vstack(steps)
        self._boxes = np.array(boxes)
        self._log_weight = self._log_weights(self._points, self._cell)

    def extremes(self, margins: Floats, wanted: Ints) -> Extremes:
        """Find both bounds for the `wanted` members of the contest, with margins as first axis."""
        each = []
        for some in chunks(len(margins), len(wanted) * len(self._points) // 64):
            on_grid = zip(
                margins[some], self._values(self._points, margins[some], wanted), strict=True
            )
            each += [self._refined(values, margin, wanted) for margin, values in on_grid]
        return Extremes(*map(np.array, zip(*each, strict=True)))

    def _refined(self, values: Floats, margin: float, wanted: Ints) -> Extremes:
        """Find the bounds at one margin, refining the grid about the points that attain them."""
        points, steps, cell = self._points, self._steps.copy(), self._cell
        log_weight = self._log_weight
        for round_ in range(ROUNDS + 1):
            order = np.lexsort((-log_weight, cell))
            starts = np.searchsorted(cell[order], np.arange(len(self.mass) + 1)).astype(np.longlong)
            both = np.ascontiguousarray(np.vstack([1 - values, values])[:, order])
            bounds, chosen = upper_bounds(both, log_weight[order], starts)
            chosen = order[chosen]
            weight = softmax(log_weight[chosen], axis=1)
            # Each round can gain about a quarter of the last, so light points drop out sooner.
            open_ = (bounds < 1 - NEGLIGIBLE) & (bounds > NEGLIGIBLE)
            parents = np.unique(chosen[open_][weight[open_] > min(NEGLIGIBLE * 4**round_, 0.01)])
            if round_ == ROUNDS or len(parents) == 0:
                break
            new = points[parents, None] + NEIGHBOURS * steps[parents, None]
            low, high = self._boxes[cell[parents], :, None].transpose(1, 0, 2, 3)
            new = np.clip(new, low, high).reshape(-1, 2)
            steps[parents] /= 2
            parents = np.repeat(parents, len(NEIGHBOURS))
            fresh = np.any(new != points[parents], axis=1)
            unique = np.unique(
                np.column_stack([new, cell[parents]])[fresh], axis=0, return_index=True
            )
            new, parents = new[fresh][unique[1]], parents[fresh][unique[1]]
            points, steps = np.vstack([points, new]), np.vstack([steps, steps[parents]])
            cell = np.append(cell, cell[parents])
            log_weight = np.append(log_weight, self._log_weights(new, cell[parents]))
            values = np.hstack([values, self._values(new, np.array([margin]), wanted)[0]])

        bounds[: len(wanted)] = 1 - bounds[: len(wanted)]
        mean, log_tau = (self._with_limits(points[chosen, k], k) for k in range(2))
        parts = [bounds, mean, np.exp(2 * log_tau), weight]
        return Extremes(*(np.stack(np.split(part, 2), axis=1) for part in parts))

    def _scales(self) -> tuple[Floats, Floats]:
        """Return axes that are fine where the data have features, and coarse on to the limits."""
        nodes, y, v = self._posterior.nodes, self._y, self._v
        spread = np.sqrt(np.ptp(y) ** 2 + np.median(v) + nodes.tau2[nodes.weight.argmax()])
        se = np.sqrt(v.min(where=v > 0, initial=spread**2))
        w = 1 / np.maximum(v, 1e-12 * se**2)
        centre, error = np.average(y, weights=w), max(w.sum() ** -0.5, 1e-3 * se)
        decades = np.log(10) * np.arange(1, np.log10(LIMIT) + 0.5)
        reach = error * np.sinh(np.arange(STEP, np.arcsinh(10 * spread / error), STEP))
        reach = np.append(reach, 10 * spread * np.exp(decades))
        means = np.concatenate(
            [centre - reach, [centre], centre + reach, np.quantile(y, [0.25, 0.5, 0.75])]
        )
        low, high = np.log(se / 10), np.log(10 * spread)
        return means, np.concatenate([low - decades, np.arange(low, high, STEP), high + decades])

    def _with_limits(self, values: Floats, axis: int) -> Floats:
        reached, limits = self._limits[axis]
        return np.select([values <= reached[0], values >= reached[1]], list(limits), values)

    def _log_weights(self, points: Floats, cell: Ints) -> Floats:
        total = np.log(self.mass)[cell]
        for rows in chunks(len(points), len(self._y)):
            variance = self._v + np.exp(2 * points[rows, 1:])
            squares = (self._y - points[rows, :1]) ** 2 / variance
            total[rows] -= 0.5 * np.sum(np.log(variance) + squares, axis=1)
        return total

    def _values(self, points: Floats, margins: Floats, wanted: Ints) -> Floats:
        """Return the probability of being best given each point, as margins by units by points."""
        contest, values = self._contest, np.ones((len(margins), len(wanted), len(points)))
        rising, column = np.unique(np.append(margins, 0.0), return_inverse=True)
        if len(contest.units) == 1:
            return values
        y, v = self._posterior.y[contest.units], self._posterior.variance[contest.units]
        for rows in chunks(len(points), 8 * len(y) * len(rising)):
            centre, tau2 = points[rows, :1], np.exp(2 * points[rows, 1:])
            # Distances from the prior mean stay exact as tau goes to 0, where the means would not.
            kept, shrinkage = tau2 / (tau2 + v), 1 / (1 + tau2 / np.maximum(v, 1e-200 * tau2))
            distance, variance = kept * (y - centre), tau2 * shrinkage
            if contest.link.linear or len(rising) == 1:
                scores = distance if contest.largest else -distance
            else:
                scores = contest.scores(centre + distance)
            sd = np.sqrt(variance + (0 if contest.noise is None else contest.noise))
            best = best_of_normals(scores, sd, rising, contest.score_link)
            values[:, :, rows] = best[:, wanted][:, :, column[:-1]].T
        return np.minimum(values, 1)


def _axis(points: Floats, edges: Floats) -> Floats:
    """Join the data's points to the cells' edges, with a few more in every finite interval."""
    finite = edges[np.isfinite(edges)]
    between = [np.linspace(a, b, 5) for a, b in pairwise(finite)]
    # An unbounded cell needs a point of its own, however far out it begins.
    beyond = [finite[0] - np.ptp(points), finite[-1] + np.ptp(points)] if len(finite) else []
    axis = np.unique(np.concatenate([points, finite, beyond, *between]))
    return axis[(axis >= edges[0]) & (axis <= edges[-1])]


def _pairs(first: Floats, second: Floats) -> Floats:
    return np.column_stack([np.repeat(first, len(second)), np.tile(second, len(first))])


def _half_gaps(axis: Floats) -> Floats:
    gaps = np.diff(axis, prepend=axis[0], append=axis[-1])
    return np.maximum(gaps[:-1], gaps[1:]) / 2
