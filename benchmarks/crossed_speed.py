"""Crossed rows, beside lme4's lmer and GPBoost, which must be installed."""

import gpboost
import numpy as np
import pandas as pd
from measure import in_fresh_process, print_table, run_r, seconds

import shrinkage as sh

FORMULA = "y ~ x + (1 | rater)"
INSTEVAL = """
d <- with(InstEval, list(y = y, x = service == "1", unit = d, rater = s))
for (name in names(d)) send(name, as.numeric(d[[name]]))
"""
LMER = """
once <- function(k) system.time(fit <<- lmer(y ~ x + (1 | unit) + (1 | rater)))[["elapsed"]]
times <- once()
send("seconds", if (times < 10) median(c(times, sapply(1:4, once))) else times)
send("variances", c(VarCorr(fit)$unit, VarCorr(fit)$rater, sigma(fit)^2))
"""


def at_random(count):
    """Return rows that are crossed at random: 33 for each unit, and 10 for each rater."""
    rng, units, raters = np.random.default_rng(0), count * 3 // 100, count // 10
    unit, rater = rng.integers(units, size=count), rng.integers(raters, size=count)
    x = rng.normal(size=count)
    y = rng.normal(rng.normal(0, 0.5, units)[unit] + rng.normal(0, 0.4, raters)[rater] + 0.3 * x)
    return pd.DataFrame({"y": y, "x": x, "unit": unit, "rater": rater})


def boosted(table):
    """Return the variances from GPBoost's iterative method, which maximises the likelihood."""
    labels = table[["unit", "rater"]].to_numpy(int)
    model = gpboost.GPModel(group_data=labels, matrix_inversion_method="iterative")
    model.fit(y=table["y"].to_numpy(), X=np.column_stack([np.ones(len(table)), table["x"]]))
    return np.roll(np.ravel(model.get_cov_pars()), -1)


def compared(table):
    def fitted(model):
        res = model.from_rows(FORMULA, table, "unit").fit()
        res.summary_frame()
        return res.hyperparams[["tau2", "tau2_rater", "sigma2"]]

    peer = run_r(LMER, ["lme4"], **{name: x.to_numpy() for name, x in table.items()})
    work = {x.__name__: lambda x=x: fitted(x) for x in (sh.NormalNormal, sh.Auto)}
    found = {"lmer": f"{peer['seconds']:.1f} s"}
    for name, call in (work | {"GPBoost": lambda: boosted(table)}).items():
        took, gap = seconds(call), np.abs(call() - peer["variances"]).max()
        found[name] = f"{took:.2f} s, ratio {peer['seconds'] / took:.1f}, within {gap:.0e}"
    return found


if __name__ == "__main__":
    tables = {"InstEval": pd.DataFrame(run_r(INSTEVAL, ["lme4"])), "At random": at_random(100_000)}
    print_table("Data", pd.DataFrame({name: compared(x) for name, x in tables.items()}).T)
    for count in (10**6, 10**7):
        setup = f"from crossed_speed import at_random; import formulaic; d = at_random({count})"
        work = f"sh.NormalNormal.from_rows({FORMULA!r}, d, 'unit').fit().summary_frame()"
        took, megabytes, _ = in_fresh_process(setup, work)
        print(f"{count:,} rows at random: {took:.1f} s and {megabytes:.0f} MB")
