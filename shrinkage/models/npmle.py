"""The nonparametric maximum likelihood prior."""

from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from shrinkage._typing import Floats, Numbers
from shrinkage.base.model import Model
from shrinkage.base.options import Endog, WithTErrors
from shrinkage.errors import TooLargeError
from shrinkage.inference.membership import Membership
from shrinkage.inputs.cautions import warn_of_placeholders
from shrinkage.inputs.observations import Observations
from shrinkage.inputs.options import as_count, as_flag, as_number
from shrinkage.latent.slopes import with_slopes
from shrinkage.latent.target import Target
from shrinkage.likelihoods.base import Likelihood
from shrinkage.likelihoods.points import SHARPEST, VAGUEST, Standard
from shrinkage.models.learned import LearnedFit, LearnedResults, within
from shrinkage.priors.averaged import AveragedPrior, DeferredPrior
from shrinkage.priors.candidates.averaging import Average
from shrinkage.priors.candidates.frame import EQUAL
from shrinkage.priors.equal_weights import equal_weights
from shrinkage.priors.mixtures import Normals
from shrinkage.priors.modes import Modes
from shrinkage.priors.support import maximum_likelihood
from shrinkage.priors.weights import default_tol

#: With equal weights each step takes time quadratic in the units, which limits them.
MOST_EQUAL_WEIGHTS = 2_000

UNCERTAINTY = (
    "The estimates use the best-fitting distribution of the true values, which has only a few "
    "distinct values (n_atoms). The standard errors (bse), the intervals and all probabilities "
    "also allow for the smooth distributions that fit the data."
)

#: A trend in log se is worth a note at this many standard errors, if it also explains this share of
#: the prior's variance.
CLEAR_TREND, LARGE_TREND = 4, 0.1

TRENDING = (
    "Caution: the estimates rise or fall with se or the size of the unit, which NPMLE ignores. If "
    "the true values do so too, the intervals are too short. Use Auto, which allows for that."
)


class NPMLE(Model):
    r"""Shrink under the prior of greatest likelihood among all distributions.

    .. math::

        \hat G = \operatorname{argmax}_G \sum_i \log \int p(y_i \mid \theta) \, dG(\theta), \qquad
        \hat\theta_i = E_{\hat G}[\theta \mid y_i]

    The maximum is discrete. Its atoms are found where the data need them, and not on a grid, so an
    outlier does not disturb the rest.

    Parameters
    ----------
    endog, se, df, labels, missing, variance_trend, likelihood
        See `Model`.
    equal_weights : bool
        Whether to fit n atoms of weight 1 / n, by EM from the data: Crowley's "mixture estimate".
        That finds a local maximum, in time quadratic in n, for up to 2,000 units. It takes the
        errors as normal.

    Notes
    -----
    `params`, `hyperparams`, `llf` and `LearnedResults.prior` are those of the maximum, and
    `LearnedResults.llf_gap` bounds the distance from it. A few atoms are no evidence that true
    values are equal, so `bse`, intervals, probabilities and clusters come from a posterior over all
    the mixture priors that `Auto` considers, with no null and no dependence on `se`. It is computed
    when first needed. `plug_in` takes the atoms as known, as ebnm does. A unit whose `se` is 0 gets
    an atom at its value, and adds the log of that atom's weight to `llf`.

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

    features = frozenset(
        {"prior", "clusters", "t errors", "any likelihood", "exact by default", "bins", "rows"}
    )

    def __init__(
        self,
        endog: Endog,
        se: Numbers | None = None,
        df: Numbers | None = None,
        *,
        equal_weights: bool = False,
        **common: Unpack[WithTErrors],
    ) -> None:
        self._equal_weights = as_flag(equal_weights, "equal_weights")
        super().__init__(endog, se, df, **common)
        n = len(self.data)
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
        fitted = partial(self._fitted, tol, maxiter)
        return LearnedResults(self, *with_slopes(self.data, Target(0.0, ("mean",)), fitted))

    def _fitted(self, tol: float | None, maxiter: int, data: Observations) -> LearnedFit:
        warn_of_placeholders(data)
        own = data.likelihood[data.informative]
        y, se = own.y, own.width
        tol = (
            default_tol(own.units_each.sum())
            if tol is None
            else as_number(tol, "tol", low=0, strict=True)
        )
        maxiter, standard = as_count(maxiter, "maxiter"), Standard.of(y, se)
        solve = equal_weights if self._equal_weights else maximum_likelihood
        (place, weight), llf, gap = solve(own.points(*standard).in_order(), tol, maxiter)
        location = _through(standard.centre + standard.scale * place, y, se, standard)
        atoms, mean = Normals(weight, location, np.zeros(len(weight))), weight @ place
        plug_in = atoms.posterior(data)
        spread = float(weight @ (place - mean) ** 2)
        fit = LearnedFit(
            plug_in,
            "EM, equal weights" if self._equal_weights else "Active-set Newton",
            "The standard errors (bse) and the intervals ignore the error in the fit.",
            {
                "mean": float(standard.centre + standard.scale * mean),
                "tau2": float(standard.scale**2 * spread),
                "n_atoms": len(weight),
            },
            llf=float(llf + own.log_peak @ own.units_each),
            prior=atoms,
            clustering=Membership(plug_in, len(weight)),
            gap=np.nan if self._equal_weights else gap,
            converged=within(gap, tol, maxiter),
        )
        if data.noisy.sum() > 1:
            prior = DeferredPrior(partial(_smooth_priors, data))
            posterior = prior.posterior(data)
            fit = replace(
                fit,
                posterior=posterior,
                uncertainty=UNCERTAINTY,
                prior=prior,
                clustering=Modes(posterior),
                plug_in=plug_in,
                plug_in_prior=atoms,
                estimates_plug_in=True,
                notes=(TRENDING,) * _trends_with_se(own.typical(), standard, spread),
            )
        return fit.with_learned_errors(data)

    def _can_be_exact(self, source: Likelihood) -> bool:
        return not self._equal_weights


def _smooth_priors(data: Observations) -> AveragedPrior:
    """Return Auto's average of priors, with no null and no dependence on se."""
    return Average.fitted(data.subset(data.noisy), np.nan, depends_on_se=False).prior()


def _trends_with_se(units: Likelihood, standard: Standard, spread: float) -> bool:
    """Say whether a regression on log se explains much of the standardised variance `spread`."""
    noisy = units.width > 0
    x, y = np.log(units.design_se[noisy]), (units.y[noisy] - standard.centre) / standard.scale
    if np.ptp(x) < EQUAL:
        return False
    weight = 1 / (np.clip(units.width[noisy] / standard.scale, SHARPEST, VAGUEST) ** 2 + spread)
    x -= np.average(x, weights=weight)
    moment, information = (weight * x) @ y, (weight * x) @ x
    clear = abs(moment) > CLEAR_TREND * np.sqrt(information)
    return bool(clear and (moment / information) ** 2 * x.var() > LARGE_TREND * spread)


def _through(location: Floats, y: Floats, se: Floats, standard: Standard) -> Floats:
    """Put atoms exactly on the units so precise that rounding could leave them beside theirs."""
    exact = y[se <= 1e-15 * (np.abs(y) + abs(standard.centre)) + SHARPEST * standard.scale]
    location[np.searchsorted((location[1:] + location[:-1]) / 2, exact)] = exact
    return location
