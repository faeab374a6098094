"""The fits behind ``saved/v1``: one for each form of posterior, prior and calibration.

``python tests/saved_cases.py`` adds the files that are missing. Never replace one: it stands for
the files that users hold.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from battery import COUNTS, LABELS, SE, Y
from scipy import stats

import shrinkage as sh
from shrinkage.errors import collected_warnings

FOLDER = Path(__file__).parent / "saved" / "v1"
TABLE = pd.DataFrame({"y": Y, "se": SE, "x": [1, 2, 4, 3, 9, 7], "g": list("uvuvuv")}, LABELS)
SHORT = {"draws": 40, "chains": 2, "rng": 1}
REPLICATES = Y[:, None] + np.outer(SE, [-1, 0, 2])

FITS = {
    "gaussian": lambda: sh.NormalNormal.from_formula("y ~ center(x) + g", TABLE, se="se").fit(),
    "linked": lambda: sh.JamesStein.from_binomial([1, 5, 9, 3, 4], 12).fit(limit=0.9),
    "efron_morris": lambda: sh.EfronMorris(Y, SE).fit(),
    "sure": lambda: sh.SURE(Y, SE, monotone=True).fit(),
    "blocks": lambda: sh.GroupLinear(np.tile(Y, 2), np.geomspace(0.5, 2, 12), bins=2).fit(),
    "double": lambda: sh.DoubleShrinkage.from_replicates(REPLICATES).fit(),
    "hierarchical": lambda: sh.HierarchicalNormal(
        Y, SE, mean_prior=stats.norm(0, 9), tau_prior=stats.expon(scale=3)
    ).fit(),
    "exact_partition": lambda: sh.ProductPartition(Y[:2], SE[:2]).fit("exact"),
    "joined_chain": lambda: sh.ProductPartition(Y, [np.inf, *SE[1:]]).fit(**SHORT),
    "normal_gamma": lambda: sh.NIGMixture.from_replicates(REPLICATES).fit(**SHORT),
    "atoms": lambda: sh.Shuffle(Y[:3], SE[:3]).fit("saem", iterations=200, restarts=1, rng=1),
    "poisson": lambda: sh.Shuffle.from_poisson([1, 9]).fit(),
    "multinomial": lambda: sh.ShuffleMultinomial([1, 9]).fit(),
    "dirichlet": lambda: sh.GoodTuring(COUNTS).fit(),
    "npmle": lambda: sh.NPMLE(Y, SE).fit(),
    "laplace": lambda: sh.PointLaplace(Y, SE).fit(),
    "uniform": lambda: sh.AdaptiveShrinkage(Y, SE, components="uniform").fit(),
    "halfuniform": lambda: sh.AdaptiveShrinkage(Y, SE, components="halfuniform").fit(),
    "averaged": lambda: sh.Auto(Y, SE).fit(),
    "stacked": lambda: sh.Auto(Y, SE, candidates=[sh.NormalNormal, sh.PointNormal]).fit(1),
}


def answers(res):
    """Ask the questions whose answers use no random numbers."""
    found = {"estimate": res.params, "bse": res.bse, "hyperparams": res.hyperparams}
    if res.supports("predict") and res.working is res:
        exog = TABLE if res.model.data.covariates else None
        found["predict"] = res.predict(TABLE["y"] / 2, TABLE["se"], exog)
    if res.supports("comembership"):
        found["comembership"] = res.comembership()
    return {name: np.ravel(x).tolist() for name, x in found.items()}


if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    for name, fit in FITS.items():
        if not (path := FOLDER / f"{name}.shrinkage").exists():
            with collected_warnings():
                (res := fit()).save(path)
            path.with_suffix(".json").write_text(json.dumps(answers(res)) + "\n")
