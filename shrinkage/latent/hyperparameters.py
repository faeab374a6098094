"""A model's hyperparameters by name, and the coordinates in which they are searched."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from shrinkage._typing import Floats, Ints

#: Normal scores are clipped to this, so that their tail areas do not underflow.
FURTHEST_SCORE = 30

#: The points in a scan of one coordinate, which finds the highest peak and leaves flat regions.
SCAN = 12


class Hyperparameter(NamedTuple):
    """The variance of some effects, that of the rows' noise, or a shape parameter of a term.

    Attributes
    ----------
    name : str
    kind : str
    scale, finest : float
        About the most that a variance's root can be, and the least that the data can tell from 0.
    prior : frozen scipy distribution, "flat" or None
        That of a shape parameter, or of a variance's root. None is the half-Cauchy with `scale`.
    held : float, optional
        Its value, if it is not estimated.
    """

    name: str
    kind: Literal["effects", "noise", "shape"]
    scale: float = 1.0
    finest: float = 1.0
    prior: Any = None
    held: float | None = None


@dataclass(frozen=True)
class Settings:
    """The hyperparameters' `values` at several nodes, as nodes by `names`."""

    names: tuple[str, ...]
    values: Floats

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, name: str) -> Floats:
        return self.values[:, self.names.index(name)]

    def at(self, nodes: slice | Ints) -> "Settings":
        """Return some of the nodes."""
        return Settings(self.names, self.values[nodes])

    def replaced(self, values: dict[str, Any]) -> "Settings":
        """Return the settings with some hyperparameters changed."""
        found = self.values.copy()
        for name, value in values.items():
            found[:, self.names.index(name)] = value
        return Settings(self.names, found)

    def first(self) -> dict[str, float]:
        """Return the values at the first node."""
        return dict(zip(self.names, self.values[0].tolist(), strict=True))


@dataclass(frozen=True)
class Coordinates:
    """A map from the whole real line to each hyperparameter that is `free`.

    If `bayesian`, each has a standard normal prior. Otherwise a variance of 0 is no edge, large
    ones are on a log scale, and those of effects are relative to that of any noise.
    """

    every: Sequence[Hyperparameter]
    bayesian: bool

    @property
    def free(self) -> list[Hyperparameter]:
        """The hyperparameters that are estimated."""
        return [x for x in self.every if x.held is None]

    def with_prior(self, sd_prior: Any) -> Self:
        """Return the Bayesian coordinates, with this prior for the sd of all effects."""
        every = [x._replace(prior=sd_prior) if x.kind == "effects" else x for x in self.every]
        return type(self)(every, True)

    def settings(self, x: Floats) -> Settings:
        """Return the settings at rows of coordinates."""
        columns = iter(x.T)
        values = [
            self._value(own, next(columns)) if own.held is None else np.full(len(x), own.held)
            for own in self.every
        ]
        at = Settings(tuple(x.name for x in self.every), np.column_stack(values))
        return self._rescaled(at, 1)

    def of(self, at: Settings) -> Floats:
        """Return coordinates near the first node, at which no variance is 0."""
        found, at = [], self._rescaled(at, -1)
        for own in self.free:
            value = at[own.name][0] if own.kind == "shape" else np.sqrt(at[own.name][0])
            if not (self.bayesian or own.kind == "shape"):
                found.append(max(np.arcsinh(value / own.finest), 0.2))
            elif hasattr(own.prior, "sf"):
                found.append(-ndtri(own.prior.sf(value)))
            else:
                found.append(ndtri(np.arctan(value / own.scale) * 2 / np.pi))
        return np.where(np.isfinite(found), found, -1.0)

    def log_prior(self, x: Floats, at: Settings) -> Floats | float:
        """Return the log density of rows of coordinates, whose settings these are."""
        if not self.bayesian:
            return 0.0
        flat = (np.log1p(at[y.name] / y.scale**2) for y in self.free if isinstance(y.prior, str))
        return sum(flat, -np.sum(x**2, axis=1) / 2)

    def scans(self) -> tuple[Floats, Floats]:
        """Return a first guess, and the points of a scan of each coordinate."""
        first, grids = [], []
        for own in self.free:
            if self.bayesian or own.kind == "shape":
                start, low, high = (0.0, -2.5, 2.5) if own.kind == "shape" else (0.0, -4.0, 1.5)
            else:
                top = np.arcsinh(own.scale / own.finest)
                start, low, high = max(top - (own.kind == "effects"), 0.2), 0.2, top + 1
            first.append(start)
            grids.append(np.linspace(low, high, SCAN))
        return np.array(first), np.array(grids)

    def _rescaled(self, at: Settings, power: int) -> Settings:
        for noise in (x for x in self.free if x.kind == "noise" and not self.bayesian):
            factor = (at[noise.name] / noise.scale**2) ** power
            at = at.replaced(
                {x.name: at[x.name] * factor for x in self.free if x.kind == "effects"}
            )
        return at

    def _value(self, own: Hyperparameter, x: Floats) -> Floats:
        if not (self.bayesian or own.kind == "shape"):
            return (own.finest * np.sinh(np.clip(x, -60, 60))) ** 2
        # A shape at an end of its range, such as a correlation of 1, would have no precision.
        tail = ndtr(-np.minimum(np.abs(x), 5 if own.kind == "shape" else FURTHEST_SCORE))
        if not hasattr(own.prior, "ppf"):
            ratio = np.maximum(np.tan(np.pi / 2 * tail), 1e-12)
            return (own.scale * np.where(x < 0, ratio, 1 / ratio)) ** 2
        value = np.where(x < 0, own.prior.ppf(tail), own.prior.isf(tail))
        return value if own.kind == "shape" else np.minimum(value, 1e12 * own.scale) ** 2
