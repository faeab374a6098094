"""Monotone maps from the working scale, on which the prior lives, to the user's."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit

from shrinkage._typing import Floats

#: `Link.shift` is singular where a margin reaches an end of the range. Quadrature panels end at
#: these distances from there, so that they narrow towards it.
NEAR_SINGULARITY = np.array([0, 1e-3, 1e-2, 1e-1])


@dataclass(frozen=True)
class Link:
    """A link g, from the scale of the prior to the user's. This base class is the identity."""

    #: The working scale's name, and what the user's values are.
    scale: ClassVar[str] = "data's"
    noun: ClassVar[str] = "number"

    #: The working value that means no effect, where there is one.
    neutral: ClassVar[float] = 0.0

    #: Whether a value is summed up by g of its working mean. The mean of a ratio may not exist.
    geometric: ClassVar[bool] = False

    #: The ends of the range of g.
    ends: ClassVar[tuple[float, float]] = (-np.inf, np.inf)

    @property
    def code(self) -> int:
        """The number by which the kernels know this link."""
        return 0

    @property
    def zero(self) -> float:
        """The user's value from which signs are measured: 0, or for ratios 1."""
        return float(self.geometric)

    @property
    def linear(self) -> bool:
        """Whether adding a constant to all working values keeps their differences under g."""
        return self.code == 0

    @property
    def mirrored(self) -> "Link":
        """The link for values reversed by `mirror`, which keeps their distances under g."""
        return self

    def forward(self, working: Floats) -> Floats:
        """Map working values to the user's scale."""
        return working

    def inverse(self, values: Floats) -> Floats:
        """Return the inverse of g: -inf below its range and inf above."""
        low, high = self.ends
        with np.errstate(divide="ignore"):
            inside = self._inverse(np.clip(values, low, high))
        return np.where(values < low, -np.inf, np.where(values > high, np.inf, inside))

    def contains(self, values: Floats | float) -> bool:
        """Say whether all values have a finite working value."""
        return bool(np.isfinite(self.inverse(np.asarray(values, dtype=float))).all())

    def shift(self, working: Floats, margin: Floats) -> Floats:
        """Return the working value that is `margin` higher on the user's scale."""
        if self.linear:
            return working + margin
        return np.where(margin == 0, working, self.inverse(self.forward(working) + margin))

    def mirror(self, working: Floats) -> Floats:
        """Reverse the order of working values."""
        return -working

    def kinks(self, margins: Floats) -> Floats:
        """Return the working values where `shift` is not smooth."""
        low, high = self.ends
        near = (np.abs(margins[margins != 0, None]) * (1 + NEAR_SINGULARITY)).ravel()
        places = self.inverse(np.concatenate([self.ends, low + near, high - near]))
        return places[np.isfinite(places)]

    def _inverse(self, values: Floats) -> Floats:
        return values


class ArcsineLink(Link):
    """The proportion sin(t)^2, which is 0 for t below 0 and 1 for t above pi/2."""

    code, scale, noun, ends = 1, "arcsine", "proportion", (0.0, 1.0)
    neutral = np.nan

    def forward(self, working: Floats) -> Floats:
        """Return the proportion."""
        return np.sin(np.clip(working, 0, np.pi / 2)) ** 2

    def mirror(self, working: Floats) -> Floats:
        """Return the angle of one less the proportion."""
        return np.pi / 2 - working

    def _inverse(self, values: Floats) -> Floats:
        return np.arcsin(np.sqrt(values))


class LogitLink(Link):
    """The proportion whose log odds are t."""

    code, scale, noun, ends = 2, "logit", "proportion", (0.0, 1.0)
    neutral = np.nan

    def forward(self, working: Floats) -> Floats:
        """Return the proportion."""
        return expit(working)

    def _inverse(self, values: Floats) -> Floats:
        return logit(values)


class RootLink(Link):
    """The rate t^2, which is 0 for t below 0."""

    code, scale, noun, ends = 3, "square-root", "rate", (0.0, np.inf)
    neutral = np.nan

    @property
    def mirrored(self) -> Link:
        """The link for values reversed by `mirror`, which keeps their distances under g."""
        return _Mirrored(self)

    def forward(self, working: Floats) -> Floats:
        """Return the rate."""
        return np.maximum(working, 0) ** 2

    def _inverse(self, values: Floats) -> Floats:
        return np.sqrt(values)


class LogLink(RootLink):
    """The positive number exp(t)."""

    code, scale = 4, "log"

    def forward(self, working: Floats) -> Floats:
        """Return exp(t), capped so that its square is finite."""
        return np.exp(np.minimum(working, 300))

    def _inverse(self, values: Floats) -> Floats:
        return np.log(values)


class RatioLink(LogLink):
    """The ratio exp(t), for which 1 means no effect."""

    noun, neutral, geometric = "ratio", 0.0, True


@dataclass(frozen=True)
class _Mirrored(Link):
    """The reflection of a link g, -g(-t), for comparisons in which the smallest wins."""

    original: Link

    @property
    def code(self) -> int:
        return -self.original.code

    def forward(self, working: Floats) -> Floats:
        return -self.original.forward(-working)

    def inverse(self, values: Floats) -> Floats:
        return -self.original.inverse(-values)

    def kinks(self, margins: Floats) -> Floats:
        return -self.original.kinks(margins)


LINKS: dict[str, Link] = {
    "identity": Link(),
    "arcsine": ArcsineLink(),
    "logit": LogitLink(),
    "sqrt": RootLink(),
    "log": LogLink(),
    "ratio": RatioLink(),
}
