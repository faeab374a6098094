"""Intervals for a linear rule that cover on average even where its normal prior is wrong.

Two things make the posterior's own intervals too short. The true values may be related to the
standard errors, so that the target is off for the very units that are shrunk most; a regression of
the residuals on the variance and its log finds that bias. And coverage falls faster when tau2 is
underestimated than it rises when it is overestimated; so the variance is raised by its own
standard error.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from shrinkage._typing import Floats
from shrinkage.inference.intervals import CAUTION, NormalInterval, variance_features
from shrinkage.inputs.observations import Observations
from shrinkage.posterior.base import Posterior
from shrinkage.posterior.gaussian import RulePosterior

#: The median of a squared standard normal, which turns a median square into a robust variance.
MEDIAN_SQUARE = 0.455


@dataclass(frozen=True)
class TrendCalibration:
    """The trend of the residuals in the variance, by which a rule's intervals are widened.

    `counted` is the trend's mean square, which tau2 already includes.
    """

    typical: float
    coef: Floats
    counted: float

    @classmethod
    def of(cls, data: Observations, target: Floats, by: Floats | None = None) -> Self:
        """Fit the trend, and discount it by as much as noise would explain.

        It is in the units' variances, or in others that stand `by` them.
        """
        used = data.noisy
        residual, variance = (data.y - target)[used], data.variance[used]
        by = variance if by is None else by[used]
        if len(variance) == 0:
            return cls(1.0, np.zeros(3), 0.0)
        typical, usual = float(np.median(by)), np.median(variance)
        spread = max(np.median(residual**2) / MEDIAN_SQUARE - usual, usual / 10)
        root = 1 / np.sqrt(variance + spread)
        design, response = _design(by / typical) * root[:, None], residual * root
        coef, _, rank, _ = np.linalg.lstsq(design, response, rcond=1e-6)
        explained = np.sum((design @ coef) ** 2)
        noise = rank * max((response @ response - explained) / max(len(root) - rank, 1), 1)
        coef *= np.sqrt(1 - noise / max(explained, noise))
        weight = (root / root.max()) ** 4
        return cls(
            typical,
            coef.astype(float),
            float(np.average((design @ coef / root) ** 2, weights=weight)),
        )

    def intervals(
        self, data: Observations, posterior: Posterior, by: Floats | None = None
    ) -> NormalInterval:
        """Return the intervals of units that the rule has shrunk."""
        assert isinstance(posterior, RulePosterior)
        relative = (data.variance if by is None else by) / self.typical
        trend = _design(np.where(data.informative, relative, 1)) @ self.coef
        bias = posterior.shrinkage**2 * np.maximum(trend**2 - self.counted, 0)
        # However wrong the target, the estimate is no further out than the data and its move.
        variance = posterior.sd**2 + CAUTION * posterior.doubt * posterior.own_sd**2 + bias
        ceiling = np.maximum(data.variance + (data.y - posterior.mean) ** 2, posterior.sd**2)
        return NormalInterval(posterior.mean, np.sqrt(np.minimum(variance, ceiling)))


def _design(relative: Floats) -> Floats:
    return np.column_stack([np.ones(len(relative)), variance_features(relative)])
