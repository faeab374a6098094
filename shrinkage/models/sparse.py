"""The base of the sparse models, whose priors peak at a null value."""

from collections.abc import Callable
from typing import Any, Literal, Unpack

import numpy as np

from shrinkage._typing import Bools, Floats, Numbers
from shrinkage.base.model import Model
from shrinkage.base.options import Endog, WithTErrors
from shrinkage.errors import InputError, name_rows
from shrinkage.inference.membership import Membership
from shrinkage.inputs.cautions import warn_if_beyond, warn_of_placeholders
from shrinkage.inputs.options import as_choice, as_number
from shrinkage.likelihoods.points import Points, Standard
from shrinkage.models.learned import LearnedFit, SparseResults
from shrinkage.priors.mixtures import MixturePrior
from shrinkage.priors.smooth import Smoother

Mode = float | Literal["estimate"]

#: A unit with se = 0 is fitted with this share of the smallest positive standard error.
KNOWN = 1e-9

UNCERTAINTY = (
    "The standard errors (bse) ignore the error in the fitted distribution of the true values, so "
    "they may be too small. The intervals allow for it, and are wider than bse implies."
)


class SparseModel(Model, abstract=True):
    """A model whose prior peaks at a mode that is fixed or estimated."""

    features = frozenset({"prior", "clusters", "t errors", "exact by default", "bins"})

    #: 1 or -1 if the prior lies on one side of its mode.
    _sign = 0

    def __init__(
        self,
        endog: Endog,
        se: Numbers | None = None,
        df: Numbers | None = None,
        *,
        mode: Mode | None = None,
        **common: Unpack[WithTErrors],
    ) -> None:
        super().__init__(endog, se, df, **common)
        self._mode = None
        if isinstance(mode, str):
            as_choice(mode, "mode, if not a number,", ["estimate"])
        else:
            mode = self.data.link.zero if mode is None else mode
            self._mode = float(self.data.to_working_scale(as_number(mode, "mode"), "mode"))
        self.data.require(self.data.informative, 2, type(self).__name__)

    def _standardised(self) -> tuple[Bools, Standard, Points]:
        """Return the fitted units, their standardisation and their data. A fixed mode is at 0."""
        data, used = self.data, self.data.informative
        # A known unit at the mode has an infinite density, which would draw a free mode to it.
        if self._mode is None:
            used = data.without_known_units("the fit of the mode")
            data.require(used, 2, type(self).__name__)
        else:
            warn_of_placeholders(data)
            if (barred := (data.se == 0) & (self._sign * (data.y - self._mode) < 0)).any():
                raise InputError(
                    f"se is 0 in {name_rows(data.labels[barred])}, where the estimate is on the "
                    "side of the mode that this model rules out. Use one that allows both sides."
                )
        own = data.likelihood[used]
        standard = Standard.of((typical := own.typical()).y, typical.width, self._mode)
        least = KNOWN * own.width.min(where=own.width > 0, initial=standard.scale) / standard.scale
        return used, standard, own.points(*standard).no_sharper(least).in_order()

    def _results(
        self,
        used: Bools,
        standard: Standard,
        prior: MixturePrior,
        method: str,
        llf: float,
        **facts: Any,
    ) -> SparseResults:
        """Return the results, given a prior and its log-likelihood on the standardised scale."""
        data, prior = self.data, prior.restored(standard)
        mode, ends = float(prior.location[0]), [-np.inf, np.inf]
        if self._sign:
            ends[self._sign < 0] = mode
            warn_if_beyond(data, mode, self._sign)
        own, posterior = data.likelihood[used], prior.posterior(data)
        llf += own.peak_excess()
        fit = LearnedFit(
            posterior,
            method,
            UNCERTAINTY,
            llf=float(llf - own.units_each.sum() * np.log(standard.scale)),
            prior=prior,
            clustering=Membership(posterior, len(prior.weight))
            if "clusters" in self.features
            else None,
            calibration=Smoother(own.y, own.width, own.units_each, *ends),
            null=mode,
            **facts,
        )
        return SparseResults(self, fit.with_learned_errors(data))

    def _trial_modes(self, bins: Points) -> Floats:
        """Return 0 for a fixed mode; otherwise rising places where the data are dense."""
        if self._mode is not None:
            return np.zeros(1)
        levels = np.arange(0.53, 10) / 10.1
        return np.unique(np.quantile(bins.y, levels, weights=bins.count, method="inverted_cdf"))


def reach(bins: Points, modes: Floats) -> float:
    """Return twice the largest distance from a mode that noise does not explain."""
    furthest = np.maximum(np.abs(bins.y - modes[0]), np.abs(bins.y - modes[-1]))
    return float(2 * np.sqrt(max(np.max(furthest**2 - bins.se**2), 1.0)))


def finest(points: Points) -> float:
    """Return the narrowest scale worth fitting: a tenth of a very small standard error.

    That is the second smallest, or the quantile at 0.001 among many units; and at most 1.
    """
    rank = max(1, int(points.count.sum()) // 1000)
    sharpest = np.argpartition(points.se, min(rank, len(points) - 1))[: rank + 1]
    sharpest = sharpest[np.argsort(points.se[sharpest])]
    place = np.searchsorted(np.cumsum(points.count[sharpest]), rank, "right")
    return float(min(points.se[sharpest[place]], 1.0) / 10)


def best_mode(objective: Callable[[float], float], modes: Floats) -> float:
    """Return the mode that maximises `objective`, searching about the best of `modes`."""
    from scipy.optimize import minimize_scalar

    heights = [objective(mode) for mode in modes]
    best, ends = int(np.argmax(heights)), np.concatenate([[modes[0] - 1], modes, [modes[-1] + 1]])
    bounds = ends[best] - modes[best], ends[best + 2] - modes[best]
    found = minimize_scalar(
        lambda x: -objective(modes[best] + x), bounds=bounds, options={"xatol": 1e-4}
    )
    return float(modes[best] + found.x * (-found.fun > heights[best]))
