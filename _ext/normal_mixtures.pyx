"""Each unit's posterior as a mixture of normals and atoms. Tables are components by units."""

import numpy as np

from libc.math cimport INFINITY, M_PI, fabs, sqrt

from vector_math cimport normal_score, plain_exp, plain_log, scaled_tail, vectorised

#: The search for a quantile ends at a step of the first size, in sds of the narrowest component,
#: whose error is about its fourth power. Or it ends at a bracket of the second, in the unit's sds.
cdef double SMALL_STEP = 0.003, NARROW = 1e-11

cdef enum:
    # The units that are worked on together.
    BLOCK = 64
    # The components of one unit that are worked on together.
    WIDTH = 8


def update(
    const double[:] y, const double[:] se, const double[:, :] prior, const double[:, :] centre,
    const double[:, :] scale, const Py_ssize_t[::1] bounds, const double[::1] share,
    const double[:, :] centre_variance,
):
    """Apply Bayes's rule for normal errors, within each of the mixtures that `bounds` delimits.

    Return the weights, means and sds, and the weight of each component's centre in its mean. The
    sds include what `centre_variance` adds to the means.
    """
    found = np.empty((4, prior.shape[0], prior.shape[1]))
    cdef double[:, :, ::1] out = found
    cdef Py_ssize_t block
    with nogil:
        for block in range((y.shape[0] + BLOCK - 1) // BLOCK):
            update_block(y, se, prior, centre, scale, bounds, share, centre_variance, block * BLOCK, out)
    return found


cdef inline void load(const double* first, Py_ssize_t step, Py_ssize_t count, double* row) noexcept nogil:
    """Copy values that are `step` bytes apart."""
    cdef Py_ssize_t i
    if step == 0:
        for i in range(count):
            row[i] = first[0]
    elif step == sizeof(double):
        for i in range(count):
            row[i] = first[i]
    else:
        for i in range(count):
            row[i] = (<const double*>(<const char*>first + i * step))[0]


cdef vectorised update_block(
    const double[:] y, const double[:] se, const double[:, :] prior, const double[:, :] centre,
    const double[:, :] scale, const Py_ssize_t[::1] bounds, const double[::1] share,
    const double[:, :] centre_variance, Py_ssize_t start, double[:, :, ::1] out,
) noexcept nogil:
    cdef double[BLOCK] own_y, own_se, odds, place, width, centre_error, top, total
    cdef Py_ssize_t count = min(BLOCK, y.shape[0] - start), i, d, k
    cdef double *weight
    cdef double *mean
    cdef double *sd
    cdef double *pull
    cdef double noise, gap, sharp, drawn, log_height, height
    load(&y[start], y.strides[0], count, own_y)
    load(&se[start], se.strides[0], count, own_se)
    for d in range(share.shape[0]):
        for i in range(count):
            top[i], total[i] = -INFINITY, 0
        for k in range(bounds[d], bounds[d + 1]):
            weight, mean = &out[0, k, start], &out[1, k, start]
            sd, pull = &out[2, k, start], &out[3, k, start]
            load(&prior[k, start], prior.strides[1], count, odds)
            load(&centre[k, start], centre.strides[1], count, place)
            load(&scale[k, start], scale.strides[1], count, width)
            for i in range(count):
                noise = max(own_se[i] * own_se[i], 1e-300)
                gap, sharp = own_y[i] - place[i], 1 / (noise + width[i] * width[i])
                drawn = noise * sharp if own_se[i] > 0 else 0
                drawn = 1 if noise == INFINITY else drawn
                # Each form keeps exactly the value that has all of the weight.
                height = place[i] + width[i] * width[i] * sharp * gap
                gap, log_height = own_y[i] - drawn * gap, max(-0.5 * gap * gap * sharp, -1e300)
                mean[i], pull[i] = height if drawn > 0.5 else gap, drawn
                # For now these hold the two factors of the weight.
                weight[i], sd[i] = log_height, odds[i] * sqrt(sharp if noise < INFINITY else 1)
                top[i] = max(top[i], log_height if odds[i] > 0 else -INFINITY)
        for k in range(bounds[d], bounds[d + 1]):
            weight, sd, pull = &out[0, k, start], &out[2, k, start], &out[3, k, start]
            load(&scale[k, start], scale.strides[1], count, width)
            load(&centre_variance[k, start], centre_variance.strides[1], count, centre_error)
            for i in range(count):
                gap = min(weight[i] - top[i], 0)
                height = sd[i] * plain_exp(gap)
                weight[i] = height = height if gap > -600 else 0
                sd[i] = sqrt(pull[i] * (width[i] * width[i] + pull[i] * centre_error[i]))
                total[i] += height
        gap = share[d]
        for i in range(count):
            total[i] = gap / total[i]
        for k in range(bounds[d], bounds[d + 1]):
            weight = &out[0, k, start]
            for i in range(count):
                height = weight[i] * total[i]
                weight[i] = height if height > 1e-250 else 0


def moments(const double[:, ::1] weight, const double[:, ::1] mean, const double[:, ::1] sd):
    """Return the means and the sds, as two rows."""
    found = np.empty((2, weight.shape[1]))
    cdef double[:, ::1] out = found
    cdef Py_ssize_t block
    with nogil:
        for block in range((weight.shape[1] + BLOCK - 1) // BLOCK):
            block_moments(weight, mean, sd, block * BLOCK, out)
    return found


cdef vectorised block_moments(
    const double[:, ::1] weight, const double[:, ::1] mean, const double[:, ::1] sd,
    Py_ssize_t start, double[:, ::1] out,
) noexcept nogil:
    cdef double[BLOCK] heaviest, origin, shift, total
    cdef Py_ssize_t count = min(BLOCK, weight.shape[1] - start), i, k
    cdef const double *w
    cdef const double *m
    cdef const double *s
    cdef double gap, before
    for i in range(count):
        heaviest[i], origin[i], shift[i], total[i] = -1, 0, 0, 0
    # Working about the heaviest component keeps the sd of an atom exactly 0.
    for k in range(weight.shape[0]):
        w, m = &weight[k, start], &mean[k, start]
        for i in range(count):
            gap, before = m[i], origin[i]
            origin[i], heaviest[i] = gap if w[i] > heaviest[i] else before, max(heaviest[i], w[i])
    for k in range(weight.shape[0]):
        w, m = &weight[k, start], &mean[k, start]
        for i in range(count):
            shift[i] += w[i] * (m[i] - origin[i])
    for k in range(weight.shape[0]):
        w, m, s = &weight[k, start], &mean[k, start], &sd[k, start]
        for i in range(count):
            gap = m[i] - origin[i] - shift[i]
            total[i] += w[i] * (s[i] * s[i] + gap * gap)
    for i in range(count):
        out[0, start + i], out[1, start + i] = origin[i] + shift[i], sqrt(total[i])


def tails(
    const double[:, ::1] weight, const double[:, ::1] mean, const double[:, ::1] sd,
    const double[::1] threshold,
):
    """Return the chances of being below, at and above each unit's threshold, as three rows."""
    found = np.zeros((3, weight.shape[1]))
    cdef double[:, ::1] out = found
    cdef Py_ssize_t block
    with nogil:
        for block in range((weight.shape[1] + BLOCK - 1) // BLOCK):
            block_tails(weight, mean, sd, threshold, block * BLOCK, out)
    return found


cdef vectorised block_tails(
    const double[:, ::1] weight, const double[:, ::1] mean, const double[:, ::1] sd,
    const double[::1] threshold, Py_ssize_t start, double[:, ::1] out,
) noexcept nogil:
    cdef double[BLOCK] below, at, above
    cdef Py_ssize_t count = min(BLOCK, weight.shape[1] - start), i, k
    cdef const double *w
    cdef const double *m
    cdef const double *s
    cdef const double *t = &threshold[start]
    cdef double gap, z, tail, rest
    for i in range(count):
        below[i] = at[i] = above[i] = 0
    for k in range(weight.shape[0]):
        w, m, s = &weight[k, start], &mean[k, start], &sd[k, start]
        for i in range(count):
            gap = t[i] - m[i]
            z = fabs(gap) / s[i]
            z = z if z < 34 else 34
            tail = w[i] * plain_exp(-0.5 * z * z) * scaled_tail(z)
            tail = tail if z < 34 else 0
            tail = w[i] / 2 if z == 0 else tail
            rest = w[i] - tail
            below[i] += rest if gap > 0 else tail
            above[i] += rest if gap < 0 else tail
            at[i] += rest - tail if gap == 0 else 0
    for i in range(count):
        out[0, start + i], out[1, start + i], out[2, start + i] = min(below[i], 1), min(at[i], 1), min(above[i], 1)


cdef struct Mixture:
    # One unit's components, padded to whole vectors. An atom has a sharpness, or 1 / sd, of 0.
    double* weight
    double* mean
    double* sharpness
    Py_ssize_t count


cdef vectorised distribution(const Mixture* own, double x, double* found) noexcept nogil:
    """Find the distribution function, in which an atom at x counts, and its three derivatives."""
    cdef double[WIDTH] below, density, slope, curvature
    cdef Py_ssize_t block, j
    cdef const double *weight = own.weight
    cdef const double *mean = own.mean
    cdef const double *sharpness = own.sharpness
    cdef double gap, z, height, tail
    for j in range(WIDTH):
        below[j] = density[j] = slope[j] = curvature[j] = 0
    for block in range((own.count + WIDTH - 1) // WIDTH):
        for j in range(WIDTH):
            gap = x - mean[j]
            z = min(fabs(gap) * sharpness[j], 30)
            height = weight[j] * plain_exp(-0.5 * z * z)
            tail = height * scaled_tail(z)
            tail = tail if sharpness[j] > 0 else 0
            below[j] += weight[j] - tail if gap >= 0 else tail
            height = height * sharpness[j] if z < 30 else 0
            density[j] += height
            slope[j] -= height * sharpness[j] * (z if gap >= 0 else -z)
            curvature[j] += height * sharpness[j] * sharpness[j] * (z * z - 1)
        weight, mean, sharpness = weight + WIDTH, mean + WIDTH, sharpness + WIDTH
    found[0] = found[1] = found[2] = found[3] = 0
    for j in range(WIDTH):
        found[0] += below[j]
        found[1] += density[j]
        found[2] += slope[j]
        found[3] += curvature[j]
    for j in range(1, 4):
        found[j] *= 1 / sqrt(2 * M_PI)


def quantiles(
    const double[:, :] weight, const double[:, :] mean, const double[:, :] sd,
    const double[:] centre, const double[:] spread, const double[::1] levels, const double[:, :] starts,
):
    """Return the quantiles, as levels by units, given the moments and a guess at each."""
    found = np.empty((levels.shape[0], weight.shape[1]))
    cdef double[:, ::1] out = found, room = np.zeros((3, weight.shape[0] + WIDTH))
    cdef Py_ssize_t[::1] source = np.empty(weight.shape[0], np.intp)
    cdef Mixture own = Mixture(&room[0, 0], &room[1, 0], &room[2, 0], 0)
    cdef Py_ssize_t i, j, k, atom, count
    cdef double x, unit, least = 1e-13 * min(np.min(levels, initial=1), 1 - np.max(levels, initial=0))
    with nogil:
        for i in range(weight.shape[1]):
            count, unit = 0, 1 / spread[i]
            for k in range(weight.shape[0] * (spread[i] > 0)):
                if weight[k, i] > least:
                    own.weight[count], own.mean[count] = weight[k, i], (mean[k, i] - centre[i]) * unit
                    own.sharpness[count] = spread[i] / sd[k, i] if sd[k, i] * unit > 1e-150 else 0
                    source[count] = k
                    count += 1
            own.count = count
            for k in range(count, count + WIDTH):
                own.weight[k] = 0
            for j in range(levels.shape[0]):
                atom = -1
                x = solve(&own, levels[j], (starts[j, i] - centre[i]) * unit, &atom) if count else 0
                out[j, i] = mean[source[atom], i] if atom >= 0 else centre[i] + spread[i] * x
    return found


cdef double solve(const Mixture* own, double level, double x, Py_ssize_t* atom) noexcept nogil:
    """Return a standardised mixture's quantile, starting from x; or name the atom that it is."""
    # These are Cantelli's bounds.
    cdef double low = -sqrt((1 - level) / level), high = sqrt(level / (1 - level))
    cdef double place, last = INFINITY, at, step, second, third, sharpest = 0
    cdef double[4] value
    cdef Py_ssize_t k, m
    cdef bint inside, trusted
    for k in range(own.count):
        place, sharpest = own.mean[k], max(sharpest, own.sharpness[k])
        if own.sharpness[k] > 0 or place == last or not low <= place <= high:
            continue
        distribution(own, place, value)
        last, at = place, 0
        for m in range(k, own.count):
            at += own.weight[m] * (own.sharpness[m] == 0 and own.mean[m] == place)
        if value[0] < level:
            low = place
        elif value[0] - at >= level:
            high = place
        else:
            atom[0] = k
            return place
    x = x if low < x < high else (low + high) / 2
    for _ in range(200):
        distribution(own, x, value)
        if value[0] < level:
            low = x
        else:
            high = x
        step = (level - value[0]) / value[1]
        # The inverse function's series, where it is slight enough to trust.
        second, third = step * value[2] / (2 * value[1]), step * step * value[3] / (6 * value[1])
        trusted = fabs(second) + fabs(third) < 0.3
        step *= 1 - second + 2 * second * second - third if trusted else 1
        inside = low <= x + step <= high
        x = x + step if inside else (low + high) / 2
        if inside and fabs(step) * sharpest < SMALL_STEP and fabs(second) < 2 * SMALL_STEP:
            break
        if high - low < NARROW or (inside and fabs(step) < NARROW):
            break
    return x


def rough_quantiles(
    const double[:, ::1] weight, const double[:, ::1] mean, const double[:, ::1] sd, const double[::1] levels
):
    """Return guesses at the quantiles, as levels by units. The weights need not sum to 1."""
    found = np.empty((levels.shape[0], weight.shape[1]))
    cdef double[:, ::1] out = found
    cdef Py_ssize_t block, j
    with nogil:
        for block in range((weight.shape[1] + BLOCK - 1) // BLOCK):
            for j in range(levels.shape[0]):
                guess_block(weight, mean, sd, levels[j], block * BLOCK, &out[j, block * BLOCK])
    return found


cdef vectorised guess_block(
    const double[:, ::1] weight, const double[:, ::1] mean, const double[:, ::1] sd, double level,
    Py_ssize_t start, double* out,
) noexcept nogil:
    """Start where one component alone fills the tail, and take two of Newton's steps in its log."""
    cdef double[BLOCK] wanted, x, below, density
    cdef Py_ssize_t count = min(BLOCK, weight.shape[1] - start), i, k
    cdef const double *w
    cdef const double *m
    cdef const double *s
    cdef double side = 1 if level < 0.5 else -1, place, z, sharpness, height, tail
    for i in range(count):
        wanted[i], x[i] = 0, INFINITY
    for k in range(weight.shape[0]):
        w = &weight[k, start]
        for i in range(count):
            wanted[i] += w[i] * min(level, 1 - level)
    for k in range(weight.shape[0]):
        w, m, s = &weight[k, start], &mean[k, start], &sd[k, start]
        for i in range(count):
            place = side * m[i] + s[i] * normal_score(min(wanted[i] / w[i], 0.999))
            x[i] = min(x[i], place if w[i] > wanted[i] else INFINITY)
    for _ in range(2):
        for i in range(count):
            below[i] = density[i] = 0
        for k in range(weight.shape[0]):
            w, m, s = &weight[k, start], &mean[k, start], &sd[k, start]
            for i in range(count):
                place, sharpness = x[i] - side * m[i], 1 / max(s[i], 1e-150)
                z = min(fabs(place) * sharpness, 30)
                height = w[i] * plain_exp(-0.5 * z * z)
                tail = height * scaled_tail(z)
                below[i] += w[i] - tail if place >= 0 else tail
                density[i] += height * sharpness
        for i in range(count):
            x[i] += plain_log(wanted[i] / below[i]) * below[i] * sqrt(2 * M_PI) / density[i]
    for i in range(count):
        out[i] = side * x[i]
