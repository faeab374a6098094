"""The log-likelihood of a normal mixture prior with regressions, and its first two derivatives."""

import numpy as np

from libc.math cimport exp, fabs, fmax, log

#: A term of the Hessian with a factor below this is passed over.
cdef double NEGLIGIBLE = 1e-13

#: A component whose log density is this far below a unit's highest gets no share of it.
cdef double FAR = 60


def mixture_terms(
    const double[::1] y,
    const double[::1] v,
    const double[::1] count,
    const double[:, ::1] design,
    const double[::1] gate,
    const double[::1] stretch,
    const double[::1] log_escape,
    const double[::1] at,
):
    """Return the log-likelihood less n log(2 pi) / 2, its gradient, and its Hessian.

    `at` holds four numbers for each component: its location, log sd, logit, and the logit's slope
    on `gate`. Then come the slopes on `design`, which all share. A component's variance is
    multiplied by `stretch`. `log_escape` is a fixed density, in the same units, that is added.
    """
    cdef Py_ssize_t p = design.shape[1], size = at.shape[0], first = size - p, i, j, k, row
    cdef int n_parts = first // 4
    gradient, hessian = np.zeros(size), np.zeros((size, size))
    cdef double[::1] g = gradient, score = np.empty(size)
    cdef double[:, ::1] h = hessian
    cdef double[::1] tau2, prior, share, sharp
    tau2, prior, share, sharp = np.empty((4, n_parts))
    cdef Py_ssize_t[::1] live = np.empty(size, np.intp)
    cdef Py_ssize_t n_live
    # Sums of c, c x and c x^2 over the units since the prior weights last changed.
    cdef double[::1] powers = np.zeros(3)
    cdef double log_sharp = 0
    cdef double llf = 0, residual, top, total, escape, gap, z2, rho, r, c, x, held
    cdef double by_mean, by_sd, mean_mean, mean_sd, all_mean, all_mean_mean
    cdef bint gated = False
    with nogil:
        for k in range(n_parts):
            tau2[k] = exp(2 * at[4 * k + 1])
            gated = gated or at[4 * k + 3] != 0
        for i in range(y.shape[0]):
            c, x, residual = count[i], gate[i], y[i]
            for j in range(p):
                residual -= design[i, j] * at[first + j]
            if i == 0 or gated:
                total = 0
                for k in range(n_parts):
                    prior[k] = exp(at[4 * k + 2] + at[4 * k + 3] * x)
                    total += prior[k]
                for k in range(n_parts):
                    prior[k] /= total
            top = log_escape[i]
            for k in range(n_parts):
                gap, sharp[k] = residual - at[4 * k], 1 / (v[i] + tau2[k] * stretch[i])
                if k == 0 or tau2[k] != tau2[k - 1]:
                    log_sharp = log(sharp[k])
                share[k] = 0.5 * (log_sharp - gap * gap * sharp[k])
                top = fmax(top, share[k])
            total = escape = exp(log_escape[i] - top)
            for k in range(n_parts):
                share[k] = prior[k] * exp(share[k] - top) if share[k] > top - FAR else 0
                total += share[k]
            llf += c * (top + log(total))

            # The Hessian is the posterior mean of each component's (curvature + score score'),
            # less the outer product of the mean score.
            all_mean = all_mean_mean = 0
            for k in range(n_parts):
                row, r, gap = 4 * k, share[k] / total, residual - at[4 * k]
                by_mean, rho = gap * sharp[k], tau2[k] * stretch[i] * sharp[k]
                z2 = gap * by_mean
                by_sd = rho * (z2 - 1)
                held = r + escape / total * prior[k]
                score[row], score[row + 1] = r * by_mean, r * by_sd
                score[row + 2], score[row + 3] = held, held * x
                mean_mean, mean_sd = r * sharp[k] * (z2 - 1), r * by_mean * (by_sd - 2 * rho)
                h[row, row] += c * mean_mean
                h[row + 1, row] += c * mean_sd
                h[row + 1, row + 1] += c * r * (by_sd * (by_sd + 2 - 2 * rho) - 2 * rho * rho * z2)
                for j in range(2):
                    h[row + 2, row + j] += c * score[row + j]
                    h[row + 3, row + j] += c * score[row + j] * x
                h[row + 2, row + 2] += c * (held - prior[k])
                h[row + 3, row + 2] += c * (held - prior[k]) * x
                h[row + 3, row + 3] += c * (held - prior[k]) * x * x
                g[row + 2] -= c * prior[k]
                g[row + 3] -= c * prior[k] * x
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
            n_live = 0
            for row in range(size):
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
            if gated or i == y.shape[0] - 1:
                add_normaliser(prior, powers, h)
                powers[0] = powers[1] = powers[2] = 0
        for row in range(size):
            for j in range(row):
                h[j, row] = h[row, j]
    return llf, gradient, hessian


cdef inline void add_normaliser(
    const double[::1] prior, const double[::1] powers, double[:, ::1] h
) noexcept nogil:
    """Add the curvature that the logits owe to their weights' summing to 1."""
    cdef Py_ssize_t k, j
    cdef double both
    for k in range(prior.shape[0]):
        for j in range(k + 1):
            both = prior[k] * prior[j]
            h[4 * k + 2, 4 * j + 2] += both * powers[0]
            h[4 * k + 3, 4 * j + 2] += both * powers[1]
            h[4 * k + 3, 4 * j + 3] += both * powers[2]
            if j < k:
                h[4 * k + 2, 4 * j + 3] += both * powers[1]
