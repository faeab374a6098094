# The product of a unit's likelihood and one component of a prior: where it lies, and its integrals.

from libc.math cimport INFINITY, M_PI, erfc, exp, fabs, log, sqrt

from curve cimport (
    NORMAL, Curve, curve_slopes, exp_each, log_curve, log_curves, move_origin,
    tail_reach, widest_panel,
)
from zones cimport next_edge

# The shapes of `shrinkage.likelihoods.points.Shape`.
cdef enum:
    BELL, UNIFORM, EXPONENTIAL

# The nodes in a Gauss-Legendre panel, and in the Gauss-Hermite rule.
cdef enum:
    PANEL = 12
    HERMITE = 12

# A product is ignored where its log is this far below its peak: 6.6 sds of a normal.
cdef enum:
    DEPTH = 22

cdef struct Rules:
    double nodes[PANEL]
    double weights[PANEL]
    double scores[HERMITE]
    double shares[HERMITE]

# A density on (lower, upper), whose log is constant + (linear + quadratic d) d for d = x - centre.
cdef struct Piece:
    double centre, lower, upper, constant, linear, quadratic
    # The log of the mass that is left when a normal is truncated to the curve's range.
    double log_mass

# A mode of a product, the log of its height, and the first two derivatives there.
cdef struct Peak:
    double place, height, slope, curvature

# The log of an integral, and its derivatives in a normal component's mean (m) and log sd (s).
cdef struct Terms:
    double value, m, s, mm, ms, ss


cdef inline void fill_rules(Rules* rules):
    from numpy.polynomial import hermite_e, legendre

    for k, (node, weight) in enumerate(zip(*legendre.leggauss(PANEL))):
        rules.nodes[k], rules.weights[k] = node, weight
    for k, (score, share) in enumerate(zip(*hermite_e.hermegauss(HERMITE))):
        rules.scores[k], rules.shares[k] = score, share


cdef inline double log_upper_tail(double z) noexcept nogil:
    if z < 25:
        return log(0.5 * erfc(z / sqrt(2.0)))
    cdef double r = 1 / (z * z)
    return -0.5 * (z * z + log(2 * M_PI)) + log((1 - r * (1 - 3 * r * (1 - 5 * r))) / z)


cdef inline double log_between(double low, double high) noexcept nogil:
    """Return the log of the standard normal probability of an interval."""
    if low + high < 0:
        low, high = -high, -low
    if low < -6.5:
        return 0
    cdef double near = log_upper_tail(low)
    return near if high > max(low, 0) + 9 else near + log(1 - exp(log_upper_tail(high) - near))


cdef inline void load_piece(
    Piece* piece, int shape, double centre, double scale, const Curve* curve
) noexcept nogil:
    """Set up a component of the prior.

    A normal is truncated to the curve's range. A uniform or an exponential lies on one side of
    `centre`, by the sign of `scale`.
    """
    piece.centre, piece.lower, piece.upper = centre, curve.low, curve.high
    piece.constant, piece.linear, piece.quadratic, piece.log_mass = -log(fabs(scale)), 0, 0, 0
    if shape == BELL:
        piece.quadratic = -0.5 / (scale * scale)
        piece.constant -= 0.5 * log(2 * M_PI)
        if curve.low > -INFINITY:
            piece.log_mass = log_between((curve.low - centre) / scale, (curve.high - centre) / scale)
            piece.constant -= piece.log_mass
        return
    cdef double end = centre + scale * (1 if shape == UNIFORM else INFINITY)
    piece.lower, piece.upper = min(centre, end), max(centre, end)
    if shape == EXPONENTIAL:
        piece.linear = -1 / scale


cdef inline double log_piece(const Piece* piece, double x) noexcept nogil:
    x -= piece.centre
    return piece.constant + (piece.linear + piece.quadratic * x) * x


