"""Numbers as people write them. One decimal mark holds for the whole file."""

import re
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from shrinkage._typing import Floats
from shrinkage.cli.records import Exact
from shrinkage.errors import DataWarning, InputError, name_rows, warn

MISSING = {"", "na", "n/a", "nan", "#n/a", "null", "none", "<na>", "."}
TIDY = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "-",
        "\xa0": " ",
        "\u202f": " ",
        "\u2009": " ",
        "\u2019": "'",
    }
)
TIDY |= {0xFEE0 + ord(x): x for x in "0123456789+-.,%"}  # Their full-width forms.

#: A number under each decimal mark. Its whole part may be in groups of three digits.
PATTERNS = {
    point: re.compile(
        rf"([+-]?) ?([1-9]\d{{0,2}}(?:[ '{other}]\d{{3}})+|\d*)"
        rf"(?:[{point}](\d*))?(?:e([+-]?\d+))? ?(%?)",
        re.IGNORECASE | re.ASCII,
    )
    for point, other in [(".", ","), (",", ".")]
}


def decimal_mark(
    columns: Iterable[pd.Series], delimiter: str | None, counts: Collection[str]
) -> str:
    """Find the decimal mark from a number that only one mark can explain.

    The columns named in `counts` hold whole numbers, so that ``2,581`` there is in the thousands.
    """
    witness: dict[str, tuple[int, str]] = {}
    doubtful = None
    for column in columns:
        if delimiter == "," and "," not in "".join(column):
            continue
        for line, text in column.items():
            if isinstance(text, Exact) or not ("," in text or "." in text):
                continue
            fits = [x for x in PATTERNS if _value(text, x) is not None]
            unclear = len(fits) == 2 and ("," in text or delimiter == ";")
            if unclear and column.name in counts:
                fits = [x for x in fits if (_value(text, x) or 0) % 1 == 0]
            if len(fits) == 1:
                witness.setdefault(fits[0], (line, text))
            elif unclear:
                doubtful = doubtful or (line, text)
    if len(witness) == 2:
        (first, point), (second, comma) = witness["."], witness[","]
        raise InputError(
            f"Line {first} has a decimal point, in {point!r}, but line {second} has a decimal "
            f"comma, in {comma!r}. Use one or the other."
        )
    if not witness and doubtful:
        raise InputError(
            f"Line {doubtful[0]} has {doubtful[1]!r}, whose mark could be decimal or could "
            "separate thousands. Add --decimal point or --decimal comma."
        )
    return next(iter(witness), ".")


def parsed(column: pd.Series, mark: str) -> tuple[Floats, pd.Index]:
    """Return the numbers, with NaN for gaps and for other text, and the lines of that text."""
    if mark == "." and "_" not in "".join(column):
        try:
            return np.array(column.tolist(), dtype=float), column.index[:0]
        except ValueError:
            pass
    values = [np.nan if x.casefold() in MISSING else _value(x, mark) for x in column]
    return np.array(values, dtype=float), column.index[[x is None for x in values]]


def to_numbers(column: pd.Series, mark: str, missing: str) -> Floats:
    """Convert a column, and name the lines that are not numbers."""
    values, bad = parsed(column, mark)
    if len(bad):
        raise InputError(
            f"Column {column.name!r} is not a number in {name_rows(bad, 'line')}, "
            f"such as {column[bad[0]]!r}. Correct it; or empty the cell, and add --missing drop."
        )
    refuse_gaps(column, np.isnan(values), missing)
    return values


def check_percents(estimates: pd.Series, errors: pd.Series) -> None:
    """Warn if just one of two columns that share a scale is written with percent signs."""
    marked = ["%" in "".join(x) for x in (estimates, errors)]
    if marked[0] != marked[1]:
        signed, plain = (estimates, errors) if marked[0] else (errors, estimates)
        warn(
            f"Column {signed.name!r} has percent signs, and is divided by 100, but {plain.name!r} "
            "has none, and is not. If both are in percent, write them alike.",
            DataWarning,
        )


def refuse_gaps(column: pd.Series, gaps: np.ndarray, missing: str) -> None:
    """Name the lines with missing values, unless they are to be dropped."""
    if gaps.any() and missing == "raise":
        raise InputError(
            f"Column {column.name!r} is missing in {name_rows(column.index[gaps], 'line')}. "
            "Fill in (a merged cell fills only its first line), or add --missing drop."
        )


def _value(text: str, mark: str) -> float | None:
    if isinstance(text, Exact) or text.casefold().lstrip("+-") in ("inf", "infinity"):
        return float(text)
    found = PATTERNS[mark].fullmatch(text.translate(TIDY))
    if found is None or not (found[2] or found[3]):
        return None
    sign, whole, fraction, exponent, percent = found.groups("0")
    whole = re.sub(r"\D", "", whole)
    return float(f"{sign}0{whole}.{fraction}e{int(exponent) - 2 * len(percent)}")
