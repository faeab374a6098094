"""One of Auto's candidate priors: a mixture of normals, its fit, and its evidence."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import gammaln, softmax

from shrinkage._ext.mixture_terms import mixture_terms
from shrinkage._typing import Floats
from shrinkage.inference.intervals import CAUTION
from shrinkage.models.auto.frame import Inputs

#: Each parameter has a t prior with these degrees of freedom, and this centre and scale.
FREEDOM = 4
LOCATION = (0, 1)
LOG_SD = (-1, 1)
LOGIT = (0, 1)
GATE = (0, 1.5)
TREND = (0, 0.5)
COVARIATE = (0, 1e3)

#: The log sd that stands for an atom.
ATOM = -300.0

MOST_STEPS, CONVERGED = 40, 1e-9

TRENDS = {"none": [], "variance": [0], "log se": [1], "both": [0, 1]}


class Shape(NamedTuple):
    """The structure of a prior.

    Attributes
    ----------
    groups : int
        Its components.
    spread : {"none", "common", "separate"}
        Whether they are atoms, have one sd, or have one each.
    centred : bool
        Whether they share one location, and so describe heavy tails and not groups.
    trend : str
        What their locations all move with: a key of `TRENDS`.
    scaled, gated : bool
        Whether their sds are proportional to se; and whether their weights depend on it.
    """

    groups: int = 1
    spread: Literal["none", "common", "separate"] = "common"
    centred: bool = False
    trend: str = "none"
    scaled: bool = False
    gated: bool = False

    def __str__(self) -> str:
        noun = "point" if self.spread == "none" else "normal"
        words = [f"{self.groups} {noun}{'s' * (self.groups > 1)}"]
        words += ["one centre"] * self.centred + ["own sds"] * (
            self.spread == "separate" and not self.centred
        )
        words += [f"mean by {'se, curved' if self.trend == 'both' else self.trend}"] * (
            self.trend != "none"
        )
        return ", ".join(words + ["sd by se"] * self.scaled + ["weights by se"] * self.gated)

    @property
    def linked(self) -> bool:
        """Whether the true values depend on se."""
        return self.trend != "none" or self.scaled or self.gated

    @property
    def log_prior(self) -> float:
        """The log of its prior probability, up to a constant: each complication costs a little."""
        extras = len(TRENDS[self.trend]) + self.scaled + self.gated + (self.spread == "separate")
        return -0.7 * extras - float(np.log(self.groups))


@dataclass(frozen=True)
class Candidate:
    """A fitted prior.

    Attributes
    ----------
    at : ndarray
        Its parameters, as `mixture_terms` takes them.
    root : ndarray
        A matrix that times its transpose is their covariance.
    llf, evidence : float
        The log-likelihood, and Laplace's approximation to the log of the posterior probability.
    """

    shape: Shape
    at: Floats
    root: Floats
    llf: float
    evidence: float

    @property
    def parts(self) -> Floats:
        """Each component's location, log sd, logit and slope of the logit, as rows."""
        return self.at[: 4 * self.shape.groups].reshape(-1, 4)

    @property
    def slopes(self) -> Floats:
        """The slopes that all components share."""
        return self.at[4 * self.shape.groups :]

    def widened(self) -> "Candidate":
        """Return it with each sd raised by `CAUTION` of its standard errors."""
        at, rows = self.at.copy(), slice(1, 4 * self.shape.groups, 4)
        at[rows] += CAUTION * np.linalg.norm(self.root[rows], axis=1)
        return replace(self, at=at)

    def log_likelihood(self, inputs: Inputs) -> float:
        """Return that of some units, with the constant of `llf`."""
        return mixture_terms(*_for_kernel(self.shape, inputs), self.at)[0]

    def given(self, inputs: Inputs) -> tuple[Floats, Floats, Floats]:
        """Return each unit's prior weights, means and variances, as components by units."""
        location, log_sd, logit, slope = self.parts.T[:, :, None]
        gate, stretch = _features(self.shape, inputs)
        weight = softmax(logit + slope * gate, axis=0)
        variance = np.where(log_sd == ATOM, 0, np.exp(2 * log_sd)) * stretch
        return weight, location + inputs.design @ self.slopes, variance


