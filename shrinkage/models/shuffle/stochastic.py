"""The two stochastic EM algorithms for psi, and the sampling of the posterior after either."""

import heapq
import math
from dataclasses import replace
from typing import Any

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._ext.saem import saem
from shrinkage._ext.swaps import SwapChain
from shrinkage._typing import Floats, Ints
from shrinkage.models.shuffle import exact
from shrinkage.models.shuffle.units import BlockFit, BlockUnits, Settings, groups_within, separation

#: Stochastic EM runs in this many stages of falling step size. Values may merge from stage
#: `FIRST_MERGE` on.
STAGES, FIRST_MERGE = 20, 12

#: Values start tied in groups of at most this width, in standard errors, and share of the units.
START_WIDTH, START_SHARE = 0.1, 1 / 200

#: Values merge while the log-likelihood that a merged group could lose is below this.
MERGE_COST = 0.02

#: A fit has converged if one more EM step would move psi by less than this, in root mean square
#: standard errors.
SETTLED = 0.05

#: The sweeps between stored draws.
THIN = 3


def default_sweeps(n_units: int) -> int:
    """Return the default sweeps of EM: few units need more, since each sweep says less."""
    return int(np.clip(20_000_000 // n_units, 2_000, 200_000))


def fit_saem(
    units: BlockUnits, start: Floats | None, iterations: int, restarts: int, settings: Settings
) -> BlockFit:
    """Follow the paper's schedule: each run starts from the last one's psi."""
    psi = start if start is not None else units.start() if units.poisson else units.x
    for _ in range(restarts):
        psi, theta = saem(units.statistic, units.w, units.poisson, psi, iterations, settings.rng)
    label = np.arange(len(units), dtype=np.intc)
    remedy = "Raise iterations, or use method='sweeps'."
    return replace(_posterior(units, label, np.sort(psi), settings, remedy), theta=theta)


def fit_sweeps(units: BlockUnits, sweeps: int, settings: Settings) -> BlockFit:
    """Run stochastic EM with a whole sweep per step, in time linear in the units.

    The steps shrink from stage to stage, which quiets the noise; values that the data cannot tell
    apart are merged, which quiets it further and, among tens of units, makes exact steps cheap.
    """
    label = _starting_groups(units)
    running: np.ndarray = np.column_stack(
        [np.bincount(label, units.w * x) for x in (units.start(), 1.0)]
    )
    per_stage = -(-sweeps // STAGES)
    # EM needs some multiple of sqrt(p) full steps. More would let noise choose the optimum.
    average_step = 25 * np.sqrt(len(units)) / sweeps
    steps = np.geomspace(min(2 * average_step, 0.7), min(average_step / 2, 0.015), STAGES)
    for stage, step in enumerate(steps):
        values = running[:, 0] / running[:, 1]
        chain = SwapChain(units.statistic, units.w, units.poisson, label, values, settings.rng)
        average = chain.climb(per_stage, step, running)
        if stage >= FIRST_MERGE:
            # The average is the quieter, once a stage is long enough to forget its start.
            running = average if per_stage * step > 3 else running
            group = _merged(units, running, np.bincount(label))
            label = group[label].astype(np.intc)
            running = np.column_stack([np.bincount(group, column) for column in running.T])
    values = running[:, 0] / running[:, 1]
    if exact.can_finish(units, values, counts := np.bincount(label)):
        return exact.finish(units, values, counts, settings)
    return _posterior(units, label, values, settings, "Raise sweeps.")


def _starting_groups(units: BlockUnits) -> Ints:
    """Return labels that tie nearly equal units to one starting value."""
    from scipy.ndimage import maximum_filter1d

    precision = np.sqrt(maximum_filter1d(units.information(units.x, units.w), 17))
    position = np.append(0, np.cumsum(np.minimum(np.diff(units.x) * precision[1:], 1)))
    cell = np.floor(position / START_WIDTH + 1e-6)
    share = np.arange(len(units)) // max(int(START_SHARE * len(units)), 1)
    return np.append(0, np.cumsum((np.diff(cell) > 0) | (np.diff(share) > 0))).astype(np.intc)


def _merged(units: BlockUnits, sums: Floats, counts: Ints) -> Ints:
    """Merge neighbouring values, cheapest first; return each one's number in rising order.

    Replacing n values with a sum of squares S, in se^2, by their mean costs about S^2 / 4n. That
    is the first term of a chi-square divergence, whose others matter where the gap d is large.
    """
    order = np.argsort(sums[:, 0] / sums[:, 1])
    total, weight, size = sums[order, 0].tolist(), sums[order, 1].tolist(), counts[order].tolist()
    last = len(order) - 1
    squares, alive = [0.0] * len(order), np.ones(len(order), dtype=bool)
    before, after = list(range(-1, last)), list(range(1, last + 2))

    def offer(k: int) -> tuple[float, int, int, float]:
        j, n = after[k], size[k] + size[after[k]]
        low, high = total[k] / weight[k], total[j] / weight[j]
        w = max(weight[k] / size[k], weight[j] / size[j])
        d2 = min(
            (high - low) ** 2 * w / (max((low + high) / 2, 1e-300) if units.poisson else 1), 200
        )
        joined = squares[k] + squares[j] + size[k] * size[j] / n * d2
        beyond = 2 * (math.expm1(d2) - d2) / d2**2 if d2 > 1e-3 else 1
        return joined**2 / (4 * n) * beyond, k, n, joined

    offers = [offer(k) for k in range(last)]
    heapq.heapify(offers)
    while offers and offers[0][0] < MERGE_COST:
        _, k, n, joined = heapq.heappop(offers)
        j = after[k]
        if not alive[k] or j > last or size[k] + size[j] != n:
            continue
        total[k] = total[k] + total[j]
        weight[k] = weight[k] + weight[j]
        size[k] = n
        squares[k] = joined
        alive[j], after[k] = False, after[j]
        if after[k] <= last:
            before[after[k]] = k
            heapq.heappush(offers, offer(k))
        if before[k] >= 0:
            heapq.heappush(offers, offer(before[k]))
    return (np.cumsum(alive) - 1)[np.argsort(order)]


def _posterior(
    units: BlockUnits, label: Ints, values: Floats, settings: Settings, remedy: str
) -> BlockFit:
    """Sample assignments at fixed, rising values, and check that EM would leave those alone."""
    draws = settings.draws
    counts, unused = np.bincount(label), np.zeros((len(values), 2))
    chain = SwapChain(units.statistic, units.w, units.poisson, label, values, settings.rng)
    _, first, second = (chain.climb(max(draws // 5, 100), 0, unused) for _ in range(3))
    w = (first + second)[:, 1] / (2 * counts)
    # The product of two independent estimates of the move is free of their noise.
    product = np.prod([sums[:, 0] / sums[:, 1] - values for sums in (first, second)], axis=0)
    move = np.sqrt(max(np.average(product * units.information(values, w), weights=counts), 0))

    labels = np.empty((draws, len(units)), dtype=np.min_scalar_type(len(values) - 1))
    for rows in chunks(draws, len(units)):
        labels[rows] = chain.draw(len(labels[rows]), THIN)
    shortfall = f"A further EM step would move psi by {move:.2g} standard errors. {remedy}"
    group = groups_within(separation(units, values, w), settings.tolerance)
    probability = _frequencies(units, labels, len(values))
    return BlockFit(values, counts, probability, labels, group, shortfall * bool(move > SETTLED))


def _frequencies(units: BlockUnits, labels: Ints, n_values: int) -> Any:
    """Return each unit's share of draws at each value. Units with equal data pool their draws."""
    from scipy import sparse

    parts = []
    for columns in chunks(len(units), len(labels)):
        own = np.sort(labels[:, columns].T, axis=1, kind="stable")
        opens = np.ones(own.shape, dtype=bool)
        opens[:, 1:] = own[:, 1:] != own[:, :-1]
        starts = np.flatnonzero(opens)
        entries = np.diff(starts, append=own.size), (starts // len(labels), own.ravel()[starts])
        parts.append(sparse.csr_array(entries, shape=(len(own), n_values)))
    kind = np.append(0, np.cumsum((np.diff(units.x) != 0) | (np.diff(units.w) != 0)))
    share = 1 / (len(labels) * np.bincount(kind)[kind])
    pooling = sparse.csr_array((share, (kind, np.arange(len(kind)))))
    return (pooling @ sparse.vstack(parts, format="csr"))[kind]
