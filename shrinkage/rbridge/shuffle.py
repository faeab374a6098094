"""The shuffled models, against R's permanents or swaps; and van Zwet's code, replayed."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from shrinkage._ext.saem import saem
from shrinkage.errors import InputError, NotSupportedError
from shrinkage.models.shuffle.units import BlockUnits
from shrinkage.rbridge import checks as common
from shrinkage.rbridge.checks import ERRORS, EXACT, QUADRATURE, reported, usable
from shrinkage.rbridge.report import Check, Report
from shrinkage.rbridge.session import Reply, call
from shrinkage.storage.forms import options_of

#: The steps of stochastic EM that R runs, and that our kernel replays.
ITERATIONS = 100_000

#: R sums over all assignments of up to this many units. Past that, its chains have so many sweeps.
MOST_SUMMED, SWEEPS = 12, 1_500

#: A stochastic fit's estimates, and its psi, may be this many standard errors from those that psi
#: implies. The paper's method averages its estimates while psi is still moving.
STOCHASTIC = {"SAEM": 0.5, "sweeps": 0.15}


def shuffled(res: Any, against: str, source: str | PathLike[str] | None = None) -> Report:
    """Recompute the estimates from psi, and see that a step of EM leaves psi where it is."""
    used, _, se = usable(res, "The R code", most=500)
    replies, checks, notes = _replayed(res, source) if against == "shuffle" else ([], [], [])
    data, ours = res.parts.data, common.estimates(res, used)
    own = data.likelihood[used]
    poisson, psi = BlockUnits.of(own).poisson, res.working.psi
    blocks = data.blocks(None) if "counts" in res.model.features else options_of(res.model).members
    a, w = (own.events, own.exposure) if poisson else (own.y / se**2, se**-2)
    centre = 0.0 if poisson else float(np.median(own.y))
    se = np.sqrt(np.maximum(a, 1)) / w if poisson else se
    found, values = np.empty((4, len(se))), np.empty(len(se))
    for name, members in blocks.items():
        units = (np.cumsum(used) - 1)[members[used[members]]]
        values[units] = psi[psi.index == name] if len(blocks) > 1 else psi
        if len(units) == 1:
            found[:, units] = [values[units] - centre, [0], a[units] / w[units] - centre, [0]]
            continue
        given = {"a": a[units] - centre * w[units], "w": w[units], "psi": values[units] - centre}
        sweeps = SWEEPS * (len(units) > MOST_SUMMED)
        replies.append(call("psi", "stats", **given, poisson=poisson, sweeps=sweeps))
        found[:, units] = np.r_[replies[-1].values["mean"], replies[-1].values["psi"]].reshape(
            4, -1
        )
    method = res.parts.fit.method
    share = (
        STOCHASTIC["SAEM" if "SAEM" in method else "sweeps"] if np.isnan(res.llf) else QUADRATURE
    )
    kind: Any = "optimiser" if share == QUADRATURE and not found[1].any() else "Monte Carlo"
    share, typical = max(share, 0.02 * found[1].any()), np.maximum(se, np.median(se))
    theirs = {"mean": values.mean(), "tau2": values.var()}
    limits = {
        "mean": QUADRATURE * np.median(se),
        "tau2": QUADRATURE * np.median(se) ** 2 + EXACT * values.var(),
    }
    if "counts" in res.model.features:
        theirs["unseen_mass"], limits["unseen_mass"] = ours[a == 0].sum(), EXACT
    checks += [
        Check("estimates", ours, centre + found[0], ERRORS * found[1] + share * typical, kind),
        Check(
            "psi, after a step of EM",
            values,
            centre + found[2],
            ERRORS * found[3] + share * se.max(),
            kind,
        ),
        *common.hyperparams(res, theirs, limits, "exact"),
    ]
    notes.append("R computed the estimates from our psi, and took one step of EM from it.")
    return reported(res, against, "equations", replies, checks, notes)


def can_be_replayed(res: Any) -> bool:
    """Say whether the data are those of the paper's code: normal, with one se and one block."""
    data = res.parts.data
    se = data.se[data.informative]
    return bool(
        not BlockUnits.of(data.likelihood[data.informative]).poisson
        and np.ptp(se) <= 1e-12 * se[0]
        and len(options_of(res.model).members) == 1
    )


def _replayed(
    res: Any, source: str | PathLike[str] | None
) -> tuple[list[Reply], list[Check], list[str]]:
    """Run ``saem`` in R, and our kernel with the same random numbers."""
    if not can_be_replayed(res):
        raise NotSupportedError("The paper's code is for normal data with one se and one block.")
    if source is not None and not Path(source).is_file():
        raise InputError(f"source must be an R file that defines saem; {source} is not a file.")
    _, y, se = usable(res, "The R code", most=500)
    centre = y.mean()
    x, path = (y - centre) / se[0], "" if source is None else str(Path(source).resolve())
    reply = call("shuffle", "base", x=x, iterations=ITERATIONS, path=path)
    found, stream = reply.values, reply.values["stream"].reshape(-1, 3)
    pairs, uniforms = stream[:, :2].astype(np.longlong) - 1, stream[:, 2].copy()
    psi, theta = saem(x, np.ones(len(x)), False, x, ITERATIONS, pairs=pairs, uniforms=uniforms)
    limit = EXACT * se[0] + 1e-15 * abs(centre)
    checks = [
        Check(f"replayed {name}", centre + se[0] * ours, centre + se[0] * theirs, limit, "exact")
        for name, ours, theirs in [("estimates", theta, found["theta"]), ("psi", psi, found["psi"])]
    ]
    ran = f"saem from {Path(path).name}" if path else "Our own R version of the paper's equations"
    note = f"{ran} ran {ITERATIONS:,} iterations, and our kernel replayed its random numbers."
    return [reply], checks, [note]
