"""The sets of options that describe the data, and how the columns of each are checked."""

from argparse import Namespace
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from shrinkage.catalogue import model_named
from shrinkage.cli.columns import Columns
from shrinkage.errors import DataWarning, InputError, name_rows, warn
from shrinkage.inputs import counts, sources
from shrinkage.inputs.formula import observe_formula
from shrinkage.inputs.intervals import observe_intervals
from shrinkage.inputs.observations import Observations, observe
from shrinkage.inputs.records import observe_rows
from shrinkage.reading.header import key

#: Headings that say what kind of spread a column holds.
VARIANCES = {"v", "vi", "var", "variance", "sampling variance", "se2", "se_sq"}
ERRORS = {"se", "sei", "sem", "stderr", "std. error", "std.error", "std_error", "standard error"}


class Layout(NamedTuple):
    """One kind of data: the options that it `needs`, those that it also `takes`, and its reader."""

    needs: str
    takes: str
    read: Callable[[Columns], Observations]

    def __str__(self) -> str:
        return " ".join(map(flag, self.needs.split()))


def flag(option: str) -> str:
    """Return an option as it is typed."""
    return f"--{option.replace('_', '-')}"


def layout_of(options: Namespace) -> Layout:
    """Return the one layout that the options describe."""
    known = {x for layout in LAYOUTS for x in f"{layout.needs} {layout.takes}".split()}
    given = {x for x in known if getattr(options, x) is not None}
    if {"value", "unit", "crossed"} <= given:
        given.add("adjust")
    complete = [x for x in LAYOUTS if set(x.needs.split()) <= given]
    for layout in complete:
        if given <= {*layout.needs.split(), *layout.takes.split()}:
            return layout
    naming = given & {x for layout in LAYOUTS for x in layout.needs.split()}
    if exact := [x for x in complete if naming <= {*x.needs.split(), *x.takes.split()}]:
        extra = min(given - {*exact[0].needs.split(), *exact[0].takes.split()})
        raise InputError(REASONS.get(extra) or f"{flag(extra)} does not go with {exact[0]}.")
    near = [x for x in LAYOUTS if naming and naming < set(x.needs.split())]
    ways = "; ".join(map(str, near or LAYOUTS))
    raise InputError(f"Name the data's columns with exactly one of these: {ways}.")


def _estimates(columns: Columns) -> Observations:
    options = columns.options
    if options.t is not None:
        estimate = columns.numbers("estimate")
        se = _from_t(estimate, columns.numbers("t"))
    else:
        se = _errors(columns, options.estimate)
        estimate = columns.numbers("estimate", needed=se != np.inf)
    columns.warn_of_totals(needed=2)
    return observe(estimate, se, columns.df(), **columns.rest)


def _formula(columns: Columns) -> Observations:
    options = columns.options
    se = _errors(columns, columns.response)
    table = columns.frame(columns.terms, exempt={columns.response: se == np.inf})
    columns.warn_of_totals(needed=2)
    rest = {"labels": columns.labels, "missing": options.missing}
    rest |= {"groups": columns.groups, "structure": columns.factors}
    return observe_formula(options.formula, table, se, columns.df(), **rest)


def _errors(columns: Columns, estimate: str) -> pd.Series:
    """Return the standard errors, which may be given as variances."""
    options = columns.options
    if options.se is None:
        name, spread = options.variance, columns.numbers("variance")
        if (negative := spread.index[spread < 0]).size:
            raise InputError(
                f"Column {name!r} is negative in {name_rows(negative, negative.name)}."
            )
        if key(name) in ERRORS:
            warn(f"Column {name!r} is named like standard errors. If so, use --se.", DataWarning)
        spread = np.sqrt(spread)
    else:
        name, spread = options.se, columns.numbers("se")
        columns.check_same_units(estimate, name)
        if key(name) in VARIANCES:
            warn(
                f"Column {name!r} is named like variances, but is taken as standard errors. If it "
                "holds variances, as metafor's vi does, use --variance in place of --se.",
                DataWarning,
            )
    _warn_of_zero_errors(name, spread.index[spread == 0])
    return spread


def _warn_of_zero_errors(name: str, lines: pd.Index) -> None:
    if len(lines):
        warn(
            f"Column {name!r} is 0 in {name_rows(lines, lines.name)}, which says that the value "
            "there is known exactly. If it is 0 only because there were no events, the value is "
            "far from certain: give the counts, with --events and --exposure, or --successes and "
            "--trials.",
            DataWarning,
        )


def _from_t(estimate: pd.Series, t: pd.Series) -> pd.Series:
    if (zero := t.index[(t == 0) | (estimate == 0)]).size:
        raise InputError(
            f"Column {estimate.name!r} or {t.name!r} is 0 in {name_rows(zero, zero.name)}, so no "
            "standard error follows from them. Give more digits, or use --se."
        )
    # Some tables give t without its sign.
    if (t < 0).any() and (opposed := t.index[t * estimate < 0]).size:
        raise InputError(
            f"Columns {estimate.name!r} and {t.name!r} differ in sign in "
            f"{name_rows(opposed, opposed.name)}. Check that they are an estimate and its t."
        )
    return (estimate / t).abs()


