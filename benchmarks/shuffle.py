"""Shuffling: speed against the paper's R code, many units, and the multinomial simulation.

The first needs the R function of the paper's appendix, as papers/van_zwet_appendix.R in the folder
that SHRINKAGE_REFERENCE names.
"""

import os
import sys
from pathlib import Path

import numpy as np
from measure import in_fresh_process, run_r, seconds

import shrinkage as sh
from shrinkage.models.shuffle import exact

SCHEDULE = """
source("{path}")
start <- x
send("seconds", system.time(for (i in 1:10) start <- saem(x, start, 100000)$psi)[["elapsed"]])
"""

# An independent implementation's total squared errors over 200 samples: MLE, shuffled, Bayes.
RECOMPUTED = {
    5: (0.0134, 0.0155, 0.0123),
    10: (0.0169, 0.0197, 0.0143),
    25: (0.0191, 0.0175, 0.0126),
    50: (0.0190, 0.0121, 0.0096),
}


def batting():
    return np.sqrt(45) * np.arcsin(2 * sh.datasets.load("batting_1970")["hits"] / 45 - 1)


def against_r():
    path = Path(os.environ.get("SHRINKAGE_REFERENCE", "."), "papers/van_zwet_appendix.R").resolve()
    if not path.exists():
        print(f"Skipped the comparison with R: there is no {path}.")
        return
    x = batting()
    ours = seconds(lambda: sh.Shuffle(x, 1).fit("saem", rng=0), repeats=21)
    theirs = run_r(SCHEDULE.format(path=path.as_posix()), x=x)["seconds"]
    print(f"saem: {ours:.3f} s; R {theirs:.1f} s; ratio {theirs / ours:.0f}")


def against_exact(seeds=20):
    """Count the seeds for which sweeps come within 0.03 se, with and without their exact finish."""
    x = batting()
    model, usual = sh.Shuffle(x, 1), exact.MOST_FINISHED
    best = model.fit("exact").params
    for name, exact.MOST_FINISHED in [("sweeps alone", 0), ("with the finish", usual)]:
        gaps = [np.abs(model.fit("sweeps", rng=seed).params - best).max() for seed in range(seeds)]
        print(
            f"{name}: {np.sum(np.less(gaps, 0.03))} of {seeds} within 0.03; worst {max(gaps):.1e}"
        )


def many_units():
    for p in (10_000, 100_000):
        setup = f"theta = 3.0 * (np.arange({p}) % 2); x = np.random.default_rng(0).normal(theta)"
        work = (
            "res = sh.Shuffle(x, 1).fit(rng=0); bayes = 3 / (1 + np.exp(-3 * (x - 1.5))); "
            "print(*(f'{np.mean((e - theta) ** 2):.4f}' for e in [res.params, bayes]))"
        )
        elapsed, megabytes, printed = in_fresh_process(setup, work)
        print(f"p = {p:,}: {elapsed:.1f} s, {megabytes:.0f} MB; loss, Bayes: {printed}")


def multinomial_losses(p, samples, n=50):
    """Return the total squared errors of the MLE, shuffling and the Bayes rule, by sample."""
    rng, losses = np.random.default_rng(p), []
    for theta in rng.dirichlet(np.ones(p), samples):
        counts = rng.multinomial(n, theta)
        shuffled = sh.ShuffleMultinomial(counts).fit(rng=rng).params
        losses.append(np.sum(([counts / n, shuffled, (counts + 1) / (n + p)] - theta) ** 2, axis=1))
    return np.array(losses)


def multinomial(samples=200):
    for p, reference in RECOMPUTED.items():
        losses = multinomial_losses(p, samples)
        mean, error = losses.mean(axis=0), losses.std(axis=0, ddof=1) / np.sqrt(samples)
        distance = (mean - reference) / (error * np.sqrt(1 + samples / 200))
        print(f"p = {p}: {mean.round(4)} against {reference}; z {distance.round(1)}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["against_r", "against_exact", "many_units", "multinomial"]:
        globals()[part]()
