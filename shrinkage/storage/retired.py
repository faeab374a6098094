"""Two parts of Auto's fits in format 1. No fit makes them now, but a loaded one needs them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from shrinkage._typing import Floats
from shrinkage.inference.intervals import Envelope
from shrinkage.inputs.observations import Observations
from shrinkage.likelihoods.normal import Normal
from shrinkage.posterior.base import Posterior
from shrinkage.results.fit import Prior

#: With more expected events than this the bias is nil; and no more than the second can occur.
MANY_EVENTS, MOST_EVENTS = 30, 80


@dataclass(frozen=True)
class WiderPrior:
    """Intervals under another prior than that of the estimates."""

    prior: Prior

    def intervals(self, data: Observations, posterior: Posterior) -> Envelope:
        """Return the limits under this prior, widened to hold the estimates."""
        return Envelope([self.prior.posterior(data)], posterior)


@dataclass(frozen=True)
class ArcsineBiased:
    """A prior that was fitted to arcsines less their bias at the pooled `rate`."""

    prior: Prior
    rate: float
    offset: float

    def posterior(self, data: Observations) -> Posterior:
        """Return the posterior of units whose bias is taken off in the same way."""
        return self.prior.posterior(
            replace(data, likelihood=Normal(data.y - self._bias(data.se), data.se))
        )

    def _bias(self, se: Floats) -> Floats:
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
