"""Deterministic integration over the posterior of tau."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from shrinkage._typing import Floats
from shrinkage.normal_prior.likelihood import MarginalModel

LogDensity = Callable[[Floats], Floats]

#: The density is ignored where it is this many log units below its peak.
DEPTH = 20.0
SCAN, TOLERANCE, MOST_ROUNDS = 24, 1e-5, 60
POINTS, WEIGHTS = legendre.leggauss(16)
TO_SERIES = np.linalg.inv(legendre.legvander(POINTS, len(POINTS) - 1))


@dataclass(frozen=True)
class TauPosterior:
    """Gauss-Legendre panels in u = asinh(tau / unit), which is linear near 0 and then logarithmic.

    Attributes
    ----------
    unit : float
    edges : ndarray
        The ends of each panel in u, as panels by 2, in order.
    density : ndarray
        The normalised density of u, as panels by nodes.
    """

    unit: float
    edges: Floats
    density: Floats

    @property
    def tau(self) -> Floats:
        """The nodes."""
        return self.unit * np.sinh(_nodes(self.edges)).ravel()

    @property
    def weight(self) -> Floats:
        """The nodes' probabilities."""
        return (self.density * WEIGHTS * np.diff(self.edges) / 2).ravel()


def default_scale(model: MarginalModel) -> float:
    """Return the scale of the default half-Cauchy prior: about the sd of the observed values."""
    return float(np.sqrt(np.mean(model.y**2) + np.median(model.v)))


def tau_posterior(
    model: MarginalModel,
    log_density: LogDensity | None = None,
    support: tuple[float, float] = (0.0, np.inf),
) -> TauPosterior:
    """Integrate an unnormalised log posterior of tau; by default, that of the default priors."""
    scale = default_scale(model)
    unit = min(np.sqrt(model.smallest_variance), scale, support[1]) / 2

    def of_u(u: Floats) -> Floats:
        tau = unit * np.sinh(u.ravel())
        if log_density is None:
            height = model.log_likelihood(tau**2, restricted=True) - np.log1p((tau / scale) ** 2)
        else:
            height = log_density(tau)
        return height.reshape(u.shape) + np.log(np.cosh(u))

    farthest = min(support[1], 1e6 * max(scale, support[0]))
    low, high = _bulk(of_u, np.arcsinh(support[0] / unit), np.arcsinh(farthest / unit))
    cuts = np.linspace(low, high, 3 + int((high - low) / 4))
    edges = np.column_stack([cuts[:-1], cuts[1:]])
    heights = of_u(_nodes(edges))
    for _ in range(MOST_ROUNDS):
        density = np.exp(heights - heights.max())
        half_width = np.diff(edges)[:, 0] / 2
        density /= half_width @ density @ WEIGHTS
        # The last terms of a panel's Legendre series measure what its nodes cannot follow.
        rough = half_width * np.abs(density @ TO_SERIES[-2:].T).sum(axis=1) > TOLERANCE
        posterior = TauPosterior(unit, edges, density)
        if not rough.any():
            break
        left, right = edges[rough].T
        middle = (left + right) / 2
        halves = np.column_stack([np.append(left, middle), np.append(middle, right)])
        edges = np.vstack([edges[~rough], halves])
        order = np.argsort(edges[:, 0])
        edges, heights = edges[order], np.vstack([heights[~rough], of_u(_nodes(halves))])[order]
    return posterior


def _nodes(edges: Floats) -> Floats:
    return edges[:, :1] + np.diff(edges) * (1 + POINTS) / 2


def _bulk(log_density: LogDensity, low: float, high: float) -> tuple[float, float]:
    """Narrow the range, scan by scan, to where the density matters."""
    for _ in range(MOST_ROUNDS):
        step = (high - low) / SCAN
        heights = log_density(low + step * (np.arange(SCAN) + 0.5))
        first, last = np.flatnonzero(heights >= heights.max() - DEPTH)[[0, -1]]
        low, high = max(low, low + step * (first - 0.5)), min(high, low + step * (last + 1.5))
        if last - first >= SCAN // 3:
            break
    return low, high
