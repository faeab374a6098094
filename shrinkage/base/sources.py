"""Observations from group summaries, replicates and binomial counts."""

from dataclasses import replace

import numpy as np
import pandas as pd

from shrinkage._typing import Floats, Missing, Values
from shrinkage.base.observations import (
    Binomial,
    Observations,
    Replicates,
    check_estimates,
    check_spreads,
    keep_complete,
)
from shrinkage.base.options import as_number
from shrinkage.base.rows import Rows
from shrinkage.errors import DataWarning, InputError, name_rows, warn

# A sample sd this small beside the mean is the rounding error of identical values.
ROUNDING = 4 * np.finfo(float).eps

#: With fewer events or replicates in a typical unit, errors are far from normal with known se.
FEWEST_EVENTS, FEWEST_REPLICATES = 1, 6


def observe_summary(
    mean: Values, sd: Values, n: Values, *, labels: Values, missing: Missing, exog: Values
) -> Observations:
    """Check each group's mean, sample standard deviation and size."""
    rows = Rows.of({"mean": mean, "sd": sd, "n": n}, labels)
    means, sds, sizes = rows.numbers(mean, "mean"), rows.numbers(sd, "sd"), rows.numbers(n, "n")
    columns = {"mean": means, "n": sizes, "sd": np.where(sizes == 1, 0.0, sds)}
    rows, covariates = keep_complete(rows, columns, exog, missing)
    check_estimates(rows, means, "mean")
    check_estimates(rows, sds, "sd")
    check_spreads(rows, sds, "sd")
    check_counts(rows, sizes, "n", minimum=1)
    return replace(_from_groups(rows, means, sds, sizes), covariates=covariates)


def observe_replicates(
    table: Values, *, labels: Values, missing: Missing, exog: Values
) -> Observations:
    """Summarise a table with one row per unit and NaN for absent replicates."""
    if isinstance(table, list | tuple) and all(map(pd.api.types.is_list_like, table)):
        width = max(map(len, table), default=0)
        table = [[*row, *[None] * (width - len(row))] for row in table]
    rows = Rows.of({"X": table}, labels)
    values = rows.numbers(table, "X", ndim=2)
    present = ~np.isnan(values)
    check_estimates(rows, np.abs(values).max(axis=1, where=present, initial=0), "X")
    means, sds, sizes = _summarise(values[present], np.nonzero(present)[0], len(values))
    rows, covariates = keep_complete(rows, {"X": means}, exog, missing)
    return replace(_from_groups(rows, means, sds, sizes), covariates=covariates)


def observe_long(values: Values, units: Values, *, missing: Missing, exog: Values) -> Observations:
    """Summarise one row per observation; units are kept in order of first appearance."""
    lines = Rows.of({"values": values, "units": units})
    numbers, names = lines.numbers(values, "values"), lines.categories(units, "units")
    codes, labels = names.factorize()
    lines = lines.without_missing({"values": np.isnan(numbers), "units": codes < 0}, missing)
    check_estimates(lines, numbers, "values")
    means, sds, sizes = _summarise(numbers[lines.kept], codes[lines.kept], len(labels))
    rows = Rows.of({"the set of units": pd.Series(means, labels.set_names(names.names))})
    rows, covariates = keep_complete(rows, {"values": means}, exog, missing)
    lost = lines.labels[~lines.kept]
    notes = (f"Observations dropped for missing values: {name_rows(lost)}.",) if len(lost) else ()
    return replace(_from_groups(rows, means, sds, sizes), covariates=covariates, notes=notes)


