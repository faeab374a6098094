"""Ranks of independent normals by quadrature, and pairwise wins among draws.

Each `add_` function adds the share of some nodes, with their weights, to `out`.
"""

import numpy as np

from normal_table cimport PIECES, Cubic, fill_normal_table, normal_cdf, normal_pdf
from zones cimport next_edge

cdef Cubic TABLE[PIECES]
fill_normal_table(TABLE)


def panel_edges(
    const double[::1] start, const double[::1] stop, const double[::1] step, double low, double high
):
    """Cut (low, high) into the widest panels that the zones allow."""
    edges = [low]
    while low < high:
        with nogil:
            low = next_edge(&start[0], &stop[0], &step[0], start.shape[0], low, high)
        edges.append(low)
    return np.array(edges)


def add_ranks(
    const double[::1] mean,
    const double[::1] sd,
    const double[::1] nodes,
    const double[::1] weights,
    Py_ssize_t top,
    double[:, ::1] out,
):
    """Add P(r others are above unit i) to out[i, r]; or, if `top`, its sum over r < top to out[i, 0].

    At each node the count of all units above it is convolved once. Each unit is then divided out
    of it, from whichever end keeps the recursion stable.
    """
    cdef Py_ssize_t n = mean.shape[0], node, i, r, sure, low, high
    cdef double[::1] above = np.empty(n), counts = np.empty(n + 2), others = np.empty(n + 2)
    cdef double p, mass, scale, ratio, share
    with nogil:
        for node in range(nodes.shape[0]):
            # counts[r] is nonzero from low to high, and stands for r + sure units above.
            sure = low = high = 0
            counts[0] = 1
            for i in range(n):
                p = above[i] = normal_cdf(TABLE, (mean[i] - nodes[node]) / sd[i])
                if p > 1 - 1e-14:
                    sure += 1
                elif p > 1e-14:
                    high += 1
                    counts[high] = 0
                    for r in range(high, low, -1):
                        counts[r] += p * (counts[r - 1] - counts[r])
                    counts[low] *= 1 - p
                    while counts[low] < 1e-15:
                        low += 1
                    while counts[high] < 1e-15:
                        high -= 1
            for i in range(n):
                mass = weights[node] * normal_pdf(TABLE, (nodes[node] - mean[i]) / sd[i]) / sd[i]
                if mass < 1e-14:
                    continue
                # others[r + 1] stands for r + sure of the others above.
                p, share = above[i], 0
                others[low] = others[high + 1] = 0
                if p <= 0.5:
                    scale, ratio = mass / (1 - p), p / (1 - p)
                    for r in range(low, high + 1):
                        share = others[r + 1] = scale * counts[r] - ratio * share
                else:
                    scale, ratio = mass / p, (1 - p) / p
                    for r in range(high, low - 1, -1):
                        share = others[r] = scale * counts[r] - ratio * share
                if top:
                    share = 0
                    for r in range(low, min(high + 2, top + 1 - sure)):
                        share += others[r]
                    out[i, 0] += share
                else:
                    for r in range(max(low, 1 - sure), min(high + 2, n + 1 - sure)):
                        out[i, r - 1 + sure] += others[r]


def add_expected_above(
    const double[::1] mean,
    const double[::1] sd,
    const double[::1] nodes,
    const double[::1] weights,
    double[:, ::1] out,
):
    """Add the expected number of others above unit i to out[i, 0], and the mass used to out[i, 1]."""
    cdef Py_ssize_t node, i
    cdef double[::1] above = np.empty(mean.shape[0]), inverse_sd = 1 / np.asarray(sd)
    cdef double total, mass
    with nogil:
        for node in range(nodes.shape[0]):
            total = 0
            for i in range(mean.shape[0]):
                above[i] = normal_cdf(TABLE, (mean[i] - nodes[node]) * inverse_sd[i])
                total += above[i]
            for i in range(mean.shape[0]):
                mass = normal_pdf(TABLE, (nodes[node] - mean[i]) * inverse_sd[i])
                mass *= inverse_sd[i] * weights[node]
                out[i, 0] += mass * (total - above[i])
                out[i, 1] += mass


def add_misses(
    const double[::1] mean,
    const double[::1] sd,
    const double[::1] nodes,
    const double[::1] weights,
    const double[::1] lowered,
    double[::1] out,
):
    """Add to out[k] the chance that the later units' best, lowered, is above units 0 to k."""
    cdef Py_ssize_t n = mean.shape[0], node, i
    cdef double[::1] all_below = np.empty(n)
    cdef double product, slope, z, below
    with nogil:
        for node in range(nodes.shape[0]):
            product = 1
            for i in range(n):
                if product > 1e-200:
                    product *= normal_cdf(TABLE, (lowered[node] - mean[i]) / sd[i])
                all_below[i] = product
            product, slope = 1, 0
            for i in range(n - 1, -1, -1):
                if all_below[i] > 1e-100:
                    out[i] += all_below[i] * slope
                z = (nodes[node] - mean[i]) / sd[i]
                below = normal_cdf(TABLE, z)
                slope = slope * below + product * normal_pdf(TABLE, z) / sd[i] * weights[node]
                product *= below
                if product + slope < 1e-100:
                    break


def count_wins(
    const double[:, ::1] scores, double margin, double[:, ::1] out, Py_ssize_t start, Py_ssize_t stop
):
    """Fill rows `start` to `stop` with the share of draws in which i is at least j plus `margin`.

    `scores` is units by draws.
    """
    cdef Py_ssize_t i, j, draw, wins, n_draws = scores.shape[1]
    cdef const double* mine
    cdef const double* theirs
    with nogil:
        for i in range(start, stop):
            mine = &scores[i, 0]
            for j in range(scores.shape[0]):
                theirs, wins = &scores[j, 0], 0
                for draw in range(n_draws):
                    wins += mine[draw] - theirs[draw] >= margin
                out[i, j] = <double>wins / n_draws
