"""The posterior under Auto's average of priors."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from shrinkage._ext.mixture_draws import add_shared
from shrinkage._typing import Floats, Ints
from shrinkage.base.observations import Observations
from shrinkage.inference.intervals import Envelope
from shrinkage.models.auto.arcsine import ArcsineBias
from shrinkage.models.auto.candidate import Candidate
from shrinkage.models.auto.frame import Frame, Inputs
from shrinkage.posterior.averaged import AveragedPosterior
from shrinkage.posterior.base import Posterior, chunks
from shrinkage.posterior.components import Components
from shrinkage.posterior.mixture import MixturePosterior


@dataclass(frozen=True)
class AveragedPrior:
    """Fitted candidates, their posterior probabilities, and any bias to take from the data."""

    frame: Frame
    candidates: list[Candidate]
    weights: Floats
    bias: ArcsineBias | None

    def posterior(self, data: Observations) -> AveragedPosterior:
        """Return the posterior of units under the average."""
        return AveragedPosterior(self.posteriors(data), self.weights)

    def intervals(self, data: Observations, posterior: Posterior) -> Envelope:
        """Return the limits under this prior, stretched to hold the estimates of another."""
        return Envelope([self.posterior(data)], posterior)

    def posteriors(self, data: Observations) -> list["UnderCandidate"]:
        """Return that under each candidate."""
        exog, data = exog_of(data), unbiased(data, self.bias)
        inputs, origin = self.frame.inputs(data.y, data.se, exog), self.frame.origin(exog)
        return [UnderCandidate(x, self.frame, inputs, origin, data) for x in self.candidates]


def unbiased(data: Observations, bias: ArcsineBias | None) -> Observations:
    """Return the data less their bias."""
    return data if bias is None else replace(data, y=data.y - bias.at(data.se))


def exog_of(data: Observations) -> Floats:
    """Return the covariates, as a matrix that may have no columns."""
    return np.empty((len(data), 0)) if data.covariates is None else data.covariates.matrix


class UnderCandidate(MixturePosterior):
    """The posterior under one candidate. The error in its locations and slopes is shared."""

    def __init__(
        self, candidate: Candidate, frame: Frame, inputs: Inputs, origin: Floats, data: Observations
    ) -> None:
        super().__init__(len(data), candidate.shape.groups + len(frame.escape_sd))
        self.candidate, self.frame, self.inputs, self.origin = candidate, frame, inputs, origin
        self.y, self.se = data.y, data.se

    def components(self, units: Ints) -> Components:
        """Return the mixtures of some units."""
        own, pull = self._given_the_prior(units)
        by_location, by_slope = self._errors()
        shared = self.inputs.design[units] @ by_slope
        variance = (
            np.sum(shared**2, axis=1)
            + 2 * by_location @ shared.T
            + np.sum(by_location**2, axis=1)[:, None]
        )
        return Components(
            own.weight, own.mean, np.sqrt(own.sd**2 + pull**2 * np.maximum(variance.T, 0))
        )

    def sample(self, size: int, rng: np.random.Generator, units: Ints) -> Floats:
        """Return joint draws of some units, as draws by units."""
        by_location, by_slope = self._errors()
        z, draws = rng.standard_normal((size, by_slope.shape[1])), np.empty((size, len(units)))
        locations, slopes = z @ by_location.T, z @ by_slope.T
        for rows in chunks(len(units), 4 * self.n_components):
            own, pull = self._given_the_prior(units[rows])
            chosen = own.choose(size, rng)
            values = own.draw_from(chosen, rng)
            add_shared(values, chosen, pull, locations, slopes @ self.inputs.design[units[rows]].T)
            draws[:, rows] = values
        return draws

    def _errors(self) -> tuple[Floats, Floats]:
        """Return the loadings of the locations, which are 0 for outliers, and of the slopes."""
        root, first = self.frame.scale * self.candidate.root, 4 * self.candidate.shape.groups
        return np.pad(root[:first:4], ((0, len(self.frame.escape_sd)), (0, 0))), root[first:]

    def _given_the_prior(self, units: Ints) -> tuple[Components, Floats]:
        """Return the plug-in posteriors, and the weight of the prior's mean in each component."""
        frame, inputs = self.frame, self.inputs[units]
        y, se, groups = self.y[units], self.se[units], self.candidate.shape.groups
        weight, mean, variance = self.candidate.given(inputs)
        total = variance + inputs.v
        evidence = (
            np.log(np.maximum(weight, 1e-300))
            - ((inputs.y - mean) ** 2 / total + np.log(total)) / 2
        )
        weight = softmax(np.vstack([evidence, frame.escapes(inputs.y, inputs.v)]), axis=0)
        wide = np.broadcast_to(frame.escape_sd[:, None] ** 2, (len(frame.escape_sd), len(y)))
        mean = self.origin[units] + frame.scale * np.vstack([mean, np.zeros(wide.shape)])
        variance = frame.scale**2 * np.vstack([variance, wide])
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            pull = np.where(se == 0, 0, 1 / (1 + variance / se**2))
        estimate = np.where(pull > 0.5, mean + (1 - pull) * (y - mean), y + pull * (mean - y))
        own = Components(weight.T, estimate.T, np.sqrt(pull * variance).T)
        pull[groups:] = 0
        return own, pull.T
