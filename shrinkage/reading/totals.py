"""Rows that are totals of the others, and should not be read as units."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from shrinkage._typing import Bools, Floats
from shrinkage.errors import DataWarning, name_rows, warn
from shrinkage.reading.cells import matches

#: These names mark a total anywhere; the others only in the first or the last row.
TOTAL = r"(?i)(?:^|[\s(-])(?:sub-?)?totals?\)?:?$"
AT_THE_ENDS = {"sum", "all", "overall", "mean", "average", "pooled", "summary"}

#: Among this many rows, no unit comes near the sum of the others by chance, so that a total may be
#: off by the share that rounded cells cause.
MANY_ROWS, ROUNDING = 10, 0.02


def warn_of_totals(
    lines: pd.Index, labels: pd.Series | None, columns: Sequence[Floats], needed: int
) -> None:
    """Warn of a row that is the sum of the others in `needed` columns, or is named as a total."""
    sums = sum((_is_sum(x) for x in columns), np.zeros(len(lines), dtype=int))
    summed = sums >= max(min(needed, sum(not np.isnan(x).any() for x in columns)), 1)
    named = np.zeros(len(lines), dtype=bool)
    if labels is not None:
        named = matches(pa.array(labels.fillna(""), pa.large_string()), TOTAL)
        for end in (0, -1):
            named[end] |= str(labels.iloc[end]).casefold().rstrip(":") in AT_THE_ENDS
    if not len(found := np.flatnonzero(summed | named)):
        return
    first = found[summed[found].argmax()]
    label = "" if labels is None or not labels.iloc[first] else f", {labels.iloc[first]!r},"
    cause = "it is the sum of the others" if summed[first] else "it is named like a total"
    more = f" Look too at {name_rows(lines[found[found != first]], lines.name)}." * (len(found) > 1)
    warn(
        f"{lines.name.capitalize()} {lines[first]}{label} is read as a unit, but {cause}.{more} "
        "If it is a total, leave it out with skip=.",
        DataWarning,
    )


def _is_sum(values: Floats) -> Bools:
    known = np.where(np.isfinite(values), values, 0.0)
    if np.count_nonzero(known) < 3 or (known < 0).any() or known.max() > 1e300 / len(known):
        return np.zeros(len(values), dtype=bool)
    whole = (known == known.round()).all()
    slack = ROUNDING if np.count_nonzero(known) >= MANY_ROWS else 0 if whole else 1e-3
    return np.abs(2 * known - known.sum()) <= slack * known
