"""Counts of events over an exposure, and counts of categories."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import gammaln, xlogy

from shrinkage._typing import Bools, Floats
from shrinkage.errors import InputError, NotSupportedError
from shrinkage.likelihoods.base import Call, Split
from shrinkage.likelihoods.counts import Counts
from shrinkage.likelihoods.links import Link, RootLink
from shrinkage.likelihoods.points import Family, Points

#: What is added to a count to remove most of the bias of its square root, and of its log.
OFFSETS = {"square-root": 0.25, "log": 0.5}

#: A heavy-tailed prior on a log rate has no finite mean rate. So a unit with no exposure is taken
#: to have at most this many times the highest rate that was seen, or that its prior expects.
CEILING = 100


@dataclass(frozen=True)
class Poisson(Counts):
    """``events ~ Poisson(exposure * rate)``.

    Under the identity link, which the shuffled models use, `y` is the rate itself. `highest` is
    the highest rate among the fitted units.
    """

    events: Floats
    exposure: Floats
    link: Link = RootLink()  # noqa: RUF009
    highest: float | Floats = 1.0

    name, size_name = "Poisson", "Exposure"
    quantities = ("{counts} / {exposure}", "{counts}")
    families: ClassVar = {"square-root": Family.ROOT, "log": Family.LOG}

    @cached_property
    def y(self) -> Floats:  # type: ignore[override]
        """The transformed rates; 0 where there is no exposure."""
        seen = self.exposure > 0
        shifted = self.events + OFFSETS.get(self.link.scale, 0)
        return seen * self.link.inverse(shifted / np.where(seen, self.exposure, 1))

    @cached_property
    def se(self) -> Floats:  # type: ignore[override]
        """The standard errors of `y`."""
        if self.link.linear:
            return self.on_user_scale()[1]
        if self.link.scale == "log":
            return np.where(self.exposure > 0, (self.events + OFFSETS["log"]) ** -0.5, np.inf)
        return self.design_se

    @property
    def size(self) -> Floats:
        """The exposures."""
        return self.exposure

    def log_density(self, theta: Floats) -> Floats:
        """Return the log probability of the counts."""
        return self._log_probability(self.exposure * self.link.forward(theta))

    @property
    def log_peak(self) -> Floats:
        """The log probability at the observed rates."""
        return self._log_probability(self.events)

    def points(self, origin: Floats | float, scale: float) -> Points:
        """Return the likelihoods of the standardised values, (theta - origin) / scale."""
        ceiling = self.link.inverse(np.array(CEILING * self.highest))
        y = np.where(self.exposure > 0, self.y, ceiling)
        return self._counted(y, self.exposure, origin, scale)

    def expecting(self, centres: Floats) -> Self:
        """Raise the ceiling where covariates put a prior above the rates that were seen."""
        if self.exposure.all():
            return self
        with np.errstate(over="ignore"):
            expected = np.minimum(self.link.forward(centres.max(axis=0)), 1e150)
        return replace(self, highest=np.maximum(self.highest, expected) + np.zeros(len(self)))

    def on_user_scale(self) -> tuple[Floats, Floats]:
        """Return the rates and their standard errors. In those, a count of 0 is taken as 1/2."""
        with np.errstate(divide="ignore"):
            return self.rates, np.sqrt(np.maximum(self.events, 0.5)) / self.exposure

    @property
    def repeat(self) -> Floats:
        """1: a new observation is a count over the same exposure."""
        return np.ones(len(self))

    def draw(self, values: Floats, n_new: Floats, rng: np.random.Generator) -> Floats:
        """Draw the rate over `n_new` times each unit's exposure, or the median if it has none."""
        seen = self.exposure[self.exposure > 0]
        typical = np.median(seen) if len(seen) else 1.0
        exposure = n_new * np.where(self.exposure > 0, self.exposure, typical)
        # numpy cannot draw a count that overflows its integers.
        return rng.poisson(np.minimum(values * exposure, 1e18)) / exposure

    def call_for_new(self, given: Collection[str]) -> Call:
        """Take counts and exposures."""
        return Call("poisson", "counts, exposure=...", ("exposure",))

    def adopted(self, new: Any, labels: Any) -> "Poisson":
        """Give `new` counts the link and the highest fitted rate."""
        return replace(new, link=self.link, highest=self.highest)

    def no_data_arguments(self) -> dict[str, float]:
        """Return no exposure."""
        return {"endog": 0, "exposure": 0}

    def _log_probability(self, expected: Floats) -> Floats:
        return xlogy(self.events, expected) - expected - gammaln(self.events + 1)

    def _counts_of(self, sizes: Floats, rate: float) -> Any:
        from scipy import stats

        return stats.poisson(sizes * rate)

    def _rarer(self) -> tuple[float, str]:
        return self.events.sum(), "events"

    def thinned(self, share: float, rng: np.random.Generator) -> tuple[Self, Bools]:
        """Hold out about `share` of the size. Return the rest, and which units lost some."""
        kept = rng.binomial(self.events.astype(np.int64), 1 - share).astype(float)
        return replace(self, events=kept, exposure=(1 - share) * self.exposure), self.exposure > 0

    def squared_rates(self) -> Floats:
        """Return unbiased estimates of the squared rates."""
        return self.rates * (self.events - 1) / self.exposure


class Multinomial(Poisson):
    """Counts of categories. Every `exposure` is their total, and the link is the identity."""

    name = "multinomial"

    def on_user_scale(self) -> tuple[Floats, Floats]:
        """Return the shares, and standard errors that are not 0 at the ends."""
        share = np.clip(self.events, 0.5, self.exposure - 0.5) / self.exposure
        return self.rates, np.sqrt(share * (1 - share) / self.exposure)

    def draw(self, values: Floats, n_new: Floats, rng: np.random.Generator) -> Floats:
        """Draw the shares in one new sample from all categories."""
        if np.ptp(n_new) > 0:
            raise InputError(
                "n_new is the size of one sample from all categories: give one number."
            )
        # numpy gives what is left over to the last column, which stands for the other categories.
        shares = values / np.maximum(values.sum(axis=1, keepdims=True), 1)
        return rng.multinomial(int(n_new[0]), np.pad(shares, [(0, 0), (0, 1)]))[:, :-1] / n_new

    def splits(self, rng: np.random.Generator, noise: float) -> list[Split]:
        """Refuse: the models that `compare` takes are not for shares that sum to 1."""
        raise NotSupportedError("Risk is not estimated for the counts of categories.")
