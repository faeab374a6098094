"""Products with a sparse matrix A whose rows have a fixed number of entries, at several nodes.

The first arguments are those of `shrinkage.numerics.design.Weighted.arrays`: `index` is rows by
entries, `value` nodes by those, and the weights W are `weight`, nodes by rows, times `scale`.
"""

import numpy as np

from libc.math cimport sqrt

from vector_math cimport add_multiple, vectorised

cdef enum:
    # Conjugate gradients solve for this many columns at once, which fill two cache lines.
    WIDTH = 16
    # The rows of a large design lie all over memory, so those this far ahead are fetched early.
    AHEAD = 8

COLUMNS = WIDTH

cdef extern from *:
    """
    #ifdef __GNUC__
    #define fetch_row(x) (__builtin_prefetch(x), __builtin_prefetch((x) + 8))
    #else
    #define fetch_row(x) ((void)0)
    #endif
    """
    void fetch_row(const double* x) noexcept nogil


def product(const int[:, ::1] index, const double[:, :, :] value, const double[:, :, ::1] x):
    """Return A x, as nodes by rows by columns."""
    found = np.zeros((x.shape[0], index.shape[0], x.shape[2]))
    cdef double[:, :, ::1] out = found
    cdef Py_ssize_t d, i, k, c
    cdef double entry
    with nogil:
        for d in range(x.shape[0]):
            for i in range(index.shape[0]):
                for k in range(index.shape[1]):
                    entry = value[d, i, k]
                    for c in range(x.shape[2]):
                        out[d, i, c] += entry * x[d, index[i, k], c]
    return found


def sums(
    const int[:, ::1] index, const double[:, :, :] value, const double[:, :] weight,
    const double[:] scale, const double[:, :, :] table, Py_ssize_t n_columns,
):
    """Return A'W table, as nodes by the columns of A by those of the table."""
    found = np.zeros((scale.shape[0], n_columns, table.shape[2]))
    cdef double[:, :, ::1] out = found
    cdef Py_ssize_t d, i, k, c
    cdef double entry
    with nogil:
        for d in range(scale.shape[0]):
            for i in range(index.shape[0]):
                for k in range(index.shape[1]):
                    entry = value[d, i, k] * weight[d, i] * scale[d]
                    for c in range(table.shape[2]):
                        out[d, index[i, k], c] += entry * table[d, i, c]
    return found


def residuals(
    const int[:, ::1] index, const double[:, :, :] value, const double[:, :] weight,
    const double[:] scale, const double[:, :, :] table, const double[:, :, ::1] x,
):
    """Return the root of W times (table - A x), as nodes by columns by rows."""
    found = np.empty((scale.shape[0], x.shape[2], index.shape[0]))
    cdef double[:, :, ::1] out = found
    cdef Py_ssize_t d, i, k, c
    cdef double root, left
    with nogil:
        for d in range(scale.shape[0]):
            for i in range(index.shape[0]):
                root = sqrt(weight[d, i] * scale[d])
                for c in range(x.shape[2]):
                    left = table[d, i, c]
                    for k in range(index.shape[1]):
                        left -= value[d, i, k] * x[d, index[i, k], c]
                    out[d, c, i] = root * left
    return found


def add_squares(
    const int[:, ::1] index, const double[:, :, :] value, const double[:, :] weight,
    const double[:] scale, double[:, ::1] out,
):
    """Add the diagonal of A'WA to `out`."""
    cdef Py_ssize_t d, i, k
    with nogil:
        for d in range(scale.shape[0]):
            for i in range(index.shape[0]):
                for k in range(index.shape[1]):
                    out[d, index[i, k]] += value[d, i, k] * value[d, i, k] * weight[d, i] * scale[d]


