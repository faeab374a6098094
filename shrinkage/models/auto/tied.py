"""Auto for units that are tied: normal effects for the terms, and Auto's priors for their own.

A pilot fit under a normal prior gives each unit a cavity. The candidates are fitted to what that
says of the unit's own effect. The terms are then estimated again under the best candidate, by
expectation propagation, so that an outlier does not drag them; and so are the candidates.

Where each unit has data of its own, its site is on its prior mean: see `on_means`. Where raters or
correlated errors tie the data too, its site is on its own effect: see `on_effects`.
"""

from typing import NamedTuple

import numpy as np

from shrinkage._typing import Bools, Floats, Ints
from shrinkage.errors import InputError
from shrinkage.inputs.observations import Observations
from shrinkage.latent.fitting import fit_working
from shrinkage.latent.hyperparameters import Settings
from shrinkage.latent.prior import SharedPrior
from shrinkage.latent.target import Target
from shrinkage.latent.variances import Nodes
from shrinkage.latent.working import Working
from shrinkage.numerics.importance import GOLDEN
from shrinkage.posterior.copula import Copula
from shrinkage.posterior.effects import Effects
from shrinkage.priors.averaged import AveragedPrior
from shrinkage.priors.candidates.averaging import Average

#: A unit this many robust sds from the median is left out of the pilot fit, whose normal prior it
#: would inflate.
FAR_OUT = 10

#: The sites match a mixture prior to this, which is well within the error of its few draws.
TOLERANCE = 0.05


class TiedFit(NamedTuple):
    """The candidates, the full and the plug-in posteriors, and each mixture's hyperparameters."""

    average: Average
    posterior: Copula
    plug_in: Copula
    at: Settings
    converged: bool


class Pilot:
    """The fit under a normal prior. The candidates' means include its `overall` mean."""

    def __init__(self, data: Observations, *, without_outliers: bool) -> None:
        self.data, (full, target) = data, Target.with_intercept(data)
        used = _near_the_rest(full, target) if without_outliers else None
        self.working: Working = fit_working(full, target, "mode", used=used)
        self.coef = self.working.effects.coef[0, : len(target.names)]
        self.overall = float(np.mean(target.design(full)[data.noisy] @ self.coef))
        self.added = full is not data

    def prior(self, own: AveragedPrior, effects: Effects, node: Ints) -> SharedPrior:
        """Return the prior in which the units' own effects have a mixture."""
        target = Target(-self.overall, self.working.target.names[self.added :])
        return SharedPrior(target, self.added, self.data.terms, effects, own, node)


def paired(nodes: Nodes, share: Floats) -> Ints:
    """Give each drawn prior a node of the hyperparameters, so that together they follow those."""
    # The golden ratio spreads neighbours, which are alike, over the whole range.
    order = np.argsort(np.arange(1, len(share) + 1) * GOLDEN % 1)
    levels = np.empty(len(share))
    levels[order] = (np.cumsum(share[order]) - share[order] / 2) / share.sum()
    values = nodes.at.values
    rising = np.argsort(
        values[:, np.argmax(np.ptp(values, axis=0) / (np.abs(values).mean(axis=0) + 1e-300))]
    )
    return rising[np.searchsorted(np.cumsum(nodes.share[rising])[:-1], levels)]


def spreads(data: Observations) -> tuple[Floats, Bools]:
    """Return a robust sd about the median for each unit, and the outliers, which get their own."""
    distance = np.abs(data.y - np.median(data.y[data.noisy]))
    spread = np.hypot(data.likelihood.width, 1.5 * np.median(distance[data.noisy]))
    far = data.noisy & (distance > FAR_OUT * spread)
    return np.where(far, distance, np.median(spread[data.noisy])), far


def _near_the_rest(data: Observations, target: Target) -> Bools:
    """Return the units of the pilot fit: all but outliers, unless a coefficient needs those."""
    near = data.noisy & ~spreads(data)[1]
    try:
        target.check_rows(data, near, 1, "Auto")
    except InputError:
        return data.noisy
    return near
