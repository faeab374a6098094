"""The fit of the working linear mixed model to any data.

Normal data need one step. For others the fit alternates between the model's variances, the slopes
of any rows, and the normal approximations (sites) of the units' likelihoods.
"""

from dataclasses import replace

import numpy as np

from shrinkage._typing import Bools, Floats
from shrinkage.errors import ConvergenceWarning, DataWarning, name_rows, warn
from shrinkage.inputs.groups import Groups
from shrinkage.inputs.observations import Observations
from shrinkage.latent.identifiability import refuse_confounded, refuse_separated
from shrinkage.latent.linear import LinearMixed, prior_rows, vague_rows
from shrinkage.latent.sites import Integrator
from shrinkage.latent.target import Target
from shrinkage.latent.variances import VariancePosterior, maximum_likelihood, standard_errors
from shrinkage.latent.working import DEFAULT_PRIORS, Hyperpriors, Working
from shrinkage.likelihoods.correlated import factor_of
from shrinkage.likelihoods.factors import SINGULAR, Factor, Spectral
from shrinkage.posterior.updating import UnitPriors
from shrinkage.rules.empirical import has_no_limit

#: The iterations end when no unit's posterior mean or sd moves by more than this share of its sd.
TOLERANCE, MOST_ITERATIONS = 1e-5, 200

#: `coefficient_shifts` takes a finite difference of this many standard errors of a variance, and
#: needs only a rough fit there.
VARIANCE_STEP, ROUGH_TOLERANCE = 0.3, 1e-3

#: After this many iterations a site moves only half way, which ends any oscillation.
UNDAMPED_ITERATIONS = 15

#: A likelihood of counts may never fall, so the coefficients' flat prior is then a normal whose sd
#: is this many times that of the data.
VAGUE = 30


def fit_working(
    data: Observations,
    target: Target,
    method: str,
    priors: Hyperpriors = DEFAULT_PRIORS,
    used: Bools | None = None,
) -> Working:
    """Fit by "ml", "reml" or the posterior "mode", to the units that have data and are `used`."""
    fitter = _Fitter(data, target, method, priors, data.informative if used is None else used)
    if not data.likelihood.is_normal:
        return fitter.iterated_fit()
    working = fitter.fitted(data, data.y, data.se, None)
    if (adjustment := data.adjustment) is None:
        return working
    # The model is exact, so refits only update the slopes, and then the prior's scale.
    for _ in range(1 + (method == "mode")):
        change = working.effects(working.variances[None]).coef[0, len(target.names) :]
        likelihood, adjustment = adjustment.records.continuous(
            adjustment.slopes + change, adjustment.sigma2 * working.variances[-1]
        )
        data = replace(data, likelihood=likelihood, adjustment=adjustment)
        working = fitter.fitted(data, data.y, data.se, np.append(working.variances[:-1], 1))
    return working


def coefficient_shifts(working: Working, method: str, priors: Hyperpriors) -> Floats:
    """Return how far logistic coefficients move with one standard error of each variance.

    Conditional log odds grow with the variance of the effects, so its error is part of theirs.
    """
    assert working.data.adjustment is not None
    variances, first = working.variances, len(working.target.names)
    errors = standard_errors(working.model, variances, restricted=method != "ml")

    def coefficients(own: Working) -> Floats:
        assert own.data.adjustment is not None
        slopes = np.append(np.zeros(first), own.data.adjustment.slopes)
        return own.effects(own.variances[None]).coef[0] + slopes

    here, moves = coefficients(working), []
    for k in np.flatnonzero(errors > 0):
        step = min(VARIANCE_STEP * errors[k], variances[k])
        held = variances + step * (np.arange(len(errors)) == k)
        fitter = _Fitter(working.data, working.target, method, priors, working.model.seen, held)
        moves.append(
            (coefficients(fitter.iterated_fit(ROUGH_TOLERANCE)) - here) * min(errors[k] / step, 1e2)
        )
    return np.reshape(moves, (-1, len(here))).T


