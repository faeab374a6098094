"""The header of a table, found under whatever title, spacing and letter case it has."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from shrinkage import limits
from shrinkage.errors import InputError, name_rows
from shrinkage.reading.cells import Grid, as_text
from shrinkage.reading.numbers import is_number

#: The search for the header stops after this many cells, so that wide tables cost no more.
MOST_CELLS_SEARCHED = 100_000

#: A line that only draws a table, as in Markdown or a database's printout.
RULE = re.compile(r"[\s|+:]*+(?:[-=─]{2}|:-)[-=─\s|+:]*")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Header:
    """A row of `names`, the row of wider headings `above` it if any, and some rows `below`."""

    grid: Grid
    line: int
    names: list[str]
    above: list[str]
    below: list[Row]

    @cached_property
    def spellings(self) -> list[list[str]]:
        """The columns' own names; then those after the heading that spans them."""
        if not self.above:
            return [self.names]
        above = self.above + [""] * (len(self.names) - len(self.above))
        # A heading over several columns is written over the first.
        groups = list(above)
        for k in range(1, len(groups)):
            groups[k] = groups[k] or groups[k - 1]
        joined = [
            f"{group} {x}" if x and group not in ("", x) else x or top
            for group, x, top in zip(groups, self.names, above, strict=True)
        ]
        return [self.names, joined]

    def found(self, wanted: Collection[str]) -> int:
        """Count the wanted names that it has."""
        known = {key(x) for names in self.spellings for x in names}
        return sum(key(x) in known for x in wanted)

    @property
    def agreement(self) -> float:
        """The share of the rows below that are as wide as it, or wider by a row name."""
        widths = Counter(len(row) for _, row in self.below)
        width = len(self.names)
        return max(widths[width], 0.9 * widths[width + 1]) / max(len(self.below), 1)

    def distinct_names(self) -> list[str]:
        """Name each column as briefly as tells it from the others."""
        counts, both = Counter(self.names), zip(self.names, self.spellings[-1], strict=True)
        return [own if own and counts[own] == 1 else joined for own, joined in both]

    def with_row_names(self) -> "Header":
        """Add the empty heading that R omits above row names."""
        return replace(self, names=["", *self.names], above=[])


def key(name: str) -> str:
    """Return a name without the differences that nobody sees or means."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").casefold().split())


def likeliest_header(grid: Grid, wanted: Sequence[str]) -> Header:
    """Return the first row that has the most wanted names; or if none has any, the table's top."""
    rows = _first_rows(grid)
    if not rows:
        return Header(grid, 0, [], [], [])
    best, most = None, 0
    for number in range(len(rows) if wanted else 0):
        header = _header_at(grid, rows, number)
        own = replace(header, above=[]).found(wanted)
        if not own and (not header.above or any(map(is_number, header.names))):
            continue
        if (found := header.found(wanted)) > most:
            best, most = header, found
        if most == len(wanted):
            break
    return best or _header_at(grid, rows, _top_of_table(rows))


def position(wanted: str, spellings: list[list[str]], shown: list[str], name: str) -> int:
    """Return the place of the one column that has a name."""
    if not any(shown):
        raise InputError(f"{name} is empty, or is not a table.")
    for names in spellings:
        places = [k for k, x in enumerate(names) if x == wanted]
        if places := places or [k for k, x in enumerate(names) if key(x) == key(wanted)]:
            break
    if len(places) > 1:
        longer = list(dict.fromkeys(spellings[-1][k] for k in places))
        hint = f" Choose {' or '.join(map(repr, longer[:8]))}." * (len(longer) > 1 < len(spellings))
        raise InputError(f"{name} has more than one column named {wanted!r}.{hint}")
    if not places:
        listed = name_rows([x if len(x) < 60 else f"{x[:57]}..." for x in shown if x], "column")
        hint = " Columns must be separated by commas, semicolons, tabs, bars or spaces."
        raise InputError(
            f"{name} has no column {wanted!r}; it has {listed}.{hint * (len(shown) == 1)}"
        )
    return places[0]


def is_rule(row: Sequence[object]) -> bool:
    """Say whether a row only draws a line."""
    return all(isinstance(x, str) for x in row) and bool(RULE.fullmatch(" ".join(map(str, row))))


def _first_rows(grid: Grid) -> list[Row]:
    rows: list[Row] = []
    cells = 0
    try:
        for count, (line, row) in enumerate(grid.records()):
            if count >= 10 * limits.MOST_ROWS_ABOVE or len(rows) > limits.MOST_ROWS_ABOVE:
                break
            names = list(map(as_text, row))
            if any(names) and not is_rule(names) and not (line == 1 and names[0] == "sep="):
                rows.append((line, names))
            if (cells := cells + len(row)) > MOST_CELLS_SEARCHED and count:
                break
    except InputError:
        # The wrong delimiter makes quoted fields invalid. The right one meets the fault again.
        pass
    return rows


def _header_at(grid: Grid, rows: list[Row], number: int) -> Header:
    line, names = rows[number]
    joined = number and rows[number - 1][0] == line - 1
    above = rows[number - 1][1] if joined else []
    # A title is no heading, and neither is a row of a wider table.
    is_heading = (
        any(above[1:]) and not any(above[len(names) :]) and grid.delimiter not in (" ", "  ")
    )
    return Header(grid, line, names, above[: len(names)] if is_heading else [], rows[number + 1 :])


def _top_of_table(rows: list[Row]) -> int:
    """Return the first row that spans the columns which most rows fill."""
    filled = [{k for k, x in enumerate(row) if x} for _, row in rows]
    several = [x for x in filled if len(x) > 1] or filled
    counts = Counter(k for x in several for k in x)
    used = {k for k, count in counts.items() if 2 * count > len(several)} or set(counts)
    # The first column may have no heading: it holds row names, or is headed in the row above.
    needed = (used - {min(used)}) or used
    first = next((k for k, x in enumerate(filled) if needed <= x), 0)
    if first and any(map(is_number, rows[first][1])):
        # That is a row of data, if a row of names with a gap or no heading for row names is above.
        names = [x for x in rows[first - 1][1] if x]
        if len(names) >= max(len(used) - 1, 2) and not all(map(is_number, names)):
            return first - 1
    return first
