"""Differences between rare rates, which Auto learns through their odds ratios.

A difference is usually larger where the rate is. With few events the units that look most precise
are those with the lowest rates, so a prior for the differences themselves comes out too narrow.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from shrinkage.inputs.observations import Observations
from shrinkage.likelihoods.two_arms import RateDifference
from shrinkage.posterior.differences import DifferencePosterior
from shrinkage.priors.relative import Relative
from shrinkage.results.fit import AnyFit

NOTE = (
    "Events are rare, so the fit works with odds ratios: the candidates, and any clusters or "
    "groups, describe those, and a ratio of 1 means no difference. Each difference is then "
    "computed from the unit's odds ratio and its overall rate, and allows for the error in both."
)


def suits(data: Observations, null: float) -> bool:
    """Say whether events are rare, and nothing asks for a prior on the differences themselves."""
    arms = data.likelihood
    if not (isinstance(arms, RateDifference) and arms.rare and data.covariates is None):
        return False
    # A unit with no events says nothing of its ratio.
    return not abs(null) > 0 and np.isfinite(arms.odds_ratios().se).sum() >= 2


def through_odds_ratios(data: Observations, fitted: Callable[[Observations], AnyFit]) -> AnyFit:
    """Fit the log odds ratios, and convert that fit to one of the differences."""
    arms = data.likelihood
    assert isinstance(arms, RateDifference)
    ratios = arms.odds_ratios().learned()
    fit = fitted(replace(data, likelihood=ratios))
    assert fit.plug_in is not None
    posterior = DifferencePosterior(fit.posterior, arms)
    mean, sd = posterior.mean[data.informative], posterior.sd[data.informative]
    return replace(
        fit,
        posterior=posterior,
        hyperparams={**fit.hyperparams, "mean": mean.mean(), "tau2": mean.var() + np.mean(sd**2)},
        prior=Relative(fit.prior, ratios.centre),
        plug_in=DifferencePosterior(fit.plug_in, arms),
        plug_in_prior=Relative(fit.plug_in_prior, ratios.centre),
        notes=(NOTE, *fit.notes),
    )
