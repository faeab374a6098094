"""Normal posteriors whose units are independent given a few shared terms."""

import itertools
import math

import numpy as np
from scipy.special import ndtri

from shrinkage._typing import Floats, Ints
from shrinkage.posterior.base import (
    Posterior,
    Slice,
    Tails,
    Transform,
    normal_moments,
    normal_nodes,
    normal_tails,
)

#: The error that the quadrature over each shared term aims at.
TOLERANCE = 1e-5

#: Limits on a quadrature: its nodes for one shared term, its nodes in all, its nodes times units,
#: and its terms. Past any of them, draws are cheaper.
MOST_NODES_PER_TERM, MOST_NODES, MOST_NODE_UNITS, MOST_TERMS = 48, 1_500, 8_000_000, 64


class GaussianPosterior(Posterior):
    """``theta[i] = mean[i] + loadings[i] @ z + own_sd[i] * e[i]``, with standard normal z and e.

    Parameters
    ----------
    mean, own_sd : ndarray
        One per unit.
    loadings : ndarray
        Units by shared terms.
    block : ndarray of int, optional
        Each unit's block, numbered from 0. Each block has its own independent z.
    """

    def __init__(
        self, mean: Floats, own_sd: Floats, loadings: Floats, block: Ints | None = None
    ) -> None:
        self.mean, self.own_sd, self.loadings, self.block = mean, own_sd, loadings, block
        self.sd = np.sqrt(own_sd**2 + np.einsum("ij,ij->i", loadings, loadings))

    def tails(self, threshold: Floats) -> Tails:
        """Return each unit's probabilities of being below, at and above its threshold."""
        return normal_tails(self.mean, self.sd, threshold)

    def quantiles(self, levels: Floats) -> Floats:
        """Return the quantiles, as levels by units."""
        return self.mean + ndtri(levels)[:, None] * self.sd

    def sd_of(self, transform: Transform) -> Floats:
        """Return the standard deviation of a function of each unit."""
        return np.sqrt(normal_moments(transform, self.mean, self.sd)[1])

    def sample(self, size: int, rng: np.random.Generator, units: Ints) -> Floats:
        """Return joint draws of some units, as draws by units."""
        loadings = self.loadings[units]
        draws = rng.standard_normal((size, len(units)))
        draws *= self.own_sd[units]
        if self.block is None:
            draws += rng.standard_normal((size, loadings.shape[1])) @ loadings.T
        else:
            for term in loadings.T:
                shared = rng.standard_normal((size, self.block.max() + 1))
                draws += shared[:, self.block[units]] * term
        draws += self.mean[units]
        return draws

    def covariance(self, units: Ints) -> Floats:
        """Return the covariance matrix of some units."""
        shared = self.loadings[units] @ self.loadings[units].T
        if self.block is not None:
            shared *= self.block[units, None] == self.block[units]
        return shared + np.diag(self.own_sd[units] ** 2)

    def slices(self, units: Ints, noise: Floats, *, relative: bool) -> list[Slice] | None:
        """Return a Gauss-Hermite rule over the shared terms, or None if it would be too large."""
        loadings = self.loadings[units]
        if self.block is not None:
            member = self.block[units, None] == np.unique(self.block[units])[: MOST_TERMS + 1]
            if member.shape[1] * max(loadings.shape[1], 1) > MOST_TERMS:
                return None
            loadings = (member[:, :, None] * loadings[:, None, :]).reshape(len(units), -1)
        sd = np.sqrt(self.own_sd[units] ** 2 + noise)
        return gaussian_slices(self.mean[units], sd, loadings, relative=relative)


class RulePosterior(GaussianPosterior):
    """A rule's posterior, with each unit's b and the relative error (`doubt`) of its variance."""

    def __init__(
        self,
        mean: Floats,
        own_sd: Floats,
        loadings: Floats,
        shrinkage: Floats,
        doubt: Floats,
        block: Ints | None = None,
    ) -> None:
        super().__init__(mean, own_sd, loadings, block)
        self.shrinkage, self.doubt = shrinkage, doubt

    def plugged_in(self, variance: Floats) -> GaussianPosterior:
        """Return the posterior under the normal prior that shrinks each unit as the rule does."""
        seen = np.isfinite(variance)
        own = np.clip(1 - self.shrinkage, 0, 1) * np.where(seen, variance, 0)
        # A unit with no data has the prior's variance, which the noisiest of the others shows.
        prior_sd = self.own_sd
        if (
            seen.any()
            and (b := self.shrinkage[noisiest := np.argmax(np.where(seen, variance, -1))]) > 0
        ):
            prior_sd = np.sqrt(own[noisiest] / b)
        return GaussianPosterior(
            self.mean, np.where(seen, np.sqrt(own), prior_sd), self.loadings[:, :0]
        )


def gaussian_slices(
    mean: Floats, sd: Floats, loadings: Floats, *, relative: bool, tolerance: float = TOLERANCE
) -> list[Slice] | None:
    """Integrate out shared terms, with more nodes for those that move units further apart."""
    if not loadings.any():
        return [Slice(1.0, mean, sd)]
    if relative:
        loadings = loadings - _common_movement(loadings, sd)
    reach = np.abs(loadings).max(axis=1)
    if np.any(reach > MOST_NODES_PER_TERM * sd):
        return None
    scaled = loadings / np.where(sd > 0, sd, 1.0)[:, None]
    directions = np.linalg.eigh(scaled.T @ scaled)[1]
    counts = [hermite_count(s, tolerance) for s in np.abs(scaled @ directions).max(axis=0)]
    total = math.prod(counts)
    if max(counts) > MOST_NODES_PER_TERM or total > min(MOST_NODES, MOST_NODE_UNITS / len(mean)):
        return None
    rotated = loadings @ directions
    rules = [list(zip(*normal_nodes(count), strict=True)) for count in counts]
    slices = []
    for corner in itertools.product(*rules):
        point, weights = np.transpose(corner)
        if weights.prod() > 1e-3 * tolerance / total:
            slices.append(Slice(weights.prod(), mean + rotated @ point, sd))
    return slices


def _common_movement(loadings: Floats, sd: Floats) -> Floats:
    """Average the loadings by precision, so that the sharpest units move least."""
    if sd.min() == 0:
        return loadings[sd.argmin()]
    return np.average(loadings, axis=0, weights=(sd.min() / sd) ** 2)


def hermite_count(strength: float, tolerance: float) -> int:
    """Count the nodes for a term that moves a unit by `strength` of its own sd.

    The error of k nodes on a normal cdf falls as (strength^2 / (1 + strength^2))^k / 4.
    """
    if strength**2 < 4 * tolerance:
        return 1
    return math.ceil(math.log(4 * tolerance) / -math.log1p(strength**-2))
