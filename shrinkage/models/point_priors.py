"""Spike-and-slab priors: a point mass at the mode, and a normal, Laplace or exponential slab."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from scipy.special import erfcx, expit, logit, logsumexp

from shrinkage._chunks import chunks
from shrinkage._typing import Floats
from shrinkage.errors import ConvergenceWarning, warn
from shrinkage.inputs.cautions import warn_of_outliers
from shrinkage.inputs.options import as_count
from shrinkage.likelihoods.points import Family, Points, Shape, Standard
from shrinkage.models.learned import SparseResults
from shrinkage.models.sparse import SparseModel, finest, reach
from shrinkage.posterior import truncated
from shrinkage.priors.mixtures import Exponentials, Laplaces, MixturePrior, Normals
from shrinkage.priors.weights import maximise, scaled

#: The optimiser keeps the slab's log odds within this. Weights of exactly 0 and 1 are tried
#: afterwards.
LARGEST_LOGIT = 30.0

#: The most scales in the first scan, and the most of its local maxima that are used as starts.
MOST_SCALES, STARTS = 40, 3

#: A fit on the boundary is preferred if it loses no more log-likelihood than this.
NEGLIGIBLE = 1e-7


class _PointPrior(SparseModel, abstract=True):
    """The fit of a spike and slab. Its parameters are the slab's log odds, log scale and mode."""

    _family: ClassVar[type[MixturePrior]]

    def fit(self, *, maxiter: int = 200) -> SparseResults:
        """Maximise the likelihood.

        A scan over the slab's scale, and over the mode if it is free, gives several starts. The
        best maximum is compared with the fits that have no slab and no atom.

        Parameters
        ----------
        maxiter : int
            The most quasi-Newton steps from each start.
        """
        maxiter = as_count(maxiter, "maxiter")
        used, standard, points = self._standardised()
        warn_of_outliers(
            self.data, self.data.y - standard.centre, type(self).__name__, if_spread=True
        )
        bins = points.binned()
        modes = self._trial_modes(bins)
        low, high = np.log([finest(points), reach(bins, modes)])
        scales = np.linspace(low, high, min(int(2 * (high - low)) + 2, MOST_SCALES))
        free = (None, None) if self._mode is None else (0, 0)
        bounds = [(-LARGEST_LOGIT, LARGEST_LOGIT), (low - 3, high + 3), free]
        starts = self._starts(bins, scales, modes)
        found = [self._maximised(bins, bins, x, bounds, maxiter) for x in starts]
        at, rough, steep = max(found, key=lambda outcome: outcome[1])
        edges = [x for x in (-np.inf, np.inf) if self._llf(bins, [x, *at[1:]]) > rough - 5]
        llf = rough
        if bins is not points:
            at, llf, steep = self._maximised(points, bins, at, bounds, maxiter)
        for edge in edges:
            if (on_edge := self._llf(points, [edge, *at[1:]])) >= llf - NEGLIGIBLE:
                at, llf = np.array([edge, *at[1:]]), on_edge
                break
        if steep:
            warn(
                f"After maxiter={maxiter} steps the log-likelihood still has a slope of "
                f"{steep:.2g} per standard error. Raise maxiter.",
                ConvergenceWarning,
            )
        reported = self._reported(at, standard, bins)
        return self._results(
            used,
            standard,
            self._prior(at),
            "Maximum likelihood",
            llf,
            converged=not steep,
            **reported,
        )

    @abstractmethod
    def _slab(self, gap: Floats, se: Floats, scale: float) -> tuple[Floats, Floats, Floats]:
        """Return the slab's log marginal density, and its slopes in log scale and mode.

        This is for normal errors, and `gap` is the estimate less the mode.
        """

    def _parts(self, points: Points, mode: float, scale: float) -> tuple[Floats, ...]:
        """Return `_slab` for any likelihood; then the spike's log density, and its slope."""
        if points.family == Family.NORMAL:
            gap, se = points.y - mode, points.se
            null = -0.5 * (gap / se) ** 2 - np.log(se) - truncated.LOG_ROOT_2PI
            return *self._slab(gap, se, scale), null, gap / se**2
        sides = np.array([1.0, -1.0][: 1 + self._family.halved])
        value, by_mode, by_scale = points.terms(mode, scale * sides, self._family.shape, 3)
        null, pull = points.terms(mode, 0.0, Shape.BELL, 2)[:, :, 0]
        whole, peak = np.logaddexp.reduce(value, axis=1), np.log(points.se) + truncated.LOG_ROOT_2PI
        share = np.exp(value - whole[:, None])
        slopes = (np.sum(share * x, axis=1) for x in (by_scale, by_mode))
        return whole - np.log(len(sides)) - peak, *slopes, null - peak, pull

    def _prior(self, at: Floats | list[float]) -> MixturePrior:
        return self._family(expit([-at[0], at[0]]), np.full(2, at[2]), np.array([0, np.exp(at[1])]))

    def _llf(self, points: Points, at: list[float]) -> float:
        prior = self._prior(at)
        parts = (points[rows] for rows in chunks(len(points), 8))
        with np.errstate(divide="ignore"):
            return sum(
                x.count @ np.logaddexp(*(prior.log_likelihood(x) + np.log(prior.weight)).T)
                for x in parts
            )

    def _scores(self, points: Points, at: Floats) -> tuple[Floats, Floats]:
        """Return each point's log density, and its slopes as parameters by points."""
        slab, by_scale, by_mode, null, pull = self._parts(points, at[2], np.exp(at[1]))
        log_odds = slab - null + at[0]
        odds = np.exp(-np.abs(log_odds))
        share = np.where(log_odds > 0, 1, odds) / (1 + odds)
        density = np.maximum(slab + at[0], null) + np.log(1 + odds)
        rest = np.where(log_odds > 0, odds, 1) / (1 + odds)
        scores = [share - expit(at[0]), share * by_scale, share * by_mode + rest * pull]
        return density - np.logaddexp(0, at[0]), np.array(scores)

    def _starts(self, bins: Points, scales: Floats, modes: Floats) -> list[Floats]:
        """Return starts at the highest local maxima of the profile likelihood of the scale."""
        peaks, count = [], bins.count
        for mode in modes:
            family = self._family(
                np.ones(1), np.full(len(scales) + 1, mode), np.append(0, np.exp(scales))
            )
            table, weight, rows = family.log_likelihood(bins), np.full(2, 0.5), []
            for column, scale in enumerate(scales, start=1):
                pair = table[:, [0, column]]
                weight = maximise(scaled(pair)[0], count, 0.05, 0.99 * weight + 0.005)
                share = np.clip(weight[1], 0.1 / count.sum(), 0.99)
                rows.append([count @ logsumexp(pair, axis=1, b=weight), logit(share), scale, mode])
            height = np.concatenate([[-np.inf], np.array(rows)[:, 0], [-np.inf]])
            tops = (height[1:-1] > height[:-2] + 1e-6) & (height[1:-1] >= height[2:] - 1e-6)
            peaks += [row for row, top in zip(rows, tops, strict=True) if top]
        return [np.array(row[1:]) for row in sorted(peaks, reverse=True)[:STARTS]]

    def _maximised(
        self, points: Points, bins: Points, start: Floats, bounds: list, maxiter: int
    ) -> tuple[Floats, float, float]:
        """Return the maximum, its log-likelihood, and any slope left if the steps ran out."""
        from scipy.optimize import minimize

        # Steps are measured in standard errors, which spares the optimiser from learning them.
        unit = 1 / np.sqrt(self._scores(bins, start)[1] ** 2 @ bins.count + 1)

        def objective(steps: Floats) -> tuple[float, Floats]:
            llf, slope = 0.0, np.zeros(3)
            for rows in chunks(len(points), 32):
                density, scores = self._scores(points[rows], start + unit * steps)
                llf += float(np.sum(density * points.count[rows]))
                slope += np.sum(scores * points.count[rows], axis=1)
            return -llf, -unit * slope

        limits = [
            [None if end is None else (end - x) / step for end in ends]
            for ends, x, step in zip(bounds, start, unit, strict=True)
        ]
        options = {"maxiter": maxiter, "ftol": 1e-15, "gtol": 1e-9 * points.count.sum()}
        found = minimize(
            objective, np.zeros(3), jac=True, method="L-BFGS-B", bounds=limits, options=options
        )
        slope = np.abs(found.jac[: 2 + (self._mode is None)]).max()
        return start + unit * found.x, -found.fun, float(slope) * (found.status == 1)

    def _reported(
        self, at: Floats, standard: Standard, bins: Points
    ) -> dict[str, dict[str, float]]:
        """Return the hyperparameters, and standard errors from the outer product of the scores."""
        null, scale = expit(-at[0]), standard.scale * np.exp(at[1]) * (at[0] > -np.inf)
        values = {
            "pi0": null,
            "scale": scale,
            "mode": standard.centre + standard.scale * at[2],
        }
        free = np.array([np.isfinite(at[0]), scale > 0, self._mode is None])
        inner = np.clip(at, [-LARGEST_LOGIT, -np.inf, -np.inf], [LARGEST_LOGIT, np.inf, np.inf])
        scores = self._scores(bins, inner)[1][free]
        information = (scores * bins.count) @ scores.T
        if not free.any() or np.linalg.matrix_rank(information) < free.sum():
            return {"hyperparams": values}
        slopes = np.array([null * (1 - null), scale, standard.scale])[free]
        errors = slopes * np.sqrt(np.diag(np.linalg.inv(information)))
        names = np.array(list(values))[free].tolist()
        return {"hyperparams": values, "hyper_bse": dict(zip(names, errors, strict=True))}


