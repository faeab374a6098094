"""Auto's loss beside the papers' estimators, and the coverage of every model's intervals.

``choosing.py [JOBS [PART ...]]``, of loss, crowley, coverage, sparse, computed, false_alarms
and batting.
"""

import sys
from functools import partial

import crowley_table
import numpy as np
import pandas as pd
import sinha_hart_batting
from measure import print_table
from papers_rules import RULES, SHORT, WITH_REPLICATES

import shrinkage as sh

SIZES = range(20, 501, 40)
LINEAR = {name: x for name, x in RULES.items() if name != "Mixture"}
QUICK = {"NormalNormal": sh.NormalNormal, **LINEAR, "EfronMorris": sh.EfronMorris}
QUICK |= {"NPMLE": sh.NPMLE, "Auto": sh.Auto, "HierarchicalNormal": sh.HierarchicalNormal}
SLOW = {"Shuffle": sh.Shuffle, "NIGMixture": RULES["Mixture"]}
SLOW["ProductPartition"] = sh.spec(sh.ProductPartition, fit=SHORT)


def loss(jobs):
    rows = {}
    for example in range(1, 15):
        models = {"Auto": sh.Auto} | (RULES if example <= 8 else WITH_REPLICATES)
        # Small data sets vary most and cost least, so they get more replications.
        runs = [
            sh.simulate(
                sh.designs.sinha_hart(example, q),
                models,
                max(5, 800 // q),
                77_000 + 1000 * example + q,
                jobs,
                alpha=None,
                detail=True,
            )["risk"].unstack()
            for q in SIZES
        ]
        risks = pd.concat([x.mean() for x in runs], axis=1).mean(axis=1)
        best = risks.drop("Auto").idxmin()
        ratio = risks["Auto"] / risks[best]
        error = np.linalg.norm([(x["Auto"] - ratio * x[best]).sem() for x in runs]) / len(runs)
        rows[example] = (
            risks["Auto"],
            best,
            risks[best],
            ratio,
            error / risks[best],
            risks["EBMLE"] / risks[best],
        )
    table = pd.DataFrame(
        rows.values(), rows, ["Auto", "Best", "Its loss", "Ratio", "se", "EBMLE's ratio"]
    )
    print_table(
        "Example", table.round({"Auto": 4, "Its loss": 4, "Ratio": 2, "se": 2, "EBMLE's ratio": 2})
    )
    print(f"Geometric mean of the ratios: {np.exp(np.log(table['Ratio']).mean()):.3f}\n")


def crowley(jobs):
    models, ratios = crowley_table.MODELS | {"Auto": sh.Auto}, []
    for row in range(1, 26):
        risks = sh.simulate(sh.designs.crowley(row), models, 50, 500 + row, jobs, alpha=None)[
            "risk"
        ]
        ratios.append(risks / risks.drop("Auto").min())
    logs = np.log(pd.DataFrame(ratios))
    print_table("Over the best of four", np.exp(logs.agg(["mean", "max"])).round(2))


def covered(title, designs, groups, jobs):
    columns = {
        name: pd.concat(
            sh.simulate(design, models, count, 900 + seed, jobs) for models, count in groups
        )
        for seed, (name, design) in enumerate(designs.items())
    }
    shares = pd.DataFrame({name: 100 * x["coverage"] for name, x in columns.items()})
    errors = pd.DataFrame({name: 100 * x["coverage_se"] for name, x in columns.items()})
    print_table(title, shares.round(1).assign(**{"Largest se": errors.max(axis=1).round(1)}))
    return columns


def coverage(jobs):
    for q, quick, slow in [(500, 40, 8), (20, 80, 20)]:
        designs = {x: sh.designs.sinha_hart(x, q) for x in range(1, 9)}
        columns = covered(f"q = {q}", designs, [(QUICK, quick), (SLOW, slow)], jobs)
        rng = np.random.default_rng(0)
        raw = {
            x: 3.92 * np.mean([design(rng).se for _ in range(200)]) for x, design in designs.items()
        }
        widths = pd.DataFrame({x: table["width"] / raw[x] for x, table in columns.items()})
        print_table("Width over raw", widths.loc[["Auto", "NormalNormal", "NPMLE"]].round(2))


def sparse(jobs):
    models = [
        sh.PointNormal,
        sh.PointLaplace,
        sh.AdaptiveShrinkage,
        sh.NPMLE,
        sh.Auto,
        sh.NormalNormal,
    ]
    kinds = {"90% null": (0.9, 3), "50% null, weak": (0.5, 0.7), "80% null, t3": (0.8, 1.5, 3)}
    for q, count in [(500, 15), (20, 60)]:
        designs = {name: sh.designs.sparse(q, *x) for name, x in kinds.items()}
        columns = covered(f"q = {q}", designs, [(models, count)], jobs)
        print_table("Loss", pd.DataFrame({name: x["risk"] for name, x in columns.items()}).round(3))


def rates(q, fewest, most, rng):
    theta, n = rng.beta(20, 80, q), rng.integers(fewest, most + 1, q)
    y = rng.binomial(n, theta).clip(1) / n
    return theta, y, np.sqrt(y * (1 - y) / n)


def correlations(rng):
    z = rng.normal(0.3, 0.06, 300)
    r = np.tanh(rng.normal(z, 47**-0.5))
    return np.tanh(z), r, (1 - r**2) / 7


def effect_sizes(rng):
    theta = rng.normal(0.5, 0.15, 100)
    d = rng.normal(theta, 15**-0.5)
    return theta, d, np.sqrt(1 / 15 + d**2 / 120)


def computed(jobs):
    designs = {
        "300 rates, n = 50": partial(rates, 300, 50, 50),
        "20 rates, n = 100": partial(rates, 20, 100, 100),
        "50 rates, n = 80 to 120": partial(rates, 50, 80, 120),
        "300 rates, n = 50 to 200": partial(rates, 300, 50, 200),
        "300 correlations, n = 50": correlations,
        "100 effect sizes, n = 60": effect_sizes,
    }
    models = {f"`{x}`": sh.spec(sh.Auto, depends_on_se=x) for x in (None, False, True)}
    rows = {}
    for name, design in designs.items():
        found = sh.simulate(design, models | {"NormalNormal": sh.NormalNormal}, 40, 1, jobs)
        ratios = found["risk"] / found.loc["NormalNormal", "risk"]
        cells = {x: f"{found.loc[x, 'coverage']:.0%}, {ratios[x]:.2f}" for x in models}
        rows[name] = cells | {"Warned": f"{found['warned'].iloc[0] / 40:.0%}"}
    print_table("`depends_on_se`", pd.DataFrame(rows).T)


def false_alarms(jobs):
    """Count the default's warnings on designs in which any dependence on se is real."""
    for q in (20, 200):
        runs = (sh.simulate(sh.designs.sinha_hart(x, q), sh.Auto, 20, 1, jobs) for x in range(1, 9))
        print(f"q = {q}: warnings in 20 data sets", [int(x["warned"].iloc[0]) for x in runs])


def batting(jobs):
    for name, players in sinha_hart_batting.players().items():
        terms = sinha_hart_batting.errors(players, {"Auto": sh.Auto}, 1)
        print(
            f"2005 batting, {name}: TSE {sinha_hart_batting.relative_error(terms)[0]['Auto']:.3f}"
        )


if __name__ == "__main__":
    parts = {
        x.__name__: x for x in (loss, crowley, coverage, sparse, computed, false_alarms, batting)
    }
    for name in sys.argv[2:] or parts:
        parts[name](int(sys.argv[1]) if sys.argv[1:] else -1)
