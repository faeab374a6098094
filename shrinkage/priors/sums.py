"""Fast sums of the units' likelihoods at many values, for the fit of a discrete prior."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from shrinkage._ext.gauss_sums import Lattices
from shrinkage._threads import in_order
from shrinkage._typing import Bools, Floats, Ints
from shrinkage.likelihoods.points import Family, Points
from shrinkage.priors.curves import Curve
from shrinkage.priors.weights import LEAST_DENSITY, Kernel, StoredKernel, squared

#: Sums are interpolated from lattices past this many bins, with this many units behind them. Fewer
#: are summed directly.
FEWEST_POINTS, FEWEST_UNITS = 300, 2_000

#: A tile is a set of nearby units with similar standard errors, which share a lattice. The lattice
#: has `NODES_PER_SE` nodes per standard error, and the units span at most `TILE_NODES` of them.
#: Fewer units than `FEWEST_IN_TILE` are summed directly.
NODES_PER_SE, TILE_NODES, FEWEST_IN_TILE = 5, 512, 4

#: Each doubling of the standard error is cut into this many levels of tiles.
LEVELS = 2

#: A likelihood that covers over `MOST_REACHED` atoms within `REACH` standard errors is smooth
#: beside them. Its part of the Hessian is taken from bins that are `COARSE` standard errors wide.
REACH, MOST_REACHED, COARSE = 9, 80, 0.7

#: More places than this are worth a second thread.
FEW_PLACES = 4_000

#: A matrix of normal likelihoods with up to this many entries is stored dense.
MOST_DENSE = 100_000


class Sums:
    """Sums over the likelihoods of `points`, by interpolation if they are many and normal."""

    def __init__(self, points: Points) -> None:
        self.points = points
        many = len(points) > FEWEST_POINTS and points.count.sum() > FEWEST_UNITS
        self._many = many and points.family == Family.NORMAL

    def binned(self, width: float) -> "Sums":
        """Return the sums over bins of this width; or these sums, if binning saves little."""
        bins = self.points.binned(width)
        return self if bins is self.points else Sums(bins)

    def curve(self, weight: Floats) -> Curve:
        """Return the weighted sum of the likelihoods, as a function of the place."""
        if not self._many:
            return lambda places: self.points.sum_by_place(weight, places)[:3]
        lattices, tiled, rest = self._tiles
        values, others = lattices.spread(weight[tiled]), weight[~tiled]

        def at(places: Floats) -> Floats:
            return lattices.interpolate(values, places) + rest.sum_by_place(others, places)[:3]

        return lambda x: np.hstack(list(in_order(at, np.array_split(x, 1 + (len(x) > FEW_PLACES)))))

    def kernel(self, places: Floats) -> Kernel:
        """Return the likelihood matrix, of points by sorted places."""
        points = self.points
        if len(points) * len(places) <= MOST_DENSE and points.family == Family.NORMAL:
            z = (points.y - places[:, None]) / points.se
            return StoredKernel(np.exp(np.maximum(-0.5 * z * z, -200)).T, points.count)
        if self._many:
            return _Implicit(self, places)
        matrix = points.matrix(places)
        full = 4 * matrix.nnz > len(points) * len(places)
        return StoredKernel(matrix.toarray() if full else matrix, points.count)

    def coarsened(self, places: Floats) -> Points:
        """Return the points, with wide bins in place of those that reach very many places."""
        if self._wide_bins is None:
            return self.points
        bins, coarse = self._wide_bins
        first, stop = (np.searchsorted(places, coarse.y + x * coarse.se) for x in (-REACH, REACH))
        blurred = stop - first > MOST_REACHED
        parts = coarse[np.flatnonzero(blurred)], self.points[np.flatnonzero(~blurred[bins])]
        return Points.normal(*np.hstack([[x.y, x.se, x.count] for x in parts]))

    @cached_property
    def _wide_bins(self) -> tuple[Ints, Points] | None:
        bins = self.points.bins(COARSE)
        return None if bins is None else (bins, self.points.pooled(bins))

    @cached_property
    def _tiles(self) -> tuple[Lattices, Bools, Points]:
        """The lattices, the points that are on them, and the others."""
        y, se = self.points.y, self.points.se
        level = np.floor(LEVELS * np.log2(se))
        step = np.exp2(level / LEVELS) / NODES_PER_SE
        place = np.floor(y / (TILE_NODES * step))
        # Further out than this, a float could not tell the nodes apart to ten digits.
        near = np.abs(place) < 2**12
        tile = pd.factorize(np.where(near, place + 2**13 * level, np.inf))[0]
        tiled = near & (np.bincount(tile)[tile] >= FEWEST_IN_TILE)
        tile = tile if tiled.all() else pd.factorize(tile[tiled])[0]
        steps = np.empty(tile.max(initial=-1) + 1)
        steps[tile] = step[tiled]
        return (
            Lattices(y[tiled], se[tiled], tile, steps),
            tiled,
            self.points[np.flatnonzero(~tiled)],
        )


@dataclass(frozen=True)
class _Implicit:
    """A `Kernel` that is never stored."""

    sums: Sums
    places: Floats

    @property
    def count(self) -> Floats:
        return self.sums.points.count

    def by_point(self, weight: Floats) -> Floats:
        used = weight != 0
        return self.sums.points.sum_by_unit(self.places[used], weight[used])

    def by_component(self, weight: Floats) -> Floats:
        return self.sums.curve(weight)(self.places)[0]

    def curvature(self, weight: Floats, density: Floats) -> Floats:
        points = self.sums.coarsened(self.places)
        matrix = points.matrix(self.places)
        return squared(matrix, np.sqrt(points.count) / (matrix @ weight + LEAST_DENSITY))