def observe_binomial(
    successes: Values,
    trials: Values,
    offset: float,
    *,
    labels: Values,
    missing: Missing,
    exog: Values,
) -> Observations:
    """Check binomial counts, and put them on the arcsine scale."""
    offset = as_number(offset, "offset", low=0)
    rows = Rows.of({"successes": successes, "trials": trials}, labels)
    hits, tries = rows.numbers(successes, "successes"), rows.numbers(trials, "trials")
    rows, covariates = keep_complete(rows, {"successes": hits, "trials": tries}, exog, missing)
    check_counts(rows, hits, "successes", minimum=0)
    check_counts(rows, tries, "trials", minimum=1)
    rows.refuse(hits > tries, "successes exceeds trials", "Check the order of the two.")
    hits, tries = hits[rows.kept].round(), tries[rows.kept].round()
    angles = np.arcsin(np.sqrt((hits + offset) / (tries + 2 * offset)))
    counts = Binomial(hits, tries, offset)
    rate = hits.sum() / tries.sum()
    if (events := np.median(tries) * min(rate, 1 - rate)) < FEWEST_EVENTS:
        warn(
            f"A typical unit expects only {events:.2g} {'successes' if rate < 0.5 else 'failures'}"
            ". The arcsine approximation then biases the rates towards a half, and the intervals "
            "cover too seldom.",
            DataWarning,
        )
    return Observations(rows, angles, 0.5 / np.sqrt(tries), covariates, binomial=counts)


def pool_variances(data: Observations) -> Observations:
    """Give every unit the pooled variance."""
    assert data.replicates is not None
    n, pooled = data.replicates.n, _pooled_sd(data, data.replicates)
    common = Replicates(n, np.full(len(n), pooled), pooled=True)
    return replace(data, se=pooled / np.sqrt(n), replicates=common)


def pool_unknown_variances(data: Observations, *, quietly: bool) -> Observations:
    """Give the pooled variance to units whose own replicates show none.

    A sample variance of zero is not certainty, so it must not become ``se = 0``.
    """
    if data.replicates is None or data.replicates.pooled:
        return data
    replicates = data.replicates
    n, sd = replicates.n, replicates.sd
    if np.median(n) < FEWEST_REPLICATES and not quietly:
        note = (
            "Each se comes from a few replicates but is taken as known, so the intervals are too "
            "short. Pass pooled=True if the units share one variance, or use DoubleShrinkage."
        )
        data = replace(data, notes=(*data.notes, note))
    if (measured := sd > 0).all():
        return data
    pooled, units = _pooled_sd(data, replicates), name_rows(data.labels[~measured])
    if not quietly:
        warn(
            f"The replicates are single or identical in {units}; "
            f"the pooled standard deviation, {pooled:.4g}, is used there.",
            DataWarning,
        )
    return replace(data, se=np.where(measured, sd, pooled) / np.sqrt(n))


def _pooled_sd(data: Observations, replicates: Replicates) -> float:
    if not np.any(replicates.sd > 0):
        raise InputError(
            "No variance can be estimated: the replicates are single or identical in "
            f"{name_rows(data.labels)}. Pass the means with their standard errors instead."
        )
    freedom = replicates.n - 1
    return float(np.sqrt(np.nansum(freedom * replicates.sd**2) / freedom.sum()))


def _from_groups(rows: Rows, means: Floats, sds: Floats, sizes: Floats) -> Observations:
    means, sds, sizes = means[rows.kept], sds[rows.kept], sizes[rows.kept].round()
    sds = np.where(sizes == 1, np.nan, np.where(sds <= ROUNDING * np.abs(means), 0.0, sds))
    return Observations(rows, means, sds / np.sqrt(sizes), replicates=Replicates(sizes, sds))


def _summarise(values: Floats, unit: np.ndarray, n_units: int) -> tuple[Floats, Floats, Floats]:
    sizes = np.bincount(unit, minlength=n_units).astype(float)
    with np.errstate(invalid="ignore", divide="ignore"):
        means = np.bincount(unit, values, n_units) / sizes
        # A second pass removes the rounding error of the sum, which would pass for spread.
        means += np.bincount(unit, values - means[unit], n_units) / sizes
        sds = np.sqrt(np.bincount(unit, (values - means[unit]) ** 2, n_units) / (sizes - 1))
    return means, sds, sizes


def check_counts(rows: Rows, counts: Floats, name: str, minimum: int) -> None:
    """Refuse what is not a whole number of at least `minimum`."""
    whole = np.isfinite(counts) & np.isclose(counts, counts.round(), rtol=1e-12, atol=0)
    rows.refuse(~whole, f"{name} is not a whole number", "Give counts.")
    rows.refuse(counts < minimum, f"{name} is below {minimum}", "Correct or remove those rows.")
