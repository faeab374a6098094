"""Gauss transforms: sums of exp(-((y - point) / se)^2 / 2) over units, or over sorted points.

Each unit meets only the points within its reach, so far outliers and precise units cost little.
"""

import numpy as np

from libc.math cimport exp

from vector_math cimport exp_each, plain_exp, vectorised

#: Beyond this many standard errors the kernel is under 3e-18 of its peak, and counts as 0.
cdef double REACH = 9

cdef enum:
    BLOCK = 64
    WIDTH = 8
    # With no more points than this, it is quickest to let every unit meet them all.
    FEW_POINTS = 32
    # The nodes from which a `Lattices` interpolates.
    ORDER = 16

#: On a lattice a unit reaches this many standard errors, which leaves out 2e-11 of its peak.
cdef double LATTICE_REACH = 7

#: From the values at nodes -7 to 8, the coefficients of their polynomial about the middle.
cdef double[ORDER][ORDER] TO_POWERS = [
    np.polynomial.polynomial.polyfromroots(np.delete(np.arange(ORDER) - 7.5, node))
    / np.prod(node - np.delete(np.arange(float(ORDER)), node))
    for node in range(ORDER)
]


cdef inline Py_ssize_t first_from(const double[::1] points, double value) noexcept nogil:
    """Return the index of the first point that is not below `value`."""
    cdef Py_ssize_t low = 0, length = points.shape[0], half
    while length > 1:
        # A bisection with no branch to mispredict.
        half = length // 2
        low, length = low + half * (points[low + half - 1] < value), length - half
    return low + (length > 0 and points[low] < value)


def kernel_rows(const double[::1] y, const double[::1] se, const double[::1] points):
    """Return the kernel, as units by points, in the three arrays of a CSR matrix."""
    cdef Py_ssize_t i, k, cell
    first = np.searchsorted(points, np.asarray(y) - REACH * np.asarray(se))
    stop = np.searchsorted(points, np.asarray(y) + REACH * np.asarray(se), "right")
    bounds = np.concatenate([[0], np.cumsum(stop - first)])
    values, columns = np.empty(bounds[y.shape[0]]), np.empty(bounds[y.shape[0]], np.intp)
    cdef Py_ssize_t[::1] starts = first, ends = bounds, column = columns
    cdef double[::1] value = values
    cdef double z
    with nogil:
        for i in range(y.shape[0]):
            k = starts[i]
            for cell in range(ends[i], ends[i + 1]):
                z = (y[i] - points[k]) / se[i]
                value[cell], column[cell] = -0.5 * z * z, k
                k += 1
        if value.shape[0]:
            exp_each(&value[0], value.shape[0])
    return values, columns, bounds


