"""NormalNormal: speed against metafor, growth, and the coverage of its intervals."""

import numpy as np
from measure import in_fresh_process, run_r, seconds, units

import shrinkage as sh

METAFOR = """
send("seconds", system.time(found <- blup(rma(y, sei = se)))[["elapsed"]])
send("estimates", found$pred)
"""


def against_metafor(n=3000):
    y, se = units(n)
    ours = seconds(lambda: sh.NormalNormal(y, se).fit().conf_int(), repeats=21)
    theirs = run_r(METAFOR, ["metafor"], y=y, se=se)
    gap = np.abs(sh.NormalNormal(y, se).fit().params - theirs["estimates"]).max()
    print(f"n = {n:,}: {1000 * ours:.1f} ms; metafor {theirs['seconds']:.1f} s")
    print(f"  ratio {theirs['seconds'] / ours:,.0f}; estimates differ by {gap:.1e}")


def growth():
    for n in (100_000, 1_000_000):
        work = "sh.NormalNormal(y, se).fit().conf_int()"
        elapsed, megabytes, _ = in_fresh_process(f"y, se = units({n})", work, repeats=3)
        print(f"n = {n:,}: {elapsed:.2f} s, {megabytes:.0f} MB")


def coverage(replications=1000):
    rng, taus = np.random.default_rng(0), (0.1, 0.3, 0.6, 1, 3)
    print("Coverage of 95% intervals (plug-in, with the mean's error, in brackets); tau =", taus)
    for n in (5, 20, 100):
        cells = []
        for tau in taus:
            covered = []
            for _ in range(replications):
                v, theta = rng.uniform(0.1, 1, n), rng.normal(0, tau, n)
                res = sh.NormalNormal(rng.normal(theta, np.sqrt(v)), np.sqrt(v)).fit()
                b = v / (v + res.hyperparams["tau2"])
                plug_in = np.sqrt(v * (1 - b) + (b * res.hyper_bse["mean"]) ** 2)
                error = np.abs(res.params - theta).to_numpy()
                covered.append(np.mean(error < 1.96 * np.array([res.bse, plug_in]), axis=1))
            cells.append("{:.1%} ({:.1%})".format(*np.mean(covered, axis=0)))
        print(f"  n = {n}:", " | ".join(cells))


if __name__ == "__main__":
    against_metafor()
    growth()
    coverage()
