"""`compare`: each model's risk on the user's own data."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from shrinkage._typing import Floats, Labels, LikelihoodChoice, Missing, Numbers, Seed
from shrinkage.base.keywords import lists_its_keywords
from shrinkage.base.model import Model
from shrinkage.base.options import Endog
from shrinkage.base.spec import Models, Spec, spec, specs_by_name
from shrinkage.errors import DataWarning, InputError, name_rows, warn
from shrinkage.inputs.observations import Observations, observe
from shrinkage.inputs.options import as_count, as_generator, as_number
from shrinkage.inputs.splits import NOISE, SPLITS, splits_of
from shrinkage.latent.slopes import summed_up
from shrinkage.likelihoods.base import Split
from shrinkage.likelihoods.replicates import Replicates
from shrinkage.limits import MOST_REPEATS
from shrinkage.models.adaptive_shrinkage import AdaptiveShrinkage
from shrinkage.models.auto import Auto
from shrinkage.models.double_shrinkage import DoubleShrinkage
from shrinkage.models.group_linear import GroupLinear
from shrinkage.models.james_stein import JamesStein
from shrinkage.models.normal_normal import NormalNormal
from shrinkage.models.npmle import NPMLE
from shrinkage.models.sure import SURE
from shrinkage.plots import figures
from shrinkage.study.parallel import contained, run_all

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The models that are compared by default. None of them runs a sampler.
QUICK: list[type[Model]] = [Auto, NormalNormal, JamesStein, SURE, GroupLinear, NPMLE]

#: Chance does not put a risk this many of its standard errors below 0.
IMPOSSIBLE = 5


@lists_its_keywords
def compare(
    endog: Endog | Model,
    se: Numbers | None = None,
    models: Models | None = None,
    rng: Seed = None,
    *,
    labels: Labels | None = None,
    missing: Missing = "raise",
    splits: int = SPLITS,
    noise: float = NOISE,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> pd.DataFrame:
    r"""Estimate each model's mean squared error on your data, without knowing the true values.

    With :math:`z_i \sim N(0, se_i^2)`, the values :math:`y + a z` and :math:`y - z / a` are
    independent. Models are fitted to the first and scored on the second, less its noise. The risk
    is that for standard errors :math:`\sqrt{1 + a^2}` times yours. With replicates, one per unit is
    held out instead, and the risk is that with one fewer. Both take the errors to be normal. Counts
    are thinned: the share :math:`a^2 / (1 + a^2)` of each unit's trials or exposure is held out.

    Parameters
    ----------
    endog, se, labels, missing
        As for a `Model`. Or pass a built model alone, for `df`, replicates, covariates or counts;
        counts are scored as rates. Each model uses its own default likelihood, unless its `spec`
        names one. Covariates go to the models that take them, which the column ``covariates``
        marks. So do groups, and a covariance. Rows are first adjusted by their slopes.
    models : list or dict, optional
        Classes or `spec` objects. By default, the built model's class and seven or eight that are
        quick; with `df`, those of them that take it.
    rng : int or numpy.random.Generator, optional
    splits : int
        Pairs of splits, with `z` and with `-z`. Each model is fitted twice as many times.
    noise : float
        `a`.
    n_jobs, progress
        As in `simulate`.

    Returns
    -------
    DataFrame
        A row per model, best first: ``risk`` and ``risk_se``; the ``excess`` over the best and
        ``excess_se``, which is far smaller since the models share the noise; and the ``seconds`` of
        one fit. A model that fails has NaN, with a warning. A risk can come out below 0.
        ``attrs["raw"]`` is the risk of not shrinking.

    References
    ----------
    Leiner, J., Duan, B., Wasserman, L. and Ramdas, A. Data fission: splitting a single data point.
    arXiv:2112.11079.

    Examples
    --------
    >>> data = sh.designs.sinha_hart(7, q=500)(np.random.default_rng(0))
    >>> sh.compare(data.endog, data.se, [sh.NormalNormal, sh.NPMLE], rng=1).index.tolist()
    ['NPMLE', 'NormalNormal']
    """
    if isinstance(endog, Observations):
        data = endog
    elif isinstance(endog, Model):
        if se is not None or labels is not None:
            raise InputError("A built model has its data. Pass models= and the rest by name.")
        data = endog.data
    else:
        data = observe(endog, se, labels=labels, missing=missing)
    data = summed_up(data)
    generator, noise = as_generator(rng), as_number(noise, "noise", low=0, strict=True)
    parts = splits_of(data, as_count(splits, "splits", limit=MOST_REPEATS), generator, noise)
    specs = _defaults(data, endog) if models is None else specs_by_name(models)
    seed = int(generator.integers(2**63))
    outcomes = run_all(
        _score,
        ((x, data, parts, seed) for x in specs.values()),
        len(specs),
        n_jobs,
        progress,
        "model",
    )

    names = pd.Index(list(specs), name="model", tupleize_cols=False)
    losses, seconds, errors = zip(*outcomes, strict=True)
    if all(errors):
        raise InputError(f"No model could be fitted. {names[0]}: {errors[0]}")
    for name, error in zip(names, errors, strict=True):
        if error:
            warn(f"{name} could not be compared: {error}", DataWarning)
    by_unit = pd.DataFrame(np.transpose(losses), columns=names)
    excess = by_unit.sub(by_unit[by_unit.mean().idxmin()], axis=0)
    table = pd.DataFrame(
        {"risk": by_unit.mean(), "risk_se": by_unit.sem(), "excess": excess.mean()}
    )
    table = table.assign(excess_se=excess.sem(), seconds=seconds).sort_values("risk", kind="stable")
    if (impossible := table.index[table["risk"] < -IMPOSSIBLE * table["risk_se"]]).size:
        warn(
            f"The risk is far below 0 for {name_rows(impossible, 'model')}, which a squared error "
            "cannot be, so do not trust the comparison. The standard errors are too large, or were "
            "computed from the estimates.",
            DataWarning,
        )
    for feature in ["covariates"] * (data.covariates is not None) + data.structures:
        table[feature] = [feature in specs[x].model.features for x in table.index]
    table.attrs["raw"] = float(np.mean([x.raw for x in parts]))
    return table


def plot_risks(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Plot a table from `compare` or `simulate`, with bars of two standard errors.

    For `compare` the bars are those of each model's excess over the best.

    Examples
    --------
    >>> table = sh.simulate(sh.designs.crowley(11), [sh.NormalNormal, sh.NPMLE], 10, rng=1)
    >>> sh.plot_risks(table).get_xlabel()
    'Mean squared error, with 2 standard errors'
    """
    if not {"risk", "risk_se"} <= set(getattr(table, "columns", [])):
        raise InputError("plot_risks takes the table that compare or simulate returns.")
    return figures.risks(table.dropna(subset="risk").sort_values("risk"), ax)


def _defaults(data: Observations, built: object) -> dict[str, Spec]:
    specs = specs_by_name(QUICK) | {"AdaptiveShrinkage": spec(AdaptiveShrinkage, mode="estimate")}
    source = data.likelihood.source
    if source.rules_out_approximation(None, exact_by_default=False):
        specs = {name: x for name, x in specs.items() if source.feature in x.model.features}
    elif isinstance(source, Replicates):
        specs |= specs_by_name(DoubleShrinkage)
    if not isinstance(built, Model):
        return specs
    chosen: LikelihoodChoice = "exact" if data.likelihood is source else "normal"
    takes_choice = source.feature in built.features and source.optional
    own = spec(type(built), likelihood=chosen) if takes_choice else spec(type(built))
    return {type(built).__name__: own} | specs | {type(built).__name__: own}


def _score(
    model: Spec, data: Observations, splits: list[Split], seed: int
) -> tuple[Floats, float, str | None]:
    start, losses = time.perf_counter(), np.full(splits[0].scored.sum(), np.nan)
    with contained() as trouble:
        losses = np.mean(
            [split.losses(model.estimates_on(split, data, seed)) for split in splits], axis=0
        )
    return losses, (time.perf_counter() - start) / len(splits), trouble.error
