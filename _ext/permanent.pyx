"""Exact sums over the assignments of units to values, each value having a set number of units.

Units are taken in order. A state counts how many of each value are used so far, as one number in
mixed radix; with all values distinct, that is a subset, and the sum is a permanent.
"""

import numpy as np

from numpy.random cimport bitgen_t

from uniform cimport bits_of, uniform


cdef class Assignments:
    """The weight of an assignment is the product of `likelihood[unit, value]`.

    Attributes
    ----------
    total : float
        The sum of all weights.
    """

    cdef:
        const double[:, ::1] likelihood
        const long long[::1] counts
        long long[::1] stride
        # The sum over the ways to reach each state.
        double[::1] forward
        readonly double total

    def __init__(self, likelihood, counts):
        self.likelihood, self.counts = likelihood, counts
        self.stride = np.cumprod(np.append(1, counts + 1), dtype=np.longlong)
        cdef Py_ssize_t n_values = len(counts), n_states = self.stride[n_values], state, k, unit = 0
        cdef long long[::1] used = np.zeros(n_values, dtype=np.longlong)
        cdef double total
        self.forward = np.ones(n_states)
        with nogil:
            for state in range(1, n_states):
                k = 0
                while used[k] == self.counts[k]:
                    unit -= used[k]
                    used[k] = 0
                    k += 1
                used[k] += 1
                unit += 1
                total = 0
                for k in range(n_values):
                    if used[k]:
                        total += self.forward[state - self.stride[k]] * self.likelihood[unit - 1, k]
                self.forward[state] = total
        self.total = self.forward[n_states - 1]

    def marginals(self):
        """Return the probability that each unit has each value. `total` must be positive."""
        result = np.zeros_like(self.likelihood)
        cdef double[:, ::1] out = result
        cdef Py_ssize_t n_values = self.counts.shape[0], state, k, unit = out.shape[0]
        cdef long long[::1] used = np.array(self.counts)
        cdef double[::1] backward = np.ones(self.forward.shape[0])
        cdef double total, onward
        with nogil:
            for state in range(self.forward.shape[0] - 2, -1, -1):
                k = 0
                while used[k] == 0:
                    used[k] = self.counts[k]
                    unit += used[k]
                    k += 1
                used[k] -= 1
                unit -= 1
                total = 0
                for k in range(n_values):
                    if used[k] < self.counts[k]:
                        onward = self.likelihood[unit, k] * backward[state + self.stride[k]]
                        total += onward
                        out[unit, k] += self.forward[state] * onward
                backward[state] = total
        return result / self.total

    def draw(self, Py_ssize_t count, rng):
        """Return independent draws of each unit's value, as draws by units."""
        labels = np.empty((count, self.likelihood.shape[0]), dtype=np.intc)
        cdef int[:, ::1] out = labels
        cdef bitgen_t* bits = bits_of(rng)
        cdef long long[::1] used = np.array(self.counts)
        cdef Py_ssize_t row, unit, state, k, chosen = 0
        cdef double left, weight
        with nogil:
            for row in range(count):
                state = self.forward.shape[0] - 1
                for k in range(used.shape[0]):
                    used[k] = self.counts[k]
                for unit in range(out.shape[1] - 1, -1, -1):
                    left = uniform(bits) * self.forward[state]
                    for k in range(used.shape[0]):
                        if used[k]:
                            weight = self.forward[state - self.stride[k]] * self.likelihood[unit, k]
                            if weight > 0:
                                chosen, left = k, left - weight
                                if left < 0:
                                    break
                    out[row, unit] = chosen
                    used[chosen] -= 1
                    state -= self.stride[chosen]
        return labels
