"""Stein's rule fitted to one block of units."""

from dataclasses import dataclass

import numpy as np

from shrinkage._typing import Floats
from shrinkage.latent.marginal import MarginalModel
from shrinkage.latent.target import Target
from shrinkage.models.james_stein.risk import SteinForm
from shrinkage.rules.rule import LinearRule, Tau2Nodes


@dataclass(frozen=True)
class LimitedFactor:
    """Limited translation: a common factor b, reduced where it would move a unit too far.

    `longest` is the limit for a unit with no leverage, and `root` times its transpose is the
    inverse of X'WX.
    """

    value: float
    longest: float
    root: Floats

    def __call__(self, residual: Floats, variance: Floats, design: Floats) -> Floats:
        """Return each unit's shrinkage factor b."""
        b = np.full(len(residual), self.value)
        if np.isinf(self.longest):
            return b
        free_variance = np.maximum(variance - np.sum((design @ self.root) ** 2, axis=1), 0)
        allowed, distance = self.longest * np.sqrt(free_variance), np.abs(residual)
        return np.divide(allowed, distance, out=b, where=self.value * distance > allowed)


@dataclass(frozen=True)
class SteinBlock:
    """A block's rule, and the figures from which its risks follow.

    Attributes
    ----------
    rule : LinearRule
    form : SteinForm
    n_units : int
    squares, shrinkage : float
        S and B.
    unbiased_risk, least_leverage : float
    """

    rule: LinearRule
    form: SteinForm
    n_units: int
    squares: float
    shrinkage: float
    unbiased_risk: float
    least_leverage: float

    @classmethod
    def fitted(
        cls, target: Target, y: Floats, variance: Floats, design: Floats, form: SteinForm
    ) -> "SteinBlock":
        """Fit the rule to estimates, less any fixed target, with finite variances."""
        marginal = MarginalModel(y, variance, design)
        nodes, weighted = Tau2Nodes.of(marginal), marginal.profile(np.zeros(1))
        (coef,), (root,) = marginal.coefficients(weighted)
        w = marginal.weights(0.0)
        z = marginal.residuals(0.0) * np.sqrt(w)
        basis = marginal.x @ weighted.root[0] * np.sqrt(w)[:, None]
        leverage = np.sum(basis**2, axis=1)

        # The weights ignore the spread of the true values, which adds to the target's error.
        spread = nodes.median / marginal.scale**2 * basis.T @ (w[:, None] * basis)
        values, vectors = np.linalg.eigh(spread)
        error_root = root @ vectors * np.sqrt(1 + np.maximum(values, 0))

        squares = np.array(z @ z)
        b = float(form.shrinkage(squares))
        factor = LimitedFactor(b, float(form.longest_move(squares)), root)
        rule = LinearRule(target, coef, error_root, factor, nodes.median, nodes)
        risk = form.unbiased_risk(z, leverage)
        return cls(rule, form, len(y), float(squares), b, risk, float(leverage.min()))

    def risks(self) -> dict[str, float]:
        """Return the block's row of `JamesSteinResults.risk`."""
        distance = max(self.squares - self.form.free, 0.0)
        row = {
            "units": self.n_units,
            "shrinkage": self.shrinkage,
            "risk_estimate": self.unbiased_risk,
            "risk_bound": self.form.risk_bound(self.n_units, distance),
            "max_unit_risk": self.form.largest_unit_risk(self.least_leverage),
        }
        return row if self.form.limit == 1 else row | {"D": self.form.limit_constant}
