"""Bayes's rule under a prior that the user gives."""

from typing import Any, Unpack

import numpy as np

from shrinkage._typing import Distribution, Numbers, Values
from shrinkage.base.model import Model
from shrinkage.base.options import Endog, WithTErrors
from shrinkage.errors import DataWarning, InputError, name_rows, warn
from shrinkage.priors.given import Given
from shrinkage.priors.mixtures import Normals
from shrinkage.results.core import FURTHEST_MOVE, Results
from shrinkage.results.fit import Fit, Prior

UNCERTAINTY = (
    "The distribution of the true values is the one that you gave as prior; nothing was learned "
    "from the other units. The intervals are right only if that distribution is."
)

#: A prior may have this much of its mass outside the range of the true values.
STRAY = 1e-6


class FixedPrior(Model):
    r"""Estimates under a prior that you give, for one unit or many.

    Nothing is learned from the other units, so it suits a single A/B test, with a prior from past
    ones. Under the prior :math:`N(m, \tau^2)` the estimate is

    .. math:: m + (y - m) \, \tau^2 / (\tau^2 + se^2)

    and under any other it is found by quadrature, to about a thousandth of `bse`.

    Parameters
    ----------
    endog, se, df, labels, missing, variance_trend, likelihood
        As for `Model`.
    prior : frozen scipy.stats distribution
        A continuous one, of the true values as the results state them: of the rates for counts,
        such as ``beta(2, 38)``, and of the ratios for ratios, such as ``lognorm(0.1)``.

    References
    ----------
    Gelman, A. et al. (2013). Bayesian Data Analysis, 3rd edition, chapter 2. CRC Press.

    Examples
    --------
    >>> from scipy import stats
    >>> res = sh.FixedPrior(0.08, 0.05, prior=stats.norm(0, 0.03)).fit()
    >>> res.params.round(5).tolist()
    [0.02118]
    """

    features = frozenset({"prior", "given prior", "t errors", "any likelihood", "exact by default"})

    def __init__(
        self,
        endog: Endog,
        se: Numbers | None = None,
        df: Numbers | None = None,
        *,
        prior: Distribution | None = None,
        **common: Unpack[WithTErrors],
    ) -> None:
        from scipy import stats

        units: Values = [endog] if np.isscalar(endog) else endog
        super().__init__(units, se, df, **common)
        if prior is None or not isinstance(getattr(prior, "dist", None), stats.rv_continuous):
            raise InputError(
                "prior must be a frozen continuous distribution, such as "
                f"scipy.stats.norm(0, 0.03); got {prior!r:.60}."
            )
        if np.ndim(middle := prior.median()) or not np.isfinite(middle):
            raise InputError("prior must be one distribution, with valid parameters.")
        link = self.data.link
        if (stray := prior.cdf(link.ends[0]) + prior.sf(link.ends[1])) > STRAY:
            raise InputError(
                f"prior is that of the {link.noun}s themselves, but {stray:.2g} of it lies outside "
                f"({link.ends[0]:g}, {link.ends[1]:g}). Give one such as beta, gamma or lognorm."
            )
        self._prior: Any = prior

    def fit(self) -> Results:
        """Compute each unit's posterior."""
        data, given = self.data, Given(self._prior, self.data.link)
        prior: Prior = given
        if self._prior.dist.name == "norm" and data.link.linear:
            prior = Normals(*np.array([[1.0], [self._prior.mean()], [self._prior.std()]]))
        posterior = prior.posterior(data)
        moves = np.abs(posterior.mean - data.y)
        if (far := data.noisy & ~(moves <= FURTHEST_MOVE * data.likelihood.width)).any():
            warn(
                f"The prior does not reach {name_rows(data.labels[far])}: the estimate is over "
                f"{FURTHEST_MOVE} standard errors from the data. Check the prior's units, or give "
                "it heavier tails.",
                DataWarning,
            )
        noisy = data.likelihood[data.noisy]
        fit = Fit(
            posterior,
            f"Given {self._prior.dist.name} prior",
            UNCERTAINTY,
            {"median": float(self._prior.median())},
            llf=float(given.log_marginals(noisy).sum()) if len(noisy) else 0.0,
            prior=prior,
        )
        return Results(self, fit.with_learned_errors(data))
