"""The Dirichlet posterior of some categories' probabilities."""

import numpy as np
from scipy import special

from shrinkage._typing import Floats, Ints
from shrinkage.posterior.base import Posterior, Tails


class DirichletPosterior(Posterior):
    """A Dirichlet distribution with the parameters `concentration`, of total `size`.

    The parameters may sum to less than `size`; the rest belongs to categories that are not
    listed. `mean` is the estimate to report.
    """

    def __init__(self, concentration: Floats, size: float, mean: Floats) -> None:
        self.concentration, self.size, self.mean = concentration, size, mean
        shares = concentration / size
        self.sd = np.sqrt(shares * (1 - shares) / (size + 1))

    def tails(self, threshold: Floats) -> Tails:
        """Return each unit's probabilities of being below, at and above its threshold."""
        arguments = self.concentration, self.size - self.concentration, np.clip(threshold, 0, 1)
        return Tails(special.betainc(*arguments), np.zeros(len(self)), special.betaincc(*arguments))

    def quantiles(self, levels: Floats) -> Floats:
        """Return the quantiles, as levels by units."""
        own, position = np.unique(self.concentration, return_inverse=True)
        return special.betaincinv(own, self.size - own, levels[:, None])[:, position]

    def sample(self, size: int, rng: np.random.Generator, units: Ints) -> Floats:
        """Return joint draws of some units, as draws by units."""
        shapes = np.append(
            self.concentration[units], max(self.size - self.concentration[units].sum(), 0)
        )
        draws = rng.standard_gamma(shapes, (size, len(shapes)))
        return draws[:, :-1] / draws.sum(axis=1, keepdims=True)
