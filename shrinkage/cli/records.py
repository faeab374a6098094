"""A file as rows of text: its kind, its encoding, and the ways that it might be divided."""

import codecs
import csv
import datetime
import io
import re
import sys
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from shrinkage.errors import InputError

Records = Iterator[tuple[int, list[str]]]

DELIMITERS = ",\t;|"
MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
OTHER_KINDS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file",
    b"\x1f\x8b": "compressed",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF",
}


class Reading(NamedTuple):
    """One way to read a file: by a `delimiter`, or one `sheet` of it.

    `guessed` is the encoding, if nothing in the file settles it.
    """

    records: Callable[[], Records]
    delimiter: str | None = None
    sheet: str | None = None
    guessed: str | None = None
    starts_quoted: bool = False


def readings(path: str, name: str, encoding: str | None, sheet: str | None) -> list[Reading]:
    """Return the ways to read a file, or standard input for ``-``. Messages call it `name`."""
    try:
        content = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}.") from None
    for start, kind in OTHER_KINDS.items():
        if content.startswith(start):
            raise InputError(f"{name} is {kind}. Save it as plain CSV or as xlsx.")
    if content.startswith(b"PK\x03\x04"):
        return _sheets(content, name, sheet)
    if sheet is not None:
        raise InputError(f"--sheet is for xlsx files, and {name} is not one.")
    text, guessed = _decoded(content, name, encoding)
    declared = re.match(r'"?sep=(.)"?[\r\n]', text)
    return [
        Reading(partial(_split, text, x, name), x, guessed=guessed, starts_quoted=text[:1] == '"')
        for x in (declared[1] if declared else DELIMITERS)
    ]


def _decoded(content: bytes, name: str, encoding: str | None) -> tuple[str, str | None]:
    marked = next((x for mark, x in MARKS if content.startswith(mark)), None)
    start = content[:2000]
    if marked is None and start.count(0) > len(start) / 5:
        marked = "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    try:
        text = content.decode(encoding or marked or "utf-8")
        return text.lstrip("\ufeff").rstrip("\x1a\x00"), None
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is not known. Try cp1252 or latin2.") from None
    except UnicodeDecodeError as error:
        # Valid characters before or after the fault show that the file is damaged UTF-8.
        if encoding or marked or _is_mostly_utf8(content):
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"Line {line} of {name} is not valid {encoding or marked or 'UTF-8'}. "
                "Mend it, or give --encoding."
            ) from None
    return content.decode("cp1252", "replace"), "cp1252"


def _is_mostly_utf8(content: bytes) -> bool:
    text = content.decode("utf-8", "replace")
    faults = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) >= 2 * faults


def _split(text: str, delimiter: str, name: str) -> Records:
    # pandas would pad a short row, and shift or cut a long one, without a word.
    # Spaces between a closing quote and the delimiter are the one fault that is forgiven.
    text = re.sub(f'" +(?=[{re.escape(delimiter)}\r\n]|$)', '"', text) if '" ' in text else text
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    line = 1
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Line {line} of {name} is not valid CSV: {error}.") from None


def _sheets(content: bytes, name: str, wanted: str | None) -> list[Reading]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError, ValueError, SyntaxError):
        raise InputError(f"{name} is not an xlsx workbook, or it is damaged.") from None
    sheets = [
        x for x in book.worksheets if wanted is None or x.title.casefold() == wanted.casefold()
    ]
    if not sheets:
        raise InputError(f"{name} has no sheet {wanted!r}; it has {', '.join(book.sheetnames)}.")
    return [Reading(partial(_cells, x, name), sheet=x.title) for x in sheets]


def _cells(sheet: Any, name: str) -> Records:
    # Some writers record the wrong extent, which would cut rows off.
    sheet.reset_dimensions()
    try:
        for line, row in enumerate(sheet.iter_rows(), start=1):
            yield line, [_cell_text(cell) for cell in row]
    except (zipfile.BadZipFile, zlib.error, SyntaxError):
        raise InputError(f"{name} is damaged.") from None


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        return f"{value:0{len(cell.number_format)}d}"
    return "" if value is None else Exact(value) if isinstance(value, float) else str(value)


class Exact(str):
    """The text of a cell that holds a number, whose point is surely a decimal point."""
