"""The case of no terms, for errors that are not normal: a likelihood that is a sum over units.

Each unit's own effect is integrated out exactly, so no sites are needed, and like units are pooled.
"""

from copy import copy
from itertools import islice
from typing import Self

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._typing import Floats, Ints
from shrinkage.latent.hyperparameters import Settings
from shrinkage.latent.layout import OWN, Layout
from shrinkage.latent.marginal import Profile
from shrinkage.latent.variances import Peak
from shrinkage.likelihoods.points import bin_means, numbered
from shrinkage.numerics import newton

#: A flat prior on the standardised coefficients is approximated by a normal with this sd.
FLAT = 1e3

#: How fast the prior's curvature fades with distance from the ends of a bounded range; see
#: `_log_prior`. Midway in a short range it is about that of a normal with the uniform's variance.
WALL = 1 / 3

#: Newton's steps end when one promises less than half of `CONVERGED`.
MOST_STEPS, CONVERGED = 60, 1e-9

#: The width of the bins that stand in for many units, in standard errors.
BIN_WIDTH = 0.1

#: A likelihood of counts may rise with tau for ever, so its peak is held near this many scales.
WIDEST = 10.0


class PooledModel:
    """A `Marginal` of standardised data: centred on a first fit, with orthonormal covariates.

    Its methods are on that scale, as `MarginalModel`'s are, unless they say otherwise.

    Parameters
    ----------
    layout : Layout
        One with no terms, whose units are all used.
    normal_prior : tuple of ndarray, optional
        The mean and covariance of the coefficients, in the data's units; flat by default.

    Attributes
    ----------
    points, x : Points, ndarray
        The likelihoods and the covariates of the distinct units.
    """

    #: One variance is always worth a global search.
    work = 0.0

    def __init__(self, layout: Layout, normal_prior: tuple[Floats, Floats] | None = None) -> None:
        likelihood, design, link = layout.likelihood, layout.columns, layout.data.link
        self.hyperparameters, self.scale = layout.hyperparameters, layout.scale
        self.n, self.p = design.shape
        root = 1 / np.hypot(likelihood.width, self.scale)
        basis, triangle = np.linalg.qr(design * root[:, None])
        self._first = np.linalg.solve(triangle, (likelihood.y - layout.offset) * root @ basis)
        self._basis = self.scale * np.linalg.inv(np.linalg.qr(design / np.sqrt(self.n), "r"))
        origin = layout.offset + design @ self._first
        self.points, self.x = (
            likelihood.points(origin, self.scale),
            design @ self._basis / self.scale,
        )
        self.finest = float(np.partition(self.points.se, self.p)[self.p])
        self._log_peak, self._start = float(likelihood.log_peak.sum()), np.zeros(self.p)

        self._centre, self._precision = np.zeros(self.p), np.eye(self.p) / FLAT**2
        if normal_prior is not None:
            self._centre = self.standardised(normal_prior[0])
            self._precision = self._basis.T @ np.linalg.solve(normal_prior[1], self._basis)
        self._average = self.x.mean(axis=0)
        self._ends = (link.inverse(np.array(link.ends)) - np.mean(origin)) / self.scale

        bins = self.points.bins(BIN_WIDTH, [origin, *design.T]) if self.n > 1_000 else None
        self._bins = None if bins is None else copy(self)._pooled(bins)
        self._pooled(numbered([*likelihood.arrays, origin, *design.T]))

    def condensed(self) -> "PooledModel":
        """Return a model of bins, which is far quicker for many units."""
        return self._bins or self

    def coefficients(self, fit: Profile) -> tuple[Floats, Floats]:
        """Return beta and a root of its covariance in the data's units, for each tau2."""
        return self.in_data_units(fit.coef, fit.root)

    def in_data_units(self, coef: Floats, root: Floats) -> tuple[Floats, Floats]:
        """Convert coefficients, and roots of their covariance, to the data's units."""
        return self._first + coef @ self._basis.T, self._basis @ root

    def standardised(self, coef: Floats) -> Floats:
        """Convert coefficients from the data's units."""
        return (coef - self._first) @ np.linalg.inv(self._basis).T

    def log_likelihood(self, at: Settings, *, restricted: bool) -> Floats:
        """Return the log-likelihood, with the coefficients profiled or else integrated out."""
        fit = self.profile(tau2 := at[OWN] / self.scale**2)
        beyond = self.n * np.maximum(np.sqrt(tau2) - WIDEST, 0) ** 3
        return (fit.log_evidence if restricted else -fit.rss / 2) - beyond

    def rough(self, at: Settings) -> Settings:
        """Return the settings, as no step is cheaper than Newton's."""
        return at

    def estimate(self, method: str) -> tuple[Floats, Floats, float, float, float]:
        """Return beta, a root of its covariance, tau2, its error and the log-likelihood.

        The `method` is "ml" or "reml", and all are in the data's units.
        """
        peak = Peak.of(self.condensed(), method)
        if self._bins is not None:
            self._start = self._bins.profile(peak.at[OWN] / self.scale**2).coef[0]
            peak = Peak.of(self, method, start=peak.at)
        (tau2,), error = peak.at[OWN] / self.scale**2, peak.errors[OWN] / self.scale**2
        # At either end of tau's range the curvature says nothing of its error.
        inside = error > 0 and tau2 < WIDEST**2
        fit = self.profile(tau2 + newton.DIFFERENCE * np.array([0, error if inside else 0]))
        (coef, moved), (root, _) = self.coefficients(fit)
        # The coefficients of counts move with tau2, so its error is part of theirs.
        root = np.linalg.qr(np.vstack([root.T, (moved - coef) / newton.DIFFERENCE])).R.T
        if not inside:
            error = np.sqrt(2 / (self.points.count @ (self.points.se**2 + tau2) ** -2))
        llf = self._log_peak - fit.rss[0] / 2 - self._log_prior(fit.coef)[0][0]
        return coef, root, peak.at[OWN][0], error * self.scale**2, llf

    def log_posterior(self, coef: Floats, tau: Floats) -> Floats:
        """Return the log-likelihood plus the log prior of rows of coefficients, each at its tau."""
        total = self._log_prior(coef)[0]
        for rows in chunks(len(self.points), len(tau)):
            own = self.points[rows]
            total += own.count @ own.log_integrals(self.x[rows] @ coef.T, tau)
        return total

    def profile(self, tau2: Floats) -> Profile:
        """Find the coefficients' mode at each tau2, and Laplace's approximation about it."""
        tau, count = np.sqrt(tau2), len(tau2)
        # A wide prior of the true values leaves room for longer steps.
        reach = (3 + tau[:, None]) / newton.LONGEST
        last, value = np.full((count, self.p), np.nan), np.full(count, np.nan)
        slope, hessian = np.empty((count, self.p)), np.empty((count, self.p, self.p))

        def evaluate(x: Floats) -> tuple[float]:
            moved = np.isnan(value) | (x != last).any(axis=1)
            found = self._derivatives((x * reach)[moved], tau[moved])
            last[moved], (value[moved], slope[moved], hessian[moved]) = x[moved], found
            return (value.sum(),)

        def steps(x: Floats, _: tuple[float]) -> tuple[Floats, Profile]:
            # Heavy-tailed likelihoods are not log-concave, so curvatures are made positive.
            values, vectors = np.linalg.eigh(-hessian)
            values = np.maximum(np.abs(values), FLAT**-2)
            root = vectors / np.sqrt(values)[:, None, :] @ vectors.transpose(0, 2, 1)
            white = np.einsum("ki,kij->kj", slope, root)
            step = np.einsum("kij,kj->ki", root, white) / reach
            step /= np.maximum(np.linalg.norm(step, axis=1) / newton.LONGEST, 1)[:, None]
            # A tau far below the best needs few digits, and may be slow to give more.
            step[np.sum(white**2, axis=1) < CONVERGED * (1 + value.max() - value) ** 2] = 0
            return step, Profile(x * reach, root, -2 * value, 0 * tau, np.log(values).sum(axis=1))

        # The slack is for the quadrature's error, which would stop a step that is all but done.
        start, slack = self._start / reach, 1e-7 * np.sqrt(self.n)
        path = newton.ascent(evaluate, steps, start, growth=2, least=0, slack=slack)
        for _, _, (step, fit) in islice(path, MOST_STEPS):  # noqa: B007
            if not step.any():
                break
        return fit

    def _derivatives(self, coef: Floats, tau: Floats) -> tuple[Floats, Floats, Floats]:
        """Return `log_posterior`, with its gradient and Hessian in the coefficients."""
        total, slope, hessian = self._log_prior(coef)
        for rows in chunks(len(self.points), max(4 * len(tau), self.p**2)):
            own, x = self.points[rows], self.x[rows]
            value, first, _, second = own.terms(x @ coef.T, tau, count=4) * own.count[:, None]
            total += value.sum(axis=0)
            slope += first.T @ x
            hessian += np.tensordot(second.T, x[:, :, None] * x[:, None], 1)
        return total, slope, hessian

    def _log_prior(self, coef: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the log prior of rows of coefficients, with its gradient and Hessian.

        On a bounded scale the prior of the true values is a truncated normal. That tends to an
        exponential as its mean leaves the range, and the likelihood does not vanish there. So this
        prior falls off once the average of the means is outside the range. Its Hessian changes
        gradually on the way, so that Laplace's approximation is smooth in tau.
        """
        gap, middle = coef - self._centre, coef @ self._average
        outside = (middle - np.clip(middle, *self._ends)) * bool(self.p)
        value = -(np.einsum("ki,ij,kj->k", gap, self._precision, gap) + outside**2) / 2
        room = np.maximum(np.minimum(middle - self._ends[0], self._ends[1] - middle), 0)
        wall = np.outer(self._average, self._average) / (1 + WALL * room[:, None, None] ** 2)
        return (
            value,
            -gap @ self._precision - outside[:, None] * self._average,
            -self._precision - wall,
        )

    def _pooled(self, bins: Ints) -> Self:
        """Replace the units by the means of their bins."""
        columns = np.array([bin_means(column, bins, self.points.count) for column in self.x.T])
        self.points, self.x = self.points.pooled(bins), columns.reshape(-1, bins.max() + 1).T
        return self
