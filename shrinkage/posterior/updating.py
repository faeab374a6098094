"""Bayes's rule for mixture priors: in closed form for normal errors, otherwise by quadrature."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Protocol, Self

import numpy as np
from scipy.special import softmax

from shrinkage._chunks import chunks
from shrinkage._ext import normal_mixtures
from shrinkage._ext.densities import Tabulator
from shrinkage._ext.independent import Marginals
from shrinkage._threads import in_order
from shrinkage._typing import Floats, Ints
from shrinkage.inputs.observations import Observations
from shrinkage.likelihoods.base import Likelihood
from shrinkage.likelihoods.points import Shape, numbered
from shrinkage.posterior.components import Components, Mixtures
from shrinkage.posterior.densities import Densities
from shrinkage.posterior.scenarios import (
    Scenarios,
    panel_marginals,
)

#: A unit's panels take about as much memory as this many components in closed form.
PANEL_SIZE = 40

#: With more units than this, and normal errors, a chunk of sorted units can skip most components.
FEWEST_SORTED = 5_000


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


class Mixture(Protocol):
    """What `Updating` asks of one mixture prior."""

    def normal_components(self, y: Floats, se: Floats) -> Mixtures:
        """Return the posteriors of units with normal errors."""

    def tabulated_components(self, likelihood: Likelihood) -> Mixtures:
        """Return the posteriors of units with any likelihood."""


class MixtureAverage(Protocol):
    """What `Updating` asks of an average of mixtures. `AveragedPrior` explains the members."""

    @property
    def share(self) -> Floats:
        """The mixtures' probabilities."""

    def subset(self, kept: Ints) -> Self:
        """Return some of the mixtures."""

    def widened(self, data: Observations, units: Ints) -> UnitPriors:
        """Return some units' priors, with the shared errors in the components' variances."""

    def normal_components(self, data: Observations, units: Ints) -> Components:
        """Return the posteriors of units with normal errors."""

    def normal_draws(
        self, data: Observations, units: Ints, mixture: Ints, rng: np.random.Generator
    ) -> Iterator[tuple[slice, Floats]]:
        """Yield joint draws of such units, one from each entry of `mixture`, by chunks of units."""

    def normal_scenarios(self, data: Observations, units: Ints) -> Scenarios:
        """Return such units as independent given each mixture."""


#: Given some units, it returns one of each kind among them, and the place of each among those.
Distinct = Callable[[Ints], tuple[Ints, Ints]]


class Updating:
    """Bayes's rule for mixture priors under any likelihood, by quadrature, and what that costs.

    An error that units share widens its component, which slightly blurs comparisons.
    """

    #: Whether a call to draw from the posteriors costs much, however few the draws.
    costly_calls = True

    #: An average of priors has at least this many mixtures, unless the units are very many.
    fewest_mixtures = 6

    #: Sorting pays only with more units than this.
    fewest_sorted = np.inf

    #: The numbers that a unit counts for in a chunk. Equal units are pooled best in long chunks.
    unit_width = 1

    def size(self, n_parts: int) -> int:
        """Return the memory of a unit's posterior, counted in normal components."""
        return PANEL_SIZE + n_parts // 3

    def kinds(self, keys: Callable[[], list[Floats]]) -> Ints | None:
        """Number the distinct units by their `keys`; None if that costs more than it saves."""
        return numbered(keys())

    def under_mixture(self, prior: Mixture, likelihood: Likelihood) -> Mixtures:
        """Return the posteriors of some units under one mixture."""
        return prior.tabulated_components(likelihood)

    def under_unit_priors(self, priors: UnitPriors, likelihood: Likelihood) -> Mixtures:
        """Return the posteriors of some units, each under a prior of its own."""
        return priors.densities(likelihood)

    def under_average(self, prior: MixtureAverage, data: Observations, units: Ints) -> Mixtures:
        """Return the posteriors of some units under an average of mixtures."""
        return prior.widened(data, units).densities(data.likelihood[units])

    def draws(
        self,
        prior: MixtureAverage,
        data: Observations,
        units: Ints,
        mixture: Ints,
        rng: np.random.Generator,
    ) -> Iterator[tuple[slice, Floats]]:
        """Yield joint draws, one from each entry of `mixture`, a chunk of units at a time."""
        count = len(prior.share)
        for rows in chunks(len(units), max(100 * count, len(mixture) // 4)):
            cells = count * np.arange(len(units[rows]))[:, None] + mixture
            tables = self._by_mixture(prior, data, units[rows])
            yield rows, tables.inverted(cells, rng.random(cells.shape)).T

    def scenarios(
        self, prior: MixtureAverage, data: Observations, units: Ints, distinct: Distinct
    ) -> Scenarios:
        """Return some units as independent given each mixture."""

        def build(mixtures: Ints) -> list[Marginals]:
            own, (first, place), count = prior.subset(mixtures), distinct(units), len(mixtures)
            pieces = in_order(
                lambda rows: self._by_mixture(own, data, first[rows]),
                chunks(len(first), 100 * count),
            )
            return panel_marginals(pieces, [place * count + k for k in range(count)])

        return Scenarios(len(units), prior.share, build)

    def _by_mixture(self, prior: MixtureAverage, data: Observations, units: Ints) -> Densities:
        return prior.widened(data, units).densities(data.likelihood[units], separately=True)


class _ClosedForm(Updating):
    """For normal errors. The shared error in a component's centre moves all its units together."""

    costly_calls, fewest_mixtures, fewest_sorted, unit_width = False, 10, FEWEST_SORTED, 8

    def size(self, n_parts: int) -> int:
        return n_parts

    def kinds(self, keys: Callable[[], list[Floats]]) -> None:
        return None

    def under_mixture(self, prior: Mixture, likelihood: Likelihood) -> Mixtures:
        return prior.normal_components(likelihood.y, likelihood.se)

    def under_unit_priors(self, priors: UnitPriors, likelihood: Likelihood) -> Mixtures:
        return priors.normal(likelihood.y, likelihood.se)[0]

    def under_average(self, prior: MixtureAverage, data: Observations, units: Ints) -> Mixtures:
        return prior.normal_components(data, units)

    def draws(
        self,
        prior: MixtureAverage,
        data: Observations,
        units: Ints,
        mixture: Ints,
        rng: np.random.Generator,
    ) -> Iterator[tuple[slice, Floats]]:
        return prior.normal_draws(data, units, mixture, rng)

    def scenarios(
        self, prior: MixtureAverage, data: Observations, units: Ints, distinct: Distinct
    ) -> Scenarios:
        return prior.normal_scenarios(data, units)


def updating_for(likelihood: Likelihood) -> Updating:
    """Return the way of updating that suits a likelihood."""
    return _ClosedForm() if likelihood.is_normal else Updating()
