"""Newton's step for weights that cannot be negative: its curvature, and an active-set solver."""

import numpy as np

from libc.math cimport hypot, sqrt

from vector_math cimport vectorised

#: Added to a curvature whose diagonal is 1, so that coincident components can be told apart.
cdef double RIDGE = 1e-12

#: The ends of a row that are below this share of its peak add nothing to the curvature.
cdef double SLIGHT = 1e-8


cdef vectorised add_multiple(double factor, const double* values, Py_ssize_t count, double* out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        out[i] += factor * values[i]


def add_squares(
    const double[::1] values, const Py_ssize_t[::1] first, const Py_ssize_t[::1] bounds,
    const double[::1] scale, double[:, :] out, Py_ssize_t band,
):
    """Add each row's outer product, times the square of its `scale`, within `band` of the diagonal.

    Row i has ``values[bounds[i]:bounds[i + 1]]``, in the columns from ``first[i]`` on.
    """
    cdef Py_ssize_t i, j, k, start, count
    cdef double largest
    cdef const double* row
    with nogil:
        for i in range(first.shape[0]):
            largest, start, count = 0, 0, bounds[i + 1] - bounds[i]
            for j in range(count):
                largest = max(largest, values[bounds[i] + j])
            while start < count and values[bounds[i] + start] < SLIGHT * largest:
                start += 1
            while count > start and values[bounds[i] + count - 1] < SLIGHT * largest:
                count -= 1
            for j in range(start, count):
                row, k = &values[bounds[i] + j], first[i] + j
                add_multiple(row[0] * scale[i] * scale[i], row, min(count - j, band), &out[k, k])
        for k in range(out.shape[0]):
            for j in range(k + 1, min(k + band, out.shape[0])):
                out[j, k] = out[k, j]


cdef class ActiveSet:
    """The components that are free to move, and the upper Cholesky factor of their curvature."""

    cdef double[:, ::1] curvature, factor
    cdef Py_ssize_t[::1] members
    cdef double[::1] work
    cdef Py_ssize_t size

    def __init__(self, curvature):
        self.curvature, self.factor = curvature, np.empty(curvature.shape)
        self.members, self.work = np.empty(len(curvature), np.intp), np.empty(len(curvature))

    cdef void forward(self, const double* right) noexcept nogil:
        """Solve with the factor's transpose, for the members' entries of `right`, into `work`."""
        cdef Py_ssize_t j
        for j in range(self.size):
            self.work[j] = right[self.members[j]]
        for j in range(self.size):
            self.work[j] /= self.factor[j, j]
            add_multiple(-self.work[j], &self.factor[j, j] + 1, self.size - j - 1, &self.work[j] + 1)

    cdef void solve(self, const double* right) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double even, odd
        self.forward(right)
        for j in range(self.size - 1, -1, -1):
            even = odd = 0
            for i in range(j + 1, self.size):
                even, odd = odd, even + self.factor[j, i] * self.work[i]
            self.work[j] = (self.work[j] - even - odd) / self.factor[j, j]

    cdef void add(self, Py_ssize_t component) noexcept nogil:
        cdef Py_ssize_t j, last = self.size
        cdef double rest = self.curvature[component, component]
        self.forward(&self.curvature[component, 0])
        for j in range(last):
            self.factor[j, last] = self.work[j]
            rest -= self.work[j] * self.work[j]
        self.factor[last, last], self.members[last] = sqrt(max(rest, RIDGE)), component
        self.size += 1

    cdef void remove(self, Py_ssize_t place) noexcept nogil:
        """Take a column out, and rotate the rows below it back to a triangle."""
        cdef Py_ssize_t i, j
        cdef double length, c, s, upper, lower
        self.size -= 1
        for i in range(self.size + 1):
            for j in range(max(place, i - 1), self.size):
                self.factor[i, j] = self.factor[i, j + 1]
        for i in range(place, self.size):
            self.members[i] = self.members[i + 1]
            length = hypot(self.factor[i, i], self.factor[i + 1, i])
            c, s = self.factor[i, i] / length, self.factor[i + 1, i] / length
            for j in range(i, self.size):
                upper, lower = self.factor[i, j], self.factor[i + 1, j]
                self.factor[i, j], self.factor[i + 1, j] = c * upper + s * lower, c * lower - s * upper


def bounded_step(curvature, slope, weight):
    """Maximise slope @ step - step @ curvature @ step / 2, keeping weight + step >= 0.

    It is Lawson and Hanson's method, started from the components that have weight.
    """
    # A component that explains no point has no curvature, and the floor lets it go to 0.
    norm = np.sqrt(np.maximum(curvature.diagonal(), 1e-6))
    scaled, found = np.ascontiguousarray(curvature / norm / norm[:, None]), np.zeros(len(norm))
    scaled.flat[:: len(norm) + 1] += RIDGE
    cdef ActiveSet free = ActiveSet(scaled)
    cdef double[::1] step = found, rising = slope / norm, floor = -weight * norm
    cdef unsigned char[::1] barred = np.zeros(len(norm), np.uint8)
    cdef Py_ssize_t n = step.shape[0], j, k, blocked, newest = -1
    cdef double length, steepest
    with nogil:
        for k in range(n):
            if floor[k] < 0:
                free.add(k)
                barred[k] = True
        for _ in range(10 * n):
            free.solve(&rising[0])
            length, blocked = 1, -1
            for j in range(free.size):
                k = free.members[j]
                if step[k] + length * free.work[j] < floor[k]:
                    length, blocked = max((floor[k] - step[k]) / free.work[j], 0), j
            for j in range(free.size):
                k = free.members[j]
                step[k] += length * free.work[j]
                add_multiple(-length * free.work[j], &free.curvature[k, 0], n, &rising[0])
            if blocked >= 0:
                k = free.members[blocked]
                # One that leaves as soon as it has joined owed its slope to rounding.
                step[k], barred[k] = floor[k], k == newest and length == 0
                free.remove(blocked)
                continue
            steepest, newest = 0, -1
            for k in range(n):
                if rising[k] > steepest and not barred[k]:
                    steepest, newest = rising[k], k
            if newest < 0:
                break
            free.add(newest)
            barred[newest] = True
    return np.where(found > -weight * norm, found / norm, -weight)
