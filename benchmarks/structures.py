"""Units that are tied together: whether the probabilities come true, and the speed.

``structures.py [truth | aside | crossed | speed] [DATA SETS] [a word of the designs' names]``.
"""

import sys
import time
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from measure import in_fresh_process, print_table, run_r, seconds
from scipy import special

import shrinkage as sh
from shrinkage.errors import collected_warnings
from shrinkage.posterior.base import at_most_draws

SHAPES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "t3": lambda rng, n: rng.standard_t(3, n) / np.sqrt(3),
    "skewed": lambda rng, n: rng.exponential(size=n) - 1,
    "two kinds": lambda rng, n: rng.choice([-1, 1], n) + rng.normal(0, 0.2, n),
}


def values(rng, counts, size, sds, shape="normal", outer="normal"):
    """Return nested true values and their groups. Groups have about `size` units."""
    inner = np.repeat(np.arange(np.prod(counts)), 1 + rng.poisson(size - 1, np.prod(counts)))
    groups = {f"level{k}": inner // int(np.prod(counts[k + 1 :])) for k in range(len(counts))}
    theta = sds[0] * SHAPES[shape](rng, len(inner))
    for sd, codes in zip(sds[1:], groups.values(), strict=True):
        theta += sd * SHAPES[outer](rng, codes.max() + 1)[codes]
    return theta, pd.DataFrame(groups)


def estimates(rng, *tree, null=0, **shapes):
    theta, groups = values(rng, *tree, **shapes)
    theta, se = (theta + 0.5) * (rng.random(len(theta)) >= null), rng.uniform(0.3, 1.2, len(theta))
    y = rng.normal(theta, se)
    return theta, lambda model: model(y, se, groups=groups)


def binomial(rng, *tree, base, trials, link="arcsine"):
    theta, groups = values(rng, *tree)
    rate, n = special.expit(base + theta), rng.integers(*trials, len(theta))
    events, options = rng.binomial(n, rate), {"groups": groups, "likelihood": "exact", "link": link}
    return rate, lambda model: model.from_binomial(events, n, **options)


def poisson(rng, *tree, expected, link="sqrt"):
    theta, groups = values(rng, *tree)
    exposure = rng.lognormal(np.log(expected), 0.7, len(theta))
    counts = rng.poisson(exposure * np.exp(theta))
    options = {"groups": groups, "likelihood": "exact", "link": link}
    return np.exp(theta), lambda model: model.from_poisson(counts, exposure, **options)


def rows(rng, *tree, size, binary=False, grouped=True, noise=0, pooled=None, **shapes):
    """One covariate differs much between units, and the other belongs to the unit."""
    theta, groups = values(rng, *tree, **shapes)
    unit = np.repeat(np.arange(len(theta)), 1 + rng.poisson(size * rng.gamma(2, 0.5, len(theta))))
    x = rng.normal(rng.normal(size=len(theta))[unit])
    z = (rng.random(len(theta)) < 0.4)[unit] * 1.0
    linear = theta[unit] + 0.8 * (x - x.mean()) + 0.3 * (z - z.mean())
    sd = rng.lognormal(0, noise, len(theta))[unit]
    y = rng.random(len(unit)) < special.expit(linear - 2) if binary else rng.normal(linear, sd)
    table = groups.iloc[unit].assign(y=y, x=x, z=z, unit=unit).reset_index(drop=True)
    given = "y ~ x + z", table, "unit", "binomial" if binary else "normal"
    options = {"groups": list(groups) if grouped else None, "pooled": pooled}
    return special.expit(theta - 2) if binary else theta, lambda model: model.from_rows(
        *given, **options
    )


def shared_control(rng, tests, arms, sds):
    """Every arm of a test is compared with one control, which is as large as an arm."""
    test = np.repeat(np.arange(tests), arms)
    theta = 0.3 + rng.normal(0, sds[0], len(test)) + rng.normal(0, sds[1], tests)[test]
    own, control = rng.uniform(0.1, 0.5, len(test)), rng.uniform(0.1, 0.5, tests)
    cov = np.diag(own) + (test[:, None] == test) * control[test]
    y = rng.multivariate_normal(theta, cov, method="cholesky")
    return theta, lambda model: model(y, cov=cov, groups=test if sds[1] else None)


def regression(rng, count, correlation):
    """The coefficients of covariates that are correlated as an autoregression."""
    lags = np.abs(np.arange(count)[:, None] - np.arange(count))
    theta, cov = rng.normal(0.2, 0.5, count), np.linalg.inv(10 * correlation**lags)
    y = rng.multivariate_normal(theta, cov, method="cholesky")
    return theta, lambda model: model(y, cov=cov)


def rated(rng, units, raters, size, sds, reach=1.0, shape="normal", base=None, cuts=None):
    """Each unit meets the share `reach` of the raters that lie nearest to it on a circle."""
    unit = np.repeat(np.arange(units), 1 + rng.poisson(size * rng.gamma(2, 0.5, units)))
    rater = (unit * raters // units + rng.integers(reach * raters, size=len(unit))) % raters
    theta, x = sds[0] * SHAPES[shape](rng, units), rng.normal(size=len(unit))
    linear = theta[unit] + rng.normal(0, sds[1], raters)[rater] + 0.3 * (x - x.mean())
    y, family = rng.normal(linear), "normal"
    if base is not None:
        y, family = rng.random(len(unit)) < special.expit(linear + base), "binomial"
        theta = special.expit(theta + base)
    if cuts is not None:
        y, spread = 1.0 + np.searchsorted(cuts, y), np.sqrt(1 + sds[1] ** 2 + 0.3**2)
        theta = 1 + special.ndtr((theta[:, None] - cuts) / spread).sum(axis=1)
    table = {"y": y, "x": x, "unit": unit, "rater": rater}
    return theta, lambda model: model.from_rows("y ~ x + (1 | rater)", table, "unit", family)


def classified(rng, counts, sds, share, expected=None, shape="normal"):
    """The units are a random `share` of the cells of a table."""
    cells = np.argwhere(rng.random(counts) < share)
    theta = sds[0] * SHAPES[shape](rng, len(cells))
    theta += sum(rng.normal(0, sd, n)[x] for sd, n, x in zip(sds[1:], counts, cells.T, strict=True))
    terms = {"structure": [sh.terms.Factor(x, name=f"f{k}") for k, x in enumerate(cells.T)]}
    if expected is None:
        y = rng.normal(theta, se := rng.uniform(0.3, 1.2, len(theta)))
        return theta, lambda model: model(y, se, **terms)
    events, terms = rng.poisson(expected * np.exp(theta)), terms | {"likelihood": "exact"}
    return np.exp(theta), lambda model: model.from_poisson(events, expected, link="log", **terms)


def design(make, *arguments, **options):
    return lambda rng: make(rng, *arguments, **options)


MAIN = {
    "Normal, 40 groups of 8": design(estimates, [40], 8, [0.5, 0.8]),
    "Normal, 8 groups of 4": design(estimates, [8], 4, [0.5, 0.8]),
    "Normal, 100 groups of 2": design(estimates, [100], 2, [0.5, 0.8]),
    "Normal, 8 by 5 groups of 5": design(estimates, [8, 5], 5, [0.5, 0.5, 0.5]),
    "Normal, no group effects": design(estimates, [20], 6, [0.7, 0]),
    "Normal, only group effects": design(estimates, [20], 6, [0, 0.7]),
    "t(3), 40 groups of 8": design(estimates, [40], 8, [1, 0.8], shape="t3", outer="t3"),
    "70% zeros, 40 groups of 8": design(estimates, [40], 8, [1, 1.5], null=0.7),
    "Binomial, 5% of 10 to 100": design(binomial, [20], 6, [0.4, 0.5], base=-3, trials=(10, 100)),
    "Poisson, 3 expected": design(poisson, [20], 6, [0.3, 0.4], expected=3),
    "Rows, 30 groups of 8": design(rows, [30], 8, [0.3, 0.3], size=12),
    "Rows, t(3)": design(rows, [30], 8, [0.4, 0.3], size=12, shape="t3", outer="t3"),
    "Rows of 0 and 1": design(rows, [12], 5, [0.4, 0.3], size=60, binary=True),
    "Shared control, 1 test of 10 arms": design(shared_control, 1, 10, [0.5, 0]),
    "Shared control, 20 tests of 3 arms": design(shared_control, 20, 3, [0.4, 0.4]),
}
ASIDE = {
    "Normal, 3 groups of 20": design(estimates, [3], 20, [0.4, 1]),
    "Normal, 4 by 3 by 4 groups of 3": design(estimates, [4, 3, 4], 3, [0.6, 0.3, 0.6, 0.3]),
    "Skewed, 50 groups of 5": design(estimates, [50], 5, [1, 0.5], shape="skewed"),
    "Two kinds, 30 groups of 10": design(estimates, [30], 10, [1.5, 0.7], shape="two kinds"),
    "All zeros": design(estimates, [20], 6, [1, 1], null=1),
    "Logit, 1% of 20 to 200": design(
        binomial, [15], 8, [0.5, 0.5], base=-4.6, trials=(20, 200), link="logit"
    ),
    "Log, 0.5 expected": design(poisson, [25], 8, [0.4, 0.5], expected=0.5, link="log"),
    "Rows, 15 units, no groups": design(rows, [15], 1, [0.4, 0], size=6, grouped=False),
    "Rows of 0 and 1, no groups": design(
        rows, [40], 1, [0.5, 0], size=30, binary=True, grouped=False
    ),
    "Rows with unequal variances": design(rows, [15], 6, [0.3, 0.3], size=15, noise=0.4),
    "The same, with pooled=False": design(
        rows, [15], 6, [0.3, 0.3], size=15, noise=0.4, pooled=False
    ),
    "30 correlated coefficients": design(regression, 30, 0.7),
}


CROSSED = {
    "100 units, 200 raters, 12 rows each": design(rated, 100, 200, 12, [0.5, 0.5]),
    "The same, each meeting a tenth of the raters": design(rated, 100, 200, 12, [0.5, 0.8], 0.1),
    "15 units, 6 raters, 6 rows each": design(rated, 15, 6, 6, [0.6, 0.6]),
    "t(3), 150 units, 60 raters": design(rated, 150, 60, 8, [0.7, 0.6], 0.3, "t3"),
    "Rows of 0 and 1, 40 units, 60 raters": design(rated, 40, 60, 40, [0.6, 0.7], 0.3, base=-1),
    "Stars, mostly 5, 300 units": design(
        rated, 300, 600, 8, [0.5, 0.3], cuts=[-1.8, -1.3, -0.8, -0.1]
    ),
    "Estimates, half of 20 by 10 cells": design(classified, [20, 10], [0.4, 0.6, 0.6], 0.5),
    "Skewed, a third of 8 by 8 by 8": design(
        classified, [8, 8, 8], [0.8, 0.4, 0.4, 0.4], 1 / 3, shape="skewed"
    ),
    "Poisson, 3 expected, 15 by 8": design(classified, [15, 8], [0.3, 0.4, 0.4], 0.8, expected=3),
}


def scored(make, seed):
    """Return each model's loss and outcomes on one data set."""
    truth, build = make(np.random.default_rng(seed))
    found = {}
    for model in (sh.NormalNormal, sh.Auto):
        with collected_warnings(), at_most_draws(2_000):
            try:
                built = build(model)
            except sh.InputError:
                continue
            res = built.fit()
            lower, upper = res.conf_int().to_numpy().T
            inside, top = (lower <= truth) & (truth <= upper), res.params.argmax()
            line = (
                0
                if (truth == 0).any()
                else float(np.round(np.median(truth), 1 + (truth.min() > 0)))
            )
            flags = res.discoveries(line)["flag"].to_numpy()
            wrong = ((flags == "above") & (truth <= line)) | ((flags == "below") & (truth >= line))
            found[model.__name__] = {
                "loss": np.mean((res.params - truth) ** 2),
                "covered": inside.mean(),
                "top": inside[top],
                "select": np.mean(np.isin(np.flatnonzero(truth == truth.max()), res.select(0.9))),
                "wrong": wrong.sum() / max((flags != "").sum(), 1),
            }
    return pd.DataFrame(found).T.astype(float)


def judged(designs, count=300, word=""):
    table = {}
    for name in (x for x in designs if word in x):
        start = time.perf_counter()
        runs = Parallel(-1)(delayed(scored)(designs[name], seed) for seed in range(int(count)))
        means = pd.concat(runs).groupby(level=0, sort=False).mean()
        row = {
            "Auto's loss": f"{means['loss'].iloc[-1] / means['loss'].iloc[0]:.3f}"
            * (len(means) > 1)
        }
        table[name] = row | {
            column: " / ".join(f"{100 * x:.1f}" for x in means[column])
            for column in means.columns[1:]
        }
        print(
            f"{name} ({time.perf_counter() - start:.0f} s):",
            *table[name].values(),
            sep="  ",
            file=sys.stderr,
        )
    print_table("NormalNormal / Auto", pd.DataFrame(table).T)


def pupils(count, seed=0):
    """Return rows in units of 50, and groups of 100 units."""
    rng = np.random.default_rng(seed)
    unit, (x, z) = rng.integers(count // 50, size=count), rng.normal(size=(2, count))
    effect = rng.normal(0, 0.3, count // 50)[unit] + rng.normal(0, 0.2, count // 5000)[unit // 100]
    y = rng.normal(effect + 0.7 * x - 0.2 * z)
    return pd.DataFrame({"y": y, "x": x, "z": z, "unit": unit, "region": unit // 100})


LMER = """
send("seconds", system.time(fit <- lmer(y ~ x + z + (1 | region) + (1 | unit)))[["elapsed"]])
send("more", system.time(effects <- ranef(fit, condVar = TRUE))[["elapsed"]])
send("variances", as.data.frame(VarCorr(fit))$vcov)
"""
RMA_MV = """
d <- data.frame(y, v, study, effect = seq_along(y))
send("seconds", system.time(
  fit <- rma.mv(y, v, random = ~ 1 | study / effect, data = d, sparse = %s))[["elapsed"]])
send("variances", rev(fit$sigma2))
"""


def speed():
    table = pupils(1_000_000)
    peer = run_r(LMER, ["lme4"], **{name: x.to_numpy() for name, x in table.items()})
    print(f"lmer: {peer['seconds']:.1f} s, and {peer['more']:.1f} s for its conditional variances")
    for model in ("NormalNormal", "Auto"):
        work = (
            f"res = sh.{model}.from_rows('y ~ x + z', d, 'unit', groups='region').fit(); "
            "res.summary_frame(); print(*res.hyperparams[['tau2', 'tau2_region', 'sigma2']])"
        )
        setup = "from structures import pupils; import formulaic; d = pupils(%d)"
        (ours, megabytes, printed), larger = (
            in_fresh_process(setup % n, work, repeats) for n, repeats in [(10**6, 2), (10**7, 1)]
        )
        gap = np.abs(np.array(printed.split()[:3], float) - peer["variances"]).max()
        print(
            f"{model}, a million rows: {ours:.2f} s, ratio {peer['seconds'] / ours:.0f}, "
            f"{megabytes:.0f} MB, variances within {gap:.0e}. Ten million: {larger[0]:.1f} s, "
            f"{larger[1]:.0f} MB"
        )
    rng = np.random.default_rng(0)
    study, v = np.arange(2_000) // 5, rng.uniform(0.1, 1, 2_000)
    y = rng.normal(rng.normal(0, 0.5, 400)[study] + rng.normal(0, 0.4, 2_000), np.sqrt(v))
    build = partial(sh.NormalNormal, y, np.sqrt(v), groups=study)
    ours = seconds(lambda: build().fit().summary_frame())
    for sparse in ("FALSE", "TRUE"):
        peer = run_r(RMA_MV % sparse, ["metafor"], y=y, v=v, study=study)
        gap = np.abs(build().fit().hyperparams.iloc[1:] - peer["variances"]).max()
        print(
            f"2,000 estimates: {ours:.3f} s against rma.mv's {peer['seconds']:.1f} s with sparse = "
            f"{sparse}, ratio {peer['seconds'] / ours:.0f}, variances within {gap:.0e}"
        )


if __name__ == "__main__":
    tables = {"truth": MAIN, "aside": ASIDE, "crossed": CROSSED}
    sections = {name: partial(judged, x) for name, x in tables.items()} | {"speed": speed}
    for section in sys.argv[1:2] or sections:
        sections[section](*sys.argv[2:])
