"""The process that reads a workbook. It imports little, so that it starts at once."""

import contextlib
import datetime
import io
import pickle
import re
import sys
from typing import Any

import python_calamine as calamine

from shrinkage import limits
from shrinkage.reading.formatting import Formatting, expanded_size, formatting

#: The memory that the process may have: enough for a sheet at the limit, and more for each byte.
BASE_MEMORY, MEMORY_PER_BYTE = 1_800_000_000, 8


def read(content: bytes, wanted: str | None) -> tuple[str, Any]:
    """Return the outcome, and the name, rows and appearance of each sheet."""
    book = calamine.load_workbook(io.BytesIO(content))
    names = [
        x.name
        for x in book.sheets_metadata
        if x.typ == calamine.SheetTypeEnum.WorkSheet
        and (wanted is None or x.name.casefold() == wanted.casefold())
    ]
    if not names:
        return "no sheet", book.sheet_names
    found, formats = [], formatting(content)
    for name in names:
        sheet = book.get_sheet_by_name(name)
        last = (sheet.end or (0, 0))[0]
        if last >= limits.MOST_SHEET_ROWS or sheet.height * sheet.width > limits.MOST_SHEET_CELLS:
            return "too large", None
        found.append((name, *_contents(sheet, formats(name))))
    return "read", found


def _contents(sheet: Any, shown: Formatting) -> tuple[list[Any], dict[str, Any]]:
    """Return the filled rows with their numbers, from the first filled column on."""
    top, left = sheet.start or (0, 0)
    rows = {
        number: _cells(row)
        for number, row in enumerate(sheet.to_python(), start=top)
        if row.count("") < len(row)
    }

    def cell(row: int, column: int) -> Any:
        cells = rows.get(row, ())
        return cells[column - left] if 0 <= column - left < len(cells) else ""

    for (row, column), digits in shown.padded.items():
        if isinstance(value := cell(row, column), float) and value.is_integer():
            rows[row][column - left] = f"{int(value):0{digits}d}"
    merged: dict[int, list[int]] = {}
    for (first, column), (last, _) in sheet.merged_cell_ranges or shown.merged:
        if (value := cell(first, column)) != "":
            for row in filter(rows.__contains__, range(first + 1, min(last, sheet.end[0]) + 1)):
                rows[row] += [""] * (column - left + 1 - len(rows[row]))
                rows[row][column - left] = value
                merged.setdefault(column - left, []).append(row + 1)
    appearance = {
        "hidden": {x + 1 for x in rows if x in shown.hidden},
        "percent": {k - left for row, k in shown.percent if isinstance(cell(row, k), float)},
        "merged": merged,
    }
    return [(number + 1, row) for number, row in rows.items()], appearance


def _cells(row: list[Any]) -> list[Any]:
    width = len(row)
    # One stray cell far to the right makes every row that wide.
    while row[width // 2 : width].count("") == width - width // 2:
        width //= 2
    while row[width - 1] == "":
        width -= 1
    return [x if type(x) in (str, float) else _plain(x) for x in row[:width]]


def _plain(value: Any) -> str | float:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return float(value) if isinstance(value, int) and abs(value) < 2**53 else str(value)


def main() -> None:
    """Answer the request on standard input."""
    content, wanted = pickle.load(sys.stdin.buffer)
    # Not every system lets a process limit itself.
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        room = BASE_MEMORY + MEMORY_PER_BYTE * expanded_size(content)
        resource.setrlimit(resource.RLIMIT_AS, (room, room))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    try:
        reply = read(content, wanted)
    except calamine.PasswordError:
        reply = "encrypted", None
    except (MemoryError, KeyboardInterrupt, ImportError):
        raise
    except BaseException as error:  # A panic in Rust is no Exception.
        large = re.search("too many|limit exceeded|number overflow", str(error).lower())
        reply = "too large" if large else "damaged", None
    pickle.dump(reply, sys.stdout.buffer)


if __name__ == "__main__":
    main()
