"""Results from their nodes. Only the package's classes are built, and none of their code runs."""

import datetime
import decimal
import inspect
import sys
import uuid
import zipfile
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

#: The parts of the package whose classes can be in a file.
STORED_PARTS = ("base", "inference", "learned", "models", "normal_prior", "posterior")


class Decoder:
    """Rebuilds values; an object or an array that is shared in the file is shared again."""

    def __init__(self, objects: list[Any], archive: zipfile.ZipFile) -> None:
        self._objects, self._archive = objects, archive
        self._built: dict[tuple[str, int], Any] = {}

    def decode(self, node: Any) -> Any:
        """Return the value of a node."""
        if not isinstance(node, list):
            return node
        kind, *parts = node
        if kind not in ("array", "object"):
            return BUILDERS[kind](*map(self.decode, parts))
        if (key := (kind, parts[0])) not in self._built:
            self._built[key] = self._array(*parts) if kind == "array" else self._object(*parts)
        return self._built[key]

    def _array(self, number: int, writeable: bool) -> np.ndarray:
        with self._archive.open(f"{number}.npy") as file:
            array = np.lib.format.read_array(file, allow_pickle=False)
            # The checksum is tested only when the end is read.
            file.read()
        array.flags.writeable = writeable
        return array

    def _object(self, number: int) -> Any:
        cls = _class(self._objects[number]["class"])
        fields = {name: self.decode(x) for name, x in self._objects[number]["fields"].items()}
        if issubclass(cls, tuple):
            return cls(**fields)
        value: Any = object.__new__(cls)
        vars(value).update(fields)
        return value


def _class(name: str) -> Any:
    module, _, own = name.partition(":")
    cls = getattr(sys.modules.get(f"shrinkage.{module}"), own, None)
    ours = inspect.isclass(cls) and cls.__module__ == f"shrinkage.{module}"
    if not ours or module.split(".")[0] not in STORED_PARTS:
        raise ValueError(f"it names {name!r}, which is no class of this package")
    return cls


def _objects(shape: tuple[int, ...], values: list[Any]) -> np.ndarray:
    return np.fromiter(values, object, len(values)).reshape(shape)


def _index(values: Any, dtype: str, name: Any) -> pd.Index:
    # pandas 2 has no "str" type of its own, and would cut the text to a fixed width.
    return pd.Index(values, dtype=None if dtype == "str" else dtype, name=name, tupleize_cols=False)


def _frame(columns: list[pd.Index], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    series = {k: pd.Series(x, dtype=x.dtype) for k, x in enumerate(columns)}
    return pd.DataFrame(series, pd.RangeIndex(len(index))).set_axis(index).set_axis(names, axis=1)


def _sparse(data: np.ndarray, indices: np.ndarray, bounds: np.ndarray, shape: Any) -> Any:
    from scipy.sparse import csr_array

    return csr_array((data, indices, bounds), shape)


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
    "class": _class,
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