def fit_candidate(shape: Shape, inputs: Inputs, parts: Floats, slopes: Floats) -> Candidate:
    """Climb from a start to the posterior mode, by damped Newton steps."""
    layout, centre, scale = _layout(shape, len(slopes))
    fixed = np.zeros(len(layout))
    fixed[1 : 4 * shape.groups : 4] = ATOM * (shape.spread == "none")
    data = _for_kernel(shape, inputs)

    def evaluate(free: Floats) -> tuple[float, float, Floats, Floats]:
        llf, slope, bend = mixture_terms(*data, fixed + layout @ free)
        z = (free - centre) / scale
        # The prior's curvature is taken as that of a normal with the same slope, so it is positive.
        sharpness = (FREEDOM + 1) / (FREEDOM + z**2) / scale**2
        height = llf - (FREEDOM + 1) / 2 * np.log1p(z**2 / FREEDOM).sum()
        information = np.diag(sharpness) - layout.T @ bend @ layout
        return (
            height,
            llf,
            slope @ layout - sharpness * (free - centre),
            _root(information, sharpness),
        )

    free = np.append(parts, slopes) @ layout / layout.sum(axis=0)
    height, llf, slope, root = evaluate(free)
    reach = 1.0
    for _ in range(MOST_STEPS):
        white = slope @ root
        if white @ white < CONVERGED or reach < 1e-3:
            break
        step = root @ white
        step *= reach / max(np.abs(step).max(), 1)
        trial = evaluate(free + step)
        if trial[0] >= height:
            free, (height, llf, slope, root), reach = free + step, trial, min(2 * reach, 1.0)
        else:
            reach /= 3
    normaliser = gammaln((FREEDOM + 1) / 2) - gammaln(FREEDOM / 2) + np.log(2 / FREEDOM) / 2
    volume = np.linalg.slogdet(root)[1] + np.sum(normaliser - np.log(scale))
    # The components could be numbered in any order, and each order is another mode.
    evidence = height + volume + gammaln(shape.groups + 1) + shape.log_prior
    return Candidate(shape, fixed + layout @ free, layout @ root, llf, float(evidence))


def _for_kernel(
    shape: Shape, inputs: Inputs
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats, Floats]:
    gate, stretch = _features(shape, inputs)
    return inputs.y, inputs.v, inputs.count, inputs.design, gate, stretch, inputs.log_escape


def _features(shape: Shape, inputs: Inputs) -> tuple[Floats, Floats]:
    """Return what the logits move with, and what the variances are multiplied by."""
    stretch = inputs.stretch if shape.scaled else np.ones(len(inputs.y))
    # A gate of zeros lets the kernel pass over the slopes of the logits.
    return inputs.design[:, -1] * shape.gated, stretch


def _root(information: Floats, sharpness: Floats) -> Floats:
    """Return a root of the inverse, in which no direction is much flatter than the prior."""
    unit = 1 / np.sqrt(np.maximum(np.abs(np.diag(information)), sharpness))
    values, vectors = np.linalg.eigh(information * unit * unit[:, None])
    floor = (sharpness * unit**2) @ vectors**2 / 2
    # The symmetric root does not depend on the signs of the vectors, and so nor do any draws.
    return unit[:, None] * (vectors / np.sqrt(np.maximum(np.abs(values), floor))) @ vectors.T


def _layout(shape: Shape, n_slopes: int) -> tuple[Floats, Floats, Floats]:
    """Return the map from the free parameters to all, and their priors' centres and scales."""
    each = [[4 * k] for k in range(shape.groups)]
    together, several = [[4 * k for k in range(shape.groups)]], each * (shape.groups > 1)
    spreads = {"none": [], "common": together, "separate": each}[shape.spread]
    first = 4 * shape.groups
    blocks = [
        (together if shape.centred else each, 0, LOCATION),
        (spreads, 1, LOG_SD),
        (several, 2, LOGIT),
        (several * shape.gated, 3, GATE),
        ([[j] for j in range(n_slopes - 2)], first, COVARIATE),
        ([[j] for j in TRENDS[shape.trend]], first + n_slopes - 2, TREND),
    ]
    free = [(np.add(rows, offset), prior) for sets, offset, prior in blocks for rows in sets]
    layout = np.zeros((first + n_slopes, len(free)))
    for column, (rows, _) in enumerate(free):
        layout[rows, column] = 1
    centre, scale = np.array([prior for _, prior in free], dtype=float).T
    return layout, centre, scale
