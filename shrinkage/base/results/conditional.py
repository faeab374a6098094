"""How a linear rule fares on these data, whatever the prior's variance."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from shrinkage._typing import Values
from shrinkage.base.options import as_numbers
from shrinkage.base.results.estimates import Estimates
from shrinkage.errors import InputError
from shrinkage.inference import conditional
from shrinkage.report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Conditional(Estimates):
    """The members of `Results` for linear rules."""

    def conditional_oc(self, A: Values = None, pair: Values = None) -> pd.DataFrame:
        r"""Return the rule's operating characteristics, given the data, as functions of A.

        The true values are taken to come from :math:`N(\text{target}, A)`, with the rule's own
        target. This is Table 4 and Figures B and C of Efron and Morris (1975). Binomial data
        are judged on the arcsine scale, and units with infinite `se` are left out.

        Parameters
        ----------
        A : array_like, optional
            Variances of the prior, from 0 to infinity. By default they span the likelihood.
        pair : two labels, optional
            Adds the column ``prob_pair``.

        Returns
        -------
        DataFrame
            A row for each `A`, and these columns:

            - ``likelihood``: of `A`, relative to its maximum.
            - ``rule_risk``, ``bayes_risk``, ``mle_risk``: the expected total squared error of
              the estimates, of the Bayes rule for `A` and of the data, over the sum of ``se**2``.
            - ``prob_closer``: that the estimates have less total squared error than the data.
            - ``prob_orders_better``: that they have the higher correlation with the true values,
              taken about the average target. It is a half where the two always tie.
            - ``prob_pair``: that the first of `pair` has the larger true value.

        Examples
        --------
        >>> d = sh.datasets.load("toxoplasmosis")
        >>> res = sh.EfronMorris(d["rate"], d["se"], labels=d["city"]).fit()
        >>> table = res.conditional_oc([0.0122], pair=[2, 1])
        >>> table[["rule_risk", "mle_risk", "prob_pair"]].round(2).to_numpy().tolist()
        [[0.39, 1.88, 0.92]]
        """
        data, used = self._data, self._data.informative
        target = self._needed(self._fit.target, "conditional_oc")[used]
        y, v = data.y[used], data.variance[used]
        if not v.any():
            raise InputError("Every se is 0, so there is no risk to compare.")
        if pair is not None:
            units = data.locate(pair)
            if len(units) != 2 or not used[units].all():
                raise InputError(f"pair must be the labels of two units with finite se: {pair!r}.")
            pair = np.cumsum(used)[units] - 1
        if A is None:
            grid = conditional.likely_range(y - target, v)
        else:
            grid = as_numbers(A, "A", allow_infinite=True)
        estimate = self._fit.posterior.mean[used]
        columns = conditional.characteristics(y, v, target, estimate, grid, pair)
        return pd.DataFrame(columns, pd.Index(grid, name="A"))

    def plot_conditional_oc(
        self, ax: Axes | None = None, *, A: Values = None, pair: Values = None
    ) -> Axes:
        """Plot `conditional_oc` against A."""
        self._needed(self._fit.target, "plot_conditional_oc")
        return plots.conditional_oc(self.conditional_oc(A, pair), ax)
