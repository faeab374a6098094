"""Outcomes of 0 and 1 whose rows have covariates of their own."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, logit, xlogy

from shrinkage._typing import Floats
from shrinkage.likelihoods.base import Split
from shrinkage.likelihoods.binomial import Binomial
from shrinkage.likelihoods.links import Link, LogitLink
from shrinkage.likelihoods.points import SHARPEST, VAGUEST, Family, Points


@dataclass(frozen=True, kw_only=True)
class AdjustedBinomial(Binomial):
    r"""The logistic likelihood of a unit's rows, given its log odds at average covariates.

    The log-likelihood, a sum of logistic terms in :math:`\theta`, is replaced by one such term:

    .. math:: level + (s t - n \log(1 + e^t)) / slope, \qquad t = shift + slope \; \theta

    Its tails fall as the sum's do. The three constants give it the sum's height, slope and
    curvature, on average over the unit's posterior.
    """

    shift: Floats
    slope: Floats
    level: Floats
    link: Link = LogitLink()  # noqa: RUF009

    name, size_name = "logistic", "Rows"

    @cached_property
    def y(self) -> Floats:  # type: ignore[override]
        """The adjusted log odds."""
        events, failures = self._effective + self.offset
        return (np.log(events / failures) - self.shift) / self.slope

    @cached_property
    def se(self) -> Floats:  # type: ignore[override]
        """The standard errors of `y`."""
        variance = np.sum(1 / (self._effective + self.offset), axis=0)
        return np.where(self.trials > 0, np.sqrt(variance) / self.slope, np.inf)

    @property
    def optional(self) -> bool:
        """False: the slopes were fitted to the exact likelihood, so no approximation is allowed."""
        return False

    @property
    def rates(self) -> Floats:
        """The rates at average covariates that best explain the events."""
        return expit((logit(super().rates) - self.shift) / self.slope)

    def log_density(self, theta: Floats) -> Floats:
        """Return the log probability of the rows."""
        t = self.shift + self.slope * theta
        return self.level + (self.events * t - self.trials * np.logaddexp(0, t)) / self.slope

    @property
    def log_peak(self) -> Floats:
        """The maximum of each unit's log probability."""
        cells = self._effective
        return self.level + xlogy(cells, cells / np.maximum(cells.sum(axis=0), 1)).sum(axis=0)

    def points(self, origin: Floats | float, scale: float) -> Points:
        """Return the likelihoods of the standardised values, (theta - origin) / scale."""
        columns = [*self._effective, self.shift + self.slope * origin, self.slope * scale]
        y, se = (self.y - origin) / scale, np.clip(self.se / scale, SHARPEST, VAGUEST)
        return Points(Family.LOGIT, y, se, np.column_stack(columns), np.ones(len(y)))

    def roughly_shrunk(self, others: Floats) -> tuple[Floats, Floats]:
        """Return the means and sds of the log odds, under a prior as wide as `others` are."""
        centre, kept = np.median(others), 1 / (1 + self.se**2 / max(float(np.var(others)), 1e-6))
        return centre + kept * (self.y - centre), np.sqrt(kept) * self.se

    def splits(self, rng: np.random.Generator, noise: float) -> list[Split]:
        """Thin the rows. A held-out rate is adjusted by a line through the unit's estimate."""
        raw, found = Binomial(self.events, self.trials), []
        for split in raw.splits(rng, noise):
            thinned: Any = split.training
            training = replace(self, events=thinned.events, trials=thinned.trials)
            near = training.roughly_shrunk(self.y)[0]
            expected, rate = expit(self.shift + self.slope * near), expit(near)
            gains = rate * (1 - rate) / (self.slope * expected * (1 - expected))
            gain, base = gains[split.scored], (rate - gains * expected)[split.scored]
            excess = split.held_out - raw.rates[split.scored]
            own = split._replace(
                training=training,
                held_out=base + gain * split.held_out,
                noise=gain**2 * split.noise + 2 * base * gain * excess,
            )
            losses = own.losses(training.rates[own.scored])
            found.append(own._replace(raw=float(losses.sum() / max(len(losses), 1))))
        return found

    @property
    def _effective(self) -> Floats:
        return np.array([self.events, self.trials - self.events]) / self.slope
