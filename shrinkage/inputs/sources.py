"""Observations from group summaries and replicates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from shrinkage._typing import Floats, Ints, Missing, Values
from shrinkage.errors import InputError, name_rows
from shrinkage.inputs.alignment import Rows
from shrinkage.inputs.counts import check_counts
from shrinkage.inputs.groups import by_unit, gaps_in, level_columns, nested, reduced_to_units
from shrinkage.inputs.observations import (
    Observations,
    check_estimates,
    check_spreads,
    given_columns,
    keep_complete,
    kept_trend,
)
from shrinkage.inputs.structure import converted
from shrinkage.inputs.tables import as_pandas, as_table, is_dict, is_single
from shrinkage.likelihoods.replicates import Differences, Replicates, shows_no_skew

# A sample sd this small beside the mean is the rounding error of identical values.
ROUNDING = 4 * np.finfo(float).eps


def observe_summary(
    mean: Values,
    sd: Values,
    n: Values,
    *,
    labels: Values,
    missing: Missing,
    exog: Values,
    variance_trend: Values = None,
) -> Observations:
    """Check each group's mean, sample standard deviation and size."""
    rows = Rows.of({"mean": mean, "sd": sd, "n": n}, labels)
    means, sds, sizes = rows.numbers(mean, "mean"), rows.numbers(sd, "sd"), rows.numbers(n, "n")
    columns = {"mean": means, "n": sizes, "sd": np.where(sizes == 1, 0.0, sds)}
    columns |= given_columns(rows, variance_trend=variance_trend)
    rows, covariates = keep_complete(rows, columns, exog, missing)
    check_estimates(rows, means, "mean")
    check_estimates(rows, sds, "sd")
    check_spreads(rows, sds, "sd")
    check_counts(rows, sizes, "n", minimum=1)
    return Observations(rows, _replicates(rows, columns, means, sds, sizes), covariates)


def observe_replicates(
    table: Values,
    *,
    labels: Values,
    missing: Missing,
    exog: Values,
    variance_trend: Values = None,
) -> Observations:
    """Summarise a table with one row per unit and NaN for absent replicates."""
    table = _rectangular(table)
    rows = Rows.of({"X": table}, labels)
    means, *rest = _summarise_rows(rows, table, "X")
    columns = {"X": means} | given_columns(rows, variance_trend=variance_trend)
    rows, covariates = keep_complete(rows, columns, exog, missing)
    return Observations(rows, _replicates(rows, columns, means, *rest), covariates)


def observe_two_samples(
    table: Values,
    control: Values,
    *,
    labels: Values,
    missing: Missing,
    exog: Values,
    variance_trend: Values = None,
) -> Observations:
    """Summarise two tables of units by replicates as differences of means."""
    tables = {"X": _rectangular(table), "control": _rectangular(control)}
    rows = Rows.of(tables, labels)
    means, sds, sizes, _ = np.stack([_summarise_rows(rows, x, k) for k, x in tables.items()], 1)
    columns = dict(zip(tables, means, strict=True))
    columns |= given_columns(rows, variance_trend=variance_trend)
    rows, covariates = keep_complete(rows, columns, exog, missing)
    means, sds, sizes = means[:, rows.kept], sds[:, rows.kept], sizes[:, rows.kept]
    squares = np.where(sds > ROUNDING * np.abs(means), sds**2 * (sizes - 1), 0).sum(axis=0)
    df = sizes.sum(axis=0) - 2
    se = np.sqrt(squares / np.where(df > 0, df, np.nan) * (1 / sizes).sum(axis=0))
    differences = Differences(means[0] - means[1], se, df, kept_trend(rows, columns))
    return Observations(rows, differences, covariates)


