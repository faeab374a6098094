"""Tables and columns of polars, Arrow and xarray, converted to those of pandas."""

from collections.abc import Collection, Mapping
from decimal import Decimal

import numpy as np
import pandas as pd

from shrinkage._typing import Values
from shrinkage.errors import InputError
from shrinkage.inputs.options import is_number

#: R's missing integer, which reticulate can pass on as this number.
R_INTEGER_NA = -(2**31)


def is_pandas(values: Values) -> bool:
    """Say whether `values` is a Series or a DataFrame."""
    return isinstance(values, pd.Series | pd.DataFrame)


def is_dict(values: Values) -> bool:
    """Say whether `values` is a plain mapping. xarray's Dataset is one only in form."""
    return isinstance(values, Mapping) and not _is_xarray(values)


def is_single(values: Values) -> bool:
    """Say whether `values` is one value, and not one per unit."""
    if isinstance(values, str | bytes):
        return True
    return getattr(values, "ndim", 1) == 0 or not (hasattr(values, "__len__") or _is_arrow(values))


def index_of(values: Values) -> pd.Index | None:
    """Return the index by which rows are matched, or None if they are matched by position."""
    if is_dict(values):
        return next((x for x in map(index_of, values.values()) if x is not None), None)
    if _is_xarray(values) and values.sizes:
        if hasattr(values, "data_vars"):
            return values.to_dataframe().index if values.indexes else None
        return values.indexes.get(values.dims[0])
    return values.index if is_pandas(values) else None


def as_pandas(values: Values, index: pd.Index | None = None) -> Values:
    """Convert another library's table or column, and return anything else as it is.

    One that has no index of its own is given `index`, if that is as long.
    """
    if _is_arrow(values):
        converted = _from_arrow(values)
    elif _is_xarray(values) and hasattr(values, "data_vars"):
        converted = values.to_dataframe()
    elif _is_xarray(values) and values.ndim in (1, 2):
        converted = values.to_pandas()
    elif isinstance(values, np.ndarray) and values.dtype.names and values.ndim == 1:
        converted = pd.DataFrame(values)
    else:
        return values
    if index is not None and len(index) == len(converted) and index_of(values) is None:
        return converted.set_axis(index)
    return converted


def as_table(data: Values, name: str, index: pd.Index | None = None) -> pd.DataFrame:
    """Return any table, or a mapping of columns, as a DataFrame. `index` is as in `as_pandas`."""
    if is_dict(data):
        own = index_of(data)
        columns = {key: as_pandas(x, own) for key, x in data.items()}
        try:
            table = pd.DataFrame(columns, [0] if all(map(is_single, columns.values())) else None)
        except ValueError as error:
            raise InputError(f"The columns of {name} do not make a table: {error}.") from None
        fits = own is None and index is not None and len(index) == len(table)
        return table.set_axis(index) if fits else table
    if not isinstance(table := as_pandas(data, index), pd.DataFrame):
        raise InputError(
            f"{name} must be a DataFrame or a dict of columns; got {type(data)}. Tables of "
            "polars, Arrow and xarray serve too."
        )
    return _with_levels(table, data.indexes) if _is_xarray(data) else table


def settled(table: pd.DataFrame, kept_as_labels: Collection[object] = ()) -> pd.DataFrame:
    """Give every column a numpy or categorical dtype, with NaN for missing values."""
    columns = {
        name: x.astype(object) if name in kept_as_labels else _with_plain_dtype(x)
        for name, x in table.reset_index(drop=True).items()
    }
    return pd.DataFrame(columns, pd.RangeIndex(len(table))).set_axis(table.index)


def _with_plain_dtype(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.ArrowDtype):
        column = _from_arrow(column.array.__arrow_array__())
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if column.dtype.kind in "mM":
        return column
    if column.dtype.kind == "f":
        return pd.Series(column.to_numpy(np.float64, na_value=np.nan))
    if not (isinstance(column.dtype, np.dtype) and column.dtype.kind in "iub"):
        column = _from_objects(pd.Series(column.to_numpy(object), dtype=object))
    return column.mask(column == R_INTEGER_NA) if column.dtype.kind == "i" else column


def _from_objects(column: pd.Series) -> pd.Series:
    gaps = column.isna()
    kind = pd.api.types.infer_dtype(column[~gaps])
    if kind == "boolean":
        return column.mask(gaps, np.nan) if gaps.any() else column.astype(bool)
    if kind == "integer" and not gaps.any() and column.abs().max() < 2**63:
        return column.astype(np.int64)
    if kind != "string" and all(is_number(x) or isinstance(x, Decimal) for x in column[~gaps]):
        return column.mask(gaps, np.nan).astype(np.float64)
    return column.mask(gaps, np.nan)


def _is_xarray(values: Values) -> bool:
    return type(values).__module__.startswith("xarray.") and hasattr(values, "indexes")


def _is_arrow(values: Values) -> bool:
    own = type(values)
    if own.__module__.startswith(("pandas", "numpy", "xarray")) or is_pandas(values):
        return False
    return any(
        hasattr(own, x) for x in ("__arrow_c_stream__", "__arrow_c_array__", "collect_schema")
    )


def _with_levels(table: pd.DataFrame, coordinates: Collection[object]) -> pd.DataFrame:
    """Make a Dataset's coordinates columns too, so that they can be named."""
    names = [x for x in table.index.names if x in coordinates and x not in table]
    levels = {x: table.index.get_level_values(x) for x in names}
    return table.assign(**{str(name): x for name, x in levels.items()})


def _from_arrow(values: Values) -> pd.Series | pd.DataFrame:
    import pyarrow as pa

    if not any(hasattr(values, x) for x in ("__arrow_c_stream__", "__arrow_c_array__")):
        values = values.collect()
    array = pa.chunked_array(
        values if hasattr(values, "__arrow_c_stream__") else [pa.array(values)]
    )
    if not pa.types.is_struct(array.type):
        return _from_arrow_column(array).rename(getattr(values, "name", None) or None)
    named = [
        _from_arrow_column(x).rename(field.name)
        for field, x in zip(array.type, array.flatten(), strict=True)
        # pandas leaves its index behind under such a name.
        if not field.name.startswith("__index_level_")
    ]
    return pd.concat(named, axis=1) if named else pd.DataFrame()


def _from_arrow_column(array: Values) -> pd.Series:
    import pyarrow as pa

    if pa.types.is_dictionary(array.type):
        labels = pa.chunked_array(
            [_plain_text(x.dictionary).take(x.indices) for x in array.chunks]
            or [pa.array([], pa.null())]
        ).to_pandas()
        # An unordered dictionary's order is an accident, and must not choose a reference level.
        if not array.type.ordered:
            return labels.astype("category")
        order = dict.fromkeys(x for chunk in array.chunks for x in chunk.dictionary.to_pylist())
        return labels.astype(pd.CategoricalDtype(list(order), ordered=True))
    # Through floats, large identifiers would lose their last digits.
    return _plain_text(array).to_pandas(integer_object_nulls=True)


def _plain_text(array: Values) -> Values:
    """Convert polars' views of text, which few of Arrow's functions take."""
    return array.cast("large_string") if str(array.type) == "string_view" else array
