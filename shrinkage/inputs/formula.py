"""Observations and covariates from a formula."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from shrinkage._typing import Missing, Values
from shrinkage.errors import InputError, name_rows
from shrinkage.inputs import design
from shrinkage.inputs.alignment import Rows
from shrinkage.inputs.covariance import observe_correlated, refuse_beside_cov
from shrinkage.inputs.groups import gaps_in, level_columns, nested
from shrinkage.inputs.observations import (
    Covariates,
    Observations,
    given_columns,
    keep_complete,
    observe,
)
from shrinkage.inputs.recipe import Recipe
from shrinkage.inputs.structure import converted, gaps_of, matched
from shrinkage.inputs.tables import as_pandas, as_table, index_of, is_dict, is_pandas, settled


def observe_formula(
    formula: str,
    data: Values,
    se: Values,
    df: Values = None,
    *,
    labels: Values,
    missing: Missing,
    variance_trend: Values = None,
    groups: Values = None,
    cov: Values = None,
    structure: Values = None,
) -> Observations:
    """Evaluate ``response ~ covariates`` on a table, whose columns other arguments may name."""
    given = {"se": se, "df": df, "variance_trend": variance_trend, "labels": labels}
    # A dict is numbered from 0, as pandas does it; other tables with no index go by position.
    table = as_table(data, "data", None if is_dict(data) else index_of(given))
    given = {k: named_columns(table, x, k) if isinstance(x, str) else x for k, x in given.items()}
    se, labels = given.pop("se"), given.pop("labels")
    terms = sides(formula)
    rows = Rows.of({"data": table}, labels)
    response_columns = design.variables(terms.lhs, table)
    response = settled(table[response_columns])
    for name in response_columns:
        rows.numbers(response[name], name)
    covariates = covariate_columns(terms.rhs, table)
    if cov is not None:
        refuse_beside_cov(se=se, **given)
        correlated = observe_correlated(
            pd.Series(0.0, table.index), cov, labels=rows.labels, missing=missing, exog=None
        )
        se = np.full(len(table), np.nan)
        se[correlated.rows.kept] = correlated.se
    levels = {} if groups is None else level_columns(rows, named_columns(table, groups, "groups"))
    structure = converted(structure, lambda x: named_columns(table, x, "structure"))
    errors = {"se": rows.numbers(se, "se")} | given_columns(rows, **given)
    # Gaps go first: they would spoil center(x), and leave levels with no rows.
    gaps = {name: x.isna().to_numpy() & (errors["se"] != np.inf) for name, x in response.items()}
    gaps |= {name: x.isna().to_numpy() for name, x in covariates.items()} | gaps_in(levels)
    gaps |= gaps_of(matched(rows, structure or []))
    rows = rows.without_missing(gaps | {name: np.isnan(x) for name, x in errors.items()}, missing)
    present = rows.kept & response.notna().all(axis=1).to_numpy()
    values, _ = design.evaluate(terms.lhs, response[present], rows.labels[present])
    estimates = np.full((len(table), values.shape[1]), np.nan)
    estimates[present] = values
    own = {name: x[rows.kept] for name, x in errors.items()}
    checked = observe(estimates[rows.kept], **own, labels=rows.labels[rows.kept], missing="raise")
    rows = replace(rows, columns={"endog": str(terms.lhs)})
    if cov is not None:
        linked: Any = correlated.likelihood[rows.kept[correlated.rows.kept]]
        own_errors: Any = checked.likelihood
        checked = replace(
            checked, likelihood=replace(linked, y=checked.y, absent=own_errors.absent)
        )
    if levels:
        checked = replace(checked, terms=nested({k: x[rows.kept] for k, x in levels.items()}))
    found = covariates_of(formula, terms.rhs, covariates, rows)
    return replace(checked, rows=rows, covariates=found).with_structure(structure or [], missing)


def with_covariates(
    data: Observations, right_side: str, table: pd.DataFrame, missing: Missing
) -> Observations:
    """Add covariates to data of any kind, from a table with a row for each row that was given."""
    formula = f"y ~ {right_side}"
    terms = sides(formula).rhs
    columns = covariate_columns(terms, table)
    gaps = {name: x.isna().to_numpy() for name, x in columns.items()}
    rows = data.rows.without_missing(gaps, missing) if gaps else data.rows
    return replace(data.only(rows.kept), covariates=covariates_of(formula, terms, columns, rows))


def columns_in(formula: str) -> list[str]:
    """Return the names of the columns that a formula reads."""
    design.parsed(formula)
    return design.names_in(formula)


def match_covariates(fitted: Covariates | None, exog: Values) -> Values:
    """Arrange new units' covariates in the columns of a fit."""
    if fitted is None:
        if exog is not None:
            raise InputError("exog was given, but the model was fitted without covariates.")
        return None
    if exog is None:
        raise InputError(f"The new units need exog, for the covariates {', '.join(fitted.names)}.")
    by_position = index_of(exog) is None
    table = as_table(exog, "exog") if is_dict(exog) else as_pandas(exog)
    added = fitted.recipe is None and fitted.names[0] == "Intercept"
    # The columns of xarray's matrix have no names unless a coordinate gives them.
    unnamed = hasattr(exog, "get_axis_num") and exog.dims[-1] not in exog.indexes
    if unnamed or not isinstance(table, pd.DataFrame):
        width = np.shape(table)[1] if np.ndim(table) == 2 else 1
        if added and width == len(fitted.names) - 1:
            whole = np.column_stack([np.ones(len(table)), table])
            return (
                pd.DataFrame(whole, table.index) if is_pandas(table) and not by_position else whole
            )
        if width != len(fitted.names):
            names = ", ".join(fitted.names)
            raise InputError(f"exog has {width} columns, but the fit has {names}.")
        return table.to_numpy() if by_position and is_pandas(table) else table
    if fitted.recipe is not None:
        table = fitted.recipe.applied_to(table)
    named = table.rename(columns=str)
    if added and "Intercept" not in named:
        named = named.assign(Intercept=1.0)
    if absent := [name for name in fitted.names if name not in named.columns]:
        raise InputError(
            f"exog lacks {name_rows(absent, 'column')}. Pass an array to match by position."
        )
    named = named[list(fitted.names)]
    return named.to_numpy() if by_position else named


