"""Refusals of designs whose effects or noise cannot be estimated."""

import numpy as np

from shrinkage.errors import InputError
from shrinkage.latent.hyperparameters import Settings
from shrinkage.latent.layout import NOISE, OWN, Layout
from shrinkage.numerics.design import Design

#: Noise that the effects reduce to this share of its variance within units is rounding.
NO_NOISE = 1e-9


def refuse_confounded(layout: Layout) -> None:
    """Refuse covariates that span the effects of a term, or those of the units."""
    used, width = np.flatnonzero(layout.used), layout.columns.shape[1]
    designs = {
        x.name: own
        for (name, x), own in zip(layout.terms.items(), layout.designs, strict=True)
        if x.variance is None and (name == OWN or x.count() <= width)
    }
    designs.setdefault("unit", Design(np.arange(len(layout.used))))
    for name, design in designs.items():
        columns = np.flatnonzero(np.bincount(design.index[used].ravel()))
        if len(columns) > width:
            continue
        within = np.pad(layout.within[:, :-1], [(0, 0), (width + 1 - layout.within.shape[1], 0)])
        basis = np.linalg.qr(np.vstack([layout.columns[used], within]))[0][: len(used)]
        each = design[used].matrix(columns[-1] + 1)
        whole, explained = each.power(2).sum(), np.sum((each.T @ basis) ** 2)
        if whole - explained < 1e-11 * whole:
            raise InputError(
                f"The covariates give each {name} a coefficient of its own, so its effect cannot "
                f"be told from them. Remove the covariate that stands for the {name}."
            )


def refuse_noiseless(layout: Layout, at: Settings) -> None:
    """Refuse rows that the effects explain exactly."""
    if layout.noise is not None and at[NOISE][0] < NO_NOISE * layout.noise:
        raise InputError(
            "The units, the factors and the covariates explain the outcome exactly, so its noise "
            "cannot be estimated. Each row should be one observation."
        )