class _Fitter:
    """Fits the working model by a `method`, or at variances that are `held` fixed."""

    def __init__(
        self,
        data: Observations,
        target: Target,
        method: str,
        priors: Hyperpriors,
        used: Bools,
        held: Floats | None = None,
    ) -> None:
        self.held = held
        self.data, self.target, self.method, self.priors = data, target, method, priors
        self.design, self.groups = target.design(data), data.groups or Groups.flat(len(data))
        self.rows = None if priors.mean is None else prior_rows(*priors.mean)
        self.used = used
        self.errors = self._errors() if data.likelihood.is_normal else None
        if not data.likelihood.is_normal:
            self.used = used & data.without_known_units("a fit with groups")
        target.check_rows(data, self.used, 1, "The fit")
        if held is None:
            refuse_confounded(data, self.design, self.groups, self.used)

    def fitted(self, data: Observations, y: Floats, se: Floats, start: Floats | None) -> Working:
        """Fit the variances to normal estimates."""
        se = np.where(self.used, se, np.inf)
        errors = Spectral(se**2) if self.errors is None else self.errors
        residual = y - self.target.fixed
        model = LinearMixed(
            residual, se, errors, self.design, self.groups, data.adjustment, self.rows
        )
        if self.held is not None:
            variances = self.held
        elif self.method == "mode":
            variances = VariancePosterior(model, self.priors.sd).mode(start)
        else:
            variances = maximum_likelihood(model, start, restricted=self.method == "reml")
        return Working(data, self.target, y, se, model, variances)

    def iterated_fit(self, tolerance: float = TOLERANCE) -> Working:
        """Refit the variances, the slopes and the sites in turn, until they converge."""
        data, used, first = self.data, self.used, len(self.target.names)
        working = self.fitted(data, data.y, data.likelihood.width, None)
        if self.rows is None:
            centre = working.effects(working.variances[None]).coef[0, :first]
            self.rows = vague_rows(self.design, centre, VAGUE * working.model.scale)
        integrator = Integrator(data.likelihood[used])
        last = np.full(1, np.inf)
        scale = working.model.scale
        for iteration in range(MOST_ITERATIONS):
            # Maximum likelihood takes the coefficients as known, as it integrates out the effects.
            variances = working.variances[None]
            effects = working.effects(variances, known=self.method == "ml")
            (centre,), (shared,) = working.cavities(variances, effects)
            posterior = working.at_the_estimate(known=self.method == "ml")
            moments, change = np.array([posterior.mean, posterior.sd]), effects.coef[0, first:]
            if data.adjustment is not None:
                centre = centre - data.adjustment.columns @ change
                data = _readjusted(data, change, *moments)
                integrator = Integrator(data.likelihood[used])
            y, se, excess = self._sites(integrator, centre, shared + variances[0, 0], data)
            steps = np.abs(moments - last) / (moments[1] + 1e-2 * scale)
            slopes = np.abs(change) * data.adjustment.records.sds if data.adjustment else change
            done = max(steps.max(), slopes.max(initial=0)) < tolerance
            if iteration > UNDAMPED_ITERATIONS and not done:
                old, new = working.se[used] ** -2, se[used] ** -2
                y[used] = (old * working.y[used] + new * y[used]) / (old + new)
                se[used] = ((old + new) / 2) ** -0.5
            working, last = self.fitted(data, y, se, working.variances), moments
            if done:
                break
        else:
            warn(
                f"The fit had not settled after {MOST_ITERATIONS} iterations: an estimate still "
                f"moved by {steps.max():.1g} standard errors. The data may say too little about a "
                "variance or a coefficient. Try fewer levels or covariates.",
                ConvergenceWarning,
            )
        if data.adjustment is not None:
            root = working.effects(working.variances[None]).root[0, first:]
            errors = np.linalg.norm(root, axis=1)
            refuse_separated(data.adjustment.records, data.adjustment.slopes, errors)
        return replace(working, excess=excess, converged=bool(done))

    def _sites(
        self, integrator: Integrator, centre: Floats, variance: Floats, data: Observations
    ) -> tuple[Floats, Floats, float]:
        """Return each unit's site as an estimate and an se, and the log-likelihood it omits."""
        used, one = self.used, np.ones((1, 1))
        mean, variance = centre[None, used], variance[None, used]
        priors = UnitPriors(one, mean, np.sqrt(variance), np.arange(2))
        total, slope, information, _ = integrator.under(priors, 0 * one, one)
        y, se, own = centre.copy(), np.full(len(used), np.inf), data.likelihood[used]
        y[used] += (slope / information)[0]
        se[used] = np.sqrt(np.maximum(1 / information - variance, 1e-3 * own.width**2))[0]
        normal = np.log(information / (2 * np.pi)) - slope**2 / information
        return y, se, float(np.sum(total - normal / 2) + own.log_peak.sum())

    def _errors(self) -> Factor | None:
        """Return any correlated errors. Drop exact values from `used` if the fit needs that."""
        data, errors = self.data, factor_of(self.data.likelihood)
        if isinstance(errors, Spectral) and (known := errors.variance == 0).any():
            table = errors.rotated(np.column_stack([data.y - self.target.fixed, self.design]))
            table[np.abs(table) < SINGULAR * np.abs(table).max(axis=0)] = 0
            method, y = "ml" if self.method == "ml" else "reml", table[:, 0]
            repeated = len(np.unique(y[known])) < known.sum() and data.groups is not None
            if repeated or has_no_limit(method, y, table[:, 1:], known):
                self.used = self.used & data.without_known_units("the fit")
                if (rows := known & (data.se > 0)).any():
                    warn(
                        f"cov is singular, about {name_rows(data.labels[rows])}: some combination "
                        "of the estimates has no error. That combination is not used to learn "
                        "the spread of the true values.",
                        DataWarning,
                    )
                errors = errors.without_known()
        return None if data.likelihood.independent else errors


def _readjusted(data: Observations, change: Floats, mean: Floats, sd: Floats) -> Observations:
    """Return binary rows' data at changed slopes, given the units' posterior moments."""
    assert data.adjustment is not None
    records, slopes = data.adjustment.records, data.adjustment.slopes + change
    refuse_separated(records, slopes)
    likelihood, adjustment = records.logistic(slopes, mean, sd)
    return replace(data, likelihood=likelihood, adjustment=adjustment)
