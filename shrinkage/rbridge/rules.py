"""The linear rules and Good-Turing, against short R versions of their equations and edgeR."""

import re
from typing import Any

import numpy as np

from shrinkage.rbridge import checks as common
from shrinkage.rbridge.checks import EXACT, OPTIMISER, reported, usable
from shrinkage.rbridge.report import Check, Report
from shrinkage.rbridge.session import call
from shrinkage.storage.forms import options_of

NOTE = "The rule has no posterior of its own, so bse and the intervals are not compared."

#: The hyperparameters that are variances, and those that have no units. The rest are means.
SQUARED, PURE = re.compile(r"tau2|mean_variance"), re.compile(r"(variance_)?shrinkage(\[.*)?|bins")


def linear_rule(res: Any) -> Report:
    """Compare a linear rule's estimates and hyperparameters with those of its R version."""
    used, y, se = usable(res, "The R version of the rule", most=2_000)
    name, target = type(res.model).__name__, getattr(options_of(res.model), "target", None)
    fixed = 0.0 if target is None else np.broadcast_to(target.fixed, used.shape)[used]
    rule, given = ARGUMENTS[name](res, used)
    given = given if name == "DoubleShrinkage" else given | {"v": se**2}
    reply = call("rules", "stats", rule=rule, y=y - fixed, **given)
    found, typical = reply.values, np.median(se)
    values = list(found["hyperparams"])
    if target is not None and not target.names and "mean" in res.hyperparams:
        values.insert(0, target.fixed)
    if name == "JamesStein" and "tau2" in res.hyperparams:
        values.append(found["tau2"].item())
    theirs = dict(zip(res.hyperparams.index, values, strict=True))
    errors = res.hyper_bse.fillna(typical)
    limits = {
        key: OPTIMISER
        * (1 if PURE.fullmatch(key) else x + typical**2 if SQUARED.fullmatch(key) else errors[key])
        for key, x in theirs.items()
    }
    ours, limit = common.estimates(res, used), OPTIMISER * np.maximum(se, typical)
    checks = [
        Check("estimates", ours, fixed + found["estimates"], limit, "optimiser"),
        *common.hyperparams(res, theirs, limits),
    ]
    if "variances" in found:
        limit = EXACT * found["variances"]
        checks.append(Check("variances", res.variances[used], found["variances"], limit, "exact"))
    return reported(res, "equations", "equations", [reply], checks, [NOTE])


def good_turing(res: Any, against: str) -> Report:
    """Compare with ``goodTuringProportions``, or with the formula of a plainer method."""
    package = "edgeR" if against == "edger" else "stats"
    reply = call("edger", package, counts=res.model.counts, method=res.parts.fit.method)
    found, limit = reply.values, EXACT / res.model.counts.sum() + 1e-14
    theirs = dict(zip(["unseen_mass", "slope"], found["hyperparams"], strict=False))
    checks = [
        Check("estimates", res.params, found["shares"], limit, "exact"),
        *common.hyperparams(res, theirs, {"unseen_mass": limit, "slope": EXACT}, "exact"),
    ]
    if against == "edger":
        return reported(res, "edgeR", "refit", [reply], checks, [])
    return reported(res, against, "equations", [reply], checks, [])


def _james_stein(res: Any, used: Any) -> tuple[str, dict[str, Any]]:
    block = np.empty(len(used))
    for number, units in enumerate(options_of(res.model).members.values()):
        block[units] = number
    form = next(iter(res.parts.fit.blocks.values())).form
    given = {
        "design": options_of(res.model).target.design(res.parts.data)[used],
        "block": block[used],
    }
    options = {"positive": form.positive_part, "offset": form.free - form.constant}
    return "james_stein", given | options | {"limit": form.limit}


def _group_linear(res: Any, _: Any) -> tuple[str, dict[str, Any]]:
    bins = options_of(res.model).bins
    named = isinstance(bins, str)
    return "group_linear", {"bins": bins if named else "count", "count": 0 if named else bins}


def _double_shrinkage(res: Any, used: Any) -> tuple[str, dict[str, Any]]:
    own = res.parts.data.likelihood.source[used]
    return "double_shrinkage", {"squares": own.sd**2, "n": own.n}


ARGUMENTS: dict[str, Any] = {
    "JamesStein": _james_stein,
    "EfronMorris": lambda *_: ("efron_morris", {}),
    "SURE": lambda res, _: (
        "sure",
        {"free": options_of(res.model).free_target, "monotone": options_of(res.model).monotone},
    ),
    "GroupLinear": _group_linear,
    "DoubleShrinkage": _double_shrinkage,
}
