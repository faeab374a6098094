"""Whether the stated probabilities come true.

``calibration.py [JOBS [SET [MODELS [SHARE]]]]``. SET is ``main``; ``aside``, for designs that
were not looked at while the priors were tuned; or ``huge``, for a few huge effects among small
ones. MODELS is a key of `MODELS`. SHARE scales the number of data sets.
"""

import sys
from functools import cache, partial

import numpy as np
import pandas as pd
from measure import print_table
from scipy import stats
from scipy.special import softmax

import shrinkage as sh
from shrinkage.designs import Sample
from shrinkage.study.simulation import DRAWS

#: The numbers of units, and of data sets.
SIZES = {8: 400, 30: 300, 300: 100}
MODELS = {
    "ours": [sh.Auto, sh.NPMLE],
    "auto": [sh.Auto],
    "no-null": [sh.spec(sh.Auto, null=None)],
    "plug-in": [
        sh.PointNormal,
        sh.PointLaplace,
        sh.AdaptiveShrinkage,
        sh.spec(sh.Shuffle, fit={"sweeps": 4_000, "method": "sweeps"}),
    ],
}


def zeros_and(share, others):
    return lambda rng, n: np.where(rng.random(n) < share, 0, others(rng, n))


def small_and(share, sd, small):
    return lambda rng, n: np.where(rng.random(n) < share, rng.normal(0, sd, n), small(rng, n))


#: The kind of data, and the true values from a generator and the number of units.
DESIGNS = {
    "main": {
        "normal": ("known", lambda rng, n: rng.normal(0, 1, n)),
        "weak": ("known", lambda rng, n: rng.normal(0, 0.3, n)),
        "heavy tails": ("known", lambda rng, n: 0.6 * rng.standard_t(3, n)),
        "sparse": ("known", zeros_and(0.8, lambda rng, n: rng.normal(0, 2, n))),
        "two groups": ("known", lambda rng, n: rng.normal(2.5 * (rng.random(n) < 0.3), 0.3)),
        "all null": ("known", lambda rng, n: np.zeros(n)),
        "rare events": ("binomial", lambda rng, n: rng.beta(2, 38, n)),
        "3 replicates": ("replicates", lambda rng, n: rng.normal(0, 1, n)),
    },
    "aside": {
        "weak, off 0": ("known", lambda rng, n: rng.normal(0.3, 0.35, n)),
        "skewed": ("known", lambda rng, n: rng.gamma(1.5, 0.7, n) - 0.8),
        "half null, weak": ("known", zeros_and(0.5, lambda rng, n: rng.laplace(0, 0.7, n))),
        "one-sided signals": ("known", zeros_and(0.85, lambda rng, n: rng.uniform(1, 4, n))),
        "Poisson rates": ("poisson", lambda rng, n: rng.lognormal(0, 0.35, n)),
        "equal rates": ("binomial", lambda rng, n: np.full(n, 0.08)),
        "sparse, 3 replicates": ("replicates", zeros_and(0.8, lambda rng, n: rng.normal(0, 2, n))),
    },
    "huge": {
        "Cauchy": ("known", lambda rng, n: 0.3 * rng.standard_cauchy(n)),
        "zeros and huge": ("known", zeros_and(0.8, lambda rng, n: 3 * rng.standard_t(2, n))),
        "weak and huge": ("known", small_and(0.05, 10, lambda rng, n: rng.normal(0, 0.3, n))),
        "tiny and large": ("known", small_and(0.2, 3, lambda rng, n: rng.normal(0, 0.15, n))),
        "Laplace and huge": ("known", small_and(0.08, 25, lambda rng, n: rng.laplace(0, 0.2, n))),
        "zeros, weak and huge": (
            "known",
            small_and(0.05, 40, zeros_and(0.7, lambda rng, n: rng.normal(0, 1, n))),
        ),
    },
}

#: The prior of the replicates' variances has these degrees of freedom, and a scale of 1.
VARIANCE_DF = 6


def sample(group, name, n, rng):
    kind, truth = DESIGNS[group][name]
    theta = truth(rng, n)
    if kind == "binomial":
        trials = np.exp(rng.uniform(np.log(5), np.log(100), n)).astype(int)
        return Sample(theta, rng.binomial(trials, theta), trials=trials)
    if kind == "poisson":
        exposure = rng.lognormal(1.5, 1, n)
        return Sample(theta, rng.poisson(theta * exposure), exposure=exposure)
    if kind == "replicates":
        sd = np.sqrt(VARIANCE_DF / rng.chisquare(VARIANCE_DF, n))
        return Sample(theta, replicates=rng.normal(theta[:, None], sd[:, None], (n, 3)))
    se = rng.lognormal(-0.35, 0.45, n)
    return Sample(theta, rng.normal(theta, se), se)


