"""Questions about the leading units, by quadrature within each scenario of a posterior."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shrinkage._ext import leaders
from shrinkage._ext.independent import Grid, Marginals
from shrinkage._threads import in_order
from shrinkage._typing import Floats, Ints
from shrinkage.inference.contest import Answer, Contest

#: For so few units draws are quick and accurate, and then all tables of ranks agree exactly.
MOST_DRAWN = 100

#: One quadrature costs at least as much as drawing this many values.
FIXED_COST = 30_000

#: A shared error that moves no unit by more than this many of its sds changes a probability by
#: under a thousandth of itself, and is left out.
SLIGHT = 0.04

#: Otherwise it is drawn once in each scenario, and mirrored in a few probes. If those show an error
#: above the tolerance, it is drawn in mirrored pairs in all.
TOLERANCE, PROBES, MOST_PAIRS = 5e-4, 5, 12

#: The nodes of one grid: as many as this many numbers allow, but between the next two.
GRID_CELLS, FEWEST_NODES, MOST_NODES = 20_000_000, 100, 4_000

#: Under this chance of being best, treating a unit as its own rival errs by at most its square.
LONG_SHOT, TRACE = 2e-3, 1e-12

#: One unit in so many shows, in a few steps, a level that the leaders are surely above.
SAMPLED, BISECTIONS = 16, 8

#: Units with no more than the first chance of reaching it are left out, if at most the second share
#: of all remain.
NO_CHANCE, WORTH_CULLING = 1e-8, 0.85

#: A rough answer looks at about this many posteriors of units.
ROUGH_WORK = 50_000

#: With fewer units, threads would mostly wait for one another.
FEWEST_THREADED = 3_000


class TooFineError(Exception):
    """A grid would need more nodes than draws are worth."""


class Table(NamedTuple):
    """The `contenders`' chances of being above falling `nodes`; node g has the row ``order[g]``."""

    contenders: Ints
    nodes: Floats
    order: Ints
    chances: Floats


@dataclass(frozen=True)
class Question:
    """A function of a `Table`, whose last axis is all units; and the `Grid` that it needs.

    With a `shortfall`, the table goes on with the chances of being above nodes that much lower.
    """

    answer: Callable[[Table], Floats]
    fewest: int
    most: int
    interpolated: bool = False
    shortfall: float = 0.0


def prob_best(contest: Contest, margins: Floats) -> Answer | None:
    """Return the chances of leading, as units by margins that rise from 0; or None."""
    # The slack lets a lead of 3/10 - 1/10 meet a margin of 0.2.
    positive = margins[1:] * (1 - 1e-12)

    def answer(table: Table) -> Floats:
        nodes = contest.score_link.forward(contest.oriented(table.nodes))
        return _best(table, nodes, positive, len(contest.units))

    question = Question(answer, 0, 1, True) if len(positive) else Question(answer, 2, 0)
    found = averaged(contest, question)
    return found and Answer(found.value.T, found.mcse)


def prob_near_best(contest: Contest, margin: float) -> Answer | None:
    """Return the chances of being best, and of being within `margin` of it, as rows; or None."""

    def answer(table: Table) -> Floats:
        return _best(table, table.nodes, np.empty(0), len(contest.units))

    return averaged(contest, Question(answer, 0, 0, shortfall=margin), rough=True)


def successes(contest: Contest, orders: Ints, margin: float) -> Answer | None:
    """Return the chance that each leading part of each order holds a unit near the best."""

    def answer(table: Table) -> Floats:
        place = np.full(orders.shape[1], -1)
        place[table.contenders] = np.arange(len(table.contenders))
        found = np.empty(orders.shape)
        for row, order in zip(found, place[orders], strict=True):
            misses = leaders.misses(table.chances, table.order, order[order >= 0])
            row[:] = 1 - np.append(1, misses)[np.cumsum(order >= 0)]
        return found

    return averaged(contest, Question(answer, 0, 0, shortfall=margin))


def prob_top(contest: Contest, k: int) -> Answer | None:
    """Return the chances of being among the best k; or None."""

    def answer(table: Table) -> Floats:
        own = np.clip(leaders.top(table.chances, table.order, k), 0, 1)
        found = np.zeros(len(contest.units))
        found[table.contenders] = own
        return found

    found = averaged(contest, Question(answer, k + 1, k - 1))
    return found and Answer(summing_to(found.value, k), found.mcse)


def summing_to(chances: Floats, total: float) -> Floats:
    """Spread the small error in a sum over the chances that are in doubt."""
    doubt = chances * (1 - chances)
    return np.clip(chances + doubt * (total - chances.sum()) / max(doubt.sum(), 1e-9), 0, 1)


