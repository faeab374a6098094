"""Bayes's rule for mixture priors: in closed form for normal errors, otherwise by quadrature."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import softmax

from shrinkage._chunks import chunks
from shrinkage._ext import normal_mixtures
from shrinkage._ext.densities import Tabulator
from shrinkage._ext.independent import Marginals
from shrinkage._threads import in_order
from shrinkage._typing import Floats, Ints
from shrinkage.likelihoods.base import Likelihood
from shrinkage.likelihoods.points import Shape, numbered
from shrinkage.posterior.base import Tails, Transform
from shrinkage.posterior.components import Components, Mixtures
from shrinkage.posterior.densities import Densities
from shrinkage.posterior.mixture import MixturePosterior
from shrinkage.posterior.scenarios import (
    Scenarios,
    fixed_marginals,
    panel_marginals,
)

#: A unit's panels take about as much memory as this many components in closed form.
PANEL_SIZE = 40

#: Posteriors of up to this many components in all, about 50 MB, are kept for the next question.
MOST_KEPT = 2_000_000

#: With more components than the first, and more units than the second, the units are sorted. A
#: chunk of similar units can then skip most of the components.
MANY_PARTS, FEWEST_SORTED = 100, 5_000


@dataclass(frozen=True)
class UnitPriors:
    """The priors of some units: each an average of mixtures.

    Attributes
    ----------
    weight, centre, scale : ndarray
        Components by units, or what broadcasts to that. Only the ratios of a mixture's weights
        matter, and a scale of 0 marks an atom.
    bounds, share : ndarray
        Where each mixture's components begin, and each mixture's probability. A unit's own data do
        not change `share`, since it was learned from all units.
    shape : Shape
    """

    weight: Floats
    centre: Floats
    scale: Floats
    bounds: Ints
    share: Floats = field(default_factory=lambda: np.ones(1))
    shape: Shape = Shape.BELL

    def normal(
        self, y: Floats, se: Floats, centre_variance: Floats | float = 0.0
    ) -> tuple[Components, Floats]:
        """Return the posteriors for normal errors, and the weight of each component's centre.

        Their sds allow for an error in the centres, of the given variance.
        """
        _, weight, centre, scale, error = np.broadcast_arrays(
            y, self.weight, self.centre, self.scale, centre_variance
        )
        found = normal_mixtures.update(y, se, weight, centre, scale, self.bounds, self.share, error)
        pilot = slice(*self.bounds[self.share.argmax() :][:2])
        return Components(found[0].T, found[1].T, found[2].T, pilot=pilot), found[3].T

    def atoms(self, likelihood: Likelihood) -> Components:
        """Return the posteriors under any likelihood, if the prior has only point masses."""
        origin, unit = self._standard(likelihood)
        evidence = likelihood.points(origin, unit).log_integrals(
            (self.centre.T - origin) / unit, 0.0
        )
        return Components(
            softmax(evidence + np.log(self.weight.T), axis=1), self.centre.T, np.zeros(1)
        )

    def densities(self, likelihood: Likelihood, *, separately: bool = False) -> Densities:
        """Return the posteriors under any likelihood; if `separately`, a row for each mixture."""
        origin, unit = self._standard(likelihood)
        points = likelihood.expecting(self.centre).points(origin, unit)
        given = self.weight.T, (self.centre.T - origin) / unit, self.scale.T / unit
        arrays = np.broadcast_arrays(points.y[:, None], *given)[1:]
        tabulator = Tabulator(self.shape, self.bounds, self.share, separately)
        moved, start, weight, edges, mass = tabulator.tabulate(*points.for_kernels, *arrays)
        y, se = (np.repeat(x, len(moved) // len(x)) for x in (likelihood.y, likelihood.width))
        edges[np.repeat(se == 0, np.diff(start))] = 0
        return Densities(
            unit, np.where(se == 0, y, origin + unit * moved), start, weight, edges, mass
        )

    def _standard(self, likelihood: Likelihood) -> tuple[float, float]:
        """Return an origin and a scale. The origin is on any atom, which so stays exact."""
        widths = np.append(likelihood.width, np.abs(self.scale[:, 0]))
        widths = widths[np.isfinite(widths) & (widths > 0)]
        narrowest = np.abs(self.scale[:, 0]).argmin() if len(self.centre) > 1 else 0
        # Scaling by a power of two loses nothing.
        unit = 2 ** np.round(np.log2(np.median(widths))) if len(widths) else 1.0
        return float(self.centre[narrowest, 0]), float(unit)


class UnderPrior(MixturePosterior):
    """The posterior of units under a mixture prior. Units with equal data are computed once."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, self.n_units = likelihood, len(likelihood)
        self.costly_calls = not likelihood.is_normal

    @property
    @abstractmethod
    def n_parts(self) -> int:
        """The number of the prior's components that a unit's posterior involves."""

    @property
    def n_components(self) -> int:  # type: ignore[override]
        """The memory of a unit's posterior, counted in normal components."""
        return self.n_parts if self.likelihood.is_normal else PANEL_SIZE + self.n_parts // 3

    def tails(self, threshold: Floats) -> Tails:
        """Return each unit's probabilities of being below, at and above its threshold."""
        first, position = self._distinct
        if np.any(threshold[first][position] != threshold):
            return super().tails(threshold)
        # Flags, signs and chances of exceeding often follow one another at one threshold.
        key, found = self._last_tails[0]
        if not (key is not None and np.all(threshold == key)):
            found = self._each(lambda part, units: part.tails(threshold[units]))
            if np.all(threshold == threshold[0]):
                self._last_tails[0] = threshold[0], found
        return Tails(*found.copy())

    def quantiles(self, levels: Floats) -> Floats:
        """Return the quantiles, as levels by units."""
        if None in self._kept_moments or not self.likelihood.is_normal:
            known = self._kept_moments.get(None, np.empty((2, 0)))
            return self._each(lambda part, units: part.quantiles(levels, lambda: known[:, units]))

        # Closed forms need the moments, and one pass can give both.
        def both(part: Mixtures, _: Ints) -> Floats:
            moments = np.array(part.moments())
            return np.vstack([moments, part.quantiles(levels, lambda: moments)])

        found = self._each(both)
        self._kept_moments[None] = found[:2]
        return found[2:]

    def scenarios(self, units: Ints) -> Scenarios | None:
        """Return some units as independent given one of a few priors, or None if they are not."""
        key, found = self._last_scenarios[0]
        if key != (wanted := units.tobytes()):
            self._last_scenarios[0] = key, found = wanted, self._scenarios(units)
        return found

    def _scenarios(self, units: Ints) -> Scenarios | None:
        """Return the one scenario of a known prior, unless its posteriors are truncated normals."""
        if type(sample := self.components(units[:1])) not in (Components, Densities):
            return None

        def build(_: Ints) -> list[Marginals]:
            if isinstance(sample, Densities):
                distinct, rows = self._distinct_among(units)
                parts: Any = (x for _, x in self.parts(distinct))
                return panel_marginals(parts, [rows])
            own: Any = (x for _, x in self.parts(units))
            return [fixed_marginals(own)]

        n_normals = self.n_parts if isinstance(sample, Components) else 0
        return Scenarios(len(units), np.ones(1), build, n_normals)

    def _distinct_among(self, units: Ints) -> tuple[Ints, Ints]:
        """Return one unit of each kind among `units`, and the place of each among those."""
        first, position = self._distinct
        kinds, rows = np.unique(np.arange(len(first))[position][units], return_inverse=True)
        return first[kinds], rows

    def _keys(self) -> list[Floats]:
        """Return what a unit's posterior depends on."""
        return self.likelihood.arrays

    def _moments_of(self, transform: Transform | None) -> Floats:
        if transform not in (found := self._kept_moments):
            found[transform] = self._each(lambda part, _: part.moments(transform))
        return found[transform]

    def _summarised(self, units: Ints) -> Mixtures:
        """Return `components`, which a subclass may strip of those that have no weight."""
        return self.components(units)

    @property
    def _sorted(self) -> bool:
        """Whether the units are sorted, so that each chunk needs few of the components."""
        many = self.n_parts > MANY_PARTS and len(self) * self.n_parts > MOST_KEPT
        return self.likelihood.is_normal and many and len(self) > FEWEST_SORTED

    def _each(self, compute: Callable[[Mixtures, Ints], Any]) -> Floats:
        """Apply `compute` to each chunk of distinct units; return its results for all units."""
        first, position = self._distinct
        pieces = list(chunks(len(first), 4 * (MANY_PARTS if self._sorted else self.n_components)))
        kept = self._kept_parts if len(first) * self.n_components <= MOST_KEPT else None

        def work(rows: slice) -> Floats:
            part = (kept or {}).get(rows.start) or self._summarised(first[rows])
            if kept is not None:
                kept[rows.start] = part
            return np.asarray(compute(part, first[rows]))

        found = np.empty((0, 0))
        for rows, values in zip(pieces, in_order(work, pieces), strict=True):
            found = found if rows.start else np.empty((len(values), len(first)))
            found[:, rows] = values
        return found[:, position]

    @cached_property
    def _kept_parts(self) -> dict[int, Mixtures]:
        return {}

    @cached_property
    def _last_tails(self) -> list[tuple[float | None, Floats]]:
        return [(None, np.empty(0))]

    @cached_property
    def _last_scenarios(self) -> list[tuple[bytes, Scenarios | None]]:
        return [(b"", None)]

    @cached_property
    def _kept_moments(self) -> dict[Transform | None, Floats]:
        return {}

    @cached_property
    def _distinct(self) -> tuple[Ints, Ints | slice]:
        """One unit for each distinct set of data, and each unit's position among those."""
        if self._sorted:
            with np.errstate(divide="ignore"):
                order = np.lexsort((self.likelihood.y, np.floor(np.log2(self.likelihood.se))))
            return order, np.argsort(order)
        if self.likelihood.is_normal:
            return np.arange(len(self)), slice(None)
        position = numbered(self._keys())
        first = np.empty(position.max() + 1, dtype=np.intp)
        first[position] = np.arange(len(self))
        return first, position
