"""The questions that results refuse: those that the model cannot answer, or that are too large."""

from typing import Any

from shrinkage.catalogue import models_with
from shrinkage.errors import NotSupportedError, TooLargeError
from shrinkage.limits import MOST_CELLS
from shrinkage.results.fit import Fit

#: Tables of ranks take a few times their own size to compute, so they stop at 5,000 units.
SHARE_FOR_RANKS = 0.25

#: For members that not every model has: the part of the fit that they need, and the feature of
#: the models that have it.
NEEDS = {
    "coefficients": ("coefficients", "covariates"),
    "group_effects": ("effects", "groups"),
    "effects": ("effects", "structure"),
    **dict.fromkeys(
        ["predict", "get_prediction", "prediction_interval", "plot_prior"], ("prior", "prior")
    ),
    **dict.fromkeys(
        ["comembership", "partition", "n_clusters", "plot_comembership"], ("clustering", "clusters")
    ),
    **dict.fromkeys(["diagnostics", "plot_trace", "to_arviz"], ("diagnostics", "chains")),
    **dict.fromkeys(["conditional_oc", "plot_conditional_oc"], ("target", "linear")),
    **dict.fromkeys(["variances", "variance_conf_int", "sample_pairs"], ("variances", "variances")),
}


def refusal(model: Any, fit: Fit, member: str) -> NotSupportedError:
    """Return the error for a member that does not apply, which names the models that have it."""
    name, feature = type(model).__name__, NEEDS[member][1]
    if feature in model.features and member == "coefficients" and model.data.covariates is None:
        return NotSupportedError(
            f"coefficients does not apply to {name} here, as there is no regression to report. "
            "For the mean of the true values see hyperparams; to fit a regression, give exog. "
            "For a mean with its interval, these models have it: HierarchicalNormal, NormalNormal."
        )
    if feature in model.features and NEEDS[member][0] == "effects":
        name = f"{name} that was given no {'groups' if feature == 'groups' else 'groups or terms'}"
    elif feature in model.features and feature == "linear" and model.data.structures:
        name = f"{name} with {' and '.join(model.data.structures)}"
    elif feature in model.features:
        name = f"{name} with these options (method: {fit.method})"
    return NotSupportedError(
        f"{member} does not apply to {name}. Models that can have it: {models_with(feature)}."
    )


def refuse_large_table(rows: int, columns: int, member: str, remedy: str, scale: float = 1) -> None:
    """Refuse a table of more than `scale` times `MOST_CELLS` numbers before any work is done."""
    if rows * columns > scale * MOST_CELLS:
        raise TooLargeError(
            f"{member} would need a {rows:,} x {columns:,} table, "
            f"{rows * columns * 8 / 1e9:,.1f} GB. {remedy}"
        )
