"""The members of `Results` that describe clusters."""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd

from shrinkage._typing import Labels
from shrinkage.inference.clusters import LOSSES
from shrinkage.inputs.options import as_choice
from shrinkage.results.base import ResultsBase
from shrinkage.results.limits import refuse_large_table


class Clusters(ResultsBase):
    """Which units are alike."""

    @property
    def n_clusters(self) -> pd.Series:
        """The posterior distribution of the number of clusters."""
        probability = self._needed(self._fit.clustering, "n_clusters").n_clusters
        possible = np.flatnonzero(probability)
        counts = pd.RangeIndex(possible[0], possible[-1] + 1, name="n_clusters")
        return pd.Series(probability[counts], counts, name="probability")

    def comembership(self, among: Labels | None = None) -> pd.DataFrame:
        """Return the probability that two units share a cluster, for every pair.

        Parameters
        ----------
        among : list of labels, optional
            These units only. The table may have at most 10,000 rows.

        Examples
        --------
        >>> res = sh.ProductPartition([0.0, 0.5, 9.0], 1.0).fit(method="exact")
        >>> res.comembership().round(2)
              0     1    2
        0  1.00  0.87  0.0
        1  0.87  1.00  0.0
        2  0.00  0.00  1.0
        """
        clustering = self._needed(self._fit.clustering, "comembership")
        units = self._data.locate(among)
        remedy = "Name some units with among=, or use partition()."
        refuse_large_table(len(units), len(units), "comembership", remedy)
        labels = self._data.labels[units]
        return pd.DataFrame(clustering.comembership(units), labels, labels.copy(), copy=False)

    def partition(self, loss: Literal["vi", "binder"] = "vi") -> pd.Series:
        r"""Return the partition with the least posterior expected loss.

        For clusters of sizes :math:`n_k`, true clusters of sizes :math:`m_l` and overlaps
        :math:`n_{kl}`, the loss is proportional to

        .. math:: \sum_k f(n_k) + \sum_l f(m_l) - 2 \sum_{k,l} f(n_{kl}).

        The expectation is over drawn partitions. The search is greedy from several starts, so
        it is not limited to those drawn, but neither is it sure to find the optimum.

        Parameters
        ----------
        loss : {"vi", "binder"}
            The variation of information, :math:`f(x) = x \log x`; or Binder's count of wrong
            pairs, :math:`f(x) = x^2`, which tends to set doubtful units apart.

        Returns
        -------
        Series
            Cluster numbers from 0, in order of rising mean estimate.

        Examples
        --------
        >>> sh.ProductPartition([9.0, 0.0, 0.5], 1.0).fit(rng=1).partition().tolist()
        [1, 0, 0]
        """
        clustering = self._needed(self._fit.clustering, "partition")
        loss = as_choice(loss, "loss", LOSSES)
        return self._series(clustering.partition(loss, self._fit.posterior.mean), "cluster")
