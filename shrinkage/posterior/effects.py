"""The normal posterior of what units share: the coefficients, and the effects of all terms."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._threads import in_order
from shrinkage._typing import Floats, Ints
from shrinkage.numerics.cholesky import Direct
from shrinkage.numerics.design import Design, Weighted, diagonal
from shrinkage.numerics.solvers import Factored, Solver, solver_for

#: A variance of 0 stands in a precision as this share of the data's.
NO_VARIANCE = 1e-18


class Linear(NamedTuple):
    """Some quantities ``offset + columns @ beta + design @ u``, one for each row.

    `offset` is nodes by rows, and `columns` nodes by rows by the first few coefficients. Either may
    have one node for all.
    """

    offset: Floats
    columns: Floats
    design: Design

    @classmethod
    def of(cls, design: Design, columns: Floats | None = None, offset: Any = 0.0) -> Self:
        """Return quantities that are the same at all nodes."""
        columns = np.empty((len(design), 0)) if columns is None else columns
        return cls(np.broadcast_to(offset, (1, len(design))), columns[None], design)

    @classmethod
    def of_effects(cls, numbers: Ints) -> Self:
        """Return some of the effects themselves."""
        return cls.of(Design(numbers))

    def rows(self, rows: Ints) -> "Linear":
        """Return some of the quantities."""
        return Linear(self.offset[:, rows], self.columns[:, rows], self.design[rows])


class Moments(NamedTuple):
    """Some quantities' means, loadings on z, and variances given z, with nodes first."""

    mean: Floats
    loadings: Floats
    rest: Floats

    @property
    def variance(self) -> Floats:
        """The whole variances."""
        return self.rest + np.einsum("dnr,dnr->dn", self.loadings, self.loadings)


