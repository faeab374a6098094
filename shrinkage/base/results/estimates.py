"""The true values, and how sure they are."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Literal, TypeVar

import numpy as np
import pandas as pd

from shrinkage._typing import Floats, Seed, Values
from shrinkage.base.catalogue import models_with
from shrinkage.base.fit import Fit
from shrinkage.base.observations import Observations
from shrinkage.base.options import as_choice, as_count, as_generator, as_probability
from shrinkage.errors import NotSupportedError, TooLargeError
from shrinkage.inference.intervals import Credible
from shrinkage.posterior.base import Posterior
from shrinkage.posterior.linked import LinkedPosterior

if TYPE_CHECKING:
    from shrinkage.base.model import Model

Part = TypeVar("Part")

#: The most numbers in a table that is returned whole: 800 MB.
MOST_CELLS = 100_000_000

#: For members that not every model has: the part of the fit that they need, and the feature of
#: the models that have it.
NEEDS = {
    "coefficients": ("coefficients", "covariates"),
    **dict.fromkeys(["predict", "get_prediction", "plot_prior"], ("prior", "prior")),
    **dict.fromkeys(
        ["comembership", "partition", "n_clusters", "plot_comembership"], ("clustering", "clusters")
    ),
    **dict.fromkeys(["diagnostics", "plot_trace", "to_arviz"], ("diagnostics", "chains")),
    **dict.fromkeys(["conditional_oc", "plot_conditional_oc"], ("target", "linear")),
    **dict.fromkeys(["variances", "variance_conf_int", "sample_pairs"], ("variances", "variances")),
}


class Estimates:
    """The state of `Results`, and its members on single units."""

    def __init__(self, model: Model, fit: Fit, data: Observations | None = None) -> None:
        self._model, self._fit = model, fit
        self._data = model.data if data is None else data
        link = self._data.link
        self._posterior: Posterior = (
            fit.posterior if link.linear else LinkedPosterior(fit.posterior, link)
        )

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self._model

    @property
    def nobs(self) -> int:
        """The number of units."""
        return len(self._data)

    @property
    def params(self) -> pd.Series:
        """The estimates of the true values."""
        return self._series(self._posterior.mean, "estimate")

    @property
    def bse(self) -> pd.Series:
        """The posterior standard deviations. The model's docstring says what they allow for."""
        return self._series(self._posterior.sd, "bse")

    @property
    def hyperparams(self) -> pd.Series:
        """The prior's parameters, fitted or fixed."""
        return pd.Series(dict(self._fit.hyperparams), dtype=float, name="estimate")

    @property
    def hyper_bse(self) -> pd.Series:
        """The standard errors of `hyperparams`; NaN for those that are fixed or have none."""
        errors = pd.Series(dict(self._fit.hyper_bse), dtype=float, name="bse")
        return errors.reindex(list(self._fit.hyperparams))

    @property
    def coefficients(self) -> pd.DataFrame:
        """The regression for the prior mean, with standard errors, tests and 95% intervals."""
        return self._needed(self._fit.coefficients, "coefficients").copy()

    @property
    def variances(self) -> pd.Series:
        """Each unit's variance of one observation, in models that estimate it."""
        return self._series(self._needed(self._fit.variances, "variances"), "variance")

    @property
    def llf(self) -> float:
        """The marginal log-likelihood at `hyperparams`; NaN where the method does not give it."""
        return self._fit.llf

    @property
    def converged(self) -> bool:
        """Whether the algorithm converged. If it did not, `fit` gave a `ConvergenceWarning`."""
        return self._fit.sound

    @property
    def diagnostics(self) -> pd.DataFrame:
        """For samplers: each unit's split ``r_hat`` and ``ess``, and the ``mcse`` of `params`."""
        found = self._needed(self._fit.diagnostics, "diagnostics")
        mcse, mean, link = found.mcse, self._fit.posterior.mean, self._data.link
        if not link.linear:
            mcse = (link.forward(mean + mcse) - link.forward(mean - mcse)) / 2
        return self._frame({"r_hat": found.r_hat, "ess": found.ess, "mcse": mcse})

    @property
    def lfsr(self) -> pd.Series:
        """The local false sign rate, min(P(theta <= 0), P(theta >= 0))."""
        below, at, above = self._posterior.tails(np.zeros(self.nobs))
        return self._series(np.minimum(np.minimum(below, above) + at, 1.0), "lfsr")

    @property
    def svalues(self) -> pd.Series:
        """The mean `lfsr` of the units whose `lfsr` is at most this one's.

        It is the share of wrong signs to expect if a claim is made for all of them.
        """
        rates = self.lfsr.to_numpy()
        ordered = np.sort(rates)
        counts = np.searchsorted(ordered, rates, "right")
        return self._series(np.cumsum(ordered)[counts - 1] / counts, "svalue")

    def conf_int(
        self, alpha: float = 0.05, *, method: Literal["default", "posterior"] = "default"
    ) -> pd.DataFrame:
        """Return equal-tailed intervals for the true values.

        Parameters
        ----------
        alpha : float
            One minus the coverage.
        method : {"default", "posterior"}
            ``"posterior"`` always gives the posterior's own quantiles. The default is the
            model's recommended interval, which the summary describes.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``.

        Examples
        --------
        >>> res = sh.NormalNormal([-2.0, 0.0, 2.0], 1.0).fit()
        >>> (res.conf_int(0.1)["lower"] > res.conf_int(0.05)["lower"]).tolist()
        [True, True, True]
        """
        alpha = as_probability(alpha, "alpha")
        as_choice(method, "method", ("default", "posterior"))
        if method == "posterior":
            limits = Credible(self._fit.posterior).limits(alpha)
        elif alpha == 0.05:
            limits = self._usual_limits
        else:
            limits = self._fit.intervals(self._data).limits(alpha)
        lower, upper = self._data.link.forward(limits)
        return self._frame({"lower": lower, "upper": upper})

    def prob_exceeds(self, threshold: Values) -> pd.Series:
        """Return P(theta > threshold | data) for each unit.

        Parameters
        ----------
        threshold : float or array_like
            One number, or one per unit.

        Examples
        --------
        >>> res = sh.NormalNormal([-2.0, 0.0, 2.0], 1.0).fit()
        >>> round(float(res.prob_exceeds(0)[1]), 6)
        0.5
        """
        thresholds = self._data.per_unit(threshold, "threshold")
        return self._series(self._posterior.tails(thresholds).above, "prob_exceeds")

    def sample(self, size: int, rng: Seed = None) -> pd.DataFrame:
        """Draw from the joint posterior.

        Parameters
        ----------
        size : int
            The number of draws.
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        DataFrame
            Draws by units.

        Examples
        --------
        >>> sh.NormalNormal([-2.0, 0.0, 2.0], 1.0).fit().sample(100, rng=1).shape
        (100, 3)
        """
        size = as_count(size, "size")
        refuse_large_table(size, self.nobs, "sample", "Draw smaller samples in turn.", scale=10)
        draws = self._posterior.sample(size, as_generator(rng), np.arange(self.nobs))
        return pd.DataFrame(draws, columns=self._data.labels, copy=False)

    def supports(self, member: str) -> bool:
        """Say whether a member applies to these results.

        Examples
        --------
        >>> res = sh.NormalNormal([-2.0, 0.0, 2.0], 1.0).fit()
        >>> res.supports("prob_best"), res.supports("comembership")
        (True, False)
        """
        lacking = member in NEEDS and getattr(self._fit, NEEDS[member][0]) is None
        return hasattr(type(self), member) and not lacking

    @cached_property
    def _usual_limits(self) -> Floats:
        """The default 95% limits, which the summary, its frame and the plots all need."""
        return self._fit.intervals(self._data).limits(0.05)

    def _needed(self, part: Part | None, member: str) -> Part:
        if part is not None:
            return part
        model, feature = type(self.model).__name__, NEEDS[member][1]
        if feature in self.model.features:
            model = f"{model} with these options (method: {self._fit.method})"
        raise NotSupportedError(
            f"{member} does not apply to {model}. Models that can have it: {models_with(feature)}."
        )

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, self._data.labels, name=name, copy=True)

    def _frame(self, columns: dict[str, Floats]) -> pd.DataFrame:
        return pd.DataFrame(columns, self._data.labels, copy=True)


def refuse_large_table(rows: int, columns: int, member: str, remedy: str, scale: float = 1) -> None:
    """Refuse a table of more than `scale` times `MOST_CELLS` numbers before any work is done."""
    if rows * columns > scale * MOST_CELLS:
        raise TooLargeError(
            f"{member} would need a {rows:,} x {columns:,} table, "
            f"{rows * columns * 8 / 1e9:,.1f} GB. {remedy}"
        )
