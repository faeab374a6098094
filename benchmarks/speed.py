"""The speed of the whole answer, in turn with another version and with mixsqp.

``speed.py OLD_PYTHON [answers | accuracy | shapes | large | partitions ...]``.
Times are wall times in a fresh process, on all cores.
"""

import json
import os
import resource
import signal
import subprocess
import sys
import tempfile
import threading
import time
from itertools import pairwise
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from measure import MIXSQP, print_table, run_r, two_groups
from shapes import SHAPES, shape

import shrinkage as sh

PRELUDE = """
import json, re, time, warnings
import shrinkage as sh
from measure import two_groups
from shapes import shape
warnings.simplefilter("ignore")
for model in (sh.Auto, sh.NPMLE):
    model(*two_groups(30)).fit().summary_frame()
times = {}
def timed(name, work):
    start = time.perf_counter()
    outcome = work()
    times[name] = min(time.perf_counter() - start, times.get(name, 1e9))
    return outcome
"""
ENDING = r"""
times["MB"] = int(re.search(r"VmHWM:\s+(\d+)", open("/proc/self/status").read())[1]) / 1000
print(json.dumps(times))
"""
WHOLE = ["fit", "summary_frame()", "prob_best()", "rank_summary()"]
OTHERS = ["oc_curve()", "select()", "prob_top(10)"]


def run(python, script):
    command = [python, "-c", PRELUDE + script + ENDING]
    printed = subprocess.check_output(command, cwd=Path(__file__).parent, text=True)
    return pd.Series(json.loads(printed.splitlines()[-1]))


def answers(other):
    """Each of the `OTHERS` is asked of a fresh fit, so that it reuses nothing."""
    script = f"""
data = two_groups(%d)
for _ in range(%d):
    res = timed("fit", lambda: sh.Auto(*data).fit())
    for question in {WHOLE[1:]}:
        timed(question, lambda: eval("res." + question))
    for question in {OTHERS}:
        res = sh.Auto(*data).fit()
        timed(question, lambda: eval("res." + question))
"""
    columns = {}
    for n in (1_000, 100_000):
        ours, theirs = run(sys.executable, script % (n, 2)), run(other, script % (n, 1))
        for own in (ours, theirs):
            own["The first four"] = own[WHOLE].sum()
        columns[f"{n:,}: seconds"] = ours.map("{:.2f}".format)
        columns[f"{n:,}: the other's"] = theirs.map("{:.2f}".format)
        columns[f"{n:,}: ratio"] = (theirs / ours).map("{:.1f}".format)
    print_table("Auto", pd.DataFrame(columns).loc[[*WHOLE, "The first four", *OTHERS]])


def best_on_a_dense_grid(posterior, points=150):
    """Return `prob_best` by the trapezoid rule on each unit's hazard, with scipy's normal."""
    from scipy.special import ndtr

    prior, value = posterior.prior, np.zeros(len(posterior))
    own = posterior.components(np.arange(len(posterior)))
    top = np.argsort(-posterior.mean - 3 * posterior.sd)[:30]
    lowest = np.quantile(posterior.mean[top], 0.1)
    edges = lowest + 14 * posterior.sd[top].max() * np.linspace(0, 1, points) ** 2
    for number, share in enumerate(prior.share):
        weight, mean, sd = (x[:, prior.mixture == number] for x in (own.weight, own.mean, own.sd))
        below = (np.sum(weight * ndtr((t - mean) / sd), axis=1) / share for t in edges)
        rows = (np.log(np.maximum(x, 1e-300)) for x in below)
        for low, high in pairwise(rows):
            rise = high - low
            value += (
                share * (np.exp(high.sum()) - np.exp(low.sum())) * rise / max(rise.sum(), 1e-300)
            )
    return value


def accuracy(_):
    """Compare with a dense grid, and with ranks from many more draws; and plain draws likewise."""
    res = sh.Auto(*two_groups(100_000)).fit()
    error = np.abs(res.prob_best() - best_on_a_dense_grid(res.parts.fit.posterior)).max()
    print(f"prob_best of 100,000 units: largest error {error:.1e}\n")
    rows = {}
    for n, plain_draws in [(1_000, 50_000), (100_000, 1_000)]:
        res = sh.Auto(*two_groups(n)).fit()
        ours, posterior = res.rank_summary(), res.parts.fit.posterior
        with patch.object(posterior, "n_draws", return_value=2 * plain_draws):
            truth = res.rank_summary()
        with patch.object(posterior, "scenarios", return_value=None):
            plain = res.rank_summary()
        for name, table in {"ours": ours, f"{plain_draws:,} plain draws": plain}.items():
            rows[f"{n:,} units, {name}"] = (((table - truth) ** 2).mean() ** 0.5).map(
                "{:.2f}".format
            )
    print_table("Root mean squared error", pd.DataFrame(rows).T)