cdef vectorised add_rows(
    const int[:, ::1] index, const double[:, :, :] value, const double[:, :] weight, double scale,
    const double* x, double* out,
) noexcept nogil:
    cdef double row[WIDTH]
    cdef Py_ssize_t i, k, c
    for i in range(index.shape[0]):
        if i + AHEAD < index.shape[0]:
            for k in range(index.shape[1]):
                fetch_row(x + WIDTH * <Py_ssize_t>index[i + AHEAD, k])
                fetch_row(out + WIDTH * <Py_ssize_t>index[i + AHEAD, k])
        for c in range(WIDTH):
            row[c] = 0
        for k in range(index.shape[1]):
            add_multiple(row, x + WIDTH * <Py_ssize_t>index[i, k], value[0, i, k], WIDTH)
        for k in range(index.shape[1]):
            add_multiple(out + WIDTH * <Py_ssize_t>index[i, k], row, value[0, i, k] * weight[0, i] * scale, WIDTH)


def add_normal_product(
    const int[:, ::1] index, const double[:, :, :] value, const double[:, :] weight,
    const double[:] scale, const double[:, ::1] x, double[:, ::1] out,
):
    """Add A'WA x to `out`, at the first node. Both have `COLUMNS` columns."""
    with nogil:
        add_rows(index, value, weight, scale[0], &x[0, 0], &out[0, 0])


def add_random_sums(
    const int[:, ::1] index, const double[:, :, :] value, const double[:, :] weight,
    const double[:] scale, const unsigned short[::1] bits, double[:, ::1] out,
):
    """Add draws whose covariance is A'WA to the `COLUMNS` columns of `out`, at the first node.

    Each of a row's random `bits` is its sign in one draw.
    """
    cdef double row[WIDTH]
    cdef double root
    cdef Py_ssize_t i, k, c
    with nogil:
        for i in range(index.shape[0]):
            root = sqrt(weight[0, i] * scale[0])
            for c in range(WIDTH):
                row[c] = 2 * ((bits[i] >> c) & 1) - 1
            for k in range(index.shape[1]):
                add_multiple(&out[index[i, k], 0], row, value[0, i, k] * root, WIDTH)


cdef vectorised step_rows(
    Py_ssize_t n, const double* inverse, const double* image, double* direction, double* x,
    double* residual, double* length, double* size,
) noexcept nogil:
    cdef double curvature[WIDTH]
    cdef double step[WIDTH]
    cdef double left[WIDTH]
    cdef Py_ssize_t j, c
    for c in range(WIDTH):
        curvature[c] = left[c] = 0
    for j in range(n):
        for c in range(WIDTH):
            curvature[c] += direction[WIDTH * j + c] * image[WIDTH * j + c]
    for c in range(WIDTH):
        step[c] = size[c] / curvature[c] if curvature[c] > 0 else 0
    for j in range(n):
        for c in range(WIDTH):
            x[WIDTH * j + c] += step[c] * direction[WIDTH * j + c]
        for c in range(WIDTH):
            residual[WIDTH * j + c] -= step[c] * image[WIDTH * j + c]
        for c in range(WIDTH):
            left[c] += inverse[j] * residual[WIDTH * j + c] * residual[WIDTH * j + c]
    for c in range(WIDTH):
        length[c], step[c] = step[c], left[c] / size[c] if size[c] > 0 else 0
        size[c] = left[c]
    for j in range(n):
        for c in range(WIDTH):
            direction[WIDTH * j + c] = inverse[j] * residual[WIDTH * j + c] + step[c] * direction[WIDTH * j + c]


def conjugate_step(
    const double[::1] inverse, const double[:, ::1] image, double[:, ::1] direction,
    double[:, ::1] x, double[:, ::1] residual, double[::1] size,
):
    """Take a step of conjugate gradients in each of `COLUMNS` columns, and return its length.

    `inverse` is the diagonal preconditioner, `image` the matrix times `direction`, and `size` the
    preconditioned squared length of `residual`. The last four arguments are updated.
    """
    found = np.empty(WIDTH)
    cdef double[::1] length = found
    with nogil:
        step_rows(
            inverse.shape[0], &inverse[0], &image[0, 0], &direction[0, 0], &x[0, 0], &residual[0, 0],
            &length[0], &size[0],
        )
    return found
