"""Observations and covariates from a formula, through formulaic."""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from shrinkage._typing import Missing, Values
from shrinkage.errors import InputError, name_rows
from shrinkage.inputs.observations import Covariates, Observations, given_columns, observe
from shrinkage.inputs.recipe import Recipe
from shrinkage.inputs.rows import R_INTEGER_NA, Rows

# A string; a name in backquotes; or a bare name, with any sign that it is called or is a keyword.
NAMES = re.compile(r"""'[^']*'|"[^"]*"|`([^`]+)`|(?<![\w.])([^\W\d][\w.]*)\s*(\(|=(?!=))?""")
NOT_COLUMNS = re.compile(r"(np|contr)\..*|True|False|None")


def observe_formula(
    formula: str,
    data: Values,
    se: Values,
    df: Values = None,
    *,
    labels: Values,
    missing: Missing,
    variance_trend: Values = None,
) -> Observations:
    """Evaluate ``response ~ covariates`` on a table, whose columns other arguments may name."""
    from formulaic import Formula

    table = _as_table(data)
    given = {"se": se, "df": df, "variance_trend": variance_trend, "labels": labels}
    given = {name: _column(table, x, name) for name, x in given.items()}
    se, labels = given.pop("se"), given.pop("labels")
    parsed = _explained(lambda: Formula(formula), formula)
    if not hasattr(parsed, "lhs") or isinstance(parsed.rhs, tuple) or len(parsed.lhs) != 1:
        raise InputError(f"The formula {formula!r} must have the form 'estimate ~ covariates'.")
    rows = Rows.of({"data": table}, labels)
    for name in _variables(parsed.lhs, table):
        rows.numbers(table[name], name)
    covariate_columns = _variables(parsed.rhs, table)
    for name in covariate_columns:
        if table[name].dtype.kind in "mM" and name in parsed.rhs:
            raise InputError(f"{name} holds dates or durations. Convert them to numbers.")
    errors = {"se": rows.numbers(se, "se")} | given_columns(rows, **given)
    # Gaps go first: they would spoil center(x), and leave levels with no rows.
    response_columns, seen = _variables(parsed.lhs, table), errors["se"] != np.inf
    gaps = {name: table[name].isna().to_numpy() & seen for name in response_columns}
    gaps |= {name: table[name].isna().to_numpy() for name in covariate_columns}
    rows = rows.without_missing(gaps | {name: np.isnan(x) for name, x in errors.items()}, missing)
    complete, kept = _as_table(table[rows.kept]), rows.labels[rows.kept]
    present = complete[response_columns].notna().all(axis=1).to_numpy()
    values, _ = _evaluate(parsed.lhs, complete[present], kept[present])
    response = np.full((len(complete), values.shape[1]), np.nan)
    response[present] = values
    design, spec = _evaluate(parsed.rhs, complete, kept)
    exog = None if list(design.columns) == ["Intercept"] else design
    own = {name: x[rows.kept] for name, x in errors.items()}
    checked = observe(response, **own, labels=kept, missing="raise", exog=exog)
    recipe = Recipe.of(formula, complete[covariate_columns].reset_index(drop=True), spec)
    covariates = checked.covariates and replace(checked.covariates, recipe=recipe)
    return replace(checked, rows=rows, covariates=covariates)


def columns_in(formula: str) -> list[str]:
    """Return the names of the columns that a formula reads."""
    from formulaic import Formula

    _explained(lambda: Formula(formula), formula)
    return _names_in(formula)


def match_covariates(fitted: Covariates | None, exog: Values) -> Values:
    """Arrange new units' covariates in the columns of a fit."""
    if fitted is None:
        if exog is not None:
            raise InputError("exog was given, but the model was fitted without covariates.")
        return None
    if exog is None:
        raise InputError(f"The new units need exog, for the covariates {', '.join(fitted.names)}.")
    if fitted.recipe is not None and isinstance(exog, pd.DataFrame | dict):
        table = _as_table(exog)
        return _evaluate(fitted.recipe.spec, table, table.index)[0]
    if isinstance(exog, pd.DataFrame):
        named = exog.rename(columns=str)
        if absent := [name for name in fitted.names if name not in named.columns]:
            raise InputError(
                f"exog lacks {name_rows(absent, 'column')}. Pass an array to match by position."
            )
        return named[list(fitted.names)]
    if (width := np.shape(exog)[1] if np.ndim(exog) == 2 else 1) != len(fitted.names):
        raise InputError(f"exog has {width} columns, but the fit has {', '.join(fitted.names)}.")
    return exog


def _variables(terms: Any, table: pd.DataFrame) -> pd.Index:
    """Return the columns that the terms read; formulaic overlooks dots and center()."""
    names = [*map(str, terms.required_variables), *_names_in(str(terms))]
    return table.columns.intersection(names)


def _names_in(code: str) -> list[str]:
    """Return the names that stand for data. As in R they may hold dots, but ``x.abs()`` reads x."""
    names = [
        backquoted or (bare.rpartition(".")[0] if use else bare)
        for backquoted, bare, use in NAMES.findall(code)
        if not NOT_COLUMNS.fullmatch(bare)
    ]
    return list(dict.fromkeys(filter(None, names)))


def _evaluate(terms: Any, table: pd.DataFrame, labels: pd.Index) -> tuple[pd.DataFrame, Any]:
    """Build a matrix with the table's index, and return its spec too."""
    from formulaic.errors import DataMismatchWarning

    numbered, formula = table.reset_index(drop=True), getattr(terms, "formula", terms)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # Otherwise an unseen level is silently coded as the reference level.
        warnings.simplefilter("error", DataMismatchWarning)
        matrix = _explained(lambda: terms.get_model_matrix(numbered), formula)
    if (lost := ~numbered.index.isin(matrix.index)).any():
        raise InputError(f"'{formula}' is missing or undefined in {name_rows(labels[lost])}.")
    return pd.DataFrame(matrix.__wrapped__).set_axis(table.index), matrix.model_spec


def _explained(action: Callable[[], Any], formula: Any) -> Any:
    from formulaic.errors import FormulaicError, FormulaicWarning

    try:
        return action()
    except (FormulaicError, FormulaicWarning, SyntaxError, TypeError) as error:
        # formulaic goes on to say that it carries on with an unseen level, which here it does not.
        cause = str(error).splitlines()[0].partition(" They are being cast")[0]
        raise InputError(f"The formula '{formula}' cannot be evaluated: {cause}") from error


def _as_table(data: Values) -> pd.DataFrame:
    if not isinstance(data, pd.DataFrame | dict):
        raise InputError(f"data must be a DataFrame or a dict of columns; got {type(data)}.")
    table = pd.DataFrame(data).copy()
    for name in table.select_dtypes("integer"):
        table[name] = table[name].mask(table[name] == R_INTEGER_NA)
    for name in table.select_dtypes("category"):
        table[name] = table[name].cat.remove_unused_categories()
    return table


def _column(table: pd.DataFrame, value: Values, argument: str) -> Values:
    if not isinstance(value, str):
        return value
    if value not in table.columns:
        raise InputError(
            f"{argument}={value!r} is not in data, which has {name_rows(table.columns, 'column')}."
        )
    return table[value]
