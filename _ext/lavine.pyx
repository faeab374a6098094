"""The largest posterior expectation over priors with given cell masses (Lavine's linearisation).

It is the a at which the sum over cells of max (value - a) * weight is zero, where a point's weight
is its likelihood times its cell's mass. Weights stay in logs: with many units, the points that
decide the bound can lie thousands of log units below the peak.
"""

import numpy as np

from libc.math cimport INFINITY, exp, log


def upper_bounds(
    const double[:, ::1] values, const double[::1] log_weight, const long long[::1] starts
):
    """Return the bound for each row of `values`, and the point of each cell that attains it.

    Values lie in [0, 1]. Cell c has the points from starts[c] to starts[c + 1], by falling weight.
    """
    cdef Py_ssize_t n_cells = starts.shape[0] - 1, row, cell, step, count, point
    bounds_array = np.empty(values.shape[0])
    chosen_array = np.empty((values.shape[0], n_cells), dtype=np.intp)
    cdef double[::1] bounds = bounds_array, size = np.empty(n_cells)
    cdef Py_ssize_t[:, ::1] chosen = chosen_array
    cdef Py_ssize_t[::1] frontier = np.empty(2 * values.shape[1], dtype=np.intp)
    cdef Py_ssize_t[:, ::1] ends = np.empty((n_cells, 3), dtype=np.intp)
    cdef double record, low, high, a, top, total, term
    cdef bint gains
    with nogil:
        for row in range(values.shape[0]):
            # A cell that can beat a wants a high value and a high weight; one that cannot wants a
            # high value and a low weight. So only records, counted from either end, can win.
            count = 0
            for cell in range(n_cells):
                ends[cell, 0], record = count, -1
                for point in range(starts[cell], starts[cell + 1]):
                    if values[row, point] > record:
                        record, frontier[count] = values[row, point], point
                        count += 1
                ends[cell, 1], record = count, -1
                for point in range(starts[cell + 1] - 1, starts[cell] - 1, -1):
                    if values[row, point] > record:
                        record, frontier[count] = values[row, point], point
                        count += 1
                ends[cell, 2] = count

            low, high = -1e-9, 1
            for step in range(35):
                # The last pass, at `low`, leaves points whose own ratio is at least that.
                a = low if step == 34 else (low + high) / 2
                top = -INFINITY
                for cell in range(n_cells):
                    gains = values[row, frontier[ends[cell, 1] - 1]] > a
                    size[cell] = -INFINITY if gains else INFINITY
                    for count in range(ends[cell, 1 - gains], ends[cell, 2 - gains]):
                        point = frontier[count]
                        term = values[row, point] - a
                        if gains and term <= 0:
                            continue
                        term = log_weight[point] + log(term if gains else 1e-300 - term)
                        if term > size[cell] if gains else term < size[cell]:
                            size[cell], chosen[row, cell] = term, point
                    top = max(top, size[cell])
                total = 0
                for cell in range(n_cells):
                    term = exp(size[cell] - top)
                    total += term if values[row, chosen[row, cell]] > a else -term
                if total > 0:
                    low = a
                elif step < 34:
                    high = a
            bounds[row] = min(max(high, 0), 1)
    return bounds_array, chosen_array
