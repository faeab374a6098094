"""One fit for each group of a table."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from shrinkage._typing import Ints, Missing, Names, Seed, Table
from shrinkage.base.model import Model
from shrinkage.base.spec import Spec, spec
from shrinkage.errors import DataWarning, InputError, name_rows, warn
from shrinkage.inputs.counts import BINOMIAL_LINKS, POISSON_LINKS, observe_binomial, observe_poisson
from shrinkage.inputs.observations import Observations, members_of, observe
from shrinkage.inputs.options import as_choice, as_generator, as_probability
from shrinkage.inputs.tables import as_table
from shrinkage.study.parallel import Trouble, contained, run_all

FIRST_COLUMNS = ["observed", "se", "estimate", "bse", "lower", "upper"]

#: The columns that can go with `endog`, and what checks them.
READERS: dict[tuple[str, ...], Callable[..., Observations]] = {
    ("se",): observe,
    ("se", "df"): observe,
    ("trials",): observe_binomial,
    ("exposure",): observe_poisson,
}
LINKS_OF = {"trials": BINOMIAL_LINKS, "exposure": POISSON_LINKS}


def fit_groups(
    model: type[Model] | Spec,
    data: Table,
    by: Names,
    endog: str,
    se: str | None = None,
    n_jobs: int = 1,
    *,
    df: str | None = None,
    trials: str | None = None,
    exposure: str | None = None,
    link: str | None = None,
    alpha: float = 0.05,
    missing: Missing = "raise",
    rng: Seed = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Fit a model to each group of rows on its own.

    Parameters
    ----------
    model : type or Spec
    data : table
        Of pandas, polars, Arrow or xarray.
    by : str or list of str
        The columns that define the groups. A missing value is a group like any other.
    endog, se : str
        The columns of estimates and of standard errors.
    df : str, optional
        The column of those errors' degrees of freedom.
    trials, exposure : str, optional
        For counts, name one of these columns in place of `se`; `endog` then has the counts.
    link : str, optional
        For counts: as in `Model.from_binomial` and `Model.from_poisson`.
    n_jobs, rng, progress
        As in `simulate`.
    alpha : float
        One minus the coverage of the intervals.
    missing : {"raise", "drop"}
        Whether a missing estimate or `se` fails its group, or only leaves its row without results.

    Returns
    -------
    DataFrame
        The rows of `data`, in order and with its index: the `by` columns, then those of
        `Results.summary_frame`, then each group's ``warning`` and ``error``. A group that fails
        has NaN and its message, and one warning names all such groups.

    Examples
    --------
    >>> d = sh.datasets.load("toxoplasmosis").assign(half=[1, 2] * 18)
    >>> sh.fit_groups(sh.NormalNormal, d, by="half", endog="rate", se="se").shape
    (36, 10)
    """
    model, keys = spec(model), list(by) if isinstance(by, list | tuple) else [by]
    alpha = as_probability(alpha, "alpha")
    missing = as_choice(missing, "missing", ("raise", "drop"))
    given = {"se": se, "df": df, "trials": trials, "exposure": exposure}
    given = {name: x for name, x in given.items() if x is not None}
    if (read := READERS.get(tuple(given))) is None:
        raise InputError("Name the columns se, or se and df, or trials, or exposure.")
    if link is not None:
        links = LINKS_OF.get(next(iter(given)))
        if links is None:
            raise InputError("link is for counts: give trials or exposure.")
        read = partial(read, link=as_choice(link, "link", links))
    columns = [endog, *given.values()]
    frame = as_table(data, "data")
    _check_columns(frame, keys, columns)
    groups = frame.groupby(keys, sort=False, dropna=False, observed=True).ngroup().to_numpy()
    members = members_of(groups, groups.max() + 1)
    seeds = as_generator(rng).integers(2**63, size=len(members)).tolist()
    values = [frame[name] for name in columns]
    jobs = (
        (model, read, [x.iloc[rows] for x in values], rows, alpha, missing, seed)
        for rows, seed in zip(members, seeds, strict=True)
    )
    tables, troubles = zip(
        *run_all(_fit_one, jobs, len(members), n_jobs, progress, "group"), strict=True
    )

    fitted = [x for x in tables if x is not None] or [
        pd.DataFrame(columns=FIRST_COLUMNS, dtype=float)
    ]
    table = pd.concat(fitted).reindex(range(len(frame)))
    if clash := [key for key in keys if key in [*table, "warning", "error"]]:
        raise InputError(f"The results have a column {clash[0]!r} too. Rename the one in by.")
    messages = {
        "warning": [" ".join(x.warnings) or None for x in troubles],
        "error": [x.error for x in troubles],
    }
    names = frame.iloc[[rows[0] for rows in members]].set_index(keys).index
    for kind, texts in messages.items():
        table[kind] = pd.Series(np.array(texts, dtype=object)[groups], dtype=object)
        if found := [number for number, text in enumerate(texts) if text]:
            which = name_rows(names[found], "group")
            warn(
                f"See the column {kind!r} for {which}. The first is: {texts[found[0]]}", DataWarning
            )
    return pd.concat([frame[keys].reset_index(drop=True), table], axis=1).set_axis(frame.index)


def _check_columns(data: pd.DataFrame, keys: list[Any], values: list[Any]) -> None:
    if data.empty or not keys:
        raise InputError("fit_groups needs a DataFrame with some rows, and a column to group by.")
    for name in [*keys, *values]:
        if not pd.api.types.is_hashable(name) or list(data.columns).count(name) != 1:
            raise InputError(
                f"by, endog, se and the like must each name one column, and {name!r:.40} does not. "
                f"The data have {name_rows(data.columns, 'column')}."
            )


def _fit_one(
    model: Spec,
    read: Callable[..., Observations],
    columns: list[pd.Series],
    rows: Ints,
    alpha: float,
    missing: Missing,
    seed: int,
) -> tuple[pd.DataFrame | None, Trouble]:
    table = None
    with contained() as trouble:
        data = read(*columns, labels=None, missing=missing, exog=None)
        table = model.run(data, seed).summary_frame(alpha).set_axis(rows[data.rows.kept])
    return table, trouble
