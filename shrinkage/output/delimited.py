"""Tables as UTF-8 CSV, with labels that a spreadsheet will not run and numbers that read back."""

from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from shrinkage._chunks import chunks
from shrinkage._threads import in_order
from shrinkage.output.text import for_spreadsheet

#: `for_spreadsheet` changes no label that lacks one of these characters.
MAY_RUN = r"[=+\-@\t\r]"


def write_csv(table: pd.DataFrame, file: IO[bytes]) -> None:
    """Write the labels and the columns. A missing value is an empty field."""
    name = "label" if table.index.name is None else str(table.index.name) or "label"
    header = _quoted(_labels(pd.Index([name, *table.columns], object)))
    file.write(f"{','.join(header.to_pylist())}\n".encode())

    def lines(rows: slice) -> Any:
        own = table.iloc[rows]
        fields = [_quoted(_labels(own.index)), *(_fields(x) for _, x in own.items())]
        joined = pc.binary_join_element_wise(*fields, ",", null_handling="replace")
        ended = pc.binary_join_element_wise(joined, "", "\n")
        return ended.buffers()[2][: pc.sum(pc.binary_length(ended)).as_py()]

    for piece in in_order(lines, chunks(len(table), 8)):
        file.write(piece)


def _labels(index: pd.Index) -> Any:
    in_arrow = isinstance(index.dtype, pd.StringDtype) and index.dtype.storage == "pyarrow"
    plain = in_arrow or index.dtype.kind in "iu"
    text = _text(index if plain and not index.hasnans else list(map(_encodable, index)))
    doubtful = pc.match_substring_regex(text, MAY_RUN)
    safe = [for_spreadsheet(x) for x in text.filter(doubtful).to_pylist()]
    return pc.replace_with_mask(text, doubtful, pa.array(safe, pa.string()))


def _encodable(label: object) -> str:
    return str(label).encode(errors="backslashreplace").decode()


def _fields(column: pd.Series) -> Any:
    if column.dtype.kind not in "iuf":
        return _quoted(_labels(pd.Index(column.astype("string").fillna(""))))
    text = _text(column)
    if column.dtype.kind != "f":
        return text
    # Without its point, a column of whole numbers would read back as integers.
    whole = pa.array(column.to_numpy() == np.round(column.to_numpy()))
    pointed = pc.replace_substring_regex(text.filter(whole), r"^(-?\d+)$", r"\1.0")
    return pc.replace_with_mask(text, whole, pointed)


def _text(values: Any) -> Any:
    array = pa.array(values, from_pandas=True)
    return (array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array).cast(
        pa.string()
    )


def _quoted(text: Any) -> Any:
    if not any(x in bytes(text.buffers()[2] or b"") for x in b'",\n\r'):
        return text
    needed = pc.match_substring_regex(text, r'[",\n\r]')
    inside = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(needed, inside, text)
