"""A prior on log odds ratios, for use on differences in rate."""

from dataclasses import dataclass, replace
from typing import Any

from shrinkage.inputs.observations import Observations
from shrinkage.likelihoods.two_arms import RateDifference
from shrinkage.posterior.differences import DifferencePosterior


@dataclass(frozen=True)
class Relative:
    """The `prior` of log odds ratios whose overall value was `centre`."""

    prior: Any
    centre: float

    def posterior(self, data: Observations) -> DifferencePosterior:
        """Return the posterior of the differences of two-arm units."""
        arms = data.likelihood
        assert isinstance(arms, RateDifference)
        ratios = replace(data, likelihood=replace(arms.odds_ratios(), centre=self.centre))
        return DifferencePosterior(self.prior.posterior(ratios), arms)
