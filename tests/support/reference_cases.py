"""A fit for every reference of `validate`, on random small data; and the ways to damage one."""

from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.special import expit

import shrinkage as sh
from shrinkage.posterior.atoms import AtomPosterior
from shrinkage.posterior.gaussian import GaussianPosterior
from shrinkage.terms import Factor


def estimates(rng, most=20, signed=True):
    n = rng.integers(6, most + 1)
    se = rng.lognormal(0, rng.choice([0.1, 0.5, 1.2]), n)
    theta = rng.choice([0, 1, 3]) * rng.standard_t(4, n) * (rng.random(n) < rng.choice([0.4, 1]))
    return rng.normal(theta if signed else np.abs(theta), se), se


def with_df(rng, **options):
    y, se = estimates(rng, 12, **options)
    return y, se * np.sqrt(rng.chisquare(5, len(y)) / 5), 5


def replicates(rng):
    y, se = estimates(rng, 10)
    return rng.normal(y, 2 * se.clip(0.3, 3), (5, len(y))).T


def successes(rng):
    trials = rng.integers(5, 60, rng.integers(8, 15))
    return rng.binomial(trials, expit(rng.normal(-1, 0.7, len(trials)))), trials


def events(rng):
    exposure = rng.uniform(1, 9, rng.integers(8, 15))
    return rng.poisson(exposure * rng.lognormal(0, 0.5, len(exposure))), exposure