def sides(formula: str) -> Any:
    """Parse a formula that has one response."""
    terms = design.parsed(formula)
    if not hasattr(terms, "lhs") or isinstance(terms.rhs, tuple) or len(terms.lhs) != 1:
        raise InputError(f"The formula {formula!r} must have the form 'estimate ~ covariates'.")
    design.warn_of_idle_powers(formula)
    return terms


def covariate_columns(terms: Any, table: pd.DataFrame) -> pd.DataFrame:
    """Return the columns that a right side reads."""
    columns = settled(table[design.variables(terms, table)])
    for name, x in columns.items():
        if x.dtype.kind in "mM" and name in terms:
            raise InputError(f"{name} holds dates or durations. Convert them to numbers.")
    return columns


def covariates_of(formula: str, terms: Any, columns: pd.DataFrame, rows: Rows) -> Covariates | None:
    """Build the kept rows' covariates; an intercept alone is none."""
    complete, labels = settled(columns[rows.kept]).reset_index(drop=True), rows.labels[rows.kept]
    matrix, spec = design.evaluate(terms, complete, labels)
    if list(matrix.columns) == ["Intercept"]:
        return None
    matrix = design.without_empty_cells(matrix, spec)
    _, covariates = keep_complete(Rows.of({"data": matrix}, labels), {}, matrix, "raise")
    assert covariates is not None
    return replace(covariates, recipe=Recipe.of(formula, complete, spec))


def named_columns(table: pd.DataFrame, value: Values, argument: str) -> Values:
    """Look up the name of a column, or a list of names. Return anything else as it is."""
    listed = isinstance(value, list | tuple) and all(isinstance(x, str) for x in value)
    if listed and value and (len(value) != len(table) or set(value) <= set(table.columns)):
        return pd.concat([named_columns(table, x, argument) for x in value], axis=1)
    if not isinstance(value, str):
        return value
    if value not in table.columns:
        raise InputError(
            f"{argument}={value!r} is not in data, which has {name_rows(table.columns, 'column')}."
        )
    return table[value]
