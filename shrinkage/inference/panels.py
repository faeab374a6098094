"""Gauss-Legendre panels that resolve every unit, however unequal their widths."""

import numpy as np

from shrinkage._ext.order import panel_edges
from shrinkage._typing import Floats
from shrinkage.posterior.link import Link

#: A normal has no mass that matters beyond this many standard deviations.
REACH = 6.5
POINTS, WEIGHTS = np.polynomial.legendre.leggauss(8)


def widen_atoms(mean: Floats, sd: Floats) -> Floats:
    """Give atoms a negligible width. Equal atoms get equal widths, and so split their ties."""
    return np.maximum(sd, 1e-9 * np.abs(mean) + 1e-120)


def panel_nodes(
    mean: Floats,
    sd: Floats,
    span: tuple[float, float],
    sharpness: float,
    margins: Floats,
    link: Link,
) -> tuple[Floats, Floats]:
    """Return nodes and weights on `span` for the units, and for them less each margin.

    `sharpness` says how many times narrower than one unit the integrand's features can be.
    """
    start = link.shift((mean - REACH * sd)[:, None], -margins).ravel()
    stop = link.shift((mean + REACH * sd)[:, None], -margins).ravel()
    step = np.repeat(3 * sd / sharpness, len(margins))
    edges = panel_edges(start, stop, step, *span)
    kinks = link.kinks(margins)
    edges = np.union1d(edges, kinks[(kinks > span[0]) & (kinks < span[1])])
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + POINTS)).ravel(), (half * WEIGHTS).ravel()
