"""A vectorised version of the module `mixture_terms`, for normal errors only."""

import numpy as np

from libc.math cimport INFINITY, exp, sqrt

from vector_math cimport plain_exp, plain_log, vectorised

cdef enum:
    BLOCK = 128
    WIDTH = 8

#: A component whose log density is this far below a unit's highest gets no share of it.
cdef double FAR = 60

ctypedef double[BLOCK] Row

cdef struct Part:
    # A component's weight, its share of each unit, and its log density's derivatives in the mean (m)
    # and the log sd (s). The second derivatives have the products of the first added.
    Row prior, share, m, s, mm, ms, ss

cdef struct Block:
    # Units past the last have a count of 0.
    Row y, noise, count, weight_covariate, multiplier, log_density


cdef class Units:
    """The arguments of `mixture_terms`, and room for a block of units."""

    cdef const double[::1] y, se, count, weight_covariate, multiplier
    cdef const double[:, ::1] design, fixed
    cdef Py_ssize_t n_parts, n_fixed, n_slopes
    cdef double[:, ::1] room, columns
    cdef Part* parts
    cdef Block block

    def __init__(self, y, se, count, design, weight_covariate, multiplier, fixed, Py_ssize_t size):
        self.y, self.se, self.count = y, se, count
        self.weight_covariate, self.multiplier = weight_covariate, multiplier
        self.design, self.fixed = design, fixed
        self.n_slopes, self.n_fixed = self.design.shape[1], self.fixed.shape[1]
        self.n_parts = (size - self.n_slopes) // 4
        self.room = np.zeros((self.n_parts, sizeof(Part) // sizeof(double)))
        self.parts = <Part*>&self.room[0, 0]
        # The design's columns, and then those of `fixed`.
        self.columns = np.empty((self.n_slopes + self.n_fixed, BLOCK))

    cdef Py_ssize_t load(self, Py_ssize_t start) noexcept nogil:
        """Copy a block, and return its length in whole vectors."""
        cdef Py_ssize_t last = self.y.shape[0] - 1, i, j, unit
        cdef Py_ssize_t length = min(BLOCK, (last - start + WIDTH) // WIDTH * WIDTH)
        for i in range(length):
            unit = min(start + i, last)
            self.block.y[i], self.block.noise[i] = self.y[unit], self.se[unit] * self.se[unit]
            self.block.count[i] = self.count[unit] if start + i <= last else 0
            self.block.weight_covariate[i] = self.weight_covariate[unit]
            self.block.multiplier[i] = self.multiplier[unit]
            for j in range(self.n_slopes):
                self.columns[j, i] = self.design[unit, j]
            for j in range(self.n_fixed):
                self.columns[self.n_slopes + j, i] = self.fixed[unit, j]
        return length


cdef vectorised apply_bayes(Units units, const double* at, Py_ssize_t n, bint derivatives) noexcept nogil:
    """Find the posterior probabilities of the components, and the log densities, in one block."""
    cdef Row residual, top, total, all_odds
    cdef Block* block = &units.block
    cdef Part* own
    cdef const double* column
    cdef Py_ssize_t i, j, k
    cdef double slope, logit, location, tau2, variance, sharp, gap, z2, kept, m, s, far = FAR
    for i in range(n):
        residual[i], top[i], total[i], all_odds[i] = block.y[i], -INFINITY, 0, 0
    for j in range(units.n_slopes):
        column, slope = &units.columns[j, 0], at[4 * units.n_parts + j]
        for i in range(n):
            residual[i] -= slope * column[i]
    for k in range(units.n_parts):
        own, location, tau2 = units.parts + k, at[4 * k], exp(2 * min(at[4 * k + 1], 100))
        logit, slope = at[4 * k + 2], at[4 * k + 3]
        if slope == 0:
            logit = exp(min(logit, 50))
            for i in range(n):
                own.prior[i] = logit
        else:
            for i in range(n):
                own.prior[i] = plain_exp(min(logit + slope * block.weight_covariate[i], 50))
        # For now `share` holds the exponent, and `ss` the square of the factor before it.
        if k < units.n_fixed:
            column = &units.columns[units.n_slopes + k, 0]
            for i in range(n):
                own.share[i], own.ss[i] = column[i], 1
        else:
            for i in range(n):
                sharp, gap = 1 / (block.noise[i] + tau2 * block.multiplier[i]), residual[i] - location
                own.share[i], own.ss[i] = -0.5 * gap * gap * sharp, block.noise[i] * sharp
                own.m[i], own.mm[i] = gap * sharp, sharp
        for i in range(n):
            top[i], all_odds[i] = max(top[i], own.share[i]), all_odds[i] + own.prior[i]
    for k in range(units.n_parts):
        own, tau2 = units.parts + k, exp(2 * min(at[4 * k + 1], 100))
        for i in range(n):
            z2, gap = -2 * own.share[i], own.share[i] - top[i]
            s = own.prior[i] * sqrt(own.ss[i]) * plain_exp(gap)
            own.share[i], own.s[i] = s if gap > -2 * far else 0, z2
            total[i] += own.share[i]
    for i in range(n):
        block.log_density[i] = top[i] + plain_log(total[i] / all_odds[i])
    if not derivatives:
        return
    for i in range(n):
        total[i], all_odds[i] = 1 / total[i], 1 / all_odds[i]
    for k in range(units.n_parts):
        own, tau2 = units.parts + k, exp(2 * min(at[4 * k + 1], 100))
        for i in range(n):
            own.share[i], own.prior[i] = own.share[i] * total[i], own.prior[i] * all_odds[i]
        for i in range(n * (k >= units.n_fixed)):
            m, sharp, z2, gap = own.m[i], own.mm[i], own.s[i], own.share[i]
            # The derivatives of a component with no share may have overflowed.
            m, z2 = m if gap > 0 else 0, z2 if gap > 0 else 0
            kept = tau2 * block.multiplier[i] * sharp
            s = kept * (z2 - 1)
            own.m[i], own.s[i], own.mm[i] = gap * m, gap * s, gap * (m * m - sharp)
            own.ms[i], own.ss[i] = gap * m * (s - 2 * kept), gap * (s * (s + 2 - 2 * kept) - 2 * kept * kept * z2)


cdef vectorised add_dot(const double* first, const double* second, Py_ssize_t n, double sign, double* out) noexcept nogil:
    cdef double[WIDTH] total
    cdef Py_ssize_t j
    for j in range(WIDTH):
        total[j] = 0
    for _ in range(n // WIDTH):
        for j in range(WIDTH):
            total[j] += first[j] * second[j]
        first, second = first + WIDTH, second + WIDTH
    out[0] += sign * (((total[0] + total[4]) + (total[1] + total[5])) + ((total[2] + total[6]) + (total[3] + total[7])))


cdef vectorised multiply(const double* first, const double* second, Py_ssize_t n, double* out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = first[i] * second[i]


def normal_log_likelihoods(
    y, se, count, design, weight_covariate, multiplier, fixed, const double[:, ::1] rows
):
    """Return the log-likelihood alone, at each of several rows of parameters."""
    cdef Units units = Units(y, se, count, design, weight_covariate, multiplier, fixed, rows.shape[1])
    llfs = np.zeros(rows.shape[0])
    cdef double[::1] out = llfs
    cdef Py_ssize_t block, row, n
    with nogil:
        for block in range((units.y.shape[0] + BLOCK - 1) // BLOCK):
            n = units.load(block * BLOCK)
            for row in range(rows.shape[0]):
                apply_bayes(units, &rows[row, 0], n, False)
                add_dot(units.block.count, units.block.log_density, n, 1, &out[row])
    return llfs


def normal_terms(y, se, count, design, weight_covariate, multiplier, fixed, const double[::1] at):
    """Return the log-likelihood, its gradient and its Hessian."""
    cdef Units units = Units(y, se, count, design, weight_covariate, multiplier, fixed, at.shape[0])
    cdef Py_ssize_t size = at.shape[0], block, n, row, j
    gradient, hessian = np.zeros(size), np.zeros((size, size))
    cdef double[::1] g = gradient
    cdef double[:, ::1] h = hessian, scores = np.zeros((size, BLOCK))
    cdef double llf = 0
    cdef bint weights_vary = weight_covariate.any()
    with nogil:
        for block in range((units.y.shape[0] + BLOCK - 1) // BLOCK):
            n = units.load(block * BLOCK)
            apply_bayes(units, &at[0], n, True)
            add_dot(units.block.count, units.block.log_density, n, 1, &llf)
            add_within(units, n, weights_vary, g, h)
            subtract_between(units, n, weights_vary, scores, g, h)
        for row in range(size):
            for j in range(row):
                h[j, row] = h[row, j]
    return llf, gradient, hessian


cdef void add_within(Units units, Py_ssize_t n, bint weights_vary, double[::1] g, double[:, ::1] h) noexcept nogil:
    """Add the posterior mean of each component's curvature and squared score; and the normaliser's."""
    # The counts, times the powers of the weights' covariate from 0 to 2.
    cdef Row[3] counted
    cdef Row column, other
    cdef Py_ssize_t i, j, k, a, b, row, first = 4 * units.n_parts
    cdef Part* own
    for i in range(n):
        counted[0][i], other[i] = units.block.count[i], 0
    for a in range(2 * weights_vary):
        multiply(counted[a], units.block.weight_covariate, n, counted[a + 1])
    for k in range(units.n_parts):
        own, row = units.parts + k, 4 * k
        if k >= units.n_fixed:
            add_dot(counted[0], own.mm, n, 1, &h[row, row])
            add_dot(counted[0], own.ms, n, 1, &h[row + 1, row])
            add_dot(counted[0], own.ss, n, 1, &h[row + 1, row + 1])
            for a in range(1 + weights_vary):
                add_dot(counted[a], own.m, n, 1, &h[row + 2 + a, row])
                add_dot(counted[a], own.s, n, 1, &h[row + 2 + a, row + 1])
            for j in range(units.n_slopes):
                multiply(counted[0], &units.columns[j, 0], n, column)
                add_dot(column, own.mm, n, 1, &h[first + j, row])
                add_dot(column, own.ms, n, 1, &h[first + j, row + 1])
                add_dot(column, own.m, n, 1, &h[first + j, row + 2])
                if weights_vary:
                    multiply(counted[1], &units.columns[j, 0], n, column)
                    add_dot(column, own.m, n, 1, &h[first + j, row + 3])
            for i in range(n):
                other[i] += own.mm[i] * counted[0][i]
        for a in range(1 + weights_vary):
            add_dot(counted[a], own.prior, n, -1, &g[row + 2 + a])
            for b in range(a + 1):
                add_dot(counted[a + b], own.share, n, 1, &h[row + 2 + a, row + 2 + b])
                add_dot(counted[a + b], own.prior, n, -1, &h[row + 2 + a, row + 2 + b])
        for j in range(k + 1):
            multiply(own.prior, units.parts[j].prior, n, column)
            for a in range(1 + weights_vary):
                for b in range(1 + weights_vary if j < k else a + 1):
                    add_dot(counted[a + b], column, n, 1, &h[row + 2 + a, 4 * j + 2 + b])
    for j in range(units.n_slopes):
        multiply(other, &units.columns[j, 0], n, column)
        for k in range(j + 1):
            add_dot(column, &units.columns[k, 0], n, 1, &h[first + j, first + k])


cdef void subtract_between(
    Units units, Py_ssize_t n, bint weights_vary, double[:, ::1] scores, double[::1] g, double[:, ::1] h
) noexcept nogil:
    """Add the mean scores to the gradient, and take their outer products from the Hessian."""
    cdef Row pull, counted
    cdef Py_ssize_t i, j, k, row, first = 4 * units.n_parts
    cdef Part* own
    for i in range(n):
        pull[i] = 0
    for k in range(units.n_parts):
        own = units.parts + k
        for i in range(n):
            scores[4 * k + 2, i] = own.share[i]
            scores[4 * k + 3, i] = own.share[i] * units.block.weight_covariate[i]
        for i in range(n * (k >= units.n_fixed)):
            scores[4 * k, i], scores[4 * k + 1, i] = own.m[i], own.s[i]
            pull[i] += own.m[i]
    for j in range(units.n_slopes):
        multiply(pull, &units.columns[j, 0], n, &scores[first + j, 0])
    for row in range(scores.shape[0]):
        if is_live(row, first, units.n_fixed, weights_vary):
            add_dot(units.block.count, &scores[row, 0], n, 1, &g[row])
            multiply(units.block.count, &scores[row, 0], n, counted)
            for j in range(row + 1):
                if is_live(j, first, units.n_fixed, weights_vary):
                    add_dot(counted, &scores[j, 0], n, -1, &h[row, j])


cdef inline bint is_live(Py_ssize_t row, Py_ssize_t first, Py_ssize_t n_fixed, bint weights_vary) noexcept nogil:
    """Say whether a parameter moves the likelihood at all."""
    if row >= first or row % 4 == 2:
        return True
    return weights_vary if row % 4 == 3 else row >= 4 * n_fixed
