"""The results of `HierarchicalNormal`: its hyperparameters, and the robust analysis."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from shrinkage._typing import Ints, Labels, Numbers
from shrinkage.errors import InputError, NotSupportedError, TooLargeError
from shrinkage.inference.contest import Contest
from shrinkage.inputs.options import as_count
from shrinkage.latent.fits import HierarchicalFit
from shrinkage.models.hierarchical_normal.quantile_class import QuantileClass
from shrinkage.models.hierarchical_normal.robust import Extremes, ExtremeSearch
from shrinkage.plots import rankings
from shrinkage.posterior.hierarchical import HierarchicalPosterior
from shrinkage.results.core import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ROBUST_MEMBERS = ("robust_oc_curve", "robust_hyperpriors", "plot_robust_oc")

#: The robust analysis finds every unit's probability at each point of a grid, so its time and
#: memory limit the units.
MOST_COMPARED = 2_000


class HierarchicalNormalResults(Results):
    """`Results`, with the posterior of the hyperparameters and Deely and Johnson's bounds."""

    _fit: HierarchicalFit

    @property
    def hyper_posterior(self) -> pd.DataFrame:
        """The ``mean``, ``sd``, ``median`` and 95% limits of each hyperparameter.

        A moment that is not finite is NaN.
        """
        return self._fit.hyper_table.copy()

    def supports(self, member: str) -> bool:
        """Say whether a member applies. Robust bounds need normal errors and no covariates."""
        if member in ROBUST_MEMBERS:
            return (
                isinstance(self._fit.posterior, HierarchicalPosterior) and not self._data.covariates
            )
        return super().supports(member)

    def robust_oc_curve(
        self,
        prior: QuantileClass,
        b: Numbers | None = None,
        c: Numbers | None = None,
        *,
        n_new: Numbers | None = None,
        among: Labels | None = None,
        largest: bool = True,
    ) -> pd.DataFrame:
        r"""Return the least and greatest `oc_curve` over a class of hyperpriors.

        The model's own priors play no part. With P the probability of being best and L the
        likelihood, both given the mean and tau2, the upper bound is the a for which

        .. math:: \sum_{\text{cells}} p_{\text{cell}} \sup_{\text{cell}} (P - a) L = 0

        (Lavine's linearisation), and the lower bound has infima. Each is sought over the whole
        cell, edges and limits included.

        Parameters
        ----------
        prior : QuantileClass
            For counts it is on the scale of the link, as the hyperparameters are.
        b, c, n_new, among, largest
            As in `oc_curve`. All units inform the likelihood, whichever are compared.

        Returns
        -------
        DataFrame
            Columns ``margin``, ``unit``, ``lower`` and ``upper``. Then ``lower_mean``,
            ``lower_tau2``, ``upper_mean`` and ``upper_tau2`` say where each bound is attained:
            the point with most posterior weight under the extreme prior. A tau2 of 0 there means
            that "all units are equal" sets the bound; rule it out with `tau2_range`.

        References
        ----------
        Deely, J. and Johnson, W. (1997). Normal means revisited. Technical Report 97-01, Purdue
        University, section 1.3.

        Examples
        --------
        >>> d = sh.datasets.load("exercise").set_index("group")
        >>> res = sh.HierarchicalNormal.from_summary(d["mean"], d["sd"], d["n"]).fit()
        >>> prior = sh.QuantileClass([45, 60], [0.025, 0.95, 0.025], (0, np.inf),
        ...                          [10, 100], [0.1, 0.85, 0.05])
        >>> row = res.robust_oc_curve(prior, b=[0]).iloc[-1]
        >>> print(f"{row['unit']}: {row['lower']:.2f} to {row['upper']:.2f}")
        Sedentary: 0.25 to 0.71
        """
        contest, margins = self._curve_question(b, c, n_new, among, largest)
        found, _ = self._extremes(prior, contest, margins)
        table = self._rows(contest, margins, 1)
        table["lower"], table["upper"] = found.bound.reshape(-1, 2).T
        heaviest = found.weight.argmax(axis=-1)[..., None]
        for side, name in enumerate(["lower", "upper"]):
            for column, values in [("mean", found.mean), ("tau2", found.tau2)]:
                at_heaviest = np.take_along_axis(values, heaviest, axis=-1)
                table[f"{name}_{column}"] = at_heaviest[:, :, side].ravel()
        return table

    def robust_hyperpriors(
        self,
        prior: QuantileClass,
        b: Numbers | None = None,
        c: Numbers | None = None,
        *,
        n_new: Numbers | None = None,
        among: Labels | None = None,
        largest: bool = True,
    ) -> pd.DataFrame:
        """Return the priors that attain the bounds of `robust_oc_curve`, with a row per cell.

        For each ``margin``, ``unit`` and ``bound``, a cell's ``prior`` probability lies at the
        point (``mean``, ``tau2``), which has the probability ``posterior`` given the data.
        """
        contest, margins = self._curve_question(b, c, n_new, among, largest)
        found, search = self._extremes(prior, contest, margins)
        table, shape = self._rows(contest, margins, 2 * len(search.mass)), found.mean.shape
        sides = np.broadcast_to(np.array([["lower"], ["upper"]]), shape)
        columns = {"bound": sides, "mean": found.mean, "tau2": found.tau2}
        columns |= {"prior": np.broadcast_to(search.mass, shape), "posterior": found.weight}
        return table.assign(**{name: values.ravel() for name, values in columns.items()})

    def plot_robust_oc(
        self,
        prior: QuantileClass,
        ax: Axes | None = None,
        *,
        b: Numbers | None = None,
        c: Numbers | None = None,
        n_new: Numbers | None = None,
        among: Labels | None = None,
        largest: bool = True,
        top: int = 3,
    ) -> Axes:
        """Plot `oc_curve` for the `top` units, with the bounds over `prior` as bands.

        The lines are under the model's own priors, which need not be in the class.
        """
        top = as_count(top, "top")
        contest, margins = self._curve_question(b, c, n_new, among, largest)
        if b is None and c is None:
            margins = margins[::2]
        curves = self._curves(contest, margins)
        found, _ = self._extremes(prior, contest, margins, rankings.leaders(curves, top))
        return rankings.oc(curves, top, self._data.quantity, ax, found.bound)

    def _extremes(
        self, prior: QuantileClass, contest: Contest, margins: pd.Index, wanted: Ints | None = None
    ) -> tuple[Extremes, ExtremeSearch]:
        if not isinstance(prior, QuantileClass):
            raise InputError(f"prior must be a QuantileClass; got {prior!r}.")
        if self._data.covariates is not None:
            raise NotSupportedError("A QuantileClass is for one mean: fit without covariates.")
        if structures := self._data.structures:
            raise NotSupportedError(
                f"Robust bounds are for independent units, and not for {' and '.join(structures)}."
            )
        if not isinstance(contest.posterior, HierarchicalPosterior):
            raise NotSupportedError(
                "Robust bounds need normal errors: fit with likelihood='normal'."
            )
        if contest.new_results is not None:
            raise NotSupportedError(
                "Robust bounds on the next result need normal errors. For counts, use "
                "res.working, whose margins are on the scale of the prior."
            )
        if len(contest.units) > MOST_COMPARED:
            raise TooLargeError(
                f"The robust analysis compares at most {MOST_COMPARED:,} units, not "
                f"{len(contest.units):,}. Name some in among=, such as those of select()."
            )
        search = ExtremeSearch(contest, prior)
        wanted = np.arange(len(contest.units)) if wanted is None else wanted
        found = search.extremes(margins.to_numpy(), wanted)
        # The error of the search, about 1e-6, must not let a curve rise.
        order = margins.argsort()
        found.bound[order] = np.minimum.accumulate(found.bound[order])
        found.bound.sort(axis=-1)
        return found, search

    def _rows(self, contest: Contest, margins: pd.Index, per_unit: int) -> pd.DataFrame:
        units = np.tile(np.repeat(np.arange(len(contest.units)), per_unit), len(margins))
        repeated = margins.repeat(len(contest.units) * per_unit)
        return pd.DataFrame(
            {"margin": repeated, "unit": self._labels(contest).to_flat_index()[units]}
        )

    def _prior_tables(self) -> list[pd.DataFrame]:
        return [self.hyper_posterior.rename_axis("prior")]
