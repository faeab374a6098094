"""Efron and Morris's rule for unequal variances."""

from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
from numpy.polynomial import chebyshev

from shrinkage._chunks import chunks
from shrinkage._typing import Floats, Numbers
from shrinkage.base.model import Model
from shrinkage.base.options import Common, Endog
from shrinkage.errors import InputError
from shrinkage.latent.target import Target
from shrinkage.results.core import Results
from shrinkage.rules.empirical import fit_normal_prior
from shrinkage.rules.reporting import rule_fit

#: Stein's rule needs three units to gain anything.
FEWEST_UNITS = 3

#: The two shared sums are computed at the Chebyshev `NODES` of each unit interval (a panel) of
#: log(A + min D), and interpolated to `STEPS`.
NODES, STEPS = chebyshev.chebpts1(14), np.linspace(1, -1, 1024, endpoint=False)

#: After this many panels, A + min D has fallen below the rounding error of its start.
MOST_PANELS = 40


class EfronMorris(Model):
    r"""Shrink towards a fixed target, by a rule for unequal variances that extends Stein's.

    With :math:`X_i = y_i - \text{target}` and :math:`D_i = se_i^2`, each unit has its own
    estimate :math:`A_i` of the prior's variance, a little below the maximum likelihood one:

    .. math::

        \sum_j \frac{X_j^2 - D_j - A_i}{(A_i + D_j)^2} = \frac{2}{A_i + D_i}, \qquad
        k_i = \sum_j \Big(\frac{A_i + D_i}{A_i + D_j}\Big)^2, \qquad
        B_i = \frac{k_i - 2}{k_i + 2} \, \frac{D_i}{A_i + D_i}

    The estimate is :math:`y_i - B_i X_i`, with :math:`B_i` cut to [0, 1]. :math:`A_i` may be
    negative, down to :math:`-\min D`; that makes the rule the positive-part James-Stein rule
    when the variances are equal. `summary_frame` has the columns ``A_i``, ``k_i`` and ``B_i``.

    Parameters
    ----------
    endog, se, labels, missing, likelihood
        See `Model`.
    target : float or array_like, optional
        What to shrink towards: by default 0, or for ratios 1. For an estimated mean, use
        `NormalNormal`.

    Notes
    -----
    `bse`, intervals and ranks come from a normal posterior that is centred on the estimates, with
    the rule's error under a normal prior about the target. It keeps a width when every
    :math:`B_i` is 1. See ``docs/uncertainty.md``. `hyperparams` and `llf` are those of maximum
    likelihood.

    References
    ----------
    Efron, B. and Morris, C. (1975). Data analysis using Stein's estimator and its
    generalizations. Journal of the American Statistical Association 70, 311-319, Table 3.

    Examples
    --------
    >>> d = sh.datasets.load("toxoplasmosis")
    >>> table = sh.EfronMorris(d["rate"], d["se"], labels=d["city"]).fit().summary_frame()
    >>> table.loc[2, ["estimate", "A_i", "B_i"]].round(3).tolist()
    [0.192, 0.011, 0.103]
    """

    features = frozenset({"prior", "linear"})

    def __init__(
        self,
        endog: Endog,
        se: Numbers | None = None,
        *,
        target: Numbers | None = None,
        **common: Unpack[Common],
    ) -> None:
        super().__init__(endog, se, **common)
        if isinstance(target, str):
            raise InputError("EfronMorris needs a fixed target. NormalNormal can estimate one.")
        self._target = Target.checked(self.data.link.zero if target is None else target, self.data)
        self.data.require(self.data.informative, FEWEST_UNITS, "EfronMorris")

    def fit(self) -> Results:
        """Apply the rule, in time proportional to the number of units."""
        data, variance = self.data, self.data.variance
        rule, tau2_se, llf, used = fit_normal_prior(data, self._target, "ml", FEWEST_UNITS)
        residual = data.y - self._target.fixed
        factor = UnequalFactor.tabulated(residual[used], variance[used], rule.tau2)
        hyper, errors = {"tau2": rule.tau2}, {"tau2": tau2_se}
        fit = rule_fit(data, replace(rule, factor=factor), "Unequal variances", hyper, errors)
        a, k = factor.solve(variance)
        columns = {"A_i": a, "k_i": k, "B_i": fit.columns["shrinkage"]}
        return Results(self, replace(fit, llf=llf, columns=columns))


@dataclass(frozen=True)
class UnequalFactor:
    """The shrinkage factor B_i, from two sums that all units share.

    They are tabulated in u = log(t), where t = A + min D.

    With r_j = t / (A + D_j), `score` is the spline of sum r_j (X_j^2 / (A + D_j) - 1), and
    `count` that of sum r_j^2. Unit i's equation is then score(u) = 2 r_i.
    """

    least_variance: float
    unit: float
    score: Any
    count: Any

    @classmethod
    def tabulated(cls, residual: Floats, variance: Floats, tau2: float) -> "UnequalFactor":
        """Tabulate down from the maximum likelihood estimate, until every unit has a root."""
        from scipy.interpolate import CubicSpline

        least = variance.min()
        unit = tau2 + least
        squares, excess = residual**2 / unit, (variance - least) / unit
        points, sums = [], []
        for panel in range(MOST_PANELS):
            t = np.exp((NODES - 1) / 2 - panel)
            at_nodes = np.zeros((2, len(t)))
            for rows in chunks(len(excess), 4 * len(t)):
                r = t[:, None] / (t[:, None] + excess[rows])
                at_nodes += [r**2 @ squares[rows] / t - r.sum(axis=1), np.sum(r**2, axis=1)]
            sums.append(chebyshev.chebval(STEPS, chebyshev.chebfit(NODES, at_nodes.T, len(t) - 1)))
            points.append((STEPS - 1) / 2 - panel)
            if sums[-1][0].max() > 2:
                break
        u, (score, count) = np.concatenate(points)[::-1], np.hstack(sums)[:, ::-1]
        return cls(least, unit, CubicSpline(u, score), CubicSpline(u, count))

    def __call__(self, residual: Floats, variance: Floats, design: Floats) -> Floats:
        """Return B_i."""
        a, k = self.solve(variance)
        total = np.maximum(a + variance, 1e-30 * variance)
        return np.clip((1 - 4 / (k + 2)) * variance / total, 0, 1)

    def solve(self, variance: Floats) -> tuple[Floats, Floats]:
        """Return A_i and k_i. The root is the largest one below the maximum likelihood estimate."""
        grid = self.score.x
        # The excess variance of the unit whose root is each point of the grid.
        solved_for = np.exp(grid) * (2 / np.maximum(self.score(grid), 1e-100) - 1)
        reached = np.minimum.accumulate(solved_for[::-1])[::-1]
        a, k = np.empty((2, len(variance)))
        for rows in chunks(len(variance), 8):
            excess = np.maximum(variance[rows] - self.least_variance, 0) / self.unit
            above = np.searchsorted(reached, excess, side="right")
            low, high = grid[np.maximum(above - 1, 0)], grid[np.minimum(above, len(grid) - 1)]
            u = (low + high) / 2
            for _ in range(3):
                r = 1 / (1 + excess * np.exp(-u))
                slope = np.minimum(self.score(u, 1) - 2 * r * (1 - r), -1e-100)
                u = np.clip(u - (self.score(u) - 2 * r) / slope, low, high)
            a[rows] = self.unit * np.exp(u) - self.least_variance
            k[rows] = self.count(u) * (1 + excess * np.exp(-u)) ** 2
        return a, k
