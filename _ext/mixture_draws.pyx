"""Draws from each unit's own mixture. Tables are units by components, and draws are by units."""

import numpy as np


def choose(const double[:, ::1] cumulative, const double[:, ::1] uniforms):
    """Return the components, given their cumulative weights and uniform draws."""
    chosen = np.empty((uniforms.shape[0], uniforms.shape[1]), np.intp)
    cdef Py_ssize_t[:, ::1] out = chosen
    cdef Py_ssize_t draw, unit, low, length, half
    with nogil:
        for draw in range(uniforms.shape[0]):
            for unit in range(uniforms.shape[1]):
                # A bisection with no branch to mispredict.
                low, length = 0, cumulative.shape[1]
                while length > 1:
                    half = length // 2
                    low += half * (uniforms[draw, unit] >= cumulative[unit, low + half - 1])
                    length -= half
                out[draw, unit] = low
    return chosen


def place(
    double[:, ::1] scores, const Py_ssize_t[:, ::1] chosen, const double[:, :] mean,
    const double[:, :] sd,
):
    """Turn standard normal scores into draws from the chosen components."""
    cdef Py_ssize_t draw, unit, part
    with nogil:
        for draw in range(scores.shape[0]):
            for unit in range(scores.shape[1]):
                part = chosen[draw, unit]
                scores[draw, unit] = mean[unit, part] + sd[unit, part] * scores[draw, unit]


def add_shared(
    double[:, ::1] values, const Py_ssize_t[:, ::1] chosen, const Py_ssize_t[::1] mixture,
    const double[:, ::1] pull, const double[:, ::1] z, const double[:, ::1] location_error,
    const double[:, :, ::1] slope_error, const double[:, ::1] design,
):
    """Add `pull` times the error in the chosen component's centre, whose scores are each draw's z.

    The two errors are the loadings of an `AveragedPrior`, and `mixture` is that of each draw.
    """
    cdef Py_ssize_t draw, unit, part, j, k, n_moving
    cdef double total
    cdef double[::1] slopes = np.empty(design.shape[1]), located = np.empty(pull.shape[1])
    cdef Py_ssize_t[::1] moving = np.empty(design.shape[1], np.intp)
    cdef Py_ssize_t[::1] found_in = np.full(pull.shape[1], -1, np.intp)
    with nogil:
        for draw in range(values.shape[0]):
            n_moving = 0
            for j in range(design.shape[1]):
                total = 0
                for k in range(z.shape[1]):
                    total += slope_error[mixture[draw], j, k] * z[draw, k]
                slopes[n_moving], moving[n_moving] = total, j
                n_moving += total != 0
            for unit in range(values.shape[1]):
                part = chosen[draw, unit]
                if found_in[part] != draw:
                    found_in[part], located[part] = draw, 0
                    for k in range(z.shape[1]):
                        located[part] += location_error[part, k] * z[draw, k]
                total = located[part]
                for j in range(n_moving):
                    total += slopes[j] * design[unit, moving[j]]
                values[draw, unit] += pull[unit, part] * total
