# One normal-inverse-gamma component, with each unit's own mean and variance integrated out.

from libc.math cimport lgamma, log

cdef struct Units:
    Py_ssize_t count, n_groups
    bint known            # whether the variances are given
    bint telling          # whether the variances carry information on the components
    const double* x
    const double* half_squares
    const double* precision      # of one observation; only a rough guess unless known
    const double* log_precision
    const int* group      # units with equally many replicates share a group
    const double* size    # by group

cdef struct Prior:
    double m0, zeta_sq, a_lambda, b_lambda, a_alpha, b_alpha, a_beta, b_beta
    double share          # the Dirichlet parameter of each weight
    int n_components

# What a component's density needs for one group. `pull` is the weight of m in a unit's estimate.
cdef struct Terms:
    double constant, pull, kappa, shape, log_shift

cdef struct Component:
    double m, lam, alpha, beta
    Terms* terms


cdef inline Units units_of(data):
    """Point into the arrays of `data`, which the caller must keep alive."""
    cdef const double[::1] x = data.x, half_squares = data.half_squares, size = data.size
    cdef const double[::1] precision = data.precision, log_precision = data.log_precision
    cdef const int[::1] group = data.group
    return Units(
        len(x), len(size), data.known, data.telling, &x[0], &half_squares[0], &precision[0],
        &log_precision[0], &group[0], &size[0],
    )


cdef inline double digamma(double x) noexcept nogil:
    # Only proposals use it, so four digits are plenty.
    return log(x + 2) - (0.5 + 1 / (12 * (x + 2))) / (x + 2) - 1 / x - 1 / (x + 1)


cdef inline void tabulate(Component* c, const Units* units, bint for_scores) noexcept nogil:
    """Fill in the component's `Terms` for every group."""
    cdef double log_beta = log(c.beta)
    cdef double common = c.alpha * log_beta - lgamma(c.alpha) if units.telling else 0
    cdef Terms* terms
    cdef Py_ssize_t group
    for group in range(units.n_groups):
        terms = &c.terms[group]
        terms.pull = c.lam / (units.size[group] + c.lam)
        terms.kappa = units.size[group] * terms.pull
        terms.shape = c.alpha + units.size[group] / 2
        terms.constant = common + 0.5 * log(terms.pull)
        if not units.known:
            terms.constant += lgamma(terms.shape)
        if for_scores:
            terms.log_shift = log_beta - digamma(c.alpha)
            if not units.known:
                terms.log_shift += digamma(terms.shape)


cdef inline double rate_of(const Component* c, const Units* units, Py_ssize_t j) noexcept nogil:
    """The rate of the inverse-gamma posterior of an unknown variance."""
    cdef double gap = units.x[j] - c.m
    return c.beta + units.half_squares[j] + 0.5 * c.terms[units.group[j]].kappa * gap * gap


cdef inline double log_density(const Component* c, const Units* units, Py_ssize_t j) noexcept nogil:
    """Return unit j's log marginal density, up to a term that all components share."""
    cdef const Terms* terms = &c.terms[units.group[j]]
    if not units.known:
        return terms.constant - terms.shape * log(rate_of(c, units, j))
    cdef double gap = units.x[j] - c.m
    cdef double value = terms.constant - 0.5 * terms.kappa * gap * gap * units.precision[j]
    if units.telling:
        value += c.alpha * units.log_precision[j] - c.beta * units.precision[j]
    return value


cdef inline double scored(
    const Component* c, const Units* units, Py_ssize_t j, double* score
) noexcept nogil:
    """Return log_density, and its slopes in m, log lambda, log alpha and log(beta / alpha)."""
    cdef const Terms* terms = &c.terms[units.group[j]]
    cdef double gap = units.x[j] - c.m, precision, log_precision, value
    if units.known:
        precision, log_precision = units.precision[j], units.log_precision[j]
        value = log_density(c, units, j)
    else:
        value = rate_of(c, units, j)
        precision, log_precision = terms.shape / value, -log(value)
        value = terms.constant + terms.shape * log_precision
    score[0] = terms.kappa * gap * precision
    score[1] = 0.5 * (1 - terms.pull) * (1 - score[0] * gap)
    score[2] = score[3] = 0
    if units.telling:
        score[3] = c.alpha - c.beta * precision
        score[2] = score[3] + c.alpha * (terms.log_shift + log_precision)
    return value
