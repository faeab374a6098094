"""Observations from Poisson and multinomial counts, and draws of new counts."""

from collections.abc import Callable

import numpy as np

from shrinkage._typing import Floats, Ints, Missing, Values
from shrinkage.base.observations import Counts, Observations, check_spreads
from shrinkage.base.rows import Rows
from shrinkage.base.sources import check_counts
from shrinkage.errors import InputError


def observe_poisson(
    counts: Values, exposure: Values, *, labels: Values, missing: Missing
) -> Observations:
    """Check counts and exposures. The se of a zero count is that of a half."""
    rows = Rows.of({"counts": counts, "exposure": exposure}, labels)
    events, sizes = rows.numbers(counts, "counts"), rows.numbers(exposure, "exposure")
    rows = rows.without_missing({"counts": np.isnan(events), "exposure": np.isnan(sizes)}, missing)
    check_counts(rows, events, "counts", minimum=0)
    unusable = (sizes <= 0) | np.isinf(sizes)
    rows.refuse(unusable, "exposure is not positive and finite", "Correct or remove those rows.")
    check_spreads(rows, sizes, "exposure")
    events, sizes = events[rows.kept].round(), sizes[rows.kept]
    se = np.sqrt(np.maximum(events, 0.5)) / sizes
    return Observations(rows, events / sizes, se, counts=Counts(events, sizes, multinomial=False))


def observe_multinomial(counts: Values, *, labels: Values, missing: Missing) -> Observations:
    """Check the counts of categories."""
    poisson = observe_poisson(counts, 1, labels=labels, missing=missing)
    events, total = poisson.y, poisson.y.sum()
    if total == 0:
        raise InputError("counts are all 0. At least one observation is needed.")
    share = np.clip(events, 0.5, total - 0.5) / total
    record = Counts(events, np.full(len(events), total), multinomial=True)
    se = np.sqrt(share * (1 - share) / total)
    return Observations(poisson.rows, events / total, se, counts=record)


def new_counts(
    data: Observations, n_new: Floats, units: Ints
) -> Callable[[Floats, np.random.Generator], Floats]:
    """Return a function that draws the rates of new data for `units`, from their true rates."""
    sizes = n_new[units].astype(np.int64)
    if data.counts is None:
        return lambda rates, rng: rng.binomial(sizes, rates) / sizes
    if not data.counts.multinomial:
        exposure = sizes * data.counts.exposure[units]
        return lambda rates, rng: rng.poisson(rates * exposure) / exposure
    if np.ptp(n_new) > 0:
        raise InputError("n_new is the size of one sample from all categories: give one number.")

    def multinomial(rates: Floats, rng: np.random.Generator) -> Floats:
        # numpy gives what is left over to the last column, which stands for the other categories.
        shares = rates / np.maximum(rates.sum(axis=1, keepdims=True), 1)
        return rng.multinomial(sizes[0], np.pad(shares, [(0, 0), (0, 1)]))[:, :-1] / sizes

    return multinomial
