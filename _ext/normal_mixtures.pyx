"""Each unit's posterior as a mixture of normals and atoms. Tables are units by components."""

import numpy as np

from libc.math cimport INFINITY, M_PI, erfc, exp, fabs, sqrt

from normal_table cimport PIECES, Cubic, fill_normal_table, normal_cdf, normal_pdf

cdef Cubic TABLE[PIECES]
fill_normal_table(TABLE)

#: The search for a quantile ends at a Newton step of the first size, whose error is about its
#: square, or at a bracket of the second; both in standard deviations.
cdef double SMALL_STEP = 1e-6, NARROW = 1e-11

#: The table of the normal distribution serves for levels that are no nearer than this to 0 or 1.
cdef double TABLED = 1e-3


def update(
    const double[:] y, const double[:] se, const double[:, :] prior, const double[:, :] centre,
    const double[:, :] scale, const Py_ssize_t[::1] bounds, const double[::1] share,
):
    """Apply Bayes's rule for normal errors, within each of the mixtures that `bounds` parts.

    Return the weights, means and sds, and the weight of each component's centre in its mean.
    """
    found = np.empty((4, prior.shape[0], prior.shape[1]))
    cdef double[:, ::1] weight = found[0], mean = found[1], sd = found[2], pull = found[3]
    cdef Py_ssize_t i, d, k
    cdef double noise, gap, sharp, top, total
    with nogil:
        for i in range(y.shape[0]):
            noise = max(se[i] * se[i], 1e-300)
            for d in range(share.shape[0]):
                top, total = -INFINITY, 0
                for k in range(bounds[d], bounds[d + 1]):
                    gap, sharp = y[i] - centre[i, k], 1 / (noise + scale[i, k] * scale[i, k])
                    pull[i, k] = 1 if noise == INFINITY else noise * sharp if se[i] > 0 else 0
                    # Each form keeps exactly the value that has all of the weight.
                    if pull[i, k] > 0.5:
                        mean[i, k] = centre[i, k] + scale[i, k] * scale[i, k] * sharp * gap
                    else:
                        mean[i, k] = y[i] - pull[i, k] * gap
                    sd[i, k] = sharp if noise < INFINITY else 1
                    weight[i, k] = max(-0.5 * gap * gap * sharp, -1e300)
                    if prior[i, k] > 0:
                        top = max(top, weight[i, k])
                for k in range(bounds[d], bounds[d + 1]):
                    gap = min(weight[i, k] - top, 0)
                    weight[i, k] = prior[i, k] * sqrt(sd[i, k]) * (1 if gap == 0 else exp(max(gap, -700)))
                    sd[i, k] = sqrt(pull[i, k]) * scale[i, k]
                    total += weight[i, k]
                total = share[d] / total
                for k in range(bounds[d], bounds[d + 1]):
                    weight[i, k] = weight[i, k] * total if weight[i, k] * total > 1e-290 else 0
    return found


def moments(const double[:, :] weight, const double[:, :] mean, const double[:, :] variance):
    """Return the means and the sds, as two rows."""
    found = np.empty((2, weight.shape[0]))
    cdef double[:, ::1] out = found
    cdef Py_ssize_t i, k, heaviest
    cdef double origin, shift, total, gap
    with nogil:
        for i in range(weight.shape[0]):
            heaviest = 0
            for k in range(weight.shape[1]):
                if weight[i, k] > weight[i, heaviest]:
                    heaviest = k
            # Working about the heaviest component keeps the sd of an atom exactly 0.
            origin, shift, total = mean[i, heaviest], 0, 0
            for k in range(weight.shape[1]):
                shift += weight[i, k] * (mean[i, k] - origin)
            for k in range(weight.shape[1]):
                gap = mean[i, k] - origin - shift
                total += weight[i, k] * (variance[i, k] + gap * gap)
            out[0, i], out[1, i] = origin + shift, sqrt(total)
    return found


cdef inline void distribution(
    const double[:, ::1] parts, Py_ssize_t count, double x, bint tabled, double* below, double* density
) noexcept nogil:
    """Sum over the rows of `parts`, which are a weight, a mean and 1 / sd; an atom counts at x."""
    cdef Py_ssize_t k
    cdef double z
    below[0] = density[0] = 0
    for k in range(count):
        z = (x - parts[k, 1]) * parts[k, 2]
        if parts[k, 2] == INFINITY:
            below[0] += parts[k, 0] * (x >= parts[k, 1])
        elif tabled:
            below[0] += parts[k, 0] * normal_cdf(TABLE, z)
            density[0] += parts[k, 0] * parts[k, 2] * normal_pdf(TABLE, z)
        else:
            below[0] += parts[k, 0] * 0.5 * erfc(-z / sqrt(2.0))
            density[0] += parts[k, 0] * parts[k, 2] * exp(-0.5 * z * z) / sqrt(2 * M_PI)


def quantiles(
    const double[:, :] weight, const double[:, :] mean, const double[:, :] sd,
    const double[:] centre, const double[:] spread, const double[::1] levels, const double[::1] scores,
):
    """Return the quantiles, as levels by units, given the moments and the levels' normal scores."""
    found = np.empty((levels.shape[0], weight.shape[0]))
    cdef double[:, ::1] out = found, parts = np.empty((weight.shape[1], 3))
    cdef Py_ssize_t[::1] source = np.empty(weight.shape[1], np.intp)
    cdef Py_ssize_t i, j, k, m, count
    cdef double level, low, high, x, below, density, step, last, at
    cdef bint tabled, done
    with nogil:
        for i in range(weight.shape[0]):
            count = 0
            for k in range(weight.shape[1]):
                if weight[i, k] > 1e-17 and spread[i] > 0:
                    parts[count, 0], parts[count, 1] = weight[i, k], (mean[i, k] - centre[i]) / spread[i]
                    parts[count, 2] = spread[i] / sd[i, k] if sd[i, k] > 1e-150 * spread[i] else INFINITY
                    source[count] = k
                    count += 1
            for j in range(levels.shape[0]):
                level, out[j, i], done, last = levels[j], centre[i], count == 0, INFINITY
                tabled = TABLED <= level <= 1 - TABLED
                # These are Cantelli's bounds.
                low, high = -sqrt((1 - level) / level), sqrt(level / (1 - level))
                for k in range(count):
                    x = parts[k, 1]
                    if done or parts[k, 2] < INFINITY or x == last or not low <= x <= high:
                        continue
                    distribution(parts, count, x, tabled, &below, &density)
                    last, at = x, 0
                    for m in range(k, count):
                        at += parts[m, 0] * (parts[m, 2] == INFINITY and parts[m, 1] == x)
                    if below < level:
                        low = x
                    elif below - at >= level:
                        high = x
                    else:
                        out[j, i], done = mean[i, source[k]], True
                if done:
                    continue
                x = scores[j] if low < scores[j] < high else (low + high) / 2
                for _ in range(200):
                    distribution(parts, count, x, tabled, &below, &density)
                    if below < level:
                        low = x
                    else:
                        high = x
                    step = (level - below) / density
                    done = low <= x + step <= high
                    x = x + step if done else (low + high) / 2
                    if (done and fabs(step) * max(density, 1) < SMALL_STEP) or high - low < NARROW:
                        break
                out[j, i] = centre[i] + spread[i] * x
    return found
