"""Estimates whose standard errors are estimated too."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import betaln, stdtrit

from shrinkage._typing import Bools, Floats
from shrinkage.errors import DataWarning, InputError, name_rows, warn
from shrinkage.likelihoods.base import ESTIMATES, LOG_ROOT_2PI, Call, Likelihood, Split
from shrinkage.likelihoods.normal import Normal, mean_square
from shrinkage.likelihoods.points import Family, Points
from shrinkage.likelihoods.variance_prior import VariancePrior

#: More degrees of freedom than this are as good as infinite.
MOST_DF = 1e7

#: In draws, an infinite error is replaced by one that is this many times all others.
NEARLY_INFINITE = 1e6


@dataclass(frozen=True)
class Student(Likelihood):
    r"""``y ~ N(theta, sigma**2)``, where ``given_se**2`` estimates sigma^2 on `df` degrees.

    The variances have a prior, with :math:`d_0` degrees of freedom and the scale :math:`s_0^2`.
    Integrating each one out leaves Student's t for the error, with :math:`d_0 + d` degrees of
    freedom and the squared scale :math:`(d_0 s_0^2 + d s^2) / (d_0 + d)`.

    Attributes
    ----------
    y, given_se, df : ndarray
        Infinite `df` marks a known se.
    trend : ndarray, optional
        What the prior's scale moves with.
    prior : VariancePrior, optional
        `prepared` fits it.
    absent : ndarray of bool, optional
        As for `Normal`.
    """

    y: Floats
    given_se: Floats
    df: Floats
    trend: Floats | None = None
    prior: VariancePrior | None = None
    absent: Bools | None = None

    feature, name, se_may_echo_y = "t errors", "t", True

    @cached_property
    def se(self) -> Floats:  # type: ignore[override]
        """The standard errors as given; but an estimate of 0 is no certainty, and is replaced."""
        if not (lacking := self._estimated & ~self._measured).any():
            return self.given_se
        return np.where(lacking, self._stand_in, self.given_se)

    @property
    def width(self) -> Floats:
        """The moderated standard errors: the scale of each unit's t distribution."""
        return self._moderated[0]

    @property
    def total_df(self) -> Floats:  # type: ignore[override]
        """The degrees of freedom of each unit's t distribution: its own plus the prior's."""
        return self._moderated[1]

    @property
    def hyperparams(self) -> dict[str, float]:
        """The variances' prior: its degrees of freedom, and its geometric mean scale."""
        assert self.prior is not None
        rows = self._estimated
        scale = (self._prior_scale * self._observations)[rows]
        return {"variance_df": self.prior.df, "variance_scale": np.exp(np.log(scale).mean())}

    def log_density(self, theta: Floats) -> Floats:
        """Return the log density of `y`, given its estimated se."""
        df, squares = np.minimum(self.total_df, 1e300), ((self.y - theta) / self.width) ** 2
        return self.log_peak - (df + 1) / 2 * np.log1p(squares / df)

    @property
    def log_peak(self) -> Floats:
        """The log density at `y`. For a known unit it is 0, the log of a probability."""
        df = np.minimum(self.total_df, MOST_DF)
        shape = np.where(df < MOST_DF, betaln(df / 2, 0.5) + np.log(df) / 2, LOG_ROOT_2PI)
        return np.where(self.width > 0, -np.log(np.maximum(self.width, 1e-300)) - shape, 0)

    def points(self, origin: Floats | float, scale: float) -> Points:
        """Return the likelihoods of the standardised values, (theta - origin) / scale."""
        df = np.where(self.total_df < MOST_DF, self.total_df, np.inf)
        return self._points(Family.STUDENT, origin, scale, df[:, None])

    def prepared(self, labels: Any) -> Self:
        """Return the likelihood with the variances' prior, which is fitted if there is none."""
        if self.prior is None:
            self._require_a_variance(labels)
        if (zero := self._estimated & (self.df > 0) & ~self._measured).any():
            warn(
                f"The estimated variance is 0 in {name_rows(labels[zero])}. That is not certainty, "
                "so a variance that is typical of the other units is used in its place.",
                DataWarning,
            )
        if self.prior is not None:
            return self
        own = self[self._measured]
        prior = VariancePrior.fitted(
            own.given_se**2, own.df, own.trend, of_means=self.size is not None
        )
        return replace(self, prior=prior)

    def variances(self, mean: Floats, sd: Floats) -> Floats:
        """Return the posterior mean variances of one observation, given the moments of theta."""
        rows, variances = self._estimated, self.width**2
        df, errors = self.total_df[rows], ((self.y - mean) ** 2 + sd**2)[rows]
        # Below two degrees of freedom the mean is barely finite, and the scale is given instead.
        variances[rows] = (df * variances[rows] + errors) / np.where(df > 2, df - 1, df + 1)
        return variances * self._observations

    def on_user_scale(self) -> tuple[Floats, Floats]:
        """Return the estimates and standard errors as they were given."""
        return Normal(self.y, self.se, absent=self.absent).on_user_scale()

    def draw(self, values: Floats, n_new: Floats, rng: np.random.Generator) -> Floats:
        """Draw each unit's variance given its true value, and then a new mean."""
        df, seen = np.minimum(self.total_df, MOST_DF), np.isfinite(self.width)
        width = np.minimum(
            self.width, NEARLY_INFINITE * (np.ptp(values) + self.width[seen].max(initial=0))
        )
        squares = (df * width**2 + seen * (self.y - values) ** 2) / (df + 1)
        errors = rng.standard_t(df + 1, values.shape)
        return values + errors * np.sqrt(squares * self._observations / n_new)

    def splits(self, rng: np.random.Generator, noise: float) -> list[Split]:
        """Split as for `Normal`, with a z that takes one degree of freedom from the se."""
        scored = np.isfinite(self.given_se) & (self.df >= 2)
        df, se = np.where(scored, np.minimum(self.df, MOST_DF), 2), self.given_se
        z = rng.standard_normal(len(self))
        cosine = scored * z / np.sqrt(z**2 + rng.chisquare(df - 1))
        a, z = self._split_noise(df, noise), np.where(scored, se, 0) * np.sqrt(df) * cosine
        left = np.where(scored, se * np.sqrt((1 + a**2) * (1 - cosine**2) * df / (df - 1)), se)
        rest = replace(self, given_se=left, df=self.df - scored, prior=None)
        excess, raw = (se**2 + (z / a) ** 2)[scored], mean_square(left[scored])
        return [
            Split(replace(rest, y=self.y + a * x), scored, (self.y - x / a)[scored], excess, raw)
            for x in (z, -z)
        ]

    def call_for_new(self, given: Collection[str]) -> Call:
        """Take `df` if the variances' prior was fitted; otherwise se is known."""
        if self.prior is None or "df" not in given:
            return ESTIMATES
        trend = ("variance_trend",) * (self.trend is not None)
        usage = f"endog, se, df=...{', variance_trend=...' * len(trend)}"
        return Call("estimates", usage, ("se", "df", *trend))

    def adopted(self, new: Any, labels: Any) -> Likelihood:
        """Give `new` units the variances' prior, unless their errors are known."""
        if np.isinf(new.total_df).all():
            return new
        own = new.y, new.given_se, new.df, new.trend
        return type(self)(*own, self.prior, new.absent).prepared(labels)

    def no_data_arguments(self) -> dict[str, float]:
        """Return an infinite se."""
        return {"endog": np.nan, "se": np.inf}

    def standard_form(self) -> dict[str, Any]:
        """Return the estimates, and the scales and degrees of freedom of their errors."""
        return {"kind": "t", "a": self.y, "b": self.width, "df": self.total_df}

    def _error_quantiles(self, levels: Floats) -> Floats:
        return stdtrit(np.clip(np.median(self.total_df), 1, MOST_DF), levels)

    def _split_noise(self, df: Floats, noise: float) -> Floats:
        return np.full(len(df), noise)

    def _require_a_variance(self, labels: Any) -> None:
        if not self._measured.any():
            raise InputError(
                "No variance can be estimated: the replicates are single or identical in "
                f"{name_rows(labels)}. Pass the means with their standard errors instead."
            )

    @property
    def _observations(self) -> Floats:
        return np.ones(len(self)) if self.size is None else self.size

    @property
    def _estimated(self) -> Bools:
        """Where se is an estimate, and not known or infinite."""
        return np.isfinite(self.df) & ~np.isinf(self.given_se)

    @property
    def _measured(self) -> Bools:
        """Where se is an estimate above 0."""
        return self._estimated & (self.given_se > 0)

    @property
    def _stand_in(self) -> Floats:
        """The se of units that show no variance: from the prior, or else from the pooled one."""
        if self.prior is not None:
            return np.sqrt(self._prior_scale)
        rows, n = self._measured, self._observations
        squares = (self.df * self.given_se**2 * n)[rows].sum() if rows.any() else 0.0
        return np.sqrt(squares / (self.df[self._estimated].sum() or 1) / n)

    @property
    def _prior_scale(self) -> Floats:
        assert self.prior is not None
        return self.prior.scale(np.where(self._estimated, self.df, 0), self.trend)

    @cached_property
    def _moderated(self) -> tuple[Floats, Floats]:
        """The moderated standard errors and their degrees of freedom (Smyth 2004)."""
        if self.prior is None:
            return self.se, self.df
        rows, df = self._measured, np.where(self._measured, self.df, 0)
        squares = self.prior.df * self._prior_scale + df * np.where(rows, self.given_se, 0) ** 2
        total = self.prior.df + df
        return (
            np.where(self._estimated, np.sqrt(squares / total), self.given_se),
            np.where(self._estimated, total, np.inf),
        )
