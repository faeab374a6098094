"""Auto on designs that are in none of the papers, beside the best of the other quick models."""

import sys
from functools import partial

import numpy as np
import pandas as pd
from measure import print_table

import shrinkage as sh

#: The numbers of units, and of data sets.
SIZES = {30: 80, 300: 20, 3000: 5}
RIVALS = {
    "NormalNormal": sh.NormalNormal,
    "SURE": sh.spec(sh.SURE, monotone=True),
    "GroupLinear": sh.GroupLinear,
    "NPMLE": sh.NPMLE,
    "PointLaplace": sh.spec(sh.PointLaplace, mode="estimate"),
    "AdaptiveShrinkage": sh.spec(sh.AdaptiveShrinkage, mode="estimate"),
}

#: True values, from a generator, the standard errors and five standard normal covariates.
TRUTHS = {
    "all equal": lambda rng, se, x: np.zeros(len(se)),
    "t, 2.5 degrees": lambda rng, se, x: rng.standard_t(2.5, len(se)),
    "Cauchy": lambda rng, se, x: 0.3 * rng.standard_cauchy(len(se)),
    "exponential": lambda rng, se, x: rng.exponential(1, len(se)),
    "lognormal": lambda rng, se, x: rng.lognormal(0, 1.2, len(se)),
    "wide uniform": lambda rng, se, x: rng.uniform(0, 15, len(se)),
    "U-shaped": lambda rng, se, x: 4 * rng.beta(0.3, 0.3, len(se)),
    "10 points": lambda rng, se, x: 3.0 * rng.integers(10, size=len(se)),
    "30 points": lambda rng, se, x: 5.0 * rng.integers(30, size=len(se)),
    "2% strong signals": lambda rng, se, x: 5.0 * (rng.random(len(se)) < 0.02),
    "one-sided signals": lambda rng, se, x: rng.gamma(2, 1, len(se)) * (rng.random(len(se)) < 0.2),
    "precise units spread more": lambda rng, se, x: rng.normal(0, 0.3 / se),
    "noisy units spread more": lambda rng, se, x: rng.normal(0, 2 * se**2),
    "a step in se": lambda rng, se, x: rng.normal(2.0 * (se > 0.7), 0.3),
    "a wave in se": lambda rng, se, x: rng.normal(np.sin(12 * se), 0.3),
    "very unequal se": lambda rng, se, x: rng.laplace(0, 1, len(se)),
    "one covariate of five": lambda rng, se, x: rng.normal(x[:, 0], 0.3),
    "five useless covariates": lambda rng, se, x: rng.normal(0, 0.5, len(se)),
    "a covariate, t errors": lambda rng, se, x: x[:, 0] + 0.3 * rng.standard_t(2.5, len(se)),
}


def design(name, q, rng):
    se = np.sqrt(rng.uniform(0.1, 1, q))
    if name == "very unequal se":
        se = rng.lognormal(0, 1.5, q)
    x = rng.normal(size=(q, 5))
    theta = TRUTHS[name](rng, se, x)
    exog = np.column_stack([np.ones(q), x]) if "covariate" in name else None
    return sh.designs.Sample(theta, rng.normal(theta, se), se, exog=exog)


def row(name, jobs):
    cells = {}
    for q, count in SIZES.items():
        study = partial(sh.simulate, partial(design, name, q), replications=count, rng=q)
        ours = study({"Auto": sh.Auto}, n_jobs=jobs).loc["Auto"]
        rivals = study(RIVALS, n_jobs=jobs, alpha=None)["risk"]
        cells[f"q = {q:,}"] = ours["risk"] / rivals.min(), ours["coverage"], rivals.idxmin()
    return cells


if __name__ == "__main__":
    jobs = int(sys.argv[1]) if sys.argv[1:] else -1
    found = pd.DataFrame({name: row(name, jobs) for name in sys.argv[2:] or TRUTHS}).T
    print_table("True values", found.map(lambda x: f"{x[0]:.2f} ({x[2]}), {x[1]:.0%}"))
    means = np.exp(found.map(lambda x: np.log(x[0])).mean())
    print("Geometric means of the ratios:", means.round(2).to_dict())
