"""The rows under a header, told from the notes, rules and units that surround them."""

import re
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from shrinkage import limits
from shrinkage._typing import Ints
from shrinkage.errors import DataWarning, InputError, name_rows, warn
from shrinkage.reading.cells import Cell, Column, Record, as_text
from shrinkage.reading.header import Header, is_rule
from shrinkage.reading.numbers import MISSING, is_number

#: What a row of units of measurement has under text; and what stands for a withheld number.
NO_UNIT = re.compile(r"|-+|units?:?|[(\[].*[)\]]", re.IGNORECASE)
WITHHELD = re.compile(r"[<>≤≥~].*|[-\N{EN DASH}\N{EM DASH}*.:?]+|\[?[cxz]\]?", re.IGNORECASE)


def with_row_names(header: Header, asked: bool, name: str) -> Header:
    """Add a heading for row names, if they are asked for or surely there.

    The extra field could also be a last column with no heading, or a decimal comma.
    """
    if "" in header.names or not header.below or header.grid.sheet is not None:
        return header
    if not (asked or header.grid.shows_row_names(header.line)):
        return header
    if {(len(row), bool(row[-1])) for _, row in header.below} != {(len(header.names) + 1, True)}:
        return header
    if not asked:
        warn(
            f"Each line of {name} has one field more than the header. The first is taken as a row "
            "name, as R writes them; it is the column ''.",
            DataWarning,
        )
    return header.with_row_names()


def columns_under(
    header: Header, positions: dict[str, int], name: str, codes: Collection[str]
) -> list[Column]:
    """Return the columns at some positions."""
    grid, places = header.grid, sorted(set(positions.values()))
    lines, text, others = grid.body(_last_line_of(header, name, codes), len(header.names), places)
    rows = _data_among(others, header, lines, name)
    every = np.r_[lines, np.array([line for line, _ in rows], dtype=int)]
    order = np.argsort(every, kind="stable")
    index, shown = pd.Index(every[order], name="line"), grid.appearance
    if hidden := index.intersection(sorted(shown.hidden)).tolist():
        warn(
            f"{name} hides {name_rows(hidden, 'line')}, by a filter or by hand. Hidden rows are "
            "read too; to leave them out, delete them or name them in skip=.",
            DataWarning,
        )
    columns = []
    for wanted, k in positions.items():
        column = Column(wanted, index, text[k], np.full(len(lines), np.nan))
        if rows:
            column = column.with_cells(index, order, [x[k] if k < len(x) else "" for _, x in rows])
        columns.append(replace(column, percent=k in shown.percent, merged=shown.merged.get(k, ())))
    return columns


def _last_line_of(header: Header, name: str, codes: Collection[str]) -> int:
    """Return the last line of the header, with any rule or units of measurement under it."""
    line = header.line
    for line_below, row in header.grid.records(line):
        if is_rule(row):
            line = line_below
        break
    if _has_units(header, codes):
        line, row_of_units = header.below[0]
        example = next(x for x in row_of_units if x)
        warn(
            f"Line {line} of {name}, with {example!r:.40}, is taken as a row of units of "
            "measurement, and is skipped.",
            DataWarning,
        )
    return line


def _has_units(header: Header, codes: Collection[str]) -> bool:
    """Say whether the first row has words where the others have numbers, and nothing elsewhere."""
    if len(header.below) < 2:
        return False
    (_, first), rest = header.below[0], [row for _, row in header.below[1:21]]
    if any(map(is_number, first)) or any(first[len(header.names) :]):
        return False
    gaps, units = MISSING | {x.casefold() for x in codes}, 0
    for k, cell in enumerate(first):
        under = [row[k] for row in rest if k < len(row) and row[k].casefold() not in gaps]
        if 2 * sum(map(is_number, under)) <= len(under):
            if not NO_UNIT.fullmatch(cell):
                return False
        elif cell.casefold() not in gaps and not WITHHELD.fullmatch(cell):
            if cell in under:
                return False
            units += 1
    return units > 0


def _data_among(others: Iterable[Record], header: Header, plain: Ints, name: str) -> list[Record]:
    """Return the rows that are data, refuse those that are broken, and warn of notes."""
    width, in_sheet = len(header.names), header.grid.sheet is not None
    named = max(k for k, x in enumerate(header.spellings[-1]) if x) + 1
    last_plain = plain[-1] if len(plain) else header.line
    rows: list[Record] = []
    notes: list[tuple[Record, bool]] = []
    for line, row in others:
        filled = [x != "" and not (isinstance(x, str) and x.isspace()) for x in row]
        if not any(filled) or (len(row) != width and is_rule(row)):
            continue
        if width > 1 and filled[0] and sum(filled) == 1:
            sure = (len(row) == 1 and not in_sheet) or _is_note(row[0])
            if sure and (line < last_plain or len(notes) == limits.MOST_NOTES):
                _refuse_width(notes[0][0][0] if notes else line, 1, header, name)
            # After an empty line, or another note, words alone are a note if no data follow.
            set_apart = line > max(last_plain, rows[-1][0] if rows else 0) + 1
            if sure or (set_apart and not is_number(row[0])):
                notes.append(((line, row), sure))
                continue
        for record, sure in notes:
            if sure:
                _refuse_width(record[0], 1, header, name)
            rows.append(record)
        notes = []
        if not in_sheet:
            if len(row) < named or any(filled[width:]):
                _refuse_width(line, len(row), header, name)
            _warn_of_long_field(line, row, header, name)
        rows.append((line, row))
    if notes:
        lines = name_rows([record[0] for record, _ in notes], "line")
        warn(f"Taken as notes, and not as data: {lines} of {name}.", DataWarning)
    return rows


def _is_note(cell: Cell) -> bool:
    text = as_text(cell)
    return text.startswith(("#", "*")) or ": " in text


def _warn_of_long_field(line: int, row: list[Cell], header: Header, name: str) -> None:
    """Warn if two stray quotes seem to have made one field of several rows."""
    for cell in row:
        if isinstance(cell, str) and "\n" in cell:
            marks = cell.count(header.grid.delimiter or "")
            if len(row) > 1 and marks >= (len(row) - 1) * cell.count("\n"):
                warn(
                    f"A quote on line {line} of {name} is closed only on line "
                    f"{line + cell.count(chr(10))}, so those lines are one row. If they are "
                    "several, remove the quote.",
                    DataWarning,
                )


def _refuse_width(line: int, count: int, header: Header, name: str) -> None:
    extra, mark = count - len(header.names), (header.grid.delimiter or "")[:1]
    hint = f" Quote any field that holds {mark!r}." * (extra > 0)
    if extra == 1:
        hint += " If every line starts with a row name, as R writes, ask for the column ''."
    raise InputError(
        f"Line {line} of {name} has {count} field{'s' * (count > 1)}, but the header has "
        f"{len(header.names)}.{hint}"
    )
