"""The wanted columns of any file, and their reading as numbers or as labels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import IO, Any

import numpy as np
import pandas as pd

from shrinkage.errors import DataWarning, InputError, name_rows, warn
from shrinkage.reading import numbers
from shrinkage.reading.cells import Column, Grid
from shrinkage.reading.header import Header, likeliest_header, position
from shrinkage.reading.layout import columns_under, with_row_names
from shrinkage.reading.numbers import Role
from shrinkage.reading.source import source
from shrinkage.reading.text import RUNS, text_grids
from shrinkage.reading.typed import typed_columns
from shrinkage.reading.workbook import sheets


@dataclass(frozen=True)
class Table:
    """Columns under the names that were asked for, and the user's `codes` for gaps."""

    columns: dict[str, Column]
    delimiter: str | None
    codes: Sequence[str]

    @property
    def lines(self) -> pd.Index:
        """The line, or the row, that each unit is on."""
        return next(iter(self.columns.values())).lines

    def mark(self, decimal: str | None, columns: Sequence[tuple[Column, Role]]) -> str:
        """Return the decimal mark that the user gave, or else the one that these columns show."""
        if decimal is not None:
            return {"point": ".", "comma": ","}[decimal]
        return numbers.decimal_mark(columns, self.delimiter, self.codes)

    def is_numeric(self, name: str) -> bool:
        """Say whether most of a column is numbers, so that a slip does not make it categories."""
        column = self.columns[name]
        # Stata's codes have names.
        if (~np.isnan(column.stored) & column.matches(r"^\D*\pL|\pL\D*$")).any():
            return False
        read = [numbers.parsed(column, mark, self.codes) for mark in ".,"]
        found = np.count_nonzero(~(np.isnan(read[0].values) & np.isnan(read[1].values)))
        return bool(found and found >= np.count_nonzero(read[0].other & read[1].other))

    def numbers(self, column: Column, mark: str, role: Role = "number") -> pd.Series:
        """Return a column as numbers, with NaN for its gaps."""
        values = numbers.to_numbers(column, mark, self.codes, role)
        return pd.Series(values, column.lines, name=column.name)

    def categories(self, name: str, noun: str = "category") -> pd.Series:
        """Return a column as text, with NaN where a cell is empty or has one of the codes."""
        column = self.columns[name]
        gaps = column.empty | numbers.coded_gaps(column, self.codes)
        if (doubtful := column.matches("^(?:NA|#?N/A|NaN|NULL)$") & ~gaps).any():
            warn(
                f"Column {name!r} has {column[doubtful.argmax()]} in "
                f"{numbers.where(column, doubtful)}, which is taken as a {noun}. If it marks a "
                "gap, name it with na=.",
                DataWarning,
            )
        return column.labels().mask(gaps)


def read_columns(
    file: str | PathLike[str] | IO[Any],
    wanted: Sequence[str],
    *,
    every: bool = False,
    codes: Sequence[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    skip: Sequence[int] = (),
) -> Table:
    """Read the `wanted` columns of a file; with `every`, the other columns too."""
    found = source(file)
    name = found.name
    if sheet is not None and found.kind != "workbook":
        raise InputError(f"sheet= is for workbooks, and {name} is not one.")
    if found.kind in ("text", "workbook"):
        read = text_grids if found.kind == "text" else sheets
        grids = read(found.content, name, encoding if found.kind == "text" else sheet)
        header = with_row_names(_chosen_header(grids, wanted, name), "" in wanted, name)
        positions = _positions(header.spellings, header.distinct_names(), wanted, every, name)
        columns, delimiter = columns_under(header, positions, name, codes), header.grid.delimiter
        if header.grid.guessed:
            _report_guess(columns, header.grid.guessed, name)
    else:
        columns = typed_columns(found, encoding, lambda x: _positions([x], x, wanted, every, name))
        delimiter = None
    if len(absent := pd.Index(skip, dtype=int).difference(columns[0].lines)):
        lines = name_rows(absent, columns[0].lines.name)
        raise InputError(f"skip= names {lines}, where {name} has no row of data.")
    columns = [x.without(skip) for x in columns] if skip else columns
    if not len(columns[0]):
        raise InputError(f"{name} has a header but no rows.")
    return Table({x.name: x for x in columns}, delimiter, codes)


def _chosen_header(grids: list[Grid], wanted: Sequence[str], name: str) -> Header:
    headers = [likeliest_header(x, wanted) for x in grids]

    def merit(header: Header) -> tuple[object, ...]:
        width, found = sum(map(bool, header.names)), header.found(wanted)
        # Any prose has spaces, so they part columns only if nothing else does.
        return (
            found,
            len(header.names) > 1 and header.agreement > 0.5,
            (width > 1 and header.grid.delimiter not in RUNS),
            header.agreement,
            width,
        )

    best = max(headers, key=merit)
    if not best.names:
        # If a fault hid the header, this meets it again.
        next(grids[0].records(), None)
    rivals = [x.grid.sheet for x in headers if x.names and x.found(wanted) == len(wanted)]
    if len(rivals) > 1 and rivals[0] is not None:
        held = "those columns" if wanted else "cells"
        raise InputError(f"In {name}, {name_rows(rivals, 'sheet')} have {held}. Add sheet=.")
    return best


def _positions(
    spellings: list[list[str]], shown: list[str], wanted: Sequence[str], every: bool, name: str
) -> dict[str, int]:
    """Return the places of the columns to read, by the names that they are to have."""
    places = {x: position(x, spellings, shown, name) for x in wanted}
    if not every:
        return places
    if not any(shown):
        raise InputError(f"{name} is empty, or is not a table.")
    asked: Mapping[int, str] = {k: x for x, k in places.items()}
    names = [asked.get(k, x or f"column {k + 1}" * (k > 0)) for k, x in enumerate(shown)]
    if len(set(names)) < len(names):
        repeated = pd.Index(names)[pd.Index(names).duplicated()][0]
        raise InputError(
            f"{name} has more than one column named {repeated!r}. Rename it, or choose others "
            "with columns=."
        )
    return {x: k for k, x in enumerate(names)}


def _report_guess(columns: list[Column], encoding: str, name: str) -> None:
    for column in columns:
        if (foreign := column.matches("[^[:ascii:]]")).any():
            warn(
                f"{name} is not UTF-8, and was read as {encoding}: line "
                f"{column.lines[foreign][0]} has {column[foreign.argmax()]!r:.60}. If that is "
                "wrong, give encoding=.",
                DataWarning,
            )
            return
