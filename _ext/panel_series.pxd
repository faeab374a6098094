# A distribution function that is a polynomial from -1 to 1 on each of some panels.

from libc.math cimport fabs

cdef enum:
    DEGREE = 12


cdef inline double polynomial(const double* series, double t, double* slope) noexcept nogil:
    cdef double value = series[DEGREE], derivative = 0
    cdef int j
    for j in range(DEGREE - 1, -1, -1):
        derivative = derivative * t + value
        value = value * t + series[j]
    slope[0] = derivative
    return value


cdef inline double panel_quantile(
    Py_ssize_t first, Py_ssize_t stop, const double* edges, const double* series, const double* ends,
    double level, double tolerance,
) noexcept nogil:
    """Take Newton's steps until one is under `tolerance`, in half widths of the panel."""
    cdef Py_ssize_t p = first, last = stop - 1, middle
    cdef double t, low = -1, high = 1, value, slope, step, before
    while p < last:
        middle = (p + last) // 2
        if ends[middle] < level:
            p = middle + 1
        else:
            last = middle
    before = ends[p - 1] if p > first else 0
    t = min(max(2 * (level - before) / (ends[p] - before + 1e-300) - 1, -1), 1)
    for _ in range(60):
        value = polynomial(series + p * (DEGREE + 1), t, &slope)
        if value < level:
            low = t
        else:
            high = t
        step = (level - value) / slope
        if not low <= t + step <= high:
            step = (low + high) / 2 - t
        t += step
        if fabs(step) < tolerance:
            break
    return edges[2 * p] + (edges[2 * p + 1] - edges[2 * p]) * (1 + t) / 2
