"""A file's columns as a DataFrame, each with the type that its cells show."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from shrinkage.errors import DataWarning, warn
from shrinkage.reading.numbers import Role, coded_gaps, parsed, where
from shrinkage.reading.table import Table
from shrinkage.reading.totals import warn_of_totals

#: Digits that are a code and not an amount: they start with a zero, or a float cannot hold them.
CODE = r"^(?:0\d+|\d{16,})$"


def as_frame(
    table: Table, roles: Mapping[str, str], decimal: str | None, wanted: Collection[str]
) -> pd.DataFrame:
    """Convert each column as its role says, or as its cells suggest."""
    columns = {
        name: x
        for name, x in table.columns.items()
        # Stray separators leave columns with no name and no cells.
        if name in wanted or not (x.empty.all() and (not name or name.startswith("column ")))
    }
    numeric: dict[str, Role] = {
        name: "count" if roles.get(name) == "count" else "number"
        for name, x in columns.items()
        if roles.get(name) in ("number", "count")
        or (name not in roles and not x.matches(CODE).any() and table.is_numeric(name))
    }
    mark = table.mark(decimal, [(columns[name], role) for name, role in numeric.items()])
    converted = {}
    for name, column in columns.items():
        guessed = name in numeric and name not in roles
        if guessed and (other := parsed(column, mark, table.codes).other).any():
            warn(
                f"Column {name!r} is mostly numbers, but has {column[other.argmax()]!r:.60} in "
                f"{where(column, other)}, and so is read as text. If that marks a gap, name it "
                "with na=; if the column holds labels, name it in text=.",
                DataWarning,
            )
            del numeric[name]
        if name in numeric:
            values = table.numbers(column, mark, numeric[name])
            whole = np.all((values == values.round()) & (values.abs() < 2**53))
            converted[name] = values.astype(np.int64) if whole else values
        elif name in roles or guessed:
            converted[name] = column.labels().mask(column.empty | coded_gaps(column, table.codes))
        else:
            converted[name] = table.categories(name, "label")
    labels = next((x.fillna("") for name, x in converted.items() if name not in numeric), None)
    amounts = [converted[name].to_numpy(dtype=float) for name in numeric]
    warn_of_totals(table.lines, labels, amounts, needed=2)
    return pd.DataFrame(converted, table.lines)
