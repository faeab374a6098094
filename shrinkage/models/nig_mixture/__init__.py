"""Sinha and Hart's mixture of normal-inverse-gamma densities."""

from dataclasses import replace
from typing import Unpack

import numpy as np
from scipy.special import ndtr

from shrinkage._typing import Floats, LikelihoodChoice, Numbers, Seed
from shrinkage._typing import Missing as Missing
from shrinkage._typing import Values as Values
from shrinkage.base.model import Model
from shrinkage.base.options import Common, Endog
from shrinkage.errors import InputError, name_rows
from shrinkage.inference.clusters import Clustering
from shrinkage.inputs.options import as_count, as_number
from shrinkage.likelihoods.base import Likelihood
from shrinkage.likelihoods.normal import Normal
from shrinkage.likelihoods.replicates import Replicates
from shrinkage.models.nig_mixture.chains import sample
from shrinkage.models.nig_mixture.hyper import MixtureHyperprior, samples_of
from shrinkage.models.nig_mixture.predictive import PooledMixture
from shrinkage.models.nig_mixture.results import MixtureFit, NIGMixtureResults
from shrinkage.posterior.normal_gamma import Samples
from shrinkage.results.fit import with_other_units
from shrinkage.sampling import Schedule, default_draws

#: A label is stored in one byte, which limits the components. The second is the most draws per
#: chain by default.
MOST_COMPONENTS, MOST_DRAWS = 250, 2_500

UNCERTAINTY = (
    "The standard errors (bse) and the intervals allow for doubt about the clusters, and about "
    "which unit belongs to which. They take the settings in the table of the prior as known."
)


