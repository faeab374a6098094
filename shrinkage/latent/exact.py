"""The normal prior under any likelihood: a generalised linear model with a random effect."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._typing import Floats
from shrinkage.errors import DataWarning, warn
from shrinkage.inputs.observations import Observations
from shrinkage.latent.layout import mean_square
from shrinkage.latent.marginal import MarginalModel
from shrinkage.latent.target import Target
from shrinkage.likelihoods.points import Points, bin_means, numbered
from shrinkage.numerics.search import scan_points

#: A flat prior on the standardised coefficients is approximated by a normal with the sd `FLAT`. A
#: coefficient whose standard error is over `UNBOUNDED` is one that the data do not bound.
FLAT, UNBOUNDED = 1e3, 30.0

#: How fast the prior's curvature fades with distance from the ends of a bounded range; see
#: `ExactModel.log_prior`. Midway in a short range it gives about that of a normal with the
#: uniform's variance.
WALL = 1 / 3

#: Newton's steps end when one promises less than half of `CONVERGED`.
MOST_STEPS, CONVERGED = 60, 1e-9

#: The width of the bins that stand in for many units, in standard errors.
BIN_WIDTH = 0.1

#: The search for tau2 ends within this share of the range that it was left with.
TOLERANCE = 1e-6


class Modes(NamedTuple):
    """The coefficients' mode at several taus, a root of their covariance, and the log posterior."""

    coef: Floats
    root: Floats
    log_posterior: Floats

    @property
    def log_evidence(self) -> Floats:
        """Laplace's approximation to the integral over the coefficients, up to a constant."""
        return self.log_posterior + np.linalg.slogdet(self.root)[1]


