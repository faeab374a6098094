"""A posterior transformed from the working scale to the user's, by a link."""

from functools import cached_property

import numpy as np

from shrinkage._typing import Floats, Ints
from shrinkage.likelihoods.links import Link
from shrinkage.posterior.base import Posterior, Tails, drawn_covariance


class LinkedPosterior(Posterior):
    """The posterior of g(theta). Unless `exact`, `mean` is g of the working mean."""

    def __init__(self, working: Posterior, link: Link, exact: bool = False) -> None:
        self.working, self.link, self.exact = working, link, exact and not link.geometric

    def __len__(self) -> int:
        return len(self.working)

    @cached_property
    def mean(self) -> Floats:  # type: ignore[override]
        """The estimates."""
        forward = self.link.forward
        return self.working.mean_of(forward) if self.exact else forward(self.working.mean)

    @cached_property
    def sd(self) -> Floats:  # type: ignore[override]
        """The posterior standard deviations; for ratios, by the delta method."""
        if self.link.geometric:
            return self.mean * self.working.sd
        return self.working.sd_of(self.link.forward)

    def tails(self, threshold: Floats) -> Tails:
        """Compare each unit with its own threshold; the ends of the range are atoms."""
        below, at, above = self.working.tails(self.link.inverse(threshold))
        bottom, top = self.link.ends
        onto_bottom, onto_top = below * (threshold == bottom), above * (threshold == top)
        return Tails(below - onto_bottom, at + onto_bottom + onto_top, above - onto_top)

    def quantiles(self, levels: Floats) -> Floats:
        """Return the quantiles, as levels by units."""
        return self.link.forward(self.working.quantiles(levels))

    def sample(self, size: int, rng: np.random.Generator, units: Ints) -> Floats:
        """Return joint draws of some units, as draws by units."""
        return self.link.forward(self.working.sample(size, rng, units))

    def covariance(self, units: Ints) -> Floats:
        """Return the covariance matrix of some units; for ratios, by the delta method."""
        if self.link.geometric:
            return self.working.covariance(units) * np.outer(self.mean[units], self.mean[units])
        batches = map(self.link.forward, self.working.batches(units))
        return drawn_covariance(batches, self.mean[units], self.sd[units])
