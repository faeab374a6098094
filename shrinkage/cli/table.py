"""The wanted columns of a file, found under whatever title, spacing and letter case it has."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import pandas as pd

from shrinkage.cli.records import Reading, Records, readings
from shrinkage.errors import DataWarning, InputError, name_rows, warn

#: The header is sought in this many rows.
MOST_ROWS_ABOVE = 200


@dataclass(frozen=True)
class Table:
    """Columns of text, under the names that were asked for, and indexed by line."""

    columns: pd.DataFrame
    delimiter: str | None


class _Header(NamedTuple):
    reading: Reading
    line: int
    names: list[str]
    found: int

    @property
    def merit(self) -> tuple[int, int]:
        """How many wanted names it has; and if none, how many cells."""
        return self.found, 0 if self.found else sum(map(bool, self.names))

    def below(self) -> Records:
        """Yield the rows that follow it."""
        return (x for x in self.reading.records() if x[0] > self.line)


def read_table(path: str, wanted: Sequence[str], encoding: str | None, sheet: str | None) -> Table:
    """Read some columns of a CSV, TSV or xlsx file."""
    name = "standard input" if path == "-" else path
    headers = [_likeliest_header(x, wanted) for x in readings(path, name, encoding, sheet)]
    header = max(headers, key=lambda x: (x.found, sum(map(bool, x.names))))
    header = _with_row_names(header, "" in wanted, name)
    positions = {x: _position(x, header.names, name) for x in wanted}
    rivals = [x.reading.sheet for x in headers if x.found == header.found]
    if len(rivals) > 1 and rivals[0]:
        raise InputError(
            f"In {name}, {name_rows(rivals, 'sheet')} have those columns. Add --sheet."
        )
    columns = _collected(header, positions, name)
    if columns.empty:
        raise InputError(f"{name} has a header but no rows.")
    if header.reading.guessed:
        _report_guess(columns, header.reading.guessed, name)
    return Table(columns, header.reading.delimiter)


def _key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").casefold().split())


def _likeliest_header(reading: Reading, wanted: Sequence[str]) -> _Header:
    """Return the first of the rows that have the most wanted names, or else the most cells."""
    best, keys = _Header(reading, 0, [], 0), set(map(_key, wanted))
    try:
        for line, row in islice(reading.records(), MOST_ROWS_ABOVE):
            names = [x.strip() for x in row]
            found = len(keys & set(map(_key, names)))
            best = max(best, _Header(reading, line, names, found), key=lambda x: x.merit)
            if found == len(keys):
                break
    except InputError:
        # The wrong delimiter makes quoted fields invalid.
        pass
    return best


def _with_row_names(header: _Header, asked: bool, name: str) -> _Header:
    """Add the empty heading that R omits above row names, if they are asked for or surely there.

    The extra field could also be a last column with no heading, or a decimal comma.
    """
    as_r_writes = header.reading.delimiter == "\t" and header.reading.starts_quoted
    if not (asked or as_r_writes) or "" in header.names:
        return header
    rows = filter(None, (row for _, row in header.below()))
    if {(len(row), bool(row[-1].strip())) for row in rows} != {(len(header.names) + 1, True)}:
        return header
    if not asked:
        warn(
            f"Each line of {name} has one field more than the header. The first is taken as a row "
            "name, as R writes them; --label '' uses them as labels.",
            DataWarning,
        )
    return header._replace(names=["", *header.names])


def _position(wanted: str, header: list[str], name: str) -> int:
    if not header:
        raise InputError(f"{name} is empty, or is not a table.")
    matches = [k for k, x in enumerate(header) if x == wanted]
    matches = matches or [k for k, x in enumerate(header) if _key(x) == _key(wanted)]
    if len(matches) > 1:
        raise InputError(f"{name} has more than one column named {wanted!r}.")
    if not matches:
        hint = " Columns must be separated by commas, semicolons or tabs." * (len(header) == 1)
        raise InputError(
            f"{name} has no column {wanted!r}; it has {name_rows(header, 'column')}.{hint}"
        )
    return matches[0]


def _collected(header: _Header, positions: dict[str, int], name: str) -> pd.DataFrame:
    width, in_sheet = len(header.names), header.reading.sheet is not None
    named = max(k for k, x in enumerate(header.names) if x) + 1
    columns: dict[str, list[str]] = {x: [] for x in positions}
    lines: list[int] = []
    notes: list[int] = []
    for line, row in header.below():
        filled = sum(map(bool, map(str.strip, row)))
        if not filled:
            continue
        if (
            filled == 1
            and row[0].strip()
            and ((len(row) == 1 and not in_sheet) or _is_note(row[0]))
        ):
            notes.append(line)
            continue
        # Notes belong below the table; one with data after it is a broken row.
        if notes:
            _refuse_width(notes[0], 1, header, name)
        if in_sheet:
            row = (row + [""] * width)[:width]
        elif len(row) < named or any(map(str.strip, row[width:])):
            _refuse_width(line, len(row), header, name)
        lines.append(line)
        for key, position in positions.items():
            text = row[position]
            columns[key].append(text if text == text.strip() else text.strip())
    if notes:
        warn(f"Taken as notes, and not as data: {name_rows(notes, 'line')} of {name}.", DataWarning)
    return pd.DataFrame(columns, pd.Index(lines, name="line"), dtype=object)


def _is_note(text: str) -> bool:
    return text.startswith(("#", "*")) or ": " in text


def _refuse_width(line: int, count: int, header: _Header, name: str) -> None:
    extra = count - len(header.names)
    hint = f" Quote any field that holds {header.reading.delimiter!r}." * (extra > 0)
    hint += " If every line starts with a row name, as R writes, add --label ''." * (extra == 1)
    raise InputError(
        f"Line {line} of {name} has {count} field{'s' * (count > 1)}, but the header has "
        f"{len(header.names)}.{hint}"
    )


def _report_guess(columns: pd.DataFrame, encoding: str, name: str) -> None:
    for _, column in columns.items():
        if len(foreign := column[[not x.isascii() for x in column]]):
            warn(
                f"{name} is not UTF-8, and was read as {encoding}: line {foreign.index[0]} has "
                f"{foreign.iloc[0]!r}. If that is wrong, give --encoding.",
                DataWarning,
            )
            return