@dataclass(frozen=True)
class Units:
    """The units' likelihoods, and their orthonormal covariates."""

    points: Points
    x: Floats

    def log_likelihood(self, coef: Floats, tau: Floats) -> Floats:
        """Return the log-likelihood at rows of coefficients, each with its own tau."""
        total = np.zeros(len(tau))
        for rows in chunks(len(self.points), len(tau)):
            own = self.points[rows]
            total += own.count @ own.log_integrals(self.x[rows] @ coef.T, tau)
        return total

    def derivatives(self, coef: Floats, tau: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the log-likelihood, gradient and Hessian, in the coefficients and log tau."""
        p = self.x.shape[1]
        total, slope = np.zeros(len(tau)), np.zeros((len(tau), p + 1))
        hessian = np.zeros((len(tau), p + 1, p + 1))
        for rows in chunks(len(self.points), max(6 * len(tau), p * p)):
            own, x = self.points[rows], self.x[rows]
            value, m, s, mm, ms, ss = own.terms(x @ coef.T, tau) * own.count[:, None]
            total += value.sum(axis=0)
            slope += np.column_stack([m.T @ x, s.sum(axis=0)])
            hessian[:, :p, :p] += np.tensordot(mm.T, x[:, :, None] * x[:, None], 1)
            hessian[:, p] += np.column_stack([ms.T @ x, ss.sum(axis=0)])
        hessian[:, :, p] = hessian[:, p]
        return total, slope, hessian


class ExactModel:
    """The model of standardised data: centred on a first fit, with orthonormal covariates.

    Arguments and results of its methods are on that scale, unless they say otherwise.

    Parameters
    ----------
    data : Observations
        The units that have data.
    target : Target
    normal_prior : tuple of ndarray, optional
        The mean and covariance of the coefficients, in the data's units; flat by default.

    Attributes
    ----------
    scale : float
        One standard unit: about the sd of the data.
    units, bins : Units
        The distinct units, and fewer that stand in for them.
    """

    def __init__(
        self, data: Observations, target: Target, normal_prior: tuple[Floats, Floats] | None = None
    ) -> None:
        likelihood, design = data.likelihood, target.design(data)
        self.target, (self.n, self.p) = target, design.shape
        rough = MarginalModel(data.y - target.fixed, likelihood.width**2, design)
        square = mean_square(rough.y, rough.v)
        self.scale = rough.scale * float(np.sqrt(square))
        (self.first_fit,), _ = rough.coefficients(rough.profile(np.array([square])))
        self.to_coefficients = self.scale * np.linalg.inv(
            np.linalg.qr(design / np.sqrt(self.n), "r")
        )
        origin = target.fixed + design @ self.first_fit
        x = design @ self.to_coefficients / self.scale
        points = likelihood.points(origin, self.scale)
        self.finest = float(np.partition(points.se, self.p)[self.p])
        self.log_peak = float(likelihood.log_peak.sum())
        self.units = _pooled(points, x, numbered([*likelihood.arrays, origin, *design.T]))
        bins = points.bins(BIN_WIDTH, [origin, *design.T]) if self.n > 1_000 else None
        self.bins = self.units if bins is None else _pooled(points, x, bins)

        self._centre, self._precision = np.zeros(self.p), np.eye(self.p) / FLAT**2
        if normal_prior is not None:
            mean, covariance = normal_prior
            self._centre = np.linalg.solve(self.to_coefficients, mean - self.first_fit)
            self._precision = self.to_coefficients.T @ np.linalg.solve(
                covariance, self.to_coefficients
            )
        ends = data.link.inverse(np.array(data.link.ends))
        self._average, self._ends = x.mean(axis=0), (ends - np.mean(origin)) / self.scale

    def in_data_units(self, coef: Floats, root: Floats) -> tuple[Floats, Floats]:
        """Convert coefficients, and roots of their covariance, to the data's units."""
        return self.first_fit + coef @ self.to_coefficients.T, self.to_coefficients @ root

    def log_prior(self, coef: Floats) -> tuple[Floats, Floats, Floats]:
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

    def modes(self, units: Units, tau: Floats, start: Floats | None = None) -> Modes:
        """Find the coefficients' posterior mode at each tau, by damped Newton steps."""
        count, p = len(tau), self.p
        coef = np.zeros((count, p)) + (0 if start is None else start)
        root, log_posterior = np.empty((count, p, p)), np.full(count, -np.inf)
        step, live = np.zeros((count, p)), np.arange(count)
        for _ in range(MOST_STEPS):
            trial = coef[live] + step[live]
            (value, slope, hessian) = units.derivatives(trial, tau[live])
            prior = self.log_prior(trial)
            value, slope = value + prior[0], slope[:, :p] + prior[1]
            # The slack is for the quadrature's error, which would stop a step that is all but done.
            better = value >= log_posterior[live] - 1e-7 * np.sqrt(self.n)
            own, roots = live[better], _roots(-(hessian[:, :p, :p] + prior[2])[better])
            coef[own], log_posterior[own], root[own] = trial[better], value[better], roots
            white = np.einsum("ki,kij->kj", slope[better], roots)
            step[live[~better]] /= 3
            step[own] = np.einsum("kij,kj->ki", roots, white)
            step[own] /= np.maximum(np.linalg.norm(step[own], axis=1) / (3 + tau[own]), 1)[:, None]
            done = np.abs(step[live]).max(axis=1, initial=0) < 1e-12
            done[better] |= np.sum(white**2, axis=1) < CONVERGED
            if not len(live := live[~done]):
                break
        return Modes(coef, root, log_posterior)


class Estimate(NamedTuple):
    """The fitted prior in the data's units, with a root of the coefficients' covariance."""

    coef: Floats
    root: Floats
    tau2: float
    tau2_se: float
    llf: float


def maximum_likelihood(model: ExactModel, *, restricted: bool) -> Estimate:
    """Scan tau on bins, and refine it on the units. If `restricted`, beta is integrated out."""
    from scipy.optimize import minimize_scalar

    def objectives(modes: Modes) -> Floats:
        return modes.log_evidence if restricted else modes.log_posterior

    scan = scan_points(max(model.finest, 1e-8) ** 2 / 2, 100)
    scanned = model.modes(model.bins, np.sqrt(scan))
    best = int(objectives(scanned).argmax())
    low, high = scan[max(best - 2, 0)], scan[min(best + 2, len(scan) - 1)]
    found: dict[float, Modes] = {}

    def fall(tau2: float) -> float:
        start = found[next(reversed(found))].coef[0] if found else scanned.coef[best]
        found[tau2] = model.modes(model.units, np.sqrt([tau2]), start)
        return -float(objectives(found[tau2])[0])

    refined = minimize_scalar(fall, bounds=(low, high), options={"xatol": TOLERANCE * high})
    tau2 = 0.0 if low == 0 and fall(0.0) <= refined.fun + 1e-9 else refined.x
    (coef,), (root,), _ = found[tau2]
    tau, p = np.sqrt([tau2]), model.p
    (llf,), _, (hessian,) = model.units.derivatives(coef[None], tau)
    hessian[:p, :p] += model.log_prior(coef[None])[2][0]
    if tau2 > 0 and np.linalg.eigvalsh(-hessian).min() > 0:
        whole = np.linalg.cholesky(np.linalg.inv(-hessian))
        root, tau2_se = whole[:p, :p], 2 * tau2 * np.linalg.norm(whole[p])
    else:
        points = model.units.points
        tau2_se = np.sqrt(2 / (points.count @ (points.se**2 + tau2) ** -2))
    variances = model.scale**2 * tau2, model.scale**2 * tau2_se
    return Estimate(*model.in_data_units(coef, root), *variances, llf + model.log_peak)


def warn_if_unbounded(root: Floats) -> None:
    """Warn if a root of the standardised coefficients' covariance shows an unbounded one."""
    if root.size and np.linalg.norm(root, 2) > UNBOUNDED:
        warn(
            "The data do not bound a coefficient, as when a whole group has no events. The "
            "estimates there are near an end of the range, and their intervals mean little. Use "
            "the default link, or Auto.",
            DataWarning,
        )


def _roots(information: Floats) -> Floats:
    """Return symmetric roots of the inverses, with any negative eigenvalue made positive.

    Heavy-tailed likelihoods are not log-concave.
    """
    values, vectors = np.linalg.eigh(information)
    scaled = vectors / np.sqrt(np.maximum(np.abs(values), FLAT**-2))[:, None, :]
    return scaled @ vectors.transpose(0, 2, 1)


def _pooled(points: Points, x: Floats, bins: np.ndarray) -> Units:
    columns = np.array([bin_means(column, bins, points.count) for column in x.T])
    return Units(points.pooled(bins), columns.reshape(-1, bins.max() + 1).T)
