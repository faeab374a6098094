"""The Bayesian models, against JAGS and against R versions of Crowley's sums and sampler."""

import re
from typing import Any

import numpy as np
from scipy.special import ndtr

from shrinkage._typing import Bools, Floats
from shrinkage.errors import NotSupportedError
from shrinkage.likelihoods.correlated import Correlated
from shrinkage.models.hierarchical_normal.priors import NormalMeanPrior
from shrinkage.models.nig_mixture.hyper import samples_of
from shrinkage.rbridge import checks as common
from shrinkage.rbridge.checks import ERRORS, EXACT, FLAT, reported, usable
from shrinkage.rbridge.normal import held_checks, held_variances, variance_names
from shrinkage.rbridge.report import Check, Report
from shrinkage.rbridge.session import call
from shrinkage.storage.forms import options_of

#: Priors are tabulated at these normal scores, as far out as a float can tell a tail from 0.
SCORES = np.linspace(-30, 30, 3001)

#: JAGS's draws in each chain.
DRAWS = 4_000

#: Importance sampling, and expectation propagation, may be off by this share of a posterior sd.
APPROXIMATE = 0.1

#: R sums over all partitions of up to this many units.
MOST_SUMMED = 14

#: The hyperparameters of `NIGMixture`, in the order that ``scripts/nig.R`` takes them.
NIG_ORDER = "n_components concentration m0 zeta_sq a_lambda b_lambda a_alpha b_alpha a_beta b_beta"
MONTE_CARLO = f"The tolerances allow for {ERRORS} Monte Carlo standard errors."

#: The likelihood of one row in the language of JAGS, for each kind of data. The script has the
#: normal one itself.
EACH_ROW = "for (r in 1:rows) { %s }"
LINES = {
    "normal": "",
    "t": "a[r] ~ dt(value, 1 / b[r]^2, df[r])",
    "arcsine": "a[r] ~ dbin(min(max(sin(value)^2, 1e-12), 1 - 1e-12), b[r])",
    "logit": "a[r] ~ dbin(min(max(ilogit(value), 1e-12), 1 - 1e-12), b[r])",
    "square-root": "a[r] ~ dpois(b[r] * max(value^2, 1e-100))",
    "log": "a[r] ~ dpois(b[r] * exp(value))",
}


