"""Linear shrinkage of means and of variances."""

from dataclasses import replace
from typing import Unpack

import numpy as np

from shrinkage._typing import Floats, Numbers
from shrinkage.base.model import Model
from shrinkage.base.options import Common, Endog
from shrinkage.results.core import Results
from shrinkage.rules.reporting import rule_fit
from shrinkage.rules.rule import CommonFactor, LinearRule


class DoubleShrinkage(Model):
    r"""Shrink the sample means towards their average, and the sample variances towards theirs.

    Build it with `from_replicates`, `from_long` or `from_summary`. With V the variance over
    units, the two factors that minimise an unbiased risk estimate are

    .. math::

        b_\mu = \min\Big(1, \frac{\mathrm{mean}(S^2 / n)}{V(\bar y)}\Big), \qquad
        b_\sigma = \min\Big(1, \frac{\mathrm{mean}(2 S^4 / (n + 1))}{V(S^2)}\Big)

    The results have `variances`, the shrunk variances of one observation. A sample variance of
    zero is shrunk like any other, and a unit with one replicate gets the average.

    Parameters
    ----------
    endog, se, labels, missing, likelihood
        See `Model`. Plain estimates and standard errors are refused, as they lack the counts.

    Notes
    -----
    `bse`, intervals and ranks come from a normal posterior that is centred on the estimates, with
    the rule's error under a normal prior. It takes the shrunk variances as known, and keeps a
    width when :math:`b_\mu` is 1. See ``docs/uncertainty.md``.

    All means get the one factor, so with very unequal counts the precise ones move too far. Then
    prefer `NormalNormal` with ``pooled=True``.

    References
    ----------
    SURE.M.Double, of Jing et al. (2016), as compared in Sinha, S. and Hart, J. D., Estimating the
    mean and variance of a high-dimensional normal distribution using a mixture prior.

    Examples
    --------
    >>> d = sh.datasets.load("exercise")
    >>> res = sh.DoubleShrinkage.from_summary(d["mean"], d["sd"], d["n"], labels=d["group"]).fit()
    >>> bool(res.variances.std() < (d["sd"] ** 2).std())
    True
    """

    features = frozenset({"prior", "linear", "variances", "replicates"})

    def __init__(self, endog: Endog, se: Numbers | None = None, **common: Unpack[Common]) -> None:
        super().__init__(endog, se, **common)
        groups = self.data.likelihood.source.as_replicates("DoubleShrinkage")
        self.data.require(groups.n > 1, 2, "DoubleShrinkage")

    def fit(self) -> Results:
        """Apply the two rules."""
        groups = self.data.likelihood.source.as_replicates("DoubleShrinkage")
        y, n, sample_variance = groups.y, groups.n, groups.sd**2
        measured = n > 1
        average = sample_variance[measured].mean()
        relative = np.where(measured, sample_variance / average, 1.0)
        b_variance = _factor(2 * relative[measured] ** 2 / (n[measured] + 1), relative[measured])
        b_mean = _factor(average * relative / n, y)
        variances = average * (relative - b_variance * (relative - 1))

        shrunk = self.data.with_variances(variances)
        rule = LinearRule.towards_average(y, shrunk.variance, CommonFactor(b_mean))
        hyper = {"shrinkage": b_mean, "mean_variance": average, "variance_shrinkage": b_variance}
        fit = rule_fit(shrunk, rule, "SURE.M.Double", hyper)
        return Results(self, replace(fit, variances=variances, columns={"variance": variances}))


def _factor(noise: Floats, values: Floats) -> float:
    """Return the share of the values' variance that is noise, at most 1."""
    return float(noise.mean() / max(values.var(), noise.mean()))
