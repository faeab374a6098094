"""Posteriors in which each unit is a finite mixture."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import partial

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._typing import Floats, Ints
from shrinkage.posterior.base import LazyPosterior, Tails, Transform
from shrinkage.posterior.components import Mixtures


class MixturePosterior(LazyPosterior):
    """A posterior whose mixtures are computed when needed, a chunk of units at a time.

    Units are independent, unless a subclass says otherwise through `sample` and `slices`.
    """

    def __init__(self, n_units: int, n_components: int) -> None:
        self.n_units, self.n_components = n_units, n_components

    def __len__(self) -> int:
        return self.n_units

    @abstractmethod
    def components(self, units: Ints) -> Mixtures:
        """Return the mixtures of some units."""

    def tails(self, threshold: Floats) -> Tails:
        """Return each unit's probabilities of being below, at and above its threshold."""
        return Tails(*np.hstack([part.tails(threshold[rows]) for rows, part in self.parts()]))

    def quantiles(self, levels: Floats) -> Floats:
        """Return the quantiles, as levels by units."""
        return np.hstack(
            [x.quantiles(levels, partial(self._moments_in, rows)) for rows, x in self.parts()]
        )

    def mean_of(self, transform: Transform) -> Floats:
        """Return the mean of a function of each unit."""
        return self._moments_of(transform)[0]

    def sd_of(self, transform: Transform) -> Floats:
        """Return the standard deviation of a function of each unit."""
        return self._moments_of(transform)[1]

    def sample(self, size: int, rng: np.random.Generator, units: Ints) -> Floats:
        """Return independent draws of some units, as draws by units."""
        draws = np.empty((size, len(units)))
        for rows, part in self.parts(units):
            draws[:, rows] = part.draw(size, rng)
        return draws

    def parts(self, units: Ints | None = None) -> Iterator[tuple[slice, Mixtures]]:
        """Yield the mixtures of all units, or of `units`, each chunk with its place among them."""
        units = np.arange(len(self)) if units is None else units
        for rows in chunks(len(units), 4 * self.n_components):
            yield rows, self.components(units[rows])

    def _moments_in(self, rows: slice) -> Floats:
        return self._moments[:, rows]

    def _find_moments(self) -> Floats:
        return self._moments_of(None)

    def _moments_of(self, transform: Transform | None) -> Floats:
        return np.hstack([part.moments(transform) for _, part in self.parts()])
