"""The posterior of the coefficients and tau under any likelihood.

Tau is integrated by quadrature. At each of its nodes the coefficients are drawn about their mode,
and weighted by the exact likelihood.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import logsumexp, stdtrit

from shrinkage._typing import Floats
from shrinkage.latent.exact import ExactModel, warn_if_unbounded
from shrinkage.latent.target import normal_priors
from shrinkage.numerics import importance
from shrinkage.numerics.quadrature import Density, LogDensity
from shrinkage.posterior.components import Components
from shrinkage.priors.averaged import AveragedPrior

#: The draws at each node of tau are as many as a budget of likelihood evaluations allows, within
#: the two limits.
WORK, FEWEST_DRAWS, MOST_DRAWS = 1_000_000, 8, 256

#: Fewer draws than this for each coefficient cannot improve on Laplace's normal, which is then
#: used.
DRAWS_PER_COEFFICIENT = 16

#: A prior on the mean that is not normal is tabulated at this many of its quantiles, and as many of
#: the likelihood's.
TABULATED = 200


@dataclass(frozen=True)
class ExactHyperPosterior:
    """The posterior of tau and the standardised coefficients, as weighted draws.

    Attributes
    ----------
    model : ExactModel
    tau : Density
    coef : ndarray
        Nodes of tau by draws by coefficients. A single draw is the centre of a normal.
    weight : ndarray
        Nodes by draws; all of them sum to 1.
    root : ndarray
        At each node, about a root of the coefficients' covariance.
    """

    model: ExactModel
    tau: Density
    coef: Floats
    weight: Floats
    root: Floats

    @classmethod
    def of(
        cls, model: ExactModel, over_tau: Callable[[LogDensity], Density], mean_prior: Any = None
    ) -> Self:
        """Integrate over tau and the coefficients.

        `over_tau` multiplies a likelihood by the prior of tau, and places the nodes. `mean_prior`
        is a scipy distribution for the one coefficient, unless the model has a prior of its own.
        """

        def rough(tau: Floats) -> Floats:
            modes = model.modes(model.bins, tau)
            if mean_prior is None:
                return modes.log_evidence
            return (
                modes.log_evidence
                + _Tabulated.of(model, modes.coef, modes.root, mean_prior).log_total
            )

        density = over_tau(rough)
        tau, p = density.nodes, model.p
        modes = model.modes(model.bins, tau)
        if mean_prior is None:
            warn_if_unbounded(modes.root[np.argmax(np.cumsum(density.weights) > 0.1)])
        affordable = np.clip(WORK / len(tau) / len(model.bins.points), FEWEST_DRAWS, MOST_DRAWS)
        count = int(affordable) // 2 * 2
        if mean_prior is not None:
            coef, log_ratio = _Tabulated.of(model, modes.coef, modes.root, mean_prior).draws(count)
            root = coef.std(axis=1)[:, :, None]
        elif p == 0 or count < DRAWS_PER_COEFFICIENT * p:
            return cls(model, density, modes.coef[:, None], density.weights[:, None], modes.root)
        else:
            z, log_proposal = importance.t_scores(count, p)
            # Resampling in order of the first coefficient covers its range evenly.
            z, log_proposal = z[order := np.argsort(z[:, 0])], log_proposal[order]
            coef, root = modes.coef[:, None] + z @ modes.root, modes.root
            log_ratio = np.linalg.slogdet(root)[1][:, None] - log_proposal
        flat = coef.reshape(-1, p)
        logs = model.bins.log_likelihood(flat, np.repeat(tau, count)) + model.log_prior(flat)[0]
        logs = logs.reshape(len(tau), count) + log_ratio
        total = logsumexp(logs, axis=1)
        correction = total - rough(tau)
        heights = density.heights * np.exp(correction - correction.max()).reshape(
            density.heights.shape
        )
        density = replace(density, heights=heights)
        density = replace(density, heights=heights / density.weights.sum())
        return cls(
            model, density, coef, density.weights[:, None] * np.exp(logs - total[:, None]), root
        )

    def prior(self, count: int) -> AveragedPrior:
        """Return the average of about `count` normal priors, in the data's units."""
        kept, share = importance.resampled(self.weight.ravel(), count)
        node, draw = np.unravel_index(kept, self.weight.shape)
        within = self.weight[node] / self.weight[node].sum(axis=1, keepdims=True)
        centre = np.einsum("kd,kdp->kp", within, self.coef[node])
        kernel = importance.smoothing(len(kept)) if self.weight.shape[1] > 1 else 1.0
        root = self.root[node]
        z = np.einsum("kij,kj->ki", np.linalg.pinv(root), self.coef[node, draw] - centre)
        z = np.sqrt(1 - kernel**2) * importance.centred(z, share, np.zeros(self.model.p))
        coef = centre + np.einsum("kij,kj->ki", root, z)
        coef, root = self.model.in_data_units(coef, kernel * root)
        return normal_priors(
            self.model.target, share, coef, self.model.scale * self.tau.nodes[node], root
        )

    def coefficient_rows(self, levels: Floats) -> Floats:
        """Return each coefficient's mean, sd and quantiles, in the data's units."""
        count, p = self.weight.size, self.model.p
        drawn = self.weight.shape[1] > 1
        coef, root = self.model.in_data_units(self.coef.reshape(count, p), self.root * (not drawn))
        sd = np.repeat(np.linalg.norm(root, axis=2), self.weight.shape[1], axis=0)
        each = Components(self.weight.ravel(), coef.T, sd.T)
        moments = np.array(each.moments())
        return np.vstack([moments, each.quantiles(levels, lambda: moments)]).T


