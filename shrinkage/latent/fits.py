"""`NormalNormal` and `HierarchicalNormal` for units that are not independent, and their tables."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from shrinkage._typing import Floats
from shrinkage.errors import InputError
from shrinkage.inputs.observations import Observations
from shrinkage.latent.fitting import fit_working, refitted
from shrinkage.latent.hyperparameters import Hyperparameter
from shrinkage.latent.intervals import TiedCalibration
from shrinkage.latent.layout import NOISE, OWN
from shrinkage.latent.target import Target
from shrinkage.latent.tau_prior import LEVELS, TauPrior
from shrinkage.latent.variances import Nodes, Sample
from shrinkage.latent.working import Hyperpriors, Working
from shrinkage.posterior.components import Components
from shrinkage.posterior.effects import Effects
from shrinkage.results.fit import Fit
from shrinkage.rules.empirical import METHOD_NAMES
from shrinkage.rules.reporting import PLUG_IN_ESTIMATES, coefficient_table


class Bayesian(NamedTuple):
    """A fit over the posterior of the hyperparameters, their table, and its data."""

    fit: Fit
    table: pd.DataFrame
    scale: float
    data: Observations


def estimated(data: Observations, target: Target, method: str) -> tuple[Fit, Observations]:
    """Return the fit with variances by ML or REML; and the data, adjusted by any slopes."""
    best = fit_working(data, target, method)
    centre = best if best.model.layout.is_linear else refitted(best, "mode")
    posterior, prior, _, converged = centre.integrated(None)
    plug_in, known = best.plugged_in()
    effects, values, data = best.effects, best.peak.at.first(), best.adjusted()
    coef, root = (x[0, : len(target.names)] for x in (effects.coef, effects.root))
    means, errors = target.hyperparams(coef, root)
    free = [x.name for x in best.peak.coordinates.free if x.kind == "effects"]
    fit = Fit(
        posterior,
        METHOD_NAMES[method],
        PLUG_IN_ESTIMATES,
        means | values,
        errors | best.peak.errors,
        best.llf,
        coefficients(best, np.ones(1), effects),
        prior if target.applies_to_new_units else None,
        calibration=TiedCalibration.of(best, data, posterior),
        converged=best.converged and centre.converged and converged,
        notes=tuple(_no_spread(x, data) for x in free if values[x] == 0),
        plug_in=plug_in,
        plug_in_prior=known,
        estimates_plug_in=True,
        effects=best.term_effects(prior.share, prior.effects, known.effects),
    )
    return fit, data


def integrated(data: Observations, target: Target, priors: Hyperpriors, note: str) -> Bayesian:
    """Return the fully Bayesian fit. `note` says what its intervals allow for."""
    p, flat = len(target.names), priors.mean is None
    each = [(x, x.count(data.informative)) for x in data.terms] + [
        (x, x.count()) for x in data.crossed
    ]
    counts = {f"{OWN}_{x.name}": count for x, count in each if x.variance is None}
    counts[OWN] = int(data.informative.sum())
    if isinstance(priors.sd, str) and min(counts.values()) - flat * p < 2:
        raise InputError(
            "The posterior is improper, so there is no answer: tau_prior='flat' needs at least "
            f"{2 + flat * p} units, and as many groups at each level. Leave tau_prior out."
        )
    working = fit_working(data, target, "mode", priors)
    posterior, prior, nodes, converged = working.integrated(priors.sd)
    # The likelihood falls with a variance as fast as it has effects that no coefficient can take.
    falls = {k: x - flat * (p if k == OWN else 1) for k, x in counts.items()}
    falls[NOISE] = len(working.model.layout.used) + working.model.layout.within_rows[0] - p
    free, (coef, root) = working.peak.coordinates.free, (prior.effects.coef, prior.effects.root)
    rows = summed_up(prior.share, coef[:, :p], np.linalg.norm(root[:, :p], axis=2))
    # The coefficients' spread grows with every sd, so the least sure decides if it is finite.
    least = min(falls[x.name] for x in free if x.kind == "effects")
    parts = [_rows_of(free[0], nodes, least, target.names, rows, flat=flat)[:-2]]
    parts += [_rows_of(x, nodes, falls.get(x.name, 0), (), rows[:0], flat=flat) for x in free]
    table = pd.concat(parts)
    estimates = table["mean"].fillna(table["median"])
    at = working.peak.at.replaced({x.name: estimates[x.name] for x in free})
    plug_in, known = working.plugged_in(at)
    slopes = coefficients(working, prior.share, prior.effects)
    if "rows" not in data.structures:
        slopes = table[:p].assign(mean=estimates).rename_axis("coefficient")
        slopes = slopes.rename(columns={"mean": "estimate", "sd": "bse"})
    fit = Fit(
        posterior,
        "Importance sampling",
        note,
        estimates.to_dict() | at.first(),
        table["sd"].to_dict(),
        coefficients=slopes,
        prior=prior,
        converged=working.converged and converged,
        plug_in=plug_in,
        plug_in_prior=known,
        effects=working.term_effects(prior.share, prior.effects),
    )
    return Bayesian(fit, table, free[0].scale, working.adjusted())


def coefficients(working: Working, share: Floats, effects: Effects) -> pd.DataFrame | None:
    """Return the table of the prior's coefficients, and of the slopes of any rows."""
    return coefficient_table(*working.model.layout.as_regression(*averaged(share, effects)))


def averaged(share: Floats, effects: Effects) -> tuple[Floats, Floats]:
    """Return the coefficients' mean over the nodes, and a root of their covariance."""
    mean = share @ effects.coef
    root = np.dstack([effects.coef - mean, effects.root]) * np.sqrt(share)[:, None, None]
    return mean, np.hstack(list(root))


def summed_up(share: Floats, mean: Floats, sd: Floats) -> Floats:
    """Return the mean, sd and `LEVELS` quantiles of each quantity, mixed over the nodes."""
    each = Components(share, mean.T, sd.T)
    moments = np.array(each.moments())
    return np.vstack([moments, each.quantiles(LEVELS, lambda: moments)]).T


def _rows_of(
    own: Hyperparameter,
    nodes: Nodes,
    fall: int,
    names: tuple[str, ...],
    rows: Floats,
    *,
    flat: bool,
) -> pd.DataFrame:
    """Return the rows of `hyper_posterior` for some coefficients, and then one hyperparameter."""
    draws = nodes.draws[own.name]
    if own.kind == "shape":
        found = summed_up(nodes.weight, draws[:, None], np.zeros((len(draws), 1)))
        return pd.DataFrame(found, [own.name], ["mean", "sd", "median", "lower", "upper"])
    prior = TauPrior(own.prior, own.scale, 1.0, own.finest / own.scale)
    table = prior.table(
        Sample(np.sqrt(draws) / own.scale, nodes.weight), fall, names, rows, flat=flat
    )
    return table.set_axis([*names, own.name.replace("2", "", 1), own.name])


def _no_spread(name: str, data: Observations) -> str:
    """Return the summary's note on a variance that is estimated at 0."""
    term = name.removeprefix(f"{OWN}_")
    noun = "groups" if term in (x.name for x in data.groups) else "levels"
    between = "comparable units" if name == OWN else f"the {noun} of {term}"
    return (
        f"{name} is estimated at 0: chance explains all the differences between {between}, so the "
        "estimates show none. The intervals and probabilities still allow for some."
    )
