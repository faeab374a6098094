"""Rerun a fit in R, and compare. It needs R, and the extra ``shrinkage[r]``.

rpy2 is imported, and R started, at the first call of `validate`.
"""

from collections.abc import Callable
from os import PathLike

from shrinkage.errors import InputError, NotSupportedError
from shrinkage.inputs.options import as_choice
from shrinkage.rbridge import adapters, exact, shuffle
from shrinkage.rbridge.report import Report
from shrinkage.rbridge.session import RError, RUnavailableError
from shrinkage.results.core import Results

__all__ = ["RError", "RUnavailableError", "Report", "validate"]

#: Each reference's adapter, and the models that it can check. A model's first is its default.
REFERENCES: dict[str, tuple[Callable[..., Report], list[str]]] = {
    "metafor": (adapters.metafor, ["NormalNormal"]),
    "jags": (adapters.jags, ["HierarchicalNormal"]),
    "mixsqp": (adapters.mixsqp, ["NPMLE"]),
    "ashr": (adapters.ashr, ["AdaptiveShrinkage"]),
    "ebnm": (adapters.ebnm, ["PointNormal", "PointLaplace", "AdaptiveShrinkage", "NPMLE"]),
    "edger": (adapters.edger, ["GoodTuring"]),
    "shuffle": (shuffle.van_zwet, ["Shuffle"]),
}


def validate(
    res: Results, against: str | None = None, *, source: str | PathLike[str] | None = None
) -> Report:
    """Refit the same data in R, and set the answers side by side.

    Parameters
    ----------
    res : Results
        Counts are compared on the scale of the prior, and units with infinite `se` are left out.
        For an exact likelihood that is not normal, R recomputes the likelihood and the posterior
        from the fitted prior, whatever `against` says.
    against : str, optional
        By default the first of these that fits the model.

        ============= ===================================================================
        ``"metafor"`` `NormalNormal`
        ``"jags"``    `HierarchicalNormal`
        ``"mixsqp"``  `NPMLE`
        ``"ashr"``    `AdaptiveShrinkage`
        ``"ebnm"``    `PointNormal`, `PointLaplace`, `AdaptiveShrinkage` and `NPMLE`
        ``"edgeR"``   `GoodTuring`
        ``"shuffle"`` `Shuffle`, with equal standard errors and one block
        ============= ===================================================================
    source : path, optional
        For ``"shuffle"``: your copy of the appendix of van Zwet's paper, which defines ``saem``.
        It is run as it is. By default our own R version of his equations is run.

    Raises
    ------
    RUnavailableError
        If R, rpy2 or the R package is missing. The message gives the remedy.

    Examples
    --------
    >>> d = sh.datasets.load("toxoplasmosis")
    >>> report = sh.rbridge.validate(sh.NormalNormal(d["rate"], d["se"]).fit())
    >>> report.against, report.passed
    ('metafor', True)
    """
    if not isinstance(res, Results):
        raise InputError(f"validate takes the results of fit(); got {type(res).__name__}.")
    if structures := res.model.data.structures:
        raise NotSupportedError(f"validate has no reference for {' and '.join(structures)}.")
    if res.parts.data.y is not res.model.endog:
        raise InputError("These are predictions for new units. Validate the fit that made them.")
    model = type(res.model).__name__
    usable = [name for name, (_, models) in REFERENCES.items() if model in models]
    if not usable:
        known = sorted({x for _, models in REFERENCES.values() for x in models})
        raise NotSupportedError(f"R has no reference for {model}. It has for {', '.join(known)}.")
    name = usable[0] if against is None else as_choice(str(against).lower(), "against", REFERENCES)
    if name not in usable:
        raise NotSupportedError(f"{against} cannot check {model}. Use against={usable[0]!r}.")
    if source is not None and name != "shuffle":
        raise InputError("source is for against='shuffle' only.")
    if not res.parts.data.likelihood.is_normal and name not in ("edger", "shuffle"):
        return exact.integrated(res)
    checked = res.plug_in if model == "NPMLE" else res
    return REFERENCES[name][0](checked.working, *([] if source is None else [source]))
