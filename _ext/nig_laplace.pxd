# Proposals from Laplace's approximation, for the split-merge and Langevin moves. The target is the
# posterior of one component, or of two with their members' labels summed out.
#
# A component's coordinates are m, log lambda, log alpha and log(beta / alpha). With two, a ninth
# is the logit of the first one's weight. The metric is the outer product of the units' scores.

from libc.math cimport M_PI, exp, fabs, fmax, fmin, isfinite, lgamma, log, log1p, sqrt
from libc.string cimport memset
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_gamma, random_standard_normal

from nig_component cimport Component, Prior, Units, scored, tabulate

cdef enum:
    SINGLE = 4
    PAIR = 9
    MOST_CLIMBS = 24
    FREEDOM = 6   # of the t proposal, whose tails let a merge explain an unusual pair

cdef struct Subset:
    const Units* units
    const Prior* prior
    int* members
    Py_ssize_t count
    Component parts[2]

cdef struct Point:
    int dim
    double at[PAIR]
    double newton[PAIR]          # the metric's inverse times the gradient
    double root[PAIR][PAIR]      # the metric's lower Cholesky factor
    double log_target, log_root, decrement


cdef inline void to_component(const double* at, Component* c) noexcept nogil:
    c.m, c.lam, c.alpha, c.beta = at[0], exp(at[1]), exp(at[2]), exp(at[2] + at[3])


cdef inline void from_component(const Component* c, double* at) noexcept nogil:
    at[0], at[1], at[2], at[3] = c.m, log(c.lam), log(c.alpha), log(c.beta / c.alpha)


cdef inline double log_both_weights(double logit) noexcept nogil:
    return -fabs(logit) - 2 * log1p(exp(-fabs(logit)))


cdef inline double gamma_on_logs(double x, double a, double b) noexcept nogil:
    """Return the log density of log x, where x is gamma with shape a and rate b."""
    return a * log(b * x) - b * x - lgamma(a)


cdef inline double add_prior(
    const Prior* p, const Component* c, int first, double* gradient, Point* point
) noexcept nogil:
    """Return a component's log prior, and add its gradient and curvature."""
    cdef double beta_slope = p.a_beta - p.b_beta * c.beta
    cdef double beta_curve = fmax(p.a_beta, p.b_beta * c.beta)
    gradient[first] += (p.m0 - c.m) / p.zeta_sq
    gradient[first + 1] += p.a_lambda - p.b_lambda * c.lam
    gradient[first + 2] += p.a_alpha - p.b_alpha * c.alpha + beta_slope
    gradient[first + 3] += beta_slope
    point.root[first][first] += 1 / p.zeta_sq
    point.root[first + 1][first + 1] += fmax(p.a_lambda, p.b_lambda * c.lam)
    point.root[first + 2][first + 2] += fmax(p.a_alpha, p.b_alpha * c.alpha) + beta_curve
    point.root[first + 3][first + 2] += beta_curve
    point.root[first + 3][first + 3] += beta_curve
    return (
        gamma_on_logs(c.lam, p.a_lambda, p.b_lambda)
        + gamma_on_logs(c.alpha, p.a_alpha, p.b_alpha)
        + gamma_on_logs(c.beta, p.a_beta, p.b_beta)
        - 0.5 * (log(2 * M_PI * p.zeta_sq) + (c.m - p.m0) * (c.m - p.m0) / p.zeta_sq)
    )


cdef inline void add_outer(
    const double* score, int dim, double* gradient, Point* point
) noexcept nogil:
    cdef int row, column
    for row in range(dim):
        gradient[row] += score[row]
        for column in range(row + 1):
            point.root[row][column] += score[row] * score[column]


cdef inline double add_single(Subset* s, double* gradient, Point* point, double* unseen) noexcept nogil:
    cdef double score[SINGLE]
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(s.count):
        total += scored(&s.parts[0], s.units, s.members[i], score)
        add_outer(score, SINGLE, gradient, point)
    unseen[0] = s.count * s.parts[0].alpha - point.root[3][3]
    return total


cdef inline double add_pair(Subset* s, double* gradient, Point* point, double* unseen) noexcept nogil:
    cdef double score[PAIR]
    cdef double logit = point.at[8], weight = 1 / (1 + exp(-logit))
    cdef double first, second, odds, share, total = 0, product = 1
    cdef Py_ssize_t i
    cdef int axis
    for i in range(s.count):
        first = scored(&s.parts[0], s.units, s.members[i], score) + logit
        second = scored(&s.parts[1], s.units, s.members[i], score + 4)
        odds = exp(-fabs(first - second))
        share = (1 if first > second else odds) / (1 + odds)
        total += first if first > second else second
        # One logarithm serves many units.
        product *= 1 + odds
        if product > 1e200:
            total, product = total + log(product), 1
        unseen[0] += share * (s.parts[0].alpha - score[3] * score[3])
        unseen[1] += (1 - share) * (s.parts[1].alpha - score[7] * score[7])
        for axis in range(4):
            score[axis] *= share
            score[4 + axis] *= 1 - share
        score[8] = share - weight
        add_outer(score, PAIR, gradient, point)
    gradient[8] += 1 - 2 * weight
    point.root[8][8] += 0.5
    total += log(product) + s.count * (log_both_weights(logit) - logit) / 2
    return total + log_both_weights(logit)


