"""The difference between two rates, from their log odds ratio and their pooled rate.

The two are independent. A unit's pooled rate is Beta(a, b), and its log odds ratio is linear in a
standard normal score between knots. A row of `units` has a, b and the first arm's share of the
trials; rows of `values` and `scores` have the knots, in rising order.
"""

import numpy as np

from libc.math cimport M_SQRT1_2, erfc, exp, expm1, fabs, log, log1p, sqrt

# The pooled rate is summed over this many evenly spaced log odds.
cdef enum:
    NODES = 80

cdef struct Unit:
    double rate[NODES]
    double weight[NODES]
    double share
    const double* values
    const double* scores
    Py_ssize_t knots


cdef inline double below(double z) noexcept nogil:
    return erfc(-z * M_SQRT1_2) / 2


cdef void load(
    Unit* unit, const double[:, ::1] units, const double[:, ::1] values,
    const double[:, ::1] scores, Py_ssize_t i,
) noexcept nogil:
    """Set up unit i, with the quadrature nodes of its pooled rate."""
    cdef double a = units[i, 0], b = units[i, 1], sd = sqrt(1 / a + 1 / b), total = 0, step, rise
    # With few events, the log odds have an exponential tail.
    cdef double low = -sd * (4.5 + 6 / sqrt(a)), high = sd * (4.5 + 6 / sqrt(b))
    cdef int k
    for k in range(NODES):
        step = low + (high - low) * k / (NODES - 1)
        rise = expm1(step) * a / (a + b)
        unit.rate[k] = a / (a + b) * exp(step) / (1 + rise)
        unit.weight[k] = exp(a * step - (a + b) * log1p(rise))
        total += unit.weight[k]
    for k in range(NODES):
        unit.weight[k] /= total
    unit.share, unit.knots = units[i, 2], values.shape[1]
    unit.values, unit.scores = &values[i, 0], &scores[i, 0]


cdef inline double difference(double odds, double rate, double share) noexcept nogil:
    """Solve the quadratic for the difference at an odds ratio."""
    cdef double rise = odds - 1, room = rate * (1 - rate)
    cdef double slope = 1 + rise * (rate * (1 - share) + (1 - rate) * share)
    cdef double curvature = 4 * rise * rise * share * (1 - share) * room
    return 2 * rise * room / (slope + sqrt(max(slope * slope - curvature, 0)))


cdef double tail(const Unit* unit, double gap, double side) noexcept nogil:
    """Return the probability below a difference; or above it, if `side` is -1."""
    cdef double total = 0, first, second, value, z
    cdef Py_ssize_t k, low, high, middle
    for k in range(NODES):
        first, second = unit.rate[k] + (1 - unit.share) * gap, unit.rate[k] - unit.share * gap
        if not (0 < first < 1 and 0 < second < 1):
            total += unit.weight[k] * (side * gap > 0)
            continue
        value, low, high = log1p(gap / (second * (1 - first))), -1, unit.knots
        while high - low > 1:
            middle = (low + high) // 2
            if unit.values[middle] <= value:
                low = middle
            else:
                high = middle
        if low < 0 or high == unit.knots:
            total += unit.weight[k] * ((low < 0) == (side < 0))
            continue
        z = (value - unit.values[low]) / (unit.values[high] - unit.values[low])
        z = unit.scores[low] + z * (unit.scores[high] - unit.scores[low])
        total += unit.weight[k] * below(side * z)
    return min(total, 1)


cdef double quantile(const Unit* unit, double level, double sign) noexcept nogil:
    """Return a quantile whose `sign` is known, by the Illinois method on its logarithm."""
    cdef double near = -60, far = 0, x, miss
    cdef double beyond = level if sign < 0 else 1 - level
    cdef double excess = tail(unit, sign * exp(near), -sign) - beyond, lack = -beyond
    cdef int step, last = 0
    if excess <= 0:
        return 0
    for step in range(100):
        x = (near + far) / 2 if step < 6 else near + (far - near) * excess / (excess - lack)
        miss = tail(unit, sign * exp(x), -sign) - beyond
        if fabs(miss) < 1e-9 * beyond or far - near < 1e-12:
            break
        if miss > 0:
            near, excess, lack, last = x, miss, lack / (2 if last > 0 else 1), step >= 6
        else:
            far, lack, excess, last = x, miss, excess / (2 if last < 0 else 1), -(step >= 6)
    return sign * exp(x)


def moments(const double[:, ::1] units, const double[:, ::1] values, const double[:, ::1] scores):
    """Return the means and the sds, as two rows."""
    result = np.empty((2, units.shape[0]))
    cdef double[:, ::1] out = result
    cdef Unit unit
    cdef Py_ssize_t i, j, k, side
    cdef double first, second, total, part, mass, odds, gap
    with nogil:
        for i in range(units.shape[0]):
            load(&unit, units, values, scores, i)
            first = second = total = 0
            for j in range(unit.knots - 1):
                # Two Gauss-Legendre nodes between each pair of knots.
                for side in range(2):
                    part = 0.5 + (side - 0.5) / sqrt(3)
                    gap = scores[i, j + 1] - scores[i, j]
                    mass = gap * exp(-0.5 * (scores[i, j] + part * gap) ** 2)
                    odds = exp(min(values[i, j] + part * (values[i, j + 1] - values[i, j]), 100))
                    total += mass
                    for k in range(NODES):
                        gap = difference(odds, unit.rate[k], unit.share)
                        first += mass * unit.weight[k] * gap
                        second += mass * unit.weight[k] * gap * gap
            out[0, i] = first / total
            out[1, i] = sqrt(max(second / total - out[0, i] * out[0, i], 0))
    return result


def tails(
    const double[:, ::1] units, const double[:, ::1] values, const double[:, ::1] scores,
    const double[::1] thresholds,
):
    """Return the probabilities below and above each unit's threshold, which is not 0."""
    result = np.empty((2, units.shape[0]))
    cdef double[:, ::1] out = result
    cdef Unit unit
    cdef Py_ssize_t i
    with nogil:
        for i in range(units.shape[0]):
            load(&unit, units, values, scores, i)
            out[0, i], out[1, i] = tail(&unit, thresholds[i], 1), tail(&unit, thresholds[i], -1)
    return result


def quantiles(
    const double[:, ::1] units, const double[:, ::1] values, const double[:, ::1] scores,
    const double[::1] levels, const double[:, ::1] signs,
):
    """Return quantiles whose `signs` are known. Both are levels by units."""
    result = np.zeros((levels.shape[0], units.shape[0]))
    cdef double[:, ::1] out = result
    cdef Unit unit
    cdef Py_ssize_t i, j
    with nogil:
        for i in range(units.shape[0]):
            load(&unit, units, values, scores, i)
            for j in range(levels.shape[0]):
                if signs[j, i] != 0:
                    out[j, i] = quantile(&unit, levels[j], signs[j, i])
    return result


def differences(const double[:, ::1] logs, const double[:, ::1] rates, const double[::1] shares):
    """Return the differences at log odds ratios and pooled rates, all as draws by units."""
    result = np.empty((logs.shape[0], logs.shape[1]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i, j
    with nogil:
        for j in range(logs.shape[0]):
            for i in range(logs.shape[1]):
                out[j, i] = difference(exp(min(logs[j, i], 100)), rates[j, i], shares[i])
    return result
