"""Numbers and labels as text."""

import html
import math
import re
from typing import Any

import numpy as np
import pandas as pd

from shrinkage._typing import Floats

_LATEX = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
# With the marks that reverse the direction of the text after them.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def one_line(label: Any) -> str:
    """Return a label with its control characters spelt out, so that they break no layout."""
    text = ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
    return _CONTROL.sub(lambda match: repr(match.group())[1:-1], text)


def for_html(label: Any) -> str:
    """Escape a label for HTML."""
    return html.escape(one_line(label))


def for_latex(label: Any) -> str:
    """Escape a label for LaTeX."""
    return one_line(label).translate(str.maketrans(_LATEX))


def for_plot(label: Any, width: int = 30) -> str:
    """Shorten a label, and keep matplotlib from reading it as mathematics."""
    text = one_line(label)
    return (text if len(text) <= width else f"{text[: width - 1]}…").replace("$", r"\$")


def for_spreadsheet(label: str) -> str:
    """Put an apostrophe before a label that a spreadsheet would run as a formula."""
    risky = label.lstrip().startswith(("=", "+", "-", "@")) or label.startswith(("\t", "\r"))
    return f"'{label}" if risky and not _PLAIN_NUMBER.fullmatch(label) else label


def number(value: float, digits: int = 3) -> str:
    """Write a number for a sentence: to so many figures or more, or as it was typed."""
    if len(exact := f"{value:z.15g}") <= 7:
        return exact
    return f"{value:z,.0f}" if 10**digits <= abs(value) < 1e15 else f"{value:z.{digits}g}"


def percent(chance: float, *, short: bool = False) -> str:
    """Write a probability, which rounding must not turn into a certainty."""
    if chance < 0.01:
        return "<1%" if short else "under 1%"
    if chance > 0.99:
        return ">99%" if short else "over 99%"
    return f"{chance:.0%}"


def format_table(table: pd.DataFrame) -> list[list[str]]:
    """Format a table's rows, with as many decimals as its ``bse`` column makes meaningful."""
    in_units_of_bse = {"observed", "se", "estimate", "bse", "lower", "upper", "mean", "median"}
    bse = np.fmin(table["bse"], table["se"]).to_numpy(dtype=float) if "observed" in table else None
    if bse is not None:
        bse = np.where(bse > 0, bse, table["se"])
    columns = []
    for name, column in table.items():
        if column.dtype.kind not in "iuf":
            columns.append([one_line(value) for value in column])
            continue
        values = column.to_numpy(dtype=float)
        if column.dtype.kind in "iu":
            columns.append([f"{value:,}" for value in column])
        elif bse is not None:
            columns.append(_aligned(values, bse if name in in_units_of_bse else np.abs(values)))
        else:
            error = "bse" if "bse" in table else "sd"
            measured = name in in_units_of_bse and error in table
            errors = table[error] if measured else np.full(len(table), np.nan)
            columns.append([_alone(*pair) for pair in zip(values, errors, strict=True)])
    return [list(row) for row in zip(*columns, strict=True)]


def _aligned(values: Floats, resolution: Floats) -> list[str]:
    usable = resolution[np.isfinite(resolution) & (resolution > 0)]
    decimals = 2 - math.floor(math.log10(np.median(usable))) if len(usable) else 3
    if not -8 < decimals < 8:
        return [_alone(*pair) for pair in zip(values, resolution, strict=True)]
    return [f"{x:z.{max(decimals, 0)}f}" if abs(x) < 1e12 else _alone(x, np.nan) for x in values]


def _alone(value: float, error: float) -> str:
    if np.isnan(value):
        return ""
    extra = math.log10(abs(value) / error) if 0 < error < abs(value) < math.inf else 0
    return f"{value:z.{min(max(4, 3 + int(extra)), 15)}g}"
