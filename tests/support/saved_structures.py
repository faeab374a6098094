"""The fits behind ``saved/v2_kinds``: each kind of data and structure, as version 0.2.0 saved it.

``python tests/support/saved_structures.py`` adds the files that the folder lacks. Run it with the
released version installed, and never replace a file.
"""

import json
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from saved_cases import SAVED
from scipy import sparse, stats

import shrinkage as sh
from shrinkage.errors import collected_warnings

FOLDER = SAVED / "v2_kinds"
_rng = np.random.default_rng(26)
N = 12
SITE, SE, X = np.arange(N) // 2, _rng.uniform(0.4, 1.2, N), _rng.normal(size=N)
Y = _rng.normal(_rng.normal(0, 1.5, 6)[SITE] + X, 1.3)
LEVELS = pd.DataFrame({"region": np.array(list("ns"))[SITE // 3], "site": SITE % 3})
TRIALS = _rng.integers(20, 60, N)
EVENTS = _rng.binomial(TRIALS, stats.norm.cdf(Y / 3 - 0.6))
DENSE = 0.6 ** np.abs(np.arange(N)[:, None] - np.arange(N)) * np.outer(SE, SE)
BLOCKS = sparse.csr_array(DENSE * (SITE[:, None] == SITE))
EXOG = pd.DataFrame({"const": 1.0, "x": X})
REPLICATES = _rng.normal(Y[:, None], SE[:, None], (N, 4))
_unit = np.arange(15 * N) % N
ROWS = LEVELS.iloc[_unit].reset_index(drop=True)
ROWS = ROWS.assign(unit=_unit, x=_rng.normal(X[_unit]), z=X[_unit], site=SITE[_unit])
ROWS["y"] = _rng.normal(Y[_unit] / 2 + ROWS["x"], 2 * SE[_unit])
ROWS["event"] = ROWS["y"] > 0


class Kind(NamedTuple):
    """How to build a model, and the arguments with which it predicts three new units."""

    build: object
    new: dict


def kind(source, *data, new, **fixed):
    def build(model, **options):
        return (getattr(model, source) if source else model)(*data, **fixed | options)

    return Kind(build, new)


PLAIN, COUNTS = {"endog": [-1, 0.5, 3], "se": [1, 0.4, np.inf]}, {"endog": [0, 2, 7]}
ARMS = COUNTS | {"trials": [9, 5, 11], "control_successes": 3, "control_trials": 20}
EXACT = {"likelihood": "exact"}
UNITS = {
    "normal": kind(None, Y, SE, new=PLAIN),
    "t": kind(None, Y, SE, 5, new=PLAIN | {"df": 4}),
    "replicates": kind("from_replicates", REPLICATES, new=PLAIN | {"df": 3}, **EXACT),
    "samples": kind("from_two_samples", REPLICATES, REPLICATES[::-1], new=PLAIN),
    "binomial": kind("from_binomial", EVENTS, TRIALS, new=COUNTS | {"trials": 9}, **EXACT),
    "poisson": kind("from_poisson", EVENTS, TRIALS, "log", new=COUNTS | {"exposure": 9}, **EXACT),
    "difference": kind("from_two_proportions", EVENTS, TRIALS, EVENTS[::-1], 70, new=ARMS, **EXACT),
    "ratios": kind(
        "from_intervals",
        None,
        np.exp(Y / 3 - SE),
        np.exp(Y / 3 + SE),
        ratio=True,
        new={"endog": [1, 2, 3], "lower": [0.5, 1, 1], "upper": [2, 4, 9]},
    ),
}
NEW_ROWS = {"endog": ROWS[ROWS["unit"] < 3].assign(site=lambda x: x["unit"] * 4)}
KINDS = dict(UNITS)
for _name, _kind in UNITS.items():
    KINDS[f"{_name}-groups"] = Kind(
        partial(_kind.build, groups=SITE), _kind.new | {"groups": [0, 9, 9]}
    )
KINDS |= {
    "nested": kind(
        None,
        Y,
        SE,
        groups=LEVELS,
        exog=EXOG,
        new=PLAIN | {"exog": EXOG[:3], "groups": {"region": list("nnw"), "site": [1, 7, 1]}},
    ),
    "gaps-groups": kind(
        None,
        [np.nan, *Y[1:]],
        [1, np.inf, 0, *SE[3:]],
        groups=SITE,
        missing="drop",
        new=PLAIN | {"groups": 2},
    ),
    "cov": kind(None, Y, cov=DENSE, new=PLAIN),
    "cov-blocks": kind(None, Y, cov=BLOCKS, groups=SITE, new=PLAIN | {"groups": [0, 9, 9]}),
    "cov-linked": kind(None, Y, cov=DENSE, groups=LEVELS, new=PLAIN),
    "rows": kind("from_rows", "y ~ x", ROWS, "unit", pooled=True, new=NEW_ROWS),
    "rows-own": kind("from_rows", "y ~ x", ROWS, "unit", pooled=False, new=NEW_ROWS),
    "rows-groups": kind(
        "from_rows",
        "y ~ x",
        ROWS,
        "unit",
        groups="site",
        exog="z",
        pooled=True,
        new=NEW_ROWS | {"exog": X[:3]},
    ),
    "binary": kind("from_rows", "event ~ x", ROWS, "unit", "binomial", new=NEW_ROWS),
    "binary-groups": kind(
        "from_rows", "event ~ x", ROWS, "unit", "binomial", groups="site", new=NEW_ROWS
    ),
}


def fitted(model, name, **options):
    return KINDS[name].build(getattr(sh, model), **options).fit()


#: Each file's fit, and its kind of data.
CASES = {
    f"{model}-{name}": (partial(fitted, model, name), name)
    for model in ("NormalNormal", "HierarchicalNormal", "Auto")
    for name in KINDS
    if not (model == "Auto" and name.startswith("cov"))
}
CASES |= {f"NPMLE-{x}": (partial(fitted, "NPMLE", x), x) for x in ("rows", "rows-own", "binary")}
CASES |= {
    "fixed-target": (partial(fitted, "NormalNormal", "normal-groups", target=1), "normal-groups"),
    "own-priors": (
        partial(
            fitted,
            "HierarchicalNormal",
            "nested",
            mean_prior=stats.norm(0, 2),
            tau_prior=stats.halfnorm(),
        ),
        "nested",
    ),
    "plug-in": (lambda: fitted("NormalNormal", "nested").plug_in, "nested"),
    **{
        f"{x}-new": (
            lambda x=x: fitted(x, "nested").get_prediction(**KINDS["nested"].new),
            "nested",
        )
        for x in ("NormalNormal", "Auto")
    },
}


def answers(res, name):
    """Ask the questions whose answers use no random numbers."""
    new = res.get_prediction(**KINDS[CASES[name][1]].new)
    found = {
        "table": res.summary_frame().fillna(0),
        "limits": res.conf_int(0.2, method="posterior"),
        "hyperparams": res.hyperparams,
        "plug_in": res.plug_in.summary_frame().fillna(0),
        "new": new.summary_frame().fillna(0),
    }
    found |= {x: getattr(res, x) for x in ("coefficients", "group_effects") if res.supports(x)}
    return {key: np.ravel(x).astype(float).tolist() for key, x in found.items()}


if __name__ == "__main__":
    assert sh.__version__ == "0.2.0" and not hasattr(sh, "terms")
    FOLDER.mkdir(exist_ok=True)
    for name, (fit, _) in CASES.items():
        if not (path := FOLDER / f"{name}.shrinkage").exists():
            with collected_warnings():
                (res := fit()).save(path)
                found = answers(res, name)
                # Draws are made in another way since, and so agree only to their own error.
                found["prob_best"] = res.prob_best().tolist()
                path.with_suffix(".json").write_text(json.dumps(found) + "\n")
