"""Summaries of drawn cluster labels."""

import numpy as np

ctypedef fused label_t:
    unsigned char
    unsigned short
    unsigned int


def fill_comembership(
    const label_t[:, ::1] labels, double[:, ::1] out, Py_ssize_t start, Py_ssize_t stop
):
    """Fill rows `start` to `stop` of the lower triangle, and its mirror, from units by draws."""
    cdef Py_ssize_t i, j, draw, n_draws = labels.shape[1]
    cdef const label_t* mine
    cdef const label_t* theirs
    cdef unsigned int together
    with nogil:
        for i in range(start, stop):
            mine = &labels[i, 0]
            for j in range(i + 1):
                theirs = &labels[j, 0]
                together = 0
                for draw in range(n_draws):
                    together += mine[draw] == theirs[draw]
                out[i, j] = out[j, i] = <double>together / n_draws


cdef class PartitionSearch:
    """Greedy descent on sum_k f(n_k) - 2 E sum_{k,l} f(n_kl), over partitions.

    n_k is the size of our cluster k, and n_kl its overlap with cluster l of a draw. Up to a
    constant this is the expected variation of information for f(x) = x log x, and Binder's loss
    for f(x) = x^2. A drawn cluster (a cell) lists only those of our clusters that it meets.

    Parameters
    ----------
    cells : int32 (units, draws)
        Each unit's cell in each draw; the cells of all draws are numbered together.
    f : float64 (units + 2,)
        f(0), f(1), ...
    """

    cdef:
        const int[:, ::1] cells
        const double[::1] f
        long long[::1] first
        int[::1] used, met, overlap, assigned, size, touched, empty
        double[::1] pull
        Py_ssize_t n_empty

    def __init__(self, cells, f):
        self.cells, self.f = cells, f
        capacity = np.bincount(np.ravel(cells))
        self.first = (np.cumsum(capacity) - capacity).astype(np.longlong)
        self.used = np.zeros(len(capacity), dtype=np.intc)
        self.met, self.overlap = np.empty((2, cells.size), dtype=np.intc)
        self.assigned, self.size, self.touched, self.empty = np.zeros((4, len(cells)), dtype=np.intc)
        self.pull = np.zeros(len(cells))

    def reset(self, const int[::1] start):
        """Begin from a partition numbered from 0; units marked -1 join in the next sweep."""
        cdef Py_ssize_t i
        with nogil:
            self.used[:] = 0
            self.size[:] = 0
            for i in range(start.shape[0]):
                self.assigned[i] = start[i]
                if start[i] >= 0:
                    self.count(i, 1)
            self.n_empty = 0
            for i in range(start.shape[0]):
                if self.size[i] == 0:
                    self.empty[self.n_empty] = i
                    self.n_empty += 1

    def sweep(self, const int[::1] order):
        """Move each unit in turn to its best cluster; return how many moved."""
        cdef Py_ssize_t turn, i, moved = 0
        cdef int before
        with nogil:
            for turn in range(order.shape[0]):
                i = order[turn]
                before = self.assigned[i]
                if before >= 0:
                    self.count(i, -1)
                    if self.size[before] == 0:
                        self.empty[self.n_empty] = before
                        self.n_empty += 1
                self.assigned[i] = self.best_cluster(i, before)
                self.count(i, 1)
                moved += self.assigned[i] != before
        return moved

    def state(self):
        """Return the objective and the partition."""
        cdef Py_ssize_t cell, entry
        cdef double shared = 0
        with nogil:
            for cell in range(self.used.shape[0]):
                for entry in range(self.first[cell], self.first[cell] + self.used[cell]):
                    shared += self.f[self.overlap[entry]]
        own = np.asarray(self.f)[np.asarray(self.size)].sum()
        return own - 2 * shared / self.cells.shape[1], np.array(self.assigned)

    cdef void count(self, Py_ssize_t i, int change) noexcept nogil:
        cdef int cluster = self.assigned[i]
        cdef Py_ssize_t draw, cell, entry, end
        self.size[cluster] += change
        for draw in range(self.cells.shape[1]):
            cell = self.cells[i, draw]
            entry = self.first[cell]
            end = entry + self.used[cell]
            while entry < end and self.met[entry] != cluster:
                entry += 1
            if entry == end:
                self.met[entry], self.overlap[entry] = cluster, 0
                self.used[cell] += 1
            self.overlap[entry] += change
            if self.overlap[entry] == 0:
                self.met[entry], self.overlap[entry] = self.met[end - 1], self.overlap[end - 1]
                self.used[cell] -= 1

    cdef int best_cluster(self, Py_ssize_t i, int before) noexcept nogil:
        """Choose among the clusters that the unit meets, and a new one, which costs 0."""
        cdef Py_ssize_t draw, cell, entry, n_touched = 0
        cdef int cluster, best = -1
        cdef double cost, least = 0
        for draw in range(self.cells.shape[1]):
            cell = self.cells[i, draw]
            for entry in range(self.first[cell], self.first[cell] + self.used[cell]):
                cluster = self.met[entry]
                if self.pull[cluster] == 0:
                    self.touched[n_touched] = cluster
                    n_touched += 1
                self.pull[cluster] += self.rise(self.overlap[entry])
        for entry in range(n_touched):
            cluster = self.touched[entry]
            cost = self.rise(self.size[cluster]) - 2 * self.pull[cluster] / self.cells.shape[1]
            # A move must gain more than rounding error, or ties would cycle.
            cost += -1e-9 if cluster == before else 1e-9
            self.pull[cluster] = 0
            if cost < least:
                best, least = cluster, cost
        if best < 0:
            self.n_empty -= 1
            best = self.empty[self.n_empty]
        return best

    cdef inline double rise(self, int size) noexcept nogil:
        return self.f[size + 1] - self.f[size] - self.f[1]