cdef inline bint evaluate(Subset* s, Point* point) noexcept nogil:
    """Fill in the point from its coordinates; return whether all is finite.

    The weight has a uniform prior here, which keeps a climb from emptying either part.
    """
    cdef double gradient[PAIR]
    cdef double unseen[2]
    cdef int part, n_parts = point.dim // 4
    memset(gradient, 0, sizeof(gradient))
    memset(unseen, 0, sizeof(unseen))
    memset(point.root, 0, sizeof(point.root))
    for part in range(n_parts):
        to_component(point.at + 4 * part, &s.parts[part])
        tabulate(&s.parts[part], s.units, True)
    if n_parts == 1:
        point.log_target = add_single(s, gradient, point, unseen)
    else:
        point.log_target = add_pair(s, gradient, point, unseen)
    for part in range(n_parts):
        point.log_target += add_prior(s.prior, &s.parts[part], 4 * part, gradient, point)
        # Tied variances have no spread of scores, but they do fix beta / alpha.
        if s.units.known and s.units.telling:
            point.root[4 * part + 3][4 * part + 3] += fmax(unseen[part], 0)
    factorise(point, gradient)
    return isfinite(point.log_target + point.log_root + point.decrement)


cdef inline void factorise(Point* p, double* gradient) noexcept nogil:
    """Replace the metric by its Cholesky factor, and find Newton's step and its decrement."""
    cdef int row, column, k
    p.log_root = p.decrement = 0
    for row in range(p.dim):
        for column in range(row + 1):
            for k in range(column):
                p.root[row][column] -= p.root[row][k] * p.root[column][k]
            if column < row:
                p.root[row][column] /= p.root[column][column]
                gradient[row] -= p.root[row][column] * gradient[column]
        p.root[row][row] = sqrt(p.root[row][row])
        gradient[row] /= p.root[row][row]
        p.log_root += log(p.root[row][row])
        p.decrement += gradient[row] * gradient[row]
    unwhiten(p, gradient, p.newton)


cdef inline void unwhiten(const Point* p, const double* white, double* out) noexcept nogil:
    cdef int row, k
    for row in range(p.dim - 1, -1, -1):
        out[row] = white[row]
        for k in range(row + 1, p.dim):
            out[row] -= p.root[k][row] * out[k]
        out[row] /= p.root[row][row]


cdef inline double distance_sq(const Point* p, double drift, const double* at) noexcept nogil:
    """Return the squared distance to `at` from `drift` Newton steps beyond p, in p's metric."""
    cdef double total = 0, white
    cdef int row, k
    for row in range(p.dim):
        white = 0
        for k in range(row, p.dim):
            white += p.root[k][row] * (at[k] - p.at[k] - drift * p.newton[k])
        total += white * white
    return total


cdef inline void step_from(
    const Point* p, double drift, double spread, bitgen_t* bits, Point* out
) noexcept nogil:
    cdef double white[PAIR]
    cdef int axis
    for axis in range(p.dim):
        white[axis] = spread * random_standard_normal(bits)
    unwhiten(p, white, out.at)
    out.dim = p.dim
    for axis in range(p.dim):
        out.at[axis] += p.at[axis] + drift * p.newton[axis]


cdef inline bint climb(Subset* s, Point* p) noexcept nogil:
    """Move the point towards a maximum."""
    cdef Point trial
    cdef double length = 1, longest
    cdef int axis
    if not evaluate(s, p):
        return False
    trial.dim = p.dim
    for _ in range(MOST_CLIMBS):
        if p.decrement < 0.3 or length < 0.01:
            break
        longest = 0
        for axis in range(p.dim):
            longest = fmax(longest, fabs(p.newton[axis]))
        for axis in range(p.dim):
            trial.at[axis] = p.at[axis] + length * fmin(1, 1.5 / longest) * p.newton[axis]
        if evaluate(s, &trial) and trial.log_target > p.log_target:
            p[0], length = trial, fmin(1, 2 * length)
        else:
            length /= 3
    return True


cdef inline void draw_near(const Point* peak, bitgen_t* bits, Point* out) noexcept nogil:
    """Draw from the multivariate t about a mode."""
    step_from(peak, 0, sqrt(0.5 * FREEDOM / random_standard_gamma(bits, 0.5 * FREEDOM)), bits, out)


cdef inline double log_near(const Point* peak, const double* at) noexcept nogil:
    """Return the log density of the proposal of `draw_near`."""
    cdef double power = 0.5 * (FREEDOM + peak.dim)
    return (
        lgamma(power) - lgamma(0.5 * FREEDOM) - 0.5 * peak.dim * log(FREEDOM * M_PI)
        + peak.log_root - power * log1p(distance_sq(peak, 0, at) / FREEDOM)
    )


cdef inline void guess(const Subset* s, Py_ssize_t start, Py_ssize_t stop, double* at) noexcept nogil:
    """Estimate a component from the moments of some members."""
    cdef const Units* u = s.units
    cdef const Prior* p = s.prior
    cdef double count = stop - start, total = 0, logs = 0, centre = 0, sizes = 0, squares = 0, gap
    cdef Py_ssize_t i, j
    for i in range(start, stop):
        j = s.members[i]
        total += u.precision[j]
        logs += u.log_precision[j]
        centre += u.precision[j] * u.x[j]
        sizes += u.size[u.group[j]]
    at[0] = centre / total
    for i in range(start, stop):
        j = s.members[i]
        gap = u.x[j] - at[0]
        squares += u.size[u.group[j]] * u.precision[j] * gap * gap
    at[1] = -log(fmax((squares - count) / sizes, p.b_lambda / (p.a_lambda + sqrt(count) - 1 + 1e-3)))
    if u.telling:
        at[3] = log(count / total)
        gap = fmax(-count * at[3] - logs, 0)
        at[2] = log((count / 2 + p.a_alpha) / (gap + p.b_alpha + p.b_beta * count / total))
    else:
        at[2] = log(p.a_alpha / p.b_alpha)
        at[3] = log(p.a_beta / p.b_beta) - at[2]
