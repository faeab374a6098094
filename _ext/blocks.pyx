"""The risk estimate of the group-linear rule on runs of units, and the best cut into runs.

Units are sorted by variance, with ties merged. Row j of `totals` has, over the first j of them,
the count and the sums of v, x, x^2, v x and v x^2; and then the variance of the last.
"""

from libc.math cimport INFINITY

cdef enum:
    COUNT, V, X, XX, VX, VXX, LARGEST


cdef inline double run_risk(const double* start, const double* stop) noexcept nogil:
    """Return Stein's unbiased risk estimate for the units between two rows of `totals`."""
    cdef double n = stop[COUNT] - start[COUNT], noise = stop[V] - start[V]
    # This is c (n - 1) times the mean variance, so that b = credit / squares.
    cdef double credit = (n - 1) * noise / n - 2 * stop[LARGEST]
    if credit <= 1e-9 * noise:
        return noise
    cdef double total = stop[X] - start[X], mean = total / n
    cdef double squares = stop[XX] - start[XX] - mean * total
    if squares <= credit:
        return (2 / n - 1) * noise + max(squares, 0)
    cdef double b = credit / squares
    cdef double weighted = stop[VXX] - start[VXX] - mean * (2 * (stop[VX] - start[VX]) - mean * noise)
    return (1 - 2 * b * (1 - 1 / n)) * noise + b * (credit + 4 * weighted / squares)


def total_risk(const double[:, ::1] totals, const long long[::1] cuts):
    """Return the risk of the runs between rising cuts, the first and last included."""
    cdef Py_ssize_t k
    cdef double risk = 0
    with nogil:
        for k in range(cuts.shape[0] - 1):
            risk += run_risk(&totals[cuts[k], 0], &totals[cuts[k + 1], 0])
    return risk


def extend_cuts(
    const double[:, ::1] totals,
    double shortest,
    double[::1] least,
    long long[::1] last_cut,
    Py_ssize_t start,
    Py_ssize_t stop,
):
    """For each j from `start` to `stop`, find the least risk of the first j, and its last cut.

    Runs have at least `shortest` units. `least[0]` is 0, and earlier entries are done already.
    """
    cdef Py_ssize_t j, cut
    cdef double risk, best, slack
    with nogil:
        for j in range(start, stop):
            # Runs that shrink nothing tie; the slack keeps rounding from choosing among them.
            best, slack = INFINITY, 1e-10 * totals[j, <Py_ssize_t>V]
            for cut in range(j):
                if totals[j, <Py_ssize_t>COUNT] - totals[cut, <Py_ssize_t>COUNT] < shortest:
                    break
                if least[cut] < INFINITY:
                    risk = least[cut] + run_risk(&totals[cut, 0], &totals[j, 0])
                    if risk < best - slack:
                        best, last_cut[j] = risk, cut
            least[j] = best
