"""`simulate`: the risk, coverage and decisions of models on simulated data."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from shrinkage._typing import Floats, Numbers, Seed
from shrinkage.base.model import Model
from shrinkage.base.spec import Spec, by_name
from shrinkage.designs import Sample
from shrinkage.errors import DataWarning, InputError, warn
from shrinkage.inputs.options import as_count, as_flag, as_generator, as_probability
from shrinkage.limits import MOST_REPEATS
from shrinkage.posterior.base import at_most_draws
from shrinkage.results.core import Results
from shrinkage.study.parallel import contained, run_all

Design = Callable[[np.random.Generator], Any]

MEASURES = ["risk", "coverage", "width", "variance_risk"]
DECISIONS = [
    "top_coverage",
    "holds_best",
    "selected",
    "log_loss",
    "wrong_signs",
    "wrong_flags",
    "any_claim",
]

#: With `decisions`: the probability asked of `select`; the error rate asked of signs and flags;
#: and the posterior draws for each fit, which trade Monte Carlo error against time.
SELECT, RATE, DRAWS = 0.9, 0.05, 10_000

#: A model, or a function from a sample to its estimates.
Method: TypeAlias = type[Model] | Spec | Callable[[Sample], Numbers]


def simulate(
    design: Design,
    models: Method | Sequence[Method] | Mapping[Any, Method],
    replications: int,
    rng: Seed = None,
    n_jobs: int = 1,
    *,
    alpha: float | None = 0.05,
    decisions: bool = False,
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
    decisions : bool
        Whether to test the probabilities that people act on, which adds these measures:

        - ``top_coverage``: of the interval of the unit with the highest estimate.
        - ``holds_best`` and ``selected``: how often ``select(0.9)`` holds a unit with the highest
          true value, and its size.
        - ``log_loss``: minus the log of the best unit's `Results.prob_best`.
        - ``wrong_signs``: the share that is wrong among the signs with `Results.svalues` up to
          0.05; a true 0 counts as wrong. ``any_claim`` is how often there is such a sign. Both
          are NaN for counts, unless the model has a null.
        - ``wrong_flags``: the same for ``discoveries(fdr=0.05)``.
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
    models, count = by_name(models), as_count(replications, "replications", limit=MOST_REPEATS)
    alpha = None if alpha is None else as_probability(alpha, "alpha")
    if as_flag(decisions, "decisions") and alpha is None:
        raise InputError("decisions=True tests an interval too, so it needs alpha.")
    detail, seeds = as_flag(detail, "detail"), as_generator(rng).integers(2**63, size=(count, 2))
    jobs = ((design, list(models.values()), alpha, decisions, *pair) for pair in seeds.tolist())
    outcomes = run_all(_replicate, jobs, count, n_jobs, progress, "replication")
    names = pd.Index(list(models), tupleize_cols=False)
    index = pd.MultiIndex.from_product([range(count), names], names=["replication", "model"])
    rows = pd.DataFrame([row for outcome in outcomes for row in outcome], index)
    rows = rows.reindex(columns=[*MEASURES, *DECISIONS * decisions, "warned", "error"])
    if rows["variance_risk"].isna().all():
        del rows["variance_risk"]
    for name, errors in rows["error"].dropna().groupby("model", sort=False):
        warn(f"{name} failed on {len(errors)} of {count} data sets: {errors.iloc[0]}", DataWarning)
    return rows if detail else _averages(rows)


def _replicate(
    design: Design,
    models: list[Any],
    alpha: float | None,
    decisions: bool,
    data_seed: int,
    fit_seed: int,
) -> list[dict[str, Any]]:
    sample = Sample.checked(design(np.random.default_rng(data_seed)))
    rows = []
    for model in models:
        row: dict[str, Any] = {}
        with contained() as trouble:
            row = _score(sample, model, alpha, decisions, fit_seed)
        rows.append(row | {"warned": bool(trouble.warnings), "error": trouble.error})
    return rows


def _score(
    sample: Sample, model: Any, alpha: float | None, decisions: bool, seed: int
) -> dict[str, float]:
    theta = sample.theta
    if not isinstance(model, Spec):
        return {"risk": np.mean((np.asarray(model(sample)) - theta) ** 2)}
    res = model.run(sample.observations(), seed)
    scores = {"risk": np.mean((res.params.to_numpy() - theta) ** 2)}
    if alpha is not None:
        lower, upper = res.conf_int(alpha).to_numpy().T
        scores["coverage"] = np.mean((lower <= theta) & (theta <= upper))
        scores["width"] = np.mean(upper - lower)
        if decisions:
            top = res.params.to_numpy().argmax()
            scores["top_coverage"] = float(lower[top] <= theta[top] <= upper[top])
            with at_most_draws(DRAWS):
                scores |= _decided(res, theta)
    if sample.variances is not None and res.supports("variances"):
        scores["variance_risk"] = np.mean((res.variances.to_numpy() - sample.variances) ** 2)
    return scores


def _decided(res: Results, theta: Floats) -> dict[str, float]:
    best, chosen = theta == theta.max(), res.params.index.get_indexer(res.select(SELECT))
    # Half a draw keeps the loss finite for a unit that was never drawn as the best.
    chance = res.prob_best().to_numpy()[best] + 0.5 / DRAWS
    claimed, flags = res.svalues.to_numpy() <= RATE, res.discoveries(fdr=RATE)
    lfsr = res.lfsr
    origin = lfsr.attrs.get("threshold", 0)
    # Where the sign is positive, lfsr is all that is not above the origin.
    positive = res.prob_exceeds(origin) + lfsr > 1 - 1e-6
    wrong_sign = np.where(positive, theta <= origin, theta >= origin)
    flag, threshold = flags["flag"].to_numpy(), flags.attrs["threshold"]
    wrong_flag = np.where(flag == "above", theta <= threshold, theta >= threshold)
    scores = {
        "holds_best": float(best[chosen].any()),
        "selected": len(chosen),
        "log_loss": -np.mean(np.log(chance)),
        "wrong_signs": wrong_sign[claimed].sum() / max(claimed.sum(), 1),
        "wrong_flags": wrong_flag[flag != ""].sum() / max(np.sum(flag != ""), 1),
        "any_claim": float(claimed.any()),
    }
    # Every rate is above 0, so without a null its sign is no claim.
    if not res.parts.data.link.linear and np.isnan(res.parts.fit.null):
        scores |= {"wrong_signs": np.nan, "any_claim": np.nan}
    return scores


def _averages(rows: pd.DataFrame) -> pd.DataFrame:
    groups, table = rows.groupby("model", sort=False), {}
    for measure in rows.columns.intersection(MEASURES + DECISIONS):
        table[measure], table[f"{measure}_se"] = groups[measure].mean(), groups[measure].sem()
    return pd.DataFrame(
        table | {"warned": groups["warned"].sum(), "failed": groups["error"].count()}
    )
