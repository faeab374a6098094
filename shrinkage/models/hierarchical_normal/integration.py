"""The posterior of the coefficients and tau, by quadrature."""

from typing import Any

import numpy as np
import pandas as pd

from shrinkage._typing import Floats
from shrinkage.errors import InputError
from shrinkage.latent.marginal import MarginalModel, default_scale
from shrinkage.latent.tau_prior import LEVELS, TauPrior, landmarks, log_pdf
from shrinkage.models.hierarchical_normal.priors import NormalMeanPrior
from shrinkage.numerics.quadrature import Density, gauss_rule, integrate
from shrinkage.posterior.gaussian import TOLERANCE, hermite_count
from shrinkage.posterior.hierarchical import HierarchicalPosterior, HyperNodes

#: A posterior of tau whose ends are within this ratio is replaced by a Gauss rule of `FEW_NODES`.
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
        self._model = model.condensed()
        self._flat, self._other_prior = mean_prior is None, None
        self._normal_prior: Floats | float = 0.0
        if isinstance(mean_prior, NormalMeanPrior):
            self._normal_prior = model.normal_prior(mean_prior.mean, mean_prior.covariance)
        elif mean_prior is not None:
            self._other_prior, self._marks = mean_prior, landmarks(mean_prior)
        self._means: dict[float, Density] = {}
        self._tau_prior = TauPrior(
            tau_prior, model.scale, default_scale(model), np.sqrt(model.smallest_variance)
        )
        self.tau_scale = model.scale * self._tau_prior.default_scale

        self._tau = self._tau_prior.posterior(self._log_likelihood)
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
        fall = self._model.n - self._flat * self._model.p
        return self._tau_prior.table(
            self._tau, fall, names, self._coefficient_rows(), flat=self._flat
        )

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

    def _log_likelihood(self, tau: Floats) -> Floats:
        heights = self._model.profile(tau**2, self._normal_prior).log_evidence
        if self._other_prior is not None:
            heights += [self._mean_given(value).log_total for value in tau]
        return heights

    def _mean_given(self, tau: float) -> Density:
        """Multiply the likelihood's normal density of the mean by its prior."""
        if tau in self._means:
            return self._means[tau]
        coef, root = self._model.coefficients(self._model.profile(np.array([tau**2])))
        centre, sd, prior = coef.item(), abs(root.item()), self._other_prior
        assert prior is not None

        def log_density(mean: Floats) -> Floats:
            return log_pdf(prior, mean) - 0.5 * ((mean - centre) / sd) ** 2 - np.log(sd)

        low, high = prior.support()
        low = max(low, min(centre - 10 * sd, self._marks[0]))
        high = min(high, max(centre + 10 * sd, self._marks[-1]))
        origin, marks = np.clip(centre, low, high), self._marks
        density = integrate(log_density, low, high, unit=8 * sd, origin=origin, landmarks=marks)
        if not np.isfinite(density.log_total):
            raise InputError(
                "mean_prior gives no weight to any mean that the data allow. Widen it."
            )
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
