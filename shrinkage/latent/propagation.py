"""Expectation propagation at several nodes at once, for any likelihood and any prior."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shrinkage._typing import Bools, Floats
from shrinkage.inputs.observations import Observations
from shrinkage.latent.effects import Effects
from shrinkage.latent.linear import LinearMixed
from shrinkage.latent.prior import about_cavities
from shrinkage.latent.sites import Cavities, Integrator
from shrinkage.priors.averaged import AveragedPrior

#: A site moves this share of the way to its update, or the sites of a small group would oscillate.
DAMPING = 0.7

#: The updates of sites that start from those found under a similar prior.
ITERATIONS = 3


class Sites(NamedTuple):
    """Each unit's normal pseudo-observation of its shared effects, as nodes by units."""

    y: Floats
    precision: Floats

    def log_density(self, cavities: Cavities) -> Floats:
        """Return the sum of the sites' log densities under their cavities, less a constant."""
        used = self.precision[0] > 0
        y, precision, mean, variance = (x[:, used] for x in (*self, *cavities))
        total = variance + 1 / precision
        return -np.sum(np.log(total) + (y - mean) ** 2 / total, axis=1) / 2


class State(NamedTuple):
    """Sites, and the effects and cavities that they give."""

    sites: Sites
    effects: Effects
    cavities: Cavities


@dataclass(frozen=True)
class Propagation:
    """The steps between sites and cavities, for the `used` units.

    The `model` gives the structure, and its means are measured from `origin`.
    """

    data: Observations
    used: Bools
    model: LinearMixed
    origin: Floats | float
    integrator: Integrator

    def updated_sites(
        self, own: AveragedPrior, cavities: Cavities, sites: Sites | None
    ) -> tuple[Sites, Floats]:
        """Return the sites that match the units' tilted moments, damped towards the old ones.

        The second result is the sum of the units' log-likelihoods under their cavities.
        """
        used = np.flatnonzero(self.used)
        mean, variance = near = Cavities(*(x[:, used] for x in cavities))
        logs, slope, information, _ = self.integrator.under(
            *about_cavities(own, self.data, used, near)
        )
        y, precision = np.zeros((2, *cavities.mean.shape))
        y[:, used] = mean + slope / information
        precision[:, used] = information / np.maximum(1 - variance * information, 1e-6)
        if sites is not None:
            new, old = DAMPING * precision, (1 - DAMPING) * sites.precision
            y, precision = (new * y + old * sites.y) / np.maximum(new + old, 1e-300), new + old
        return Sites(y, precision), logs.sum(axis=1)

    def state(self, variances: Floats, sites: Sites) -> State:
        """Pass the sites through the model, at rows of variances."""
        model = self.model
        effects = model.effects(variances, (sites.y - self.origin, sites.precision))
        mean = self.origin + effects.means(model.columns, model.groups.member)
        variance = effects.variances(model.columns, model.groups)
        return State(sites, effects, Cavities.of(mean, variance, *sites))

    def iterated(self, own: AveragedPrior, variances: Floats, sites: Sites) -> tuple[State, Floats]:
        """Update the sites; return each node's state, and its log evidence less a constant."""
        state = self.state(variances, sites)
        for _ in range(ITERATIONS):
            state = self.state(variances, self.updated_sites(own, state.cavities, state.sites)[0])
        others = state.sites.y - self.origin, state.sites.precision
        shared = self.model.log_likelihood(variances, others, restricted=True)
        logs = self.updated_sites(own, state.cavities, None)[1]
        return state, logs + shared - state.sites.log_density(state.cavities)
