"""The choice of a solver for a sum of A'WA, by the pattern of its entries.

Blocks of variables that are not linked among themselves, such as the levels of a factor, are
eliminated first, the largest first. For nested factors that is a pass up their tree, with no fill.
What is left is factored as a dense matrix, or in the order of qdldl's minimum degree, whichever is
less work. If both are too much, conjugate gradients solve the whole.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from shrinkage._ext.elimination import Pattern
from shrinkage._typing import Ints
from shrinkage.numerics.cholesky import Cholesky, Direct
from shrinkage.numerics.conjugate import Conjugate, Iterative
from shrinkage.numerics.design import Design

Solver: TypeAlias = Direct | Iterative
Factored: TypeAlias = Cholesky | Conjugate

#: About the nanoseconds of an update in a sparse column; of one in LAPACK; of adding an entry to
#: the matrix; and of one entry's share in a solution by conjugate gradients.
SPARSE, DENSE, ENTRY, ITERATED = 1.0, 0.04, 8.0, 60.0

#: A factorisation that takes less than this many nanoseconds is always preferred, as it is exact.
AFFORDABLE = 6e7

#: A dense block with fewer variables is not worth a call to LAPACK; and one with more takes 200 MB.
FEWEST_DENSE, MOST_DENSE = 64, 5_000

#: A sparse complement that could have more entries than this, and than the data, is not formed.
MOST_PAIRS = 5_000_000


def solver_for(designs: Sequence[Design], sizes: Sequence[int]) -> Solver:
    """Return the solver for these rows, whose variables come in blocks of some `sizes`."""
    count, entries = sum(sizes), sum(x.index.size for x in designs)
    iterative = Iterative(count, ITERATED * (entries + count))
    setup = ENTRY * sum(x.index.size * (x.index.shape[1] + 1) / 2 for x in designs)
    if all(x.index.shape[1] < 2 for x in designs):
        turns = np.arange(count, dtype=np.int32)
        return Direct(Pattern(turns, np.arange(count + 1), turns), setup)
    budget = max(AFFORDABLE, 2 * iterative.work)
    plan = _Plan(designs, sizes)
    while plan.eliminated_a_block(budget):
        pass
    return Direct(plan.pattern(), setup + plan.work) if plan.finished(budget) else iterative


class _Plan:
    """An order of elimination, as it is found.

    `links` is the pattern among the variables that are `left`, or None once it is taken as dense.
    """

    def __init__(self, designs: Sequence[Design], sizes: Sequence[int]) -> None:
        count = sum(sizes)
        rows = [x.matrix(count, np.ones(1, bool)) for x in designs if x.index.shape[1] > 1]
        self.links: Any = sum((x.T @ x for x in rows[1:]), rows[0].T @ rows[0]).tocsr()
        self.left, self.block = np.arange(count), np.repeat(np.arange(len(sizes)), sizes)
        self.order: list[Ints] = []
        self.entries: list[tuple[Ints, Ints]] = []
        self.work = 0.0

    def eliminated_a_block(self, budget: float) -> bool:
        """Eliminate the largest block, if its variables are not linked; and say if that was so."""
        if self.links is None or not len(self.left):
            return False
        block = self.block[self.left]
        own = block == np.bincount(block).argmax()
        rows = self.links[own]
        if (inner := rows[:, own]).nnz > np.count_nonzero(inner.diagonal()):
            return False
        coupling, rest = rows[:, ~own], int(np.sum(~own))
        pairs = float(np.sum(np.diff(coupling.indptr).astype(float) ** 2))
        if rest > MOST_DENSE and pairs > max(MOST_PAIRS, 2 * self.links.nnz):
            self.work, self.links = np.inf, None
        if self.work + SPARSE * pairs / 2 > budget:
            return False
        self.work += SPARSE * pairs / 2
        self._add(self.left[own], self.left[own], self.left[~own], coupling)
        self.left, small = self.left[~own], DENSE * rest**3 / 3 < AFFORDABLE
        if small and rest > FEWEST_DENSE and pairs > rest**2:
            self.links = None
        else:
            self.links = (self.links[~own][:, ~own] + coupling.T @ coupling).tocsr()
        return True

    def finished(self, budget: float) -> bool:
        """Order the variables that are left, and say whether the whole is within the budget."""
        count = len(self.left)
        dense = DENSE * count**3 / 3 if count <= MOST_DENSE else np.inf
        if self.links is not None and count > FEWEST_DENSE:
            # A minimum degree order seldom needs a tenth of the work of a band.
            likely = SPARSE * _band_work(self.links) / 10
            if likely < min(dense / 10, budget):
                self._by_minimum_degree()
                return self.work < 10 * budget
        self.work += dense
        if count <= FEWEST_DENSE:
            columns, rows = np.triu_indices(count, 1)
            self.order.append(self.left)
            self.entries.append((self.left[columns], self.left[rows]))
            self.left = self.left[:0]
        return self.work < budget

    def pattern(self) -> Pattern:
        """Return the pattern of the factor."""
        from scipy.sparse import csr_array

        order = np.concatenate([*self.order, self.left])
        position, count = np.argsort(order).astype(np.int32), len(order) - len(self.left)
        columns, rows = (
            np.concatenate([np.arange(count), *(position[x[k]] for x in self.entries)])
            for k in (0, 1)
        )
        lower = csr_array((np.ones(len(rows), bool), (columns, rows)), (count, len(order)))
        return Pattern(position, lower.indptr.astype(np.intp), lower.indices.astype(np.int32))

    def _add(self, order: Ints, columns: Ints, rows: Ints, matrix: Any) -> None:
        found = matrix.tocoo()
        self.order.append(order)
        self.entries.append((columns[found.row], rows[found.col]))

    def _by_minimum_degree(self) -> None:
        """Take the order and the fill from qdldl's factor of a matrix with this pattern."""
        import qdldl
        from scipy.sparse import csc_matrix, diags_array, triu

        upper = triu(self.links, 1).astype(float)
        matrix = csc_matrix(upper + diags_array(np.full(upper.shape[0], 2.0 * upper.shape[0])))
        lower, _, order = qdldl.Solver(matrix, upper=True).factors()
        heights = np.diff(lower.indptr).astype(float)
        # The last columns are whole, and so are better left to LAPACK.
        whole = int(np.sum(np.minimum.accumulate(heights[::-1] == np.arange(len(order)))))
        count, left = len(order) - whole * (whole > FEWEST_DENSE), self.left[order]
        self.work += SPARSE * heights[:count] @ heights[:count] + DENSE * whole**3 / 3
        self._add(left[:count], left, left, lower.T.tocsr()[:count])
        self.left = left[count:]


def _band_work(links: Any) -> float:
    """Return the work of a Cholesky factor within a band, with the most linked variables last."""
    from scipy.sparse import csgraph

    degree = np.diff(links.indptr)
    usual = np.flatnonzero(degree <= 10 * max(np.median(degree), 3))
    links = links[usual][:, usual]
    order = csgraph.reverse_cuthill_mckee(links, symmetric_mode=True)
    position, first = np.argsort(order), np.arange(len(order))
    found = links.tocoo()
    np.minimum.at(first, position[found.row], position[found.col])
    width = (np.arange(len(order)) - first + len(degree) - len(usual)).astype(float)
    return float(width @ width) + (len(degree) - len(usual)) ** 3 / 3
