"""The marginal model y ~ N(X beta, v + tau2), with beta profiled out. O(n) time and memory."""

import copy
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._typing import Bools, Floats
from shrinkage.numerics.variance_grid import VarianceGrid

#: Up to p units can fix p coefficients alone. Their variances are kept at or above this share of
#: the next smallest, which gives the limit as they go to zero without losing the other units.
VARIANCE_FLOOR = 1e-6


class Profile(NamedTuple):
    """Weighted least squares at several values of tau2, which run along the first axis.

    With w = 1 / (v + tau2), `coef` is in the model's orthonormal basis, `root` times its
    transpose is the inverse of X'WX, and `rss` is the sum of w r^2.
    """

    coef: Floats
    root: Floats
    rss: Floats
    log_det_variance: Floats
    log_det_information: Floats

    @property
    def log_evidence(self) -> Floats:
        """The log-likelihood of tau2 with beta integrated out, up to a constant."""
        return -0.5 * (self.log_det_variance + self.log_det_information + self.rss)


class MarginalModel:
    """The model of standardised data: centred on a first fit, with orthonormal covariates.

    All arguments and results of its methods are on that scale, unless they say otherwise.

    Parameters
    ----------
    y, variance : ndarray
        Estimates less any fixed target, and their finite variances.
    design : ndarray
        Units by covariates, of full rank; it may have no columns.
    count : ndarray, optional
        The units that each row stands for.

    Attributes
    ----------
    scale : float
        One standard unit, in the data's units.
    """

    def __init__(
        self, y: Floats, variance: Floats, design: Floats, count: Floats | None = None
    ) -> None:
        self.count = np.ones(len(y)) if count is None else count
        self.n = round(self.count.sum())
        self.p = design.shape[1]
        root = np.sqrt(self.count)[:, None]
        self._condensed: tuple[Floats, Floats, Floats] | None = None
        self.x, triangle = np.linalg.qr(design * root)
        self.x /= root
        self._to_coefficients = np.linalg.inv(triangle)
        self._first_fit = self.x.T @ (self.count * y)
        residual = y - self.x @ self._first_fit
        smallest = variance.min(where=variance > 0, initial=np.inf)
        self.scale = float(np.sqrt(self.count @ residual**2 / self.n + np.median(variance))) or 1.0
        self.y = residual / self.scale
        self.v = np.where(
            variance > 0, variance / self.scale**2, 1e-18 * min(smallest / self.scale**2, 1)
        )
        self.floor = VARIANCE_FLOOR * np.partition(self.v, self.p)[self.p]
        # Centring on the weighted fit keeps sums of squares from cancelling.
        weighted = self.profile(np.zeros(1)).coef[0]
        self.y -= self.x @ weighted
        self._first_fit += self.scale * weighted

    @property
    def dof(self) -> int:
        """The residual degrees of freedom."""
        return self.n - self.p

    @property
    def smallest_variance(self) -> float:
        """The size of tau2 below which the fit hardly changes."""
        return float(self.floor / VARIANCE_FLOOR)

    def weights(self, tau2: float) -> Floats:
        """Return 1 / (v + tau2)."""
        return 1 / np.maximum(self.v + tau2, self.floor)

    def residuals(self, tau2: float) -> Floats:
        """Return the residuals of the weighted fit."""
        return self.y - self.x @ self.profile(np.array([tau2])).coef[0]

    def profile(self, tau2: Floats, prior: Floats | float = 0.0) -> Profile:
        """Fit the regression at each value of tau2, under a flat prior or a `normal_prior`."""
        (moments,), log_det = self._moments(tau2, with_squares=False)
        return solved(moments + prior, log_det)

    def normal_prior(self, mean: Floats, covariance: Floats) -> Floats:
        """Express a normal prior on beta, in the data's units, as the moments of extra data."""
        offset = mean - self._to_coefficients @ self._first_fit
        rows = np.column_stack([self.scale * self._to_coefficients, offset])
        return rows.T @ np.linalg.solve(covariance, rows)

    def log_likelihood(self, tau2: Floats, *, restricted: bool) -> Floats:
        """Return the log-likelihood; if `restricted`, that of the residuals, up to a constant."""
        fit = self.profile(tau2)
        if restricted:
            return fit.log_evidence
        total = self.v[self.v < self.floor, None] + tau2
        below_floor = np.log(total / np.maximum(total, self.floor)).sum(axis=0)
        return -0.5 * (self.n * np.log(2 * np.pi) + fit.log_det_variance + below_floor + fit.rss)

    def score(self, tau2: Floats, *, restricted: bool) -> Floats:
        """Return twice the derivative of `log_likelihood`."""
        (moments, squared), total_weight = self._moments(tau2, with_squares=True)
        fit = solved(moments, total_weight)
        contrast = np.column_stack([-fit.coef, np.ones(len(tau2))])
        score = np.einsum("ki,kij,kj->k", contrast, squared, contrast) - total_weight
        if restricted:
            score += np.einsum("kia,kij,kja->k", fit.root, squared[:, :-1, :-1], fit.root)
        return score

    def coefficients(self, fit: Profile) -> tuple[Floats, Floats]:
        """Return beta and a root of its covariance in the data's units, for each tau2."""
        coef = (self._first_fit + self.scale * fit.coef) @ self._to_coefficients.T
        return coef, self.scale * self._to_coefficients @ fit.root

    def condensed(self) -> Self:
        """Return a copy that is far quicker for many units, and exact to about six digits."""
        if (grid := VarianceGrid.over(self.v)) is None:
            return self
        z, twin = [*self.x.T, self.y], copy.copy(self)
        products = np.column_stack(
            [grid.gather(self.count * first * second) for first in z for second in z]
        )
        twin._condensed = grid.points, grid.gather(self.count), products
        return twin

    def _terms(self, n_values: int) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Yield variances, how many units have each, and their products z z' as rows."""
        if self._condensed is not None:
            variance, count, products = self._condensed
            for rows in chunks(len(count), 4 * n_values):
                yield variance[rows], count[rows], products[rows]
            return
        for rows in chunks(len(self.y), 4 * max(n_values, (self.p + 1) ** 2)):
            z = np.vstack([self.x[rows].T, self.y[rows]])
            count = self.count[rows]
            yield self.v[rows], count, (z[:, None] * (count * z)).reshape(len(z) ** 2, -1).T

    def _moments(self, tau2: Floats, *, with_squares: bool) -> tuple[Floats, Floats]:
        """Sum w z z' for z = (x, y), and -log w; or, `with_squares`, w z z', w^2 z z' and w."""
        width = self.p + 1
        moments = np.zeros((1 + with_squares, len(tau2), width * width))
        extra = np.zeros(len(tau2))
        for variance, count, products in self._terms(len(tau2)):
            w = tau2[:, None] + variance
            np.reciprocal(np.maximum(w, self.floor, out=w), out=w)
            moments[0] += w @ products
            if with_squares:
                extra += w @ count
                moments[1] += np.square(w, out=w) @ products
            else:
                extra -= np.log(w, out=w) @ count
        return moments.reshape(-1, len(tau2), width, width), extra


