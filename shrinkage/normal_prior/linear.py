"""The posterior that goes with a linear rule: centred on its estimates, and never too narrow.

A rule gives ``estimate = target + weight * (y - target)``. Its error has three parts:

1. The unit's own, with variance ``v * weight``; or, if that is larger, the expectation of
   ``v tau2 / (v + tau2)`` over the posterior of tau. So it keeps a width where tau2 is put at 0.
2. The target's, times ``1 - weight``. All units share it.
3. The weight's. The distance from the target is taken to have the same relative error as
   ``tau2 / (v + tau2)`` has under the posterior of tau. All units share this too.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from shrinkage._typing import Floats
from shrinkage.base.observations import Observations
from shrinkage.normal_prior.likelihood import MarginalModel
from shrinkage.normal_prior.quadrature import tau_posterior
from shrinkage.normal_prior.target import Target
from shrinkage.posterior.base import chunks
from shrinkage.posterior.gaussian import GaussianPosterior

UNCERTAINTY = "bse and the intervals allow for the errors in the fitted target and shrinkage."


@dataclass(frozen=True)
class Tau2Nodes:
    """The posterior of tau2 under the default priors, as weighted nodes in the data's units."""

    tau2: Floats
    weight: Floats

    @classmethod
    def of(cls, model: MarginalModel) -> "Tau2Nodes":
        """Integrate over tau."""
        posterior = tau_posterior(model)
        return cls((model.scale * posterior.tau) ** 2, posterior.weight)

    def conditional_variance(self, variance: Floats) -> tuple[Floats, Floats]:
        """Return the mean of v tau2 / (v + tau2), and its coefficient of variation."""
        centre = self.weight @ self.tau2
        with np.errstate(divide="ignore"):
            precision = np.minimum(centre / variance, 1e100)
        first, second = np.empty((2, len(variance)))
        for rows in chunks(len(variance), 4 * len(self.tau2)):
            own = precision[rows] + (centre / self.tau2)[:, None]
            np.reciprocal(own, out=own)
            first[rows] = self.weight @ own
            own -= first[rows]
            second[rows] = self.weight @ np.square(own, out=own)
        return centre * first * (variance > 0), np.sqrt(second) / first * (variance > 0)


@dataclass(frozen=True)
class NormalPrior:
    """A fitted normal prior, with what is known of its errors.

    Attributes
    ----------
    target : Target
    coef, root : ndarray
        The coefficients, and a matrix that times its transpose is their covariance.
    tau2 : float
    nodes : Tau2Nodes
    """

    target: Target
    coef: Floats
    root: Floats
    tau2: float
    nodes: Tau2Nodes

    def posterior(self, data: Observations) -> GaussianPosterior:
        """Return the posterior of units under this prior."""
        design, variance = self.target.design(data), data.variance
        shrinkage = shrinkage_factor(variance, self.tau2)
        centre = self.target.fixed + design @ self.coef
        own = self.tau2 * shrinkage
        return linear_posterior(
            data.y, variance, centre, shrinkage, own, design @ self.root, self.nodes
        )


def shrinkage_factor(variance: Floats, tau2: float | Floats) -> Floats:
    """Return B = v / (v + tau2): 0 for a known unit, and 1 for one with no information."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(variance > 0, 1 / (1 + tau2 / variance), 0.0)


def linear_posterior(
    y: Floats,
    variance: Floats,
    centre: Floats,
    shrinkage: Floats,
    plug_in_variance: Floats,
    centre_loadings: Floats,
    nodes: Tau2Nodes,
) -> GaussianPosterior:
    """Return the posterior of a rule that moves `y` a share `shrinkage` towards `centre`."""
    expected_variance, relative_error = nodes.conditional_variance(variance)
    distance = (1 - shrinkage) * (y - centre)
    loadings = np.column_stack([shrinkage[:, None] * centre_loadings, distance * relative_error])
    own_sd = np.sqrt(np.maximum(plug_in_variance, expected_variance))
    return GaussianPosterior(np.where(shrinkage == 0, y, centre + distance), own_sd, loadings)


def coefficient_table(names: tuple[str, ...], coef: Floats, root: Floats) -> pd.DataFrame | None:
    """Return Wald tests and 95% intervals for the coefficients, if there are any."""
    if not names:
        return None
    bse = np.linalg.norm(root, axis=1)
    z, reach = coef / bse, ndtri(0.975) * bse
    columns = {"estimate": coef, "bse": bse, "z": z, "pvalue": 2 * ndtr(-np.abs(z))}
    columns |= {"lower": coef - reach, "upper": coef + reach}
    return pd.DataFrame(columns, pd.Index(names, name="coefficient"))
