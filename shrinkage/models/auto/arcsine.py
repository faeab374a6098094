"""The bias of the arcsine transform, which would pass for a link between true values and se."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from shrinkage._typing import Floats
from shrinkage.base.observations import Binomial

#: With more expected events than this the bias is nil; and no more than the second can occur.
MANY_EVENTS, MOST_EVENTS = 30, 80


@dataclass(frozen=True)
class ArcsineBias:
    """The bias at the pooled `rate`, as a function of the number of trials."""

    rate: float
    offset: float

    @classmethod
    def of(cls, counts: Binomial) -> Self:
        """Take the pooled rate, kept off 0 and 1."""
        return cls(
            float((counts.successes.sum() + 0.25) / (counts.trials.sum() + 0.5)), counts.offset
        )

    def at(self, se: Floats) -> Floats:
        """Return the bias for standard errors of 1 / (2 sqrt(trials))."""
        rare, bias = min(self.rate, 1 - self.rate), np.zeros(len(se))
        few = np.isfinite(se) & (4 * MANY_EVENTS * se**2 > rare)
        trials, place = np.unique(np.maximum(np.round(0.25 / se[few] ** 2), 1), return_inverse=True)
        mean = np.zeros(len(trials))
        for events in range(MOST_EVENTS):
            n = np.maximum(trials, events)
            ways = gammaln(n + 1) - gammaln(n - events + 1) - gammaln(events + 1)
            chance = np.exp(ways + xlogy(events, rare) + xlog1py(n - events, -rare))
            angle = np.arcsin(np.sqrt((events + self.offset) / (n + 2 * self.offset)))
            mean += (trials >= events) * chance * angle
        bias[few] = (mean - np.arcsin(np.sqrt(rare)))[place]
        return bias if self.rate <= 0.5 else -bias
