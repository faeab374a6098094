"""The Markov chain on partitions for Crowley's model.

Up to a constant, a partition's log posterior is the sum over its clusters S of

    log_new + lgamma(n_S) - kappa / 2 * sum_{i in S} (x_i - mean_S)^2 / v_i,

where mean_S is weighted by precision. Moves need only differences of means, never of large sums.
"""

import numpy as np

from libc.math cimport exp, lgamma, log
from numpy.random cimport bitgen_t

from uniform cimport bits_of, index_below, other_index, uniform

cdef enum:
    NEW = -1
    # A near neighbour is one of this many units on either side.
    WINDOW = 8

cdef struct Cluster:
    double size, precision, total, mean, variance


cdef inline void add(Cluster* cluster, double x, double weight, double count) noexcept nogil:
    cluster.size += count
    cluster.precision += weight
    cluster.total += weight * x
    cluster.variance = 1 / cluster.precision
    cluster.mean = cluster.total * cluster.variance


cdef inline void clear(Cluster* cluster) noexcept nogil:
    cluster.size = cluster.precision = cluster.total = 0


cdef class PartitionChain:
    """One chain.

    Parameters
    ----------
    x, v : float64 (n,)
        Centred estimates in rising order, and their variances, positive and finite.
    log_new, kappa : float
        log(m / sqrt(1 + sigma0^2)) and sigma0^2 / (1 + sigma0^2).
    start : int32 (n,)
        The first partition, numbered from 0 without gaps.
    most_scanned : int
        A unit that faces more clusters than this takes an O(1) Metropolis step, not a Gibbs step.
    rng : numpy.random.Generator
    """

    cdef:
        const double[::1] x, v
        double[::1] w, odds
        double log_new, half_kappa
        Py_ssize_t n, most_scanned
        readonly Py_ssize_t n_clusters
        # A unit's label is a slot of `clusters`. The first n_clusters of `slots` are in use,
        # and `place` is the inverse of `slots`.
        int[::1] label, slots, place, members
        signed char[::1] side
        double[:, ::1] storage
        Cluster* clusters
        object rng
        bitgen_t* bits

    def __init__(self, x, v, double log_new, double kappa, start, Py_ssize_t most_scanned, rng):
        self.x, self.v, self.w = x, v, 1 / v
        self.n, self.most_scanned = len(x), most_scanned
        self.log_new, self.half_kappa = log_new, kappa / 2
        self.rng, self.bits = rng, bits_of(rng)
        self.label = np.array(start, dtype=np.intc)
        self.n_clusters = np.max(start) + 1
        self.slots = np.arange(self.n, dtype=np.intc)
        self.place = np.arange(self.n, dtype=np.intc)
        self.members = np.empty(self.n, dtype=np.intc)
        self.side = np.empty(self.n, dtype=np.int8)
        self.odds = np.empty(most_scanned + 1)
        self.storage = np.zeros((self.n, 5))
        self.clusters = <Cluster*>&self.storage[0, 0]
        self.recount()

    def advance(self, Py_ssize_t sweeps, Py_ssize_t split_merges):
        """Make sweeps, each followed by some split-merge proposals, and record nothing."""
        cdef Py_ssize_t sweep
        with nogil:
            for sweep in range(sweeps):
                self.sweep(split_merges)

    def record(
        self,
        Py_ssize_t split_merges,
        const unsigned char[::1] keep,
        double[:, ::1] sums,
        long long[::1] cluster_counts,
    ):
        """Make one sweep per element of `keep`; return the labels after those that it marks.

        After every sweep, add to the rows of `sums` (3, n) each unit's distance d to its cluster's
        mean, d^2, and the variance of that mean; and count the clusters in `cluster_counts`.
        """
        labels = np.empty((np.count_nonzero(keep), self.n), dtype=np.intc)
        cdef int[:, ::1] kept = labels
        cdef Py_ssize_t sweep, i, row = 0
        cdef Cluster* cluster
        cdef double distance
        with nogil:
            for sweep in range(keep.shape[0]):
                self.sweep(split_merges)
                cluster_counts[self.n_clusters] += 1
                for i in range(self.n):
                    cluster = self.clusters + self.label[i]
                    distance = cluster.mean - self.x[i]
                    sums[0, i] += distance
                    sums[1, i] += distance * distance
                    sums[2, i] += cluster.variance
                if keep[sweep]:
                    for i in range(self.n):
                        kept[row, i] = self.place[self.label[i]]
                    row += 1
        return labels

    cdef void sweep(self, Py_ssize_t split_merges) noexcept nogil:
        cdef Py_ssize_t i
        cdef int slot
        for i in range(self.n):
            slot = self.remove(i)
            if self.n_clusters <= self.most_scanned:
                slot = self.gibbs_choice(i)
            else:
                slot = self.metropolis_choice(i, slot)
            self.label[i] = self.open() if slot == NEW else slot
            add(self.clusters + self.label[i], self.x[i], self.w[i], 1)
        # Running sums drift.
        self.recount()
        if self.n > 1:
            for i in range(split_merges):
                self.split_or_merge()

    cdef void recount(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef Cluster* cluster
        for i in range(self.n_clusters):
            clear(self.clusters + self.slots[i])
        for i in range(self.n):
            if self.label[i] != NEW:
                cluster = self.clusters + self.label[i]
                cluster.size += 1
                cluster.precision += self.w[i]
                cluster.total += self.w[i] * self.x[i]
        for i in range(self.n_clusters):
            add(self.clusters + self.slots[i], 0, 0, 0)

    cdef inline int open(self) noexcept nogil:
        cdef int slot = self.slots[self.n_clusters]
        self.n_clusters += 1
        clear(self.clusters + slot)
        return slot

    cdef inline void close(self, int slot) noexcept nogil:
        self.n_clusters -= 1
        cdef int last = self.slots[self.n_clusters], hole = self.place[slot]
        self.slots[hole], self.place[last] = last, hole
        self.slots[self.n_clusters], self.place[slot] = slot, self.n_clusters

    cdef inline int remove(self, Py_ssize_t i) noexcept nogil:
        """Take a unit out, and return its cluster, or NEW if it was alone."""
        cdef int slot = self.label[i]
        cdef Cluster* cluster = self.clusters + slot
        self.label[i] = NEW
        if cluster.size == 1:
            self.close(slot)
            return NEW
        if cluster.precision - self.w[i] < 1e-8 * self.w[i]:
            # The others' share of the sums is lost in rounding.
            self.recount()
        else:
            add(cluster, self.x[i], -self.w[i], -1)
        return slot

    cdef inline double fit(self, Py_ssize_t i, Cluster* cluster) noexcept nogil:
        """Return the change in the sum-of-squares term if a unit joins a cluster."""
        cdef double gap = self.x[i] - cluster.mean
        return -self.half_kappa * gap * gap / (self.v[i] + cluster.variance)

    cdef inline int gibbs_choice(self, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t k
        cdef double* odds = &self.odds[0]
        cdef double top = self.log_new, total = 0
        for k in range(self.n_clusters):
            odds[k] = self.fit(i, self.clusters + self.slots[k])
            top = max(top, odds[k])
        for k in range(self.n_clusters):
            if odds[k] == top:
                total += self.clusters[self.slots[k]].size
            elif odds[k] > top - 45:
                total += self.clusters[self.slots[k]].size * exp(odds[k] - top)
            odds[k] = total
        total = (total + exp(self.log_new - top)) * uniform(self.bits)
        for k in range(self.n_clusters):
            if total < odds[k]:
                return self.slots[k]
        return NEW

    cdef int metropolis_choice(self, Py_ssize_t i, int current) noexcept nogil:
        """Propose a new cluster, any other unit's, or a near neighbour's, a third each."""
        cdef Py_ssize_t first = max(i - <Py_ssize_t>WINDOW, 0)
        cdef Py_ssize_t span = min(i + <Py_ssize_t>WINDOW + 1, self.n) - first
        cdef Py_ssize_t kind = index_below(self.bits, 3)
        cdef int proposed = NEW
        if kind == 1:
            proposed = self.label[other_index(self.bits, self.n, i)]
        elif kind == 2:
            proposed = self.label[first + other_index(self.bits, span, i - first)]
        if proposed == current:
            return current
        cdef double gain = self.appeal(i, proposed, first, span) - self.appeal(i, current, first, span)
        return proposed if gain >= 0 or uniform(self.bits) < exp(gain) else current

    cdef double appeal(self, Py_ssize_t i, int slot, Py_ssize_t first, Py_ssize_t span) noexcept nogil:
        """Return the log of a choice's posterior over its chance of being proposed."""
        if slot == NEW:
            return self.log_new
        cdef Cluster* cluster = self.clusters + slot
        cdef Py_ssize_t j, near = 0
        for j in range(first, first + span):
            near += self.label[j] == slot
        return self.fit(i, cluster) - log(1.0 / (self.n - 1) + near / ((span - 1) * cluster.size))

    cdef void split_or_merge(self) noexcept nogil:
        """Propose to part two units' cluster, or join their two, by sequential allocation."""
        cdef Py_ssize_t i = index_below(self.bits, self.n), j, k
        if uniform(self.bits) < 0.5:
            j = other_index(self.bits, self.n, i)
        else:
            # Neighbours at every scale, since among many clusters a random pair is far apart.
            j = (i + min(<Py_ssize_t>exp(uniform(self.bits) * log(self.n)), self.n - 1)) % self.n
        cdef int first = self.label[i], second = self.label[j]
        cdef bint splitting = first == second
        cdef double threshold = log(uniform(self.bits)), gain = 0
        if not splitting:
            gain = self.merge_gain(self.clusters + first, self.clusters + second)
            # The allocation's probability can only lower the ratio.
            if threshold >= gain:
                return

        cdef Cluster parts[2]
        cdef Py_ssize_t count = self.shuffle_members(i, j)
        cdef double log_allocation = self.allocate(i, j, count, parts)
        if splitting:
            if threshold >= -self.merge_gain(parts, parts + 1) - log_allocation:
                return
            second = self.open()
        else:
            if threshold >= gain + log_allocation:
                return
            self.close(second)
            second = first
        self.label[j] = second
        for k in range(count):
            if self.side[k]:
                self.label[self.members[k]] = second
        self.recount()

    cdef double merge_gain(self, Cluster* a, Cluster* b) noexcept nogil:
        cdef double gap = a.mean - b.mean
        return (
            lgamma(a.size + b.size) - lgamma(a.size) - lgamma(b.size) - self.log_new
            - self.half_kappa * gap * gap / (a.variance + b.variance)
        )

    cdef Py_ssize_t shuffle_members(self, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
        """List the other members of the clusters of i and j in random order; return how many."""
        cdef Py_ssize_t unit, other, count = 0
        cdef int first = self.label[i], second = self.label[j]
        for unit in range(self.n):
            if (self.label[unit] == first or self.label[unit] == second) and unit != i and unit != j:
                other = index_below(self.bits, count + 1)
                self.members[count] = self.members[other]
                self.members[other] = unit
                count += 1
        return count

    cdef double allocate(
        self, Py_ssize_t i, Py_ssize_t j, Py_ssize_t count, Cluster* parts
    ) noexcept nogil:
        """Deal the members to i or j, or replay how they lie; return the deal's log probability."""
        cdef bint splitting = self.label[i] == self.label[j], side
        cdef Py_ssize_t k, unit
        cdef double lean, odds, probability = 1, log_probability = 0
        clear(parts)
        clear(parts + 1)
        add(parts, self.x[i], self.w[i], 1)
        add(parts + 1, self.x[j], self.w[j], 1)
        for k in range(count):
            unit = self.members[k]
            lean = min(max(self.fit(unit, parts + 1) - self.fit(unit, parts), -200), 200)
            odds = exp(lean) * parts[1].size / parts[0].size
            if splitting:
                side = uniform(self.bits) * (1 + odds) >= 1
            else:
                side = self.label[unit] == self.label[j]
            self.side[k] = side
            probability *= (odds if side else 1) / (1 + odds)
            if probability < 1e-150:
                log_probability += log(probability)
                probability = 1
            add(parts + side, self.x[unit], self.w[unit], 1)
        return log_probability + log(probability)
