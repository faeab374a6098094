"""What every kind of file is read into: rows near its top, and then whole columns."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from shrinkage._chunks import chunks
from shrinkage._threads import in_order
from shrinkage._typing import Bools, Floats, Ints

#: Text, or a number that the file stores as such.
Cell = str | float

#: A row, after the number of its first line.
Record = tuple[int, list[Cell]]


@dataclass(frozen=True)
class Column:
    """A column as the file has it.

    Attributes
    ----------
    name : str
    lines : Index
        The line or row that each cell is on.
    text : pyarrow.Array
        The cells, less any spaces around them. It may be empty where a number is stored.
    stored : ndarray
        The numbers that the file stores as such, and NaN elsewhere.
    percent : bool
        Whether a workbook shows those as percentages.
    merged : sequence of int
        The lines that repeat a merged cell above them.
    """

    name: str
    lines: pd.Index
    text: Any
    stored: Floats
    percent: bool = False
    merged: Sequence[int] = ()

    @classmethod
    def of(cls, name: str, lines: pd.Index, cells: Sequence[Cell]) -> Self:
        """Build a column from single cells."""
        text = pa.array([x if isinstance(x, str) else "" for x in cells], pa.large_string())
        stored = np.array([np.nan if isinstance(x, str) else x for x in cells], dtype=float)
        return cls(name, lines, pc.utf8_trim_whitespace(text), stored)

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, position: Any) -> str:
        return self.text[position].as_py() or as_text(self.stored[position])

    def matches(self, pattern: str) -> Bools:
        """Say where the text has a match of a regular expression."""
        return matches(self.text, pattern)

    @property
    def empty(self) -> Bools:
        """Where there is neither text nor a number."""
        return np.asarray(pc.equal(self.text, "")) & np.isnan(self.stored)

    def labels(self) -> pd.Series:
        """Return the cells as they were typed."""
        text = self.text.to_numpy(zero_copy_only=False)
        numbers = ~np.isnan(self.stored) & (text == "")
        text[numbers] = [as_text(x) for x in self.stored[numbers].tolist()]
        return pd.Series(text, self.lines, name=self.name)

    def without(self, lines: Sequence[int]) -> Self:
        """Leave some lines out."""
        kept = ~self.lines.isin(lines)
        text = self.text.filter(pa.array(kept))
        return replace(self, lines=self.lines[kept], text=text, stored=self.stored[kept])

    def with_cells(self, lines: pd.Index, order: Ints, cells: Sequence[Cell]) -> Self:
        """Append some cells, and then put all in `order`, on these `lines`."""
        more = self.of(self.name, lines, cells)
        text = pa.concat_arrays([self.text, more.text]).take(order)
        return replace(self, lines=lines, text=text, stored=np.r_[self.stored, more.stored][order])


class Body(NamedTuple):
    """The rows under a header: the plain ones as columns of text, and the `others` one by one."""

    lines: Ints
    text: dict[int, Any]
    others: Iterator[Record]


@dataclass
class Appearance:
    """What a sheet shows beyond its values. Columns are counted from 0, and lines from 1."""

    hidden: set[int] = field(default_factory=set)
    percent: set[int] = field(default_factory=set)
    merged: dict[int, list[int]] = field(default_factory=dict)


class Grid(ABC):
    """One way to read a file as rows of cells: by a `delimiter`, or one `sheet` of it."""

    delimiter: str | None = None
    sheet: str | None = None
    appearance = Appearance()

    #: The encoding, if nothing in the file settles it.
    guessed: str | None = None

    @abstractmethod
    def records(self, after: int = 0) -> Iterator[Record]:
        """Yield the rows that start below the line `after`."""

    def body(self, after: int, width: int, positions: Sequence[int]) -> Body:
        """Return the rows below the line `after`, with the columns at some positions."""
        none = pa.array([], pa.large_string())
        return Body(np.empty(0, dtype=int), dict.fromkeys(positions, none), self.records(after))

    def shows_row_names(self, line: int) -> bool:
        """Say whether the header on a line is written as R writes one above row names."""
        return False


def as_text(cell: Cell) -> str:
    """Return a cell as a person would type it."""
    if isinstance(cell, str):
        return cell.strip()
    return "" if np.isnan(cell) else repr(float(cell)).removesuffix(".0")


def matches(text: Any, pattern: str) -> Bools:
    """Say where an array of text has a match of a regular expression."""
    pieces = (text[rows] for rows in chunks(max(len(text), 1), 2))
    return np.concatenate(list(in_order(lambda x: pc.match_substring_regex(x, pattern), pieces)))
