"""What `Results.summary` says of any fit: its facts, its tables of the prior, and its notes."""

import numpy as np
import pandas as pd

from shrinkage.errors import name_rows
from shrinkage.inference.diagnostics import LARGEST_R_HAT, SMALLEST_ESS
from shrinkage.inputs.observations import Observations
from shrinkage.output.text import percent
from shrinkage.results.fit import Fit

COLUMNS = (
    "observed and se are a unit's own data. estimate is the best guess at its true value, and bse "
    "is the standard error of that guess."
)
CHAINS = (
    "The answers come from simulation. It is taken to have run long enough if R-hat is at most "
    f"{LARGEST_R_HAT} and ESS, the effective number of draws, is at least {SMALLEST_ESS}."
)


def facts(data: Observations, fit: Fit) -> dict[str, str]:
    """Return the names and values in the summary's first table."""
    found = {"Method": fit.method, "Units": f"{len(data):,}"}
    if data.records is not None:
        found["Rows"] = f"{len(data.records.unit):,}"
    others = data.terms[len(data.groups) :]
    for heading, terms in [
        ("Groups", data.groups),
        ("Terms", others),
        ("Allowed for", data.crossed),
    ]:
        if terms:
            found[heading] = ", ".join(f"{x.name}: {x.count():,}" for x in terms)
    found |= data.likelihood.summary_facts()
    if np.isfinite(fit.llf):
        found["Log-likelihood"] = f"{fit.llf:.3f}"
    if not fit.converged:
        found["Converged"] = "NO"
    if fit.clustering is not None:
        probability = fit.clustering.n_clusters
        found["Likeliest clusters"] = f"{probability.argmax()} ({percent(probability.max())})"
    if fit.diagnostics is not None:
        found["Largest R-hat"] = f"{np.nanmax(fit.diagnostics.r_hat):.3f}"
        found["Smallest ESS"] = f"{np.nanmin(fit.diagnostics.ess):,.0f}"
        found["Converged"] = "yes" if fit.sound else "NO"
    return found


def prior_tables(data: Observations, fit: Fit, hyperparams: pd.DataFrame) -> list[pd.DataFrame]:
    """Return the table of `hyperparams`; with covariates, their coefficients get their own."""
    prior, coefficients = hyperparams.rename_axis("prior"), fit.coefficients
    if coefficients is None or (data.covariates or data.records) is None:
        return [prior.dropna(axis=1, how="all")]
    rest = prior.drop(coefficients.index, errors="ignore")
    return [rest.dropna(axis=1, how="all"), coefficients]


def notes(data: Observations, fit: Fit) -> list[str]:
    """Return the sentences under the tables: a key to them, and then the model's own."""
    found = [" ".join(_key(data, fit)), fit.uncertainty, *fit.notes, *data.notes]
    if fit.diagnostics is not None:
        found.append(CHAINS)
    if not (kept := data.rows.kept).all():
        found.append(f"Dropped for missing values: {name_rows(data.rows.labels[~kept])}.")
    return found


def _key(data: Observations, fit: Fit) -> list[str]:
    sentences, link = [COLUMNS], data.link
    if fit.hyperparams:
        # With covariates or terms, tau2 is only a part of the true values' variance.
        whole = "tau2" in fit.hyperparams and data.covariates is None and not data.terms
        variance = "; tau2 is their variance" if whole else ""
        sentences.append(f"The table headed prior describes the true values as a whole{variance}.")
    if not link.linear:
        sentences.append(
            f"The units' values are {link.noun}s, but the model and that table are on the "
            f"{link.scale} scale."
        )
    return sentences