def _intervals(columns: Columns) -> Observations:
    options = columns.options
    lower, upper = columns.numbers("lower"), columns.numbers("upper")
    estimate = None
    if "estimate" in columns.chosen:
        estimate = columns.numbers("estimate", needed=upper != np.inf)
    if options.lower != options.upper:
        for other in filter(None, [options.estimate, options.upper]):
            columns.check_same_units(options.lower, other)
    _warn_of_zero_errors(f"{options.upper} - {options.lower}", lower.index[lower == upper])
    columns.warn_of_totals(needed=4)
    level = 0.95 if options.level is None else options.level
    return observe_intervals(estimate, lower, upper, level, bool(options.ratio), **columns.rest)


def _binomial(columns: Columns) -> Observations:
    given = columns.numbers("successes"), columns.numbers("trials")
    columns.warn_of_totals(needed=2)
    return counts.observe_binomial(*given, **columns.rest)


def _poisson(columns: Columns) -> Observations:
    events = columns.numbers("events")
    exposure = columns.numbers("exposure") if "exposure" in columns.chosen else 1
    columns.warn_of_totals(needed=2)
    return counts.observe_poisson(events, exposure, **columns.rest)


def _two_arms(columns: Columns) -> Observations:
    a, n, c, m = map(columns.numbers, TWO_ARMS.split())
    columns.warn_of_totals(needed=2)
    effect = (columns.options.effect or "difference").replace("-", "_")
    return counts.observe_two_proportions(a, n, c, m, effect, **columns.rest)


def _summaries(columns: Columns) -> Observations:
    columns.check_same_units(columns.options.mean, columns.options.sd)
    mean, n = columns.numbers("mean"), columns.numbers("n")
    sd = columns.numbers("sd", needed=n != 1)
    columns.warn_of_totals(needed=1, of=["n"])
    return sources.observe_summary(mean, sd, n, **columns.rest)


def _long(columns: Columns) -> Observations:
    values = columns.numbers("value")
    columns.warn_of_totals(needed=2)
    rest = {"missing": columns.options.missing, "exog": None, "groups": columns.groups}
    return sources.observe_long(values, columns.units, **rest)


def _rows(columns: Columns) -> Observations:
    options, values = columns.options, columns.numbers("value")
    columns.warn_of_totals(needed=2)
    family = options.family or ("binomial" if values.dropna().isin([0, 1]).all() else "normal")
    # Backquotes shield every character of a name but their own.
    own = {k.replace("`", "'"): x for k, x in {options.value: values, **columns.crossed}.items()}
    table, (value, *crossed) = columns.frame(columns.adjusters), own
    table[list(own)] = pd.DataFrame(own)
    rest = {
        "groups": columns.groups,
        "pooled": options.pooled,
        "missing": options.missing,
        "exog": None,
    }
    rest["adaptive"] = "exact by default" in model_named(getattr(options, "model", "auto")).features
    formula = f"`{value}` ~ {options.adjust or 1}" + "".join(f" + (1 | `{x}`)" for x in crossed)
    return observe_rows(formula, table, columns.units, family, **rest)


def _replicates(columns: Columns) -> Observations:
    options = columns.options
    tables = [columns.replicates(x) for x in (options.replicates, options.control_replicates) if x]
    columns.warn_of_totals(needed=2)
    read = sources.observe_replicates if len(tables) == 1 else sources.observe_two_samples
    return read(*tables, variance_trend=columns.trend(), **columns.rest)


TWO_ARMS = "successes trials control_successes control_trials"
ANY = "label covariates group crossed"
LAYOUTS = [
    Layout("estimate se", f"{ANY} df", _estimates),
    Layout("estimate variance", f"{ANY} df", _estimates),
    Layout("estimate t", f"{ANY} df", _estimates),
    Layout("lower upper", f"{ANY} estimate level ratio", _intervals),
    Layout("successes trials", ANY, _binomial),
    Layout("events", f"{ANY} exposure", _poisson),
    Layout(TWO_ARMS, f"{ANY} effect", _two_arms),
    Layout("mean sd n", f"{ANY} pooled", _summaries),
    Layout("value unit", "covariates pooled group", _long),
    Layout("value unit adjust", "covariates group crossed family pooled", _rows),
    Layout("replicates", f"{ANY} pooled variance_trend", _replicates),
    Layout("replicates control_replicates", f"{ANY} variance_trend", _replicates),
    Layout("formula se", "label df group crossed", _formula),
    Layout("formula variance", "label df group crossed", _formula),
]

#: Why an option does not go with a layout, where that is not plain.
REASONS = {
    "family": "--family is for rows that are adjusted: add --adjust, which may be just 1.",
    "label": "--unit gives the labels, so --label is not needed.",
    "pooled": "--pooled is for group summaries, long data and --replicates of one group.",
    "covariates": "--formula has its own covariates, so --covariates is not needed.",
}
