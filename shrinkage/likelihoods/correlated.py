"""Estimates whose errors are correlated."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from shrinkage._typing import Floats
from shrinkage.likelihoods.base import Likelihood
from shrinkage.likelihoods.covariances import Covariance, Spectral, factored
from shrinkage.likelihoods.normal import Normal


@dataclass(frozen=True, kw_only=True)
class Correlated(Normal):
    """``y ~ N(theta, V)``, where V has the diagonal ``se**2`` and the CSR matrix `correlation`."""

    correlation: Any

    independent = False

    def __getitem__(self, rows: Any) -> Self:
        units = np.arange(len(self))[rows]
        return replace(super().__getitem__(rows), correlation=self.correlation[units][:, units])

    @cached_property
    def factor(self) -> Covariance:
        """The factorisation of V that a fit uses."""
        return factored(self.se, self.correlation)

    def without_correlation(self) -> Normal:
        """Return the same estimates as if their errors were independent."""
        return Normal(self.y, self.se, absent=self.absent)

    def draw(self, values: Floats, n_new: Floats, rng: np.random.Generator) -> Floats:
        """Draw the mean of `n_new` repeats of the whole study, with errors correlated as now."""
        errors = self.factor.errors(len(values), rng)
        if (unseen := np.isinf(self.se)).any():
            errors[:, unseen] = np.inf * rng.choice([-1, 1], (len(values), unseen.sum()))
        return values + errors / np.sqrt(n_new)

    def _errors(self, rng: np.random.Generator) -> Floats:
        return self.factor.errors(1, rng)[0]


def factor_of(errors: Likelihood) -> Covariance:
    """Return the factored covariance of normal errors, whether correlated or not."""
    return errors.factor if isinstance(errors, Correlated) else Spectral(errors.se**2)
