"""Workbooks. They are read in a process of their own, since calamine aborts on some."""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator

from shrinkage import limits
from shrinkage.errors import InputError, TooLargeError, name_rows
from shrinkage.reading.cells import Appearance, Grid, Record


class Sheet(Grid):
    """The filled rows of a sheet."""

    def __init__(self, name: str, rows: list[Record], appearance: Appearance) -> None:
        self.sheet, self._rows, self.appearance = name, rows, appearance

    def records(self, after: int = 0) -> Iterator[Record]:
        """Yield the rows below the row `after`."""
        return (x for x in self._rows if x[0] > after)


def sheets(content: bytes, name: str, wanted: str | None) -> list[Grid]:
    """Return the sheets of an xlsx, xlsb, xls or ods workbook, or the one that is `wanted`."""
    child = subprocess.run(
        [sys.executable, "-P", "-m", "shrinkage.reading.workbook_process"],
        input=pickle.dumps((content, wanted)),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
    )
    # Rust ends the process, with these words, when it cannot have the memory for a sheet.
    starved = b"memory allocation" in child.stderr or b"MemoryError" in child.stderr
    if child.returncode and not starved:
        cause = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(
            f"{name} could not be read as a workbook: {cause or 'its reader stopped'}."
        )
    outcome, found = ("too large", []) if starved else pickle.loads(child.stdout)
    if outcome == "too large":
        raise TooLargeError(
            f"A sheet of {name} is past the limit of {limits.MOST_SHEET_ROWS:,} rows, or of "
            f"{limits.MOST_SHEET_CELLS:,} cells in the rectangle that holds its values. Delete "
            "any stray cells far from the table, or save it as CSV."
        )
    if outcome == "encrypted":
        raise InputError(f"{name} is encrypted. Save it without a password.")
    if outcome == "damaged":
        raise InputError(f"{name} is not a workbook, or it is damaged.")
    if outcome == "no sheet":
        asked = "of cells" if wanted is None else repr(wanted)
        raise InputError(f"{name} has no sheet {asked}; it has {name_rows(found, 'sheet')}.")
    return [Sheet(title, rows, Appearance(**shown)) for title, rows, shown in found]
