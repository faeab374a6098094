"""A start for many well separated clusters, which adding one at a time would never reach."""

import numpy as np

from shrinkage._typing import Floats
from shrinkage.likelihoods.points import Points
from shrinkage.priors.support import Atoms, merged, rough_maximum
from shrinkage.priors.weights import LEAST_DENSITY

#: At most this many clusters are sought. Each can fill about `CELLS_EACH` cells of a histogram
#: whose cells are one standard error wide.
MOST_SEPARATED, CELLS_EACH = 128, 8

#: Chance seldom adds this much to a log-likelihood. An atom must do so.
DECISIVE = 4.0

#: With this many units in an average cell, a cluster's peak stands out from the cells `SPAN` away.
FULL_CELL, SPAN = 20, 2


def separated_groups(y: Floats, v: Floats, count: Floats) -> Atoms | None:
    """Return the atoms of the NPMLE that the data clearly need; None if there are too many."""
    typical = np.median(v)
    cells, cell = np.unique(np.round(y[v <= typical] / typical**0.5), return_inverse=True)
    if len(cells) > CELLS_EACH * MOST_SEPARATED:
        return None
    if _clearly_smooth(cells, np.bincount(cell, count[v <= typical]).astype(float)):
        return None
    # One precise unit would otherwise demand an atom of its own.
    points = Points.normal(y, np.sqrt(np.maximum(v, typical / 10)), count).binned(0.5)
    atoms = merged(points, rough_maximum(points, None, tol=1, maxiter=10)[0], within=2)
    if len(atoms.place) > 1.5 * MOST_SEPARATED:
        return None
    atoms = _pruned(points, atoms)
    return atoms if len(atoms.place) <= MOST_SEPARATED else None


def _clearly_smooth(cells: Floats, counts: Floats) -> bool:
    """Say whether a histogram has enough units to show clusters, and shows almost no peaks."""
    if len(cells) < CELLS_EACH * 4 or counts.sum() < FULL_CELL * len(cells):
        return False
    beside = np.zeros(len(cells))
    for side in (-SPAN, SPAN):
        place = np.searchsorted(cells, cells + side).clip(max=len(cells) - 1)
        beside += counts[place] * (cells[place] == cells + side)
    z = (2 * counts - beside) / np.sqrt(4 * counts + beside)
    return bool(np.sum((z > 3) & (counts > 0.75 * beside)) < 4)


def _pruned(points: Points, atoms: Atoms) -> Atoms:
    """Drop the atoms that add least to the likelihood, never two neighbours at once.

    EM steps in between refit both the places and the weights. They are dense, as the loss from
    dropping an atom needs every unit's probability of belonging to it.
    """
    (place, weight), total = atoms, points.count.sum()
    precision = points.count / points.se**2
    while len(place) > 1:
        for _ in range(2):
            shares = np.exp(-(((points.y - place[:, None]) / points.se) ** 2) / 2) * weight[:, None]
            shares += LEAST_DENSITY
            shares /= shares.sum(axis=0)
            weight = shares @ points.count / total
            place = shares @ (precision * points.y) / (shares @ precision)
        # Without an atom, each unit loses that share of its density, and the other weights grow.
        lost = -np.log(np.maximum(1 - shares, 1e-16)) @ points.count
        gain = lost + total * np.log(np.maximum(1 - weight, 1e-16))
        beside = np.pad(gain, 1, constant_values=np.inf)
        needless = (gain < DECISIVE) & (gain < beside[:-2]) & (gain <= beside[2:])
        if not needless.any():
            break
        place, weight = place[~needless], weight[~needless]
    return Atoms(place, weight / weight.sum())
