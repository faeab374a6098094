"""The posterior of tau and the coefficients where there are no terms, by quadrature over tau."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from shrinkage._typing import Floats
from shrinkage.errors import DataWarning, InputError, warn
from shrinkage.inputs.observations import Observations
from shrinkage.latent.marginal import MarginalModel, Profile, default_scale
from shrinkage.latent.pooled import PooledModel
from shrinkage.latent.tables import summed_up
from shrinkage.latent.target import Target, normal_priors
from shrinkage.latent.tau_prior import LEVELS, TauPrior, landmarks, log_pdf
from shrinkage.latent.working import Hyperpriors
from shrinkage.numerics import importance
from shrinkage.numerics.quadrature import Density, gauss_rule, integrate
from shrinkage.posterior.gaussian import TOLERANCE, hermite_count
from shrinkage.posterior.hierarchical import HierarchicalPosterior, HyperNodes
from shrinkage.priors.averaged import AveragedPrior

#: A posterior of tau whose ends are within this ratio is replaced by a Gauss rule of `FEW_NODES`.
NARROW, FEW_NODES = 4.0, 10

#: A non-normal posterior of the mean is smoothed by a kernel of this many standard deviations.
SMOOTHING = 0.2

#: The draws at each node of tau are as many as a budget of likelihood evaluations allows, within
#: the two limits.
WORK, FEWEST_DRAWS, MOST_DRAWS = 1_000_000, 8, 256

#: Fewer draws than this for each coefficient cannot improve on Laplace's normal, which is then
#: used.
DRAWS_PER_COEFFICIENT = 16

#: A standardised coefficient whose standard error is over this is one that the data do not bound.
UNBOUNDED = 30.0


@dataclass(frozen=True)
class FittedPrior:
    """The posterior of the hyperparameters under normal errors, as the prior of any unit."""

    target: Target
    nodes: HyperNodes
    coarse: HyperNodes

    def posterior(self, data: Observations) -> HierarchicalPosterior:
        """Return the posterior of fitted or new units."""
        design = self.target.design(data)
        return HierarchicalPosterior(data.y, data.variance, design, self.nodes, self.coarse)


class OverTau(ABC):
    """The posterior of tau. A prior on the mean that is not normal is integrated at each node."""

    def __init__(
        self,
        model: MarginalModel | PooledModel,
        tau_prior: TauPrior,
        mean_prior: Any,
        coarseness: float = 1,
    ) -> None:
        self._coefficients, self._tau_prior, self._mean_prior = (
            model.coefficients,
            tau_prior,
            mean_prior,
        )
        self._means: dict[float, Density] = {}
        self.scale = tau_prior.unit * tau_prior.default_scale
        self.tau = tau_prior.posterior(lambda tau: self._evidence(tau, self._fit(tau)), coarseness)

    def table(self, names: tuple[str, ...], fall: int, *, flat: bool) -> pd.DataFrame:
        """Return `TauPrior.table` for this posterior."""
        return self._tau_prior.table(self.tau, fall, names, self._rows(), flat=flat)

    @abstractmethod
    def _fit(self, tau: Floats) -> Profile:
        """Return the coefficients' fit at each tau, under a flat or normal prior."""

    @abstractmethod
    def _log_shape(self, z: Floats) -> Floats:
        """Return the log-likelihood that the mean is taken to have, at z standard errors."""

    @abstractmethod
    def _rows(self) -> Floats:
        """Return each coefficient's mean, sd and quantiles."""

    def _evidence(self, tau: Floats, fit: Profile) -> Floats:
        if self._mean_prior is None:
            return fit.log_evidence
        return fit.log_evidence + [x.log_total for x in self._means_given(tau, fit)]

    def _means_given(self, tau: Floats, fit: Profile) -> list[Density]:
        """Return the posterior of the mean at each tau."""
        for value, coef, root in zip(tau, *self._coefficients(fit), strict=True):
            if value not in self._means:
                self._means[value] = self._times_prior(coef.item(), abs(root.item()))
        return [self._means[value] for value in tau]

    def _times_prior(self, centre: float, sd: float) -> Density:
        def log_density(mean: Floats) -> Floats:
            return (
                log_pdf(self._mean_prior, mean) + self._log_shape((mean - centre) / sd) - np.log(sd)
            )

        (low, high), marks = self._mean_prior.support(), self._marks
        low = max(low, min(centre - 10 * sd, marks[0]))
        high = min(high, max(centre + 10 * sd, marks[-1]))
        origin = np.clip(centre, low, high)
        density = integrate(log_density, low, high, unit=8 * sd, origin=origin, landmarks=marks)
        if not np.isfinite(density.log_total):
            raise InputError(
                "mean_prior gives no weight to any mean that the data allow. Widen it."
            )
        return density

    @cached_property
    def _marks(self) -> Floats:
        return landmarks(self._mean_prior)


