"""Labels, tables and other libraries' values, as a kind and the parts that rebuild them."""

import datetime
import decimal
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from shrinkage.errors import NotSupportedError

#: Labels that are rebuilt from their text, by the name of their kind. Subclasses come first.
AS_TEXT: dict[str, type] = {
    "datetime": datetime.datetime,
    "date": datetime.date,
    "time": datetime.time,
    "timedelta": datetime.timedelta,
    "decimal": decimal.Decimal,
    "uuid": uuid.UUID,
}


def parts_of(value: Any) -> list[Any]:
    """Return the kind of a value from another library, and what rebuilds it."""
    from scipy import interpolate, sparse

    match value:
        case np.ndarray():
            return ["objects", value.shape, value.ravel().tolist()]
        case pd.RangeIndex():
            return ["range", value.start, value.stop, value.step, value.name]
        case pd.MultiIndex():
            return ["levels", [value.get_level_values(k) for k in range(value.nlevels)]]
        case pd.CategoricalIndex():
            return ["categories", value.codes, value.categories, value.ordered, value.name]
        case pd.Index():
            plain = isinstance(value.dtype, np.dtype) and value.dtype.kind != "O"
            dtype = getattr(value.dtype, "name", None)
            return ["index", value.to_numpy() if plain else value.tolist(), dtype, value.name]
        case pd.Series():
            return ["series", pd.Index(value, dtype=value.dtype, tupleize_cols=False), value.index]
        case pd.DataFrame():
            columns = [pd.Index(x, dtype=x.dtype, tupleize_cols=False) for _, x in value.items()]
            return ["frame", columns, value.index, value.columns]
        case pd.Period():
            return ["period", str(value), value.freqstr]
        case pd.Interval():
            return ["interval", value.left, value.right, value.closed]
        case sparse.csr_array():
            return ["sparse", value.data, value.indices, value.indptr, value.shape]
        case interpolate.PPoly():
            return ["spline", value.c, value.x]
        case _ if value is pd.NA or value is pd.NaT:
            return ["missing", value is pd.NA]
    for kind, cls in AS_TEXT.items():
        if isinstance(value, cls):
            return [kind, str(value)]
    return _described(value)


def _described(value: Any) -> list[Any]:
    from scipy import stats

    family: Any = getattr(value, "dist", None)
    if family is None or type(getattr(stats, family.name, None)) is not type(family):
        raise refusal(type(family or value))
    return ["distribution", value.dist.name, value.args, value.kwds]


def refusal(cls: type) -> NotSupportedError:
    """Return the error for a value that cannot be saved."""
    return NotSupportedError(
        f"These results hold a {cls.__name__}, which the format has no place for. It takes the "
        "package's own models and likelihoods, scipy's own distributions, and labels that are "
        "text, numbers, dates or tuples. Use pickle, or save summary_frame()."
    )


def _objects(shape: tuple[int, ...], values: list[Any]) -> np.ndarray:
    return np.fromiter(values, object, len(values)).reshape(shape)


def _index(values: Any, dtype: str, name: Any) -> pd.Index:
    try:
        # pandas 2 has no "str" type of its own, and would cut the text to a fixed width.
        known = None if dtype == "str" else pd.api.types.pandas_dtype(dtype)
        return pd.Index(values, dtype=known, name=name, tupleize_cols=False)
    except (TypeError, NotImplementedError):
        # Some types, such as Arrow's dictionaries and decimals, cannot be made from their names.
        return pd.Index(values, name=name, tupleize_cols=False)


def _frame(columns: list[pd.Index], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    series = {k: pd.Series(x, dtype=x.dtype) for k, x in enumerate(columns)}
    return pd.DataFrame(series, pd.RangeIndex(len(index))).set_axis(index).set_axis(names, axis=1)


def _sparse(data: np.ndarray, indices: np.ndarray, bounds: np.ndarray, shape: Any) -> Any:
    from scipy.sparse import csr_array

    table = csr_array((data, indices, bounds), shape)
    table.check_format()
    return table


def _spline(coefficients: np.ndarray, knots: np.ndarray) -> Any:
    from scipy.interpolate import PPoly

    return PPoly(coefficients, knots)


def _distribution(name: str, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    from scipy import stats

    if not isinstance(family := getattr(stats, name, None), stats.rv_continuous):
        raise ValueError(f"it names {name!r}, which is no distribution in scipy")
    return family(*args, **options)


BUILDERS: dict[str, Callable[..., Any]] = {
    "float": float,
    "list": lambda *items: list(items),
    "tuple": lambda *items: items,
    "dict": lambda *items: dict(zip(items[::2], items[1::2], strict=True)),
    "objects": _objects,
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "levels": pd.MultiIndex.from_arrays,
    "categories": lambda codes, kinds, ordered, name: pd.CategoricalIndex(
        pd.Categorical.from_codes(codes, kinds, ordered), name=name
    ),
    "index": _index,
    "series": lambda values, index: pd.Series(values, index, values.dtype),
    "frame": _frame,
    "period": pd.Period,
    "interval": pd.Interval,
    "missing": lambda na: pd.NA if na else pd.NaT,
    "datetime": pd.Timestamp,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "timedelta": pd.Timedelta,
    "decimal": decimal.Decimal,
    "uuid": uuid.UUID,
    "sparse": _sparse,
    "spline": _spline,
    "distribution": _distribution,
}
