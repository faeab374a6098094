"""Sinha and Hart's mixture with the labels of all units summed out: its log joint density.

A point has a row for each component: m, log lambda, log alpha, log(beta / alpha) and log weight.
`data` has the fields of `Units`, and `prior` those of `Prior`.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, exp, log
from libc.string cimport memset
from numpy.random cimport bitgen_t

from nig_component cimport Component, Prior, Terms, Units, log_density, scored, tabulate, units_of
from nig_laplace cimport SINGLE, Point, add_prior, to_component
from uniform cimport bits_of, uniform

cdef enum:
    MOST = 32


@cython.final
cdef class Mixture:
    """The mixture at one point, whose weights sum to 1."""

    cdef Units units
    cdef Component components[MOST]
    cdef double log_weights[MOST]
    cdef int count
    cdef object owned

    def __init__(self, data, const double[:, :] point):
        if not 0 < len(point) <= MOST:
            raise ValueError(f"A point must have from 1 to {MOST} components.")
        cdef const double[:, ::1] rows = np.ascontiguousarray(point)
        cdef double[:, ::1] terms = np.empty(
            (len(point), len(data.size) * sizeof(Terms) // sizeof(double))
        )
        self.units, self.count, self.owned = units_of(data), len(point), (data, terms)
        for part in range(self.count):
            self.components[part].terms = <Terms*>&terms[part, 0]
            self.log_weights[part] = rows[part, SINGLE]
            to_component(&rows[part, 0], &self.components[part])
            tabulate(&self.components[part], &self.units, True)

    def log_joint(self, Prior prior, bint with_slopes):
        """Return the log density of the data and the components, given the weights; and slopes.

        The slopes are laid out as the point is, and mean nothing unless `with_slopes`.
        """
        slopes = np.zeros((self.count, SINGLE + 1))
        cdef double[:, ::1] rows = slopes
        cdef double shares[MOST]
        cdef double scores[MOST][SINGLE]
        cdef double value = 0, product = 1, total, share
        cdef Point unused
        cdef Py_ssize_t j
        cdef int part, axis
        with nogil:
            for j in range(self.units.count):
                for part in range(self.count):
                    if with_slopes:
                        shares[part] = scored(&self.components[part], &self.units, j, scores[part])
                    else:
                        shares[part] = log_density(&self.components[part], &self.units, j)
                value += self.weigh(shares, &total)
                # One logarithm serves many units.
                product *= total
                if product > 1e200:
                    value, product = value + log(product), 1
                for part in range(self.count if with_slopes else 0):
                    share = shares[part] / total
                    rows[part, SINGLE] += share
                    for axis in range(SINGLE):
                        rows[part, axis] += share * scores[part][axis]
            for part in range(self.count):
                memset(&unused, 0, sizeof(Point))
                value += add_prior(&prior, &self.components[part], 0, &rows[part, 0], &unused)
        return value + log(product), slopes

    def draw_labels(self, generator):
        """Draw each unit's component."""
        labels = np.empty(self.units.count, np.uint8)
        cdef unsigned char[::1] chosen = labels
        cdef bitgen_t* bits = bits_of(generator)
        cdef double shares[MOST]
        cdef double total
        cdef Py_ssize_t j
        cdef int part
        with nogil:
            for j in range(self.units.count):
                for part in range(self.count):
                    shares[part] = log_density(&self.components[part], &self.units, j)
                self.weigh(shares, &total)
                total, part = total * uniform(bits), 0
                while part < self.count - 1 and total >= shares[part]:
                    total -= shares[part]
                    part += 1
                chosen[j] = part
        return labels

    cdef inline double weigh(self, double* shares, double* total) noexcept nogil:
        """Turn log densities into weighted densities, divided by the largest; return its log."""
        cdef double top = -INFINITY
        cdef int part
        for part in range(self.count):
            shares[part] += self.log_weights[part]
            if shares[part] > top:
                top = shares[part]
        total[0] = 0
        for part in range(self.count):
            if shares[part] == top:
                shares[part] = 1
            else:
                shares[part] = 0 if shares[part] < top - 50 else exp(shares[part] - top)
            total[0] += shares[part]
        return top
