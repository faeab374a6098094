"""Tables of coefficients and hyperparameters, from a posterior over nodes."""

import numpy as np
import pandas as pd

from shrinkage._typing import Floats
from shrinkage.latent.hyperparameters import Hyperparameter
from shrinkage.latent.tau_prior import LEVELS, TauPrior
from shrinkage.latent.variances import Nodes, Sample
from shrinkage.latent.working import Working
from shrinkage.posterior.components import Components
from shrinkage.posterior.effects import Effects
from shrinkage.rules.reporting import coefficient_table


def coefficients(working: Working, share: Floats, effects: Effects) -> pd.DataFrame | None:
    """Return the table of the prior's coefficients, and of the slopes of any rows."""
    return coefficient_table(*working.model.layout.as_regression(*averaged(share, effects)))


def averaged(share: Floats, effects: Effects) -> tuple[Floats, Floats]:
    """Return the coefficients' mean over the nodes, and a root of their covariance."""
    mean = share @ effects.coef
    root = np.dstack([effects.coef - mean, effects.root]) * np.sqrt(share)[:, None, None]
    return mean, np.hstack(list(root))


def summed_up(share: Floats, mean: Floats, sd: Floats) -> Floats:
    """Return the mean, sd and `LEVELS` quantiles of each quantity, mixed over the nodes."""
    each = Components(share, mean.T, sd.T)
    moments = np.array(each.moments())
    return np.vstack([moments, each.quantiles(LEVELS, lambda: moments)]).T


def rows_of(
    own: Hyperparameter,
    nodes: Nodes,
    fall: int,
    names: tuple[str, ...],
    rows: Floats,
    *,
    flat: bool,
) -> pd.DataFrame:
    """Return the rows of `hyper_posterior` for some coefficients, and then one hyperparameter."""
    draws = nodes.draws[own.name]
    if own.kind == "shape":
        found = summed_up(nodes.weight, draws[:, None], np.zeros((len(draws), 1)))
        return pd.DataFrame(found, [own.name], ["mean", "sd", "median", "lower", "upper"])
    prior = TauPrior(own.prior, own.scale, 1.0, own.finest / own.scale)
    table = prior.table(
        Sample(np.sqrt(draws) / own.scale, nodes.weight), fall, names, rows, flat=flat
    )
    return table.set_axis([*names, own.name.replace("2", "", 1), own.name])
