"""The sparse priors against ashr and ebnm, which must be installed."""

from measure import in_fresh_process, run_r, seconds, two_groups

import shrinkage as sh
from shrinkage.errors import collected_warnings

ASHR = """
send("seconds", system.time(fit <- ash(y, se, mixcompdist = "%s", prior = "uniform",
  outputlevel = c("fitted_g", "loglik", "PosteriorMean", "PosteriorSD")))[["elapsed"]])
send("llf", fit$loglik)
"""
EBNM = """
invisible(ebnm_%s(y[1:100], se[1:100]))
send("seconds", system.time(fit <- ebnm_%s(y, se))[["elapsed"]])
send("llf", fit$log_likelihood)
"""


def fitted(model):
    # The peers are run with no penalty.
    with collected_warnings():
        res = model.fit(1) if isinstance(model, sh.AdaptiveShrinkage) else model.fit()
    return res, res.params, res.bse


def race(name, model, script, package):
    ours = seconds(lambda: fitted(model), repeats=3)
    peer = run_r(script, [package], y=model.endog, se=model.se)
    print(
        f"{name}: {ours:.2f} s against {package}'s {peer['seconds']:.2f} s, ratio "
        f"{peer['seconds'] / ours:.1f}; llf higher by {fitted(model)[0].llf - peer['llf']:.4f}",
        flush=True,
    )


if __name__ == "__main__":
    y, se = two_groups(100_000)
    for family in ("normal", "uniform", "halfuniform"):
        race(family, sh.AdaptiveShrinkage(y, se, components=family), ASHR % family, "ashr")
    for model, name in [(sh.PointNormal, "point_normal"), (sh.PointLaplace, "point_laplace")]:
        race(model.__name__, model(y, se), EBNM % (name, name), "ebnm")
    for model in ("NPMLE", "AdaptiveShrinkage", "PointNormal", "PointLaplace"):
        small, large = (
            in_fresh_process(f"y, se = two_groups({n})", f"sh.{model}(y, se).fit().params", 3)
            for n in (100_000, 1_000_000)
        )
        print(
            f"{model}: {small[0]:.2f} s, then {large[0]:.2f} s "
            f"({large[0] / small[0]:.1f} times) and {large[1]:.0f} MB"
        )
