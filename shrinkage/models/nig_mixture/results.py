"""The results of the normal-inverse-gamma mixture."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from shrinkage._typing import Floats, Ints, Numbers, Seed, Values
from shrinkage.errors import NotSupportedError
from shrinkage.inference.contest import Contest
from shrinkage.inputs.options import as_count, as_generator, as_number, as_probability
from shrinkage.models.nig_mixture.predictive import PooledMixture
from shrinkage.plots import figures
from shrinkage.posterior.base import resampled
from shrinkage.posterior.normal_gamma import NormalGammaPosterior
from shrinkage.results.core import Results
from shrinkage.results.fit import Fit
from shrinkage.results.limits import refuse_large_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The points on each axis of the default grid of `density`.
GRID_POINTS = 80


@dataclass(frozen=True, kw_only=True)
class MixtureFit(Fit):
    """A `Fit`, with the posterior of the fitted units alone and the mean sorted weights."""

    prior: PooledMixture
    fitted: NormalGammaPosterior
    weights: Floats


class NIGMixtureResults(Results):
    """`Results`, with the variances' posterior and the fitted mixture."""

    _fit: MixtureFit

    @property
    def weights(self) -> pd.Series:
        """The posterior mean of the largest weight, of the second largest, and so on."""
        order = pd.RangeIndex(1, len(self._fit.weights) + 1, name="order")
        return pd.Series(self._fit.weights, order, name="weight", copy=True)

    def variance_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return equal-tailed credible intervals for `variances`.

        Examples
        --------
        >>> d = sh.datasets.load("exercise")
        >>> res = sh.NIGMixture.from_summary(d["mean"], d["sd"], d["n"]).fit(rng=1)
        >>> bool((res.variance_conf_int()["upper"] > res.variances).all())
        True
        """
        self._needed(self._fit.variances, "variance_conf_int")
        alpha = as_probability(alpha, "alpha")
        lower, upper = self._fit.fitted.variance_quantiles(np.array([alpha / 2, 1 - alpha / 2]))
        return self._frame({"lower": lower, "upper": upper})

    def sample_pairs(self, size: int, rng: Seed = None) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Draw the true values and the variances together, each as draws by units.

        Examples
        --------
        >>> d = sh.datasets.load("exercise")
        >>> res = sh.NIGMixture.from_summary(d["mean"], d["sd"], d["n"]).fit(rng=1)
        >>> means, variances = res.sample_pairs(100, rng=1)
        >>> (means / variances**0.5).shape
        (100, 4)
        """
        self._needed(self._fit.variances, "sample_pairs")
        size, rng, posterior = as_count(size, "size"), as_generator(rng), self._fit.fitted
        refuse_large_table(size, 2 * self.nobs, "sample_pairs", "Draw fewer at a time.", scale=10)
        rows = resampled(posterior.n_stored, size, rng)
        means, variances = posterior.drawn_pairs(rows, rng, np.arange(self.nobs))
        labels = self._data.labels
        return pd.DataFrame(means, columns=labels), pd.DataFrame(variances, columns=labels.copy())

    def density(
        self, means: Numbers | None = None, variances: Numbers | None = None
    ) -> pd.DataFrame:
        r"""Return the posterior mean of the joint density of :math:`(\mu, \sigma^2)` on a grid.

        For counts it is on the scale of the link.

        Parameters
        ----------
        means, variances : array_like, optional
            The grid; by default one that spans the units.

        Returns
        -------
        DataFrame
            Variances by means.

        Examples
        --------
        >>> d = sh.datasets.load("toxoplasmosis")
        >>> res = sh.NIGMixture(d["rate"], d["se"]).fit(rng=1)
        >>> float(res.density([-0.5, 0, 0.5], [0.01]).iloc[0].idxmax())
        0.0
        """
        if not self._fit.prior.telling:
            raise NotSupportedError(
                "The variances are known and equal, so there is no joint density. Use plot_prior."
            )
        across, up = self._grid()
        if means is not None:
            across = np.array([as_number(x, "means") for x in np.asarray(means).flat])
        if variances is not None:
            up = np.array(
                [as_number(x, "variances", low=0, strict=True) for x in np.asarray(variances).flat]
            )
        return pd.DataFrame(
            self._fit.prior.density(across, up),
            pd.Index(up, name="variance"),
            pd.Index(across, name="mean"),
        )

    def plot_density(self, ax: Axes | None = None) -> Axes:
        """Plot the contours of `density`, on a log scale of variance, and the units' estimates."""
        return figures.joint_density(self.density(), *self._estimated_pairs(), ax)

    def supports(self, member: str) -> bool:
        """Say whether a member applies to these results."""
        if member in ("density", "plot_density"):
            return self._fit.prior.telling
        return super().supports(member)

    def _stored(self, rows: Ints, units: Ints) -> dict[str, Floats]:
        if self._fit.variances is None:
            return super()._stored(rows, units)
        means, variances = self._fit.fitted.drawn_pairs(rows, np.random.default_rng(0), units)
        return {"theta": means, "variance": variances}

    def _estimated_pairs(self) -> tuple[Floats, Floats]:
        posterior, variances = self._fit.fitted, self._fit.variances
        if variances is None:
            variances = posterior.samples.spread[posterior.position]
        return posterior.mean, variances

    def _grid(self) -> tuple[Floats, Floats]:
        means, variances = self._estimated_pairs()
        room = 0.1 * np.ptp(means) + 3 * np.median(self._fit.fitted.sd)
        factor = 1.5 if self._fit.variances is None else 4
        return (
            np.linspace(means.min() - room, means.max() + room, GRID_POINTS),
            np.geomspace(variances.min() / factor, variances.max() * factor, GRID_POINTS),
        )

    def _contest(self, among: Values, largest: bool, n_new: Floats | None = None) -> Contest:
        if n_new is None or self._fit.variances is None:
            return super()._contest(among, largest, n_new)
        future = self._fit.fitted.of_new_means(n_new)
        return replace(super()._contest(among, largest), posterior=future)
