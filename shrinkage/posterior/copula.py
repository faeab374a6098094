"""Posteriors that are not normal, of units that are tied together.

Each unit has its own distribution, from its cavity and its exact factors. Joint draws come from a
normal copula, which is exact where all is normal, and always keeps those distributions.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from shrinkage._chunks import CHUNK, chunks
from shrinkage._threads import in_order
from shrinkage._typing import Floats, Ints
from shrinkage.inputs.observations import Observations
from shrinkage.likelihoods.base import Likelihood, Unseen
from shrinkage.posterior.components import Components, Mixtures
from shrinkage.posterior.densities import Densities
from shrinkage.posterior.effects import by_node
from shrinkage.posterior.tied import TiedNormals
from shrinkage.posterior.tilted import Integrator
from shrinkage.posterior.under_prior import UnderPrior
from shrinkage.posterior.updating import UnitPriors

#: Draws are slow, as each inverts a distribution function. This many give a probability a standard
#: error of 0.003 at most.
MOST_DRAWS = 25_000


class Copula(UnderPrior):
    """Units under a `SharedPrior`, each tied to the score of one of some `normals`."""

    normals: TiedNormals

    def __init__(self, prior: Any, data: Observations) -> None:
        super().__init__(data.likelihood)
        self.prior, self.data, self.costly_calls = prior, data, True

    @property
    def n_parts(self) -> int:
        """The number of components in all mixtures."""
        return len(self.prior.own.sd)

    def n_draws(self, n_units: int) -> int:
        """Return the draws behind Monte Carlo answers on this many units."""
        return min(super().n_draws(n_units), MOST_DRAWS)

    def sample(self, size: int, rng: np.random.Generator, units: Ints) -> Floats:
        """Return joint draws of some units, as draws by units."""
        (tables, correlation), share = self._tabulated(units), self.prior.own.share
        scores, chosen = np.empty((size, len(units))), np.empty(size, np.intp)
        for mixture, rows in by_node(share, size, rng):
            chosen[rows], node = mixture, self.prior.node[mixture]
            shared, sd = self.normals.errors(node, len(rows), rng, units), self._sds[node, units]
            tied = correlation[mixture] * (sd > 0)
            shared *= tied / np.where(sd > 0, sd, 1)
            if tied.min() < 1:
                shared += np.sqrt(1 - tied**2) * rng.standard_normal(shared.shape)
            scores[rows] = shared
        order = np.argsort(chosen, kind="stable")

        def inverted(piece: tuple[slice, Densities]) -> None:
            columns, table = piece
            # Draws from one row of the table are made together, which keeps it in cache.
            levels = ndtr(scores[order, columns].T)
            cells = len(share) * np.arange(len(levels))[:, None] + chosen[order]
            scores[order, columns] = table.inverted(cells, levels).T

        list(in_order(inverted, tables))
        return scores

    @abstractmethod
    def _by_mixture(self, units: Ints) -> tuple[Densities, Floats]:
        """Return the units' posteriors under each mixture, and the correlations with `normals`."""

    @property
    def _sds(self) -> Floats:
        return self.normals.marginals[1]

    def _tabulated(self, units: Ints) -> tuple[list[tuple[slice, Densities]], Floats]:
        if self._last_tables[0][0] != (wanted := units.tobytes()):
            pieces = list(chunks(len(units), max(100 * len(self.prior.node), CHUNK // 64)))
            tables, ties = zip(*in_order(lambda x: self._by_mixture(units[x]), pieces), strict=True)
            self._last_tables[0] = wanted, list(zip(pieces, tables, strict=True)), np.hstack(ties)
        return self._last_tables[0][1:]

    @cached_property
    def _last_tables(self) -> list[tuple[bytes, list[tuple[slice, Densities]], Floats]]:
        return [(b"", [], np.empty(0))]

    def _keys(self) -> list[Floats]:
        return [np.arange(len(self), dtype=float)]


class UnderShared(Copula):
    """Units with likelihoods of their own, whose prior means have these cavities at each mixture.

    They are `fitted` if the prior's effects were learned from them.
    """

    def __init__(
        self, prior: Any, data: Observations, centre: Floats, variance: Floats, fitted: bool = False
    ) -> None:
        super().__init__(prior, data)
        self.centre, self.variance, self.fitted = centre, variance, fitted

    @cached_property
    def normals(self) -> TiedNormals:  # type: ignore[override]
        """The posterior of the units' prior means."""
        return self.prior.means(self.data)

    def components(self, units: Ints) -> Mixtures:
        """Return the posteriors of some units."""
        return self.updating.under_unit_priors(self._priors(units)[0], self.likelihood[units])

    def _by_mixture(self, units: Ints) -> tuple[Densities, Floats]:
        likelihood, priors = self.likelihood[units], self._priors(units)
        table = priors[0].densities(likelihood, separately=True)
        return table, Integrator(likelihood).under(*priors).correlation

    def _priors(self, units: Ints) -> tuple[UnitPriors, Floats, Floats]:
        centre, variance = self.centre[:, units], self.variance[:, units]
        return about_cavities(self.prior.own, self.data, units, centre, variance)


@dataclass(frozen=True)
class OwnCavities:
    """What all the data say of each unit's own effect e and true value, without its own prior.

    Every array is nodes by units. The effect is ``N(mean, variance)``. Given that, the true value
    is ``N(value + slope * (e - mean), rest)``.
    """

    mean: Floats
    variance: Floats
    value: Floats
    slope: Floats
    rest: Floats

    def mapped(self, change: Callable[[Floats], Floats]) -> "OwnCavities":
        """Apply a function to each array."""
        return OwnCavities(*map(change, vars(self).values()))

    @property
    def value_variance(self) -> Floats:
        """The variance of the true value."""
        return self.slope**2 * self.variance + self.rest + 1e-20 * self.variance


class UnderOwnCavities(Copula):
    """Units whose data are tied too, by raters or by correlated errors."""

    def __init__(
        self, prior: Any, data: Observations, cavities: OwnCavities, normals: TiedNormals
    ) -> None:
        super().__init__(prior, data)
        self.cavities, self.normals = cavities, normals

    def components(self, units: Ints) -> Components:
        """Return the posteriors of some units."""
        own = self._posteriors(units)
        weight = own.weight * own.share[self.prior.own.mixture, None]
        return Components(weight.T, own.centre.T, own.scale.T)

    def _by_mixture(self, units: Ints) -> tuple[Densities, Floats]:
        none: Likelihood = Unseen(np.zeros(len(units)), np.full(len(units), np.inf))
        table = self._posteriors(units).densities(none, separately=True)
        return table, np.ones((len(self.prior.node), len(units)))

    def _posteriors(self, units: Ints) -> UnitPriors:
        """Return each mixture's posterior, in the form of a prior."""
        own, starts = self.prior.own, self.prior.own.bounds[:-1]
        priors, near = own.widened(replace(self.data, covariates=None), units), self.cavities
        near = near.mapped(lambda x: x[:, units][self.prior.node[own.mixture]])
        null = (~own.regular & (own.sd == 0))[:, None]
        total = np.where(null, near.value_variance, near.variance + priors.scale**2)
        gap = priors.centre - np.where(null, near.value, near.mean)
        logs = np.log(np.maximum(priors.weight, 1e-300)) - (np.log(total) + gap**2 / total) / 2
        weight = np.exp(logs - np.maximum.reduceat(logs, starts)[own.mixture])
        weight /= np.add.reduceat(weight, starts)[own.mixture]
        kept = near.slope * near.variance / total
        sd = np.sqrt(near.slope * kept * priors.scale**2 + near.rest)
        mean, sd = np.where(null, own.null, near.value + kept * gap), np.where(null, 0, sd)
        known = self.data.se[units] == 0
        mean[:, known], sd[:, known] = self.data.y[units][known], 0
        return replace(priors, weight=weight, centre=mean, scale=sd)


def about_cavities(
    own: Any, data: Observations, units: Ints, centre: Floats, variance: Floats
) -> tuple[UnitPriors, Floats, Floats]:
    """Return some units' priors convolved with their cavities, for `Integrator.under`."""
    priors = own.widened(replace(data, covariates=None), units)
    moving = (own.regular | (own.sd > 0))[:, None].astype(float)
    mean, shared = (x[own.mixture] * moving for x in (centre, variance))
    scale = np.sqrt(priors.scale**2 + shared)
    return replace(priors, centre=priors.centre + mean, scale=scale), shared, moving
