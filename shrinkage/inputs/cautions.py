"""Warnings of rows that would steer a fit on their own, or that a fit serves badly."""

import numpy as np
from scipy.special import stdtr

from shrinkage._typing import Floats
from shrinkage.errors import DataWarning, name_rows, warn
from shrinkage.inputs.observations import Observations

#: Units are far outliers if they are this many times as far out as all others, and as their errors.
FAR = 10

#: That is looked for from this many units on, in the furthest three or this share.
FEWEST_UNITS, SHARE = 10, 0.005

#: An error is implausible if chance would give any unit so large a one less often than this.
IMPLAUSIBLE = 1e-3

#: An estimate is well outside its interval at this share of its width, or of a larger se.
WELL_OUTSIDE = 0.5


def warn_of_outliers(
    data: Observations, residual: Floats, model: str, *, if_spread: bool = False
) -> None:
    """Warn if a few units are so far out that a prior with one scale must widen to hold them.

    `if_spread` is for a prior with a point mass, which copes unless the other units differ too.
    """
    rows = np.flatnonzero(data.informative)
    # Covariates may well explain a unit that is far from the others.
    if len(rows) < FEWEST_UNITS or data.covariates is not None:
        return
    se, distance = data.likelihood.width[rows], np.abs(residual[rows])
    beyond = np.maximum(distance - 3 * se, 0)
    count = max(3, int(SHARE * len(rows)))
    furthest = np.argpartition(-beyond, count)[: count + 1]
    furthest = furthest[np.argsort(-beyond[furthest])]
    if beyond[furthest[0]] < FAR * se[furthest[0]]:
        return
    apart = beyond[furthest[:-1]] > FAR * (beyond[furthest[1:]] + 3 * np.median(se))
    if not apart.any():
        return
    far = furthest[: apart.argmax() + 1]
    z = np.delete(distance / np.where(se > 0, se, np.inf), far)
    if not if_spread or np.mean(z**2) > 1 + 3 * np.sqrt(2 / len(z)):
        warn(
            f"The estimate is far from all others in {name_rows(data.labels[rows[np.sort(far)]])}. "
            f"To allow for it, {model} must take all true values to be widely spread, which harms "
            "the other estimates. Check the data, or use Auto, NPMLE or AdaptiveShrinkage, which "
            "cope with outliers.",
            DataWarning,
        )


def warn_of_placeholders(data: Observations) -> None:
    """Warn if several known units have one value, as rows with no data often do."""
    known = np.flatnonzero(data.se == 0)
    values, counts = np.unique(data.y[known], return_counts=True)
    if counts.max(initial=0) > 1:
        value = values[counts.argmax()]
        rows = name_rows(data.labels[known[data.y[known] == value]])
        warn(
            f"se is 0 and the estimate is {value:g} in {rows}. They are taken as known exactly, "
            "and pull the other estimates towards that value. If they stand for units with no "
            "data, give them an se of inf.",
            DataWarning,
        )


def warn_if_beyond(data: Observations, mode: float, sign: int) -> None:
    """Warn of estimates far on the side of the `mode` that a prior with one `sign` rules out."""
    own, rows = data.likelihood, np.flatnonzero(data.noisy)
    df = np.broadcast_to(own.total_df, len(own))[rows]
    chance = stdtr(df, sign * (data.y[rows] - mode) / own.width[rows])
    if (far := chance * len(rows) < IMPLAUSIBLE).any():
        warn(
            f"The estimate is far {'below' if sign > 0 else 'above'} the mode in "
            f"{name_rows(data.labels[rows[far]])}, but this model allows no true value on that "
            f"side of {data.link.forward(np.array(mode)):g}. Check the data, or use a model that "
            "allows both sides, such as Auto.",
            DataWarning,
        )


def warn_if_overruled(data: Observations, estimates: Floats) -> None:
    """Warn if t errors let a prior with light tails take a clear effect for a gross error."""
    errors = data.likelihood
    if np.isinf(df := np.broadcast_to(errors.total_df, len(errors))).all():
        return
    rows = np.flatnonzero(data.noisy)
    t = np.abs(estimates - errors.y)[rows] / errors.width[rows]
    if (far := 2 * stdtr(df[rows], -t) * len(rows) < IMPLAUSIBLE).any():
        warn(
            f"The estimate is far from the data in {name_rows(data.labels[rows[far]])}. The model "
            "expects no true value so far out, so it takes the error there to be much larger than "
            "its se suggests. Check the data; if they are right, use a model that allows for "
            "more extreme true values.",
            DataWarning,
        )


def warn_if_outside(data: Observations, estimates: Floats, limits: Floats) -> None:
    """Warn if estimates under one fitted prior lie well outside intervals that allow for others."""
    se = data.likelihood.on_user_scale()[1]
    slack = WELL_OUTSIDE * np.maximum(limits[1] - limits[0], se) + 1e-9 * np.abs(estimates)
    if (far := (estimates < limits[0] - slack) | (estimates > limits[1] + slack)).any():
        warn(
            f"The estimate is outside its interval in {name_rows(data.labels[far])}. The "
            "estimate takes the spread of the true values as known, while the interval allows for "
            "doubt about it. Trust the interval, or use Auto, whose estimates allow for that too.",
            DataWarning,
        )


def warn_if_out_of_reach(new: Observations, estimates: Floats, furthest: float) -> None:
    """Warn of new units that a fitted prior moves by more than `furthest` standard errors."""
    if (far := new.noisy & (np.abs(estimates - new.y) > furthest * new.likelihood.width)).any():
        warn(
            f"The fitted prior does not reach {name_rows(new.labels[far])}: no fitted unit had a "
            f"value like that, so the estimate is over {furthest} standard errors from the data. "
            "Refit with the new units.",
            DataWarning,
        )
