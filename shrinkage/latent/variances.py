"""The variance components of a linear mixed model: maximum likelihood, and their posterior."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from shrinkage._typing import Floats, Ints
from shrinkage.latent.linear import LinearMixed
from shrinkage.numerics import importance

#: A log density at rows of coordinates, which are scaled so that a step of 1 is a large one.
LogDensity = Callable[[Floats], Floats]

#: The step of finite differences, whose error in a coordinate is about its square.
DIFFERENCE = 1e-3

#: The longest Newton step. The steps end when the next, of about the square of the last, would be
#: under `SHORTEST`.
LONGEST, SHORTEST, MOST_STEPS = 1.5, 1e-6, 100

#: The points in a scan of one coordinate, which finds the highest peak and leaves flat regions.
SCAN = 12

#: Importance sampling has a budget of draws times units, and limits on the draws. It adapts its
#: proposal up to `ROUNDS` times, until the effective sample size is a third of the draws.
SAMPLING_WORK, FEWEST_DRAWS, MOST_DRAWS, ROUNDS = 1_000_000, 128, 8_192, 4

#: Normal scores are clipped to this, so that their tail areas do not underflow.
FURTHEST_SCORE = 30


class Sample(NamedTuple):
    """Weighted draws of one sd, in the form that `TauPrior.table` takes."""

    nodes: Floats
    weights: Floats

    def cdf_table(self) -> tuple[Floats, Floats]:
        """Return the draws in order, and the cdf there."""
        order = np.argsort(self.nodes)
        return self.nodes[order], np.cumsum(self.weights[order]) - self.weights[order] / 2


class Nodes(NamedTuple):
    """The posterior of the variances, as a few weighted nodes and as the draws behind them.

    `cell` is the node to which each draw of the `sds` belongs.
    """

    share: Floats
    variances: Floats
    sds: Floats
    weight: Floats
    cell: Ints

    @property
    def samples(self) -> list[Sample]:
        """The draws of each free sd."""
        return [Sample(x, self.weight) for x in self.sds.T]

    def reweighted(self, logs: Floats) -> "Nodes":
        """Multiply each node's share by a factor, which is given as a log."""
        share = softmax(np.log(self.share) + logs)
        return self._replace(share=share, weight=self.weight * (share / self.share)[self.cell])


def maximum_likelihood(model: LinearMixed, start: Floats | None, *, restricted: bool) -> Floats:
    """Return the variances at the global maximum, or at the local one near a `start`."""
    unit = np.append(np.full(len(model.free) - 1, model.finest), 1e-3)[model.free]
    ceiling = np.arcsinh(np.append(np.full(len(model.free) - 1, model.scale), 1)[model.free] / unit)

    # In these coordinates a variance of 0 is no edge, and large ones are on a log scale.
    def variances(x: Floats) -> Floats:
        return _filled(model, unit * np.sinh(np.clip(x, -60, 60)))

    def log_density(x: Floats) -> Floats:
        return model.log_likelihood(variances(x), restricted=restricted)

    if start is None:
        grids = np.linspace(0.2, ceiling + 1, SCAN).T
        first = np.where(unit == 1e-3, ceiling, np.maximum(ceiling - 1, 0.2))
        x = _global_maximum(log_density, first, grids)
    else:
        first = np.maximum(np.arcsinh(np.sqrt(start[model.free]) / unit), 0.2)
        x = _maximised(log_density, first)[0]
    # A variance is put at exactly 0 if that fits no worse.
    for k in range(len(x) - model.free[-1]):
        none = np.where(np.arange(len(x)) == k, 0, x)
        here, there = log_density(np.array([x, none]))
        x = none if there >= here - 1e-9 - 1e-14 * abs(here) else x
    return variances(x[None])[0]


def standard_errors(model: LinearMixed, variances: Floats, *, restricted: bool) -> Floats:
    """Return the variances' standard errors, by the observed information; NaN for any at 0."""
    errors, positive = np.full(len(variances), np.nan), model.free & (variances > 0)

    def log_density(logs: Floats) -> Floats:
        rows = np.tile(variances, (len(logs), 1))
        rows[:, positive] *= np.exp(logs)
        return model.log_likelihood(rows, restricted=restricted)

    information = -_derivatives(log_density, np.zeros(positive.sum()), 10 * DIFFERENCE)[2]
    if positive.any() and np.linalg.eigvalsh(information).min() > 0:
        errors[positive] = variances[positive] * np.sqrt(np.linalg.inv(information).diagonal())
    return errors


