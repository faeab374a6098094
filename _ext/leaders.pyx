"""The probabilities of being best, or among the best k, from tabulated survival functions.

Node g has the row ``order[g]`` of `table`. Between nodes the chances are taken to be linear.
"""

import numpy as np

from libc.math cimport M_PI, cos, fabs, sin, sqrt

from vector_math cimport LANES, vectorised

cdef enum:
    # The units that are worked on together, so that their rows stay in cache.
    BLOCK = 512

#: A chance of being below a node is at least this, so that it can be divided out of a product.
cdef double LEAST = 1e-30

#: Products are kept above this, since subnormal numbers are slow.
cdef double TINY = 1e-200


cdef vectorised all_below(const double* above, Py_ssize_t n, double* found) noexcept nogil:
    cdef double[LANES] product
    cdef Py_ssize_t block, j
    cdef double least = LEAST, tiny = TINY
    for j in range(LANES):
        product[j] = 1
    for block in range((n + LANES - 1) // LANES):
        for j in range(min(LANES, n - block * LANES)):
            product[j] = max(product[j] * max(1 - above[j], least), tiny)
        above += LANES
    found[0] = 1
    for j in range(LANES):
        found[0] = max(found[0] * product[j], tiny)


cdef vectorised rivals_within(
    const double* upper, const double* lower, const double* products, Py_ssize_t count, double* mass,
    double* depth,
) noexcept nogil:
    """Find the chance that the best of each unit's rivals is in a cell, and how far down it is then.

    Their chance of all being below falls about exponentially as the chances of being above rise.
    """
    cdef Py_ssize_t i
    cdef double at_top = products[0], at_bottom = products[1], least = LEAST, first, second, top, bottom
    for i in range(count):
        first, second = max(1 - upper[i], least), max(1 - lower[i], least)
        top, bottom = at_top * second, at_bottom * first
        mass[i] = (top - bottom) / (first * second)
        depth[i] = 0.5 - (top - bottom) / (6 * (top + bottom))


cdef vectorised add_at_depth(
    const double* mass, const double* depth, const double* upper, const double* lower, Py_ssize_t count,
    double* out,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        out[i] += mass[i] * (upper[i] + depth[i] * (lower[i] - upper[i]))


cdef vectorised add_blend(
    const double* mass, const double* upper, const double* lower, double first, double second,
    Py_ssize_t count, double* out,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        out[i] += mass[i] * (first * upper[i] + second * lower[i])


def none_above(const double[:, ::1] table, const Py_ssize_t[::1] order, Py_ssize_t n):
    """Return the chance that none of the n units is above each node."""
    found = np.empty(order.shape[0])
    cdef double[::1] out = found
    cdef Py_ssize_t g
    with nogil:
        for g in range(order.shape[0]):
            all_below(&table[order[g], 0], n, &out[g])
    return found


def best(
    const double[:, ::1] table, const Py_ssize_t[::1] order, const double[::1] products,
    const double[::1] nodes, const double[::1] margins, Py_ssize_t n,
):
    """Return n units' chances of leading by 0, and then by each positive margin, as rows.

    `products` is `none_above`, for these units and any others. If the table goes on with the
    chances of being above lowered nodes, a last row has those of being so near the best.
    """
    cdef Py_ssize_t cells = order.shape[0] - 1, n_margins = margins.shape[0], block, start, count, g, h, m, i
    found = np.zeros((1 + n_margins + (table.shape[1] > n), n))
    cdef double[:, ::1] out = found
    cdef Py_ssize_t[::1] reached = np.empty(n_margins, np.intp)
    cdef double[BLOCK] mass, depth, tilt
    cdef double high, low, top, bottom, share, down, span, lean
    cdef const double *upper
    cdef const double *lower
    with nogil:
        for block in range((n + BLOCK - 1) // BLOCK):
            start, count = block * BLOCK, min(BLOCK, n - block * BLOCK)
            for m in range(n_margins):
                reached[m] = 0
            for g in range(cells):
                upper, lower = &table[order[g], start], &table[order[g + 1], start]
                rivals_within(upper, lower, &products[g], count, mass, depth)
                add_at_depth(mass, depth, upper, lower, count, &out[0, start])
                if table.shape[1] > n:
                    add_at_depth(mass, depth, upper + n, lower + n, count, &out[1 + n_margins, start])
                # Across the cell, the density of the rivals' best is taken as linear.
                for i in range(count * (n_margins > 0)):
                    tilt[i] = mass[i] * 12 * (0.5 - depth[i])
                for m in range(n_margins):
                    # Raised by the margin, the cell overlaps those from h on.
                    high, low, h = nodes[g] + margins[m], nodes[g + 1] + margins[m], reached[m]
                    if low >= nodes[0]:
                        continue
                    while h < cells - 1 and nodes[h + 1] > high:
                        h += 1
                    reached[m] = h
                    while True:
                        top, bottom = min(high, nodes[h]), max(low, nodes[h + 1])
                        share, span = (top - bottom) / (high - low) if high > low else 1, nodes[h] - nodes[h + 1]
                        if share > 0:
                            upper, lower = &table[order[h], start], &table[order[h + 1], start]
                            down = (nodes[h] - (top + bottom) / 2) / span if span > 0 else 1
                            add_blend(mass, upper, lower, share * (1 - down), share * down, count, &out[1 + m, start])
                        if share > 0 and high > low and span > 0:
                            lean = share * (((top + bottom) / 2 - low) / (high - low) - 0.5)
                            down = lean * down - share * share * (top - bottom) / (12 * span)
                            add_blend(tilt, upper, lower, lean - down, down, count, &out[1 + m, start])
                        if nodes[h + 1] <= low or h == cells - 1:
                            break
                        h += 1
    return found


def misses(const double[:, ::1] table, const Py_ssize_t[::1] order, const Py_ssize_t[::1] units):
    """Return, for each k, the chance that the later `units`' best, lowered, is above those to k."""
    cdef Py_ssize_t n = units.shape[0], g, k
    found = np.zeros(n)
    cdef double[::1] out = found, members = np.ones(n), others = np.ones(n), rest = np.empty(n)
    cdef double product
    cdef const double* row
    with nogil:
        for g in range(order.shape[0]):
            row, product = &table[order[g], 0], 1
            for k in range(n - 1, -1, -1):
                rest[k] = product
                product = product * (1 - row[units[k]]) if product > 1e-100 else 0
            product = 1
            for k in range(n):
                product = product * (1 - row[n + units[k]]) if product > 1e-100 else 0
                out[k] += (g > 0) * (others[k] - rest[k]) * (members[k] + product) / 2
                others[k], members[k] = rest[k], product
    return found


cdef vectorised count_moments(const double* above, Py_ssize_t n, double* found) noexcept nogil:
    cdef double[LANES] mean, variance
    cdef Py_ssize_t block, j
    for j in range(LANES):
        mean[j] = variance[j] = 0
    for block in range((n + LANES - 1) // LANES):
        for j in range(min(LANES, n - block * LANES)):
            mean[j] += above[j]
            variance[j] += above[j] * (1 - above[j])
        above += LANES
    found[0] = found[1] = 0
    for j in range(LANES):
        found[0] += mean[j]
        found[1] += fabs(variance[j])


cdef vectorised add_frequency(
    const double* above, Py_ssize_t n, double omega, double edge, double weight, double* out
) noexcept nogil:
    """Add `weight` times Im E exp(i omega (others above - edge)) for each unit."""
    cdef double[LANES] real, imaginary
    cdef Py_ssize_t block, j
    cdef double c = cos(omega) - 1, s = sin(omega), a, b, x, y
    cdef const double* own = above
    for j in range(LANES):
        real[j], imaginary[j] = 1, 0
    for block in range((n + LANES - 1) // LANES):
        for j in range(min(LANES, n - block * LANES)):
            a, b = 1 + own[j] * c, own[j] * s
            real[j], imaginary[j] = real[j] * a - imaginary[j] * b, real[j] * b + imaginary[j] * a
        own += LANES
    x, y = weight * cos(omega * edge), -weight * sin(omega * edge)
    for j in range(LANES):
        x, y = x * real[j] - y * imaginary[j], x * imaginary[j] + y * real[j]
    for j in range(n):
        a, b = 1 + above[j] * c, above[j] * s
        out[j] += (y * a - x * b) / (a * a + b * b)


cdef vectorised add_cell(
    const double* upper, const double* lower, double* before, const double* room, Py_ssize_t n, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] += (lower[i] - upper[i]) * (before[i] + room[i]) / 2
        before[i] = room[i]


def top(const double[:, ::1] table, const Py_ssize_t[::1] order, Py_ssize_t k):
    """Return each unit's chance of being among the best k.

    At a node, the chance that fewer than k others are above is a sum over the characteristic
    function of their number: the Fourier series of a square wave, whose half period covers it.
    """
    cdef Py_ssize_t n = table.shape[1], g, i, m, half
    found = np.zeros(n)
    cdef double[::1] out = found, before = np.ones(n), room = np.empty(n)
    cdef double[2] moments
    cdef double gap, reach, omega
    cdef const double* row
    with nogil:
        for g in range(1, order.shape[0]):
            row = &table[order[g], 0]
            count_moments(row, n, moments)
            gap, reach = moments[0] - (k - 0.5), 4.5 * sqrt(moments[1]) + 6
            for i in range(n):
                room[i] = 0.5 if fabs(gap) < reach else gap < 0
            half = <Py_ssize_t>((fabs(gap) + reach) / 2) + 1 if fabs(gap) < reach else 0
            for m in range(half):
                omega = M_PI * (m + 0.5) / half
                if (moments[1] - 0.25) * (1 - cos(omega)) > 12:
                    break
                add_frequency(row, n, omega, k - 0.5, -0.5 / (half * sin(omega / 2)), &room[0])
            add_cell(&table[order[g - 1], 0], row, &before[0], &room[0], n, &out[0])
    return found
