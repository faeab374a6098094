"""The shuffled estimator of multinomial probabilities."""

from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.special import gammaln

from shrinkage._typing import Numbers, Seed
from shrinkage.base.count_model import CountModel, CountResults
from shrinkage.models.shuffle.fitting import ShuffleOptions, fit_blocks
from shrinkage.models.shuffle.results import ShuffleResults


class ShuffleMultinomialResults(ShuffleResults, CountResults):
    """`ShuffleResults`, with `unseen_mass`."""


class ShuffleMultinomial(CountModel):
    r"""Estimate the probabilities of categories, some of which may not have been seen.

    .. math::

        \hat\psi = \operatorname{argmax}_{\sum \psi = 1} \sum_\pi \prod_i \psi_{\pi(i)}^{x_i},
        \qquad \hat\theta_i = E_{\hat\psi}[\hat\psi_{\pi(i)} \mid x]

    :math:`\hat\psi` is the pattern maximum likelihood estimate. The estimates sum to 1. List every
    possible category, with a count of 0 if it was not seen: only those get the unseen mass.

    Parameters
    ----------
    counts, labels, missing
        See `CountModel`.

    Notes
    -----
    The uncertainty is that of `Shuffle`. If the seen categories are all common, the estimate of
    the unseen mass can be zero.

    References
    ----------
    van Zwet, E. W. Partial exchangeability of the prior via shuffling, section 6.2.

    Examples
    --------
    >>> sh.ShuffleMultinomial([2, 1]).fit().params.round(6).tolist()
    [0.5, 0.5]
    >>> round(sh.ShuffleMultinomial([1, 1, 1, 0, 0]).fit().unseen_mass, 6)
    0.4
    """

    features = frozenset({"clusters", "counts"})

    def fit(
        self,
        method: Literal["auto", "exact", "saem", "sweeps"] = "auto",
        *,
        iterations: int = 100_000,
        restarts: int = 10,
        start: Numbers | None = None,
        sweeps: int | None = None,
        tol: float = 1e-8,
        maxiter: int = 500,
        tolerance: float = 0.05,
        rng: Seed = None,
    ) -> ShuffleMultinomialResults:
        """Estimate psi, then the categories. The options are those of `Shuffle.fit`."""
        options = ShuffleOptions.checked(
            method, iterations, restarts, sweeps, tol, maxiter, tolerance
        )
        # EM for Poisson counts with equal exposures keeps the sum of psi at 1, and so is the same.
        fit = fit_blocks(self.data, self.data.blocks(None), options, start, rng)
        n = self.counts.sum()
        hyper = {**fit.hyperparams, "unseen_mass": fit.posterior.mean[self.counts == 0].sum()}
        llf = fit.llf + n - n * np.log(n) + gammaln(n + 1)
        return ShuffleMultinomialResults(self, replace(fit, hyperparams=hyper, llf=llf))
