"""Quadrature for the order of independent normal variables."""

import numpy as np

from libc.math cimport fabs

from normal_table cimport PIECES, Cubic, fill_normal_table, normal_cdf, normal_pdf

cdef Cubic TABLE[PIECES]
fill_normal_table(TABLE)


def runner_up_floor(const double[::1] mean, const double[::1] sd, double low, double high):
    """Raise `low` towards `high` while every unit has a rival above it, all but surely."""
    cdef Py_ssize_t i, step
    cdef double middle, below, least, others
    with nogil:
        for step in range(10):
            middle = 0.5 * (low + high)
            least = others = 1
            for i in range(mean.shape[0]):
                below = normal_cdf(TABLE, (middle - mean[i]) / sd[i])
                if below < least:
                    below, least = least, below
                others *= below
                if others < 1e-10:
                    break
            if others < 1e-10:
                low = middle
            else:
                high = middle
    return low


def panel_edges(
    const double[::1] start, const double[::1] stop, const double[::1] step, double low, double high
):
    """Cut (low, high) so that no panel meeting the zone (start[i], stop[i]) is wider than step[i]."""
    cdef Py_ssize_t i
    cdef double edge = low, following, allowed
    edges = [low]
    while edge < high:
        following = high
        with nogil:
            for i in range(start.shape[0]):
                if stop[i] > edge:
                    allowed = max(start[i], edge + max(step[i], 1e-14 * fabs(edge)))
                    following = min(following, allowed)
        edge = following
        edges.append(edge)
    return np.array(edges)


def add_best(
    const double[::1] mean,
    const double[::1] sd,
    const double[::1] nodes,
    const double[::1] weights,
    const double[:, ::1] needed,
    double[:, ::1] out,
):
    """Add to out[i, m] the integral over u of P(theta_i > needed[u, m]) dP(rivals' maximum < u).

    Each row of `needed` rises. The rivals' cdf and its derivative come from products taken from
    both ends, since dividing one unit out of a common product fails where its cdf is near 0.
    """
    cdef Py_ssize_t n = mean.shape[0], node, i, m
    cdef double[:, ::1] work = np.empty((n, 4))
    cdef double[::1] inverse_sd = 1 / np.asarray(sd)
    cdef double z, product, slope, mass
    with nogil:
        for node in range(nodes.shape[0]):
            product, slope = 1, 0
            for i in range(n):
                z = (nodes[node] - mean[i]) * inverse_sd[i]
                work[i, 0] = normal_cdf(TABLE, z)
                work[i, 1] = normal_pdf(TABLE, z) * inverse_sd[i] * weights[node]
                work[i, 2], work[i, 3] = product, slope
                slope = slope * work[i, 0] + product * work[i, 1]
                product *= work[i, 0]
            product, slope = 1, 0
            for i in range(n - 1, -1, -1):
                mass = work[i, 2] * slope + work[i, 3] * product
                slope = slope * work[i, 0] + product * work[i, 1]
                product *= work[i, 0]
                if mass < 1e-14:
                    continue
                for m in range(needed.shape[1]):
                    z = (mean[i] - needed[node, m]) * inverse_sd[i]
                    if z < -6.5:
                        break
                    out[i, m] += mass * normal_cdf(TABLE, z)
