"""The interface of a likelihood, and the normal approximation to one."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from shrinkage._typing import Bools, Floats
from shrinkage.errors import InputError, NotSupportedError
from shrinkage.likelihoods.links import Link
from shrinkage.likelihoods.points import SHARPEST, TABLE_KNOTS, VAGUEST, Family, Points

if TYPE_CHECKING:
    from shrinkage.likelihoods.replicates import Replicates

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)

#: A tabulated log-likelihood is kept above this, so that it can be interpolated.
LEAST_LOG = -1e12


class Split(NamedTuple):
    """Data to fit, and independent `held_out` estimates of the `scored` units to judge it by.

    The estimates are on the user's scale. `noise` is unbiased for their squared errors, and `raw`
    for the mean squared error of the data to fit. Ratios are scored as `logs`, where their errors
    are alike.
    """

    training: "Likelihood"
    scored: Bools
    held_out: Floats
    noise: Floats
    raw: float
    logs: bool = False

    def losses(self, estimates: Floats) -> Floats:
        """Return unbiased estimates of the scored units' squared errors."""
        return ((np.log(estimates) if self.logs else estimates) - self.held_out) ** 2 - self.noise


class Call(NamedTuple):
    """How `predict` takes new units of one kind.

    `reader` names the function that checks them, and `usage` shows the arguments in a message. The
    user must give those that are `needed`, and may override the `defaults` but not the `fixed`.
    """

    reader: str
    usage: str
    needed: tuple[str, ...] = ()
    defaults: Mapping[str, Any] = {}
    fixed: Mapping[str, Any] = {}


#: The call for estimates whose standard errors are known.
ESTIMATES = Call("estimates", "endog, se", defaults={"se": None})


