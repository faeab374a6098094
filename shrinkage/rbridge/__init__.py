"""Rerun a fit in R, and compare. It needs R, and the extra ``shrinkage[r]``.

rpy2 is imported, and R started, at the first call of `validate`.
"""

from os import PathLike

from shrinkage.errors import InputError, NotSupportedError
from shrinkage.inputs.options import as_choice
from shrinkage.rbridge.references import PACKAGES, references_for
from shrinkage.rbridge.report import Report
from shrinkage.rbridge.session import RError, RUnavailableError, has_package
from shrinkage.results.core import Results
from shrinkage.terms import Factor

__all__ = ["RError", "RUnavailableError", "Report", "validate"]


def validate(
    res: Results, against: str | None = None, *, source: str | PathLike[str] | None = None
) -> Report:
    """Check a fit in R, and set the answers side by side.

    A report passes only if R bears out these very results: their estimates and their
    hyperparameters. `Report.kind` says whether R fitted the model with a package of its own, from
    the papers' equations, or only recomputed the posterior from our prior.

    Parameters
    ----------
    res : Results
        Counts are compared on the scale of the prior, and units with infinite `se` are left out.
    against : str, optional
        By default the first of these that fits the results and is installed.

        =============== =================================================================
        ``"metafor"``   `NormalNormal`
        ``"rma.mv"``    `NormalNormal` with groups, `Factor` terms or a covariance
        ``"lme4"``      `NormalNormal` on rows; and by ML on counts with a logit or log link
        ``"jags"``      `HierarchicalNormal` and `NIGMixture`
        ``"mixsqp"``    `NPMLE`
        ``"ashr"``      `AdaptiveShrinkage`; with t errors too, for uniform components
        ``"ebnm"``      The point priors, `AdaptiveShrinkage` and `NPMLE`
        ``"edgeR"``     `GoodTuring`
        ``"shuffle"``   `Shuffle`, with equal standard errors and one block
        ``"equations"`` The linear rules, the sparse priors, `ProductPartition`, the shuffled
                        models, and the variants that the packages above lack
        ``"integrate"`` `Auto`, `FixedPrior`, and `NormalNormal` with an exact likelihood
        ``"limma"``     Any fit with t errors, whose variances' prior must fit as well as limma's
        =============== =================================================================
    source : path, optional
        For ``"shuffle"``: your copy of the appendix of van Zwet's paper, which defines ``saem``.
        It is run as it is. By default our own R version of his equations is run.

    Raises
    ------
    RUnavailableError
        If R, rpy2 or the R package is missing. The message gives the remedy.
    NotSupportedError
        If R has nothing with which to check these results.

    Examples
    --------
    >>> d = sh.datasets.load("toxoplasmosis")
    >>> report = sh.rbridge.validate(sh.NormalNormal(d["rate"], d["se"]).fit())
    >>> report.against, report.passed
    ('metafor', True)
    """
    if not isinstance(res, Results):
        raise InputError(f"validate takes the results of fit(); got {type(res).__name__}.")
    (data, fit), model, given = res.parts, type(res.model).__name__, res.model.data
    if fit.effects is None and (given.terms or given.crossed):
        raise NotSupportedError(
            "R has no reference for the results of effects(). Validate the fit that made them."
        )
    if data.y is not res.model.endog and data.records is None:
        raise InputError("These are predictions for new units. Validate the fit that made them.")
    # A subclass may have any design and any precision, of which R would be told nothing.
    if own := [type(x).__name__ for x in data.terms if not (x.nested or type(x) is Factor)]:
        raise NotSupportedError(f"R has no reference for a term of the class {own[0]}.")
    if not (usable := references_for(res)):
        extra = " and ".join([*data.structures, f"the {data.likelihood.name} likelihood"])
        raise NotSupportedError(f"R has no reference for {model} with {extra}.")
    if against is not None:
        name = as_choice(str(against).lower(), "against", PACKAGES)
    elif source is not None:
        name = "shuffle"
    else:
        installed = (x for x in usable if x != "limma" and has_package(PACKAGES[x]))
        name = next(installed, next(iter(usable)))
    if source is not None and name != "shuffle":
        raise InputError("source is for against='shuffle' only.")
    if name == "metafor" and "rma.mv" in usable:
        name = "rma.mv"
    if name not in usable:
        others = " or ".join(f"against={x!r}" for x in usable)
        raise NotSupportedError(f"{name} cannot check this fit of {model}. Use {others}.")
    return usable[name](res, **{} if source is None else {"source": source})
