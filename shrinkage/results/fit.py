"""What a model hands over: a posterior, and a few facts about how it was reached."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from shrinkage._typing import Bools, Floats
from shrinkage.errors import name_rows
from shrinkage.inference.clusters import Partitions
from shrinkage.inference.diagnostics import Diagnostics
from shrinkage.inference.intervals import Credible, Intervals
from shrinkage.inference.membership import Membership
from shrinkage.inputs.cautions import warn_if_overruled
from shrinkage.inputs.observations import Observations
from shrinkage.posterior.base import Posterior
from shrinkage.posterior.joined import JoinedPosterior
from shrinkage.posterior.under_prior import IndependentPosterior, UnderAverage
from shrinkage.priors.mixtures import MixturePrior
from shrinkage.priors.modes import Modes

AnyFit = TypeVar("AnyFit", bound="Fit")

PLUGGED_IN = (
    "The centre and spread of the true values were estimated, but are taken here as known. So bse "
    "and the intervals are too small."
)


class Prior(Protocol):
    """A fitted prior."""

    def posterior(self, data: Observations) -> Posterior:
        """Return the posterior of new units, on the working scale."""


@dataclass(frozen=True)
class PluggedIn:
    """A linear rule whose estimated target and variance are taken as known."""

    rule: Prior

    def posterior(self, data: Observations) -> Posterior:
        """Return the posterior of new units."""
        return self.rule.posterior(data).plugged_in(data.variance)


class Calibration(Protocol):
    """A source of intervals that allow for errors which the posterior leaves out."""

    def intervals(self, data: Observations, posterior: Posterior) -> Intervals:
        """Return the intervals of the fitted units or, where there is a prior, of new ones."""


class OfTerms(Protocol):
    """The posterior of the effects of a fit's terms. `TermEffects` explains the members."""

    @property
    def names(self) -> list[str]:
        """The names of the terms."""

    def of(self, name: str, *, total: bool) -> tuple[Observations, "Fit"]:
        """Return one term's effects as units."""

    def table(self, name: str) -> pd.DataFrame:
        """Return a summary of one term's effects."""

    def of_groups(self) -> pd.DataFrame | None:
        """Return those of all levels of groups."""


