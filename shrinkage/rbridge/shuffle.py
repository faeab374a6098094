"""van Zwet's stochastic EM in R, replayed through our kernel with the same random numbers."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from shrinkage._ext.saem import saem
from shrinkage.errors import InputError, NotSupportedError
from shrinkage.rbridge.adapters import EXACT, reported, usable
from shrinkage.rbridge.report import Check, Report
from shrinkage.rbridge.session import call

ITERATIONS = 100_000

#: Up to this many units, one run of the paper's schedule ends near the maximum: within about this
#: many standard errors, in the root mean square.
MOST_COMPARED, ONE_RUN = 60, 0.25


def van_zwet(res: Any, source: str | PathLike[str] | None = None) -> Report:
    """Compare `Shuffle` with one run of ``saem``."""
    used, y, se = usable(res, "The R code", most=500)
    if (
        not res.parts.data.likelihood.is_normal
        or np.ptp(se) > 1e-12 * se[0]
        or len(res.model._members) > 1
    ):
        raise NotSupportedError("The paper's code is for normal data with one se and one block.")
    if source is not None and not Path(source).is_file():
        raise InputError(f"source must be an R file that defines saem; {source} is not a file.")
    centre = y.mean()
    x, path = (y - centre) / se[0], "" if source is None else str(Path(source).resolve())
    reply = call("shuffle", "base", x=x, iterations=ITERATIONS, path=path)
    found, stream = reply.values, reply.values["stream"].reshape(-1, 3)
    pairs, uniforms = stream[:, :2].astype(np.longlong) - 1, stream[:, 2].copy()
    psi, theta = saem(x, np.ones(len(x)), False, x, ITERATIONS, pairs=pairs, uniforms=uniforms)
    checks = [
        Check(
            name,
            centre + se[0] * ours,
            centre + se[0] * theirs,
            EXACT * se[0] + 1e-15 * abs(centre),
            "exact",
        )
        for name, ours, theirs in [
            ("replayed estimates", theta, found["theta"]),
            ("replayed psi", psi, found["psi"]),
        ]
    ]
    ran = (
        "Our own R version of the paper's equations"
        if source is None
        else f"saem from {Path(path).name}"
    )
    notes = [f"{ran} ran {ITERATIONS:,} iterations, and our kernel replayed its random numbers."]
    if len(x) <= MOST_COMPARED:
        distance = np.sqrt(
            np.mean((res.params.to_numpy()[used] - centre - se[0] * found["theta"]) ** 2)
        )
        checks.append(
            Check("this fit, rms distance", distance, 0.0, ONE_RUN * se[0], "Monte Carlo")
        )
    else:
        notes.append(
            f"This fit itself is not compared: past {MOST_COMPARED} units the paper's schedule "
            "stops too far from the maximum."
        )
    return reported(res, "shuffle", reply, checks, notes)
