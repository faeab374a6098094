"""The results of the shuffled models."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from shrinkage._typing import Floats, Labels
from shrinkage.inputs.options import as_flag
from shrinkage.models.shuffle.assembly import ShuffleFit
from shrinkage.plots import figures
from shrinkage.posterior.atoms import AtomPosterior
from shrinkage.results.core import Results
from shrinkage.results.limits import refuse_large_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ShuffleResults(Results):
    """`Results`, with the estimated multiset psi and its assignment to the units."""

    _fit: ShuffleFit

    @property
    def psi(self) -> pd.Series:
        """The true values without their order: rising within each block, and indexed by block.

        Units whose `se` is 0 or infinite add none.
        """
        counts = self._fit.value_count
        return pd.Series(
            self._values.repeat(counts), self._fit.value_block.repeat(counts), name="psi"
        )

    def assignment_probabilities(
        self, among: Labels | None = None, distinct: bool = False
    ) -> pd.DataFrame:
        """Return the posterior probability that each unit has each element of `psi`.

        Parameters
        ----------
        among : list of labels, optional
            The rows to return.
        distinct : bool
            Whether to have one column for each distinct value, named by it. Otherwise the columns
            are the positions in `psi`, and each sums to 1 over the fitted units.

        Examples
        --------
        >>> res = sh.Shuffle([0.0, 0.5, 9.0], 1.0).fit()
        >>> res.psi.round(2).tolist()
        [0.25, 0.25, 9.0]
        >>> res.assignment_probabilities().round(2).to_numpy().tolist()
        [[0.5, 0.5, 0.0], [0.5, 0.5, 0.0], [0.0, 0.0, 1.0]]
        """
        units = self._data.locate(among)
        counts = self._fit.value_count
        posterior = self._fit.posterior
        assert isinstance(posterior, AtomPosterior)
        width = len(counts) if as_flag(distinct, "distinct") else int(counts.sum())
        remedy = "Pass distinct=True, or name some units in among=."
        refuse_large_table(len(units), width, "assignment_probabilities", remedy)
        table, labels = posterior.probability[units][:, : len(counts)].toarray(), self._data.labels
        if distinct:
            return pd.DataFrame(table, labels[units], pd.Index(self._values, name="psi"))
        return pd.DataFrame(np.repeat(table / counts, counts, axis=1), labels[units], copy=False)

    def supports(self, member: str) -> bool:
        """Say whether a member applies. `predict` does not: psi says nothing of new units."""
        return member == "plot_prior" or super().supports(member)

    def plot_prior(self, ax: Axes | None = None) -> Axes:
        """Plot the share of psi at each of its values, over a histogram of the data."""
        data, counts = self._data, self._fit.value_count
        return figures.atoms(data.observed, self._values, counts / counts.sum(), data.quantity, ax)

    @property
    def _values(self) -> Floats:
        posterior = self._fit.posterior
        assert isinstance(posterior, AtomPosterior)
        return self._data.link.forward(posterior.values[: len(self._fit.value_count)])
