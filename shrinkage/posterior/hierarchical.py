"""Normal posteriors mixed over nodes of the prior's variance and coefficients."""

from dataclasses import dataclass

import numpy as np

from shrinkage._typing import Floats, Ints
from shrinkage.posterior.base import Slice
from shrinkage.posterior.components import Components
from shrinkage.posterior.gaussian import MOST_NODE_UNITS, TOLERANCE, gaussian_slices
from shrinkage.posterior.mixture import MixturePosterior

#: Past this many quadrature nodes in tau2 and beta together, comparisons use draws.
MOST_SLICES = 20_000


@dataclass(frozen=True)
class HyperNodes:
    """The hyperparameters' posterior: at each node tau2 is fixed and beta is normal.

    Attributes
    ----------
    weight, tau2 : ndarray
        One per node.
    coef, root : ndarray
        At each node, the mean of beta, and a matrix that times its transpose is its covariance.
    """

    weight: Floats
    tau2: Floats
    coef: Floats
    root: Floats


class HierarchicalPosterior(MixturePosterior):
    """The posterior of theta ~ N(X beta, tau2), given y ~ N(theta, variance).

    Parameters
    ----------
    y, variance, design : ndarray
        The units. Variances may be 0 or infinite.
    nodes : HyperNodes
        For the units' own distributions, and for draws.
    coarse : HyperNodes
        Fewer nodes, which are enough for comparisons, since a shift of all units is harmless there.
    """

    def __init__(
        self, y: Floats, variance: Floats, design: Floats, nodes: HyperNodes, coarse: HyperNodes
    ) -> None:
        super().__init__(len(y), len(nodes.weight))
        self.y, self.variance, self.design = y, variance, design
        self.nodes, self.coarse = nodes, coarse

    def given(self, units: Ints, tau2: Floats, centre: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the units' means, variances and shrinkage, given rows of tau2 and prior means."""
        with np.errstate(divide="ignore", over="ignore"):
            b = 1 / (1 + tau2[:, None] / self.variance[units])
        y = self.y[units]
        return np.where(b == 0, y, centre + (1 - b) * (y - centre)), b * tau2[:, None], b

    def components(self, units: Ints) -> Components:
        """Return the mixtures of some units."""
        nodes, x = self.nodes, self.design[units].T
        mean, variance, b = self.given(units, nodes.tau2, nodes.coef @ x)
        for column in nodes.root.transpose(2, 0, 1):
            variance += (b * (column @ x)) ** 2
        return Components(nodes.weight, mean.T, np.sqrt(variance).T)

    def sample(self, size: int, rng: np.random.Generator, units: Ints) -> Floats:
        """Return joint draws of some units, as draws by units."""
        nodes = self.nodes
        node = rng.choice(len(nodes.weight), size, p=nodes.weight)
        errors = rng.standard_normal((size, nodes.coef.shape[1]))
        coef = nodes.coef[node] + np.einsum("dij,dj->di", nodes.root[node], errors)
        mean, variance, _ = self.given(units, nodes.tau2[node], coef @ self.design[units].T)
        return mean + np.sqrt(variance) * rng.standard_normal(mean.shape)

    def covariance(self, units: Ints) -> Floats:
        """Return the covariance matrix of some units."""
        nodes, x = self.nodes, self.design[units].T
        mean, variance, b = self.given(units, nodes.tau2, nodes.coef @ x)
        total = np.diag(nodes.weight @ variance)
        for shared in [
            mean - self.mean[units],
            *(b * (k @ x) for k in nodes.root.transpose(2, 0, 1)),
        ]:
            total += shared.T * nodes.weight @ shared
        return total

    def slices(self, units: Ints, noise: Floats, *, relative: bool) -> list[Slice] | None:
        """Return a quadrature over tau2 and beta, or None if it would be too large."""
        nodes, x = self.coarse if relative else self.nodes, self.design[units]
        slices: list[Slice] = []
        for k, weight in enumerate(nodes.weight):
            (mean,), (variance,), (b,) = self.given(units, nodes.tau2[k, None], x @ nodes.coef[k])
            loadings = b[:, None] * (x @ nodes.root[k])
            # Each node gets an equal share of the error.
            tolerance = min(TOLERANCE / (weight * len(nodes.weight)), 0.2)
            sd = np.sqrt(variance + noise)
            parts = gaussian_slices(mean, sd, loadings, relative=relative, tolerance=tolerance)
            if parts is None or len(slices) > min(MOST_SLICES, 2 * MOST_NODE_UNITS / len(units)):
                return None
            slices += [part._replace(weight=weight * part.weight) for part in parts]
        return slices
