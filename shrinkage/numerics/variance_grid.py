"""Linear interpolation in log variance, so that sums over many units need a few thousand terms."""

from dataclasses import dataclass

import numpy as np

from shrinkage._typing import Floats, Ints

#: The spacing in log variance. The relative error of interpolating 1 / (v + tau2) is STEP^2 / 8.
STEP = 0.002


@dataclass(frozen=True)
class VarianceGrid:
    """Each unit lies `share` of the way from the grid's point `left` to the next."""

    points: Floats
    left: Ints
    share: Floats

    @classmethod
    def over(cls, variance: Floats) -> "VarianceGrid | None":
        """Return a grid over positive, finite variances, if it has far fewer points than they."""
        least = variance.min(initial=np.inf)
        if not 0 < least <= variance.max(initial=0) < np.inf:
            return None
        size = int((np.log(variance.max()) - np.log(least)) / STEP) + 3
        if len(variance) < max(2 * size, 1000):
            return None
        position = np.log(variance / least) / STEP
        left = position.astype(np.intp)
        return cls(least * np.exp(STEP * np.arange(size)), left, position - left)

    def gather(self, values: Floats) -> Floats:
        """Share out each unit's value between its two points, and return the points' totals."""
        right, size = values * self.share, len(self.points)
        totals = np.bincount(self.left, values - right, size).astype(float)
        return totals + np.bincount(self.left + 1, right, size)

    def spread(self, values: Floats) -> Floats:
        """Interpolate values at the points to the units."""
        return values[self.left] + self.share * np.diff(values)[self.left]
