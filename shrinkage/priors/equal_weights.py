"""Crowley's mixture estimate: as many atoms as units, with equal weights."""

import numpy as np

from shrinkage._typing import Floats
from shrinkage.likelihoods.points import Points
from shrinkage.priors.support import Atoms, Found, gradient, merged

#: Plain EM, as in the paper, decides which local maximum is reached. Quasi-Newton steps then
#: finish.
EM_STEPS = 100


def equal_weights(points: Points, tol: float, maxiter: int) -> Found:
    """Maximise from atoms at the data. The `gap` is only the gain that one EM step promises."""
    from scipy.optimize import minimize

    def slopes(place: Floats) -> tuple[float, Floats, Floats]:
        """Return the log-likelihood, its gradient, and the curvature that EM assumes."""
        order, sums = np.argsort(place), np.empty((4, len(place)))
        llf, sums[:, order] = gradient(points, Atoms(place[order], weight[order]), place[order])
        return llf, weight * sums[1], np.maximum(weight * sums[3], 1e-300)

    place, count = np.unique(points.y, return_counts=True)
    weight = count / len(points)
    for _ in range(min(EM_STEPS, maxiter)):
        _, slope, curvature = slopes(place)
        place = place + slope / curvature
    unit, start = curvature**-0.5, place

    def objective(steps: Floats) -> tuple[float, Floats]:
        llf, slope, _ = slopes(start + unit * steps)
        return -llf, -slope * unit

    if maxiter > EM_STEPS:
        options = {
            "maxiter": maxiter - EM_STEPS,
            "ftol": 0,
            "gtol": 1e-3 * np.sqrt(tol / len(place)),
        }
        steps = minimize(
            objective, np.zeros(len(place)), jac=True, method="L-BFGS-B", options=options
        )
        place = start + unit * steps.x
    _, slope, curvature = slopes(place)
    order = np.argsort(place)
    atoms = merged(points, Atoms(place[order], weight[order]), within=1e-3)
    return Found(atoms, gradient(points, atoms)[0], float(np.sum(slope**2 / curvature) / 2))
