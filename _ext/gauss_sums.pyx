"""Sums of the kernel exp(-((y - point) / se)^2 / 2) between units and points in rising order.

Each unit meets only the points within its reach, so far outliers and precise units cost little.
"""

import numpy as np

from libc.math cimport exp

cdef double REACH = 9


cdef inline Py_ssize_t first_from(const double[::1] points, double value) noexcept nogil:
    cdef Py_ssize_t low = 0, high = points.shape[0], middle
    while low < high:
        middle = (low + high) // 2
        if points[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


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
                value[cell], column[cell] = exp(-0.5 * z * z), k
                k += 1
    return values, columns, bounds


def sum_by_unit(
    const double[::1] y, const double[::1] se, const double[::1] points, const double[::1] weight
):
    """Return each unit's sum over the weighted points."""
    sums = np.zeros(y.shape[0])
    cdef double[::1] out = sums
    cdef Py_ssize_t i, k
    cdef double z, sharpness
    with nogil:
        for i in range(y.shape[0]):
            sharpness = 1 / se[i]
            for k in range(first_from(points, y[i] - REACH * se[i]), points.shape[0]):
                z = (y[i] - points[k]) * sharpness
                if z < -REACH:
                    break
                out[i] += weight[k] * exp(-0.5 * z * z)
    return sums


def sum_by_point(
    const double[::1] y, const double[::1] se, const double[::1] weight, const double[::1] points
):
    """Return four rows: each point's sum over the weighted units; its first and second
    derivatives in the point; and the sum with the weights divided by se^2.
    """
    sums = np.zeros((points.shape[0], 4))
    cdef double[:, ::1] out = sums
    cdef Py_ssize_t i, k
    cdef double z, sharpness, term, kernel = 0, ratio = 0, decay = 0, stride
    # Along evenly spaced points the kernel follows from two products, with no exponential.
    steps = np.diff(points, prepend=np.nan, append=np.nan)
    cdef double[::1] ahead = steps[1:]
    cdef unsigned char[::1] even = (steps[1:] == steps[:points.shape[0]]).view(np.uint8)
    cdef bint running
    with nogil:
        for i in range(y.shape[0]):
            sharpness, running = 1 / se[i], False
            for k in range(first_from(points, y[i] - REACH * se[i]), points.shape[0]):
                z = (y[i] - points[k]) * sharpness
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
                        stride = ahead[k] * sharpness
                        ratio, decay = exp(stride * (z - stride / 2)), exp(-stride * stride)
                term = kernel
                out[k, 0] += term
                term *= sharpness
                out[k, 1] += term * z
                term *= sharpness
                out[k, 2] += term * (z * z - 1)
                out[k, 3] += term
    return sums.T
