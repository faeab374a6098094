"""A prior that the user gives, as any continuous distribution on the scale of the results."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import logsumexp, ndtr

from shrinkage._chunks import chunks
from shrinkage._typing import Floats
from shrinkage.inputs.observations import Observations
from shrinkage.likelihoods.base import Likelihood
from shrinkage.likelihoods.links import Link
from shrinkage.likelihoods.points import Shape, Standard
from shrinkage.posterior.components import Mixtures
from shrinkage.posterior.under_prior import IndependentPosterior
from shrinkage.posterior.updating import UnitPriors

#: The prior is approximated as uniform between knots. The knots are its quantiles at `TAIL_AREAS`
#: in each tail and, for each unit, the values `NEAR_THE_DATA` standard errors from its estimate.
TAIL_AREAS = ndtr(np.linspace(-8.2, 0, 111))
NEAR_THE_DATA = 2 * np.sinh(np.linspace(-3.7, 3.7, 121))


@dataclass(frozen=True)
class Given:
    """A frozen scipy `distribution` of the true values, and the `link` to their working scale."""

    distribution: Any
    link: Link

    by_quadrature: ClassVar[bool] = True
    n_parts: ClassVar[int] = 2 * len(TAIL_AREAS) + len(NEAR_THE_DATA)

    def posterior(self, data: Observations) -> IndependentPosterior:
        """Return the posterior of units under this prior."""
        return IndependentPosterior(self, data.likelihood)

    def components(self, likelihood: Likelihood) -> Mixtures:
        """Return the posteriors of some units."""
        return self.pieces(likelihood).densities(likelihood)

    def pieces(self, likelihood: Likelihood) -> UnitPriors:
        """Cut the prior into uniform pieces that are narrow wherever a unit's posterior can be."""
        step = np.where(np.isfinite(likelihood.width), likelihood.width, 0)
        centre = np.where(np.isfinite(likelihood.width), likelihood.y, self._quantiles[0])
        near = np.clip(centre + NEAR_THE_DATA[:, None] * step, *self._ends)
        common = np.broadcast_to(self._quantiles[:, None], (len(self._quantiles), len(step)))
        edges = np.sort(np.vstack([common, near]), axis=0)
        values, width = self.link.forward(edges), np.diff(edges, axis=0)
        with np.errstate(all="ignore"):
            below, above = self.distribution.cdf(values), self.distribution.sf(values)
        # Each tail is known to full precision only from its own side.
        mass = np.where(below[1:] < 0.5, np.diff(below, axis=0), -np.diff(above, axis=0))
        mass = np.where(width > 0, np.fmax(mass, 0), 0)
        # An empty piece must not pass for an atom.
        width = np.where(width > 0, width, width.max(axis=0))
        bounds = np.array([0, len(mass)], dtype=np.intp)
        return UnitPriors(mass, edges[:-1], width, bounds, shape=Shape.UNIFORM)

    def log_marginals(self, likelihood: Likelihood) -> Floats:
        """Return the log density of each noisy unit's data."""
        centre, scale = Standard.of(likelihood.y, likelihood.width)
        found = []
        for rows in chunks(len(likelihood), 4 * len(self._quantiles)):
            own = likelihood[rows]
            pieces = self.pieces(own)
            each = own.points(centre, scale).log_integrals(
                (pieces.centre.T - centre) / scale, pieces.scale.T / scale, Shape.UNIFORM
            )
            found.append(logsumexp(each, axis=1, b=pieces.weight.T) + own.log_peak)
        return np.concatenate(found)

    @cached_property
    def _ends(self) -> Floats:
        return self.link.inverse(np.array(self.distribution.support(), dtype=float))

    @cached_property
    def _quantiles(self) -> Floats:
        with np.errstate(all="ignore"):
            values = np.r_[self.distribution.ppf(TAIL_AREAS), self.distribution.isf(TAIL_AREAS)]
            working = np.r_[self.link.inverse(values), self._ends]
        return np.unique(working[np.abs(working) < 1e100])
