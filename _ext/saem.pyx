"""van Zwet's stochastic EM, at O(1) an iteration.

With the step 1 / (1000 + t), psi and theta are running averages. Between two proposals that name
it, a unit and its value of psi stay together, so their sums are brought up to date in closed form.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport exp, fabs, log1p
from libc.stdint cimport uint64_t
from numpy.random cimport bitgen_t

from family cimport natural, swap_gain
from uniform cimport bits_of, uniform

#: The 1000 in the step 1 / (1000 + t): the start counts as that many iterations.
cdef double HEAD_START = 1000
cdef uint64_t LOW_HALF = 0xFFFFFFFF

#: Harmonic sums are tabulated for up to this many iterations, which takes 8 MB.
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


cdef inline double catch_up(
    Value* value, double a, double w, double inverse, double now, const double* table
) noexcept nogil:
    """Bring a value up to `now`, and return its sum over the iterations that have passed.

    With equal weights, the harmonic sums are the same for all units, and come from `table`.
    """
    cdef double count = now - value.since, x = a * inverse, sums
    if table == NULL:
        sums = harmonic(value.weight * inverse, count)
    else:
        sums = table[<Py_ssize_t>now] - table[<Py_ssize_t>value.since]
    cdef double passed = count * x + (value.total - value.weight * x) * inverse * sums
    value.total += count * a
    value.weight += count * w
    value.since = now
    return passed


cdef inline bint accepts(double u, double gain) noexcept nogil:
    """Say whether u < exp(gain). Two cubic bounds settle nearly all cases, without a branch."""
    cdef double loss = (fabs(gain) - gain) / 2
    cdef double even = 1 + loss * loss / 2, odd = loss * (1 + loss * loss / 6)
    cdef bint surely = u < even - odd, possibly = u * (even + odd) < 1
    return surely if surely == possibly else u < exp(gain)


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
    cdef Py_ssize_t p = a.shape[0], t, i, j, k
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
    cdef double[2] totals, weights
    cdef Py_ssize_t[2] slots
    cdef uint64_t word
    cdef double[::1] inverse = 1 / np.asarray(w)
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
                # The two halves of one draw choose the pair.
                word = bits.next_uint64(bits.state)
                i, j = ((word >> 32) * p) >> 32, ((word & LOW_HALF) * (p - 1)) >> 32
                j += j >= i
                u = uniform(bits)
            # Catching up whether or not the swap is accepted avoids a branch that is hard to predict.
            theta[i] += catch_up(held + i, a[i], w[i], inverse[i], t, table)
            theta[j] += catch_up(held + j, a[j], w[j], inverse[j], t, table)
            totals[0], weights[0], slots[0] = held[i].total, held[i].weight, held[i].slot
            totals[1], weights[1], slots[1] = held[j].total, held[j].weight, held[j].slot
            own, other = totals[0] / weights[0], totals[1] / weights[1]
            gain = natural(poisson, other) - natural(poisson, own)
            k = accepts(u, swap_gain(poisson, a[i] - a[j], w[i] - w[j], gain, own, other))
            held[i].total, held[i].weight, held[i].slot = totals[k], weights[k], slots[k]
            held[j].total, held[j].weight, held[j].slot = totals[1 - k], weights[1 - k], slots[1 - k]
            if t & 0xFFFFF == 0xFFFFF:
                with gil:
                    PyErr_CheckSignals()
        for i in range(p):
            theta[i] += catch_up(held + i, a[i], w[i], inverse[i], iterations, table)
            psi[held[i].slot] = held[i].total / held[i].weight
    return psi_array, theta_array / (HEAD_START + iterations)
