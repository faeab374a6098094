"""The steps between a method of `Results` and `shrinkage.inference`, which works on bare arrays.

These functions check a question's arguments, choose the units and the scale, and label the answer.
"""

import sys
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from shrinkage._typing import Floats, Values
from shrinkage.errors import InputError, name_rows
from shrinkage.inference import conditional, decisions, selection
from shrinkage.inference.contest import Contest
from shrinkage.inputs.observations import Observations
from shrinkage.inputs.options import as_flag, as_numbers
from shrinkage.posterior.base import Tails
from shrinkage.posterior.linked import LinkedPosterior
from shrinkage.results.fit import Fit, Prior

Table = TypeVar("Table", pd.Series, pd.DataFrame)

#: The points on an operating characteristic curve, if the user gives no margins.
DEFAULT_MARGINS = 41

#: An infinite variance is replaced by one that is this many times all others.
NEARLY_INFINITE = 1e12


def contest(
    data: Observations, fit: Fit, among: Values, largest: bool, n_new: Floats | None = None
) -> Contest:
    """Set up a comparison of the true values; or, with `n_new`, of means of new observations."""
    posterior, likelihood, units = fit.posterior, data.likelihood, data.locate(among)
    common = posterior, data.link, units, as_flag(largest, "largest")
    if n_new is None:
        return Contest(*common)
    if (variances := likelihood.new_result_variances(fit.variances)) is None:
        own, sizes = likelihood[units], n_new[units]
        return Contest(*common, new_results=lambda values, rng: own.draw(values, sizes, rng))
    noise = (variances / n_new)[units]
    scale = np.ptp(posterior.mean) ** 2 + posterior.sd.max() ** 2
    scale += noise.max(where=np.isfinite(noise), initial=0)
    return Contest(*common, noise=np.minimum(noise, NEARLY_INFINITE * scale))


def new_sizes(data: Observations, n_new: Values) -> Floats:
    """Check the number of new observations, for all units or for each."""
    sizes = data.per_unit(n_new, "n_new")
    if (bad := (sizes < 1) | (sizes != sizes.round())).any():
        rows = name_rows(data.labels[bad])
        raise InputError(f"n_new must be a whole number, at least 1; it is not in {rows}.")
    return sizes


def selection_path(
    data: Observations, compared: Contest, margin: float, goal: float, *, split_ties: bool
) -> pd.Series:
    """Return the units that are needed to reach `goal`, each with the probability so far."""
    # Ties keep the contest's order, which must not be that of the rows.
    by_value = np.argsort(-compared.scores(data.y[compared.units]), kind="stable")
    compared = replace(compared, units=compared.units[by_value])
    order, (success, mcse) = selection.selection_path(compared, margin, goal, split_ties=split_ties)
    size = np.searchsorted(success, goal) + 1
    labels = data.labels[compared.units[order[:size]]]
    return with_error(pd.Series(success[:size], labels, name="prob"), mcse)


def tails_at_null(data: Observations, fit: Fit) -> tuple[float, Tails]:
    """Return the null on the user's scale, and each unit's probability below, at and above it."""
    # Through the link and back, rounding could move the null off its point mass.
    tails = fit.posterior.tails(np.full(len(data), fit.null))
    return float(data.link.forward(np.array(fit.null))), tails


def flags(data: Observations, tails: Tails, fdr: float) -> pd.DataFrame:
    """Flag the surest units, for as long as the expected share of wrong flags is at most `fdr`."""
    prob = np.maximum(tails.below, tails.above)
    flagged = (decisions.running_error(1 - prob) <= fdr) & (prob > 0.5)
    flag = np.where(flagged, np.where(tails.above > tails.below, "above", "below"), "")
    return pd.DataFrame({"flag": flag, "prob": prob}, data.labels)


def conditional_oc(
    data: Observations, estimates: Floats, target: Floats, A: Values, pair: Values
) -> pd.DataFrame:
    """Return the table of `Results.conditional_oc`, from the units whose `se` is finite."""
    used = data.informative
    y, v, target = data.y[used], data.variance[used], target[used]
    if not v.any():
        raise InputError("Every se is 0, so there is no risk to compare.")
    if pair is not None:
        units = data.locate(pair)
        if len(units) != 2 or not used[units].all():
            raise InputError(f"pair must be the labels of two units with finite se: {pair!r}.")
        pair = np.cumsum(used)[units] - 1
    if A is None:
        grid = conditional.likely_range(y - target, v)
    else:
        grid = as_numbers(A, "A", allow_infinite=True)
    columns = conditional.characteristics(y, v, target, estimates[used], grid, pair)
    return pd.DataFrame(columns, pd.Index(grid, name="A"))


def prior_density(data: Observations, prior: Prior, edges: Floats) -> Floats:
    """Return the prior's mean density between `edges` on the user's scale, at mean covariates."""
    # The prior is the posterior of a unit with no data. There is one such unit for each edge.
    covariates = data.covariates
    if covariates is not None:
        average = np.tile(covariates.matrix.mean(axis=0), (len(edges), 1))
        covariates = replace(covariates, matrix=average)
    unseen = data.likelihood.without_data(len(edges))
    new = replace(data, likelihood=unseen, covariates=covariates, terms=())
    below = LinkedPosterior(prior.posterior(new), data.link).tails(edges).below
    return np.diff(below) / np.diff(edges)


def plain_labels(labels: pd.Index) -> list[str | int | float]:
    """Return labels as text and numbers, which JSON and R accept."""
    plain = [x if isinstance(x, str | int | float) else str(x) for x in labels.tolist()]
    # reticulate, which loads rpytools, would wrap an integer that R's 32 bits cannot hold.
    if "rpytools" in sys.modules and any(isinstance(x, int) and abs(x) >= 2**31 for x in plain):
        return list(map(str, plain))
    return plain


def with_error(table: Table, mcse: float | None) -> Table:
    """Record in a table's ``attrs`` whether it came from draws, and their Monte Carlo error."""
    table.attrs = {"method": "quadrature" if mcse is None else "draws", "mcse": mcse or 0.0}
    return table
