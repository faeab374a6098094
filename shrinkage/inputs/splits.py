"""Data fission: a part to fit and an independent part to score, with no truth at hand."""

import numpy as np

from shrinkage.errors import InputError
from shrinkage.inputs.observations import Observations
from shrinkage.likelihoods.base import Split

#: The default pairs of splits, and the noise that is added for fitting, in standard errors.
#: Less noise keeps the risk nearer that of the data themselves, but makes the score noisier.
SPLITS, NOISE = 5, 0.3


def splits_of(
    data: Observations, pairs: int, rng: np.random.Generator, noise: float = NOISE
) -> list[Split]:
    """Return pairs of splits, which all score the same units."""
    splits = [x for _ in range(pairs) for x in data.likelihood.source.splits(rng, noise)]
    if splits[0].scored.sum() < 2:
        raise InputError(
            "Fewer than two units can be scored: each needs a positive, finite se, or two "
            "trials, or three replicates. With fewer replicates, build the model with pooled=True."
        )
    return splits
