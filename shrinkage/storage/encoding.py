"""Results as JSON and arrays. A node is a plain value, or a list of a kind and its parts."""

import datetime
import decimal
import inspect
import math
import uuid
from functools import cached_property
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


class Encoder:
    """Collects the `objects` and `arrays` that nodes refer to, each once."""

    def __init__(self) -> None:
        self.objects: list[Any] = []
        self.arrays: list[np.ndarray] = []
        # Each value is held here, so that its id is not given to another.
        self._seen: dict[int, tuple[Any, Any]] = {}

    def encode(self, value: Any) -> Any:
        """Return the node of a value."""
        if isinstance(value, np.number | np.bool_ | np.str_) and value.dtype.kind != "m":
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return ["float", repr(value)]
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if type(value) in (list, tuple):
            return [type(value).__name__, *map(self.encode, value)]
        if isinstance(value, dict):
            return ["dict", *(self.encode(x) for pair in value.items() for x in pair)]
        if id(value) not in self._seen:
            self._seen[id(value)] = value, self._composite(value)
        return self._seen[id(value)][1]

    def _composite(self, value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.dtype.kind != "O":
            self.arrays.append(value)
            return ["array", len(self.arrays) - 1, value.flags.writeable]
        if inspect.isclass(value):
            return ["class", _name_of(value)]
        if type(value).__module__.startswith("shrinkage."):
            return self._own(value)
        kind, *parts = _parts_of(value)
        return [kind, *map(self.encode, parts)]

    def _own(self, value: Any) -> Any:
        cls = type(value)
        state = value._asdict() if hasattr(value, "_asdict") else vars(value)
        fields = {
            name: self.encode(x)
            for name, x in state.items()
            if not isinstance(getattr(cls, name, None), cached_property)
        }
        self.objects.append({"class": _name_of(cls), "fields": fields})
        return ["object", len(self.objects) - 1]


def _name_of(cls: type) -> str:
    if not cls.__module__.startswith("shrinkage."):
        raise _refusal(cls)
    return f"{cls.__module__.removeprefix('shrinkage.')}:{cls.__name__}"


def _parts_of(value: Any) -> list[Any]:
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
    return _distribution(value)


def _distribution(value: Any) -> list[Any]:
    from scipy import stats

    family: Any = getattr(value, "dist", None)
    if family is None or type(getattr(stats, family.name, None)) is not type(family):
        raise _refusal(type(family or value))
    return ["distribution", value.dist.name, value.args, value.kwds]


def _refusal(cls: type) -> NotSupportedError:
    return NotSupportedError(
        f"These results hold a {cls.__name__}, which the format has no place for. It takes the "
        "package's own models, scipy's own distributions, and labels that are text, numbers, "
        "dates or tuples. Use pickle, or save summary_frame()."
    )