def sum_by_unit(
    const double[::1] y, const double[::1] se, const double[::1] points, const double[::1] weight
):
    """Return each unit's sum over the weighted points."""
    sums = np.zeros(y.shape[0])
    cdef double[::1] out = sums
    cdef Py_ssize_t i, first, stop
    with nogil:
        if points.shape[0] <= FEW_POINTS:
            for i in range((y.shape[0] + BLOCK - 1) // BLOCK):
                first = i * BLOCK
                across_units(&y[first], &se[first], min(BLOCK, y.shape[0] - first), points, weight, &out[first])
        else:
            for i in range(y.shape[0]):
                first, stop = first_from(points, y[i] - REACH * se[i]), first_from(points, y[i] + REACH * se[i])
                # A precise unit's reach may round to nothing.
                stop = min(stop + 1, points.shape[0])
                across_points(y[i], se[i], &points[0] + first, &weight[0] + first, stop - first, &out[i])
    return sums


cdef vectorised across_units(
    const double* y, const double* se, Py_ssize_t count, const double[::1] points, const double[::1] weight,
    double* out,
) noexcept nogil:
    """Sum over all points for a block of units, with the units in the vector lanes."""
    cdef double[BLOCK] inverse_se, total
    cdef Py_ssize_t i, k
    cdef double z, point, own, far = REACH * REACH
    for i in range(count):
        inverse_se[i], total[i] = 1 / se[i], 0
    for k in range(points.shape[0]):
        point, own = points[k], weight[k]
        for i in range(count * (own != 0)):
            z = (y[i] - point) * inverse_se[i]
            total[i] += plain_exp(-0.5 * z * z) * (own if z * z <= far else 0)
    for i in range(count):
        out[i] = total[i]


cdef vectorised across_points(
    double y, double se, const double* points, const double* weight, Py_ssize_t count, double* out
) noexcept nogil:
    """Sum over some points for one unit, with the points in the vector lanes."""
    cdef double[BLOCK] terms
    cdef Py_ssize_t block, k, size
    cdef double z, own, inverse_se = 1 / se, far = REACH * REACH, total = 0
    for k in range(min(BLOCK, count)):
        terms[k] = 0
    for block in range((count + BLOCK - 1) // BLOCK):
        size = min(BLOCK, count - block * BLOCK)
        for k in range(size):
            z, own = (y - points[k]) * inverse_se, weight[k]
            terms[k] += plain_exp(-0.5 * z * z) * (own if z * z <= far else 0)
        points, weight = points + BLOCK, weight + BLOCK
    for k in range(min(BLOCK, count)):
        total += terms[k]
    out[0] = total


def sum_by_point(
    const double[::1] y, const double[::1] se, const double[::1] weight, const double[::1] points
):
    """Return four rows: each point's sum over the weighted units; its first and second
    derivatives in the point; and the sum with the weights divided by se^2.
    """
    sums = np.zeros((points.shape[0], 4))
    cdef double[:, ::1] out = sums
    cdef Py_ssize_t i, k
    cdef double z, inverse_se, term, kernel = 0, ratio = 0, decay = 0, stride
    # Along evenly spaced points the kernel follows from two products, with no exponential.
    steps = np.diff(points, prepend=np.nan, append=np.nan)
    cdef double[::1] ahead = steps[1:]
    cdef unsigned char[::1] even = (steps[1:] == steps[:points.shape[0]]).view(np.uint8)
    cdef bint running
    with nogil:
        for i in range(y.shape[0]):
            inverse_se, running = 1 / se[i], False
            for k in range(first_from(points, y[i] - REACH * se[i]), points.shape[0]):
                z = (y[i] - points[k]) * inverse_se
                if z < -REACH:
                    break
                if running:
                    kernel *= ratio
                    ratio *= decay
                    running = even[k]
                else:
                    kernel = weight[i] * exp(-0.5 * z * z)
                    running = even[k]
                    if running:
                        stride = ahead[k] * inverse_se
                        ratio, decay = exp(stride * (z - stride / 2)), exp(-stride * stride)
                term = kernel
                out[k, 0] += term
                term *= inverse_se
                out[k, 1] += term * z
                term *= inverse_se
                out[k, 2] += term * (z * z - 1)
                out[k, 3] += term
    return sums.T


cdef class Lattices:
    """Sums over units at any points, in time that is the sum of their numbers and not the product.

    The units of a tile have similar errors and lie near one another. Their sum is smooth, so it is
    found on an even lattice and interpolated, to about 1e-10 of its size.

    Parameters
    ----------
    y, se : float64 (n,)
    tile : intp (n,)
    step : float64 (tiles,)
        At most a fifth of the se of each member.
    """

    cdef const Py_ssize_t[::1] tile
    cdef const double[::1] step
    cdef double[::1] origin
    cdef Py_ssize_t[::1] bounds, first, length
    # Each unit's kernel at its first node, the ratio to the next, and the ratio of the ratios.
    cdef double[:, ::1] recurrence

    def __init__(self, const double[::1] y, const double[::1] se, const Py_ssize_t[::1] tile, const double[::1] step):
        self.tile, self.step = tile, step
        self.origin = np.full(step.shape[0], np.inf)
        self.first, self.length = np.empty((2, y.shape[0]), np.intp)
        self.recurrence = np.empty((y.shape[0], 3))
        sizes = np.zeros(step.shape[0] + 1, np.intp)
        cdef Py_ssize_t[::1] size = sizes
        cdef Py_ssize_t i, t
        cdef double stride, z, place
        with nogil:
            for i in range(y.shape[0]):
                t = tile[i]
                self.origin[t] = min(self.origin[t], y[i] - LATTICE_REACH * se[i] - ORDER * step[t])
            for i in range(y.shape[0]):
                t = tile[i]
                stride, place = step[t] / se[i], (y[i] - self.origin[t]) / step[t]
                self.first[i] = <Py_ssize_t>(place - LATTICE_REACH / stride)
                self.length[i] = <Py_ssize_t>(2 * LATTICE_REACH / stride / WIDTH) + 1
                size[t + 1] = max(size[t + 1], self.first[i] + WIDTH * self.length[i] + ORDER)
                z = (self.first[i] - place) * stride
                self.recurrence[i, 0], self.recurrence[i, 1] = -0.5 * z * z, -stride * (z + stride / 2)
                self.recurrence[i, 2] = -stride * stride
            if y.shape[0]:
                exp_each(&self.recurrence[0, 0], 3 * y.shape[0])
        self.bounds = np.cumsum(sizes)

    def spread(self, const double[::1] weight):
        """Return the weighted sums at the nodes of all tiles."""
        values = np.zeros(self.bounds[self.step.shape[0]])
        cdef double[::1] out = values
        cdef Py_ssize_t i
        with nogil:
            for i in range(weight.shape[0]):
                add_kernel(weight[i], &self.recurrence[i, 0], self.length[i], &out[self.bounds[self.tile[i]] + self.first[i]])
        return values

    def interpolate(self, const double[::1] values, const double[::1] points):
        """Return the sums at rising points, and their first two derivatives, as rows."""
        sums = np.zeros((3, points.shape[0]))
        cdef double[:, ::1] out = sums
        cdef double[ORDER] powers
        cdef Py_ssize_t t, k, stop, cell, n = points.shape[0]
        cdef double origin, inverse, end
        with nogil:
            for t in range(self.step.shape[0]):
                origin, inverse = self.origin[t], 1 / self.step[t]
                k, end = first_from(points, origin + ORDER // 2 * self.step[t]), self.bounds[t + 1] - self.bounds[t] - ORDER // 2
                while k < n and (points[k] - origin) * inverse < end:
                    cell, stop = <Py_ssize_t>((points[k] - origin) * inverse), k + 1
                    while stop < n and (points[stop] - origin) * inverse < cell + 1:
                        stop += 1
                    fit_powers(&values[self.bounds[t] + cell - (ORDER // 2 - 1)], ORDER, powers)
                    add_polynomial(powers, &points[k], stop - k, origin, inverse, cell + 0.5, &out[0, k], n)
                    k = stop
        return sums


cdef vectorised add_polynomial(
    const double* powers, const double* points, Py_ssize_t count, double origin, double inverse, double middle,
    double* out, Py_ssize_t row,
) noexcept nogil:
    """Add a polynomial about a cell's `middle`, and its two derivatives, to rows that are `row` apart."""
    cdef double[ORDER] own
    cdef double x, value, slope, curvature
    cdef Py_ssize_t k, j
    for j in range(ORDER):
        own[j] = powers[j]
    for k in range(count):
        x, value, slope, curvature = (points[k] - origin) * inverse - middle, own[ORDER - 1], 0, 0
        for j in range(ORDER - 2, -1, -1):
            value, slope, curvature = value * x + own[j], slope * x + value, curvature * x + slope
        out[k] += value
        out[row + k] += slope * inverse
        out[2 * row + k] += 2 * curvature * inverse * inverse


cdef vectorised add_kernel(double weight, const double* recurrence, Py_ssize_t length, double* out) noexcept nogil:
    """Add a kernel to `length` vectors of nodes. Each lane follows its own recurrence."""
    cdef double[WIDTH] value, ratio
    cdef double height = weight * recurrence[0], rise = recurrence[1], decay = recurrence[2], vector_ratio = 1
    cdef Py_ssize_t j
    for j in range(WIDTH):
        value[j], vector_ratio = height, vector_ratio * rise
        height, rise = height * rise, rise * decay
    for _ in range(3):
        decay *= decay
    for j in range(WIDTH):
        ratio[j], vector_ratio = vector_ratio, vector_ratio * decay
    for _ in range(3):
        decay *= decay
    for _ in range(length):
        for j in range(WIDTH):
            out[j] += value[j]
            value[j] *= ratio[j]
            ratio[j] *= decay
        out += WIDTH


cdef vectorised fit_powers(const double* values, Py_ssize_t nodes, double* powers) noexcept nogil:
    # If `nodes` were a constant, the compiler would vectorise across them, which is far slower.
    cdef double[ORDER] total
    cdef Py_ssize_t node, j
    for j in range(ORDER):
        total[j] = 0
    for node in range(nodes):
        for j in range(nodes):
            total[j] += values[node] * TO_POWERS[node][j]
    for j in range(ORDER):
        powers[j] = total[j]
