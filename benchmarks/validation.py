"""How often `validate` passes converged fits: ``validation.py [DATA SETS] [a case's name ...]``."""

import sys
import time

import measure  # noqa: F401
import numpy as np
from reference_cases import CASES

from shrinkage import rbridge
from shrinkage.errors import collected_warnings

# A replay is exact at any length, and R takes seconds over the whole one.
rbridge.shuffle.ITERATIONS = 5_000


def failures(name, count):
    """Return the number of converged fits, and what went wrong with any of them."""
    (against, fitted), converged, wrong = CASES[name], 0, []
    for seed in range(1, count + 1):
        with collected_warnings():
            res = fitted(np.random.default_rng(seed))
        if not res.converged:
            continue
        converged += 1
        try:
            table = rbridge.validate(res, against).table
        except rbridge.RError as error:
            wrong.append(f"{seed}: {error}")
            continue
        for quantity, row in table[~table["passed"]].iterrows():
            wrong.append(f"{seed}: {quantity} {row['ours']:.6g} against {row['R']:.6g}")
    return converged, wrong


if __name__ == "__main__":
    for name in sys.argv[2:] or CASES:
        start = time.perf_counter()
        converged, wrong = failures(name, int(sys.argv[1]) if sys.argv[1:] else 100)
        failed = len({x.partition(":")[0] for x in wrong})
        seconds = time.perf_counter() - start
        print(f"{name}: {converged - failed} of {converged} pass ({seconds:.0f} s)", flush=True)
        print(*(f"    {x}\n" for x in wrong[:4]), sep="", end="", flush=True)
