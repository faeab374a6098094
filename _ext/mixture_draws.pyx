"""Draws from each unit's own mixture. Tables are units by components, and draws are by units."""

import numpy as np


def choose(const double[:, ::1] ladder, const double[:, ::1] uniforms):
    """Return the components, given their cumulative weights and uniform draws."""
    chosen = np.empty((uniforms.shape[0], uniforms.shape[1]), np.intp)
    cdef Py_ssize_t[:, ::1] out = chosen
    cdef Py_ssize_t draw, unit, low, length, half
    with nogil:
        for draw in range(uniforms.shape[0]):
            for unit in range(uniforms.shape[1]):
                # A bisection with no branch to mispredict.
                low, length = 0, ladder.shape[1]
                while length > 1:
                    half = length // 2
                    low += half * (uniforms[draw, unit] >= ladder[unit, low + half - 1])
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
    double[:, ::1] values, const Py_ssize_t[:, ::1] chosen, const double[:, :] pull,
    const double[:, :] by_component, const double[:, :] by_unit,
):
    """Add `pull` times the error in the prior's mean: that of the component plus that of the unit."""
    cdef Py_ssize_t draw, unit, part
    with nogil:
        for draw in range(values.shape[0]):
            for unit in range(values.shape[1]):
                part = chosen[draw, unit]
                values[draw, unit] += pull[unit, part] * (
                    by_component[draw, part] + by_unit[draw, unit]
                )
