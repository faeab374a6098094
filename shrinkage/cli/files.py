"""Reading the command's table, and writing its outputs whole or not at all."""

import csv
import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from shrinkage._typing import Floats
from shrinkage.errors import InputError, name_rows

MISSING = ["", "NA", "N/A", "NaN", "nan", "#N/A"]


def read_columns(path: str, names: Sequence[str]) -> pd.DataFrame:
    """Read some columns of a CSV file as text, indexed by line number."""
    # pandas would pad a short row, and shift or cut a long one, without a word.
    try:
        with open(path, encoding="utf-8-sig", newline="") as file:
            reader = csv.reader(file, strict=True)
            records = (row for row in reader if any(map(str.strip, row)))
            header = [name.strip() for name in next(records, [])]
            positions = {name: _position(name, header, path) for name in names}
            columns: dict[str, list[str]] = {name: [] for name in positions}
            lines = []
            for row in records:
                if len(row) != len(header):
                    hint = " Quote any field that holds a comma." * (len(row) > len(header))
                    raise InputError(
                        f"Line {reader.line_num} of {path} has {len(row)} fields, but the header "
                        f"has {len(header)}.{hint}"
                    )
                lines.append(reader.line_num)
                for name, position in positions.items():
                    columns[name].append(row[position])
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as CSV in UTF-8.") from None
    except csv.Error as error:
        raise InputError(f"Line {reader.line_num} of {path} is not valid CSV: {error}.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if not lines:
        raise InputError(f"{path} has a header but no rows.")
    return pd.DataFrame(columns, pd.Index(lines, name="line"), dtype=object)


def to_numbers(column: pd.Series, missing: str) -> Floats:
    """Convert a column of text, and name the lines that are not numbers."""
    text = column.str.strip().str.replace("\N{MINUS SIGN}", "-")
    gaps = text.isin(MISSING)
    if (bad := pd.to_numeric(text, errors="coerce").isna() & ~gaps).any():
        raise InputError(
            f"Column {column.name!r} is not a number in {name_rows(column.index[bad], 'line')}, "
            f"such as {column[bad].iloc[0]!r}."
        )
    if gaps.any() and missing == "raise":
        raise InputError(
            f"Column {column.name!r} is missing in {name_rows(column.index[gaps], 'line')}. "
            "Fill in, or add --missing drop."
        )
    # to_numeric does not round correctly; numpy does.
    return np.array(text.mask(gaps, "nan").to_numpy(dtype=object), dtype=float)


def check_outputs(source: str, outputs: Sequence[str]) -> None:
    """Refuse, before any work, outputs that cannot be written or would overwrite the input."""
    paths = [Path(output).resolve() for output in outputs]
    if len(set(paths)) < len(paths):
        raise InputError(f"Two outputs have the same path, {outputs[0]}.")
    for output, path in zip(outputs, paths, strict=True):
        if path.is_dir():
            raise InputError(f"Cannot write {output}: it is a folder.")
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {output}: its folder does not exist.")
        if path.exists() and Path(source).exists() and path.samefile(source):
            raise InputError(f"Cannot write {output}: it is the input file.")


@contextmanager
def replacing(output: str) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `output` if all goes well."""
    if Path(output).exists() and not Path(output).is_file():
        # A device or a pipe cannot be replaced.
        yield Path(output)
        return
    path = Path(output).resolve()
    temporary = path.with_name(f".{secrets.token_hex(8)}{path.suffix}")
    try:
        if path.exists():
            temporary.touch(path.stat().st_mode)
        yield temporary
        os.replace(temporary, path)
    except OSError as error:
        raise InputError(f"Cannot write {output}: {error.strerror}.") from None
    finally:
        temporary.unlink(missing_ok=True)


def _position(name: str, header: list[str], path: str) -> int:
    if not header:
        raise InputError(f"{path} is empty.")
    if header.count(name) > 1:
        raise InputError(f"{path} has more than one column named {name!r}.")
    if name not in header:
        hint = " Columns must be separated by commas." if len(header) == 1 else ""
        raise InputError(
            f"{path} has no column {name!r}; it has {name_rows(header, 'column')}.{hint}"
        )
    return header.index(name)
