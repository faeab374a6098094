"""An average of many priors, for when you do not know which model to use."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from shrinkage._typing import Missing, Seed, Values
from shrinkage.base.fit import Fit
from shrinkage.base.model import Model
from shrinkage.base.observations import Observations
from shrinkage.base.options import as_flag, as_generator
from shrinkage.base.results import Results
from shrinkage.base.spec import specs_by_name
from shrinkage.errors import InputError
from shrinkage.inference.membership import AveragedPartitions, Membership
from shrinkage.models.auto.arcsine import ArcsineBias
from shrinkage.models.auto.candidate import Candidate
from shrinkage.models.auto.frame import Frame
from shrinkage.models.auto.links import without_false_links
from shrinkage.models.auto.posterior import AveragedPrior, exog_of, unbiased
from shrinkage.models.auto.search import Search
from shrinkage.models.auto.stacking import stacked
from shrinkage.models.auto.variances import shrunk_variances
from shrinkage.normal_prior.reporting import coefficient_table
from shrinkage.normal_prior.target import Target
from shrinkage.posterior.averaged import AveragedPosterior
from shrinkage.posterior.truncated import LOG_ROOT_2PI

UNCERTAINTY = (
    "bse and the intervals allow for the choice of prior and the error in its means. The "
    "intervals are calibrated: they leave out the priors made of points, and widen the others."
)

#: Candidates are kept until this much of the weight is left, or there are this many.
NEGLECTED, MOST_KEPT = 0.01, 12
SHOWN = 5


@dataclass(frozen=True, kw_only=True)
class AutoFit(Fit):
    """A `Fit`, with the table of candidates."""

    candidates: pd.DataFrame


class AutoResults(Results):
    """`Results`, with the candidates that were averaged."""

    _fit: AutoFit

    @property
    def candidates(self) -> pd.DataFrame:
        """Each candidate's ``weight``, and what decided it; the heaviest first.

        For the default priors that is ``llf`` and ``evidence``, the log of the posterior odds
        against the best. For models of your own it is the ``risk`` that `compare` estimates.
        """
        return self._fit.candidates.copy()

    def _prior_tables(self) -> list[pd.DataFrame]:
        return [*super()._prior_tables(), self._fit.candidates.head(SHOWN)]


class Auto(Model):
    r"""Average over many priors, each weighted by how well it explains the data.

    .. math::

        \theta_i \sim \sum_k \pi_k(se_i) \, N(m_k + x_i'\beta + h(se_i), \; \tau_k^2(se_i))

    The candidates have up to 12 components, or 128 if they lie well apart, which are points or
    normals. Their means, spreads and weights may each depend on the standard error. A search fits
    the plausible ones, and each gets its posterior probability, by Laplace's approximation, which
    charges for every parameter. All have heavy tails of small weight, so an outlier keeps its
    value.

    Parameters
    ----------
    endog, se, labels, missing
        See `Model`.
    exog : array_like, optional
        Covariates. Every candidate has an intercept of its own.
    candidates : list or dict, optional
        Models of your own, as classes or `spec` objects, in place of those priors. They are then
        weighted so that their average has the least risk that `compare` can estimate.
    depends_on_se : bool, optional
        Whether the default priors may depend on `se`. Pass False if `se` was computed from the
        estimates, as it is for rates, correlations and standardised effects: a link is then mere
        noise, and the intervals are too short. By default they may, unless the data show that
        the link is false, which gives a `DataWarning`. The data do not always show it.

    Notes
    -----
    With replicates, the sample variances are first shrunk under an inverse-gamma prior; `variances`
    has their posterior means. Units whose `se` is 0 are left out of the fit, with a warning.
    `comembership` averages, over the candidates, the probability of sharing a component. `llf` is
    that of the heaviest candidate. `coefficients` has the slopes alone, and `hyperparams` the
    prior's mean and variance at average covariates. Binomial data are first freed of the arcsine
    transform's bias at the pooled rate, which would pass for a dependence on `se`.
    See ``docs/choosing.md``.

    Examples
    --------
    >>> data = sh.designs.sinha_hart(7, q=200)(np.random.default_rng(0))
    >>> res = sh.Auto(data.endog, data.se).fit()
    >>> res.candidates.index[0]
    '2 points'
    """

    features = frozenset({"covariates", "prior", "clusters", "variances"})

    def __init__(
        self,
        endog: Values,
        se: Values,
        *,
        labels: Values = None,
        missing: Missing = "raise",
        exog: Values = None,
        candidates: Any = None,
        depends_on_se: bool | None = None,
    ) -> None:
        super().__init__(endog, se, labels=labels, missing=missing, exog=exog)
        self._candidates = None if candidates is None else specs_by_name(candidates)
        if depends_on_se is not None:
            as_flag(depends_on_se, "depends_on_se")
            if candidates is not None:
                raise InputError("depends_on_se is for the default priors, not for candidates.")
        self._depends_on_se = depends_on_se
        Target.checked("estimate", self.data).check_rows(
            self.data, self.data.informative, 1, "Auto"
        )

    def fit(self, rng: Seed = None) -> AutoResults:
        """Fit the candidates, and average them.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional
            For `candidates` of your own. The default ones use no random numbers.
        """
        generator, data = as_generator(rng), self.data
        if self._candidates is not None:
            fit, table = stacked(data, self._candidates, generator)
            return AutoResults(self, AutoFit(**vars(fit), candidates=table))
        if data.replicates is None or data.replicates.pooled:
            return AutoResults(self, _averaged(data, self._depends_on_se))
        variances, freedom = shrunk_variances(data.replicates)
        fit = _averaged(data.with_variances(variances), self._depends_on_se)
        hyper = {**fit.hyperparams, "variance_df": freedom}
        return AutoResults(
            self,
            replace(fit, hyperparams=hyper, variances=variances, columns={"variance": variances}),
        )


def _averaged(data: Observations, depends_on_se: bool | None) -> AutoFit:
    used = data.without_known_units("the likelihood of a prior made of points")
    data.require(used, 2, "Auto")
    bias = None if data.binomial is None else ArcsineBias.of(data.binomial)
    units = unbiased(data, bias).y[used], data.se[used], exog_of(data)[used]
    frame = Frame.of(*units)
    inputs = frame.for_fitting(*units)
    ranked = Search(inputs, frame.unequal and (depends_on_se is None or depends_on_se)).run()
    if depends_on_se is None:
        ranked = without_false_links(ranked, data, inputs)
    prior = _heaviest(frame, ranked, bias)
    smooth = _heaviest(frame, [x.widened() for x in ranked if x.shape.spread != "none"], bias)
    parts, kept = prior.posteriors(data), prior.candidates
    posterior = AveragedPosterior(parts, prior.weights)
    table = pd.DataFrame(
        {
            "weight": prior.weights,
            "llf": [x.llf - used.sum() * (np.log(frame.scale) + LOG_ROOT_2PI) for x in kept],
            "evidence": [x.evidence - kept[0].evidence for x in kept],
        },
        pd.Index([str(x.shape) for x in kept], name="candidate"),
    )
    memberships = [Membership(x, x.n_components) for x in parts]
    mean, sd = _unseen(prior)
    return AutoFit(
        posterior,
        "Average of priors",
        UNCERTAINTY,
        {"mean": mean, "tau2": sd**2},
        llf=float(table["llf"].iloc[0]),
        coefficients=_coefficients(prior, data),
        prior=prior,
        clustering=AveragedPartitions(memberships, prior.weights),
        calibration=smooth,
        notes=(_reason(prior, len(ranked)),),
        candidates=table,
    )


def _heaviest(frame: Frame, ranked: list[Candidate], bias: ArcsineBias | None) -> AveragedPrior:
    weights = softmax([x.evidence for x in ranked])
    count = min(int(np.searchsorted(np.cumsum(weights), 1 - NEGLECTED)) + 1, MOST_KEPT)
    return AveragedPrior(frame, ranked[:count], weights[:count] / weights[:count].sum(), bias)


def _unseen(prior: AveragedPrior) -> tuple[float, float]:
    """Return the mean and sd of the prior for average features, without its outlying tails."""
    frame = prior.frame
    inputs = frame.inputs(np.zeros(1), np.full(1, np.inf), frame.middle[None])
    parts = [x.given(inputs) for x in prior.candidates]
    weight = np.vstack([w * x[0] for w, x in zip(prior.weights, parts, strict=True)])[:, 0]
    mean, variance = (np.vstack([x[k] for x in parts])[:, 0] for k in (1, 2))
    centre = weight @ mean
    return frame.centre + frame.scale * centre, frame.scale * np.sqrt(
        weight @ (variance + (mean - centre) ** 2)
    )


def _coefficients(prior: AveragedPrior, data: Observations) -> pd.DataFrame | None:
    """Average the slopes; their errors include the differences between candidates."""
    frame, p = prior.frame, len(prior.frame.pilot)
    if data.covariates is None or p == 0:
        return None
    slopes = np.array([x.slopes[:p] for x in prior.candidates])
    mean = prior.weights @ slopes
    roots = [
        np.sqrt(w) * np.column_stack([x.root[4 * x.shape.groups :][:p], own - mean])
        for w, x, own in zip(prior.weights, prior.candidates, slopes, strict=True)
    ]
    varies = frame.rotation.any(axis=1)
    names = tuple(np.array(data.covariates.names)[varies].tolist())
    rotation = frame.rotation[varies]
    return coefficient_table(
        names,
        rotation @ (frame.pilot + frame.scale * mean),
        frame.scale * rotation @ np.hstack(roots),
    )


def _reason(prior: AveragedPrior, tried: int) -> str:
    def share(holds: list[bool]) -> str:
        return f"{prior.weights @ np.array(holds, dtype=float):.0%}"

    shapes = [x.shape for x in prior.candidates]
    linked = [x.linked for x in shapes]
    caution = " If se was computed from the estimates, that link is false: see depends_on_se."
    return (
        f"Of {tried} priors fitted, {len(shapes)} are averaged, by fit less a charge for each "
        f"parameter. {share([x.groups > 1 for x in shapes])} of the weight is on those with groups "
        f"or heavy tails, and {share(linked)} on those in which the true values depend on se."
    ) + caution * bool(prior.weights @ linked > 0.5)