def hierarchical(res: Any, against: str = "JAGS") -> Report:
    """Compare `HierarchicalNormal` with draws from JAGS, which gets its priors as quantiles."""
    from scipy import stats

    used, y, se = usable(res, "JAGS", most=2_000)
    (data, fit), options = res.parts, options_of(res.model)
    design, spread = options.target.design(data)[used], fit.tau_scale
    # The coefficients are centre + root @ scores; the scores are normal, or read from `means`.
    root: np.ndarray = spread * np.linalg.inv(np.linalg.qr(design / np.sqrt(len(y)), "r"))
    centre, means, given = (
        np.linalg.lstsq(design / se[:, None], y / se)[0],
        1e3 * SCORES,
        options.mean_prior,
    )
    if isinstance(given, NormalMeanPrior):
        centre, root, means = given.mean, np.linalg.cholesky(given.covariance), SCORES
    elif given is not None:
        centre, root, means = np.zeros(1), np.eye(1), _quantiles(given).clip(-1e100, 1e100)
    tau_prior = stats.halfcauchy(scale=spread) if options.tau_prior is None else options.tau_prior
    flat = isinstance(tau_prior, str)
    log_taus = SCORES if flat else np.log(np.clip(_quantiles(tau_prior) / spread, 1e-12, 1e12))
    sds, held = [x.replace("2", "", 1) for x in variance_names(data)], held_variances(data)
    start = np.log(res.hyper_posterior["median"].reindex(sds).fillna(spread) / spread)
    # All terms' effects are numbered in one run.
    terms, depth = (*data.terms, *data.crossed), len(data.terms)
    firsts = np.cumsum([1, *(len(x.labels) for x in terms)])
    codes = [x.codes + first for x, first in zip(terms, firsts, strict=False)]
    origin = float(np.mean(design @ centre))
    line, values, unit, adjusters = _likelihood(res, used, origin, spread)
    # With no line for JAGS, the errors are normal, and the working values have no ends.
    ends = data.link.inverse(np.array(data.link.ends)) if line else [-np.inf, np.inf]
    reply = call(
        "jags",
        "rjags",
        line=line,
        data=values,
        design=design @ root / spread,
        offset=(design @ centre - origin) / spread,
        adjusters=adjusters,
        unit=unit + 1,
        groups=np.array([x[used] for x in codes[:depth]]).T,
        crossed=np.array(codes[depth:]).T,
        held=np.nan_to_num(np.sqrt(held) / spread, nan=-1),
        scores=SCORES,
        means=means,
        log_taus=log_taus,
        flat=flat,
        start=np.interp(start, log_taus, SCORES).clip(-29, 29),
        ends=np.clip((np.array(ends) - origin) / spread, -1e100, 1e100),
        draws=DRAWS,
    )
    found, bse = reply.values, res.working.bse.to_numpy()[used]
    (mean, mean_se), (variance, variance_se) = (
        found[x].reshape(2, -1) for x in ("mean", "variance")
    )
    share = APPROXIMATE if line or data.structures else FLAT
    sd = spread * np.sqrt(variance)
    limits = (
        ERRORS * spread * mean_se + share * sd,
        ERRORS * spread**2 * variance_se / (2 * sd) + share * sd,
    )
    checks = [
        Check(
            "estimates",
            common.estimates(res, used),
            origin + spread * mean,
            limits[0],
            "Monte Carlo",
        ),
        Check("bse", bse, sd, limits[1], "Monte Carlo"),
    ]
    coef = centre + found["beta"].reshape(-1, DRAWS, len(centre)) @ root.T
    sds += ["sigma"] * ("noise" in line)
    taus = spread * found["sd"].reshape(-1, DRAWS, len(sds))
    drawn = dict(zip(options.target.names, coef.transpose(2, 0, 1), strict=True))
    for name, own in zip(sds, taus.transpose(2, 0, 1), strict=True):
        if name in res.hyper_posterior.index:
            drawn |= {name: own, re.sub("^(tau|sigma)", r"\g<1>2", name): own**2}
    checks += held_checks(res)
    checks += [x for name, own in drawn.items() for x in _drawn_checks(res, name, own, share)]
    return reported(res, against, "refit", [reply], checks, [MONTE_CARLO])


def nig_mixture(res: Any) -> Report:
    """Compare `NIGMixture` with JAGS, under the hyperparameters that R finds."""
    usable(res, "JAGS", most=200)
    samples, used = samples_of(res.parts.data)
    names = NIG_ORDER.split()
    reply = call(
        "nig",
        "rjags",
        y=samples.y,
        n=samples.n,
        spread=samples.spread,
        known=samples.known,
        h=[options_of(res.model).given.get(x, np.nan) for x in names],
        draws=DRAWS // 4,
    )
    found, bse = reply.values, res.working.bse.to_numpy()[used]
    mean, error = found["mean"].reshape(2, -1)
    error = np.hypot(error, res.parts.fit.diagnostics.mcse[used])
    theirs = dict(zip(names, found["hyperparams"], strict=True))
    limits = {name: 1e-7 * abs(x) for name, x in theirs.items()}
    limits["m0"] += EXACT * np.sqrt(theirs["zeta_sq"])
    checks = [
        Check(
            "estimates",
            common.estimates(res, used),
            mean,
            ERRORS * error + APPROXIMATE * bse,
            "Monte Carlo",
        ),
        *common.hyperparams(res, theirs, limits, "exact"),
    ]
    # With under four replicates, a variance's posterior mean has no finite Monte Carlo error.
    if not samples.known and (many := samples.n >= 4).any():
        mean, error = found["variance"].reshape(2, -1)[:, many]
        limit = ERRORS * error + APPROXIMATE * mean
        checks.append(Check("variances", res.variances[many], mean, limit, "Monte Carlo"))
    return reported(res, "JAGS", "refit", [reply], checks, [MONTE_CARLO])


