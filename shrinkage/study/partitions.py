"""One prior for a Dask frame that no machine holds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from shrinkage._typing import Floats, Missing, Naming, Numbers, PartitionedTable
from shrinkage.base.model import Model
from shrinkage.base.options import ModelOptions
from shrinkage.base.spec import Spec, spec
from shrinkage.catalogue import models_with
from shrinkage.errors import DataWarning, InputError, NotSupportedError, warn
from shrinkage.inputs.alignment import Rows
from shrinkage.inputs.observations import Observations, observe
from shrinkage.inputs.options import as_choice
from shrinkage.likelihoods.bins import MOST_POINTS, Tally
from shrinkage.likelihoods.normal import Normal
from shrinkage.posterior.gaussian import RulePosterior
from shrinkage.results.core import Results

#: The partitions' tallies that one task merges.
FAN_IN = 8


class PartitionedFit:
    """The prior that `fit_partitions` fitted.

    Attributes
    ----------
    hyperparams, hyper_bse : Series
        As in `Results`.
    nobs : int
        The number of rows that were fitted.
    converged : bool
    """

    def __init__(self, results: Results, nobs: int) -> None:
        self.hyperparams, self.hyper_bse = results.hyperparams, results.hyper_bse
        self.nobs, self.converged = nobs, results.converged
        # Asking for intervals fits all that was put off, so that no worker need do it again.
        self._results = _under_the_prior(results, results.parts.data.first(1))
        self._results.summary_frame()

    def __repr__(self) -> str:
        return f"<{type(self._results.model).__name__} prior, fitted to {self.nobs:,} units>"

    def predict(self, endog: Numbers, se: Numbers) -> pd.Series:
        """Estimate units under the prior, as `Results.predict` does."""
        return self._results.predict(endog, se)

    def get_prediction(self, endog: Numbers, se: Numbers, **options: Unpack[Naming]) -> Results:
        """Return full results for some units, as `Results.get_prediction` does.

        To rank the leaders, filter the lazy table, compute it, and pass its estimates here.
        """
        return self._results.get_prediction(endog, se, **options)

    def _table(self, part: pd.DataFrame, columns: "_Columns") -> pd.DataFrame:
        if (data := columns.checked(part)) is None:
            return self._results.summary_frame().iloc[:0].set_axis(part.index[:0])
        return _under_the_prior(self._results, data).summary_frame()


def fit_partitions(
    model: type[Model] | Spec,
    frame: PartitionedTable,
    *,
    endog: str,
    se: str | float,
    missing: Missing = "raise",
    fit: Mapping[str, object] | None = None,
    **options: Unpack[ModelOptions],
) -> tuple[PartitionedFit, Any]:
    """Fit one prior to the rows of a Dask frame, without bringing them together.

    The workers reduce their rows to fine bins, the prior is fitted to those, and the workers apply
    it. The work runs on Dask's current scheduler, and needs the extra ``shrinkage[dask]``.

    Parameters
    ----------
    model : type or Spec
        `Auto`, `NPMLE`, `NormalNormal`, or a sparse prior such as `PointNormal`.
    frame : dask.dataframe.DataFrame
    endog, se : str
        The columns of estimates and of their standard errors; `se` may be one number.
    missing : {"raise", "drop"}
    fit, **options
        As in `spec`.

    Returns
    -------
    fit : PartitionedFit
        It has `hyperparams` and `predict`.
    table : dask.dataframe.DataFrame
        `Results.summary_frame` for every row, with the frame's index. It is computed on request.

    Notes
    -----
    The errors are taken as normal, and there are no covariates. Up to 500,000 rows are fitted as
    they are. Past that, rows whose `se` is 0 keep their values, but are left out of the fit.

    Examples
    --------
    >>> import dask.dataframe as dd
    >>> frame = dd.from_pandas(sh.datasets.load("toxoplasmosis"), npartitions=3)
    >>> fit, table = sh.fit_partitions(sh.NormalNormal, frame, endog="rate", se="se")
    >>> table["estimate"].compute().round(2).iloc[:2].tolist()
    [0.02, 0.19]
    """
    chosen = spec(model, fit=fit, **options)
    per_unit = np.ndim(chosen.options.get("target", 0)) > 0
    own_way = chosen.options.get("candidates") or chosen.options.get("equal_weights")
    if "bins" not in chosen.model.features or per_unit or own_way:
        raise NotSupportedError(
            f"{chosen!r} cannot be fitted to bins, which is how partitions are combined. These "
            f"models can, with options that treat all units alike: {models_with('bins')}."
        )
    if not hasattr(frame, "map_partitions"):
        raise InputError(
            f"frame must be a Dask DataFrame; got a {type(frame).__name__}. For a table in memory, "
            "call the model itself."
        )
    import dask

    columns = _Columns(endog, se, as_choice(missing, "missing", ("raise", "drop")))
    needed = frame[columns.names(frame.columns)]
    parts = [dask.delayed(_Reduced.of)(x, columns) for x in needed.to_delayed()]
    while len(parts) > 1:
        groups = (parts[k : k + FAN_IN] for k in range(0, len(parts), FAN_IN))
        parts = [dask.delayed(_Reduced.merged)(x) for x in groups]
    whole = parts[0].compute()
    fitted = PartitionedFit(chosen.run(whole.observations()), whole.n_rows)
    meta = fitted._table(needed._meta, columns)
    return fitted, needed.map_partitions(_apply, dask.delayed(fitted), columns, meta=meta)


@dataclass(frozen=True)
class _Columns:
    endog: str
    se: str | float
    missing: Any

    def names(self, available: pd.Index) -> list[str]:
        named = [self.endog, *[self.se] * isinstance(self.se, str)]
        for name in named:
            if name not in available:
                raise InputError(f"frame has no column {name!r}. It has {list(available)}.")
        return list(dict.fromkeys(map(str, named)))

    def checked(self, part: pd.DataFrame) -> Observations | None:
        """Check a partition; return None if it has no row to keep."""
        y, se = part[self.endog], part[self.se] if isinstance(self.se, str) else self.se
        empty = pd.isna(se) | (y.isna() & (se != np.inf)) if self.missing == "drop" else False
        if not len(part) or np.all(empty):
            return None
        return observe(y, se, labels=None, missing=self.missing)


class _Reduced(NamedTuple):
    """Some rows: as a tally, and while they are few, as their estimates and errors too."""

    tally: Tally
    units: Floats | None
    n_rows: int
    n_known: int

    @classmethod
    def of(cls, part: pd.DataFrame, columns: _Columns) -> "_Reduced":
        data = columns.checked(part)
        y, se = np.empty((2, 0)) if data is None else (data.y, data.se)
        noisy = (se > 0) & np.isfinite(se)
        units = np.array([y, se]) if len(y) <= MOST_POINTS else None
        return cls(Tally.of(y[noisy], se[noisy]), units, len(y), int(np.sum(se == 0)))

    @classmethod
    def merged(cls, parts: list["_Reduced"]) -> "_Reduced":
        tallies, units, rows, known = zip(*parts, strict=True)
        few = np.hstack(units) if sum(rows) <= MOST_POINTS else None
        return cls(Tally.merged(tallies), few, sum(rows), sum(known))

    def observations(self) -> Observations:
        likelihood = self.tally.bins() if self.units is None else Normal(*self.units)
        if len(likelihood) == 0:
            raise InputError("frame has no rows that can be fitted.")
        if self.units is None and self.n_known:
            warn(
                f"se is 0 in {self.n_known:,} rows. They keep their values, but have no say in "
                "the estimates of the others.",
                DataWarning,
            )
        return Observations(Rows.of({"endog": likelihood.y}), likelihood)


def _apply(part: pd.DataFrame, fit: PartitionedFit, columns: _Columns) -> pd.DataFrame:
    return fit._table(part, columns)


def _under_the_prior(results: Results, data: Observations) -> Results:
    """Return results of the model's own kind for other units."""
    fit = results.parts.fit
    carried = fit.of_new_units(data)
    posterior = carried.posterior
    own = {"shrinkage": posterior.shrinkage} if isinstance(posterior, RulePosterior) else {}
    parts: dict[str, Any] = {"plug_in": carried.plug_in, "clustering": None, "target": None}
    return type(results)(
        results.model, replace(fit, posterior=posterior, columns=own, **parts), data
    )
