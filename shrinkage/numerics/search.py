"""Searches over a variance that find every local optimum, whatever the data's units."""

from collections.abc import Callable

import numpy as np

from shrinkage._typing import Floats

Curve = Callable[[Floats], Floats]

#: The ratio of successive variances in a scan. Two optima that are closer than this may be missed.
SCAN_RATIO = 1.5


def scan_points(finest: float, widest: float) -> Floats:
    """Return points from 0 past `widest`: evenly spaced below `finest`, and geometric above."""
    count = np.ceil(np.log1p(widest / finest) / np.log(SCAN_RATIO))
    return finest * (SCAN_RATIO ** np.arange(max(count, 1) + 1) - 1)


def downcrossings(curve: Curve, points: Floats) -> list[float]:
    """Return where a curve falls through zero, and 0 if it starts at or below zero.

    For a derivative these are the local maxima. The curve must end below zero: the points are
    extended until it does.
    """
    from scipy.optimize import brentq

    values = curve(points)
    while values[-1] > 0:
        points = np.append(points, 4 * points[-1])
        values = np.append(values, curve(points[-1:]))

    def solve(k: int) -> float:
        # The scan's values are reused, since rounding could change a sign at an end.
        ends = {points[k]: values[k], points[k + 1]: values[k + 1]}

        def height(x: float) -> float:
            return ends[x] if x in ends else curve(np.array([x]))[0]

        return brentq(height, *ends, xtol=1e-14 * points[k + 1], rtol=1e-13)

    falls = np.flatnonzero((values[:-1] > 0) & (values[1:] <= 0))
    return [0.0] * bool(values[0] <= 0) + [solve(int(k)) for k in falls]
