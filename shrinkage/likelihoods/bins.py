"""Very many normal estimates, reduced to fine bins that can be made piece by piece and merged.

These bins stand in for the data. Their grid is fixed in advance, so that workers who never meet
agree on it. `Points.bins` has another job: it pools standardised units of any kind, more coarsely,
to speed up the search for one prior.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._threads import in_order
from shrinkage._typing import Floats
from shrinkage.likelihoods.normal import Normal
from shrinkage.likelihoods.points import numbered

#: Up to this many units are kept as they are. More are binned, as finely as leaves about so many.
MOST_POINTS = 500_000

#: The finest bins have this many levels of se in a doubling, and this many cells in the least se of
#: that doubling. They hide under 1e-4 of the errors' variance.
LEVELS, CELLS = 64, 32

#: Both are halved at most this often. The bins then hide up to 0.5% of it.
MOST_HALVINGS = 3

#: The size of the sample that stands for all units, where a fit needs their quantiles.
TYPICAL = 200_000


@dataclass(frozen=True, kw_only=True)
class Bins(Normal):
    """Normal estimates that are each the mean of a bin, which holds so many `members`."""

    members: Floats

    @property
    def units_each(self) -> Floats:
        """The number of units in each bin."""
        return self.members

    def typical(self) -> Normal:
        """Return a systematic sample of the bins' members, as single units."""
        ladder = np.cumsum(self.members)
        if ladder[-1] == len(self):
            return self
        rows = np.searchsorted(ladder, (np.arange(TYPICAL) + 0.5) * (ladder[-1] / TYPICAL))
        return Normal(self.y[rows], self.se[rows])


class Tally(NamedTuple):
    """The counts and sums of units in each bin, after so many `halvings` of the resolution.

    The rows of `table` are each bin's level and cell; its count; and its sums of se, and of the
    estimates' places within the cell.
    """

    table: Floats
    halvings: int = 0

    @classmethod
    def of(cls, y: Floats, se: Floats) -> "Tally":
        """Bin units whose standard errors are positive and finite."""

        def own(rows: slice) -> "Tally":
            level = np.floor(np.log2(se[rows]) * LEVELS)
            place = y[rows] / _cell_width(level, 0)
            cell = np.floor(place)
            return cls(_summed(level, cell, np.ones(len(cell)), se[rows], place - cell))

        # A piece is long, since most of what it yields would otherwise be bins of one.
        pieces = (slice(x.start * 4, x.stop * 4) for x in chunks(-(-len(y) // 4)))
        whole = cls(np.empty((5, 0)))
        for part in in_order(own, pieces):
            whole = cls.merged([whole, part])
        return whole

    @classmethod
    def merged(cls, parts: Sequence["Tally"]) -> "Tally":
        """Merge tallies. The outcome does not depend on how the units were divided among them."""
        halvings = max(x.halvings for x in parts)
        whole = cls(_summed(*np.hstack([x.coarsened(halvings) for x in parts])), halvings)
        while whole.table.shape[1] > MOST_POINTS and whole.halvings < MOST_HALVINGS:
            whole = cls(_summed(*whole.coarsened(whole.halvings + 1)), whole.halvings + 1)
        return whole

    def coarsened(self, halvings: int) -> Floats:
        """Return the table for wider bins, which may then repeat."""
        if (factor := 2 ** (halvings - self.halvings)) == 1:
            return self.table
        level, cell, count, se, inside = self.table
        wider = np.floor(cell / factor)
        inside = (inside + count * (cell - factor * wider)) / factor
        return np.array([np.floor(level / factor), wider, count, se, inside])

    def bins(self) -> Bins:
        """Return the bins' means."""
        level, cell, count, se, inside = self.table
        y = (cell + inside / count) * _cell_width(level, self.halvings)
        return Bins(y, se / count, members=count)


def _cell_width(level: Floats, halvings: int) -> Floats:
    return np.ldexp(2**halvings / CELLS, np.floor(level * (2**halvings / LEVELS)).astype(np.intc))


def _summed(level: Floats, cell: Floats, *sums: Floats) -> Floats:
    bins = numbered([level, cell])
    keys = np.empty((2, bins.max(initial=-1) + 1))
    keys[0, bins], keys[1, bins] = level, cell
    return np.vstack([keys, *(np.bincount(bins, x) for x in sums)])
