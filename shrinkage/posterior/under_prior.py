"""The posteriors of units under a mixture prior, or under an average of such priors."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._ext.independent import Marginals
from shrinkage._threads import in_order
from shrinkage._typing import Floats, Ints
from shrinkage.inputs.observations import Observations
from shrinkage.likelihoods.base import Likelihood
from shrinkage.posterior.base import Tails, Transform
from shrinkage.posterior.components import Components, Mixtures
from shrinkage.posterior.densities import Densities
from shrinkage.posterior.mixture import MixturePosterior
from shrinkage.posterior.scenarios import (
    Scenarios,
    fixed_marginals,
    panel_marginals,
)
from shrinkage.posterior.updating import updating_for

#: Posteriors of up to this many components in all, about 50 MB, are kept for the next question.
MOST_KEPT = 2_000_000

#: With more components than this, many units are sorted, and a chunk then needs about so many.
MANY_PARTS = 100


class UnderPrior(MixturePosterior):
    """The posterior of units under a mixture prior. Units with equal data are computed once."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, self.n_units = likelihood, len(likelihood)
        self.updating = updating_for(likelihood)
        self.costly_calls = self.updating.costly_calls

    @property
    @abstractmethod
    def n_parts(self) -> int:
        """The number of the prior's components that a unit's posterior involves."""

    @property
    def n_components(self) -> int:  # type: ignore[override]
        """The memory of a unit's posterior, counted in normal components."""
        return self.updating.size(self.n_parts)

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
        if (known := self._kept_moments.get(None)) is not None:
            return self._each(lambda part, units: part.quantiles(levels, lambda: known[:, units]))

        # Closed forms ask for the moments, and one pass can then give both.
        def both(part: Mixtures, units: Ints) -> Floats:
            moments = np.full((2, len(units)), np.nan)

            def computed() -> Floats:
                moments[:] = part.moments()
                return moments

            return np.vstack([moments, part.quantiles(levels, computed)])

        found = self._each(both)
        if not np.isnan(found[0]).any():
            self._kept_moments[None] = found[:2]
        return found[2:]

    def scenarios(self, units: Ints) -> Scenarios | None:
        """Return some units as independent given one of a few priors, or None if they are not."""
        key, found = self._last_scenarios[0]
        if key != (wanted := units.tobytes()):
            self._last_scenarios[0] = key, found = wanted, self._scenarios(units)
        return found

    def _scenarios(self, units: Ints) -> Scenarios | None:
        return None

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
        return many and len(self) > self.updating.fewest_sorted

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
        if (position := self.updating.kinds(self._keys)) is None:
            return np.arange(len(self)), slice(None)
        first = np.empty(position.max() + 1, dtype=np.intp)
        first[position] = np.arange(len(self))
        return first, position


class KnownPrior(Protocol):
    """A prior that is taken as known, so that units are independent under it."""

    #: Whether the kernels may compare units by quadrature, and not only from draws.
    by_quadrature: ClassVar[bool]

    @property
    def n_parts(self) -> int:
        """About the number of components that a unit looks at."""

    def components(self, likelihood: Likelihood) -> Mixtures:
        """Return the posteriors of some units."""


class IndependentPosterior(UnderPrior):
    """The posterior of units under a prior that is taken as known."""

    def __init__(self, prior: KnownPrior, likelihood: Likelihood) -> None:
        super().__init__(likelihood)
        self.prior = prior

    @property
    def n_parts(self) -> int:
        """About the number of components that a unit looks at."""
        return self.prior.n_parts

    def components(self, units: Ints) -> Mixtures:
        """Return the posteriors of some units."""
        return self.prior.components(self.likelihood[units])

    def _scenarios(self, units: Ints) -> Scenarios | None:
        """Return the one scenario of a known prior, unless its posteriors are truncated normals."""
        if not self.prior.by_quadrature:
            return None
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


class UnderAverage(UnderPrior):
    """The posterior under an `AveragedPrior`, or under a `DeferredPrior` that will give one."""

    def __init__(self, source: Any, data: Observations) -> None:
        super().__init__(data.likelihood)
        self.source, self.data, self.costly_calls = source, data, True

    @property
    def prior(self) -> Any:
        """The `AveragedPrior`, which is fitted now if it was deferred."""
        return self.source.resolved

    @property
    def n_parts(self) -> int:
        """The number of components in all mixtures."""
        return len(self.prior.sd)

    def components(self, units: Ints) -> Mixtures:
        """Return the posteriors of some units."""
        return self.updating.under_average(self.prior, self.data, units)

    def sample(self, size: int, rng: np.random.Generator, units: Ints) -> Floats:
        """Return joint draws of some units, as draws by units."""
        chosen = rng.choice(len(self.prior.share), size, p=self.prior.share)
        # Draws from one mixture are made together, which keeps its tables in cache.
        order = np.argsort(chosen, kind="stable")
        kept, mixture = np.unique(chosen[order], return_inverse=True)
        prior, draws = self.prior.subset(kept), np.empty((size, len(units)))
        for rows, values in self.updating.draws(prior, self.data, units, mixture, rng):
            draws[order, rows] = values
        return draws

    def _summarised(self, units: Ints) -> Mixtures:
        if self._sorted:
            return self.prior.normal_components(self.data, units, only_near=True)
        return self.components(units)

    def _scenarios(self, units: Ints) -> Scenarios:
        return self.updating.scenarios(self.prior, self.data, units, self._distinct_among)

    def _keys(self) -> list[Floats]:
        origin = self.prior.frame.features(self.data, np.arange(len(self))).origin
        return [*super()._keys(), *self.data.exog.T, origin]
