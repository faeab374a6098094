"""The fits behind the files in ``saved``, which stand for those that users hold.

``v1`` has one for each form of posterior, prior and calibration in format 1, and ``v1_kinds`` one
for each model and kind of data; version 0.1.0 wrote both. ``v2`` has the forms that format 2 added.
``python tests/support/saved_cases.py FOLDER`` adds the files that a folder lacks.
Never replace one.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import shrinkage as sh
from shrinkage.errors import collected_warnings
from shrinkage.likelihoods.normal import Ratios
from shrinkage.likelihoods.two_arms import TwoArms

SAVED = Path(__file__).parents[1] / "saved"
Y, SE = np.array([-2, -0.5, 0.3, 1, 4, 6]), np.array([1, 0.5, 1, 0.7, 1, 2])
TABLE = pd.DataFrame(
    {"y": Y, "se": SE, "x": [1, 2, 4, 3, 9, 7], "g": list("uvuvuv")}, list("abcdef")
)
SHORT = {"draws": 40, "chains": 2, "rng": 1}
REPLICATES = Y[:, None] + np.outer(SE, [-1, 0, 2])
EVENTS, SIZES = [0, 1, 3, 8, 9, 12], [6, 20, 10, 10, 10, 12]
PATIENTS = {"y": np.arange(30) % 7 < 3, "x": np.arange(30) % 11, "g": np.arange(30) // 6}

V1 = {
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
    "dirichlet": lambda: sh.GoodTuring([0, 1, 1, 1, 2, 9]).fit(),
    "npmle": lambda: sh.NPMLE(Y, SE).fit(),
    "laplace": lambda: sh.PointLaplace(Y, SE).fit(),
    "uniform": lambda: sh.AdaptiveShrinkage(Y, SE, components="uniform").fit(),
    "halfuniform": lambda: sh.AdaptiveShrinkage(Y, SE, components="halfuniform").fit(),
    "averaged": lambda: sh.Auto(Y, SE).fit(),
    "stacked": lambda: sh.Auto(Y, SE, candidates=[sh.NormalNormal, sh.PointNormal]).fit(1),
}

SOURCES = {
    "gaps": lambda model, **x: model([*Y, np.nan, 1, 2], [*SE, 1, np.inf, 0], missing="drop", **x),
    "replicates": lambda model, **x: model.from_replicates(REPLICATES, **x),
    "pooled": lambda model, **x: model.from_replicates(REPLICATES, pooled=True, **x),
    "binomial": lambda model, **x: model.from_binomial(EVENTS, SIZES, **x),
    "formula": lambda model, **x: model.from_formula("y ~ center(x)", TABLE, se="se", **x),
}
FIT_OPTIONS = {
    "Shuffle": {"method": "saem", "iterations": 200, "restarts": 1, "rng": 1},
    "ProductPartition": SHORT,
    "NIGMixture": SHORT,
}
MODELS = [
    "Auto",
    "NormalNormal",
    "HierarchicalNormal",
    "JamesStein",
    "EfronMorris",
    "SURE",
    "GroupLinear",
    "NPMLE",
    "PointNormal",
    "PointLaplace",
    "AdaptiveShrinkage",
    *FIT_OPTIONS,
]


def fit_of(model, source, **options):
    return lambda: SOURCES[source](getattr(sh, model), **options).fit(**FIT_OPTIONS.get(model, {}))


V1_KINDS = {f"{x}-{kind}": fit_of(x, kind) for x in MODELS for kind in ("replicates", "binomial")}
V1_KINDS |= {
    f"{x}-{kind}": fit_of(x, kind) for x in MODELS[:3] for kind in ("gaps", "pooled", "formula")
}
V1_KINDS |= {
    "Auto-stacked": lambda: sh.Auto.from_binomial(
        EVENTS, SIZES, candidates=[sh.Auto, sh.spec(sh.SURE, monotone=True)]
    ).fit(1),
    "Auto-links": lambda: sh.Auto(
        np.r_[Y / 9, Y / 5 + 8, 1e3], np.r_[SE / 9, SE, 1], depends_on_se=True
    ).fit(),
    "Auto-working": lambda: V1_KINDS["Auto-binomial"]().working,
    **{
        f"{x}-new": lambda x=x: fit_of(x, "pooled")().get_prediction(Y[:3], SE[:3])
        for x in ("Auto", "NPMLE", "ProductPartition", "NIGMixture")
    },
}

V2 = {
    "auto-formula": fit_of("Auto", "formula"),
    "auto-binomial": fit_of("Auto", "binomial"),
    "auto-stacked": lambda: sh.Auto(Y, SE, 5, candidates=[sh.NPMLE, sh.PointLaplace]).fit(1),
    "npmle-poisson": lambda: sh.NPMLE.from_poisson(EVENTS, SIZES, "log").fit(),
    "sparse-trend": fit_of("PointNormal", "replicates", variance_trend=np.arange(6)),
    "normal-logit": fit_of("NormalNormal", "binomial", link="logit", likelihood="exact"),
    "normal-plug_in": lambda: sh.NormalNormal([*Y, np.nan], [*SE, np.inf]).fit().plug_in,
    **{
        f"auto-{x}": lambda x=x: sh.Auto.from_two_proportions(EVENTS, SIZES, 2, 9, x).fit()
        for x in ("difference", "odds_ratio")
    },
    "npmle-difference": lambda: sh.NPMLE.from_two_proportions(EVENTS, SIZES, 2, 9).fit(),
    "normal-ratios": lambda: sh.NormalNormal.from_intervals(None, SE, SE * 3, ratio=True).fit(),
    "npmle-samples": lambda: sh.NPMLE.from_two_samples(np.c_[Y, Y + SE], np.c_[SE, -SE]).fit(),
    "fixed-prior": lambda: sh.FixedPrior(Y, SE, prior=stats.laplace(1, 2)).fit(),
    "exponential": lambda: sh.PointExponential(Y, SE).fit(),
    "horseshoe": lambda: sh.Horseshoe(Y, SE).fit(),
    "negative": lambda: sh.AdaptiveShrinkage(-Y, SE, sign="negative").fit(),
    "normal-nested": lambda: sh.NormalNormal(
        Y, cov=np.diag(SE**2) + 0.1, groups=list("uuvvww")
    ).fit(),
    "auto-groups": lambda: sh.Auto(Y, SE, groups={"a": list("uuuvvv"), "b": list("ppqrrs")}).fit(),
    "hierarchical-rows": lambda: sh.HierarchicalNormal.from_rows("y ~ x", TABLE, "g").fit(),
    "npmle-logistic": lambda: sh.NPMLE.from_rows("y ~ x", PATIENTS, "g", "binomial").fit(),
    **{f"v1-{x}": V1[x] for x in V1 if x not in ("averaged", "stacked", "exact_partition")},
}
FOLDERS = {"v1": V1, "v1_kinds": V1_KINDS, "v2": V2}


def answers(res, folder):
    """Ask the questions whose answers use no fresh random numbers."""
    found = {"estimate": res.params, "bse": res.bse, "hyperparams": res.hyperparams}
    exog = TABLE if res.model.data.covariates else None
    source = res.model.data.likelihood.source if folder != "v1" else None
    two_arms, ratios = isinstance(source, TwoArms), isinstance(source, Ratios)
    if res.supports("predict") and res.working is res and not two_arms:
        found["predict"] = res.predict(TABLE["y"] / 2, TABLE["se"], exog)
    if res.supports("comembership"):
        found["comembership"] = res.comembership()
    if folder != "v1":
        found |= {
            "table": res.summary_frame().fillna(0),
            "limits": res.conf_int(method="posterior"),
        }
        if two_arms:
            control = {"control_successes": 3, "control_trials": 20}
            found["predict"] = res.predict([0, 2, 7], trials=[9, 5, 11], **control)
        elif ratios:
            found["predict"] = res.predict([1, 2], lower=[0.5, 1], upper=[2, 4])
        elif res.supports("predict") and res.working is not res:
            size = "trials" if "proportions" in str(res) else "exposure"
            found["predict"] = res.predict([0, 2, 7], **{size: [9, 5, 11]})
    plain = {name: np.ravel(x).astype(float).tolist() for name, x in found.items()}
    return plain if folder == "v1" else plain | {"labels": res.params.index.tolist()}


if __name__ == "__main__":
    folder = sys.argv[1]
    (SAVED / folder).mkdir(exist_ok=True)
    for name, fit in FOLDERS[folder].items():
        if not (path := SAVED / folder / f"{name}.shrinkage").exists():
            with collected_warnings():
                (res := fit()).save(path)
                path.with_suffix(".json").write_text(json.dumps(answers(res, folder)) + "\n")