cdef inline void find_peak(const Curve* curve, const Piece* piece, Peak* peak) noexcept nogil:
    """Take Newton's steps, within a bracket, from the mode under the normal approximation."""
    cdef double sharp = 1 / (curve.se * curve.se), low = piece.lower, high = piece.upper
    cdef double pull = 1 / (sharp - 2 * piece.quadratic), step, slope, curvature, trial, width
    cdef double x = (
        curve.y + (piece.linear + 2 * piece.quadratic * (curve.y - piece.centre)) * pull
        if sharp > -2 * piece.quadratic
        else piece.centre + (piece.linear + sharp * (curve.y - piece.centre)) * pull
    )
    # The likelihood may vanish at an end of its range, so the start keeps clear of them.
    width = min(sqrt(pull), (high - low) / 2)
    if piece.linear != 0:
        width = min(width, 1 / fabs(piece.linear))
    x = min(max(x, low + 0.3 * width), high - 0.3 * width)
    cdef double reach = 3 * width
    if not curve.concave and piece.quadratic != 0 and low < piece.centre < high:
        # Heavy tails let go of a far piece, where a normal curve would pull the mode along.
        if log_curve(curve, piece.centre) + piece.constant > log_curve(curve, x) + log_piece(piece, x):
            x = piece.centre
    for _ in range(100):
        curve_slopes(curve, x, &slope, &curvature)
        slope += piece.linear + 2 * piece.quadratic * (x - piece.centre)
        curvature = min(curvature, 0) + 2 * piece.quadratic - 1e-300
        if slope > 0:
            low = x
        else:
            high = x
        step = -slope / curvature
        # Newton's steps only creep down a steep wall, or away from a vanishing end.
        if slope * step < 0.01 and low <= x + step <= high:
            x, slope = x + step, 0
            break
        if fabs(slope) * (high - low) < 0.01:
            break
        if slope * step > 8 and curvature < 4 * piece.quadratic:
            step *= 2
        trial = x + min(max(step, -reach), reach)
        reach *= 3
        if low < trial < high:
            x = trial
        elif (trial <= low and low == piece.lower) or (trial >= high and high == piece.upper):
            x += 0.9 * ((low if slope < 0 else high) - x)
        else:
            x = (low + high) / 2
    peak.place, peak.slope, peak.curvature = x, slope, curvature
    peak.height = log_curve(curve, x) + log_piece(piece, x)


cdef inline double find_end(
    const Curve* curve, const Piece* piece, const Peak* peak, double side
) noexcept nogil:
    """Return about where the product has fallen by DEPTH; if its log is concave, no nearer."""
    cdef double end = piece.upper if side > 0 else piece.lower
    cdef double room = side * (end - peak.place), falling = max(-side * peak.slope, 0)
    cdef double reach = 2 * DEPTH / (falling + sqrt(falling * falling - 2 * DEPTH * peak.curvature))
    cdef double near = 0, far = room, fall, slope, curvature, x
    if not curve.concave:
        reach = min(reach, DEPTH / fabs(piece.linear)) if piece.linear != 0 else reach
        return end if reach >= room else peak.place + side * reach
    for _ in range(60):
        if reach >= 0.9 * room and far == room:
            reach = 0.9 * room
        x = peak.place + side * reach
        fall = peak.height - log_curve(curve, x) - log_piece(piece, x)
        if DEPTH - 2 < fall < 1.5 * DEPTH:
            return x
        if fall > DEPTH:
            far = reach
        elif reach >= 0.9 * room:
            return end
        else:
            near = reach
        # A normal's fall grows as the square of the distance.
        reach *= sqrt((DEPTH + 1) / min(max(fall, 0.2), 100 * DEPTH))
        if not near < reach < far:
            reach = (near + far) / 2 if far < room else room
    return peak.place + side * min(far, 2 * reach)


cdef inline Py_ssize_t mark_zones(
    const Curve* curve, const Piece* piece, const Peak* peak, double panels,
    double* start, double* stop, double* step,
) noexcept nogil:
    """Write the zones that hold the product's mass, each cut in so many panels; count them."""
    start[0], stop[0] = find_end(curve, piece, peak, -1), find_end(curve, piece, peak, 1)
    step[0] = 1.0001 * (stop[0] - start[0]) / panels
    if curve.concave:
        return 1
    # Heavy tails can hold a second mode, wherever the piece alone is high enough.
    cdef double fall = DEPTH + max(piece.constant - peak.height, 0), reach = INFINITY
    step[1] = INFINITY
    if piece.quadratic != 0:
        reach, step[1] = sqrt(-fall / piece.quadratic), 2 * sqrt(-DEPTH / piece.quadratic) / panels
    elif piece.linear != 0:
        reach, step[1] = (fall + 4) / fabs(piece.linear), DEPTH / fabs(piece.linear) / panels
    cdef double tail = tail_reach(curve, fall)
    start[1] = min(max(piece.lower, piece.centre - reach, curve.y - tail), start[0])
    stop[1] = max(min(piece.upper, piece.centre + reach, curve.y + tail), stop[0])
    return 2


cdef inline double panel_end(
    const Curve* curve, const double* start, const double* stop, const double* step,
    Py_ssize_t count, double edge, double high,
) noexcept nogil:
    high = min(high, edge + max(widest_panel(curve, edge), 1e-14 * fabs(edge)))
    return next_edge(start, stop, step, count, edge, high)


