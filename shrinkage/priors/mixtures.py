"""Mixture priors: the marginal likelihood of each component, and the posterior of a unit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtr, softmax

from shrinkage._typing import Bools, Floats, Ints
from shrinkage.inputs.observations import Observations
from shrinkage.likelihoods.base import LOG_ROOT_2PI, Likelihood
from shrinkage.likelihoods.points import Family, Points, Shape, Standard
from shrinkage.posterior.components import Components, Mixtures, Pieces
from shrinkage.posterior.truncated import log_mass
from shrinkage.posterior.under_prior import IndependentPosterior
from shrinkage.posterior.updating import UnitPriors, updating_for

#: Bounds that keep the truncated normal formulas accurate. A standard error this many times the
#: prior's width acts as infinite; one that is smaller than the narrowest component by the square of
#: this acts as 0.
DWARFS = 1e4

#: With more atoms than this, each unit looks only at those within `REACH` standard errors.
MOST_DENSE, REACH = 48, 9


@dataclass(frozen=True)
class MixturePrior(ABC):
    """A mixture prior. Each component has a `weight`, a `location` and a `scale`.

    A scale of 0 marks a point mass (an atom).
    """

    weight: Floats
    location: Floats
    scale: Floats

    #: The form of a component, and whether the kernels take it as two halves.
    shape: ClassVar[Shape] = Shape.BELL
    halved: ClassVar[bool] = False

    by_quadrature: ClassVar[bool] = True

    @property
    def n_parts(self) -> int:
        """About the number of components that a unit looks at."""
        return min(len(self.weight), 512)

    def log_likelihood(self, points: Points) -> Floats:
        """Return the marginal log densities, as units by components.

        Each likelihood is scaled so that its peak is as high as a normal one's.
        """
        if points.family == Family.NORMAL:
            return self._normal_log_likelihood(points.y, points.se)
        owner, share, scale = self._for_kernels()
        each = points.log_integrals(self.location[owner], scale, self.shape) + np.log(share)
        whole = np.logaddexp.reduceat(each, np.flatnonzero(np.diff(owner, prepend=-1)), axis=1)
        return whole - (np.log(points.se) + LOG_ROOT_2PI)[:, None]

    def components(self, likelihood: Likelihood) -> Mixtures:
        """Return the posteriors of some units."""
        return updating_for(likelihood).under_mixture(self, likelihood)

    def tabulated_components(self, likelihood: Likelihood) -> Mixtures:
        """Return the posteriors of units with any likelihood."""
        owner, share, scale = self._for_kernels()
        weight, centre = (self.weight[owner] * share)[:, None], self.location[owner, None]
        bounds = np.array([0, len(owner)], dtype=np.intp)
        priors = UnitPriors(weight, centre, scale[:, None], bounds, shape=self.shape)
        found = priors.densities(likelihood) if scale.any() else priors.atoms(likelihood)
        found.cluster = owner
        return found

    def _for_kernels(self) -> tuple[Ints, Floats, Floats]:
        """Return each piece's component, its share of that, and its signed scale."""
        parts = 1 + self.halved * (self.scale != 0)
        owner = np.repeat(np.arange(len(parts)), parts)
        second = np.append(False, np.diff(owner) == 0)
        return owner, 1 / parts[owner], np.where(second, -1, 1) * self.scale[owner]

    @abstractmethod
    def _normal_log_likelihood(self, y: Floats, se: Floats) -> Floats:
        """Return the marginal log densities, as units by components, for positive finite `se`."""

    @abstractmethod
    def normal_components(self, y: Floats, se: Floats) -> Components:
        """Return the posteriors of units with normal errors, of any `se`."""

    def posterior(self, data: Observations) -> IndependentPosterior:
        """Return the posterior of units under this prior."""
        return IndependentPosterior(self, data.likelihood)

    def restored(self, standard: Standard) -> Self:
        """Return the prior in the data's units, without the components that have no weight."""
        location = standard.centre + standard.scale * self.location
        scale = standard.scale * self.scale
        return type(self)(self.weight, location, scale).subset(self.weight > 0)

    def subset(self, kept: Bools) -> Self:
        """Return some of the components."""
        return type(self)(self.weight[kept], self.location[kept], self.scale[kept])

    def table(self) -> pd.DataFrame:
        """Return a row for each component."""
        return pd.DataFrame({"weight": self.weight, "location": self.location, "scale": self.scale})

    def _weights(self, log_likelihood: Floats) -> Floats:
        return softmax(log_likelihood + np.log(self.weight), axis=1)


