"""The probability that one of several independent normals is the largest, by a margin."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, M_PI, asin, exp, fabs, log, sin, sqrt

from normal_table cimport PIECES, Cubic, fill_normal_table, normal_cdf, normal_pdf
from zones cimport next_edge

cdef Cubic TABLE[PIECES]
fill_normal_table(TABLE)

cdef double[8] POINTS = np.polynomial.legendre.leggauss(8)[0]
cdef double[8] WEIGHTS = np.polynomial.legendre.leggauss(8)[1]

#: A normal has under 1e-10 of its mass beyond this many sds.
cdef double REACH = 6.5

cdef enum:
    IDENTITY, ARCSINE, LOGIT, ROOT, LOG


cdef inline double shifted(int link, double t, double margin) noexcept nogil:
    """Return the working value that is `margin` higher on the user's scale."""
    if link == ARCSINE:
        t = sin(min(max(t, 0), M_PI / 2)) ** 2 + margin
        return -INFINITY if t < 0 else INFINITY if t > 1 else asin(sqrt(t))
    if link == LOGIT:
        t = 1 / (1 + exp(-t)) + margin
        return -INFINITY if t <= 0 else INFINITY if t >= 1 else log(t / (1 - t))
    t = (max(t, 0) ** 2 if link == ROOT else exp(t)) + margin
    return -INFINITY if t < 0 else sqrt(t) if link == ROOT else log(t)