cdef inline void add_powers(
    const double* x, double* logs, const double* weights, double width, double origin, int count,
    double* sums,
) noexcept nogil:
    cdef double term, gap, s0 = 0, s1 = 0, s2 = 0, s3 = 0, s4 = 0
    cdef int k
    exp_each(logs, count)
    for k in range(count):
        term, gap = weights[k] * logs[k], x[k] - origin
        s0, s1, s2 = s0 + term, s1 + term * gap, s2 + term * gap * gap
        term *= gap * gap
        s3, s4 = s3 + term * gap, s4 + term * gap * gap
    sums[0] += width * s0
    sums[1] += width * s1
    sums[2] += width * s2
    sums[3] += width * s3
    sums[4] += width * s4


cdef inline bint hermite_sums(
    const Rules* rules, const Curve* curve, const Piece* piece, const Peak* peak, double* sums
) noexcept nogil:
    """Sum as `power_sums` does, and say so, if the product is nearly normal."""
    cdef double sd = 1 / sqrt(-peak.curvature), outer = 1.02 * rules.scores[HERMITE - 1] * sd
    if peak.place - outer < piece.lower or peak.place + outer > piece.upper:
        return False
    if not curve.concave and -8 * piece.quadratic * curve.se * curve.se < 1 and (
        -piece.quadratic * (curve.y - piece.centre) * (curve.y - piece.centre) > 8
    ):
        return False
    cdef double x[HERMITE]
    cdef double excess[HERMITE]
    cdef int k
    for k in range(HERMITE):
        x[k] = peak.place + sd * rules.scores[k]
    log_curves(curve, x, excess, HERMITE)
    for k in range(HERMITE):
        excess[k] += log_piece(piece, x[k]) - peak.height + 0.5 * rules.scores[k] * rules.scores[k]
    # Within these, the rule's error is under 1e-7 for every family.
    if not (max(excess[0], excess[HERMITE - 1]) < 4.5 and -6 < excess[0] + excess[HERMITE - 1] < 0.8):
        return False
    add_powers(x, excess, rules.shares, sd, peak.place, HERMITE, sums)
    return True


cdef inline void power_sums(
    const Rules* rules, const Curve* curve, const Piece* piece, const Peak* peak, double* sums
) noexcept nogil:
    """Integrate the product, over its height, times powers 0 to 4 of the distance from its peak."""
    cdef Py_ssize_t k, j, count
    cdef double start[2]
    cdef double stop[2]
    cdef double step[2]
    cdef double x[PANEL]
    cdef double logs[PANEL]
    cdef double edge, following, half
    for j in range(5):
        sums[j] = 0
    if piece.quadratic != 0 and hermite_sums(rules, curve, piece, peak, sums):
        return
    count = mark_zones(curve, piece, peak, 2, start, stop, step)
    edge = start[count - 1]
    while edge < stop[count - 1]:
        following = panel_end(curve, start, stop, step, count, edge, stop[count - 1])
        half = (following - edge) / 2
        for k in range(PANEL):
            x[k] = edge + half * (1 + rules.nodes[k])
        log_curves(curve, x, logs, PANEL)
        for k in range(PANEL):
            logs[k] += log_piece(piece, x[k]) - peak.height
        add_powers(x, logs, rules.weights, half, peak.place, PANEL, sums)
        edge = following


cdef inline void best_peak(const Curve* curve, const Piece* piece, Peak* peak) noexcept nogil:
    """Find a mode; its `height` is raised to that of any other, which keeps exponentials in range."""
    find_peak(curve, piece, peak)
    cdef double x
    cdef int k
    if not curve.concave:
        for k in range(2):
            x = min(max(piece.centre if k else curve.y, piece.lower), piece.upper)
            peak.height = max(peak.height, log_curve(curve, x) + log_piece(piece, x))


cdef inline void from_cumulants(Terms* terms, double k1, double k2, double k3, double k4, double sd) noexcept nogil:
    """Turn the cumulants of the standard score under the product into derivatives.

    Those in the mean are the cumulants themselves, and the heat equation gives the rest.
    """
    k2 -= 1
    terms.m, terms.mm, terms.s = k1 / sd, k2 / (sd * sd), k2 + k1 * k1
    terms.ms = (k3 + 2 * k1 * k2) / sd
    terms.ss = 2 * terms.s + k4 + 2 * k2 * k2 + 4 * k1 * (k3 + k1 * k2)