class Normals(MixturePrior):
    """Normal components, whose scale is the standard deviation."""

    def _normal_log_likelihood(self, y: Floats, se: Floats) -> Floats:
        """Return the marginal log densities, as units by components."""
        return _normal_log_density(y - self.location[:, None], se**2 + self.scale[:, None] ** 2).T

    def normal_components(self, y: Floats, se: Floats) -> Components:
        """Return the posteriors of units with normal errors, of any `se`."""
        near = self._near(y, se)
        bounds = np.array([0, len(near)], dtype=np.intp)
        priors = UnitPriors(self.weight[near], self.location[near], self.scale[near], bounds)
        return replace(priors.normal(y, se)[0], cluster=near.T)

    def _near(self, y: Floats, se: Floats) -> Ints:
        """Return the components within reach of each unit, as components by units.

        A prior with many components must have them sorted by location.
        """
        count = len(self.weight)
        if count <= MOST_DENSE or np.ptp(self.scale) > 0:
            return np.arange(count)[:, None]
        reach = REACH * np.hypot(se, self.scale[0])
        first = np.maximum(np.searchsorted(self.location, y - reach) - 1, 0)
        width = min(int(np.max(np.searchsorted(self.location, y + reach) + 1 - first)), count)
        return np.minimum(first, count - width) + np.arange(width)[:, None]


class _Truncating(MixturePrior):
    """Components with a common mode, whose posteriors are mixtures of truncated normals."""

    def normal_components(self, y: Floats, se: Floats) -> Components:
        """Return the posteriors of units with normal errors, of any `se`."""
        if not self.scale.any():
            return Normals(self.weight, self.location, self.scale).normal_components(y, se)
        mode, known = self.location[0], (se == 0)[:, None]
        centred = replace(self, location=np.zeros(len(self.weight)))
        sharpest = np.abs(self.scale[self.scale != 0]).min() / DWARFS**2
        gap, se = centred._tamed(y - mode, np.where(se == 0, sharpest, se))
        weight, centre, ends, cluster = centred._pieces(gap, se)
        lower, upper = (np.where(known, 0, end) for end in ends)
        origin = np.where(known, y[:, None], mode)
        return Pieces(weight, origin, centre, se[:, None], (lower, upper), cluster)

    @abstractmethod
    def _pieces(self, gap: Floats, se: Floats) -> tuple[Floats, Floats, list[Floats], Ints | None]:
        """Return the weights, centres, ends and clusters, for a mode of 0."""

    def _tamed(self, gap: Floats, se: Floats) -> tuple[Floats, Floats]:
        """Cap a vast se, and rescale the estimate so that it tilts the prior as before."""
        capped = np.minimum(se, DWARFS * np.abs(self.scale).max())
        return gap * (capped / se) ** 2, capped


class Uniforms(_Truncating):
    """Components that are uniform from ``location - scale`` to ``location + scale``."""

    shape, halved = Shape.UNIFORM, True

    def _normal_log_likelihood(self, y: Floats, se: Floats) -> Floats:
        """Return the marginal log densities, as units by components."""
        lower, upper = (end[:, None] for end in self._ends())
        gap, atom = y - self.location[0], self.scale == 0
        length = np.where(atom[:, None], 1, upper - lower)
        result = self._log_masses(gap, se) - np.log(length)
        result[atom] = _normal_log_density(gap, se**2)
        return result.T

    def _log_masses(self, gap: Floats, se: Floats) -> Floats:
        """Return each unit's likelihood integrated over each piece; for an atom, anything."""
        reach = np.where(self.scale == 0, 1, self.scale)[:, None]
        return log_mass((-reach - gap) / se, 2 * reach / se)

    def _ends(self) -> list[Floats]:
        return [-self.scale, self.scale]

    def _pieces(self, gap: Floats, se: Floats) -> tuple[Floats, Floats, list[Floats], Ints | None]:
        return self._weights(self._normal_log_likelihood(gap, se)), gap[:, None], self._ends(), None


