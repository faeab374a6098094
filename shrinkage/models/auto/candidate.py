"""One of Auto's candidate priors: a normal mixture, its hyperpriors, mode and evidence."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import gammaln

from shrinkage._chunks import chunks
from shrinkage._ext.mixture_terms import mixture_heights, mixture_terms
from shrinkage._ext.normal_terms import normal_heights, normal_terms
from shrinkage._threads import in_order
from shrinkage._typing import Floats
from shrinkage.likelihoods.points import Family
from shrinkage.models.auto.frame import Frame, Inputs

#: Each parameter has a t prior with these degrees of freedom, so that the data can overrule it.
FREEDOM = 4

#: The priors' centres and scales, in standard form: the data then spread by about 1. Those of the
#: sds and weights, and the charges below, were chosen by the main designs of the calibration
#: benchmark.
LOCATION = (0, 1)
LOG_SD, SLAB_LOG_SD = (-0.1, 0.6), (0, 0.7)
LOGIT, NULL_LOGIT = (0, 1), (0.5, 1)
GATE = (0, 1.5)
TREND, CURVE = (0, 0.5), (0, 0.75)

#: The outliers' log odds. At 1 unit in 500, a large study is expected to hold a few.
OUTLIER_LOGIT = (np.log(0.002), 1.5)

#: What groups and trends explain is taken from the sds: their logs' centre falls by the first times
#: the log of the number of groups, and by the second under a trend.
BY_GROUPS, BY_TREND = 0.4, 0.5

#: Below its centre, a log sd's prior widens by the first times log(n / 8). So a few units that
#: agree by chance leave the intervals wide, and many that agree are believed. Half as much gains a
#: point of coverage under a weak signal, but makes `select` too sure. It widens by the last under a
#: trend, which may explain little or nearly all.
WIDENING, FEW_UNITS, UNDER_TREND = 0.3, 8, 1.0

#: A unit is far outside the bulk at this distance in standard form, and clearly so at this many se.
FAR_OUT, CLEARLY = 10, 3.5

#: The scale of the covariates' slopes if they are weak.
WEAK = 0.1

#: What is taken from a shape's log prior probability: for each complication; for the log of the
#: number of groups; for the null, beside a slab about it and beside any other; for being centred on
#: the null; and, over the root of n, for any link to se, which a few units often show by chance.
COMPLICATION, GROUP_CHARGE = np.log(2), 1.5
NULL_CHARGE, APART_CHARGE, ANCHOR_CHARGE, LINK_CHARGE = 0.5, 2.0, 0.25, 7.0

#: The log prior probability of two normals of which one is wide. Variants pay the usual charges.
WIDE_BONUS = 1.5

#: The climb ends when a Newton step promises less than half of `CONVERGED`.
MOST_STEPS, CONVERGED = 40, 2e-2

#: A climb may yet gain this multiple of twice what a Newton step promises; and at first, while the
#: step may be a poor guide, this much more.
HOPE, SLACK = 1.5, 1.5

#: The components before the regular ones: the outliers', and the null if the data have one.
OUTLYING, NULL = 0, 1

#: Normal likelihoods have a kernel of their own, which is quicker for at least this many bins, and
#: up to this many components. More are far apart, and the general kernel passes over most of them.
FEWEST_VECTORISED, MOST_VECTORISED = 48, 16

KernelData = tuple[int, Floats, Floats, Floats, Floats, Floats, Floats, Floats, Floats, Floats]


class Shape(NamedTuple):
    """The structure of a prior.

    Attributes
    ----------
    groups : int
        Its normal components.
    separate : bool
        Whether they have an sd each.
    centred : bool
        Whether they share one location, and so describe heavy tails and not groups.
    anchored : bool
        Whether that location, or else the first component's, is the null.
    null : bool
        Whether it has an atom at the null.
    trend : str
        What their locations all move with: a key of `Frame.trends`.
    power : int
        Their sds are proportional to this power of se.
    gated : bool
        Whether their weights depend on se.
    weak : bool
        Whether the covariates' slopes are drawn towards 0.
    wide : bool
        Whether the last component is expected to be as wide as the far units, and not as the bulk.
    """

    groups: int = 1
    separate: bool = False
    centred: bool = False
    anchored: bool = False
    null: bool = False
    trend: str = "none"
    power: int = 0
    gated: bool = False
    weak: bool = False
    wide: bool = False

    def __str__(self) -> str:
        words = ["the null"] * self.null
        words += [f"{self.groups} normal{'s' * (self.groups > 1)}"]
        if self.centred:
            words += ["centred on the null" if self.anchored else "one centre"]
        else:
            words += ["one at the null"] * self.anchored + ["own sds"] * self.separate
        words += [f"mean by {self.trend}"] * (self.trend != "none")
        words += [f"sd by se{f'^{self.power}' * (self.power != 1)}"] * (self.power != 0)
        return ", ".join(
            words
            + ["weights by se"] * self.gated
            + ["weak slopes"] * self.weak
            + ["one wide"] * self.wide
        )

    @property
    def linked(self) -> bool:
        """Whether the true values depend on se."""
        return self.trend not in ("none", "log n") or self.power != 0 or self.gated

    @property
    def pinned(self) -> int:
        """How many leading components are set apart from the others by lying at the null."""
        return int(self.anchored and not self.centred)

    def log_prior(self, n_units: float) -> float:
        """Return the log of its prior probability, up to a constant."""
        # Only data that call for a wide component have it tried, and no other shape can serve them.
        if self.wide:
            spared = (COMPLICATION + GROUP_CHARGE * np.log(2)) * (2 - self.groups)
            return float(WIDE_BONUS + spared - NULL_CHARGE * self.null)
        links = (self.trend != "none") + (self.power != 0) + self.gated
        extras = links + (" and " in self.trend) + (self.power not in (0, 1)) + self.separate
        charge = (
            COMPLICATION * extras
            + GROUP_CHARGE * np.log(self.groups)
            + ANCHOR_CHARGE * self.anchored
        )
        charge += self.null * (NULL_CHARGE if self.anchored else APART_CHARGE)
        return -float(charge + LINK_CHARGE / np.sqrt(n_units) * (links > 0))


@dataclass(frozen=True)
class Problem:
    """What all candidates are fitted to. `null` is in standard form, at average covariates."""

    frame: Frame
    inputs: Inputs
    null: float
    null_at_an_end: bool

    @cached_property
    def n_units(self) -> float:
        """The units behind the bins."""
        return float(self.inputs.points.count.sum())

    @cached_property
    def reach(self) -> float:
        """The root mean square of the units far outside the bulk; 0 if none clearly is."""
        points = self.inputs.points
        z, outside = np.abs(points.y) / points.se, np.abs(points.y) > FAR_OUT
        if not np.any(outside & (z > CLEARLY)):
            return 0.0
        return float(np.sqrt(np.average(points.y**2, weights=points.count * (outside & (z > 2)))))


class Objective:
    """The log posterior of one shape's free parameters.

    All parameters are four for each component, as `mixture_terms` takes them, then the slopes on
    the design's `columns`. They are ``base + layout @ free``. The spreads and weights come first
    among the free ones, and from `first_linear` on are the locations and slopes.
    """

    def __init__(self, shape: Shape, problem: Problem) -> None:
        self.shape, self.problem, frame = shape, problem, problem.frame
        self.first = 1 + shape.null
        covariates = list(range(len(frame.pilot)))
        self.columns = covariates + frame.trends[shape.trend]
        slopes = 4 * (self.first + shape.groups)
        each = [[4 * (self.first + k)] for k in range(shape.groups)]
        together = [[row for (row,) in each]]
        several = each * (shape.groups > 1)
        kinds = shape.groups + shape.null
        outliers = OUTLIER_LOGIT[0] + np.log(kinds), OUTLIER_LOGIT[1]
        explained = BY_GROUPS * np.log(1 if shape.centred else kinds) + BY_TREND * (
            shape.trend != "none"
        )
        slab = shape.null and shape.anchored
        log_sd = SLAB_LOG_SD if slab else (LOG_SD[0] - explained, LOG_SD[1])
        spreads = [
            (each if shape.separate else together, 1, log_sd),
            ([[4 * OUTLYING]], 2, outliers),
            ([[4 * NULL]] * shape.null, 2, NULL_LOGIT),
            (several, 2, LOGIT),
            (each * shape.gated, 3, GATE),
        ]
        pilot = frame.pilot / frame.scale
        steep = WEAK if shape.weak else np.sqrt(1 + pilot @ pilot / max(len(pilot), 1))
        trend = CURVE if "curve" in shape.trend else TREND
        linear = [
            ((together if shape.centred else each)[shape.anchored :], 0, LOCATION),
            *(([[j]], slopes, (-pilot[j], steep)) for j in covariates),
            ([[j] for j in range(len(covariates), len(self.columns))], slopes, trend),
        ]
        free = [(rows, shift, prior) for sets, shift, prior in spreads + linear for rows in sets]
        self.first_linear = sum(len(sets) for sets, _, _ in spreads)
        self.layout = np.zeros((slopes + len(self.columns), len(free)))
        for column, (rows, shift, _) in enumerate(free):
            self.layout[[row + shift for row in rows], column] = 1
        self.centre, self.scale = np.array([prior for *_, prior in free], dtype=float).T
        # Each prior is a t with a scale of its own below the centre.
        self.scale_below = self.scale.copy()
        if not slab:
            wider = WIDENING * max(np.log(problem.n_units / FEW_UNITS), 0)
            self.scale_below[: len(spreads[0][0])] += wider + UNDER_TREND * (shape.trend != "none")
        if shape.wide:
            self.centre[shape.groups - 1] = np.log(problem.reach)
        self.base = np.zeros(len(self.layout))
        if shape.anchored:
            self.base[together[0] if shape.centred else each[0]] = problem.null
        self._data = self.for_kernels(problem.inputs)

    @property
    def log_constant(self) -> float:
        """The log of the priors' normalisers, the shape's prior and the components' orders."""
        normaliser = gammaln((FREEDOM + 1) / 2) - gammaln(FREEDOM / 2) - np.log(np.pi * FREEDOM) / 2
        orders = gammaln(self.shape.groups - self.shape.pinned + 1)
        own = self.shape.log_prior(self.problem.n_units) + orders
        return float(np.sum(normaliser - np.log((self.scale + self.scale_below) / 2)) + own)

    def for_kernels(self, inputs: Inputs) -> KernelData:
        """Return all arguments of the kernels but the parameters."""
        return (
            *inputs.points.for_kernels,
            np.zeros(len(inputs)) if inputs.points.blur is None else inputs.points.blur,
            inputs.points.count,
            np.ascontiguousarray(inputs.design[:, self.columns]),
            # Zeros let the kernel pass over the slopes of the logits.
            inputs.log_variance * self.shape.gated,
            inputs.relative_se ** (2 * self.shape.power),
            np.ascontiguousarray(inputs.fixed[:, : self.first]),
        )

    def expanded(self, free: Floats) -> Floats:
        """Return all parameters, for one set of free ones or for rows of them."""
        return self.base + free @ self.layout.T

    def log_likelihoods(self, free: Floats, inputs: Inputs | None = None) -> Floats:
        """Return that at each row of free parameters, with each unit's peak at 0."""
        data = self._data if inputs is None else self.for_kernels(inputs)
        rows = self.expanded(np.atleast_2d(free))
        if data[0] == Family.NORMAL:
            return normal_heights(*data[1:3], *data[5:], rows)
        return mixture_heights(*data, rows)

    def log_hyperprior(self, free: Floats) -> Floats:
        """Return that of one set or of rows, less `log_constant`."""
        z = (free - self.centre) / np.where(free < self.centre, self.scale_below, self.scale)
        return -(FREEDOM + 1) / 2 * np.log1p(z**2 / FREEDOM).sum(axis=-1)

    def climb(
        self, parts: Floats, slopes: Floats, like: "Candidate | None", bar: float = -np.inf
    ) -> "Candidate | None":
        """Climb to the posterior mode by damped Newton steps.

        The start has the regular components' `parts`, `slopes` on the whole design, and the
        other weights of the candidate `like`. The climb is given up once its evidence clearly will
        not reach the `bar`.
        """
        start = self.expanded(self.centre)
        start[4 * self.first :] = np.append(parts, slopes[self.columns])
        if like is not None:
            shared = 4 * min(self.first, like.objective.first)
            start[:shared] = like.at[:shared]
        free = start @ self.layout / self.layout.sum(axis=0)
        found, reach = self._evaluate(free), 1.0
        root, log_volume = _root(*found[3:])
        constant = len(free) / 2 * np.log(2 * np.pi) + self.log_constant
        for steps in range(MOST_STEPS):
            white = found[2] @ root
            evidence = float(found[0] + log_volume + constant)
            if evidence + HOPE * (white @ white) + SLACK / (1 + steps) < bar:
                return None
            if white @ white < CONVERGED or reach < 1e-2:
                break
            step = root @ white
            step *= reach / max(np.abs(step).max() / 1.5, 1)
            if (trial := self._evaluate(free + step))[0] >= found[0]:
                free, found, reach = free + step, trial, min(2 * reach, 1.0)
                root, log_volume = _root(*found[3:])
            else:
                reach /= 3
        return Candidate(self, free, root, found[1], float(found[0] + log_volume + constant))

    def _terms(self, at: Floats) -> tuple[float, Floats, Floats]:
        """Return the log-likelihood and its derivatives in all parameters."""
        family, n = self._data[0], len(self._data[1])
        if n < FEWEST_VECTORISED:
            return mixture_terms(*self._data, at)

        def own(rows: slice) -> tuple[float, Floats, Floats]:
            data = cast(KernelData, (family, *(x[rows] for x in self._data[1:])))
            if family != Family.NORMAL or self.shape.groups > MOST_VECTORISED:
                return mixture_terms(*data, at)
            return normal_terms(*data[1:3], *data[5:], at)

        # A piece must take longer than waking a thread does.
        pieces = chunks(n, 16 if family == Family.NORMAL else 64)
        llfs, slopes, bends = zip(*in_order(own, pieces), strict=True)
        return sum(llfs), sum(slopes[1:], slopes[0]), sum(bends[1:], bends[0])

    def _evaluate(self, free: Floats) -> tuple[float, float, Floats, Floats, Floats]:
        """Return the height, log-likelihood and slope, and the posterior and prior curvature."""
        llf, slope, bend = self._terms(self.base + self.layout @ free)
        gap = free - self.centre
        scale = np.where(gap < 0, self.scale_below, self.scale)
        spread = FREEDOM + (gap / scale) ** 2
        # The prior's curvature is taken as that of a normal with the same slope, so it is positive.
        sharpness = (FREEDOM + 1) / spread / scale**2
        height = llf - (FREEDOM + 1) / 2 * np.log(spread / FREEDOM).sum()
        information = -self.layout.T @ bend @ self.layout
        information.flat[:: len(free) + 1] += sharpness
        return height, llf, slope @ self.layout - sharpness * gap, information, sharpness


