"""Timing, peak memory and R, for the benchmark scripts."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from outside import run_r

__all__ = ["in_fresh_process", "run_r", "seconds", "units"]


def units(n, seed=0):
    """Return estimates of N(0, 1) values with variances from U(0.1, 1), and their errors."""
    rng = np.random.default_rng(seed)
    se = np.sqrt(rng.uniform(0.1, 1, n))
    return rng.normal(size=n) + se * rng.normal(size=n), se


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
from measure import units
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
