"""Estimates of tau2 and their standard errors, on the standard scale of a `MarginalModel`."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from shrinkage._typing import Floats
from shrinkage.latent.marginal import MarginalModel
from shrinkage.numerics.search import downcrossings, scan_points


class Estimate(NamedTuple):
    """An estimate of tau2, never negative, and its large-sample standard error."""

    tau2: float
    se: float


def maximum_likelihood(model: MarginalModel, *, restricted: bool) -> Estimate:
    """Take the highest of all local maxima; the error is from the Fisher information."""
    peaks = np.array(downcrossings(partial(model.score, restricted=restricted), _scan(model)))
    tau2 = peaks[model.log_likelihood(peaks, restricted=restricted).argmax()]
    w = model.weights(tau2)
    information = _traces(model, w, 1.0)[1] if restricted else model.count @ w**2
    return Estimate(tau2, float(np.sqrt(2 / information)))


def dersimonian_laird(model: MarginalModel) -> Estimate:
    """Equate Cochran's Q, with weights 1 / v, to its expectation."""
    w = model.weights(0.0)
    slope = _traces(model, w, 1.0)[0]
    tau2 = max(model.profile(np.zeros(1)).rss[0] - model.dof, 0.0) / slope
    return Estimate(tau2, np.sqrt(2 * _traces(model, w, 1 / w + tau2)[1]) / slope)


def paule_mandel(model: MarginalModel) -> Estimate:
    """Equate Q, with weights 1 / (v + tau2), to its degrees of freedom.

    The error is that of this equation's root. metafor reports REML's, which is a little smaller.
    """
    tau2 = downcrossings(lambda t: model.profile(t).rss - model.dof, _scan(model))[-1]
    slope = _traces(model, model.weights(tau2), 1.0)[0]
    return Estimate(tau2, np.sqrt(2 * model.dof) / slope)


def moments(model: MarginalModel) -> Estimate:
    """Solve tau2 = sum(r^2) / (n - p) - mean(v), with r from the weighted fit (EBMOM)."""
    count, counted = model.count, model.count * model.y
    projection, total, noise = model.x.T @ counted, model.y @ counted, count @ model.v / model.n
    unexplained = total - projection @ projection

    def excess(tau2: Floats) -> Floats:
        squares = unexplained + np.sum((model.profile(tau2).coef - projection) ** 2, axis=1)
        return squares / model.dof - noise - tau2

    tau2 = downcrossings(excess, _scan(model))[-1]
    return Estimate(tau2, np.sqrt(2 * count @ (model.v + tau2) ** 2 / model.n / model.dof))


ESTIMATORS: dict[str, Callable[[MarginalModel], Estimate]] = {
    "reml": partial(maximum_likelihood, restricted=True),
    "ml": partial(maximum_likelihood, restricted=False),
    "moments": moments,
    "dl": dersimonian_laird,
    "pm": paule_mandel,
}


def _scan(model: MarginalModel) -> Floats:
    return scan_points(max(model.v.min(), model.floor) / 2, 4 * np.max(model.y**2))


def _traces(model: MarginalModel, w: Floats, variance: Floats | float) -> tuple[float, float]:
    """Return tr(PS) and tr(PSPS), for P = W - WX (X'WX)^-1 X'W and S = diag(variance)."""
    basis = np.linalg.qr(model.x * np.sqrt(w * model.count)[:, None])[0]
    leverage, d = np.sum(basis**2, axis=1), w * variance
    overlap = basis.T @ (d[:, None] * basis)
    # Rounding cannot be allowed to lose the diagonal of PSPS, which bounds the trace from below.
    left = model.count - leverage
    second = max(d**2 @ (left - leverage) + np.sum(overlap**2), (d * left) ** 2 @ (1 / model.count))
    return float(d @ left), float(second)