class Likelihood(ABC):
    """The data of all units, as a function of their true values.

    To add a kind of data, write a frozen dataclass whose array fields have one value per unit. Give
    it `y`, `se` and `log_density`, and a `link` if the true values have a limited range. Then pass
    one to `Model.from_likelihood`. ``docs/extending.md`` has a whole example.

    Attributes
    ----------
    y, se : ndarray
        About the place and the width of each unit's peak, on the working scale: the scale of the
        prior. An infinite `se` marks a unit with no data.
    link : Link
        The map from the working scale to the user's; ``sh.LINKS`` has them by name.
    """

    y: Floats
    se: Floats
    link: Link = Link()

    #: Whether the errors are taken to be normal, with known `se`, so that closed forms apply.
    is_normal: ClassVar[bool] = False

    #: Whether the units' errors are independent.
    independent: ClassVar[bool] = True

    #: The feature that a model needs in order to use it exactly, and its name in messages.
    feature: ClassVar[str] = "any likelihood"
    name: ClassVar[str] = "given"

    #: What the true values are called, given the names of the arguments' columns. The first whose
    #: names are all known is used.
    quantities: ClassVar[tuple[str, ...]] = ("{endog}", "{estimate}", "{mean}", "mean {values}")

    #: Whether `se` may have been computed from the estimates, and so may mislead a prior.
    se_may_echo_y: ClassVar[bool] = False

    #: Whether a true value compares two conditions, so that no effect is its natural reference.
    is_contrast: ClassVar[bool] = False

    #: The degrees of freedom of the errors, where they follow Student's t.
    total_df: Floats | float = np.inf

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: Any) -> Self:
        own: Any = self
        return replace(own, **{name: x[rows] for name, x in self._per_unit().items()})

    @abstractmethod
    def log_density(self, theta: Floats) -> Floats:
        """Return the log density of each unit's data, at working values whose last axis is units.

        It must have one peak for each unit.
        """

    def draw(self, values: Floats, n_new: Floats, rng: np.random.Generator) -> Floats:
        """Draw the mean of `n_new` new observations, from true `values` on the user's scale.

        `values` is draws by units. Only `Results.prob_best_next` needs this.
        """
        raise NotSupportedError(f"{type(self).__name__} cannot draw new results: give it draw().")

    def splits(self, rng: np.random.Generator, noise: float) -> list[Split]:
        """Split the data twice for `compare`, raising the errors by about ``hypot(1, noise)``."""
        raise NotSupportedError(f"Risk cannot be estimated for the {self.name} likelihood.")

    @property
    def arrays(self) -> list[Floats]:
        """The fields that have one value per unit."""
        return list(self.source._per_unit().values())

    @property
    def source(self) -> "Likelihood":
        """The data as they were given, before any approximation."""
        return self

    @property
    def size(self) -> Floats | None:
        """Each unit's number of observations or exposure, where that is known."""
        return None

    @property
    def units_each(self) -> Floats:
        """The number of units that each row stands for: one, unless the rows are bins."""
        return np.broadcast_to(1.0, len(self))

    def typical(self) -> "Likelihood":
        """Return a representative sample of single units; unless the rows are bins, these."""
        return self

    @property
    def width(self) -> Floats:
        """The best guess at each unit's standard error; for t errors, the moderated one."""
        return self.se

    @property
    def design_se(self) -> Floats:
        """The standard errors that a prior may depend on. For counts they follow from `size`."""
        return self.width

    @property
    def optional(self) -> bool:
        """Whether a model may put the normal approximation in its place."""
        return False

    @property
    def repeat(self) -> Floats:
        """The `n_new` for `draw` that gives each unit as much data as it has now."""
        return np.ones(len(self)) if self.size is None else np.maximum(self.size, 1).round()

    @property
    def hyperparams(self) -> dict[str, float]:
        """The fitted parameters of the errors, such as those of the variances' prior."""
        return {}

    @property
    def log_peak(self) -> Floats:
        """The log density near each unit's peak, which `points` subtracts."""
        return self.log_density(self.y)

    def prepared(self, labels: Any) -> Self:
        """Return the likelihood with any parameters of its errors fitted, for an exact fit."""
        return self

    def approximated(self, labels: Any, *, quietly: bool) -> tuple["Likelihood", tuple[str, ...]]:
        """Return the normal approximation and notes on it, with a warning where that is poor."""
        return self.as_normal(), ()

    def as_normal(self) -> "Likelihood":
        """Return the data with their errors taken as normal, and no warning."""
        return self if self.is_normal else Approximation(self)

    def as_replicates(self, model: str) -> "Replicates":
        """Return the units' replicates, or refuse a `model` that cannot do without them."""
        raise InputError(
            f"{model} estimates variances, so it needs each unit's replicates. Build it with "
            "from_replicates, from_long or from_summary."
        )

    def rules_out_approximation(self, choice: str | None, exact_by_default: bool) -> bool:
        """Say whether a fit must go beyond normal errors, given the user's `choice`."""
        if self.is_normal:
            return False
        if self.optional and choice != "exact":
            return choice is None and exact_by_default
        if choice == "normal":
            raise InputError(
                "likelihood='normal' would ignore what you gave: df, variance_trend or a "
                "likelihood of your own. Leave out one of the two."
            )
        return True

    def call_for_new(self, given: Collection[str]) -> Call:
        """Return how `predict` takes new units, if its user has `given` these arguments."""
        return Call("likelihood", f"{type(self).__name__}(...)")

    def adopted(self, new: "Likelihood", labels: pd.Index) -> "Likelihood":
        """Return the likelihood of `new` units, with what was chosen or learned for these."""
        return new

    def no_data_arguments(self) -> dict[str, float]:
        """Return the arguments with which `predict` gets one unit that has no data yet."""
        raise NotSupportedError(
            f"A unit with no data cannot be made for a {type(self).__name__}. Give get_prediction "
            "one whose data say next to nothing."
        )

    def new_result_variances(self, variances: Floats | None) -> Floats | None:
        """Return the variance of one new observation, or None if those need `draw`.

        It is the `variances` that a model has estimated, if there are any.
        """
        if not (self.is_normal and self.independent and self.link.linear):
            return None
        n = 1 if self.size is None else np.maximum(self.size, 1e-300)
        return self.se**2 * n if variances is None else variances

    def overall_rate(self, rates: Floats) -> float | None:
        """Return the rate in all units together; None unless the true values are rates."""
        return None

    def peak_excess(self) -> float:
        """Return the total by which the peaks' logs exceed those of normals of the same widths."""
        noisy = self[self.width > 0]
        return float(np.sum(noisy.log_peak + np.log(noisy.width) + LOG_ROOT_2PI))

    def summary_facts(self) -> dict[str, str]:
        """Return what a summary says of the errors."""
        return {"Likelihood": self.name}

    def standard_form(self) -> dict[str, Any] | None:
        """Return the ``kind`` of a textbook distribution and its columns, for other software."""
        return None

    def expecting(self, centres: Floats) -> Self:
        """Return the likelihood with a range that covers these prior means, as rows by units."""
        return self

    def apart_at(self, null: float) -> Floats | None:
        """Return the log-likelihoods at `null` less `log_peak`, where `points` cannot give them."""
        return None

    def variances(self, mean: Floats, sd: Floats) -> Floats:
        """Return the variances of one observation, given the true values' moments."""
        return self.se**2

    def without_data(self, count: int) -> "Likelihood":
        """Return the likelihood of `count` units with no data, whose posterior is the prior."""
        return Unseen(np.zeros(count), np.full(count, np.inf))

    def on_user_scale(self) -> tuple[Floats, Floats]:
        """Return the estimates and standard errors as the user knows them."""
        # The delta method, with a central difference for the link's slope.
        seen = np.isfinite(self.se)
        step = 1e-5 * np.where(seen, self.se, 0)
        rise = self.link.forward(self.y + step) - self.link.forward(self.y - step)
        return self.link.forward(self.y), np.where(seen, rise / 2e-5, np.inf)

    def precision(self) -> tuple[Floats, str]:
        """Return each unit's place on a funnel plot's axis, 0 for no data; and the axis's name."""
        with np.errstate(divide="ignore"):
            precision = 1 / self.design_se
        return precision, f"Precision (1 / standard error{' of the log' * self.link.geometric})"

    def chance_limits(self, precision: Floats, value: float, levels: Floats) -> Floats:
        """Return quantiles of the observed value, as levels by precisions, for a true `value`."""
        centre = self.link.inverse(np.array(value))
        return self.link.forward(centre + self._error_quantiles(levels)[:, None] / precision)

    def _error_quantiles(self, levels: Floats) -> Floats:
        return ndtri(levels)

    def points(self, origin: Floats | float, scale: float) -> Points:
        """Return the likelihoods of the standardised values, (theta - origin) / scale."""
        seen = np.isfinite(self.se)
        with np.errstate(all="ignore"):
            logs = self.log_density(self.y + TABLE_KNOTS[:, None] * np.where(seen, self.se, 0))
            table = np.where(seen, np.fmax(logs - self.log_peak, LEAST_LOG), 0)
        return self._points(Family.TABLE, origin, scale, table.T)

    def _per_unit(self) -> dict[str, Any]:
        values = {x.name: getattr(self, x.name) for x in fields(self)}  # type: ignore[arg-type]
        return {name: x for name, x in values.items() if isinstance(x, np.ndarray | Likelihood)}

    def _points(
        self, family: Family, origin: Floats | float, scale: float, columns: Floats | None = None
    ) -> Points:
        width = self.width
        y = np.where(np.isinf(width), 0, (self.y - origin) / scale)
        columns = np.empty((len(y), 0)) if columns is None else np.ascontiguousarray(columns)
        se = np.clip(width / scale, SHARPEST, VAGUEST)
        return Points(family, y, se, columns, np.array(self.units_each))


