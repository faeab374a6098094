"""Timing, peak memory and R, for the benchmark scripts."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from outside import reference_path, run_r

__all__ = [
    "MIXSQP",
    "cell",
    "in_fresh_process",
    "print_table",
    "reference_path",
    "run_r",
    "seconds",
    "two_groups",
    "units",
]

MIXSQP = """
send("seconds", system.time({
  grid <- seq(min(y), max(y), length.out = 300)
  L <- dnorm(outer(y, grid, "-") / se) / se
  x <- mixsqp(L, control = list(verbose = FALSE))$x
  means <- (L %*% (x * grid)) / (L %*% x)
})[["elapsed"]])
send("llf", sum(log(L %*% x)))
"""


def units(n, seed=0):
    """Return estimates of N(0, 1) values with variances from U(0.1, 1), and their errors."""
    rng = np.random.default_rng(seed)
    se = np.sqrt(rng.uniform(0.1, 1, n))
    return rng.normal(size=n) + se * rng.normal(size=n), se


def two_groups(n, seed=0):
    """Return the same for values that are half N(0, 0.1) and half N(3, 0.1)."""
    rng = np.random.default_rng(seed)
    se = np.sqrt(rng.uniform(0.1, 1, n))
    return rng.normal(rng.normal(3 * (rng.random(n) < 0.5), np.sqrt(0.1)), se), se


def cell(value, error):
    """Write an estimate with its standard error, in units of the last digit."""
    return "" if np.isnan(value) else f"{value:.4f} ({1e4 * error:.0f})"


def print_table(title, table):
    """Print a table in Markdown."""
    rows = [[title, *table.columns], ["---"] * (table.shape[1] + 1), *table.itertuples()]
    print(*(f"| {' | '.join(map(str, row))} |" for row in rows), "", sep="\n", flush=True)


def seconds(work, repeats=5):
    """Return the median time of `work`, after one call to warm up."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def in_fresh_process(setup, work, repeats=1):
    """Return the least seconds of the code `work`, the process's peak MB, and what it printed."""
    script = f"""
import re, sys, time
import numpy as np, scipy.optimize, shrinkage as sh
sys.path.append({str(Path(__file__).parent)!r})
from measure import two_groups, units
{setup}
times = []
for _ in range({repeats}):
    start = time.perf_counter()
    {work}
    times.append(time.perf_counter() - start)
print(min(times), int(re.search(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[1]) / 1000)
"""
    *printed, last = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()
    elapsed, megabytes = map(float, last.split())
    return elapsed, megabytes, " ".join(printed)
