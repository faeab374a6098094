"""Which units are best, as the command's printout and its report tell it."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from shrinkage._typing import Ints
from shrinkage.inputs.observations import Positions
from shrinkage.report.text import one_line
from shrinkage.results.core import Results

LISTED = 5

#: Of more units than this, only the likeliest contenders are ranked.
MOST_RANKED = 2_000

#: A unit stands out if it is at least this many times as likely to be best as an even chance.
STANDS_OUT = 1.5


class Findings:
    """Results, and whether large values are good."""

    def __init__(self, results: Results, largest: bool) -> None:
        self.results, self.largest = results, largest
        self.extreme = "largest" if largest else "smallest"

    @cached_property
    def units(self) -> Ints:
        """The units that are ranked. One with no data could lead through its spread alone."""
        seen = np.flatnonzero(np.isfinite(self.results.model.se))
        if len(seen) <= MOST_RANKED:
            return seen
        sign = 1 if self.largest else -1
        hope = sign * self.results.params.to_numpy() + 3 * self.results.bse.to_numpy()
        return np.sort(seen[np.argsort(-hope[seen], kind="stable")[:MOST_RANKED]])

    @property
    def contest(self) -> dict[str, Any]:
        """The arguments of the members of `Results` that compare those units."""
        return {"among": Positions(self.units), "largest": self.largest}

    @property
    def scope(self) -> str:
        """A phrase for the units that are ranked, if they are not all."""
        shortlisted = np.isfinite(self.results.model.se).sum() > len(self.units)
        return f", among the {len(self.units):,} that could be furthest ahead" * bool(shortlisted)

    @cached_property
    def prob_best(self) -> pd.Series:
        """Each ranked unit's probability of being best."""
        return self.results.prob_best(**self.contest)

    def likely_best(self) -> str:
        """Name the few units that are most likely to be best, if any stands out."""
        best, estimates = self.prob_best, self.results.params.iloc[self.units]
        level = np.ptp(estimates) <= 1e-6 * self.results.bse.median()
        if level or best.max() < min(STANDS_OUT * best.mean(), 0.75):
            return "No unit stands out as the likely best."
        top = best.nlargest(LISTED)
        top = top[top >= min(0.0005, top.iloc[0])]
        names = [one_line(label) for label in top.index]
        width = max(map(len, names))
        rows = (f"  {name:<{width}}  {value:.3f}" for name, value in zip(names, top, strict=True))
        heading = f"Most likely best (probability of the {self.extreme} true value{self.scope}):"
        return "\n".join([heading, *rows])
