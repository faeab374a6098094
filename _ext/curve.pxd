# One unit's log-likelihood, as a function of its standardised true value x. It is 0 at its peak.
# The families, and what their columns hold, are those of `shrinkage.likelihoods.points.Family`.

cimport cython
from libc.math cimport INFINITY, M_PI, asinh, exp, expm1, fabs, log, log1p, sqrt

from vector_math cimport exp_each, log_each, quarter_sine, sin_each

# The most values that `log_curves` takes.
cdef enum:
    MOST_AT_ONCE = 24

cdef enum:
    NORMAL, STUDENT, ARCSINE, LOGIT, ROOT, LOG, TABLE

# A table has knots at y + se sinh(u), for evenly spaced u within this of 0.
cdef enum:
    TABLE_REACH = 6

cdef struct Curve:
    int family
    # About the place and the width of the peak, and the range of x.
    double y, se, low, high
    # For counts, the working value is origin + scale x, and `peak` is the log-likelihood's maximum.
    double a, b, origin, scale, peak
    const double* table
    Py_ssize_t knots
    bint concave


cdef inline double xlog(double a, double value) noexcept nogil:
    return a * log(max(value, 1e-300)) if a > 0 else 0


@cython.boundscheck(False)
cdef inline void load_curve(
    Curve* curve, int family, double y, double se, const double[:, ::1] rows, Py_ssize_t row
) noexcept nogil:
    cdef const double* columns = &rows[row, 0]
    curve.family, curve.y, curve.se = family, y, min(max(se, 1e-100), 1e100)
    curve.low, curve.high, curve.concave = -INFINITY, INFINITY, True
    curve.origin, curve.scale, curve.peak = 0, 1, 0
    if family == STUDENT and columns[0] < INFINITY:
        curve.a, curve.concave = columns[0], False
    elif family == NORMAL or family == STUDENT:
        curve.family = NORMAL
    elif family == TABLE:
        curve.table, curve.knots, curve.concave = columns, rows.shape[1], False
    else:
        curve.a, curve.b, curve.origin, curve.scale = columns[0], columns[1], columns[2], columns[3]
        if family == ARCSINE or family == LOGIT:
            curve.peak = xlog(curve.a, curve.a / (curve.a + curve.b))
            curve.peak += xlog(curve.b, curve.b / (curve.a + curve.b))
        else:
            curve.peak = xlog(curve.a, curve.a / curve.b) - curve.a
        if family == ARCSINE or family == ROOT:
            curve.low = -curve.origin / curve.scale
        if family == ARCSINE:
            curve.high = (M_PI / 2 - curve.origin) / curve.scale
        if family == LOG and curve.b == 0:
            # A unit with no exposure has its ceiling for y.
            curve.high = y


cdef inline void move_origin(Curve* curve, double x) noexcept nogil:
    """Measure the true value from x."""
    curve.y -= x
    curve.low -= x
    curve.high -= x
    curve.origin += curve.scale * x


cdef inline double from_table(const Curve* curve, double z) noexcept nogil:
    """Interpolate by the quintic through six knots."""
    cdef double u = (asinh(z) / <double>TABLE_REACH + 1) / 2 * (curve.knots - 1)
    u = min(max(u, 0), curve.knots - 1)
    cdef Py_ssize_t near = min(<Py_ssize_t>u, curve.knots - 2)
    cdef Py_ssize_t first = min(max(near - 2, 0), curve.knots - 6)
    cdef const double* f = curve.table + first
    u -= first
    cdef double value = (
        (u - 3) * (u - 4) * (u - 5)
        * ((u - 2) * (f[1] * u / 24 - f[0] * (u - 1) / 120) - f[2] * u * (u - 1) / 12)
        + u * (u - 1) * (u - 2)
        * ((u - 3) * (f[5] * (u - 4) / 120 - f[4] * (u - 5) / 24) + f[3] * (u - 4) * (u - 5) / 12)
    )
    # Beside a cliff, a polynomial could overshoot by any amount.
    return min(value, max(curve.table[near], curve.table[near + 1]) + 0.1)


cdef inline double log_curve(const Curve* curve, double x) noexcept nogil:
    """Return the log-likelihood at x."""
    cdef double t
    if curve.family == NORMAL or curve.family == STUDENT or curve.family == TABLE:
        t = (x - curve.y) / curve.se
        if curve.family == TABLE:
            return from_table(curve, t)
        if curve.family == NORMAL:
            return -0.5 * t * t
        return -0.5 * (curve.a + 1) * log(1 + t * t / curve.a)
    t = curve.origin + curve.scale * x
    if curve.family == ARCSINE:
        t = quarter_sine(t)
        return xlog(curve.a, t * t) + xlog(curve.b, 1 - t * t) - curve.peak
    if curve.family == ROOT:
        return xlog(curve.a, t * t) - curve.b * t * t - curve.peak
    if curve.family == LOG:
        return curve.a * t - curve.b * exp(min(t, 600)) - curve.peak
    return (
        (-curve.b if t > 0 else curve.a) * t - (curve.a + curve.b) * log1p(exp(-fabs(t))) - curve.peak
    )


