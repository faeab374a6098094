"""Terms as a user gives them: matched to the units, named, and checked against one another."""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from shrinkage._typing import Bools, Ints, Values
from shrinkage.errors import InputError, name_rows
from shrinkage.inputs.alignment import Rows
from shrinkage.inputs.tables import as_pandas, as_table, is_dict, is_single
from shrinkage.terms import Factor, Term


def listed(structure: Values) -> list[Term]:
    """Return one term, or a list of them, as a list."""
    terms = list(structure) if isinstance(structure, list | tuple) else [structure]
    if not all(isinstance(x, Term) for x in terms):
        raise InputError(
            "structure must be a term or a list of terms, such as sh.terms.Factor(labels); got "
            f"{structure!r:.60}."
        )
    return terms


def converted(structure: Values, convert: Callable[[Values], Values]) -> list[Term] | None:
    """Apply a function to every argument of some terms. A column's name then names its term."""
    if structure is None:
        return None
    terms = [x.of_units([convert(y) for y in x.columns]) for x in listed(structure)]
    for term in terms:
        term.name = term.name or Term(*term.columns).name
    return terms


def matched(rows: Rows, structure: Values) -> list[Term]:
    """Return the terms with names, and with their arguments' values for every given row."""
    terms = listed(structure)
    unnamed = [type(x).__name__.lower() for x in terms if not x.name]
    found, number = [], 0
    for term in terms:
        kind, number = type(term).__name__.lower(), number + (not term.name)
        name = term.name or f"{kind}{number if unnamed.count(kind) > 1 else ''}"
        found.append(term.of_units([y for x in term.columns for y in _columns(rows, x, name)]))
        found[-1].name = name
    return found


def gaps_of(terms: Sequence[Term]) -> dict[str, Bools]:
    """Return where each term lacks a value."""
    return {x.name: np.any([y.isna() for y in x.columns], axis=0) for x in terms}


def of_new_units(fitted: Sequence[Term], structure: Values, rows: Rows) -> list[Term]:
    """Place new units in the `fitted` terms. Those that `structure` leaves out get new effects."""
    names, count = [x.name for x in fitted], len(rows.labels)
    if isinstance(structure, pd.DataFrame | Mapping):
        structure = [Factor(x, name=str(name)) for name, x in structure.items()]
    given = converted(structure, lambda x: [x] * count if is_single(x) else x) or []
    if len(given) == len(names) and not any(x.name in names for x in given):
        for term, name in zip(given, names, strict=True):
            term.name = name
    own = {x.name: x for x in matched(rows, given)}
    if unknown := [x for x in own if x not in names]:
        has = f"it has {name_rows(names, 'term')}" if names else "it was given no structure"
        raise InputError(f"The fit lacks {name_rows(unknown, 'term')}: {has}.")
    for term in fitted:
        if term.name in own and len(own[term.name].columns) != len(term.columns):
            raise InputError(f"The term {term.name} needs {len(term.columns)} columns, as fitted.")
    return [
        x.of_new_units(own[x.name][rows.kept].columns)
        if x.name in own
        else x.unknown(rows.kept.sum())
        for x in fitted
    ]


def check(terms: Sequence[Term], used: Bools, unit: Ints | None = None) -> None:
    """Refuse a factor whose variance cannot be told from another's, or from the mean.

    The terms have a value for each unit; or, given each row's `unit`, for each row.
    """
    noun, remedy = "units with data" if unit is None else "rows", "Leave that level out."
    codes = {x.name: x.codes[used] for x in terms if type(x) is Factor and x.variance is None}
    counts = {name: np.count_nonzero(np.bincount(x)) for name, x in codes.items()}
    for name, count in counts.items():
        if count == 1:
            raise InputError(f"All {noun} are in one {name}. {remedy}")
        if count == used.sum():
            alone, own = ("unit with data", "the unit's own") if unit is None else ("row", "noise")
            raise InputError(
                f"Each {name} has only one {alone}, so its effect cannot be told from {own}. "
                + remedy
            )
    if unit is not None:
        codes, counts = codes | {"the unit": unit}, counts | {"the unit": unit.max() + 1}
    for a, b in combinations(codes, 2):
        if counts[a] == counts[b] and not straddling(codes[a], codes[b]).any():
            first = b.capitalize() if " " in b else b
            raise InputError(f"{first} and {a} form the same groups. Leave out one of them.")


def straddling(inner: Ints, outer: Ints) -> Bools:
    """Say which rows have an inner label that also occurs under another outer one."""
    some = np.empty(inner.max() + 1, np.intp)
    some[inner] = outer
    return np.asarray(np.bincount(inner, some[inner] != outer)[inner] > 0)


def _columns(rows: Rows, values: Values, name: str) -> list[pd.Index]:
    """Read one column, or each of a table."""
    values = (
        as_table(values, name, rows.index) if is_dict(values) else as_pandas(values, rows.index)
    )
    parts = [x for _, x in values.items()] if isinstance(values, pd.DataFrame) else [values]
    return [rows.categories(x, name) for x in parts]
