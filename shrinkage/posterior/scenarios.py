"""A posterior as a few scenarios: draws of the prior, given which the units are independent."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._ext.independent import Marginals, NormalMarginals, PanelMarginals, draw
from shrinkage._threads import in_order
from shrinkage._typing import Floats, Ints
from shrinkage.posterior.components import Components
from shrinkage.posterior.densities import Densities

#: All scenarios are held at once if they take no more than this many bytes.
MOST_HELD = 2**27

#: The memory of a normal component of one unit, and about that of a unit's panels.
COMPONENT_BYTES, PANEL_BYTES = 36, 1_500

#: Each batch of draws mixes the scenarios if scenarios times units is at most this.
MOST_MIXED = 100_000

#: A unit's components of less weight than this are dropped, if that halves a mixture of more than
#: `FEW`.
NEGLIGIBLE, FEW = 1e-10, 8


@dataclass(frozen=True)
class Scenarios:
    """The units' posteriors under each of a few priors, whose probabilities are `share`.

    Attributes
    ----------
    n_units : int
    share : ndarray
    build : callable
        Returns the units' posteriors under some of the priors, given by rising numbers.
    n_normals : float
        About the normal components of a unit in one scenario; 0 if its density is on panels.
    n_errors : int
        The standard normal errors that all units share, within a scenario.
    strength : ndarray
        For each scenario, a bound on how far those move a unit, in its own sds.
    """

    n_units: int
    share: Floats
    build: Callable[[Ints], list[Marginals]]
    n_normals: float = 0
    n_errors: int = 0
    strength: Floats | float = 0.0

    def __len__(self) -> int:
        return len(self.share)

    def __getitem__(self, number: int) -> Marginals:
        return self._all[number] if self.held else self.build(np.array([number]))[0]

    @property
    def held(self) -> bool:
        """Whether all the scenarios are small enough to keep in memory at once."""
        each = COMPONENT_BYTES * self.n_normals or PANEL_BYTES
        return len(self) * self.n_units * each <= MOST_HELD

    def batches(self, count: int, size: int) -> Iterator[Floats]:
        """Yield `count` batches of `size` joint draws, which form one Latin hypercube."""
        rng, total = np.random.default_rng(0), count * size
        levels = (np.arange(total) + 0.5) / total
        chosen = np.searchsorted(np.cumsum(self.share)[:-1], levels)
        # Where the units are many, the scenarios are nearly alike, and batches need not mix them.
        mixed = self.held and len(self) * self.n_units <= MOST_MIXED
        by_batch = (rng.permutation(chosen) if mixed else chosen).reshape(count, size)
        lattice, recent = stratified(total, self.n_units, rng), lru_cache(1)(self.__getitem__)

        def job(number: int) -> tuple[Any, ...]:
            needed, counts = np.unique(by_batch[number], return_counts=True)
            z = rng.standard_normal((size, self.n_errors))
            # Each batch is then a Latin hypercube too.
            numbers = number + count * np.argsort(by_batch[number], kind="stable")
            return [recent(x) for x in needed.tolist()], counts, z, *lattice, numbers

        return in_order(lambda x: draw(*x), map(job, range(count)))

    @cached_property
    def _all(self) -> list[Marginals]:
        return self.build(np.arange(len(self)))


def stratified(total: int, n_units: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return each unit's stride and offset, for the uniform draws frac(offset + j stride).

    Each draw is independent across units; and each unit has one in every 1 / `total` of the range.
    """
    coprime = np.flatnonzero(np.gcd(np.arange(total), total) == 1)
    return rng.choice(coprime, n_units) / total, rng.random(n_units)


