"""A fit with a likelihood that is not normal, against R's densities and integration."""

from typing import Any

import numpy as np

from shrinkage.errors import NotSupportedError
from shrinkage.likelihoods.counts import Counts
from shrinkage.likelihoods.student import Student
from shrinkage.models.learned import LearnedFit
from shrinkage.priors.mixtures import Normals
from shrinkage.rbridge.adapters import MIXTURE, OPTIMISER, reported, usable
from shrinkage.rbridge.report import Check, Report
from shrinkage.rbridge.session import call


def integrated(res: Any) -> Report:
    """Recompute the likelihood and the posterior under the fitted prior."""
    (data, fit), model = res.parts, type(res.model).__name__
    used, y, _ = usable(res, "R's integrate", most=20_000)
    own = data.likelihood[used]
    if model == "HierarchicalNormal" or not isinstance(own, Counts | Student):
        raise NotSupportedError(
            f"R has no reference for {model} with the exact {own.name} likelihood."
        )
    if isinstance(own, Student):
        given: dict[str, Any] = {"kind": "t", "a": y, "b": own.width, "df": own.total_df}
    else:
        given = {"kind": own.link.scale, "a": own.events, "b": own.size, "df": 0}
    shift, grid = np.zeros(len(y)), np.empty(0)
    if isinstance(fit, LearnedFit):
        prior = fit.mixture
    else:
        prior = Normals(np.ones(1), np.zeros(1), np.sqrt([fit.hyperparams["tau2"]]))
        features = fit.plug_in_prior.frame.features(data, np.arange(len(data)))
        shift = (features.origin + features.design @ fit.plug_in_prior.slopes[0])[used]
    if model == "NPMLE":
        grid = np.linspace(y.min(), y.max(), 300)
    reply = call(
        "exact",
        "mixsqp" if len(grid) else "stats",
        **given,
        y=y,
        se=own.width,
        shift=shift,
        grid=grid,
        family=type(prior).__name__,
        weight=prior.weight,
        location=prior.location,
        scale=prior.scale,
    )
    found, ours, limit = reply.values, res.plug_in.working, OPTIMISER * np.median(own.width)
    checks = [
        Check("estimates", ours.params.to_numpy()[used], found["mean"], limit, "exact"),
        Check("bse", ours.bse.to_numpy()[used], found["sd"], limit, "exact"),
        Check("llf", res.llf, found["llf"], OPTIMISER * len(y), "exact"),
    ]
    notes = [f"R integrated the exact {own.name} likelihood against our prior, taken as known."]
    if len(grid):
        checks.append(
            Check("llf, own grid", res.llf, found["best_llf"], MIXTURE, "optimiser", at_least=True)
        )
        notes.append("mixsqp also weighted our atoms and 300 even places; ours may be the higher.")
    else:
        notes.append("R did not fit the prior, so this does not show that it is the best one.")
    return reported(res, "mixsqp" if len(grid) else "integrate", reply, checks, notes)
