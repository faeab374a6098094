"""Observations from a table with one row for each pupil or patient, and a formula."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit

from shrinkage._typing import Floats, Ints, Missing, Values
from shrinkage.errors import InputError, name_rows
from shrinkage.inputs import design, formula
from shrinkage.inputs.adjustment import Adjustment, Records
from shrinkage.inputs.alignment import Rows
from shrinkage.inputs.brackets import split_brackets
from shrinkage.inputs.groups import (
    Columns,
    by_unit,
    gaps_in,
    level_columns,
    nested,
    one_per_unit,
    reduced_to_units,
)
from shrinkage.inputs.observations import Observations, check_estimates, keep_complete
from shrinkage.inputs.options import as_choice, as_flag
from shrinkage.inputs.row_checks import (
    NO_NOISE,
    notes_on_raters,
    warn_of_far_rows,
    with_its_noise_judged,
    with_own_variances,
)
from shrinkage.inputs.separation import separated_levels
from shrinkage.inputs.structure import converted, gaps_of, matched
from shrinkage.inputs.tables import as_table, is_dict, is_single, settled
from shrinkage.likelihoods.base import Likelihood
from shrinkage.terms import Factor, Term

#: The formula's column that the prior's mean stands for.
INTERCEPT = "Intercept"


class Read(NamedTuple):
    """The complete rows of a table, which `lines` marks, and the units that they belong to."""

    lines: Rows
    outcome: Floats
    covariates: pd.DataFrame
    unit: Ints
    units: Rows
    exog: Any
    levels: Columns
    crossed: list[Term]
    structure: list[Term] | None


def observe_rows(
    text: str,
    data: Values,
    unit: Values,
    family: str,
    *,
    groups: Values,
    pooled: bool | None,
    missing: Missing,
    exog: Values,
    structure: Values = None,
    adaptive: bool = False,
) -> Observations:
    """Check the rows, and reduce them to one likelihood per unit, with all slopes at 0.

    Unless `pooled` says, an `adaptive` fit gives units their own variances if the rows call for it.
    """
    binary = as_choice(family, "family", ("normal", "binomial")) == "binomial"
    if pooled is not None and not as_flag(pooled, "pooled") and binary:
        raise InputError("pooled=False is for family='normal': rates have no variance to pool.")
    table, (plain, factors) = as_table(data, "data"), split_brackets(text)
    named = unit if isinstance(unit, list | tuple) else [getattr(unit, "name", unit)]
    columns = tuple(x for x in named if isinstance(x, str)) if len(named) < len(table) else ()
    # As in lme4, the unit's own effect may be written out.
    factors, terms = [x for x in factors if set(x) != set(columns)], formula.sides(plain)
    if factors and pooled is not None and not pooled:
        raise InputError("With effects in brackets, all rows have one variance. Leave pooled out.")
    read = _read(terms, table, unit, groups, binary, missing, exog, factors, structure)
    found = formula.covariates_of(plain, terms.rhs, read.covariates, read.lines)
    names = () if found is None else found.names[1:]
    if found is not None and found.names[0] != INTERCEPT:
        raise InputError(f"The formula {text!r} needs its intercept, which is the units' mean.")
    matrix = np.empty((len(read.unit), 0)) if found is None else found.matrix[:, 1:]
    middle = matrix.mean(axis=0)
    _refuse_collinear(matrix, middle, names)
    recipe = None if found is None else found.recipe
    records = Records(
        read.outcome,
        matrix - middle,
        middle,
        read.unit,
        names,
        recipe,
        text,
        columns,
        binary,
        pooled is None or bool(pooled),
        tuple(x.with_levels() for x in read.crossed),
    )
    if binary and recipe is not None:
        records = replace(
            records, separated=separated_levels(records, recipe.table, str(terms.lhs))
        )
    likelihood, adjustment = _unadjusted(records, str(terms.lhs))
    lost = read.lines.labels[~read.lines.kept]
    notes = (f"Rows dropped for missing values: {name_rows(lost)}.",) * bool(len(lost))
    notes += tuple(notes_on_raters(records))
    if pooled is None and not binary:
        records, remarks = with_its_noise_judged(records, adaptive)
        adjustment, notes = replace(adjustment, records=records), notes + remarks
    if records.pooled and not binary:
        warn_of_far_rows(records, read.lines, str(terms.lhs))
    what = f"{'adjusted ' * bool(names or factors)}{'rate of' if binary else 'mean'} {terms.lhs}"
    rows = replace(read.units, columns={"endog": what})
    checked = Observations(rows, likelihood, read.exog, notes, nested(read.levels), adjustment)
    return checked.with_structure(read.structure or [], missing).with_intercept()


def observe_new_rows(
    fitted: Observations, table: pd.DataFrame, structure: Values, *, missing: Missing, exog: Values
) -> tuple[Observations, Columns, list[Term] | None]:
    """Reduce new units' rows at the fitted slopes and effects. Return their groups and terms too.

    A term that is not given is looked for among the columns.
    """
    assert fitted.adjustment is not None
    old, fit = fitted.adjustment.records, fitted.adjustment
    if not old.unit_columns:
        raise InputError("New rows need a fit whose unit was given as the name of a column.")
    levels = [x.name for x in fitted.groups if x.name in table] or None
    if structure is None:
        structure = [Factor(x.name) for x in fitted.terms if not x.nested and x.name in table]
    elif is_dict(structure):
        structure = [Factor(x, name=name) for name, x in structure.items()]
    (plain, factors), unit = split_brackets(old.formula), list(old.unit_columns)
    factors = [x for x in factors if set(x) != set(unit)]
    given = unit, levels, old.binary, missing, exog, factors, structure
    read = _read(formula.sides(plain), table, *given)
    matrix = np.empty((len(read.unit), 0))
    if old.recipe is not None:
        built = old.recipe.applied_to(read.covariates[read.lines.kept])
        matrix = built[list(old.names)].to_numpy(float) - old.middle
    crossed = tuple(x.of_new_units(y.columns) for x, y in zip(old.terms, read.crossed, strict=True))
    records = replace(old, outcome=read.outcome, matrix=matrix, unit=read.unit, terms=crossed)
    likelihood: Likelihood
    if old.binary:
        rates = records.logistic(fit.slopes, _raw_log_odds(records), 0 * records.sizes)[0]
        for _ in range(3):
            near = rates.roughly_shrunk(fitted.y)
            rates = records.logistic(fit.slopes, *near, fit.crossed, new=True)[0]
        likelihood = rates
    elif old.pooled:
        likelihood = records.continuous(fit.slopes, fit.sigma2, fit.crossed, new=True)[0]
    else:
        learned: Any = fitted.likelihood
        own = with_own_variances(records, fit.slopes)
        likelihood = replace(own, prior=learned.prior).prepared(read.units.labels)
    rows = replace(read.units, columns=fitted.rows.columns)
    return Observations(rows, likelihood, read.exog), read.levels, read.structure


def _read(
    terms: Any,
    table: pd.DataFrame,
    unit: Values,
    groups: Values,
    binary: bool,
    missing: Missing,
    exog: Values,
    factors: list[tuple[str, ...]],
    structure: Values,
) -> Read:
    lines = Rows.of({"data": table})
    response = settled(table[design.variables(terms.lhs, table)])
    response = response.assign(**{k: lines.numbers(x, k, flags=True) for k, x in response.items()})
    covariates = formula.covariate_columns(terms.rhs, table)
    names = _unit_names(lines, formula.named_columns(table, unit, "unit"))
    codes, labels = _numbered(names)
    levels = {}
    if groups is not None:
        levels = level_columns(lines, formula.named_columns(table, groups, "groups"))
    gaps = {str(k): x.isna().to_numpy() for k, x in [*response.items(), *covariates.items()]}
    own = [
        Factor(formula.named_columns(table, list(x), "A bracket's column"), name=":".join(x))
        for x in factors
    ]
    crossed = matched(lines, own)
    gaps |= {"unit": codes < 0} | gaps_in(levels) | gaps_of(crossed)
    lines = lines.without_missing(gaps, missing)
    rows = Rows.of({"the set of units": pd.Series(0, labels.set_names(names.names))})
    if isinstance(exog, str) or (isinstance(exog, list) and all(isinstance(x, str) for x in exog)):
        advice = "exog. Put it in the formula, or give each unit's mean of it."
        exog = pd.DataFrame(formula.named_columns(table, exog, "exog"))
        exog = one_per_unit(exog, codes, rows.labels, advice)

    def by_units(values: Values) -> Values:
        values = formula.named_columns(table, values, "structure")
        return reduced_to_units(values, lines, codes, rows.labels)

    structure = converted(structure, by_units)
    empty = np.bincount(codes[lines.kept], minlength=len(labels)) == 0
    rows, given = keep_complete(rows, {"data": np.where(empty, np.nan, 0)}, exog, missing)
    lines = replace(lines, kept=lines.kept & rows.kept[codes])
    kept, outcome = lines.kept, np.zeros(len(table))
    values = design.evaluate(terms.lhs, response[kept], lines.labels[kept])[0]
    outcome[kept] = values.iloc[:, -1]
    check_estimates(lines, outcome, str(terms.lhs))
    if binary:
        remedy = "For family='binomial', give one row for each trial."
        lines.refuse((outcome != 0) & (outcome != 1), f"{terms.lhs} is not 0 or 1", remedy)
    number = (np.cumsum(rows.kept) - 1)[codes[kept]]
    levels = by_unit({k: x[kept] for k, x in levels.items()}, number, rows.labels[rows.kept])
    crossed = crossed if kept.all() else [x[kept] for x in crossed]
    return Read(lines, outcome[kept], covariates, number, rows, given, levels, crossed, structure)


def _unit_names(lines: Rows, unit: Values) -> pd.Index:
    """Return each row's unit. Several columns name one together."""
    if unit is None or is_single(unit):
        raise InputError(f"unit must name a column of data, or give each row's unit; got {unit!r}.")
    if not isinstance(unit, pd.DataFrame):
        return lines.categories(unit, "unit")
    parts = [lines.categories(x, "unit") for _, x in unit.items()]
    if len(parts) == 1:
        return parts[0]
    return pd.MultiIndex.from_arrays(parts)


