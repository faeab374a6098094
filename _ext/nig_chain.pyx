"""A Markov chain for Sinha and Hart's mixture, with the weights integrated out.

Besides the Gibbs steps, a sweep has two moves that sum over the labels of the units involved, and
so stay quick where components overlap: a Langevin step for one or two, and a split or a merge.
"""

cimport cython
from libc.math cimport fabs, fmin, log1p

from nig_laplace cimport (
    PAIR, Point, climb, distance_sq, draw_near, evaluate, from_component, log_both_weights,
    log_near, step_from,
)
from uniform cimport index_below, other_index

include "nig_gibbs.pxi"

cdef enum:
    LANGEVIN_EVERY = 4
    SPLIT_TRIES = 3
    OVERHEAD = 10   # the fixed cost of a move, in units


@cython.final
cdef class NIGChain(GibbsChain):
    """A `GibbsChain` whose sweeps also make Langevin and split-merge moves."""

    def advance(self, Py_ssize_t sweeps, int split_every, double tilt=0):
        """Run sweeps. For burn-in only, `tilt` is added to the log odds of every split."""
        with nogil:
            for _ in range(sweeps):
                self.sweep(split_every, tilt, NULL)

    def record(self, int split_every, const unsigned char[::1] keep, double[:, ::1] sums):
        """Run a sweep for each entry of `keep`; return the labels and components where it is set.

        `sums` is (n, 4). To it are added each unit's conditional mean of mu - x, the square of
        that, its conditional variance of mu, and its conditional mean of the variance.
        The components are (kept, n_components + 1, 5): m, lambda, alpha, beta and the count.
        After the occupied ones comes a draw from the prior, and then padding with a count of 0.
        """
        kept = np.count_nonzero(keep)
        labels = np.empty((kept, self.units.count), np.uint8)
        components = np.ones((kept, self.prior.n_components + 1, 5))
        components[:, :, 4] = 0
        cdef unsigned char[:, ::1] label_rows = labels
        cdef double[:, :, ::1] tables = components
        cdef Py_ssize_t sweep, j, row = 0
        cdef int place
        with nogil:
            for sweep in range(keep.shape[0]):
                self.sweep(split_every, 0, &sums[0, 0])
                if not keep[sweep]:
                    continue
                for j in range(self.units.count):
                    label_rows[row, j] = self.places[self.labels[j]]
                self.renew_spare()
                for place in range(self.n_occupied + 1):
                    self.describe(self.slots[place], &tables[row, place, 0])
                row += 1
        return labels, components

    def jump(self, Py_ssize_t splits, Py_ssize_t steps, double tilt=0):
        """Propose splits or merges, and Langevin steps, alone, for tests; count those accepted."""
        return (
            sum([self.split_or_merge(0, tilt) for _ in range(splits)]),
            sum([self.langevin(0) for _ in range(steps)]),
        )

    cdef void sweep(self, int split_every, double tilt, double* sums) noexcept nogil:
        self.langevin(LANGEVIN_EVERY)
        for _ in range(SPLIT_TRIES if split_every else 0):
            self.split_or_merge(SPLIT_TRIES * split_every, tilt)
        self.draw_labels(sums)
        self.draw_components()

    cdef bint langevin(self, int every) noexcept nogil:
        """Make a Metropolis-adjusted Langevin step in one or two components; say if it was accepted."""
        cdef Point here, there
        cdef int place = index_below(self.bits, self.n_occupied)
        cdef int first = self.slots[place], second = first
        cdef double step = 1.4 * exp(-2.5 * uniform(self.bits))
        if self.n_occupied > 1 and uniform(self.bits) < 0.7:
            second = self.slots[other_index(self.bits, self.n_occupied, place)]
        if not (self.affords(first, second, every) and self.locate(first, second, &here)):
            return False
        step_from(&here, step / 2, sqrt(step), self.bits, &there)
        if not evaluate(&self.subset, &there):
            return False
        cdef double log_ratio = (
            self.log_posterior(&there) - self.log_posterior(&here) + there.log_root - here.log_root
            + (distance_sq(&here, step / 2, there.at) - distance_sq(&there, step / 2, here.at))
            / (2 * step)
        )
        return self.accepts(log_ratio) and self.adopt(first, second, &there)

    cdef bint split_or_merge(self, int every, double tilt) noexcept nogil:
        """Propose to split a component or to merge two; say if that was accepted."""
        cdef Point whole, parts, whole_peak, parts_peak
        cdef bint merging = uniform(self.bits) < 0.5
        # The number of components when the two are one.
        cdef int fewer = self.n_occupied - merging
        cdef int place = index_below(self.bits, self.n_occupied)
        cdef int first = self.slots[place], second = first
        if fewer == 0 or fewer == self.prior.n_components:
            return False
        if merging:
            second = self.slots[other_index(self.bits, self.n_occupied, place)]
        if not self.affords(first, second, every):
            return False
        # The peaks depend on the members alone, so a move and its reverse have the same ones.
        whole_peak.dim = SINGLE
        guess(&self.subset, 0, self.subset.count, whole_peak.at)
        if not (
            self.guess_parts(whole_peak.at[0], &parts_peak)
            and climb(&self.subset, &whole_peak)
            and climb(&self.subset, &parts_peak)
        ):
            return False
        if merging:
            draw_near(&whole_peak, self.bits, &whole)
            if not (self.locate(first, second, &parts) and evaluate(&self.subset, &whole)):
                return False
        else:
            draw_near(&parts_peak, self.bits, &parts)
            if not (self.locate(first, first, &whole) and evaluate(&self.subset, &parts)):
                return False

        cdef double share = self.prior.share, count = self.subset.count
        cdef double log_proposal = log_near_either_way(&parts_peak, parts.at)
        if tilt < 0 and merging:
            # A redundant pair can lie far from any peak; judge it by its own surroundings.
            log_proposal = fmax(log_proposal, log_near(&parts, parts.at) - PAIR)
        cdef double for_split = (
            tilt + self.log_posterior(&parts) - log_proposal
            - self.log_posterior(&whole) + log_near(&whole_peak, whole.at)
            + lgamma(count + 2 * share) - lgamma(count + share) - lgamma(share)
            + log(2.0 * (self.prior.n_components - fewer) / (fewer + 1))
        )
        if not self.accepts(-for_split if merging else for_split):
            return False
        if merging:
            self.adopt(first, first, &whole)
            self.counts[second] = 0
            self.vacate(second)
        elif self.adopt(first, self.slots[self.n_occupied], &parts):
            self.n_occupied += 1
        else:
            return False
        return True

    cdef bint guess_parts(self, double centre, Point* point) noexcept nogil:
        """Cut the members by mean, precision, or distance from the centre.

        The cut is at the most extreme of a few, so that small groups are tried as well as halves.
        """
        cdef Subset* s = &self.subset
        cdef int feature = index_below(self.bits, 2 + self.units.telling)
        cdef double sign = 1 if uniform(self.bits) < 0.5 else -1, cut = INFINITY
        cdef Py_ssize_t i, below = 0
        for _ in range(<Py_ssize_t>exp(uniform(self.bits) * log(1 + s.count / 8.0))):
            i = index_below(self.bits, s.count)
            cut = fmin(cut, sign * self.feature(feature, s.members[i], centre))
        for i in range(s.count):
            if sign * self.feature(feature, s.members[i], centre) <= cut:
                s.members[i], s.members[below] = s.members[below], s.members[i]
                below += 1
        if below == s.count:
            return False
        guess(s, 0, below, point.at)
        guess(s, below, s.count, point.at + 4)
        point.dim, point.at[8] = PAIR, log(<double>below / (s.count - below))
        return True

    cdef inline double feature(self, int which, Py_ssize_t j, double centre) noexcept nogil:
        if which == 2:
            return self.units.precision[j]
        return self.units.x[j] if which == 0 else fabs(self.units.x[j] - centre)

    cdef bint affords(self, int first, int second, int every) noexcept nogil:
        """Gather the members of two slots, or decline, so that a move's cost is bounded.

        A move on all units goes ahead once in `every` tries, and one on fewer more often. A move
        and its reverse have the same members, and so the same chance.
        """
        cdef Py_ssize_t count = self.counts[first] + (first != second) * self.counts[second]
        if uniform(self.bits) * every * (count + OVERHEAD) > self.units.count + OVERHEAD:
            return False
        self.gather(first, second)
        return True

    cdef bint locate(self, int first, int second, Point* point) noexcept nogil:
        """Evaluate the present state of one slot, or of two with a fresh draw of their weights."""
        point.dim = SINGLE if first == second else PAIR
        from_component(&self.components[first], point.at)
        if first != second:
            from_component(&self.components[second], point.at + 4)
            point.at[8] = log(self.gamma(self.counts[first] + self.prior.share, 1))
            point.at[8] -= log(self.gamma(self.counts[second] + self.prior.share, 1))
        return evaluate(&self.subset, point)

    cdef double log_posterior(self, const Point* point) noexcept nogil:
        if point.dim == SINGLE:
            return point.log_target
        return point.log_target + (self.prior.share - 1) * log_both_weights(point.at[8])

    cdef bint adopt(self, int first, int second, const Point* point) noexcept nogil:
        """Take on the point last evaluated, unless the labels then drawn leave a part empty."""
        cdef Subset* s = &self.subset
        cdef Py_ssize_t i, moved = 0
        cdef double log_odds
        memset(&self.sides[0], 0, s.count)
        if first != second:
            for i in range(s.count):
                log_odds = log_density(&s.parts[0], s.units, s.members[i]) + point.at[8]
                log_odds -= log_density(&s.parts[1], s.units, s.members[i])
                self.sides[i] = uniform(self.bits) * (1 + exp(log_odds)) < 1
                moved += self.sides[i]
            if moved == 0 or moved == s.count:
                return False
            self.counts[second] = moved
            self.put(second, point.at + 4)
        self.counts[first] = s.count - moved
        self.put(first, point.at)
        for i in range(s.count):
            self.labels[s.members[i]] = second if self.sides[i] else first
        return True


cdef double log_near_either_way(const Point* peak, const double* at) noexcept nogil:
    """Return the log density of proposing two components, summed over both orders."""
    cdef double swapped[PAIR]
    cdef int axis
    for axis in range(8):
        swapped[axis] = at[(axis + 4) % 8]
    swapped[8] = -at[8]
    cdef double one = log_near(peak, at), other = log_near(peak, swapped)
    return fmax(one, other) + log1p(exp(-fabs(one - other)))
