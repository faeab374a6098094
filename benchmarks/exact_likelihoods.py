"""The speed and memory of the exact likelihoods, and Auto beside lme4's glmer."""

import numpy as np
import pandas as pd
from measure import in_fresh_process, print_table, run_r, seconds
from scipy.special import expit

import shrinkage as sh

GLMER = """
unit <- factor(seq_along(s))
fit <- function() glmer(cbind(s, n - s) ~ (1 | unit), family = binomial, nAGQ = 9)
times <- sapply(1:3, function(k) system.time(found <<- fit())[3])
send("seconds", median(times)); send("rates", fitted(found))
send("intervals", system.time(ranef(found, condVar = TRUE))[3])
"""

TRIALS = {
    "10 to 200": lambda rng, n: rng.integers(10, 201, n),
    "lognormal, median 55": lambda rng, n: 1 + rng.lognormal(4, 1, n).astype(int),
}


def binomial(n, trials="10 to 200"):
    """Return rates whose log odds are N(-2, 0.5^2), as in glmer's model; and their counts."""
    rng = np.random.default_rng(0)
    rates, sizes = expit(rng.normal(-2, 0.5, n)), TRIALS[trials](rng, n)
    return rates, rng.binomial(sizes, rates), sizes


def beside_glmer():
    rows = {}
    for trials in TRIALS:
        rates, s, n = binomial(10_000, trials)

        def work(s=s, n=n):
            return sh.Auto.from_binomial(s, n).fit().summary_frame()

        ours, theirs = seconds(work), run_r(GLMER, ["lme4"], s=s, n=n)
        errors = np.mean((work()["estimate"] - rates) ** 2) / np.mean(
            (theirs["rates"] - rates) ** 2
        )
        rows[trials] = {
            "Auto with intervals": f"{ours:.2f} s",
            "glmer's fit": f"{theirs['seconds']:.2f} s",
            "Ratio": f"{theirs['seconds'] / ours:.1f}",
            "Ratio with its variances": f"{(theirs['seconds'] + theirs['intervals']) / ours:.1f}",
            "Squared error over glmer's": f"{errors:.3f}",
        }
    print_table("Trials", pd.DataFrame(rows).T)


def growth():
    counts = "from exact_likelihoods import binomial; _, s, n = binomial({})"
    rates = counts + "; n = n * np.random.default_rng(1).uniform(0.5, 1, len(n))"
    errors = "y, se = units({})"
    jobs = {
        "Auto.from_binomial(s, n)": counts,
        "Auto.from_poisson(s, n)": rates,
        "Auto(y, se, df=4)": errors,
        "NPMLE.from_binomial(s, n)": counts,
        "NormalNormal.from_binomial(s, n, likelihood='exact')": counts,
    }
    rows = {}
    for job, setup in jobs.items():
        work = f"sh.{job}.fit().summary_frame()"
        small, large = (in_fresh_process(setup.format(n), work) for n in (100_000, 1_000_000))
        rows[f"`{job}`"] = (
            f"{small[0]:.1f} s",
            f"{large[0]:.1f} s",
            f"{large[0] / small[0]:.1f}",
            f"{large[1]:.0f} MB",
        )
    print_table("With intervals", pd.DataFrame(rows, ["100,000", "1,000,000", "Ratio", "Peak"]).T)


if __name__ == "__main__":
    beside_glmer()
    growth()