def default_scale(model: MarginalModel) -> float:
    """Return the scale of the default half-Cauchy prior on tau: about the sd of the data."""
    return float(np.sqrt(model.count @ model.y**2 / model.n + np.median(model.v)))


def fit_exactly(y: Floats, design: Floats) -> tuple[bool, bool]:
    """Say whether a regression passes through these units, and whether they exceed its rank."""
    coef, _, rank, _ = np.linalg.lstsq(design, y)
    return bool(np.abs(y - design @ coef).max() <= 1e-14 * np.abs(y).max()), bool(len(y) > rank)


def solved(moments: Floats, log_det_variance: Floats) -> Profile:
    """Solve weighted least squares from cross products, whose last column is the response."""
    values, vectors = np.linalg.eigh(moments[:, :-1, :-1])
    values = np.maximum(values, 1e-15 * values[:, -1:])
    root = vectors / np.sqrt(values)[:, None, :]
    rotated = np.einsum("kia,ki->ka", root, moments[:, :-1, -1])
    rss = np.maximum(moments[:, -1, -1] - np.sum(rotated**2, axis=1), 0)
    coef = np.einsum("kia,ka->ki", root, rotated)
    return Profile(coef, root, rss, log_det_variance, np.log(values).sum(axis=1))


def has_no_limit(method: str, y: Floats, design: Floats, known: Bools) -> bool:
    """Say whether the fit has no limit as the standard errors of the `known` units go to 0."""
    if method in ("pm", "moments") or not known.any():
        return False
    exact, surplus = fit_exactly(y[known], design[known])
    if method == "dl":
        # With more known units than coefficients, Q depends on how fast each goes.
        return surplus
    # If the target can pass through them all, the likelihood is unbounded at tau2 = 0.
    return exact and (surplus or method == "ml")
