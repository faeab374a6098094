"""Stephens's adaptive shrinkage: the best unimodal prior."""

from collections.abc import Callable
from functools import partial
from typing import Literal, Unpack

import numpy as np

from shrinkage._typing import Floats, Numbers
from shrinkage.base.options import Endog, WithTErrors
from shrinkage.errors import DataWarning, InputError, warn
from shrinkage.inputs.options import as_choice, as_count, as_number
from shrinkage.likelihoods.points import Points
from shrinkage.models.learned import SparseResults, within
from shrinkage.models.sparse import Mode, SparseModel, best_mode, finest, reach
from shrinkage.priors.mixtures import HalfUniforms, MixturePrior, Normals, Uniforms
from shrinkage.priors.weights import Solution, default_tol, fit_weights

FAMILIES: dict[str, type[MixturePrior]] = {
    "normal": Normals,
    "uniform": Uniforms,
    "halfuniform": HalfUniforms,
}

#: The log of the ratio of successive scales: below the typical standard error, and above it.
COARSE_STEP, FINE_STEP = np.log(2) / 2, np.log(2) / 4

#: The scales in use are refined until a round gains less log-likelihood than this, or for at most
#: so many rounds.
SMALL_GAIN, MOST_ROUNDS = 0.005, 10

#: The most scales on each side of the typical standard error, which bounds the work if there are
#: far outliers.
MOST_SCALES = 80

#: ashr's default penalty in favour of the point mass.
ASHR_NULL_WEIGHT = 10


