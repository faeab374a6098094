"""Stacking: an average of the user's own models, with the weights of least estimated risk."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from shrinkage._typing import Floats
from shrinkage.base.spec import Spec, spec
from shrinkage.errors import DataWarning, InputError, collected_warnings, name_rows, warn
from shrinkage.inference.intervals import AveragedIntervals
from shrinkage.inference.membership import AveragedPartitions
from shrinkage.inputs.observations import Observations
from shrinkage.inputs.splits import SPLITS, splits_of
from shrinkage.posterior.averaged import AveragedPosterior
from shrinkage.posterior.base import Posterior
from shrinkage.results.fit import Calibration, Fit, Prior, default_intervals

NOTE = (
    "The estimates are a weighted average of your candidate models. The weights are those that "
    "best predicted a held-out part of the data; risk is each model's own estimated error."
)
UNCERTAINTY = (
    "The standard errors (bse) include the disagreement between the models, and each interval is "
    "the weighted average of theirs. Neither allows for error in the weights."
)


@dataclass(frozen=True)
class Stack:
    """The stacked models' priors, calibrations and variances, for new units and intervals.

    An `exact` model takes the data as they are, and any other takes the errors as normal.
    """

    priors: list[Prior]
    calibrations: list[Calibration | None]
    variances: list[Floats | None]
    exact: list[bool]
    weights: Floats

    def intervals(self, data: Observations, posterior: Posterior) -> AveragedIntervals:
        """Return the average of the candidates' limits."""
        assert isinstance(posterior, AveragedPosterior)
        each = zip(
            self.calibrations, self._seen(data), self.variances, posterior.parts, strict=True
        )
        return AveragedIntervals([default_intervals(*x) for x in each], self.weights)

    def posterior(self, data: Observations) -> AveragedPosterior:
        """Return the average of the candidates' posteriors."""
        each = zip(self.priors, self._seen(data), strict=True)
        return AveragedPosterior([x.posterior(own) for x, own in each], self.weights)

    def _seen(self, data: Observations) -> list[Observations]:
        """Return the data as each model takes them: exact, or in the normal approximation."""
        normal = replace(data, likelihood=data.likelihood.as_normal())
        return [data if exact else normal for exact in self.exact]


def stacked(
    data: Observations, specs: dict[str, Spec], rng: np.random.Generator
) -> tuple[Fit, pd.DataFrame]:
    """Return the averaged fit, and the table of candidates."""
    from scipy.optimize import nnls

    blind = [name for name, x in specs.items() if "covariates" not in x.model.features]
    if blind and data.covariates is not None:
        warn(f"The covariates are not used by {name_rows(blind, 'candidate')}.", DataWarning)
    seed = int(rng.integers(2**63))
    if data.likelihood.source is not data.likelihood:
        specs = {name: spec(x, likelihood="normal") for name, x in specs.items()}
    parts = [x.run(data, seed).parts for x in specs.values()]
    if other := [k for k, x in zip(specs, parts, strict=True) if x.data.link != data.link]:
        raise InputError(
            f"{name_rows(other, 'candidate')} would not be on the {data.link.scale} scale, as the "
            "others are. Give it likelihood='normal' in a spec."
        )
    fits = [x.fit for x in parts]
    splits = splits_of(data, SPLITS, rng)
    with collected_warnings():
        estimates = np.array(
            [[x.estimates_on(split, data, seed) for split in splits] for x in specs.values()]
        )
    errors = (estimates - np.array([split.held_out for split in splits])).reshape(len(specs), -1).T
    errors /= np.sqrt(np.sum(errors**2) / len(specs))
    # A heavy last row holds the weights to a sum of 1.
    weights = nnls(
        np.vstack([errors, np.full(len(specs), 1e3)]), np.append(np.zeros(len(errors)), 1e3)
    )[0]
    weights /= weights.sum()
    risks = [
        np.mean([split.losses(x) for split, x in zip(splits, own, strict=True)])
        for own in estimates
    ]
    table = pd.DataFrame(
        {"weight": weights, "risk": risks}, pd.Index(list(specs), name="candidate")
    )

    priors = [x.prior for x in fits if x.prior is not None]
    clusterings = [x.clustering for x in fits if x.clustering is not None]
    exact = [type(x.data.likelihood) is type(data.likelihood) for x in parts]
    calibrations, variances = [x.calibration for x in fits], [x.variances for x in fits]
    stack = Stack(priors, calibrations, variances, exact, weights)
    clustered = len(clusterings) == len(fits)
    plugged = any(x.estimates_plug_in for x in fits)
    known = [x.plug_in_prior if x.estimates_plug_in else x.prior for x in fits]
    fit = Fit(
        AveragedPosterior([x.posterior for x in fits], weights),
        "Stacking",
        UNCERTAINTY,
        {},
        prior=stack if len(priors) == len(fits) else None,
        clustering=AveragedPartitions(clusterings, weights) if clustered else None,
        calibration=stack,
        converged=all(x.sound for x in fits),
        notes=(NOTE,),
    )
    if plugged:
        fit = replace(
            fit,
            plug_in=AveragedPosterior([x.estimated for x in fits], weights),
            plug_in_prior=fit.prior and replace(stack, priors=[x for x in known if x is not None]),
            estimates_plug_in=True,
        )
    return fit, table.sort_values(["weight", "risk"], ascending=[False, True])
