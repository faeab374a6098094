"""The two loops of a linear mixed model: pooling within groups, and a banded matrix's inverse."""

import numpy as np


def pooled(
    const double[:, :] weight, const double[:, :] loading, const double[:, :, :] z,
    const Py_ssize_t[::1] group, Py_ssize_t n_groups,
):
    """Regress the rows of `z` on `loading` within each group, for several sets of weights.

    `weight` and `loading` are sets by rows, and `z` is sets by rows by columns. Return each group's
    sum of weight * loading^2, its coefficients, and the weighted cross products of all residuals.
    """
    cdef Py_ssize_t sets = weight.shape[0], n = weight.shape[1], k = z.shape[2], d, i, g, a, b
    totals, means, products = np.zeros((sets, n_groups)), np.zeros((sets, n_groups, k)), np.zeros((sets, k, k))
    cdef double[:, ::1] total = totals
    cdef double[:, :, ::1] mean = means, within = products
    cdef double[::1] residual = np.empty(k)
    cdef double w
    with nogil:
        for d in range(sets):
            for i in range(n):
                g, w = group[i], weight[d, i] * loading[d, i]
                total[d, g] += w * loading[d, i]
                for a in range(k):
                    mean[d, g, a] += w * z[d, i, a]
            for g in range(n_groups):
                for a in range(k * (total[d, g] > 0)):
                    mean[d, g, a] /= total[d, g]
            # A second pass keeps the sums from cancelling where the weights are very unequal.
            for i in range(n):
                g = group[i]
                for a in range(k):
                    residual[a] = z[d, i, a] - loading[d, i] * mean[d, g, a]
                    w = weight[d, i] * residual[a]
                    for b in range(a + 1):
                        within[d, a, b] += w * residual[b]
            for a in range(k):
                for b in range(a):
                    within[d, b, a] = within[d, a, b]
    return totals, means, products


def inverse_diagonal(const double[:, ::1] factor):
    """Return the diagonal of the inverse of L L', where ``factor[i, j]`` is L[i + j, i].

    Takahashi's recursion needs only the entries of the inverse that lie within the band.
    """
    cdef Py_ssize_t n = factor.shape[0], width = factor.shape[1], i, j, k, reach
    entries = np.zeros((n, width))
    cdef double[:, ::1] inverse = entries
    cdef double total
    with nogil:
        for i in range(n - 1, -1, -1):
            reach = min(width, n - i)
            for j in range(reach - 1, -1, -1):
                total = 0 if j else 1 / factor[i, 0]
                for k in range(1, reach):
                    total -= factor[i, k] * (inverse[i + k, j - k] if k <= j else inverse[i + j, k - j])
                inverse[i, j] = total / factor[i, 0]
    return entries[:, 0].copy()