cdef class BestOfNormals:
    """Integrates P(theta_i > u, shifted by a margin) over u, the best of unit i's rivals.

    Parameters
    ----------
    n : int
        The number of units, at least 2.
    margins : float64 (m,)
        Rising, and one of them 0. They may be negative.
    link : int
        The `Link.code` of the scale on which margins apply.
    kinks : float64
        Where panels must end.
    """

    cdef:
        const double[::1] margins, kinks
        int link
        # The first `count` entries describe the contenders: the units that can matter.
        Py_ssize_t count, zero, n_zones
        Py_ssize_t[::1] unit
        double[::1] mean, sd, inverse_sd, needed
        double[:, ::1] zones, work
        double low, high

    def __init__(self, Py_ssize_t n, margins, int link, kinks):
        self.margins, self.link, self.kinks = margins, link, kinks
        self.zero = np.searchsorted(margins, 0)
        self.unit = np.empty(n, dtype=np.intp)
        self.mean, self.sd, self.inverse_sd = np.empty((3, n))
        self.needed = np.empty(len(margins))
        self.zones = np.empty((3, n * len(margins) + len(kinks)))
        self.work = np.empty((n, 4))

    def solve(self, const double[:, ::1] mean, const double[:, ::1] sd):
        """Return the probabilities (problems, n, m) for each row of means and sds."""
        result = np.zeros((mean.shape[0], mean.shape[1], self.margins.shape[0]))
        cdef double[:, :, ::1] out = result
        cdef Py_ssize_t row, k
        cdef double edge, following, half
        with nogil:
            for row in range(mean.shape[0]):
                self.load(&mean[row, 0], &sd[row, 0], mean.shape[1])
                self.find_contenders()
                self.mark_zones()
                edge = self.low
                while edge < self.high:
                    following = next_edge(
                        &self.zones[0, 0], &self.zones[1, 0], &self.zones[2, 0], self.n_zones,
                        edge, self.high,
                    )
                    half = (following - edge) / 2
                    for k in range(8):
                        self.add_node(edge + half * (1 + POINTS[k]), half * WEIGHTS[k], &out[row, 0, 0])
                    edge = following
                    if self.n_zones > 10_000:
                        with gil:
                            PyErr_CheckSignals()
        result /= result[:, :, self.zero].sum(axis=1)[:, None, None]
        return result

    cdef inline double shift(self, double t, double margin) noexcept nogil:
        if self.link == IDENTITY or margin == 0:
            return t + margin
        if self.link < 0:
            return -shifted(-self.link, -t, -margin)
        return shifted(self.link, t, margin)

    cdef void load(self, const double* mean, const double* sd, Py_ssize_t n) noexcept nogil:
        """Centre on the leader, and give atoms a width, so that equal ones split their tie."""
        cdef Py_ssize_t i
        cdef double origin = -INFINITY
        for i in range(n):
            origin = max(origin, mean[i])
        if self.link != IDENTITY:
            origin = 0
        self.count = n
        for i in range(n):
            self.mean[i] = mean[i] - origin
            self.sd[i] = max(sd[i], 1e-9 * fabs(self.mean[i]) + 1e-120)
            self.inverse_sd[i] = 1 / self.sd[i]

    cdef void find_contenders(self) noexcept nogil:
        """Bound the best rival of every unit, and keep the units that can reach that range."""
        cdef Py_ssize_t i, step, kept = 0
        cdef double floor, first = -INFINITY, second = -INFINITY, middle, upper
        self.high = -INFINITY
        for i in range(self.count):
            floor = self.mean[i] - REACH * self.sd[i]
            second = max(second, min(first, floor))
            first = max(first, floor)
            self.high = max(self.high, self.mean[i] + REACH * self.sd[i])
        self.low, upper = second, self.high
        for step in range(10):
            middle = (self.low + upper) / 2
            if self.two_surely_above(middle):
                self.low = middle
            else:
                upper = middle
        floor = self.shift(self.low, self.margins[0])
        for i in range(self.count):
            if self.mean[i] + REACH * self.sd[i] >= floor:
                self.unit[kept], self.mean[kept] = i, self.mean[i]
                self.sd[kept], self.inverse_sd[kept] = self.sd[i], self.inverse_sd[i]
                kept += 1
        self.count = kept

    cdef bint two_surely_above(self, double t) noexcept nogil:
        """Say whether, whichever unit is left out, one of the others is all but surely above t."""
        cdef Py_ssize_t i
        cdef double below, least = 1, others = 1
        for i in range(self.count):
            below = normal_cdf(TABLE, (t - self.mean[i]) * self.inverse_sd[i])
            others *= max(below, least)
            least = min(below, least)
            if others < 1e-10:
                return True
        return False

    cdef void mark_zones(self) noexcept nogil:
        """Say how fine the quadrature panels must be about each contender; see zones.pxd."""
        cdef Py_ssize_t i, m, zone = 0
        # The maximum of n normals is about sqrt(2 log n) times as sharp as one of them.
        cdef double step = 3 / sqrt(1 + 2 * log(self.count))
        for i in range(self.count):
            for m in range(self.margins.shape[0]):
                self.zones[0, zone] = self.shift(self.mean[i] - REACH * self.sd[i], -self.margins[m])
                self.zones[1, zone] = self.shift(self.mean[i] + REACH * self.sd[i], -self.margins[m])
                self.zones[2, zone] = self.sd[i] * (step if m == self.zero else 2)
                zone += self.zones[1, zone] > self.low
        for i in range(self.kinks.shape[0]):
            self.zones[0, zone] = self.zones[1, zone] = self.kinks[i]
            self.zones[2, zone] = 0
            zone += 1
        self.n_zones = zone

    cdef void add_node(self, double node, double weight, double* out) noexcept nogil:
        """Add one node's share.

        The rivals' cdf and its derivative come from products taken from both ends, since
        dividing one unit out of a common product fails where its cdf is near 0.
        """
        cdef Py_ssize_t i, m, n_margins = self.margins.shape[0]
        cdef double z, mass, product = 1, slope = 0
        cdef double* needed = &self.needed[0]
        cdef double* own
        cdef double* row
        for m in range(n_margins):
            needed[m] = self.shift(node, self.margins[m])
        for i in range(self.count):
            z, own = (node - self.mean[i]) * self.inverse_sd[i], &self.work[i, 0]
            own[0] = normal_cdf(TABLE, z)
            own[1] = normal_pdf(TABLE, z) * self.inverse_sd[i] * weight
            own[2], own[3] = product, slope
            slope = slope * own[0] + product * own[1]
            product *= own[0]
            if product + slope < 1e-200:
                # Subnormal numbers are slow.
                product = slope = 0
        product, slope = 1, 0
        cdef double mean, inverse_sd
        for i in range(self.count - 1, -1, -1):
            if product + slope < 1e-200:
                break
            own = &self.work[i, 0]
            mass = own[2] * slope + own[3] * product
            slope = slope * own[0] + product * own[1]
            product *= own[0]
            if mass < 1e-14:
                continue
            row, mean, inverse_sd = out + self.unit[i] * n_margins, self.mean[i], self.inverse_sd[i]
            for m in range(n_margins):
                z = (mean - needed[m]) * inverse_sd
                if z < -REACH:
                    break
                row[m] += mass * normal_cdf(TABLE, z)
