"""The linear mixed model: the Gaussian part of every fit, as a function of its hyperparameters.

Each term's prior is a set of rows too, so the effects solve one weighted least-squares problem.
The coefficients are dense, and are found from what the effects leave of their columns.
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from shrinkage import limits
from shrinkage._chunks import chunks
from shrinkage._threads import in_order
from shrinkage._typing import Floats
from shrinkage.latent.hyperparameters import Hyperparameter, Settings
from shrinkage.latent.layout import NOISE, OWN, Layout
from shrinkage.latent.marginal import Profile, solved
from shrinkage.latent.propagation import Cavities, Sites
from shrinkage.likelihoods.correlated import Correlated
from shrinkage.likelihoods.covariances import Covariance
from shrinkage.likelihoods.normal import Normal
from shrinkage.numerics.conjugate import Iterative
from shrinkage.numerics.design import Design, Weighted, diagonal
from shrinkage.numerics.solvers import Factored, Solver, solver_for
from shrinkage.posterior.effects import NO_VARIANCE, Effects, batches
from shrinkage.posterior.tied import OwnEffects, TiedNormals
from shrinkage.terms import Term

#: No observation's variance is taken as less than this share of the data's, or the weights would
#: leave no digits to the effects' priors.
SHARPEST = 1e-12

#: The nanoseconds of a factorisation past which its outcome is kept.
WORTH_KEEPING = 1e6

#: The steps of `LinearModel.rough`, which leave Newton's method about two; and their tolerance.
ROUGH_STEPS, ROUGH_TOLERANCE = 4, 1e-2


class Solution(NamedTuple):
    """The least-squares fit at a batch of nodes. `effects` are those of each column."""

    fit: Profile
    effects: Floats
    precision: list[Weighted]
    factored: Factored


class LinearModel:
    """The observations of a `layout`, with normal errors and normal effects.

    Parameters
    ----------
    layout : Layout
    errors : Covariance, optional
        That of the observations, if they are correlated.
    prior : ndarray, optional
        A normal prior on the target's coefficients, as rows of data with variance 1 whose last
        column is the response.
    like : LinearModel, optional
        One with the same design, whose solver and hyperparameters serve again.

    Attributes
    ----------
    hyperparameters : list of Hyperparameter
    sites : Sites
        The observations and their variances; or the normal ones that stand in for them.
    """

    def __init__(
        self,
        layout: Layout,
        errors: Covariance | None = None,
        prior: Floats | None = None,
        like: "LinearModel | None" = None,
    ) -> None:
        self.layout, self.errors, self.prior = layout, errors, prior
        self.own: Sites | None = None
        self._known: dict[str, Floats] = {}
        self.hyperparameters: list[Hyperparameter] = (like or layout).hyperparameters
        width, p = layout.columns.shape[1], len(layout.target.names)
        within = np.pad(layout.within, [(0, 0), (width + 1 - layout.within.shape[1], 0)])
        prior = np.empty((0, p + 1)) if prior is None else prior
        prior = np.insert(prior, [p] * (width - p), 0, axis=1)
        y, se = layout.likelihood.y, np.where(layout.used, layout.likelihood.width, np.inf)

        # In this basis, and about this fit, the information is near 1 and no sums cancel.
        table, root = (
            np.column_stack([layout.columns, y - layout.offset]),
            1 / np.hypot(se, layout.scale),
        )
        triangle: Any = np.vstack([within, prior])
        for rows in chunks(len(y), width // 4):
            triangle = np.linalg.qr(np.vstack([triangle, table[rows] * root[rows, None]]), "r")
        self._basis = np.linalg.inv(triangle[:width, :-1])
        self._first = self._basis @ triangle[:width, -1]
        standard = np.block([[self._basis, -self._first[:, None]], [np.zeros(width), 1]])
        self._within, self._prior = ((x @ standard).T @ (x @ standard) for x in (within, prior))
        self._table, self.sites = (table @ standard)[None], Sites(y[None], se[None] ** 2)

        self._design = layout.design
        if errors is not None and errors.block is not None:
            self._design = layout.design.within(errors.block)
            limits.refuse_past(
                self._design.index.shape[1],
                limits.MOST_LINKED_GROUPS,
                "cov links units of different groups, which must then be fitted as one block. "
                "There are {}",
                "Leave out the innermost level.",
            )
        if like is not None:
            vars(self)["solver"] = like.solver

    @cached_property
    def solver(self) -> Solver:
        """The solver that suits the design."""
        every = self.hyperparameters
        usual = [x.prior.median() if x.kind == "shape" else 1.0 for x in every]
        prior = self._priors(Settings(tuple(x.name for x in every), np.array([usual])))[0]
        return solver_for([self._design, prior.design], self.layout.sizes.tolist())

    @property
    def work(self) -> float:
        """About the nanoseconds that one value of the likelihood takes."""
        return self.solver.work + 8 * self._table[0].size

    @property
    def log_volume(self) -> float:
        """The log Jacobian of the internal basis, which a restricted `log_likelihood` omits."""
        return float(np.linalg.slogdet(self._basis)[1])

    def holding(self, values: dict[str, float]) -> Self:
        """Return the model with some hyperparameters held."""
        twin = self._copy()
        twin.hyperparameters = [
            x._replace(held=values.get(x.name, x.held)) for x in self.hyperparameters
        ]
        return twin

    def with_sites(self, sites: Sites) -> Self:
        """Return the model of other observations, which may differ by node."""
        twin, layout = self._copy(), self.layout
        twin._table, twin.sites = np.repeat(self._table[:1], len(sites.y), axis=0), sites
        twin._table[:, :, -1] = sites.y - layout.offset - layout.columns @ self._first
        return twin

    def with_own(self, own: Sites) -> Self:
        """Return the model in which each unit's own effect has this mean and variance."""
        twin = self.holding({OWN: 1.0})
        twin.own = own
        if self.errors is not None:
            twin.errors = twin._own_errors.factor
        return twin

    def log_likelihood(self, at: Settings, *, restricted: bool) -> Floats:
        """Return the log-likelihood at each node, up to a constant.

        The coefficients are profiled out, or if `restricted` integrated out.
        """
        # Scaling all variances alike changes the fit in a known way, so a search can reuse it.
        noise = self.noise(at) if self.prior is None else np.ones(len(at))
        variances = (x.name for x in self.hyperparameters if x.kind != "shape")
        at = at.replaced({x: at[x] / noise for x in variances})
        if self.layout.noise is None or self.solver.work < WORTH_KEEPING:
            found = self._fit_terms(at)
        else:
            keys = [" ".join(f"{x:.11e}" for x in row) for row in at.values]
            if new := {key: row for row, key in enumerate(keys) if key not in self._known}:
                self._known.update(
                    zip(new, self._fit_terms(at.at(np.array([*new.values()]))), strict=True)
                )
            found = np.array([self._known[x] for x in keys])
        rss, log_det, log_information = found.T
        count = len(self.layout.used) + self.layout.within_rows[0] - restricted * len(self._basis)
        return -(rss / noise + log_det + restricted * log_information + count * np.log(noise)) / 2

    def llf(self, at: Settings, fit: Profile) -> float:
        """Return the log-likelihood with its constants, from the `fit` at one node."""
        count = np.count_nonzero(self._rows(at, slice(1))[0].weight)
        constant = count * np.log(2 * np.pi) + self.layout.within_rows[1]
        return -float(fit.log_det_variance[0] + fit.rss[0] + constant) / 2

    def effects(self, at: Settings) -> Effects:
        """Return the posterior of the coefficients and the effects, at each node."""
        return self.fitted(at)[0]

    def fitted(self, at: Settings) -> tuple[Effects, Profile]:
        """Return `effects`, and the least-squares fit behind them."""
        kept: dict[tuple[int, int], Factored] = {}

        def own(nodes: slice) -> tuple[Floats, ...]:
            fit, effects, _, factored = self._solved(at, nodes)
            if len(at) * self.solver.size <= Effects.MOST_KEPT:
                kept[nodes.indices(len(at))[:2]] = factored
            mean = effects[:, :, -1] - np.einsum("dqp,dp->dq", effects[:, :, :-1], fit.coef)
            return mean, -effects[:, :, :-1] @ fit.root, *fit

        mean, loadings, *parts = map(np.concatenate, zip(*self._each(own, at), strict=True))
        fit, sizes = Profile(*parts), self.layout.sizes
        spread = np.array([at[x] for x in self.layout.terms]).reshape(-1, len(at)).T
        varies = np.repeat(spread > 0, sizes, axis=1)
        found = Effects(
            self._first + fit.coef @ self._basis.T,
            self._basis @ fit.root,
            mean * varies,
            loadings * varies[:, :, None],
            [self._rows(at, slice(None))[0], self._priors(at)[0]],
            sizes,
            spread,
        )
        return found.with_solver(self.solver, kept), fit

    def cavities(self, at: Settings, effects: Effects) -> Cavities:
        """Return the distribution of what each observation measures, given all the others."""
        mean, variance = effects.marginals(self.layout.linear)
        return Cavities.of(mean, variance, self.sites.y, self._variances(at, slice(None)))

    def posterior(self, share: Floats, at: Settings, effects: Effects) -> TiedNormals:
        """Return the posterior of the units' true values."""
        layout, p = self.layout, len(self.layout.target.names)
        linear = layout.of_units(own=layout.unit is not None)
        if self.own is not None:
            linear = linear._replace(offset=linear.offset + self.own.y)
        if layout.unit is not None:
            return TiedNormals(share, effects, linear)
        likelihood, unit = layout.likelihood, None
        if self.own is not None:
            likelihood, unit = self._own_errors, np.sqrt(self.own.variance[0])
        elif not layout.is_linear:
            likelihood = Normal(self.sites.y[0], np.sqrt(self.sites.variance[0]))
        own = OwnEffects(likelihood, layout.columns[:, p:], at[OWN], self.noise(at), unit)
        return TiedNormals(share, effects, linear, own)

    def rough(self, at: Settings) -> Settings:
        """Return the variances after a few of Fellner's (1986) steps, on rough degrees of freedom.

        Each step takes one solution, where one of Newton's takes many.
        """
        if not self.layout.terms:
            return at
        layout, free = self.layout, {x.name for x in self.hyperparameters if x.held is None}
        starts, quick = layout.starts, self._copy()
        # Only the solutions are needed, and no determinant.
        vars(quick)["solver"] = Iterative(int(layout.sizes.sum()), 0.0, ROUGH_TOLERANCE)
        for _ in range(ROUGH_STEPS):
            fit, effects, (data, prior), _ = quick._solved(at, slice(1))
            u = effects @ np.append(-fit.coef, 1)[:, None]
            squares = (prior.design.times(u)[0, :, 0] ** 2) * prior.weight[0]
            learned = 1 - np.divide(*(diagonal(x, len(u[0]))[0] for x in ([prior], [data, prior])))
            rows = np.cumsum(
                [0, *(len(x.root(**self._shape(at, x))) for x in layout.terms.values())]
            )
            ratios = np.add.reduceat(squares, rows[:-1]) / np.add.reduceat(learned + 1e-12, starts)
            changes = dict(zip(layout.terms, ratios, strict=True))
            left = np.count_nonzero(data.weight) + layout.within_rows[0] - learned.sum()
            changes[OWN if layout.noise is None and OWN not in changes else NOISE] = (
                fit.rss[0] - squares.sum()
            ) / max(left, 1)
            at = at.replaced({k: at[k] * max(x, 0.1) for k, x in changes.items() if k in free})
        return at

    def _fit_terms(self, at: Settings) -> Floats:
        """Return each node's sum of squares, and its two log determinants."""
        fits = self._each(lambda nodes: self._solved(at, nodes).fit, at)
        return np.vstack(
            [np.column_stack([x.rss, x.log_det_variance, x.log_det_information]) for x in fits]
        )

    def _each(self, work: Callable[[slice], Any], at: Settings) -> Iterator[Any]:
        pieces = batches(self.solver, len(at), self._table[0].size)
        return in_order(work, pieces, threaded=self.solver.threaded)

    def _copy(self) -> Self:
        _ = self.solver
        twin = copy(self)
        twin._known = {}
        for name in ("_rotated", "_weight", "_response", "_own_errors"):
            vars(twin).pop(name, None)
        return twin

    def _solved(self, at: Settings, nodes: slice) -> Solution:
        data, table, log_det = self._rows(at, nodes)
        at = at.at(nodes)
        prior, log_prior = self._priors(at)
        factored = self.solver.factored([data, prior])
        effects, log_precision = factored.solved(data.sums(table, int(self.layout.sizes.sum())))
        moments = data.unexplained(table, effects) + prior.unexplained(np.zeros((1, 1, 1)), effects)
        noise = self.noise(at)
        moments += self._within / noise[:, None, None] + self._prior
        log_det += log_precision - log_prior + self.layout.within_rows[0] * np.log(noise)
        return Solution(solved(moments, log_det), effects, [data, prior], factored)

    def _rows(self, at: Settings, nodes: slice) -> tuple[Weighted, Floats, Floats]:
        """Return independent rows, their table, and the log determinant of their covariance."""
        count = len(at.at(nodes))
        if self.errors is not None:
            weight, rows, log_det = self.errors.whitened(self._rotated, at[OWN][nodes])
            value, table = np.split(rows, [self._design.index.shape[1]], axis=2)
            if self.own is not None:
                log_det = log_det + np.log(self.own.variance).sum()
            return (
                Weighted(Design(self._design.index, value), weight, np.ones(count)),
                table,
                log_det,
            )
        table = self._response[nodes if len(self._response) > 1 else slice(1)]
        if self.layout.unit is None:
            weight = 1 / self._variances(at, nodes)
            logs = np.log(weight if self.layout.used.all() else weight[:, self.layout.used])
            return Weighted(self._design, weight, np.ones(count)), table, -logs.sum(axis=1)
        weight, log_det = (x[nodes if len(x) > 1 else slice(1)] for x in self._weight)
        noise = self.noise(at)[nodes]
        return (
            Weighted(self._design, weight, 1 / noise),
            table,
            log_det + weight.shape[1] * np.log(noise),
        )

    def _variances(self, at: Settings, nodes: slice) -> Floats:
        """Return the variances of independent observations about what `Layout.linear` gives."""
        variance = self.sites.variance[nodes if len(self.sites.y) > 1 else slice(1)]
        variance = variance * self.noise(at)[nodes, None]
        if self.layout.unit is None:
            variance += at[OWN][nodes, None]
        return np.maximum(variance, SHARPEST * self.hyperparameters[0].scale ** 2, out=variance)

    def _priors(self, at: Settings) -> tuple[Weighted, Floats]:
        """Return the rows of all terms' priors, and the log determinant of their precision."""
        roots, weights, log_det, start = [], [np.empty((len(at), 0))], np.zeros(len(at)), 0
        for name, term in self.layout.terms.items():
            root = term.root(**self._shape(at, term))
            variance = at[name][:, None]
            if name == OWN and self.own is not None:
                variance = variance * self.own.variance
            variance = variance + NO_VARIANCE * self.hyperparameters[0].scale ** 2
            weights.append(np.broadcast_to(1 / variance, (len(at), len(root))))
            log_det += term.log_determinant(root) - len(term.labels) * np.log(variance).mean(axis=1)
            roots.append(root.moved(start))
            start += len(term.labels)
        return Weighted(Design.stacked(roots), np.hstack(weights), np.ones(len(at))), log_det

    def _shape(self, at: Settings, term: Term) -> dict[str, Floats]:
        return {x: at[f"{x}_{term.name}"][:, None, None] for x in term.shape}

    def noise(self, at: Settings) -> Floats:
        """Return the factor on the observations' variances."""
        return np.ones(len(at)) if self.layout.noise is None else at[NOISE] / self.layout.noise

    @cached_property
    def _response(self) -> Floats:
        """The standardised columns, and the observations less the means of any own effects."""
        if self.own is None:
            return self._table
        table = self._table.copy()
        table[:, :, -1] -= self.own.y[
            :, slice(None) if self.layout.unit is None else self.layout.unit
        ]
        return table

    @cached_property
    def _weight(self) -> tuple[Floats, Floats]:
        """The weights of rows, and the log determinant of their variances."""
        variance = self.sites.variance
        return 1 / variance, np.log(variance).sum(axis=1)

    @cached_property
    def _rotated(self) -> Floats:
        """The design's entries and the table, ready for `Covariance.whitened`."""
        assert self.errors is not None
        rows = np.hstack([self._design.value[0], self._response[0]])
        return self.errors.rotated(rows if self.own is None else rows / self.own.variance.T**0.5)

    @cached_property
    def _own_errors(self) -> Correlated:
        """The correlated estimates, in multiples of the sds of their own effects."""
        errors = self.layout.likelihood
        assert self.own is not None and isinstance(errors, Correlated)
        (sd,) = np.sqrt(self.own.variance)
        return replace(errors, y=errors.y / sd, se=errors.se / sd)


def prior_rows(mean: Floats, covariance: Floats) -> Floats:
    """Express a normal prior on the coefficients as rows of data."""
    root = np.linalg.inv(np.linalg.cholesky(covariance))
    return np.column_stack([root, root @ mean])


def vague_rows(design: Floats, centre: Floats, sd: float) -> Floats:
    """Return, as rows of data, a prior under which the units' means have about this `sd`."""
    root = np.linalg.qr(design, "r") / (sd * np.sqrt(len(design)))
    return np.column_stack([root, root @ centre])
