"""Checked data, as every model receives them."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from shrinkage._typing import Bools, Floats, Ints, Missing, Values
from shrinkage.errors import DataWarning, InputError, name_rows, warn
from shrinkage.inputs.adjustment import Adjustment, Records
from shrinkage.inputs.alignment import Rows
from shrinkage.inputs.groups import gaps_in, level_columns, nested
from shrinkage.inputs.recipe import Recipe
from shrinkage.inputs.structure import check, gaps_of, matched
from shrinkage.inputs.tables import as_pandas, index_of
from shrinkage.likelihoods.base import Likelihood
from shrinkage.likelihoods.links import Link
from shrinkage.likelihoods.normal import Normal
from shrinkage.likelihoods.student import Student
from shrinkage.terms import Term

# Beyond these, squares and their sums leave the range of float64.
LARGEST, SMALLEST = 1e100, 1e-100


@dataclass(frozen=True)
class Covariates:
    """A design matrix, the names of its columns, and the formula that built it."""

    matrix: Floats
    names: tuple[str, ...]
    recipe: Recipe | None = None


@dataclass(frozen=True)
class Positions:
    """Units given by position, for the package's own calls, since labels may repeat."""

    units: Ints


@dataclass(frozen=True)
class Observations:
    """The units' likelihood, labels, covariates and terms.

    The arrays are private copies, and hold the kept rows only. `notes` go into the summary.
    Units that were summed up from rows with covariates have an `adjustment`.
    """

    rows: Rows
    likelihood: Likelihood
    covariates: Covariates | None = None
    notes: tuple[str, ...] = ()
    terms: tuple[Term, ...] = ()
    adjustment: Adjustment | None = None

    def __post_init__(self) -> None:
        self.y.flags.writeable = self.se.flags.writeable = False

    def __len__(self) -> int:
        return len(self.y)

    @property
    def n_units(self) -> int:
        """The number of units, counting every member of a bin."""
        return round(self.likelihood.units_each.sum())

    @property
    def y(self) -> Floats:
        """The estimates, on the working scale."""
        return self.likelihood.y

    @property
    def se(self) -> Floats:
        """The standard errors of `y`."""
        return self.likelihood.se

    @property
    def exog(self) -> Floats:
        """The covariates, as a matrix that may have no columns."""
        return np.empty((len(self), 0)) if self.covariates is None else self.covariates.matrix

    @property
    def labels(self) -> pd.Index:
        """The labels of the kept rows."""
        return self.rows.labels.copy() if self.rows.kept.all() else self.rows.labels[self.rows.kept]

    @property
    def variance(self) -> Floats:
        """The squared standard errors."""
        return self.se**2

    @property
    def informative(self) -> Bools:
        """Where the standard error is finite."""
        return np.isfinite(self.se)

    @property
    def noisy(self) -> Bools:
        """Where the standard error is positive and finite."""
        return self.informative & (self.se > 0)

    @property
    def groups(self) -> list[Term]:
        """The terms of nested groups, outermost first."""
        return [x for x in self.terms if x.nested]

    @property
    def records(self) -> Records | None:
        """The rows that were summed up, if there were any."""
        return None if self.adjustment is None else self.adjustment.records

    @property
    def units(self) -> Observations:
        """The units alone, without any rows behind them."""
        return replace(self, adjustment=None)

    @property
    def crossed(self) -> tuple[Term, ...]:
        """The terms of the rows, whose effects are taken out of the true values."""
        return () if self.records is None else self.records.terms

    @property
    def structures(self) -> list[str]:
        """What ties the units together, as features that a model needs."""
        present = {
            "groups": self.groups,
            "structure": self.crossed or len(self.terms) > len(self.groups),
            "rows": self.adjustment,
            "covariance": not self.likelihood.independent,
        }
        return [name for name, x in present.items() if x]

    @property
    def link(self) -> Link:
        """The map from the scale of `y` to the user's."""
        return self.likelihood.link

    @property
    def observed(self) -> Floats:
        """The finite values that were observed, on the user's scale."""
        values = self.likelihood.on_user_scale()[0]
        return values[self.informative & np.isfinite(values)]

    @property
    def quantity(self) -> str:
        """What was measured, by the names of the user's columns where those are known."""
        own = self.likelihood.source
        for template in own.quantities:
            with suppress(KeyError):
                return template.format_map(self.rows.columns)
        return own.link.noun if not own.link.linear else "value"

    def on_working_scale(self) -> Observations:
        """Return the same data as normal estimates, with no link."""
        if self.link.linear:
            return self
        rows = replace(self.rows, columns={"endog": f"{self.quantity}, {self.link.scale} scale"})
        return replace(self, rows=rows, likelihood=Normal(self.y, self.se, self.likelihood.size))

    def with_variances(self, variances: Floats | None) -> Observations:
        """Return the data with the standard errors that estimated `variances` imply."""
        if variances is None or (n := self.likelihood.size) is None:
            return self
        return replace(self, likelihood=Normal(self.y, np.sqrt(variances / n), n))

    def with_likelihood(self, *, exact: bool, quietly: bool = False) -> Observations:
        """Return the data ready for an exact fit, or for one that takes the errors as normal."""
        source = self.likelihood.source
        if exact or source.as_normal() is source:
            return replace(self, likelihood=source.prepared(self.labels))
        if self.likelihood is not source:
            return self
        likelihood, notes = source.approximated(self.labels, quietly=quietly)
        return replace(self, likelihood=likelihood, notes=(*self.notes, *notes))

    def to_working_scale(self, values: Floats | float, name: str) -> Floats:
        """Convert an option that the user gives on the scale of the results."""
        link = self.link
        if not link.contains(values):
            low, high = link.ends
            closed = link.contains(low)
            span = f"{'[' if closed else '('}{low:g}, {high:g}{']' if link.contains(high) else ')'}"
            raise InputError(
                f"{name} is a {link.noun} for {self.likelihood.source.name} data, so it must be in "
                f"{span}."
            )
        return link.inverse(np.asarray(values, dtype=float))

    def per_unit(self, values: Values, name: str) -> Floats:
        """Check a number, or one per unit; with dropped rows, per row given or per row kept."""
        rows = self.rows
        if index_of(values) is not None:
            values = as_pandas(values)
        if np.ndim(values) == 1 and len(values) == len(self):
            index = None if rows.index is None else rows.index[rows.kept]
            rows = Rows(self.labels, index, np.ones(len(self), dtype=bool), rows.leader)
        # A Series taken from the results is indexed by label, not by the index of the input.
        if isinstance(values, pd.Series) and rows.labels.isin(values.index).all():
            if rows.index is None or not rows.index.isin(values.index).all():
                rows = replace(rows, index=rows.labels)
            elif values.index.equals(rows.labels):
                rows = replace(rows, index=None)
        return rows.finite_numbers(values, name)

    def blocks(self, values: Values) -> dict[object, Ints]:
        """Check each unit's block; return the blocks' units, in order of first appearance."""
        if values is None:
            return {"all": np.arange(len(self))}
        names = self.rows.categories(values, "blocks")
        self.rows.refuse(names.factorize()[0] < 0, "blocks is missing", "Give every unit a block.")
        numbers, names = names[self.rows.kept].factorize()
        return dict(zip(names, members_of(numbers, len(names)), strict=True))

    def subset(self, used: Bools) -> Observations:
        """Return some of the units."""
        if used.all():
            return replace(self, notes=())
        kept = self.rows.kept.copy()
        kept[kept] = used
        covariates = self.covariates and replace(self.covariates, matrix=self.exog[used])
        rows, terms = replace(self.rows, kept=kept), tuple(x[used] for x in self.terms)
        return Observations(rows, self.likelihood[used], covariates, terms=terms)

    def with_groups(self, groups: Values, missing: Missing) -> Observations:
        """Add the groups of the rows that were given."""
        columns = level_columns(self.rows, groups)
        kept = self.rows.without_missing(gaps_in(columns), missing).kept
        own = self.only(kept)
        return replace(own, terms=(*nested({k: x[kept] for k, x in columns.items()}), *own.terms))

    def with_structure(self, structure: Values, missing: Missing) -> Observations:
        """Add terms, whose arguments have a value for each row that was given."""
        if not (terms := matched(self.rows, structure)):
            return self
        kept = self.rows.without_missing(gaps_of(terms), missing).kept
        own = self.only(kept)
        return replace(own, terms=(*own.terms, *(x[kept].with_levels() for x in terms)))

    def check_terms(self) -> None:
        """Refuse terms that share a name, or whose variances the data cannot tell apart."""
        names = pd.Index([x.name for x in (*self.terms, *self.crossed)])
        if not names.is_unique:
            repeated = name_rows(names[names.duplicated()].unique(), "name")
            raise InputError(
                f"More than one term has the {repeated}. Give a factor only once: in groups, in "
                "structure or in the formula. Tell different ones apart with name=."
            )
        check(self.terms, self.informative)
        if self.records is not None and self.crossed:
            unit = self.records.unit
            check([*(x[unit] for x in self.terms), *self.crossed], np.ones(len(unit), bool), unit)

    def only(self, kept: Bools) -> Observations:
        """Return the units of those given rows that are still `kept`."""
        if (used := kept[self.rows.kept]).all():
            return self
        if self.adjustment is not None:
            lost = name_rows(self.labels[~used], "unit")
            raise InputError(f"A value is missing for {lost}. Fill it in, or remove the rows.")
        own = self.subset(used)
        return replace(own, notes=self.notes, terms=tuple(x.with_levels() for x in own.terms))

    def with_intercept(self) -> Observations:
        """Return the data with covariates, if there are any, that span a constant."""
        if self.covariates is None:
            return self
        basis = np.linalg.qr(self.exog)[0]
        if np.abs(1 - basis @ basis.sum(axis=0)).max() <= 1e-8:
            return self
        matrix = np.column_stack([np.ones(len(self)), self.exog])
        return replace(self, covariates=Covariates(matrix, ("Intercept", *self.covariates.names)))

    def first(self, count: int) -> Observations:
        """Return the first few units."""
        return self.subset(np.arange(len(self)) < count)

    def without_known_units(self, fit: str) -> Bools:
        """Return where se is positive and finite, with a warning that the known units are out."""
        known = self.se == 0
        if known.any():
            warn(
                f"se is 0 in {name_rows(self.labels[known])}, which {fit} cannot use. Such units "
                "keep their values, but have no say in the estimates of the others.",
                DataWarning,
            )
        return self.noisy

    def require(self, used: Bools, minimum: int, method: str, units: Ints | None = None) -> None:
        """Refuse a fit that can use fewer than `minimum` of all units, or of `units`."""
        if (count := int(used.sum())) < minimum:
            labels = self.labels if units is None else self.labels[units]
            unusable = "" if used.all() else f" ({name_rows(labels[~used])} cannot be used)"
            alone = " For one unit, say what you expect beforehand: see sh.FixedPrior."
            raise InputError(
                f"{method} needs at least {minimum} units, but endog has {count}{unusable}. "
                f"Add units, or estimate fewer quantities.{alone if count == 1 else ''}"
            )

    def locate(self, among: Values) -> Ints:
        """Return the positions of the labels in `among`; of every unit if it is None."""
        if among is None:
            return np.arange(len(self))
        if isinstance(among, Positions):
            return among.units
        among = as_pandas(among)
        if isinstance(among, pd.DataFrame):
            if among.shape[1] != self.rows.labels.nlevels:
                raise InputError("among is a table. Pass its column of labels.")
            among = among.iloc[:, 0] if among.shape[1] == 1 else pd.MultiIndex.from_frame(among)
        wanted = list(among) if pd.api.types.is_list_like(among) else [among]
        if not wanted:
            raise InputError("among is empty. Name at least one unit.")
        labels = self.labels
        if isinstance(wanted[0], bool | np.bool_) and labels.dtype != bool:
            raise InputError("among takes labels, not a mask. Pass res.params.index[mask].")
        repeated = labels.duplicated(keep=False)
        single = np.flatnonzero(~repeated)
        found = labels[single].get_indexer(pd.Index(wanted, tupleize_cols=labels.nlevels > 1))
        if failed := [label for label, position in zip(wanted, found, strict=True) if position < 0]:
            if shared := [label for label in failed if label in labels]:
                raise InputError(
                    f"The lookup is ambiguous: several units share {name_rows(shared, 'label')}. "
                    "Give the model unique labels."
                )
            raise InputError(
                f"No unit has {name_rows(failed, 'label')}. The units have "
                f"{name_rows(labels, 'label')}."
            )
        if len(set(found)) < len(found):
            raise InputError("A unit is named more than once.")
        return single[found]