@dataclass(frozen=True)
class Candidate:
    """A prior at its posterior mode.

    Attributes
    ----------
    objective : Objective
    free : ndarray
        Its free parameters.
    root : ndarray
        A matrix that times its transpose is their covariance.
    llf, evidence : float
        The log-likelihood, and Laplace's approximation to the log of the posterior probability.
    """

    objective: Objective
    free: Floats
    root: Floats
    llf: float
    evidence: float

    @property
    def shape(self) -> Shape:
        """Its structure."""
        return self.objective.shape

    @cached_property
    def at(self) -> Floats:
        """All of its parameters."""
        return self.objective.expanded(self.free)

    @property
    def parts(self) -> Floats:
        """Each regular component's location, log sd, logit and slope of the logit, as rows."""
        first = self.objective.first
        return self.at[4 * first : 4 * (first + self.shape.groups)].reshape(-1, 4)

    @property
    def slopes(self) -> Floats:
        """The slopes on the whole design."""
        objective = self.objective
        slopes = np.zeros(objective.problem.inputs.design.shape[1])
        slopes[objective.columns] = self.at[len(self.at) - len(objective.columns) :]
        return slopes


def _root(information: Floats, sharpness: Floats) -> tuple[Floats, float]:
    """Return a root of the inverse, and the log of its determinant.

    No direction is left much flatter than the prior.
    """
    unit = np.maximum(np.abs(information.diagonal()), sharpness) ** -0.5
    values, vectors, _ = _eigh()(information * unit * unit[:, None])
    floor = (sharpness * unit**2) @ vectors**2 / 2
    lengths = np.maximum(np.abs(values), floor) ** -0.5
    return unit[:, None] * vectors * lengths, float(np.log(unit * lengths).sum())


@cache
def _eigh() -> Any:
    """Return LAPACK's own routine, whose wrappers would cost more than it does."""
    from scipy.linalg.lapack import dsyevd

    return dsyevd
