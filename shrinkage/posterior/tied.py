"""The exact posterior under normal errors and normal effects, mixed over the hyperparameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shrinkage._typing import Floats, Ints
from shrinkage.likelihoods.base import Likelihood
from shrinkage.likelihoods.correlated import factor_of
from shrinkage.likelihoods.covariances import Covariance
from shrinkage.numerics.design import Design
from shrinkage.posterior.components import Components
from shrinkage.posterior.effects import Effects, Linear, Moments, by_node
from shrinkage.posterior.mixture import MixturePosterior


@dataclass(frozen=True)
class OwnEffects:
    """The estimates of units whose own effects are integrated out, and so not among `Effects`.

    Given its prior mean m, a unit's true value is ``y - B (y - m)`` plus an error with the
    covariance tau2 B, where B is the matrix of shrinkage.

    Attributes
    ----------
    likelihood : Likelihood
        Normal errors, in multiples of `unit`.
    taken_out : ndarray
        Units by the last few coefficients, which the estimates hold besides the true values.
    tau2, noise : ndarray
        At each node, the variance of the units' own effects, and a factor on that of the errors.
    unit : ndarray, optional
        Each unit's own sd over tau.
    """

    likelihood: Likelihood
    taken_out: Floats
    tau2: Floats
    noise: Floats
    unit: Floats | None = None

    def pulled(self, mean: Linear, nodes: slice) -> tuple[Linear, Floats]:
        """Return the true values' expectations given their prior `mean`, and their variances."""
        unit, count = self._unit[:, None], mean.columns.shape[2]
        design = mean.design
        if self.errors.block is not None:
            design = design.within(self.errors.block)
        y, out = self.likelihood.y[:, None] * unit, self.taken_out
        table = np.hstack([y - mean.offset.T, mean.columns[0], out, design.value[0]]) / unit
        shrunk = unit * np.array([self.errors.shrunk(x, table) for x in self._ratio[nodes]])
        columns = shrunk[:, :, 1 : 1 + count + out.shape[1]]
        columns[:, :, count:] -= out
        design = Design(design.index, shrunk[:, :, 1 + columns.shape[2] :])
        left = np.array([self.errors.shrinkage(x) for x in self._ratio[nodes]])
        linear = Linear(y.T - shrunk[:, :, 0], columns, design)
        return linear, self.tau2[nodes, None] * left * self._unit**2

    def draws(self, node: int, size: int, rng: np.random.Generator, units: Ints) -> Floats:
        """Draw the errors of some units at one node, as draws by units."""
        sd = np.sqrt(self.tau2[node]) * self._unit[units]
        return self.errors.draws(self._ratio[node], size, rng, units) * sd

    def covariance(self, share: Floats, units: Ints) -> Floats:
        """Return the covariance of those errors, averaged over the nodes."""
        own = self.errors.covariance(self._ratio, share * self.tau2, units)
        return own * np.outer(self._unit[units], self._unit[units])

    @cached_property
    def errors(self) -> Covariance:
        """The factored covariance of the errors."""
        return factor_of(self.likelihood)

    @property
    def _unit(self) -> Floats:
        return np.ones(len(self.likelihood)) if self.unit is None else self.unit

    @property
    def _ratio(self) -> Floats:
        return self.tau2 / self.noise


class TiedNormals(MixturePosterior):
    """Linear functions of some `effects`, mixed over their nodes with the probabilities `share`.

    With `own`, the functions are the units' prior means, and not yet their true values.
    """

    costly_calls = True

    def __init__(
        self, share: Floats, effects: Effects, linear: Linear, own: OwnEffects | None = None
    ) -> None:
        super().__init__(len(linear.design), len(share))
        self.share, self.effects, self.linear, self.own = share, effects, linear, own

    def components(self, units: Ints) -> Components:
        """Return the mixtures of some units."""
        mean, sd = self.marginals[:, :, units]
        return Components(self.share, mean.T, sd.T)

    def sample(self, size: int, rng: np.random.Generator, units: Ints) -> Floats:
        """Return joint draws of some units, as draws by units."""
        draws = np.empty((size, len(units)))
        for node, rows in by_node(self.share, size, rng):
            draws[rows] = self.errors(node, len(rows), rng, units) + self.marginals[0, node, units]
        return draws

    def errors(self, node: int, size: int, rng: np.random.Generator, units: Ints) -> Floats:
        """Draw some units less their means at one node, as draws by units."""
        linear = self.given(slice(node, node + 1))[0].rows(units)
        found = self.effects.errors(linear, node, size, rng)
        return found if self.own is None else found + self.own.draws(node, size, rng, units)

    def covariance(self, units: Ints) -> Floats:
        """Return the covariance matrix of some units."""
        total = np.zeros((len(units), len(units)))
        total += 0 if self.own is None else self.own.covariance(self.share, units)
        shared = []
        for node, share in enumerate(self.share):
            linear = self.given(nodes := slice(node, node + 1))[0].rows(units)
            (mean,), (loadings,) = self.effects.means(linear, nodes)
            shared.append(np.sqrt(share) * np.column_stack([mean - self.mean[units], loadings]))
            if linear.design.index.size:
                total += share * self.effects.factored(nodes).covariance(linear.design)
        return total + (root := np.hstack(shared)) @ root.T

    def given(self, nodes: slice) -> tuple[Linear, Floats | float]:
        """Return the true values' expectations given the effects, and their variances."""
        return (self.linear, 0.0) if self.own is None else self.own.pulled(self.linear, nodes)

    def moments(self, nodes: slice) -> Moments:
        """Return the true values' moments at a batch of nodes."""
        linear, variance = self.given(nodes)
        found = self.effects.moments(linear, nodes)
        return found._replace(rest=found.rest + variance)

    @cached_property
    def marginals(self) -> Floats:
        """The means and the sds, each as nodes by units."""

        def own(nodes: slice) -> Floats:
            found = self.moments(nodes)
            return np.array([found.mean, np.sqrt(found.variance)])

        return np.hstack(list(self.effects.each(own, len(self))))
