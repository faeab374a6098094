"""The nonparametric maximum likelihood prior, by adding atoms where the gradient peaks.

The gradient function is D(t) = sum_i L_i(t) / f_i, where L_i is a unit's likelihood and f_i its
marginal density. A prior is the maximum if D is nowhere above n. Each step adds an atom at every
peak of D and takes a Newton step in the weights (Wang, 2007). The steps work on bins; a pass over
the units then finds the error that binning makes in D, and the next steps allow for it.
"""

from typing import NamedTuple

import numpy as np

from shrinkage._typing import Floats
from shrinkage.likelihoods.points import BIN_WIDTH, Points
from shrinkage.priors.curves import Curve, interpolated, peaks_of, resolved
from shrinkage.priors.sums import Sums
from shrinkage.priors.weights import LEAST_DENSITY, gap_bound, improve

#: Atoms this many standard errors apart, by the units that they explain, are one atom.
COINCIDENT = 0.03

#: The tolerance per unit of a fit to bins. A closer fit would be lost in the error of binning.
BINS_TOL = 1e-5


class Atoms(NamedTuple):
    """A discrete prior: the places of its point masses, in rising order, and their weights."""

    place: Floats
    weight: Floats


class Found(NamedTuple):
    """A fitted prior, its log-likelihood less a constant, and a bound on what any prior can add."""

    atoms: Atoms
    llf: float
    gap: float


def maximum_likelihood(points: Points, tol: float, maxiter: int) -> Found:
    """Return the NPMLE, to a gap of `tol` or after at most `maxiter` Newton steps."""
    width, gap = BIN_WIDTH, np.inf
    units = Sums(points)
    bins = units.binned(width)
    lattice = covering(bins.points)
    first_tol = tol / 4 if bins is units else max(tol / 4, BINS_TOL * points.count.sum())
    atoms, steps = ascend(bins, lattice, _start(bins.points), _zero, first_tol, maxiter)
    while True:
        knots = np.union1d(lattice, atoms.place)
        density = points.sum_by_unit(*atoms) + LEAST_DENSITY
        llf = float(points.count @ np.log(density))
        exact = units.curve(points.count / density)(knots)
        correction = _error_of(bins, units, atoms, knots, exact)
        corrected = _added(_gradient_curve(bins, atoms), correction)
        previous, gap = gap, gap_bound(peaks_of(corrected, knots)[1].max(), points.count.sum())
        if gap <= tol / 2 or steps >= maxiter:
            break
        if gap > previous / 2 and bins is not units:
            width /= 2
            bins = units.binned(width)
            correction = _error_of(bins, units, atoms, knots, exact)
        atoms, more = ascend(
            bins, lattice, atoms, correction, max(tol / 4, gap / 3e4), maxiter - steps
        )
        steps += max(more, 1)
    # The steps leave pairs that straddle one place. The bound on the maximum outlives a merger.
    single = merged(bins.points, atoms)
    single_llf = gradient(points, single)[0]
    if llf + gap - single_llf <= max(tol, gap):
        return Found(single, single_llf, max(llf + gap - single_llf, 0.0))
    return Found(atoms, llf, gap)


def gradient(points: Points, atoms: Atoms, places: Floats | None = None) -> tuple[float, Floats]:
    """Return the log-likelihood less a constant, and `Points.sum_by_place` at any places."""
    density = points.sum_by_unit(*atoms) + LEAST_DENSITY
    sums = (
        np.empty((4, 0)) if places is None else points.sum_by_place(points.count / density, places)
    )
    return float(points.count @ np.log(density)), sums


def covering(points: Points) -> Floats:
    """Return a grid that resolves D within a standard error of every point, where it peaks."""
    # Powers of two make the lattices of different points coincide.
    step = 2 ** np.floor(np.log2(0.7 * points.se))
    nearest = np.round(points.y / step) * step
    places = nearest[:, None] + np.arange(-3, 4) * step[:, None]
    low, high = points.ends
    # A likelihood that peaks at an end of the range can put a peak of D anywhere on the way there.
    beyond = [
        np.linspace(x, end, 9)
        for x, end in [(places.min(), low), (places.max(), high)]
        if np.isfinite(end)
    ]
    return np.unique(np.clip(np.concatenate([places.ravel(), *beyond]), low, high))


def ascend(
    sums: Sums, lattice: Floats, atoms: Atoms, correction: Curve, tol: float, maxiter: int
) -> tuple[Atoms, int]:
    """Step until the gap is at most `tol`; return the atoms and the number of steps."""
    total = sums.points.count.sum()
    for step in range(maxiter):
        density = sums.points.sum_by_unit(*atoms) + LEAST_DENSITY
        own = sums.curve(sums.points.count / density)
        peaks, heights = peaks_of(_added(own, correction), np.union1d(lattice, atoms.place))
        level = total + correction(atoms.place)[0] @ atoms.weight
        if heights.max() - level <= tol:
            return atoms, step
        place = np.union1d(atoms.place, peaks[heights > level + tol / 10])
        weight = np.zeros(len(place))
        weight[np.searchsorted(place, atoms.place)] = atoms.weight
        cost = np.maximum(level - correction(place)[0], total / 2)
        weight = improve(sums.kernel(place), cost, weight, density, own(place)[0])
        atoms = Atoms(place[weight > 0], weight[weight > 0] / weight.sum())
    return atoms, maxiter


def merged(points: Points, atoms: Atoms, within: float = COINCIDENT) -> Atoms:
    """Merge neighbouring atoms that are within so many standard errors of each other."""
    height, _, _, sharpness = gradient(points, atoms, atoms.place)[1]
    precision = sharpness / np.maximum(height, LEAST_DENSITY)
    apart = np.diff(atoms.place) * np.sqrt(np.maximum(precision[:-1], precision[1:])) > within
    group = np.concatenate([[0], np.cumsum(apart)])
    first = atoms.place[np.append(True, apart)]
    weight = np.bincount(group, atoms.weight).astype(float)
    return Atoms(
        first + np.bincount(group, atoms.weight * (atoms.place - first[group])) / weight, weight
    )


def rough_maximum(
    points: Points, start: Atoms | None, tol: float, maxiter: int
) -> tuple[Atoms, float]:
    """Return the prior for a few points, not corrected for binning, and its log-likelihood."""
    atoms, _ = ascend(Sums(points), covering(points), start or _start(points), _zero, tol, maxiter)
    return atoms, gradient(points, atoms)[0]


def _start(points: Points) -> Atoms:
    """Put every point's count on an atom within about one standard error of it."""
    step = 2 ** np.floor(np.log2(2 * points.se))
    place, nearest = np.unique(
        np.clip(np.round(points.y / step) * step, *points.ends), return_inverse=True
    )
    return Atoms(place, np.bincount(nearest, points.count / points.count.sum()).astype(float))


def _zero(places: Floats) -> Floats:
    return np.zeros((3, len(places)))


def _added(first: Curve, second: Curve) -> Curve:
    return first if second is _zero else lambda places: first(places) + second(places)


def _gradient_curve(sums: Sums, atoms: Atoms) -> Curve:
    return sums.curve(sums.points.count / (sums.points.sum_by_unit(*atoms) + LEAST_DENSITY))


def _error_of(bins: Sums, units: Sums, atoms: Atoms, knots: Floats, exact: Floats) -> Curve:
    """Return the error of the bins' D, given the exact one at the knots."""
    if bins is units or len(knots) < 2:
        return _zero
    error = exact - _gradient_curve(bins, atoms)(knots)
    return interpolated(knots, error, resolved(knots, exact))
