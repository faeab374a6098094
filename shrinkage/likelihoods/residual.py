"""The likelihood of each unit's difference from a mean that is itself uncertain."""

from dataclasses import dataclass, replace

import numpy as np

from shrinkage._typing import Floats
from shrinkage.likelihoods.base import LOG_ROOT_2PI, Likelihood, NormalErrors
from shrinkage.likelihoods.points import Family, Points, Standard


class OfOwnEffects(Likelihood):
    """A likelihood of the units' own effects, which stands for their `whole` data."""

    whole: Likelihood

    def __post_init__(self) -> None:
        for name in ("se_may_echo_y", "link"):
            object.__setattr__(self, name, getattr(self.whole, name))

    @property
    def source(self) -> Likelihood:
        """The data as they were given."""
        return self.whole.source

    @property
    def size(self) -> Floats | None:
        """The sizes of the original data."""
        return self.whole.size

    @property
    def design_se(self) -> Floats:
        """The `design_se` of the original data."""
        return self.whole.design_se


@dataclass(frozen=True)
class OwnEffect(OfOwnEffects, NormalErrors):
    """What all the data say of each unit's own effect, and apart from that of its true `value`."""

    y: Floats
    se: Floats
    whole: Likelihood
    value: Likelihood

    def apart_at(self, null: float) -> Floats:
        """Return the log-likelihoods of a true value at the null."""
        return self.value.log_density(np.array(null)) - self.log_peak


@dataclass(frozen=True)
class Residual(OfOwnEffects):
    """The likelihood of ``theta - m``, for units with data, where ``m ~ N(centre, sd**2)``."""

    whole: Likelihood
    centre: Floats
    sd: Floats

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "is_normal", self.whole.is_normal)
        object.__setattr__(self, "y", self.whole.y - self.centre)
        object.__setattr__(self, "se", np.hypot(self.whole.width, self.sd))

    @property
    def arrays(self) -> list[Floats]:
        """The per-unit arrays of the data and of the mean."""
        return [*self.whole.arrays, self.centre, self.sd]

    @property
    def log_peak(self) -> Floats:
        """The log density near each unit's peak, which `points` subtracts."""
        return -np.log(self.se) - LOG_ROOT_2PI if self.is_normal else self.whole.log_peak

    def log_density(self, theta: Floats) -> Floats:
        """Return the log density of each unit's data, with m integrated out."""
        origin, scale = Standard.of(self.y, self.se)
        places = np.broadcast_arrays(np.atleast_2d(theta), self.y)[0].T
        found = self.points(origin, scale).log_integrals((places - origin) / scale, 0.0).T
        return (found + self.log_peak).reshape(np.broadcast_shapes(np.shape(theta), self.y.shape))

    def apart_at(self, null: float) -> Floats:
        """Return the log-likelihoods of a true value at the null, which m does not move."""
        points = self.whole.points(null, float(np.median(self.se)))
        return points.log_integrals(0.0, 0.0)[:, 0] + self.whole.log_peak - self.log_peak

    def points(self, origin: Floats | float, scale: float) -> Points:
        """Return the likelihoods of (theta - m - origin) / scale."""
        if self.is_normal:
            return self._points(Family.NORMAL, origin, scale)
        points = self.whole.points(origin + self.centre, scale)
        if points.family == Family.NORMAL:
            return replace(points, se=np.hypot(points.se, self.sd / scale))
        return replace(points, blur=self.sd / scale)
