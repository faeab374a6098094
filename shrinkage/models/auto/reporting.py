"""What Auto says of its candidates."""

import numpy as np
import pandas as pd

from shrinkage._typing import Floats
from shrinkage.likelihoods.residual import Residual
from shrinkage.models.auto.averaging import Average
from shrinkage.models.auto.candidate import NULL
from shrinkage.normal_prior.reporting import coefficient_table


def weights(average: Average) -> pd.DataFrame:
    """Return each candidate's weight, and its log odds against the heaviest."""
    evidence = np.array([x.evidence for x in average.proposals])
    return pd.DataFrame(
        {"weight": average.weights, "evidence": evidence - evidence[0]},
        pd.Index([str(x.shape) for x in average.candidates], name="candidate"),
    )


def candidates(average: Average) -> pd.DataFrame:
    """Return the same, with each candidate's log-likelihood."""
    return weights(average).assign(llf=average.log_likelihoods())[["weight", "llf", "evidence"]]


def at_the_modes(average: Average) -> Floats:
    """Pool the candidates' components, for average features and without the outliers.

    The rows are their weights, means and variances.
    """
    problem, rows = average.problem, []
    for weight, candidate in zip(average.weights, average.candidates, strict=True):
        location, log_sd, logit, _ = candidate.parts.T
        own = np.array([np.exp(logit), location, np.exp(2 * log_sd)])
        if candidate.shape.null:
            own = np.column_stack([own, [np.exp(candidate.at[4 * NULL + 2]), problem.null, 0]])
        own[0] *= weight / own[0].sum()
        rows.append(own)
    weight, location, variance = np.hstack(rows)
    frame = problem.frame
    return np.array([weight, frame.centre + frame.scale * location, frame.scale**2 * variance])


def moments(components: Floats) -> dict[str, float]:
    """Return the mean and variance of those."""
    weight, location, variance = components
    mean = location[0] + weight @ (location - location[0])
    return {"mean": mean, "tau2": weight @ (variance + (location - mean) ** 2)}


def coefficients(average: Average) -> pd.DataFrame | None:
    """Average the slopes; their errors include the differences between candidates."""
    frame, covariates = average.problem.frame, average.data.covariates
    if covariates is None or (p := len(frame.pilot)) == 0:
        return None
    slopes, roots = [], []
    for candidate in average.candidates:
        objective = candidate.objective
        rows = objective.layout[len(objective.layout) - len(objective.columns) :][:p]
        slopes.append(frame.pilot + frame.scale * candidate.slopes[:p])
        roots.append(frame.scale * rows @ candidate.root)
    mean = average.weights @ slopes
    root = np.hstack(
        [
            np.sqrt(w) * np.column_stack([own, slope - mean])
            for w, own, slope in zip(average.weights, roots, slopes, strict=True)
        ]
    )
    varies = frame.rotation.any(axis=1)
    names, rotation = tuple(np.array(covariates.names)[varies].tolist()), frame.rotation[varies]
    return coefficient_table(names, rotation @ mean, rotation @ root)


def reason(average: Average) -> str:
    """Say where the weight lies."""
    shapes, likelihood = [x.shape for x in average.candidates], average.data.likelihood

    def share(holds: list[bool]) -> float:
        return float(average.weights @ np.array(holds, dtype=float))

    linked = share([x.linked or x.trend != "none" for x in shapes])
    text = (
        f"Of {average.tried} priors fitted, {len(shapes)} are averaged, each by its posterior "
        f"probability. {share([x.groups > 1 for x in shapes]):.0%} of the weight is on those with "
        f"several normals (groups or heavy tails), and {linked:.0%} on those in which the true "
        f"values depend on {'se' if likelihood.se_may_echo_y else 'the size of the unit'}."
    )
    if likelihood.se_may_echo_y and share([x.linked for x in shapes]) > 0.5:
        text += " If se was computed from the estimates, that link is false: see depends_on_se."
    if null := share([x.null for x in shapes]):
        value = average.data.link.forward(np.array(average.null))
        text += f" {null:.0%} is on those in which some true values are exactly {value:g}."
        text += " Such units are a cluster of their own." * (not isinstance(likelihood, Residual))
    return text
