"""The Cholesky factor of a sum of A'WA: sparse columns, and LAPACK on their Schur complement."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._ext.elimination import Pattern
from shrinkage._typing import Floats, Ints
from shrinkage.numerics.design import Design, Weighted

#: A pivot has lost all its digits at this share of its diagonal entry, and is held there.
ROUNDING = 1e-15


@dataclass(frozen=True)
class Direct:
    """The exact solver for matrices of one `pattern`. A factorisation takes about `work` ns."""

    pattern: Pattern
    work: float

    #: LAPACK has threads of its own.
    threaded = False

    @property
    def size(self) -> int:
        """The numbers that a factorisation holds."""
        return self.pattern.size

    def covers(self, design: Design) -> bool:
        """Say whether `Cholesky.variances` can take this design."""
        return self.pattern.covers(design.index)

    def factored(self, blocks: Sequence[Weighted]) -> "Cholesky":
        """Factor the matrix at each node."""
        return Cholesky(self.pattern, blocks)


class Cholesky:
    """A matrix Q at several nodes, factored."""

    def __init__(self, pattern: Pattern, blocks: Sequence[Weighted]) -> None:
        self.pattern, self.position = pattern, np.asarray(pattern.position)
        self.values = values = np.zeros((len(blocks[0].scale), pattern.size))
        for rows in blocks:
            pattern.add(*rows.arrays, values)
        self._inverse: tuple[Floats, Ints] | None = None
        self._pivots = np.asarray(pattern.start)[:-1]
        dense = values[:, pattern.corner :: pattern.n_dense + 1]
        dense *= 1 + pattern.n_dense * ROUNDING
        pattern.eliminate(values, np.ascontiguousarray(ROUNDING * values[:, self._pivots]))
        for block, diagonal in zip(self._dense(values), dense, strict=False):
            if _lapack().dpotrf(block, lower=1, clean=0, overwrite_a=1)[1]:
                # A search can reach such a node, and must find it impossible.
                block[:], diagonal[:] = 0, 1e150
        self.log_det = np.log(values[:, self._pivots]).sum(axis=1) + 2 * np.log(dense).sum(axis=1)

    def solved(self, columns: Floats) -> tuple[Floats, Floats]:
        """Return the inverse of Q times an array of nodes by variables by columns; and log |Q|."""
        pattern, x, values = self.pattern, np.empty(columns.shape), self.values[: len(columns)]
        x[:, self.position] = columns
        pattern.forward(values, x)
        for block, own in zip(self._dense(values), x[:, pattern.n_sparse :], strict=False):
            own[:] = _lapack().dpotrs(block, own, lower=1)[0]
        pattern.backward(values, x, np.arange(len(self.position)))
        return x.take(self.position, axis=1), self.log_det

    def variances(self, design: Design) -> Floats:
        """Return the diagonal of A Q^-1 A', as nodes by rows, by selected inversion."""
        (inverse, done), needed = self._inverted, self._needed(design)
        self.pattern.invert(inverse, needed & ~done)
        done |= needed
        values = design.values(len(inverse))
        return np.maximum(self.pattern.quadratic(design.index, values, inverse), 0)

    def covariance(self, design: Design) -> Floats:
        """Return A Q^-1 A' at the first node."""
        rows, total = design.matrix(len(self.position)), np.empty((len(design), len(design)))
        for some in chunks(len(design), len(self.position) // 16):
            total[:, some] = rows @ self.solved(rows[some].toarray().T[None])[0][0]
        return total

    def draws(self, design: Design, size: int, rng: np.random.Generator) -> Floats:
        """Draw A x at the first node, as draws by rows, where x has the precision Q."""
        from scipy.linalg.blas import dtrsm

        pattern, needed = self.pattern, self._needed(design).astype(bool)
        needed[pattern.n_sparse :] = needed[pattern.n_sparse :].any()
        slot = np.where(needed, np.cumsum(needed) - 1, -1)
        sd = self.values[0, self._pivots[needed[: pattern.n_sparse]]] ** -0.5
        own, found = Design(slot[self.position[design.index]], design.value[0]), []
        for some in chunks(size, needed.sum() // 16):
            x = rng.standard_normal((1, needed.sum(), len(range(size)[some])))
            x[0, : len(sd)] *= sd[:, None]
            if needed.sum() > len(sd):
                block, tail = next(self._dense(self.values)), x[0, len(sd) :].T
                tail[:] = dtrsm(1.0, block, tail, side=1, lower=1, overwrite_b=1)
            pattern.backward(self.values[:1], x, slot)
            found.append(own.times(x)[0].T)
        return np.vstack(found)

    @property
    def _inverted(self) -> tuple[Floats, Ints]:
        """The inverse in the dense columns and the marked sparse ones; elsewhere the factor."""
        if self._inverse is None:
            values = self.values.copy()
            for block in self._dense(values):
                _lapack().dpotri(block, lower=1, overwrite_c=1)
            self._inverse = values, np.zeros(len(self.position), np.uint8)
        return self._inverse

    def _needed(self, design: Design) -> Ints:
        needed = np.zeros(len(self.position), np.uint8)
        needed[self.position[design.index]] = 1
        self.pattern.reach(needed)
        return needed

    def _dense(self, values: Floats) -> Iterator[Floats]:
        """Yield each node's dense block, if there is one, in Fortran's order."""
        count = self.pattern.n_dense
        for own in values[: len(values) * bool(count)]:
            yield own[self.pattern.corner :].reshape(count, count).T


def _lapack() -> Any:
    from scipy.linalg import lapack

    return lapack
