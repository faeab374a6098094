"""A prior with shared group effects, and the posterior of units under it for any likelihood."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from shrinkage._chunks import CHUNK, chunks
from shrinkage._threads import in_order
from shrinkage._typing import Floats, Ints
from shrinkage.inputs.groups import Groups
from shrinkage.inputs.observations import Observations
from shrinkage.latent.effects import Effects
from shrinkage.latent.sites import Cavities, Integrator, Tilted
from shrinkage.latent.target import Target
from shrinkage.posterior.components import Mixtures
from shrinkage.posterior.densities import Densities
from shrinkage.posterior.under_prior import UnderPrior
from shrinkage.posterior.updating import UnitPriors
from shrinkage.priors.averaged import AveragedPrior

#: Draws are slow, as each inverts a distribution function. This many give a probability a standard
#: error of 0.003 at most.
MOST_DRAWS = 25_000


@dataclass(frozen=True)
class SharedPrior:
    """A true value is its target, plus its groups' effects, plus an effect of its `own`.

    Each mixture of `own` goes with one node of `effects`. A point mass at the null is not moved.

    Attributes
    ----------
    target : Target
    intercept : bool
        Whether a column of ones comes before the target's.
    groups : Groups
        Those of the fitted units.
    effects : Effects
    own : AveragedPrior
    """

    target: Target
    intercept: bool
    groups: Groups
    effects: Effects
    own: AveragedPrior

    @property
    def share(self) -> Floats:
        """The nodes' probabilities."""
        return self.own.share

    def design(self, data: Observations) -> Floats:
        """Return the columns of the prior's mean."""
        return np.hstack([np.ones((len(data), int(self.intercept))), self.target.design(data)])

    def posterior(self, data: Observations) -> "UnderShared":
        """Return the posterior of new units. One with no group given is in a new group."""
        groups = data.groups or self.groups.of_new_units({}, len(data))
        effects, design = self.effects.with_new_groups(groups), self.design(data)
        mean = self.target.fixed + effects.means(design, groups.member)
        prior = replace(self, groups=groups, effects=effects)
        return UnderShared(prior, data, mean, effects.variances(design, groups))


def about_cavities(
    own: AveragedPrior, data: Observations, units: Ints, cavities: Cavities
) -> tuple[UnitPriors, Floats, Floats]:
    """Return some units' priors convolved with their cavities, for `Integrator.under`."""
    features = own.frame.features(replace(data, covariates=None), units)
    priors, moving = own.of_units(features), (own.regular | (own.sd > 0))[:, None].astype(float)
    mean, shared = (x[own.mixture] * moving for x in cavities)
    scale = np.sqrt(priors.scale**2 + own.centre_variance(features.design) + shared)
    return replace(priors, centre=priors.centre + mean, scale=scale), shared, moving


def by_node(share: Floats, size: int, rng: np.random.Generator) -> Iterator[tuple[int, Ints]]:
    """Give each of `size` draws a node, and yield the nodes with their draws."""
    chosen = rng.choice(len(share), size, p=share)
    order = np.argsort(chosen, kind="stable")
    nodes, starts = np.unique(chosen[order], return_index=True)
    return zip(nodes.tolist(), np.split(order, starts[1:]), strict=True)


class UnderShared(UnderPrior):
    """The posterior under a `SharedPrior`, from each unit's likelihood and its cavity.

    Joint draws come from a normal copula, in which each unit is tied to a draw of the effects. That
    is exact where all is normal, and it always keeps each unit's own distribution.
    """

    def __init__(
        self, prior: SharedPrior, data: Observations, centre: Floats, variance: Floats
    ) -> None:
        super().__init__(data.likelihood)
        self.prior, self.data, self.centre, self.variance = prior, data, centre, variance
        self.costly_calls = True

    @property
    def n_parts(self) -> int:
        """The number of components in all mixtures."""
        return len(self.prior.own.sd)

    def components(self, units: Ints) -> Mixtures:
        """Return the posteriors of some units."""
        priors, likelihood = self._priors(units)[0], self.likelihood[units]
        if likelihood.is_normal:
            return priors.normal(likelihood.y, likelihood.se)[0]
        return priors.densities(likelihood)

    def n_draws(self, n_units: int) -> int:
        """Return the draws behind Monte Carlo answers on this many units."""
        return min(super().n_draws(n_units), MOST_DRAWS)

    def sample(self, size: int, rng: np.random.Generator, units: Ints) -> Floats:
        """Return joint draws of some units, as draws by units."""
        prior, (tables, correlation) = self.prior, self._tabulated(units)
        groups = replace(prior.groups, member=prior.groups.member[units])
        design, count = prior.design(self.data)[units], len(prior.share)
        scores, chosen = np.empty((size, len(units))), np.empty(size, np.intp)
        for node, rows in by_node(prior.share, size, rng):
            effects = prior.effects[node : node + 1]
            loadings = effects.unit_loadings(design, groups.member)[0]
            shared = effects.draw_rest(groups, groups.member, len(rows), rng)
            shared += rng.standard_normal((len(rows), loadings.shape[1])) @ loadings.T
            sd = np.sqrt(effects.variances(design, groups)[0])
            tied = correlation[node] * (sd > 0)
            shared *= tied / np.where(sd > 0, sd, 1)
            scores[rows] = shared + np.sqrt(1 - tied**2) * rng.standard_normal(shared.shape)
            chosen[rows] = node
        order = np.argsort(chosen, kind="stable")

        def inverted(piece: tuple[slice, Densities]) -> None:
            columns, table = piece
            # Draws from one row of the table are made together, which keeps it in cache.
            levels = ndtr(scores[order, columns].T)
            cells = count * np.arange(len(levels))[:, None] + chosen[order]
            scores[order, columns] = table.inverted(cells, levels).T

        list(in_order(inverted, tables))
        return scores

    def _tabulated(self, units: Ints) -> tuple[list[tuple[slice, Densities]], Floats]:
        """Return the units' posteriors at each node, and their correlations with the effects."""
        if self._last_tables[0][0] != (wanted := units.tobytes()):

            def own(rows: slice) -> tuple[tuple[slice, Densities], Tilted]:
                likelihood, priors = self.likelihood[units[rows]], self._priors(units[rows])
                table = priors[0].densities(likelihood, separately=True)
                return (rows, table), Integrator(likelihood).under(*priors)

            pieces = chunks(len(units), max(100 * len(self.prior.share), CHUNK // 64))
            tables, tilted = zip(*in_order(own, pieces), strict=True)
            self._last_tables[0] = wanted, list(tables), np.hstack([x.correlation for x in tilted])
        return self._last_tables[0][1:]

    def _priors(self, units: Ints) -> tuple[UnitPriors, Floats, Floats]:
        cavities = Cavities(self.centre[:, units], self.variance[:, units])
        return about_cavities(self.prior.own, self.data, units, cavities)

    def _scenarios(self, units: Ints) -> None:
        return None

    @cached_property
    def _last_tables(self) -> list[tuple[bytes, list[tuple[slice, Densities]], Floats]]:
        return [(b"", [], np.empty(0))]

    def _keys(self) -> list[Floats]:
        return [np.arange(len(self), dtype=float)]
