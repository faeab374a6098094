"""Units in standard form, and bins of like units that stand in for them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from shrinkage._typing import Floats, Ints

#: Standard errors, over the typical one, are kept within these. The first stands for 0.
SHARPEST, VAGUEST = 1e-40, 1e40

#: The default width of a bin in standard errors. Its width in log se is half of this.
BIN_WIDTH = 0.2

#: A scale times this keeps round numbers off the edges of bins, where rounding would decide.
OFF_ROUND = 1.0371


@dataclass(frozen=True)
class Points:
    """Estimates and standard errors, each counted `count` times."""

    y: Floats
    se: Floats
    count: Floats

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: slice | Ints) -> "Points":
        return Points(self.y[rows], self.se[rows], self.count[rows])

    def binned(self, width: float = BIN_WIDTH) -> "Points":
        """Replace like units by their centre; or return these, if that would save little."""
        level = np.floor(np.log(self.se) * (2 / width))
        cell = pd.factorize(np.round(self.y / (width * np.exp(level * width / 2))), sort=True)[0]
        level -= level.min()
        bins, keys = pd.factorize(cell * (level.max() + 1) + level, sort=True)
        if 2 * len(keys) > len(self):
            return self
        # Averaging about a member keeps equal values exactly as they are.
        member = np.empty(len(keys))
        member[bins] = self.y
        count = np.bincount(bins, self.count).astype(float)
        shift, se = (
            np.bincount(bins, self.count * x) / count for x in (self.y - member[bins], self.se)
        )
        return Points(member + shift, se, count)


@dataclass(frozen=True)
class Standard:
    """The origin and the unit in which a prior is fitted."""

    centre: float
    scale: float

    @classmethod
    def of(cls, y: Floats, se: Floats, centre: float | None = None) -> Self:
        """Use the median estimate, unless `centre` is given, and about the median se."""
        typical = np.median(se) or se.max() or np.ptp(y) or 1.0
        return cls(float(np.median(y)) if centre is None else centre, float(OFF_ROUND * typical))

    def points(self, y: Floats, se: Floats) -> Points:
        """Standardise units; a few are sorted, so that no answer depends on their order."""
        errors = np.clip(se / self.scale, SHARPEST, VAGUEST)
        points = Points((y - self.centre) / self.scale, errors, np.ones(len(y)))
        return points[np.lexsort((se, y))] if len(y) <= 20_000 else points