class AdaptiveShrinkage(SparseModel):
    r"""Shrink under the best of all priors that fall away from one mode.

    .. math:: \theta_i \sim \pi_0 \, \delta_\mu + \sum_k \pi_k \, g_k(\theta - \mu)

    The :math:`g_k` have a grid of scales, from a tenth of the smallest standard errors to twice
    the furthest estimate, which is refined where it matters. The weights maximise the likelihood.

    Parameters
    ----------
    endog, se, df, labels, missing, variance_trend, likelihood
        See `Model`.
    mode : float or "estimate", optional
        :math:`\mu`: by default 0, or for ratios 1. If it is estimated, units whose `se` is 0 are
        left out, with a warning.
    components : {"normal", "uniform", "halfuniform"}, optional
        Normals (the default); uniforms, which span every symmetric unimodal prior; or uniforms on
        either side of the mode, which span every unimodal prior.
    sign : {"positive", "negative"}, optional
        Whether the true values can lie only at the mode and above it, or only at it and below. The
        components are then half-uniforms on that side, and no interval crosses the mode.

    Notes
    -----
    The data cannot tell the atom from a narrow component, so without a `null_weight` the estimate
    of :math:`\pi_0`, and with it `SparseResults.prob_null`, can be far too low. `lfsr` is less
    affected. `bse` takes the prior as known; the default intervals allow for its error.

    References
    ----------
    Stephens, M. (2017). False discovery rates: a new deal. Biostatistics 18, 275-294.

    Examples
    --------
    >>> y = np.append(np.linspace(-1.5, 1.5, 48), [7.0, 8.0])
    >>> res = sh.AdaptiveShrinkage(y, 1.0, components="halfuniform").fit(null_weight=10)
    >>> res.params.index[res.lfsr < 0.05].tolist()
    [48, 49]
    """

    def __init__(
        self,
        endog: Endog,
        se: Numbers | None = None,
        df: Numbers | None = None,
        *,
        mode: Mode | None = None,
        components: Literal["normal", "uniform", "halfuniform"] | None = None,
        sign: Literal["positive", "negative"] | None = None,
        **common: Unpack[WithTErrors],
    ) -> None:
        super().__init__(endog, se, df, mode=mode, **common)
        if components is None:
            components = "normal" if sign is None else "halfuniform"
        self._components = as_choice(components, "components", FAMILIES)
        if sign is not None:
            self._sign = (
                1 if as_choice(sign, "sign", ("positive", "negative")) == "positive" else -1
            )
            if components != "halfuniform":
                raise InputError(f"sign needs half-uniform components, and not {components!r}.")

    def fit(
        self, null_weight: float | None = None, *, tol: float | None = None, maxiter: int = 30
    ) -> SparseResults:
        """Find the weights, and the mode if it is free.

        Parameters
        ----------
        null_weight : float, optional
            The likelihood is multiplied by ``pi_0 ** (null_weight - 1)``, which errs towards the
            null. As in ebnm, the default is 1 (no penalty), and 10 for half-uniforms. Without a
            penalty, narrow half-uniforms take the atom's place and give true zeros a sign.
        tol : float, optional
            The bound on the gap of that objective, for the given mode and scales, at which to
            stop; by default 1e-8 per unit.
        maxiter : int
            The most passes over the data.
        """
        one_sided = self._components == "halfuniform"
        if null_weight is None:
            null_weight = ASHR_NULL_WEIGHT if one_sided else 1
        favour = as_number(null_weight, "null_weight", low=1) - 1
        if one_sided and favour == 0:
            warn(
                "With null_weight=1, half-uniforms make many units whose true value is 0 look "
                "surely positive or negative (a small lfsr). Use the default of "
                f"{ASHR_NULL_WEIGHT}.",
                DataWarning,
            )
        used, standard, points = self._standardised()
        tol = (
            default_tol(points.count.sum())
            if tol is None
            else as_number(tol, "tol", low=0, strict=True)
        )
        maxiter, bins = as_count(maxiter, "maxiter"), points.binned()
        family, modes = FAMILIES[self._components], self._trial_modes(bins)
        scales = self._scales(finest(points), reach(bins, modes))

        def solve(data: Points, mode: float, scales: Floats, tol: float) -> Solution:
            prior = family(np.ones(len(scales)), np.full(len(scales), mode), scales)
            return fit_weights(prior, data, tol, maxiter, favour)

        def on_bins(mode: float, scales: Floats) -> tuple[float, Floats]:
            weight, llf, _ = solve(bins, mode, scales, min(tol, 1e-4))
            return llf + favour * np.log(max(weight[0], 1e-300)), weight

        mode = 0.0 if self._mode is not None else best_mode(lambda x: on_bins(x, scales)[0], modes)
        scales = _refined(partial(on_bins, mode), scales)
        weight, llf, gap = solve(points, mode, scales, tol)
        return self._results(
            used,
            standard,
            family(weight, np.full(len(scales), mode), scales),
            f"{self._components.capitalize()} mixture",
            llf,
            hyperparams={"pi0": weight[0], "mode": standard.centre + standard.scale * mode},
            gap=gap,
            favour=favour,
            converged=within(gap, tol, maxiter),
        )

    def _scales(self, low: float, high: float) -> Floats:
        """Return 0, then scales that are closer together where the data can tell them apart."""
        step = max(FINE_STEP, np.log(high) / MOST_SCALES)
        fine = np.exp(step * np.arange(np.ceil(np.log(high) / step) + 1))
        coarse = np.exp(-COARSE_STEP * np.arange(np.ceil(-np.log(low) / COARSE_STEP), 0, -1))
        scales = np.append(coarse[-MOST_SCALES:], fine)
        if self._sign:
            return np.append(0, self._sign * scales)
        return np.concatenate([[0], scales, -scales if self._components == "halfuniform" else []])


def _refined(solve: Callable[[Floats], tuple[float, Floats]], grid: Floats) -> Floats:
    """Add better scales to the grid, by trying ever smaller moves of those in use."""
    scales, (height, weight) = grid, solve(grid)
    for halvings in range(1, MOST_ROUNDS + 1):
        used = scales[1:][weight[1:] > 0]
        moved = used[:, None] * np.exp(np.array([-1, 0, 1]) * FINE_STEP / 2**halvings)
        scales = np.append(0, np.unique(moved))
        previous, (height, weight) = height, solve(scales)
        if height < previous + SMALL_GAIN and halvings > 3:
            break
    return np.append(0, np.union1d(grid[1:], scales[1:][weight[1:] > 0]))
