"""`Contest`: which units are compared, on what quantity, and in which direction."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shrinkage._typing import Floats, Ints
from shrinkage.likelihoods.links import Link
from shrinkage.posterior.base import Posterior, Slice
from shrinkage.posterior.scenarios import Scenarios


class Answer(NamedTuple):
    """Probabilities, and their largest Monte Carlo error, which is None after quadrature."""

    value: Floats
    mcse: float | None = None


@dataclass(frozen=True)
class Contest:
    """A comparison of some units' true values or next results, in which the largest score wins.

    Scores are working values, mirrored if the smallest should win.

    Attributes
    ----------
    posterior, link
        The posterior on the working scale, and the map to the scale of the margins.
    units : ndarray of int
        The positions of those who take part.
    largest : bool
        Whether large values are good.
    noise, new_results : optional
        To compare new data and not true values: the variance of a normal error for each of
        `units`, or a function that draws new results from true values on the user's scale.
    """

    posterior: Posterior
    link: Link
    units: Ints
    largest: bool = True
    noise: Floats | None = None
    new_results: Callable[[Floats, np.random.Generator], Floats] | None = None

    @property
    def n_draws(self) -> int:
        """About how many draws `batches` yields."""
        return self.posterior.n_draws(len(self.units))

    @property
    def score_link(self) -> Link:
        """The map from drawn scores to the scale of the margins."""
        if self.new_results is not None:
            return Link()
        return self.link if self.largest else self.link.mirrored

    def scores(self, working: Floats) -> Floats:
        """Turn working values into scores."""
        return working if self.largest else self.link.mirror(working)

    def oriented(self, signed: Floats) -> Floats:
        """Turn working values, negated if the smallest should win, into scores."""
        return self.scores(signed if self.largest else -signed)

    def scenarios(self) -> Scenarios | None:
        """Return the posterior as a mixture in which units are independent; None if it is not."""
        return None if self.new_results is not None else self.posterior.scenarios(self.units)

    def slices(self, *, with_margins: bool = False) -> list[Slice] | None:
        """Return the scores as independent normals at quadrature nodes, where that can be done."""
        if self.new_results is not None:
            return None
        noise = np.zeros(len(self.units)) if self.noise is None else self.noise
        relative = self.link.linear or not with_margins
        slices = self.posterior.slices(self.units, noise, relative=relative)
        if slices is None:
            return None
        total = sum(part.weight for part in slices)
        return [Slice(weight / total, self.scores(mean), sd) for weight, mean, sd in slices]

    def batches(self) -> Iterator[Floats]:
        """Yield draws of the scores, the same on every call."""
        rng = np.random.default_rng(2)
        for draws in self.posterior.batches(self.units):
            if self.new_results is not None:
                rates = self.new_results(self.link.forward(draws), rng)
                yield rates if self.largest else -rates
            elif self.noise is not None:
                yield self.scores(draws + np.sqrt(self.noise) * rng.standard_normal(draws.shape))
            else:
                yield self.scores(draws)


def average_batches(means: Iterable[Floats]) -> Answer:
    """Average the means of equal batches, whose spread gives the Monte Carlo error."""
    batches = iter(means)
    total = next(batches)
    squares, count = total**2, 1
    for mean in batches:
        total, count = total + mean, count + 1
        squares += mean**2
    total /= count
    variance = max(np.max(squares / count - total**2), 0.0)
    return Answer(total, float(np.sqrt(variance / max(count - 1, 1))))