class HalfUniforms(Uniforms):
    """Components that are uniform from `location` to ``location + scale``, on either side."""

    halved = False

    def _ends(self) -> list[Floats]:
        return [np.minimum(self.scale, 0), np.maximum(self.scale, 0)]

    def _log_masses(self, gap: Floats, se: Floats) -> Floats:
        # All pieces share their end at the mode, and so its tail: that halves the work.
        start, steps = -gap / se, np.where(self.scale == 0, 1, self.scale)[:, None] / se
        side = np.where(start > 0, -1, 1)
        mass = np.abs(ndtr(side * (start + steps)) - (shared := ndtr(side * start)))
        with np.errstate(divide="ignore"):
            result = np.log(mass)
        if (rough := mass <= 1e-5 * shared + 1e-200).any():
            low = (start + np.minimum(steps, 0))[rough]
            result[rough] = log_mass(low, np.abs(steps[rough]))
        return result


class Laplaces(_Truncating):
    """Components with the density exp(-|theta - location| / scale) / (2 scale)."""

    shape, halved = Shape.EXPONENTIAL, True

    def _normal_log_likelihood(self, y: Floats, se: Floats) -> Floats:
        """Return the marginal log densities, as units by components."""
        return np.logaddexp(*self.halves(y - self.location[0], se)).T

    def halves(self, gap: Floats, se: Floats) -> Floats:
        """Return the log marginal densities from below and from above the mode.

        The shape is 2 by components by units.
        """
        atom, z = self.scale == 0, gap / se
        result = np.empty((2, len(atom), len(z)))
        result[:, atom] = _normal_log_density(gap, se**2) - np.log(2)
        scale = self.scale[~atom, None]
        # Past the cap a slab cannot be told from an atom, and the terms below would cancel.
        rate = np.minimum(se / scale, DWARFS * (1 + np.abs(z)))
        for half, toward in zip(result, (-z, z), strict=True):
            tilt = rate * (rate / 2 - toward) + log_ndtr(toward - rate)
            half[~atom] = tilt + np.log(rate / (2 * se))
        return result

    def _pieces(self, gap: Floats, se: Floats) -> tuple[Floats, Floats, list[Floats], Ints | None]:
        cluster = np.concatenate([np.arange(len(self.scale)), np.flatnonzero(self.scale)])
        below, above = self.halves(gap, se)
        below[self.scale == 0] += np.log(2)
        evidence = np.vstack([below, above[self.scale > 0]]).T
        weight = softmax(evidence + np.log(self.weight[cluster]), axis=1)
        side = np.where(np.arange(len(cluster)) < len(self.scale), -1, 1) * (
            self.scale[cluster] > 0
        )
        scale, gap, se = np.where(side == 0, 1, self.scale[cluster]), gap[:, None], se[:, None]
        centre = gap - side * se**2 / scale
        # The far end is where the piece has no mass left.
        far = side * (
            2 * np.maximum(side * centre, 0) + 40 * se / np.maximum(-side * centre / se, 4)
        )
        return weight, centre, [np.minimum(far, 0), np.maximum(far, 0)], cluster


class Exponentials(Laplaces):
    """Exponential components, which lie above the location."""

    halved = False

    def halves(self, gap: Floats, se: Floats) -> Floats:
        """Return the log marginal densities by side. Only an atom has any from below."""
        result = super().halves(gap, se)
        result[0, self.scale > 0] = -np.inf
        result[1, self.scale > 0] += np.log(2)
        return result


def _normal_log_density(gap: Floats, variance: Floats) -> Floats:
    return -0.5 * (gap**2 / variance + np.log(variance)) - LOG_ROOT_2PI
