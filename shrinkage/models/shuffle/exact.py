"""EM with an exact E-step, by permanents. Values are merged as they meet, which saves work."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from shrinkage._ext.permanent import Assignments
from shrinkage._typing import Floats, Ints
from shrinkage.models.shuffle.units import BlockFit, BlockUnits, Settings, groups_within, separation

#: With all values distinct the sums have 2^n states, a million at this many units.
MOST_UNITS = 20

#: A stochastic fit ends with exact steps if it has at most this many units, and its sums at most
#: this many states.
MOST_FINISHED, MOST_STATES = 60, 50_000

#: A change of counts that costs this much log-likelihood is not worth refitting.
HOPELESS = 3.0

#: Values this near, in standard errors, are merged if they are still closing in.
NEAR = 0.03


class Step(NamedTuple):
    """An E-step at some values, and the M-step from it: new values, and their mean weights."""

    llf: float
    probability: Floats
    values: Floats
    w: Floats


def fit_exact(units: BlockUnits, settings: Settings) -> BlockFit:
    """Maximise the likelihood, then describe the posterior."""
    ones = np.ones(len(units), dtype=np.longlong)
    values, counts, move = _em(units, np.sort(units.start()), ones, settings)
    if (parted := _split_start(units, values, counts)) is not None:
        other = _em(units, parted, ones, settings)
        if _step(units, *other[:2]).llf > _step(units, values, counts).llf:
            values, counts, move = other
    return _described(units, values, counts, move, settings)


def can_finish(units: BlockUnits, values: Floats, counts: Ints) -> bool:
    """Say whether exact sums are quick, since few values are distinct, and do not underflow."""
    if len(units) > MOST_FINISHED or np.log(counts + 1).sum() > np.log(MOST_STATES):
        return False
    return bool(np.isfinite(_step(units, values, counts.astype(np.longlong)).llf))


def finish(units: BlockUnits, values: Floats, counts: Ints, settings: Settings) -> BlockFit:
    """Run exact EM from merged values, and move units between neighbours while that gains.

    EM cannot change how often a value occurs, and noise may have set that wrongly.
    """
    best = _em(units, values, counts.astype(np.longlong), settings)
    best_llf, improved = _step(units, *best[:2]).llf, True
    while improved:
        (values, counts, _), improved = best, False
        for change in np.diff(np.eye(len(counts), dtype=np.longlong), axis=0):
            for trial in counts + np.outer([1, -1], change):
                if _step(units, values[trial > 0], trial[trial > 0]).llf < best_llf - HOPELESS:
                    continue
                found = _em(units, values[trial > 0], trial[trial > 0], settings)
                if (llf := _step(units, *found[:2]).llf) > best_llf + 1e-9:
                    best, best_llf, improved = found, llf, True
    return _described(units, *best, settings)


def _described(
    units: BlockUnits, values: Floats, counts: Ints, move: float, settings: Settings
) -> BlockFit:
    """Return the fit at a maximum, with its exact posterior and independent draws."""
    from scipy.sparse import csr_array

    step, likelihood = _step(units, values, counts), _scaled(units, values)[0]
    tol, maxiter, tolerance, draws, rng = settings
    group = groups_within(separation(units, values, step.w), tolerance)
    shortfall = (
        f"EM stopped at {maxiter=} with psi still moving by {move:.2g} standard errors a step "
        f"({tol=:g}). Raise maxiter."
    )
    return BlockFit(
        values,
        counts,
        csr_array(step.probability),
        Assignments(likelihood, counts).draw(draws, rng).astype(np.uint8),
        group,
        shortfall if move > tol else "",
        step.llf,
        _together(likelihood, counts, step.probability, group),
    )


def _scaled(units: BlockUnits, values: Floats) -> tuple[Floats, float]:
    """Return each unit's likelihoods divided by its largest, and the log of all those divisors."""
    logs = np.maximum(units.log_likelihood(values), -1e300)
    peaks = logs.max(axis=1, keepdims=True)
    # Dropping what cannot matter avoids subnormal numbers, which are slow.
    return np.where(logs - peaks > -200, np.exp(logs - peaks), 0.0), float(peaks.sum())