class PointNormal(_PointPrior):
    r"""Shrink under a prior in which many true values are exactly at the mode, and the rest normal.

    .. math:: \theta_i \sim \pi_0 \, \delta_\mu + (1 - \pi_0) \, N(\mu, \sigma^2)

    Parameters
    ----------
    endog, se, df, labels, missing, variance_trend, likelihood
        See `Model`.
    mode : float or "estimate", optional
        :math:`\mu`: by default 0, or for ratios 1. If it is estimated, units whose `se` is 0 are
        left out, with a warning.

    Notes
    -----
    `hyperparams` has ``pi0``, ``scale`` (:math:`\sigma`) and ``mode``.
    `bse`, `lfsr` and `SparseResults.prob_null` take the prior as known. The default intervals
    allow for its error: see ``docs/uncertainty.md``. The clusters are the null and the slab.

    References
    ----------
    Willwerscheid, J., Carbonetto, P. and Stephens, M. ebnm: an R package for solving the empirical
    Bayes normal means problem using a variety of prior families. arXiv:2110.00152.

    Examples
    --------
    >>> y = np.append(np.linspace(-1.5, 1.5, 48), [7.0, -8.0])
    >>> res = sh.PointNormal(y, 1.0).fit()
    >>> res.params.index[res.svalues < 0.05].tolist()
    [48, 49]
    """

    _family = Normals

    def _slab(self, gap: Floats, se: Floats, scale: float) -> tuple[Floats, Floats, Floats]:
        total = se**2 + scale**2
        pull = gap / total
        density = -0.5 * (gap * pull + np.log(total)) - truncated.LOG_ROOT_2PI
        return density, scale**2 / total * (gap * pull - 1), pull