def product_partition(res: Any) -> Report:
    """Compare `ProductPartition` with Crowley's sum over all partitions, or with her sampler."""
    used, y, se = usable(res, "The R version of Crowley's method", most=200)
    options, fit = options_of(res.model), res.parts.fit
    given = {"mu0": options.mu0, "sigma0_sq": options.sigma0_sq, "m": options.m}
    sweeps = 0 if len(y) <= MOST_SUMMED else max(4_000 // len(y), 60)
    given = {name: np.nan if x is None else x for name, x in given.items()}
    reply = call("crowley", "stats", y=y, v=se**2, **given, sweeps=sweeps)
    found, exact = reply.values, fit.diagnostics is None and not sweeps
    error = np.hypot(found["mean_se"], 0 if fit.diagnostics is None else fit.diagnostics.mcse[used])
    limit = 1e-7 * se if exact else ERRORS * error + APPROXIMATE * np.maximum(se, found["sd"])
    mu0, sigma0_sq, log_m = found["hyperparams"]
    theirs = {"mu0": mu0, "sigma0_sq": sigma0_sq, "m": np.exp(log_m)}
    limits = {name: 1e-7 * abs(x) for name, x in theirs.items()}
    limits["mu0"] += 1e-7 * np.median(se)
    kind: Any = "exact" if exact else "Monte Carlo"
    checks = [
        Check("estimates", common.estimates(res, used), found["mean"], limit, kind),
        Check("bse", res.working.bse[used], found["sd"], limit, kind),
        *common.hyperparams(res, theirs, limits, "exact"),
    ]
    how = "ran 12 chains of Crowley's Gibbs sampler" if sweeps else "summed over all partitions"
    notes = [f"R {how}.", *[MONTE_CARLO] * (not exact)]
    return reported(res, "equations", "equations", [reply], checks, notes)


def _quantiles(prior: Any) -> Floats:
    with np.errstate(all="ignore"):
        tail = ndtr(-np.abs(SCORES))
        values = np.where(SCORES < 0, prior.ppf(tail), prior.isf(tail))
    return np.fmax.accumulate(np.where(np.isnan(values), -np.inf, values))


def _likelihood(
    res: Any, used: Bools, origin: float, spread: float
) -> tuple[str, dict[str, Any], np.ndarray, Floats]:
    """Return the likelihood in JAGS's language, its data, each row's unit, and its covariates."""
    data = res.parts.data
    own, unit = data.likelihood[used], np.arange(used.sum())
    standard, none = {"y": (own.y - origin) / spread, "se": own.se / spread}, np.empty(0)
    if isinstance(own, Correlated):
        cov = own.correlation.toarray() * np.outer(standard["se"], standard["se"])
        return "", {"y": standard["y"], "cov": cov}, unit, none
    values: dict[str, Any] = {"origin": origin, "spread": spread}
    if (records := data.records) is None:
        given = common.data_set(res, used)
        if not (line := LINES[given["kind"]]):
            return "", standard, unit, none
        x = none
        values |= {
            name: np.minimum(given[name], 1e7) if name == "df" else given[name]
            for name in ("a", "b", "df")
            if name in given
        }
    else:
        if not records.pooled:
            raise NotSupportedError("R has no reference for rows with a variance for each unit.")
        unit, x = records.unit, records.matrix / records.sds
        values |= {"a": records.outcome, "b": np.ones(len(unit))}
        line = LINES["logit"] if records.binary else "a[r] ~ dnorm(value, 1 / noise^2)"
    line = EACH_ROW % line.replace("value", "(origin + spread * t[r])")
    if "noise" in line:
        line += " noise ~ dt(0, 1 / sigma2, 1) T(0, )"
        line += f" sd[{len(variance_names(data)) + 1}] <- noise / spread"
        values["sigma2"] = records.within_fit()[1]
    return line, values, unit, x


def _drawn_checks(res: Any, name: str, draws: Floats, share: float) -> list[Check]:
    """Compare a hyperparameter's median, and its entry in `hyperparams`, with chains of draws."""
    row, width = res.hyper_posterior.loc[name], np.ptp(np.quantile(draws, [0.025, 0.975])) / 4

    def limit(each: Floats) -> float:
        return float(ERRORS * each.std(ddof=1) / np.sqrt(len(each)) + share * width)

    median = np.median(draws, axis=1)
    checks = [
        Check(f"median of {name}", row["median"], np.median(draws), limit(median), "Monte Carlo")
    ]
    ours = res.hyperparams[name]
    if np.isnan(row["mean"]):
        return [*checks, Check(name, ours, np.median(draws), limit(median), "Monte Carlo")]
    # Under heavy tails, draws miss part of a mean. That is at most a share of its own sd.
    missed = np.nan_to_num(row["sd"], nan=10 * width) / 10
    return [
        *checks,
        Check(name, ours, draws.mean(), limit(draws.mean(axis=1)) + missed, "Monte Carlo"),
    ]
