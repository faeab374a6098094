"""The effect in a test with two binomial arms. ``docs/two_conditions.md`` has the formulas."""

from abc import abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import betaln

from shrinkage._ext.two_arms import log_integrals
from shrinkage._typing import Floats
from shrinkage.errors import DataWarning, warn
from shrinkage.likelihoods.base import Approximation, Call, Likelihood, Split
from shrinkage.likelihoods.binomial import Binomial
from shrinkage.likelihoods.links import LogitLink, RatioLink
from shrinkage.likelihoods.points import Family, Points

#: With fewer events expected in a typical unit's smaller arm, an effect is far from normal; with
#: the second number in every cell of every unit, a difference is as good as normal.
FEWEST_EVENTS, PLENTY = 5, 200

#: With fewer events than this in a typical unit, its pooled rate is too vague to set aside.
RARE = 100

#: An se takes account of a unit's own effect only past this many standard errors. Short of that,
#: it would just repeat the estimate's error.
EVIDENT = 2.0

#: The prior of the pooled rates is worth at most this many events, so an unusual rate can show.
FIRMEST = 30.0


@dataclass(frozen=True)
class TwoArms(Likelihood):
    """Events out of trials, in one arm and in its control."""

    events: Floats
    trials: Floats
    control_events: Floats
    control_trials: Floats

    name = "two-arm"
    is_contrast = True

    @property
    def optional(self) -> bool:
        """True: `y` and `se` are a normal approximation."""
        return True

    @property
    def size(self) -> Floats:
        """The trials in both arms."""
        return self.trials + self.control_trials

    def approximated(self, labels: Any, *, quietly: bool) -> tuple[Likelihood, tuple[str, ...]]:
        """Take the effects as normal, with a warning if events are rare."""
        both = self.events + self.control_events
        rarer = np.minimum(both, self.size - both) * np.minimum(self._share, 1 - self._share)
        if self._seen.any() and (events := np.median(rarer[self._seen])) < FEWEST_EVENTS:
            warn(
                f"A typical unit expects only {events:.2g} events in its smaller arm. The normal "
                "approximation then gives intervals that miss the true effects too often. Use "
                "Auto, or likelihood='exact' where the model has it.",
                DataWarning,
            )
        return Approximation(self), ()

    @property
    def repeat(self) -> Floats:
        """1: a new observation is a test of the same size."""
        return np.ones(len(self))

    def draw(self, values: Floats, n_new: Floats, rng: np.random.Generator) -> Floats:
        """Draw the effect that a new test would show, with `n_new` times the trials."""
        both = self.events + self.control_events
        pooled = rng.beta(both + 0.5, self.size - both + 0.5, values.shape)
        sizes = np.maximum(self._sizes, 1)[:, None] * n_new
        rates = np.clip(self._rates(pooled, values), 0, 1)
        return self._observed_effect(rng.binomial(sizes.astype(np.int64), rates), sizes)

    def call_for_new(self, given: Collection[str]) -> Call:
        """Take the counts of both arms."""
        usage = "successes, trials=..., control_successes=..., control_trials=..."
        return Call("two proportions", usage, ("trials", "control_successes", "control_trials"))

    def adopted(self, new: Any, labels: Any) -> Self:
        """Keep the kind of effect, and what was learned of the baseline rates."""
        return replace(self, **{x.name: getattr(new, x.name) for x in fields(TwoArms)})

    def no_data_arguments(self) -> dict[str, float]:
        """Return no trials."""
        return {"endog": 0, "trials": 0, "control_successes": 0, "control_trials": 0}

    @abstractmethod
    def _rates(self, pooled: Floats, effect: Floats) -> Floats:
        """Return the rates in the two arms."""

    @abstractmethod
    def _observed_effect(self, events: Any, trials: Floats) -> Floats:
        """Return the effect that the two arms' counts show, kept finite."""

    @property
    def _counts(self) -> Floats:
        return np.array([self.events, self.control_events])

    @property
    def _sizes(self) -> Floats:
        return np.array([self.trials, self.control_trials])

    @property
    def _seen(self) -> Any:
        """Where both arms have trials."""
        return self._sizes.min(axis=0) > 0

    @property
    def _share(self) -> Floats:
        """The first arm's share of each unit's trials."""
        return np.where(self._seen, self.trials / np.maximum(self.size, 1), 0.5)


