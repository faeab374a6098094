"""Each unit's likelihood, evaluated at given values or integrated against the components of a prior.

The units are given as the first four fields of `shrinkage.likelihoods.points.Points`.
"""

import numpy as np

from libc.math cimport exp

from curve cimport Curve, curve_slopes, load_curve, log_curve
from product cimport Rules, Terms, fill_rules, piece_terms

cdef Rules RULES
fill_rules(&RULES)

#: A likelihood this far below its peak, in logs, counts as 0. A normal's is, at 9 standard errors.
cdef double FAR = 40.5


def integrals(
    int family, const double[::1] y, const double[::1] se, const double[:, ::1] columns,
    int shape, const double[:, :] centre, const double[:, :] scale, Py_ssize_t n_terms,
):
    """Return the first `n_terms` of `Terms`, as terms by units by components."""
    found = np.empty((n_terms, y.shape[0], centre.shape[1]))
    cdef double[:, :, ::1] out = found
    cdef Py_ssize_t i, k, j
    cdef Curve curve
    cdef Terms terms
    with nogil:
        for i in range(y.shape[0]):
            load_curve(&curve, family, y[i], se[i], columns, i)
            for k in range(centre.shape[1]):
                piece_terms(&RULES, &curve, shape, centre[i, k], scale[i, k], &terms)
                for j in range(n_terms):
                    out[j, i, k] = (<double*>&terms)[j]
    return found


def heights(
    int family, const double[::1] y, const double[::1] se, const double[:, ::1] columns,
    const double[::1] places, bint with_slopes,
):
    """Return the likelihoods at rising places, as the row bounds and columns of a CSR matrix, and
    its values. `with_slopes` adds the values' first two derivatives.
    """
    cdef Py_ssize_t i, k, side, cell = 0, n = y.shape[0], size = places.shape[0]
    bounds, indices = np.zeros(n + 1, np.intp), np.empty(n * size, np.intp)
    values = np.empty((3 if with_slopes else 1, n * size))
    cdef Py_ssize_t[::1] ends = bounds, index = indices, middle = np.searchsorted(places, y)
    cdef double[:, ::1] out = values
    cdef double height, slope, curvature
    cdef Curve curve
    with nogil:
        for i in range(n):
            load_curve(&curve, family, y[i], se[i], columns, i)
            for side in range(2):
                k = middle[i] - side
                while 0 <= k < size:
                    height = log_curve(&curve, places[k])
                    if height < -FAR:
                        break
                    index[cell], out[0, cell] = k, exp(height)
                    if with_slopes:
                        curve_slopes(&curve, places[k], &slope, &curvature)
                        out[1, cell] = out[0, cell] * slope
                        out[2, cell] = out[0, cell] * (curvature + slope * slope)
                    cell += 1
                    k += 1 - 2 * side
            ends[i + 1] = cell
    return bounds, indices[:cell], values[:, :cell]
