"""Split R-hat, effective sample size and Monte Carlo error, from the means of batches of sweeps.

Working from batches lets every sweep count, though few are stored. The formulas are those of
Gelman et al. (2013, sections 11.4 and 11.5), with Geyer's initial positive sequence.
"""

from dataclasses import dataclass

import numpy as np

from shrinkage._chunks import chunks
from shrinkage._typing import Bools, Floats
from shrinkage.errors import ConvergenceWarning, warn

#: Chains count as converged within these limits. With that many effective draws, the Monte Carlo
#: error of a mean is a tenth of its posterior sd.
LARGEST_R_HAT, SMALLEST_ESS = 1.05, 100


@dataclass(frozen=True)
class Diagnostics:
    """How well the chains have mixed.

    Attributes
    ----------
    r_hat, ess : ndarray
        Those of each unit's true value. NaN for a unit that was not sampled.
    mcse : ndarray
        The Monte Carlo error of each unit's Rao-Blackwellised estimate.
    traces : dict of ndarray
        Quantities of the whole state, each as chains by stored draws.
    """

    r_hat: Floats
    ess: Floats
    mcse: Floats
    traces: dict[str, np.ndarray]

    @property
    def converged(self) -> bool:
        """Whether every unit's R-hat and effective sample size are acceptable."""
        return bool(np.nanmax(self.r_hat) <= LARGEST_R_HAT and np.nanmin(self.ess) >= SMALLEST_ESS)

    def warn_unless_converged(self) -> None:
        """Give the worst values beside their limits, if they are not acceptable."""
        if not self.converged:
            warn(
                "The chains may not have converged: the largest R-hat is "
                f"{np.nanmax(self.r_hat):.3f} (limit {LARGEST_R_HAT}) and the smallest effective "
                f"sample size is {np.nanmin(self.ess):.0f} (limit {SMALLEST_ESS}). "
                "The simulation was too short to trust. Raise draws and burn.",
                ConvergenceWarning,
            )

    def among(self, sampled: Bools) -> "Diagnostics":
        """Make room for the units that were not sampled."""
        per_unit = np.full((3, len(sampled)), np.nan)
        per_unit[:, sampled] = self.r_hat, self.ess, self.mcse
        return Diagnostics(per_unit[0], per_unit[1], per_unit[2], self.traces)


def diagnose(
    batch_means: Floats, between_draws: Floats, within_draws: Floats, sweeps: int
) -> Floats:
    """Return R-hat, effective sample size and Monte Carlo error, as three rows.

    Parameters
    ----------
    batch_means : ndarray
        Chains by batches (an even number) by units: the conditional mean, averaged in each batch.
    between_draws, within_draws : ndarray
        Each unit's variance of the conditional mean, and its mean conditional variance.
    sweeps : int
        The length of one chain.
    """
    chains, batches, n_units = batch_means.shape
    result = np.empty((3, n_units))
    for units in chunks(n_units, chains * batches):
        halves = batch_means[:, :, units].reshape(2 * chains, batches // 2, -1)
        half_means = halves.mean(axis=1)
        total = between_draws[units] + within_draws[units]
        within = np.maximum(total - half_means.var(axis=0), 1e-12 * total)
        between = half_means.var(axis=0, ddof=1)
        error = _variance_of_mean(batch_means[:, :, units])
        result[0, units] = np.sqrt(1 - 2 / sweeps + between / within)
        result[1, units] = total / (error + within_draws[units] / (chains * sweeps))
        result[2, units] = np.sqrt(error)
    return result


def _variance_of_mean(series: Floats) -> Floats:
    """Sum autocovariances about the grand mean, so that chains which disagree count as slow."""
    chains, length, _ = series.shape
    centred = series - series.mean(axis=(0, 1))
    power = np.abs(np.fft.rfft(centred, 2 * length, axis=1)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0), axis=0)[:length] / length
    pairs = np.maximum(np.minimum.accumulate(covariance[::2] + covariance[1::2]), 0)
    return np.maximum(2 * pairs.sum(axis=0) - covariance[0], covariance[0]) / (chains * length - 1)
