"""Format 2 held nested groups as a tree. These functions turn its parts into terms.

Group 0 was the root, and the others were numbered level by level. A group's effect included those
of the groups above it, and its error r was ``keep * r[parent] + sd * e``.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from shrinkage._typing import Floats, Ints
from shrinkage.errors import NotSupportedError
from shrinkage.inputs.groups import levels_of
from shrinkage.inputs.observations import Observations
from shrinkage.latent.prior import SharedPrior
from shrinkage.numerics.design import Design, Weighted
from shrinkage.posterior.effects import NO_VARIANCE, Effects
from shrinkage.posterior.tied import OwnEffects, TiedNormals
from shrinkage.terms import Term


@dataclass(frozen=True)
class Tree:
    """The groups. Those that only new units had come last, and have no labels."""

    names: tuple[str, ...]
    labels: list[pd.Index]
    level: Ints
    parent: Ints
    member: Ints

    @property
    def is_sound(self) -> bool:
        """Whether the arrays describe a tree, which those of a damaged file may not."""
        depth, sizes = len(self.names), [1, *map(len, self.labels)]
        return bool(
            len(self.labels) == depth
            and np.array_equal(self.level[: sum(sizes)], np.repeat(np.arange(depth + 1), sizes))
            and np.all(self.level[self.parent[1:]] == self.level[1:] - 1)
            and np.all(self.level[self.member] == depth)
        )

    def lineage(self, groups: Ints, depth: int) -> Ints:
        """Return some groups and those above them, outermost first; 0 where there are too few."""
        found = np.empty((depth, len(groups)), np.intp)
        for row in found[::-1]:
            row[:], groups = groups, self.parent[groups]
        return found

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """A term for each level, whose effects are in the order of its groups."""
        starts, found = np.cumsum([1, *map(len, self.labels)]), []

        def columns(groups: Ints, depth: int) -> dict[str, pd.Index]:
            own = zip(self.names, self.labels, starts, self.lineage(groups, depth), strict=False)
            return {
                name: _labelled(labels, numbers - start) for name, labels, start, numbers in own
            }

        units = list(columns(self.member, len(self.names)).values())
        for depth in range(1, len(self.names) + 1):
            known = levels_of(columns(np.arange(*starts[depth - 1 : depth + 1]), depth))[-1]
            found.append(known.of_units(units[:depth]))
        return tuple(found)


class TreeEffects(NamedTuple):
    """The posterior of the coefficients and of the groups, at several nodes."""

    coef: Floats
    root: Floats
    spread: Floats
    mean: Floats
    loadings: Floats
    keep: Floats
    sd: Floats

    def converted(self, tree: Tree) -> Effects:
        """Return the posterior of each labelled group's difference from its parent."""
        sizes = np.array(list(map(len, tree.labels)), np.intp)
        own, ones = np.arange(1, 1 + sizes.sum()), np.ones(len(self.coef))
        lineage, parent = tree.lineage(own, max(len(sizes), 1)).T, tree.parent[own]
        value = np.where(lineage == own[:, None], 1, (lineage > 0) * (1 - self.keep[:, own, None]))
        least = NO_VARIANCE * (np.max(self.sd, initial=0) ** 2 or 1e-200)
        prior = 1 / (np.repeat(self.spread, sizes, axis=1) + least)
        # The tree's rows hold the prior too, which must come last and by itself.
        precision = [
            Weighted(
                Design(np.where(lineage > 0, lineage, own[:, None]) - 1, value),
                1 / (self.sd[:, own] ** 2 + least),
                ones,
            ),
            *(Weighted(Design(own - 1), sign * prior, ones) for sign in (-1, 1)),
        ]
        mean, loadings = (x[:, own] - x[:, parent] for x in (self.mean, self.loadings))
        return Effects(self.coef, self.root, mean, loadings, precision, sizes, self.spread)


@dataclass(frozen=True)
class GroupTable:
    """The table of the groups' effects, which was all that a fit kept of them."""

    groups: pd.DataFrame

    @property
    def names(self) -> list[str]:
        """The names of the levels."""
        index = self.groups.index
        return [index.name] if index.nlevels == 1 else index.unique(0).tolist()

    def of(self, name: str, *, total: bool) -> NoReturn:
        """Refuse the results of a level."""
        raise NotSupportedError(
            "This fit was saved by version 0.2, which kept only group_effects. Fit it again, "
            "with res.model.fit(), for the results of each level."
        )

    def table(self, name: str) -> pd.DataFrame:
        """Return the rows of one level."""
        return self.groups.copy() if self.groups.index.nlevels == 1 else self.groups.loc[name]

    def of_groups(self) -> pd.DataFrame:
        """Return the whole table."""
        return self.groups.copy()


def fit(cls: type, group_effects: pd.DataFrame | None = None, **fields: Any) -> Any:
    """Build a fit of any format."""
    return cls(**fields | ({} if group_effects is None else {"effects": GroupTable(group_effects)}))


def data(groups: Tree | None = None, terms: Any = (), **fields: Any) -> Observations:
    """Build data of any format."""
    return Observations(terms=tuple(terms) if groups is None else groups.terms, **fields)


def prior(groups: Tree, effects: TreeEffects, **fields: Any) -> SharedPrior:
    """Build a prior with groups."""
    node = np.arange(len(effects.coef))
    return SharedPrior(terms=groups.terms, effects=effects.converted(groups), node=node, **fields)


def normals(prior: SharedPrior, data: Observations, noise: Floats) -> TiedNormals:
    """Build the posterior under normal errors."""
    means, rows = prior.means(replace(data, terms=prior.terms)), data.adjustment
    taken_out = np.empty((len(data), 0)) if rows is None else rows.columns
    own = OwnEffects(data.likelihood, taken_out, prior.own.sd**2, noise)
    return TiedNormals(means.share, means.effects, means.linear, own)


def _labelled(labels: pd.Index, numbers: Ints) -> pd.Index:
    """Return the labels of some groups, making up one for each that has none."""
    if (known := numbers < len(labels)).all():
        return labels[numbers]
    made = np.array([f"new group {x}" for x in numbers - len(labels) + 1], object)
    made[known] = labels[numbers[known]]
    return pd.Index(made, dtype=object, tupleize_cols=False)
