"""The posterior of the coefficients and tau, by quadrature."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from shrinkage._typing import Floats
from shrinkage.errors import InputError
from shrinkage.models.hierarchical_normal.priors import NormalMeanPrior, landmarks
from shrinkage.normal_prior.likelihood import MarginalModel, default_scale, tau_unit
from shrinkage.normal_prior.quadrature import NO_LANDMARKS, Density, gauss_rule, integrate
from shrinkage.posterior.gaussian import TOLERANCE, hermite_count
from shrinkage.posterior.hierarchical import HierarchicalPosterior, HyperNodes

LEVELS = np.array([0.5, 0.025, 0.975])

#: A posterior of tau that spans less than this ratio is summed up in a few Gauss nodes.
NARROW, FEW_NODES = 4.0, 10

#: A non-normal posterior of the mean is smoothed by a kernel of this many standard deviations.
SMOOTHING = 0.2


class HyperPosterior:
    """The posterior of beta and tau. Public members are in the data's units.

    A flat or normal prior on beta is integrated out exactly; any other, on one coefficient,
    numerically at each tau.

    Attributes
    ----------
    tau_scale : float
        The scale of the default prior on tau.
    nodes, coarse : HyperNodes
        As `HierarchicalPosterior` takes them.
    """

    def __init__(
        self, y: Floats, variance: Floats, design: Floats, mean_prior: Any, tau_prior: Any
    ) -> None:
        model = MarginalModel(y, variance, design)
        self._model, self._tau_prior = model.condensed(), tau_prior
        self._flat, self._other_prior = mean_prior is None, None
        self._normal_prior: Floats | float = 0.0
        if isinstance(mean_prior, NormalMeanPrior):
            self._normal_prior = model.normal_prior(mean_prior.mean, mean_prior.covariance)
        elif mean_prior is not None:
            self._other_prior, self._marks = mean_prior, landmarks(mean_prior)
        self._flat_below = 0.0
        self._means: dict[float, Density] = {}
        self._default_scale = default_scale(model)
        self.tau_scale = model.scale * self._default_scale

        self._tau = self._integrate_tau()
        tau, weight = self._tau.nodes, self._tau.weights
        tau, weight = tau[weight > 1e-12], weight[weight > 1e-12] / weight[weight > 1e-12].sum()
        if tau[-1] < NARROW * tau[0]:
            log_tau, weight = gauss_rule(np.log(tau), weight, FEW_NODES)
            tau = np.exp(log_tau)
        self._used = tau, weight
        if self._other_prior is None:
            coef, root = model.coefficients(self._model.profile(tau**2, self._normal_prior))
            self.nodes = self.coarse = HyperNodes(weight, (model.scale * tau) ** 2, coef, root)
        else:
            self.nodes, self.coarse = self._nodes_of_mean(np.abs(design).max())

    def table(self, names: tuple[str, ...]) -> pd.DataFrame:
        """Return each hyperparameter's mean, sd, median and 95% interval; NaN for no moment."""
        x, cdf = self._tau.cdf_table()
        quantiles = self._model.scale * np.interp(LEVELS, cdf, x)
        tau, weight = self._model.scale * self._tau.nodes, self._tau.weights
        # With a flat prior, the coefficients' spread given tau grows as tau.
        power = int(self._flat)
        rows = [[*self._existing(row[:2], power), *row[2:]] for row in self._coefficient_rows()]
        for power in (1, 2):
            values = (tau / quantiles[0]) ** power
            mean = weight @ values
            moments = quantiles[0] ** power * np.array(
                [mean, np.sqrt(weight @ (values - mean) ** 2)]
            )
            rows.append([*self._existing(moments, power), *quantiles**power])
        columns = ["mean", "sd", "median", "lower", "upper"]
        return pd.DataFrame(rows, [*names, "tau", "tau2"], columns)

    def _existing(self, moments: Floats, power: int) -> Floats:
        """Blank the moments that are infinite, for a quantity that grows as tau^power."""
        finite = [order * power + 1.01 < self._tail_exponent or power == 0 for order in (1, 2)]
        return np.where(finite, moments, np.nan)

    @cached_property
    def _tail_exponent(self) -> float:
        """The a for which the density of tau falls as tau^-a."""
        far = 1e4 * self._tau.nodes[-1] * np.array([1.0, 10.0])
        with np.errstate(all="ignore"):
            near, further = self._log_tau_prior(far)
        if not np.isfinite(further):
            return np.inf
        return (near - further) / np.log(10) + self._model.n - self._flat * self._model.p

    def _coefficient_rows(self) -> Floats:
        nodes = self.nodes
        p = nodes.coef.shape[1]
        # A coefficient is the prior mean of a unit with no data and no spread of its own.
        exact = HyperNodes(nodes.weight, np.full(len(nodes.weight), 1e-300), nodes.coef, nodes.root)
        each = HierarchicalPosterior(np.zeros(p), np.full(p, np.inf), np.eye(p), exact, exact)
        if self._other_prior is None:
            return np.column_stack([each.mean, each.sd, each.quantiles(LEVELS).T])
        tau, weight = self._used
        tables = [self._mean_given(value).cdf_table() for value in tau]
        grid = np.unique(np.concatenate([x[::8] for x, _ in tables]))
        cdf = weight @ np.array([np.interp(grid, *table) for table in tables])
        return np.array([[each.mean[0], each.sd[0], *np.interp(LEVELS, cdf, grid)]])

    def _integrate_tau(self) -> Density:
        low, high, scale, marks = 0.0, np.inf, self._default_scale, NO_LANDMARKS
        if hasattr(self._tau_prior, "support"):
            low, high = np.divide(self._tau_prior.support(), self._model.scale)
            marks = landmarks(self._tau_prior) / self._model.scale
            scale = self._tau_prior.median() / self._model.scale
        if low == 0 and self._has_pole():
            # Below this the likelihood is constant, and the prior's mass is spread evenly.
            self._flat_below = min(1e-6 * np.sqrt(self._model.smallest_variance), high / 2)
            scale, marks = self._flat_below, np.array([self._flat_below])
        far = 1e6 * max(min(scale, 1e30), self._default_scale, low)
        # A margin b makes features at tau near b, so the nodes are spaced in logs well below se.
        unit = tau_unit(self._model, scale) / 10
        return integrate(self._log_density, low, min(high, far), unit=unit, landmarks=marks)

    def _log_tau_prior(self, tau: Floats) -> Floats:
        if self._tau_prior is None:
            return -np.log1p((tau / self._default_scale) ** 2)
        if isinstance(self._tau_prior, str):
            return np.zeros(len(tau))
        heights = _log_pdf(self._tau_prior, self._model.scale * tau)
        if (edge := self._model.scale * self._flat_below) > 0:
            heights[tau < self._flat_below] = self._tau_prior.logcdf(edge) - np.log(edge)
        return heights

    def _has_pole(self) -> bool:
        """Say whether the prior's density of tau grows without bound towards 0."""
        small = 1e-6 * np.sqrt(self._model.smallest_variance)
        nearer, further = self._log_tau_prior(small * np.array([0.01, 1.0]))
        return bool(nearer > further + 0.05)

    def _log_density(self, tau: Floats) -> Floats:
        heights = self._model.profile(tau**2, self._normal_prior).log_evidence
        if self._other_prior is not None:
            heights += [self._mean_given(value).log_total for value in tau]
        return heights + self._log_tau_prior(tau)

    def _mean_given(self, tau: float) -> Density:
        """Multiply the likelihood's normal density of the mean by its prior."""
        if tau in self._means:
            return self._means[tau]
        coef, root = self._model.coefficients(self._model.profile(np.array([tau**2])))
        centre, sd, prior = coef.item(), abs(root.item()), self._other_prior
        assert prior is not None

        def log_density(mean: Floats) -> Floats:
            return _log_pdf(prior, mean) - 0.5 * ((mean - centre) / sd) ** 2 - np.log(sd)

        low, high = prior.support()
        low = max(low, min(centre - 10 * sd, self._marks[0]))
        high = min(high, max(centre + 10 * sd, self._marks[-1]))
        origin, marks = np.clip(centre, low, high), self._marks
        density = integrate(log_density, low, high, unit=8 * sd, origin=origin, landmarks=marks)
        if not np.isfinite(density.log_total):
            raise InputError("mean_prior gives no weight to any mean that the data allow.")
        self._means[tau] = density
        return density

    def _nodes_of_mean(self, reach: float) -> tuple[HyperNodes, HyperNodes]:
        """Return nodes in both tau and the mean: many for one unit, and few for comparisons."""
        fine, coarse = [], []
        for tau, weight in zip(*self._used, strict=True):
            density, spread = self._mean_given(tau), self._model.scale * tau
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


def _log_pdf(prior: Any, x: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.clip(prior.logpdf(x), -1e300, 1e3)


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
