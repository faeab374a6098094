"""The normal posterior of the shared terms: coefficients, and the effects of nested groups.

The groups form a tree, so one pass up it and one down give the exact answer in linear time.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from shrinkage._ext.mixed import pooled
from shrinkage._typing import Floats, Ints
from shrinkage.inputs.groups import Groups


class Upward(NamedTuple):
    """The upward pass: sufficient statistics, with all the group effects integrated out.

    The first axis of each array runs over nodes, which are values of the variances.

    `moments` has the weighted cross products of the covariates and the response. For each level,
    `precision` and `means` sum up what each group's members say of its total effect.
    """

    moments: Floats
    log_det: Floats
    precision: list[Floats]
    means: list[Floats]

    @classmethod
    def of(cls, weight: Floats, rows: Floats, groups: Groups, spread: Floats) -> Self:
        """Pool independent rows, whose first column is their loading on their group's effect."""
        count, width = len(weight), rows.shape[2] - 1
        rows, member = np.broadcast_to(rows, (count, *rows.shape[1:])), groups.member
        loading, z = rows[:, :, 0], rows[:, :, 1:]
        moments, log_det = np.zeros((count, width, width)), np.zeros(count)
        precisions: list[Floats] = []
        means: list[Floats] = []
        for level in range(len(groups.names), 0, -1):
            span = groups.span(level)
            total, z, within = pooled(
                weight, loading, z, member - span.start, span.stop - span.start
            )
            gain = spread[:, level - 1, None] * total
            weight, loading, member = total / (1 + gain), np.ones(total.shape), groups.parent[span]
            moments += within
            log_det += np.log1p(gain).sum(axis=1)
            precisions, means = [total, *precisions], [z, *means]
        return cls(
            moments + (z.transpose(0, 2, 1) * weight[:, None]) @ z, log_det, precisions, means
        )


@dataclass(frozen=True)
class Effects:
    """The posterior of the coefficients and group effects, at several values of the variances.

    Those values are the nodes, and run along the first axis of every array.

    With standard normal z and e, the coefficients are ``coef + root @ z``. A group's total effect,
    which includes those of the groups above it, is ``mean + loadings @ z + r``, where
    ``r = keep * r[parent] + sd * e``.

    Attributes
    ----------
    coef, root : ndarray
    spread : ndarray
        Each level's variance.
    mean, loadings, keep, sd : ndarray
        One, or one row, per group.
    """

    coef: Floats
    root: Floats
    spread: Floats
    mean: Floats
    loadings: Floats
    keep: Floats
    sd: Floats

    @classmethod
    def of(cls, up: Upward, groups: Groups, spread: Floats, coef: Floats, root: Floats) -> Self:
        """Pass down the tree, given the coefficients' posterior."""
        shape = len(coef), len(groups.level)
        mean, keep, sd = np.zeros((3, *shape))
        loadings = np.zeros((*shape, root.shape[2]))
        for level, (precision, z) in enumerate(zip(up.precision, up.means, strict=True), start=1):
            own, variance = groups.span(level), spread[:, level - 1, None]
            keep[:, own] = kept = 1 / (1 + variance * precision)
            gain, parent, x = variance * precision * kept, groups.parent[own], z[:, :, :-1]
            residual = z[:, :, -1] - np.einsum("dgp,dp->dg", x, coef)
            mean[:, own] = kept * mean[:, parent] + gain * residual
            sd[:, own] = np.sqrt(variance * kept)
            loadings[:, own] = kept[:, :, None] * loadings[:, parent] - gain[:, :, None] * (
                x @ root
            )
        return cls(coef, root, spread, mean, loadings, keep, sd)

    def __getitem__(self, nodes: Ints | slice) -> Self:
        return replace(self, **{name: x[nodes] for name, x in vars(self).items()})

    def with_new_groups(self, groups: Groups) -> Self:
        """Add the groups that only new units have. Each differs from its parent by the prior."""
        known, added = self.mean.shape[1], len(groups.level) - self.mean.shape[1]
        mean, loadings, keep, sd = (
            np.concatenate([x, np.ones((len(x), added, *x.shape[2:]))], axis=1)
            for x in (self.mean, self.loadings, self.keep, self.sd)
        )
        for level in range(1, len(groups.names) + 1):
            own = known + np.flatnonzero(groups.level[known:] == level)
            mean[:, own], loadings[:, own] = (x[:, groups.parent[own]] for x in (mean, loadings))
            sd[:, own] = np.sqrt(self.spread[:, level - 1, None])
        return replace(self, mean=mean, loadings=loadings, keep=keep, sd=sd)

    def means(self, design: Floats, member: Ints) -> Floats:
        """Return the units' prior means. `design` may lack the last coefficients' columns."""
        return self.coef[:, : design.shape[1]] @ design.T + self.mean[:, member]

    def unit_loadings(self, design: Floats, member: Ints) -> Floats:
        """Return the loadings of the units' prior means on z."""
        return design @ self.root[:, : design.shape[1]] + self.loadings[:, member]

    def variances(self, design: Floats, groups: Groups) -> Floats:
        """Return the posterior variances of the units' prior means."""
        loadings = self.unit_loadings(design, groups.member)
        return np.einsum("dnr,dnr->dn", loadings, loadings) + self.rest(groups)[:, groups.member]

    def rest(self, groups: Groups) -> Floats:
        """Return the variance of each group's r, which is its variance given the coefficients."""
        variance = self.sd**2
        for level in range(2, len(groups.names) + 1):
            own = groups.level == level
            variance[:, own] += self.keep[:, own] ** 2 * variance[:, groups.parent[own]]
        return variance

    def paths(self, groups: Groups, member: Ints) -> list[tuple[Ints, Floats]]:
        """Return, for each level, the groups above some units and the loadings on their e."""
        found, passed = [], np.ones((len(self.mean), len(member)))
        for above in groups.ancestors(member)[::-1]:
            found.append((above, passed * self.sd[:, above]))
            passed = passed * self.keep[:, above]
        return found

    def draw_rest(
        self, groups: Groups, member: Ints, size: int, rng: np.random.Generator
    ) -> Floats:
        """Draw r for some units at the first node, as draws by units."""
        innermost, place = np.unique(member, return_inverse=True)
        total = np.zeros((size, len(innermost)))
        for above, (loading, *_) in self.paths(groups, innermost):
            distinct, column = np.unique(above, return_inverse=True)
            total += rng.standard_normal((size, len(distinct)))[:, column] * loading
        return total[:, place]

    def own_effects(self, groups: Groups) -> tuple[Floats, Floats]:
        """Return the mean and sd of each group's difference from its parent, without the root."""
        parent = groups.parent
        variance = np.sum((self.loadings - self.loadings[:, parent]) ** 2, axis=2) + self.sd**2
        variance += (1 - self.keep) ** 2 * self.rest(groups)[:, parent]
        return (self.mean - self.mean[:, parent])[:, 1:], np.sqrt(variance[:, 1:])