@dataclass(frozen=True)
class Fit:
    """The outcome of fitting, on the working scale.

    Attributes
    ----------
    posterior : Posterior
    method : str
        The algorithm, in a word or two.
    uncertainty : str
        A sentence for the summary on what the intervals allow for.
    hyperparams, hyper_bse : mapping
        The second may leave out those that are fixed or have no standard error.
    llf : float
        The marginal log-likelihood, where it is known.
    coefficients : DataFrame, optional
        The prior mean's regression.
    prior, clustering, diagnostics : optional
        What `predict`, the cluster members and the chain members need.
    calibration : Calibration, optional
        What gives the default of `conf_int`, where that is not the posterior's quantiles.
    target : ndarray, optional
        For a linear rule, what each unit is shrunk towards.
    variances : ndarray, optional
        Each unit's estimated variance of one observation.
    converged : bool
        False if an iteration stopped at its limit. Chains are judged by their diagnostics.
    columns : mapping
        The model's own columns of `summary_frame`.
    notes : tuple of str
        Further sentences for the summary.
    plug_in, plug_in_prior : optional
        The fitted prior taken as known, and the posterior under it, where `posterior` is not that.
    estimates_plug_in : bool
        Whether the estimates are the means of `plug_in`, as a method of maximum likelihood has it.
    null : float
        A value that the prior lets many units have exactly; NaN if there is none.
    effects : OfTerms, optional
        The effects of any terms.
    """

    posterior: Posterior
    method: str
    uncertainty: str
    hyperparams: Mapping[str, float]
    hyper_bse: Mapping[str, float] = field(default_factory=dict)
    llf: float = np.nan
    coefficients: pd.DataFrame | None = None
    prior: Prior | None = None
    clustering: Partitions | None = None
    diagnostics: Diagnostics | None = None
    calibration: Calibration | None = None
    target: Floats | None = None
    variances: Floats | None = None
    converged: bool = True
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    plug_in: Posterior | None = None
    plug_in_prior: Prior | None = None
    estimates_plug_in: bool = False
    null: float = np.nan
    effects: OfTerms | None = None

    @property
    def estimated(self) -> Posterior:
        """The posterior whose means are the estimates."""
        return (
            self.plug_in if self.estimates_plug_in and self.plug_in is not None else self.posterior
        )

    @property
    def sound(self) -> bool:
        """Whether every iteration converged, and any chains agree."""
        return self.converged and (self.diagnostics is None or self.diagnostics.converged)

    def of_new_units(self, data: Observations) -> "Fit":
        """Return the fit of new units under this fit's prior."""
        assert self.prior is not None
        return Fit(
            self.prior.posterior(data),
            self.method,
            self.uncertainty,
            self.hyperparams,
            self.hyper_bse,
            coefficients=self.coefficients,
            prior=self.prior,
            calibration=self.calibration,
            notes=(
                "These are new units. They are judged by what was learned from the fitted ones.",
            ),
            plug_in=None if self.plug_in_prior is None else self.plug_in_prior.posterior(data),
            plug_in_prior=self.plug_in_prior,
            estimates_plug_in=self.estimates_plug_in,
            null=self.null,
            effects=self.effects,
        )

    def plugged_in(self, data: Observations) -> Self:
        """Return the fit under its prior taken as known."""
        posterior, prior, clustering = self.plug_in, self.plug_in_prior, self.clustering
        if posterior is None:
            known = data.with_variances(self.variances).variance
            posterior, prior = (
                self.posterior.plugged_in(known),
                self.prior and PluggedIn(self.prior),
            )
            prior = self.prior if posterior is self.posterior else prior
        elif isinstance(posterior, IndependentPosterior) and isinstance(prior, MixturePrior):
            clustering = Membership(posterior, len(prior.weight))
        elif isinstance(posterior, UnderAverage) and clustering is not None:
            clustering = Modes(posterior)
        return replace(
            self,
            posterior=posterior,
            prior=self.prior and prior,
            clustering=clustering,
            uncertainty=PLUGGED_IN,
            calibration=None,
            plug_in=None,
            plug_in_prior=None,
            estimates_plug_in=False,
        )

    def with_learned_errors(self, data: Observations) -> Self:
        """For t errors, add the variances' prior to `hyperparams`, and each unit's variance."""
        likelihood = data.likelihood
        if not (learned := likelihood.hyperparams):
            return self
        warn_if_overruled(data, self.estimated.mean)
        variances = likelihood.variances(self.estimated.mean, self.estimated.sd)
        hyper, columns = {**self.hyperparams, **learned}, {**self.columns, "variance": variances}
        return replace(self, hyperparams=hyper, variances=variances, columns=columns)

    def intervals(self, data: Observations) -> Intervals:
        """Return the default intervals of the units, whose data these are."""
        return default_intervals(self.calibration, data, self.variances, self.posterior)


def default_intervals(
    calibration: Calibration | None,
    data: Observations,
    variances: Floats | None,
    posterior: Posterior,
) -> Intervals:
    """Return a calibration's intervals, or without one the posterior's quantiles."""
    if calibration is None:
        return Credible(posterior)
    # A likelihood that has learned its errors' variances allows for them already.
    plugged = data if data.likelihood.hyperparams else data.with_variances(variances)
    return calibration.intervals(plugged, posterior)


def with_other_units(fit: AnyFit, data: Observations, used: Bools) -> AnyFit:
    """Add the units that were not `used`, under the fitted prior."""
    if used.all():
        return fit
    assert fit.prior is not None
    rest = data.subset(~used)
    return replace(
        fit,
        posterior=JoinedPosterior(fit.posterior, fit.prior.posterior(rest), used),
        notes=(f"Left out of the fit, as se is 0 or infinite: {name_rows(rest.labels)}.",),
    )