class ClosedForms(OverTau):
    """For normal errors, where a flat or normal prior on the coefficients is integrated exactly.

    `nodes` and `coarse` are as `HierarchicalPosterior` takes them.
    """

    def __init__(
        self, y: Floats, variance: Floats, design: Floats, priors: Hyperpriors, mean_prior: Any
    ) -> None:
        self._model = model = MarginalModel(y, variance, design).condensed()
        self._normal_prior = 0.0 if priors.mean is None else model.normal_prior(*priors.mean)
        finest = np.sqrt(model.smallest_variance)
        super().__init__(
            model, TauPrior(priors.sd, model.scale, default_scale(model), finest), mean_prior
        )
        tau, weight = self.tau.nodes, self.tau.weights
        tau, weight = tau[weight > 1e-12], weight[weight > 1e-12] / weight[weight > 1e-12].sum()
        if tau[-1] < NARROW * tau[0]:
            log_tau, weight = gauss_rule(np.log(tau), weight, FEW_NODES)
            tau = np.exp(log_tau)
        fit, spread = self._fit(tau), model.scale * tau
        if mean_prior is None:
            self.nodes = self.coarse = HyperNodes(weight, spread**2, *model.coefficients(fit))
        else:
            self._used = weight, self._means_given(tau, fit)
            self.nodes, self.coarse = self._nodes_of_mean(spread, np.abs(design).max())

    def _fit(self, tau: Floats) -> Profile:
        return self._model.profile(tau**2, self._normal_prior)

    def _log_shape(self, z: Floats) -> Floats:
        return -0.5 * z**2

    def _rows(self) -> Floats:
        rows = summed_up(
            self.nodes.weight, self.nodes.coef, np.linalg.norm(self.nodes.root, axis=2)
        )
        if self._mean_prior is not None:
            tables = [x.cdf_table() for x in self._used[1]]
            grid = np.unique(np.concatenate([x[::8] for x, _ in tables]))
            cdf = self._used[0] @ np.array([np.interp(grid, *table) for table in tables])
            rows[0, 2:] = np.interp(LEVELS, cdf, grid)
        return rows

    def _nodes_of_mean(self, spreads: Floats, reach: float) -> tuple[HyperNodes, HyperNodes]:
        """Return nodes in both tau and the mean: many for one unit, and few for comparisons."""
        fine, coarse = [], []
        for spread, weight, density in zip(spreads, *self._used, strict=True):
            values, shares = density.nodes, density.weights
            centre = shares @ values
            sd = float(np.sqrt(shares @ (values - centre) ** 2))
            # A unit's sd is at least B tau, and the mean moves it by B times its own change.
            count = hermite_count(reach * sd / spread, TOLERANCE)
            rule = gauss_rule(values, shares, min(count + 1, FEW_NODES))
            coarse.append(np.broadcast_arrays(weight * rule[1], spread**2, rule[0], 0.0))
            if count < FEW_NODES:
                fine.append(coarse[-1])
                continue
            # Under a small tau, bare nodes would show as steps in a unit's distribution.
            x, cdf = density.cdf_table()
            values, shares = _even_nodes(x, cdf, SMOOTHING * sd)
            values -= shares @ values
            values *= sd * np.sqrt((1 - SMOOTHING**2) / (shares @ values**2))
            fine.append(
                np.broadcast_arrays(weight * shares, spread**2, centre + values, SMOOTHING * sd)
            )
        return _stacked(fine), _stacked(coarse)


