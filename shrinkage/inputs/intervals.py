"""Observations from estimates with confidence limits."""

import numpy as np
from scipy.special import ndtri

from shrinkage._typing import Floats, Missing, Values
from shrinkage.errors import DataWarning, name_rows, warn
from shrinkage.inputs.alignment import Rows
from shrinkage.inputs.observations import (
    Observations,
    check_estimates,
    check_spreads,
    keep_complete,
)
from shrinkage.inputs.options import as_flag, as_probability
from shrinkage.likelihoods.normal import Normal, Ratios

#: How far an estimate is from the middle of its interval, in half-widths. Rounding seldom takes a
#: typical row past the first, or any row past the second.
USUALLY_OFF, FAR_OFF = 0.05, 0.35


def observe_intervals(
    estimate: Values,
    lower: Values,
    upper: Values,
    level: float = 0.95,
    ratio: bool = False,
    *,
    labels: Values,
    missing: Missing,
    exog: Values,
) -> Observations:
    """Check estimates and their limits. Without estimates, the middles of the intervals serve."""
    level, ratio = as_probability(level, "level"), as_flag(ratio, "ratio")
    given = {"estimate": estimate} if estimate is not None else {}
    given |= {"lower": lower, "upper": upper}
    rows = Rows.of(given, labels)
    columns = {name: rows.numbers(x, name) for name, x in given.items()}
    low, high = columns["lower"], columns["upper"]
    # An interval that holds every value says that there is no estimate, so none is needed.
    empty = (low == (0 if ratio else -np.inf)) & (high == np.inf)
    absent = empty & ~np.isfinite(columns.get("estimate", np.nan))
    if estimate is not None:
        columns["estimate"] = np.where(absent, float(ratio), columns["estimate"])
    rows, covariates = keep_complete(rows, columns, exog, missing)
    rows.refuse(low > high, "lower is above upper", "Check the order of the two.")
    if ratio:
        remedy = "A ratio and its limits must be positive. If it has no events, give the counts."
        for name, x in columns.items():
            rows.refuse((x <= 0) & ~empty, f"{name} is not positive", remedy)
    with np.errstate(all="ignore"):
        scaled = {name: np.log(x) if ratio else x for name, x in columns.items()}
        middle = np.where(empty, 0, (scaled["lower"] + scaled["upper"]) / 2)
        se = (scaled["upper"] - scaled["lower"]) / (2 * ndtri((1 + level) / 2))
    rows.refuse(~np.isfinite(middle), "One limit is infinite", "Give both limits, or the counts.")
    y = scaled.get("estimate", middle)
    y = np.where(empty & ~np.isfinite(y), 0, y)
    check_estimates(rows, y, "estimate")
    check_spreads(rows, se, "The width of the interval")
    if estimate is not None:
        outside = (columns["estimate"] < low) | (columns["estimate"] > high)
        rows.refuse(
            outside, "estimate is outside its interval", "Check the columns and their units."
        )
        _warn_if_off_centre(rows, np.array([columns["estimate"], low, high]), ratio)
    gaps = absent[rows.kept] if absent.any() else None
    kind = Ratios if ratio else Normal
    return Observations(rows, kind(y[rows.kept], se[rows.kept], absent=gaps), covariates)


def _warn_if_off_centre(rows: Rows, values: Floats, ratio: bool) -> None:
    """Warn of intervals that are not centred on their estimates, as normal errors make them."""
    used = rows.kept & np.isfinite(values).all(axis=0) & (values[1] < values[2])
    if not used.any():
        return
    plain = _off_centre(values[:, used])
    logs = _off_centre(np.log(values[:, used])) if (values[:, used] > 0).all() else np.inf
    own, other = (logs, plain) if ratio else (plain, logs)
    if np.median(own) > max(USUALLY_OFF, 2 * np.median(other)):
        warn(
            "The intervals are centred on the estimates as they stand, and not on the log scale. "
            "If these are differences or logs, leave out ratio=True."
            if ratio
            else "The intervals are centred on the estimates only on the log scale, as those of "
            "ratios are. If these are ratios, add ratio=True.",
            DataWarning,
        )
    elif (far := np.asarray(own) > FAR_OFF).any():
        warn(
            f"The estimate is far from the middle of its interval in "
            f"{name_rows(rows.labels[used][far])}. Only the width is used, as that of a normal "
            "error. Check for a slip; if there are few events, give the counts.",
            DataWarning,
        )


def _off_centre(values: Floats) -> Floats:
    estimate, low, high = values
    return np.abs(2 * estimate - low - high) / np.maximum(high - low, 1e-300)
