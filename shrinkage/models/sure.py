"""Linear rules that minimise Stein's unbiased risk estimate."""

from dataclasses import dataclass, replace
from typing import Literal, Unpack

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._typing import Floats, Numbers
from shrinkage.base.model import Model
from shrinkage.base.options import Common, Endog
from shrinkage.errors import ConvergenceWarning, warn
from shrinkage.inputs.options import as_choice, as_count, as_flag, as_number
from shrinkage.numerics.search import downcrossings, scan_points
from shrinkage.results.core import Results
from shrinkage.rules.reporting import rule_fit
from shrinkage.rules.rule import LinearRule, NormalFactor, ShrinkageFactor
from shrinkage.rules.ties import VarianceOrder, step_of


class SURE(Model):
    r"""Shrink by the factors that minimise an unbiased estimate of the total squared error.

    .. math::

        \hat\theta_i = y_i - b_i (y_i - m), \qquad
        \text{minimising} \sum_i b_i^2 (y_i - m)^2 - 2 c \, b_i \, se_i^2

    The choice does not rest on the true values being normal, or unrelated to the standard errors.

    ================== =============================== ====================================
    ..                 ``monotone=False``              ``monotone=True``
    ================== =============================== ====================================
    :math:`b_i`        :math:`se_i^2/(se_i^2+\tau^2)`  any in [0, 1] that rise with `se`
    ``"estimate"``     SURE.M                          SURE.SM
    ``"mean"``         SURE.G                          SURE.SG
    ================== =============================== ====================================

    Parameters
    ----------
    endog, se, labels, missing, likelihood
        See `Model`.
    target : {"estimate", "mean"}
        Whether `m` is minimised over too (c = 1), or is the plain average (c = 1 - 1/n).
    monotone : bool
        Whether the factors are free but for their order. Equal standard errors share a factor.

    Notes
    -----
    `bse`, intervals and ranks come from a normal posterior that is centred on the estimates, with
    the rule's error under a normal prior about the target. It keeps a width when every factor is
    1. See ``docs/uncertainty.md``. SURE.SM alternates between the factors and `m` from the plain
    average, and so finds a local minimum; the other three find the global one.

    References
    ----------
    The rules of Xie, Kou and Brown (2012), as compared in Sinha, S. and Hart, J. D., Estimating
    the mean and variance of a high-dimensional normal distribution using a mixture prior.

    Examples
    --------
    >>> d = sh.datasets.load("toxoplasmosis")
    >>> res = sh.SURE(d["rate"], d["se"], target="mean").fit()
    >>> res.hyperparams.index.tolist()
    ['mean', 'tau2']
    """

    features = frozenset({"prior", "linear"})

    def __init__(
        self,
        endog: Endog,
        se: Numbers | None = None,
        *,
        target: Literal["estimate", "mean"] = "estimate",
        monotone: bool = False,
        **common: Unpack[Common],
    ) -> None:
        super().__init__(endog, se, **common)
        self._free_target = as_choice(target, "target", ("estimate", "mean")) == "estimate"
        self._monotone = as_flag(monotone, "monotone")
        self.data.require(self.data.noisy, 2, "SURE")

    def fit(self, *, tol: float = 1e-10, maxiter: int = 1000) -> Results:
        """Minimise the risk estimate.

        Parameters
        ----------
        tol, maxiter
            SURE.SM stops when its target moves by less than `tol` standard deviations of the
            data, or after `maxiter` rounds. The other rules need neither.
        """
        tol, maxiter = as_number(tol, "tol", low=0, strict=True), as_count(maxiter, "maxiter")
        y, variance = self.data.y[self.data.informative], self.data.variance[self.data.informative]
        # A known unit is never moved, so it counts in the plain average alone.
        noisy = variance > 0
        scale = np.sqrt(y.var() + np.median(variance[noisy]))
        x, v = (y[noisy] - y.mean()) / scale, variance[noisy] / scale**2
        credit = 1 if self._free_target else 1 - 1 / len(y)

        factor: ShrinkageFactor
        if self._monotone:
            rounds = maxiter if self._free_target else 0
            lowest, values, step = _monotone_factors(x, v, credit, rounds, tol)
            factor, hyper = StepFactor(lowest * scale**2, values), {}
        else:
            tau2, step = _best_tau2(x, v, credit, self._free_target) * scale**2, 0.0
            factor, hyper = NormalFactor(tau2), {"tau2": tau2}
        if step > tol:
            warn(
                f"SURE.SM stopped at {maxiter=}, with its target still moving by {step:.2g} "
                f"standard deviations a round ({tol=:g}). Raise maxiter.",
                ConvergenceWarning,
            )

        weights = None
        if self._free_target:
            weights = np.zeros(len(y))
            b = factor(x, variance[noisy], x[:, None])
            weights[noisy] = (b / b.max()) ** 2
        rule = LinearRule.towards_average(y, variance, factor, weights)
        method = f"SURE.{'S' * self._monotone}{'M' if self._free_target else 'G'}"
        fit = rule_fit(self.data, rule, method, hyper)
        return Results(self, replace(fit, converged=bool(step <= tol)))


