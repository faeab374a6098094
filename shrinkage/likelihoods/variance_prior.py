"""The prior of the units' error variances: a scaled inverse chi-square, as in Smyth (2004).

Each estimated variance, over the prior's scale, then has an F distribution. The scale may move with
a covariate, along a natural cubic spline in its log.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import betaln, digamma

from shrinkage._typing import Floats

#: The prior's degrees of freedom stay within these; the second is as good as infinite.
FEWEST_DF, MOST_DF = 0.1, 1e4

#: With few units, chance often makes their variances look equal. So the log of the degrees of
#: freedom has a normal prior with this centre and sd, which many units overrule.
LOG_DF = (np.log(8), 2.0)

#: The squared error of a mean falls as 1 / (df + 1). For other estimates the power is fitted,
#: under a normal prior about 1 with this sd. A smaller one is steadier with few units, and a larger
#: one follows the data sooner. ``rbridge/scripts/variances.R`` repeats this and the values above.
POWER_SD = 0.7

#: In the fit, variances count as no further than this ratio from their median.
WIDEST_RATIO = 1e8

#: The spline gains a knot at each of these numbers of units, as many as limma's in the end.
UNITS_FOR_KNOTS = (6, 15, 30)


@dataclass(frozen=True)
class VariancePrior:
    """A scaled inverse chi-square prior: a squared error is ``scale * df / chi2(df)``.

    The log of a unit's scale is a spline through `knots` and `values`, at its covariate, less
    `power` times the log of one more than its own degrees of freedom.
    """

    df: float
    knots: Floats
    values: Floats
    power: float

    @classmethod
    def fitted(cls, squares: Floats, df: Floats, trend: Floats | None, *, of_means: bool) -> Self:
        """Fit the prior to positive squared errors with finite `df`, by penalised likelihood."""
        from scipy.optimize import minimize

        trend = np.zeros(len(df)) if trend is None else trend
        order = np.lexsort((trend, df, squares))
        squares, df, trend, size = squares[order], df[order], trend[order], np.log1p(df[order])
        count = 1 + np.searchsorted(UNITS_FOR_KNOTS, len(df), "right")
        knots = np.unique(np.quantile(trend, np.linspace(0, 1, count)))
        centre, span = np.median(np.log(squares) + size), np.log(WIDEST_RATIO)
        logs = np.clip(np.log(squares) + size - centre, -span, span)
        spread = (size.mean() - size) * (not of_means)
        design = np.column_stack([_spline(knots, np.eye(len(knots)), trend), spread])
        kinds, which, members = np.unique(df / 2, return_inverse=True, return_counts=True)
        half, unit = kinds[which], 1 / np.sqrt(len(df))

        def objective(steps: Floats) -> tuple[float, Floats]:
            log_df, coef = unit * steps[0], unit * steps[1:]
            own, z = np.exp(log_df) / 2, (log_df - LOG_DF[0]) / LOG_DF[1]
            log_ratio = logs - design @ coef + np.log(half / own)
            softplus = np.logaddexp(0, log_ratio)
            value = (half + own) @ softplus - half @ log_ratio + members @ betaln(kinds, own)
            by_ratio = (half + own) * np.exp(log_ratio - softplus) - half
            by_df = own * (softplus.sum() + members @ (digamma(own) - digamma(kinds + own)))
            slope = np.append(by_df - by_ratio.sum() + z / LOG_DF[1], -by_ratio @ design)
            slope[-1] += coef[-1] / POWER_SD**2
            return value + z**2 / 2 + (coef[-1] / POWER_SD) ** 2 / 2, unit * slope

        start = np.append(LOG_DF[0], np.zeros(design.shape[1])) / unit
        bounds = [np.log([FEWEST_DF, MOST_DF]) / unit, *[(None, None)] * design.shape[1]]
        options = {"ftol": 1e-15, "gtol": 1e-9}
        found = minimize(objective, start, jac=True, bounds=bounds, options=options)
        log_df, *values, extra = unit * found.x
        # The error in the scale makes the prior worth fewer degrees of freedom.
        worth = 1 / (np.exp(-log_df) + len(knots) / df.sum())
        return cls(float(worth), knots, centre + np.array(values) + extra * size.mean(), 1 + extra)

    def scale(self, df: Floats, trend: Floats | None) -> Floats:
        """Return the scale for units with finite `df`."""
        at = np.zeros(len(df)) if trend is None else trend
        return np.exp(_spline(self.knots, self.values, at) - self.power * np.log1p(df))


def _spline(knots: Floats, values: Floats, at: Floats) -> Floats:
    """Evaluate the natural cubic spline, which is held level beyond its knots."""
    from scipy.interpolate import CubicSpline

    if len(knots) == 1:
        return values[np.zeros(len(at), dtype=int)]
    return CubicSpline(knots, values, bc_type="natural")(np.clip(at, knots[0], knots[-1]))