@dataclass(frozen=True)
class _Tabulated:
    """A proposal for the mean at each tau: its prior times a t approximation to its likelihood."""

    model: ExactModel
    prior: Any
    edges: Floats
    log_shape: Floats
    levels: Floats

    @classmethod
    def of(cls, model: ExactModel, coef: Floats, root: Floats, prior: Any) -> Self:
        """Tabulate it, given the likelihood's standardised mode `coef` and error `root`."""
        centre, sd = model.in_data_units(coef, root)
        sd, df = np.abs(sd[:, 0]), importance.PROPOSAL_DF
        even = (np.arange(TABULATED) + 0.5) / TABULATED
        even = np.concatenate([[1e-9, 1e-6, 1e-4], even, [1 - 1e-4, 1 - 1e-6, 1 - 1e-9]])
        own = np.broadcast_to(prior.ppf(even), (len(sd), len(even)))
        edges = np.sort(
            np.clip(np.hstack([own, centre + sd * stdtrit(df, even)]), *prior.support())
        )
        z = ((edges[:, 1:] + edges[:, :-1]) / 2 - centre) / sd
        return cls(
            model, prior, edges, -(df + 1) / 2 * np.log1p(z**2 / df) - np.log(sd), prior.cdf(edges)
        )

    @property
    def log_total(self) -> Floats:
        """The log of the product's integral, over the likelihood's."""
        return np.log(self._masses.sum(axis=1) + 1e-300)

    def draws(self, count: int) -> tuple[Floats, Floats]:
        """Return draws, and the log of the prior's density over theirs."""
        masses, rows = self._masses, np.arange(len(self.edges))[:, None]
        cumulative = np.cumsum(masses, axis=1)
        # Each node's draws are shifted by the golden ratio, so that together they fill the gaps.
        shift = (0.5 + rows * importance.GOLDEN) % 1
        wanted = (np.arange(count) + shift) / count * cumulative[:, -1:]
        cell = np.array([np.searchsorted(*pair) for pair in zip(cumulative, wanted, strict=True)])
        left = (cumulative[rows, cell] - wanted) / np.maximum(masses[rows, cell], 1e-300)
        levels = self.levels[rows, cell + 1] - left * np.diff(self.levels)[rows, cell]
        values = np.clip(self.prior.ppf(levels), self.edges[rows, cell], self.edges[rows, cell + 1])
        coef = (values - self.model.first_fit) / self.model.to_coefficients.item()
        return coef[:, :, None], self.log_total[:, None] - self.log_shape[rows, cell]

    @property
    def _masses(self) -> Floats:
        return np.diff(self.levels) * np.exp(self.log_shape)
