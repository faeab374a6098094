"""The free parameters of one of Auto's candidate priors, and their hyperpriors."""

import numpy as np
from scipy.special import gammaln

from shrinkage._typing import Floats
from shrinkage.priors.candidates.frame import Problem
from shrinkage.priors.candidates.shape import CandidateShape, Trend

#: Each parameter has a t hyperprior with these degrees of freedom, so that the data can overrule
#: it.
FREEDOM = 4

#: Each pair below is a hyperprior's centre and scale, for data that are standardised to a spread of
#: about 1. Those of the sds and weights were chosen on the designs of
#: docs/benchmarks/calibration.md. This one is for a normal component's mean, and for the logit of
#: its mixing weight.
STANDARD = (0, 1)

#: For a component's log sd; and for that of a slab about the point mass.
LOG_SD, SLAB_LOG_SD = (-0.1, 0.6), (0, 0.7)

#: For the logit of the point mass.
NULL_LOGIT = (0.5, 1)

#: For the slope of such a logit on a unit's log variance.
LOGIT_SLOPE = (0, 1.5)

#: For the slope of the means on a feature of se; and for a curve's value at a knot.
TREND, CURVE = (0, 0.5), (0, 0.75)

#: For the outlier component's log odds. At 1 unit in 500, a large study is expected to hold a few.
OUTLIER_LOGIT = (np.log(0.002), 1.5)

#: Several components, or a trend, explain part of the spread and leave less for each sd. So the
#: centre of a log sd falls by the first times the log of the number of components, and by the
#: second under a trend.
BY_COMPONENTS, BY_TREND = 0.4, 0.5

#: Below its centre, a log sd's prior widens by the first times log(n / 8). So a few units that
#: agree by chance leave the intervals wide, and many that agree are believed. Half as much gains a
#: point of coverage under a weak signal, but makes `select` too sure. It widens by the last under a
#: trend, which may explain little or nearly all.
WIDENING, FEW_UNITS, UNDER_TREND = 0.3, 8, 1.0

#: The scale of the hyperprior on the covariates' slopes, in the shapes that shrink them towards 0.
WEAK = 0.1

#: The positions of the outlier component and of any point mass, which come before the normals.
OUTLYING, NULL = 0, 1


class Parameters:
    """The layout of one shape's parameters, and the t hyperprior of each free one.

    The kernel `mixture_terms` takes a full vector: for each component its mean, its log sd, the
    logit of its weight and that logit's slope; then the slopes on the design's `columns`. The
    normals begin at component number `first`.

    A shape fixes some of those and ties others together, so the full vector is ``base + layout @
    free``. The sds and weights come first among the free parameters, and the means and slopes begin
    at `first_linear`.
    """

    def __init__(self, shape: CandidateShape, problem: Problem) -> None:
        self.shape, self.problem, frame = shape, problem, problem.frame
        self.first = 1 + shape.null
        covariates = list(range(len(frame.pilot)))
        self.columns = covariates + frame.trends[shape.trend]
        slopes = 4 * (self.first + shape.n_normals)
        each = [[4 * (self.first + k)] for k in range(shape.n_normals)]
        together = [[row for (row,) in each]]
        several = each * (shape.n_normals > 1)
        kinds = shape.n_normals + shape.null
        outliers = OUTLIER_LOGIT[0] + np.log(kinds), OUTLIER_LOGIT[1]
        explained = BY_COMPONENTS * np.log(1 if shape.centred else kinds) + BY_TREND * bool(
            shape.trend
        )
        slab = shape.null and shape.at_null
        log_sd = SLAB_LOG_SD if slab else (LOG_SD[0] - explained, LOG_SD[1])
        spreads = [
            (each if shape.own_sds else together, 1, log_sd),
            ([[4 * OUTLYING]], 2, outliers),
            ([[4 * NULL]] * shape.null, 2, NULL_LOGIT),
            (several, 2, STANDARD),
            (each * shape.weights_by_se, 3, LOGIT_SLOPE),
        ]
        pilot = frame.pilot / frame.scale
        steep = WEAK if shape.weak_slopes else np.sqrt(1 + pilot @ pilot / max(len(pilot), 1))
        trend = CURVE if Trend.CURVE in shape.trend else TREND
        linear = [
            ((together if shape.centred else each)[shape.at_null :], 0, STANDARD),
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
            self.scale_below[: len(spreads[0][0])] += wider + UNDER_TREND * bool(shape.trend)
        if shape.wide:
            self.centre[shape.n_normals - 1] = np.log(problem.outlier_scale)
        self.base = np.zeros(len(self.layout))
        if shape.at_null:
            self.base[together[0] if shape.centred else each[0]] = problem.null

    @property
    def log_constant(self) -> float:
        """The part of the log posterior that does not depend on the parameters.

        It has the hyperpriors' normalising constants, the shape's prior probability, and the number
        of ways to relabel the components.
        """
        normaliser = gammaln((FREEDOM + 1) / 2) - gammaln(FREEDOM / 2) - np.log(np.pi * FREEDOM) / 2
        orders = gammaln(self.shape.n_normals - self.shape.n_at_null + 1)
        own = self.shape.log_prior(self.problem.n_units) + orders
        return float(np.sum(normaliser - np.log((self.scale + self.scale_below) / 2)) + own)

    def expanded(self, free: Floats) -> Floats:
        """Return the full parameter vector, for one set of free parameters or rows of them."""
        return self.base + free @ self.layout.T

    def log_hyperprior(self, free: Floats) -> Floats:
        """Return the log hyperprior of free parameters, or rows of them, less `log_constant`."""
        z = (free - self.centre) / np.where(free < self.centre, self.scale_below, self.scale)
        return -(FREEDOM + 1) / 2 * np.log1p(z**2 / FREEDOM).sum(axis=-1)
