"""What a model hands over: a posterior, and a few facts about how it was reached."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol, TypeVar

import numpy as np
import pandas as pd

from shrinkage._typing import Bools, Floats
from shrinkage.base.observations import Observations
from shrinkage.errors import name_rows
from shrinkage.inference.clusters import Partitions
from shrinkage.inference.diagnostics import Diagnostics
from shrinkage.inference.intervals import Credible, Intervals
from shrinkage.posterior.base import Posterior
from shrinkage.posterior.joined import JoinedPosterior

AnyFit = TypeVar("AnyFit", bound="Fit")


class Prior(Protocol):
    """A fitted prior."""

    def posterior(self, data: Observations) -> Posterior:
        """Return the posterior of new units, on the working scale."""


class Calibration(Protocol):
    """A way to intervals that allow for more than a posterior does."""

    def intervals(self, data: Observations, posterior: Posterior) -> Intervals:
        """Return those of the fitted units or, where there is a prior, of new ones."""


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

    @property
    def sound(self) -> bool:
        """Whether every iteration converged, and any chains agree."""
        return self.converged and (self.diagnostics is None or self.diagnostics.converged)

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
    return calibration.intervals(data.with_variances(variances), posterior)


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
