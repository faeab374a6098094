"""Six units' data of every kind that is not plain estimates, and the way to draw new results."""

from dataclasses import dataclass

import numpy as np
from own_likelihood import Gamma

EVENTS, SIZES = np.array([0, 1, 3, 8, 9, 12]), np.array([6, 20, 10, 10, 10, 12])
MEANS, ERRORS = np.array([-2, -0.5, 0.3, 1, 4, 6]), np.array([1, 0.5, 1, 0.7, 1, 2])


@dataclass(frozen=True)
class Kind:
    """A constructor, its columns and options, and the same units as `predict` takes them."""

    source: str | None
    columns: tuple
    options: dict
    new: dict

    def build(self, model, rows=slice(None), columns=None, **options):
        columns = [x[rows] for x in columns or self.columns]
        if self.source == "from_likelihood":
            columns = [Gamma(*columns)]
        return (getattr(model, self.source) if self.source else model)(
            *columns, **self.options | options
        )

    def draw(self, res, values, n_new, rng):
        if self.source == "from_binomial":
            return rng.binomial(n_new, values) / n_new
        if self.source == "from_poisson":
            return rng.poisson(values * n_new * SIZES) / (n_new * SIZES)
        if self.source == "from_intervals":
            return values * rng.lognormal(0, ERRORS / 4 / np.sqrt(n_new), values.shape)
        if self.source == "from_two_proportions":
            return res.model.data.likelihood.source.draw(values, np.full(6, n_new), rng)
        if self.source == "from_likelihood":
            return rng.gamma(n_new, values / n_new)
        own, n = res.model.data.likelihood, 4 if self.source else 1
        squares = own.total_df * own.width**2 + (own.y - values) ** 2
        return rng.normal(
            values, np.sqrt(n / n_new * squares / rng.chisquare(own.total_df + 1, values.shape))
        )


WAITS = np.exp(MEANS / 4), SIZES.astype(float)
ARMS = 3 * EVENTS, 4 * SIZES, np.array([2, 9, 6, 7, 5, 0]), np.array([30, 50, 40, 40, 25, 20])
ARM_NAMES = "endog", "trials", "control_successes", "control_trials"
LIMITS = tuple(np.exp((MEANS + x * ERRORS) / 4) for x in (0, -1.96, 1.96))
KINDS = {
    "t": Kind(
        None,
        (MEANS, ERRORS, np.array([9, 8, 30, 6, 12, 7])),
        {},
        {"endog": MEANS, "se": ERRORS, "df": [9, 8, 30, 6, 12, 7]},
    ),
    "replicates": Kind(
        "from_summary",
        (MEANS, 2 * ERRORS, np.full(6, 4)),
        {},
        {"endog": MEANS, "se": ERRORS, "df": 3},
    ),
    **{
        x: Kind("from_binomial", (EVENTS, SIZES), {"link": x}, {"endog": EVENTS, "trials": SIZES})
        for x in ("arcsine", "logit")
    },
    **{
        x: Kind("from_poisson", (EVENTS, SIZES), {"link": x}, {"endog": EVENTS, "exposure": SIZES})
        for x in ("sqrt", "log")
    },
    **{
        x: Kind(
            "from_two_proportions", ARMS, {"effect": x}, dict(zip(ARM_NAMES, ARMS, strict=True))
        )
        for x in ("difference", "ratio", "odds_ratio")
    },
    "limits": Kind(
        "from_intervals",
        LIMITS,
        {"ratio": True},
        dict(zip(["endog", "lower", "upper"], LIMITS, strict=True)),
    ),
    "own": Kind("from_likelihood", WAITS, {}, {"endog": Gamma(*WAITS)}),
}