cdef inline void from_sums(Terms* terms, const double* sums, double offset, double sd) noexcept nogil:
    cdef double unit = 1 / sd, m1 = sums[1] / sums[0] * unit, m2 = sums[2] / sums[0] * unit * unit
    cdef double m3 = sums[3] / sums[0] * unit * unit * unit
    cdef double m4 = sums[4] / sums[0] * unit * unit * unit * unit, k2 = m2 - m1 * m1
    cdef double k3 = m3 - m1 * (3 * m2 - 2 * m1 * m1)
    cdef double k4 = m4 - m1 * (4 * m3 - m1 * (6 * m2 - 3 * m1 * m1)) - 3 * k2 * k2
    from_cumulants(terms, offset * unit + m1, k2, k3, k4, sd)


cdef inline void subtract_truncation(Terms* terms, const Piece* piece, double sd) noexcept nogil:
    """Subtract the derivatives of a truncated normal's log normalising constant."""
    cdef double z, edge
    cdef double sums[5]
    cdef Terms cut
    cdef int k
    sums[0], sums[1], sums[2], sums[3], sums[4] = 1, 0, 1, 0, 3
    for k in range(2):
        z = ((piece.upper if k else piece.lower) - piece.centre) / sd
        if z * z / 2 + piece.log_mass < 2 * DEPTH:
            edge = (1 - 2 * k) * exp(-0.5 * (z * z + log(2 * M_PI)) - piece.log_mass)
            sums[1] += edge
            sums[2] += edge * z
            sums[3] += edge * (z * z + 2)
            sums[4] += edge * z * (z * z + 3)
    from_sums(&cut, sums, 0, 1)
    terms.m -= cut.m / sd
    terms.s -= cut.s
    terms.mm -= cut.mm / (sd * sd)
    terms.ms -= cut.ms / sd
    terms.ss -= cut.ss


cdef inline void normal_terms(
    double gap, double se, double variance, double log_pull, Terms* terms
) noexcept nogil:
    """Find `Terms` in closed form for normal errors.

    `log_pull` is the log of se^2 / (se^2 + variance).
    """
    cdef double sharp = 1 / (se * se + variance), kept = variance * sharp, z2 = gap * gap * sharp
    terms.value, terms.m, terms.mm = 0.5 * (log_pull - z2), gap * sharp, -sharp
    terms.s, terms.ms = kept * (z2 - 1), -2 * kept * terms.m
    terms.ss = 2 * terms.s * (1 - kept) - 2 * kept * kept * z2


cdef inline void piece_terms(
    const Rules* rules, const Curve* unit, int shape, double centre, double scale, Terms* terms
) noexcept nogil:
    """Integrate the curve against a piece. For an exponential only `m` and `s` are found, and for
    a uniform no derivatives.
    """
    cdef Curve curve = unit[0]
    cdef Piece piece
    cdef Peak peak
    cdef double sums[5]
    cdef double x
    if curve.family == NORMAL and shape == BELL:
        x = -log(1 + scale * scale / (curve.se * curve.se))
        normal_terms(curve.y - centre, curve.se, scale * scale, x, terms)
        return
    if fabs(scale) < 1e-4 * min(curve.se, 1):
        # The expansion about the centre is then exact to rounding, which the cumulants are not.
        x = min(max(centre, curve.low), curve.high)
        x += 0 if shape == BELL else scale / 2 if shape == UNIFORM else scale
        terms.value, terms.m, terms.mm = log_curve(&curve, x), 0, 0
        if curve.low < x < curve.high:
            curve_slopes(&curve, x, &terms.m, &terms.mm)
        terms.s = scale * scale * (terms.mm + terms.m * terms.m) if shape == BELL else scale * terms.m
        terms.ms, terms.ss = 0, 2 * terms.s
        return
    # Floats are densest about 0, so that is put at the narrower of the two.
    x = curve.y if curve.se < fabs(scale) else centre
    move_origin(&curve, x)
    centre -= x
    load_piece(&piece, shape, centre, scale, &curve)
    best_peak(&curve, &piece, &peak)
    power_sums(rules, &curve, &piece, &peak, sums)
    if not sums[0] > 0:
        terms.value, terms.m, terms.s, terms.mm, terms.ms, terms.ss = -1e300, 0, 0, 0, 0, 0
        return
    terms.value = peak.height + log(sums[0])
    if shape == BELL:
        from_sums(terms, sums, peak.place - centre, scale)
        if piece.log_mass != 0:
            subtract_truncation(terms, &piece, scale)
    else:
        terms.s = (peak.place - centre + sums[1] / sums[0]) / scale - 1
        terms.m = (1 - exp(log_curve(&curve, centre) - terms.value)) / scale
        terms.mm = terms.ms = terms.ss = 0
