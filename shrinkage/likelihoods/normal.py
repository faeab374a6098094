"""Estimates with known standard errors."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from shrinkage._typing import Bools, Floats
from shrinkage.errors import InputError
from shrinkage.likelihoods.base import ESTIMATES, Call, NormalErrors, Split
from shrinkage.likelihoods.links import RatioLink

if TYPE_CHECKING:
    from shrinkage.likelihoods.replicates import Replicates

#: The call for estimates with confidence intervals.
INTERVALS = Call(
    "intervals",
    "estimate, lower=..., upper=...",
    ("lower", "upper"),
    {"level": 0.95},
    {"ratio": False},
)


@dataclass(frozen=True)
class Normal(NormalErrors):
    """Estimates with known standard errors: ``y ~ N(theta, se**2)``.

    Attributes
    ----------
    y, se : ndarray
    n : ndarray, optional
        The observations in each mean, if all have one variance that is taken as known.
    absent : ndarray of bool, optional
        Where the estimate was missing, as it may be if `se` is infinite; `y` is then 0.
    """

    y: Floats
    se: Floats
    n: Floats | None = None
    absent: Bools | None = None

    name = "normal"

    @property
    def se_may_echo_y(self) -> bool:  # type: ignore[override]
        """Whether `se` may have been computed from the estimates. A pooled one cannot."""
        return self.n is None

    @property
    def size(self) -> Floats | None:
        """The observations in each mean."""
        return self.n

    def on_user_scale(self) -> tuple[Floats, Floats]:
        """Return the estimates and standard errors as they were given."""
        return self.y if self.absent is None else np.where(self.absent, np.nan, self.y), self.se

    def splits(self, rng: np.random.Generator, noise: float) -> list[Split]:
        """Split into y + a z and y - z / a, which are independent if z has the variance of y."""
        scored = np.isfinite(self.se) & (self.se > 0)
        z = self._errors(rng)
        se = self.se * np.hypot(1, noise)
        # The square of z itself, in place of its expectation, spares the score that much noise.
        excess, raw = (self.se**2 + (z / noise) ** 2)[scored], mean_square(se[scored])
        # Most of the scoring noise cancels between z and -z.
        return [
            Split(
                replace(self, y=self.y + noise * x, se=se),
                scored,
                (self.y - x / noise)[scored],
                excess,
                raw,
            )
            for x in (z, -z)
        ]

    def as_replicates(self, model: str) -> "Replicates":
        """Refuse, and say so if it is the pooling that has lost the variances."""
        if self.n is not None:
            raise InputError(f"{model} estimates each variance, so pooled must be False.")
        return super().as_replicates(model)

    def call_for_new(self, given: Collection[str]) -> Call:
        """Take estimates with intervals, or with standard errors."""
        return INTERVALS if "lower" in given else ESTIMATES

    def no_data_arguments(self) -> dict[str, float]:
        """Return an infinite se."""
        return {"endog": np.nan, "se": np.inf}

    def _errors(self, rng: np.random.Generator) -> Floats:
        return rng.standard_normal(len(self)) * np.where(np.isfinite(self.se), self.se, 0)


@dataclass(frozen=True)
class Ratios(Normal):
    """Ratios whose logs are `y`, with the standard errors `se`."""

    name = "ratio"
    link = RatioLink()
    is_contrast = True

    def on_user_scale(self) -> tuple[Floats, Floats]:
        """Return the ratios, and their standard errors by the delta method."""
        return np.exp(super().on_user_scale()[0]), np.exp(self.y) * self.se

    def draw(self, values: Floats, n_new: Floats, rng: np.random.Generator) -> Floats:
        """Draw the geometric mean of the ratios in `n_new` more such studies."""
        logs = rng.standard_normal(values.shape) * self.se / np.sqrt(n_new)
        return values * self.link.forward(logs)

    def splits(self, rng: np.random.Generator, noise: float) -> list[Split]:
        """Split the logs."""
        return [x._replace(logs=True) for x in super().splits(rng, noise)]

    def call_for_new(self, given: Collection[str]) -> Call:
        """Take ratios with their intervals."""
        return INTERVALS._replace(fixed={"ratio": True})

    def no_data_arguments(self) -> dict[str, float]:
        """Return an interval that holds every ratio."""
        return {"endog": 1, "lower": 0, "upper": np.inf}


def mean_square(values: Floats) -> float:
    """Return the mean of the squares; 0 if there are none."""
    return float(values @ values / max(len(values), 1))
