"""van Zwet's shuffled estimator, for normal means and Poisson rates."""

from dataclasses import replace
from typing import Literal, Unpack

from shrinkage._typing import Labels, Numbers, Seed
from shrinkage.base.model import Model
from shrinkage.base.options import Common, Endog
from shrinkage.errors import InputError
from shrinkage.likelihoods.base import Likelihood
from shrinkage.likelihoods.links import LINKS
from shrinkage.likelihoods.poisson import Poisson
from shrinkage.models.shuffle.fitting import ShuffleOptions, fit_blocks
from shrinkage.models.shuffle.results import ShuffleResults

__all__ = ["Shuffle", "ShuffleResults"]


class Shuffle(Model):
    r"""Estimate the set of true values, and average over who has which.

    The true values are a fixed vector :math:`\psi` in a uniformly random order :math:`\pi`:

    .. math::

        \hat\psi = \operatorname{argmax}_\psi \sum_\pi \prod_i f(y_i \mid \psi_{\pi(i)}), \qquad
        \hat\theta_i = E_{\hat\psi}[\hat\psi_{\pi(i)} \mid y]

    That assumes exchangeability and nothing else. Each estimate moves towards a place where many
    others are, and an outlier is left alone.

    Parameters
    ----------
    endog, se, labels, missing, likelihood
        See `Model`.
    blocks : array_like, optional
        Each unit's block. Units are then exchangeable within a block only. No other groups of
        permutations are offered.

    Notes
    -----
    `bse`, draws and ranks take :math:`\hat\psi` as known, so `bse` is 0 for a unit whose value is
    not in doubt. The default `conf_int` is wider, and allows for the error in :math:`\hat\psi`.
    See ``docs/uncertainty.md``. `hyperparams` has the mean and variance of :math:`\hat\psi`.

    A unit with ``se = 0`` takes no part in the shuffling, which is the limit of EM from the data.
    One with infinite `se` gets a value of its block at random. Built by `from_poisson`, the model
    uses the exact likelihood of the rates themselves, with no link.

    References
    ----------
    van Zwet, E. W. Partial exchangeability of the prior via shuffling.

    Examples
    --------
    >>> res = sh.Shuffle([-0.5, 0.0, 0.5, 7.0], 1.0).fit()
    >>> res.params.round(2).abs().tolist(), res.partition().tolist()
    ([0.0, 0.0, 0.0, 7.0], [0, 0, 0, 1])
    >>> sh.Shuffle.from_poisson([3, 10, 120], [1, 2, 2]).fit().params.round(2).tolist()
    [4.33, 4.33, 60.0]
    """

    features = frozenset({"clusters", "exact by default"})

    def __init__(
        self,
        endog: Endog,
        se: Numbers | None = None,
        *,
        blocks: Labels | None = None,
        **common: Unpack[Common],
    ) -> None:
        super().__init__(endog, se, **common)
        if isinstance(counts := self.data.likelihood, Poisson):
            if counts.link == LINKS["log"]:
                raise InputError(
                    "Shuffle has no prior for a link to act on: it shuffles the rates."
                )
            self.data = replace(self.data, likelihood=replace(counts, link=LINKS["identity"]))
        self.data.require(self.data.noisy, 2, "Shuffle")
        self._members = self.data.blocks(blocks)

    def _can_be_exact(self, source: Likelihood) -> bool:
        return isinstance(source, Poisson)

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
    ) -> ShuffleResults:
        """Estimate psi, then the units.

        Parameters
        ----------
        method : {"auto", "exact", "saem", "sweeps"}
            ``"exact"`` is EM on exact permanents, for up to 20 units a block. ``"saem"`` is the
            paper's algorithm, which suits tens of units. ``"sweeps"`` is stochastic EM with a
            sweep of swaps per step, in time linear in the units; for up to 60 units with few
            distinct values, it ends with exact steps. ``"auto"`` is exact for blocks of up to 18,
            and uses sweeps for larger ones. Each finds a local maximum, starting from the data.
            Only a fit that ends with exact steps has `llf`.
        iterations, restarts, start
            For ``"saem"``: the length and number of runs, and the first psi (by default the data).
        sweeps : int, optional
            For ``"sweeps"``: by default 200,000, falling to 2,000 as the units grow to 10,000.
        tol, maxiter
            Exact steps stop when psi moves less than `tol` standard errors in a step.
        tolerance : float
            Values of psi this near, in standard errors, count as one in `comembership`,
            `partition` and `n_clusters`.
        rng : int or numpy.random.Generator, optional
            For the two stochastic methods.
        """
        options = ShuffleOptions.checked(
            method, iterations, restarts, sweeps, tol, maxiter, tolerance
        )
        return ShuffleResults(self, fit_blocks(self.data, self._members, options, start, rng))