def normal_marginals(
    compute: Callable[[slice], tuple[Components, Floats]],
    members: Sequence[Ints],
    design: Floats,
    errors: Iterable[tuple[Floats, Floats]],
) -> list[Marginals]:
    """Return each scenario's normal mixture posteriors, in the form that the kernels take.

    `compute` gives a chunk of units' components, and the weight of each one's prior mean in its
    posterior mean. `members` lists each scenario's components.

    `errors` has each mixture's loadings of its members' locations, and of the slopes on `design`.
    """
    n, found = len(design), list[Marginals]()
    # A small mixture's tables are filled in place. A large one's height is not known beforehand.
    whole = [np.empty((4, len(x), n)) if len(x) <= FEW else None for x in members]

    def work(units: slice) -> list[list[np.ndarray]]:
        own, pull = compute(units)
        for table, rows in zip(whole, members, strict=True):
            if table is not None:
                for target, values in zip(table, _packed(own, pull, rows), strict=False):
                    target[:, units] = values
        return [_packed(own, pull, x) if len(x) > FEW else [] for x in members]

    pieces = zip(*in_order(work, chunks(n, sum(map(len, members)))), strict=True)
    for table, packed, (location, slopes) in zip(whole, pieces, errors, strict=True):
        if table is None:
            tables = list(map(_side_by_side, zip(*packed, strict=True)))
        else:
            tables = [*table, np.repeat(np.arange(len(location), dtype=np.int32)[:, None], n, 1)]
        moving = slopes.any(axis=1)
        shared = map(np.ascontiguousarray, (design.T[moving], location, slopes[moving]))
        found.append(NormalMarginals(*tables, *shared))
    return found


def fixed_marginals(parts: Iterable[Components]) -> Marginals:
    """Return the units' normal mixtures under a known prior, for the kernels."""
    tables = (_packed(x, np.zeros(x.sd.shape), np.arange(x.sd.shape[1])) for x in parts)
    weight, mean, sd, pull, part = map(_side_by_side, zip(*tables, strict=True))
    none = np.empty((0, weight.shape[1])), np.empty((1, 0)), np.empty((0, 0))
    return NormalMarginals(weight, mean, sd, pull, 0 * part, *none)


def panel_marginals(parts: Iterable[Densities], rows: list[Ints]) -> list[Marginals]:
    """Return each scenario's tabulated densities, which are its `rows` of `parts`."""
    counts, edges, series = (
        np.concatenate(x)
        for x in zip(*((np.diff(x.start), x.restored_edges, x.series) for x in parts), strict=True)
    )
    start, atoms = np.append(0, np.cumsum(counts)), np.unique(edges[np.ptp(edges, axis=1) == 0, 0])
    ends = series.sum(axis=1)
    return [PanelMarginals(x, start, edges, series, ends, atoms) for x in rows]


def _packed(own: Components, pull: Floats, rows: Ints) -> list[np.ndarray]:
    """Return the weights, means, sds, pulls and numbers of some components, as rows by units."""
    weight = own.weight.T[rows]
    weight /= weight.sum(axis=0)
    if len(rows) <= FEW or (most := (weight > NEGLIGIBLE).sum(axis=0).max()) > len(rows) / 2:
        part = np.broadcast_to(np.arange(len(rows), dtype=np.int32)[:, None], weight.shape)
        return [weight, own.mean.T[rows], own.sd.T[rows], pull.T[rows], part]
    part = np.argsort(weight <= NEGLIGIBLE, axis=0, kind="stable")[:most].astype(np.int32)
    others = (np.take_along_axis(x.T, rows[part], 0) for x in (own.mean, own.sd, pull))
    return [np.take_along_axis(weight, part, 0), *others, part]


def _side_by_side(tables: tuple[np.ndarray, ...]) -> np.ndarray:
    """Join the tables of chunks of units, padding with components of no weight."""
    ends = np.cumsum([x.shape[1] for x in tables])
    whole = np.zeros((max(map(len, tables)), ends[-1]), tables[0].dtype)
    for table, end in zip(tables, ends, strict=True):
        whole[: len(table), end - table.shape[1] : end] = table
    return whole
