"""Units in nested groups: a factor for each level, whose labels count within the level above."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from shrinkage._typing import Bools, Ints, Values
from shrinkage.errors import DataWarning, InputError, name_rows, warn
from shrinkage.inputs.alignment import Rows
from shrinkage.inputs.structure import straddling
from shrinkage.inputs.tables import as_pandas, as_table, is_dict, is_single
from shrinkage.terms import Factor, Term

#: Each level's name, and its label for every row.
Columns = dict[str, pd.Index]


def nested(columns: Columns) -> tuple[Term, ...]:
    """Return the levels' terms, from labels with no gaps. They may also come innermost first."""
    codes = {name: x.factorize()[0] for name, x in columns.items()}
    names = list(columns)
    by_size = sorted(names, key=lambda x: codes[x].max())
    if all(not straddling(codes[b], codes[a]).any() for a, b in pairwise(by_size)):
        names = by_size
    terms = levels_of({name: columns[name] for name in names})
    for outer, inner in pairwise(terms):
        if (shared := straddling(codes[inner.name], outer.codes)).any():
            warn(
                f"In {inner.name}, more than one {outer.name} has "
                f"{name_rows(columns[inner.name][shared].unique(), 'label')}. Each occurrence is "
                "taken as a group of its own, since groups are nested. If the two are crossed, "
                "give each as a sh.terms.Factor in structure.",
                DataWarning,
            )
    return terms


def levels_of(columns: Columns) -> tuple[Term, ...]:
    """Return the terms of levels that are in order, outermost first."""
    terms, every = [], list(columns.values())
    for depth, name in enumerate(columns, start=1):
        term = Factor(every[0], name=name).of_units(every[:depth])
        term.nested = True
        terms.append(term.with_levels())
    return tuple(terms)


def group_index(levels: Sequence[Term]) -> pd.Index:
    """Label the groups of all levels, by level too if there are several."""
    if len(levels) == 1:
        return levels[0].shown
    codes, distinct = pd.factorize(np.concatenate([x.shown.to_numpy(object) for x in levels]))
    return pd.MultiIndex(
        [[x.name for x in levels], pd.Index(distinct, dtype=object, tupleize_cols=False)],
        [np.repeat(np.arange(len(levels)), [len(x.labels) for x in levels]), codes],
        names=["level", "group"],
    )


def in_groups(levels: Sequence[Term], columns: Columns, n_units: int) -> list[Term]:
    """Place other units in fitted groups. A label that is unknown or absent starts a new group."""
    names = [x.name for x in levels]
    if len(columns) == 1 == len(names) or not set(columns) <= set(names):
        if len(columns) != len(names) or (set(columns) & set(names) and len(names) > 1):
            raise InputError(f"groups needs a column for each of {', '.join(names)}.")
        columns = dict(zip(names, columns.values(), strict=True))
    for depth, name in enumerate(names, start=1):
        if name not in columns and set(names[depth:]) & set(columns):
            raise InputError(f"groups lacks {name}, in which the levels given are nested.")
    given = [columns.get(x, pd.Index(np.full(n_units, np.nan))) for x in names]
    return [x.of_new_units(given[:depth]) for depth, x in enumerate(levels, start=1)]


def level_columns(rows: Rows, groups: Values) -> Columns:
    """Read one label for each row, or a table with a column for each level."""
    if is_single(groups):
        raise InputError(f"groups must hold one label per unit, or be a table; got {groups!r}.")
    table = (
        as_table(groups, "groups", rows.index) if is_dict(groups) else as_pandas(groups, rows.index)
    )
    if isinstance(table, pd.MultiIndex):
        table = table.to_frame(index=False).set_axis(
            rows.index if rows.index is not None else range(len(table))
        )
    if isinstance(table, list | tuple) and all(isinstance(x, list | np.ndarray) for x in table):
        table = np.array(table, dtype=object)
    if isinstance(table, pd.DataFrame):
        found = [(name, x) for name, x in table.items()]
    elif getattr(table, "ndim", 1) == 2:
        found = [(None, x) for x in table.T]
    else:
        found = [(getattr(table, "name", None), table)]
    numbers = [""] if len(found) == 1 else map(str, range(1, len(found) + 1))
    names = [
        name if isinstance(name, str) and name else f"group{number}"
        for (name, _), number in zip(found, numbers, strict=True)
    ]
    if not names or len(set(names)) < len(names):
        raise InputError(f"groups needs columns with distinct names; it has {names}.")
    return {name: rows.categories(x, "groups") for name, (_, x) in zip(names, found, strict=True)}


def gaps_in(columns: Columns) -> dict[str, Bools]:
    """Return where each level has no label, under the name that a message gives it."""
    return {
        "groups" if name == "group" else name: np.asarray(x.factorize()[0] < 0)
        for name, x in columns.items()
    }


def by_unit(columns: Columns, unit: Ints, labels: pd.Index) -> Columns:
    """Reduce the labels of rows to those of their units, which are numbered from 0."""
    first = np.zeros(len(labels), np.intp)
    first[unit] = np.arange(len(unit))
    for name, column in columns.items():
        codes = column.factorize()[0]
        if (split := codes != codes[first][unit]).any():
            raise InputError(
                f"{name} varies within {name_rows(labels[np.unique(unit[split])], 'unit')}, but a "
                "unit must lie in one group. If units in different groups share a name, give them "
                "distinct names."
            )
    return {name: x[first] for name, x in columns.items()}


def one_per_unit(columns: pd.DataFrame, codes: Ints, labels: pd.Index, advice: str) -> pd.DataFrame:
    """Return each unit's value of some columns, which must have only one."""
    grouped = columns[codes >= 0].groupby(codes[codes >= 0])
    for name, counts in grouped.nunique().items():
        if (counts > 1).any():
            units = name_rows(labels[counts > 1], "unit")
            raise InputError(f"{name} varies within {units}, so it cannot be {advice}")
    return grouped.first().set_axis(labels)


def reduced_to_units(values: Values, lines: Rows, codes: Ints, labels: pd.Index) -> Values:
    """Return a term's argument for each unit, if it was given for each of the units' `lines`."""
    own = as_pandas(values)
    if is_single(own) or is_dict(own) or len(own) != len(codes):
        return values
    table = own if isinstance(own, pd.DataFrame) else None
    parts = {"A term's label": own} if table is None else dict(table.items())
    parts = {
        getattr(x, "name", None) or k: lines.categories(x, "structure") for k, x in parts.items()
    }
    advice = "part of a true value. To take its effect out, put it in from_rows as (1 | column)."
    found = one_per_unit(pd.DataFrame(parts), codes, labels, advice)
    return found if table is not None else found.iloc[:, 0].rename(getattr(own, "name", None))
