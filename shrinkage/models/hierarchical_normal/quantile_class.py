"""A class of hyperpriors, known only by the probabilities of some cells."""

from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd

from shrinkage._typing import Floats, Matrix, Numbers, Values
from shrinkage.errors import InputError
from shrinkage.inputs.options import as_count, as_probability, is_number

#: Probabilities copied from a rounded table may miss a total of 1 by this much.
ROUNDING = 1e-3


class QuantileClass:
    """All priors on (mean, tau2) that give stated probabilities to the cells of a grid.

    Within a cell the mass may lie anywhere, so the class holds priors under which the two are
    dependent, even when it is given by marginal probabilities.

    Parameters
    ----------
    mean_cuts, tau2_cuts : array_like
        Rising points that cut each range into intervals. There may be none.
    mean_probs, tau2_probs : array_like
        The intervals' probabilities, one more than the cuts. A cell gets their product.
    mean_range, tau2_range : pair of float
        The outer ends, which may be infinite. A positive floor on tau2 rules out priors under
        which all units are equal; those often set the bounds.
    joint_probs : array_like
        In place of the marginals: the cells' probabilities, with a row per interval of the mean.

    See Also
    --------
    HierarchicalNormalResults.robust_oc_curve : Bounds over the class.

    References
    ----------
    Deely, J. and Johnson, W. (1997). Normal means revisited. Technical Report 97-01, Purdue
    University.

    Examples
    --------
    >>> prior = sh.QuantileClass(mean_cuts=[45, 60], mean_probs=[0.025, 0.95, 0.025],
    ...                          tau2_cuts=[10, 100], tau2_probs=[0.1, 0.85, 0.05])
    >>> round(float(prior.probs[1, 1]), 4)
    0.8075
    """

    def __init__(
        self,
        mean_cuts: Numbers = (),
        mean_probs: Numbers | None = None,
        mean_range: Numbers = (-np.inf, np.inf),
        tau2_cuts: Numbers = (),
        tau2_probs: Numbers | None = None,
        tau2_range: Numbers = (0, np.inf),
        joint_probs: Matrix | None = None,
    ) -> None:
        self._mean_edges = _edges(mean_cuts, mean_range, "mean")
        self._tau2_edges = _edges(tau2_cuts, tau2_range, "tau2")
        if self._tau2_edges[0] < 0:
            raise InputError("tau2_range cannot start below 0.")
        rows, columns = len(self._mean_edges) - 1, len(self._tau2_edges) - 1
        if joint_probs is None:
            self._probs = np.outer(
                _probabilities(mean_probs, (rows,), "mean_probs"),
                _probabilities(tau2_probs, (columns,), "tau2_probs"),
            )
        elif mean_probs is not None or tau2_probs is not None:
            raise InputError("Give joint_probs, or mean_probs and tau2_probs; not both.")
        else:
            self._probs = _probabilities(joint_probs, (rows, columns), "joint_probs")

    def __repr__(self) -> str:
        return f"QuantileClass with cell probabilities\n{self.to_frame().round(4)}"

    @property
    def mean_edges(self) -> Floats:
        """The ends of the mean's intervals."""
        return self._mean_edges.copy()

    @property
    def tau2_edges(self) -> Floats:
        """The ends of the intervals of tau2."""
        return self._tau2_edges.copy()

    @property
    def probs(self) -> Floats:
        """The cells' probabilities, with a row per interval of the mean."""
        return self._probs.copy()

    def to_frame(self) -> pd.DataFrame:
        """Return `probs`, labelled by interval."""
        rows, columns = (
            pd.Index([f"{a:.4g} to {b:.4g}" for a, b in pairwise(x)], name=name)
            for name, x in [("mean", self._mean_edges), ("tau2", self._tau2_edges)]
        )
        return pd.DataFrame(self.probs, rows, columns)

    @classmethod
    def elicit(
        cls,
        n_units: int,
        all_within: Numbers,
        average_within: Numbers,
        spread_prob: float = 0.9,
        *,
        spread_share: float = 0.1,
        confidence: float = 0.95,
        mean_range: Numbers = (-np.inf, np.inf),
        tau2_range: Numbers = (0, np.inf),
    ) -> Self:
        r"""Build the class from the answers to Deely and Johnson's three questions.

        With q the quantile function of the range of `n_units` standard normals, and w the width
        of `all_within`, the cuts on tau2 are

        .. math:: (\mathrm{spread\_share} \cdot w / q(1 - \mathrm{spread\_prob}))^2
                  \quad\text{and}\quad (w / q(\text{confidence}))^2.

        Parameters
        ----------
        n_units : int
        all_within : pair of float
            Question 1: what interval holds all the true values?
        average_within : pair of float
            Question 2: what interval holds their average?
        spread_prob : float
            Question 3: how sure are you that the largest and smallest differ by at least
            `spread_share` of the first interval's width?
        spread_share : float
        confidence : float
            The probability of each of the first two answers.
        mean_range, tau2_range
            As in the constructor.

        Examples
        --------
        >>> prior = sh.QuantileClass.elicit(4, (35, 70), (45, 60), 0.9)
        >>> prior.tau2_edges.round(1).tolist()
        [0.0, 12.8, 92.8, inf]
        """
        from scipy.stats import studentized_range

        normal_range = studentized_range(as_count(n_units, "n_units", minimum=2), np.inf)
        wide = _interval(all_within, "all_within")
        narrow = _interval(average_within, "average_within")
        if not -np.inf < wide[0] <= narrow[0] < narrow[1] <= wide[1] < np.inf:
            raise InputError("average_within must lie inside all_within, which must be finite.")
        small = 1 - as_probability(spread_prob, "spread_prob")
        share = as_probability(spread_share, "spread_share")
        sure = as_probability(confidence, "confidence")
        cuts = (np.ptp(wide) * np.array([share, 1]) / normal_range.ppf([small, sure])) ** 2
        if cuts[0] >= cuts[1] or small >= sure:
            raise InputError(
                f"The answers conflict: they put tau2 below {cuts[0]:.3g} with probability "
                f"{small:.3g}, and below {cuts[1]:.3g} with {sure:.3g}. Lower spread_share, or "
                "revise spread_prob."
            )
        outside = (1 - sure) / 2
        return cls(
            narrow,
            [outside, sure, outside],
            mean_range,
            cuts,
            [small, sure - small, 1 - sure],
            tau2_range,
        )


