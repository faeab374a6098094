"""Questions about the leading units, by quadrature within each scenario of a posterior.

A scenario is one value of all that the units share, such as their prior. Given it they are
independent, so the probability of being best is a one-dimensional integral. Each unit's survival
function is tabulated on a grid, the question is answered from that table, and the answers are
averaged over the scenarios. Where draws would be cheaper or more accurate, a function returns None.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from shrinkage._ext import leaders
from shrinkage._ext.independent import Grid, Marginals
from shrinkage._threads import in_order
from shrinkage._typing import Bools, Floats, Ints
from shrinkage.inference.contest import Answer, Contest
from shrinkage.posterior.scenarios import Scenarios

#: For so few units draws are quick and accurate, and then all tables of ranks agree exactly.
MOST_DRAWN = 100

#: One quadrature costs at least as much as drawing this many values.
FIXED_COST = 30_000

#: A shared error that moves no unit by more than this many of its sds changes a probability only
#: in the second order of that, and is left out.
SLIGHT = 0.04

#: Otherwise it is drawn once in each scenario, and as an antithetic pair in a few probes. If those
#: show an error above the tolerance, every scenario gets such pairs, up to the last number.
TOLERANCE, PROBES, MOST_PAIRS = 5e-4, 5, 12

#: The nodes of one grid: as many as this many numbers allow, but between the next two.
GRID_CELLS, FEWEST_NODES, MOST_NODES = 20_000_000, 100, 4_000

#: Under this chance of being best, treating a unit as its own rival errs by at most its square.
#: The second is a step so small that a curve's response to it is linear.
LONG_SHOT, TRACE = 2e-3, 1e-12

#: A level that the leaders surely exceed is found from one unit in so many, by so many bisections.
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


class Exceedances(NamedTuple):
    """The `contenders`' probabilities of exceeding decreasing `nodes`, with rows in `order`."""

    contenders: Ints
    nodes: Floats
    order: Ints
    chances: Floats


@dataclass(frozen=True)
class Question:
    """A function of a `Exceedances`, and the `Grid` that it needs.

    The answer's last axis is the contenders, as it is 0 for the rest; or else it is `of_all` units.

    With a `shortfall`, the table goes on with the chances of being above nodes that much lower.
    """

    answer: Callable[[Exceedances], Floats]
    fewest: int
    most: int
    interpolated: bool = False
    shortfall: float = 0.0
    of_all: bool = False


def prob_best(contest: Contest, margins: Floats) -> Answer | None:
    """Return `best.prob_best` for increasing margins from 0; None if draws serve better."""
    # The slack lets a lead of 3/10 - 1/10 meet a margin of 0.2.
    positive = margins[1:] * (1 - 1e-12)

    def answer(table: Exceedances) -> Floats:
        nodes = contest.score_link.forward(contest.oriented(table.nodes))
        return _best(table, nodes, positive)

    question = Question(answer, 0, 1, True) if len(positive) else Question(answer, 2, 0)
    found = averaged(contest, question)
    return found and Answer(found.value.T, found.mcse)


def prob_near_best(contest: Contest, margin: float) -> Answer | None:
    """Return rough probabilities of being best and of being within `margin` of it; or None."""

    def answer(table: Exceedances) -> Floats:
        return _best(table, table.nodes, np.empty(0))

    return averaged(contest, Question(answer, 0, 0, shortfall=margin), rough=True)


def successes(contest: Contest, orders: Ints, margin: float) -> Answer | None:
    """Return the probability that the first k units of each order hold one near the best."""

    def answer(table: Exceedances) -> Floats:
        place = np.full(orders.shape[1], -1)
        place[table.contenders] = np.arange(len(table.contenders))
        found = np.empty(orders.shape)
        for row, order in zip(found, place[orders], strict=True):
            misses = leaders.misses(table.chances, table.order, order[order >= 0])
            row[:] = 1 - np.append(1, misses)[np.cumsum(order >= 0)]
        return found

    return averaged(contest, Question(answer, 0, 0, shortfall=margin, of_all=True))


def prob_top(contest: Contest, k: int) -> Answer | None:
    """Return the probability of being among the best k; None if draws serve better."""

    def answer(table: Exceedances) -> Floats:
        return np.clip(leaders.top(table.chances, table.order, k), 0, 1)

    found = averaged(contest, Question(answer, k + 1, k - 1))
    return found and Answer(summing_to(found.value, k), found.mcse)


def summing_to(chances: Floats, total: float) -> Floats:
    """Correct probabilities to sum to `total`, moving those near 0 and 1 the least."""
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
    drawn = (np.broadcast_to(scenarios.strength, len(scenarios)) > SLIGHT) & (not rough)
    grids = np.where(drawn, 2, 1).sum()
    if grids > 1 and FIXED_COST * grids > contest.n_draws * len(contest.units):
        return None
    try:
        return _Average(contest, scenarios, question, drawn).found(rough)
    except TooFineError:
        return None


