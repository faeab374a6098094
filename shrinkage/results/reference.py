"""The value with which units are compared, where the user gives none."""

from typing import Literal, NamedTuple

import numpy as np

from shrinkage._typing import Floats
from shrinkage.inputs.observations import Observations
from shrinkage.posterior.base import Posterior, Tails
from shrinkage.results.fit import Fit

#: A unit is far to one side of the null at this many posterior standard deviations.
FAR = 3


class Reference(NamedTuple):
    """A value on the user's scale, and what it stands for."""

    value: float
    kind: Literal["given", "null", "no effect", "average", "overall rate"]

    def asked(self, fit: Fit) -> float | None:
        """Return the threshold for `Results.discoveries`: None where this is its default."""
        default = self.kind == "null" or (self.kind != "given" and np.isnan(fit.null))
        return None if default else self.value


def default(data: Observations, fit: Fit, estimates: Floats) -> Reference:
    """Return the model's null; or no effect, for comparisons with a control; or the average."""
    if not np.isnan(fit.null):
        return Reference(float(data.link.forward(np.array(fit.null))), "null")
    if data.likelihood.source.is_contrast or (len(data) == 1 and data.link.linear):
        return Reference(data.link.zero, "no effect")
    return _average(data, estimates)


def shown(data: Observations, fit: Fit, estimates: Floats, given: float | None) -> Reference:
    """Return the reference of plots and reports.

    It is the `default`, unless every unit is far to one side of the null, as test scores are of 0.
    """
    if given is not None:
        data.to_working_scale(given, "threshold")
        return Reference(given, "given")
    usual = default(data, fit, estimates)
    if usual.kind != "null" or data.likelihood.source.is_contrast or data.informative.sum() < 3:
        return usual
    mean, sd = (x[data.informative] for x in (fit.posterior.mean, fit.posterior.sd))
    one_sided = np.all(mean - FAR * sd > fit.null) or np.all(mean + FAR * sd < fit.null)
    return _average(data, estimates) if one_sided else usual


def about_the_average(data: Observations, posterior: Posterior, value: float) -> Tails:
    """Return the tails about an average `value`, without the error that all units share."""
    above, count = np.zeros(len(data)), 0
    for draws in posterior.batches(np.arange(len(data))):
        line = value + draws.mean(axis=1, keepdims=True) - posterior.mean.mean()
        above, count = above + np.sum(draws > line, axis=0), count + len(draws)
    return Tails(1 - above / count, 0 * above, above / count)


def _average(data: Observations, estimates: Floats) -> Reference:
    """Return the mean estimate of the units that have data, weighted by size if they are rates."""
    seen, source = data.informative, data.likelihood.source
    if not seen.any():
        return Reference(float(estimates.mean()), "average")
    if (rate := source.overall_rate(estimates)) is not None:
        return Reference(rate, "overall rate")
    return Reference(float(estimates[seen].mean()), "average")
