"""Tilted distributions: each unit's likelihood, integrated against its prior and its cavity."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_ndtr

from shrinkage._chunks import chunks
from shrinkage._threads import in_order
from shrinkage._typing import Floats
from shrinkage.likelihoods.base import LOG_ROOT_2PI, Likelihood
from shrinkage.likelihoods.points import Family, Standard
from shrinkage.posterior.updating import UnitPriors

#: A site has at least this share of the information that its unit would have under normal errors.
LEAST_INFORMATION = 1e-4

#: Under a mixture prior, the sites keep at least this share of the information that they would have
#: if each unit's component were known.
LEAST_KEPT = 0.2


#: A normal that is cut to a link's range tends to an exponential as its mean leaves that range, so
#: nothing would bring a shared mean back. It is therefore scaled up by at most the inverse of this.
LEAST_INSIDE = 0.1


class Tilted(NamedTuple):
    """Each unit's log marginal likelihood, with its slope and information in the cavity mean.

    `correlation` is the approximate posterior correlation of a true value with its prior mean. All
    arrays are mixtures by units.
    """

    log_total: Floats
    slope: Floats
    information: Floats
    correlation: Floats


class Integrator:
    """The likelihoods of some units, ready to be integrated against many priors."""

    def __init__(self, likelihood: Likelihood) -> None:
        seen = np.isfinite(likelihood.width)
        y, se = (x[seen] if seen.any() else np.ones(1) for x in (likelihood.y, likelihood.width))
        self.standard = Standard.of(y, se)
        self.points = likelihood.points(*self.standard)

    def under(self, priors: UnitPriors, shared: Floats, moving: Floats) -> Tilted:
        """Integrate each likelihood against its prior.

        `moving` marks the components that move with the shared effects, and `shared` is the part of
        their variance that comes from the cavity.
        """
        origin, unit = self.standard
        given = (
            priors.weight,
            (priors.centre - origin) / unit,
            priors.scale / unit,
            shared / unit**2,
        )
        arrays = np.broadcast_arrays(self.points.y, *given)[1:]

        def own(rows: slice) -> Floats:
            return self._standardised_terms(rows, priors, moving, *(x[:, rows] for x in arrays))

        pieces = chunks(len(self.points), 16 * len(moving))
        total, slope, full, net, correlation = np.concatenate(list(in_order(own, pieces)), axis=2)
        if len(moving) > len(total):
            # Doubt about the components costs information. Unit by unit, what is left can be
            # negative, so the loss is shared out evenly.
            weight = np.minimum(self.points.se, 1e3) ** 2 + np.median(arrays[2]) ** 2
            full *= np.clip((net @ weight) / (full @ weight), LEAST_KEPT, 1)[:, None]
        return Tilted(total, slope / unit, full / unit**2, correlation)

    def _standardised_terms(
        self, rows: slice, priors: UnitPriors, moving: Floats, *arrays: Floats
    ) -> Floats:
        weight, centre, scale, shared = arrays
        points, starts, sizes = self.points[rows], priors.bounds[:-1], np.diff(priors.bounds)
        value, slope, _, curvature = points.terms(centre.T, scale.T, count=4).transpose(0, 2, 1)
        # Each component's posterior variance, its mean, and its correlation with the prior mean.
        variance, bent = scale**2, curvature * moving
        own = variance * np.clip(1 + variance * bent, 1e-12, 10)
        place = centre + variance * slope * moving
        correlation = np.sqrt(
            shared * own / (variance**2 * np.maximum(1 + shared * bent, 1e-12) + 1e-300)
        )
        wall: Floats | float = 0.0
        if points.family in (Family.ARCSINE, Family.ROOT):
            wall, push, bend = _wall(centre, scale, points.ends)
            slope, curvature = slope + push, curvature + bend
        slope, curvature = slope * moving, curvature * moving

        def summed(values: Floats) -> Floats:
            return np.add.reduceat(values, starts)

        logs = value + np.log(np.maximum(weight, 1e-300))
        top = np.maximum.reduceat(logs, starts)
        share = np.exp(logs - np.repeat(top, sizes, axis=0))
        total = summed(share)
        share /= np.repeat(total, sizes, axis=0)
        usual, information = 1 / (variance + points.se**2), -curvature
        if points.family not in (Family.NORMAL, Family.LOGIT, Family.LOG):
            # Where a log-likelihood is convex, a site that followed it would lie at infinity.
            information = np.maximum(information, np.minimum(slope**2, usual) / 4)
        mean_slope = summed(share * slope)
        full = np.maximum(
            summed(share * information),
            LEAST_INFORMATION * summed(share * usual * (variance > 0)) + 1e-30,
        )
        net = mean_slope**2 - summed(share * (curvature + slope**2))
        gaps = place - np.repeat(summed(share * place), sizes, axis=0)
        within = summed(share * own) + 1e-300
        correlation = summed(share * np.minimum(correlation, 1)) / np.sqrt(
            1 + summed(share * gaps**2) / within
        )
        log_total = top + np.log(total / summed(weight)) + summed(share * wall * moving)
        return np.array([log_total, mean_slope, full, net, np.minimum(correlation, 1)])


def _wall(centre: Floats, scale: Floats, ends: tuple[float, float]) -> tuple[Floats, ...]:
    """Return log(P / hypot(P, `LEAST_INSIDE`)) and two derivatives; P is the mass in `ends`."""
    scale = np.maximum(scale, 1e-100)
    low, high = (np.clip((x - centre) / scale, -1e4, 1e4) for x in ends)
    # Mirrored, the nearer end is the upper, and the mass is not lost to rounding.
    sign = np.where(low + high > 0, -1, 1)
    low, high = np.minimum(sign * low, sign * high), np.maximum(sign * low, sign * high)
    log_mass = log_ndtr(high) + np.log1p(
        -np.exp(np.minimum(log_ndtr(low) - log_ndtr(high), -1e-16))
    )
    below, above = (np.exp(-(x**2) / 2 - LOG_ROOT_2PI - log_mass) for x in (low, high))
    first = below - above
    second, pull = (
        low * below - high * above - first**2,
        expit(2 * (np.log(LEAST_INSIDE) - log_mass)),
    )
    bend = pull * (second - 2 * (1 - pull) * first**2) / scale**2
    return (
        -np.logaddexp(0, 2 * (np.log(LEAST_INSIDE) - log_mass)) / 2,
        sign * pull * first / scale,
        bend,
    )