def observe_long(
    values: Values,
    units: Values,
    *,
    missing: Missing,
    exog: Values,
    variance_trend: Values = None,
    groups: Values = None,
    structure: Values = None,
) -> Observations:
    """Summarise one row per observation; units are kept in order of first appearance."""
    lines = Rows.of({"values": values, "units": units})
    numbers, names = lines.numbers(values, "values"), lines.categories(units, "units")
    codes, labels = names.factorize()
    by_row = groups is not None and len(_as_sized(groups)) == len(numbers)
    levels = level_columns(lines, groups) if by_row else {}
    gaps = {"values": np.isnan(numbers), "units": codes < 0} | gaps_in(levels)
    lines = lines.without_missing(gaps, missing)
    check_estimates(lines, numbers, "values")
    means, *rest = _summarise(numbers[lines.kept], codes[lines.kept], len(labels))
    rows = Rows.of({"the set of units": pd.Series(means, labels.set_names(names.names))})
    rows = replace(rows, columns=lines.columns)
    columns = {"values": means} | given_columns(rows, variance_trend=variance_trend)
    rows, covariates = keep_complete(rows, columns, exog, missing)
    lost = lines.labels[~lines.kept]
    notes = (f"Observations dropped for missing values: {name_rows(lost)}.",) if len(lost) else ()
    data = Observations(rows, _replicates(rows, columns, means, *rest), covariates, notes)
    if by_row:
        levels = by_unit({k: x[lines.kept] for k, x in levels.items()}, codes[lines.kept], labels)
        data = replace(data, terms=nested({k: x[rows.kept] for k, x in levels.items()}))
    elif groups is not None:
        data = data.with_groups(groups, missing)
    own = converted(structure, lambda x: reduced_to_units(x, lines, codes, rows.labels))
    return data.with_structure(own or [], missing)


def replicates_of(values: Floats, unit: Ints) -> Replicates:
    """Summarise checked observations, whose units are numbered with none left out."""
    means, *rest = _summarise(values, unit, unit.max() + 1)
    return _replicates(Rows.of({"values": means}), {}, means, *rest)


def pool_variances(data: Observations) -> Observations:
    """Give every unit the pooled variance."""
    replicates = data.likelihood.as_replicates("pooled=True")
    if replicates.trend is not None:
        raise InputError("pooled=True gives all units one variance, so it takes no variance_trend.")
    return replace(data, likelihood=replicates.pooled(data.labels))


def _replicates(
    rows: Rows,
    columns: dict[str, Floats],
    means: Floats,
    sds: Floats,
    sizes: Floats,
    skewness: Floats | None = None,
) -> Replicates:
    means, sds, sizes = means[rows.kept], sds[rows.kept], sizes[rows.kept].round()
    sds = np.where(sizes == 1, np.nan, np.where(sds <= ROUNDING * np.abs(means), 0.0, sds))
    shaped = (sizes > 2) & (sds > 0)
    symmetric = skewness is not None and shows_no_skew(
        skewness[rows.kept][shaped], means[shaped], sizes[shaped]
    )
    trend = kept_trend(rows, columns)
    return Replicates(means, sds / np.sqrt(sizes), sizes - 1, trend, symmetric=symmetric)


def _as_sized(groups: Values) -> Values:
    """Return something whose length is the number of rows."""
    if is_dict(groups):
        return as_table(groups, "groups")
    return () if is_single(groups) else as_pandas(groups)


def _rectangular(table: Values) -> Values:
    """Fill out a list of lists that differ in length."""
    if isinstance(table, list | tuple) and all(map(pd.api.types.is_list_like, table)):
        width = max(map(len, table), default=0)
        return [[*row, *[None] * (width - len(row))] for row in table]
    return table


def _summarise_rows(rows: Rows, table: Values, name: str) -> list[Floats]:
    values = rows.numbers(table, name, ndim=2)
    present = ~np.isnan(values)
    check_estimates(rows, np.abs(values).max(axis=1, where=present, initial=0), name)
    return _summarise(values[present], np.nonzero(present)[0], len(values))


def _summarise(values: Floats, unit: np.ndarray, n_units: int) -> list[Floats]:
    """Return each unit's mean, sample sd, size and skewness."""
    sizes = np.bincount(unit, minlength=n_units).astype(float)
    with np.errstate(invalid="ignore", divide="ignore"):
        means = np.bincount(unit, values, n_units) / sizes
        # A second pass removes the rounding error of the sum, which would pass for spread.
        means += np.bincount(unit, values - means[unit], n_units) / sizes
        gaps = values - means[unit]
        squares = np.bincount(unit, gaps**2, n_units)
        gaps /= np.sqrt(squares / sizes)[unit]
        skewness = np.bincount(unit, gaps * gaps * gaps, n_units) / sizes
        return [means, np.sqrt(squares / (sizes - 1)), sizes, skewness]
