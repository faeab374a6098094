"""The Good-Turing estimator of multinomial probabilities."""

import numpy as np

from shrinkage._typing import Floats, Labels, Missing, Numbers
from shrinkage.base.count_model import CountModel, CountResults
from shrinkage.errors import DataWarning, warn
from shrinkage.inputs.options import as_flag
from shrinkage.posterior.dirichlet import DirichletPosterior
from shrinkage.results.fit import Fit

UNCERTAINTY = (
    "The standard errors (bse) and the intervals treat the smoothed estimates as if they were the "
    "shares observed in a sample of this size (a Dirichlet distribution)."
)

#: Turing's estimate is kept while it is this many standard errors from the regression's.
SIGNIFICANT = 1.96


class GoodTuring(CountModel):
    r"""Estimate each category's probability from how many categories have each count.

    With :math:`N_k` categories seen k times in n observations, one seen k times gets

    .. math:: \hat\theta = \frac{(k + 1) N_{k+1}}{n N_k},

    and the unseen categories together get :math:`N_1 / n`. Those listed with a count of 0 share
    it equally. If none is listed, it belongs to others, and the estimates sum to the rest.

    Parameters
    ----------
    counts, labels, missing
        See `CountModel`.
    smooth : bool
        Whether to use Gale and Sampson's Simple Good-Turing. It fits a line to log :math:`N_k`
        against log k, uses it from the first k where the formula above does not differ
        significantly, and rescales. Without it, mass is lost wherever :math:`N_{k+1}` is 0.

    Notes
    -----
    With no singletons, or nothing but singletons, the method breaks down. There is then a
    `DataWarning`, and the p listed categories get (k + 1/2) / (n + p/2), which sums to 1.

    `bse`, intervals and ranks come from a Dirichlet distribution with the weight of n observations
    and the smoothed estimates as its mean, even if `smooth` is False.

    References
    ----------
    van Zwet, E. W. Partial exchangeability of the prior via shuffling, section 6.2.

    Examples
    --------
    >>> res = sh.GoodTuring([0, 1, 1, 1, 1, 1, 1, 2, 2, 3], smooth=False).fit()
    >>> (13 * res.params).round(2).tolist()
    [6.0, 0.67, 0.67, 0.67, 0.67, 0.67, 0.67, 1.5, 1.5, 0.0]
    """

    features = frozenset({"counts"})

    def __init__(
        self,
        counts: Numbers,
        *,
        labels: Labels | None = None,
        missing: Missing = "raise",
        smooth: bool = True,
    ) -> None:
        super().__init__(counts, labels=labels, missing=missing)
        self._smooth = as_flag(smooth, "smooth")

    def fit(self) -> CountResults:
        """Apply the estimator."""
        counts, n, unseen = self.counts, self.counts.sum(), self.counts == 0
        singletons = np.sum(counts == 1)
        if singletons in (0, n):
            warn(
                f"Good-Turing fails when {'every' if singletons else 'no'} category seen is a "
                "singleton (has a count of 1). Instead, a half is added to every count.",
                DataWarning,
            )
            shares = (counts + 0.5) / (n + len(counts) / 2)
            posterior = DirichletPosterior(counts + 0.5, n + len(counts) / 2, shares)
            hyper = {"unseen_mass": shares[unseen].sum()}
            return CountResults(self, Fit(posterior, "Add a half", UNCERTAINTY, hyper))

        k, position, n_k = np.unique(counts[~unseen], return_inverse=True, return_counts=True)
        n_next = np.where(np.diff(k, append=0) == 1, np.roll(n_k, -1), 0)
        turing = (k + 1) * n_next / n_k
        smoothed, slope = _simple_good_turing(k, n_k, n_next, turing)
        mass = singletons / n
        raw, shares = np.full((2, len(counts)), mass / max(unseen.sum(), 1))
        raw[~unseen], shares[~unseen] = turing[position] / n, smoothed[position]
        shares[~unseen] *= (1 - mass) / shares[~unseen].sum()
        if self._smooth and slope >= -1:
            warn(
                f"The smoothing line's slope is {slope:.2f}, but Simple Good-Turing needs it below "
                "-1: too few categories are rare. Prefer ShuffleMultinomial.",
                DataWarning,
            )

        estimates = shares if self._smooth else raw
        rest = "belongs to categories that are not listed"
        rest = rest if self._smooth else f"{rest}, or is lost for want of smoothing"
        note = f"The estimates sum to {estimates.sum():.4f}. The rest {rest}."
        notes = (note,) * bool(estimates.sum() < 1 - 1e-9)
        error = np.sqrt(singletons * (1 - mass) + 2 * np.sum(counts == 2)) / n
        fit = Fit(
            DirichletPosterior(n * shares, n, estimates),
            "Simple Good-Turing" if self._smooth else "Turing",
            UNCERTAINTY,
            {"unseen_mass": mass} | ({"slope": slope} if self._smooth else {}),
            {"unseen_mass": error},
            notes=notes,
        )
        return CountResults(self, fit)


def _simple_good_turing(
    k: Floats, n_k: np.ndarray, n_next: np.ndarray, turing: Floats
) -> tuple[Floats, float]:
    """Return the adjusted counts, before rescaling, and the slope of the line."""
    # Each N_k is spread over half the gap between the counts on either side of it.
    width = (np.append(k[1:], 2 * k[-1] - k[-2]) - np.append(0, k[:-1])) / 2
    slope = np.polyfit(np.log(k), np.log(n_k / width), 1)[0]
    line = (k + 1) * (1 + 1 / k) ** slope
    error = (k + 1) / n_k * np.sqrt(n_next * (1 + n_next / n_k))
    differs = (n_next > 0) & (np.abs(turing - line) > SIGNIFICANT * error)
    return np.where(np.logical_and.accumulate(differs), turing, line), float(slope)
