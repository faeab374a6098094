"""`NormalNormal`'s intervals for any data, which meet those of `shrinkage.rules` on plain data.

Those have a closed form for independent normal errors. The same three errors, and the same
allowance for a trend, are found here from a posterior over nodes. A likelihood that is not normal
is replaced by a normal one with the same moments. The further it is from normal, the more its
interval is the hierarchical posterior's own.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from shrinkage._typing import Floats, Ints
from shrinkage.inference.intervals import Credible, Envelope, Intervals, NormalInterval
from shrinkage.inputs.observations import Observations
from shrinkage.latent.layout import OWN
from shrinkage.latent.target import normal_priors
from shrinkage.latent.working import Working
from shrinkage.likelihoods.normal import Normal
from shrinkage.posterior.base import Posterior
from shrinkage.posterior.copula import UnderShared
from shrinkage.posterior.effects import Effects, Moments
from shrinkage.posterior.gaussian import GaussianPosterior, RulePosterior
from shrinkage.posterior.tied import TiedNormals
from shrinkage.posterior.widened import WidenedPosterior
from shrinkage.priors.averaged import Features
from shrinkage.rules.calibration import TrendCalibration
from shrinkage.rules.rule import LinearRule

#: A heavy-tailed likelihood can leave a unit less sure than its prior does. Its normal stand-in
#: then has this share of the information that its width implies.
LEAST_INFORMATION = 1e-2

#: A stand-in counts for nothing once the log-likelihood is a whole unit from a parabola at this
#: many standard errors: for a count, below about 20. Its upper limits are then far too high.
REACH = 3


@dataclass(frozen=True)
class StandIn:
    """Normal estimates that have the same effect on some normal priors as the `data` have."""

    data: Observations
    centre: Floats
    variance: Floats

    def features(self, data: Observations, units: Ints) -> Features:
        """Return the priors of some units, as `AveragedPrior` takes them."""
        centre, sd = self.centre[units], np.sqrt(self.variance[units])
        return Features(centre, np.empty((len(sd), 0)), 0 * sd, sd)

    def matched(self) -> Observations:
        """Return the normal estimates."""
        data, one, none = self.data, np.ones(1), np.empty((1, 0))
        if data.likelihood.is_normal:
            return data
        prior = replace(normal_priors(self, one, none, one, none[:, :, None]), power=one)
        exact, noisy = prior.posterior(data), data.noisy
        y, se, variance = data.y.copy(), data.se.copy(), self.variance[noisy]
        least = LEAST_INFORMATION / (data.likelihood.width[noisy] ** 2 + variance)
        se[noisy] = np.maximum(exact.sd[noisy] ** -2 - 1 / variance, least) ** -0.5
        y[noisy] = exact.mean[noisy] + (exact.mean - self.centre)[noisy] * se[noisy] ** 2 / variance
        return replace(data, likelihood=Normal(y, se))


@dataclass(frozen=True)
class Blended:
    """For each unit, a `share` of some `normal` limits and the rest of a posterior's own."""

    normal: NormalInterval
    posterior: Posterior
    share: Floats
    ends: Floats

    def limits(self, alpha: float) -> Floats:
        """Return the lower and the upper limits."""
        own, some = self.posterior.quantiles(np.array([alpha / 2, 1 - alpha / 2])), self.share > 0
        gaps = (self.normal.limits(alpha) - own)[:, some]
        own[:, some] = np.clip(own[:, some] + self.share[some] * gaps, *self.ends)
        return own


@dataclass(frozen=True)
class RuleCalibration:
    """The intervals of independent units: those of a linear `rule`, on their stand-ins."""

    rule: LinearRule
    trend: TrendCalibration | None = None

    def fitted_to(self, data: Observations) -> Self:
        """Return the calibration with the trend of these units."""
        stand_in = self._stand_in(data)
        by = data.likelihood.design_se**2
        return replace(self, trend=TrendCalibration.of(stand_in.matched(), stand_in.centre, by))

    def intervals(self, data: Observations, posterior: Posterior) -> Intervals:
        """Return the intervals of fitted or new units."""
        assert self.trend is not None
        own = _inner(posterior).data
        normal = self._stand_in(own).matched()
        found = self.trend.intervals(normal, self.rule.posterior(normal), _by(own))
        return _finished(found, posterior, own)

    def _stand_in(self, data: Observations) -> StandIn:
        rule = self.rule
        centre = rule.target.fixed + rule.target.design(data) @ rule.coef
        return StandIn(data, centre, np.full(len(data), max(rule.tau2, rule.nodes.median)))


