"""Observations from a user's own likelihood, and those of new units under a fitted model."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from shrinkage._typing import Missing, Values
from shrinkage.errors import InputError
from shrinkage.inputs.alignment import Rows
from shrinkage.inputs.counts import observe_binomial, observe_poisson, observe_two_proportions
from shrinkage.inputs.formula import match_covariates
from shrinkage.inputs.groups import Columns, in_groups, level_columns
from shrinkage.inputs.intervals import observe_intervals
from shrinkage.inputs.observations import Observations, check_estimates, keep_complete, observe
from shrinkage.inputs.records import observe_new_rows
from shrinkage.inputs.structure import of_new_units
from shrinkage.inputs.tables import as_pandas, as_table, is_dict, is_pandas, is_single
from shrinkage.likelihoods.base import Call, Likelihood


def observe_likelihood(
    given: Any, *, labels: Values, missing: Missing, exog: Values
) -> Observations:
    """Check a likelihood that the user has written. Each field with a length is per unit."""
    if not (isinstance(given, Likelihood) and is_dataclass(given)):
        raise InputError(
            f"Expected a dataclass that derives from sh.Likelihood; got {given!r:.60}."
        )
    values = {x.name: getattr(given, x.name) for x in fields(given)}
    values = {name: x for name, x in values.items() if np.ndim(x) > 0}
    if not values:
        raise InputError(f"{type(given).__name__} has no field with one value per unit.")
    rows = Rows.of(values, labels)
    columns = {name: rows.numbers(x, name) for name, x in values.items()}
    rows, covariates = keep_complete(rows, columns, exog, missing)
    whole = replace(deepcopy(given), **columns)
    with np.errstate(all="ignore"):
        y, se, peak = whole.y, whole.se, whole.log_peak
    rows.refuse(~np.isfinite(y), "The likelihood's y is not finite", "Keep it near the peak.")
    check_estimates(rows, y, "y")
    rows.refuse(~(se > 0), "The likelihood's se is not positive", "Correct or remove those rows.")
    rows.refuse(np.isfinite(se) & ~np.isfinite(peak), "log_density is not finite at y", "Check it.")
    return Observations(rows, whole[rows.kept], covariates)


#: The function that checks new units, by the name in a likelihood's `Call`.
READERS: dict[str, Callable[..., Observations]] = {
    "estimates": observe,
    "intervals": observe_intervals,
    "binomial": observe_binomial,
    "poisson": observe_poisson,
    "two proportions": observe_two_proportions,
    "likelihood": observe_likelihood,
}


def observe_like(
    fitted: Observations,
    endog: Values,
    given: dict[str, Values],
    *,
    labels: Values,
    missing: Missing,
    exog: Values,
) -> Observations:
    """Check new units of the `fitted` kind. `given` has the other arguments of `predict`."""
    given = {name: x for name, x in given.items() if x is not None}
    groups, structure = given.pop("groups", None), given.pop("structure", None)
    if groups is not None and not fitted.groups:
        raise InputError("groups was given, but the model was fitted without groups.")
    levels: Columns = {}
    if fitted.records is not None and _is_table(endog):
        if extra := [
            *given,
            *(k for k, x in [("labels", labels), ("groups", groups)] if x is not None),
        ]:
            raise InputError(f"New rows are read by the fit's formula, so they take no {extra[0]}.")
        table, exog = as_table(endog, "endog"), match_covariates(fitted.covariates, exog)
        new, levels, structure = observe_new_rows(
            fitted, table, structure, missing=missing, exog=exog
        )
    else:
        new = _observe_units(fitted, endog, given, labels=labels, missing=missing, exog=exog)
    if groups is not None:
        count = len(new.rows.labels)

        def for_each(labels: Values) -> Values:
            return [labels] * count if is_single(labels) else labels

        groups = (
            {k: for_each(x) for k, x in groups.items()} if is_dict(groups) else for_each(groups)
        )
        levels = {k: x[new.rows.kept] for k, x in level_columns(new.rows, groups).items()}
    covariates = fitted.covariates and replace(fitted.covariates, matrix=new.exog)
    others = of_new_units(fitted.terms[len(fitted.groups) :], structure, new.rows)
    terms = (*in_groups(fitted.groups, levels, len(new)), *others)
    return replace(new, covariates=covariates, terms=terms)


def _is_table(values: Values) -> bool:
    return is_dict(values) or (np.ndim(table := as_pandas(values)) == 2 and is_pandas(table))


def _observe_units(
    fitted: Observations,
    endog: Values,
    given: dict[str, Values],
    *,
    labels: Values,
    missing: Missing,
    exog: Values,
) -> Observations:
    if is_single(endog) and not isinstance(endog, Likelihood):
        endog = [np.asarray(endog).item()]
        if isinstance(exog, pd.Series) and len(exog) > 1:
            exog = exog.to_dict()
        elif not (exog is None or isinstance(exog, Mapping)) and np.ndim(as_pandas(exog)) < 2:
            exog = np.reshape(np.asarray(as_pandas(exog)), (1, -1))
    exog, source = match_covariates(fitted.covariates, exog), fitted.likelihood.source
    call = source.call_for_new(given)
    given = {**call.defaults, **given}
    _expect(source, call, given)
    new = READERS[call.reader](
        endog, **given, **call.fixed, labels=labels, missing=missing, exog=exog
    )
    likelihood = fitted.likelihood.adopted(new.likelihood, new.labels)
    return Observations(new.rows, likelihood, new.covariates)


def _expect(source: Likelihood, call: Call, given: dict[str, Values]) -> None:
    if set(given) == (wanted := {*call.needed, *call.defaults}):
        return
    extra, link = sorted(set(given) - wanted), source.link
    raise InputError(
        "".join(f"{name} does not apply here. " for name in extra)
        + f"This fit is to {source.name} data: call predict({call.usage})"
        + f", or res.working.predict(endog, se) on the {link.scale} scale" * (not link.linear)
        + ". For a unit that has no data yet, call prediction_interval()."
    )
