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
from shrinkage.inputs.observations import Observations
from shrinkage.likelihoods.base import Likelihood
from shrinkage.likelihoods.bins import Bins
from shrinkage.likelihoods.points import Points, Standard
from shrinkage.posterior.base import Posterior
from shrinkage.posterior.components import Components, Mixtures
from shrinkage.posterior.joined import JoinedPosterior
from shrinkage.priors.mixtures import Normals
from shrinkage.priors.support import Atoms, gradient, merged, rough_maximum

#: The fall in log-likelihood that is allowed: half the 95% point of chi-square on one degree.
ALLOWANCE = 1.92

#: Variances are raised to this share of the median, or one precise unit would forbid any h.
LEAST_VARIANCE = 0.1

#: The more precise half and the less precise have their own priors, if each has this many units.
FEWEST_IN_STRATUM = 60

#: The tolerance in log-likelihood and the most steps of each fit of G, and the extra interpolation
#: steps in h. They are rough, as they need only be small beside `ALLOWANCE`.
TOLERANCE, MOST_STEPS, REFINEMENTS = 0.05, 60, 1


@dataclass(frozen=True)
class SmoothPrior(Normals):
    """A mixture of normals of one width, whose means have the standard errors `error`."""

    error: Floats

    def tabulated_components(self, likelihood: Likelihood) -> Mixtures:
        """Return the posteriors of units with any likelihood."""
        wider = Normals(self.weight, self.location, np.hypot(self.scale, self.error))
        return wider.tabulated_components(likelihood)

    def normal_components(self, y: Floats, se: Floats) -> Components:
        """Return the posteriors of units with normal errors, of any `se`."""
        part = super().normal_components(y, se)
        with np.errstate(divide="ignore"):
            pull = 1 / (1 + (self.scale[0] / se[:, None]) ** 2)
        sd = np.hypot(part.sd, pull * self.error[part.clusters])
        return Components(part.weight, part.mean, np.minimum(sd, se[:, None]), part.cluster)


class Smoother:
    """The `Calibration` that widens a learned prior's intervals; it is fitted when needed.

    They are fitted to the normal approximation. Heavier tails then make them wider still. No
    interval reaches past `low` or `high`.
    """

    def __init__(
        self,
        y: Floats,
        se: Floats,
        count: Floats | None = None,
        low: float = -np.inf,
        high: float = np.inf,
    ) -> None:
        self.low, self.high = low, high
        self.y, self.se, self.count = y, se, np.ones(len(y)) if count is None else count

    def intervals(self, data: Observations, posterior: Posterior) -> Envelope:
        """Return limits that hold the smooth prior's, the posterior's, and the estimates."""
        cut, priors = self._strata
        precise = data.likelihood.width <= cut
        if precise.all() or not precise.any():
            smooth: Posterior = priors[-1 + int(precise[0])].posterior(data)
        else:
            parts = (
                x.posterior(data.subset(rows))
                for x, rows in zip(priors, [precise, ~precise], strict=True)
            )
            smooth = JoinedPosterior(next(parts), next(parts), precise)
        return Envelope([smooth, posterior], posterior, (self.low, self.high))

    @cached_property
    def _strata(self) -> tuple[float, list[SmoothPrior]]:
        """Return an se, and the priors of the units up to it and beyond; or one prior for all."""
        units = Bins(self.y, self.se, members=self.count)
        values, place = np.unique(self.se, return_inverse=True)
        cumulative = np.cumsum(np.bincount(place, self.count))
        smaller = np.minimum(cumulative, cumulative[-1] - cumulative)
        if smaller.max() < FEWEST_IN_STRATUM:
            return np.inf, [_smoothest(units)]
        cut = float(values[smaller.argmax()])
        return cut, [_smoothest(units[x]) for x in (self.se <= cut, self.se > cut)]


def _smoothest(units: Bins) -> SmoothPrior:
    """Return the smoothest prior that some units allow."""
    typical = units.typical()
    standard = Standard.of(typical.y, typical.se)
    bins = units.points(*standard).no_sharper(LEAST_VARIANCE**0.5).in_order().binned()
    variance, atoms = _widest(bins)
    widened = _widened(bins, variance)
    atoms = merged(widened, atoms, within=0.5)
    information = atoms.weight * gradient(widened, atoms, atoms.place)[1][3]
    place, error = standard.scale * atoms.place, standard.scale / np.sqrt(information)
    width = np.full(len(place), standard.scale * np.sqrt(variance))
    return SmoothPrior(atoms.weight, standard.centre + place, width, error)


def _widened(points: Points, variance: float) -> Points:
    return Points.normal(points.y, np.sqrt(points.se**2 + variance), points.count)


def _widest(points: Points) -> tuple[float, Atoms]:
    """Return h^2 and G. The profile likelihood falls with h, since the models are nested."""

    def profile(variance: float, start: Atoms | None) -> tuple[float, Atoms]:
        widened = _widened(points, variance)
        atoms, llf = rough_maximum(widened, start, TOLERANCE, MOST_STEPS)
        return llf - float(points.count @ np.log(widened.se)), atoms

    top, atoms = profile(0, None)
    # The root of the fall, over the allowance, is nearly linear in the variance.
    variance = 6 / np.sqrt(points.count.sum())
    ends = [0.0, np.inf]
    falls = [0.0, np.inf]
    brackets = 0
    while True:
        llf, found = profile(variance, atoms)
        if brackets > REFINEMENTS:
            return variance, found
        fall = float(np.sqrt(max(top - llf, 0) / ALLOWANCE))
        ends[fall >= 1], falls[fall >= 1] = variance, fall
        atoms = found if fall < 1 else atoms
        brackets += ends[1] < np.inf
        variance = float(np.interp(1, falls, ends)) if brackets else 2.5 * variance
