"""The columns that the options name, as numbers, labels and covariates."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from shrinkage.errors import DataWarning, InputError, name_rows, warn
from shrinkage.inputs.formula import columns_in
from shrinkage.reading import numbers
from shrinkage.reading.intervals import interval_parts
from shrinkage.reading.numbers import Role
from shrinkage.reading.table import read_columns
from shrinkage.reading.totals import warn_of_totals
from shrinkage.terms import Factor

#: The options that name one column of numbers, and what kind of number.
ROLES: dict[str, Role] = {
    **dict.fromkeys(["estimate", "lower", "upper", "t", "mean", "value"], "number"),
    **dict.fromkeys(["se", "variance", "sd", "df", "exposure"], "spread"),
    **dict.fromkeys(["successes", "trials", "control_successes", "control_trials"], "count"),
    **dict.fromkeys(["events", "n"], "count"),
    "variance_trend": "number",
}

#: These may share a column: an interval can be one cell, and two arms can have one size.
SHARED = [{"estimate", "lower", "upper"}, {"trials", "control_trials"}]


class Columns:
    """A file, read as the command's `options` say."""

    def __init__(self, options: Namespace) -> None:
        self.options = options
        named = {x: name for x in ROLES if isinstance(name := getattr(options, x), str)}
        repeats = [*(options.replicates or []), *(options.control_replicates or [])]
        _refuse_shared(named, repeats)
        self.terms = columns_in(options.formula or options.covariates or "1")
        self.adjusters = columns_in(options.adjust or "1")
        if options.value in self.adjusters:
            raise InputError(f"--adjust names {options.value!r}, which is the value itself.")
        terms = [*self.terms, *self.adjusters]
        _refuse_crossed_twice(options, [*named.values(), *repeats, *terms])
        self._naming = options.unit or [options.label] * (options.label is not None)
        wanted = [
            *named.values(),
            *repeats,
            *terms,
            *self._naming,
            *(options.group or []),
            *(options.crossed or []),
        ]
        if options.formula is not None:
            self.response = _response(options.formula)
        self.table = read_columns(
            options.file,
            list(dict.fromkeys(wanted)),
            codes=options.na or (),
            encoding=options.encoding,
            sheet=options.sheet,
            skip=options.skip or (),
        )
        self.chosen = {x: self.table.columns[name] for x, name in named.items()}
        if options.lower is not None and options.lower == options.upper:
            self._split_intervals()
        code = f"{options.formula or options.covariates} {options.adjust}".replace("`", "")
        self._numeric = [x for x in terms if f"C({x}" not in code and self._has_numbers(x)]
        others = [(self.table.columns[x], "number") for x in [*self._numeric, *repeats]]
        used: list[Any] = [*((x, ROLES[option]) for option, x in self.chosen.items()), *others]
        self._mark = self.table.mark(options.decimal, used)
        self._read: dict[str, pd.Series] = {}

    @cached_property
    def labels(self) -> pd.Index:
        """The units' names, or else their lines."""
        if self.options.label is None:
            return self.table.lines
        column = self.table.columns[self.options.label]
        if (empty := column.empty).any():
            warn(f"Column {column.name!r} is empty in {numbers.where(column, empty)}.", DataWarning)
        return pd.Index(column.labels())

    @cached_property
    def units(self) -> pd.Series:
        """The unit of each observation. The labels of several columns are joined by slashes."""
        parts = self._categories(self.options.unit, "unit's name")
        first, *others = (x for _, x in parts.items())
        if not others:
            return first
        joined = first.str.cat(others, sep="/").rename("/".join(parts.columns))
        if joined.nunique() < len(parts.dropna().drop_duplicates()):
            raise InputError(
                f"Two different units would have one name under {joined.name!r}, as their labels "
                "hold slashes. Give --unit one column that tells them apart."
            )
        return joined

    @cached_property
    def groups(self) -> pd.DataFrame | None:
        """The labels of each row's groups."""
        return self._categories(self.options.group, "group") if self.options.group else None

    @cached_property
    def crossed(self) -> dict[str, pd.Series]:
        """The labels of each row in the crossed factors."""
        table = self._categories(self.options.crossed or [], "label")
        return {str(name): x for name, x in table.items()}

    @property
    def factors(self) -> list[Factor]:
        """The same as terms, for a file that has a row for each unit."""
        return [Factor(x, name=name) for name, x in self.crossed.items()]

    @property
    def rest(self) -> dict[str, Any]:
        """The arguments that every kind of data takes."""
        return {"labels": self.labels, "missing": self.options.missing, "exog": None}

    def numbers(self, option: str, needed: Any = True) -> pd.Series:
        """Return the column that an option names. It may have gaps where it is not `needed`."""
        self._read[option] = self.table.numbers(self.chosen[option], self._mark, ROLES[option])
        return self._complete(self._read[option], needed)

    def df(self) -> pd.Series | float | None:
        """Return the degrees of freedom, which may be one number."""
        return self.numbers("df") if "df" in self.chosen else self.options.df

    def trend(self) -> pd.Series | None:
        """Return the column of ``--variance-trend``, if there is one."""
        return self.numbers("variance_trend") if "variance_trend" in self.chosen else None

    def replicates(self, names: Sequence[str]) -> pd.DataFrame:
        """Return some columns of numbers, of which each row needs one."""
        read = {x: self.table.numbers(self.table.columns[x], self._mark) for x in names}
        self._read |= read
        self._complete(pd.DataFrame(read).max(axis=1).rename(", ".join(names)))
        return pd.DataFrame(read)

    def frame(self, names: Sequence[str], exempt: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Return a formula's columns. One that is `exempt` may have gaps in those rows."""
        table, found = self.table, {}
        for name in names:
            if name in self._numeric:
                values = table.numbers(table.columns[name], self._mark)
            else:
                values = table.categories(name).astype("category")
            found[name] = self._complete(values, ~np.asarray((exempt or {}).get(name, False)))
        return pd.DataFrame(found, table.lines)

    def covariates(self) -> pd.DataFrame:
        """Return the covariates' columns, with one row for each unit."""
        table = self.frame(self.terms)
        if self.options.unit is None:
            return table
        groups = table.groupby(self.units, sort=False)
        for name, count in groups.nunique().items():
            if (count > 1).any():
                raise InputError(
                    f"Column {name!r} varies within {name_rows(count.index[count > 1], 'unit')}, "
                    "but --covariates need one value for each unit. For a column that varies by "
                    "row, use --adjust."
                )
        return groups.first()

    def check_same_units(self, first: str, second: str) -> None:
        """Warn if two columns that should be on one scale seem not to be."""
        numbers.check_same_units(self.table.columns[first], self.table.columns[second])

    def warn_of_totals(self, needed: int, of: Sequence[str] | None = None) -> None:
        """Warn of a row that sums up the others in `needed` of the columns read so far."""
        labels = self.table.columns[self._naming[0]].labels() if self._naming else None
        amounts = [x.to_numpy() for name, x in self._read.items() if of is None or name in of]
        warn_of_totals(self.table.lines, labels, amounts, needed)

    def _categories(self, names: Sequence[str], noun: str) -> pd.DataFrame:
        return pd.DataFrame({x: self._complete(self.table.categories(x, noun)) for x in names})

    def _has_numbers(self, name: str) -> bool:
        return name == getattr(self, "response", None) or self.table.is_numeric(name)

    def _split_intervals(self) -> None:
        estimate, self.chosen["lower"], self.chosen["upper"] = interval_parts(
            self.chosen["lower"], list(self.table.codes)
        )
        given = self.options.estimate
        if given == self.options.lower or (given is None and not estimate.empty.all()):
            self.chosen["estimate"] = estimate

    def _complete(self, values: pd.Series, needed: Any = True) -> pd.Series:
        if self.options.missing == "raise" and (gaps := values.isna() & needed).any():
            lines = name_rows(values.index[gaps], values.index.name)
            raise InputError(
                f"Column {values.name!r} is missing in {lines}. Fill it in, or add --missing drop."
            )
        return values


def _refuse_shared(named: Mapping[str, str], repeats: Sequence[str]) -> None:
    for name in named.values():
        options = [x for x, own in named.items() if own == name and x != "variance_trend"]
        in_one_cell = "estimate" not in options or ("upper" in options and "lower" in options)
        if len(options) > 1 and not (in_one_cell and any(set(options) <= x for x in SHARED)):
            first, second = (x.replace("_", "-") for x in options[:2])
            raise InputError(f"--{first} and --{second} name the same column.")
    if len(set(repeats)) < len(repeats):
        raise InputError("A column is named twice among the replicates.")


def _refuse_crossed_twice(options: Namespace, used: Sequence[str]) -> None:
    for name in options.crossed or []:
        if options.unit == [name]:
            raise InputError(
                f"--crossed names {name!r}, which is the unit itself. Name what else the rows "
                "share, such as their rater."
            )
        if name in [*used, *(options.group or [])]:
            raise InputError(f"--crossed names {name!r}, which another option uses. Give it once.")


def _response(formula: str) -> str:
    if not (named := columns_in(formula.partition("~")[0])):
        raise InputError(f"The formula {formula!r} must name a column of estimates before its ~.")
    return named[0]
