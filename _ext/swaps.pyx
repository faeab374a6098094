"""Sweeps of swaps over the assignment of values to units, with or without EM steps between."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport exp, log
from numpy.random cimport bitgen_t

from family cimport natural, swap_gain
from uniform cimport bits_of, uniform

#: The units that share one random distance, which saves a draw and an exponential for each.
cdef Py_ssize_t RUN = 32


cdef class SwapChain:
    """A chain in which each value keeps its number of units.

    Parameters
    ----------
    a, w : float64 (p,)
        The units' statistics and weights, in order of a / w, so that neighbours swap readily.
    poisson : bool
    label : int32 (p,)
        Each unit's value. The chain moves it in place.
    values : float64 (k,)
    rng : numpy.random.Generator
    """

    cdef:
        const double[::1] a, w
        bint poisson
        int[::1] label
        double[::1] values, naturals
        # The sums of a and of w over each value's units.
        double[:, ::1] sums
        Py_ssize_t updates
        object rng
        bitgen_t* bits

    def __init__(self, a, w, bint poisson, label, values, rng):
        self.a, self.w, self.poisson, self.label = a, w, poisson, label
        self.rng, self.bits = rng, bits_of(rng)
        self.values, self.naturals = np.array(values), np.empty(len(values))
        self.sums = np.empty((len(values), 2))
        cdef Py_ssize_t k
        for k in range(len(values)):
            self.naturals[k] = natural(poisson, self.values[k])

    def climb(self, Py_ssize_t sweeps, double step, double[:, ::1] running):
        """After each sweep, move `running` (k, 2) towards the sums and set the values from it.

        Return the sums' average over the sweeps.
        """
        average = np.zeros_like(running)
        cdef double[:, ::1] total = average
        cdef Py_ssize_t sweep, k, column
        with nogil:
            for sweep in range(sweeps):
                self.sweep()
                for k in range(self.values.shape[0]):
                    for column in range(2):
                        total[k, column] += self.sums[k, column]
                        running[k, column] += step * (self.sums[k, column] - running[k, column])
                    if step > 0:
                        self.values[k] = running[k, 0] / running[k, 1]
                        self.naturals[k] = natural(self.poisson, self.values[k])
        return average / sweeps

    def draw(self, Py_ssize_t count, Py_ssize_t thin):
        """Return the labels after every `thin` sweeps, `count` times."""
        labels = np.empty((count, self.label.shape[0]), dtype=np.intc)
        cdef int[:, ::1] out = labels
        cdef Py_ssize_t row, sweep
        with nogil:
            for row in range(count):
                for sweep in range(thin):
                    self.sweep()
                out[row, :] = self.label
        return labels

    cdef int sweep(self) except -1 nogil:
        """Offer each unit a swap with the one a random distance on, by Barker's rule.

        The distance is log-uniform: near swaps are accepted often, and far ones move mass quickly.
        """
        cdef Py_ssize_t p = self.label.shape[0], i, j, distance = 1
        cdef int own, other
        cdef double gain, log_p = log(p)
        for i in range(p if p > 1 else 0):
            if i % RUN == 0:
                distance = min(<Py_ssize_t>exp(uniform(self.bits) * log_p), p - 1)
            j = i + distance - (p if i + distance >= p else 0)
            own, other = self.label[i], self.label[j]
            if own == other:
                continue
            gain = swap_gain(
                self.poisson, self.a[i] - self.a[j], self.w[i] - self.w[j],
                self.naturals[other] - self.naturals[own], self.values[own], self.values[other],
            )
            if gain > -30 and uniform(self.bits) * (1 + exp(-gain)) < 1:
                self.label[i], self.label[j] = other, own
        self.sums[:, :] = 0
        for i in range(p):
            self.sums[self.label[i], 0] += self.a[i]
            self.sums[self.label[i], 1] += self.w[i]
        self.updates += p
        if self.updates > 1_000_000:
            self.updates = 0
            with gil:
                PyErr_CheckSignals()
        return 0
