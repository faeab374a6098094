"""Two binomial arms whose rates differ by a given amount, with their common level integrated out."""

import numpy as np

from libc.math cimport exp, fabs, log, sqrt

# The integral is a trapezoid sum in steps of this many sds, until the terms have fallen this far.
cdef double STEP = 0.75, FALL = 14

# The higher arm has the rate u + gap and the lower u, and v = 1 - gap - u. The integrand is then a
# product of powers of u + shift[k] for k < 3, and of v + shift[k] for the others.
cdef struct Powers:
    double power[6]
    double shift[6]
    double room


cdef inline double height(const Powers* f, double t) noexcept nogil:
    """Return the log of the integrand at t = log(u / v)."""
    cdef double u = f.room / (1 + exp(-t)), v = f.room / (1 + exp(t)), total = 0
    cdef int k
    for k in range(6):
        if f.power[k] > 0:
            total += f.power[k] * log((u if k < 3 else v) + f.shift[k])
    return total


cdef inline double find_peak(const Powers* f, double* width) noexcept nogil:
    """Return the t of the peak, by Newton's method inside a bracket. The log is concave in u."""
    cdef double low = -60, high = 60, u, v, term, rise, fall, curvature = 1, change, step
    cdef double t = log((f.power[0] + f.power[1] + f.power[2]) / (f.power[3] + f.power[4] + f.power[5]))
    cdef int k
    for _ in range(100):
        u, v = f.room / (1 + exp(-t)), f.room / (1 + exp(t))
        rise = fall = curvature = change = 0
        for k in range(6):
            term = 1 / ((u if k < 3 else v) + f.shift[k])
            curvature += f.power[k] * term * term
            if k < 3:
                rise += f.power[k] * term
            else:
                fall += f.power[k] * term
        for k in range(6):
            term = 1 / ((u if k < 3 else v) + f.shift[k])
            change += f.power[k] * term * term / (rise if k < 3 else fall)
        if rise > fall:
            low = t
        else:
            high = t
        # The log of the ratio of the two pulls is nearly linear in t.
        step = log(rise / fall) / (change * u * v / f.room)
        width[0] = f.room / (u * v * sqrt(curvature))
        if fabs(step) < 1e-4 * width[0]:
            break
        t = t + step if low < t + step < high else (low + high) / 2
    return t


cdef inline double log_integral(const Powers* f) noexcept nogil:
    cdef double width = 1, centre = find_peak(f, &width)
    cdef double top = height(f, centre), step = STEP * min(width, 1), total = 1, drop
    cdef int side, k
    for side in range(-1, 2, 2):
        for k in range(1, 200):
            drop = height(f, centre + side * k * step) - top
            if not drop > -FALL:
                break
            total += exp(drop)
    return top + log(total * step)


cdef inline double log_evidence(
    double a, double b, double c, double d, double share, double alpha, double beta, double gap
) noexcept nogil:
    """The higher arm has a events, b others and this `share` of the trials."""
    cdef Powers f
    f.room = 1 - gap
    # The change of variable adds one to the powers of u and v.
    f.power[:] = [c + 1, a, alpha - 1, b + 1, d, beta - 1]
    f.shift[:] = [0, gap, share * gap, 0, gap, (1 - share) * gap]
    return log_integral(&f)


def log_integrals(const double[:, ::1] units, const double[:, ::1] differences):
    """Integrate over the pooled rate, at differences in rate that are given as places by units.

    A row of `units` has the events and the others in one arm; those in the control; the first arm's
    share of the trials; and alpha and beta, neither below 1. The integrand is the two binomial
    likelihoods times the pooled rate's beta density, all without their constants.
    """
    result = np.empty((differences.shape[0], differences.shape[1]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i, k
    cdef int first
    cdef double gap
    with nogil:
        for k in range(differences.shape[0]):
            for i in range(differences.shape[1]):
                gap = min(fabs(differences[k, i]), 1 - 1e-13)
                first = 0 if differences[k, i] >= 0 else 2
                out[k, i] = log_evidence(
                    units[i, first], units[i, first + 1], units[i, 2 - first], units[i, 3 - first],
                    units[i, 4] if first == 0 else 1 - units[i, 4], units[i, 5], units[i, 6], gap,
                )
    return result
