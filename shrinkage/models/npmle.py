"""The nonparametric maximum likelihood prior."""

import numpy as np

from shrinkage._typing import Floats, Missing, Values
from shrinkage.base.model import Model
from shrinkage.base.options import as_count, as_flag, as_number
from shrinkage.errors import TooLargeError
from shrinkage.learned.equal_weights import equal_weights
from shrinkage.learned.points import SHARPEST, Standard
from shrinkage.learned.priors import Normals
from shrinkage.learned.results import LearnedResults, learned_fit, within
from shrinkage.learned.support import maximum_likelihood
from shrinkage.learned.weights import default_tol
from shrinkage.posterior.truncated import LOG_ROOT_2PI

MOST_EQUAL_WEIGHTS = 2_000


class NPMLE(Model):
    r"""Shrink under the prior of greatest likelihood among all distributions.

    .. math::

        \hat G = \arg\max_G \sum_i \log \int N(y_i; \theta, se_i^2) \, dG(\theta), \qquad
        \hat\theta_i = E_{\hat G}[\theta \mid y_i]

    The maximum is discrete. Its atoms are found where the data need them, and not on a grid, so an
    outlier does not disturb the rest.

    Parameters
    ----------
    endog, se, labels, missing
        See `Model`.
    equal_weights : bool
        Whether to fit n atoms of weight 1 / n, by EM from the data: Crowley's "mixture estimate".
        That finds a local maximum, in time quadratic in n, for up to 2,000 units.

    Notes
    -----
    `LearnedResults.llf_gap` bounds the distance of `llf` from its maximum. `bse` and ranks take the
    prior as known, and `comembership` is the probability of sharing an atom. The default intervals
    allow for the error in the prior: see ``docs/uncertainty.md``. A unit whose `se` is 0 gets an
    atom at its value, and adds the log of that atom's weight to `llf`.

    References
    ----------
    Kiefer, J. and Wolfowitz, J. (1956). Annals of Mathematical Statistics 27, 887-906.

    Laird, N. (1978). Journal of the American Statistical Association 73, 805-811.

    Wang, Y. (2007). On fast computation of the non-parametric maximum likelihood estimate of a
    mixing distribution. Journal of the Royal Statistical Society B 69, 185-198.

    Examples
    --------
    >>> res = sh.NPMLE([-0.5, 0.0, 0.5, 7.5, 8.5], 1.0).fit()
    >>> res.prior.round(3).abs()
       weight  location  scale
    0     0.6       0.0    0.0
    1     0.4       8.0    0.0
    """

    features = frozenset({"prior", "clusters"})

    def __init__(
        self,
        endog: Values,
        se: Values,
        *,
        labels: Values = None,
        missing: Missing = "raise",
        exog: Values = None,
        equal_weights: bool = False,
    ) -> None:
        super().__init__(endog, se, labels=labels, missing=missing, exog=exog)
        self._equal_weights, n = as_flag(equal_weights, "equal_weights"), len(self.data)
        self.data.require(self.data.informative, 2, "NPMLE")
        if equal_weights and n > MOST_EQUAL_WEIGHTS:
            raise TooLargeError(
                f"equal_weights=True would need {n:,} x {n:,} terms in every step; its limit is "
                f"{MOST_EQUAL_WEIGHTS:,} units. Use equal_weights=False."
            )

    def fit(self, *, tol: float | None = None, maxiter: int = 1000) -> LearnedResults:
        """Find the prior.

        Parameters
        ----------
        tol : float, optional
            The bound on the log-likelihood's gap at which to stop; by default 1e-8 per unit. With
            `equal_weights`, the gain that one more step may promise.
        maxiter : int
            The most steps.
        """
        used = self.data.informative
        y, se = self.data.y[used], self.data.se[used]
        tol = default_tol(len(y)) if tol is None else as_number(tol, "tol", low=0, strict=True)
        maxiter, standard = as_count(maxiter, "maxiter"), Standard.of(y, se)
        solve = equal_weights if self._equal_weights else maximum_likelihood
        (place, weight), llf, gap = solve(standard.points(y, se), tol, maxiter)
        location = _through(standard.centre + standard.scale * place, y, se, standard)
        mean = weight @ place
        fit = learned_fit(
            self.data,
            used,
            Normals(weight, location, np.zeros(len(weight))),
            "EM, equal weights" if self._equal_weights else "Active-set Newton",
            hyperparams={
                "mean": standard.centre + standard.scale * mean,
                "tau2": standard.scale**2 * weight @ (place - mean) ** 2,
                "n_atoms": len(weight),
            },
            llf=float(llf - np.sum(np.log(se[se > 0]) + LOG_ROOT_2PI)),
            gap=np.nan if self._equal_weights else gap,
            converged=within(gap, tol, maxiter),
        )
        return LearnedResults(self, fit)


def _through(location: Floats, y: Floats, se: Floats, standard: Standard) -> Floats:
    """Put atoms exactly on the units so precise that rounding could leave them beside theirs."""
    exact = y[se <= 1e-15 * (np.abs(y) + abs(standard.centre)) + SHARPEST * standard.scale]
    location[np.searchsorted((location[1:] + location[:-1]) / 2, exact)] = exact
    return location