def members_of(block: Ints, n_blocks: int) -> list[Ints]:
    """Return the positions of each block's units."""
    order = np.argsort(block.astype(np.min_scalar_type(n_blocks)), kind="stable")
    return np.split(order, np.cumsum(np.bincount(block, minlength=n_blocks))[:-1])


def observe(
    endog: Values,
    se: Values,
    df: Values = None,
    *,
    labels: Values,
    missing: Missing,
    exog: Values = None,
    variance_trend: Values = None,
) -> Observations:
    """Check estimates and their standard errors, which are estimates too if `df` is given."""
    rows = Rows.of({"endog": endog, "se": se}, labels)
    y, errors = rows.numbers(endog, "endog"), rows.numbers(se, "se")
    # An infinite se says that there is no estimate, so none is needed.
    absent = np.isnan(y) & (errors == np.inf)
    y[absent] = 0
    columns = {"endog": y, "se": errors} | given_columns(rows, df=df, variance_trend=variance_trend)
    rows, covariates = keep_complete(rows, columns, exog, missing)
    check_estimates(rows, y, "endog")
    check_spreads(rows, errors, "se")
    kept = slice(None) if rows.kept.all() else rows.kept
    y, errors, gaps = y[kept], errors[kept], absent[kept] if absent.any() else None
    if df is not None:
        rows.refuse(columns["df"] <= 0, "df is not positive", "Use inf for an se that is known.")
        if np.isfinite(freedom := columns["df"][rows.kept])[np.isfinite(errors)].any():
            student = Student(y, errors, freedom, kept_trend(rows, columns), absent=gaps)
            return Observations(rows, student, covariates)
    if variance_trend is not None:
        raise InputError("variance_trend is for estimated errors: give a finite df, or replicates.")
    return Observations(rows, Normal(y, errors, absent=gaps), covariates)