class NormalErrors(Likelihood):
    """The base of the likelihoods ``y ~ N(theta, se**2)``, with `se` known."""

    is_normal = True

    def log_density(self, theta: Floats) -> Floats:
        """Return the log density."""
        return self.log_peak - 0.5 * ((self.y - theta) / self.se) ** 2

    @property
    def log_peak(self) -> Floats:
        """The log density at `y`. For a known unit it is 0, the log of a probability."""
        return np.where(self.se > 0, -np.log(np.maximum(self.se, 1e-300)) - LOG_ROOT_2PI, 0)

    def points(self, origin: Floats | float, scale: float) -> Points:
        """Return the likelihoods of the standardised values, (theta - origin) / scale."""
        return self._points(Family.NORMAL, origin, scale)

    def peak_excess(self) -> float:
        """Return 0."""
        return 0.0

    def summary_facts(self) -> dict[str, str]:
        """Return nothing of independent errors, since those are the default."""
        return {} if self.independent else {"Errors": "correlated"}

    def standard_form(self) -> dict[str, Any]:
        """Return the estimates and their standard errors."""
        return {"kind": "normal", "a": self.y, "b": self.se}


@dataclass(frozen=True)
class Approximation(NormalErrors):
    """The normal approximation to another likelihood: its `y`, with `se` taken as known."""

    original: Likelihood

    def __post_init__(self) -> None:
        for name in ("y", "se", "link", "se_may_echo_y"):
            object.__setattr__(self, name, getattr(self.original, name))

    @property
    def source(self) -> Likelihood:
        """The data as they were given."""
        return self.original

    @property
    def size(self) -> Floats | None:
        """The sizes of the original data."""
        return self.original.size

    @property
    def design_se(self) -> Floats:
        """The `design_se` of the original data."""
        return self.original.design_se

    def on_user_scale(self) -> tuple[Floats, Floats]:
        """Return the estimates and standard errors as the user knows them."""
        return self.original.on_user_scale()

    def draw(self, values: Floats, n_new: Floats, rng: np.random.Generator) -> Floats:
        """Draw new results of the data's own kind."""
        return self.original.draw(values, n_new, rng)

    def adopted(self, new: "Likelihood", labels: pd.Index) -> Likelihood:
        """Return the approximation for `new` units too."""
        return self.original.adopted(new, labels).as_normal()


@dataclass(frozen=True)
class Unseen(NormalErrors):
    """Units with no data, whose `se` is infinite."""

    y: Floats
    se: Floats
