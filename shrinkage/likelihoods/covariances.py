"""A covariance V of errors, factored so that V + tau2 I can be solved for any tau2.

Under the prior N(m, tau2 I), the true values have the posterior N(y - B (y - m), tau2 B), where
B = V (V + tau2 I)^-1 is the matrix of shrinkage.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from shrinkage import limits
from shrinkage._ext.band_inverse import inverse_diagonal
from shrinkage._typing import Floats, Ints

#: An eigenvalue under this share of its block's largest is rounding, and stands for 0.
SINGULAR = 1e-12

#: A fit solves a banded matrix about this many times, and needs eigenvectors only once.
SOLVES = 100

#: Eigenvectors that take less work than this, in cubes of the blocks' sizes, are always used.
SLIGHT_WORK = 1e8


class Covariance(ABC):
    """A factored covariance of the errors. Only a `Spectral` one allows variances of 0 or inf.

    Attributes
    ----------
    block : ndarray of int, or None
        Numbers the sets of units whose errors are linked. None if all are independent.
    """

    block: Ints | None

    def rotated(self, z: Floats) -> Floats:
        """Do the part of `whitened` that is the same for every tau2."""
        return z

    @abstractmethod
    def whitened(self, z: Floats, tau2: Floats) -> tuple[Floats, Floats, Floats]:
        """Make `rotated` rows independent, for each tau2. A row stays within its block.

        Return their precisions, the rows, and the log determinants of V + tau2 I.
        """

    @abstractmethod
    def shrunk(self, tau2: float, columns: Floats) -> Floats:
        """Return B times some columns."""

    @abstractmethod
    def shrinkage(self, tau2: float) -> Floats:
        """Return the diagonal of B."""

    @abstractmethod
    def covariance(self, tau2: Floats, weights: Floats, units: Ints) -> Floats:
        """Return the weighted sum of B at several tau2, among some units."""

    @abstractmethod
    def draws(self, tau2: float, size: int, rng: np.random.Generator, units: Ints) -> Floats:
        """Draw from N(0, B), as draws by some units."""

    @abstractmethod
    def errors(self, size: int, rng: np.random.Generator) -> Floats:
        """Draw from N(0, V), as draws by units. An infinite variance gives 0."""


@dataclass(frozen=True)
class Spectral(Covariance):
    """V = U diag(`variance`) U', with the dense or sparse `rotation` U. None is the identity."""

    variance: Floats
    rotation: Any = None
    block: Ints | None = None

    def without_known(self) -> "Spectral":
        """Return the covariance with each eigenvalue of 0 made infinite, so that a fit skips it."""
        return replace(self, variance=np.where(self.variance > 0, self.variance, np.inf))

    def rotated(self, z: Floats) -> Floats:
        """Return U' z."""
        return z if self.rotation is None else self.rotation.T @ z

    def whitened(self, z: Floats, tau2: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the precisions, the rows as they are, and the log determinants."""
        total = tau2[:, None] + self._floored
        seen = np.isfinite(self.variance)
        return 1 / total, z[None], np.log(total if seen.all() else total[:, seen]).sum(axis=1)

    def shrunk(self, tau2: float, columns: Floats) -> Floats:
        """Return B times some columns."""
        scaled = self._factors(tau2)[:, None] * self.rotated(columns)
        return scaled if self.rotation is None else self.rotation @ scaled

    def shrinkage(self, tau2: float) -> Floats:
        """Return the diagonal of B."""
        return self._factors(tau2) if self.rotation is None else self._squares @ self._factors(tau2)

    def covariance(self, tau2: Floats, weights: Floats, units: Ints) -> Floats:
        """Return the weighted sum of B at several tau2, among some units."""
        total = weights @ np.array([self._factors(x) for x in tau2])
        if self.rotation is None:
            return np.diag(total[units])
        product = (self.rotation[units] * total) @ self.rotation[units].T
        return product if isinstance(product, np.ndarray) else product.toarray()

    def draws(self, tau2: float, size: int, rng: np.random.Generator, units: Ints) -> Floats:
        """Draw from N(0, B), as draws by some units."""
        return self._drawn(self._factors(tau2), size, rng, units)

    def errors(self, size: int, rng: np.random.Generator) -> Floats:
        """Draw from N(0, V), as draws by units. An infinite variance gives 0."""
        variance = np.where(np.isfinite(self.variance), self.variance, 0)
        return self._drawn(variance, size, rng, np.arange(len(variance)))

    def _drawn(self, values: Floats, size: int, rng: np.random.Generator, units: Ints) -> Floats:
        if self.block is None:
            return rng.standard_normal((size, len(units))) * np.sqrt(values[units])
        linked = np.flatnonzero(np.isin(self.block, self.block[units]))
        root = self.rotation[units][:, linked] * np.sqrt(values[linked])
        if isinstance(root, np.ndarray) and 4 * len(units) < len(linked):
            root = np.transpose(np.linalg.qr(root.T, "r"))
        return (root @ rng.standard_normal((root.shape[1], size))).T

    def _factors(self, tau2: float) -> Floats:
        """Return the eigenvalues of B."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(self.variance > 0, 1 / (1 + tau2 / self.variance), 0)

    @cached_property
    def _squares(self) -> Any:
        return self.rotation * self.rotation

    @cached_property
    def _floored(self) -> Floats:
        """The eigenvalues, with any 0 replaced by a value that is slight beside the rest."""
        usual = self.variance[(self.variance > 0) & np.isfinite(self.variance)]
        return np.maximum(self.variance, 1e-7 * (np.quantile(usual, 0.25) if len(usual) else 1e-20))


@dataclass(frozen=True)
class Banded(Covariance):
    """A positive definite `matrix` whose rows, in some `order`, have the lower `band` of LAPACK."""

    matrix: Any
    order: Ints
    band: Floats
    block: Ints

    def whitened(self, z: Floats, tau2: Floats) -> tuple[Floats, Floats, Floats]:
        """Return precisions of 1, the rows times each Cholesky factor's inverse, and the logs."""
        from scipy.linalg.lapack import dtbtrs

        rows, log_det, ordered = np.empty((len(tau2), *z.shape)), np.empty(len(tau2)), z[self.order]
        for number, value in enumerate(tau2):
            root = self.root(value)
            rows[number, self.order] = dtbtrs(root, ordered, uplo="L")[0]
            log_det[number] = 2 * np.log(root[0]).sum()
        return np.ones(rows.shape[:2]), rows, log_det

    def root(self, tau2: float) -> Floats:
        """Return the Cholesky factor of V + tau2 I, as a band."""
        from scipy.linalg import cholesky_banded

        band = self.band.copy(order="F")
        band[0] += tau2
        return cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)

    def shrunk(self, tau2: float, columns: Floats) -> Floats:
        """Return B times some columns."""
        return self.matrix @ self._solved(tau2, columns)

    def shrinkage(self, tau2: float) -> Floats:
        """Return the diagonal of B."""
        found = np.empty(len(self.order))
        found[self.order] = 1 - tau2 * inverse_diagonal(np.ascontiguousarray(self.root(tau2).T))
        return np.maximum(found, 0)

    def covariance(self, tau2: Floats, weights: Floats, units: Ints) -> Floats:
        """Return the weighted sum of B at several tau2, among some units."""
        total, rows = np.zeros((len(units), len(units))), self.matrix[units]
        for start in range(
            0, len(units), step := max(limits.MOST_CELLS // 20 // len(self.order), 1)
        ):
            some = units[start : start + step]
            picks = (np.arange(len(self.order))[:, None] == some).astype(float)
            for value, weight in zip(tau2, weights, strict=True):
                total[:, start : start + step] += weight * (rows @ self._solved(value, picks))
        return (total + total.T) / 2

    def draws(self, tau2: float, size: int, rng: np.random.Generator, units: Ints) -> Floats:
        """Draw from N(0, B), as draws by some units."""
        if len(units) < size:
            values, vectors = np.linalg.eigh(self.covariance(np.array([tau2]), np.ones(1), units))
            return rng.standard_normal((size, len(units))) * np.sqrt(values.clip(0)) @ vectors.T
        # For true values t and errors e, (B t - (I - B) e) / tau has the covariance B.
        errors = np.sqrt(tau2) * self.errors(size, rng).T
        values = self.matrix @ rng.standard_normal(errors.shape)
        return self._solved(tau2, values - errors)[units].T

    def errors(self, size: int, rng: np.random.Generator) -> Floats:
        """Draw from N(0, V), as draws by units."""
        from scipy.sparse import dia_array

        n, found = len(self.order), np.empty((len(self.order), size))
        lower = dia_array((self.root(0.0), -np.arange(len(self.band))), (n, n))
        found[self.order] = lower @ rng.standard_normal((n, size))
        return found.T

    def _solved(self, tau2: float, columns: Floats) -> Floats:
        from scipy.linalg import cho_solve_banded

        found = np.empty(columns.shape)
        found[self.order] = cho_solve_banded(
            (self.root(tau2), True), columns[self.order], check_finite=False
        )
        return found


def factored(se: Floats, correlation: Any) -> Covariance:
    """Choose the cheaper form for a sparse matrix of correlations, or refuse it as too large."""
    from scipy.sparse import csgraph, tril

    block = csgraph.connected_components(correlation, directed=False)[1].astype(np.intp)
    sizes, finite = np.bincount(block).astype(float), np.where(np.isfinite(se), se, 0)
    matrix = (correlation * finite[:, None] * finite).tocsr()
    fits = sizes @ sizes <= limits.MOST_DENSE**2
    work = np.sum(sizes**3)
    if fits and (work < SLIGHT_WORK or 4 * matrix.nnz > sizes @ sizes):
        return _spectral(se, matrix, block)
    order = csgraph.reverse_cuthill_mckee(correlation, symmetric_mode=True).astype(np.intp)
    lower = tril(matrix[order][:, order], format="coo")
    width = int((lower.row - lower.col).max()) + 1
    if fits and (work < SOLVES * len(se) * width**2 or not finite.all()):
        return _spectral(se, matrix, block)
    limits.refuse_past(
        len(se) * width**2,
        limits.MOST_BAND_WORK,
        f"cov links {int(sizes.max()):,} units, which is too many to treat as dense. As a band, "
        "its units times its squared width come to {}",
        "Set slight covariances to 0, or fit fewer units.",
    )
    band = np.zeros((width, len(se)))
    band[lower.row - lower.col, lower.col] = lower.data
    return Banded(matrix, order, band, block)


def blocks_by_size(matrix: Any, block: Ints) -> list[tuple[Ints, Floats]]:
    """Return, for each size above 1, the blocks' units as rows, and their dense matrices."""
    size, found = np.bincount(block)[block], list[tuple[Ints, Floats]]()
    order = np.lexsort((block, size))
    for units in np.split(order, np.flatnonzero(np.diff(size[order])) + 1):
        if (width := size[units[0]]) > 1:
            own, dense = matrix[units][:, units].tocoo(), np.zeros((len(units), width))
            dense[own.row, own.col % width] = own.data
            found.append((units.reshape(-1, width), dense.reshape(-1, width, width)))
    return found


def _spectral(se: Floats, matrix: Any, block: Ints) -> Spectral:
    from scipy.sparse import csr_array

    variance, alone = se**2, np.flatnonzero(np.bincount(block)[block] == 1)
    entries = [(np.ones(len(alone)), alone, alone)]
    for units, dense in blocks_by_size(matrix, block):
        values, vectors = np.linalg.eigh(dense)
        variance[units] = np.where(values > SINGULAR * values[:, -1:], values, 0)
        if units.shape[1] == len(se):
            return Spectral(variance, vectors[0], block)
        rows, columns = np.broadcast_arrays(units[:, :, None], units[:, None, :])
        entries.append((vectors.ravel(), rows.ravel(), columns.ravel()))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    rotation = csr_array((values, (rows, columns)), matrix.shape)
    full = 8 * rotation.nnz > len(se) ** 2
    return Spectral(variance, rotation.toarray() if full else rotation, block)
