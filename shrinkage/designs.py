"""Designs for `simulate`: functions from a random generator to a data set and its truth.

Examples
--------
>>> sample = sh.designs.sinha_hart(9, q=20)(np.random.default_rng(0))
>>> sample.theta.shape, sample.replicates.shape
((20,), (20, 4))
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from shrinkage._typing import Floats, Matrix, Numbers
from shrinkage.errors import InputError
from shrinkage.inputs.counts import observe_binomial, observe_poisson
from shrinkage.inputs.observations import Observations, observe
from shrinkage.inputs.options import as_count, as_number, as_probability
from shrinkage.inputs.sources import observe_replicates
from shrinkage.limits import MOST_REPEATS

__all__ = ["Sample", "crowley", "sinha_hart", "sparse"]

#: The rows of Crowley's Table 1, as {true value: how many units have it}.
CROWLEY = [
    {0: 20},
    *({0: 19, value: 1} for value in (1, 2, 3, 4, 10)),
    *({0: 10, value: 10} for value in (1, 2, 3, 4, 10)),
    *({0: 14, step: 3, 2 * step: 3} for step in (1, 2, 3, 4)),
    *({0: 6, step: 7, 2 * step: 7} for step in (1, 2, 3, 4)),
    *(dict.fromkeys(range(0, 4 * step, step), 5) for step in (1, 2, 3, 4)),
    *(dict.fromkeys(range(0, 6 * step, step), 3) | {6 * step: 2} for step in (1, 2)),
]

#: Of Sinha and Hart's examples: those with known variances, all, and the replicates in the rest.
KNOWN_VARIANCE_EXAMPLES, EXAMPLES, REPLICATES = 8, 14, 4


@dataclass(frozen=True)
class Sample:
    """One simulated data set.

    Attributes
    ----------
    theta : ndarray
        The true values.
    endog, se : array_like, optional
        The estimates and their standard errors; or else,
    replicates : array_like, optional
        one row of observations per unit.
    exog : array_like, optional
        Covariates, which go to the models that take them.
    variances : ndarray, optional
        The true variance of one observation, to score the models that estimate it.
    df : array_like, optional
        The degrees of freedom of `se`.
    trials, exposure : array_like, optional
        With one of these in place of `se`, `endog` has counts and `theta` the true rates.
    """

    theta: Floats
    endog: Numbers | None = None
    se: Numbers | None = None
    replicates: Matrix | None = None
    exog: Matrix | None = None
    variances: Floats | None = None
    df: Numbers | None = None
    trials: Numbers | None = None
    exposure: Numbers | None = None

    @classmethod
    def checked(cls, drawn: object) -> "Sample":
        """Check what a design returned, and make it a `Sample`."""
        if isinstance(drawn, tuple) and len(drawn) == 3:
            drawn = cls(*drawn)
        if not isinstance(drawn, cls):
            raise InputError("A design must return (theta, endog, se) or a designs.Sample.")
        theta, n_units = np.asarray(drawn.theta, dtype=float), len(drawn.observations())
        if theta.shape != (n_units,) or not np.isfinite(theta).all():
            raise InputError(f"The design's theta must be {n_units} finite numbers, one per unit.")
        return replace(drawn, theta=theta)

    def observations(self) -> Observations:
        """Return the data as a model receives them."""
        rest: dict[str, Any] = {"labels": None, "missing": "raise", "exog": self.exog}
        kinds = [
            x for x in ("se", "replicates", "trials", "exposure") if getattr(self, x) is not None
        ]
        if kinds != ["se"] and (len(kinds) > 1 or self.df is not None):
            raise InputError(
                "A Sample has se, perhaps with df; or one of replicates, trials and exposure."
            )
        if self.replicates is not None:
            return observe_replicates(self.replicates, **rest)
        if self.trials is not None:
            return observe_binomial(self.endog, self.trials, **rest)
        if self.exposure is not None:
            return observe_poisson(self.endog, self.exposure, **rest)
        return observe(self.endog, self.se, self.df, **rest)


Design = Callable[[np.random.Generator], Sample]


def crowley(row: int) -> Design:
    """Return one of the 25 designs of Crowley's (1993) Table 1: 20 fixed means, with ``se = 1``.

    Her table has the total loss, which is 20 times the risk of `simulate`.

    Examples
    --------
    >>> sh.designs.crowley(6)(np.random.default_rng(0)).theta[-3:].tolist()
    [0.0, 0.0, 10.0]
    """
    counts = CROWLEY[_numbered(row, "row", len(CROWLEY)) - 1]
    return partial(_fixed, np.repeat(list(counts), list(counts.values())).astype(float))


def sinha_hart(example: int, q: int) -> Design:
    """Return one of the 14 examples of Sinha and Hart's (2019) section 4, with `q` units.

    In 1 to 8 the variances are known; in 9 to 14 each unit has four replicates. The designs are
    those behind the paper's tables: see ``docs/papers.md``.

    Examples
    --------
    >>> sample = sh.designs.sinha_hart(3, q=5)(np.random.default_rng(0))
    >>> np.allclose(sample.theta, sample.se**2)
    True
    """
    return partial(
        _example, _numbered(example, "example", EXAMPLES), as_count(q, "q", limit=MOST_REPEATS)
    )


def sparse(q: int, null: float = 0.9, scale: float = 3.0, df: float = np.inf) -> Design:
    """Return a design in which most true values are 0, and variances are U(0.1, 1).

    Parameters
    ----------
    q : int
        The number of units.
    null : float
        The probability that a true value is 0.
    scale, df : float
        The others are `scale` times Student's t with `df` degrees of freedom; by default normal.

    Examples
    --------
    >>> sample = sh.designs.sparse(1000)(np.random.default_rng(0))
    >>> round(float(np.mean(sample.theta == 0)), 1)
    0.9
    """
    df = 1e9 if df == np.inf else as_number(df, "df", low=0, strict=True)
    scale = as_number(scale, "scale", low=0)
    return partial(
        _sparse, as_count(q, "q", limit=MOST_REPEATS), as_probability(null, "null"), scale, df
    )


def _numbered(value: int, name: str, most: int) -> int:
    if (number := as_count(value, name)) > most:
        raise InputError(f"{name} must be from 1 to {most}; got {value!r}.")
    return number


def _fixed(theta: Floats, rng: np.random.Generator) -> Sample:
    return Sample(theta.copy(), rng.normal(theta), np.ones(len(theta)))


def _sparse(q: int, null: float, scale: float, df: float, rng: np.random.Generator) -> Sample:
    theta = np.where(rng.random(q) < null, 0, scale * rng.standard_t(df, q))
    se = np.sqrt(rng.uniform(0.1, 1, q))
    return Sample(theta, rng.normal(theta, se), se)


def _example(example: int, q: int, rng: np.random.Generator) -> Sample:
    theta, variances = _means_and_variances(example, q, rng)
    sd = np.sqrt(variances)
    if example > KNOWN_VARIANCE_EXAMPLES:
        table = rng.normal(theta[:, None], sd[:, None], (q, REPLICATES))
        return Sample(theta, replicates=table, variances=variances)
    errors = rng.uniform(-np.sqrt(3), np.sqrt(3), q) if example == 6 else rng.standard_normal(q)
    return Sample(theta, theta + sd * errors, sd)


def _means_and_variances(example: int, q: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    even, heads, z = rng.uniform(0.1, 1, q), rng.random(q) < 0.5, rng.standard_normal(q)
    match example:
        case 1:
            return z, even
        case 2:
            return rng.random(q), even
        case 3 | 6:
            return even, even
        case 4:
            variances = 1 / rng.chisquare(10, q)
            return variances, variances
        case 5:
            variances = np.where(heads, 0.1, 0.5)
            return 2 * heads + np.sqrt(variances) * z, variances
        case 7:
            return 3 * heads + 0.1 * z, even
        case 8 | 11:
            first = rng.random((q, 1)) < (0.6 if example == 8 else 0.95)
            m, lam, alpha, beta = np.where(first, [2, 2, 5, 2], [10, 4, 3, 3]).T
            variances = beta / rng.standard_gamma(alpha)
            return m + np.sqrt(variances / lam) * z, variances
        case 9:
            return np.sqrt(3) * z, 2 / rng.standard_gamma(5, q)
        case 10:
            return np.sqrt(3) * z, rng.standard_gamma(9, q) / 3
        case 12:
            return 1 + 3 * heads + rng.random(q), 4 * even
        case 13:
            return 3 + z, rng.uniform(np.maximum(2 + z, 0.1), np.maximum(4 + z, 1))
        case _:
            centre = np.abs(3 + z) / 3
            return 3 + z, np.maximum(rng.normal(centre, centre + 1), 0.1)
