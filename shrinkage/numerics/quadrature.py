"""Deterministic integration over one hyperparameter."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from shrinkage._typing import Floats

LogDensity = Callable[[Floats], Floats]

#: The density is ignored where it is this many log units below its peak.
DEPTH = 20.0

#: The points in one scan for the bulk of the density; the error allowed in a panel's probability;
#: and the most rounds of scanning, or of halving panels.
SCAN, TOLERANCE, MOST_ROUNDS = 24, 1e-5, 60

#: A panel's Gauss-Legendre rule, and the map from values at its nodes to a Legendre series.
POINTS, WEIGHTS = legendre.leggauss(16)
TO_SERIES = np.linalg.inv(legendre.legvander(POINTS, len(POINTS) - 1))
NO_LANDMARKS = np.empty(0)


@dataclass(frozen=True)
class Density:
    """A density on Gauss-Legendre panels in u, where x = origin + unit * sinh(u).

    That is linear near the origin and logarithmic far from it, which suits heavy tails.

    Attributes
    ----------
    origin, unit : float
    edges : ndarray
        The ends of each panel in u, as panels by 2, in order.
    heights : ndarray
        The normalised density of u, as panels by nodes.
    log_total : float
        The log of the integral before normalising.
    """

    origin: float
    unit: float
    edges: Floats
    heights: Floats
    log_total: float

    @property
    def nodes(self) -> Floats:
        """The values of x."""
        return self.origin + self.unit * np.sinh(_nodes(self.edges)).ravel()

    @property
    def weights(self) -> Floats:
        """The nodes' probabilities."""
        return (self.heights * WEIGHTS * np.diff(self.edges) / 2).ravel()

    def cdf_table(self) -> tuple[Floats, Floats]:
        """Return finely spaced values of x and the cdf there, from each panel's polynomial."""
        fine, half = np.linspace(-1, 1, 257), np.diff(self.edges) / 2
        within = half * legendre.legval(fine, legendre.legint(TO_SERIES @ self.heights.T, lbnd=-1))
        cdf = within + (np.cumsum(within[:, -1]) - within[:, -1])[:, None]
        u = self.edges[:, :1] + half * (1 + fine)
        return self.origin + self.unit * np.sinh(u).ravel(), np.maximum.accumulate(cdf.ravel())


def integrate(
    log_density: LogDensity,
    low: float,
    high: float,
    *,
    unit: float,
    origin: float = 0.0,
    landmarks: Floats = NO_LANDMARKS,
    widest: float = 4.0,
) -> Density:
    """Place panels, at most `widest` in u, wherever an unnormalised density needs them.

    A peak that is narrow and not the only one must be pointed out by `landmarks`.
    """

    def of_u(u: Floats) -> Floats:
        heights = log_density(origin + unit * np.sinh(u.ravel())).reshape(u.shape)
        return heights + np.log(unit * np.cosh(u))

    low, high = np.arcsinh((np.array([low, high]) - origin) / unit)
    marks = np.arcsinh((landmarks - origin) / unit)
    low, high = _bulk(of_u, low, high, marks)
    cuts = np.linspace(low, high, 3 + int((high - low) / widest))
    marks = marks[(marks > low) & (marks < high)]
    if len(marks) > 1 and np.ptp(marks) < cuts[1] - cuts[0]:
        cuts = np.union1d(cuts, marks)
    edges = np.column_stack([cuts[:-1], cuts[1:]])
    logs = of_u(_nodes(edges))
    for _ in range(MOST_ROUNDS):
        heights, half = np.exp(logs - logs.max()), np.diff(edges)[:, 0] / 2
        total = half @ heights @ WEIGHTS
        density = Density(origin, unit, edges, heights / total, logs.max() + np.log(total))
        # The last terms of a panel's Legendre series measure what its nodes cannot follow.
        rough = half * np.abs(density.heights @ TO_SERIES[-2:].T).sum(axis=1) > TOLERANCE
        if not rough.any() or len(edges) > 200:
            break
        left, right = edges[rough].T
        middle = (left + right) / 2
        halves = np.column_stack([np.append(left, middle), np.append(middle, right)])
        edges = np.vstack([edges[~rough], halves])
        order = np.argsort(edges[:, 0])
        edges, logs = edges[order], np.vstack([logs[~rough], of_u(_nodes(halves))])[order]
    return density


def gauss_rule(nodes: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """Return `count` nodes and weights with the same first 2 count - 1 moments (Lanczos)."""
    centre = weights @ nodes
    basis = [np.sqrt(weights)]
    for _ in range(count - 1):
        vector = (nodes - centre) * basis[-1]
        for _ in range(2):
            vector -= np.transpose(basis) @ (basis @ vector)
        basis.append(vector / np.linalg.norm(vector))
    values, vectors = np.linalg.eigh(basis * (nodes - centre) @ np.transpose(basis))
    return centre + values, vectors[0] ** 2


def _nodes(edges: Floats) -> Floats:
    return edges[:, :1] + np.diff(edges) * (1 + POINTS) / 2


def _bulk(log_density: LogDensity, low: float, high: float, marks: Floats) -> tuple[float, float]:
    """Narrow the range, scan by scan, to where the density matters."""
    for _ in range(MOST_ROUNDS):
        width = high - low
        even = low + width * (np.arange(SCAN) + 0.5) / SCAN
        points = np.union1d(even, marks[(marks > low) & (marks < high)])
        heights = log_density(points)
        first, last = np.flatnonzero(heights >= heights.max() - DEPTH)[[0, -1]]
        low, high = np.concatenate([[low], points, [high]])[[first, last + 2]]
        if high - low > 0.4 * width:
            break
    return low, high