def categories(rng, count=10):
    return rng.multinomial(3 * count // 2, rng.dirichlet(np.full(count, 0.5)))


def nested(rng, model, correlated=False, **options):
    group, se = np.arange(20) // 4, rng.uniform(0.3, 1, 20)
    cov = (0.5 * np.eye(20) + 0.5 * (group[:, None] == group)) * np.outer(se, se)
    y = rng.normal(rng.normal(size=5)[group], np.hypot(se, 0.5))
    return model(y, cov=cov, **options) if correlated else model(y, se, groups=group, **options)


def rows(rng, model, family="normal", **options):
    unit = np.arange(200) % 10
    x = rng.normal(unit / 10)
    linear = rng.normal(0, 0.7, 10)[unit] + rng.normal(0, 0.5, 5)[unit // 2] + x / 2
    y = rng.normal(linear) if family == "normal" else rng.random(200) < expit(linear)
    table = {"y": y, "x": x, "unit": unit, "area": unit // 2}
    return model.from_rows("y ~ x", table, "unit", family, **options)


def crossed(rng, model, variance=None):
    (variety, site), se = np.divmod(np.arange(42), 6), rng.uniform(0.3, 0.6, 42)
    y = rng.normal(rng.normal(size=7)[variety] + rng.normal(size=6)[site], np.hypot(se, 0.5))
    terms = [Factor(variety, name="variety"), Factor(site, name="site", variance=variance)]
    return model(y, se, structure=terms)


def rated(rng, model, family="normal", size=120, **options):
    unit, rater, x = np.arange(size) % 12, rng.integers(8, size=size), rng.normal(1, 1, size)
    linear = rng.normal(0, 0.7, 12)[unit] + rng.normal(0, 0.7, 8)[rater] + x / 2 - 0.5
    y = rng.normal(linear) if family == "normal" else rng.random(size) < expit(linear)
    table = {"y": y, "x": x, "unit": unit, "rater": rater, "area": unit // 3, "kind": unit % 3}
    return model.from_rows("y ~ x + (1 | rater)", table, "unit", family, **options)


def plain(model, fit=(), data=estimates, **options):
    def build(rng):
        given = data(rng)
        seed = {"rng": rng} if "rng" in model.fit.__code__.co_varnames else {}
        return model(*given, **options).fit(**seed, **dict(fit))

    return build


def regression(model, method=None, **options):
    def build(rng):
        y, se = estimates(rng)
        exog = np.c_[np.ones(len(y)), rng.normal(size=len(y))]
        return model(y, se, exog=exog).fit(*[method] * bool(method), **options)

    return build


def counts(model, link, *method, **options):
    source, data = (
        ("from_binomial", successes) if link in ("arcsine", "logit") else ("from_poisson", events)
    )
    return lambda rng: getattr(model, source)(
        *data(rng), link=link, likelihood="exact", **options
    ).fit(*method)


def equal_errors(rng):
    return estimates(rng, 10)[0], 1.0


def positive(rng):
    return estimates(rng, signed=False)


N, H, ASH, FREE = sh.NormalNormal, sh.HierarchicalNormal, sh.AdaptiveShrinkage, {"mode": "estimate"}

#: Each case's reference, and the function that fits it to data from a generator.
CASES = {
    "REML": ("metafor", plain(N)),
    "ML": ("metafor", plain(N, {"method": "ml"})),
    "PM regression": ("metafor", regression(N, "pm")),
    "moments": ("metafor", regression(N, "moments")),
    "DL, fixed target": ("metafor", plain(N, {"method": "dl"}, target=0.5)),
    "groups": ("rma.mv", lambda rng: nested(rng, N).fit()),
    "covariance": ("rma.mv", lambda rng: nested(rng, N, True).fit("ml")),
    "rows": ("lme4", lambda rng: rows(rng, N, groups="area").fit()),
    "logistic rows": ("lme4", lambda rng: rows(rng, N, "binomial").fit()),
    "factors": ("rma.mv", lambda rng: crossed(rng, N).fit()),
    "held factor": ("rma.mv", lambda rng: crossed(rng, N, 0.3).fit("ml")),
    "crossed rows": ("lme4", lambda rng: rated(rng, N, groups="area").fit()),
    "crossed rows, held factor": (
        "lme4",
        lambda rng: rated(rng, N, structure=Factor("kind", variance=0.3)).fit(),
    ),
    "crossed logistic rows": ("lme4", lambda rng: rated(rng, N, "binomial", 1_200).fit()),
    "logit": ("lme4", counts(N, "logit", "ml")),
    "log": ("lme4", counts(N, "log", "ml")),
    "arcsine": ("integrate", counts(N, "arcsine")),
    "normal prior, t": ("limma", plain(N, data=with_df)),
    "hierarchical": ("jags", regression(H)),
    "hierarchical, own priors": ("jags", plain(H, mean_prior=stats.t(3), tau_prior=stats.expon())),
    "hierarchical, sqrt": ("jags", counts(H, "sqrt")),
    "hierarchical, t": ("jags", plain(H, data=with_df)),
    "hierarchical, groups": ("jags", lambda rng: nested(rng, H).fit()),
    "hierarchical, covariance": ("jags", lambda rng: nested(rng, H, True).fit()),
    "hierarchical, factors": ("jags", lambda rng: crossed(rng, H).fit()),
    "hierarchical, held factor": ("jags", lambda rng: crossed(rng, H, 0.3).fit()),
    "hierarchical, crossed rows": ("jags", lambda rng: rated(rng, H, size=60).fit()),
    "mixture": (
        "jags",
        lambda rng: sh.NIGMixture.from_replicates(replicates(rng), n_components=3).fit(rng=rng),
    ),
    "mixture, known variances": (
        "jags",
        plain(sh.NIGMixture, data=lambda rng: estimates(rng, 10), n_components=3),
    ),
    "NPMLE": ("mixsqp", plain(sh.NPMLE)),
    "NPMLE, sqrt": ("mixsqp", counts(sh.NPMLE, "sqrt")),
    "NPMLE, t": ("limma", plain(sh.NPMLE, data=with_df)),
    "NPMLE, ebnm": ("ebnm", plain(sh.NPMLE)),
    "equal weights": ("equations", plain(sh.NPMLE, equal_weights=True)),
    "ashr": ("ashr", plain(ASH)),
    "ashr, half-uniforms": ("ashr", plain(ASH, components="halfuniform")),
    "ashr, t": ("ashr", plain(ASH, data=with_df, components="uniform")),
    "ashr, free mode": ("ashr", plain(ASH, **FREE)),
    "ebnm, one sign": ("ebnm", plain(ASH, data=positive, sign="positive")),
    "ebnm, normal": ("ebnm", plain(sh.PointNormal)),
    "ebnm, Laplace": ("ebnm", plain(sh.PointLaplace, **FREE)),
    "ebnm, exponential": ("ebnm", plain(sh.PointExponential, data=positive)),
    "point-normal, free mode": ("equations", plain(sh.PointNormal, **FREE)),
    "point-exponential, t": (
        "equations",
        plain(sh.PointExponential, data=lambda rng: with_df(rng, signed=False)),
    ),
    "horseshoe": ("equations", plain(sh.Horseshoe)),
    "half-uniforms": ("equations", plain(ASH, components="halfuniform")),
    "Auto": ("integrate", regression(sh.Auto)),
    "Auto, arcsine": ("integrate", counts(sh.Auto, "arcsine")),
    "Auto, t": ("integrate", plain(sh.Auto, data=with_df)),
    "given": ("integrate", plain(sh.FixedPrior, prior=stats.t(4, 1, 2))),
    "given, logit": ("integrate", counts(sh.FixedPrior, "logit", prior=stats.beta(2, 5))),
    "James-Stein": ("equations", regression(sh.JamesStein, limit=0.8)),
    "James-Stein, target": ("equations", plain(sh.JamesStein, data=equal_errors, target=1)),
    "Efron-Morris": ("equations", plain(sh.EfronMorris)),
    **{
        f"SURE, {x}{', monotone' * m}": ("equations", plain(sh.SURE, target=x, monotone=m))
        for x in ("estimate", "mean")
        for m in (False, True)
    },
    **{
        f"group-linear, {x}": (
            "equations",
            plain(sh.GroupLinear, data=lambda rng: estimates(rng, 40), bins=x),
        )
        for x in ("log", "sure", "dynamic")
    },
    "double": ("equations", lambda rng: sh.DoubleShrinkage.from_replicates(replicates(rng)).fit()),
    "partitions": (
        "equations",
        plain(sh.ProductPartition, {"method": "exact"}, lambda rng: estimates(rng, 10)),
    ),
    "partitions, Gibbs": ("equations", plain(sh.ProductPartition)),
    "shuffle": ("equations", plain(sh.Shuffle, data=lambda rng: estimates(rng, 14))),
    "shuffle, sweeps": (
        "equations",
        plain(sh.Shuffle, {"method": "sweeps", "sweeps": 20_000}, lambda rng: estimates(rng, 30)),
    ),
    "shuffle, Poisson": (
        "equations",
        lambda rng: sh.Shuffle.from_poisson(*events(rng)).fit(rng=rng),
    ),
    "shuffle, replayed": ("shuffle", plain(sh.Shuffle, data=equal_errors)),
    "multinomial": ("equations", lambda rng: sh.ShuffleMultinomial(categories(rng)).fit(rng=rng)),
    "Good-Turing": ("edgeR", lambda rng: sh.GoodTuring(categories(rng, 200)).fit()),
    "Turing": ("equations", lambda rng: sh.GoodTuring(categories(rng, 60), smooth=False).fit()),
}


def with_fit(res, **changes):
    return type(res)(res.model, replace(res.parts.fit, **changes), res.parts.data)


def with_wrong_estimates(res):
    """Move one estimate by a standard error, and leave all else as it is."""
    data, fit = res.parts
    old, moved = fit.estimated, fit.estimated.mean.copy()
    unit = np.argmax(moved)
    moved[unit] += max(old.sd[unit], data.likelihood.width[unit])
    if isinstance(old, AtomPosterior):
        wrong = AtomPosterior(old.values, old.probability, old.labels, moved)
    else:
        wrong = GaussianPosterior(moved, old.sd, np.empty((res.nobs, 0)))
    return with_fit(res, **{"plug_in" if fit.estimates_plug_in else "posterior": wrong})


def with_wrong_hyperparameter(res, name):
    """Move it by its own size, and by its error or that of a unit."""
    value, typical = res.hyperparams[name], np.median(res.parts.data.likelihood.width)
    step = abs(value) + np.fmax(3 * res.hyper_bse[name], typical)
    wrong = abs(value - 0.3) + 0.01 if name == "pi0" else value + step
    return with_fit(res, hyperparams={**res.parts.fit.hyperparams, name: wrong})
