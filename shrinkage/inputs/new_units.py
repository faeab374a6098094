"""Observations from a user's own likelihood, and those of new units under a fitted model."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from shrinkage._typing import Missing, Values
from shrinkage.errors import InputError, NotSupportedError
from shrinkage.inputs.alignment import Rows
from shrinkage.inputs.counts import observe_binomial, observe_poisson, observe_two_proportions
from shrinkage.inputs.formula import match_covariates
from shrinkage.inputs.groups import Columns, level_columns
from shrinkage.inputs.intervals import observe_intervals
from shrinkage.inputs.observations import Observations, check_estimates, keep_complete, observe
from shrinkage.inputs.records import observe_new_rows
from shrinkage.inputs.tables import as_pandas, as_table, is_dict, is_pandas, is_single
from shrinkage.likelihoods.base import Approximation, Likelihood
from shrinkage.likelihoods.binomial import Binomial
from shrinkage.likelihoods.normal import Normal, Ratios
from shrinkage.likelihoods.poisson import Poisson
from shrinkage.likelihoods.student import Student
from shrinkage.likelihoods.two_arms import TwoArms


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
    if (groups := given.pop("groups", None)) is not None and fitted.groups is None:
        raise InputError("groups was given, but the model was fitted without groups.")
    levels: Columns = {}
    if fitted.adjustment is not None and _is_table(endog):
        if extra := [
            *given,
            *["labels"] * (labels is not None),
            *["groups"] * (groups is not None),
        ]:
            raise InputError(f"New rows are read by the fit's formula, so they take no {extra[0]}.")
        table, exog = as_table(endog, "endog"), match_covariates(fitted.covariates, exog)
        new, levels = observe_new_rows(fitted, table, missing=missing, exog=exog)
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
    tree = fitted.groups and fitted.groups.of_new_units(levels, len(new))
    return replace(new, covariates=covariates, groups=tree)


def no_data_arguments(fitted: Observations) -> dict[str, Any]:
    """Return the arguments with which `predict` gets one unit that has no data yet."""
    source = fitted.likelihood.source
    if isinstance(source, Binomial):
        return {"endog": 0, "trials": 0}
    if isinstance(source, Poisson):
        return {"endog": 0, "exposure": 0}
    if isinstance(source, TwoArms):
        return {"endog": 0, "trials": 0, "control_successes": 0, "control_trials": 0}
    if isinstance(source, Ratios):
        return {"endog": 1, "lower": 0, "upper": np.inf}
    if isinstance(source, Normal | Student):
        return {"endog": np.nan, "se": np.inf}
    raise NotSupportedError(
        f"A unit with no data cannot be made for a {type(source).__name__}. Give get_prediction "
        "one whose data say next to nothing."
    )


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
    rest: dict[str, Any] = {"labels": labels, "missing": missing}
    rest["exog"], source = match_covariates(fitted.covariates, exog), fitted.likelihood.source
    if isinstance(source, Binomial):
        _expect(source, given, "successes, trials=...", {"trials"})
        new = observe_binomial(endog, given["trials"], source.offset, **rest)
        likelihood: Likelihood = replace(new.likelihood, link=source.link)  # type: ignore[type-var]
    elif isinstance(source, Poisson):
        _expect(source, given, "counts, exposure=...", {"exposure"})
        new = observe_poisson(endog, given["exposure"], **rest)
        likelihood = replace(new.likelihood, link=source.link, highest=source.highest)  # type: ignore[type-var]
    elif isinstance(source, TwoArms):
        call = "successes, trials=..., control_successes=..., control_trials=..."
        _expect(source, given, call, {"trials", "control_successes", "control_trials"})
        new = observe_two_proportions(endog, **given, **rest)
        # What was learned of the baseline rates is part of the fit.
        counts = {x.name: getattr(new.likelihood, x.name) for x in fields(TwoArms)}
        likelihood = replace(source, **counts)
    elif isinstance(source, Ratios) or (isinstance(source, Normal) and "lower" in given):
        level = given.pop("level", 0.95)
        _expect(source, given, "estimate, lower=..., upper=...", {"lower", "upper"})
        ratio = isinstance(source, Ratios)
        new = observe_intervals(endog, **given, level=level, ratio=ratio, **rest)
        likelihood = new.likelihood
    elif isinstance(source, Student) and source.prior is not None and "df" in given:
        trend = {"variance_trend"} if source.trend is not None else set()
        call = f"endog, se, df=...{', variance_trend=...' * len(trend)}"
        _expect(source, given, call, {"se", "df", *trend})
        new = observe(endog, **given, **rest)
        likelihood = new.likelihood
        if isinstance(likelihood, Student):
            own = likelihood.y, likelihood.given_se, likelihood.df, likelihood.trend
            likelihood = type(source)(*own, source.prior, likelihood.absent).prepared(new.labels)
    elif isinstance(source, Normal | Student):
        _expect(source, {"se": None} | given, "endog, se", {"se"})
        new = observe(endog, given.get("se"), **rest)
        likelihood = new.likelihood
    else:
        _expect(source, given, f"{type(source).__name__}(...)", set())
        new = observe_likelihood(endog, **rest)
        likelihood = new.likelihood
    if fitted.likelihood.is_normal and not likelihood.is_normal:
        likelihood = Approximation(likelihood)
    return Observations(new.rows, likelihood, new.covariates)


def _expect(source: Likelihood, given: dict[str, Values], call: str, wanted: set[str]) -> None:
    if set(given) == wanted:
        return
    extra, link = sorted(set(given) - wanted), source.link
    raise InputError(
        "".join(f"{name} does not apply here. " for name in extra)
        + f"This fit is to {source.name} data: call predict({call})"
        + f", or res.working.predict(endog, se) on the {link.scale} scale" * (not link.linear)
        + ". For a unit that has no data yet, call prediction_interval()."
    )
