"""Risk studies."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from shrinkage._typing import Seed
from shrinkage.base.options import as_count, as_flag, as_generator, as_probability
from shrinkage.base.spec import Spec, by_name
from shrinkage.designs import Sample
from shrinkage.errors import DataWarning, InputError, warn
from shrinkage.study.parallel import contained, run_all

Design = Callable[[np.random.Generator], Any]

MEASURES = ["risk", "coverage", "width", "variance_risk"]


def simulate(
    design: Design,
    models: Any,
    replications: int,
    rng: Seed = None,
    n_jobs: int = 1,
    *,
    alpha: float | None = 0.05,
    detail: bool = False,
    progress: bool | None = None,
) -> pd.DataFrame:
    r"""Measure the risk and the intervals of models on simulated data.

    Every model sees the same data sets. The loss on one is
    :math:`\sum_i (\hat\theta_i - \theta_i)^2 / n`, and the risk is its average.

    Parameters
    ----------
    design : callable
        Given a ``numpy.random.Generator``, it returns ``(theta, endog, se)`` or a
        `designs.Sample`. `shrinkage.designs` has those of the papers.
    models : list or dict
        Classes, or `spec` objects; or functions from a `designs.Sample` to estimates.
    replications : int
        The number of data sets.
    rng : int or numpy.random.Generator, optional
        A seed gives the same numbers for any `n_jobs`, and whatever other models are listed.
    n_jobs : int
        Workers of joblib's active backend; -1 means all.
    alpha : float or None
        One minus the intervals' nominal coverage. None saves the time of computing them.
    detail : bool
        Whether to return a row for each model and replication, as for paired comparisons.
    progress : bool, optional
        By default a bar appears after two seconds, on a terminal or in a notebook.

    Returns
    -------
    DataFrame
        A row per model: ``risk``, ``coverage`` and ``width``; ``variance_risk``, where variances
        are estimated; a standard error for each, as in ``risk_se``; and the numbers of fits that
        ``warned`` and that ``failed``. The last are left out of the averages, with a warning.

    Examples
    --------
    >>> design = sh.designs.sinha_hart(3, q=100)
    >>> table = sh.simulate(design, [sh.NormalNormal, sh.GroupLinear], 20, rng=1)
    >>> table["risk"].idxmin()
    'GroupLinear'
    """
    if not callable(design):
        raise InputError(
            "design must be a function of a random generator, such as "
            f"sh.designs.sinha_hart(1, q=100); got {design!r}."
        )
    models, count = by_name(models), as_count(replications, "replications")
    alpha = None if alpha is None else as_probability(alpha, "alpha")
    detail, seeds = as_flag(detail, "detail"), as_generator(rng).integers(2**63, size=(count, 2))
    jobs = ((design, list(models.values()), alpha, *pair) for pair in seeds.tolist())
    outcomes = run_all(_replicate, jobs, count, n_jobs, progress, "replication")
    names = pd.Index(list(models), tupleize_cols=False)
    index = pd.MultiIndex.from_product([range(count), names], names=["replication", "model"])
    rows = pd.DataFrame([row for outcome in outcomes for row in outcome], index)
    rows = rows.reindex(columns=[*MEASURES, "warned", "error"])
    if rows["variance_risk"].isna().all():
        del rows["variance_risk"]
    for name, errors in rows["error"].dropna().groupby("model", sort=False):
        warn(f"{name} failed on {len(errors)} of {count} data sets: {errors.iloc[0]}", DataWarning)
    return rows if detail else _averages(rows)


def _replicate(
    design: Design, models: list[Any], alpha: float | None, data_seed: int, fit_seed: int
) -> list[dict[str, Any]]:
    sample = Sample.checked(design(np.random.default_rng(data_seed)))
    rows = []
    for model in models:
        row: dict[str, Any] = {}
        with contained() as trouble:
            row = _score(sample, model, alpha, fit_seed)
        rows.append(row | {"warned": bool(trouble.warnings), "error": trouble.error})
    return rows


def _score(sample: Sample, model: Any, alpha: float | None, seed: int) -> dict[str, float]:
    theta = sample.theta
    if not isinstance(model, Spec):
        return {"risk": np.mean((np.asarray(model(sample)) - theta) ** 2)}
    res = model.run(sample.observations(), seed)
    scores = {"risk": np.mean((res.params.to_numpy() - theta) ** 2)}
    if alpha is not None:
        lower, upper = res.conf_int(alpha).to_numpy().T
        scores["coverage"] = np.mean((lower <= theta) & (theta <= upper))
        scores["width"] = np.mean(upper - lower)
    if sample.variances is not None and res.supports("variances"):
        scores["variance_risk"] = np.mean((res.variances.to_numpy() - sample.variances) ** 2)
    return scores


def _averages(rows: pd.DataFrame) -> pd.DataFrame:
    groups, table = rows.groupby("model", sort=False), {}
    for measure in rows.columns.intersection(MEASURES):
        table[measure], table[f"{measure}_se"] = groups[measure].mean(), groups[measure].sem()
    return pd.DataFrame(
        table | {"warned": groups["warned"].sum(), "failed": groups["error"].count()}
    )
