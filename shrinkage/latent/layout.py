"""The data as observations with a design: one for each unit, or one for each row."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from shrinkage._typing import Bools, Floats, Ints
from shrinkage.inputs.observations import Observations
from shrinkage.inputs.row_checks import with_own_variances
from shrinkage.inputs.separation import refuse_separated
from shrinkage.latent.hyperparameters import Hyperparameter, Settings
from shrinkage.latent.target import Target
from shrinkage.likelihoods.base import Likelihood
from shrinkage.numerics.design import Design
from shrinkage.posterior.effects import Effects, Linear
from shrinkage.terms import Term

#: In `mean_square`, a unit counts as if its variance were at most this many times the median. A
#: count of 0 with almost no exposure has an enormous transformed value.
NOISIEST = 25

#: The names of the variances of the units' own effects, and of the noise in continuous rows.
OWN, NOISE = "tau2", "sigma2"


@dataclass(frozen=True)
class Layout:
    """Observations of ``offset + columns @ beta + the terms' effects + the unit's own effect``.

    Rows are summed up by unit where that loses nothing, which is when no term varies within units.
    A unit's own effect is then integrated out. Otherwise it is one of the terms.

    Attributes
    ----------
    data : Observations
    target : Target
    likelihood : Likelihood
        That of each observation.
    used : ndarray of bool
    offset, columns : ndarray
        The columns are the target's, and then those of the changes in any slopes.
    terms : dict
        By the names of their variances. Those that stay in the true values come first.
    unit : ndarray of int, optional
        Each observation's unit, if they are rows.
    within : ndarray
        More data on the slopes' changes, of variance 1. The last column is the response.
    """

    data: Observations
    target: Target
    likelihood: Likelihood
    used: Bools
    offset: Floats | float
    columns: Floats
    terms: dict[str, Term]
    unit: Ints | None
    within: Floats

    @classmethod
    def of(cls, data: Observations, target: Target, used: Bools) -> Self:
        """Lay out the `used` units."""
        design, rows = target.design(data), data.adjustment
        terms = {f"{OWN}_{x.name}": x for x in data.terms}
        own = cls(data, target, data.likelihood, used, target.fixed, design, terms, None, _none(0))
        if rows is None:
            return own
        records = rows.records
        if not records.terms:
            return replace(own, columns=np.hstack([design, rows.columns]), within=rows.within)
        unit, units = records.unit, Term(pd.RangeIndex(len(data)), name="unit").with_levels()
        terms |= {OWN: units} | {f"{OWN}_{x.name}": x for x in records.terms}
        offset = np.broadcast_to(target.fixed, len(data))[unit] if np.any(target.fixed) else 0.0
        if rows.slopes.any():
            offset = offset + records.matrix @ rows.slopes
        columns, likelihood = np.hstack([design[unit], records.matrix]), rows.of_each_row()
        within = records.restraint(rows.slopes)
        return cls(data, target, likelihood, used[unit], offset, columns, terms, unit, within)

    @cached_property
    def sizes(self) -> Ints:
        """The number of effects of each term."""
        return np.array([len(x.labels) for x in self.terms.values()], dtype=np.intp)

    @property
    def is_linear(self) -> bool:
        """Whether the observations are normal, so that they need no sites."""
        return self.likelihood.is_normal

    @property
    def is_summed_up(self) -> bool:
        """Whether the observations are sums of rows, and so depend on the slopes."""
        return self.data.adjustment is not None and self.unit is None

    @property
    def starts(self) -> Ints:
        """The number of each term's first effect."""
        return np.cumsum(self.sizes) - self.sizes

    @property
    def designs(self) -> list[Design]:
        """Each term's design, with a row for each observation."""
        own, by_unit = [x.design() for x in self.terms.values()], len(self.data.terms) + 1
        return (
            own if self.unit is None else [*(x[self.unit] for x in own[:by_unit]), *own[by_unit:]]
        )

    @cached_property
    def design(self) -> Design:
        """The observations' design for all effects."""
        return Design.joined(list(map(Design.moved, self.designs, self.starts)), len(self.columns))

    @property
    def linear(self) -> Linear:
        """What the observations measure, without any own effects that are integrated out."""
        return Linear.of(self.design, self.columns, self.offset)

    def of_units(self, *, own: bool) -> Linear:
        """Return the units' prior means; or with `own` effects that are a term, their values."""
        terms = zip(self.terms.values(), self.starts[: len(self.data.terms) + own], strict=False)
        design = Design.joined([x.design().moved(k) for x, k in terms], len(self.data))
        return Linear.of(design, self.target.design(self.data), self.target.fixed)

    def own_effects(self, values: Linear, means: Linear) -> Linear:
        """Return the units' true `values` less their prior `means`, but for a constant."""
        if self.unit is not None:
            return Linear.of_effects(self.starts[len(self.data.terms)] + np.arange(len(self.data)))
        entries = np.dstack([values.design.value, -means.design.values(len(values.design.value))])
        design = Design(np.hstack([values.design.index, means.design.index]), entries)
        return Linear(values.offset, values.columns - means.columns, design)

    def adjusted(
        self, at: Settings, effects: Effects, values: Callable[[], tuple[Floats, Floats]]
    ) -> Observations:
        """Return the data, with any rows summed up at the estimates of one node.

        `values` gives the means and sds of the true values, which rows of 0 and 1 need.
        """
        data, rows = self.data, self.data.adjustment
        if rows is None:
            return data
        records, slopes, crossed = (
            rows.records,
            self.coefficients(effects)[len(self.target.names) :],
            [],
        )
        for name, start, size in list(zip(self.terms, self.starts, self.sizes, strict=True))[
            len(data.terms) + 1 :
        ]:
            found = effects.known().marginals(Linear.of_effects(start + np.arange(size)))[:, 0]
            crossed.append(np.column_stack([found, [0, at[name][0]]]))
        likelihood: Likelihood
        if records.binary:
            refuse_separated(records, slopes)
            likelihood, rows = records.logistic(slopes, *values(), crossed)
        else:
            likelihood, rows = records.continuous(slopes, at[NOISE][0], crossed)
        if not records.pooled:
            likelihood = with_own_variances(records, slopes).prepared(data.labels)
        return replace(data, likelihood=likelihood, adjustment=rows)

    def coefficients(self, effects: Effects) -> Floats:
        """Return the target's coefficients and then any slopes, at the first node."""
        return effects.coef[0] + self._slopes

    def as_regression(self, coef: Floats, root: Floats) -> tuple[tuple[str, ...], Floats, Floats]:
        """Return the coefficients' names, estimates and a root of their covariance, for a table."""
        names, records, p = self.target.names, self.data.records, len(self.target.names)
        if records is None:
            return names, coef, root
        # An intercept is reported where the covariates are 0, as regressions have it.
        moved = np.eye(len(coef))
        moved[
            np.flatnonzero(np.all(self.target.design(self.data) == 1, axis=0)), p:
        ] = -records.middle
        names = (*(names if self.data.covariates or not p else ["Intercept"]), *records.names)
        return names, moved @ (coef + self._slopes), moved @ root

    def refuse_separated(self, effects: Effects) -> None:
        """Refuse logistic slopes that ran off without settling."""
        if (records := self.data.records) is not None:
            p = len(self.target.names)
            errors = np.linalg.norm(effects.root[0, p:], axis=1)
            refuse_separated(records, self.coefficients(effects)[p:], errors)

    @property
    def _slopes(self) -> Floats:
        """The values from which the model's coefficients are measured."""
        rows = self.data.adjustment
        return np.append(np.zeros(len(self.target.names)), [] if rows is None else rows.slopes)

    @property
    def noise(self) -> float | None:
        """The variance of a row that `likelihood` assumes, if that is to be estimated."""
        rows = self.data.adjustment
        return None if rows is None or rows.records.binary else rows.sigma2

    @cached_property
    def within_rows(self) -> tuple[int, float]:
        """The rows that `within` stands for, and the log determinant that their summing omits."""
        rows = self.data.adjustment
        if rows is None or self.noise is None or self.unit is not None:
            return 0, 0.0
        count = rows.records.within_df
        return count, count * np.log(2 * np.pi * self.noise) + np.log(rows.records.sizes).sum()

    @cached_property
    def scale(self) -> float:
        """About the sd of the units' estimates, about a weighted regression."""
        data, rows = self.data, self.data.adjustment
        seen = self.used if self.unit is None else data.informative
        columns = self.target.design(data)
        within = _none(columns.shape[1])
        if rows is not None:
            within = np.pad(rows.within, [(0, 0), (columns.shape[1], 0)])
            columns = np.hstack([columns, rows.columns])
        se = data.likelihood.width[seen]
        root = 1 / np.hypot(se, float(np.median(se)) or 1)
        table = np.column_stack([columns, data.y - self.target.fixed])[seen] * root[:, None]
        table = np.vstack([table, within])
        basis = np.linalg.qr(table[:, :-1])[0]
        residual = (table[:, -1] - basis @ (table[:, -1] @ basis))[: len(se)] / root
        return float(np.sqrt(mean_square(residual, se**2))) or 1.0

    @cached_property
    def hyperparameters(self) -> list[Hyperparameter]:
        """The units' own variance, each term's variance and shape, and the rows' variance."""
        usual = self.data.likelihood.width[self.data.noisy]
        finest = np.quantile(usual, 0.25) / np.sqrt(len(usual)) if len(usual) else self.scale
        found = [own := Hyperparameter(OWN, "effects", self.scale, finest)]
        for name, term in self.terms.items():
            found += [own._replace(name=name, held=term.variance)] * (name != OWN)
            found += [
                Hyperparameter(f"{x}_{term.name}", "shape", prior=prior)
                for x, prior in term.shape.items()
            ]
        if self.noise is not None:
            sd = np.sqrt(self.noise)
            found.append(Hyperparameter(NOISE, "noise", sd, 1e-3 * sd))
        return found


def in_one_stage(data: Observations) -> bool:
    """Say whether a fit can take any rows together with the units, and not their slopes first."""
    records = data.records
    return records is None or bool(records.terms) or (records.pooled and not records.binary)


def mean_square(residual: Floats, variance: Floats) -> float:
    """Return the mean squared residual plus the median variance; noisy units count less."""
    typical = float(np.median(variance))
    most = NOISIEST * typical or np.inf
    return float(np.mean(residual**2 / np.maximum(variance / most, 1))) + typical


def _none(width: int) -> Floats:
    """Return no rows of data on this many coefficients."""
    return np.empty((0, width + 1))
