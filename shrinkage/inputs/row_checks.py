"""What rows say against their model: unequal variances, skew, gross errors and loose raters."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import digamma, polygamma

from shrinkage._typing import Floats
from shrinkage.errors import DataWarning, collected_warnings, name_rows, warn
from shrinkage.inputs.adjustment import Records
from shrinkage.inputs.alignment import Rows
from shrinkage.inputs.sources import replicates_of
from shrinkage.likelihoods.replicates import NEARLY_NORMAL, Replicates

#: A residual sd under this share of the outcomes' size is rounding.
NO_NOISE = 1e-13

#: A row is far out at this many robust sds from its unit's mean, which chance never gives.
FAR_ROW = 10


#: Units' variances differ if their logs have this sd, and it is this many standard errors from 0.
#: Lower values give units their own variances sooner, at the cost of estimating each from few rows.
UNEQUAL, CLEARLY = 0.35, 3

OWN_VARIANCES = (
    "The rows vary more in some units than in others, so each unit has its own variance."
)
ONE_VARIANCE = (
    "The rows vary more in some units than in others, but all are given one variance, so the "
    "intervals are too short for the most variable units."
)
POOLED_FALSE = " Pass pooled=False to give each its own."
SKEWED = (
    "The rows seem skewed or bounded, and most units have few, so the shape of the true values "
    "cannot be told from that of the noise. A prior of free shape then gives intervals that are "
    "too short, so Auto by default keeps to a normal one with wide tails."
)


def with_own_variances(records: Records, slopes: Floats) -> Replicates:
    """Return the adjusted outcomes as replicates, of which each unit has its own variance."""
    return replicates_of(records.outcome - records.matrix @ slopes, records.unit)


def notes_on_raters(records: Records) -> Iterator[str]:
    """Yield a note if a crossed factor has few labels, or leaves sets of units that share none."""
    from scipy.sparse import csgraph, csr_array

    count = len(records.sizes)
    for term in records.terms:
        size, links = count + len(term.labels), (records.unit, count + term.codes)
        graph = csr_array((np.ones(len(records.unit), bool), links), (size, size))
        if (sets := csgraph.connected_components(graph, directed=False)[0]) > 1:
            yield (
                f"The units fall into {sets:,} sets that have no {term.name} in common. "
                f"Comparisons between those sets assume that a {term.name} is no more likely to "
                "score high in one set than in another."
            )
        # The error of the labels' mean is then as large as a good part of each unit's own.
        if len(term.labels) < 2 * np.median(records.sizes):
            yield (
                f"There are only {len(term.labels):,} values of {term.name}, so the level of all "
                "units together is uncertain. Every interval includes that error. It cancels in "
                "ranks, in differences, and in flags against the units' average, which are surer."
            )


def with_its_noise_judged(records: Records, adaptive: bool) -> tuple[Records, tuple[str, ...]]:
    """Look for unequal variances, and for an `adaptive` fit skew too. Return notes on them."""
    own = with_own_variances(records, records.within_fit()[0])
    unequal, few, skewed = _variances_differ(own), np.median(own.n) < NEARLY_NORMAL, False
    if adaptive and (unequal or few):
        with collected_warnings():
            skewed = own.prepared(pd.RangeIndex(len(own))).seem_skewed
    if unequal and adaptive and not skewed and not records.terms:
        return replace(records, pooled=False), (OWN_VARIANCES,)
    notes = (ONE_VARIANCE + POOLED_FALSE * (not records.terms),) * unequal
    skewed = bool(skewed and few)
    return replace(records, skewed=skewed), notes + (SKEWED,) * skewed


def warn_of_far_rows(records: Records, lines: Rows, outcome: str) -> None:
    """Warn of rows that normal noise of one variance cannot explain."""
    residual, sizes = records.outcome - records.matrix @ records.within_fit()[0], records.sizes
    residual -= (records.sums(residual) / sizes)[records.unit]
    gaps = np.abs(residual, out=residual) * np.sqrt(sizes / np.maximum(sizes - 1, 1))[records.unit]
    step = len(gaps) // 10_000 + 1
    usual = gaps[::step][sizes[records.unit[::step]] > 1]
    limit = FAR_ROW * np.quantile(usual, 0.75) / 1.15 if len(usual) else 0
    # Where most rows of a unit are equal, a quantile says nothing of the noise.
    if limit <= NO_NOISE * gaps.max() or records.within_df < 10 or gaps.max() <= limit:
        return
    # The row must stand out in its own unit too, whose variance may simply be large.
    others = records.sums(gaps**2) * (sizes - 1) / sizes
    others = (others[records.unit] - gaps**2) / np.maximum(sizes - 2, 1)[records.unit]
    if (far := (gaps > limit) & (gaps**2 > (FAR_ROW / 2) ** 2 * others)).any():
        warn(
            f"{outcome} is far from its unit's other values in "
            f"{name_rows(lines.labels[lines.kept][far])}. The model takes the noise as normal, so "
            "it will be too sure that such a unit is extreme. Check the data, or transform them.",
            DataWarning,
        )


def _variances_differ(units: Replicates) -> bool:
    """Say whether the logs of the sample variances spread clearly more than by chance."""
    used = (units.df >= 2) & (units.given_se > 0)
    if used.sum() < 3:
        return False
    half = units.df[used] / 2
    logs = np.log(units.given_se[used] ** 2 * units.n[used] * half) - digamma(half)
    weight = 1 / polygamma(1, half)
    excess = weight @ (logs - np.average(logs, weights=weight)) ** 2 - (len(logs) - 1)
    # The log of a chi-square has a kurtosis of up to 5.4, so its square's variance is up to 4.4.
    return bool(excess > max(CLEARLY * np.sqrt(4.4 * len(logs)), UNEQUAL**2 * weight.sum()))