class NIGMixture(Model):
    r"""Estimate means, and variances too, under a mixture prior on the pair.

    Each unit belongs to one of `k` components, with weights from Dirichlet(:math:`\gamma / k`).
    In component `r`,

    .. math::

        \sigma_j^2 \sim IG(\alpha_r, \beta_r), \qquad
        \mu_j \mid \sigma_j^2 \sim N(m_r, \sigma_j^2 / \lambda_r),

    with :math:`m_r \sim N(m_0, \zeta^2)` and gamma priors on :math:`\lambda_r, \alpha_r, \beta_r`.
    So a mean is shrunk towards those of units that resemble it in mean and in variance.

    Given `se`, the variances are known. Built by `from_replicates`, `from_long` or
    `from_summary`, the model estimates them, unless they are `pooled` or the `likelihood` is
    ``"normal"``.

    Parameters
    ----------
    endog, se, labels, missing, likelihood
        See `Model`.
    n_components : int
        `k`, at most 250. Those that are not needed stay empty.
    concentration : float
        :math:`\gamma`. Larger values fill more components.
    m0, zeta_sq : float, optional
        By default the grand mean, and the variance of the units' means.
    a_lambda, b_lambda, a_alpha, a_beta : float
        Shapes (`a`) and a rate (`b`) of the gamma priors.
    b_alpha, b_beta : float, optional
        The other rates; `b_beta` is in the units of a precision. By default 1 and one over the
        grand variance. For known precisions `p`, ``var(p) / mean(p)**2`` and ``var(p) / mean(p)``.

    Notes
    -----
    The intervals are credible intervals, given the hyperparameters. Equal known variances say
    nothing of the components, so their density is left out. A unit whose `se` is 0 is left out of
    the fit, with a warning. One whose `se` is infinite gets the prior, with a variance like those
    of the others. `predict` takes a new unit's `se` as known, and as that of a mean of the median
    number of replicates.

    A unit with one replicate has no finite posterior mean of its variance: `variances` then holds
    the median, and `bse` half the width of the central 68% interval.

    References
    ----------
    Sinha, S. and Hart, J. D. (2019). Estimating the mean and variance of a high-dimensional normal
    distribution using a mixture prior. Computational Statistics and Data Analysis 138, 201-221.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(np.repeat([0, 6], 50)[:, None], 1, size=(100, 3))
    >>> res = sh.NIGMixture.from_replicates(X).fit(rng=1)
    >>> res.partition().value_counts().tolist()
    [50, 50]
    >>> bool(res.variances.std() < X.var(axis=1, ddof=1).std() / 2)
    True
    """

    features = frozenset({"clusters", "chains", "prior", "variances"})

    def __init__(
        self,
        endog: Endog,
        se: Numbers | None = None,
        *,
        n_components: int = 10,
        concentration: float = 0.1,
        m0: float | None = None,
        zeta_sq: float | None = None,
        a_lambda: float = 1.0,
        b_lambda: float = 1.0,
        a_alpha: float = 1.0,
        b_alpha: float | None = None,
        a_beta: float = 1.0,
        b_beta: float | None = None,
        **common: Unpack[Common],
    ) -> None:
        super().__init__(endog, se, **common)
        groups = self.data.likelihood.source
        if common.get("likelihood") == "normal" and isinstance(groups, Replicates):
            self.data = replace(self.data, likelihood=Normal(groups.y, groups.se, groups.n))
        if (n_components := as_count(n_components, "n_components")) > MOST_COMPONENTS:
            raise InputError(f"n_components must be at most {MOST_COMPONENTS}; got {n_components}.")
        positive = {"concentration": concentration, "a_lambda": a_lambda, "b_lambda": b_lambda}
        positive |= {"a_alpha": a_alpha, "a_beta": a_beta}
        optional = {"zeta_sq": zeta_sq, "b_alpha": b_alpha, "b_beta": b_beta}
        positive |= {name: x for name, x in optional.items() if x is not None}
        self._given = {name: as_number(x, name, low=0, strict=True) for name, x in positive.items()}
        self._given["n_components"] = n_components
        if m0 is not None:
            self._given["m0"] = float(self.data.to_working_scale(as_number(m0, "m0"), "m0"))
        self.data.require(self.data.informative, 2, "NIGMixture")

    def _is_exact(self, source: Likelihood, choice: LikelihoodChoice) -> bool:
        # The sampler is exact for replicates, but under a prior of its own for their variances.
        own = choice == "exact" and isinstance(source, Replicates)
        return super()._is_exact(source, None if own else choice)

    def fit(
        self,
        *,
        draws: int | None = None,
        burn: int | None = None,
        chains: int = 4,
        thin: int = 1,
        rng: Seed = None,
        n_jobs: int = -1,
        progress: bool | None = None,
    ) -> NIGMixtureResults:
        """Sample the posterior.

        Parameters
        ----------
        draws : int, optional
            Draws per chain: by default 2,500, falling to 500 as the units grow to 20,000. The
            moments use every sweep; the stored draws are thinned to about 130 MB.
        burn : int, optional
            Sweeps to discard from each chain; by default a quarter as many as follow, or 100.
        chains : int
            They start from different numbers of components.
        thin, rng, n_jobs, progress
            See `ProductPartition.fit`.
        """
        draws = min(default_draws(len(self.data) // 2), MOST_DRAWS) if draws is None else draws
        schedule = Schedule.checked(draws, burn, chains, thin, rng, n_jobs, progress)
        samples, used = samples_of(self.data)
        self.data.require(used, 2, "NIGMixture")
        order = np.lexsort((samples.n, samples.spread, samples.y))
        samples = Samples(samples.y[order], samples.n[order], samples.spread[order], samples.known)
        hyper = MixtureHyperprior.chosen(samples, self._given)
        posterior, variances, found = sample(samples, hyper, schedule, np.argsort(order))
        found.warn_unless_converged()
        occupied = found.traces["n_clusters"].ravel()
        shares = np.bincount(occupied) / len(occupied)
        fit = MixtureFit(
            posterior,
            "MCMC, known variances" if samples.known else "MCMC",
            UNCERTAINTY,
            hyper.values,
            prior=PooledMixture.of(posterior, hyper),
            clustering=Clustering(posterior.draws.labels, shares, used, columns=posterior.position),
            diagnostics=found.among(used),
            fitted=posterior,
            weights=_sorted_weights(posterior.draws.count, hyper),
        )
        if samples.known:
            return NIGMixtureResults(self, with_other_units(fit, self.data, used))
        return NIGMixtureResults(self, self._with_variances(fit, variances))

    def _with_variances(self, fit: MixtureFit, variances: Floats) -> MixtureFit:
        posterior = fit.fitted
        if (single := posterior.samples.n[posterior.position] == 1).any():
            variances[single] = posterior.variance_quantiles(np.array([0.5]))[0, single]
            lower, upper = posterior.quantiles(ndtr([-1.0, 1.0]))[:, single]
            posterior.sd[single] = (upper - lower) / 2
            note = (
                f"With one replicate in {name_rows(self.data.labels[single])}, the variance is too "
                "uncertain to have a mean. Its median is shown, and bse is half the width of the "
                "central 68% interval."
            )
            fit = replace(fit, notes=(note,))
        return replace(fit, variances=variances, columns={"variance": variances})


def _sorted_weights(counts: Floats, hyper: MixtureHyperprior) -> Floats:
    """Draw the weights given each draw's counts, sort them, and average."""
    shapes = np.full((len(counts), int(hyper.values["n_components"])), hyper.share)
    shapes[:, : counts.shape[1] - 1] += counts[:, :-1]
    weights = np.sort(np.random.default_rng(0).standard_gamma(shapes), axis=1)[:, ::-1]
    return np.mean(weights / weights.sum(axis=1, keepdims=True), axis=0)