@dataclass(frozen=True)
class _Average:
    """A question over all scenarios, of which some have their shared errors `drawn`."""

    contest: Contest
    scenarios: Scenarios
    question: Question
    drawn: Bools

    def found(self, rough: bool) -> Answer | None:
        share, n = self.scenarios.share, len(self.contest.units)
        numbers = range(0, len(share), 1 + rough * len(share) * n // ROUGH_WORK)
        each = partial(in_order, items=numbers, threaded=n >= FEWEST_THREADED)
        value, odd = np.empty(0), np.zeros(1)
        for k, (units, part, error) in zip(numbers, each(self._once), strict=True):
            value, odd = value if k else np.zeros((*part.shape[:-1], n)), odd + error
            for row, own in zip(np.atleast_2d(value), np.atleast_2d(part), strict=True):
                row[units] += share[k] * own
        if not self._probes:
            return Answer(value)
        variance = odd.max() / len(self._probes) * (share @ (share * self.drawn))
        of_draws = np.max(value * (1 - value)) / self.contest.n_draws
        goal = np.clip(of_draws / 4, TOLERANCE**2, (2 * TOLERANCE) ** 2)
        if len(self._probes) < PROBES or variance > goal:
            value, errors = np.zeros((2, *value.shape))
            for k, (mean, error) in enumerate(each(self._in_pairs)):
                value, errors = value + share[k] * mean, errors + share[k] ** 2 * error
            variance = errors.max()
        if variance > max(goal, of_draws):
            return None
        return Answer(value, float(np.sqrt(max(variance, 0))))

    @cached_property
    def _probes(self) -> list[int]:
        """The few scenarios in which an antithetic pair measures the Monte Carlo error."""
        return np.flatnonzero(self.drawn)[:: max(self.drawn.sum() // PROBES, 1)].tolist()

    def _once(self, number: int) -> tuple[Ints | slice, Floats, Floats | float]:
        """Return units and their answer in one scenario; for a probe, its variance too."""
        marginals, z = self.scenarios[number], self._scores(number)[0]
        if number not in self._probes:
            return *self._answer(marginals, z if self.drawn[number] else None), 0.0
        up, down = (self._of_all(marginals, x) for x in (z, -z))
        return slice(None), up, (up - down) ** 2 / 4

    def _in_pairs(self, number: int) -> tuple[Floats, Floats]:
        """Return one scenario's answer from antithetic pairs of draws, and its variance."""
        marginals = self.scenarios[number]
        pairs = ([self._of_all(marginals, x) for x in (z, -z)] for z in self._scores(number))
        return _until_within(pairs, TOLERANCE**2 / self.scenarios.share[number])

    def _scores(self, number: int) -> Floats:
        return np.random.default_rng(number).standard_normal((MOST_PAIRS, self.scenarios.n_errors))

    def _answer(self, marginals: Marginals, z: Floats | None) -> tuple[Ints | slice, Floats]:
        table = _table(self.contest, marginals, z, self.question)
        return slice(None) if self.question.of_all else table.contenders, self.question.answer(
            table
        )

    def _of_all(self, marginals: Marginals, z: Floats) -> Floats:
        units, own = self._answer(marginals, z)
        found = np.zeros((*own.shape[:-1], marginals.n))
        found[..., units] = own
        return found


def _until_within(pairs: Iterator[list[Floats]], goal: float) -> tuple[Floats, Floats]:
    """Average antithetic pairs until their mean's variance is under `goal`; return both."""
    total = squares = variance = np.zeros(1)
    for count, (up, down) in enumerate(pairs, start=1):
        total, squares = total + (up + down) / 2, squares + (up + down) ** 2 / 4
        # What cancels within one pair bounds what is left.
        spread = squares / count - (total / count) ** 2 if count > 1 else (up - down) ** 2 / 4
        if (variance := spread / max(count - 1, 1)).max() < goal:
            break
    return total / count, variance


def _table(
    contest: Contest, marginals: Marginals, z: Floats | None, question: Question
) -> Exceedances:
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
    return Exceedances(contenders, *found)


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


def _best(table: Exceedances, nodes: Floats, margins: Floats) -> Floats:
    """Return the probabilities of leading by 0 and by each margin, as margins by contenders."""
    contenders, _, order, chances = table
    products = leaders.none_above(chances, order, count := len(contenders))
    # A unit with no rival within reach is sure to win.
    own = leaders.best(chances, order, products, nodes, margins[:0], count) + (count == 1)
    own /= (total := own[0].sum())
    if len(margins):
        # A long shot barely affects the maximum of all units. Its curve is then linear in its
        # column of the table, and the coefficients are the curves of `TRACE` times unit vectors.
        strong, rows = np.flatnonzero(own[0] > LONG_SHOT), len(chances)
        some = np.hstack([TRACE * np.eye(rows), chances.take(strong, axis=1)])
        curves = leaders.best(some, order, products, nodes, margins, some.shape[1])
        linear = curves[:, :rows] @ chances
        linear *= own[0] / np.maximum(linear[0], 1e-300)
        linear[:, strong], own = curves[:, rows:] / total, linear
    return own
