"""Numbers as people write them. One decimal mark holds for the whole file."""

import re
from collections.abc import Collection, Iterable
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from shrinkage._typing import Bools, Floats
from shrinkage.errors import DataWarning, InputError, name_rows, warn
from shrinkage.reading.cells import Cell, Column

#: A count is whole, and a spread is never negative. Either can settle what a cell means.
Role = Literal["number", "count", "spread"]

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
TIDY |= {0xFEE0 + ord(x): x for x in "0123456789+-.,%()$"}  # Their full-width forms.

CURRENCY = r"[A-Z]{0,2}[$£€¥₹₩₽₺₪₫₱฿]|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|INR|SEK|NOK|DKK|kr\.?|zł|Kč"

#: A raised digit is not among these, since it could be a power.
FOOTNOTES = "*†‡§"

#: A number under each decimal mark. Its whole part may be in groups of three digits, or in
#: India's groups of two.
PATTERNS = {
    point: re.compile(
        rf"([+-]?) ?([1-9]\d{{0,2}}(?:[ '{other}]\d{{3}})+"
        rf"|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}|\d*)"
        rf"(?:[{point}](\d*))?(?:e([+-]?\d{{1,5}}))? ?(%?)",
        re.IGNORECASE | re.ASCII,
    )
    for point, other in [(".", ","), (",", ".")]
}
PLAIN = {x: rf"^[+-]?(?:\d+(?:[{x}]\d*)?|[{x}]\d+)(?:[eE][+-]?\d{{1,5}})?$" for x in ".,"}
EITHER_WAY = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}(?:[eE].*)?$"
MONEY = re.compile(rf"([+-]?) ?({CURRENCY}) ?(.+)|(.+?) ?({CURRENCY})")
LONGEST_NUMBER = 400


class Written(NamedTuple):
    """A number's size and sign, and what was written around it."""

    value: float
    currency: str = ""
    bracketed: bool = False
    footnote: bool = False


class Parsed(NamedTuple):
    """A column's numbers, with NaN for gaps and for `other` text; and the cells that say more."""

    values: Floats
    other: Bools
    adorned: dict[int, Written]


def written(text: str, mark: str) -> Written | None:
    """Read one number, or return None. Brackets are reported, and not yet taken as a minus."""
    if len(text) > LONGEST_NUMBER:
        return None
    if re.fullmatch("[+-]?inf(inity)?", text, re.IGNORECASE | re.ASCII):
        return Written(float(text))
    tidy = text.translate(TIDY)
    bare, currency = tidy.rstrip(FOOTNOTES).rstrip(), ""
    footnote, bracketed = bare != tidy.rstrip(), False
    for _ in range(2):
        if not bracketed and bare[:1] + bare[-1:] == "()":
            bare, bracketed = bare[1:-1].strip(), True
        if not currency and (money := MONEY.fullmatch(bare)):
            currency, bare = money[2] or money[5], money[4] or money[1] + money[3]
    found = PATTERNS[mark].fullmatch(bare)
    if found is None or not (found[2] or found[3]) or (bracketed and found[1]):
        return None
    sign, whole, fraction, exponent, percent = found.groups("0")
    whole = re.sub(r"\D", "", whole)
    value = float(f"{sign}0{whole}.{fraction}e{int(exponent) - 2 * len(percent)}")
    return Written(value, currency, bracketed, footnote)


def is_number(cell: Cell) -> bool:
    """Say whether a cell is a number under either mark."""
    return not isinstance(cell, str) or any(written(cell.strip(), x) for x in PATTERNS)


def coded_gaps(column: Column, codes: Collection[str]) -> Bools:
    """Say which cells hold one of the user's codes for a gap. ``-999`` matches ``-999.0`` too."""
    if not codes:
        return np.zeros(len(column), dtype=bool)
    listed = pa.array([x.strip().lower() for x in codes], pa.large_string())
    numbers = [x.value for code in codes if (x := written(code.strip(), ".")) is not None]
    gaps = np.isin(column.stored, numbers) | np.array(pc.is_in(pc.utf8_lower(column.text), listed))
    for whole in filter(float.is_integer, numbers):
        gaps |= column.matches(rf"^{whole:.0f}[.,](?:0{{0,2}}|0{{4,}})$")
    return gaps


def parsed(column: Column, mark: str, codes: Collection[str] = ()) -> Parsed:
    """Read a column's numbers under a decimal mark."""
    values, gaps = column.stored.copy(), coded_gaps(column, codes)
    todo, other = np.isnan(values) & ~gaps, np.zeros(len(column), dtype=bool)
    if (plain := todo & column.matches(PLAIN[mark])).any():
        text = column.text.filter(plain)
        text = pc.replace_substring(text, ",", ".") if mark == "," else text
        values[plain] = text.cast(pa.float64())
        todo &= ~plain
    if todo.any():
        # A column of labels, or of numbers with the other mark, need not be read cell by cell.
        wrong = column.matches(PLAIN["," if mark == "." else "."]) & ~column.matches(EITHER_WAY)
        words = column.matches(r"\pL{4}") & ~column.matches("(?i)^(null|none|[+-]?infinity)$")
        other = todo & (wrong | words)
    rest, adorned = np.flatnonzero(todo & ~other), {}
    distinct = column.text.take(rest).dictionary_encode()
    read = [
        Written(np.nan) if x.casefold() in MISSING else written(x, mark)
        for x in distinct.dictionary.to_pylist()
    ]
    for position, number in zip(rest.tolist(), distinct.indices.to_pylist(), strict=True):
        if (cell := read[number]) is None:
            other[position] = True
        else:
            values[position] = cell.value
            if any(cell[1:]):
                adorned[position] = cell
    values[gaps] = np.nan
    return Parsed(values, other, adorned)


