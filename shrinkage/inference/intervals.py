"""Intervals that allow for more than a plug-in posterior does."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from shrinkage._typing import Floats


@dataclass(frozen=True)
class NormalInterval:
    """Normal limits on the working scale or, if `squared`, on that of its square root."""

    centre: Floats
    sd: Floats
    squared: bool = False
    ceiling: float = np.inf

    def quantiles(self, levels: Floats) -> Floats:
        """Return the limits, as levels by units."""
        limits = self.centre + ndtri(levels)[:, None] * self.sd
        return np.minimum(np.maximum(limits, 0) ** 2 if self.squared else limits, self.ceiling)
