"""Logistic slopes that have no finite estimate, since the covariates separate the outcomes."""

import numpy as np
import pandas as pd

from shrinkage._typing import Floats
from shrinkage.errors import DataWarning, InputError, name_rows, warn
from shrinkage.inputs.adjustment import Records

#: The prior sd of the log odds ratio of a level whose outcomes are all alike. It is the scale of
#: Gelman, Jakulin, Pittau and Su (2008), under which a ratio beyond 150 is unlikely.
LEVEL_SD = 2.5

#: A slope that moves the log odds by more than this over one sd of its covariate has no maximum.
SEPARATED = 12


def separated_levels(records: Records, covariates: pd.DataFrame, outcome: str) -> Floats | None:
    """Warn of categories with only one outcome; return their contrasts, for `Records.separated`."""
    found = []
    for name, column in covariates.items():
        codes, levels = column.factorize()
        sizes, events = np.bincount(codes), np.bincount(codes, records.outcome)
        alike = np.flatnonzero((events == 0) | (events == sizes))
        # A variable with more values than the formula has columns is not one of categories.
        if not 0 < len(alike) < len(levels) <= len(records.names) + 1:
            continue
        each = (codes[:, None] == alike) - sizes[alike] / len(codes)
        slopes = np.linalg.lstsq(records.matrix, each)[0]
        if (own := np.abs(each - records.matrix @ slopes).max(axis=0) < 1e-7).any():
            found.append(slopes.T[own] / np.sum(slopes**2, axis=0)[own, None] / LEVEL_SD)
            warn(
                f"In {name}, {outcome} is the same in every row of "
                f"{name_rows(pd.Index(levels)[alike[own]], 'level')}, so the data do not bound its "
                "log odds ratio. That is given a normal prior with a standard deviation of "
                f"{LEVEL_SD}, on which its estimate then depends. Or merge the level with another.",
                DataWarning,
            )
    return np.vstack(found) if found else None


def refuse_separated(records: Records, slopes: Floats, errors: Floats | float = 0.0) -> None:
    """Refuse any other logistic slopes that have no finite maximum.

    The slope of a rare combination stalls before it is large, and is known by its vast error.
    """
    size = np.abs(slopes)
    far = size * records.sds > SEPARATED
    if (stalled := errors > SEPARATED * size).any():
        far |= stalled & (size * np.ptp(records.matrix, axis=0) > SEPARATED)
    if far.any():
        raise InputError(
            f"The slope of {name_rows(np.array(records.names)[far].tolist(), 'term')} has no "
            "finite estimate, since it predicts the outcome perfectly. Leave it out."
        )
