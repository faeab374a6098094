"""Units in order of variance, with ties pooled so that the order of the rows cannot matter."""

from typing import NamedTuple

import numpy as np

from shrinkage._typing import Floats, Ints

#: Variances this close, in ratio, differ by rounding alone.
TIE = 1e-9


class VarianceOrder(NamedTuple):
    """The order of rising variance, and where in it each distinct variance starts."""

    order: Ints
    starts: Ints

    @classmethod
    def of(cls, variance: Floats) -> "VarianceOrder":
        """Sort the variances, and find the runs of equal ones."""
        order = np.argsort(variance)
        rising = variance[order]
        return cls(order, np.flatnonzero(np.diff(rising, prepend=-np.inf) > TIE * rising))

    def sums(self, values: Floats) -> Floats:
        """Sum values that are already in this order, within each tie."""
        return np.add.reduceat(values, self.starts)


def step_of(variance: Floats, lowest: Floats) -> Ints:
    """Return the step that holds each variance, given the lowest variance of every step."""
    return np.searchsorted(lowest[1:] * (1 - TIE / 2), variance, side="right")
