"""`NormalNormal` against metafor and lme4, and against R's integration for other likelihoods."""

from typing import Any

import numpy as np

from shrinkage._typing import Floats
from shrinkage.errors import NotSupportedError
from shrinkage.likelihoods.correlated import Correlated
from shrinkage.rbridge import checks as common
from shrinkage.rbridge.checks import EXACT, FLAT, OPTIMISER, QUADRATURE, no_better, reported, usable
from shrinkage.rbridge.report import Check, Report
from shrinkage.rbridge.session import call
from shrinkage.storage.forms import options_of

METHODS = {"DerSimonian-Laird": "DL", "Paule-Mandel": "PM", "Moments": "moments"}

#: What Laplace's approximation, and the prior that keeps the mean in range, can move a restricted
#: log-likelihood by.
LAPLACE = 0.05

#: Laplace's approximation gives modes and not means, which may differ by this share of a bse.
MODES = 0.1

BSE_NOTE = "The units' bse is not compared: ours also allows for the error in the variances."
AT_OURS = (
    "{0} computed the estimates at our variances, and then fitted its own. Those are {1}; the "
    "check is that their likelihood is no higher."
)


def metafor(res: Any) -> Report:
    """Compare with ``rma`` and ``blup``."""
    used, y, se = usable(res, "metafor", most=5_000)
    fixed, design = _target(res, used)
    method, tau2 = res.parts.fit.method, res.hyperparams["tau2"]
    given = {"y": y - fixed, "se": se, "design": design, "tau2": max(tau2, 0)}
    reply = call("metafor", "metafor", **given, method=METHODS.get(method, method))
    found, typical, notes = reply.values, np.median(se), [BSE_NOTE]
    theirs, limits = _coefficients(res, found["coef"], OPTIMISER * found["coef_se"])
    limits["tau2"] = OPTIMISER * (found["tau2"] + typical**2)
    blup = fixed + found["blup"]
    checks = [
        Check("estimates", common.estimates(res, used), blup, OPTIMISER * typical, "optimiser"),
        *common.hyperparams(res, theirs | {"tau2": found["tau2"]}, limits),
        *_table_checks(res, found["coef"], found["coef_se"], OPTIMISER),
        Check("llf", res.llf, found["llf"], QUADRATURE, "optimiser"),
    ]
    if not design.shape[1]:
        notes.append("For a fixed target, metafor fits the data together with their mirror image.")
    if method == "Moments" or (method in METHODS and not design.shape[1]):
        notes.append("metafor lacks this estimator of tau2, so R solved its equation.")
    if np.isnan(gain := found["gain"].item()):
        notes.append("metafor's own search did not converge, so its likelihood was maximised.")
    elif gain > 1e-6:
        notes.append(
            f"metafor's own search stopped at a lower maximum: ours is higher by {gain:.3g}, by "
            "metafor's own likelihood. Its results at that higher maximum are shown."
        )
    return reported(res, "metafor", "refit", [reply], checks, notes)


def rma_mv(res: Any) -> Report:
    """Compare a fit with groups, factors or a covariance with ``rma.mv``."""
    used, y, se = usable(res, "rma.mv", most=1_000)
    data, (fixed, design) = res.parts.data, _estimated_target(res, used, "rma.mv")
    errors = data.likelihood[used]
    correlation = errors.correlation.toarray() if isinstance(errors, Correlated) else np.eye(len(y))
    variances = res.hyperparams[variance_names(data)]
    reply = call(
        "rma_mv",
        "metafor",
        y=y - fixed,
        V=correlation * np.outer(se, se),
        design=design,
        groups=level_codes(data)[used],
        method=res.parts.fit.method,
        variances=variances.clip(lower=0),
        held=held_variances(data),
    )
    found, limit = reply.values, OPTIMISER * np.median(se)
    checks = [
        Check("estimates", common.estimates(res, used), found["blup"], limit, "exact"),
        *_mixed_checks(res, found, found["coef"], found["coef"]),
    ]
    note = AT_OURS.format("rma.mv", _listed(found["own"]))
    return reported(res, "rma.mv", "refit", [reply], checks, [note, BSE_NOTE])


def lme4(res: Any) -> Report:
    """Compare a fit to continuous rows with ``lmer``, and one to counts with ``glmer``."""
    data, used = res.parts.data, usable(res, "lme4", most=100_000)[0]
    reply, design, coef = _in_lme4(res, used)
    if data.records is None or data.records.binary:
        return _glmer(res, reply, coef, used)
    found = reply.values
    own, shown = found["coef"][: design.shape[1]], _uncentred(found["coef"], design, data.records)
    blup, limit = design @ own + found["effects"], OPTIMISER * np.median(data.se)
    checks = [
        Check("estimates", res.params, blup, limit, "exact"),
        *_mixed_checks(res, found, own, shown),
    ]
    # With a held variance, sigma2 has no closed form, and the likelihood alone judges it.
    if "sigma2" in found:
        ours, theirs = res.hyperparams["sigma2"], found["sigma2"]
        checks.append(Check("sigma2", ours, theirs, OPTIMISER * theirs, "exact"))
    note = AT_OURS.format("lmer", _listed(found["own"]))
    return reported(res, "lme4", "refit", [reply], checks, [note, BSE_NOTE])


