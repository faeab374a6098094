"""Crowley's product partition model."""

from typing import Literal, Unpack

import numpy as np

from shrinkage._typing import Bools, Floats, Numbers, Seed
from shrinkage._typing import LikelihoodChoice as LikelihoodChoice
from shrinkage._typing import Missing as Missing
from shrinkage._typing import Values as Values
from shrinkage.base.model import Model
from shrinkage.base.options import Common, Endog
from shrinkage.errors import DataWarning, TooLargeError, warn
from shrinkage.inference.clusters import Clustering
from shrinkage.inputs.options import as_choice, as_flag, as_number
from shrinkage.models.product_partition import gibbs
from shrinkage.models.product_partition.prior import ClusterPrior
from shrinkage.posterior.partitions import MOST_UNITS, CrowleyParameters, SubsetPosterior
from shrinkage.results.core import Results
from shrinkage.results.fit import Fit, with_other_units
from shrinkage.sampling import Schedule, default_draws

UNCERTAINTY = (
    "The standard errors (bse) and the intervals allow for doubt about which units share a true "
    "value. They take the settings mu0, sigma0_sq and m as known."
)

#: A single unit with se = 0 gets this share of the next smallest variance, which is as good as 0.
KNOWN_VARIANCE = 1e-60

#: Below this estimate of sigma0^2, an interval has under a third of the width that the data allow.
SMALL_SIGMA0_SQ = 0.1


class ProductPartition(Model):
    r"""Estimate true values of which some may be equal.

    The units fall into clusters S, each with one true value:

    .. math::

        P(\text{partition}) \propto \prod_S m \, (n_S - 1)!, \qquad
        \theta_S \sim N(\mu_0, \sigma_0^2 / W_S), \qquad W_S = \sum_{i \in S} se_i^{-2}

    The estimate is the posterior mean, over all partitions. With equal standard errors this is
    Crowley's model for ``endog / se``; the precision :math:`W_S` extends it to unequal ones.

    Parameters
    ----------
    endog, se, labels, missing, likelihood
        See `Model`.
    mu0 : float, optional
        The prior mean. By default, the precision-weighted mean.
    sigma0_sq : float, optional
        The prior variance, in squared standard errors. By default
        :math:`\sum_i (y_i - \mu_0)^2 / se_i^2`, or 1 if that is zero. An estimate below
        0.1 gives a `DataWarning`.
    m : float, optional
        Larger values favour more clusters. By default :math:`2^{g - 1}`, where `g` counts the
        gaps between ordered estimates that exceed their two root mean square standard errors.

    Notes
    -----
    The posterior is fully Bayesian given the three hyperparameters; the error in their estimates
    is not allowed for. A unit with infinite `se` gets the prior. One with ``se = 0`` is fitted
    if it is the only one and `mu0` is estimated, and is otherwise left out with a warning. Units
    outside the fit stand alone in `comembership` and `partition`, and are not counted in
    `n_clusters`.

    References
    ----------
    Crowley, E. M. (1993). Product partition models for normal means. Technical Report 93-37,
    Purdue University.

    Examples
    --------
    >>> res = sh.ProductPartition([-0.4, 0.1, 0.3, 7.6, 8.4], 1.0).fit(rng=1)
    >>> res.partition().tolist()
    [0, 0, 0, 1, 1]
    >>> int(res.n_clusters.idxmax())
    2
    """

    features = frozenset({"clusters", "chains", "prior", "equal values"})

    def __init__(
        self,
        endog: Endog,
        se: Numbers | None = None,
        *,
        mu0: float | None = None,
        sigma0_sq: float | None = None,
        m: float | None = None,
        **common: Unpack[Common],
    ) -> None:
        super().__init__(endog, se, **common)
        if mu0 is not None:
            mu0 = float(self.data.to_working_scale(as_number(mu0, "mu0"), "mu0"))
        if sigma0_sq is not None:
            sigma0_sq = as_number(sigma0_sq, "sigma0_sq", low=0, strict=True)
        if m is not None:
            m = as_number(m, "m", low=0, strict=True)
        self._mu0, self._sigma0_sq, self._m = mu0, sigma0_sq, m
        self._fewest = 1 if mu0 is not None and sigma0_sq is not None else 2
        self.data.require(self.data.informative, self._fewest, "ProductPartition")

    def fit(
        self,
        method: Literal["gibbs", "exact"] = "gibbs",
        *,
        draws: int | None = None,
        burn: int | None = None,
        chains: int = 4,
        thin: int = 1,
        split_merge: bool = True,
        rng: Seed = None,
        n_jobs: int = -1,
        progress: bool | None = None,
    ) -> Results:
        """Compute the posterior.

        Parameters
        ----------
        method : {"gibbs", "exact"}
            The exact method sums over subsets in 3^n steps, for up to 18 units. It takes ranks
            and `partition` from independent draws, and needs none of the options below.
        draws : int, optional
            Draws per chain: by default 5,000, falling to 500 as the units grow to 10,000. The
            moments use every sweep; the stored draws are thinned to about 130 MB.
        burn : int, optional
            Sweeps to discard from each chain; by default a quarter as many as follow, or 100.
        chains : int
            They start from different partitions.
        thin : int
            Sweeps per draw.
        split_merge : bool
            Whether to add moves of whole clusters to Crowley's moves of one unit.
        rng : int or numpy.random.Generator, optional
            A seed gives the same result for any `n_jobs` and any order of the rows.
        n_jobs : int
            Threads; -1 means one per processor.
        progress : bool, optional
            By default a bar appears after two seconds, on a terminal or in a notebook.
        """
        method = as_choice(method, "method", ("gibbs", "exact"))
        draws = default_draws(len(self.data)) if draws is None else draws
        schedule = Schedule.checked(draws, burn, chains, thin, rng, n_jobs, progress)
        split_merge = as_flag(split_merge, "split_merge")
        used, y, v = self._fitted_units()
        order = np.lexsort((v, y))
        hyper = CrowleyParameters.estimated(y[order], v[order], self._mu0, self._sigma0_sq, self._m)
        if self._sigma0_sq is None and hyper.sigma0_sq < SMALL_SIGMA0_SQ:
            warn(
                f"The units agree so closely that sigma0_sq is estimated at {hyper.sigma0_sq:.2g}, "
                "which makes the intervals far too short. Set sigma0_sq to 1 or more.",
                DataWarning,
            )
        if method == "exact":
            fit = _exact_fit(y, v, hyper, used)
        else:
            fit = _gibbs_fit(gibbs.sample(y, v, hyper, schedule, split_merge), hyper, used)
        return Results(self, with_other_units(fit, self.data, used))

    def _fitted_units(self) -> tuple[Bools, Floats, Floats]:
        data = self.data
        used, variance = data.informative, data.variance
        known = variance == 0
        # An estimated mu0 moves to a single known unit. Otherwise that unit would be shrunk, or
        # sigma0^2 would grow without bound.
        if known.sum() == 1 and self._mu0 is None and used.sum() > 1:
            variance = np.where(known, KNOWN_VARIANCE * variance[~known].min(), variance)
        else:
            used = data.without_known_units("the fit of the clusters")
        data.require(used, self._fewest, "ProductPartition")
        return used, data.y[used], variance[used]


