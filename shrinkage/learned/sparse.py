"""What the priors with a null at their mode share."""

from typing import Literal

import numpy as np

from shrinkage._typing import Bools, Floats, Missing, Values
from shrinkage.base.model import Model
from shrinkage.base.options import as_choice, as_number
from shrinkage.learned.points import Points, Standard

Mode = float | Literal["estimate"]

#: A known unit is fitted with this share of the smallest positive standard error.
KNOWN = 1e-9


class SparseModel(Model, abstract=True):
    """A model whose prior has an atom at a mode that is fixed or estimated."""

    features = frozenset({"prior", "clusters"})

    def __init__(
        self,
        endog: Values,
        se: Values,
        *,
        labels: Values = None,
        missing: Missing = "raise",
        exog: Values = None,
        mode: Mode = 0,
    ) -> None:
        super().__init__(endog, se, labels=labels, missing=missing, exog=exog)
        self._mode = None
        if isinstance(mode, str):
            as_choice(mode, "mode, if not a number,", ["estimate"])
        else:
            self._mode = float(self.data.to_working_scale(as_number(mode, "mode"), "mode"))
        self.data.require(self.data.informative, 2, type(self).__name__)

    def _standardised(self) -> tuple[Bools, Standard, Points]:
        """Return the units that are fitted, and their standard form, with a fixed mode at 0."""
        data, used = self.data, self.data.informative
        # A known unit at the mode has an infinite density, which would draw a free mode to it.
        if self._mode is None:
            used = data.without_known_units("the likelihood of the mode")
            data.require(used, 2, type(self).__name__)
        y, se = data.y[used], data.se[used]
        standard = Standard.of(y, se, self._mode)
        least = KNOWN * se.min(where=se > 0, initial=standard.scale)
        return used, standard, standard.points(y, np.maximum(se, least))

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
    """Return a scale that all but the most precise unit, or thousandth, cannot tell from 0."""
    rank = max(1, len(points) // 1000)
    return float(min(np.partition(points.se, rank)[rank], 1.0) / 10)
