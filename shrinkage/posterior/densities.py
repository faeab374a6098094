"""The posteriors of a chunk of units, as densities on Gauss-Legendre panels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre, polynomial

from shrinkage._ext.densities import invert
from shrinkage._typing import Floats, Ints
from shrinkage.posterior.base import Tails, Transform
from shrinkage.posterior.components import Mixtures

#: The Gauss-Legendre rule of a panel. Its size must be `PANEL` of _ext/product.pxd.
NODES, WEIGHTS = legendre.leggauss(12)

#: From the probabilities of a panel's nodes to its distribution function, as a polynomial.
TO_CDF = polynomial.polyint(np.linalg.inv(polynomial.polyvander(NODES, 11)) / WEIGHTS, lbnd=-1).T

#: Newton's last step towards a quantile, and towards a draw, in half widths of a panel.
QUANTILE_STEP, DRAW_STEP = 1e-8, 3e-2


@dataclass
class Densities(Mixtures):
    """Posterior densities, each tabulated on a few quadrature intervals (panels).

    A row's true value is ``origin + scale * x``, and x lies on the row's panels.

    Attributes
    ----------
    scale : float
    origin : ndarray
        One per row.
    start : ndarray of int
        Where each row's panels begin, and where the last ends.
    edges, mass : ndarray
        Each panel's ends, which meet for an atom, and the probabilities of its nodes.
    """

    scale: float
    origin: Floats
    start: Ints
    weight: Floats
    edges: Floats
    mass: Floats
    cluster: Ints | None = None

    def moments(self, transform: Transform | None = None) -> tuple[Floats, Floats]:
        """Return the mean and sd of each unit, or of a function of it."""
        values = self.edges[:, :1] + np.diff(self.edges) * (1 + NODES) / 2
        if transform is not None:
            values = transform(self._restored(values, self._by_panel(self.origin)[:, None]))
        # Working from one of a row's own values makes an atom's sd exactly 0.
        anchor = values[(self.start[:-1] + self.start[1:]) // 2, 0]
        values = values - self._by_panel(anchor)[:, None]
        shift = self._by_row(np.einsum("ij,ij->i", self.mass, values))
        values -= self._by_panel(shift)[:, None]
        sd = np.sqrt(self._by_row(np.einsum("ij,ij,ij->i", self.mass, values, values)))
        if transform is not None:
            return anchor + shift, sd
        return self._restored(anchor + shift, self.origin), self.scale * sd

    def tails(self, threshold: Floats) -> Tails:
        """Return each unit's probabilities of being below, at and above its threshold."""
        (low, high), mass = self.edges.T, self.mass.sum(axis=1)
        x = self._by_panel((threshold - self.origin) / self.scale)
        # An atom is compared as it would be reported, since the way back to x is not exact.
        side = self._restored(low, self._by_panel(self.origin)) - self._by_panel(threshold)
        atom, cut = low == high, (low < x) & (x < high)
        below, at = mass * np.where(atom, side < 0, high <= x), mass * (atom & (side == 0))
        inside = 2 * (x[cut] - low[cut]) / (high - low)[cut] - 1
        part = polynomial.polyval(inside, (self.mass[cut] @ TO_CDF).T, tensor=False)
        below[cut] = np.clip(part, 0, mass[cut])
        return Tails(*(np.minimum(self._by_row(x), 1) for x in (below, at, mass - below - at)))

    def quantiles(self, levels: Floats, moments: Callable[[], Floats]) -> Floats:
        """Return the quantiles, as levels by units."""
        rows, levels = np.broadcast_arrays(np.arange(len(self.origin)), levels[:, None])
        return self.inverted(rows, levels, QUANTILE_STEP)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Draw values, as draws by units."""
        rows = np.repeat(np.arange(len(self.origin)), size).reshape(-1, size)
        return self.inverted(rows, rng.random(rows.shape)).T

    def inverted(self, rows: Ints, levels: Floats, step: float = DRAW_STEP) -> Floats:
        """Return the quantile of each of `rows` at its level; the two have one shape."""
        x = invert(self.start, self.edges, self.series, rows.ravel(), levels.ravel(), step)
        return self._restored(x.reshape(rows.shape), self.origin[rows])

    @property
    def restored_edges(self) -> Floats:
        """The panels' ends, as true values."""
        return self._restored(self.edges, self._by_panel(self.origin)[:, None])

    @cached_property
    def series(self) -> Floats:
        """The distribution function on each panel, as a polynomial from -1 to 1."""
        series, mass = self.mass @ TO_CDF, self.mass.sum(axis=1)
        before = np.cumsum(mass) - mass
        series[:, 0] += before - self._by_panel(before[self.start[:-1]])
        return series

    def _restored(self, x: Floats, origin: Floats) -> Floats:
        return origin + self.scale * x

    def _by_panel(self, per_row: Floats) -> Floats:
        return np.repeat(per_row, np.diff(self.start))

    def _by_row(self, per_panel: Floats) -> Floats:
        return np.add.reduceat(per_panel, self.start[:-1])
