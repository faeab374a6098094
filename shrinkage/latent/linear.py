"""The linear mixed model, as a function of its variances.

A row of variances has tau2, then each level's, then a factor on the errors' own. That factor is
estimated only where the units were summed up from continuous rows.
"""

from dataclasses import replace

import numpy as np

from shrinkage import limits
from shrinkage._chunks import chunks
from shrinkage._typing import Floats
from shrinkage.inputs.adjustment import Adjustment
from shrinkage.inputs.groups import Groups
from shrinkage.latent.effects import Effects, Upward
from shrinkage.latent.exact import mean_square
from shrinkage.latent.marginal import Profile, solved
from shrinkage.likelihoods.factors import Factor


class LinearMixed:
    """``y ~ N(X beta + the groups' effects + the unit's own, V)``, with all effects normal.

    Parameters
    ----------
    y, se : ndarray
        The estimates less any fixed target, and the roots of the diagonal of V.
    errors : Factor
    design : ndarray
    groups : Groups
    adjustment : Adjustment, optional
        The changes in its slopes are further coefficients, after those of `design`.
    prior : ndarray, optional
        A normal prior on beta, as rows of data with variance 1 whose last column is the response.
    units_vary : bool
        If False, tau2 is 0.

    Attributes
    ----------
    scale : float
        About the sd of the data.
    free : ndarray of bool
        The variances that are estimated. The others are as in `fixed`.
    """

    def __init__(
        self,
        y: Floats,
        se: Floats,
        errors: Factor,
        design: Floats,
        groups: Groups,
        adjustment: Adjustment | None = None,
        prior: Floats | None = None,
        *,
        units_vary: bool = True,
    ) -> None:
        self.errors, self.groups, self.adjustment = errors, groups, adjustment
        self.seen = seen = np.isfinite(se)
        self.columns = design if adjustment is None else np.hstack([design, adjustment.columns])
        p, width = design.shape[1], self.columns.shape[1]
        within = np.empty((0, 1)) if adjustment is None else adjustment.within
        within = np.hstack([np.zeros((len(within), p)), within])
        prior = np.empty((0, p + 1)) if prior is None else prior
        prior = np.insert(prior, [p] * (width - p), 0, axis=1)

        self.scale = _scale(y[seen], se[seen], design[seen])
        usual = se[seen & (se > 0)]
        self.finest = np.quantile(usual, 0.25) / np.sqrt(len(usual)) if len(usual) else self.scale
        # In this basis, and about this fit, the information is near 1 and no sums cancel.
        table = np.column_stack([self.columns, y])
        weighted = np.vstack([table / np.hypot(se, self.scale)[:, None], within, prior])
        triangle = np.asarray(np.linalg.qr(weighted, "r"))[:width]
        self._basis = np.linalg.inv(triangle[:, :-1])
        self._first = self._basis @ triangle[:, -1]
        table, within, prior = (self._standard(x) for x in (table, within, prior))
        self._within, self._prior = within.T @ within, prior.T @ prior

        self._linked = _linking_columns(errors, groups)
        self._tree = Groups.flat(len(y)) if self._linked.shape[1] else groups
        self._rows = errors.rotated(np.column_stack([np.ones(len(y)), self._linked, table]))
        continuous = adjustment is not None and not adjustment.records.binary
        self.free = np.array([units_vary, *[True] * len(groups.names), continuous])
        self.fixed = np.append(np.zeros(len(self.free) - 1), 1.0)
        self._within_df = adjustment.records.within_df if adjustment and continuous else 0

    def __len__(self) -> int:
        return len(self.seen)

    @property
    def log_volume(self) -> float:
        """The log Jacobian of the internal basis, which a restricted `log_likelihood` omits."""
        return float(np.linalg.slogdet(self._basis)[1])

    def log_likelihood(
        self, variances: Floats, others: tuple[Floats, Floats] | None = None, *, restricted: bool
    ) -> Floats:
        """Return the log-likelihood at each row of variances, up to a constant.

        The coefficients are profiled out, or if `restricted` integrated out. `others` has estimates
        and precisions for each row of variances, to use in place of the model's own.
        """
        found = np.empty(len(variances))
        for rows in chunks(len(variances), self._rows.size // 2):
            fit = self._profile(variances[rows], others and (others[0][rows], others[1][rows]))[1]
            height = -(fit.log_det_variance + fit.rss) / 2
            found[rows] = fit.log_evidence if restricted else height
        return found

    def llf(self, variances: Floats) -> float:
        """Return the log-likelihood with its constants; for data in rows, that of the rows."""
        count = np.count_nonzero(self.errors.whitened(self._rows[:, :1], variances[:1])[0])
        constant = count * np.log(2 * np.pi)
        if self.adjustment is not None and self._within_df:
            constant += self._within_df * np.log(2 * np.pi * self.adjustment.sigma2)
            constant += np.log(self.adjustment.records.sizes).sum()
        return float(self.log_likelihood(variances[None], restricted=False)[0] - constant / 2)

    def effects(self, variances: Floats, others: tuple[Floats, Floats] | None = None) -> Effects:
        """Return the shared terms' posterior. The arguments are as in `log_likelihood`."""
        up, fit = self._profile(variances, others)
        spread, count = variances[:, 1:-1], self._linked.shape[1]
        effects = Effects.of(up, self._tree, spread, fit.coef, fit.root)
        if count:
            numbers = np.arange(count + 1)
            total = np.zeros((count + 1, count + 1))
            for above in _lineage(self.groups):
                total[numbers, above] = 1
            total = total[:, 1:] * self._column_sds(variances)[:, None]
            mean = np.einsum("dgk,dk->dg", total, fit.coef[:, :count])
            loadings = total @ fit.root[:, :count]
            effects = replace(effects, mean=mean, loadings=loadings, keep=0 * mean, sd=0 * mean)
        coef = self._first + fit.coef[:, count:] @ self._basis.T
        return replace(effects, coef=coef, root=self._basis @ fit.root[:, count:])

    def _standard(self, table: Floats) -> Floats:
        x = table[:, :-1]
        return np.column_stack([x @ self._basis, table[:, -1] - x @ self._first])

    def _column_sds(self, variances: Floats) -> Floats:
        return np.sqrt(variances[:, self.groups.level[1 : 1 + self._linked.shape[1]]])

    def _profile(
        self, variances: Floats, others: tuple[Floats, Floats] | None = None
    ) -> tuple[Upward, Profile]:
        factor = variances[:, -1]
        weight, rows, log_det = self.errors.whitened(self._rows, variances[:, 0] / factor)
        if others is not None:
            weight, rows = others[1], np.repeat(rows, len(variances), axis=0)
            rows[:, :, -1] = others[0] - self.columns @ self._first
            log_det = -np.log(weight[:, self.seen]).sum(axis=1)
        if self._within_df:
            weight /= factor[:, None]
            log_det += (len(self) + self._within_df) * np.log(factor)
        up = Upward.of(weight, rows, self._tree, variances[:, 1:-1])
        moments, count = up.moments, self._linked.shape[1]
        moments[:, count:, count:] += self._within / factor[:, None, None] + self._prior
        log_det += up.log_det
        if not count:
            return up, solved(moments, log_det)
        sds = np.pad(
            self._column_sds(variances), [(0, 0), (0, len(self._prior))], constant_values=1
        )
        moments *= sds[:, None] * sds[:, :, None]
        moments[:, :count, :count] += np.eye(count)
        # These coefficients are effects, so even the plain likelihood integrates them out.
        integrated = np.linalg.slogdet(moments[:, :count, :count])[1]
        fit = solved(moments, log_det + integrated)
        return up, fit._replace(log_det_information=fit.log_det_information - integrated)


def prior_rows(mean: Floats, covariance: Floats) -> Floats:
    """Express a normal prior on the coefficients as rows of data."""
    root = np.linalg.inv(np.linalg.cholesky(covariance))
    return np.column_stack([root, root @ mean])


def vague_rows(design: Floats, centre: Floats, sd: float) -> Floats:
    """Return, as rows of data, a prior under which the units' means have about this `sd`."""
    root = np.linalg.qr(design, "r") / (sd * np.sqrt(len(design)))
    return np.column_stack([root, root @ centre])


def _scale(y: Floats, se: Floats, design: Floats) -> float:
    """Return about the sd of the data about a weighted regression."""
    typical = float(np.median(se))
    root = 1 / np.hypot(se, typical or 1)
    basis = np.linalg.qr(design * root[:, None])[0]
    residual = y - basis @ (basis.T @ (y * root)) / root
    return float(np.sqrt(mean_square(residual, se**2))) or 1.0


def _lineage(groups: Groups) -> list[np.ndarray]:
    """Return every group, then its parent, and so on up to the root."""
    found: list[np.ndarray] = [np.arange(len(groups.level))]
    for _ in groups.names:
        found.append(groups.parent[found[-1]])
    return found


def _linking_columns(errors: Factor, groups: Groups) -> Floats:
    """Return the groups' indicators as columns, if errors are correlated between groups.

    The groups are then not independent given their parents, so the passes over the tree do not
    apply.
    """
    n, block = len(groups.member), errors.block
    if block is None or np.array_equal(
        groups.member[np.unique(block, True)[1]][block], groups.member
    ):
        return np.empty((n, 0))
    count = len(groups.level) - 1
    what = "cov links units of different groups, so each group needs a coefficient. There are {}"
    limits.refuse_past(count, limits.MOST_LINKED_GROUPS, what, "Leave out the innermost level.")
    columns = np.zeros((n, count))
    columns[np.arange(n), groups.ancestors(groups.member) - 1] = 1
    return columns
