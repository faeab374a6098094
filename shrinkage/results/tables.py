"""The members of `Results` that gather its answers in tables."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from shrinkage._typing import Floats, Ints, Labels
from shrinkage.inputs.options import as_count, as_probability
from shrinkage.output.arviz import inference_data
from shrinkage.output.summary import Summary
from shrinkage.results import questions, summary
from shrinkage.results.estimates import Estimates
from shrinkage.results.limits import refuse_large_table


class Tables(Estimates):
    """The summary and the exports. A model's own results extend the private methods."""

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return one row per unit.

        The columns are ``observed``, ``se``, ``estimate``, ``bse``, ``lower`` and ``upper``,
        then the model's own.

        Examples
        --------
        >>> sh.NormalNormal([-2.0, 0.0, 2.0], 1.0).fit().summary_frame().columns.tolist()
        ['observed', 'se', 'estimate', 'bse', 'lower', 'upper', 'shrinkage']
        """
        observed, se = self._data.likelihood.on_user_scale()
        lower, upper = self._limits(as_probability(alpha, "alpha"))
        return self._frame(
            {"observed": observed, "se": se, "estimate": self._estimates, "bse": self._posterior.sd}
            | {"lower": lower, "upper": upper, **self._fit.columns}
        )

    def to_dict(self, alpha: float = 0.05) -> dict[str, list[Any]]:
        """Return the labels and `summary_frame` as plain lists, such as R and JSON accept.

        In R, the labels are text if any is too large for R's integers.

        Examples
        --------
        >>> sh.NormalNormal([-2.0, 0.0, 2.0], 1.0, labels=list("xyz")).fit().to_dict()["label"]
        ['x', 'y', 'z']
        """
        labels = questions.plain_labels(self._data.labels)
        return {"label": labels} | self.summary_frame(alpha).to_dict("list")

    def to_arviz(self, among: Labels | None = None) -> Any:
        """Return a sampler's stored draws for ArviZ, which is the extra ``shrinkage[arviz]``.

        The posterior holds ``theta`` by unit, ``n_clusters``, and ``variance`` if it is estimated.

        Parameters
        ----------
        among : list of labels, optional
            These units only.

        Examples
        --------
        >>> res = sh.ProductPartition([0.0, 0.5, 9.0], 1.0).fit(draws=500, rng=1)
        >>> dict(res.to_arviz().posterior["theta"].sizes)
        {'chain': 4, 'draw': 500, 'unit': 3}
        """
        traces = self._needed(self._fit.diagnostics, "to_arviz").traces
        shape, units = traces["n_clusters"].shape, self._data.locate(among)
        rows = np.arange(shape[0] * shape[1])
        refuse_large_table(len(rows), len(units), "to_arviz", "Name some units with among=.")
        draws = {name: x.reshape(*shape, -1) for name, x in self._stored(rows, units).items()}
        whole = {name: x.copy() for name, x in traces.items()}
        return inference_data(draws, whole, self._data.labels[units])

    def summary(self, alpha: float = 0.05, *, max_rows: int = 60) -> Summary:
        """Return tables of the fit, the prior and the units, as text, HTML or LaTeX.

        Parameters
        ----------
        alpha : float
            One minus the coverage of the units' intervals.
        max_rows : int
            With more units than this, only the first and last are shown.

        Examples
        --------
        >>> summary = sh.NormalNormal([-2.0, 0.0, 2.0], 1.0).fit().summary()
        >>> "tau2" in summary.as_text(), summary.as_html().startswith("<table")
        (True, True)
        """
        alpha = as_probability(alpha, "alpha")
        return Summary(
            f"{type(self.model).__name__} Results",
            self._facts() | {"Intervals": f"{100 * (1 - alpha):g}%"},
            [*self._prior_tables(), self.summary_frame(alpha)],
            self._notes(),
            as_count(max_rows, "max_rows", minimum=2),
        )

    def _stored(self, rows: Ints, units: Ints) -> dict[str, Floats]:
        """Return some of a sampler's stored draws, by the names that ArviZ is given."""
        draws = self._fit.posterior.drawn(rows, np.random.default_rng(0), units)
        return {"theta": self._data.link.forward(draws)}

    def _facts(self) -> dict[str, str]:
        return summary.facts(*self.parts)

    def _prior_tables(self) -> list[pd.DataFrame]:
        hyperparams = pd.concat([self.hyperparams, self.hyper_bse], axis=1)
        return summary.prior_tables(*self.parts, hyperparams)

    def _notes(self) -> list[str]:
        return summary.notes(*self.parts)
