"""The learned and the given priors, against R's integration and against ashr, ebnm and mixsqp."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from shrinkage._typing import Floats
from shrinkage.errors import NotSupportedError
from shrinkage.priors.averaged import AveragedPrior
from shrinkage.rbridge import checks as common
from shrinkage.rbridge.checks import EXACT, FLAT, QUADRATURE, no_better, reported, usable
from shrinkage.rbridge.report import Check, Report
from shrinkage.rbridge.session import call
from shrinkage.storage.forms import options_of

#: What a finer grid of scales can add to a mixture's log-likelihood. With a free mode it has many
#: small peaks, of which no search is sure to find the highest.
FINER_GRID, ROUGH_IN_THE_MODE = 0.05, 0.5

#: A given prior is tabulated between its quantiles at these normal scores.
SCORES = np.linspace(-8, 8, 65)


def auto(res: Any, against: str = "integrate") -> Report:
    """Recompute the posterior from the average of priors, and `llf` from the heaviest candidate."""
    data, fit = res.parts
    used, _, se = usable(res, "R's integration", most=2_000)
    units = common.data_set(res, used)
    if not isinstance(fit.prior, AveragedPrior) or fit.at_the_modes is None:
        raise NotSupportedError(
            "R checks Auto's own priors, as this version fits them. Validate candidates of your "
            "own one by one, and fit again if the results were saved by an earlier version."
        )

    def of_units(prior: AveragedPrior) -> list[Floats]:
        features = prior.frame.features(data, np.flatnonzero(used))
        own, doubt = prior.of_units(features), prior.centre_variance(features.design)
        return [x.T for x in np.broadcast_arrays(own.weight, own.centre, own.scale, doubt)]

    parts = ["weight", "centre", "scale", "doubt"]
    given: dict[str, Any] = dict(zip(parts, of_units(fit.prior), strict=True))
    given |= zip(
        ["best_weight", "best_centre", "best_scale"], of_units(fit.plug_in_prior), strict=False
    )
    given |= {"mixture": fit.prior.mixture + 1, "share": fit.prior.share, "modes": fit.at_the_modes}
    reply = call("averaged", "stats", d=units, **given)
    checks = common.posterior_checks(res, used, reply.values, QUADRATURE)
    checks += _moment_checks(res, reply.values["hyperparams"], se)
    note = "R has no Auto, so this does not check the search for the priors, or their weights."
    return reported(res, against, "recomputed", [reply], checks, [note])


def fixed_prior(res: Any, against: str = "integrate") -> Report:
    """Integrate against the given prior's density."""
    used, y, se = usable(res, "R's integration", most=20_000)
    data, prior = res.parts.data, options_of(res.model).prior
    link, levels = data.link, ndtr(SCORES)
    quantiles = link.inverse(np.where(SCORES < 0, prior.ppf(levels), prior.isf(levels[::-1])))
    finite = np.isfinite(quantiles)
    marks = np.unique(np.r_[quantiles[finite], (y - 9 * se).min(), (y + 9 * se).max()])
    low, high = link.inverse(np.array(prior.support(), dtype=float))
    marks = marks[(marks >= low) & (marks <= high)]
    places = np.interp(np.arange(0.5, 200 * (len(marks) - 1)) / 200, np.arange(len(marks)), marks)
    step = np.gradient(places) / 4
    with np.errstate(all="ignore"):
        slope = (link.forward(places + step) - link.forward(places - step)) / (2 * step)
        logs = prior.logpdf(link.forward(places)) + np.log(slope)
    known = np.isfinite(logs)
    reply = call(
        "given",
        "stats",
        d=common.data_set(res, used),
        places=places[known],
        logs=logs[known],
        levels=levels[finite],
        quantiles=quantiles[finite],
        low=places[known][0],
        high=places[known][-1],
    )
    found, median = reply.values, float(link.forward(reply.values["median"])[0])
    median = found["median"].item() if common.shows_mean_rates(res) else median
    spread = prior.ppf(0.75) - prior.ppf(0.25)
    checks = common.posterior_checks(res, used, found, FLAT)
    checks += common.hyperparams(res, {"median": median}, {"median": QUADRATURE * spread}, "exact")
    note = "R was given the prior's density as a fine table."
    return reported(res, against, "recomputed", [reply], checks, [note])


