"""Ranks in draws. Rank 1 has the largest score, and ties are split evenly."""

import numpy as np

from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memset

cdef enum:
    # So few units are sorted by insertion.
    FEW = 24
    # The most bits of a key that one pass of the radix sort takes.
    DIGIT = 12

#: An entry has a key in its high half, and a unit in its low.
ctypedef uint64_t Entry


cdef class Sorter:
    """Puts n units in order of falling score, in time linear in n.

    Scores are rounded to keys of two digits, which are sorted by counting. Units that share a key
    are then sorted in the same way, on a scale of their own.
    """

    cdef Entry[::1] entries, spare
    cdef uint32_t[:, ::1] starts
    # The positions in `entries` where the runs of equal scores begin and end, in pairs.
    cdef uint32_t[::1] ties
    cdef Py_ssize_t n_ties
    cdef const double* scores

    def __init__(self, Py_ssize_t n):
        self.entries, self.spare = np.empty((2, n), np.uint64)
        self.starts, self.ties = np.empty((2, 1 << DIGIT), np.uint32), np.empty(n + 2, np.uint32)

    cdef void sort(self, const double* scores) noexcept nogil:
        cdef Py_ssize_t i
        self.scores, self.n_ties = scores, 0
        for i in range(self.entries.shape[0]):
            self.entries[i] = i
        self.sort_run(0, self.entries.shape[0])

    cdef void sort_run(self, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
        cdef Entry* own = &self.entries[first]
        cdef const double* scores = self.scores
        cdef Py_ssize_t count = stop - first, i, start
        cdef double low = scores[<uint32_t>own[0]], high = low, score
        for i in range(count):
            score = scores[<uint32_t>own[i]]
            low, high = min(low, score), max(high, score)
        if not high > low:
            self.note_tie(first, stop)
        elif count <= FEW or not 1e-290 < high - low < 1e300:
            self.insert_each(first, stop)
        else:
            self.count_keys(own, count, high, high - low)
            start = 0
            for i in range(1, count + 1):
                if i == count or (own[i] ^ own[start]) >> 32:
                    if i - start > 1:
                        self.sort_run(first + start, first + i)
                    start = i

    cdef void count_keys(self, Entry* own, Py_ssize_t count, double high, double span) noexcept nogil:
        cdef int bits = 4
        while bits < DIGIT and (1 << bits) < count:
            bits += 1
        cdef uint32_t mask = (1 << bits) - 1, key, below = 0, above = 0
        cdef uint32_t *minor = &self.starts[0, 0]
        cdef uint32_t *major = &self.starts[1, 0]
        cdef Entry* spare = &self.spare[0]
        cdef const double* scores = self.scores
        cdef double scale = ((1 << 2 * bits) - 1) / span
        cdef Py_ssize_t i
        cdef Entry entry
        memset(minor, 0, sizeof(uint32_t) << bits)
        memset(major, 0, sizeof(uint32_t) << bits)
        for i in range(count):
            key = <int>max((high - scores[<uint32_t>own[i]]) * scale, 0)
            own[i] = <Entry>key << 32 | <uint32_t>own[i]
            minor[key & mask] += 1
            major[key >> bits & mask] += 1
        for i in range(mask + 1):
            minor[i], below = below, below + minor[i]
            major[i], above = above, above + major[i]
        for i in range(count):
            entry = own[i]
            key = entry >> 32 & mask
            spare[minor[key]] = entry
            minor[key] += 1
        for i in range(count):
            entry = spare[i]
            key = entry >> 32 + bits & mask
            own[major[key]] = entry
            major[key] += 1

    cdef void insert_each(self, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
        cdef Entry* own = &self.entries[0]
        cdef Py_ssize_t i, k, start = first
        cdef Entry entry
        for i in range(first + 1, stop):
            entry, k = own[i], i
            while k > first and self.scores[<uint32_t>own[k - 1]] < self.scores[<uint32_t>entry]:
                own[k], k = own[k - 1], k - 1
            own[k] = entry
        for i in range(first + 1, stop + 1):
            if i == stop or self.scores[<uint32_t>own[i]] != self.scores[<uint32_t>own[start]]:
                self.note_tie(start, i)
                start = i

    cdef inline void note_tie(self, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
        if stop - first > 1:
            self.ties[2 * self.n_ties], self.ties[2 * self.n_ties + 1] = first, stop
            self.n_ties += 1


def tally(const double[:, ::1] scores):
    """Count each unit's ranks, as units by ranks + 1, in steps whose cumulative sums are the counts."""
    cdef Py_ssize_t n = scores.shape[1], draw, k, tie, start, stop
    found = np.zeros((n, n + 1))
    cdef double[:, ::1] steps = found
    cdef Sorter sorter = Sorter(n)
    with nogil:
        for draw in range(scores.shape[0]):
            sorter.sort(&scores[draw, 0])
            start = tie = 0
            while start < n:
                stop = start + 1
                if tie < sorter.n_ties and sorter.ties[2 * tie] == start:
                    stop, tie = sorter.ties[2 * tie + 1], tie + 1
                for k in range(start, stop):
                    steps[<uint32_t>sorter.entries[k], start] += 1.0 / (stop - start)
                    steps[<uint32_t>sorter.entries[k], stop] -= 1.0 / (stop - start)
                start = stop
    return found


def place(const double[:, ::1] scores, const double[::1] stride, const double[::1] offset, Py_ssize_t first):
    """Return each unit's mean rank; and its ranks, as draws by units, with ties broken.

    In the draw numbered j from `first`, a unit is the share frac(offset + j stride) into its tie.
    """
    cdef Py_ssize_t n = scores.shape[1], draw, start, stop, tie, k, unit
    means, places = np.zeros(n), np.empty((scores.shape[0], n), np.int32)
    cdef double[::1] sums = means
    cdef int[:, ::1] out = places
    cdef Sorter sorter = Sorter(n)
    cdef const Entry* entries = &sorter.entries[0]
    cdef int* ranks
    cdef double share
    with nogil:
        for draw in range(scores.shape[0]):
            sorter.sort(&scores[draw, 0])
            ranks = &out[draw, 0]
            for k in range(n):
                ranks[<uint32_t>entries[k]] = k + 1
            for tie in range(sorter.n_ties):
                start, stop = sorter.ties[2 * tie], sorter.ties[2 * tie + 1]
                for k in range(start, stop):
                    unit = <uint32_t>entries[k]
                    share = offset[unit] + (first + draw) * stride[unit]
                    ranks[unit] = start + 1 + <int>((share - <Py_ssize_t>share) * (stop - start))
                    sums[unit] += 0.5 * (start + stop + 1) - ranks[unit]
            for unit in range(n):
                sums[unit] += ranks[unit]
    return means / scores.shape[0], places
