"""The structure of one of Auto's candidate priors, and its prior probability."""

from enum import Flag, auto
from typing import NamedTuple

import numpy as np

#: A shape has at most this many normals, unless they lie well apart.
MOST_NORMALS = 12

#: Penalties on a shape's log prior probability, which favour simple shapes. They were chosen on the
#: designs of docs/benchmarks/calibration.md. The first is for each extra feature, such as a trend
#: or an sd for each component. The second multiplies the log of the number of normals.
FEATURE_PENALTY, COMPONENT_PENALTY = np.log(2), 1.5

#: For a point mass: if a normal is centred on it (a spike and slab), and if none is.
NULL_PENALTY, OFF_CENTRE_NULL_PENALTY = 0.5, 2.0

#: For a normal whose mean is fixed at the null.
AT_NULL_PENALTY = 0.25

#: Divided by the root of n, for any link to se, since a few units often show one by chance.
LINK_PENALTY = 7.0

#: The log prior probability of two normals of which one is wide, with or without a point mass.
WIDE_BONUS = 1.5

#: A point mass and a wide normal alone say that all but the far units are exactly at the null. That
#: shape gains the first for being simpler, and loses the second over the root of n, because a few
#: units cannot tell small effects from none. Less of a loss gives intervals of no width to small
#: effects, and more of one gives signs to true zeros.
ALL_NULL_BONUS, ALL_NULL_PENALTY = 1.25, 20.0


class Trend(Flag):
    """The features of a unit's precision with which the means move."""

    NONE = 0
    VARIANCE = auto()
    LOG_SE = auto()
    LOG_SIZE = auto()
    CURVE = auto()


ANY_TREND = ~Trend.NONE

#: Whether the true values may depend on se, where None lets the data decide; or the trends of a
#: single normal, for errors whose skew would pass for the prior's shape.
Links = bool | Trend | None

#: How the table of candidates names each.
WORDS = {
    Trend.VARIANCE: "variance",
    Trend.LOG_SE: "log se",
    Trend.LOG_SIZE: "log n",
    Trend.CURVE: "a curve in se",
}


class CandidateShape(NamedTuple):
    """The structure of a candidate prior: its components, and what they depend on.

    Attributes
    ----------
    n_normals : int
        The number of normal components.
    own_sds : bool
        Whether they have an sd each.
    centred : bool
        Whether they share one mean, and so describe heavy tails and not clusters.
    at_null : bool
        Whether that mean, or else the first component's, is the null.
    null : bool
        Whether it has a point mass at the null.
    trend : Trend
        What their means all move with: a key of `Frame.trends`.
    power : int
        Their sds are proportional to this power of se.
    weights_by_se : bool
        Whether their mixing weights depend on se.
    weak_slopes : bool
        Whether the covariates' slopes are drawn towards 0.
    wide : bool
        Whether the last component is expected to be as wide as the far units, and not as the bulk.
    """

    n_normals: int = 1
    own_sds: bool = False
    centred: bool = False
    at_null: bool = False
    null: bool = False
    trend: Trend = Trend.NONE
    power: int = 0
    weights_by_se: bool = False
    weak_slopes: bool = False
    wide: bool = False

    def __str__(self) -> str:
        words = ["the null"] * self.null
        words += [f"{self.n_normals} normal{'s' * (self.n_normals > 1)}"]
        if self.centred:
            words += ["centred on the null" if self.at_null else "one centre"]
        else:
            words += ["one at the null"] * self.at_null + ["own sds"] * self.own_sds
        words += [f"mean by {' and '.join(WORDS[x] for x in self.trend)}"] * bool(self.trend)
        words += [f"sd by se{f'^{self.power}' * (self.power != 1)}"] * (self.power != 0)
        return ", ".join(
            words
            + ["weights by se"] * self.weights_by_se
            + ["weak slopes"] * self.weak_slopes
            + ["one wide"] * self.wide
        )

    @property
    def link(self) -> tuple[Trend, int, bool]:
        """How the means, the sds and the weights depend on se or size."""
        return self.trend, self.power, self.weights_by_se

    @property
    def linked(self) -> bool:
        """Whether the true values depend on se."""
        return bool(self.trend & ~Trend.LOG_SIZE) or self.power != 0 or self.weights_by_se

    @property
    def n_at_null(self) -> int:
        """The number of leading components (0 or 1) that are singled out by lying at the null."""
        return int(self.at_null and not self.centred)

    def log_prior(self, n_units: float) -> float:
        """Return the log of the shape's prior probability, up to a constant."""
        # Only data that call for a wide component have it tried, and no other shape can serve them.
        if self.wide:
            all_null = ALL_NULL_BONUS - ALL_NULL_PENALTY / np.sqrt(n_units)
            return float(WIDE_BONUS + all_null * (self.n_normals == 1))
        links = bool(self.trend) + (self.power != 0) + self.weights_by_se
        extras = links + (len(self.trend) > 1) + (self.power not in (0, 1)) + self.own_sds
        penalty = (
            FEATURE_PENALTY * extras
            + COMPONENT_PENALTY * np.log(self.n_normals)
            + AT_NULL_PENALTY * self.at_null
        )
        penalty += self.null * (NULL_PENALTY if self.at_null else OFF_CENTRE_NULL_PENALTY)
        return -float(penalty + LINK_PENALTY / np.sqrt(n_units) * (links > 0))
