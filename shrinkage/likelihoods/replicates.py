"""Means of a few observations, and signs that those are not normal."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import fdtr, ndtri, stdtr

from shrinkage._typing import Floats
from shrinkage.errors import DataWarning, name_rows, warn
from shrinkage.likelihoods.base import Approximation, Likelihood
from shrinkage.likelihoods.normal import Normal
from shrinkage.likelihoods.student import Student

#: With fewer replicates in a typical unit, normal intervals are far too short.
FEWEST_REPLICATES = 6

#: A mean of so many observations is nearly normal, even if they are skewed.
NEARLY_NORMAL = 30

#: Chance seldom gives a rank correlation of this many standard errors.
ASSOCIATED = 2.5

#: The 99% point of chi-square on two degrees of freedom.
SKEWED = 9.21


class Sampled(Student):
    """Estimates whose errors come from the spread of replicates."""

    @property
    def optional(self) -> bool:
        """Whether `se` may be taken as known: not if that would ignore a `trend`."""
        return self.trend is None

    def approximated(self, labels: Any, *, quietly: bool) -> tuple[Likelihood, tuple[str, ...]]:
        """Take each se as known, with a warning where that is poor."""
        self._require_a_variance(labels)
        plain = Approximation(replace(self, prior=None))
        if quietly:
            return plain, ()
        if not self._measured.all():
            sd = (plain.se * self._observations**0.5)[~self._measured][0]
            warn(
                f"The replicates are single or identical in {name_rows(labels[~self._measured])}; "
                f"the pooled standard deviation, {sd:.4g}, is used there.",
                DataWarning,
            )
        note = (
            "Each se comes from a few replicates but is taken as known, so the intervals are too "
            "short. Pass likelihood='exact' where the model has it"
            + ", or pooled=True if the units share one variance" * (self.size is not None)
            + "."
        )
        # The bar is one that normal errors would pass in only 1 data set in 20.
        bar, df = ndtri(0.025 / len(self)), self.df[self._measured]
        kinds, count = np.unique(df, return_counts=True)
        if (misled := 2 * count @ stdtr(kinds, bar)) > 1:
            warn(f"{note} About {misled:,.0f} of the units will stand out by chance.", DataWarning)
        return plain, (note,) * bool(np.median(self.df + 1) < FEWEST_REPLICATES)


@dataclass(frozen=True)
class Differences(Sampled):
    """Differences between the means of two samples, which share a variance within each unit."""

    quantities = ("difference from the control",)
    is_contrast = True


@dataclass(frozen=True)
class Replicates(Sampled):
    """Means of ``df + 1`` observations. A single one has NaN for its `given_se`.

    They are `symmetric` if the observations themselves were given, and showed no skew.
    """

    symmetric: bool = False

    @property
    def n(self) -> Floats:
        """The observations in each mean."""
        return self.df + 1

    @property
    def sd(self) -> Floats:
        """Each unit's sample standard deviation."""
        return self.given_se * np.sqrt(self.n)

    @property
    def size(self) -> Floats:
        """The observations in each mean."""
        return self.n

    @property
    def two_valued(self) -> bool:
        """Whether all observations seem to take just two values, as outcomes of 0 and 1 do."""
        # The mean square is then linear in the mean.
        if len(np.unique(self.y)) < 4:
            return False
        n, centred = self.n, (self.y - self.y.mean()) / self.y.std()
        squares = np.nan_to_num(self.sd / self.y.std()) ** 2 * (n - 1) / n + centred**2
        misfit = squares - squares.mean() - centred * np.mean(centred * squares)
        return bool(np.abs(misfit).max() < 1e-6)

    @cached_property
    def seem_skewed(self) -> bool:
        """Whether the sds move with the means, beyond the variances' prior, and skew could be why.

        Skew ties the error in a mean to the error in its sd. Between two bounds it changes sign, so
        that the sds are least at both ends.
        """
        rows = self._estimated & (self.df > 0)
        if self.symmetric or self.prior is None or not rows.any():
            return False
        levels = fdtr(self.df, self.prior.df, self.given_se**2 / self._prior_scale)[rows]
        spread, place = _standard_ranks(levels), _standard_ranks(self.y[rows])
        slope, bend = spread @ place, spread @ _standard_ranks(np.abs(place))
        return bool(max(abs(slope), -bend) > ASSOCIATED * np.sqrt(len(place)))

    def prepared(self, labels: Any) -> Self:
        """Fit the variances' prior, and warn if the means may be far from normal."""
        ready = super().prepared(labels)
        few = np.median(self.n) < NEARLY_NORMAL
        if self.prior is None and ready.seem_skewed and (few or self.two_valued):
            warn(
                "The replicates take only two values, so from_binomial suits them better."
                if self.two_valued
                else "The replicates' sds move with their means, as they do when observations are "
                "skewed or bounded. The model takes them as bell-shaped, and may misjudge the "
                "extreme units. A transform such as the log, or pooled=True, may serve better.",
                DataWarning,
            )
        return ready

    def as_replicates(self, model: str) -> Self:
        """Return the replicates as they are."""
        return self

    def pooled(self, labels: Any) -> Normal:
        """Give every unit the pooled variance, and take that as known."""
        self._require_a_variance(labels)
        return Normal(self.y, self._stand_in, self.n)

    def _split_noise(self, df: Floats, noise: float) -> Floats:
        """Return the `noise` of a split that amounts to holding out one replicate."""
        return df**-0.5


def shows_no_skew(skewness: Floats, means: Floats, n: Floats) -> bool:
    """Say whether the units' skewness is that of normal errors, overall and by their means."""
    if len(n) < 2:
        return False
    z = skewness * np.sqrt((n + 1) * (n + 3) / (6 * (n - 2)))
    return bool(z.sum() ** 2 + (z @ np.sign(means - np.median(means))) ** 2 < SKEWED * len(z))


def _standard_ranks(values: Floats) -> Floats:
    ranks = pd.Series(values).rank().to_numpy()
    return (ranks - ranks.mean()) / (ranks.std() or 1)
