"""The standard form in which Auto's candidates see the data, whether fitted or new."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import logsumexp

from shrinkage._typing import Floats, Ints
from shrinkage.inference.intervals import variance_features
from shrinkage.learned.points import OFF_ROUND, Standard

#: Standard errors whose logs vary by less than this are equal.
EQUAL = 0.01

#: Every candidate has wide components for outliers, with the weight of this many units in all.
OUTLIERS = 0.2

#: In standard form, variances are kept within these.
SHARPEST, VAGUEST = 1e-14, 1e40


@dataclass(frozen=True)
class Inputs:
    """Units in standard form. `design` has the covariates, then the variance and its log."""

    y: Floats
    v: Floats
    count: Floats
    design: Floats
    stretch: Floats
    log_escape: Floats

    def __getitem__(self, rows: slice | Ints) -> "Inputs":
        return Inputs(*(np.ascontiguousarray(x[rows]) for x in vars(self).values()))


@dataclass(frozen=True)
class Frame:
    """A pilot regression, a scale in which the residuals spread by about 1, and the features.

    Attributes
    ----------
    centre, scale : float
    middle, rotation, pilot : ndarray
        ``(exog - middle) @ rotation`` is orthonormal, and `pilot` has the slopes on that.
    typical : float
        The median variance, in standard form.
    feature_mean, feature_sd : ndarray
        Those of the variance and of its log.
    escape_sd, escape_weight : ndarray
        The components for outliers, whose tails fall as Cauchy's do.
    """

    centre: float
    scale: float
    middle: Floats
    rotation: Floats
    pilot: Floats
    typical: float
    feature_mean: Floats
    feature_sd: Floats
    escape_sd: Floats
    escape_weight: Floats

    @classmethod
    def of(cls, y: Floats, se: Floats, exog: Floats) -> Self:
        """Choose the frame, by statistics that an outlier does not move."""
        middle, noise = exog.mean(axis=0), float(np.median(se))
        rotation = _orthonormalising(exog - middle)
        basis, pilot = (exog - middle) @ rotation, np.zeros(rotation.shape[1])
        residual = y - np.median(y)
        for _ in range(10 * bool(len(pilot))):
            root = 1 / np.sqrt(se**2 + _spread(residual, noise) ** 2 + residual**2 / 9)
            step = np.linalg.lstsq(
                np.column_stack([basis, np.ones(len(y))]) * root[:, None], residual * root
            )[0]
            pilot, residual = pilot + step[:-1], residual - basis @ step[:-1] - step[-1]
        centre, scale = float(np.median(y - basis @ pilot)), _spread(residual, noise)
        features = variance_features((se / noise) ** 2)
        beyond = np.max(np.abs(residual) - 3 * se, initial=scale) / scale
        steps = 10.0 ** np.arange(max(np.ceil(np.log10(beyond / 3) - 1e-6), 0) + 1)
        escape = 3 * steps, OUTLIERS / len(y) / steps
        moments = features.mean(axis=0), features.std(axis=0)
        return cls(centre, scale, middle, rotation, pilot, (noise / scale) ** 2, *moments, *escape)

    @property
    def unequal(self) -> bool:
        """Whether the standard errors differ enough to serve as features."""
        return bool(self.feature_sd[1] > 2 * EQUAL)

    def origin(self, exog: Floats) -> Floats:
        """Return what is 0 in standard form for each unit."""
        return self.centre + (exog - self.middle) @ self.rotation @ self.pilot

    def for_fitting(self, y: Floats, se: Floats, exog: Floats) -> Inputs:
        """Return the units in an order of their own, or bins of them if they have no covariates."""
        if len(self.pilot):
            order = np.lexsort((se, y))
            return self.inputs(y[order], se[order], exog[order])
        standard = Standard(self.centre, OFF_ROUND * self.scale)
        bins = standard.points(y, se).binned(0.1)
        inputs = self.inputs(
            self.centre + standard.scale * bins.y,
            standard.scale * bins.se,
            np.zeros((len(bins), len(self.middle))),
        )
        return replace(inputs, count=bins.count)

    def inputs(self, y: Floats, se: Floats, exog: Floats) -> Inputs:
        """Put units in standard form. One with no information gets the average features."""
        unseen = np.isinf(se)
        y = np.where(unseen, 0, (y - self.origin(exog)) / self.scale)
        v = np.clip(se / self.scale, SHARPEST**0.5, VAGUEST**0.5) ** 2
        raw = variance_features(np.where(unseen, 1, v / self.typical))
        features = np.where(
            unseen[:, None], 0, (raw - self.feature_mean) / np.maximum(self.feature_sd, EQUAL)
        )
        design = np.hstack([(exog - self.middle) @ self.rotation, features])
        return Inputs(
            y, v, np.ones(len(y)), design, raw[:, 0].copy(), logsumexp(self.escapes(y, v), axis=0)
        )

    def escapes(self, y: Floats, v: Floats) -> Floats:
        """Return the log weight and density of each outlier component, as components by units."""
        total = v + self.escape_sd[:, None] ** 2
        return np.log(self.escape_weight)[:, None] - (y**2 / total + np.log(total)) / 2


def _spread(residual: Floats, noise: float) -> float:
    low, high = np.quantile(residual, [0.1, 0.9])
    return max(float(high - low) / 2.56, noise)


def _orthonormalising(centred: Floats) -> Floats:
    """Return the map to columns with a mean square of 1, which drops those that were constant."""
    size = np.sqrt(np.mean(centred**2, axis=0))
    inverse = np.divide(1, size, out=np.zeros(len(size)), where=np.ptp(centred, axis=0) > 0)
    _, strength, directions = np.linalg.svd(
        centred * inverse / np.sqrt(len(centred)), full_matrices=False
    )
    kept = strength > 1e-9
    return inverse[:, None] * directions[kept].T / strength[kept]
