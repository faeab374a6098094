"""Splitting the data into a part to fit and an independent part to score, with no truth at hand."""

from dataclasses import dataclass, replace

import numpy as np

from shrinkage._typing import Bools, Floats
from shrinkage.base.observations import Observations, Replicates
from shrinkage.base.spec import Spec
from shrinkage.errors import InputError, NotSupportedError

#: The default pairs of splits, and the noise that is added for fitting, in standard errors.
SPLITS, NOISE = 5, 0.3


@dataclass(frozen=True)
class Split:
    """Data to fit; and new estimates of the `scored` units, whose squared errors are `noise`."""

    training: Observations
    scored: Bools
    held_out: Floats
    noise: Floats

    def losses(self, estimates: Floats) -> Floats:
        """Return unbiased estimates of the scored units' squared errors."""
        return (estimates - self.held_out) ** 2 - self.noise


def splits_of(
    data: Observations, pairs: int, rng: np.random.Generator, noise: float = NOISE
) -> list[Split]:
    """Return splits in mirrored pairs, between which most of the scoring noise cancels."""
    if data.counts is not None:
        raise NotSupportedError("Risk is estimated for normal errors, and these data are counts.")
    groups = data.replicates
    splits = []
    for _ in range(pairs):
        if groups is None or groups.pooled:
            z = rng.standard_normal(len(data))
            splits += [_fission(data, sign * z, noise) for sign in (1, -1)]
        else:
            z, rest = rng.standard_normal(len(data)), rng.chisquare(np.maximum(groups.n - 2, 1))
            splits += [
                _holding_one_out(data, groups, sign * z / np.sqrt(z**2 + rest)) for sign in (1, -1)
            ]
    if splits[0].scored.sum() < 2:
        raise InputError(
            "Fewer than two units can be scored: each needs a positive, finite se, or three "
            "replicates. With fewer replicates, build the model with pooled=True."
        )
    return splits


def estimates_on(split: Split, spec: Spec, seed: int) -> Floats:
    """Fit a model to a split; return its estimates of the scored units, on the working scale."""
    return spec.run(split.training, seed).working.params.to_numpy()[split.scored]


def _fission(data: Observations, z: Floats, noise: float) -> Split:
    """Split into y + a z and y - z / a, which are independent if z has the variance of y."""
    scored = data.noisy
    z = z * np.where(scored, data.se, 0)
    training = replace(data, y=data.y + noise * z, se=data.se * np.hypot(1, noise))
    # The square of z itself, in place of its expectation, spares the score that much noise.
    excess = data.variance + (z / noise) ** 2
    return Split(training, scored, (data.y - z / noise)[scored], excess[scored])


def _holding_one_out(data: Observations, groups: Replicates, direction: Floats) -> Split:
    """Take out one replicate, drawn from its distribution given the unit's mean and variance."""
    scored = groups.n >= 3
    n, squares = groups.n, np.nan_to_num((groups.n - 1) * groups.sd**2)
    direction, left = direction * scored, n - scored
    deviation = direction * np.sqrt(squares * (n - 1) / n)
    sd = np.where(
        scored, np.sqrt(squares * (1 - direction**2) / np.maximum(left - 1, 1)), groups.sd
    )
    y = data.y - deviation / np.maximum(n - 1, 1)
    training = replace(data, y=y, se=sd / np.sqrt(left), replicates=Replicates(left, sd))
    noise = deviation**2 + squares / (n * np.maximum(n - 1, 1))
    return Split(training, scored, (data.y + deviation)[scored], noise[scored])