def given_columns(rows: Rows, **optional: Values) -> dict[str, Floats]:
    """Return those of some per-unit arguments that were given, as numbers."""
    return {name: rows.numbers(x, name) for name, x in optional.items() if x is not None}


def kept_trend(rows: Rows, columns: dict[str, Floats]) -> Floats | None:
    """Check the column ``variance_trend``, if there is one, and return its kept rows."""
    if (trend := columns.get("variance_trend")) is None:
        return None
    check_estimates(rows, trend, "variance_trend")
    return trend[rows.kept]


def keep_complete(
    rows: Rows, columns: dict[str, Floats], exog: Values, missing: Missing
) -> tuple[Rows, Covariates | None]:
    """Apply `missing` to the columns and covariates; return the rows and the kept covariates."""
    gaps = {name: np.isnan(column) for name, column in columns.items()}
    if exog is None:
        return rows.without_missing(gaps, missing), None
    exog = as_pandas(exog, rows.index)
    matrix = rows.numbers(exog, "exog", ndim=2, flags=True)
    if matrix.shape[1] == 0:
        raise InputError("exog has no columns. To shrink towards zero, use target=0.")
    largest = np.abs(matrix).max(axis=1)
    rows = rows.without_missing(gaps | {"exog": np.isnan(largest)}, missing)
    rows.refuse(np.isinf(largest), "exog is infinite", "Give finite covariates.")
    if isinstance(exog, pd.DataFrame):
        names = tuple(map(str, exog.columns))
    elif isinstance(exog, pd.Series) and exog.name is not None:
        names = (str(exog.name),)
    else:
        constant = np.ptp(matrix[rows.kept], axis=0) == 0
        numbers = np.cumsum(~constant)
        names = tuple("const" if c else f"x{k}" for c, k in zip(constant, numbers, strict=True))
    return rows, Covariates(matrix[rows.kept], names)


def check_estimates(rows: Rows, values: Floats, name: str) -> None:
    """Refuse estimates that are infinite, or too large to square."""
    rows.refuse(np.isinf(values), f"{name} is infinite", "Correct or remove those rows.")
    rows.refuse(np.abs(values) > LARGEST, f"{name} exceeds {LARGEST:g}", "Rescale the data.")


def check_spreads(rows: Rows, values: Floats, name: str) -> None:
    """Refuse standard errors or deviations that are negative, or too extreme to square."""
    rows.refuse(values < 0, f"{name} is negative", "Give zero or a positive number.")
    rows.refuse(
        ((values > 0) & (values < SMALLEST)) | ((values > LARGEST) & np.isfinite(values)),
        f"{name} is outside {SMALLEST:g} to {LARGEST:g}",
        "Rescale the data, or use 0 for a known value and inf for no information.",
    )
