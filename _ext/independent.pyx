"""Independent units: draws of them, and their survival functions on a grid that suits a question."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, cbrt, exp, fabs, log, nextafter, sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memset

from panel_series cimport panel_quantile, polynomial
from vector_math cimport LANES, normal_score, plain_log, rough_tail, vectorised

#: Newton's last step towards a draw, in half widths of a panel.
cdef double DRAW_STEP = 3e-2

#: A cell is fine enough if no unit's chance changes by more than the first, in a measure that is
#: about 1.1 per sd near its median and stricter in its tails; and the expected count above it by no
#: more than the second, in its own sds. Probabilities are then good to under 1e-3.
cdef double UNIT_STEP = 0.16, COUNT_STEP = 0.35

#: A cell whose error cannot pass this is left as it is.
cdef double HARMLESS = 2e-6

include "marginals.pxi"


def draw(
    list marginals, const Py_ssize_t[::1] counts, const double[:, ::1] z, const double[::1] stride,
    const double[::1] offset, const Py_ssize_t[::1] numbers,
):
    """Return draws by units: `counts` from each of `marginals` in turn, each with a row of z.

    In the draw whose number is j, a unit is at the level frac(offset + j stride).
    """
    values = np.empty((numbers.shape[0], stride.shape[0]))
    cdef double[:, ::1] out = values
    cdef Py_ssize_t[::1] address = np.array([<Py_ssize_t><void*><Marginals?>x for x in marginals], np.intp)
    cdef Py_ssize_t j, k, first = 0
    with nogil:
        for k in range(counts.shape[0]):
            for j in range(first, first + counts[k]):
                lattice(&stride[0], &offset[0], numbers[j], stride.shape[0], &out[j, 0])
            (<Marginals><void*>address[k]).invert(&out[first, 0], &z[first, 0] if z.shape[1] else NULL, counts[k])
            first += counts[k]
    return values


cdef vectorised lattice(
    const double* stride, const double* offset, double j, Py_ssize_t n, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double level
    for i in range(n):
        level = offset[i] + j * stride[i]
        out[i] = level - <int>level


cdef struct Change:
    # Across a cell: the rise in the expected count above it, and its variance at the middle.
    double rise, variance
    # The largest rise for one unit, and the fourth power of the largest in the stricter measure.
    double largest, steepest


cdef vectorised compare(const double* upper, const double* lower, Py_ssize_t n, Change* found) noexcept nogil:
    cdef double[LANES] rise, variance
    cdef float[LANES] largest, steepest
    cdef Py_ssize_t block, j
    cdef double step, middle, spread
    cdef float ratio, rough
    for j in range(LANES):
        rise[j] = variance[j] = largest[j] = steepest[j] = 0
    for block in range((n + LANES - 1) // LANES):
        for j in range(min(LANES, n - block * LANES)):
            step, middle = lower[j] - upper[j], (lower[j] + upper[j]) / 2
            spread = middle * (1 - middle) + 1e-12
            rise[j] += step
            variance[j] += spread
            rough = step + 1e-20
            ratio = rough / <float>spread
            largest[j] = max(largest[j], rough)
            ratio = max(ratio, <float>1e-5)
            steepest[j] = max(steepest[j], ratio * ratio * ratio * rough)
        upper, lower = upper + LANES, lower + LANES
    found[0] = Change(0, 0, 0, 0)
    for j in range(LANES):
        found.rise += rise[j]
        found.variance += variance[j]
        found.largest, found.steepest = max(found.largest, largest[j]), max(found.steepest, steepest[j])


cdef double chance_of_count(double count, double mean, double variance) noexcept nogil:
    """Bound the chance that a sum of Bernoullis is as far from its mean as `count`, on that side.

    It is the lesser of Bennett's bound and Chernoff's.
    """
    cdef double gap = fabs(count - mean)
    cdef double bennett = gap - (variance + gap) * log(1 + gap / variance)
    return exp(min(bennett, count - mean + count * log(max(mean, 1e-300) / max(count, 1e-300))))


cdef class Grid:
    """An adaptive grid of falling values, with each unit's survival function at each.

    Cells are halved until they are fine enough, wherever at least `fewest` units may be above their
    bottom and at most `most` above their top. A point mass is spread over cells of no width, which
    splits its ties evenly.

    Parameters
    ----------
    marginals : Marginals
    fewest, most : int
    interpolated : bool
        Whether the chances will be interpolated between the nodes.
    lowered : callable or None
        With it, each row goes on with the chances of being above ``lowered(node)``.
    """

    cdef Marginals marginals
    cdef double fewest, most
    cdef bint interpolated
    cdef object lowered
    cdef const double[::1] atoms
    cdef double[:, ::1] rows
    cdef Py_ssize_t n, used

    def __init__(self, Marginals marginals, fewest, most, interpolated, lowered):
        self.marginals, self.fewest, self.most = marginals, fewest, most
        self.interpolated, self.lowered, self.atoms, self.n = interpolated, lowered, marginals.atoms(), marginals.n

    def between(self, double high, double low, Py_ssize_t most_rows):
        """Return the nodes, the row of each, and the rows; or None if `most_rows` will not do."""
        cdef Py_ssize_t width = self.n * (1 if self.lowered is None else 2), upper = 0, lower
        cdef double count = 0, shadow = 0, middle
        cdef Change own, other = Change(0, 0, 0, 0)
        # Rows that are never written take no memory.
        table = np.empty((most_rows, width))
        self.rows, self.used = table, 0
        nodes, order = [high], [self.evaluate(high)]
        if self.lowered is not None:
            shadow = table[0, self.n :].sum()
        pending = [(nextafter(low, -INFINITY), self.evaluate(nextafter(low, -INFINITY)))]
        while pending:
            low, lower = pending[len(pending) - 1]
            with nogil:
                compare(&self.rows[upper, 0], &self.rows[lower, 0], self.n, &own)
                if width > self.n:
                    compare(&self.rows[upper, self.n], &self.rows[lower, self.n], self.n, &other)
            if self.is_fine(count, &own, shadow, &other):
                nodes.append(low)
                order.append(lower)
                pending.pop()
                high, upper, count, shadow = low, lower, count + own.rise, shadow + other.rise
            elif self.used == most_rows:
                return None
            elif low < (middle := self.split(high, low)) < high:
                pending.append((middle, self.evaluate(middle)))
                PyErr_CheckSignals()
            else:
                table[self.used] = (table[upper] + table[lower]) / 2
                pending.append((low, self.used))
                self.used += 1
        return np.array(nodes), np.array(order, np.intp), table[: self.used]

    cdef Py_ssize_t evaluate(self, double t) except -1:
        cdef double other = 0 if self.lowered is None else self.lowered(t)
        with nogil:
            self.marginals.survival(t, &self.rows[self.used, 0])
            if self.rows.shape[1] > self.n:
                self.marginals.survival(other, &self.rows[self.used, self.n])
        self.used += 1
        return self.used - 1

    cdef double split(self, double high, double low) except? -1:
        """Return the middle; or an atom in the cell, or the number just below one at its top."""
        cdef Py_ssize_t first, stop
        if self.atoms.shape[0] == 0:
            return (high + low) / 2
        first, stop = np.searchsorted(self.atoms, (low, high), "right").tolist()
        if first == stop:
            return (high + low) / 2
        cdef double atom = self.atoms[(first + stop - 1) // 2]
        return atom if atom < high else nextafter(high, -INFINITY)

    cdef bint is_fine(self, double count, Change* own, double shadow, Change* other) noexcept:
        # At either end of the cell, the variance is within its rise of that at the middle.
        cdef double chance = 1, variance = own.variance + own.rise / 2
        if count > self.most:
            chance = chance_of_count(self.most, count, variance)
        elif count + own.rise < self.fewest:
            chance = chance_of_count(self.fewest, count + own.rise, variance)
        if chance * min(own.rise, 1) < HARMLESS:
            return True
        # Each is the fourth power of a step over its limit.
        cdef double unit = max(own.steepest, other.steepest) / UNIT_STEP**4
        cdef double crowd = own.rise**4 / (own.variance**2 * min(own.variance, 1) * COUNT_STEP**4)
        # The error falls on the units that take the largest part of the rise.
        crowd *= 1 + min(2000 * own.largest, 30)
        if self.lowered is not None:
            crowd = max(crowd, (other.rise / (shadow + other.rise / 2 + 0.01) / COUNT_STEP) ** 4)
        elif not self.interpolated:
            # A unit's place within a cell matters only as far as others are there too.
            if chance * own.largest * (own.rise - own.largest) < 50 * HARMLESS * sqrt(own.variance + 1):
                unit = 0
        # The error goes as the chance times the cube of the step.
        return max(unit, crowd) * chance * cbrt(chance) <= 1
