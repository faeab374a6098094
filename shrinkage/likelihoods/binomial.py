"""Successes out of a number of trials."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import betaln, xlog1py, xlogy

from shrinkage._typing import Bools, Floats
from shrinkage.errors import DataWarning, warn
from shrinkage.likelihoods.base import Call
from shrinkage.likelihoods.counts import Counts
from shrinkage.likelihoods.links import ArcsineLink, Link
from shrinkage.likelihoods.points import Family, Points

#: The offset that removes most of a transform's bias, and keeps it off the ends of its range.
USUAL_OFFSET = 0.25

#: numpy draws hypergeometric counts below this size. Above it, binomial ones are as good.
MOST_HYPERGEOMETRIC = 10**9


@dataclass(frozen=True)
class Binomial(Counts):
    """``events ~ Binomial(trials, p)``. The `offset` is added to both outcomes in `y`."""

    events: Floats
    trials: Floats
    offset: float = USUAL_OFFSET
    link: Link = ArcsineLink()  # noqa: RUF009

    name, size_name = "binomial", "Trials"
    quantities = ("{successes} / {trials}", "{successes} per trial", "{endog}")
    families: ClassVar = {"arcsine": Family.ARCSINE, "logit": Family.LOGIT}

    @cached_property
    def y(self) -> Floats:  # type: ignore[override]
        """The transformed proportions."""
        return self._transformed(self.offset)

    @cached_property
    def se(self) -> Floats:  # type: ignore[override]
        """The standard errors of `y`."""
        if self.link.scale == "arcsine":
            return self.design_se
        cells = self._cells(self.offset)
        return np.where(self.trials > 0, np.sqrt(1 / cells[0] + 1 / cells[1]), np.inf)

    @property
    def size(self) -> Floats:
        """The numbers of trials."""
        return self.trials

    def log_density(self, theta: Floats) -> Floats:
        """Return the log probability of the counts."""
        return self._log_probability(self.link.forward(theta))

    @property
    def log_peak(self) -> Floats:
        """The log probability at the observed proportions."""
        return self._log_probability(np.nan_to_num(self.rates))

    def prepared(self, labels: Any) -> Self:
        """Warn if single trials cannot show how the rates differ, and return the likelihood."""
        if len(self) > 1 and self.trials.max() == 1:
            warn(
                "No unit has more than one trial, so the data cannot show how much the true rates "
                "differ. How far the estimates are shrunk rests on the model's assumptions alone.",
                DataWarning,
            )
        return self

    def points(self, origin: Floats | float, scale: float) -> Points:
        """Return the likelihoods of the standardised values, (theta - origin) / scale."""
        y = self.y if self.offset == USUAL_OFFSET else self._transformed(USUAL_OFFSET)
        return self._counted(y, self.trials - self.events, origin, scale)

    def on_user_scale(self) -> tuple[Floats, Floats]:
        """Return the proportions, and standard errors that are not 0 at the ends."""
        p = self.link.forward(self.y)
        with np.errstate(divide="ignore"):
            return self.rates, np.sqrt(p * (1 - p) / self.trials)

    def draw(self, values: Floats, n_new: Floats, rng: np.random.Generator) -> Floats:
        """Draw the proportion in `n_new` new trials."""
        return rng.binomial(n_new.astype(np.int64), values) / n_new

    def call_for_new(self, given: Collection[str]) -> Call:
        """Take successes and trials."""
        return Call("binomial", "successes, trials=...", ("trials",))

    def adopted(self, new: Any, labels: Any) -> "Binomial":
        """Give `new` counts the offset and the link."""
        return replace(new, offset=self.offset, link=self.link)

    def no_data_arguments(self) -> dict[str, float]:
        """Return no trials."""
        return {"endog": 0, "trials": 0}

    def _counts_of(self, sizes: Floats, rate: float) -> Any:
        from scipy import stats

        return stats.binom(np.maximum(sizes.round(), 1), rate)

    def _log_probability(self, p: Floats) -> Floats:
        failures = self.trials - self.events
        ways = -np.log1p(self.trials) - betaln(self.events + 1, failures + 1)
        return ways + xlogy(self.events, p) + xlog1py(failures, -p)

    def _cells(self, offset: float) -> tuple[Floats, Floats]:
        """Return successes and failures plus `offset`, or the usual one where 0 would fail."""
        failures = self.trials - self.events
        fails = self.trials == 0 if self.link.scale == "arcsine" else self.events * failures == 0
        added = np.where(fails, offset or USUAL_OFFSET, offset)
        return self.events + added, failures + added

    def _transformed(self, offset: float) -> Floats:
        successes, failures = self._cells(offset)
        return self.link.inverse(successes / (successes + failures))

    def _rarer(self) -> tuple[float, str]:
        successes = self.events.sum()
        return min((successes, "successes"), (self.trials.sum() - successes, "failures"))

    def thinned(self, share: float, rng: np.random.Generator) -> tuple[Self, Bools]:
        """Hold out about `share` of the size. Return the rest, and which units lost some."""
        scored = self.trials >= 2
        held = scored * np.clip(np.round(share * self.trials), 1, np.maximum(self.trials - 1, 1))
        small = self.trials < MOST_HYPERGEOMETRIC
        cells = np.array([self.events, self.trials - self.events, held]).astype(np.int64)
        lost = np.empty(len(self))
        lost[small] = rng.hypergeometric(*cells[:, small])
        lost[~small] = rng.binomial(cells[0, ~small], (held / np.maximum(self.trials, 1))[~small])
        return replace(self, events=self.events - lost, trials=self.trials - held), scored

    def squared_rates(self) -> Floats:
        """Return unbiased estimates of the squared rates."""
        return self.rates * (self.events - 1) / (self.trials - 1)
