"""The members of `Results` that give the estimates, and say how sure they are."""

from __future__ import annotations

from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from shrinkage._typing import Floats, Labels, Numbers, Seed
from shrinkage.inference import decisions
from shrinkage.inference.intervals import Credible
from shrinkage.inputs.cautions import warn_if_outside
from shrinkage.inputs.options import as_choice, as_count, as_generator, as_probability
from shrinkage.posterior.base import Tails
from shrinkage.results import questions, reference
from shrinkage.results.base import ResultsBase
from shrinkage.results.limits import SHARE_FOR_RANKS, refuse_large_table


class Estimates(ResultsBase):
    """The true values and the prior, with intervals, tail probabilities and draws."""

    @property
    def params(self) -> pd.Series:
        """The estimates of the true values."""
        return self._series(self._estimates, "estimate")

    @property
    def bse(self) -> pd.Series:
        """The posterior standard deviations. The model's docstring says what they allow for."""
        return self._series(self._posterior.sd, "bse")

    @property
    def fittedvalues(self) -> pd.Series:
        """The estimates, `params`, under the name that statsmodels gives a mixed model's fit."""
        return self._series(self._estimates, "fitted")

    @property
    def resid(self) -> pd.Series:
        """The observed values less the estimates; NaN for a unit with no data."""
        observed = np.where(
            self._data.informative, self._data.likelihood.on_user_scale()[0], np.nan
        )
        return self._series(observed - self._estimates, "resid")

    @property
    def group_effects(self) -> pd.DataFrame:
        """With `groups`: how far each group lies from the level above, on the scale of the prior.

        The columns are ``estimate``, ``bse``, and the 95% limits ``lower`` and ``upper``. The index
        has the groups' labels, after the level's name if there are several levels.
        """
        return self._needed(self._fit.effects and self._fit.effects.of_groups(), "group_effects")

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
        """The local false sign rate, min(P(theta <= 0), P(theta >= 0)).

        It counts a true value of exactly 0 as a wrong sign only in models with a null: `Auto` and
        the sparse priors. The others take it that no true value is exactly 0. If `Auto` was given
        another `null`, signs are measured from that, and ``attrs["threshold"]`` has it. The
        signs of ratios are measured from 1.
        """
        if "signs from the null" in self.model.features and not np.isnan(self._fit.null):
            threshold, (below, at, above) = self._about_the_null()
        else:
            threshold = self._data.link.zero
            below, at, above = self._posterior.tails(np.full(self.nobs, threshold))
        rates = self._series(np.minimum(np.minimum(below, above) + at, 1.0), "lfsr")
        rates.attrs = {"threshold": threshold} if threshold else {}
        return rates

    @property
    def svalues(self) -> pd.Series:
        """The s-values: for each unit, the mean `lfsr` of all whose `lfsr` is at most its own.

        It is the share of wrong signs to expect if a claim is made for all of them.
        """
        return self._series(decisions.running_error(self.lfsr.to_numpy()), "svalue")

    def cov_params(self, among: Labels | None = None) -> pd.DataFrame:
        """Return the posterior covariance of the true values, whose diagonal is ``bse**2``.

        It is exact where the prior and the errors are normal. Otherwise the correlations come from
        the draws that `prob_best` would use.

        Parameters
        ----------
        among : list of labels, optional
            These units only. At most 5,000 units can take part.

        Examples
        --------
        >>> y, region = [1.0, 2.0, 7.0, 9.0, 4.0, 3.0], list("aabbcc")
        >>> cov = sh.NormalNormal(y, 1.5, groups=region).fit().cov_params()
        >>> bool(cov.loc[0, 1] > cov.loc[0, 2])
        True
        """
        units = self._data.locate(among)
        remedy = "Name some units in among=."
        refuse_large_table(len(units), len(units), "cov_params", remedy, SHARE_FOR_RANKS)
        labels = self._data.labels[units]
        return pd.DataFrame(self._posterior.covariance(units), labels, labels.copy(), copy=False)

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
            lower, upper = self._data.link.forward(Credible(self._fit.posterior).limits(alpha))
        else:
            lower, upper = self._limits(alpha)
        return self._frame({"lower": lower, "upper": upper})

    def prob_exceeds(self, threshold: Numbers) -> pd.Series:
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

    def discoveries(self, threshold: Numbers | None = None, fdr: float = 0.05) -> pd.DataFrame:
        r"""Flag the units that are above or below a threshold, at a false discovery rate.

        Units are flagged in order of :math:`p_i`, the probability of their likelier side, while

        .. math:: \frac{1}{|S|} \sum_{i \in S} (1 - p_i) \le fdr, \qquad p_i > 1/2.

        The left side is the expected share of wrong flags (Stephens, 2017, Biostatistics 18). A
        flag on a unit that is exactly at the threshold is wrong, but only models with a null allow
        for such units: see `lfsr`.

        Parameters
        ----------
        threshold : float or array_like, optional
            One number, or one per unit. By default it is the model's null. Without one, it is no
            effect for ratios and two conditions, the overall rate for counts, and otherwise the
            mean of the estimates. With raters, that default moves with the level of all units.
        fdr : float
            The most that the expected share of wrong flags may be.

        Returns
        -------
        DataFrame
            Columns ``flag`` (``"above"``, ``"below"`` or ``""``) and ``prob``, which is
            :math:`p_i`. ``attrs["threshold"]`` has the default threshold, if that was used.

        Examples
        --------
        >>> sh.NormalNormal([-9.0, 0.5, 9.0], 1.0).fit().discoveries(0)["flag"].tolist()
        ['below', '', 'above']
        """
        fdr, attrs = as_probability(fdr, "fdr"), {}
        if threshold is None and not np.isnan(self._fit.null):
            attrs["threshold"], tails = self._about_the_null()
        else:
            if own := threshold is None:
                usual = reference.default(self._data, self._fit, self._estimates)
                threshold = attrs["threshold"] = usual.value
            if own and self._data.crossed:
                tails = reference.about_the_average(self._data, self._posterior, usual.value)
            else:
                tails = self._posterior.tails(self._data.per_unit(threshold, "threshold"))
        table = questions.flags(self._data, tails, fdr)
        table.attrs = attrs
        return table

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

    def conditional_oc(self, A: Numbers | None = None, pair: Labels | None = None) -> pd.DataFrame:
        r"""Return the rule's operating characteristics, given the data, as functions of A.

        The true values are taken to come from :math:`N(\text{target}, A)`, with the rule's own
        target. This is Table 4 and Figures B and C of Efron and Morris (1975). Counts
        are judged on the scale of the prior, and units with infinite `se` are left out.

        Parameters
        ----------
        A : array_like, optional
            Variances of the prior, from 0 to infinity. By default they span the likelihood.
        pair : two labels, optional
            Adds the column ``prob_pair``.

        Returns
        -------
        DataFrame
            A row for each `A`, and these columns:

            - ``likelihood``: of `A`, relative to its maximum.
            - ``rule_risk``, ``bayes_risk``, ``mle_risk``: the expected total squared error of
              the estimates, of the Bayes rule for `A` and of the data, over the sum of ``se**2``.
            - ``prob_closer``: that the estimates have less total squared error than the data.
            - ``prob_orders_better``: that they have the higher correlation with the true values,
              taken about the average target. It is a half where the two always tie.
            - ``prob_pair``: that the first of `pair` has the larger true value.

        Examples
        --------
        >>> d = sh.datasets.load("toxoplasmosis")
        >>> res = sh.EfronMorris(d["rate"], d["se"], labels=d["city"]).fit()
        >>> table = res.conditional_oc([0.0122], pair=[2, 1])
        >>> table[["rule_risk", "mle_risk", "prob_pair"]].round(2).to_numpy().tolist()
        [[0.39, 1.88, 0.92]]
        """
        target = self._needed(self._fit.target, "conditional_oc")
        return questions.conditional_oc(self._data, self._fit.posterior.mean, target, A, pair)

    def _limits(self, alpha: float) -> Floats:
        usual, data = alpha == 0.05, self._data
        return data.link.forward(
            self._usual_limits if usual else self._fit.intervals(data).limits(alpha)
        )

    @cached_property
    def _usual_limits(self) -> Floats:
        """The default 95% limits, which the summary, its frame and the plots all need."""
        limits = self._fit.intervals(self._data).limits(0.05)
        if self._fit.estimates_plug_in:
            warn_if_outside(self._data, self._estimates, self._data.link.forward(limits))
        return limits

    def _about_the_null(self) -> tuple[float, Tails]:
        return questions.tails_at_null(*self.parts)