@dataclass(frozen=True)
class Effects:
    """The posterior of the coefficients and the effects, at several nodes.

    With standard normal z, the coefficients are ``coef + root @ z``, and the effects are
    ``mean + loadings @ z + r``. The precision of r is the sum of A'WA over `precision`.

    Attributes
    ----------
    coef, root, mean, loadings : ndarray
    precision : list of Weighted
        The last is the prior's.
    sizes : ndarray of int
        The number of effects of each term.
    spread : ndarray
        Each term's variance.
    """

    coef: Floats
    root: Floats
    mean: Floats
    loadings: Floats
    precision: list[Weighted]
    sizes: Ints
    spread: Floats

    #: Factorisations are kept for the next question if they hold up to this many numbers, 200 MB.
    MOST_KEPT = 25_000_000

    def __len__(self) -> int:
        return len(self.coef)

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if name != "_kept"}

    @cached_property
    def solver(self) -> Solver:
        """The solver of the precision."""
        return solver_for([x.design for x in self.precision], self.sizes.tolist())

    def with_solver(self, solver: Solver, kept: dict[tuple[int, int], Factored]) -> Self:
        """Return these effects, once told their solver and the factors of any ranges of nodes."""
        vars(self).update(solver=solver, _kept=kept)
        return self

    def known(self) -> Self:
        """Return the posterior if the coefficients had no error."""
        twin = replace(self, root=self.root[:, :, :0], loadings=self.loadings[:, :, :0])
        return twin.with_solver(self.solver, self._kept)

    def with_new(self, counts: Ints, design: Design) -> Self:
        """Add effects for the first terms, from their priors; and be ready for rows of `design`."""
        if not counts.any() and self.solver.covers(design):
            return self
        added, ones = int(counts.sum()), np.ones(len(self))
        spread = np.repeat(self.spread[:, : len(counts)], counts, axis=1)
        least = NO_VARIANCE * (self.spread.max() or 1e-200)
        fresh = Weighted(Design(self.mean.shape[1] + np.arange(added)), 1 / (spread + least), ones)
        return replace(
            self,
            mean=np.pad(self.mean, [(0, 0), (0, added)]),
            loadings=np.pad(self.loadings, [(0, 0), (0, added), (0, 0)]),
            precision=[fresh, Weighted(design, np.zeros((1, len(design))), ones), *self.precision],
            sizes=np.append(self.sizes, counts),
        )

    def means(self, linear: Linear, nodes: slice = slice(None)) -> tuple[Floats, Floats]:
        """Return some quantities' means and their loadings on z. `linear` is at these nodes."""
        shared = np.dstack([self.mean[nodes], self.loadings[nodes]])
        own = np.dstack([self.coef[nodes], self.root[nodes]])[:, : linear.columns.shape[2]]
        both = linear.design.times(shared) + linear.columns @ own
        return linear.offset + both[:, :, 0], both[:, :, 1:]

    def moments(self, linear: Linear, nodes: slice) -> Moments:
        """Return the moments of some quantities, at one of the `batches` of nodes."""
        mean, loadings = self.means(linear, nodes)
        if not linear.design.index.size:
            return Moments(mean, loadings, np.zeros(mean.shape))
        return Moments(mean, loadings, self.factored(nodes).variances(linear.design))

    def marginals(self, linear: Linear) -> Floats:
        """Return the means and the variances of some quantities, each as nodes by rows."""

        def own(nodes: slice) -> Floats:
            found = self.moments(linear, nodes)
            return np.array([found.mean, found.variance])

        return np.hstack(list(self.each(own, len(linear.design))))

    def each(self, work: Any, n_rows: int) -> Iterator[Any]:
        """Apply a function to batches of nodes, of which it makes arrays with `n_rows`."""
        width = n_rows * (1 + self.root.shape[2])
        return in_order(work, batches(self.solver, len(self), width), threaded=self.solver.threaded)

    def errors(self, linear: Linear, node: int, size: int, rng: np.random.Generator) -> Floats:
        """Draw some quantities less their means, as draws by rows. `linear` is at the `node`."""
        nodes = slice(node, node + 1)
        (loadings,) = self.means(linear, nodes)[1]
        found = rng.standard_normal((size, loadings.shape[1])) @ loadings.T
        if linear.design.index.size:
            found += self.factored(nodes).draws(linear.design, size, rng)
        return found

    def factored(self, nodes: slice) -> Factored:
        """Return the factored precision at some nodes."""
        if (found := self._kept.get(key := nodes.indices(len(self))[:2])) is None:
            found = self.solver.factored([x.at(nodes) for x in self.precision])
            if len(self) * self.solver.size <= self.MOST_KEPT:
                self._kept[key] = found
        return found

    def observed(self, node: int) -> tuple[Floats, Floats]:
        """Return each effect's estimate from its own data, given all others; and its error."""
        nodes, count = slice(node, node + 1), self.mean.shape[1]
        *data, prior = (x.at(nodes) for x in self.precision)
        information = np.maximum(diagonal(data, count)[0], 0)
        pull = prior.sums(prior.design.times(self.mean[nodes, :, None]), count)[0, :, 0]
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.mean[node] + np.where(information > 0, pull / information, 0), (
                information**-0.5
            )

    @cached_property
    def _kept(self) -> dict[tuple[int, int], Factored]:
        return {}


def batches(solver: Solver, n_nodes: int, width: int) -> Iterator[slice]:
    """Cut the nodes into as many as the solver takes at once, with `width` numbers for each."""
    return chunks(n_nodes, 4 * max(solver.size, width) if isinstance(solver, Direct) else 2**60)


def by_node(share: Floats, size: int, rng: np.random.Generator) -> Iterator[tuple[int, Ints]]:
    """Give each of `size` draws a node, and yield the nodes with their draws."""
    chosen = rng.choice(len(share), size, p=share)
    order = np.argsort(chosen, kind="stable")
    nodes, starts = np.unique(chosen[order], return_index=True)
    return zip(nodes.tolist(), np.split(order, starts[1:]), strict=True)
