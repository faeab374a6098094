"""Auto's table of candidates, its hyperparameters and coefficients, and its summary's notes."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from shrinkage._typing import Floats
from shrinkage.likelihoods.residual import OfOwnEffects
from shrinkage.output.text import percent
from shrinkage.priors.candidates.averaging import Average
from shrinkage.priors.candidates.parameters import NULL
from shrinkage.priors.candidates.shape import CandidateShape
from shrinkage.rules.reporting import coefficient_table

#: The summary does not mention a kind of candidate that has less of the weight than this.
WORTH_MENTIONING = 0.05

FALSE_LINK = (
    "Caution: the results rely on a link between the true values and se. If se was computed from "
    "the estimates, as it is for a rate or a correlation, that link is false and the intervals are "
    "too short. Then give the counts instead, or pass depends_on_se=False."
)


def weights(average: Average) -> pd.DataFrame:
    """Return each candidate's weight, and its log odds against the heaviest."""
    evidence = np.array([x.evidence for x in average.proposals])
    return pd.DataFrame(
        {"weight": average.weights, "evidence": evidence - evidence[0]},
        pd.Index([str(x.shape) for x in average.candidates], name="candidate"),
    )


def candidates(average: Average) -> pd.DataFrame:
    """Return the table of `weights`, with each candidate's log-likelihood."""
    return weights(average).assign(llf=average.log_likelihoods())[["weight", "llf", "evidence"]]


def at_the_modes(average: Average) -> Floats:
    """Pool the candidates' components, for average features and without the outliers.

    The rows are their weights, means and variances.
    """
    problem, rows = average.problem, []
    for weight, candidate in zip(average.weights, average.candidates, strict=True):
        location, log_sd, logit, _ = candidate.components.T
        own = np.array([np.exp(logit), location, np.exp(2 * log_sd)])
        if candidate.shape.null:
            own = np.column_stack([own, [np.exp(candidate.at[4 * NULL + 2]), problem.null, 0]])
        own[0] *= weight / own[0].sum()
        rows.append(own)
    weight, location, variance = np.hstack(rows)
    frame = problem.frame
    return np.array([weight, frame.centre + frame.scale * location, frame.scale**2 * variance])


def moments(components: Floats) -> dict[str, float]:
    """Return the mean and variance of the mixture that `at_the_modes` gives."""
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


def notes(average: Average) -> tuple[str, ...]:
    """Return the summary's notes: what was averaged, what that says, and any caution."""
    shapes, likelihood = [x.shape for x in average.candidates], average.data.likelihood

    def weight_of(holds: Callable[[CandidateShape], bool]) -> float:
        return float(average.weights @ [holds(x) for x in shapes])

    kept = "averaged them" if len(shapes) == average.tried else f"averaged the best {len(shapes)}"
    kept = f"{kept} by how well each explains the data" if len(shapes) > 1 else "kept the best"
    method = (
        f"The fit tried {average.tried} candidate distribution{'s' * (average.tried > 1)} for "
        f"the true values, and {kept}. In the table of candidates, weight is each one's share of "
        "the answer, and evidence is the log of its weight over the largest."
    )
    null = f"{average.data.link.forward(np.array(average.null)):g}"
    feature = "se" if likelihood.se_may_echo_y else "the size of the unit"
    dependent = weight_of(lambda x: x.linked or bool(x.trend))
    with_null = weight_of(lambda x: x.null)
    findings = {
        "the true values form clusters or have heavy tails": weight_of(lambda x: x.n_normals > 1),
        f"the true values depend on {feature}": dependent,
        f"some true values are exactly {null}": with_null,
    }
    found = _where_the_weight_lies(findings)
    if with_null > 0.5 and not isinstance(likelihood, OfOwnEffects):
        found += f" The units at {null} count as one cluster."
    if not likelihood.se_may_echo_y and dependent > 0.5:
        found += " To judge units of all sizes alike, pass depends_on_se=False."
    if likelihood.se_may_echo_y and weight_of(lambda x: x.linked) > 0.5:
        return method, found, FALSE_LINK
    return method, found


def _where_the_weight_lies(findings: dict[str, float]) -> str:
    """Join statements about the true values in one sentence, the heaviest first."""
    ranked = sorted(findings.items(), key=lambda x: -x[1])
    shown = [(what, percent(weight)) for what, weight in ranked if weight >= WORTH_MENTIONING]
    if not shown:
        return "Nothing in the data calls for more than one normal distribution, outliers aside."
    (what, weight), *rest = shown
    clauses = [f"Candidates in which {what} have {weight} of the weight"]
    clauses += [f"those in which {what} have {weight}" for what, weight in rest]
    return "; ".join(clauses) + "."
