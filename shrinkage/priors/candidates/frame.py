"""The standardisation and binning of the data for Auto, and the features of each unit."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from shrinkage._typing import Floats, Ints
from shrinkage.inference.intervals import FEATURE_RANGE
from shrinkage.inputs.observations import Observations
from shrinkage.likelihoods.points import OFF_ROUND, Points, bin_means, numbered
from shrinkage.posterior.updating import updating_for
from shrinkage.priors.averaged import Features
from shrinkage.priors.candidates.shape import Trend

#: Standard errors or sizes whose logs vary by less than this are equal.
EQUAL = 0.01

#: The outlier component is a mixture of normals. The narrowest has this sd on the standardised
#: scale, and each of the others ten times that of the one before.
OUTLIER_SD = 3.0

#: Each of those normals is weighted by the number of units that it is the first to reach within two
#: sds, plus `SPARE_OUTLIERS`. That decays in inverse proportion to the sd, as the Cauchy
#: distribution's tails do.
SPARE_OUTLIERS = 0.25

#: A unit this many of its own sds out is surely an outlier, and its count is not decayed. Otherwise
#: the weight that it wins for the outliers would go to the narrowest normal, and the other units
#: would be shrunk too little.
SURE_OUTLIER = 30

#: A log-likelihood at the null is raised to this, so that units which rule out the null can share
#: bins.
FAR_FROM_NULL = -60.0

#: In a fit, standardised standard errors are raised to this.
SHARPEST = 1e-7

#: The data cannot show a link to se among the noisiest units, so it is not extrapolated far. It is
#: held level from `BEYOND` times the variance past which the units hold the share `UNINFORMED` of
#: the information, or from that many times the second largest variance if that is less.
UNINFORMED, BEYOND = 0.05, 3.0

#: Bins are made finer in a feature whose log has an sd below this, or they would hide its trend.
SPREAD_OF_LOGS = 0.25

#: A quantile is estimated from a subsample of about this many units.
ENOUGH_UNITS = 20_000

#: The knots of a smooth trend in se, by the fewest units that are needed for so many.
CURVE_KNOTS = {150: 6, 1_000: 10}

#: The sd of a knot's Gaussian basis function, in knot spacings. Neighbours then blend smoothly.
BUMP = 0.6

#: A unit is far outside the bulk at this standardised distance, and clearly so at this many of its
#: standard errors.
FAR_OUT, CLEARLY = 10, 3.5


class Outliers(NamedTuple):
    """The normals that make up the outlier component: their standardised sds, and weights."""

    sd: Floats
    share: Floats


@dataclass(frozen=True)
class Inputs:
    """Standardised units, or bins of them, with the features that a candidate may use.

    `design` has the covariates, the variance, its log, any log size, and the basis of any curve.
    `fixed` has each unit's log-likelihood under the outlier component, and at any null.
    """

    points: Points
    design: Floats
    log_variance: Floats
    relative_se: Floats
    fixed: Floats

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: slice | Ints) -> "Inputs":
        arrays = self.design, self.log_variance, self.relative_se, self.fixed
        return Inputs(self.points[rows], *(np.ascontiguousarray(x[rows]) for x in arrays))


@dataclass(frozen=True)
class Frame:
    """The standardisation of the data: a robust pilot regression, a scale, and the features.

    The residuals from the pilot, divided by `scale`, spread by about 1. New units go through the
    same frame as the fitted ones.

    Attributes
    ----------
    centre, scale : float
    middle, rotation, pilot : ndarray
        ``(exog - middle) @ rotation`` is orthonormal, and `pilot` has the slopes on that.
    typical : float
        The median of the variances on which a prior may depend, on the standardised scale.
    variance_range : ndarray
        Over `typical`, they count only within these two.
    feature_mean, feature_sd : ndarray
        Those of that ratio, of its log, and of the log size if that is a feature of its own.
    size_range : ndarray
        The sizes count only within these two; it is empty if they are no feature.
    knots : ndarray
        Those of a curve in the log of the ratio, if there are units enough for one.
    """

    centre: float
    scale: float
    middle: Floats
    rotation: Floats
    pilot: Floats
    typical: float
    variance_range: Floats
    feature_mean: Floats
    feature_sd: Floats
    size_range: Floats
    knots: Floats

    @classmethod
    def of(cls, data: Observations) -> Self:
        """Choose the frame for noisy units, by statistics that an outlier does not move."""
        likelihood = data.likelihood.typical()
        y, se = likelihood.y, likelihood.width
        exog = np.empty((len(y), 0)) if data.covariates is None else data.exog
        middle, noise = exog.mean(axis=0), float(np.median(se))
        rotation = _orthonormalising(exog - middle)
        basis, pilot = (exog - middle) @ rotation, np.zeros(rotation.shape[1])
        residual = y - np.median(y)
        for _ in range(10 if len(pilot) else 3):
            # A unit three spreads out has half the weight.
            root = 1 / np.sqrt(se**2 + _spread(residual, se) ** 2 + residual**2 / 9)
            design = np.column_stack([basis, np.ones(len(y))]) * root[:, None]
            step = np.linalg.solve(design.T @ design, design.T @ (residual * root))
            pilot, residual = pilot + step[:-1], residual - basis @ step[:-1] - step[-1]
        centre, tau = float(np.mean(y - basis @ pilot - residual)), _spread(residual, se)
        scale = OFF_ROUND * np.hypot(tau, noise)

        typical = np.median(likelihood.design_se)
        ratio = (likelihood.design_se / typical) ** 2
        variance_range = _informed_range(ratio, 1 / (se**2 + tau**2))
        ratio = np.clip(ratio, *variance_range)
        columns, size, size_range = [ratio, np.log(ratio)], likelihood.size, np.empty(0)
        if likelihood.se_may_echo_y and size is not None and np.log(size).std() > EQUAL:
            columns, size_range = [*columns, np.log(size)], np.array([size.min(), size.max()])
        return cls(
            centre,
            scale,
            middle,
            rotation,
            pilot,
            float(typical / scale) ** 2,
            variance_range,
            np.array([x.mean() for x in columns]),
            np.array([x.std() for x in columns]),
            size_range,
            _knots(columns[1]),
        )

    @property
    def trends(self) -> dict[Trend, list[int]]:
        """The trends in se or size that the means may follow, with their columns in a design."""
        p, width = len(self.pilot), len(self.pilot) + len(self.feature_sd)
        found: dict[Trend, list[int]] = {Trend.NONE: []}
        if self.feature_sd[1] > 2 * EQUAL:
            found |= {Trend.VARIANCE: [p], Trend.LOG_SE: [p + 1]}
            found[Trend.VARIANCE | Trend.LOG_SE] = [p, p + 1]
            if len(self.knots):
                found[Trend.CURVE] = list(range(width, width + len(self.knots)))
        if len(self.size_range):
            found |= {Trend.LOG_SIZE: [p + 2], Trend.LOG_SE | Trend.LOG_SIZE: [p + 1, p + 2]}
        return found

    def origin(self, exog: Floats) -> Floats:
        """Return the pilot's prediction, from which each unit's locations are measured."""
        return self.centre + (exog - self.middle) @ (self.rotation @ self.pilot)

    def features(self, data: Observations, units: Ints) -> Features:
        """Return the features of some units. One with no data is average in se and size."""
        likelihood = data.likelihood[units]
        size = likelihood.size if len(self.size_range) else None
        return self._features(data.exog[units], likelihood.design_se, size)

    def average(self) -> Features:
        """Return the features of one unit that is average in all respects."""
        return self._features(self.middle[None], np.full(1, np.inf), None)

    def outliers(self, data: Observations) -> Outliers:
        """Return an outlier component that is wide enough to reach the furthest unit."""
        se = data.likelihood.width / self.scale
        distance = np.abs(data.y - self.origin(data.exog)) / self.scale
        z = distance / np.hypot(se, 1)
        far = z > OUTLIER_SD
        decade = np.maximum(np.ceil(np.log10(distance[far] / (2 * OUTLIER_SD))), 0).astype(int)
        each = data.likelihood.units_each[far]
        counts, sure = (np.bincount(decade, each * x, 1) for x in (1, z[far] > SURE_OUTLIER))
        wider = 10.0 ** np.arange(len(counts))
        weight = sure + (counts - sure + SPARE_OUTLIERS) / wider
        return Outliers(OUTLIER_SD * wider, weight / weight.sum())

    def inputs(self, data: Observations, outliers: Outliers, null: float, width: float) -> Inputs:
        """Return the data in bins `width` standard errors wide, or sorted if that saves little.

        With a `width` of 0, only units with identical data are pooled.
        """
        likelihood, exog, updating = data.likelihood, data.exog, updating_for(data.likelihood)
        se, size = likelihood.design_se, likelihood.size if len(self.size_range) else None
        points = likelihood.points(self.origin(exog), self.scale).no_sharper(SHARPEST)
        columns = [se, *exog.T] if size is None else [se, size, *exog.T]
        smooth, apart = len(columns) - exog.shape[1], None
        if not np.isnan(null) and (apart := likelihood.apart_at(null)) is not None:
            columns.append(np.maximum(apart, FAR_FROM_NULL))
        if width:
            points, columns = _reduced(points, columns, smooth, width)
        elif (kinds := updating.kinds(lambda: [*likelihood.arrays, *exog.T])) is not None:
            points, columns = _pooled(points, columns, kinds)
        se, size = columns[0], None if size is None else columns[1]
        exog = np.array(columns[smooth : smooth + exog.shape[1]]).reshape(-1, len(se)).T
        features = self._features(exog, se, size)
        each = points.log_integrals(0.0, outliers.sd)
        fixed = [np.logaddexp.reduce(each + np.log(outliers.share), axis=1)]
        if apart is not None:
            fixed.append(columns[-1])
        elif not np.isnan(null):
            place = (null - features.origin) / self.scale
            fixed.append(points.log_integrals(place[:, None], 0.0)[:, 0])
        return Inputs(points, *features[1:], np.column_stack(fixed))

    def _features(self, exog: Floats, se: Floats, size: Floats | None) -> Features:
        unseen = np.isinf(se)
        ratio = np.clip(
            np.where(unseen, 1, (se / self.scale) ** 2 / self.typical), *self.variance_range
        )
        raw = [ratio, np.log(ratio)]
        if len(self.size_range):
            average = np.full(len(se), self.feature_mean[2])
            raw.append(average if size is None else np.log(np.clip(size, *self.size_range)))
        sds = np.maximum(self.feature_sd, EQUAL)
        own = (np.array(raw) - self.feature_mean[:, None]) / sds[:, None]
        if count := len(self.knots):
            steps = np.arange(count)
            gap = np.interp(raw[1], self.knots, steps) - steps[:, None]
            bumps = np.exp(np.square(gap, out=gap) * (-0.5 / BUMP**2))
            own = np.vstack([own, bumps / bumps.sum(axis=0) - 1 / count])
        own[:, unseen] = 0
        design = np.hstack([(exog - self.middle) @ self.rotation, own.T])
        return Features(self.origin(exog), design, own[1], np.sqrt(ratio))


@dataclass(frozen=True)
class Problem:
    """What all candidates are fitted to. `null` is standardised, at average covariates."""

    frame: Frame
    inputs: Inputs
    null: float
    null_at_an_end: bool

    @cached_property
    def n_units(self) -> float:
        """The number of units behind the bins."""
        return float(self.inputs.points.count.sum())

    @cached_property
    def outlier_scale(self) -> float:
        """The root mean square of the units far outside the bulk; 0 if none clearly is."""
        points = self.inputs.points
        z, outside = np.abs(points.y) / points.se, np.abs(points.y) > FAR_OUT
        if not np.any(outside & (z > CLEARLY)):
            return 0.0
        return float(np.sqrt(np.average(points.y**2, weights=points.count * (outside & (z > 2)))))


def _informed_range(ratio: Floats, information: Floats) -> Floats:
    """Return the variances between which a link is learned. Beyond them it is held level."""
    step = max(len(ratio) // ENOUGH_UNITS, 1)
    order = np.argsort(ratio[::step])
    rising, cumulative = ratio[::step][order], np.cumsum(information[::step][order])
    noisiest = rising[
        min(np.searchsorted(cumulative, (1 - UNINFORMED) * cumulative[-1]), len(rising) - 2)
    ]
    return np.clip([rising[0], min(BEYOND * noisiest, rising[-1])], *FEATURE_RANGE)


def bin_width(n_units: int) -> float:
    """Return the width of the bins, in standard errors.

    The variance that is lost within such bins is under a quarter of the standard error of tau2.
    """
    return float(np.clip(2 / n_units**0.25, 0.05, 0.3))


def _knots(log_variance: Floats) -> Floats:
    """Return knots at even quantiles, far enough apart for the bins; none if under four."""
    count = max([0, *(k for least, k in CURVE_KNOTS.items() if len(log_variance) >= least)])
    knots: list[float] = []
    for knot in np.quantile(log_variance, (np.arange(count) + 0.5) / max(count, 1)):
        if not knots or knot - knots[-1] > 0.8 * bin_width(len(log_variance)):
            knots.append(knot)
    return np.array(knots if len(knots) > 3 else [])


def _reduced(
    points: Points, columns: list[Floats], smooth: int, width: float
) -> tuple[Points, list[Floats]]:
    """Bin the units, or sort them if they are too few to bin.

    Within a bin the first `smooth` columns have close logs, and the other columns are equal.
    """
    step = points.level_step(width)
    levels = [_levels(np.log(x), np.log(points.se), step) for x in columns[:smooth]]
    if (bins := points.bins(width, [*levels, *columns[smooth:]])) is not None:
        # A mean over the bin alone would move with its estimate, and a steep link could read that.
        even = [bin_means(x, k, points.count)[k] for x, k in zip(columns, levels, strict=False)]
        return _pooled(points, [*even, *columns[smooth:]], bins)
    order = points.order()
    return points[order], [x[order] for x in columns]


def _pooled(points: Points, columns: list[Floats], bins: Ints) -> tuple[Points, list[Floats]]:
    """Pool units whose columns agree within each bin."""
    members = np.empty(bins.max() + 1, dtype=np.intp)
    members[bins] = np.arange(len(bins))
    return points.pooled(bins), [x[members] for x in columns]


def _levels(logs: Floats, log_se: Floats, step: float) -> Ints:
    """Cut a feature's logs into numbered levels, which are finer if it varies little."""
    finer = np.ceil(SPREAD_OF_LOGS / sd) if (sd := logs.std()) > EQUAL else 1
    # A multiple of the points' own se shares the edges of its bins.
    logs = log_se if np.ptp(logs - log_se) < 1e-9 else logs - logs.min()
    return numbered([np.floor(logs * (finer / step))])


def _spread(residual: Floats, se: Floats) -> float:
    """Return a robust estimate of tau, which is at least a third of the median se.

    It puts 80% of the residuals within 1.28 of their sds, as for a normal distribution.
    """
    step = max(len(se) // ENOUGH_UNITS, 1)
    squares, variance = residual[::step] ** 2, se[::step] ** 2
    return float(
        np.sqrt(
            max(np.quantile(squares / ndtri(0.9) ** 2 - variance, 0.8), np.median(variance) / 9)
        )
    )


def _orthonormalising(centred: Floats) -> Floats:
    """Return the map to uncorrelated columns with a mean square of 1, less any constant ones.

    Where it can, it keeps each column as near as possible to one of the user's.
    """
    size, varies = np.sqrt(np.mean(centred**2, axis=0)), np.ptp(centred, axis=0) > 0
    inverse = np.divide(1, size, out=np.zeros(len(size)), where=varies)
    _, strength, directions = np.linalg.svd(
        centred * inverse / np.sqrt(len(centred)), full_matrices=False
    )
    kept = strength > 1e-9
    rotation = inverse[:, None] * directions[kept].T / strength[kept]
    return rotation @ directions[kept][:, varies] if kept.sum() == varies.sum() else rotation