@dataclass(frozen=True)
class TiedCalibration:
    """The intervals of units that are tied, given the `effects` at the estimated variances."""

    effects: Effects
    tau2: float
    noise: float
    trend: TrendCalibration

    @classmethod
    def of(cls, best: Working, data: Observations, posterior: Posterior) -> Self:
        """Fit the trend of the units' differences from their prior means."""
        model, at = best.model, best.peak.at
        (centre,), _ = best.effects.means(model.layout.of_units(own=False))
        linear = not isinstance(posterior, UnderShared)
        normal, by = (data, None) if linear else (_matched(_inner(posterior)), _by(data))
        trend = TrendCalibration.of(normal, centre, by)
        return cls(best.effects, at[OWN][0], model.noise(at)[0], trend)

    def intervals(self, data: Observations, posterior: Posterior) -> Intervals:
        """Return the intervals of fitted or new units."""
        inner, one, tau2 = _inner(posterior), np.ones(1), np.array([self.tau2])
        if isinstance(inner, UnderShared) and inner.prior.has_raters:
            return Credible(posterior)
        if isinstance(inner, TiedNormals):
            own = inner.own and replace(inner.own, tau2=tau2, noise=self.noise * one)
            nodes, moments = inner, inner.moments
            best = TiedNormals(one, self.effects, inner.linear, own).moments(slice(1))
            normal = data = replace(data, likelihood=Normal(data.y, data.se))
        else:
            normal, nodes, data = _matched(inner), inner.normals, inner.data
            # Of a new unit's variance, only its own part is doubted: the rest may have no variance.
            each = nodes.effects.each(lambda some: nodes.moments(some).rest, len(data))
            usual = None if inner.fitted else nodes.share @ np.vstack(list(each))

            def moments(nodes: slice) -> Moments:
                found = inner.normals.moments(nodes)
                found = found if usual is None else found._replace(rest=usual)
                return _updated(found, inner.prior.own.sd[nodes] ** 2, normal, inner)

            means = replace(inner.prior, effects=self.effects).means(data)
            best = _updated(means.moments(slice(1)), tau2, normal, inner)

        def at_the_coefficients(some: slice) -> Floats:
            found, effects = moments(some), nodes.effects
            gap = (self.effects.coef - effects.coef[some])[:, :, None]
            moves = found.loadings @ np.linalg.solve(effects.root[some], gap)
            return np.array([found.mean + moves[:, :, 0], found.rest])

        means, rests = np.hstack(list(nodes.effects.each(at_the_coefficients, len(data))))
        share, rest = nodes.share, best.rest[0]
        expected = np.maximum(share @ rests, 1e-300)
        doubt = np.sqrt(share @ (rests / expected - share @ rests / expected) ** 2)
        moved = np.sqrt(share @ (means - share @ means) ** 2) * rest / expected
        b = _shrinkage(normal, self.tau2)
        loadings, own_sd = (
            np.column_stack([best.loadings[0], moved]),
            np.maximum(rest, share @ rests),
        )
        rule = RulePosterior(best.mean[0], np.sqrt(own_sd), loadings, b, doubt)
        found = self.trend.intervals(normal, rule, _by(data))
        if isinstance(inner, TiedNormals) and inner.own is None:
            # The rule takes the raters' variance as known in the error of the units' common level.
            own_limits = GaussianPosterior(found.centre, found.sd, np.empty((len(data), 0)))
            return Envelope([own_limits, posterior], own_limits)
        return _finished(found, posterior, data)


def _matched(posterior: UnderShared) -> Observations:
    """Return the stand-ins of units, at their cavities averaged over the nodes."""
    own = posterior.prior.own
    variance = own.share @ (posterior.variance + own.sd[:, None] ** 2)
    return StandIn(posterior.data, own.share @ posterior.centre, variance).matched()


def _updated(mean: Moments, tau2: Floats, normal: Observations, units: UnderShared) -> Moments:
    """Return the moments of true values, from those of their prior means and their estimates.

    The effects have not yet learned from a new unit, so their error is part of its own prior.
    """
    own = tau2[:, None] + mean.rest * (not units.fitted)
    b = _shrinkage(normal, own)
    rest = b * own + b**2 * mean.rest * units.fitted
    return Moments(normal.y + b * (mean.mean - normal.y), b[:, :, None] * mean.loadings, rest)


def _inner(posterior: Posterior) -> Any:
    return posterior.inner if isinstance(posterior, WidenedPosterior) else posterior


def _shrinkage(normal: Observations, tau2: Floats | float) -> Floats:
    """Return v / (v + tau2), which is 0 for a unit whose value is known."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(normal.se > 0, 1 / (1 + tau2 / normal.variance), 0)


def _by(data: Observations) -> Floats | None:
    """Return the variances for a trend. A stand-in's own depends on its estimate."""
    return None if data.likelihood.is_normal else data.likelihood.design_se**2


def _finished(found: NormalInterval, posterior: Posterior, data: Observations) -> Intervals:
    """Add the error of any slopes that were fitted first, and allow for the likelihoods' shapes."""
    if isinstance(posterior, WidenedPosterior):
        found = replace(found, sd=np.hypot(found.sd, np.linalg.norm(posterior.loadings, axis=1)))
    if data.likelihood.is_normal:
        return found
    if not data.noisy.any():
        return Credible(posterior)
    own, share = data.likelihood[data.noisy], np.zeros(len(data))
    with np.errstate(all="ignore"):
        logs = own.log_density(own.y + own.width * np.array([[0], [-REACH], [REACH]]))
        gap = np.nan_to_num(np.abs(logs[1:] - logs[0] + REACH**2 / 2).max(axis=0), nan=1)
    share[data.noisy] = np.maximum(1 - gap, 0)
    share[~data.noisy] = share.sum() / len(gap)
    return Blended(found, posterior, share, data.link.inverse(np.array(data.link.ends)))
