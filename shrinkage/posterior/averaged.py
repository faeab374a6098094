"""A weighted average of posteriors: one of them holds, for all units at once."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._typing import Floats, Ints
from shrinkage.posterior.base import LazyPosterior, Posterior, Tails, Transform
from shrinkage.posterior.components import Components
from shrinkage.posterior.mixture import MixturePosterior

#: The halvings in the search for a quantile, which leave 1e-9 of the range between the parts' own.
BISECTIONS = 30


class AveragedPosterior(LazyPosterior):
    """The mixture of `parts` with the probabilities `weights`."""

    def __init__(self, parts: Sequence[Posterior], weights: Floats) -> None:
        self.parts, self.weights = list(parts), weights

    def __len__(self) -> int:
        return len(self.parts[0])

    def tails(self, threshold: Floats) -> Tails:
        """Return each unit's probabilities of being below, at and above its threshold."""
        total = np.zeros((3, len(self)))
        for weight, part in zip(self.weights, self.parts, strict=True):
            total += weight * np.array(part.tails(threshold))
        return Tails(*np.minimum(total, 1.0))

    def quantiles(self, levels: Floats) -> Floats:
        """Return the quantiles, as levels by units."""
        if self._normal_mixtures:
            moments = partial(np.take, self._moments, axis=1)
            return np.hstack([x.quantiles(levels, partial(moments, k)) for k, x in self._pooled()])
        # The average's quantile lies among those of the parts, and may be one of them.
        own = np.array([part.quantiles(levels) for part in self.parts])
        found = own.max(axis=0)
        for level, low, high in zip(levels, own.min(axis=0), found, strict=True):
            for step in range(BISECTIONS):
                middle = (low + high) / 2 if step else low
                enough = 1 - self.tails(middle).above >= level
                low, high[:] = np.where(enough, low, middle), np.where(enough, middle, high)
        return found

    def mean_of(self, transform: Transform) -> Floats:
        """Return the mean of a function of each unit."""
        return self.weights @ [part.mean_of(transform) for part in self.parts]

    def sd_of(self, transform: Transform) -> Floats:
        """Return the standard deviation of a function of each unit."""
        if self._normal_mixtures:
            return np.hstack([x.moments(transform)[1] for _, x in self._pooled()])
        # Each part's mean of the function is taken as the function of its mean.
        means = np.array([transform(part.mean) for part in self.parts]).T
        sds = np.array([part.sd_of(transform) for part in self.parts]).T
        return Components(self.weights, means, sds).moments()[1]

    def plugged_in(self, variance: Floats) -> "AveragedPosterior":
        """Return the average of the parts' plug-in posteriors."""
        return AveragedPosterior([part.plugged_in(variance) for part in self.parts], self.weights)

    def sample(self, size: int, rng: np.random.Generator, units: Ints) -> Floats:
        """Return joint draws of some units, as draws by units."""
        chosen = rng.choice(len(self.parts), size, p=self.weights)
        draws = np.empty((size, len(units)))
        for number in np.unique(chosen):
            rows = np.flatnonzero(chosen == number)
            draws[rows] = self.parts[number].sample(len(rows), rng, units)
        return draws

    @cached_property
    def _normal_mixtures(self) -> list[MixturePosterior]:
        """The parts, if all are mixtures of whole normals; otherwise none."""
        parts = [x for x in self.parts if isinstance(x, MixturePosterior)]
        plain = all(type(x.components(np.arange(1))) is Components for x in parts)
        return parts if plain and len(parts) == len(self.parts) else []

    def _pooled(self) -> Iterator[tuple[Ints, Components]]:
        """Yield those parts as one larger mixture for each unit, a chunk of units at a time."""
        members, everyone = self._normal_mixtures, np.arange(len(self))
        for rows in chunks(len(self), 4 * sum(x.n_components for x in members)):
            parts: list[Any] = [x.components(everyone[rows]) for x in members]
            weight = np.hstack([w * x.weight for w, x in zip(self.weights, parts, strict=True)])
            mean, sd = np.hstack([x.mean for x in parts]), np.hstack([x.sd for x in parts])
            yield everyone[rows], Components(weight, mean, sd)

    def _find_moments(self) -> Floats:
        if self._normal_mixtures:
            return np.hstack([x.moments() for _, x in self._pooled()])
        moments = np.empty((2, len(self)))
        for rows in chunks(len(self), len(self.parts)):
            means = np.column_stack([x.mean[rows] for x in self.parts])
            sds = np.column_stack([x.sd[rows] for x in self.parts])
            moments[:, rows] = Components(self.weights, means, sds).moments()
        return moments