def laplace(res: Any) -> Report:
    """Compare a fit to rows of 0 and 1, with crossed factors, with ``glmer``'s own."""
    data, used = res.parts.data, usable(res, "lme4", most=100_000)[0]
    if not np.isnan(held_variances(data)).all():
        raise NotSupportedError("glmer cannot hold a variance. Refit without variance=.")
    reply, design, _ = _in_lme4(res, used)
    found, table, names = reply.values, res.coefficients, variance_names(data)
    own, shown = found["coef"][: design.shape[1]], _uncentred(found["coef"], design, data.records)
    theirs = dict(zip(res.hyperparams.index[: len(own)], own, strict=True))
    theirs |= dict(zip(names, found["own"], strict=True))
    # A variance of 0 has no bse.
    limits = MODES * res.hyper_bse.fillna(np.median(data.variance))
    modes = design @ own + found["effects"]
    checks = [
        Check("estimates", res.working.params, modes, MODES * res.working.bse, "quadrature"),
        Check("coefficients", table["estimate"], shown, MODES * table["bse"], "quadrature"),
        *common.hyperparams(res, theirs, limits, "quadrature"),
    ]
    note = (
        "With crossed factors glmer has only Laplace's approximation, and gives modes where we "
        f"give means. So the tolerance is {MODES} bse, on the logit scale. With few rows to a unit "
        "or a label, or with rare events, that approximation can itself be further off."
    )
    return reported(res, "lme4", "refit", [reply], checks, [note, BSE_NOTE])


def integrated(res: Any, against: str = "integrate") -> Report:
    """Recompute the posterior under any likelihood, and seek a better normal prior."""
    used = usable(res, "R's integration", most=5_000)[0]
    reply, checks = _under_the_prior(res, used)
    restricted = res.parts.fit.method == "REML" or res.parts.data.link.contains(0.0)
    checks.append(
        no_better(
            "llf, R's own prior", res.llf, reply.values["best"], LAPLACE if restricted else FLAT
        )
    )
    note = "R integrated the exact likelihood against our prior, and then sought a better one."
    return reported(res, against, "equations", [reply], checks, [note, BSE_NOTE])


def level_codes(data: Any) -> np.ndarray:
    """Return the units' groups, as units by levels."""
    return np.array([x.codes + 1 for x in data.terms]).reshape(-1, len(data)).T


def variance_names(data: Any) -> list[str]:
    """Name the variances of the units' own effects, and of each term's."""
    return ["tau2", *(f"tau2_{x.name}" for x in (*data.terms, *data.crossed))]


def held_variances(data: Any) -> Floats:
    """Return the values at which those are held; NaN for each that is estimated."""
    return np.array([None, *(x.variance for x in (*data.terms, *data.crossed))], float)


def held_checks(res: Any) -> list[Check]:
    """Check that each held variance is reported as it was given."""
    pairs = zip(variance_names(res.parts.data), held_variances(res.parts.data), strict=True)
    return [Check(k, res.hyperparams[k], x, EXACT * x, "exact") for k, x in pairs if x >= 0]


def _in_lme4(res: Any, used: Any) -> tuple[Any, Floats, Floats]:
    """Return lme4's reply, the units' design, and our coefficients with any slopes."""
    data, design = res.parts.data, _estimated_target(res, used, "lme4")[1]
    levels = np.column_stack([np.arange(len(data)), level_codes(data)])[used]
    coef = res.hyperparams.iloc[: design.shape[1]].to_numpy()
    if (records := data.records) is None:
        y, size, x = data.likelihood.events[used], data.likelihood.size[used], design
        family = "binomial" if data.link.scale == "logit" else "poisson"
    else:
        y, size, x = records.outcome, 1, np.hstack([design[records.unit], records.matrix])
        levels = np.column_stack([levels[records.unit], *(x.codes for x in data.crossed)])
        family = "binomial" if records.binary else "normal"
        coef = np.r_[coef, res.coefficients["estimate"].iloc[len(coef) :]]
    reply = call(
        "lme4",
        "lme4",
        y=y,
        size=size,
        design=x,
        groups=levels,
        kept=1 + len(data.terms),
        family=family,
        restricted=res.parts.fit.method == "REML",
        variances=res.hyperparams[variance_names(data)].clip(lower=0),
        held=held_variances(data),
        sigma2=res.hyperparams.get("sigma2", 1),
        coef=coef,
    )
    return reply, design, coef


