"""Estimates with a covariance matrix, given as such or taken from a fitted regression."""

import re
from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from shrinkage import limits
from shrinkage._typing import Floats, Missing, Values
from shrinkage.errors import DataWarning, InputError, name_rows, warn
from shrinkage.inputs.alignment import Rows
from shrinkage.inputs.observations import Observations, observe
from shrinkage.inputs.tables import as_pandas
from shrinkage.likelihoods.correlated import Correlated
from shrinkage.likelihoods.covariances import Banded, blocks_by_size
from shrinkage.likelihoods.normal import Normal

#: Correlations may be this far from symmetric, or from having no negative eigenvalue, by rounding.
ROUNDING = 1e-7

#: A coefficient beyond this, with an error this many times larger still, is a sign of separation:
#: the likelihood had no maximum.
INFINITE = 10

INTERCEPTS = ("Intercept", "const")


def observe_correlated(
    endog: Values, cov: Values, *, labels: Values, missing: Missing, exog: Values
) -> Observations:
    """Check estimates and the covariance of their errors. A diagonal one is independent errors."""
    from scipy.sparse import csr_array

    cov = as_pandas(cov)
    rows = Rows.of({"endog": endog, "cov": cov if isinstance(cov, pd.DataFrame) else None}, labels)
    matrix = _square(rows, cov)
    variance = matrix.diagonal()
    rows.refuse(variance < 0, "cov has a negative variance", "It is not a covariance matrix.")
    se = np.sqrt(variance)
    rows = rows.without_missing({"cov": np.isnan(se)}, missing)
    given = se if rows.index is None else pd.Series(se, rows.index)
    data = observe(endog, given, labels=labels, missing=missing, exog=exog)
    kept, se, names = np.flatnonzero(data.rows.kept), data.se, data.labels
    own = (matrix if len(kept) == len(variance) else matrix[kept][:, kept]).tocoo()
    off = (own.row != own.col) & (own.data != 0)
    row, column, values = own.row[off], own.col[off], own.data[off]
    if not len(values):
        return data

    def refuse(bad: Any, cause: str) -> None:
        if bad.any():
            where = name_rows(names[np.union1d(row[bad], column[bad])])
            raise InputError(f"cov is not a covariance matrix: {cause}, in {where}.")

    refuse(~np.isfinite(values), "a covariance is missing or infinite")
    refuse(np.isinf(se[row]) | np.isinf(se[column]), "an infinite variance has a covariance")
    with np.errstate(divide="ignore"):
        values = values / se[row] / se[column]
    refuse(np.abs(values) > 1 + ROUNDING, "it implies a correlation beyond -1 or 1")
    correlation = csr_array((values, (row, column)), own.shape)
    gap = (correlation - correlation.T).tocoo()
    row, column = gap.row, gap.col
    refuse(np.abs(gap.data) > ROUNDING, "it is not symmetric")
    unit = np.arange(len(se))
    correlation = (correlation + correlation.T) / 2 + csr_array((np.ones(len(se)), (unit, unit)))
    assert isinstance(data.likelihood, Normal)
    errors = Correlated(data.y, se, absent=data.likelihood.absent, correlation=correlation.tocsr())
    _check_definite(errors, names)
    return replace(data, likelihood=errors)


def refuse_beside_cov(**given: Values) -> None:
    """Refuse the arguments that describe independent errors."""
    for name, value in given.items():
        if value is not None:
            raise InputError(f"cov describes the errors in full, so it takes no {name}.")


def observe_results(
    fit: Any, terms: Values, *, labels: Values, missing: Missing, exog: Values
) -> Observations:
    """Take some coefficients of a statsmodels fit, and their covariance."""
    if not (hasattr(fit, "params") and hasattr(fit, "cov_params")):
        raise InputError(
            f"Expected a fitted model with params and cov_params(); got {type(fit).__name__}."
        )
    params = fit.params
    if np.ndim(params) != 1:
        raise InputError("The fit has a table of coefficients. Pass one column of it, with cov=.")
    names = getattr(params, "index", None)
    slopes = getattr(getattr(fit, "model", None), "exog_names", None)
    if names is None:
        spare = (f"p{k}" for k in range(len(slopes or ()), len(params)))
        names = pd.Index([*(slopes or ()), *spare][: len(params)])
    if terms is None:
        # The other parameters of a mixed or a negative binomial model are not coefficients.
        count = len(params) - getattr(fit.model, "k_extra", 0) if slopes else len(params)
        count = len(getattr(fit, "fe_params", range(count)))
        chosen = np.flatnonzero(~names[:count].isin(INTERCEPTS))
    else:
        chosen = _chosen(names, terms)
    cov = np.asarray(fit.cov_params(), dtype=float)[np.ix_(chosen, chosen)]
    estimates = pd.Series(
        np.asarray(params, dtype=float)[chosen], names[chosen], name="coefficient"
    )
    _warn_of_coefficients(estimates, cov)
    _refuse_degenerate_sandwich(fit, chosen, cov)
    data = observe_correlated(estimates, cov, labels=labels, missing=missing, exog=exog)
    if terms is not None or len(chosen) == len(names):
        return data
    return replace(data, notes=(f"Not shrunk: {name_rows(names.delete(chosen), 'term')}.",))


