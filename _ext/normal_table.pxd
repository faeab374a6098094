# The standard normal cdf by cubic Hermite interpolation: absolute error under 1e-10, and
# several times as fast as erfc. Each module that uses it fills its own table at import.

from libc.math cimport M_PI, erfc, exp, sqrt

cdef enum:
    REACH = 8
    PER_UNIT = 64
    PIECES = 2 * REACH * PER_UNIT

cdef struct Cubic:
    double c0, c1, c2, c3


cdef inline void fill_normal_table(Cubic* table) noexcept nogil:
    cdef int piece
    cdef double left, right, rise, slope_left, slope_right
    for piece in range(PIECES):
        left = <double>piece / PER_UNIT - <double>REACH
        right = left + 1.0 / PER_UNIT
        slope_left = exp(-0.5 * left * left) / sqrt(2 * M_PI) / PER_UNIT
        slope_right = exp(-0.5 * right * right) / sqrt(2 * M_PI) / PER_UNIT
        table[piece].c0 = 0.5 * erfc(-left / sqrt(2.0))
        rise = 0.5 * erfc(-right / sqrt(2.0)) - table[piece].c0
        table[piece].c1 = slope_left
        table[piece].c2 = 3 * rise - 2 * slope_left - slope_right
        table[piece].c3 = slope_left + slope_right - 2 * rise


cdef inline double normal_cdf(const Cubic* table, double z) noexcept nogil:
    cdef double t = (z + <double>REACH) * PER_UNIT
    if not t > 0:
        return 0
    if t >= PIECES:
        return 1
    cdef const Cubic* piece = table + <int>t
    t -= <int>t
    return piece.c0 + t * (piece.c1 + t * (piece.c2 + t * piece.c3))


cdef inline double normal_pdf(const Cubic* table, double z) noexcept nogil:
    cdef double t = (z + <double>REACH) * PER_UNIT
    if not 0 < t < PIECES:
        return 0
    cdef const Cubic* piece = table + <int>t
    t -= <int>t
    t = (piece.c1 + t * (2 * piece.c2 + 3 * t * piece.c3)) * PER_UNIT
    return t if t > 0 else 0