def _step(units: BlockUnits, values: Floats, counts: Ints) -> Step:
    likelihood, log_scale = _scaled(units, values)
    sums = Assignments(likelihood, counts)
    if sums.total < 1e-60:
        return Step(-np.inf, likelihood, values, np.ones(len(values)))
    probability = sums.marginals()
    weight = units.w @ probability
    llf = np.log(sums.total) + log_scale + gammaln(counts + 1).sum() - gammaln(len(units) + 1)
    return Step(float(llf), probability, units.statistic @ probability / weight, weight / counts)


def _em(
    units: BlockUnits, values: Floats, counts: Ints, settings: Settings
) -> tuple[Floats, Ints, float]:
    """Run EM with squared extrapolation (SQUAREM); return psi and the last move."""
    reach = 1.0
    for _ in range(settings.maxiter):
        first = _step(units, values, counts)
        precision = np.sqrt(units.information(first.values, first.w))
        if (move := float(np.max(np.abs(first.values - values) * precision))) <= settings.tol:
            values = first.values
            break
        second = _step(units, first.values, counts)
        change, second_difference = first.values - values, second.values - 2 * first.values + values
        ratio = np.linalg.norm(change * precision) / (
            np.linalg.norm(second_difference * precision) + 1e-300
        )
        length = min(max(ratio, 1.0), reach)
        extrapolated = values + 2 * length * change + length**2 * second_difference
        third = _step(
            units,
            np.maximum(extrapolated, second.values / 10) if units.poisson else extrapolated,
            counts,
        )
        taken = third.llf >= second.llf - 1e-11
        reach = (reach * 3 if length == reach else reach) if taken else max(length / 3, 1.0)
        last = third if taken else second

        order = np.argsort(last.values)
        values, counts, weight = last.values[order], counts[order], (last.w * counts)[order]
        closing = np.abs(np.diff(second.values[order])) <= np.abs(np.diff(first.values[order]))
        gaps = separation(units, values, weight / counts)
        group = groups_within(np.where(closing | (gaps < 1e-9), gaps, np.inf), NEAR)
        values = np.bincount(group, weight * values) / np.bincount(group, weight)
        counts = np.bincount(group, counts).astype(np.longlong)
    order = np.argsort(values)
    return values[order], counts[order], move


def _split_start(units: BlockUnits, values: Floats, counts: Ints) -> Floats | None:
    """Return a start with the merged values spread out, if EM would drive any further apart."""
    if counts.max() == 1:
        return None
    spread = np.concatenate([np.linspace(-1, 1, n) * (n > 1) for n in counts])
    se = units.information(values, _step(units, values, counts).w) ** -0.5
    size = np.repeat(np.minimum(se, values) if units.poisson else se, counts)
    centre, owner = np.repeat(values, counts), np.repeat(np.arange(len(counts)), counts)
    ones = np.ones(len(units), dtype=np.longlong)
    after = _step(units, centre + 0.01 * size * spread, ones).values
    growth = np.bincount(owner, (after - centre - 0.01 * size * spread) * spread)
    return centre + 0.3 * size * spread if np.any(growth > 1e-7 * se) else None


def _together(likelihood: Floats, counts: Ints, probability: Floats, group: Ints) -> Floats:
    """Return the exact probability that two units' values are in one group, for each pair."""
    together = np.eye(len(likelihood))
    for number in np.flatnonzero(np.bincount(group, counts) > 1):
        inside = group == number
        chance = probability[:, inside].sum(axis=1)
        for unit in np.flatnonzero(chance > 1e-13):
            forced = likelihood.copy()
            forced[unit, ~inside] = 0
            together[unit] += chance[unit] * Assignments(forced, counts).marginals()[:, inside].sum(
                1
            )
    return np.minimum((together + together.T) / 2, 1.0)
