"""Signs that se was computed from the estimates, so that a link between the two is only noise.

The standard error of a rate, a correlation or an effect size is a function of the estimate. A prior
that depends on se then takes each unit's error for part of its true value. In general the data
cannot tell this from a real link; these are the cases in which they can.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from shrinkage.errors import DataWarning, warn
from shrinkage.inputs.observations import Observations
from shrinkage.likelihoods.replicates import Replicates
from shrinkage.priors.candidates.candidate import Candidate
from shrinkage.priors.candidates.frame import Problem
from shrinkage.priors.candidates.search import ShapeSearch
from shrinkage.priors.candidates.separated import DECISIVE
from shrinkage.priors.candidates.shape import ANY_TREND, Links, Trend

#: A false link does little harm if it has less of the weight than `SLIGHT`, or adds less than
#: `LEAST_GAIN` to the log-likelihood. It is then not checked.
SLIGHT, LEAST_GAIN = 0.1, 1.0

#: `_too_close` multiplies the error variances by each of these.
SHARES = (0.8, 0.6, 0.4, 0.2, 0.05)

#: For counts, log se rises with the log of the estimate at a slope of about a half.
COUNT_SLOPES = (0.2, 0.8)


def searched(problem: Problem, data: Observations, depends_on_se: Links) -> list[Candidate]:
    """Run the search. By default, leave out the links to se if the data show them false."""
    if isinstance(depends_on_se, Trend):
        return ShapeSearch(problem, depends_on_se, most=1).run()
    if depends_on_se is None and _sds_follow_the_errors(data):
        return ShapeSearch(problem, Trend.LOG_SIZE).run()
    allowed = depends_on_se is not False
    ranked = ShapeSearch(problem, ANY_TREND if allowed else Trend.NONE, on_se=allowed).run()
    if depends_on_se is not None or not data.likelihood.se_may_echo_y:
        return ranked
    best = {x.shape.linked: x for x in reversed(ranked)}
    weight = softmax([x.evidence for x in ranked]) @ [x.shape.linked for x in ranked]
    if weight < SLIGHT or (False in best and best[True].llf < best[False].llf + LEAST_GAIN):
        return ranked
    if isinstance(groups := data.likelihood.source, Replicates) and groups.two_valued:
        reason = "The replicates take only two values (from_binomial suits them better), so se"
    elif _too_close(best[True]):
        reason = "Estimates with like se lie closer together than their errors allow, so se"
    else:
        if weight > 0.5 and _resembles_rates(data):
            warn(
                "Auto lets the true values depend on se, which here rises with the estimates as "
                "it does for rates. If se was computed from them, the intervals are too short: "
                "give the counts, pass depends_on_se=False, or use the model NormalNormal.",
                DataWarning,
            )
        return ranked
    warn(
        f"{reason} seems to be computed from the estimates. So Auto does not let the true values "
        "depend on se. To choose for yourself, pass depends_on_se=False or True.",
        DataWarning,
    )
    return ShapeSearch(problem, Trend.LOG_SIZE).run()


def _sds_follow_the_errors(data: Observations) -> bool:
    """Say whether the replicates seem skewed, and their sample sds are mostly noise."""
    groups = data.likelihood.source
    if not isinstance(groups, Replicates) or groups.prior is None:
        return False
    return groups.seem_skewed and groups.prior.df > float(np.median(groups.df))


def _resembles_rates(data: Observations) -> bool:
    """Say whether the estimates are positive, and se rises with them as it does for counts."""
    y, se = (typical := data.likelihood.typical()).y, typical.se
    if data.likelihood.size is not None or y.min() <= 0:
        return False
    centred = np.log(y) - np.log(y).mean()
    low, high = np.multiply(COUNT_SLOPES, centred @ centred)
    return bool(low < centred @ np.log(se) < high)


def _too_close(linked: Candidate) -> bool:
    """Say whether smaller errors would fit much better, after a penalty for the parameters."""
    inputs, gains = linked.objective.problem.inputs, []
    for share in SHARES:
        points = replace(inputs.points, se=np.sqrt(share) * inputs.points.se)
        # The likelihoods are scaled to their peaks, which are higher where the errors are smaller.
        smaller = replace(inputs, points=points, fixed=inputs.fixed + np.log(share) / 2)
        smaller.fixed[:, 1:] = -np.inf
        free = len(linked.free) - points.count.sum()
        gains.append(
            linked.objective.log_likelihoods(linked.free, smaller)[0] + free / 2 * np.log(share)
        )
    return bool(max(gains) > linked.llf + DECISIVE)
