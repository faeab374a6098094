# The distributions of some units that are independent, given one prior and its shared errors.

cdef enum:
    BLOCK = 256

#: A component's tail is passed over once it holds less than this.
cdef double UNSEEN = 1e-10


cdef class Marginals:
    """The marginal posteriors of `n` units."""

    cdef readonly Py_ssize_t n

    def atoms(self):
        """Return the rising values at which any unit has a point mass."""

    def above(self, double t):
        """Return each unit's chance of being above t."""
        found = np.empty(self.n)
        cdef double[::1] out = found
        with nogil:
            self.survival(t, &out[0])
        return found

    cdef void survival(self, double t, double* out) noexcept nogil:
        """Write each unit's chance of being above t to `out`."""

    cdef void invert(self, double* levels, const double* z, Py_ssize_t n_draws) noexcept nogil:
        """Turn rows of uniform draws into values, given as many rows of the shared errors' scores."""


cdef class NormalMarginals(Marginals):
    """Mixtures of normals, which are atoms where `sd` is 0. Tables are components by units.

    A component's mean moves by its `pull` times ``location_error[part] @ z + slope_error @ z``
    times the unit's column of `design`.
    """

    cdef const double[:, ::1] weight, mean, sd, pull, location_error, slope_error, design
    cdef const int[:, ::1] part
    cdef object tables, errors

    def __init__(self, weight, mean, sd, pull, part, design, location_error, slope_error):
        self.tables, self.errors = (weight, mean, sd, pull, part, design), (location_error, slope_error)
        self.weight, self.mean, self.sd, self.pull, self.part, self.design = self.tables
        self.location_error, self.slope_error = self.errors
        self.n = weight.shape[1]

    def atoms(self):
        weight, mean, sd = self.tables[:3]
        return np.empty(0) if sd.all() else np.unique(mean[(sd == 0) & (weight > UNSEEN)])

    def of(self, units):
        """Return the marginals of some of the units."""
        return NormalMarginals(*[x.take(units, axis=1) for x in self.tables], *self.errors)

    def given(self, z, double sign, noise):
        """Return the marginals of `sign` times the values plus a normal `noise`, at the shared errors z."""
        weight, mean, sd, pull, part, design = self.tables
        if z is not None:
            mean = mean + pull * ((self.errors[0] @ z).take(part) + (self.errors[1] @ z) @ design)
        mean, sd = mean if sign > 0 else -mean, sd if noise is None else np.sqrt(sd * sd + noise)
        return NormalMarginals(weight, mean, sd, pull, part, design, *self.errors)

    def reach(self):
        """Return each unit's least and greatest value, as two rows."""
        found = np.full((2, self.n), [[INFINITY], [-INFINITY]])
        cdef double[:, ::1] out = found
        cdef Py_ssize_t k
        with nogil:
            for k in range(self.weight.shape[0]):
                widen(&self.weight[k, 0], &self.mean[k, 0], &self.sd[k, 0], self.n, &out[0, 0], &out[1, 0])
        return found

    cdef void survival(self, double t, double* out) noexcept nogil:
        cdef Py_ssize_t k
        memset(out, 0, self.n * sizeof(double))
        for k in range(self.weight.shape[0]):
            add_tails(&self.weight[k, 0], &self.mean[k, 0], &self.sd[k, 0], self.n, t, out)

    cdef void invert(self, double* levels, const double* z, Py_ssize_t n_draws) noexcept nogil:
        cdef Py_ssize_t n_parts = self.location_error.shape[0], n_terms = self.location_error.shape[1]
        cdef Py_ssize_t width = n_parts + self.slope_error.shape[0], d, k, j, block
        cdef double* errors = <double*>calloc(n_draws * width, sizeof(double))
        cdef double* own
        for d in range(n_draws):
            own = errors + d * width
            for j in range(n_terms):
                for k in range(n_parts):
                    own[k] += self.location_error[k, j] * z[d * n_terms + j]
                for k in range(n_parts, width):
                    own[k] += self.slope_error[k - n_parts, j] * z[d * n_terms + j]
        for block in range((self.n + BLOCK - 1) // BLOCK):
            for d in range(n_draws):
                own = errors + d * width
                invert_normals(self, block * BLOCK, own, own + n_parts, levels + d * self.n + block * BLOCK)
        free(errors)


cdef vectorised widen(
    const double* weight, const double* mean, const double* sd, Py_ssize_t n, double* low, double* high
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double reach, least = UNSEEN
    for i in range(n):
        reach = sd[i] * sqrt(2 * max(plain_log(weight[i] / least), 0))
        reach = reach if weight[i] > least else -INFINITY
        low[i], high[i] = min(low[i], mean[i] - reach), max(high[i], mean[i] + reach)


cdef vectorised add_tails(
    const double* weight, const double* mean, const double* sd, Py_ssize_t n, double t, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double tail
    cdef float z, furthest = 8
    for i in range(n):
        z = fabs(t - mean[i]) / sd[i]
        tail = rough_tail(z if z < furthest else furthest)
        out[i] += weight[i] * (tail if t >= mean[i] else 1 - tail)


cdef vectorised invert_normals(
    NormalMarginals own, Py_ssize_t start, const double* located, const double* slopes, double* levels
) noexcept nogil:
    """Choose a component by the level, and a value by what is left of it."""
    cdef float[BLOCK] rest, inside, share
    cdef double[BLOCK] tilt
    cdef int[BLOCK] chosen
    cdef Py_ssize_t n = own.n, count = min(BLOCK, n - start), i, cell
    cdef const double *row
    cdef const double *mean = &own.mean[0, start]
    cdef const double *sd = &own.sd[0, start]
    cdef const double *pull = &own.pull[0, start]
    cdef const int* part = &own.part[0, start]
    cdef float left, weight, old_left, old_weight
    cdef double slope
    cdef int k, old
    cdef bint taken
    for i in range(count):
        rest[i], inside[i], share[i], chosen[i], tilt[i] = levels[i], 0.5, 1, 0, 0
    for k in range(own.weight.shape[0]):
        row = &own.weight[k, start]
        for i in range(count):
            left, weight, old_left, old_weight, old = rest[i], row[i], inside[i], share[i], chosen[i]
            taken = (left >= 0) & (weight > <float>1e-7)
            inside[i], share[i] = left if taken else old_left, weight if taken else old_weight
            chosen[i], rest[i] = k if taken else old, left - weight
    for k in range(own.design.shape[0]):
        row, slope = &own.design[k, start], slopes[k]
        for i in range(count):
            tilt[i] += slope * row[i]
    for i in range(count):
        inside[i] = normal_score(inside[i] / share[i])
    for i in range(count):
        cell = chosen[i] * n + i
        levels[i] = mean[cell] + sd[cell] * inside[i] + pull[cell] * (located[part[cell]] + tilt[i])


cdef class PanelMarginals(Marginals):
    """Densities on panels, whose `edges` meet for an atom.

    Unit i has the panels from ``start[rows[i]]`` to ``start[rows[i] + 1]``. `series` has the
    distribution function on each, as a polynomial from -1 to 1, and `ends` its last value.
    """

    cdef const Py_ssize_t[::1] rows, start
    cdef const double[:, ::1] edges, series
    cdef const double[::1] ends
    cdef double sign
    cdef object tables

    def __init__(self, rows, start, edges, series, ends, atoms, double sign=1):
        self.tables, self.rows, self.n, self.sign = (start, edges, series, ends, atoms), rows, len(rows), sign
        self.start, self.edges, self.series, self.ends = start, edges, series, ends

    def atoms(self):
        return self.tables[4] if self.sign > 0 else -np.flip(self.tables[4])

    def of(self, units):
        """Return the marginals of some of the units."""
        return PanelMarginals(np.take(self.rows, units), *self.tables, self.sign)

    def given(self, z, double sign, noise):
        """Return the marginals of `sign` times the values. They have no shared errors, and take no noise."""
        return PanelMarginals(self.rows, *self.tables, sign)

    def reach(self):
        """Return each unit's least and greatest value, as two rows."""
        start, edges, rows = self.tables[0], self.tables[1], np.asarray(self.rows)
        return np.sort(self.sign * np.array([edges[start[rows], 0], edges[start[rows + 1] - 1, 1]]), axis=0)

    cdef void survival(self, double t, double* out) noexcept nogil:
        cdef Py_ssize_t i, p, first, stop
        cdef double below, slope, low, high
        # Mirrored, an atom at t counts as above the value just below it.
        t = t if self.sign > 0 else nextafter(-t, -INFINITY)
        for i in range(self.n):
            p = first = self.start[self.rows[i]]
            stop = self.start[self.rows[i] + 1]
            while p < stop and self.edges[p, 1] <= t:
                p += 1
            below = 1 if p == stop else self.ends[p - 1] if p > first else 0
            if p < stop and self.edges[p, 0] < t:
                low, high = self.edges[p, 0], self.edges[p, 1]
                below = polynomial(&self.series[p, 0], 2 * (t - low) / (high - low) - 1, &slope)
            out[i] = min(max(1 - below if self.sign > 0 else below, 0), 1)

    cdef void invert(self, double* levels, const double* z, Py_ssize_t n_draws) noexcept nogil:
        cdef Py_ssize_t i, d, row
        for i in range(self.n):
            row = self.rows[i]
            for d in range(n_draws):
                levels[d * self.n + i] = panel_quantile(
                    self.start[row], self.start[row + 1], &self.edges[0, 0], &self.series[0, 0],
                    &self.ends[0], levels[d * self.n + i], DRAW_STEP,
                )
