"""Ranks in draws, with ties split evenly."""


def tally(
    const double[:, :] scores, const Py_ssize_t[:, ::1] order, double[::1] sums,
    double[:, ::1] steps=None,
):
    """Add up each unit's ranks, given each draw's units from best to worst.

    `steps` is units by ranks + 1. A cumulative sum along a row of it counts the unit's ranks.
    """
    cdef Py_ssize_t n = scores.shape[1], draw, start, stop, place, unit
    cdef bint tabulate = steps is not None
    cdef double score, share
    with nogil:
        for draw in range(scores.shape[0]):
            start = 0
            while start < n:
                score, stop = scores[draw, order[draw, start]], start + 1
                while stop < n and scores[draw, order[draw, stop]] == score:
                    stop += 1
                share = 1.0 / (stop - start)
                for place in range(start, stop):
                    unit = order[draw, place]
                    sums[unit] += 0.5 * (start + stop + 1)
                    if tabulate:
                        steps[unit, start] += share
                        steps[unit, stop] -= share
                start = stop
