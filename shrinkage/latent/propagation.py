"""Expectation propagation: normal approximations to likelihoods or priors that are not normal.

The terms are Minka's (2001). A factor's *cavity* is the normal distribution of its argument under
all the other factors. Times the factor itself, that is the *tilted* distribution. The factor's
*site* is the normal one that would give the same mean and variance.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from shrinkage._typing import Bools, Floats
from shrinkage.errors import ConvergenceWarning, warn
from shrinkage.posterior.tilted import Tilted

MOST_ITERATIONS = 200

#: A site's variance is at least this share of its observation's, so that no unit is ever pinned.
SHARPEST_SITE = 1e-3

#: The least share of the way to its update that a site moves.
LEAST_STEP = 0.1


class Sites(NamedTuple):
    """Normal observations, as nodes by observations. One with an infinite variance is unused."""

    y: Floats
    variance: Floats


class Cavities(NamedTuple):
    """The mean and variance of each site's argument given all others, as nodes by observations."""

    mean: Floats
    variance: Floats

    @classmethod
    def of(cls, mean: Floats, variance: Floats, y: Floats, noise: Floats) -> Self:
        """Divide each observation, whose variance is `noise`, out of a posterior."""
        left = np.maximum(1 - variance / noise, 1e-9)
        return cls(mean + (mean - y) * (1 / left - 1), variance / left)


class Step(NamedTuple):
    """What the Gaussian part makes of some `sites`, and what the exact factors make of that.

    The cavities' variances include the units' own, where that is normal. `moved` is the last change
    in anything else that is iterated, in its standard errors.
    """

    sites: Sites
    cavities: Cavities
    tilted: Tilted
    used: Bools
    moved: float = 0.0

    @property
    def log_ratio(self) -> Floats:
        """The log evidence of the exact factors less that of the sites, with peaks of 1."""
        y, variance, mean, spread = (x[:, self.used] for x in (*self.sites, *self.cavities))
        total = variance + spread
        normal = np.log(2 * np.pi * total) + (y - mean) ** 2 / total
        return np.sum(self.tilted.log_total + normal / 2, axis=1)


def propagate(
    step: Callable[[Sites], Step],
    sites: Sites,
    width: Floats,
    tolerance: float,
    share: Floats | None = None,
) -> tuple[Step, bool]:
    """Update all sites until they match their factors; return the last step, and if they did.

    A mismatch is in a factor's slope or its information, relative to that information. The largest,
    averaged over the nodes by `share`, must be under `tolerance`. `width` has the used
    observations' own standard errors.
    """
    before, length = None, np.ones((1, 1))
    for _ in range(MOST_ITERATIONS):
        now = step(sites)
        y, variance, mean, spread = (x[:, now.used] for x in (*now.sites, *now.cavities))
        slope, information = (y - mean) / (spread + variance), 1 / (spread + variance)
        wanted = np.minimum(now.tilted.information, 1 / (spread + SHARPEST_SITE * width**2))
        usual = np.maximum(wanted, np.median(wanted, axis=1, keepdims=True))
        gaps = np.hstack(
            [(now.tilted.slope - slope) / np.sqrt(usual), (wanted - information) / usual]
        )
        worst = max(np.average(np.abs(gaps).max(axis=1), weights=share), now.moved)
        if worst < tolerance:
            return now, True
        if before is not None:
            # Aitken's rule shortens the steps when they start to oscillate.
            change = gaps - before
            length = -length * np.sum(before * change, axis=1, keepdims=True)
            length = np.clip(length / (np.sum(change**2, axis=1)[:, None] + 1e-300), LEAST_STEP, 1)
        before = gaps
        slope += length * (now.tilted.slope - slope)
        total = 1 / (information + length * (wanted - information))
        sites = Sites(*(np.array(np.broadcast_to(x, now.cavities.mean.shape)) for x in now.sites))
        sites.y[:, now.used] = mean + slope * total
        sites.variance[:, now.used] = np.maximum(total - spread, SHARPEST_SITE * width**2)
    warn(
        f"The fit had not settled after {MOST_ITERATIONS} iterations: an estimate could still move "
        f"by {worst:.1g} standard errors. The data may say too little about a variance or a "
        "coefficient. Try fewer levels or covariates.",
        ConvergenceWarning,
    )
    return now, False
