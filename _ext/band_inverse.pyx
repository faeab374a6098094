"""The diagonal of a banded matrix's inverse."""

import numpy as np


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
