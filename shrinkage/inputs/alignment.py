"""The one path by which per-unit input is aligned, converted and checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal

import numpy as np
import pandas as pd

from shrinkage._typing import Bools, Floats, Missing, Values
from shrinkage.errors import InputError, name_rows
from shrinkage.inputs.options import as_choice, is_number
from shrinkage.inputs.tables import R_INTEGER_NA, as_pandas, index_of, is_dict, is_pandas, is_single


@dataclass(frozen=True)
class Rows:
    """The rows as the user gave them, and those that are kept.

    Attributes
    ----------
    labels : Index
        One label for every given row.
    index : Index or None
        The pandas index by which other arguments are matched.
    kept : ndarray of bool
        False where a row is dropped for a missing value.
    leader : str
        The argument that set the number of rows.
    columns : dict
        The names that the arguments had in the user's table, where they are known.
    """

    labels: pd.Index
    index: pd.Index | None
    kept: Bools
    leader: str
    columns: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, arguments: Mapping[str, Values], labels: Values = None) -> Rows:
        """Take the length from the first argument, and the index from the first that has one."""
        leader, values = next(iter(arguments.items()))
        _refuse_unordered(values, leader)
        if is_single(values):
            raise InputError(f"{leader} must hold one value per unit; got {values!r}.")
        if (count := len(as_pandas(values))) == 0:
            raise InputError(f"{leader} has no rows. Give one row per unit.")
        indexes = (index_of(x) for x in arguments.values() if not is_dict(x))
        index = next((x for x in indexes if x is not None and len(x) == count), None)
        default = pd.RangeIndex(count) if index is None else index.copy()
        names = {key: getattr(x, "name", None) for key, x in arguments.items()}
        columns = {key: x for key, x in names.items() if isinstance(x, str) and x}
        rows = cls(default, index, np.ones(count, dtype=bool), leader, columns)
        if labels is None:
            return rows
        named = rows._index_from(labels, "labels")
        # Beside a plain array, a Series that is indexed by the labels is matched to them. Integers
        # are no evidence of that, since a frame's row numbers can pass for them.
        if index is not None and index_of(values) is None and index_of(labels) is None:
            by_name = named.dtype.kind not in "iuf" and named.is_unique and named.isin(index).all()
            index = named if by_name else index
        return replace(rows, labels=named, index=index)

    def numbers(self, values: Values, name: str, *, ndim: int = 1, flags: bool = False) -> Floats:
        """Return a float64 copy with NaN for what is missing. One number serves every row.

        With `flags`, True and False are 1 and 0.
        """
        if values is None:
            raise InputError(f"{name} is required: give one number, or one per unit.")
        if ndim == 1 and is_single(values):
            single = np.asarray(values).item()
            if not is_number(single):
                raise InputError(f"{name} must be a number, or one per unit; got {values!r}.")
            return np.full(len(self.labels), self._to_floats(np.array([single]), name)[0])
        values = self._aligned(values, name)
        if isinstance(values, pd.DataFrame):
            columns = [
                self._to_floats(x, f"{name} column {key!r}", flags) for key, x in values.items()
            ]
            array = np.column_stack(columns) if columns else np.empty((len(values), 0))
        else:
            array = self._to_floats(values, name, flags)
        if ndim == 2 and array.ndim == 1:
            array = array[:, None]
        elif ndim == 1 and array.shape[1:] == (1,):
            array = array[:, 0]
        if array.ndim != ndim:
            wanted = "one number" if ndim == 1 else "one row of numbers"
            raise InputError(f"{name} must hold {wanted} per unit; its shape is {array.shape}.")
        return array

    def finite_numbers(self, values: Values, name: str) -> Floats:
        """Return the kept rows of a per-unit option, which may have no gaps there."""
        numbers = self.numbers(values, name)
        self.refuse(~np.isfinite(numbers), f"{name} is missing or infinite", "Give finite numbers.")
        return numbers[self.kept]

    def categories(self, values: Values, name: str) -> pd.Index:
        """Return per-unit names of groups, for every given row."""
        index = self._index_from(values, name)
        if index.dtype.kind != "i":
            return index
        return index.where((index != R_INTEGER_NA) & index.notna())

    def refuse(self, bad: Bools, cause: str, remedy: str) -> None:
        """Raise an error that names the kept rows where `bad` holds, if there are any."""
        if (bad := bad & self.kept).any():
            raise InputError(f"{cause} in {name_rows(self.labels[bad])}. {remedy}")

    def without_missing(self, gaps: Mapping[str, Bools], missing: Missing) -> Rows:
        """Drop the rows where an argument has a gap, or refuse them, as `missing` says."""
        if as_choice(missing, "missing", ("raise", "drop")) == "raise":
            for name, gap in gaps.items():
                self.refuse(gap, f"{name} is missing", "Fill in, or drop with missing='drop'.")
        kept = self.kept & ~np.any(list(gaps.values()), axis=0)
        if not kept.any():
            raise InputError(f"No rows are left: each lacks one of {', '.join(gaps)}.")
        return replace(self, kept=kept)

    def _index_from(self, values: Values, name: str) -> pd.Index:
        if is_single(values) and len(self.labels) == 1:
            values = [values]
        values = self._aligned(values, name)
        if getattr(values, "ndim", 1) != 1:
            raise InputError(f"{name} must hold one value per unit; its shape is {values.shape}.")
        if isinstance(values, pd.MultiIndex):
            return values.copy()
        return pd.Index(values, copy=True, tupleize_cols=False)

    def _aligned(self, values: Values, name: str) -> Values:
        _refuse_unordered(values, name)
        if is_single(values):
            raise InputError(f"{name} must hold one value per unit; got {values!r}.")
        values = as_pandas(values, self.index)
        if len(values) != len(self.labels):
            raise InputError(
                f"{name} has {len(values):,} rows but {self.leader} has {len(self.labels):,}. "
                "Give them the same length, with one row for each unit."
            )
        if self.index is None or not is_pandas(values) or values.index.equals(self.index):
            return values
        remedy = f"Give them one index, or pass {name} as an array to match by position."
        if not (self.index.is_unique and values.index.is_unique):
            raise InputError(
                f"The index of {name} differs from that of {self.leader}, and repeated entries "
                f"make a match ambiguous. {remedy}"
            )
        positions = values.index.get_indexer(self.index)
        if (positions < 0).any():
            absent = name_rows(self.index[positions < 0])
            raise InputError(f"The index of {name} lacks {absent} of {self.leader}. {remedy}")
        return values.iloc[positions]

    def _to_floats(self, values: Values, name: str, flags: bool = False) -> Floats:
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(object), np.nan)
        # Lists go through objects, where numpy would turn True into 1.0 or 2.5 into '2.5'.
        array = np.asarray(values, dtype=None if hasattr(values, "dtype") else object)
        if array.dtype.kind not in "iuf" + "b" * flags:
            array = self._from_objects(array, name, flags)
        floats = np.array(array, dtype=np.float64)
        floats[floats == R_INTEGER_NA] = np.nan
        return floats

    def _from_objects(self, array: np.ndarray, name: str, flags: bool) -> np.ndarray:
        if array.dtype.kind in "mM":
            raise InputError(f"{name} holds dates or durations. Convert them to numbers.")
        array = array.astype(object)
        gaps = pd.isna(array)
        if pd.api.types.infer_dtype(array[~gaps]) not in ("floating", "integer", "empty"):
            others = (Decimal, bool, np.bool_) if flags else Decimal
            numeric = np.vectorize(lambda x: is_number(x) or isinstance(x, others), otypes=[bool])
            bad = ~(numeric(array) | gaps)
            if bad.any():
                self.refuse(
                    bad.reshape(len(array), -1).any(axis=1),
                    f"{name} has values that are not numbers, such as {array[bad][0]!r},",
                    "Convert them to numbers.",
                )
            gaps |= bad
        return np.where(gaps, np.nan, array)


def _refuse_unordered(values: Values, name: str) -> None:
    if is_dict(values) or isinstance(values, set | frozenset):
        raise InputError(f"{name} is a {type(values).__name__}. Give a list, array or Series.")