def averaged(contest: Contest, question: Question, *, rough: bool = False) -> Answer | None:
    """Average over the scenarios. Return None if there are none, or if draws will serve better.

    A `rough` answer is a sum over only some scenarios, without their shared errors.
    """
    if len(contest.units) <= MOST_DRAWN or (scenarios := contest.scenarios()) is None:
        return None
    if contest.noise is not None and not scenarios.n_normals:
        return None
    share = scenarios.share
    drawn = (np.broadcast_to(scenarios.strength, len(share)) > SLIGHT) & (not rough)
    grids = np.where(drawn, 2, 1).sum()
    if grids > 1 and FIXED_COST * grids > contest.n_draws * len(contest.units):
        return None

    def answer(number: int, marginals: Marginals, z: Floats) -> Floats:
        return question.answer(_table(contest, marginals, z if drawn[number] else None, question))

    def once(number: int) -> tuple[Floats, Floats | float]:
        """Return an answer; and for a probe, the square of its part that is odd in the errors."""
        marginals = scenarios[number]
        z = np.random.default_rng(number).standard_normal(scenarios.n_errors)
        found = answer(number, marginals, z)
        odd = (found - answer(number, marginals, -z)) / 2 if number in probes else 0.0
        return found, odd**2

    def in_pairs(number: int) -> tuple[Floats, Floats]:
        marginals, rng = scenarios[number], np.random.default_rng(number)
        scores = rng.standard_normal((MOST_PAIRS, scenarios.n_errors))
        pairs = ([answer(number, marginals, x) for x in (z, -z)] for z in scores)
        return _until_within(pairs, TOLERANCE**2 / share[number])

    threaded = len(contest.units) >= FEWEST_THREADED
    numbers = range(0, len(share), 1 + rough * len(share) * len(contest.units) // ROUGH_WORK)
    probes = np.flatnonzero(drawn)[:: max(drawn.sum() // PROBES, 1)].tolist()
    value = odd = np.zeros(1)
    try:
        for k, (part, error) in zip(
            numbers, in_order(once, numbers, threaded=threaded), strict=True
        ):
            value, odd = np.add(np.multiply(part, share[k], out=part), value, out=part), odd + error
        if not probes:
            return Answer(value)
        variance = odd.max() / len(probes) * (share @ (share * drawn))
        if len(probes) < PROBES or variance > TOLERANCE**2:
            value, errors = np.zeros((2, *value.shape))
            for k, (mean, error) in enumerate(in_order(in_pairs, numbers, threaded=threaded)):
                value, errors = value + share[k] * mean, errors + share[k] ** 2 * error
            variance = errors.max()
    except TooFineError:
        return None
    if variance > max(TOLERANCE**2, np.max(value * (1 - value)) / contest.n_draws):
        return None
    return Answer(value, float(np.sqrt(max(variance, 0))))


def _until_within(pairs: Iterator[list[Floats]], goal: float) -> tuple[Floats, Floats]:
    """Average mirrored pairs until the variance of their mean is under `goal`; return the two."""
    total = squares = variance = np.zeros(1)
    for count, (up, down) in enumerate(pairs, start=1):
        total, squares = total + (up + down) / 2, squares + (up + down) ** 2 / 4
        # What cancels within one pair bounds what is left.
        spread = squares / count - (total / count) ** 2 if count > 1 else (up - down) ** 2 / 4
        if (variance := spread / max(count - 1, 1)).max() < goal:
            break
    return total / count, variance


def _table(contest: Contest, marginals: Marginals, z: Floats | None, question: Question) -> Table:
    """Tabulate the units that can matter. Nodes are working values, negated if least is best."""
    marginals = marginals.given(z, 1 if contest.largest else -1, contest.noise)
    link, shortfall, origin = contest.score_link, question.shortfall, contest.oriented(np.zeros(()))

    def lowered(node: float) -> float:
        if link.linear:
            return node - shortfall
        return float(link.shift(origin + node, np.array(-shortfall)) - origin)

    low, high = marginals.reach()
    floor = float(np.partition(low, -question.most - 1)[-question.most - 1])
    crowded = _crowded_level(marginals, question.most, floor, high.max())
    level = max(floor, crowded)
    reached = min(lowered(level), level) if shortfall else level
    if crowded > floor:
        contenders = np.flatnonzero(marginals.above(np.nextafter(reached, -np.inf)) > NO_CHANCE)
    else:
        contenders = np.flatnonzero(high >= reached)
    if len(contenders) < WORTH_CULLING * marginals.n:
        marginals = marginals.of(contenders)
    else:
        contenders = np.arange(marginals.n)
    shadow = lowered if shortfall else None
    grid = Grid(marginals, question.fewest, question.most, question.interpolated, shadow)
    most = min(max(GRID_CELLS // len(contenders), FEWEST_NODES), MOST_NODES)
    if (found := grid.between(high.max(), max(low[contenders].min(), crowded), most)) is None:
        raise TooFineError
    return Table(contenders, *found)


def _crowded_level(marginals: Marginals, most: int, low: float, high: float) -> float:
    """Return a level above `low` that far more than `most` units exceed, if a sample shows one."""
    plenty, found = most + 18 + 6 * np.sqrt(most), -np.inf
    if marginals.n < 2 * SAMPLED * plenty:
        return found
    sample = marginals.of(np.arange(0, marginals.n, SAMPLED))
    for _ in range(BISECTIONS):
        if sample.above(middle := (low + high) / 2).sum() >= plenty:
            low = found = middle
        else:
            high = middle
    return found


def _best(table: Table, nodes: Floats, margins: Floats, n_units: int) -> Floats:
    contenders, _, order, chances = table
    products = leaders.none_above(chances, order, count := len(contenders))
    # A unit with no rival within reach is sure to win.
    own = leaders.best(chances, order, products, nodes, margins[:0], count) + (count == 1)
    own /= (total := own[0].sum())
    if len(margins):
        # A long shot is no part of its rivals' best, to speak of. Its curve is then linear in its
        # chances, and the coefficients are the curves of units that have a trace of one row.
        strong, rows = np.flatnonzero(own[0] > LONG_SHOT), len(chances)
        some = np.hstack([TRACE * np.eye(rows), chances.take(strong, axis=1)])
        curves = leaders.best(some, order, products, nodes, margins, some.shape[1])
        linear = curves[:, :rows] @ chances
        linear *= own[0] / np.maximum(linear[0], 1e-300)
        linear[:, strong], own = curves[:, rows:] / total, linear
    if count == n_units:
        return own
    found = np.zeros((len(own), n_units))
    found[:, contenders] = own
    return found
