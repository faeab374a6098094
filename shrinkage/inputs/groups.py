"""Units in nested groups."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd

from shrinkage._typing import Bools, Ints, Values
from shrinkage.errors import DataWarning, InputError, name_rows, warn
from shrinkage.inputs.alignment import Rows
from shrinkage.inputs.tables import as_pandas, as_table, is_dict, is_single

#: Each level's name, and its label for every row.
Columns = dict[str, pd.Index]


@dataclass(frozen=True)
class Groups:
    """A tree of groups. Number 0 is its root, at level 0, and holds all units.

    Attributes
    ----------
    names : tuple of str
        The levels from 1 on, outermost first.
    labels : list of Index
        Those of each level's groups, which are numbered level by level. Groups that only new units
        have come after all of these, and have no labels.
    level, parent : ndarray of int
        One per group.
    member : ndarray of int
        Each unit's innermost group.
    """

    names: tuple[str, ...]
    labels: list[pd.Index]
    level: Ints
    parent: Ints
    member: Ints

    @classmethod
    def flat(cls, n_units: int) -> Self:
        """Return the tree of units that are in no groups: the root alone."""
        return cls((), [], np.zeros(1, np.intp), np.zeros(1, np.intp), np.zeros(n_units, np.intp))

    @classmethod
    def of(cls, columns: Columns) -> Self:
        """Build the tree from labels with no gaps. Levels may also be given innermost first."""
        codes = {name: x.factorize()[0] for name, x in columns.items()}
        names = list(columns)
        by_size = sorted(names, key=lambda x: codes[x].max())
        if all(not _straddling(codes[b], codes[a]).any() for a, b in pairwise(by_size)):
            names = by_size
        member = np.zeros(len(columns[names[0]]), np.intp)
        labels, level, parent = [], [0], [member[:1]]
        for depth, name in enumerate(names, start=1):
            if (shared := _straddling(codes[name], member)).any():
                warn(
                    f"In {name}, more than one {names[depth - 2]} has "
                    f"{name_rows(columns[name][shared].unique(), 'label')}. Each occurrence is "
                    "taken as a group of its own, since groups must be nested: crossed effects "
                    "cannot be fitted.",
                    DataWarning,
                )
            own = pd.factorize(member * (codes[name].max() + 1) + codes[name])[0]
            first = np.unique(own, return_index=True)[1]
            labels.append(columns[name][first].rename(None))
            parent.append(member[first])
            member, level = own + len(level), level + [depth] * len(first)
        return cls(tuple(names), labels, np.array(level, np.intp), np.concatenate(parent), member)

    @property
    def is_a_tree(self) -> bool:
        """Whether the arrays describe a tree, which those of a damaged file may not."""
        depth, sizes = len(self.names), [1, *map(len, self.labels)]
        return bool(
            len(self.labels) == depth
            and np.array_equal(self.level[: sum(sizes)], np.repeat(np.arange(depth + 1), sizes))
            and np.all(self.level[self.parent[1:]] == self.level[1:] - 1)
            and np.all(self.level[self.member] == depth)
        )

    def span(self, level: int) -> slice:
        """Return the numbers of a level's labelled groups."""
        ends = np.cumsum([0, 1, *map(len, self.labels)])
        return slice(int(ends[level]), int(ends[level + 1]))

    def ancestors(self, groups: Ints) -> Ints:
        """Return the group at each level that holds each innermost one, as levels by `groups`."""
        found = np.empty((len(self.names), len(groups)), np.intp)
        for row in found[::-1]:
            row[:], groups = groups, self.parent[groups]
        return found

    def of_units(self) -> Columns:
        """Return each level's label for the units, which must all be in labelled groups."""
        levels = zip(self.names, self.labels, self.ancestors(self.member), strict=True)
        return {name: x[own - self.span(k).start] for k, (name, x, own) in enumerate(levels, 1)}

    def counts(self, used: Bools) -> list[int]:
        """Count the groups of each level that have a `used` unit."""
        return [int(np.count_nonzero(np.bincount(x))) for x in self.ancestors(self.member[used])]

    def check(self, used: Bools) -> None:
        """Refuse a level whose variance the `used` units cannot tell from a neighbour's."""
        counts, remedy = [1, *self.counts(used), int(used.sum())], "Leave that level out."
        for k, name in enumerate(self.names, start=1):
            if counts[k] == 1:
                raise InputError(f"All units with data are in one {name}. {remedy}")
            if counts[k] == counts[k - 1]:
                raise InputError(
                    f"{name} and {self.names[k - 2]} form the same groups. Leave out one of them."
                )
        if counts[-1] == counts[-2]:
            raise InputError(
                f"Each {self.names[-1]} has only one unit with data, so its effect cannot be told "
                f"from the unit's own. {remedy}"
            )

    def index(self) -> pd.Index:
        """Label the groups: by level too if there are several, and by parent where they repeat."""
        shown: list[pd.Index] = []
        for level, labels in enumerate(self.labels, start=1):
            if not labels.is_unique:
                outer = shown[-1][self.parent[self.span(level)] - self.span(level - 1).start]
                labels = pd.Index([f"{a}/{b}" for a, b in zip(outer, labels, strict=True)])
            shown.append(labels)
        if len(shown) == 1:
            return shown[0].rename(self.names[0])
        levels = np.repeat(self.names, list(map(len, shown)))
        joined = np.concatenate([x.to_numpy(object) for x in shown])
        codes, distinct = pd.factorize(joined)
        return pd.MultiIndex(
            [self.names, pd.Index(distinct, dtype=object, tupleize_cols=False)],
            [pd.Index(self.names).get_indexer(levels), codes],
            names=["level", "group"],
        )

    def of_new_units(self, columns: Columns, n_units: int) -> Self:
        """Place other units in the tree. A label that is unknown or absent starts a new group."""
        if len(columns) == 1 and len(self.names) == 1:
            columns = dict(zip(self.names, columns.values(), strict=True))
        elif not set(columns) <= set(self.names):
            if len(columns) != len(self.names) or set(columns) & set(self.names):
                raise InputError(f"groups needs a column for each of {', '.join(self.names)}.")
            columns = dict(zip(self.names, columns.values(), strict=True))
        size = self.span(len(self.names)).stop
        member, level, parent = np.zeros(n_units, np.intp), self.level[:size], self.parent[:size]
        for depth, (name, labels) in enumerate(zip(self.names, self.labels, strict=True), start=1):
            if name not in columns and set(self.names[depth:]) & set(columns):
                raise InputError(f"groups lacks {name}, in which the levels given are nested.")
            given = columns.get(name, pd.Index(np.full(n_units, np.nan)))
            codes, distinct = labels.astype(object).append(given.astype(object)).factorize()
            unknown = distinct[len(labels.unique()) :]
            if len(alike := unknown[unknown.map(str).isin(labels.map(str))]):
                raise InputError(
                    f"In {name}, the fit has {name_rows(alike, 'label')} with another type: as a "
                    "number in place of text, or the reverse. Give labels as they were fitted."
                )
            width, span = len(distinct) + n_units, self.span(depth)
            own = codes[len(labels) :]
            keys = member * width + np.where(own < 0, len(distinct) + np.arange(n_units), own)
            known = pd.Index(self.parent[span] * width + codes[: len(labels)]).get_indexer(keys)
            fresh, new = pd.factorize(keys[known < 0])
            member = known + span.start
            member[known < 0] = len(level) + fresh
            level, parent = (
                np.append(level, np.full(len(new), depth)),
                np.append(parent, new // width),
            )
        return replace(self, level=level, parent=parent, member=member)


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


def _straddling(inner: Ints, outer: Ints) -> Bools:
    """Say which rows have an inner label that also occurs under another outer one."""
    some = np.empty(inner.max() + 1, np.intp)
    some[inner] = outer
    return np.asarray(np.bincount(inner, some[inner] != outer)[inner] > 0)
