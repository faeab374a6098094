"""Rows with their own covariates, reduced to one likelihood per unit at given slopes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from shrinkage._typing import Floats, Ints
from shrinkage.inputs.recipe import Recipe
from shrinkage.likelihoods.adjusted import AdjustedBinomial
from shrinkage.likelihoods.base import Likelihood
from shrinkage.likelihoods.binomial import Binomial
from shrinkage.likelihoods.links import LogitLink
from shrinkage.likelihoods.normal import Normal
from shrinkage.terms import Term

#: Gauss-Hermite nodes for an average over a unit's posterior. What is averaged is nearly linear.
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
WEIGHTS = WEIGHTS / WEIGHTS.sum()

#: Those nodes cannot follow a logistic curve over a wider posterior, and a fit would not settle.
WIDEST = 2.0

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
    terms : tuple of Term
        The crossed factors, with a label for each row.
    separated : ndarray, optional
        Combinations of the slopes that the outcomes do not bound, each scaled to a prior sd of 1.
    skewed : bool
        Whether the rows seem skewed, and are too few for the units' means to be normal.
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
    terms: tuple[Term, ...] = ()
    separated: Floats | None = None
    skewed: bool = False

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

    def restraint(self, slopes: Floats) -> Floats:
        """Return the prior of any `separated` slopes, as rows of data on a change from these."""
        rows = np.empty((0, len(slopes))) if self.separated is None else self.separated
        return np.column_stack([rows, -rows @ slopes])

    def continuous(
        self, slopes: Floats, sigma2: float, crossed: Sequence[Floats] = (), *, new: bool = False
    ) -> tuple[Normal, "Adjustment"]:
        """Return the adjusted means, under a residual variance `sigma2`.

        For `new` units the errors include those of the crossed effects, which no fit then adds.
        """
        means, root = self._summary
        within = np.column_stack([root[:, :-1], root[:, -1] - root[:, :-1] @ slopes])
        adjusted = means[:, -1] - means[:, :-1] @ slopes
        variance = sigma2 / self.sizes
        for term, (mean, spread) in zip(self.terms, self._of_rows(crossed), strict=False):
            adjusted -= self.sums(mean) / self.sizes
            if new:
                variance += self.sums(spread * _repeats(self.unit, term.codes)) / self.sizes**2
        return (
            Normal(adjusted, np.sqrt(variance), self.sizes),
            Adjustment(
                self, slopes, sigma2, means[:, :-1], within / np.sqrt(sigma2), list(crossed)
            ),
        )

    def logistic(
        self,
        slopes: Floats,
        mean: Floats,
        sd: Floats,
        crossed: Sequence[Floats] = (),
        *,
        new: bool = False,
    ) -> tuple[AdjustedBinomial, "Adjustment"]:
        """Return the units' likelihoods, for log odds whose posteriors have about these moments.

        The rows of a `new` unit count for less if they share the error of a crossed effect.
        """
        sd, shared = sd if new else np.minimum(sd, WIDEST), np.zeros(len(sd))
        centre, spread = self.matrix @ slopes + mean[self.unit], sd[self.unit]
        for term, (effect, variance) in zip(self.terms, self._of_rows(crossed), strict=False):
            repeats = _repeats(self.unit, term.codes) if new else 1
            centre, spread = centre + effect, np.sqrt(spread**2 + variance / repeats)
            shared += self.sums(variance * (repeats - 1)) / self.sizes**2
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
        within = np.vstack([within, self.restraint(slopes)])
        events, n = (x / (1 + total * shared) for x in (events, n))
        return (
            AdjustedBinomial(events, n, shift=middle - slope * mean, slope=slope, level=level),
            Adjustment(self, slopes, np.nan, columns, within, list(crossed)),
        )

    def sums(self, values: Floats) -> Floats:
        """Add up the rows of each unit."""
        return np.bincount(self.unit, values).astype(float, copy=False)

    def _of_rows(self, crossed: Sequence[Floats]) -> list[Floats]:
        """Return the mean and the variance of each row's effect, in each `crossed` term."""
        pairs = zip(self.terms, crossed, strict=False)
        return [x.take(term.codes, axis=1, mode="clip") for term, x in pairs]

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
    crossed : list of ndarray
        For each crossed term, the means and the variances of its effects, and last of a new one.
    """

    records: Records
    slopes: Floats
    sigma2: float
    columns: Floats
    within: Floats
    crossed: list[Floats] = field(default_factory=list)

    def of_each_row(self) -> Likelihood:
        """Return the likelihood of each row, in its linear predictor."""
        y = self.records.outcome
        if self.records.binary:
            return Binomial(y, np.ones(len(y)), link=LogitLink())
        return Normal(y, np.broadcast_to(np.sqrt(self.sigma2), len(y)))


def _repeats(unit: Ints, codes: Ints) -> Ints:
    """Return, for each row, the number of its unit's rows that have its label."""
    pairs = pd.factorize(unit * (codes.max() + 1) + codes)[0]
    return np.bincount(pairs)[pairs]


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