@dataclass(frozen=True)
class RateDifference(TwoArms):
    """One rate less the control's. The pooled rate, a nuisance, is ``Beta(alpha, beta)``.

    `rare` says whether a typical unit has few events.
    """

    alpha: float = 1.0
    beta: float = 1.0
    rare: bool = False

    quantities = ("{successes} / {trials}, less the control's", "difference in rate")

    def learned(self) -> "RateDifference":
        """Return the likelihood with the pooled rates' beta prior, fitted by weighted moments."""
        size = self.size[self._seen]
        rates, spread = self._counts.sum(axis=0)[self._seen] / size, 0.0
        if len(size) < 2:
            return self
        for _ in range(5):
            weight = 1 / (1 / size + spread)
            mean = (weight @ rates + 0.5 * weight.sum() / size.sum()) / weight.sum()
            mean /= 1 + 1 / size.sum()
            excess = (rates - mean) ** 2 / (mean * (1 - mean)) - 1 / size
            spread = max(weight @ excess / (weight @ (1 - 1 / size)), 0.0)
        rarer = min(mean, 1 - mean)
        worth = np.clip(rarer * (1 / max(spread, 1e-300) - 1), 1, min(FIRMEST, len(size) / 2))
        alpha, beta = float(worth * mean / rarer), float(worth * (1 - mean) / rarer)
        rare = bool(np.median(size * np.minimum(rates, 1 - rates)) < RARE)
        return replace(self, alpha=alpha, beta=beta, rare=rare)

    def odds_ratios(self) -> "RateRatio":
        """Return the same counts, as data on the odds ratios."""
        return RateRatio(self.events, self.trials, self.control_events, self.control_trials, True)

    @cached_property
    def pooled_posterior(self) -> Floats:
        """For each unit, the beta posterior of its pooled rate, and the first arm's weight."""
        both = self._counts.sum(axis=0)
        return np.column_stack([self.alpha + both, self.beta + self.size - both, self._share])

    @cached_property
    def y(self) -> Floats:  # type: ignore[override]
        """The observed differences."""
        return np.where(
            self._seen, self._observed_effect(self._counts, np.maximum(self._sizes, 1)), 0
        )

    @cached_property
    def se(self) -> Floats:  # type: ignore[override]
        """The standard errors of `y`, at the pooled rate unless the arms evidently differ."""
        own = (self._counts + 0.5) / (self._sizes + 1)
        weight = _evidence(self.y / self._error(self._pooled))
        return self._error(self._pooled + weight * (own - self._pooled))

    @cached_property
    def design_se(self) -> Floats:
        """The standard errors at the pooled rates; for rare events, at the mean of those.

        A rare event's pooled rate is mostly luck, and a prior that moved with it would count that
        luck twice.
        """
        usual = np.array(self.alpha / (self.alpha + self.beta))
        return self._error(usual if self.rare else self._pooled)

    def precision(self) -> tuple[Floats, str]:
        """Return the reciprocal of the standard errors at the pooled rates."""
        return 1 / self._error(self._pooled), super().precision()[1]

    def without_data(self, count: int) -> "RateDifference":
        """Return units with no trials."""
        none = np.zeros(count)
        return RateDifference(none, none, none, none, self.alpha, self.beta, self.rare)

    def log_density(self, theta: Floats) -> Floats:
        """Return the log probability of the counts, with the pooled rate integrated out."""
        theta = np.broadcast_arrays(theta, self.y)[0]
        flat = np.array(theta.reshape(-1, len(self)), dtype=float, order="C")
        counts, others = self._counts * self._seen, (self._sizes - self._counts) * self._seen

        def integral(*cells: Any) -> Floats:
            columns = np.broadcast_arrays(*cells, self._share, self.alpha, self.beta)
            return log_integrals(np.column_stack(columns), flat)

        # A difference rules out some pooled rates, so their prior is scaled back to a total of 1.
        logs = integral(counts[0], others[0], counts[1], others[1]) - integral(0, 0, 0, 0)
        logs[np.abs(flat) > 1] = -np.inf
        ways = -(np.log1p(counts + others) + betaln(counts + 1, others + 1)).sum(axis=0)
        return logs.reshape(theta.shape) + ways

    @property
    def log_peak(self) -> Floats:
        """The log density near each unit's peak, which `points` subtracts."""
        return self._log_peak

    def points(self, origin: Floats | float, scale: float) -> Points:
        """Return the likelihoods of the standardised values, (theta - origin) / scale."""
        if min(self._counts.min(), (self._sizes - self._counts).min()) >= PLENTY:
            return self._points(Family.NORMAL, origin, scale)
        return self._points(Family.TABLE, origin, scale, self._table)

    def on_user_scale(self) -> tuple[Floats, Floats]:
        """Return the differences, and standard errors that are not 0 where there is no event."""
        return np.where(self._seen, self.y, np.nan), self.se

    def splits(self, rng: np.random.Generator, noise: float) -> list[Split]:
        """Thin the counts of both arms."""
        arms = [Binomial(*x) for x in zip(self._counts, self._sizes, strict=True)]
        scored, splits = self._sizes.min(axis=0) >= 2, []
        own = [x[scored] for x in arms]
        square = sum(x.squared_rates() for x in own) - 2 * own[0].rates * own[1].rates
        for _ in range(2):
            first, second = (x.thinned(noise**2 / (1 + noise**2), rng)[0] for x in arms)
            kept = first.events, first.trials, second.events, second.trials
            training = RateDifference(*kept, self.alpha, self.beta, self.rare)
            lost = self._counts - training._counts, self._sizes - training._sizes
            held = self._observed_effect(lost[0][:, scored], lost[1][:, scored])
            split = Split(training, scored, held, held**2 - square, 0.0)
            raw = split.losses(training.y[scored]).sum() / max(scored.sum(), 1)
            splits.append(split._replace(raw=float(raw)))
        return splits

    @cached_property
    def _log_peak(self) -> Floats:
        return self.log_density(self.y)

    @cached_property
    def _table(self) -> Floats:
        return super().points(0.0, 1.0).columns

    @cached_property
    def _pooled(self) -> Floats:
        return (self._counts.sum(axis=0) + self.alpha) / (self.size + self.alpha + self.beta)

    def _error(self, rates: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.sqrt((rates * (1 - rates) / self._sizes).sum(axis=0))

    def _rates(self, pooled: Floats, effect: Floats) -> Floats:
        return np.array([pooled + (1 - self._share) * effect, pooled - self._share * effect])

    def _observed_effect(self, events: Any, trials: Floats) -> Floats:
        return events[0] / trials[0] - events[1] / trials[1]


@dataclass(frozen=True)
class RateRatio(TwoArms):
    """One rate over the control's, or with `odds` the ratio of the odds.

    Given the events in both arms, those in the first are nearly binomial, with log odds of theta
    plus an offset. `centre` is the log ratio of all units together.
    """

    odds: bool = False
    centre: float = 0.0

    link = RatioLink()

    @property
    def quantities(self) -> tuple[str, ...]:  # type: ignore[override]
        """What the true values are called."""
        kind = "odds ratio" if self.odds else "rate ratio"
        return f"{kind} of {{successes}} to the control", kind

    def learned(self) -> "RateRatio":
        """Return the likelihood with the Mantel-Haenszel log ratio as its `centre`."""
        weight = self._seen / np.maximum(self.size, 1)
        above, below = self._products @ weight + 0.25
        return replace(self, centre=float(np.log(above / below)))

    @cached_property
    def y(self) -> Floats:  # type: ignore[override]
        """The log ratios, by one step of Newton's method from where `se` is taken."""
        counts, offset = self._equivalent
        score = counts.events - counts.trials * counts.link.forward(self._start + offset)
        return self._start + score * np.where(np.isfinite(self.se), self.se, 0) ** 2

    @cached_property
    def se(self) -> Floats:  # type: ignore[override]
        """The standard errors of `y`, at the `centre` unless a unit evidently differs from it."""
        return self._error(self._start)

    @cached_property
    def design_se(self) -> Floats:
        """The standard errors at the `centre`."""
        return self._error(self.centre)

    def log_density(self, theta: Floats) -> Floats:
        """Return the log probability of the equivalent binomial count."""
        counts, offset = self._equivalent
        return counts.log_density(theta + offset)

    @property
    def log_peak(self) -> Floats:
        """The log density near each unit's peak, which `points` subtracts."""
        return self._equivalent[0].log_peak

    def points(self, origin: Floats | float, scale: float) -> Points:
        """Return the likelihoods of the standardised values, (theta - origin) / scale."""
        counts, offset = self._equivalent
        # A rate of 0 is possible, but a ratio of 0 or infinity would swamp every mean of logs.
        return replace(counts.points(origin + offset, scale), reach=0.0)

    def on_user_scale(self) -> tuple[Floats, Floats]:
        """Return the observed ratios, which may be 0 or infinite, and errors that are neither."""
        counts, offset = self._equivalent
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.divide(*self._products), np.exp(counts.y - offset) * self.se

    @property
    def _products(self) -> Floats:
        """The observed ratio's numerator and denominator."""
        return self._counts * (self._sizes - self.odds * self._counts)[::-1]

    @cached_property
    def _equivalent(self) -> tuple[Binomial, Floats]:
        """Binomial counts, and the offset, that have the ratio's estimate and its variance."""
        counts, failures = self._counts, self._sizes - self._counts
        if self.odds:
            pairs = counts + failures[::-1]
            cells = self._products / np.maximum(pairs, 1)
            offset = np.log(np.maximum(pairs[1], 0.5) / np.maximum(pairs[0], 0.5))
        else:
            # Rare events are Poisson. Common ones vary less than that, and so count for more.
            rest = (failures + 0.5) / (self._sizes + 0.5)
            cells = counts * (counts + 0.5).sum(axis=0) / ((counts[::-1] + 0.5) * rest).sum(axis=0)
            offset = np.log(self._share / (1 - self._share))
        cells = cells * self._seen
        return Binomial(cells[0], cells.sum(axis=0), link=LogitLink()), offset

    @cached_property
    def _start(self) -> Floats:
        """The log ratios at which `se` is taken: the `centre`, or nearer a unit's evident own."""
        counts, offset = self._equivalent
        gap = counts.y - offset - self.centre
        expected = counts.trials * counts.link.forward(self.centre + offset)
        z = (counts.events - expected) * np.where(counts.trials > 0, self.design_se, 0)
        return self.centre + _evidence(z) * gap

    def _error(self, theta: Floats | float) -> Floats:
        counts, offset = self._equivalent
        with np.errstate(divide="ignore"):
            return 2 * np.cosh((theta + offset) / 2) / np.sqrt(counts.trials)

    def _rates(self, pooled: Floats, effect: Floats) -> Floats:
        share, effect = self._share, np.clip(effect, 1e-12, 1e12)
        # The control's rate is the root of a quadratic, which for a ratio of rates is linear.
        bend = self.odds * (effect - 1)
        slope = share * effect + 1 - share - pooled * bend
        control = 2 * pooled / (slope + np.sqrt(slope**2 + 4 * (1 - share) * bend * pooled))
        return np.array([effect * control / (1 + bend * control), control])

    def _observed_effect(self, events: Any, trials: Floats) -> Floats:
        return np.divide(*((events + 0.5) / (trials + 0.5 - self.odds * events)))


def _evidence(z: Floats) -> Floats:
    """Return a weight that is 0 up to `EVIDENT`, and then rises to 1."""
    return 1 - EVIDENT**2 / np.maximum(z**2, EVIDENT**2)
