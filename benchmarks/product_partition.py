"""ProductPartition: a sweep against plain R, large problems, and the delay after Ctrl-C."""

import _thread
import threading
import time

import numpy as np
from measure import in_fresh_process, run_r, seconds

import shrinkage as sh

# Crowley's sweep, vectorised over clusters, with running sums.
PLAIN_R = """
n <- length(x); kappa <- prior[2] / (1 + prior[2]); new <- prior[3] / sqrt(1 + prior[2])
label <- rep(1L, n); size <- n; total <- sum(x)
sweep <- function() {
  for (i in seq_len(n)) {
    k <- label[i]
    size[k] <- size[k] - 1; total[k] <- total[k] - x[i]
    if (size[k] == 0) {
      size <- size[-k]; total <- total[-k]; label[label > k] <- label[label > k] - 1L
    }
    odds <- size * exp(-kappa / 2 * (x[i] - total / size)^2 * size / (size + 1))
    k <- sample.int(length(odds) + 1L, 1L, prob = c(odds, new))
    if (k > length(size)) { size <- c(size, 0); total <- c(total, 0) }
    label[i] <- k; size[k] <- size[k] + 1; total[k] <- total[k] + x[i]
  }
  label <<- label; size <<- size; total <<- total
  prior[1] + kappa * ((total / size)[label] - prior[1])
}
set.seed(1)
for (s in 1:1000) sweep()
estimate <- 0
send("seconds", system.time(for (s in 1:1000) estimate <- estimate + sweep())[["elapsed"]] / 1000)
send("estimate", estimate / 1000)
"""


def three_groups(n):
    group = np.arange(n) % 3
    return 10.0 * group + np.random.default_rng(0).normal(size=n), group


def against_r(n=1000, sweeps=5000):
    model = sh.ProductPartition(three_groups(n)[0], 1)
    res = model.fit(rng=0)
    theirs = run_r(PLAIN_R, x=model.endog, prior=res.hyperparams.to_numpy())
    print(f"n = {n:,}: R takes {1000 * theirs['seconds']:.2f} ms a sweep")
    gap = np.median(np.abs(res.params - theirs["estimate"]))
    print(f"  the estimates differ by a median of {gap:.4f}")
    for split_merge in (False, True):
        # Thinning leaves the stored draws, which R does not make, out of the comparison.
        options = {"draws": sweeps // 10, "thin": 10, "burn": 500, "chains": 1, "rng": 0}
        ours = seconds(lambda o=options, s=split_merge: model.fit(split_merge=s, **o)) / (
            sweeps + 500
        )
        print(f"  {split_merge=}: {1000 * ours:.3f} ms, ratio {theirs['seconds'] / ours:.0f}")


def growth():
    for n in (10_000, 100_000):
        setup = f"from product_partition import three_groups; y, group = three_groups({n})"
        work = (
            "res = sh.ProductPartition(y, 1).fit(rng=0); res.conf_int(); found = res.partition(); "
            "print(f'{found.nunique()} clusters, {(found != group).sum()} units misplaced, "
            "P(3) = {res.n_clusters[3]:.2f}, converged: {res.converged}')"
        )
        elapsed, megabytes, printed = in_fresh_process(setup, work)
        print(f"n = {n:,}: {elapsed:.1f} s, {megabytes:.0f} MB; {printed}")


def interruption():
    for method, n in [("gibbs", 100_000), ("exact", 18)]:
        model = sh.ProductPartition(three_groups(n)[0] / 5, 1)
        threading.Timer(0.5, _thread.interrupt_main).start()
        start = time.perf_counter()
        try:
            model.fit(method)
        except KeyboardInterrupt:
            print(
                f"Ctrl-C stops {method} at n = {n:,} in {time.perf_counter() - start - 0.5:.2f} s"
            )


if __name__ == "__main__":
    against_r()
    growth()
    interruption()
