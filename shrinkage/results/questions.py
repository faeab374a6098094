"""From the arguments of a comparison to a `Contest`, and from its answer to a table."""

from typing import TypeVar

import numpy as np
import pandas as pd

from shrinkage._typing import Floats, Values
from shrinkage.errors import InputError, name_rows
from shrinkage.inference.contest import Contest
from shrinkage.inputs.observations import Observations
from shrinkage.inputs.options import as_flag
from shrinkage.results.fit import Fit

Table = TypeVar("Table", pd.Series, pd.DataFrame)

DEFAULT_MARGINS = 41


def contest(
    data: Observations, fit: Fit, among: Values, largest: bool, n_new: Floats | None
) -> Contest:
    """Compare the true values; or, with `n_new`, the means of so many new observations."""
    posterior, likelihood, units = fit.posterior, data.likelihood, data.locate(among)
    common = posterior, data.link, units, as_flag(largest, "largest")
    if n_new is None:
        return Contest(*common)
    if not (likelihood.is_normal and likelihood.independent and data.link.linear):
        own, sizes = likelihood[units], n_new[units]
        return Contest(*common, new_results=lambda values, rng: own.draw(values, sizes, rng))
    n = 1 if likelihood.size is None else np.maximum(likelihood.size, 1e-300)
    noise = ((data.variance * n if fit.variances is None else fit.variances) / n_new)[units]
    # An infinite variance is approached through one that dwarfs all else.
    scale = np.ptp(posterior.mean) ** 2 + posterior.sd.max() ** 2
    scale += noise.max(where=np.isfinite(noise), initial=0)
    return Contest(*common, noise=np.minimum(noise, 1e12 * scale))


def new_sizes(data: Observations, n_new: Values) -> Floats:
    """Check the number of new observations, for all units or for each."""
    sizes = data.per_unit(n_new, "n_new")
    if (bad := (sizes < 1) | (sizes != sizes.round())).any():
        rows = name_rows(data.labels[bad])
        raise InputError(f"n_new must be a whole number, at least 1; it is not in {rows}.")
    return sizes


def with_error(table: Table, mcse: float | None) -> Table:
    """Record on a table how its probabilities were computed."""
    table.attrs = {"method": "quadrature" if mcse is None else "draws", "mcse": mcse or 0.0}
    return table