def npmle(res: Any, against: str) -> Report:
    """Recompute the posterior under our point masses, and let a solver seek a better prior."""
    used, _, se = usable(res, against, most=100_000)
    solver, prior = "mixsqp" if against == "limma" else against, res.prior
    reply = call(
        "atoms",
        "stats" if solver == "equations" else solver,
        d=common.data_set(res, used),
        solver=solver,
        weight=prior["weight"],
        location=prior["location"],
    )
    found = reply.values
    checks = common.posterior_checks(res, used, found, QUADRATURE / 10, res.plug_in)
    checks += _moment_checks(res, found["hyperparams"], se)
    checks.append(
        no_better("llf, R's own prior", res.llf, found["best"], FLAT * max(len(se) / 1e5, 1))
    )
    search = {
        "mixsqp": "mixsqp then weighted our atoms afresh, together with 300 even places.",
        "ebnm": "ebnm then fitted its own prior.",
        "equations": "It then took 50 more steps of EM.",
    }
    notes = [f"R recomputed the estimates and plug_in.bse from our atoms. {search[solver]}"]
    kind: Any = "equations" if solver == "equations" else "refit"
    return reported(res, against, kind, [reply], checks, notes)


def sparse(res: Any, against: str) -> Report:
    """Recompute the posterior, and seek a better prior in the family; with ashr or ebnm too."""
    used = usable(res, against, most=20_000)[0]
    model, hyper, mixture = type(res.model).__name__, res.hyperparams, res.parts.fit.mixture
    options = options_of(res.model)
    free, adaptive = options.mode is None, model == "AdaptiveShrinkage"
    if adaptive:
        slab = res.prior[res.prior["scale"] != 0]
        weight, scale = np.r_[hyper["pi0"], slab["weight"]], np.r_[0, slab["scale"]]
    elif model == "Horseshoe":
        weight, scale = np.ones(1), hyper[["scale"]].to_numpy()
    else:
        weight, scale = np.array([hyper["pi0"], 1 - hyper["pi0"]]), np.array([0, hyper["scale"]])
    sides = (
        [options.sign]
        if adaptive and options.sign
        else [1, -1][: 1 + (adaptive and options.components == "halfuniform")]
    )
    given = {"d": common.data_set(res, used), "family": type(mixture).__name__, "free": free}
    given |= {
        "weight": np.clip(weight, 0, 1),
        "scale": scale,
        "mode": hyper["mode"],
        "sides": sides,
    }
    given["favour"] = res.parts.fit.favour
    replies = [call("sparse", "stats", model=model, **given)]
    found = replies[0].values
    slack = (ROUGH_IN_THE_MODE if free else FINER_GRID) if adaptive else FLAT
    checks = common.posterior_checks(res, used, found, QUADRATURE / 2)
    checks.append(no_better("llf, R's own prior", found["objective"].item(), found["best"], slack))
    if adaptive:
        checks.append(Check("sum of the weights", weight.sum(), 1, EXACT, "exact"))
    if not free:
        checks.append(Check("mode", hyper["mode"], options.mode, 0, "exact"))
    notes = [
        "R recomputed the posterior from our prior, and then sought a better one in its family."
    ]
    if against not in ("ashr", "ebnm"):
        return reported(res, against, "equations", replies, checks, notes)
    replies.insert(0, call("peers", against, solver=against, point=not adaptive, **given))
    theirs = replies[0].values
    own = common.posterior_checks(res, used, theirs, QUADRATURE)
    if "lfsr" in theirs and res.parts.data.link.linear:
        own.append(Check("lfsr", res.lfsr[used], theirs["lfsr"], QUADRATURE, "quadrature"))
    if np.isfinite(theirs.get("best", np.nan)):
        own.append(no_better("llf, own prior", found["objective"].item(), theirs["best"], slack))
        notes.append(
            f"{against} applied our prior too, and fitted its own; ours may be the higher."
        )
    else:
        notes.append(f"{against} applied our prior too, but failed to fit its own.")
    checks += [replace(x, name=f"{x.name} ({against})") for x in own]
    return reported(res, against, "refit", replies, checks, notes)


def _moment_checks(res: Any, found: Floats, se: Floats) -> list[Check]:
    """Compare the prior's mean and variance, and any count of its atoms."""
    square = found[1] + np.median(se) ** 2
    limits = {"mean": 1e-7 * np.sqrt(square) + 1e-14 * abs(found[0]), "tau2": 1e-6 * square}
    theirs = dict(zip(["mean", "tau2", "n_atoms"], found, strict=False))
    return common.hyperparams(res, theirs, limits | {"n_atoms": 0}, "exact")
