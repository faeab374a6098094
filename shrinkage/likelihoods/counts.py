"""What binomial and Poisson counts share."""

from abc import abstractmethod
from typing import Any, ClassVar, Self

import numpy as np

from shrinkage._typing import Bools, Floats
from shrinkage.errors import DataWarning, warn
from shrinkage.likelihoods.base import Approximation, Likelihood, Split
from shrinkage.likelihoods.points import SHARPEST, VAGUEST, Family, Points

#: With fewer events in a typical unit, a transformed count is far from normal.
FEWEST_EVENTS = 1


class Counts(Likelihood):
    """A number of events in each unit, out of some `size`."""

    events: Floats

    #: The kernels' family for each scale of the prior.
    families: ClassVar[dict[str, Family]]
    size_name: ClassVar[str]

    @property
    @abstractmethod
    def size(self) -> Floats:
        """The trials or the exposure."""

    @property
    def optional(self) -> bool:
        """True: a transform makes counts nearly normal."""
        return True

    @property
    def design_se(self) -> Floats:
        """The standard errors on the variance-stabilising scale, which depend on `size` alone."""
        with np.errstate(divide="ignore"):
            return 0.5 / np.sqrt(self.size)

    @property
    def rates(self) -> Floats:
        """The events over the size; NaN where that is 0."""
        return self.events / np.where(self.size > 0, self.size, np.nan)

    def without_data(self, count: int) -> Likelihood:
        """Return `count` units of size 0, whose posterior is the prior within the link's range."""
        empty = self[np.zeros(count, dtype=int)]
        for array in (empty.events, empty.size):
            array[:] = 0
        return empty

    def approximated(self, labels: Any, *, quietly: bool) -> tuple[Likelihood, tuple[str, ...]]:
        """Take the transformed counts as normal, with a warning if events are rare."""
        seen = self.size[self.size > 0]
        rare, noun = self._rarer()
        if len(seen) and (events := np.median(seen) * rare / seen.sum()) < FEWEST_EVENTS:
            warn(
                f"A typical unit expects only {events:.2g} {noun}. The {self.link.scale} "
                "approximation then biases the rates, and the intervals miss the true rates too "
                "often. Use Auto, or likelihood='exact' where the model has it.",
                DataWarning,
            )
        return Approximation(self), ()

    def splits(self, rng: np.random.Generator, noise: float) -> list[Split]:
        """Thin the counts twice: hold out a share of the size, and the events that fall in it."""
        splits = []
        for _ in range(2):
            training, scored = self.thinned(noise**2 / (1 + noise**2), rng)
            held = (self.events - training.events)[scored] / (self.size - training.size)[scored]
            # The loss needs only an unbiased estimate of the squared rate, which all data give
            # best.
            split = Split(training, scored, held, held**2 - self[scored].squared_rates(), 0.0)
            raw = split.losses(training.rates[scored]).sum() / max(scored.sum(), 1)
            splits.append(split._replace(raw=float(raw)))
        return splits

    def overall_rate(self, rates: Floats) -> float | None:
        """Return the mean of the units' `rates`, weighted by size."""
        seen = self.size > 0
        return float(np.average(rates[seen], weights=self.size[seen])) if seen.any() else None

    def standard_form(self) -> dict[str, Any]:
        """Return the events and the sizes. The prior's scale says which kind of count they are."""
        return {"kind": self.link.scale, "a": self.events, "b": self.size}

    def precision(self) -> tuple[Floats, str]:
        """Return the sizes and their name, for the axis of a funnel plot."""
        return self.size, self.size_name

    def chance_limits(self, precision: Floats, value: float, levels: Floats) -> Floats:
        """Return exact quantiles of the rate, interpolated between counts (Spiegelhalter 2005)."""
        counts = self._counts_of(precision, value)
        quantile = counts.ppf(levels[:, None])
        excess = (counts.cdf(quantile) - levels[:, None]) / np.maximum(counts.pmf(quantile), 1e-300)
        return np.clip((quantile - excess + 0.5) / precision, 0, self.link.ends[1])

    @abstractmethod
    def _counts_of(self, sizes: Floats, rate: float) -> Any:
        """Return the distribution of the events in units of some sizes."""

    def _counted(self, y: Floats, others: Floats, origin: Floats | float, scale: float) -> Points:
        """Return standardised likelihoods, in which `others` are the failures or the exposure."""
        columns = np.column_stack(np.broadcast_arrays(self.events, others, origin, scale))
        se = np.clip(self.se / scale, SHARPEST, VAGUEST)
        family = self.families[self.link.scale]
        return Points(family, (y - origin) / scale, se, columns, np.ones(len(y)))

    @abstractmethod
    def _rarer(self) -> tuple[float, str]:
        """Return the total of the rarer outcome, and its name."""

    @abstractmethod
    def thinned(self, share: float, rng: np.random.Generator) -> tuple[Self, Bools]:
        """Hold out about `share` of the size. Return the rest, and which units lost some."""

    @abstractmethod
    def squared_rates(self) -> Floats:
        """Return unbiased estimates of the squared rates."""
