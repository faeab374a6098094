"""The outcome of a validation."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from shrinkage._typing import Floats
from shrinkage.output.summary import Summary

Kind = Literal["refit", "equations", "recomputed"]

KINDS = {
    "refit": "An R package that was written by others fitted this model to the same data.",
    "equations": "No R package has this fit, so R ran our own version of its equations.",
    "recomputed": "R did not fit the model. It recomputed the estimates from our fitted prior.",
}


@dataclass(frozen=True)
class Check:
    """One quantity from both sides. The `tolerance` is absolute, and may differ between entries.

    If `at_least`, only a shortfall of ours counts.
    """

    name: str
    ours: Floats | float
    theirs: Floats | float
    tolerance: Floats | float
    kind: Literal["exact", "quadrature", "optimiser", "Monte Carlo"]
    at_least: bool = False

    def row(self) -> dict[str, object]:
        """Describe the entry that comes nearest to failing, or fails by most."""
        ours, theirs, limit = np.broadcast_arrays(
            *map(np.ravel, (self.ours, self.theirs, self.tolerance))
        )
        distance = np.maximum(theirs - ours, 0) if self.at_least else np.abs(theirs - ours)
        worst = np.argmax(distance / np.maximum(limit, 1e-300))
        return {
            "ours": ours[worst],
            "R": theirs[worst],
            "max_abs_diff": distance.max(),
            "tolerance": limit[worst] * distance.max() / distance[worst]
            if distance[worst]
            else limit[worst],
            "kind": self.kind,
            "passed": bool(np.all(distance <= limit)),
        }


@dataclass(frozen=True, repr=False)
class Report:
    """Our answers beside R's. Print it, or read `passed`.

    Attributes
    ----------
    model, against, version : str
        Our model, the reference, and the version of its R package.
    notes : tuple of str
        What was run and compared, and any warnings from R.
    kind : {"refit", "equations", "recomputed"}
        Whether an R package fitted the model; or R code that was written here from its equations;
        or whether R took our prior as given, which is the weakest check.
    """

    model: str
    against: str
    version: str
    checks: tuple[Check, ...]
    notes: tuple[str, ...] = ()
    kind: Kind = "refit"

    @property
    def table(self) -> pd.DataFrame:
        """A row for each quantity. ``ours`` and ``R`` show the entry that agrees least.

        Where entries have their own tolerances, ``tolerance`` is the largest difference that would
        pass if all differences grew in proportion.
        """
        names = pd.Index([check.name for check in self.checks], name="quantity")
        return pd.DataFrame([check.row() for check in self.checks], names)

    @property
    def passed(self) -> bool:
        """Whether every quantity is within its tolerance."""
        return bool(self.table["passed"].all())

    @property
    def max_abs_diff(self) -> float:
        """The largest difference in the first quantity, which is the estimates."""
        return float(self.table["max_abs_diff"].iloc[0])

    @property
    def tolerance(self) -> float:
        """The tolerance that goes with `max_abs_diff`."""
        return float(self.table["tolerance"].iloc[0])

    def values(self, quantity: str) -> pd.DataFrame:
        """Return every entry of one quantity, as columns ``ours`` and ``R``."""
        check = {x.name: x for x in self.checks}[quantity]
        return pd.DataFrame({"ours": np.ravel(check.ours), "R": np.ravel(check.theirs)})

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return self._summary().as_text()

    def _repr_html_(self) -> str:
        return self._summary().as_html()

    def _summary(self) -> Summary:
        table = self.table
        for column, digits in {"ours": 7, "R": 7, "max_abs_diff": 2, "tolerance": 2}.items():
            table[column] = [f"{x:.{digits}g}" for x in table[column]]
        table["passed"] = ["yes" if x else "NO" for x in table["passed"]]
        facts = {
            "Version": self.version,
            "Kind of check": self.kind,
            "Passed": "yes" if self.passed else "NO",
        }
        return Summary(
            f"{self.model} against {self.against}", facts, [table], [KINDS[self.kind], *self.notes]
        )
