# The state of a chain for Sinha and Hart's mixture, and its Gibbs steps. nig_chain.pyx includes it.
#
# Each label is drawn with the unit's mean and variance integrated out (one spare component stands
# for all the empty ones, as in Favaro and Teh, 2013), and then each component's parameters.

import numpy as np

from libc.math cimport INFINITY, exp, fmax, lgamma, log, sqrt
from libc.string cimport memset
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_gamma, random_standard_normal

from nig_component cimport Component, Prior, Terms, Units, log_density, rate_of, tabulate, units_of
from nig_laplace cimport SINGLE, Subset, guess, to_component
from uniform cimport bits_of, uniform

cdef enum:
    SLOTS = 256

# Sums over a component's members of p, p * e, p * e^2 and log p, for precision p and e = mu - m.
cdef struct Sums:
    double precision, first, second, logs


cdef class GibbsChain:
    """One chain, for one thread.

    Parameters
    ----------
    data : tuple
        With the fields of `Units`.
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

    def __init__(self, data, Prior prior, labels, parameters, generator):
        cdef int[::1] members = np.empty(len(data.x), np.intc)
        cdef int k = prior.n_components, slot
        cdef double[:, ::1] terms = np.empty(
            (k + 3, len(data.size) * sizeof(Terms) // sizeof(double))
        )
        self.owned = data, members, terms, generator
        self.units, self.prior, self.bits = units_of(data), prior, bits_of(generator)
        self.sides = np.empty(len(members), np.uint8)
        self.subset.units, self.subset.prior = &self.units, &self.prior
        self.subset.members = &members[0]
        for slot in range(2):
            self.subset.parts[slot].terms = <Terms*>&terms[k + 1 + slot, 0]
        for slot in range(k + 1):
            self.components[slot].terms = <Terms*>&terms[slot, 0]
        self.restart(labels, parameters)

    def restart(self, labels, parameters):
        """Take on a state, given as to the constructor."""
        cdef double at[SINGLE]
        cdef int slot
        for slot in range(self.prior.n_components + 1):
            self.slots[slot] = self.places[slot] = slot
            self.counts[slot] = 0
        self.labels, self.n_occupied = np.array(labels, np.uint8), int(np.max(labels)) + 1
        for slot, count in enumerate(np.bincount(labels)):
            self.counts[slot] = count
            if parameters is None:
                self.gather(slot, slot)
                guess(&self.subset, 0, self.subset.count, at)
            else:
                m, lam, alpha, beta = parameters[slot]
                at[:] = [m, log(lam), log(alpha), log(beta / alpha)]
            self.put(slot, at)

    @property
    def table(self):
        """The occupied components, as rows of m, lambda, alpha, beta and the count."""
        cdef double[:, ::1] rows = np.empty((self.n_occupied, 5))
        for place in range(self.n_occupied):
            self.describe(self.slots[place], &rows[place, 0])
        return np.asarray(rows)

    @property
    def rows(self):
        """Each unit's row of `table`."""
        return np.array([self.places[slot] for slot in np.asarray(self.labels).tolist()])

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
        """Return the log density of log alpha, with beta integrated out."""
        cdef const Prior* p = &self.prior
        return (
            p.a_alpha * log(alpha) + alpha * (sums.logs - p.b_alpha) - count * lgamma(alpha)
            + lgamma(p.a_beta + count * alpha) - count * alpha * log(p.b_beta + sums.precision)
        )

    cdef void renew_spare(self) noexcept nogil:
        """Draw from the prior the one component that stands for all empty ones."""
        cdef Component* c = &self.components[self.slots[self.n_occupied]]
        cdef const Prior* p = &self.prior
        c.m = p.m0 + sqrt(p.zeta_sq) * random_standard_normal(self.bits)
        c.lam = self.gamma(p.a_lambda, p.b_lambda)
        c.alpha = self.gamma(p.a_alpha, p.b_alpha)
        c.beta = self.gamma(p.a_beta, p.b_beta)
        tabulate(c, &self.units, False)

    # Bookkeeping

    cdef void gather(self, int first, int second) noexcept nogil:
        """List the members of one or two slots in `subset`."""
        cdef Py_ssize_t j, count = 0
        for j in range(self.units.count):
            self.subset.members[count] = j
            count += (self.labels[j] == first) | (self.labels[j] == second)
        self.subset.count = count

    cdef void describe(self, int slot, double* row) noexcept nogil:
        cdef const Component* c = &self.components[slot]
        row[0], row[1], row[2], row[3], row[4] = c.m, c.lam, c.alpha, c.beta, self.counts[slot]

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
