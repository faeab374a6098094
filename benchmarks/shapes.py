"""Data on which speed is measured: the usual kind, and the kinds that make a fit work hardest."""

import numpy as np

SHAPES = ["two groups", "sparse", "unequal errors", "wide", "100 points", "five covariates"]


def shape(name, n, seed=0):
    """Return estimates, their standard errors, and covariates or None."""
    rng, exog = np.random.default_rng(seed), None
    se = np.sqrt(rng.uniform(0.1, 1, n))
    match name:
        case "two groups":
            truth = rng.normal(3 * (rng.random(n) < 0.5), np.sqrt(0.1))
        case "normal":
            truth = rng.normal(size=n)
        case "sparse":
            truth = (rng.random(n) < 0.1) * rng.normal(0, 3, n)
        case "unequal errors":
            truth, se = rng.standard_t(3, n), rng.lognormal(-1, 1.5, n)
        case "wide":
            truth = rng.normal(0, 100, n)
        case "100 points":
            truth = 6.0 * rng.integers(100, size=n)
        case "five covariates":
            exog = np.column_stack([np.ones(n), rng.normal(size=(n, 5))])
            truth = exog @ [0, 1, -0.5, 0.3, 0.1, 0] + 3 * (rng.random(n) < 0.5)
            truth += rng.normal(0, np.sqrt(0.1), n)
    return rng.normal(truth, se), se, exog
