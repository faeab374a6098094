"""The data as the sampler sees them, and the paper's choice of hyperparameters."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from shrinkage._typing import Bools, Floats, Ints
from shrinkage.errors import DataWarning, name_rows, warn
from shrinkage.inputs.observations import Observations
from shrinkage.likelihoods.replicates import Replicates
from shrinkage.posterior.normal_gamma import Samples

#: Known precisions whose squared coefficient of variation is below this count as equal.
EQUAL = 1e-8


def samples_of(data: Observations) -> tuple[Samples, Bools]:
    """Return the sufficient statistics of the units that can be fitted, and a mask of those."""
    if not isinstance(groups := data.likelihood.source, Replicates):
        used = data.without_known_units("the fit of the variances")
        return Samples(data.y[used], np.ones(used.sum()), data.variance[used], True), used
    n, variance = groups.n, np.nan_to_num(groups.sd**2)
    if (identical := (variance == 0) & (n > 1)).any():
        # On a grid of step d, the least sample variance above 0 is d^2 / n; rounding has d^2 / 12.
        floor = np.min((n * variance)[variance > 0]) / 12
        warn(
            f"The replicates are identical in {name_rows(data.labels[identical])}, and the model "
            f"cannot fit a variance of 0. Their sample variance is raised to {floor:.3g}, which is "
            "what rounding at the data's resolution could hide.",
            DataWarning,
        )
        variance = np.where(identical, floor, variance)
    return Samples(data.y, n, (n - 1) * variance, False), np.ones(len(n), dtype=bool)


@dataclass(frozen=True)
class MixtureHyperprior:
    """The prior in the data's units, and the standardisation under which the sampler works.

    `telling` says whether the variances carry information on the components. They do not if they
    are known and equal.
    """

    values: dict[str, float]
    centre: float
    scale: float
    telling: bool

    @classmethod
    def chosen(cls, samples: Samples, given: dict[str, float]) -> Self:
        """Fill in what is not given by the paper's section 3.2."""
        y, n = samples.y, samples.n
        centre = float(y[0] + np.average(y - y[0], weights=n))
        within = 0.0 if samples.known else samples.spread.sum()
        total = (within + n @ (y - centre) ** 2) / (n.sum() - 1)
        # Means that are all equal have no spread, and the noise stands in for it.
        noise = np.median(samples.spread) if samples.known else total / n.mean()
        scale = float(np.sqrt(total or noise))
        values = {
            "m0": centre,
            "zeta_sq": float(np.sum((y - centre) ** 2) / (len(y) - 1) or noise),
            **dict.fromkeys(["a_lambda", "b_lambda", "a_alpha", "b_alpha", "a_beta"], 1.0),
            "b_beta": scale**-2,
        }
        telling = True
        if samples.known:
            precision = samples.spread.min() / samples.spread
            variation = float(precision.var(ddof=1) / precision.mean() ** 2)
            telling = variation > EQUAL or bool({"b_alpha", "b_beta"} & set(given))
            if variation > EQUAL:
                rate = variation * precision.mean() / samples.spread.min()
                values |= {"b_alpha": variation, "b_beta": float(rate)}
        return cls(values | given, centre, scale, telling)

    @property
    def share(self) -> float:
        """The Dirichlet parameter of each weight."""
        return self.values["concentration"] / self.values["n_components"]

    def standardised(self) -> dict[str, float]:
        """Return the prior as the kernel takes it."""
        values = self.values
        return values | {
            "m0": (values["m0"] - self.centre) / self.scale,
            "zeta_sq": values["zeta_sq"] / self.scale**2,
            "b_beta": values["b_beta"] * self.scale**2,
            "share": self.share,
        }


class StandardSamples(NamedTuple):
    """The standardised data, as the kernels take them.

    Attributes
    ----------
    x, half_squares, precision, log_precision : ndarray
        Each unit's mean, half its sum of squares, and the precision of one observation. If that
        is not `known`, it is a rough guess, which affects only proposals.
    group : ndarray of intc
        Each unit's position in `size`, the distinct numbers of replicates.
    """

    x: Floats
    half_squares: Floats
    precision: Floats
    log_precision: Floats
    group: Ints
    size: Floats
    known: bool
    telling: bool

    @classmethod
    def of(cls, samples: Samples, hyper: MixtureHyperprior) -> Self:
        """Standardise the samples."""
        n, spread = samples.n, samples.spread / hyper.scale**2
        size, group = np.unique(n, return_inverse=True)
        if samples.known:
            precision = 1 / spread
        else:
            typical = np.median(spread[n > 1] / (n[n > 1] - 1))
            precision = (n - 0.5) / (spread + typical / 2)
        x = (samples.y - hyper.centre) / hyper.scale
        arrays = x, spread / 2, precision, np.log(precision), group.astype(np.intc), size
        return cls(*arrays, samples.known, hyper.telling)