class Drawn(OverTau):
    """For other errors, where the coefficients are drawn at each node and weighted exactly.

    `_coef` is nodes by draws by coefficients, standardised. A single draw is a normal's centre.
    """

    def __init__(
        self, model: PooledModel, sd_prior: Any, mean_prior: Any, coarseness: float = 1
    ) -> None:
        self._model = model = model.condensed()
        super().__init__(
            model, TauPrior(sd_prior, model.scale, 1.0, model.finest), mean_prior, coarseness
        )
        tau, weight, p = self.tau.nodes, self.tau.weights, model.p
        fit = self._fit(tau)
        self._coef, self._root, self._weight = fit.coef[:, None], fit.root, weight[:, None]
        count = int(np.clip(WORK / len(tau) / len(model.points), FEWEST_DRAWS, MOST_DRAWS)) // 2 * 2
        if mean_prior is not None:
            self._coef, log_ratio = self._drawn_means(fit, count)
            self._root = self._coef.std(axis=1)[:, :, None]
        else:
            _warn_if_unbounded(fit.root[np.argmax(np.cumsum(weight) > 0.1)])
            if p == 0 or count < DRAWS_PER_COEFFICIENT * p:
                return
            z, log_proposal = importance.t_scores(count, p)
            # Resampling in order of the first coefficient covers its range evenly.
            order = np.argsort(z[:, 0])
            self._coef, log_ratio = self._coef + z[order] @ fit.root, -log_proposal[order]
        logs = model.log_posterior(self._coef.reshape(-1, p), np.repeat(tau, count))
        logs = logs.reshape(len(tau), count) + log_ratio + fit.rss[:, None] / 2
        ratio = np.exp(logs - logsumexp(logs, b=weight[:, None]))
        heights = self.tau.heights * ratio.sum(axis=1).reshape(self.tau.heights.shape)
        self.tau, self._weight = replace(self.tau, heights=heights), weight[:, None] * ratio

    def prior(self, target: Target, count: int) -> AveragedPrior:
        """Return the average of about `count` normal priors, in the data's units."""
        kept, share = importance.resampled(self._weight.ravel(), count)
        node, draw = np.unravel_index(kept, self._weight.shape)
        within = self._weight[node] / self._weight[node].sum(axis=1, keepdims=True)
        centre, root = np.einsum("kd,kdp->kp", within, self._coef[node]), self._root[node]
        kernel = importance.smoothing(len(kept)) if self._weight.shape[1] > 1 else 1.0
        z = np.einsum("kij,kj->ki", np.linalg.pinv(root), self._coef[node, draw] - centre)
        z = np.sqrt(1 - kernel**2) * importance.centred(z, share, np.zeros(self._model.p))
        coef, root = self._model.in_data_units(
            centre + np.einsum("kij,kj->ki", root, z), kernel * root
        )
        return normal_priors(target, share, coef, self.scale * self.tau.nodes[node], root)

    def _fit(self, tau: Floats) -> Profile:
        return self._model.profile(tau**2)

    def _log_shape(self, z: Floats) -> Floats:
        # This only proposes the draws, so its tails must be heavy.
        return -(importance.PROPOSAL_DF + 1) / 2 * np.log1p(z**2 / importance.PROPOSAL_DF)

    def _rows(self) -> Floats:
        draws = self._weight.shape[1]
        coef, root = self._model.in_data_units(
            np.vstack(list(self._coef)), self._root * (draws == 1)
        )
        return summed_up(
            self._weight.ravel(), coef, np.repeat(np.linalg.norm(root, axis=2), draws, 0)
        )

    def _drawn_means(self, fit: Profile, count: int) -> tuple[Floats, Floats]:
        """Return draws under a prior that is not normal, and their log importance factors."""
        tables = [x.cdf_table()[::-1] for x in self._means_given(self.tau.nodes, fit)]
        # Each node's draws are shifted by the golden ratio, so that together they fill the gaps.
        shifts = (0.5 + np.arange(len(tables))[:, None] * importance.GOLDEN) % 1
        levels = (np.arange(count) + shifts) / count
        values = np.array([np.interp(x, *table) for x, table in zip(levels, tables, strict=True)])
        coef = self._model.standardised(values[:, :, None])
        return coef, -self._log_shape((coef[:, :, 0] - fit.coef) / fit.root[:, 0])


def _warn_if_unbounded(root: Floats) -> None:
    """Warn if a root of the standardised coefficients' covariance shows an unbounded one."""
    if root.size and np.linalg.norm(root, 2) > UNBOUNDED:
        warn(
            "The data do not bound a coefficient, as when a whole group has no events. The "
            "estimates there are near an end of the range, and their intervals mean little. Use "
            "the default link, or Auto.",
            DataWarning,
        )


def _even_nodes(x: Floats, cdf: Floats, step: float) -> tuple[Floats, Floats]:
    """Cut a distribution into bins about `step` wide; return their middles and masses."""
    low, high = np.interp([1e-7, 1 - 1e-7], cdf, x)
    edges = np.linspace(low, high, min(int((high - low) / step) + 2, 400))
    masses = np.diff(np.interp(edges, x, cdf))
    return (edges[1:] + edges[:-1]) / 2, masses / masses.sum()


def _stacked(parts: list[Any]) -> HyperNodes:
    weight, tau2, mean, sd = np.hstack(parts)
    kept = weight > 1e-11
    return HyperNodes(
        weight[kept] / weight[kept].sum(), tau2[kept], mean[kept, None], sd[kept, None, None]
    )
