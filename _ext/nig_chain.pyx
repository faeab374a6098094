"""A Markov chain for Sinha and Hart's mixture, with the weights integrated out.

A sweep draws each label with the unit's mean and variance integrated out (one spare component
stands for all the empty ones, as in Favaro and Teh, 2013), and then each component's parameters.
Two further moves sum over the labels of the units involved, and so stay quick where components
overlap: a Langevin step for one or two components, and a split or a merge.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, exp, fabs, fmax, fmin, lgamma, log, log1p, sqrt
from libc.string cimport memset
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_gamma, random_standard_normal

from nig_component cimport Component, Prior, Terms, Units, log_density, rate_of, tabulate
from nig_laplace cimport (
    PAIR, SINGLE, Point, Subset, climb, distance_sq, draw_near, evaluate, from_component, guess,
    log_both_weights, log_near, step_from, to_component,
)
from uniform cimport bits_of, index_below, other_index, uniform

cdef enum:
    SLOTS = 256
    LANGEVIN_EVERY = 4
    SPLIT_TRIES = 3
    OVERHEAD = 10   # the fixed cost of a move, in units

# Sums over a component's members of p, p * e, p * e^2 and log p, for precision p and e = mu - m.
cdef struct Sums:
    double precision, first, second, logs


@cython.final
cdef class NIGChain:
    """One chain, for one thread.

    Parameters
    ----------
    x, half_squares, precision : (n,) float64
        Each unit's mean, half its sum of squares, and the precision of one observation. If that
        is not `known`, a rough guess is needed, which affects only the proposals.
    group : (n,) intc
        Each unit's position in `size`, the distinct numbers of replicates.
    telling : bool
        Whether the density of the variances is part of the likelihood.
    prior : dict
        The fields of `Prior`.
    labels : (n,) uint8
        The start, numbered from 0 with no gaps.
    parameters : (components, 4) float64, or None
        Each one's m, lambda, alpha and beta at the start; by default from moments.
    """

    cdef Units units
    cdef Prior prior
    cdef Subset subset
    cdef Component components[SLOTS]
    cdef Py_ssize_t counts[SLOTS]
    # The occupied slots, then the spare, then the rest; and each slot's place in that list.
    cdef int slots[SLOTS]
    cdef int places[SLOTS]
    cdef readonly int n_occupied
    cdef unsigned char[::1] labels, sides
    cdef bitgen_t* bits
    cdef object owned

    def __init__(
        self, const double[::1] x, const double[::1] half_squares, const double[::1] precision,
        const int[::1] group, const double[::1] size, bint known, bint telling, Prior prior,
        labels, parameters, generator,
    ):
        cdef const double[::1] logs = np.log(precision)
        cdef int[::1] members = np.empty(len(x), np.intc)
        cdef int k = prior.n_components, slot
        cdef double[:, ::1] terms = np.empty((k + 3, len(size) * sizeof(Terms) // sizeof(double)))
        cdef double at[SINGLE]
        self.owned = x, half_squares, precision, logs, group, size, members, terms, generator
        self.units = Units(
            len(x), len(size), known, telling, &x[0], &half_squares[0], &precision[0], &logs[0],
            &group[0], &size[0],
        )
        self.prior, self.bits = prior, bits_of(generator)
        self.labels, self.sides = np.array(labels, np.uint8), np.empty(len(x), np.uint8)
        self.subset.units, self.subset.prior = &self.units, &self.prior
        self.subset.members = &members[0]
        for slot in range(2):
            self.subset.parts[slot].terms = <Terms*>&terms[k + 1 + slot, 0]
        for slot in range(k + 1):
            self.components[slot].terms = <Terms*>&terms[slot, 0]
            self.slots[slot] = self.places[slot] = slot
        self.n_occupied = np.max(labels) + 1
        for slot in range(self.n_occupied):
            self.gather(slot, slot)
            self.counts[slot] = self.subset.count
            guess(&self.subset, 0, self.subset.count, at)
            if parameters is not None:
                m, lam, alpha, beta = parameters[slot]
                at[:] = [m, log(lam), log(alpha), log(beta / alpha)]
            self.put(slot, at)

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
        cdef Component* c
        with nogil:
            for sweep in range(keep.shape[0]):
                self.sweep(split_every, 0, &sums[0, 0])
                if not keep[sweep]:
                    continue
                for j in range(self.units.count):
                    label_rows[row, j] = self.places[self.labels[j]]
                self.renew_spare()
                for place in range(self.n_occupied + 1):
                    c = &self.components[self.slots[place]]
                    tables[row, place, 0], tables[row, place, 1] = c.m, c.lam
                    tables[row, place, 2], tables[row, place, 3] = c.alpha, c.beta
                    tables[row, place, 4] = self.counts[self.slots[place]]
                row += 1
        return labels, components

    def jump(self, Py_ssize_t splits, Py_ssize_t steps, double tilt=0):
        """Propose splits or merges, and Langevin steps, alone; return how many were accepted."""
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

    # Gibbs steps

    cdef void draw_labels(self, double* sums) noexcept nogil:
        cdef double weights[SLOTS]
        cdef double top, total
        cdef Py_ssize_t j, until_renewal = 0
        cdef int place, slot, live
        for j in range(self.units.count):
            if until_renewal == 0:
                self.renew_spare()
                until_renewal = 64 + 4 * self.units.n_groups
            until_renewal -= 1
            slot = self.labels[j]
            self.counts[slot] -= 1
            if self.counts[slot] == 0:
                self.vacate(slot)
            live = self.n_occupied + (self.n_occupied < self.prior.n_components)
            top, total = -INFINITY, 0
            for place in range(live):
                weights[place] = log_density(&self.components[self.slots[place]], &self.units, j)
                if weights[place] > top:
                    top = weights[place]
            for place in range(live):
                if weights[place] == top:
                    weights[place] = self.mass(place)
                elif weights[place] > top - 50:
                    weights[place] = self.mass(place) * exp(weights[place] - top)
                else:
                    weights[place] = 0
                total += weights[place]
            if sums != NULL:
                self.add_moments(j, weights, live, total, sums + 4 * j)
            total *= uniform(self.bits)
            place = 0
            while place < live - 1 and total >= weights[place]:
                total -= weights[place]
                place += 1
            self.labels[j] = self.slots[place]
            self.counts[self.slots[place]] += 1
            if place == self.n_occupied:
                self.n_occupied += 1
                self.renew_spare()

    cdef inline double mass(self, int place) noexcept nogil:
        if place == self.n_occupied:
            return (self.prior.n_components - place) * self.prior.share
        return self.counts[self.slots[place]] + self.prior.share

    cdef inline void add_moments(
        self, Py_ssize_t j, const double* weights, int live, double total, double* sums
    ) noexcept nogil:
        cdef double shift = 0, squares = 0, variances = 0, within = 0, move, variance
        cdef const Component* c
        cdef const Terms* terms
        cdef int place, group = self.units.group[j]
        for place in range(live):
            if weights[place] == 0:
                continue
            c = &self.components[self.slots[place]]
            terms = &c.terms[group]
            if self.units.known:
                variance = weights[place] / self.units.precision[j]
            elif self.units.size[group] > 1:
                variance = weights[place] * rate_of(c, &self.units, j)
                variance /= c.alpha + (self.units.size[group] / 2 - 1)
            else:
                # One observation leaves the variance with no finite mean; the caller mends this.
                variance = weights[place] * rate_of(c, &self.units, j) / terms.shape
            move = terms.pull * (c.m - self.units.x[j])
            shift += weights[place] * move
            squares += weights[place] * move * move
            variances += variance
            within += variance * terms.pull / c.lam
        total = 1 / total
        shift *= total
        sums[0] += shift
        sums[1] += shift * shift
        sums[2] += within * total + fmax(squares * total - shift * shift, 0)
        sums[3] += variances * total

    cdef void draw_components(self) noexcept nogil:
        cdef Sums sums[SLOTS]
        cdef double products[SLOTS]
        cdef Sums* own
        cdef Component* c
        cdef const Terms* terms
        cdef double precision, excess
        cdef Py_ssize_t j
        cdef int place
        memset(sums, 0, (self.prior.n_components + 1) * sizeof(Sums))
        for place in range(self.n_occupied):
            products[self.slots[place]] = 1
        for j in range(self.units.count):
            c, own = &self.components[self.labels[j]], &sums[self.labels[j]]
            terms = &c.terms[self.units.group[j]]
            if self.units.known:
                precision = self.units.precision[j]
                own.logs += self.units.log_precision[j]
            else:
                precision = self.gamma(terms.shape, rate_of(c, &self.units, j))
                # One logarithm serves many units.
                products[self.labels[j]] *= precision
                if not 1e-60 < products[self.labels[j]] < 1e60:
                    own.logs += log(products[self.labels[j]])
                    products[self.labels[j]] = 1
            excess = sqrt(terms.pull / (c.lam * precision)) * random_standard_normal(self.bits)
            excess += terms.kappa / c.lam * (self.units.x[j] - c.m)
            own.precision += precision
            own.first += precision * excess
            own.second += precision * excess * excess
        for place in range(self.n_occupied):
            sums[self.slots[place]].logs += log(products[self.slots[place]])
            self.draw_component(self.slots[place], &sums[self.slots[place]])

    cdef void draw_component(self, int slot, const Sums* sums) noexcept nogil:
        cdef Component* c = &self.components[slot]
        cdef const Prior* p = &self.prior
        cdef double count = self.counts[slot], trial, height, trial_height
        cdef double sharpness = 1 / p.zeta_sq + c.lam * sums.precision
        cdef double move = ((p.m0 - c.m) / p.zeta_sq + c.lam * sums.first) / sharpness
        move += random_standard_normal(self.bits) / sqrt(sharpness)
        c.m += move
        cdef double squares = fmax(sums.second - move * (2 * sums.first - move * sums.precision), 0)
        c.lam = self.gamma(p.a_lambda + count / 2, p.b_lambda + squares / 2)
        if self.units.telling:
            height = self.alpha_density(c.alpha, count, sums)
            for _ in range(2):
                trial = random_standard_normal(self.bits) * 2.4 / sqrt(p.a_alpha + count / 2)
                trial = c.alpha * exp(trial)
                trial_height = self.alpha_density(trial, count, sums)
                if self.accepts(trial_height - height):
                    c.alpha, height = trial, trial_height
            c.beta = self.gamma(p.a_beta + count * c.alpha, p.b_beta + sums.precision)
        tabulate(c, &self.units, False)

    cdef double alpha_density(self, double alpha, double count, const Sums* sums) noexcept nogil:
        """The log density of log alpha, with beta integrated out."""
        cdef const Prior* p = &self.prior
        return (
            p.a_alpha * log(alpha) + alpha * (sums.logs - p.b_alpha) - count * lgamma(alpha)
            + lgamma(p.a_beta + count * alpha) - count * alpha * log(p.b_beta + sums.precision)
        )

    cdef void renew_spare(self) noexcept nogil:
        cdef Component* c = &self.components[self.slots[self.n_occupied]]
        cdef const Prior* p = &self.prior
        c.m = p.m0 + sqrt(p.zeta_sq) * random_standard_normal(self.bits)
        c.lam = self.gamma(p.a_lambda, p.b_lambda)
        c.alpha = self.gamma(p.a_alpha, p.b_alpha)
        c.beta = self.gamma(p.a_beta, p.b_beta)
        tabulate(c, &self.units, False)

    # Moves that sum over labels

    cdef bint langevin(self, int every) noexcept nogil:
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

    cdef void gather(self, int first, int second) noexcept nogil:
        cdef Py_ssize_t j, count = 0
        for j in range(self.units.count):
            self.subset.members[count] = j
            count += (self.labels[j] == first) | (self.labels[j] == second)
        self.subset.count = count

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

    # Bookkeeping

    cdef void put(self, int slot, const double* at) noexcept nogil:
        to_component(at, &self.components[slot])
        tabulate(&self.components[slot], &self.units, False)

    cdef void vacate(self, int slot) noexcept nogil:
        """Make an emptied slot the spare."""
        self.n_occupied -= 1
        cdef int place = self.places[slot], last = self.slots[self.n_occupied]
        self.slots[place], self.places[last] = last, place
        self.slots[self.n_occupied], self.places[slot] = slot, self.n_occupied

    cdef inline double gamma(self, double shape, double rate) noexcept nogil:
        # A small shape can give exactly 0.
        return fmax(random_standard_gamma(self.bits, shape), 1e-100) / rate

    cdef inline bint accepts(self, double log_ratio) noexcept nogil:
        return log(uniform(self.bits)) < log_ratio


cdef double log_near_either_way(const Point* peak, const double* at) noexcept nogil:
    """The density of drawing two components, in either order."""
    cdef double swapped[PAIR]
    cdef int axis
    for axis in range(8):
        swapped[axis] = at[(axis + 4) % 8]
    swapped[8] = -at[8]
    cdef double one = log_near(peak, at), other = log_near(peak, swapped)
    return fmax(one, other) + log1p(exp(-fabs(one - other)))
