"""Delimited text. pyarrow reads the plain lines, and the rest are taken apart one by one.

pyarrow alone would lose the lines' numbers, and drop stray quotes without a word.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from shrinkage import limits
from shrinkage._typing import Bools, Ints
from shrinkage.errors import InputError, TooLargeError
from shrinkage.reading.cells import Body, Cell, Grid, Record, matches
from shrinkage.reading.decoding import as_utf8

#: In order of preference. Aligned columns, whose labels may hold a space, go before any spaces.
ALIGNED, SPACES = "  ", " "
DELIMITERS = [",", "\t", ";", "|", ALIGNED, SPACES]
RUNS = {ALIGNED: r"[ \t]{2,}|\t", SPACES: r"[ \t]+"}

OPENING = re.compile(r' *"')
QUOTED = re.compile(r'((?:[^"]++|"")*+)"')


def text_grids(content: bytes, name: str, encoding: str | None) -> list[Grid]:
    """Return the ways in which a text file might be divided."""
    utf8, guessed = as_utf8(content, name, encoding)
    limits.refuse_past(utf8.count(b"\n"), limits.MOST_LINES, f"{name} has {{}} lines")
    bounds = pa.py_buffer(np.array([0, len(utf8)], dtype=np.int64))
    whole = pa.LargeStringArray.from_buffers(1, bounds, pa.py_buffer(utf8))
    lines = pc.split_pattern(whole, "\n").values
    lengths = np.asarray(pc.binary_length(lines))
    line = int(lengths.argmax())
    limits.refuse_past(
        int(lengths[line]), limits.LONGEST_LINE, f"Line {line + 1} of {name} has {{}} bytes"
    )
    declared = re.fullmatch(r'"?sep=([^"])"?', lines[0].as_py())
    return [
        Delimited(lines, lengths, x, name, guessed)
        for x in ([declared[1]] if declared else DELIMITERS)
    ]


class Delimited(Grid):
    """Lines of text, with one kind of separator between their fields."""

    delimiter: str

    def __init__(
        self, lines: Any, lengths: Ints, delimiter: str, name: str, guessed: str | None
    ) -> None:
        self.delimiter, self.guessed = delimiter, guessed
        self._lines, self._lengths, self._name = lines, lengths, name
        # Markdown writes a bar in a cell after a backslash.
        between = RUNS.get(delimiter, r"(?<!\\)\|" if delimiter == "|" else re.escape(delimiter))
        self._between = re.compile(between)
        self._closing = re.compile(f" *$|(?:{between})| +(?:{between})")

    def records(self, after: int = 0) -> Iterator[Record]:
        """Yield the rows that start below the line `after`."""
        return self._records(np.flatnonzero(self._lengths), after and self._record(after - 1)[1])

    def body(self, after: int, width: int, positions: Sequence[int]) -> Body:
        """Return the rows below the line `after`, with the columns at some positions."""
        lines, mark = self._lines, self.delimiter
        if mark in RUNS:
            lines, mark = (
                pc.replace_substring_regex(pc.utf8_trim(lines, " \t"), RUNS[mark], "\t"),
                "\t",
            )
        elif not mark.isascii() or mark.isalnum() or mark in "\0\\":
            return super().body(after, width, positions)
        first = self._record(after - 1)[1]
        blank = rf"\s\p{{Z}}\x{ord(mark):02x}"
        filled = ~matches(lines, f"^[{blank}]*$") & (np.arange(len(lines)) >= first)
        plain = filled & self._is_plain(lines, mark, width)
        if width > 1:
            # A row with only a first cell may be a note.
            plain &= ~matches(lines, rf'^(?:"(?:[^"]|"")*"|[^\x{ord(mark):02x}]*)[{blank}"]*$')
        others = np.flatnonzero(filled & ~plain)
        # A field that is quoted over several lines takes them, however plain they look.
        end = 0
        for start in others[matches(lines.take(others), '"')].tolist():
            if start >= end:
                end = self._record(start)[1]
                plain[start:end] = False
        text = _parsed(lines.filter(plain), mark, width, positions)
        return Body(np.flatnonzero(plain) + 1, text, self._records(others, first))

    def shows_row_names(self, line: int) -> bool:
        """Say whether the header on a line is written as R writes one above row names."""
        start = self._lines[line - 1].as_py()[:1]
        return (
            start in ('"', " ")
            if self.delimiter in RUNS
            else (self.delimiter, start) == ("\t", '"')
        )

    def _is_plain(self, lines: Any, mark: str, width: int) -> Bools:
        """Say which lines have `width` fields, and no quotes but those around a whole field."""
        plain = np.array(pc.equal(pc.count_substring(lines, mark), width - 1))
        if (quoted := np.array(pc.match_substring(lines, '"'))).any():
            some, code = lines.filter(quoted), rf"\x{ord(mark):02x}"
            field = f'(?:"(?:[^"]|"")*"|[^"{code}]*)'
            outside = pc.replace_substring_regex(some, '"[^"]*"', "")
            plain[quoted] = matches(some, f"^{field}(?:{code}{field})*$") & np.asarray(
                pc.equal(pc.count_substring(outside, mark), width - 1)
            )
            if self.delimiter in RUNS:
                # Spaces inside quotes have been taken for separators too.
                plain[quoted] &= ~matches(some, r'^(?:[^"]*"[^"]*")*[^"]*"[^"]*\t|\\"')
        if mark == "|":
            plain &= ~matches(lines, r"\\\|")
        return plain & (self._lengths <= limits.LONGEST_FIELD)

    def _records(self, starts: Ints, end: int) -> Iterator[Record]:
        """Yield the rows on some lines, from the line `end` on. Both are counted from 0."""
        for start in map(int, starts):
            if start >= end:
                row, end = self._record(start)
                yield start + 1, row

    def _line(self, number: int) -> str:
        text: str = self._lines[number].as_py()
        # R's write.table puts a backslash before a quote.
        return text.strip(" \t").replace('\\"', '""') if self.delimiter in RUNS else text

    def _record(self, start: int) -> tuple[list[Cell], int]:
        """Return the row that starts on a line, counted from 0, and the line after it."""
        text, end = self._line(start), start + 1
        fields, end = (
            self._with_quotes(text, start) if '"' in text else (self._between.split(text), end)
        )
        if end > start + 1 or len(text) > limits.LONGEST_FIELD:
            what = f"A field on line {start + 1} of {self._name} has {{}} characters"
            limits.refuse_past(max(map(len, fields)), limits.LONGEST_FIELD, what)
        if self.delimiter == "|" and "\\|" in text:
            fields = [x.replace("\\|", "|") for x in fields]
        return list(fields), end

    def _with_quotes(self, text: str, start: int) -> tuple[list[str], int]:
        fields: list[str] = []
        number, at = start, 0
        while True:
            if opening := OPENING.match(text, at):
                parts, inside = [], opening.end()
                while not (quoted := QUOTED.match(text, inside)):
                    parts.append(text[inside:])
                    number += 1
                    self._check_open_quote(start, number)
                    text, inside = self._line(number), 0
                if closing := self._closing.match(text, quoted.end()):
                    fields.append("\n".join([*parts, quoted[1]]).replace('""', '"'))
                    if not self._between.search(closing[0]):
                        return fields, number + 1
                    at = closing.end()
                    continue
                # Text goes on after the quote, as in "Big" Joe. That is clear only in one field.
                if parts or self._between.search(quoted[1]):
                    raise self._invalid(start, "text follows a closing quote")
            between = self._between.search(text, at)
            fields.append(text[at : between.start() if between else None])
            if between is None:
                return fields, number + 1
            at = between.end()

    def _check_open_quote(self, start: int, number: int) -> None:
        if number == len(self._lines):
            raise self._invalid(start, "a quote is never closed")
        if number - start >= limits.MOST_LINES_IN_FIELD:
            raise TooLargeError(
                f"A quote on line {start + 1} of {self._name} is not closed within the limit of "
                f"{limits.MOST_LINES_IN_FIELD:,} lines."
            )

    def _invalid(self, start: int, cause: str) -> InputError:
        return InputError(f"Line {start + 1} of {self._name} is not valid CSV: {cause}.")


def _parsed(lines: Any, mark: str, width: int, positions: Sequence[int]) -> dict[int, Any]:
    """Return some columns of lines that are known to be plain."""
    if not len(lines):
        return dict.fromkeys(positions, lines)
    every = pa.LargeListArray.from_arrays([0, len(lines)], lines)
    text = pc.binary_join(every, pa.scalar("\n", pa.large_string()))[0].as_buffer()
    wanted = [str(x) for x in positions]
    table = csv.read_csv(
        pa.BufferReader(text),
        csv.ReadOptions(column_names=list(map(str, range(width))), block_size=limits.LONGEST_LINE),
        csv.ParseOptions(delimiter=mark, ignore_empty_lines=False),
        csv.ConvertOptions(
            column_types=dict.fromkeys(wanted, pa.large_string()), include_columns=wanted
        ),
    )
    return {int(x): pc.utf8_trim_whitespace(table[x].combine_chunks()) for x in wanted}
