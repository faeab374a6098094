"""Sparse matrices with a fixed number of entries in each row, at several nodes at once.

A *node* is one setting of a model's hyperparameters. Nodes run along the first axis of an array,
whose length is 1 if all nodes share it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from shrinkage._chunks import chunks
from shrinkage._ext import sparse_rows
from shrinkage._typing import Floats, Ints


@dataclass(frozen=True, init=False)
class Design:
    """A sparse matrix whose row i has ``value[..., i, k]`` in the column ``index[i, k]``.

    Parameters
    ----------
    index : array_like of int
        Rows by entries; or one column for each row.
    value : array_like
        What broadcasts to `index`, or to nodes by that. A row with fewer entries is filled with 0.

    Examples
    --------
    >>> steps = sh.terms.Design([[1, 0], [2, 1]], [1, -1])
    >>> steps.times(np.array([[[5.0], [7.0], [8.0]]])).ravel().tolist()
    [2.0, 1.0]
    """

    index: Ints
    value: Floats

    def __init__(self, index: ArrayLike, value: ArrayLike = 1.0) -> None:
        index, value = np.ascontiguousarray(index, np.int32), np.asarray(value, float)
        if index.ndim == 1:
            index, value = index[:, None], value[..., None]
        count = len(value) if value.ndim == 3 else 1
        object.__setattr__(self, "index", index)
        object.__setattr__(self, "value", np.broadcast_to(value, (count, *index.shape)))

    @classmethod
    def joined(cls, designs: Sequence["Design"], n_rows: int) -> Self:
        """Add up some matrices."""
        index = np.hstack([np.empty((n_rows, 0), np.int32), *(x.index for x in designs)])
        if all(x.is_indicator for x in designs):
            return cls(index)
        return cls(index, np.dstack([x.value for x in designs]))

    @classmethod
    def stacked(cls, designs: Sequence["Design"]) -> Self:
        """Put some matrices one below another."""
        if all(x.is_indicator and x.index.shape[1] == 1 for x in designs):
            return cls(np.vstack([np.empty((0, 1), np.int32), *(x.index for x in designs)]))
        width, count = max(x.index.shape[1] for x in designs), max(len(x.value) for x in designs)
        spare = [[(0, 0), (0, width - x.index.shape[1])] for x in designs]
        pairs = list(zip(designs, spare, strict=True))
        index = np.vstack([np.pad(x.index, gap, "edge") for x, gap in pairs])
        return cls(index, np.hstack([np.pad(x.values(count), [(0, 0), *gap]) for x, gap in pairs]))

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, rows: slice | Ints) -> "Design":
        return Design(self.index[rows], 1.0 if self.is_indicator else self.value[:, rows])

    @property
    def is_indicator(self) -> bool:
        """Whether every entry is 1, and so takes no memory."""
        return not self.value.size or (not any(self.value.strides) and self.value.flat[0] == 1)

    def at(self, nodes: slice) -> "Design":
        """Return the matrix at some of the nodes."""
        return self if len(self.value) == 1 else Design(self.index, self.value[nodes])

    def moved(self, columns: int | Ints) -> "Design":
        """Return the matrix with this added to its columns' numbers."""
        return Design(self.index + columns, self.value)

    def values(self, n_nodes: int) -> Floats:
        """Return the entries, as nodes by rows by entries."""
        return np.broadcast_to(self.value, (n_nodes, *self.index.shape))

    def times(self, columns: Floats) -> Floats:
        """Multiply an array of nodes by our columns by any columns."""
        columns = np.ascontiguousarray(columns)
        return sparse_rows.product(self.index, self.values(len(columns)), columns)

    def matrix(self, n_columns: int, value: Floats | None = None) -> Any:
        """Return the first node's matrix, or one with other entries, in scipy's CSR form."""
        from scipy.sparse import csr_array

        value = self.value[0] if value is None else np.broadcast_to(value, self.index.shape)
        bounds = self.index.shape[1] * np.arange(len(self) + 1)
        return csr_array((value.flatten(), self.index.flatten(), bounds), (len(self), n_columns))

    def within(self, block: Ints) -> "Design":
        """Give all rows of a block the same columns, so that they can be mixed as dense ones."""
        width = int(self.index.max(initial=0)) + 1
        keys, place = np.unique(block[:, None] * width + self.index, return_inverse=True)
        owner, place = keys // width, place.reshape(self.index.shape)
        slot = np.arange(len(keys)) - np.searchsorted(owner, owner)
        columns = np.zeros((block.max() + 1, slot.max(initial=-1) + 1), np.int32)
        columns[owner] = (keys % width)[:, None] if columns.shape[1] else 0
        columns[owner, slot] = keys % width
        value = np.zeros((len(self), columns.shape[1]))
        np.add.at(value, (np.arange(len(self))[:, None], slot[place]), self.value[0])
        return Design(columns[block], value)


@dataclass(frozen=True)
class Weighted:
    """The rows A of a least-squares problem, whose weights W are `weight` times `scale`.

    `weight` is nodes by rows, and `scale` has one value for each node.
    """

    design: Design
    weight: Floats
    scale: Floats

    def at(self, nodes: slice) -> Self:
        """Return the rows at some of the nodes."""
        weight = self.weight if len(self.weight) == 1 else self.weight[nodes]
        return replace(self, design=self.design.at(nodes), weight=weight, scale=self.scale[nodes])

    @property
    def arrays(self) -> tuple[Ints, Floats, Floats, Floats]:
        """The first four arguments of a kernel."""
        count, design = len(self.scale), self.design
        weight = np.broadcast_to(self.weight, (count, len(design)))
        return design.index, design.values(count), weight, self.scale

    def sums(self, table: Floats, n_columns: int) -> Floats:
        """Return A'W times a table of nodes by rows by columns."""
        table = np.broadcast_to(table, (len(self.scale), *table.shape[1:]))
        return sparse_rows.sums(*self.arrays, table, n_columns)

    def unexplained(self, table: Floats, solution: Floats) -> Floats:
        """Return R'WR, where R is the table less A times the solution.

        Sums of squared residuals do not cancel, however unequal the weights.
        """
        (index, value, weight, scale), width = self.arrays, solution.shape[2]
        table = np.broadcast_to(table, (len(scale), len(index), width))
        total = np.zeros((len(scale), width, width))
        for rows in chunks(len(index), width):
            own = index[rows], value[:, rows], weight[:, rows], scale, table[:, rows]
            residuals = sparse_rows.residuals(*own, solution)
            total += residuals @ residuals.transpose(0, 2, 1)
        return total


def diagonal(blocks: Sequence[Weighted], n_columns: int) -> Floats:
    """Return the diagonal of the sum of A'WA, as nodes by columns."""
    total = np.zeros((len(blocks[0].scale), n_columns))
    for block in blocks:
        sparse_rows.add_squares(*block.arrays, total)
    return total
