"""The log-likelihood of Auto's normal mixture priors, with its gradient and Hessian."""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, log, sqrt

from curve cimport NORMAL, Curve, load_curve
from product cimport BELL, Rules, Terms, fill_rules, normal_terms, piece_terms

cdef Rules RULES
fill_rules(&RULES)

#: A term of the Hessian with a factor below this is passed over.
cdef double NEGLIGIBLE = 1e-13

#: A component whose log density is this far below a unit's highest gets no share of it.
cdef double FAR = 60


def mixture_terms(
    int family,
    const double[::1] y,
    const double[::1] se,
    const double[:, ::1] columns,
    const double[::1] blur,
    const double[::1] count,
    const double[:, ::1] design,
    const double[::1] weight_covariate,
    const double[::1] multiplier,
    const double[:, ::1] fixed,
    const double[::1] at,
):
    """Return the log-likelihood, with each unit's peak at 0; its gradient; and its Hessian.

    The first six arguments are those of `Points`; normal errors have no `blur`.

    `at` holds four parameters for each component: its mean, its log sd, the logit of its mixing
    weight, and that logit's slope on `weight_covariate`. Then come the slopes on `design`, which
    move all the means. `multiplier` is each unit's multiplier of the components' variances.

    The first components (for outliers, and any point mass) have only their weights free. The
    units' log-likelihoods under them are the columns of `fixed`.
    """
    cdef Py_ssize_t p = design.shape[1], size = at.shape[0], first = size - p, i, j, k, row
    cdef int n_parts = first // 4, n_fixed = fixed.shape[1]
    gradient, hessian = np.zeros(size), np.zeros((size, size))
    cdef double[::1] g = gradient, score = np.empty(size)
    cdef double[:, ::1] h = hessian
    cdef double[::1] tau2, prior, share
    tau2, prior, share = np.empty((3, n_parts))
    cdef double[:, ::1] room = np.zeros((n_parts, sizeof(Terms) // sizeof(double)))
    cdef Terms* terms = <Terms*>&room[0, 0]
    cdef Terms* own
    cdef Curve curve
    cdef Py_ssize_t[::1] live = np.empty(size, np.intp)
    cdef Py_ssize_t n_live, n_rows
    # Sums of c, c x and c x^2 over the units since the prior weights last changed.
    cdef double[::1] powers = np.zeros(3)
    cdef double llf = 0, log_pull = 0, shift, top, total, gap, r, c, x
    cdef double variance, mean_mean, mean_sd, all_mean, all_mean_mean
    cdef bint weights_vary = False
    with nogil:
        for k in range(n_parts):
            tau2[k] = exp(2 * at[4 * k + 1])
            weights_vary = weights_vary or at[4 * k + 3] != 0
        for i in range(y.shape[0]):
            c, x, shift = count[i], weight_covariate[i], 0
            for j in range(p):
                shift += design[i, j] * at[first + j]
            if i == 0 or weights_vary:
                total = 0
                for k in range(n_parts):
                    prior[k] = exp(at[4 * k + 2] + at[4 * k + 3] * x)
                    total += prior[k]
                for k in range(n_parts):
                    prior[k] /= total
            top = -INFINITY
            load_curve(&curve, family, y[i], se[i], columns, i)
            for k in range(n_parts):
                variance = tau2[k] * multiplier[i]
                if k < n_fixed:
                    terms[k].value = fixed[i, k]
                elif family != NORMAL:
                    total = variance + blur[i] * blur[i]
                    piece_terms(&RULES, &curve, BELL, at[4 * k] + shift, sqrt(total), terms + k)
                    if blur[i] > 0:
                        in_own_sd(terms + k, variance / total)
                else:
                    # Components of one width share the logarithm, which is most of the work.
                    if k == n_fixed or tau2[k] != tau2[k - 1]:
                        log_pull = -log(1 + variance / (se[i] * se[i]))
                    normal_terms(y[i] - shift - at[4 * k], se[i], variance, log_pull, terms + k)
                top = max(top, terms[k].value)
            total = 0
            for k in range(n_parts):
                share[k] = prior[k] * exp(terms[k].value - top) if terms[k].value > top - FAR else 0
                total += share[k]
            llf += c * (top + log(total))

            # The Hessian is the posterior mean of each component's (curvature + score score'),
            # less the outer product of the mean score.
            all_mean, all_mean_mean, n_live = 0, 0, 0
            for k in range(n_parts):
                row, r, own = 4 * k, share[k] / total, terms + k
                if r == 0:
                    continue
                for j in range(4):
                    live[n_live + j] = row + j
                n_live += 4
                score[row], score[row + 1] = r * own.m, r * own.s
                score[row + 2], score[row + 3] = r, r * x
                mean_mean, mean_sd = r * (own.mm + own.m * own.m), r * (own.ms + own.m * own.s)
                h[row, row] += c * mean_mean
                h[row + 1, row] += c * mean_sd
                h[row + 1, row + 1] += c * r * (own.ss + own.s * own.s)
                for j in range(2):
                    h[row + 2, row + j] += c * score[row + j]
                    h[row + 3, row + j] += c * score[row + j] * x
                h[row + 2, row + 2] += c * r
                h[row + 3, row + 2] += c * r * x
                h[row + 3, row + 3] += c * r * x * x
                for j in range(p):
                    gap = c * design[i, j]
                    h[first + j, row] += gap * mean_mean
                    h[first + j, row + 1] += gap * mean_sd
                    h[first + j, row + 2] += gap * score[row]
                    h[first + j, row + 3] += gap * score[row] * x
                all_mean += score[row]
                all_mean_mean += mean_mean
            for j in range(p):
                score[first + j] = all_mean * design[i, j]
                for k in range(j + 1):
                    h[first + j, first + k] += c * all_mean_mean * design[i, j] * design[i, k]
                live[n_live] = first + j
                n_live += 1
            n_rows, n_live = n_live, 0
            for k in range(n_rows):
                row = live[k]
                gap = c * score[row]
                g[row] += gap
                if not fabs(score[row]) < NEGLIGIBLE:
                    live[n_live] = row
                    n_live += 1
                    for j in range(n_live):
                        h[row, live[j]] -= gap * score[live[j]]
            powers[0] += c
            powers[1] += c * x
            powers[2] += c * x * x
            if weights_vary or i == y.shape[0] - 1:
                add_normaliser(prior, powers, g, h)
                powers[0] = powers[1] = powers[2] = 0
        for row in range(size):
            for j in range(row):
                h[j, row] = h[row, j]
    return llf, gradient, hessian


def mixture_log_likelihoods(
    int family,
    const double[::1] y,
    const double[::1] se,
    const double[:, ::1] columns,
    const double[::1] blur,
    const double[::1] count,
    const double[:, ::1] design,
    const double[::1] weight_covariate,
    const double[::1] multiplier,
    const double[:, ::1] fixed,
    const double[:, ::1] rows,
):
    """Return the log-likelihood alone, at each of several rows of parameters."""
    cdef Py_ssize_t p = design.shape[1], first = rows.shape[1] - p, n_fixed = fixed.shape[1]
    cdef Py_ssize_t n_parts = first // 4, row, i, j, k
    llfs = np.zeros(rows.shape[0])
    # Each unit's likelihood is divided by that under the outlier component, which is never tiny.
    cdef double[:, ::1] ratio = np.exp(np.minimum(np.subtract(fixed, fixed[:, :1]), 600))
    cdef double[::1] out = llfs, tau2 = np.empty(n_parts), odds = np.empty(n_parts)
    cdef const double* at
    cdef double shift, total, all_odds = 0, sd
    cdef bint weights_vary
    cdef Curve curve
    cdef Terms terms
    with nogil:
        for row in range(rows.shape[0]):
            at, weights_vary = &rows[row, 0], False
            for k in range(n_parts):
                tau2[k] = exp(2 * min(at[4 * k + 1], 100))
                weights_vary = weights_vary or at[4 * k + 3] != 0
            for i in range(y.shape[0]):
                if i == 0 or weights_vary:
                    all_odds = 0
                    for k in range(n_parts):
                        odds[k] = exp(min(at[4 * k + 2] + at[4 * k + 3] * weight_covariate[i], 50))
                        all_odds += odds[k]
                shift = total = 0
                for j in range(p):
                    shift += design[i, j] * at[first + j]
                for k in range(n_fixed):
                    total += odds[k] * ratio[i, k]
                load_curve(&curve, family, y[i], se[i], columns, i)
                for k in range(n_fixed, n_parts):
                    sd = sqrt(tau2[k] * multiplier[i] + blur[i] * blur[i])
                    piece_terms(&RULES, &curve, BELL, at[4 * k] + shift, sd, &terms)
                    total += odds[k] * exp(min(terms.value - fixed[i, 0], 600))
                out[row] += count[i] * (fixed[i, 0] + log(total / all_odds))
    return llfs


cdef inline void in_own_sd(Terms* terms, double share) noexcept nogil:
    """Turn derivatives in a log sd into those in the log sd of a `share` of its variance."""
    terms.ss = share * (share * terms.ss + 2 * (1 - share) * terms.s)
    terms.s *= share
    terms.ms *= share


cdef inline void add_normaliser(
    const double[::1] prior, const double[::1] powers, double[::1] g, double[:, ::1] h
) noexcept nogil:
    """Add the gradient and the Hessian of the softmax's denominator, in the logits."""
    cdef Py_ssize_t k, j
    cdef double both
    for k in range(prior.shape[0]):
        g[4 * k + 2] -= prior[k] * powers[0]
        g[4 * k + 3] -= prior[k] * powers[1]
        h[4 * k + 2, 4 * k + 2] -= prior[k] * powers[0]
        h[4 * k + 3, 4 * k + 2] -= prior[k] * powers[1]
        h[4 * k + 3, 4 * k + 3] -= prior[k] * powers[2]
        for j in range(k + 1):
            both = prior[k] * prior[j]
            h[4 * k + 2, 4 * j + 2] += both * powers[0]
            h[4 * k + 3, 4 * j + 2] += both * powers[1]
            h[4 * k + 3, 4 * j + 3] += both * powers[2]
            if j < k:
                h[4 * k + 2, 4 * j + 3] += both * powers[1]
