"""The interface of a term, and the numbering of its effects."""

from collections.abc import Mapping
from copy import copy
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from shrinkage._typing import Bools, Floats, Ints, Labels, Table
from shrinkage.errors import InputError, name_rows
from shrinkage.numerics.design import Design


class Term:
    r"""Effects u that several units share, and that add :math:`Z u` to their true values.

    .. math:: u \sim N(0, \; \tau^2 (R'R)^{-1})

    A subclass gives the sparse matrices Z and R. By default each distinct label has an effect, and
    the effects are independent. ``docs/extending.md`` has a whole example.

    Parameters
    ----------
    *columns : array_like
        The term's arguments, each with a value for every unit.
    name : str, optional
        By default the name of the last column, or else that of the class.
    variance : float, optional
        Holds the variance :math:`\tau^2` at this value, on the scale of the prior.

    Attributes
    ----------
    columns : list of Index
        Once a model has matched them to its units, the arguments' values for those.
    labels : Index
        Those of the effects, from `levels`.
    """

    #: The hyperparameters of R by name, each with its prior as a frozen scipy distribution.
    shape: ClassVar[Mapping[str, Any]] = {}

    #: Whether this is a level of ``groups=``. The levels above it are then its first columns.
    nested = False

    labels: pd.Index

    def __init__(
        self, *columns: Labels | Table, name: str | None = None, variance: float | None = None
    ) -> None:
        if not (name is None or (isinstance(name, str) and name)):
            raise InputError(f"A term's name must be text; got {name!r}.")
        number = isinstance(variance, int | float | np.number) and not isinstance(variance, bool)
        if not (variance is None or (number and 0 <= variance < np.inf)):
            raise InputError(f"variance must be a finite number, zero or more; got {variance!r}.")
        own = getattr(columns[-1], "name", None)
        self.columns: list[Any] = list(columns)
        self.variance = variance
        self.name = name or (own if isinstance(own, str) and own else "")

    def __repr__(self) -> str:
        return f"<{type(self).__name__} term {self.name!r}>"

    def __getitem__(self, units: Bools | Ints) -> Self:
        return self.of_units([x[units] for x in self.columns])

    def levels(self) -> pd.Index:
        """Return the effects' labels, in their order: by default that of first appearance."""
        codes = _numbered(self.columns)
        first = np.empty(codes.max() + 1, np.intp)
        first[codes[::-1]] = np.arange(len(codes))[::-1]
        own = [x[first] for x in self.columns]
        return own[0] if len(own) == 1 else pd.MultiIndex.from_arrays(own)

    def design(self) -> Design:
        """Return Z, with a row for each unit in `columns`.

        For new units, a column past the last label is a new effect, independent of all others.
        """
        return Design(self.codes)

    def root(self, **shape: Floats) -> Design:
        """Return R. Each hyperparameter in `shape` is an array of nodes by 1 by 1."""
        return Design(np.arange(len(self.labels)))

    def log_determinant(self, root: Design) -> Floats:
        """Return log det R'R at each node. By default R is lower triangular, diagonal first."""
        rows = np.arange(len(self.labels))[:, None]
        if len(root) != len(rows) or (root.index[:, :1] != rows).any() or (root.index > rows).any():
            raise InputError(
                f"The root of {type(self).__name__} is not lower triangular with each row's "
                "diagonal entry first, so the term must define log_determinant."
            )
        return 2 * np.log(np.abs(root.value[:, :, 0])).sum(axis=1)

    @cached_property
    def codes(self) -> Ints:
        """Each unit's place in `labels`. Unknown labels follow on, and no two gaps are alike."""
        count = len(self.labels)
        known = [self.labels.get_level_values(k) for k in range(len(self.columns))]
        if len(known) == 1 and (found := known[0].get_indexer(self.columns[0])).min() >= 0:
            return found
        return _numbered([_appended(*x) for x in zip(known, self.columns, strict=True)])[count:]

    @property
    def shown(self) -> pd.Index:
        """The effects' labels for a table. Where the last column's repeat, it joins the others."""
        parts = [self.labels.get_level_values(k) for k in range(self.labels.nlevels)]
        labels = parts.pop()
        while not labels.is_unique:
            labels = pd.Index([f"{a}/{b}" for a, b in zip(parts.pop(), labels, strict=True)])
        return labels.rename(self.name)

    def of_units(self, columns: list[pd.Index]) -> Self:
        """Return the same effects for other units, whose checked arguments these are."""
        twin = copy(self)
        vars(twin).pop("codes", None)
        twin.columns = columns
        return twin

    def with_levels(self) -> Self:
        """Return the term with an effect for each label that its units have."""
        twin = self.of_units(self.columns)
        twin.labels = twin.levels()
        return twin

    def of_new_units(self, columns: list[pd.Index]) -> Self:
        """Return `of_units`, but refuse unknown labels that cannot simply have a new effect."""
        for k, given in enumerate(columns):
            known = self.labels.get_level_values(k).unique().astype(object)
            unknown = given.dropna().unique().astype(object).difference(known, sort=False)
            if len(alike := unknown[unknown.map(str).isin(known.map(str))]):
                raise InputError(
                    f"In {self.name}, the fit has {name_rows(alike, 'label')} with another type: "
                    "as a number in place of text, or the reverse. Give labels as they were fitted."
                )
        twin = self.of_units(columns)
        if type(self).root is not Term.root and twin.design().index.max() >= len(self.labels):
            raise InputError(
                f"Some new units have a {self.name} that the fit has no effect for, and its "
                "effects are tied to one another. Fit again with those units, at an infinite se."
            )
        return twin

    def unknown(self, n_units: int) -> Self:
        """Return the term for new units of which nothing is known."""
        return self.of_units([pd.Index(np.full(n_units, np.nan))] * len(self.columns))

    def count(self, used: Bools | slice = slice(None)) -> int:
        """Count the effects that bear on a `used` unit."""
        return int(np.count_nonzero(np.bincount(self.design().index[used].ravel())))


def _appended(first: pd.Index, second: pd.Index) -> pd.Index:
    if first.dtype == second.dtype:
        return first.append(second)
    return first.astype(object).append(second.astype(object))


def _numbered(columns: list[pd.Index]) -> Ints:
    """Number the distinct rows by first appearance. A row with a gap is unlike all others."""
    total = None
    for column in columns:
        codes, distinct = column.factorize()
        if (gaps := codes < 0).any():
            codes[gaps] = len(distinct) + np.arange(gaps.sum())
        total = codes if total is None else pd.factorize(total * (codes.max() + 1) + codes)[0]
    assert total is not None
    return total
