"""A prior with its estimation error: an average of normal mixtures that may use covariates."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._ext.independent import Marginals
from shrinkage._ext.mixture_draws import add_shared
from shrinkage._typing import Bools, Floats, Ints
from shrinkage.inputs.observations import Observations
from shrinkage.posterior.components import Components
from shrinkage.posterior.scenarios import (
    Scenarios,
    normal_marginals,
)
from shrinkage.posterior.under_prior import UnderAverage
from shrinkage.posterior.updating import UnitPriors, updating_for

#: An average has as many mixtures as a budget of units times mixtures allows, up to this limit.
#: The lower limit depends on what the likelihood costs.
POSTERIORS, MOST_MIXTURES = 30_000, 256

#: With very many units the prior's error is slight. So the lower limit falls, as far as `FEW`, to
#: keep units times mixtures under this.
MOST_POSTERIORS, FEW = 1_000_000, 4

#: A component this many total sds from an estimate has under 1e-30 of its height there.
OUT_OF_REACH = 12


class Features(NamedTuple):
    """The features of some units on which their priors depend.

    Attributes
    ----------
    origin : ndarray
        What the locations are measured from.
    design : ndarray
        Units by what the locations move with.
    log_variance : ndarray
        What the log weights move with.
    relative_se : ndarray
        What the sds are a power of.
    """

    origin: Floats
    design: Floats
    log_variance: Floats
    relative_se: Floats


class FeatureMap(Protocol):
    """A map from data to `Features`."""

    def features(self, data: Observations, units: Ints) -> Features:
        """Return the features of some fitted or new units."""


@dataclass(frozen=True)
class AveragedPrior:
    r"""Draws of a normal mixture prior. One holds for all units, with the probability `share`.

    A regular component k of mixture d gives unit i the prior

    .. math::

        N(\text{origin}_i + \text{location}_k + \text{design}_i \cdot \text{slopes}_d, \;
        (\text{sd}_k \; \text{relative se}_i^{\text{power}_d})^2)

    with a mixing weight proportional to exp(`logit` + `gate` times the unit's log variance), so
    `gate` is the slope of the logit. The other components have no location, slopes or power: they
    are the wide normals for outliers, and the point mass at the `null`, whose sd is 0.

    Attributes
    ----------
    frame : FeatureMap
    null : float
        NaN if there is none.
    share, power, slopes : ndarray
        One, or one row, per mixture.
    size : ndarray of int
        Each mixture's number of components.
    location, sd, logit, gate, regular : ndarray
        One per component.
    location_error, slope_error : ndarray
        Components by terms, and mixtures by slopes by terms: loadings on standard normal errors
        that all units share. They hold what a few mixtures cannot show of the error in the
        locations.
    steady_outliers : bool
        Whether the outliers' weights are relative to the total of the others.
    """

    frame: FeatureMap
    null: float
    share: Floats
    size: Ints
    power: Floats
    slopes: Floats
    slope_error: Floats
    location: Floats
    sd: Floats
    logit: Floats
    gate: Floats
    regular: Bools
    location_error: Floats
    steady_outliers: bool = False

    BY_MIXTURE = ("share", "size", "power", "slopes", "slope_error")

    @classmethod
    def joined(cls, priors: Sequence["AveragedPrior"]) -> Self:
        """Put together priors with one frame, whose shares sum to 1 over all of them."""
        terms = max(x.location_error.shape[1] for x in priors)

        def padded(name: str, values: Floats) -> Floats:
            if not name.endswith("_error"):
                return values
            wide = np.zeros((*values.shape[:-1], terms))
            wide[..., : values.shape[-1]] = values
            return wide

        arrays: list[Any] = [
            np.concatenate([padded(k, getattr(x, k)) for x in priors]) for k in cls._arrays()
        ]
        return cls(priors[0].frame, priors[0].null, *arrays)

    @property
    def resolved(self) -> "AveragedPrior":
        """The prior itself, so that it can be used wherever a `DeferredPrior` is."""
        return self

    @cached_property
    def bounds(self) -> Ints:
        """Where each mixture's components begin, and where the last ends."""
        return np.append(0, np.cumsum(self.size)).astype(np.intp)

    @cached_property
    def mixture(self) -> Ints:
        """The number of the mixture to which each component belongs."""
        return np.repeat(np.arange(len(self.size)), self.size)

    def posterior(self, data: Observations) -> UnderAverage:
        """Return the posterior of units under the average."""
        return UnderAverage(self, data)

    def subset(self, kept: Ints) -> Self:
        """Return some of the mixtures, in rising order, with equal shares."""
        own = np.isin(self.mixture, kept)
        arrays: dict[str, Any] = {
            k: getattr(self, k)[kept if k in self.BY_MIXTURE else own] for k in self._arrays()
        }
        arrays["share"] = np.full(len(kept), 1 / len(kept))
        return replace(self, **arrays)

    def near(self, features: Features, y: Floats, se: Floats) -> Self:
        """Drop the normals that are too far from all of these estimates to have any weight."""
        gaps = y - features.origin - self.slopes @ features.design.T
        widest = self._extreme_sds(features).max(axis=1)
        reach = OUT_OF_REACH * np.hypot(widest, se.max())
        low, high = gaps.min(axis=1)[self.mixture], gaps.max(axis=1)[self.mixture]
        kept = ~self.regular | ((self.location > low - reach) & (self.location < high + reach))
        # Only outlier components can take the units that are far from all others.
        if self.steady_outliers or not np.all(np.bincount(self.mixture, ~self.regular * self.sd)):
            return self
        arrays: dict[str, Any] = {
            k: getattr(self, k)[kept] for k in self._arrays() if k not in self.BY_MIXTURE
        }
        return replace(self, size=np.bincount(self.mixture[kept]), **arrays)

    def of_units(self, features: Features) -> UnitPriors:
        """Return the priors of some units, without the shared errors."""
        regular, mixture = self.regular[:, None], self.mixture
        centre = (self.slopes @ features.design.T)[mixture] * regular + self.location[:, None]
        centre += features.origin
        centre[~self.regular & (self.sd == 0)] = self.null
        sd, logit = self.sd[:, None], self.logit[:, None]
        if self.power.any():
            sd = sd * np.exp(self.power[mixture, None] * regular * np.log(features.relative_se))
        if self.gate.any():
            logit = logit + self.gate[:, None] * features.log_variance
        odds = np.exp(np.minimum(logit, 300))
        if self.steady_outliers:
            odds = odds * np.where(
                regular, 1, np.add.reduceat(odds * regular, self.bounds[:-1])[mixture]
            )
        # Bayes's rule makes each mixture's weights sum to 1.
        return UnitPriors(odds, centre, sd, self.bounds, self.share)

    def centre_variance(self, design: Floats) -> Floats:
        """Return the variance of the shared error in each component's centre, by units."""
        variance = np.sum(self.location_error**2, axis=1)[:, None]
        if not self.slope_error.any():
            return variance
        cross = np.einsum("kqr,kr->kq", self.slope_error[self.mixture], self.location_error)
        own = np.sum((design @ self.slope_error) ** 2, axis=2)[self.mixture]
        return np.maximum(variance + 2 * cross @ design.T + own, 0) * self.regular[:, None]

    def strength(self, features: Features) -> Floats:
        """Bound how far each mixture's shared errors move a unit, in the sds of its components."""
        slopes = np.linalg.norm(self.slope_error, axis=2) @ np.abs(features.design).max(axis=0)
        error = np.linalg.norm(self.location_error, axis=1) + slopes[self.mixture]
        narrowest = self._extreme_sds(features).min(axis=1)
        ratio = np.where(self.regular, error / np.maximum(narrowest, 1e-300), 0)
        return np.maximum.reduceat(ratio, self.bounds[:-1])

    def widened(self, data: Observations, units: Ints) -> UnitPriors:
        """Return some units' priors, with the shared errors in the components' variances."""
        features = self.frame.features(data, units)
        own = self.of_units(features)
        return replace(own, scale=np.sqrt(own.scale**2 + self.centre_variance(features.design)))

    def normal_components(
        self, data: Observations, units: Ints, *, only_near: bool = False
    ) -> Components:
        """Return the posteriors of units with normal errors; if `only_near`, see `near`."""
        features, y, se = self.frame.features(data, units), data.y[units], data.se[units]
        own = self.near(features, y, se) if only_near else self
        return own.of_units(features).normal(y, se, own.centre_variance(features.design))[0]

    def normal_draws(
        self, data: Observations, units: Ints, mixture: Ints, rng: np.random.Generator
    ) -> Iterator[tuple[slice, Floats]]:
        """Yield joint draws of such units, one from each entry of `mixture`, by chunks of units.

        The mixtures must have equal shares, as those of a `subset` do.
        """
        size, errors = len(mixture), (self.location_error, self.slope_error)
        z = rng.standard_normal((size, self.location_error.shape[1]))
        for rows in chunks(len(units), max(4 * len(self.sd), size // 4)):
            own, pull = self._given_the_centres(data, units[rows])
            parts = own.choose((mixture[:, None] + rng.random((size, len(pull)))) / len(self.share))
            values = own.draw_from(parts, rng)
            design = np.ascontiguousarray(self.frame.features(data, units[rows]).design)
            add_shared(values, parts, mixture, np.ascontiguousarray(pull), z, *errors, design)
            yield rows, values

    def normal_scenarios(self, data: Observations, units: Ints) -> Scenarios:
        """Return such units as independent given each mixture and its shared errors."""
        return Scenarios(
            len(units),
            self.share,
            lambda mixtures: self.subset(mixtures)._normal_marginals(data, units),
            self.size.mean(),
            self.location_error.shape[1],
            self.strength(self.frame.features(data, units)),
        )

    def _normal_marginals(self, data: Observations, units: Ints) -> list[Marginals]:
        # In order of location, a unit's value rises with the uniform draw behind it, or nearly.
        members = np.split(np.lexsort((self.location, self.mixture)), self.bounds[1:-1])
        return normal_marginals(
            lambda rows: self._given_the_centres(data, units[rows]),
            members,
            self.frame.features(data, units).design,
            zip((self.location_error[x] for x in members), self.slope_error, strict=True),
        )

    def _given_the_centres(self, data: Observations, units: Ints) -> tuple[Components, Floats]:
        """Return the posteriors without the shared errors, and how far those would move them."""
        priors = self.of_units(self.frame.features(data, units))
        own, pull = priors.normal(data.y[units], data.se[units])
        return own, pull * self.regular

    @classmethod
    def _arrays(cls) -> list[str]:
        """Name the fields that have an entry for each mixture, or for each component."""
        return [x.name for x in fields(cls) if x.name not in ("frame", "null", "steady_outliers")]

    def _extreme_sds(self, features: Features) -> Floats:
        """Return each regular component's sd for the most and for the least precise unit."""
        ends = np.array([features.relative_se.min(), features.relative_se.max()])
        return self.sd[:, None] * ends ** self.power[self.mixture, None]


class DeferredPrior:
    """An `AveragedPrior` that is fitted when it is first needed."""

    def __init__(self, fit: Callable[[], AveragedPrior]) -> None:
        self._fit = fit

    @cached_property
    def resolved(self) -> AveragedPrior:
        """The fitted prior."""
        return self._fit()

    def posterior(self, data: Observations) -> UnderAverage:
        """Return the posterior of units, which fits the prior when it is first used."""
        return UnderAverage(self, data)


def mixture_count(data: Observations) -> int:
    """Return how many mixtures to average. The more units, the less the prior's error matters."""
    n = data.n_units
    fewest = min(updating_for(data.likelihood).fewest_mixtures, max(MOST_POSTERIORS // n, FEW))
    return int(np.clip(POSTERIORS // n, fewest, MOST_MIXTURES))