@cache
def true_prior(group, name):
    """Return values and weights, which are finest at the top."""
    pool = np.sort(DESIGNS[group][name][1](np.random.default_rng(0), 400_000))
    ranks = np.unique(
        np.concatenate(
            [np.linspace(0, len(pool), 600), len(pool) - np.geomspace(1, len(pool) / 30, 400)]
        ).astype(int)
    )
    grid, where = np.unique(pool[(ranks[1:] + ranks[:-1]) // 2], return_inverse=True)
    return grid[:, None], np.bincount(where, np.diff(ranks))


def oracle_loss(group, name, data):
    """Return the best unit's log loss under the true prior, by sums over its quantiles."""
    kind, (t, weight) = DESIGNS[group][name][0], true_prior(group, name)
    if kind == "binomial":
        logs = stats.binom.logpmf(data.endog, data.trials, t)
    elif kind == "poisson":
        logs = stats.poisson.logpmf(data.endog, data.exposure * t)
    elif kind == "replicates":
        logs = (
            -(VARIANCE_DF + 3)
            / 2
            * np.log(VARIANCE_DF + ((data.replicates - t[:, None]) ** 2).sum(axis=2))
        )
    else:
        logs = stats.norm.logpdf(data.endog, t, data.se)
    mass = softmax(logs + np.log(weight)[:, None], axis=0)
    below, chance = np.cumsum(mass, axis=0) - mass, 0
    # A uniform draw within each value splits the ties.
    for node, share in zip(
        *np.polynomial.legendre.leggauss(3 if weight.max() < 0.01 * weight.sum() else 60),
        strict=True,
    ):
        log_cdf = np.log(np.maximum(below + mass * (1 + node) / 2, 1e-300))
        chance = chance + share / 2 * np.sum(
            mass * np.exp(log_cdf.sum(axis=1, keepdims=True) - log_cdf), axis=0
        )
    return -np.mean(np.log(chance[data.theta == data.theta.max()] + 0.5 / DRAWS))


def cell(group, name, n, count, models, jobs):
    design, seed = partial(sample, group, name, n), [n, *name.encode()]
    table = sh.simulate(design, models, count, np.random.default_rng(seed), jobs, decisions=True)
    # These are the seeds that `simulate` gives to the design.
    seeds = np.random.default_rng(seed).integers(2**63, size=(count, 2))[:, 0]
    oracle = np.mean([oracle_loss(group, name, design(np.random.default_rng(x))) for x in seeds])
    table = table.assign(excess=table["log_loss"] - oracle, warned=table["warned"] / count)
    return table.rename(lambda x: x.partition("(")[0])


def main(jobs=-1, group="main", models="ours", share=1.0):
    names = [x for x, (kind, _) in DESIGNS[group].items() if models != "plug-in" or kind == "known"]
    found = pd.concat(
        {
            (name, n): cell(group, name, n, int(float(share) * count), MODELS[models], int(jobs))
            for name in names
            for n, count in SIZES.items()
        },
        names=["truth", "units"],
    )
    shares = ["holds_best", "coverage", "top_coverage", "wrong_signs", "wrong_flags", "any_claim"]
    for model, table in found.groupby("model", sort=False):
        table = table.droplevel("model")
        columns = {
            x: (100 * table[x]).round(1) for x in shares[: 1 if models == "plug-in" else None]
        }
        if models != "plug-in":
            columns["excess"] = table["excess"].round(2)
        else:
            columns["warned"] = (100 * table["warned"]).round()
        shown = pd.DataFrame(
            {
                x: y.unstack()
                .loc[names]
                .apply(lambda row: " / ".join(f"{v:.3g}" for v in row.dropna()), axis=1)
                for x, y in columns.items()
            }
        )
        print_table(model, shown)
        print(
            f"Mean excess log loss {table['excess'].mean():.3f}; failed fits "
            f"{table['failed'].sum()}"
        )
        print("Largest se:", {x: f"{100 * table[f'{x}_se'].max():.1f}" for x in shares}, "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
