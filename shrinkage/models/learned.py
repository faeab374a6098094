"""The results of the models that learn a mixture prior."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from shrinkage._typing import Floats, Values
from shrinkage.errors import ConvergenceWarning, DataWarning, warn
from shrinkage.inference.contest import Contest
from shrinkage.likelihoods.points import Standard
from shrinkage.plots import figures
from shrinkage.priors.mixtures import MixturePrior
from shrinkage.priors.support import maximum_likelihood
from shrinkage.results.core import Results
from shrinkage.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A sparse prior is said to fit badly if its log-likelihood is below the NPMLE's by `MISFIT`, plus
#: `MISFIT_PER_UNIT` for each unit. One population seldom falls so short, even if its tails are
#: wrong.
MISFIT, MISFIT_PER_UNIT = 5.0, 0.08

#: Fewer units cannot show clusters, so their fit is not checked.
FEWEST_FOR_GROUPS = 20

#: The tolerance for the NPMLE's log-likelihood in that check, which is small beside `MISFIT`.
ROUGH = 0.1


@dataclass(frozen=True, kw_only=True)
class LearnedFit(Fit):
    """A `Fit` under a mixture prior.

    `gap` bounds how far `llf` is below its maximum. `favour` is the penalty for the point mass, as
    a number of extra units.
    """

    gap: float = np.nan
    favour: float = 0.0

    @property
    def mixture(self) -> MixturePrior:
        """The prior of greatest likelihood."""
        found = self.plug_in_prior or self.prior
        assert isinstance(found, MixturePrior)
        return found


def within(gap: float, tol: float, maxiter: int) -> bool:
    """Say whether a fit has converged, with a warning if it has not."""
    if gap > tol:
        warn(
            f"After maxiter={maxiter} steps the log-likelihood may be up to {gap:.3g} below its "
            f"maximum, and tol is {tol:.3g}. Raise maxiter.",
            ConvergenceWarning,
        )
    return bool(gap <= tol)


class LearnedResults(Results):
    """`Results`, with the fitted prior's components."""

    _fit: LearnedFit

    @property
    def prior(self) -> pd.DataFrame:
        """The ``weight``, ``location`` and ``scale`` of each component; a scale of 0 is an atom.

        For counts they are on the scale of the link.
        """
        return self._fit.mixture.table()

    @property
    def llf_gap(self) -> float:
        """The most by which `llf` can fall short of its maximum; NaN where no bound is known."""
        return self._fit.gap

    def plot_prior(self, ax: Axes | None = None) -> Axes:
        """Plot the fitted prior over a histogram of the data; its atoms are spikes."""
        prior, data = self._fit.mixture, self._data
        atom = prior.scale == 0
        places = data.link.forward(prior.location[atom])
        if atom.all():
            return figures.atoms(data.observed, places, prior.weight, data.quantity, ax)
        return figures.mark_atoms(super().plot_prior(ax), places, prior.weight[atom])

    def _facts(self) -> dict[str, str]:
        gap = {"Gap at most": f"{self.llf_gap:.1g}"} if np.isfinite(self.llf_gap) else {}
        return super()._facts() | gap


class SparseResults(LearnedResults):
    """`LearnedResults` under a prior with a null: a point mass at its mode."""

    @property
    def prob_null(self) -> pd.Series:
        """The probability that a true value is exactly the mode: the local false discovery rate."""
        mode = np.full(self.nobs, self._fit.mixture.location[0])
        return self._series(self._fit.posterior.tails(mode).at, "prob_null")

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the columns of `Results.summary_frame`, then `prob_null` and `lfsr`."""
        own = {"prob_null": self.prob_null.to_numpy(), "lfsr": self.lfsr.to_numpy()}
        return super().summary_frame(alpha).assign(**own)

    def _contest(self, among: Values, largest: bool, n_new: Floats | None = None) -> Contest:
        contest = super()._contest(among, largest, n_new)
        if self._misfit > MISFIT + MISFIT_PER_UNIT * self.nobs:
            warn(
                f"A prior with one peak at {self._about_the_null()[0]:g} fits these data badly: "
                f"its log-likelihood is {self._misfit:.0f} below the best. The units may form "
                "clusters, and ranks and probabilities of being best are then too sure. Use Auto.",
                DataWarning,
            )
        return contest

    @cached_property
    def _misfit(self) -> float:
        """How far `llf` is below the NPMLE's; 0 if the units are few, or any has se = 0."""
        data = self._data
        if data.noisy.sum() < FEWEST_FOR_GROUPS or (data.noisy != data.informative).any():
            return 0.0
        own = data.likelihood[data.noisy]
        points = own.points(*Standard.of(own.y, own.width)).in_order()
        return float(maximum_likelihood(points, ROUGH, 1000)[1] + own.log_peak.sum() - self.llf)