cdef inline void log_curves(const Curve* curve, const double* x, double* out, int count) noexcept nogil:
    """Find `log_curve` at several places, which is several times as quick as one by one."""
    cdef double work[2 * MOST_AT_ONCE]
    cdef double a = curve.a, b = curve.b, peak = curve.peak, unit = 1 / curve.se
    cdef int k
    if curve.family == NORMAL or curve.family == TABLE:
        for k in range(count):
            out[k] = log_curve(curve, x[k])
        return
    if curve.family == STUDENT:
        unit /= sqrt(a)
        for k in range(count):
            work[k] = 1 + (x[k] - curve.y) * unit * (x[k] - curve.y) * unit
        log_each(work, count)
        for k in range(count):
            out[k] = -0.5 * (a + 1) * work[k]
        return
    for k in range(count):
        out[k] = work[k] = curve.origin + curve.scale * x[k]
    if curve.family == ARCSINE:
        sin_each(work, count)
        for k in range(count):
            work[k] *= work[k]
            work[count + k] = 1 - work[k]
        log_each(work, 2 * count)
        for k in range(count):
            out[k] = a * work[k] + b * work[count + k] - peak
    elif curve.family == ROOT:
        log_each(work, count)
        for k in range(count):
            out[k] = 2 * a * work[k] - b * out[k] * out[k] - peak
    elif curve.family == LOG:
        exp_each(work, count)
        for k in range(count):
            out[k] = a * out[k] - b * work[k] - peak
    else:
        for k in range(count):
            work[k] = -fabs(work[k])
        exp_each(work, count)
        for k in range(count):
            work[k] += 1
        log_each(work, count)
        for k in range(count):
            out[k] = (-b if out[k] > 0 else a) * out[k] - (a + b) * work[k] - peak


cdef inline void curve_slopes(const Curve* curve, double x, double* slope, double* curvature) noexcept nogil:
    """Find the first two derivatives of `log_curve`."""
    cdef double t, u, below, above
    if curve.family == NORMAL or curve.family == STUDENT:
        t, u = (x - curve.y) / curve.se, 1 / curve.se
        if curve.family == NORMAL:
            slope[0], curvature[0] = -t * u, -u * u
        else:
            below = 1 / (curve.a + t * t)
            slope[0] = -(curve.a + 1) * t * below * u
            curvature[0] = -(curve.a + 1) * below * (curve.a - t * t) * below * u * u
        return
    if curve.family == TABLE:
        u = 1e-3 * (curve.se + fabs(x - curve.y))
        below, above = log_curve(curve, x - u), log_curve(curve, x + u)
        slope[0] = (above - below) / (2 * u)
        curvature[0] = (above + below - 2 * log_curve(curve, x)) / (u * u)
        return
    t = curve.origin + curve.scale * x
    if curve.family == ARCSINE:
        t, u = max(quarter_sine(t), 1e-50), max(quarter_sine(M_PI / 2 - t), 1e-50)
        slope[0] = 2 * (curve.a * u / t - curve.b * t / u)
        curvature[0] = -2 * (curve.a / (t * t) + curve.b / (u * u))
    elif curve.family == ROOT:
        t = max(t, 1e-50)
        slope[0], curvature[0] = 2 * (curve.a / t - curve.b * t), -2 * (curve.a / (t * t) + curve.b)
    elif curve.family == LOG:
        u = curve.b * exp(min(t, 600))
        slope[0], curvature[0] = curve.a - u, -u
    else:
        u = exp(-fabs(t))
        below, above = u / (1 + u), 1 / (1 + u)
        slope[0] = curve.a * below - curve.b * above if t > 0 else curve.a * above - curve.b * below
        curvature[0] = -(curve.a + curve.b) * below * above
    slope[0] *= curve.scale
    curvature[0] *= curve.scale * curve.scale


cdef inline double widest_panel(const Curve* curve, double x) noexcept nogil:
    """Return the width of a panel from x upwards that follows the curve's departure from a normal."""
    cdef double near, growth = 0.7
    if curve.family == STUDENT:
        # The poles of the density lie se sqrt(df) from the real line.
        near, growth = curve.se * min(sqrt(curve.a), 3), 1.3
    elif curve.family == TABLE:
        near = 1.5 * curve.se
    elif curve.family == LOG or curve.family == LOGIT:
        near = 2 / curve.scale
    else:
        return INFINITY
    return max(near, 0.6 * (curve.y - x) if x < curve.y else growth * (x - curve.y))


cdef inline double tail_reach(const Curve* curve, double fall) noexcept nogil:
    """Return a distance from y past which even the curve's second moment has fallen that far."""
    if curve.family == STUDENT and curve.a > 2.5:
        return curve.se * sqrt(curve.a * expm1(min(2 * fall / (curve.a - 2), 400)))
    return INFINITY
