"""Intervals for learned priors, from the smoothest prior that the data do not rule out.

The data cannot tell an atom from a narrow normal, and maximum likelihood prefers the atom; so
plug-in intervals are far too short. Here the prior is G * N(0, h^2), with G fitted freely, and h
as large as a likelihood-ratio test allows. The error in the place of each of G's atoms is added.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shrinkage._typing import Floats
from shrinkage.inference.intervals import Envelope
from shrinkage.learned.points import Points, Standard
from shrinkage.learned.priors import Independent, Normals
from shrinkage.learned.support import Atoms, gradient, merged, rough_maximum
from shrinkage.posterior.base import Posterior
from shrinkage.posterior.components import Components

#: The fall in log-likelihood that is allowed: half the 95% point of chi-square on one degree.
ALLOWANCE = 1.92

#: Variances are raised to this share of the median, or one precise unit would forbid any h.
LEAST_VARIANCE = 0.1
TOLERANCE, MOST_STEPS, REFINEMENTS = 0.05, 60, 1


@dataclass(frozen=True)
class SmoothPrior(Normals):
    """Normals of one width, whose locations have the standard errors `error`."""

    error: Floats

    def components(self, y: Floats, se: Floats) -> Components:
        """Return the posteriors of units with any `se`."""
        part = super().components(y, se)
        with np.errstate(divide="ignore"):
            pull = 1 / (1 + (self.scale[0] / se[:, None]) ** 2)
        sd = np.hypot(part.sd, pull * self.error[part.clusters])
        return Components(part.weight, part.mean, np.minimum(sd, se[:, None]), part.cluster)


class Smoother:
    """Finds the smooth prior for some units when it is first needed."""

    def __init__(self, y: Floats, se: Floats) -> None:
        self.y, self.se = y, se

    @cached_property
    def prior(self) -> SmoothPrior:
        """The smoothest plausible prior."""
        standard = Standard.of(self.y, self.se)
        points = standard.points(self.y, np.maximum(self.se, LEAST_VARIANCE**0.5 * standard.scale))
        bins = points.binned()
        variance, atoms = _widest(bins)
        widened = _widened(bins, variance)
        atoms = merged(widened, atoms, within=0.5)
        information = atoms.weight * gradient(widened, atoms, atoms.place)[1][3]
        place, error = standard.scale * atoms.place, standard.scale / np.sqrt(information)
        width = np.full(len(place), standard.scale * np.sqrt(variance))
        return SmoothPrior(atoms.weight, standard.centre + place, width, error)


@dataclass(frozen=True)
class SmoothedIntervals:
    """Limits that hold those of the smooth prior, those of the posterior, and the estimates."""

    smoother: Smoother
    posterior: Posterior
    y: Floats
    se: Floats

    def limits(self, alpha: float) -> Floats:
        """Return the lower and the upper limits."""
        smooth = Independent(self.smoother.prior, self.y, self.se)
        return Envelope([smooth, self.posterior], self.posterior).limits(alpha)


def _widened(points: Points, variance: float) -> Points:
    return Points(points.y, np.sqrt(points.se**2 + variance), points.count)


def _widest(points: Points) -> tuple[float, Atoms]:
    """Return h^2 and G. The profile likelihood falls with h, since the models are nested."""

    def profile(variance: float, start: Atoms | None) -> tuple[float, Atoms]:
        widened = _widened(points, variance)
        atoms, llf = rough_maximum(widened, start, TOLERANCE, MOST_STEPS)
        return llf - float(points.count @ np.log(widened.se)), atoms

    top, atoms = profile(0, None)
    # The root of the fall, over the allowance, is nearly linear in the variance.
    variance, ends, falls, brackets = (
        6 / np.sqrt(points.count.sum()),
        [0.0, np.inf],
        [0.0, np.inf],
        0,
    )
    while True:
        llf, found = profile(variance, atoms)
        if brackets > REFINEMENTS:
            return variance, found
        fall = float(np.sqrt(max(top - llf, 0) / ALLOWANCE))
        ends[fall >= 1], falls[fall >= 1] = variance, fall
        atoms = found if fall < 1 else atoms
        brackets += ends[1] < np.inf
        variance = float(np.interp(1, falls, ends)) if brackets else 2.5 * variance