def decimal_mark(
    columns: Iterable[tuple[Column, Role]], delimiter: str | None, codes: Collection[str]
) -> str:
    """Find the decimal mark from a number that only one mark can explain."""
    witness: dict[str, tuple[str, str]] = {}
    doubts: dict[str, tuple[str, str]] = {}
    some_unmarked = False
    for column, role in columns:
        if delimiter == "," and not pc.any(pc.match_substring(column.text, ",")).as_py():
            continue
        point, comma = parsed(column, ".", codes).values, parsed(column, ",", codes).values
        fits = {".": ~np.isnan(point), ",": ~np.isnan(comma)}
        both = fits["."] & fits[","]
        unclear = both & (point != comma)
        some_unmarked |= bool((both & ~unclear & np.isnan(column.stored)).any())
        if role == "count":
            for mark, values in [(".", point), (",", comma)]:
                fits[mark] &= ~unclear | (values == values.round())
        for mark, rival in [(".", ","), (",", ".")]:
            _keep_first(witness, mark, column, fits[mark] & ~fits[rival])
            doubtful = unclear & fits[mark] & fits[rival] & column.matches(f"[{mark}]")
            _keep_first(doubts, mark, column, doubtful)
    if len(witness) == 2:
        raise InputError(
            f"{witness['.'][0].capitalize()} has a decimal point, in {witness['.'][1]!r}, but "
            f"{witness[','][0]} has a decimal comma, in {witness[','][1]!r}. Use one or the other."
        )
    # Where every number has three decimals, a point is just that.
    if delimiter == "," or not (delimiter == ";" or some_unmarked):
        doubts.pop(".", None)
    if doubts and not witness:
        place, cell = next(iter(doubts.values()))
        raise InputError(
            f"{place.capitalize()} has {cell!r}, whose mark could be decimal, or could separate "
            "thousands. Add decimal='point' or decimal='comma'."
        )
    return next(iter(witness), ".")


def _keep_first(found: dict[str, tuple[str, str]], mark: str, column: Column, where: Bools) -> None:
    if where.any():
        first = where.argmax()
        found.setdefault(mark, (f"{column.lines.name} {column.lines[first]}", column[first]))


def to_numbers(column: Column, mark: str, codes: Collection[str], role: Role) -> Floats:
    """Convert a column, with NaN for its gaps, and name the lines that are not numbers."""
    values, other, adorned = parsed(column, mark, codes)
    if other.any():
        example = column[other.argmax()]
        raise InputError(
            f"Column {column.name!r} is not a number in {where(column, other)}, such as "
            f"{example!r:.60}. Correct it; or if it marks a gap, name it with na=."
        )
    if len(currencies := {x.currency: k for k, x in adorned.items() if x.currency}) > 1:
        first, second = list(currencies.values())[:2]
        raise InputError(
            f"Column {column.name!r} mixes currencies, such as {column[first]!r} and "
            f"{column[second]!r} in {where(column, [first, second])}. Convert them to one."
        )
    if noted := [k for k, x in adorned.items() if x.footnote]:
        warn(
            f"Column {column.name!r} has a footnote mark in {where(column, noted)}, such as "
            f"{column[noted[0]]!r}. The number is used without it.",
            DataWarning,
        )
    if merged := column.lines.intersection(column.merged).tolist():
        warn(
            f"Column {column.name!r} has merged cells, whose number is repeated in "
            f"{name_rows(merged, 'line')}.",
            DataWarning,
        )
    # Tables of results put standard errors in brackets, and accounts put losses there.
    if role != "spread" and (negative := [k for k, x in adorned.items() if x.bracketed]):
        if not currencies:
            warn(
                f"Column {column.name!r} has brackets in {where(column, negative)}, such as "
                f"{column[negative[0]]!r}. They are read as a minus sign.",
                DataWarning,
            )
        values[negative] *= -1
    return values


def check_same_units(first: Column, second: Column) -> None:
    """Warn of percent signs in just one of two columns on one scale; refuse two currencies."""
    marked = [x.percent or x.matches("[%\uff05]").any() for x in (first, second)]
    if marked[0] != marked[1]:
        signed, plain = (first, second) if marked[0] else (second, first)
        warn(
            f"Column {signed.name!r} has percent signs, so that 12% is 0.12, but {plain.name!r} "
            "has none, so that 12 is 12. If both are in percent, write them alike.",
            DataWarning,
        )
    found = [
        pc.extract_regex(x.text[:1000], f"(?P<sign>{CURRENCY})").drop_null()
        for x in (first, second)
    ]
    signs = [x[0]["sign"].as_py() for x in found if len(x)]
    if len(set(signs)) > 1:
        raise InputError(
            f"Column {first.name!r} is in {signs[0]}, but {second.name!r} is in {signs[1]}. "
            "Convert them to one currency."
        )


def where(column: Column, cells: Bools | list[int]) -> str:
    """Name the lines of some cells."""
    return name_rows(column.lines[cells], column.lines.name)
