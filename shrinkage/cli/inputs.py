"""From the command's options and its file to checked data."""

from argparse import Namespace
from collections.abc import Callable

import numpy as np
import pandas as pd

from shrinkage.cli.numbers import check_percents, decimal_mark, parsed, refuse_gaps, to_numbers
from shrinkage.cli.table import read_table
from shrinkage.errors import DataWarning, InputError, name_rows, warn
from shrinkage.inputs import sources
from shrinkage.inputs.counts import observe_binomial
from shrinkage.inputs.formula import columns_in, observe_formula
from shrinkage.inputs.observations import Observations, observe

#: The sets of options that describe the data, and what checks the columns that each names.
PLAIN_LAYOUTS: dict[tuple[str, ...], Callable[..., Observations]] = {
    ("estimate", "se"): observe,
    ("successes", "trials"): observe_binomial,
    ("mean", "sd", "n"): sources.observe_summary,
}
LAYOUTS = [*PLAIN_LAYOUTS, ("value", "unit"), ("formula", "se")]
TOTALS = {"total", "totals", "grand total", "sum", "all", "overall", "mean", "average"}


def observations(options: Namespace) -> Observations:
    """Read the file, and check the data in it."""
    layout = _layout(options)
    given = {x: getattr(options, x) for x in layout if x not in ("formula", "unit")}
    if len(set(given.values())) < len(given):
        raise InputError(f"Two of --{', --'.join(given)} name the same column.")
    terms = columns_in(options.formula) if "formula" in layout else []
    estimate = _response(options.formula) if "formula" in layout else next(iter(given.values()))
    label = options.label if options.unit is None else options.unit
    wanted = dict.fromkeys([*given.values(), *terms, *[label] * (label is not None)])
    table = read_table(options.file, list(wanted), options.encoding, options.sheet)
    text, missing = table.columns, options.missing
    numeric = [x for x in terms if f"C({x}" not in options.formula.replace("`", "")]
    counts = [given[x] for x in ("successes", "trials", "n") if x in given]
    mark = {"point": ".", "comma": ","}.get(options.decimal) or decimal_mark(
        (text[x] for x in [*given.values(), *numeric]), table.delimiter, counts
    )
    if (spread := options.se or options.sd) is not None:
        check_percents(text[estimate], text[spread])
    columns = [pd.Series(to_numbers(text[x], mark, missing), text.index) for x in given.values()]
    labels = text.index if label is None else pd.Index(text[label].map(str))
    if options.label is not None and (blank := text.index[labels == ""]).size:
        warn(f"Column {label!r} is empty in {name_rows(blank, 'line')}.", DataWarning)
    if str(labels[-1]).casefold().rstrip(":") in TOTALS:
        warn(
            f"Line {text.index[-1]}, {labels[-1]!r}, is fitted as a unit. If it sums up the "
            "others, remove it.",
            DataWarning,
        )

    if "unit" in layout:
        units = text[label].map(str).mask(text[label] == "")
        refuse_gaps(text[label], units.isna().to_numpy(), missing)
        checked = sources.observe_long(columns[0], units, missing=missing, exog=None)
    elif "formula" in layout:
        frame = pd.DataFrame({x: _typed(text[x], x in numeric, mark, missing) for x in terms})
        checked = observe_formula(
            options.formula, frame, columns[0], labels=labels, missing=missing
        )
    else:
        checked = PLAIN_LAYOUTS[layout](*columns, labels=labels, missing=missing, exog=None)
    return sources.pool_variances(checked) if options.pooled else checked


def _layout(options: Namespace) -> tuple[str, ...]:
    given = {x for layout in LAYOUTS for x in layout if getattr(options, x) is not None}
    layout = next((x for x in LAYOUTS if set(x) == given), None)
    if layout is None:
        ways = "; ".join(" ".join(f"--{x}" for x in layout) for layout in LAYOUTS)
        raise InputError(f"Name the data's columns with exactly one of these: {ways}.")
    if options.unit is not None and options.label is not None:
        raise InputError("--unit gives the labels, so --label is not needed.")
    if options.pooled and not given & {"sd", "unit"}:
        raise InputError("--pooled is for group summaries and for long data.")
    return layout


def _response(formula: str) -> str:
    if not (named := columns_in(formula.partition("~")[0])):
        raise InputError(f"The formula {formula!r} must name a column of estimates before its ~.")
    return named[0]


def _typed(column: pd.Series, may_be_numeric: bool, mark: str, missing: str) -> pd.Series:
    """Return a formula's column as numbers if most of it is, so that a slip is not a category."""
    values, bad = parsed(column, mark)
    if may_be_numeric and np.sum(~np.isnan(values)) >= len(bad):
        return pd.Series(to_numbers(column, mark, missing), column.index)
    if (doubtful := column.index[column == "NA"]).size:
        warn(
            f"Column {column.name!r} has NA in {name_rows(doubtful, 'line')}, which is taken as a "
            "category. If it means missing, empty those cells.",
            DataWarning,
        )
    gaps = column == ""
    refuse_gaps(column, gaps.to_numpy(), missing)
    return column.map(str).mask(gaps).astype("category")
