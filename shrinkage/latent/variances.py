"""A model's hyperparameters: the peak of their likelihood or posterior, and nodes that span it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import softmax

from shrinkage._typing import Floats, Ints
from shrinkage.latent.hyperparameters import Coordinates, Hyperparameter, Settings
from shrinkage.numerics import importance, newton

#: Past this many nanoseconds for one value of the likelihood, a search is local and frugal.
COSTLY = 4e6

#: Importance sampling has a budget of nanoseconds, and limits on the draws. It adapts its proposal
#: up to `ROUNDS` times, until the effective sample size is a third of the draws.
SAMPLING_WORK, FEWEST_DRAWS, MOST_DRAWS, ROUNDS = 2e7, 128, 8_192, 4

#: If every variance is known to this share of itself, the posterior is as good as normal, and its
#: prior moves it by a tenth of a standard error at most. One that is known to the square of this
#: needs no nodes of its own.
NARROW = 0.1


class Marginal(Protocol):
    """A model whose effects can be integrated out, at any setting of its hyperparameters."""

    hyperparameters: list[Hyperparameter]

    @property
    def work(self) -> float:
        """About the nanoseconds that one value of the likelihood takes."""

    def log_likelihood(self, at: Settings, *, restricted: bool) -> Floats:
        """Return the log-likelihood, with the coefficients profiled or else integrated out."""

    def rough(self, at: Settings) -> Settings:
        """Return a cheap step towards the peak."""


class Sample(NamedTuple):
    """Weighted draws of one hyperparameter, in the form that `TauPrior.table` takes."""

    nodes: Floats
    weights: Floats

    def cdf_table(self) -> tuple[Floats, Floats]:
        """Return the draws in order, and the cdf there."""
        order = np.argsort(self.nodes)
        return self.nodes[order], np.cumsum(self.weights[order]) - self.weights[order] / 2


class Nodes(NamedTuple):
    """The posterior of the hyperparameters, as a few nodes and as the weighted draws behind them.

    `cell` is the node to which each draw belongs.
    """

    share: Floats
    at: Settings
    draws: Settings
    weight: Floats
    cell: Ints

    def reweighted(self, logs: Floats) -> "Nodes":
        """Multiply each node's share by a factor, which is given as a log."""
        share = softmax(np.log(self.share) + logs)
        return self._replace(share=share, weight=self.weight * (share / self.share)[self.cell])


