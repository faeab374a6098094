"""Which references can check a fit, in order of preference."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from shrinkage.likelihoods.student import Student
from shrinkage.rbridge import normal, priors, rules, samplers, shuffle
from shrinkage.rbridge.report import Report
from shrinkage.storage.forms import options_of

#: Each reference, and the R package without which a later one serves by default.
PACKAGES = {
    "metafor": "metafor",
    "rma.mv": "metafor",
    "lme4": "lme4",
    "limma": "limma",
    "jags": "rjags",
    "mixsqp": "mixsqp",
    "ashr": "ashr",
    "ebnm": "ebnm",
    "edger": "edgeR",
    "shuffle": "base",
    "equations": "base",
    "integrate": "base",
}

SPARSE = ("PointNormal", "PointLaplace", "PointExponential", "Horseshoe", "AdaptiveShrinkage")


def references_for(res: Any) -> dict[str, Callable[..., Report]]:
    """Return the checks that apply to some results, by name."""
    data, name = res.parts.data, type(res.model).__name__
    errors, estimated = data.likelihood, isinstance(data.likelihood, Student)

    def named(check: Callable[..., Report], *names: str) -> dict[str, Callable[..., Report]]:
        return {x: partial(check, against=x) for x in (*names, *["limma"] * estimated)}

    if name == "HierarchicalNormal":
        return {"jags": samplers.hierarchical} | named(samplers.hierarchical)
    if name == "NormalNormal":
        return _normal_normal(res) | (
            {} if errors.is_normal or data.structures else named(normal.integrated, "integrate")
        )
    if data.structures:
        return {}
    if name in SPARSE:
        return named(priors.sparse, *_peers(res), "equations")
    if name == "NPMLE":
        solvers = (
            ["equations"]
            if options_of(res.model).equal_weights
            else ["mixsqp", *["ebnm"] * errors.is_normal]
        )
        return named(priors.npmle, *solvers)
    if name in ("Auto", "FixedPrior"):
        return named(priors.auto if name == "Auto" else priors.fixed_prior, "integrate")
    if name == "GoodTuring":
        return named(
            rules.good_turing, "edger" if "Simple" in res.parts.fit.method else "equations"
        )
    if name in ("Shuffle", "ShuffleMultinomial"):
        return named(shuffle.shuffled, *["shuffle"] * shuffle.can_be_replayed(res), "equations")
    if name == "NIGMixture":
        return {"jags": samplers.nig_mixture}
    if name == "ProductPartition":
        return {"equations": samplers.product_partition}
    return {"equations": rules.linear_rule} if name in rules.ARGUMENTS else {}


def _normal_normal(res: Any) -> dict[str, Callable[..., Report]]:
    data = res.parts.data
    records = data.records
    if data.likelihood.is_normal and records is None:
        return {"rma.mv": normal.rma_mv} if data.structures else {"metafor": normal.metafor}
    if data.likelihood.is_normal:
        return {"lme4": normal.lme4}
    # glmer has these two links, and its quadrature is for one level and for maximum likelihood.
    counts = data.likelihood.name in ("binomial", "Poisson", "logistic")
    suits = counts and data.link.scale in ("logit", "log") and res.parts.fit.method == "ML"
    if not (suits and options_of(res.model).target.names):
        return {}
    if data.crossed:
        return {"lme4": normal.laplace}
    return {} if data.terms else {"lme4": normal.lme4}


def _peers(res: Any) -> list[str]:
    """Name the packages that have a sparse prior under this likelihood."""
    name, errors = type(res.model).__name__, res.parts.data.likelihood
    if name != "AdaptiveShrinkage":
        return ["ebnm"] * (errors.is_normal and name != "Horseshoe")
    if errors.is_normal:
        return ["ashr", "ebnm"]
    # ashr has t errors for uniform components, with one number of degrees of freedom.
    df = errors.total_df[res.parts.data.informative]
    return ["ashr"] * bool(options_of(res.model).components != "normal" and np.all(df == df[0]))
