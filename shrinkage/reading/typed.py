"""Files whose columns have names and types: Parquet, Feather, Stata and SAS."""

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from shrinkage import limits
from shrinkage.errors import InputError
from shrinkage.reading.cells import Column
from shrinkage.reading.source import Source

NAMES = {
    "parquet": "Parquet",
    "feather": "Feather",
    "stata": "Stata",
    "xport": "SAS transport (version 5)",
    "sas7bdat": "SAS",
}

#: What pandas reads for a zero in a SAS transport file: the least number of IBM's format.
XPORT_ZERO = 16.0**-65

#: pandas stores an index that has no name under this one.
UNNAMED_INDEX = "__index_level_0__"

Choose = Callable[[list[str]], dict[str, int]]


def typed_columns(source: Source, encoding: str | None, choose: Choose) -> list[Column]:
    """Read the columns that `choose` picks, and names, from the file's own names."""
    with _reading(source):
        if source.kind == "parquet":
            from pyarrow import parquet

            file = parquet.ParquetFile(pa.BufferReader(source.content))
            rows, names = file.metadata.num_rows, file.schema_arrow.names
        else:
            table = _whole_table(source, encoding)
            rows, names = table.num_rows, table.column_names
        limits.refuse_past(rows, limits.MOST_LINES, f"{source.name} has {{}} rows")
        positions = choose(["" if x == UNNAMED_INDEX else x for x in names])
        if source.kind == "parquet":
            table = file.read([names[k] for k in positions.values()])
        lines = pd.RangeIndex(1, table.num_rows + 1, name="row")
        columns = [_column(name, table[names[k]], lines) for name, k in positions.items()]
        if source.kind == "stata":
            return _with_value_labels(columns, list(positions.values()), source)
        return columns


@contextmanager
def _reading(source: Source) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    # These libraries have no one error for a damaged file.
    except Exception as error:
        raise InputError(
            f"{source.name} cannot be read as a {NAMES[source.kind]} file: {error!s:.200}"
        ) from None


def _whole_table(source: Source, encoding: str | None) -> Any:
    if source.kind == "feather":
        from pyarrow import feather

        stream = pa.BufferReader(source.content)
        is_file = source.content.startswith((b"ARROW1", b"FEA1"))
        table = feather.read_table(stream) if is_file else pa.ipc.open_stream(stream).read_all()
        table.validate(full=True)
        return table
    if source.kind == "stata":
        frame = pd.read_stata(io.BytesIO(source.content), convert_categoricals=False)
    else:
        frame = _sas_frame(source)
        for name, column in frame.items():
            if column.dtype == object:
                frame[name] = column.map(lambda x: _decoded(x, encoding), na_action="ignore")
            elif column.dtype.kind == "f":
                frame[name] = column.mask(column == XPORT_ZERO, 0.0)
    return pa.Table.from_pandas(frame, preserve_index=False)


def _sas_frame(source: Source) -> pd.DataFrame:
    file = io.BytesIO(source.content)
    with pd.read_sas(file, format=source.kind, encoding=None, iterator=True) as reader:
        if source.kind == "xport":
            # pandas takes blank text in the last 80 bytes for padding, and so can lose rows.
            body, width = source.content[reader.record_start :], reader.record_length
            filled = -(-len(body.rstrip(b" ")) // width)
            reader.nobs = min(filled, len(body) // width)
        return reader.read()


def _decoded(text: bytes, encoding: str | None) -> str:
    try:
        return text.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise
        return text.decode("cp1252", "replace")


def _column(name: str, values: Any, lines: pd.Index) -> Column:
    types, text = pa.types, pa.large_string()
    if types.is_dictionary(values.type):
        values = pa.array(values.to_pylist())
    kind, stored = values.type, np.full(len(values), np.nan)
    if types.is_nested(kind):
        raise InputError(
            f"Column {name!r} holds lists or records. Choose columns of single values."
        )
    if types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
        # A decimal goes through its digits, and so to the nearest float.
        exact = values.cast(text) if types.is_decimal(kind) else values
        stored = np.array(exact.cast(pa.float64(), safe=False).fill_null(np.nan))
    if types.is_floating(kind):
        values = pa.nulls(len(values), text)
    elif types.is_boolean(kind):
        values = pc.if_else(values, "TRUE", "FALSE")
    elif types.is_timestamp(kind) or types.is_duration(kind) or hasattr(kind, "extension_name"):
        shown = [x if x is None else str(x).removesuffix(" 00:00:00") for x in values.to_pylist()]
        values = pa.array(shown, text)
    cells = values.cast(text)
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    return Column(name, lines, pc.utf8_trim_whitespace(cells.fill_null("")), stored)


def _with_value_labels(
    columns: list[Column], positions: Sequence[int], source: Source
) -> list[Column]:
    """Give a column the names that Stata shows for its codes, if every code has one."""
    try:
        named = pd.read_stata(io.BytesIO(source.content))
    except ValueError:  # Two codes have the same name.
        return columns
    for number, position in enumerate(positions):
        values = named.iloc[:, position]
        if values.dtype == "category" and all(isinstance(x, str) for x in values.cat.categories):
            text = _column("", pa.array(values), columns[number].lines).text
            columns[number] = replace(columns[number], text=text)
    return columns