@dataclass(frozen=True)
class Peak:
    """The maximum `x` of a likelihood or a posterior, and the Hessian there."""

    model: Marginal
    coordinates: Coordinates
    restricted: bool
    x: Floats
    hessian: Floats

    @classmethod
    def of(
        cls, model: Marginal, method: str, sd_prior: Any = None, start: Settings | None = None
    ) -> "Peak":
        """Find the global peak by "ml", "reml" or the posterior "mode"; or one near a `start`."""
        own, frugal = Coordinates(model.hyperparameters, False), model.work > COSTLY
        if method == "mode" and frugal and sd_prior is None and own.every[-1].kind == "noise":
            # The likelihood is quicker to search, since a change of the noise alone costs nothing.
            if (peak := cls.of(model, "reml", None, start))._narrow:
                return peak
            start = peak.at
        own = own.with_prior(sd_prior) if method == "mode" else own
        first, grids = own.scans()
        height = cls(model, own, method != "ml", first, np.empty((0, 0))).log_density
        if not own.free:
            return cls(model, own, method != "ml", first, np.empty((0, 0)))
        if start is None and not frugal:
            x, hessian = newton.global_maximum(height, first, grids)
        else:
            start = model.rough(own.settings(first[None])) if start is None else start
            x, hessian = newton.maximised(height, own.of(start), frugal=frugal)
        # A variance is put at exactly 0 if that fits no worse.
        for k, free in enumerate(own.free * (not own.bayesian)):
            if free.kind == "effects" and not (frugal and -hessian[k, k] * x[k] ** 2 > 1):
                none = np.where(np.arange(len(x)) == k, 0, x)
                here, there = height(np.array([x, none]))
                x = none if there >= here - 1e-9 - 1e-14 * abs(here) else x
        return cls(model, own, method != "ml", x, hessian)

    @cached_property
    def at(self) -> Settings:
        """The hyperparameters at the peak."""
        return self.coordinates.settings(self.x[None])

    @cached_property
    def errors(self) -> dict[str, float]:
        """The standard errors of those that are free, by the observed information; NaN for a 0."""
        names, steps = [x.name for x in self.coordinates.free], 1e-5 * np.eye(len(self.x))
        up, down = (self.coordinates.settings(self.x + x) for x in (steps, -steps))
        slopes = np.array([up[x] - down[x] for x in names]).reshape(steps.shape) / 2e-5
        moving = slopes.diagonal() != 0
        information, errors = -self.hessian[moving][:, moving], np.full(len(names), np.nan)
        if len(information) and np.linalg.eigvalsh(information).min() > 0:
            slopes = slopes[moving][:, moving]
            errors[moving] = (
                np.sum(slopes * np.linalg.solve(information, slopes.T).T, axis=1) ** 0.5
            )
        return dict(zip(names, errors.tolist(), strict=True))

    def log_density(self, x: Floats) -> Floats:
        """Return the height at rows of coordinates."""
        at = self.coordinates.settings(x)
        likelihood = self.model.log_likelihood(at, restricted=self.restricted)
        return likelihood + self.coordinates.log_prior(x, at)

    def log_evidence(self) -> float:
        """Return Laplace's approximation to the integral about a posterior mode."""
        volume = np.linalg.slogdet(self._covariance)[1] / 2
        return float(self.log_density(self.x[None])[0] + volume)

    def integrated(self, sd_prior: Any, count: int) -> Nodes:
        """Return the posterior as about `count` nodes, or as fewer if it is narrow."""
        if self.restricted and self._narrow and (self.coordinates.bayesian or sd_prior is None):
            return self._cubature()
        if not self.coordinates.bayesian:
            return Peak.of(self.model, "mode", sd_prior, self.at).integrated(sd_prior, count)
        centre, covariance = self.x, self._covariance
        total = int(np.clip(SAMPLING_WORK / self.model.work, FEWEST_DRAWS, MOST_DRAWS)) // 2 * 2
        scores, log_proposal = importance.t_scores(total, len(centre))
        for _ in range(ROUNDS):
            x = centre + scores @ np.linalg.cholesky(covariance).T
            weight = softmax(self.log_density(x) - log_proposal)
            centre = weight @ x
            spread = (x - centre).T * weight @ (x - centre)
            if 3 / (weight @ weight) > total:
                break
            covariance = spread + covariance / 10
        x, weight = x[weight > 1e-12], weight[weight > 1e-12] / weight[weight > 1e-12].sum()
        shares, nodes, cell = importance.condensed(x, weight, count)
        settings = self.coordinates.settings
        return Nodes(shares, settings(nodes), settings(x), weight, cell)

    @property
    def _narrow(self) -> bool:
        return bool(np.all(self._relative_errors < NARROW))

    @property
    def _relative_errors(self) -> Floats:
        free = self.coordinates.free
        sizes = [x.prior.std() if x.kind == "shape" else self.at[x.name][0] for x in free]
        return np.array(list(self.errors.values())) / np.maximum(sizes, 1e-300)

    @property
    def _covariance(self) -> Floats:
        """The inverse of the information, which is raised to a quarter of the prior's."""
        values, vectors = np.linalg.eigh(-self.hessian)
        return vectors / np.maximum(values, 0.25) @ vectors.T

    def _cubature(self) -> Nodes:
        """Return the fewest nodes that have the moments of the normal approximation: a simplex."""
        doubtful = self._relative_errors > NARROW**2
        order, count = np.argsort(~doubtful, kind="stable"), int(doubtful.sum())
        root = np.linalg.cholesky(self._covariance[order][:, order])[np.argsort(order)]
        corners = np.linalg.qr(np.ones((count + 1, 1)), "complete")[0][:, 1:] * np.sqrt(count + 1)
        scores = importance.normal_scores(MOST_DRAWS, len(order))
        at, draws = (
            self.coordinates.settings(self.x + x @ root[:, : x.shape[1]].T)
            for x in (corners, scores)
        )
        share, weight = (np.full(len(x), 1 / len(x)) for x in (corners, scores))
        return Nodes(share, at, draws, weight, (scores[:, :count] @ corners.T).argmax(axis=1))
