"""Stein's rule in canonical form, and its risks. Errors have variance 1, and losses are totals."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from shrinkage._typing import Floats


@dataclass(frozen=True)
class SteinForm:
    """The constants that define a variant of Stein's rule.

    Attributes
    ----------
    free : int
        k', the number of units less the number of fitted coefficients.
    constant : float
        c, in B = c / S.
    positive_part : bool
        Whether B is cut at 1.
    limit : float
        s, the share of Stein's savings that limited translation keeps; 1 sets no limit.
    """

    free: int
    constant: float
    positive_part: bool
    limit: float

    @property
    def limit_constant(self) -> float:
        """D, the constant of the limited translation rule."""
        return _limit_constant(self.free, self.limit)

    def shrinkage(self, squares: Floats) -> Floats:
        """Return B for the sum of squares S. Data that lie on the target stay there."""
        b = np.divide(self.constant, squares, out=np.ones_like(squares), where=squares > 0)
        return np.minimum(b, 1) if self.positive_part else b

    def longest_move(self, squares: Floats) -> Floats:
        """Return how far a unit with no leverage may move: D sqrt(B), with Stein's c."""
        denominator = np.sqrt((self.free - 2) * np.maximum(squares, 1e-300))
        return self.limit_constant * self.constant / denominator

    def unbiased_risk(self, z: Floats, leverage: Floats) -> float:
        """Return Stein's unbiased estimate, k + |move|^2 - 2 div(move), from the residuals z."""
        squares = np.array(z @ z)
        b, rest = float(self.shrinkage(squares)), 1 - leverage
        longest = self.longest_move(squares) * np.sqrt(np.maximum(rest, 1e-300))
        limited = b * np.abs(z) > longest
        move = np.where(limited, longest, b * np.abs(z))
        # Through S, a free move falls as 1 / S unless B is cut, and a limited one as 1 / sqrt(S).
        power = np.where(limited, 1, 0 if self.positive_part and b == 1 else 2)
        divergence = b * rest[~limited].sum() - power * move @ np.abs(z) / (squares or 1.0)
        return float(len(z) + move @ move - 2 * divergence)

    def risk_bound(self, n_units: int, distance: float) -> float:
        """Return the paper's bound (1.6, 2.4) at a squared `distance` from the target."""
        saving = self.constant * (2 * (self.free - 2) - self.constant)
        return n_units - self.limit * saving / (self.free - 2 + distance) if saving >= 0 else np.nan

    def largest_unit_risk(self, leverage: float) -> float:
        """Return the largest risk of one unit, over all true values."""
        return leverage + (1 - leverage) * _largest_canonical_risk(self)


@lru_cache
def _limit_constant(free: int, limit: float) -> float:
    """Solve E(1 - rho)^2 = 1 - s for D.

    Here rho = min(1, D / sqrt((k' - 2) W)), and W ~ Beta(3/2, (k' - 1)/2).
    """
    from scipy.optimize import brentq

    if limit in (0, 1):
        return np.inf if limit else 0.0
    b = (free - 1) / 2

    def tail_moment(power: float, w: float) -> float:
        """Return E[W^-power; W > w]."""
        ratio = np.exp(special.betaln(1.5 - power, b) - special.betaln(1.5, b))
        return ratio * special.betaincc(1.5 - power, b, w)

    def excess(r: float) -> float:
        lost = tail_moment(0, r**2) - 2 * r * tail_moment(0.5, r**2) + r**2 * tail_moment(1, r**2)
        return lost - (1 - limit)

    return float(np.sqrt(free - 2) * brentq(excess, 0, 1, xtol=1e-15))


@lru_cache
def _largest_canonical_risk(form: SteinForm) -> float:
    """Maximise over one unit's true value; the worst case has all others on the target."""
    from scipy.optimize import minimize_scalar

    if form.limit == 0:
        return 1.0
    errors = np.linspace(-7, 7, 281)[:, None]
    weights = special.softmax(-0.5 * errors[:, 0] ** 2)
    levels, level_weights = np.polynomial.legendre.leggauss(64)
    others = special.chdtri(form.free - 1, (1 + levels) / 2)

    def risk(theta: float) -> float:
        z = theta + errors
        squares = z**2 + others
        longest = form.longest_move(squares)
        move = np.clip(form.shrinkage(squares) * z, -longest, longest)
        return weights @ (errors - move) ** 2 @ level_weights / 2

    points = np.append(0, np.geomspace(0.5, 3 * np.sqrt(form.free) + 6, 14))
    peak = int(np.argmax([risk(theta) for theta in points]))
    bounds = points[max(peak - 1, 0)], points[min(peak + 1, len(points) - 1)]
    found = minimize_scalar(lambda theta: -risk(theta), bounds=bounds, options={"xatol": 1e-3})
    return max(-found.fun, 1.0)
