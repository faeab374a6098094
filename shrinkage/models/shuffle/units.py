"""One block's units in exponential-family form, and the fit of a block."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import gammaln, xlogy

from shrinkage._typing import Floats, Ints
from shrinkage.likelihoods.base import Likelihood
from shrinkage.likelihoods.poisson import Poisson


@dataclass(frozen=True)
class BlockUnits:
    """Units in rising order, with log f = w (x natural(theta) - cumulant(theta)) + constant.

    Normal data are centred and scaled; `origin` and `scale` lead back.

    Attributes
    ----------
    x, w : ndarray
        Each unit's own estimate, and its precision or exposure.
    order : ndarray of int
        Each one's position among the block's rows.
    """

    x: Floats
    w: Floats
    poisson: bool
    order: Ints
    origin: float = 0.0
    scale: float = 1.0

    @classmethod
    def of(cls, own: Likelihood) -> Self:
        """Take Poisson counts as they are, and any other data as normal."""
        if isinstance(own, Poisson):
            return cls.counts(own.events, own.exposure)
        return cls.normal(own.y, own.se)

    @classmethod
    def normal(cls, y: Floats, se: Floats) -> Self:
        """Standardise about the most precise unit, whose weight would magnify any rounding."""
        order = np.lexsort((se, y))
        y, se = y[order], se[order]
        origin, scale = y[se.argmin()], float(np.median(se))
        return cls((y - origin) / scale, (scale / se) ** 2, False, order, origin, scale)

    @classmethod
    def counts(cls, counts: Floats, exposure: Floats) -> Self:
        """Take Poisson counts."""
        order = np.lexsort((exposure, counts / exposure))
        return cls((counts / exposure)[order], exposure[order], True, order)

    def __len__(self) -> int:
        return len(self.x)

    @property
    def statistic(self) -> Floats:
        """The product w x."""
        return self.w * self.x

    def start(self) -> Floats:
        """Return the data with a small jitter: EM never separates equal values, nor leaves 0."""
        # Ties are found to six digits of a standard error, so that rounding does not make them.
        tied = np.diff(self.x) <= 1e-6 / np.sqrt(self.information(self.x, self.w)[1:])
        run = np.append(0, np.cumsum(~tied))
        place = (np.arange(len(run)) - np.searchsorted(run, run) + 0.5) / np.bincount(run)[run]
        if self.poisson:
            return self.x + np.where(self.x > 0, 0.4 * (place - 0.5), 0.1 + 0.8 * place) / self.w
        return self.x + 0.4 * (place - 0.5) / np.sqrt(self.w)

    def information(self, values: Floats, w: Floats) -> Floats:
        """Return 1 / se^2 at `values` for units of weight w; a count is taken as at least 1/2."""
        return w / np.maximum(values, 0.5 / w) if self.poisson else w

    def log_likelihood(self, values: Floats) -> Floats:
        """Return the log density of each unit at each value, on the data's own scale."""
        x, w = self.x[:, None], self.w[:, None]
        if self.poisson:
            counts = np.round(x * w)
            return xlogy(counts, w * values) - w * values - gammaln(counts + 1)
        return 0.5 * (np.log(w / (2 * np.pi)) - w * (x - values) ** 2) - np.log(self.scale)

    def restored(self, values: Floats) -> Floats:
        """Return values on the data's own scale."""
        return self.origin + self.scale * values


class Settings(NamedTuple):
    """What every method needs: three options of `Shuffle.fit`, the draws to store, and `rng`."""

    tol: float
    maxiter: int
    tolerance: float
    draws: int
    rng: np.random.Generator


@dataclass(frozen=True)
class BlockFit:
    """A block's psi and posterior, on the scale and in the order of its `BlockUnits`.

    Attributes
    ----------
    values, counts : ndarray
        psi has each of the rising `values` that many times.
    probability : scipy.sparse.csr_array
        Units by values.
    labels : ndarray of int
        Draws by units.
    group : ndarray of int
        The number of each value's group of coinciding values.
    shortfall : str
        If the fit did not converge, how far it is from that, and what to do.
    llf : float
    together : ndarray, optional
        The exact probability that two units' values are in one group.
    theta : ndarray, optional
        The estimates, where they are not the posterior means from `probability`.
    """

    values: Floats
    counts: Ints
    probability: Any
    labels: Ints
    group: Ints
    shortfall: str = ""
    llf: float = np.nan
    together: Floats | None = None
    theta: Floats | None = None


def separation(units: BlockUnits, values: Floats, w: Floats) -> Floats:
    """Return the gaps between rising values, in the smaller of the two standard errors.

    `w` is the mean weight of each value's units.
    """
    information = units.information(values, w)
    return np.diff(values) * np.sqrt(np.maximum(information[:-1], information[1:]))


def groups_within(gaps: Floats, tolerance: float) -> Ints:
    """Number the runs of values whose gaps are within `tolerance`."""
    return np.append(0, np.cumsum(gaps > tolerance))
