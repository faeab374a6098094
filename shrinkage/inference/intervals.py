"""Intervals that allow for more than a plug-in posterior does."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from shrinkage._typing import Floats
from shrinkage.posterior.base import Posterior

#: A prior's variance is raised by this many of its standard errors, for the default intervals.
CAUTION = 1.0

#: As regressors, variances are clipped to these multiples of their median, which bounds the
#: leverage of extreme ones.
FEATURE_RANGE = (1e-2, 30.0)


def variance_features(relative: Floats) -> Floats:
    """Return the regressors for a trend in the variance: its ratio to the median, and the log."""
    clipped = np.clip(relative, *FEATURE_RANGE)
    return np.column_stack([clipped, np.log(clipped)])


class Intervals(Protocol):
    """The default intervals of a fit."""

    def limits(self, alpha: float) -> Floats:
        """Return the lower and the upper limits, as two rows, on the working scale."""


@dataclass(frozen=True)
class NormalInterval:
    """Normal limits on the working scale or, if `squared`, on that of its square root."""

    centre: Floats
    sd: Floats
    squared: bool = False
    ceiling: float = np.inf

    def intervals(self, data: object, posterior: object) -> "NormalInterval":
        """Return these limits: they serve as the calibration of a fit that has no new units."""
        return self

    def limits(self, alpha: float) -> Floats:
        """Return the lower and the upper limits."""
        limits = self.centre + ndtri([[alpha / 2], [1 - alpha / 2]]) * self.sd
        return np.minimum(np.maximum(limits, 0) ** 2 if self.squared else limits, self.ceiling)


@dataclass(frozen=True)
class Credible:
    """Equal-tailed credible intervals: a posterior's own quantiles."""

    posterior: Posterior

    def limits(self, alpha: float) -> Floats:
        """Return the lower and the upper limits."""
        return self.posterior.quantiles(np.array([alpha / 2, 1 - alpha / 2]))


@dataclass(frozen=True)
class Envelope:
    """The narrowest limits that hold the intervals of all `sources` and the `estimated` means.

    The posteriors' limits count only within `ends`.
    """

    sources: list[Posterior]
    estimated: Posterior
    ends: tuple[float, float] = (-np.inf, np.inf)

    def limits(self, alpha: float) -> Floats:
        """Return the lower and the upper limits."""
        each = (Credible(x).limits(alpha).clip(*self.ends) for x in self.sources)
        ends = np.vstack([*each, self.estimated.mean])
        return np.array([ends.min(axis=0), ends.max(axis=0)])


@dataclass(frozen=True)
class AveragedIntervals:
    """A weighted average of limits."""

    sources: list[Intervals]
    weights: Floats

    def limits(self, alpha: float) -> Floats:
        """Return the lower and the upper limits."""
        used = np.flatnonzero(self.weights)
        return np.tensordot(self.weights[used], [self.sources[k].limits(alpha) for k in used], 1)
