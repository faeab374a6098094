"""Refusals of designs whose coefficients or effects cannot be estimated."""

import numpy as np

from shrinkage._typing import Bools, Floats
from shrinkage.errors import InputError, name_rows
from shrinkage.inputs.adjustment import Records
from shrinkage.inputs.groups import Groups
from shrinkage.inputs.observations import Observations

#: A slope that moves the log odds by more than this over one sd of its covariate has no maximum.
SEPARATED = 12


def refuse_separated(records: Records, slopes: Floats, errors: Floats | float = 0.0) -> None:
    """Refuse logistic slopes that have no finite maximum, as under perfect separation.

    The slope of a rare category stalls before it is large, and is known by its vast error.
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


def refuse_confounded(data: Observations, design: Floats, groups: Groups, used: Bools) -> None:
    """Refuse covariates that span the indicators of the units, or of one level's groups."""
    columns = design[used]
    if data.adjustment is not None:
        within = np.pad(data.adjustment.within[:, :-1], [(0, 0), (design.shape[1], 0)])
        columns = np.vstack([np.hstack([columns, data.adjustment.columns[used]]), within])
    levels = [*groups.ancestors(groups.member[used]), np.arange(used.sum())]
    counts = [*groups.counts(used), used.sum()]
    for name, codes, count in zip([*groups.names, "unit"], levels, counts, strict=True):
        if count > columns.shape[1]:
            return
        each = np.zeros((len(columns), count))
        each[np.arange(len(codes)), np.unique(codes, return_inverse=True)[1]] = 1
        basis = np.linalg.qr(columns)[0]
        if np.abs(each - basis @ (basis.T @ each)).max() < 1e-7:
            raise InputError(
                f"The covariates give each {name} a coefficient of its own, so its effect cannot "
                f"be told from them. Remove the covariate that stands for the {name}."
            )
