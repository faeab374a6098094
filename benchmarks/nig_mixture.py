"""NIGMixture against JAGS, on real genes, and at 100,000 units."""

import time

import numpy as np
from measure import in_fresh_process, run_r
from nig_jags import jags
from sinha_hart_prostate import controls

import shrinkage as sh
from shrinkage.errors import collected_warnings

DRAWS = 4000


def against_jags(example):
    table = sh.designs.sinha_hart(example, 500)(np.random.default_rng(0)).replicates
    model, start = sh.NIGMixture.from_replicates(table), time.perf_counter()
    with collected_warnings():
        res = model.fit(draws=DRAWS, burn=500, chains=1, rng=1)
    seconds = time.perf_counter() - start
    means = res.to_arviz().posterior["theta"][0]
    ess = run_r('send("ess", coda::effectiveSize(x))', ["coda"], x=means)["ess"]
    (mean, sd, peer_ess), _, peer_seconds = jags(res, table, 500, DRAWS)
    ours, theirs = (
        np.quantile(x, [0, 0.5]) / t for x, t in [(ess, seconds), (peer_ess, peer_seconds)]
    )
    print(
        f"Example {example}: {1000 * seconds / (DRAWS + 500):.3f} ms a sweep against "
        f"{1000 * peer_seconds / DRAWS:.1f}; least and median ESS a second {ours.round()} against "
        f"{theirs.round(1)}, ratios {(ours / theirs).round()}; median distance "
        f"{np.median(np.abs(res.params - mean) / sd):.3f} sd"
    )


def genes(name, table):
    start = time.perf_counter()
    with collected_warnings():
        res = sh.NIGMixture.from_replicates(table).fit(rng=1)
    found, clusters = res.diagnostics, res.to_arviz(among=[0]).posterior["n_clusters"]
    print(
        f"6,033 genes, {name}: {time.perf_counter() - start:.0f} s, converged {res.converged}, "
        f"R-hat {found['r_hat'].max():.3f}, ESS {found['ess'].min():.0f}, "
        f"{(found['ess'] < 100).sum()} genes under 100, "
        f"components by chain {clusters.mean('draw').to_numpy().round(2)}"
    )


if __name__ == "__main__":
    for example in (9, 11, 13):
        against_jags(example)
    genes("all 50 men", controls())
    genes("the paper's 3 men", controls()[:, [5, 29, 30]])
    for q in (10_000, 100_000):
        setup = f"X = sh.designs.sinha_hart(11, {q})(np.random.default_rng(0)).replicates"
        work = "r = sh.NIGMixture.from_replicates(X).fit(rng=1); r.conf_int(); d = r.diagnostics; "
        work += "print(r.converged, 'R-hat', d.r_hat.max().round(3), 'ESS', d.ess.min().round())"
        seconds, megabytes, printed = in_fresh_process(setup, work)
        print(f"{q:,} units: {seconds:.0f} s, {megabytes:.0f} MB, converged {printed}")
