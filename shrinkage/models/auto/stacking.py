"""An average of the user's own models, with the weights of least estimated risk."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from shrinkage._typing import Floats
from shrinkage.base.fission import SPLITS, estimates_on, splits_of
from shrinkage.base.fit import Calibration, Fit, Prior, default_intervals
from shrinkage.base.observations import Observations
from shrinkage.base.spec import Spec
from shrinkage.errors import DataWarning, collected_warnings, name_rows, warn
from shrinkage.inference.intervals import AveragedIntervals
from shrinkage.inference.membership import AveragedPartitions
from shrinkage.posterior.averaged import AveragedPosterior
from shrinkage.posterior.base import Posterior

NOTE = "The weights minimise the risk of the average, estimated by splitting the data."
UNCERTAINTY = "bse is that of the candidates' mixture, and each limit is the average of theirs."


@dataclass(frozen=True)
class _Stack:
    """The candidates' priors, where they have them, their calibrations and their variances."""

    priors: list[Prior]
    calibrations: list[Calibration | None]
    variances: list[Floats | None]
    weights: Floats

    def intervals(self, data: Observations, posterior: Posterior) -> AveragedIntervals:
        assert isinstance(posterior, AveragedPosterior)
        limits = [
            default_intervals(x, data, variances, part)
            for x, variances, part in zip(
                self.calibrations, self.variances, posterior.parts, strict=True
            )
        ]
        return AveragedIntervals(limits, self.weights)

    def posterior(self, data: Observations) -> AveragedPosterior:
        return AveragedPosterior([x.posterior(data) for x in self.priors], self.weights)


def stacked(
    data: Observations, specs: dict[str, Spec], rng: np.random.Generator
) -> tuple[Fit, pd.DataFrame]:
    """Return the averaged fit, and the table of candidates."""
    from scipy.optimize import nnls

    blind = [name for name, x in specs.items() if "covariates" not in x.model.features]
    if blind and data.covariates is not None:
        warn(f"The covariates are not used by {name_rows(blind, 'candidate')}.", DataWarning)
    seed = int(rng.integers(2**63))
    fits = [x.run(data, seed)._fit for x in specs.values()]
    splits = splits_of(data, SPLITS, rng)
    with collected_warnings():
        estimates = np.array(
            [[estimates_on(split, x, seed) for split in splits] for x in specs.values()]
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
    stack = _Stack(priors, [x.calibration for x in fits], [x.variances for x in fits], weights)
    clustered = len(clusterings) == len(fits)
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
    return fit, table.sort_values(["weight", "risk"], ascending=[False, True])
