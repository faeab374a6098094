"""The standard normal distribution on finite intervals, however narrow or far out.

An interval is given by its lower end and its width, since a narrow one's upper end can round to
its lower one. Arguments have one shape.
"""

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr, ndtri_exp

from shrinkage._typing import Bools, Floats
from shrinkage.likelihoods.base import LOG_ROOT_2PI

#: The quadrature for the moments on an interval where the closed forms cancel.
NODES, WEIGHTS = np.polynomial.legendre.leggauss(20)


def log_mass(low: Floats, width: Floats) -> Floats:
    """Return the log of the interval's probability."""
    near = _mirrored(low, width)[0]
    with np.errstate(divide="ignore"):
        result = np.log(np.maximum(ndtr(-near) - ndtr(-near - width), 0))
        if (far := near > 30).any():
            a, span = near[far], width[far]
            mills = erfcx((a + span) / np.sqrt(2)) / erfcx(a / np.sqrt(2))
            fall = np.minimum(np.log(mills) - span * (a + span / 2), 0)
            result[far] = log_ndtr(-a) + np.log(-np.expm1(fall))
        if (narrow := width * (np.abs(near) + 1) < 1e-2).any():
            span = width[narrow]
            square = (near[narrow] + span / 2) ** 2
            result[narrow] = np.log(span) - square / 2 + span**2 * (square - 1) / 24 - LOG_ROOT_2PI
    return result


def moments(low: Floats, width: Floats) -> tuple[Floats, Floats]:
    """Return the mean's distance from the lower end, and the variance."""
    near, flipped = _mirrored(low, width)
    shift, variance = np.empty_like(near), np.empty_like(near)
    # The closed forms cancel badly on a narrow interval or far out.
    easy = (width > 0.05) & (near < 20)
    a, b = near[easy], near[easy] + width[easy]
    mass = np.sqrt(2 * np.pi) * (ndtr(-a) - ndtr(-b))
    first, last = np.exp(-(a**2) / 2) / mass, np.exp(-(b**2) / 2) / mass
    mean = first - last
    shift[easy], variance[easy] = mean - a, 1 + (a - mean) * first - (b - mean) * last
    a = near[~easy, None]
    steps = np.minimum(width[~easy, None], 25 / np.maximum(a, 1)) * (NODES + 1) / 2
    weights = WEIGHTS * np.exp(-steps * (a + steps / 2))
    weights /= weights.sum(axis=1, keepdims=True)
    shift[~easy] = mean = np.sum(weights * steps, axis=1)
    variance[~easy] = np.sum(weights * (steps - mean[:, None]) ** 2, axis=1)
    return np.where(flipped, width - shift, shift), np.maximum(variance, 0)


def quantile(low: Floats, width: Floats, level: Floats) -> Floats:
    """Return the quantile's distance from the lower end."""
    near, flipped = _mirrored(low, width)
    level = np.clip(np.where(flipped, 1 - level, level), 1e-16, 1 - 1e-16)
    beyond = np.logaddexp(
        np.log1p(-level) + log_ndtr(-near), np.log(level) + log_ndtr(-near - width)
    )
    shift = np.clip(-ndtri_exp(np.minimum(beyond, 0)) - near, 0, width)
    shift = np.where(width * (np.abs(near) + 1) < 1e-5, level * width, shift)
    return np.where(flipped, width - shift, shift)


def _mirrored(low: Floats, width: Floats) -> tuple[Floats, Bools]:
    """Reflect intervals whose middle is negative; return the lower ends, and which flipped."""
    other = -low - width
    return np.maximum(low, other), other > low
