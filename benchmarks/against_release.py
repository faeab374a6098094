"""Fits with normal errors, in turn with another version: ``against_release.py OLD_PYTHON``."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from measure import print_table

MODELS = [
    "Auto",
    "NPMLE",
    "NormalNormal",
    "HierarchicalNormal",
    "PointNormal",
    "AdaptiveShrinkage",
    "JamesStein",
]
ROUNDS = 2
SCRIPT = f"""
from timeit import repeat
import shrinkage as sh
from measure import two_groups
for model in {MODELS}:
    for n in (30, 1_000, 100_000):
        y, se = two_groups(n)
        for answer in ("params", "summary_frame()"):
            work = f"sh.{{model}}(y, se).fit().{{answer}}"
            print(min(repeat(work, number=1, repeat=3 if n > 1_000 else 7, globals=globals())))
"""


def times(python):
    printed = subprocess.check_output([python, "-c", SCRIPT], cwd=Path(__file__).parent, text=True)
    return np.array(printed.split(), dtype=float).reshape(len(MODELS), -1, 2)


if __name__ == "__main__":
    ours, theirs = np.min(
        [[times(sys.executable), times(sys.argv[1])] for _ in range(ROUNDS)], axis=0
    )
    cells = [[f"{a:.2f}, {b:.2f}" for a, b in row] for row in ours / theirs]
    print_table(
        "Our time over its: estimates, and the whole table",
        pd.DataFrame(cells, MODELS, ["30 units", "1,000", "100,000"]),
    )
