"""The linear mixed model that stands for any data, found by turns with their sites and slopes."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from shrinkage._typing import Bools, Floats
from shrinkage.errors import ConvergenceWarning, DataWarning, InputError, name_rows, warn
from shrinkage.inputs.adjustment import Records
from shrinkage.inputs.groups import Groups
from shrinkage.inputs.observations import Observations
from shrinkage.likelihoods.correlated import factor_of
from shrinkage.likelihoods.factors import SINGULAR, Factor, Spectral
from shrinkage.likelihoods.normal import Normal
from shrinkage.mixed import variances as fitting
from shrinkage.mixed.effects import Effects
from shrinkage.mixed.linear import LinearMixed, prior_rows, vague_rows
from shrinkage.mixed.posterior import MixedPosterior
from shrinkage.mixed.prior import SharedPrior, UnderShared
from shrinkage.mixed.propagation import Propagation, Sites
from shrinkage.mixed.sites import Cavities, Pulls
from shrinkage.normal_prior.empirical import has_no_limit
from shrinkage.normal_prior.exact_posterior import normal_priors
from shrinkage.normal_prior.target import Target
from shrinkage.priors.updating import UnitPriors

#: The nodes of the variances: as many as this many posteriors allow, between the next two. The
#: first is for normal errors, and for others, which cost far more.
POSTERIORS, FEWEST_NODES, MOST_NODES = {True: 100_000, False: 20_000}, 16, 128

#: The turns end when no unit's mean or sd moves by more than this share of its sd.
SETTLED, MOST_TURNS = 1e-5, 200

#: A derivative in a variance takes a step of this many errors, and turns that end at the second.
DRIFT_STEP, ROUGHLY = 0.3, 1e-3

#: After this many turns a site moves only half way, which ends any swinging.
FREE_TURNS = 15

#: Where a likelihood may never fall, the flat prior on the coefficients has this sd, in the data's.
VAGUE = 30

#: A slope that moves the log odds by more than this over one sd of its covariate has no maximum.
SEPARATED = 12


class Hyperpriors(NamedTuple):
    """The coefficients' normal prior as its mean and covariance, and that of each sd."""

    mean: tuple[Floats, Floats] | None = None
    sd: Any = None


DEFAULT_PRIORS = Hyperpriors()