def _numbered(names: pd.Index) -> tuple[Ints, pd.Index]:
    """Return each row's number among the units, or -1 if any part of its name is missing."""
    if not isinstance(names, pd.MultiIndex):
        return names.factorize()
    codes, whole = np.full(len(names), -1), np.min(names.codes, axis=0) >= 0
    codes[whole], labels = names[whole].factorize()
    return codes, labels


def _unadjusted(records: Records, outcome: str) -> tuple[Likelihood, Adjustment]:
    slopes = np.zeros(len(records.names))
    if records.within_df == 0:
        raise InputError(
            "Every unit has only one row, so its true value cannot be told from noise."
        )
    if np.ptp(records.outcome) == 0:
        raise InputError(f"{outcome} is the same in every row.")
    if records.binary:
        return records.logistic(slopes, _raw_log_odds(records), 0 * records.sizes)
    _, sigma2, df = records.within_fit()
    if df < 1 or np.sqrt(sigma2) <= NO_NOISE * np.abs(records.outcome).max():
        raise InputError(
            f"The units and the covariates explain {outcome} exactly, so its noise cannot be "
            "estimated. Each row should be one observation."
        )
    return records.continuous(slopes, sigma2)


def _raw_log_odds(records: Records) -> Floats:
    return logit((records.sums(records.outcome) + 0.5) / (records.sizes + 1))


def _refuse_collinear(matrix: Floats, middle: Floats, names: tuple[str, ...]) -> None:
    left = np.zeros(len(names))
    diagonal = np.abs(np.diag(np.linalg.qr(matrix - middle, "r"))) if names else left
    left[: len(diagonal)] = diagonal
    if (lost := left <= 1e-11 * np.linalg.norm(matrix, axis=0)).any():
        raise InputError(
            f"The formula is collinear in {name_rows(np.array(names)[lost].tolist(), 'term')}: "
            "each is constant, or a combination of earlier terms. Remove what is redundant."
        )
