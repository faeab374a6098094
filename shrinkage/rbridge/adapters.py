"""One function for each R package: what it is given, and what is compared."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from shrinkage._typing import Bools, Floats
from shrinkage.errors import NotSupportedError, TooLargeError, name_rows
from shrinkage.models.hierarchical_normal.priors import NormalMeanPrior
from shrinkage.rbridge.report import Check, Report
from shrinkage.rbridge.session import Reply, call

#: Tolerances, as shares of a standard error: of closed forms, and of two optimisers' answers.
EXACT, OPTIMISER, MIXTURE = 1e-9, 1e-5, 1e-2

#: Monte Carlo answers may be this many of their standard errors away.
ERRORS = 5

METAFOR_METHODS = {"REML": "REML", "ML": "ML", "DerSimonian-Laird": "DL", "Paule-Mandel": "PM"}
NORMAL_SCORES = np.linspace(-7, 7, 1401)


def metafor(res: Any) -> Report:
    """Compare `NormalNormal` with ``rma`` and ``blup``."""
    used, y, se = usable(res, "metafor", most=5_000)
    target, method, notes = res.model._target, METAFOR_METHODS.get(res.parts.fit.method), []
    fixed, tau2 = np.broadcast_to(target.fixed, used.shape)[used], res.hyperparams["tau2"]
    if target.names:
        data = {"y": y, "se": se, "design": target.design(res.parts.data)[used]}
    else:
        # The data and their mirror image have the mean 0, and the same likelihood for tau2.
        data = {
            "y": np.append(y - fixed, fixed - y),
            "se": np.tile(se, 2),
            "design": np.ones(2 * len(y)),
        }
        method = "ML" if method in ("ML", "REML") else None
        notes.append("For a fixed target, metafor fits the data together with their mirror image.")
    if method is None:
        notes.append("metafor lacks this estimator of tau2, so it was given ours.")
    reply = call("metafor", "metafor", **data, method=method or "", tau2=tau2)
    found, typical = reply.values, np.median(se)
    ours = res.params.to_numpy()[used]
    checks = [
        Check("estimates", ours, fixed + found["blup"][: len(y)], OPTIMISER * typical, "optimiser")
    ]
    if method is not None:
        checks.append(
            Check("tau2", tau2, found["tau2"], OPTIMISER * (tau2 + typical**2), "optimiser")
        )
    if target.names:
        table = res.coefficients
        limit = OPTIMISER * table["bse"].to_numpy()
        checks.append(Check("coefficients", table["estimate"], found["coef"], limit, "optimiser"))
        checks.append(Check("their bse", table["bse"], found["coef_se"], limit, "optimiser"))
    notes.append("The units' bse is not compared: ours also allows for the error in tau2.")
    return reported(res, "metafor", reply, checks, notes)


def jags(res: Any) -> Report:
    """Compare `HierarchicalNormal` with draws from JAGS, which gets its priors as quantiles."""
    from scipy import stats

    used, y, se = usable(res, "JAGS", most=2_000)
    model, levels = res.model, ndtr(NORMAL_SCORES)
    design = model._target.design(res.parts.data)[used]
    mean_prior = model._mean_prior
    tau_prior = model._tau_prior
    if tau_prior is None:
        tau_prior = stats.halfcauchy(scale=res.parts.fit.tau_scale)
    spread = np.ptp(y) + np.median(se)
    taus = (
        spread * np.exp(2 * NORMAL_SCORES) if isinstance(tau_prior, str) else tau_prior.ppf(levels)
    )
    # The coefficients are centre + root @ scores; the scores are normal, or read from `means`.
    root: np.ndarray = spread * np.linalg.inv(np.linalg.qr(design / np.sqrt(len(y)), "r"))
    centre, means = np.linalg.lstsq(design, y)[0], 1e3 * NORMAL_SCORES
    if isinstance(mean_prior, NormalMeanPrior):
        centre = mean_prior.mean
        root = np.linalg.cholesky(mean_prior.covariance)
        means = NORMAL_SCORES
    elif mean_prior is not None:
        centre, root, means = np.zeros(1), np.eye(1), mean_prior.ppf(levels)
    reply = call(
        "jags",
        "rjags",
        y=(y - design @ centre) / spread,
        se=se / spread,
        design=design @ root / spread,
        scores=NORMAL_SCORES,
        means=means,
        log_taus=np.log(np.clip(taus / spread, 1e-12, 1e12)),
        flat=isinstance(tau_prior, str),
    )
    found = {name: spread * x for name, x in reply.values.items()}
    estimates, bse = res.params.to_numpy()[used], res.bse.to_numpy()[used]
    median = res.hyper_posterior.loc["tau", "median"]
    checks = [
        Check(
            "estimates",
            estimates,
            design @ centre + found["mean"],
            ERRORS * found["mean_se"],
            "Monte Carlo",
        ),
        Check("bse", bse, found["sd"], ERRORS * found["sd_se"], "Monte Carlo"),
        Check("median of tau", median, found["tau"], ERRORS * found["tau_se"], "Monte Carlo"),
    ]
    note = f"The tolerances are {ERRORS} Monte Carlo standard errors of 100,000 draws."
    return reported(res, "JAGS", reply, checks, [note])


def mixsqp(res: Any) -> Report:
    """Compare `NPMLE` with mixsqp's weights on a grid that includes our atoms."""
    _refuse_equal_weights(res)
    used, y, se = usable(res, "mixsqp", most=100_000)
    grid = np.linspace(y.min(), y.max(), 300)
    reply = call("mixsqp", "mixsqp", y=y, se=se, grid=grid, atoms=res.prior["location"])
    note = "mixsqp weighted our atoms, with and without 300 even places; the better fit is shown."
    return reported(res, "mixsqp", reply, _under_a_prior(res, used, reply.values, MIXTURE), [note])


