"""van Zwet's stochastic EM, at O(1) an iteration.

With the step 1 / (1000 + t), psi and theta are running averages. Between two swaps that involve it,
a unit and its value of psi stay together, so their sums can be brought up to date in closed form.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport exp, log1p
from numpy.random cimport bitgen_t

from family cimport natural, swap_gain
from uniform cimport bits_of, index_below, other_index, uniform

cdef double HEAD_START = 1000
cdef Py_ssize_t LONGEST_TABLE = 1_000_000

# A value of psi is total / weight, as of iteration `since`.
cdef struct Value:
    double total, weight, since
    Py_ssize_t slot


cdef inline double digamma_tail(double z) noexcept nogil:
    """Return digamma(z + 1) - log(z), for z of 30 or more."""
    cdef double r = 1 / z, rr = r * r
    return r / 2 - rr * (1.0 / 12 - rr * (1.0 / 120 - rr * (1.0 / 252 - rr / 240)))


cdef inline double harmonic(double z, double count) noexcept nogil:
    """Return 1 / (z + 1) + ... + 1 / (z + count)."""
    cdef double total = 0
    while count > 0 and (z < 30 or count < 4):
        z, count = z + 1, count - 1
        total += 1 / z
    if count > 0:
        total += log1p(count / z) + digamma_tail(z + count) - digamma_tail(z)
    return total


cdef inline double current(Value* value, double a, double w, double now) noexcept nogil:
    return (value.total + a * (now - value.since)) / (value.weight + w * (now - value.since))


cdef inline double catch_up(
    Value* value, double a, double w, double now, const double* table
) noexcept nogil:
    """Bring a value up to `now`, and return its sum over the iterations that have passed.

    With equal weights, the harmonic sums are the same for all units, and come from `table`.
    """
    cdef double count = now - value.since, inverse = 1 / w, x = a * inverse, sums
    if table == NULL:
        sums = harmonic(value.weight * inverse, count)
    else:
        sums = table[<Py_ssize_t>now] - table[<Py_ssize_t>value.since]
    cdef double passed = count * x + (value.total - value.weight * x) * inverse * sums
    value.total += count * a
    value.weight += count * w
    value.since = now
    return passed


def saem(
    const double[::1] a,
    const double[::1] w,
    bint poisson,
    const double[::1] start,
    Py_ssize_t iterations,
    rng=None,
    const long long[:, ::1] pairs=None,
    const double[::1] uniforms=None,
):
    """Make one run from the identity permutation, and return psi and theta.

    The proposals and uniforms come from `rng`, or else are `pairs` (iterations, 2) and `uniforms`.
    """
    cdef Py_ssize_t p = a.shape[0], t, i, j
    cdef bitgen_t* bits = NULL
    if rng is not None:
        bits = bits_of(rng)
    elif (
        pairs is None or uniforms is None
        or (pairs.shape[0], pairs.shape[1], uniforms.shape[0]) != (iterations, 2, iterations)
        or not 0 <= np.min(pairs) <= np.max(pairs) < p
        or np.any(np.diff(pairs) == 0)
    ):
        raise ValueError("A stream needs a pair of distinct units and a uniform per iteration.")
    psi_array, theta_array = np.empty(p), HEAD_START * np.array(start)
    cdef double[::1] psi = psi_array, theta = theta_array
    cdef double[:, ::1] storage = np.empty((p, 4))
    # held[i] is the value that unit i has now.
    cdef Value* held = <Value*>&storage[0, 0]
    cdef double own, other, gain, u
    cdef bint tabulated = np.ptp(w) == 0 and iterations <= LONGEST_TABLE
    cdef double[::1] sums = np.zeros(1 + iterations * tabulated)
    cdef double* table = &sums[0] if tabulated else NULL
    with nogil:
        for t in range(1, sums.shape[0]):
            sums[t] = sums[t - 1] + 1 / (HEAD_START + t)
        for i in range(p):
            held[i] = Value(HEAD_START * w[i] * start[i], HEAD_START * w[i], 0, i)
        for t in range(iterations if p > 1 else 0):
            if bits == NULL:
                i, j, u = pairs[t, 0], pairs[t, 1], uniforms[t]
            else:
                i = index_below(bits, p)
                j = other_index(bits, p, i)
                u = uniform(bits)
            own, other = current(held + i, a[i], w[i], t), current(held + j, a[j], w[j], t)
            gain = natural(poisson, other) - natural(poisson, own)
            gain = swap_gain(poisson, a[i] - a[j], w[i] - w[j], gain, own, other)
            # exp(gain) lies between these two bounds, which settle most proposals.
            if u < 1 + gain or (u * (1 - gain * (1 - gain / 2)) < 1 and u < exp(gain)):
                theta[i] += catch_up(held + i, a[i], w[i], t, table)
                theta[j] += catch_up(held + j, a[j], w[j], t, table)
                held[i], held[j] = held[j], held[i]
            if t & 0xFFFFF == 0xFFFFF:
                with gil:
                    PyErr_CheckSignals()
        for i in range(p):
            theta[i] += catch_up(held + i, a[i], w[i], iterations, table)
            psi[held[i].slot] = held[i].total / held[i].weight
    return psi_array, theta_array / (HEAD_START + iterations)