def _numbers(values: Values, name: str) -> Floats:
    array = np.atleast_1d(np.array(values, dtype=object))
    if not all(is_number(x) and not np.isnan(x) for x in array.ravel()):
        raise InputError(f"{name} must hold numbers only; got {values!r}.")
    return array.astype(float)


def _interval(values: Values, name: str) -> Floats:
    ends = _numbers(values, name)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise InputError(f"{name} must be a pair (low, high) with low below high; got {values!r}.")
    return ends


def _edges(cuts: Values, ends: Values, name: str) -> Floats:
    low, high = _interval(ends, f"{name}_range")
    edges = np.array([low, *_numbers(cuts, f"{name}_cuts").ravel(), high])
    if not np.all(edges[:-1] < edges[1:]):
        raise InputError(
            f"{name}_cuts must rise, strictly inside {name}_range, ({low:g}, {high:g})."
        )
    return edges


def _probabilities(values: Values, shape: tuple[int, ...], name: str) -> Floats:
    if values is None and shape == (1,):
        return np.ones(1)
    if values is None or (probs := _numbers(values, name)).shape != shape:
        wanted = " x ".join(map(str, shape))
        raise InputError(
            f"{name} must have {wanted} probabilities, one per interval; got {values!r}."
        )
    if probs.min() < 0 or abs(probs.sum() - 1) > ROUNDING:
        raise InputError(f"{name} must be 0 or more and sum to 1; the sum is {probs.sum():g}.")
    return probs / probs.sum()
