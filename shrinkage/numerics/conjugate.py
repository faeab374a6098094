"""Preconditioned conjugate gradients, for a sum of A'WA whose Cholesky factor would fill in.

Solutions are exact to a tolerance. The log determinant comes from stochastic Lanczos quadrature,
and variances from draws, as in Kündig and Sigrist (arXiv:2505.09552). The random signs are the same
on every call, so the likelihood is a smooth function of the weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._ext import sparse_rows
from shrinkage._ext.sparse_rows import COLUMNS
from shrinkage._typing import Floats
from shrinkage.errors import TooLargeError
from shrinkage.numerics.design import Design, Weighted, diagonal

#: The steps end when each residual has this share of its first length. The likelihood's error is
#: about the square of that.
TOLERANCE, MOST_STEPS = 1e-6, 5_000

#: The fewest random vectors behind a log determinant. Their error is a few hundredths of a
#: variance's standard error.
PROBES = 8

#: The draws behind the variances, and the numbers that they may take up: 160 MB.
DRAWS, MOST_KEPT = 48, 20_000_000


@dataclass(frozen=True)
class Iterative:
    """The solver for matrices with this many variables. A solution takes about `work` ns."""

    n_variables: int
    work: float
    tolerance: float = TOLERANCE

    @property
    def threaded(self) -> bool:
        """Whether nodes are solved side by side, each with its own four arrays of columns."""
        return 4 * COLUMNS * self.n_variables < MOST_KEPT

    @property
    def n_draws(self) -> int:
        """The draws behind the variances."""
        return max(min(DRAWS, MOST_KEPT // 2 // self.n_variables) // COLUMNS, 1) * COLUMNS

    @property
    def size(self) -> int:
        """The numbers that `Conjugate` holds for each node."""
        return 2 * self.n_variables * self.n_draws

    def covers(self, design: Design) -> bool:
        """Return True, as `Conjugate.variances` takes any design."""
        return True

    def factored(self, blocks: Sequence[Weighted]) -> "Conjugate":
        """Return the matrix at one node, ready to be solved."""
        return Conjugate(self, blocks)


class Conjugate:
    """A matrix Q at one node, with the methods of `Cholesky`."""

    def __init__(self, solver: Iterative, blocks: Sequence[Weighted]) -> None:
        self.solver, self.blocks = solver, [x.arrays for x in blocks]
        (self.diagonal,) = diagonal(blocks, solver.n_variables)
        self._draws: Floats | None = None

    def solved(self, columns: Floats) -> tuple[Floats, Floats]:
        """Return the inverse of Q times an array of 1 by variables by columns; and log |Q|."""
        _, count, width = columns.shape
        found, spare = np.empty(columns.shape), COLUMNS - PROBES
        for start in range(spare, width, COLUMNS):
            own, padded = columns[0, :, start : start + COLUMNS], self._zeros()
            padded[:, : own.shape[1]] = own
            found[0, :, start : start + COLUMNS] = self._iterated(padded)[0][:, : own.shape[1]]
        first = columns[0, :, :spare]
        signs = np.random.default_rng(0).integers(2, size=(count, COLUMNS), dtype=np.int8)
        both = np.multiply(2 * signs - 1, np.sqrt(self.diagonal)[:, None], out=self._zeros())
        both[:, : first.shape[1]] = first
        x, lengths, sizes = self._iterated(both)
        found[0, :, :spare] = x[:, : first.shape[1]]
        probes = zip(lengths.T[first.shape[1] :], sizes.T[first.shape[1] :], strict=True)
        excess = count * np.mean([_log_less_linear(*x) for x in probes])
        return found, np.array([np.log(self.diagonal).sum() + excess])

    def variances(self, design: Design) -> Floats:
        """Return the diagonal of A Q^-1 A', as 1 by rows."""
        found = np.empty((1, len(design)))
        for rows in chunks(len(design), self.solver.n_draws // 4):
            own, shared = self._split(design[rows])
            found[0, rows] = own.value[0, :, 0] ** 2 + np.einsum("ij,ij->i", shared, shared)
        return found

    def covariance(self, design: Design) -> Floats:
        """Return A Q^-1 A'."""
        own, shared = self._split(design)
        return shared @ shared.T + (own.index == own.index.T) * (own.value[0] * own.value[0].T)

    def draws(self, design: Design, size: int, rng: np.random.Generator) -> Floats:
        """Draw A x, as draws by rows, with the covariance that `covariance` gives."""
        own, shared = self._split(design)
        distinct, place = np.unique(own.index[:, 0], return_inverse=True)
        found = rng.standard_normal((size, len(distinct))).take(place, axis=1) * own.value[0, :, 0]
        return found + rng.standard_normal((size, shared.shape[1])) @ shared.T

    def _split(self, design: Design) -> tuple[Design, Floats]:
        """Return A x as the part of each row's least certain variable, and loadings for the rest.

        Given all others, a variable's variance is known exactly, so only the rest needs draws.
        """
        value, rows = design.value[0], np.arange(len(design))
        sd = value / np.sqrt(self.diagonal[design.index])
        chosen = rows, np.abs(sd).argmax(axis=1)
        index = np.column_stack([design.index, len(self.diagonal) + design.index[chosen]])
        rest = Design(index, np.column_stack([value, -value[chosen]]))
        return Design(design.index[chosen], sd[chosen]), rest.times(self._drawn()[None])[0]

    def _drawn(self) -> Floats:
        """Return scaled draws of x, and below them their residuals from the conditional mean."""
        if self._draws is None:
            rng, count = np.random.default_rng(1), self.solver.n_draws
            found = np.empty((2, len(self.diagonal), count))
            for own in np.split(found, count // COLUMNS, axis=2):
                sums = self._zeros()
                for block in self.blocks:
                    bits = rng.integers(2**COLUMNS, size=len(block[0]), dtype=np.uint16)
                    sparse_rows.add_random_sums(*block, bits, sums)
                sums /= np.sqrt(count)
                np.divide(sums, self.diagonal[:, None], out=own[1])
                own[0] = self._iterated(sums, 1)[0]
            self._draws = found.reshape(-1, count)
        return self._draws

    def _iterated(self, residual: Floats, power: int = 2) -> tuple[Floats, ...]:
        """Solve for `COLUMNS` columns, using them up. Return too the steps' lengths and residuals.

        A squared residual must fall by the tolerance to this `power`.
        """
        x, image, direction = (self._zeros() for _ in range(3))
        np.multiply(self._inverse[:, None], residual, out=direction)
        lengths: list[Floats] = []
        sizes = [np.einsum("ij,ij->j", direction, residual)]
        while np.any(sizes[-1] > self.solver.tolerance**power * sizes[0]):
            if len(lengths) == MOST_STEPS:
                raise TooLargeError(
                    "The effects are too many to solve for exactly, and too weakly linked for "
                    f"iteration, which had not settled after {MOST_STEPS:,} steps. Fit parts of "
                    "the data apart, or leave out a factor."
                )
            image[:] = 0
            for block in self.blocks:
                sparse_rows.add_normal_product(*block, direction, image)
            sizes.append(sizes[-1].copy())
            given = self._inverse, image, direction, x, residual, sizes[-1]
            lengths.append(sparse_rows.conjugate_step(*given))
        return x, np.array(lengths), np.array(sizes)

    @cached_property
    def _inverse(self) -> Floats:
        return 1 / self.diagonal

    def _zeros(self) -> Floats:
        """Return columns that start on a cache line, so that each row touches as few as it can."""
        spare = np.zeros((size := len(self.diagonal) * COLUMNS) + 8)
        return spare[-spare.ctypes.data % 64 // 8 :][:size].reshape(-1, COLUMNS)


def _log_less_linear(lengths: Floats, sizes: Floats) -> float:
    """Return z' (log M - M + I) z for a unit probe z, from its steps on the scaled matrix M.

    M has a diagonal of ones, so the linear term has no trace. It holds most of the noise.
    """
    from scipy.linalg import eigh_tridiagonal

    count = max(int(np.sum(np.minimum.accumulate(sizes[:-1]) > 1e-24 * sizes[0])), 1)
    lengths, ratios = lengths[:count], sizes[1:count] / sizes[: count - 1]
    main = 1 / lengths + np.append(0, ratios / lengths[:-1])
    values, vectors = eigh_tridiagonal(main, np.sqrt(ratios) / lengths[:-1], check_finite=False)
    return float(vectors[0] ** 2 @ (np.log(np.maximum(values, 1e-300)) - values + 1))
