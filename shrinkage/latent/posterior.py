"""The exact posterior under normal errors and normal effects, mixed over the variances."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from shrinkage._typing import Floats, Ints
from shrinkage.inputs.groups import Groups
from shrinkage.inputs.observations import Observations
from shrinkage.latent.prior import SharedPrior, by_node
from shrinkage.likelihoods.correlated import factor_of
from shrinkage.likelihoods.factors import Factor
from shrinkage.posterior.components import Components
from shrinkage.posterior.mixture import MixturePosterior
from shrinkage.posterior.under_prior import MOST_KEPT


class Conditional(NamedTuple):
    """The true values given one node of the variances.

    They are ``mean + loadings @ z + pull * r`` plus errors of their own, where z and r are as in
    `Effects`.
    """

    mean: Floats
    loadings: Floats
    pull: Floats


class MixedPosterior(MixturePosterior):
    """The posterior of the fitted units, under a `prior` whose unit effects are normal.

    At each node the errors' covariance is multiplied by `noise`.
    """

    costly_calls = True

    def __init__(self, prior: SharedPrior, data: Observations, noise: Floats) -> None:
        super().__init__(len(data), len(noise))
        self.prior, self.data, self.noise = prior, data, noise

    def components(self, units: Ints) -> Components:
        """Return the mixtures of some units."""
        mean, sd = self._marginals[:, :, units]
        return Components(self.prior.share, mean.T, sd.T)

    def sample(self, size: int, rng: np.random.Generator, units: Ints) -> Floats:
        """Return joint draws of some units, as draws by units."""
        draws, groups = np.empty((size, len(units))), self._groups
        for node, rows in by_node(self.prior.share, size, rng):
            mean, loadings, pull = (x[units] for x in self.given(node))
            own = self._errors.draws(self._ratio[node], len(rows), rng, units) * self._tau[node]
            own += rng.standard_normal((len(rows), loadings.shape[1])) @ loadings.T
            if groups.names:
                effects = self.prior.effects[node : node + 1]
                own += pull * effects.draw_rest(groups, groups.member[units], len(rows), rng)
            draws[rows] = own + mean
        return draws

    def covariance(self, units: Ints) -> Floats:
        """Return the covariance matrix of some units."""
        share, groups = self.prior.share, self._groups
        total = self._errors.covariance(self._ratio, share * self._tau**2, units)
        parts = [[x[units] for x in self.given(node)] for node in range(len(share))]
        mean, loadings, pull = (np.array(x) for x in zip(*parts, strict=True))
        shared = np.dstack([mean - self.mean[units], loadings]) * np.sqrt(share)[:, None, None]
        total += np.tensordot(shared, shared, ((0, 2), (0, 2)))
        for above, loading in self.prior.effects.paths(groups, groups.member[units]):
            total += (above[:, None] == above) * ((pull * loading).T * share @ (pull * loading))
        return total

    def given(self, node: int) -> Conditional:
        """Return the posterior of all units, given the variances at one node."""
        if node in self._kept_parts:
            return self._kept_parts[node]
        data, effects, member = self.data, self.prior.effects[node : node + 1], self._groups.member
        design = self.prior.design(data)
        moving = np.empty((len(data), 0)) if data.adjustment is None else data.adjustment.columns
        whole, first = np.hstack([design, moving]), design.shape[1]
        residual = data.y - self.prior.target.fixed - effects.means(whole, member)[0]
        columns = [residual, np.ones(len(data)), effects.unit_loadings(whole, member)[0]]
        shrunk = self._errors.shrunk(self._ratio[node], np.column_stack(columns))
        found = Conditional(
            data.y - moving @ effects.coef[0, first:] - shrunk[:, 0],
            shrunk[:, 2:] - moving @ effects.root[0, first:],
            shrunk[:, 1],
        )
        if shrunk.size * len(self.noise) <= 4 * MOST_KEPT:
            self._kept_parts[node] = found
        return found

    @cached_property
    def _marginals(self) -> Floats:
        """The means and the sds, as nodes by units."""
        found = np.empty((2, len(self.noise), len(self)))
        rest, member = self.prior.effects.rest(self._groups), self._groups.member
        for node, (ratio, tau) in enumerate(zip(self._ratio, self._tau, strict=True)):
            mean, loadings, pull = self.given(node)
            variance = tau**2 * self._errors.shrinkage(ratio) + pull**2 * rest[node, member]
            found[:, node] = mean, np.sqrt(variance + np.einsum("ij,ij->i", loadings, loadings))
        return found

    @cached_property
    def _kept_parts(self) -> dict[int, Conditional]:
        return {}

    @property
    def _errors(self) -> Factor:
        return factor_of(self.data.likelihood)

    @property
    def _groups(self) -> Groups:
        return self.prior.groups

    @property
    def _tau(self) -> Floats:
        return self.prior.own.sd

    @property
    def _ratio(self) -> Floats:
        return self._tau**2 / self.noise
