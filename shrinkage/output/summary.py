"""The summary of a fit, in statsmodels' look."""

import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from itertools import zip_longest
from typing import Any

import pandas as pd

from shrinkage.output.text import for_html, for_latex, format_table, one_line

#: The width of statsmodels' summaries, in characters.
WIDTH = 78
NEGATIVE = re.compile(r"^-(?=[\d.]+(e[+-]\d+)?$)")


class Summary:
    """A title, facts, tables and notes. Printing gives the text; a notebook shows the HTML."""

    def __init__(
        self,
        title: str,
        facts: Mapping[str, str],
        tables: Sequence[pd.DataFrame],
        notes: Sequence[str],
        max_rows: int = 60,
    ) -> None:
        self.title, self.notes = title, list(notes)
        cells = [cell for name, value in facts.items() for cell in (f"{name}:", value)]
        self._facts = [list(row) for row in zip_longest(*[iter(cells)] * 4, fillvalue="")]
        self._tables = [_shortened(table, max_rows) for table in tables if len(table)]
        if (longest := max(map(len, tables), default=0)) > max_rows:
            self.notes.append(f"Some of the {longest:,} rows are shown; summary_frame() has all.")

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def as_text(self) -> str:
        """Return the summary as plain text."""
        blocks = [self._facts, *self._tables]
        width = max(WIDTH, *(sum(_widths(rows)) + 2 * (len(rows[0]) - 1) for rows in blocks))
        lines = [self.title.center(width).rstrip()]
        for table, rows in zip(self._simple_tables(one_line), blocks, strict=True):
            text = table.as_text(
                colwidths=_column_widths(rows, width, rows is self._facts),
                colsep="  ",
                table_dec_below=None,
            )
            lines += [line.rstrip() for line in text.splitlines()]
        notes = [textwrap.fill(one_line(note), width) for note in self.notes]
        return "\n".join([*lines, "=" * width, *notes])

    def as_html(self) -> str:
        """Return the summary as HTML."""
        tables = self._simple_tables(for_html, title=for_html(self.title))
        notes = (f"<p>{for_html(note)}</p>" for note in self.notes)
        return "\n".join([*(table.as_html() for table in tables), *notes])

    def as_latex(self) -> str:
        """Return the summary as LaTeX, for a document that loads booktabs."""
        tables = [_tabular([], self._facts, "lrlr")]
        tables += [_tabular(x[0], x[1:], "l" + "r" * (len(x[0]) - 1)) for x in self._tables]
        title = f"\\begin{{center}}\\textbf{{{for_latex(self.title)}}}\\end{{center}}"
        return "\n\n".join([title, *tables, *map(for_latex, self.notes)])

    def _simple_tables(self, escape: Callable[[Any], str], title: str = "") -> list[Any]:
        from statsmodels.iolib.table import Cell, SimpleTable

        def escaped(rows: list[list[str]]) -> list[list[str]]:
            return [[escape(cell) for cell in row] for row in rows]

        facts = SimpleTable(escaped(self._facts), title=title, data_aligns="lrlr")
        tables = [facts]
        for header, *body in map(escaped, self._tables):
            aligns = "l" + "r" * (len(header) - 1)
            table = SimpleTable(body, header, data_aligns=aligns)
            for column, (name, align) in enumerate(zip(header, aligns, strict=True)):
                table[0][column] = Cell(name, "header", row=table[0], align=align)
            tables.append(table)
        return tables


def _tabular(header: list[str], body: list[list[str]], aligns: str) -> str:
    def line(cells: list[str]) -> str:
        # A hyphen is shorter than a minus sign.
        return " & ".join(NEGATIVE.sub("$-$", for_latex(x)) for x in cells) + r" \\"

    top = [line(header), r"\midrule"] if header else []
    rows = [r"\toprule", *top, *map(line, body), r"\bottomrule"]
    start, end = rf"\begin{{tabular}}{{{aligns}}}", r"\end{tabular}"
    return "\n".join(
        [r"\begin{center}\small\setlength{\tabcolsep}{4pt}", start, *rows, end, r"\end{center}"]
    )


def _shortened(table: pd.DataFrame, max_rows: int) -> list[list[str]]:
    """Return the header and the rows as text; of a long table, its head and tail."""
    end = min(max_rows // 2, 10)
    shown = table if len(table) <= max_rows else pd.concat([table.head(end), table.tail(end)])
    rows = [[one_line(x), *row] for x, row in zip(shown.index, format_table(shown), strict=True)]
    if len(shown) < len(table):
        rows.insert(end, ["..."] * len(rows[0]))
    names = tuple(name for name in table.index.names if name is not None)
    return [[one_line(names), *map(one_line, table.columns)], *rows]


def _widths(rows: list[list[str]]) -> list[int]:
    return [max(map(len, column)) for column in zip(*rows, strict=True)]


def _column_widths(rows: list[list[str]], width: int, evenly: bool) -> list[int]:
    """Return column widths that fill the line; most of the room goes beside the labels."""
    widths = _widths(rows)
    spare = width - sum(widths) - 2 * (len(widths) - 1)
    share = spare // len(widths) if evenly else min(spare // len(widths), 4)
    widths = [own + share for own in widths]
    widths[0] += spare - share * len(widths)
    return widths
