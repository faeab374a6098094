"""Standardised likelihoods, as the kernels take them; and bins of similar units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from shrinkage._chunks import chunks
from shrinkage._ext import gauss_sums
from shrinkage._ext.integrals import heights, integrals
from shrinkage._threads import in_order
from shrinkage._typing import Floats, Ints

#: Standard errors, over the typical one, are kept within these. The first stands for 0.
SHARPEST, VAGUEST = 1e-40, 1e40

#: The default width of a bin in standard errors. Wider bins are faster, and lose more detail.
BIN_WIDTH = 0.2

#: Units are binned if that leaves under this share of the rows. Other families cost so much more
#: than the normal that almost any saving is worth having.
WORTH_BINNING_NORMAL, WORTH_BINNING = 0.5, 0.9

#: The scale is multiplied by this odd number, so that round values do not fall on the edges of
#: bins, where floating-point error would choose their side.
OFF_ROUND = 1.0371

#: Up to this many units are sorted, so that no answer depends on the order of the rows.
MOST_SORTED = 20_000

#: A rate this many log units below all that were seen stands for 0, which has no log.
BELOW_ALL = 16.0

#: The knots of a `Family.TABLE`, in standard errors from the estimate. ``curve.pxd`` has their
#: span.
TABLE_KNOTS = np.sinh(np.linspace(-6, 6, 241))


class Family(IntEnum):
    """The forms of likelihood that the kernels know.

    ``NORMAL`` has no columns. ``STUDENT`` has the degrees of freedom. The four for counts have the
    events; the failures or the exposure; and the origin and scale that lead to the working value.
    ``TABLE`` has the log-likelihood at `TABLE_KNOTS`, and serves for any other.
    """

    NORMAL, STUDENT, ARCSINE, LOGIT, ROOT, LOG, TABLE = range(7)


class Shape(IntEnum):
    """The shapes of a prior's component: normal (``BELL``); or one-sided, by the scale's sign."""

    BELL, UNIFORM, EXPONENTIAL = range(3)


class Standard(NamedTuple):
    """The centre and scale by which data are standardised before a prior is fitted."""

    centre: float
    scale: float

    @classmethod
    def of(cls, y: Floats, se: Floats, centre: float | None = None) -> "Standard":
        """Use the median estimate, unless `centre` is given, and about the median se."""
        typical = np.median(se) or se.max() or np.ptp(y) or 1.0
        return cls(float(np.median(y)) if centre is None else centre, float(OFF_ROUND * typical))


@dataclass(frozen=True)
class Points:
    """The likelihoods of standardised units or bins, each scaled to a peak of 1.

    Attributes
    ----------
    family : Family
    y, se : ndarray
        About the place and the width of each peak.
    columns : ndarray
        Units by whatever else the family needs.
    count : ndarray
        The number of units that each row stands for.
    reach : float
        How far past all estimates a prior may go, where a likelihood rises all the way to an end.
    blur : ndarray, optional
        For each unit, the sd of a normal error that is added to every normal component.
    """

    family: Family
    y: Floats
    se: Floats
    columns: Floats
    count: Floats
    reach: float = BELOW_ALL
    blur: Floats | None = None

    @classmethod
    def normal(cls, y: Floats, se: Floats, count: Floats | None = None) -> Self:
        """Return normal likelihoods."""
        once = np.ones(len(y)) if count is None else count
        return cls(Family.NORMAL, y, se, np.empty((len(y), 0)), once)

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: slice | Ints) -> "Points":
        arrays = self.y, self.se, self.columns, self.count
        y, se, columns, count = (np.ascontiguousarray(x[rows]) for x in arrays)
        blur = None if self.blur is None else self.blur[rows]
        return Points(self.family, y, se, columns, count, self.reach, blur)

    @property
    def for_kernels(self) -> tuple[int, Floats, Floats, Floats]:
        """The first four arguments of a kernel."""
        return self.family, self.y, self.se, self.columns

    @property
    def ends(self) -> tuple[float, float]:
        """The range of the true values; for a log or logit, the part that a prior can need."""
        if self.family in (Family.NORMAL, Family.STUDENT, Family.TABLE):
            return -np.inf, np.inf
        events, others, origin, scale = self.columns.T
        if self.family in (Family.ARCSINE, Family.ROOT):
            top = np.pi / 2 if self.family == Family.ARCSINE else np.inf
            return -origin[0] / scale[0], (top - origin[0]) / scale[0]
        return (
            -np.inf if events.all() else self.y.min() - self.reach / scale[0],
            np.inf if others.all() else self.y.max() + self.reach / scale[0],
        )

    def in_order(self) -> "Points":
        """Return the units in a fixed order; past `MOST_SORTED` of them, as they are."""
        return self[self.order()] if len(self) <= MOST_SORTED else self

    def order(self) -> Ints:
        """Return an order that does not depend on that of the rows."""
        return np.lexsort((*self.columns.T[:2], self.se, self.y))

    def no_sharper(self, least: float) -> "Points":
        """Raise the standard errors to at least `least`. Counts keep their likelihoods."""
        return replace(self, se=np.maximum(self.se, least))

    def log_integrals(self, centre: Any, scale: Any, shape: Shape = Shape.BELL) -> Floats:
        """Return the log marginal likelihood of each unit under each component of a prior.

        `centre` and `scale` broadcast to units by components. A normal component is truncated to
        the range of the true values, and a scale of 0 is a point mass.
        """
        if self.blur is not None:
            scale = np.hypot(scale, self.blur[:, None])
        return self.terms(centre, scale, shape, 1)[0]

    def terms(self, centre: Any, scale: Any, shape: Shape = Shape.BELL, count: int = 6) -> Floats:
        """Return `log_integrals`, then derivatives in the centre (m) and the log scale (s).

        The first axis runs over the first `count` of: the value, m, s, mm, ms and ss. An
        exponential has only the first derivatives, and a uniform none.
        """
        _, centre, scale = np.broadcast_arrays(self.y[:, None], centre, scale)
        return integrals(*self.for_kernels, shape, centre, scale, count)

    def matrix(self, places: Floats) -> Any:
        """Return the likelihoods at increasing true values, as a sparse matrix by unit."""
        from scipy.sparse import csr_array, vstack

        if self.family == Family.NORMAL:
            entries = gauss_sums.kernel_rows(self.y, self.se, places)
            return csr_array(entries, (len(self), len(places)))
        parts = []
        for rows in chunks(len(self), len(places)):
            bounds, index, (values,) = heights(*self[rows].for_kernels, places, False)
            parts.append(csr_array((values, index, bounds), (len(bounds) - 1, len(places))))
        return vstack(parts)

    def sum_by_unit(self, places: Floats, weight: Floats) -> Floats:
        """Return each unit's marginal likelihood under point masses at increasing `places`."""
        if self.family == Family.NORMAL:

            def own(rows: slice) -> Floats:
                return gauss_sums.sum_by_unit(self.y[rows], self.se[rows], places, weight)

            return np.concatenate(list(in_order(own, chunks(len(self), 16))))
        pieces = chunks(len(self), len(places))
        return np.concatenate([self[rows].matrix(places) @ weight for rows in pieces])

    def sum_by_place(self, weight: Floats, places: Floats) -> Floats:
        """Return the weighted sum of the units' likelihoods at each of some increasing `places`.

        The four rows are the sums, their first two derivatives, and the sums with the weights
        divided by se^2.
        """
        if self.family == Family.NORMAL:
            return gauss_sums.sum_by_point(self.y, self.se, weight, places)
        sums = np.zeros((4, len(places)))
        for rows in chunks(len(self), len(places)):
            bounds, index, values = heights(*self[rows].for_kernels, places, True)
            each = np.diff(bounds)
            values *= np.repeat(weight[rows], each)
            terms = *values, values[0] * np.repeat(self.se[rows] ** -2, each)
            sums += [np.bincount(index, x, len(places)) for x in terms]
        return sums

    def binned(self, width: float = BIN_WIDTH) -> "Points":
        """Replace similar units by their bins' means, unless that would save little."""
        bins = self.bins(width)
        return self if bins is None else self.pooled(bins)

    def bins(self, width: float, keys: Sequence[np.ndarray] = ()) -> Ints | None:
        """Return each unit's bin, or None if that saves little. Members agree in all `keys`."""
        if self.family == Family.TABLE or self.blur is not None:
            return None
        step = self.level_step(width)
        level = np.floor(np.log(self.se) * (1 / step))
        cell = np.round(self.y / (width * np.exp(level * step)))
        if self.family == Family.STUDENT:
            keys = [*keys, np.floor(np.log(1 / self.columns[:, 0] + 0.01) / (2 * width))]
        elif self.family == Family.LOGIT:
            # Where each unit has an offset of its own, like estimates can come from unlike counts.
            origin, scale = self.columns.T[2:]
            keys = [
                *keys,
                np.round((origin - np.median(origin)) / np.sqrt(self.se * scale) / width),
            ]
        bins = numbered([cell, level, *keys])
        worth = WORTH_BINNING_NORMAL if self.family == Family.NORMAL else WORTH_BINNING
        return bins if bins.max() < worth * len(self) else None

    def level_step(self, width: float) -> float:
        """Return a bin's width in log se. Counts cost most, and pool best."""
        return width / 2 if self.family in (Family.NORMAL, Family.STUDENT) else width

    def pooled(self, bins: Ints) -> "Points":
        """Return the bins' centres. A count's log-likelihood is linear in its columns."""
        count = np.bincount(bins, self.count).astype(float)
        turned = 1 / self.columns if self.family == Family.STUDENT else self.columns
        y, se, *others = (bin_means(x, bins, self.count) for x in (self.y, self.se, *turned.T))
        columns = np.array(others).reshape(-1, len(y)).T.copy()
        if self.family == Family.STUDENT:
            with np.errstate(divide="ignore"):
                columns = 1 / columns
        blur = None if self.blur is None else bin_means(self.blur, bins, self.count)
        return Points(self.family, y, se, columns, count, self.reach, blur)


def numbered(keys: Sequence[np.ndarray]) -> Ints:
    """Number the distinct rows of some columns from 0, in sorted order."""
    codes = _codes(keys[0])
    for own in map(_codes, keys[1:]):
        codes = _codes(codes * (own.max(initial=0) + 1) + own)
    return codes


def _codes(key: np.ndarray) -> Ints:
    """Number the distinct values. Whole numbers in a short range need no hashing."""
    low = key.min(initial=0) if key.dtype.kind in "if" else np.inf
    if abs(low) < 2**52 and key.max(initial=0) - low < 4 * len(key):
        offsets = (key - low).astype(np.intp, copy=False)
        if key.dtype.kind == "i" or (low == np.round(low) and np.array_equal(offsets + low, key)):
            return (np.cumsum(np.bincount(offsets) > 0) - 1)[offsets]
    return pd.factorize(key, sort=True, use_na_sentinel=False)[0]


def bin_means(values: Floats, bins: Ints, count: Floats) -> Floats:
    """Average within bins. Doing so about a member keeps equal values exactly as they are."""
    member = np.empty(bins.max() + 1)
    member[bins] = values
    return member + np.bincount(bins, count * (values - member[bins])) / np.bincount(bins, count)