@dataclass(frozen=True)
class VariancePosterior:
    """The posterior of the variances, in coordinates where their prior is standard normal.

    Attributes
    ----------
    model : LinearMixed
    given : frozen scipy distribution, "flat" or None
        The prior of each sd; None is the half-Cauchy with the model's scale.
    """

    model: LinearMixed
    given: Any = None

    def mode(self, start: Floats | None = None) -> Floats:
        """Return the row of variances at the mode, where none is 0."""
        return self._variances(self._mode(start)[0][None])[0]

    def log_evidence(self, start: Floats) -> float:
        """Return Laplace's approximation to the integral over variances and coefficients."""
        x, hessian = self._mode(start)
        volume = -np.log(np.maximum(np.linalg.eigvalsh(-hessian), 0.25)).sum() / 2
        return float(self._log_density(x[None])[0] + volume + self.model.log_volume)

    def integrated(self, start: Floats, count: int) -> Nodes:
        """Sample the variances by importance, and condense the draws to about `count` nodes."""
        centre, hessian = self._mode(start)
        values, vectors = np.linalg.eigh(-hessian)
        covariance = vectors / np.maximum(values, 0.25) @ vectors.T
        total = int(np.clip(SAMPLING_WORK // len(self.model), FEWEST_DRAWS, MOST_DRAWS)) // 2 * 2
        scores, log_proposal = importance.t_scores(total, len(centre))
        for _ in range(ROUNDS):
            x = centre + scores @ np.linalg.cholesky(covariance).T
            weight = softmax(self._log_density(x) - log_proposal)
            centre = weight @ x
            spread = (x - centre).T * weight @ (x - centre)
            if 3 / (weight @ weight) > total:
                break
            covariance = spread + covariance / 10
        x, weight = x[weight > 1e-12], weight[weight > 1e-12] / weight[weight > 1e-12].sum()
        shares, nodes, cell = _condensed(x, weight, count)
        sds = np.sqrt(self._variances(x)[:, self.model.free])
        return Nodes(shares, self._variances(nodes), sds, weight, cell)

    def _mode(self, start: Floats | None) -> tuple[Floats, Floats]:
        """Return the mode in the standard normal coordinates, and the Hessian there."""
        grids = np.tile(np.linspace(-4, 1.5, SCAN), (self.model.free.sum(), 1))
        if start is None:
            best = _global_maximum(self._log_density, np.zeros(len(grids)), grids)
            return _maximised(self._log_density, best)
        sds = np.sqrt(start[self.model.free])
        x = ndtri(np.arctan(sds / self._scales) * 2 / np.pi)
        if self._own.any():
            x[self._own] = -ndtri(self.given.sf(sds[self._own]))
        return _maximised(self._log_density, np.where(np.isfinite(x), x, -1))

    @property
    def _scales(self) -> Floats:
        return np.append(np.full(len(self.model.free) - 1, self.model.scale), 1)[self.model.free]

    @property
    def _spreads(self) -> np.ndarray:
        """Which coordinates are sds of effects, and not the multiplier of the errors."""
        return np.flatnonzero(self.model.free) < len(self.model.free) - 1

    @property
    def _own(self) -> np.ndarray:
        """Which coordinates have a distribution that the user gave."""
        return self._spreads & hasattr(self.given, "ppf")

    def _variances(self, x: Floats) -> Floats:
        tail = ndtr(-np.minimum(np.abs(x), FURTHEST_SCORE))
        ratio = np.maximum(np.tan(np.pi / 2 * tail), 1e-12)
        sds = self._scales * np.where(x < 0, ratio, 1 / ratio)
        if (own := self._own).any():
            low, high = self.given.ppf(tail[:, own]), self.given.isf(tail[:, own])
            sds[:, own] = np.minimum(np.where(x[:, own] < 0, low, high), 1e12 * self.model.scale)
        return _filled(self.model, sds)

    def _log_density(self, x: Floats) -> Floats:
        variances = self._variances(x)
        log_density = (
            self.model.log_likelihood(variances, restricted=True) - np.sum(x**2, axis=1) / 2
        )
        if isinstance(self.given, str):
            spreads = variances[:, self.model.free][:, self._spreads]
            log_density += np.log1p(spreads / self.model.scale**2).sum(axis=1)
        return log_density


def _filled(model: LinearMixed, sds: Floats) -> Floats:
    """Return whole rows of variances, given the free sds."""
    rows = np.tile(model.fixed, (len(sds), 1))
    rows[:, model.free] = sds**2
    return rows


def _global_maximum(log_density: LogDensity, x: Floats, grids: Floats) -> Floats:
    """Scan each coordinate and maximise, until a scan from the maximum finds nothing higher."""
    top = -np.inf
    for _ in range(len(x) + 1):
        moved = False
        for k, grid in enumerate(grids):
            rows = np.tile(x, (len(grid) + 1, 1))
            rows[1:, k] = grid
            logs = log_density(rows)
            moved |= logs.max() > top + 1e-6 + 1e-12 * abs(logs.max())
            x = rows[logs.argmax()] if moved else x
        if not moved:
            break
        x = _maximised(log_density, x)[0]
        top = log_density(x[None])[0]
    return x


def _maximised(log_density: LogDensity, x: Floats) -> tuple[Floats, Floats]:
    """Take Newton steps to a local maximum; return it and the Hessian there."""
    for _ in range(MOST_STEPS):
        here, slope, hessian = _derivatives(log_density, x, DIFFERENCE)
        values, vectors = np.linalg.eigh(-hessian)
        step = vectors @ (slope @ vectors / np.maximum(np.abs(values), 1e-6))
        length = np.abs(step).max()
        if length < np.sqrt(SHORTEST) and values.min() > 0:
            return x + step, hessian
        trials = x + step * min(LONGEST / max(length, 1e-300), 1) * 0.4 ** np.arange(8)[:, None]
        better = next((x for x in trials if log_density(x[None])[0] > here), None)
        if better is None:
            break
        x = better
    return x, hessian


def _derivatives(log_density: LogDensity, x: Floats, step: float) -> tuple[float, Floats, Floats]:
    """Return the value, the gradient and the Hessian, by central differences."""
    d, pairs = len(x), list(combinations(range(len(x)), 2))
    moves = step * np.vstack([np.eye(d), *(np.eye(d)[a] + np.eye(d)[b] for a, b in pairs)])
    logs = log_density(x + np.vstack([np.zeros(d), moves, -moves]))
    up, down = np.split(logs[1:] - logs[0], 2)
    second = (up + down) / step**2
    hessian = np.diag(second[:d])
    for (a, b), along in zip(pairs, second[d:], strict=True):
        hessian[a, b] = hessian[b, a] = (along - second[a] - second[b]) / 2
    return float(logs[0]), (up - down)[:d] / (2 * step), hessian


def _condensed(x: Floats, weight: Floats, count: int) -> tuple[Floats, Floats, Ints]:
    """Cluster weighted draws into `count` nodes that keep their mean and covariance.

    Return the nodes' weights, the nodes, and each draw's node.
    """
    centre = weight @ x
    z = x - centre
    scale = np.sqrt(weight @ z**2) + 1e-12
    z /= scale
    cell: Ints = np.zeros(len(z), np.intp)
    while True:
        shares = np.bincount(cell, weight).astype(float)
        means = np.column_stack([np.bincount(cell, weight * own) for own in z.T]) / shares[:, None]
        gaps = z - means[cell]
        squares = np.column_stack([np.bincount(cell, weight * own**2) for own in gaps.T])
        # The cells that hide the most variance are cut at their means.
        hidden = squares.max(axis=1)
        cut = np.argsort(-hidden)[: min((len(shares) + 1) // 2, count - len(shares))]
        if not len(cut := cut[hidden[cut] > 1e-14]):
            break
        upper = np.isin(cell, cut) & (gaps[np.arange(len(z)), squares.argmax(axis=1)[cell]] > 0)
        cell = np.unique(2 * cell + upper, return_inverse=True)[1]
    ridge = 1e-9 * np.eye(z.shape[1])
    shown, whole = (
        np.linalg.cholesky(v.T * w @ v + ridge) for v, w in [(means, shares), (z, weight)]
    )
    return shares, centre + scale * (whole @ np.linalg.solve(shown, means.T)).T, cell
