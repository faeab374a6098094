# The likelihood, for the shuffling kernels. A unit with statistic a and weight w has, up to a
# constant, log f = a * natural(theta) - w * cumulant(theta), and its estimate is a / w.
# Normal: w = 1 / se^2 and a = w x. Poisson: w is the exposure and a the count.

from libc.math cimport log


cdef inline double natural(bint poisson, double theta) noexcept nogil:
    return log(max(theta, 1e-300)) if poisson else theta


cdef inline double swap_gain(
    bint poisson, double a, double w, double natural_gap, double own, double other
) noexcept nogil:
    """Return the change in log f if the first unit gives `own` to the second and takes `other`.

    a and w are the first's less the second's; the gap is natural(other) - natural(own).
    """
    return a * natural_gap - w * (other - own) * (1 if poisson else (other + own) / 2)
