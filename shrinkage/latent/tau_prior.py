"""The prior of tau on the standardised scale, and the posterior of tau under it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy.special import ndtr

from shrinkage._typing import Floats
from shrinkage.numerics.quadrature import NO_LANDMARKS, Density, LogDensity, integrate

#: The quantiles in a table of hyperparameters.
LEVELS = np.array([0.5, 0.025, 0.975])


class Tabulated(Protocol):
    """A posterior of tau, as weighted nodes and as a distribution function."""

    @property
    def nodes(self) -> Floats:
        """The values of tau."""

    @property
    def weights(self) -> Floats:
        """Their probabilities."""

    def cdf_table(self) -> tuple[Floats, Floats]:
        """Return rising values, and the cdf there."""


@dataclass(frozen=True)
class TauPrior:
    """The prior of tau / `unit`.

    Attributes
    ----------
    given : frozen scipy distribution, "flat" or None
        In the data's units. None is the half-Cauchy prior with the scale `default_scale`.
    unit : float
        One standard unit, in the data's units.
    default_scale, finest : float
        On the standardised scale. Below `finest`, tau hardly changes the likelihood.
    """

    given: Any
    unit: float
    default_scale: float
    finest: float

    def posterior(self, log_likelihood: LogDensity, coarseness: float = 1) -> Density:
        """Return the posterior under a likelihood. `coarseness` spreads the nodes near 0."""
        low, high, scale, marks = 0.0, np.inf, self.default_scale, NO_LANDMARKS
        if hasattr(self.given, "support"):
            low, high = np.divide(self.given.support(), self.unit)
            marks, scale = landmarks(self.given) / self.unit, self.given.median() / self.unit
        if self._flat_below:
            scale, marks = self._flat_below, np.array([self._flat_below])
        far = 1e6 * max(min(scale, 1e30), self.default_scale, low)
        # A margin b makes features at tau near b, so the nodes are spaced in logs well below se.
        step = coarseness * min(self.finest, scale) / 20
        return integrate(
            lambda tau: log_likelihood(tau) + self.log_density(tau),
            low,
            min(high, far),
            unit=step,
            landmarks=marks,
        )

    def log_density(self, tau: Floats) -> Floats:
        """Return the log prior density, up to a constant."""
        heights = self._as_given(tau)
        if (edge := self.unit * self._flat_below) > 0:
            heights[tau < self._flat_below] = self.given.logcdf(edge) - np.log(edge)
        return heights

    def table(
        self,
        tau: Tabulated,
        fall: float,
        names: tuple[str, ...],
        coefficients: Floats,
        *,
        flat: bool,
    ) -> pd.DataFrame:
        """Return each hyperparameter's mean, sd, median and 95% interval; NaN for no moment.

        The likelihood falls as tau to the power -`fall`. `coefficients` has their rows, and under
        a `flat` prior their spread grows as tau.
        """
        with np.errstate(all="ignore"):
            near, further = self.log_density(1e4 * tau.nodes[-1] * np.array([1.0, 10.0]))
        exponent = (near - further) / np.log(10) + fall if np.isfinite(further) else np.inf

        def existing(moments: Floats, power: int) -> Floats:
            finite = [order * power + 1.01 < exponent or power == 0 for order in (1, 2)]
            return np.where(finite, moments, np.nan)

        x, cdf = tau.cdf_table()
        quantiles, weight = self.unit * np.interp(LEVELS, cdf, x), tau.weights
        rows = [[*existing(row[:2], int(flat)), *row[2:]] for row in coefficients]
        for power in (1, 2):
            values = (self.unit * tau.nodes / quantiles[0]) ** power
            mean = weight @ values
            moments = quantiles[0] ** power * np.array(
                [mean, np.sqrt(weight @ (values - mean) ** 2)]
            )
            rows.append([*existing(moments, power), *quantiles**power])
        return pd.DataFrame(
            rows, [*names, "tau", "tau2"], ["mean", "sd", "median", "lower", "upper"]
        )

    def _as_given(self, tau: Floats) -> Floats:
        if self.given is None:
            return -np.log1p((tau / self.default_scale) ** 2)
        if isinstance(self.given, str):
            return np.zeros(len(tau))
        return log_pdf(self.given, self.unit * tau)

    @cached_property
    def _flat_below(self) -> float:
        """The tau below which a density with a pole at 0 is flattened; 0 if it has no pole."""
        small = 1e-6 * self.finest
        nearer, further = self._as_given(small * np.array([0.01, 1.0]))
        if not nearer > further + 0.05 or self.given.support()[0] > 0:
            return 0.0
        return float(min(small, self.given.support()[1] / self.unit / 2))


def landmarks(prior: Any) -> Floats:
    """Return quantiles from far in one tail to far in the other."""
    with np.errstate(all="ignore"):
        points = prior.ppf(ndtr(np.array([-6.0, -3, -1, 0, 1, 3, 6])))
    return points[np.abs(points) < 1e120]


def log_pdf(prior: Any, x: Floats) -> Floats:
    """Return a scipy distribution's log density, kept finite."""
    with np.errstate(all="ignore"):
        return np.clip(prior.logpdf(x), -1e300, 1e3)
