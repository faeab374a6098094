"""Checks of the priors that the user gives for the mean and for tau."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from shrinkage._typing import Floats
from shrinkage.errors import InputError


@dataclass(frozen=True)
class NormalMeanPrior:
    """A normal prior for the coefficients, which can be integrated out exactly."""

    mean: Floats
    covariance: Floats


def check_mean_prior(prior: Any, names: tuple[str, ...]) -> Any:
    """Return None for a flat prior, a `NormalMeanPrior`, or a distribution of one number."""
    p = len(names)
    if prior is None or (isinstance(prior, str) and prior == "flat"):
        return None
    if hasattr(prior, "cov") and hasattr(prior, "dim") and not callable(prior.mean):
        if prior.dim != p:
            raise InputError(
                f"mean_prior has {prior.dim} dimensions, but needs one for each of "
                f"{', '.join(names)}."
            )
        if np.linalg.eigvalsh(prior.cov).min() <= 0:
            raise InputError("mean_prior must have a positive definite covariance.")
        return NormalMeanPrior(np.array(prior.mean, float), np.array(prior.cov, float))
    if getattr(getattr(prior, "dist", None), "name", None) == "norm":
        with np.errstate(invalid="ignore"):
            mean, variance = np.array(prior.mean(), float), np.array(prior.var(), float)
        if mean.shape not in ((), (p,)) or not np.all(np.isfinite(mean) & np.isfinite(variance)):
            raise InputError(f"mean_prior needs finite parameters and scale > 0, for {p} term(s).")
        return NormalMeanPrior(mean * np.ones(p), np.diag(variance * np.ones(p)))
    _check_distribution(prior, "mean_prior", "scipy.stats.norm(50, 10)")
    if p > 1:
        raise InputError(
            "With several coefficients, mean_prior must be normal: scipy.stats.norm, for each "
            "one independently, or scipy.stats.multivariate_normal."
        )
    return prior


def check_tau_prior(prior: Any) -> Any:
    """Return None for the default, "flat", or a distribution on the positive numbers."""
    if prior is None or (isinstance(prior, str) and prior == "flat"):
        return prior
    _check_distribution(prior, "tau_prior", "scipy.stats.halfnorm(scale=5)")
    if prior.support()[0] < 0:
        raise InputError(
            "tau_prior gives weight to negative values, but tau is a standard deviation. "
            "Use a distribution such as scipy.stats.halfnorm or scipy.stats.halfcauchy."
        )
    return prior


def describe(prior: Any) -> str:
    """Name a prior for the summary."""
    if prior is None or isinstance(prior, str):
        return "flat"
    if isinstance(prior, NormalMeanPrior):
        if len(prior.mean) > 1:
            return "normal"
        return f"norm(loc={prior.mean[0]:g}, scale={np.sqrt(prior.covariance[0, 0]):g})"
    # scipy's first positional argument is often the location, where users mean the scale.
    names = [*(prior.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    arguments = [
        f"{k}={x:g}" for k, x in (dict(zip(names, prior.args, strict=False)) | prior.kwds).items()
    ]
    return f"{prior.dist.name}({', '.join(arguments)})"


def _check_distribution(prior: Any, name: str, example: str) -> None:
    if not all(hasattr(prior, member) for member in ("dist", "logpdf", "ppf")) or not hasattr(
        prior.dist, "pdf"
    ):
        raise InputError(
            f"{name} must be a frozen continuous scipy distribution, such as {example}; "
            f"got {prior!r}."
        )
    with np.errstate(all="ignore"):
        median = prior.median()
    if np.ndim(median) or not abs(median) < 1e120:
        raise InputError(
            f"{name} is improper or nearly so, or is not a single distribution: its median is "
            f"{median}. Give one with a moderate scale, such as {example}."
        )