class PointLaplace(_PointPrior):
    r"""Shrink as `PointNormal` does, with heavier tails: large values are shrunk less.

    .. math::

        \theta_i \sim \pi_0 \, \delta_\mu + (1 - \pi_0) \, \frac{1}{2a} e^{-|\theta - \mu| / a}

    The parameters and notes are those of `PointNormal`, and ``scale`` is `a`.

    References
    ----------
    Johnstone, I. M. and Silverman, B. W. (2004). Needles and straw in haystacks. Annals of
    Statistics 32, 1594-1649.

    Examples
    --------
    >>> y = np.append(np.linspace(-1.5, 1.5, 48), [7.0, -8.0])
    >>> sh.PointLaplace(y, 1.0).fit().prob_null.round(2).iloc[[24, 48]].tolist()
    [0.99, 0.0]
    """

    _family = Laplaces

    def _slab(self, gap: Floats, se: Floats, scale: float) -> tuple[Floats, Floats, Floats]:
        below, above = Laplaces(np.ones(1), np.zeros(1), np.array([scale])).halves(gap, se)[:, 0]
        density, z, rate = np.logaddexp(below, above), gap / se, se / scale
        balance = np.tanh((above - below) / 2)
        at_mode = np.exp(-0.5 * z**2 - truncated.LOG_ROOT_2PI - np.log(se) - density)
        # The slope in the log scale is E|theta| / scale - 1. Far past the cap it is 0.
        by_scale = np.where(rate < 100, rate * (balance * z + rate * (at_mode - 1)) - 1, 0)
        return density, by_scale, balance / scale


class PointExponential(_PointPrior):
    r"""Shrink under a prior with many true values at the mode, and the rest above it.

    .. math::

        \theta_i \sim \pi_0 \, \delta_\mu
        + (1 - \pi_0) \, \frac{1}{a} e^{-(\theta - \mu) / a} \, 1(\theta > \mu)

    The parameters and notes are those of `PointNormal`, and ``scale`` is `a`. No interval reaches
    below the mode. For values that can only be negative, change their sign, or see
    `AdaptiveShrinkage`.

    References
    ----------
    Willwerscheid, J., Carbonetto, P. and Stephens, M. ebnm: an R package for solving the empirical
    Bayes normal means problem using a variety of prior families. arXiv:2110.00152.

    Examples
    --------
    >>> y = np.append(np.linspace(-1.5, 1.5, 48), [7.0, 8.0])
    >>> sh.PointExponential(y, 1.0).fit().params.round(1).iloc[[0, 48]].tolist()
    [0.0, 6.8]
    """

    _family, _sign = Exponentials, 1

    def _slab(self, gap: Floats, se: Floats, scale: float) -> tuple[Floats, Floats, Floats]:
        density = Exponentials(np.ones(1), np.zeros(1), np.array([scale])).halves(gap, se)[1, 0]
        z, rate = gap / se, se / scale
        # This is the posterior mean, in standard errors. Far below the mode the terms would cancel.
        shortfall = rate - z
        mean = np.sqrt(2 / np.pi) / erfcx(np.clip(shortfall, -30, 1e3) / np.sqrt(2)) - shortfall
        mean = np.where(shortfall < 1e3, mean, 1 / np.maximum(shortfall, 1e3))
        return density, rate * mean - 1, (z - mean) / se