def _under_the_prior(res: Any, used: Any) -> tuple[Any, list[Check]]:
    fixed, design = _target(res, used)
    hyper, names, link = (
        res.hyperparams,
        list(options_of(res.model).target.names),
        res.parts.data.link,
    )
    reply = call(
        "normal_prior",
        "stats",
        d=common.data_set(res, used),
        fixed=fixed if names or "mean" not in hyper else hyper["mean"],
        design=design,
        coef=hyper[names],
        tau2=max(hyper["tau2"], 0),
        restricted=res.parts.fit.method == "REML",
        ends=link.inverse(np.array(link.ends)),
    )
    checks = common.posterior_checks(res, used, reply.values, QUADRATURE / 10, res.plug_in)
    if names:
        table = res.coefficients
        checks.append(
            Check("coefficients", table["estimate"], hyper[names], 1e-9 * table["bse"], "exact")
        )
    return reply, checks


def _glmer(res: Any, reply: Any, coef: Floats, used: Any) -> Report:
    found, data = reply.values, res.parts.data
    if data.records is None:
        posterior, checks = _under_the_prior(res, used)
    else:
        posterior, checks = _logistic_rows(res, coef)
    checks.append(no_better("llf, glmer's fit", found["height"].item(), found["best"], QUADRATURE))
    notes = [
        "R integrated the likelihood against our prior. glmer, with 25 nodes, computed the "
        f"likelihood of our fit and of its own, whose tau2 is {_listed(found['own'])}.",
        BSE_NOTE,
    ]
    return reported(res, "lme4", "refit", [reply, posterior], checks, notes)


def _logistic_rows(res: Any, coef: Floats) -> tuple[Any, list[Check]]:
    data = res.parts.data
    records, design = data.records, options_of(res.model).target.design(data)
    p, table = design.shape[1], res.coefficients
    reply = call(
        "logistic",
        "stats",
        y=records.outcome,
        offset=records.matrix @ coef[p:],
        unit=records.unit + 1,
        centre=design @ coef[:p],
        tau=np.sqrt(max(res.hyperparams["tau2"], 0)),
        near=data.y,
        se=data.se,
    )
    shown = _uncentred(coef, design, records)
    return reply, [
        Check("estimates", res.params, reply.values["rate"], FLAT * res.bse, "quadrature"),
        Check("coefficients", table["estimate"], shown, FLAT * table["bse"], "optimiser"),
    ]


def _uncentred(coef: Floats, design: Floats, records: Any) -> Floats:
    """Move the intercept from the rows' average covariates, where R has it, to where they are 0."""
    own, slopes = np.split(coef, [design.shape[1]])
    return np.r_[own - np.all(design == 1, axis=0) * (records.middle @ slopes), slopes]


def _mixed_checks(res: Any, found: dict[str, Floats], own: Floats, shown: Floats) -> list[Check]:
    """Compare the coefficients at our variances, and the likelihood there with that of R's fit."""
    table, p = res.coefficients, len(own)
    limit = OPTIMISER * found["coef_se"]
    # With rows, R's error of the intercept is that at average covariates.
    errors = slice(p * (res.parts.data.records is not None), None)
    best = np.nan_to_num(found["best"], nan=np.inf)
    checks = [
        Check("prior mean", res.hyperparams.iloc[:p], own, limit[:p], "exact"),
        Check("coefficients", table["estimate"], shown, OPTIMISER * table["bse"], "exact"),
        Check(
            "their bse", table["bse"].iloc[errors], found["coef_se"][errors], limit[errors], "exact"
        ),
        no_better("llf, R's variances", found["height"].item(), best, OPTIMISER),
    ]
    return [x for x in [*checks, *held_checks(res)] if np.size(x.ours)]


def _table_checks(res: Any, coef: Floats, errors: Floats, share: float) -> list[Check]:
    if not len(coef):
        return []
    table = res.coefficients
    return [
        Check("coefficients", table["estimate"], coef, share * errors, "optimiser"),
        Check("their bse", table["bse"], errors, share * errors, "optimiser"),
    ]


def _coefficients(res: Any, coef: Floats, limits: Floats) -> tuple[dict[str, Any], dict[str, Any]]:
    target = options_of(res.model).target
    if not target.names and target.applies_to_new_units:
        return {"mean": target.fixed}, {"mean": 0}
    return dict(zip(target.names, coef, strict=True)), dict(zip(target.names, limits, strict=True))


def _target(res: Any, used: Any) -> tuple[Floats, Floats]:
    target = options_of(res.model).target
    return np.broadcast_to(target.fixed, used.shape)[used], target.design(res.parts.data)[used]


def _estimated_target(res: Any, used: Any, reference: str) -> tuple[Floats, Floats]:
    if not options_of(res.model).target.names:
        raise NotSupportedError(f"{reference} cannot fit a fixed target.")
    return _target(res, used)


def _listed(values: Floats) -> str:
    return ", ".join(f"{x:.6g}" for x in values)
