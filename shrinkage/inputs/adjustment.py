"""Rows with their own covariates, reduced to one likelihood per unit at given slopes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from shrinkage._typing import Floats, Ints
from shrinkage.inputs.recipe import Recipe
from shrinkage.likelihoods.adjusted import AdjustedBinomial
from shrinkage.likelihoods.normal import Normal

#: Gauss-Hermite nodes for an average over a unit's posterior. What is averaged is nearly linear.
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
WEIGHTS = WEIGHTS / WEIGHTS.sum()

#: Steps towards the constants of an `AdjustedBinomial`, each of which gains about a digit.
MATCHING_STEPS = 12

#: A direction of the covariates with less than this share of their spread is constant within units.
BETWEEN_ONLY = 1e-12


@dataclass(frozen=True)
class Records:
    """One row for each pupil or patient.

    Attributes
    ----------
    outcome : ndarray
    matrix : ndarray
        Rows by covariates, less their means `middle`. It has no intercept.
    unit : ndarray of int
        Numbered from 0, with no number left out.
    names : tuple of str
    recipe : Recipe or None
    formula : str
    unit_columns : tuple of str
    binary, pooled : bool
        Whether the outcomes are 0 and 1; and if not, whether all units have one variance.
    """

    outcome: Floats
    matrix: Floats
    middle: Floats
    unit: Ints
    names: tuple[str, ...]
    recipe: Recipe | None
    formula: str
    unit_columns: tuple[str, ...]
    binary: bool
    pooled: bool

    @cached_property
    def sizes(self) -> Floats:
        """Each unit's number of rows."""
        return np.bincount(self.unit).astype(float)

    @cached_property
    def sds(self) -> Floats:
        """The standard deviations of the covariates."""
        return np.sqrt(np.mean(self.matrix**2, axis=0))

    @property
    def within_df(self) -> int:
        """The degrees of freedom within units, before any slope is fitted."""
        return len(self.unit) - len(self.sizes)

    def within_fit(self) -> tuple[Floats, float, int]:
        """Return the slopes of a regression within units, its residual variance, and its df."""
        root, spread = self._summary[1], self.sds * np.sqrt(len(self.unit))
        left, values, right = np.linalg.svd(root[:, :-1] / spread, full_matrices=False)
        known = values**2 > BETWEEN_ONLY
        slopes = (root[:, -1] @ left[:, known] / values[known]) @ right[known] / spread
        residual, df = root[:, -1] - root[:, :-1] @ slopes, self.within_df - int(known.sum())
        return slopes, float(residual @ residual / max(df, 1)), df

    def continuous(self, slopes: Floats, sigma2: float) -> tuple[Normal, "Adjustment"]:
        """Return the adjusted means, under a residual variance `sigma2`."""
        means, root = self._summary
        within = np.column_stack([root[:, :-1], root[:, -1] - root[:, :-1] @ slopes])
        adjusted = means[:, -1] - means[:, :-1] @ slopes
        return (
            Normal(adjusted, np.sqrt(sigma2 / self.sizes), self.sizes),
            Adjustment(self, slopes, sigma2, means[:, :-1], within / np.sqrt(sigma2)),
        )

    def logistic(
        self, slopes: Floats, mean: Floats, sd: Floats
    ) -> tuple[AdjustedBinomial, "Adjustment"]:
        """Return the units' likelihoods, for log odds whose posteriors have about these moments."""
        centre, spread = self.matrix @ slopes + mean[self.unit], sd[self.unit]
        p, information, cumulant = np.zeros((3, len(centre)))
        for node, weight in zip(NODES, WEIGHTS, strict=True):
            t = centre + node * spread
            own = expit(t)
            p += weight * own
            information += weight * own * (1 - own)
            cumulant += weight * np.logaddexp(0, t)
        information = np.maximum(information, 1e-100)
        events, n, total = self.sums(self.outcome), self.sizes, self.sums(information)
        middle, slope = _matched(self.sums(p) / n, total / n, sd)
        t = middle + slope * sd * NODES[:, None]
        level = self.sums(self.outcome * centre - cumulant)
        level -= (events * middle - n * (WEIGHTS @ np.logaddexp(0, t))) / slope
        columns = self._unit_sums(information[:, None] * self.matrix) / total[:, None]
        inside = self.matrix - columns[self.unit]
        gram, score = inside.T @ (information[:, None] * inside), (self.outcome - p) @ inside
        unit = np.sqrt(information @ self.matrix**2)
        values, vectors = np.linalg.eigh(gram / unit / unit[:, None])
        roots, vectors = np.sqrt(values[values > BETWEEN_ONLY]), vectors.T[values > BETWEEN_ONLY]
        within = np.column_stack(
            [roots[:, None] * vectors * unit, vectors @ (score / unit) / roots]
        )
        return (
            AdjustedBinomial(events, n, shift=middle - slope * mean, slope=slope, level=level),
            Adjustment(self, slopes, np.nan, columns, within),
        )

    def sums(self, values: Floats) -> Floats:
        """Add up the rows of each unit."""
        return np.bincount(self.unit, values).astype(float, copy=False)

    def _unit_sums(self, table: Floats) -> Floats:
        return np.array([self.sums(x) for x in table.T]).reshape(-1, len(self.sizes)).T

    @cached_property
    def _summary(self) -> tuple[Floats, Floats]:
        """The units' means of covariates and outcome, and the R factor of the deviations."""
        table = np.column_stack([self.matrix, self.outcome])
        means = self._unit_sums(table) / self.sizes[:, None]
        table -= means[self.unit]
        return means, np.asarray(np.linalg.qr(table, "r"))


@dataclass(frozen=True)
class Adjustment:
    """The slopes at which rows were reduced to units, and the effect of a change in them.

    Attributes
    ----------
    records : Records
    slopes : ndarray
    sigma2 : float
        The rows' residual variance; NaN for outcomes of 0 and 1.
    columns : ndarray
        Units by slopes. A unit's estimate measures its true value plus these times the change.
    within : ndarray
        What the rows say of the change within units, as data of variance 1. The last column is the
        response.
    """

    records: Records
    slopes: Floats
    sigma2: float
    columns: Floats
    within: Floats


def _matched(rate: Floats, information: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """Find a and k such that p = expit(a + k sd z) and k p (1 - p) have these two means."""
    goal = logit(np.clip(rate, 1e-100, 1 - 1e-15))
    middle, slope = goal.copy(), np.ones(len(rate))
    for _ in range(MATCHING_STEPS):
        p = np.clip(expit(middle + slope * sd * NODES[:, None]), 1e-100, 1 - 1e-15)
        mean, variance = WEIGHTS @ p, WEIGHTS @ (p * (1 - p))
        middle += (goal - logit(mean)) * mean * (1 - mean) / variance
        slope = np.clip(
            information / variance * mean * (1 - mean) / expit(goal) / expit(-goal), 0.05, 1
        )
    return middle, slope