def shapes(_):
    y, se = two_groups(100_000)
    peer, ours = run_r(MIXSQP, ["mixsqp"], y=y, se=se), sh.NPMLE(y, se).fit()
    script = """
data = two_groups(100_000)
for _ in range(5):
    timed("means", lambda: sh.NPMLE(*data).fit().params)
"""
    means = run(sys.executable, script)["means"]
    print(
        f"mixsqp: {peer['seconds']:.1f} s. NPMLE's fit and means: {means:.2f} s, ratio "
        f"{peer['seconds'] / means:.0f}, log-likelihood {ours.llf - peer['llf']:.1f} higher\n"
    )
    script = f"""
for name in {SHAPES}:
    y, se, exog = shape(name, 100_000)
    # NPMLE takes no covariates, and so sees their effect as part of the prior.
    timed(name, lambda: sh.%s(y, se, %s).fit().summary_frame())
"""
    times = {
        name: run(sys.executable, script % (name, options))[SHAPES]
        for name, options in {"Auto": "exog=exog", "NPMLE": ""}.items()
    }
    cells = pd.DataFrame(times).map(lambda x: f"{x:.1f} s ({peer['seconds'] / x:.0f})")
    print_table("Fit and table (mixsqp's time over it)", cells)


def large(other):
    with tempfile.TemporaryDirectory() as folder:
        y, se = two_groups(1_000_000)
        pd.DataFrame({"y": y, "se": se}).rename_axis("name").to_csv(f"{folder}/in.csv")
        words = f"fit {folder}/in.csv --estimate y --se se --label name --output {folder}/out.csv"
        jobs = {
            "Ten million units to the table": "data = two_groups(10**7)\n"
            "timed('s', lambda: sh.Auto(*data).fit().summary_frame())",
            "A million rows through the command": "from shrinkage.cli import main\n"
            f"assert timed('s', lambda: main({words.split()})) == 0",
        }
        rows = {}
        for name, script in jobs.items():
            ours, theirs = run(sys.executable, script), run(other, script)
            rows[name] = [f"{x['s']:.1f} s, {x['MB']:,.0f} MB" for x in (ours, theirs)]
            rows[name].append(f"{theirs['s'] / ours['s']:.1f}")
    print_table("Auto", pd.DataFrame(rows, ["Ours", "The other", "Ratio"]).T)


def write_part(folder, number):
    y, se, _ = shape("two groups", 1_000_000, number)
    pd.DataFrame({"y": y, "se": se}).to_parquet(f"{folder}/{number:02}.parquet", compression=None)


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


def partitions(_):
    """Fit 50 million rows on a local cluster, and kill one worker while it reduces them."""
    import dask.dataframe as dd
    from dask.distributed import Client

    y, se, _ = shape("unequal errors", 1_000_000)
    frame = dd.from_pandas(pd.DataFrame({"y": y, "se": se}), npartitions=7)
    for model in (sh.Auto, sh.NormalNormal, sh.PointNormal):
        expected = model(y, se).fit()
        found = sh.fit_partitions(model, frame, endog="y", se="se")[0].predict(y, se)
        gap = np.max(np.abs(found - expected.params) / expected.bse)
        print(f"{model.__name__}, a million rows: within {gap:.1e} bse of the fit in memory")
    with (
        tempfile.TemporaryDirectory() as folder,
        Client(n_workers=2, threads_per_worker=1) as client,
    ):
        client.gather(client.map(write_part, [folder] * 50, range(50)))
        victim, start = min(client.run(os.getpid).values()), time.perf_counter()
        threading.Timer(4, os.kill, (victim, signal.SIGKILL)).start()
        fit, table = sh.fit_partitions(sh.Auto, dd.read_parquet(folder), endog="y", se="se")
        middle, replaced = time.perf_counter(), victim not in client.run(os.getpid).values()
        rows = table["estimate"].count().compute()
        print(
            f"{fit.nobs:,} rows fitted in {middle - start:.0f} s (worker killed: {replaced}); "
            f"{rows:,} rows of the table in {time.perf_counter() - middle:.0f} s; a worker's peak "
            f"was {max(client.run(peak_megabytes).values()):.0f} MB"
        )


if __name__ == "__main__":
    sections = {x.__name__: x for x in (answers, accuracy, shapes, large, partitions)}
    for section in sys.argv[2:] or sections:
        sections[section](sys.argv[1])