def _warn_of_coefficients(estimates: pd.Series, cov: Floats) -> None:
    """Warn of contrasts, which leave a level out, and of coefficients that ran off to infinity."""
    names, se = estimates.index, np.sqrt(np.abs(np.diag(cov)))
    if contrasts := [x for x in names if re.search(r"\[[TSDH]\.", str(x))]:
        warn(
            f"The coefficients of {name_rows(contrasts, 'term')} are contrasts, so one level has "
            "none and is not ranked. To rank every level, put that variable first in a formula "
            "with no intercept, as in 'y ~ 0 + C(site) + age'.",
            DataWarning,
        )
    if (far := (estimates.abs() > INFINITE) & (se > INFINITE * estimates.abs())).any():
        warn(
            f"The fit found no finite estimate for {name_rows(names[far], 'term')}, as happens "
            "with no events or only events, so their data count for nothing here. from_rows, "
            "from_binomial and from_poisson do use such data.",
            DataWarning,
        )


def _refuse_degenerate_sandwich(fit: Any, chosen: Any, cov: Floats) -> None:
    """Refuse a robust covariance whose rank is below that of the plain one."""
    plain = getattr(fit, "normalized_cov_params", None)
    if plain is None or getattr(fit, "cov_type", "nonrobust") in ("nonrobust", "naive"):
        return
    plain = fit.scale * np.asarray(plain, dtype=float)[np.ix_(chosen, chosen)]
    if not (np.isfinite(cov + plain).all() and np.all(np.diag(plain) > 0)):
        return
    unit = np.sqrt(np.outer(np.diag(plain), np.diag(plain)))
    ranks = [np.linalg.matrix_rank(x / unit, ROUNDING, hermitian=True) for x in (cov, plain)]
    if ranks[0] < ranks[1]:
        raise InputError(
            f"The fit's {fit.cov_type} covariance claims that some of these coefficients, or their "
            "differences, have no error. That happens when errors are clustered on the units "
            "themselves, or a unit has one row. Fit again with the plain covariance."
        )


def _chosen(names: pd.Index, terms: Values) -> Any:
    """Return the positions of the coefficients that `terms` lists, or that its text matches."""
    known = f"The fit has {name_rows(names, 'term')}."
    if not isinstance(terms, str | re.Pattern):
        wanted = list(terms)
        if absent := [x for x in wanted if x not in names]:
            raise InputError(f"terms names {name_rows(absent, 'unknown term')}. {known}")
        if len(set(wanted)) < len(wanted):
            raise InputError("terms names a coefficient more than once.")
        return names.get_indexer_for(wanted)
    tests: list[Any] = []
    if isinstance(terms, str):
        levels = r"(?:{0}|C\({0}(?:,[^:]*)?\))\[(?:(?!\]:).)*\]".format(re.escape(terms))
        tests = [re.compile(levels).fullmatch, lambda x: terms in x]
        tests.append(lambda x: fnmatchcase(x, terms.replace("[", "[[]")))
    with suppress(re.error):
        tests.append(re.compile(terms).search)
    for test in tests:
        if len(found := np.flatnonzero([bool(test(str(x))) for x in names])):
            return found
    raise InputError(f"terms={terms!r} matches no coefficient. {known}")


def _square(rows: Rows, cov: Values) -> Any:
    """Return the matrix in CSR form, in the order of the rows."""
    from scipy.sparse import csr_array, issparse

    n, shape = (
        len(rows.labels),
        cov.shape if hasattr(cov, "shape") else np.shape(np.array(cov, object)),
    )
    if shape != (n, n):
        raise InputError(
            f"cov must be {n:,} x {n:,}, with a row and a column for each estimate; its shape is "
            f"{shape}." + " For variances alone, pass their square roots as se." * (len(shape) < 2)
        )
    if issparse(cov):
        if cov.dtype.kind not in "iuf":
            raise InputError(f"cov must hold real numbers; its type is {cov.dtype}.")
        matrix = csr_array(cov, dtype=float, copy=True)
        matrix.sum_duplicates()
        return matrix
    limits.refuse_past(
        n * n, limits.MOST_CELLS, "cov has {} entries", "Pass a scipy sparse matrix."
    )
    if not isinstance(cov, pd.DataFrame):
        return csr_array(rows.numbers(cov, "cov", ndim=2))
    named = cov.index.is_unique and cov.columns.isin(cov.index).all()
    values = (cov[cov.index] if named else cov).to_numpy()
    order = rows.numbers(pd.Series(np.arange(n), cov.index), "cov").astype(np.intp)
    return csr_array(rows.numbers(values[np.ix_(order, order)], "cov", ndim=2))


def _check_definite(errors: Correlated, labels: pd.Index) -> None:
    factor = errors.factor
    if isinstance(factor, Banded):
        try:
            factor.root(0.0)
        except np.linalg.LinAlgError:
            raise InputError(
                "cov is not positive definite, as one that links so many units must be. Check its "
                "entries, and leave out any units whose variance is 0 or infinite."
            ) from None
        return
    assert factor.block is not None
    for units, dense in blocks_by_size(errors.correlation, factor.block):
        slack = ROUNDING * units.shape[1] ** 0.5
        try:
            np.linalg.cholesky(dense + slack * np.eye(units.shape[1]))
        except np.linalg.LinAlgError:
            values, vectors = np.linalg.eigh(dense)
            worst = values[:, 0].argmin()
            share: Floats = np.abs(vectors[worst, :, 0])
            raise InputError(
                "cov is not a covariance matrix: it is not positive semidefinite. Its correlations "
                f"have the eigenvalue {values[worst, 0]:.2g}, mostly through "
                f"{name_rows(labels[units[worst][share > share.max() / 3]])}. Check those entries; "
                "if they were rounded, give more digits."
            ) from None
