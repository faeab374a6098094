"""Gauss-Legendre panels that resolve every unit, however unequal their widths."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._ext.ranks import panel_edges
from shrinkage._typing import Floats
from shrinkage.likelihoods.links import Link
from shrinkage.posterior.base import Slice

#: A normal has no mass that matters beyond this many standard deviations.
REACH = 6.5

#: The Gauss-Legendre rule within one panel.
POINTS, WEIGHTS = np.polynomial.legendre.leggauss(8)


@dataclass(frozen=True)
class Panels:
    """Independent normals, and the nodes on which to integrate over their values.

    The weights include the slice's own.
    """

    mean: Floats
    sd: Floats
    nodes: Floats
    weights: Floats

    @classmethod
    def over(
        cls,
        part: Slice,
        sharpness: float,
        *,
        floor: float = -np.inf,
        margin: float = 0.0,
        link: Link | None = None,
    ) -> Self:
        """Lay panels over the units' ranges above `floor`, and over those shifted by `margin`.

        `sharpness` says how many times narrower than one unit the integrand's features can be.
        """
        link = link or Link()
        origin = part.mean.max() if link.linear else 0.0
        mean = part.mean - origin
        # Equal point masses get equal, negligible widths, and so split their ties.
        sd = np.maximum(part.sd, 1e-9 * np.abs(mean) + 1e-120)
        margins = np.unique([0.0, margin])
        start, stop = (
            link.shift((mean + side * sd)[:, None], -margins) for side in (-REACH, REACH)
        )
        step = np.repeat(3 * sd / sharpness, len(margins))
        low, high = max(np.min(mean - REACH * sd), floor - origin), np.max(mean + REACH * sd)
        edges = panel_edges(start.ravel(), stop.ravel(), step, low, high)
        kinks = link.kinks(margins)
        edges = np.union1d(edges, kinks[(kinks > low) & (kinks < high)])
        half = np.diff(edges)[:, None] / 2
        nodes = edges[:-1, None] + half * (1 + POINTS)
        return cls(mean, sd, nodes.ravel(), (part.weight * half * WEIGHTS).ravel())

    def pieces(self, work_per_node: float) -> Iterator[tuple[Floats, Floats, Floats, Floats]]:
        """Yield the kernels' arguments, in pieces small enough for Ctrl-C to act between."""
        for piece in chunks(len(self.nodes), int(work_per_node) // 64):
            yield self.mean, self.sd, self.nodes[piece], self.weights[piece]


def node_count(part: Slice, sharpness: float, floor: float = -np.inf) -> float:
    """Return a rough upper bound on the nodes that `Panels.over` would need."""
    width = np.max(part.mean + REACH * part.sd) - max(np.min(part.mean - REACH * part.sd), floor)
    typical = np.quantile(part.sd, 0.05)
    spanned = min(width / typical if typical > 0 else np.inf, 2 * REACH * len(part.sd))
    return len(POINTS) * spanned * sharpness / 3