@dataclass(frozen=True)
class StepFactor:
    """b as a step function of the variance; `lowest` has the least variance of each step."""

    lowest: Floats
    values: Floats

    def __call__(self, residual: Floats, variance: Floats, design: Floats) -> Floats:
        """Return each unit's shrinkage factor b."""
        return self.values[step_of(variance, self.lowest)]


def _best_tau2(x: Floats, v: Floats, credit: float, free_target: bool) -> float:
    """Return the tau2 of least estimated risk. `x` is centred on the plain average."""

    def risk_and_descent(tau2: Floats) -> tuple[Floats, Floats]:
        # Sums of b^2 (1, x, x^2), of the same over v + tau2, and of b v.
        plain, weighted = np.zeros((2, len(tau2), 3))
        saving = np.zeros(len(tau2))
        for rows in chunks(len(x), 4 * max(len(tau2), 3)):
            powers = np.array([np.ones(len(x[rows])), x[rows], x[rows] ** 2]).T
            w = 1 / (tau2[:, None] + v[rows])
            b = w * v[rows]
            saving += b @ v[rows]
            plain += np.square(b, out=b) @ powers
            weighted += np.multiply(b, w, out=b) @ powers
        m = plain[:, 1] / plain[:, 0] * free_target
        about_m = np.column_stack([m**2, -2 * m, np.ones(len(m))])
        risk = np.sum(plain * about_m, axis=1) - 2 * credit * saving
        return risk, np.sum(weighted * about_m, axis=1) / plain[:, 0] - credit

    scan = scan_points(v.min() / 2, 4 * np.max(x**2))
    minima = np.array(downcrossings(lambda tau2: risk_and_descent(tau2)[1], scan))
    return float(minima[risk_and_descent(minima)[0].argmin()])


def _monotone_factors(
    x: Floats, v: Floats, credit: float, rounds: int, tol: float
) -> tuple[Floats, Floats, float]:
    """Return each step's least variance and its factor, and the target's last move."""
    from scipy.optimize import isotonic_regression

    ties = VarianceOrder.of(v)
    x, v = x[ties.order], v[ties.order]
    size, noise = np.diff(ties.starts, append=len(x)), ties.sums(v)
    centre = ties.sums(x) / size
    within = ties.sums((x - np.repeat(centre, size)) ** 2)

    m = move = 0.0
    for done in range(rounds + 1):
        # Pooling 1 / b, with the variances as weights, is harmless where x equals m.
        ratios = (within + size * (centre - m) ** 2) / noise
        pooled = isotonic_regression(ratios, weights=noise, increasing=False)
        first = pooled.blocks[:-1]
        b = credit / np.maximum(pooled.x[first], credit)
        if done == rounds or (done and abs(move) <= tol):
            break
        weights = (b / b.max()) ** 2
        total, count = (np.add.reduceat(term, first) for term in (size * centre, size))
        move = weights @ total / (weights @ count) - m
        m += move
    return v[ties.starts[first]], b, abs(move)
