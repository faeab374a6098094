"""The horseshoe prior, with its scale chosen by maximum likelihood."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._typing import Floats
from shrinkage.likelihoods.points import Points
from shrinkage.models.learned import SparseResults
from shrinkage.models.sparse import SparseModel, best_mode, finest, reach
from shrinkage.priors.mixtures import Normals
from shrinkage.priors.weights import LEAST_DENSITY, scaled

#: The step in the log of a component's sd. The trapezoid rule's error is then under 1e-5.
STEP = 0.4

#: The components' sds run from this share of one that no unit can tell from 0, to this many times
#: the range of the data. The weight beyond goes to the two ends.
NARROWEST, WIDEST = 1e-3, 1e4

#: The step in the log scale with which a maximum on bins is refined on the units.
NEAR = 0.01


class Horseshoe(SparseModel):
    r"""Shrink small values hard and large ones hardly at all, with no point mass.

    .. math:: \theta_i \sim N(\mu, s^2 \lambda_i^2), \qquad \lambda_i \sim \text{Cauchy}^+(0, 1)

    Parameters
    ----------
    endog, se, df, labels, missing, variance_trend, likelihood, mode
        See `PointNormal`.

    Notes
    -----
    `hyperparams` has the ``mode`` and the ``scale`` s, which is ebnm's. The scale stays above a
    tenth of the least `se` over the number of units, where the data no longer tell it from 0. No
    true value is exactly the mode, so `SparseResults.prob_null` is 0, and `lfsr` does not allow for
    exact zeros. `SparseResults.prior` lists the normals that stand for the integral over lambda.
    The prior has no variance, so `bse` is large and arbitrary for a unit with no data.

    References
    ----------
    Carvalho, C. M., Polson, N. G. and Scott, J. G. (2010). The horseshoe estimator for sparse
    signals. Biometrika 97, 465-480.

    Examples
    --------
    >>> y = np.append(np.linspace(-1.5, 1.5, 48), [7.0, -8.0])
    >>> sh.Horseshoe(y, 1.0).fit().params.round(1).iloc[[47, 48]].tolist()
    [0.2, 6.7]
    """

    features = SparseModel.features - {"clusters"}

    def fit(self) -> SparseResults:
        """Maximise the likelihood over the scale, and over the mode if it is free."""
        used, standard, points = self._standardised()
        bins = points.binned()
        modes = self._trial_modes(bins)
        grid = _Grid.of(points, reach(bins, modes))
        mode = 0.0 if self._mode is not None else best_mode(lambda x: grid.best(bins, x)[1], modes)
        log_scale = grid.best(bins, mode)[0]
        below, llf, above = grid.llf(points, mode, log_scale + NEAR * np.arange(-1, 2))
        information, errors = (2 * llf - below - above) / NEAR**2, {}
        if information > 0 and log_scale > grid.least + NEAR:
            log_scale += np.clip((above - below) / (2 * NEAR * information), -STEP, STEP)
            llf = grid.llf(points, mode, np.array([log_scale]))[0]
            errors = {"scale": standard.scale * np.exp(log_scale) / np.sqrt(information)}
        hyper = {"scale": np.exp(log_scale), "mode": mode}
        hyper = {name: standard.scale * x for name, x in hyper.items()}
        hyper["mode"] += standard.centre
        prior = grid.prior(mode, log_scale)
        return self._results(
            used, standard, prior, "Maximum likelihood", llf, hyperparams=hyper, hyper_bse=errors
        )


@dataclass(frozen=True)
class _Grid:
    """The horseshoe as a mixture of normals, whose log sds are the evenly spaced `logs`.

    `least` and `most` bound the log of the horseshoe's scale.
    """

    logs: Floats
    least: float
    most: float

    @classmethod
    def of(cls, points: Points, furthest: float) -> Self:
        low, high = np.log([NARROWEST * finest(points), WIDEST * furthest]) / STEP
        logs = STEP * np.arange(np.floor(low), high + 1)
        return cls(
            logs, float(np.log(finest(points) / points.count.sum())), float(np.log(furthest))
        )

    def weights(self, log_scale: float) -> Floats:
        """Return the mixing weights. The log of a half-Cauchy has the density sech(x) / pi."""
        steps = np.arange(-150, len(self.logs) + 100)
        density = 1 / np.cosh(np.clip(self.logs[0] + STEP * steps - log_scale, -200, 200))
        return np.bincount(steps.clip(0, len(self.logs) - 1), density) / density.sum()

    def prior(self, mode: float, log_scale: float) -> Normals:
        return Normals(self.weights(log_scale), np.full(len(self.logs), mode), np.exp(self.logs))

    def llf(self, points: Points, mode: float, log_scales: Floats) -> Floats:
        weights = np.column_stack([self.weights(x) for x in log_scales])
        total, prior = np.zeros(len(log_scales)), self.prior(mode, 0.0)
        for own in (points[rows] for rows in chunks(len(points), 4 * len(self.logs))):
            matrix, top = scaled(prior.log_likelihood(own))
            total += own.count @ (np.log(matrix @ weights + LEAST_DENSITY) + top[:, None])
        return total

    def best(self, bins: Points, mode: float) -> tuple[float, float]:
        """Return the best log scale, and its log-likelihood."""
        from scipy.optimize import minimize_scalar

        matrix, top = scaled(self.prior(mode, 0.0).log_likelihood(bins))

        def fall(log_scale: float) -> float:
            return -float(bins.count @ (np.log(matrix @ self.weights(log_scale)) + top))

        scan = np.linspace(self.least, self.most, int(self.most - self.least) + 3)
        k = int(np.argmin([fall(x) for x in scan]))
        ends = scan[max(k - 1, 0)], scan[min(k + 1, len(scan) - 1)]
        found = minimize_scalar(fall, bounds=ends, options={"xatol": 1e-7})
        return found.x, -found.fun