@dataclass(frozen=True)
class Working:
    """Data, the normal estimates `y` with errors `se` that stand for them, and their model.

    `variances` is its estimate, and `excess` the data's log-likelihood less that of the estimates.
    """

    data: Observations
    target: Target
    y: Floats
    se: Floats
    model: LinearMixed
    variances: Floats
    excess: float = 0.0
    converged: bool = True

    def effects(self, variances: Floats, *, known: bool = False) -> Effects:
        """Return those at rows of variances; if `known`, with no error in the coefficients."""
        effects = self.model.effects(variances)
        if not known:
            return effects
        return replace(effects, root=effects.root[:, :, :0], loadings=effects.loadings[:, :, :0])

    def cavities(self, variances: Floats, effects: Effects) -> Cavities:
        """Return those of the estimates' means, less each unit's own effect."""
        columns, groups = self.model.columns, self.model.groups
        with np.errstate(divide="ignore"):
            precision = 1 / (self.se**2 * variances[:, -1:] + variances[:, :1])
        mean = self.target.fixed + effects.means(columns, groups.member)
        variance = effects.variances(columns, groups)
        return Cavities.of(mean, variance, self.y, np.minimum(precision, 1e300))

    def prior(self, share: Floats, variances: Floats, *, known: bool = False) -> SharedPrior:
        """Return the prior whose nodes have these shares and variances."""
        count, tau = len(share), np.sqrt(variances[:, 0])
        own = normal_priors(
            Target(0.0, ()), share, np.empty((count, 0)), tau, np.empty((count, 0, 0))
        )
        effects = self.effects(variances, known=known)
        return SharedPrior(self.target, False, self.model.groups, effects, own)

    def posterior(self, prior: SharedPrior, variances: Floats) -> MixedPosterior | UnderShared:
        """Return that of the fitted units, under the `prior` for these variances."""
        if self.data.likelihood.is_normal:
            return MixedPosterior(prior, self.data, variances[:, -1])
        return UnderShared(prior, self.data, *self.cavities(variances, prior.effects))

    def integrated(self, sd_prior: Any) -> tuple[MixedPosterior | UnderShared, fitting.Nodes]:
        """Return the posterior of the fitted units over that of the variances, and its nodes."""
        normal, model = self.data.likelihood.is_normal, self.model
        count = int(np.clip(POSTERIORS[normal] // len(model), FEWEST_NODES, MOST_NODES))
        nodes = fitting.VariancePosterior(model, sd_prior).integrated(self.variances, count)
        prior, variances = self.prior(nodes.share, nodes.variances), nodes.variances
        if normal:
            return self.posterior(prior, variances), nodes
        # The sites were found at one set of variances. Each node gets its own, and a new weight.
        pulls = Pulls(self.data.likelihood[model.seen])
        steps = Propagation(self.data, model.seen, model, self.target.fixed, pulls)
        start = Sites(*np.broadcast_arrays(self.y, 1 / (self.se**2 + variances[:, :1])))
        state, logs = steps.settled(prior.own, variances, start)
        nodes = nodes.reweighted(logs - model.log_likelihood(variances, restricted=True))
        prior = replace(prior, effects=state.effects, own=replace(prior.own, share=nodes.share))
        return UnderShared(prior, self.data, *state.cavities), nodes

    def at_the_estimate(self, *, known: bool = False) -> MixedPosterior:
        """Return the posterior that the normal estimates give, at the estimated variances."""
        prior = self.prior(np.ones(1), self.variances[None], known=known)
        normal = replace(self.data, likelihood=Normal(self.y, self.se))
        return MixedPosterior(prior, normal, self.variances[-1:])


def settled(
    data: Observations,
    target: Target,
    method: str,
    priors: Hyperpriors = DEFAULT_PRIORS,
    used: Bools | None = None,
) -> Working:
    """Fit by "ml", "reml" or the posterior "mode", to the units that have data and are `used`."""
    fitter = _Fitter(data, target, method, priors, data.informative if used is None else used)
    if not data.likelihood.is_normal:
        return fitter.by_turns()
    working = fitter.fitted(data, data.y, data.se, None)
    if (adjustment := data.adjustment) is None:
        return working
    # The model is exact, so turns only bring the slopes, and then the prior's scale, up to date.
    for _ in range(1 + (method == "mode")):
        change = working.effects(working.variances[None]).coef[0, len(target.names) :]
        likelihood, adjustment = adjustment.records.continuous(
            adjustment.slopes + change, adjustment.sigma2 * working.variances[-1]
        )
        data = replace(data, likelihood=likelihood, adjustment=adjustment)
        working = fitter.fitted(data, data.y, data.se, np.append(working.variances[:-1], 1))
    return working


def drift(working: Working, method: str, priors: Hyperpriors) -> Floats:
    """Return how far the coefficients of logistic rows move with one error of each variance.

    Log odds grow with the spread that a model allows for, so that error is part of theirs.
    """
    assert working.data.adjustment is not None
    variances, first = working.variances, len(working.target.names)
    errors = fitting.standard_errors(working.model, variances, restricted=method != "ml")

    def coefficients(own: Working) -> Floats:
        assert own.data.adjustment is not None
        slopes = np.append(np.zeros(first), own.data.adjustment.slopes)
        return own.effects(own.variances[None]).coef[0] + slopes

    here, moves = coefficients(working), []
    for k in np.flatnonzero(errors > 0):
        step = min(DRIFT_STEP * errors[k], variances[k])
        held = variances + step * (np.arange(len(errors)) == k)
        fitter = _Fitter(working.data, working.target, method, priors, working.model.seen, held)
        moves.append((coefficients(fitter.by_turns(ROUGHLY)) - here) * min(errors[k] / step, 1e2))
    return np.reshape(moves, (-1, len(here))).T


class _Fitter:
    """Fits by a `method`, or at variances that are `held`."""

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
            _refuse_confounded(data, self.design, self.groups, self.used)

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
            variances = fitting.VariancePosterior(model, self.priors.sd).mode(start)
        else:
            variances = fitting.maximum_likelihood(model, start, restricted=self.method == "reml")
        return Working(data, self.target, y, se, model, variances)

    def by_turns(self, tolerance: float = SETTLED) -> Working:
        """Fit the model, then move the slopes and the sites, until nothing changes."""
        data, used, first = self.data, self.used, len(self.target.names)
        working = self.fitted(data, data.y, data.likelihood.width, None)
        if self.rows is None:
            centre = working.effects(working.variances[None]).coef[0, :first]
            self.rows = vague_rows(self.design, centre, VAGUE * working.model.scale)
        pulls, last, scale = Pulls(data.likelihood[used]), np.full(1, np.inf), working.model.scale
        for turn in range(MOST_TURNS):
            # Maximum likelihood takes the coefficients as known, as it integrates out the effects.
            variances = working.variances[None]
            effects = working.effects(variances, known=self.method == "ml")
            (centre,), (shared,) = working.cavities(variances, effects)
            posterior = working.at_the_estimate(known=self.method == "ml")
            moments, change = np.array([posterior.mean, posterior.sd]), effects.coef[0, first:]
            if data.adjustment is not None:
                centre = centre - data.adjustment.columns @ change
                data = _readjusted(data, change, *moments)
                pulls = Pulls(data.likelihood[used])
            y, se, excess = self._sites(pulls, centre, shared + variances[0, 0], data)
            steps = np.abs(moments - last) / (moments[1] + 1e-2 * scale)
            slopes = np.abs(change) * data.adjustment.records.sds if data.adjustment else change
            done = max(steps.max(), slopes.max(initial=0)) < tolerance
            if turn > FREE_TURNS and not done:
                old, new = working.se[used] ** -2, se[used] ** -2
                y[used] = (old * working.y[used] + new * y[used]) / (old + new)
                se[used] = ((old + new) / 2) ** -0.5
            working, last = self.fitted(data, y, se, working.variances), moments
            if done:
                break
        else:
            warn(
                f"The fit had not settled after {MOST_TURNS} iterations: an estimate still moved "
                f"by {steps.max():.1g} standard errors. The data may say too little about a "
                "variance or a coefficient. Try fewer levels or covariates.",
                ConvergenceWarning,
            )
        if data.adjustment is not None:
            root = working.effects(working.variances[None]).root[0, first:]
            errors = np.linalg.norm(root, axis=1)
            _refuse_separated(data.adjustment.records, data.adjustment.slopes, errors)
        return replace(working, excess=excess, converged=bool(done))

    def _sites(
        self, pulls: Pulls, centre: Floats, variance: Floats, data: Observations
    ) -> tuple[Floats, Floats, float]:
        """Return the estimates and errors that act as the data do, under normal priors."""
        used, one = self.used, np.ones((1, 1))
        mean, variance = centre[None, used], variance[None, used]
        priors = UnitPriors(one, mean, np.sqrt(variance), np.arange(2))
        total, slope, information, _ = pulls.under(priors, 0 * one, one)
        y, se, own = centre.copy(), np.full(len(used), np.inf), data.likelihood[used]
        y[used] += (slope / information)[0]
        se[used] = np.sqrt(np.maximum(1 / information - variance, 1e-3 * own.width**2))[0]
        normal = np.log(information / (2 * np.pi)) - slope**2 / information
        return y, se, float(np.sum(total - normal / 2) + own.log_peak.sum())

    def _errors(self) -> Factor | None:
        """Return correlated errors; and leave out known values, if the fit has no limit there."""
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
    assert data.adjustment is not None
    records, slopes = data.adjustment.records, data.adjustment.slopes + change
    _refuse_separated(records, slopes)
    likelihood, adjustment = records.logistic(slopes, mean, sd)
    return replace(data, likelihood=likelihood, adjustment=adjustment)


def _refuse_separated(records: Records, slopes: Floats, errors: Floats | float = 0.0) -> None:
    """Refuse slopes that have no maximum. That of a rare category stalls, with a vast error."""
    size = np.abs(slopes)
    far = size * records.sds > SEPARATED
    if (stalled := errors > SEPARATED * size).any():
        far |= stalled & (size * np.ptp(records.matrix, axis=0) > SEPARATED)
    if far.any():
        raise InputError(
            f"The slope of {name_rows(np.array(records.names)[far].tolist(), 'term')} has no "
            "finite estimate, since it predicts the outcome perfectly. Leave it out."
        )


def _refuse_confounded(data: Observations, design: Floats, groups: Groups, used: Bools) -> None:
    """Refuse covariates that can take up every difference between the units, or some groups."""
    columns = design[used]
    if data.adjustment is not None:
        within = np.pad(data.adjustment.within[:, :-1], [(0, 0), (design.shape[1], 0)])
        columns = np.vstack([np.hstack([columns, data.adjustment.columns[used]]), within])
    levels = [*groups.ancestors(groups.member[used]), np.arange(used.sum())]
    counts = [*groups.counts(used), used.sum()]
    for name, codes, count in zip([*groups.names, "unit"], levels, counts, strict=True):
        if count > columns.shape[1]:
            return
        each = np.zeros((len(columns), count))
        each[np.arange(len(codes)), np.unique(codes, return_inverse=True)[1]] = 1
        basis = np.linalg.qr(columns)[0]
        if np.abs(each - basis @ (basis.T @ each)).max() < 1e-7:
            raise InputError(
                f"The covariates give each {name} a coefficient of its own, so its effect cannot "
                f"be told from them. Remove the covariate that stands for the {name}."
            )