def ashr(res: Any) -> Report:
    """Compare `AdaptiveShrinkage` with ``ash``."""
    return _mixture(res, "ashr")


def ebnm(res: Any) -> Report:
    """Compare a learned prior with ebnm's fit of the same family."""
    model = type(res.model).__name__
    if not model.startswith("Point"):
        return _mixture(res, "ebnm")
    used, y, se = usable(res, "ebnm", most=10**7)
    null, scale, mode = res.hyperparams
    free = res.model._mode is None
    reply = call(
        "ebnm_point", "ebnm", y=y, se=se, model=model, null=null, scale=scale, mode=mode, free=free
    )
    checks = _under_a_prior(res, used, reply.values, 100 * OPTIMISER)
    note = "ebnm fitted its own prior."
    if (gain := reply.values["llf"].item() - reply.values["own_llf"].item()) > 0:
        note = (
            f"ebnm's own fit has a log-likelihood {gain:.3g} below the one that it gives our "
            "prior, so its results under our prior are shown."
        )
    return reported(res, "ebnm", reply, checks, [note])


def edger(res: Any) -> Report:
    """Compare `GoodTuring` with ``goodTuringProportions``."""
    if res.parts.fit.method != "Simple Good-Turing":
        raise NotSupportedError(
            f"edgeR has Simple Good-Turing only; this fit is {res.parts.fit.method!r}."
        )
    reply = call("edger", "edgeR", counts=res.model.counts)
    found, limit = reply.values, EXACT / res.model.counts.sum() + 1e-14
    checks = [
        Check("estimates", res.params, found["shares"], limit, "exact"),
        Check("unseen_mass", res.unseen_mass, found["unseen"], limit, "exact"),
    ]
    return reported(res, "edgeR", reply, checks, [])


def usable(res: Any, reference: str, most: int) -> tuple[Bools, Floats, Floats]:
    """Return the units that R is given, and their estimates and standard errors."""
    data = res.parts.data
    if (known := data.se == 0).any():
        rows = name_rows(data.labels[known])
        raise NotSupportedError(
            f"{reference} needs se above 0, and it is 0 in {rows}. Refit without."
        )
    if len(data) > most:
        raise TooLargeError(
            f"{reference} would be too slow, or need too much memory, for {len(data):,} units. "
            f"Validate a fit to at most {most:,} of them."
        )
    return data.informative, data.y[data.informative], data.se[data.informative]


def reported(res: Any, against: str, reply: Reply, checks: list[Check], notes: list[str]) -> Report:
    """Put a report together."""
    said = [f"R warned: {' '.join(message.split())}" for message in reply.warnings]
    return Report(type(res.model).__name__, against, reply.version, tuple(checks), (*notes, *said))


def _mixture(res: Any, package: str) -> Report:
    used, y, se = usable(res, package, most=200_000)
    prior, favour = res.prior, res.parts.fit.favour
    if type(res.model).__name__ == "NPMLE":
        _refuse_equal_weights(res)
    family = getattr(res.model, "_components", "npmle")
    arguments = {
        "location": prior["location"],
        "scale": prior["scale"],
        "null_weight": favour + 1,
        "weight": prior["weight"],
    }
    reply = call("mixture", package, y=y, se=se, solver=package, family=family, **arguments)
    checks = _under_a_prior(res, used, reply.values, MIXTURE)
    task = "found the weights of our components" if package == "ashr" else "applied our prior"
    notes = [f"{package} {task}."]
    if not favour:
        own = reply.values["own_llf"]
        checks.append(Check("llf, own grid", res.llf, own, 0.05, "optimiser", at_least=True))
        notes.append("It was also run with its own grid; ours may be the higher there.")
    return reported(res, package, reply, checks, notes)


def _under_a_prior(res: Any, used: Bools, found: dict[str, Floats], share: float) -> list[Check]:
    bse = res.bse.to_numpy()[used]
    limit = share * np.maximum(bse, np.median(res.parts.data.se[used]))
    checks = [
        Check("estimates", res.params.to_numpy()[used], found["mean"], limit, "optimiser"),
        Check("bse", bse, found["sd"], limit, "optimiser"),
        Check("llf", res.llf, found["llf"], share, "optimiser"),
    ]
    if "lfsr" in found:
        checks.insert(
            2, Check("lfsr", res.lfsr.to_numpy()[used], found["lfsr"], share, "optimiser")
        )
    return checks


def _refuse_equal_weights(res: Any) -> None:
    if res.model._equal_weights:
        raise NotSupportedError("R has no reference for NPMLE with equal_weights=True.")
