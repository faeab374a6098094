# Quadrature panels. A zone (start, stop, step) asks that no panel which meets it be wider than
# step; one of no width is a point where a panel must end.

from libc.math cimport fabs


cdef inline double next_edge(
    const double* start, const double* stop, const double* step, Py_ssize_t count,
    double edge, double high,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        if stop[i] > edge:
            high = min(high, max(start[i], edge + max(step[i], 1e-14 * fabs(edge))))
    return high