def _exact_fit(y: Floats, v: Floats, hyper: CrowleyParameters, used: Bools) -> Fit:
    if len(y) > MOST_UNITS:
        raise TooLargeError(
            f"method='exact' would need 3^{len(y):,} steps and 2^{len(y):,} subsets in memory for "
            f"{len(y):,} units; its limit is {MOST_UNITS}. Use method='gibbs'."
        )
    posterior = SubsetPosterior(y, v, hyper)
    labels = posterior.draws.labels
    return Fit(
        posterior,
        "Exact",
        UNCERTAINTY,
        _reported(hyper),
        llf=posterior.llf,
        prior=ClusterPrior.of(hyper, posterior.subsets, posterior.relevance, v),
        clustering=Clustering(labels, posterior.n_clusters, used, posterior.comembership()),
    )


def _gibbs_fit(sampled: gibbs.PartitionChains, hyper: CrowleyParameters, used: Bools) -> Fit:
    sampled.diagnostics.warn_unless_converged()
    return Fit(
        sampled.posterior,
        "Gibbs",
        UNCERTAINTY,
        _reported(hyper),
        prior=sampled.prior,
        clustering=Clustering(sampled.posterior.draws.labels, sampled.n_clusters, used),
        diagnostics=sampled.diagnostics.among(used),
    )


def _reported(hyper: CrowleyParameters) -> dict[str, float]:
    """Return the hyperparameters; where m overflows, it is inf and its log is given too."""
    values = {"mu0": hyper.mu0, "sigma0_sq": hyper.sigma0_sq}
    if hyper.log_m > 700:
        return values | {"m": np.inf, "log_m": hyper.log_m}
    return values | {"m": float(f"{np.exp(hyper.log_m):.13g}")}
