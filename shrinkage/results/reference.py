"""The value with which units are compared, where the user gives none."""

import numpy as np

from shrinkage._typing import Floats
from shrinkage.inputs.observations import Observations
from shrinkage.results.fit import Fit


def average(data: Observations, estimates: Floats) -> float:
    """Return the mean estimate of the units that have data; for ratios, the geometric mean."""
    own = estimates[data.informative] if data.informative.any() else estimates
    return float(np.exp(np.log(own).mean()) if data.link.geometric else own.mean())


def null_is_idle(data: Observations, fit: Fit) -> bool:
    """Say whether every unit is far to one side of the null, as test scores are of 0.

    Plots and reports then show the average in its place. A ratio of 1 always has a meaning.
    """
    if np.isnan(fit.null) or data.link.geometric or data.informative.sum() < 3:
        return False
    mean, sd = (x[data.informative] for x in (fit.posterior.mean, fit.posterior.sd))
    return bool(np.all(mean - 3 * sd > fit.null) or np.all(mean + 3 * sd < fit.null))
