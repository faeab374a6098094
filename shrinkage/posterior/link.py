"""Monotone maps from the working scale to the user's."""

import numpy as np

from shrinkage._typing import Floats


class Link:
    """The identity, and the interface of a link g."""

    #: Whether adding one constant to all working values leaves their differences under g alone.
    linear = True

    def forward(self, working: Floats) -> Floats:
        """Return g."""
        return working

    def inverse(self, values: Floats) -> Floats:
        """Return the inverse of g: -inf below its range and inf above."""
        return values

    def contains(self, values: Floats | float) -> bool:
        """Say whether all values are in the range of g."""
        return True

    def shift(self, working: Floats, margin: Floats) -> Floats:
        """Return the working value that is `margin` higher on the user's scale."""
        return working + margin

    def mirror(self, working: Floats) -> Floats:
        """Reverse the order of working values, keeping their distances on the user's scale."""
        return -working

    def kinks(self, margins: Floats) -> Floats:
        """Return the working values where `shift` is not smooth."""
        return np.empty(0)


class ArcsineLink(Link):
    """The proportion sin(t)^2, which is 0 for t below 0 and 1 for t above pi/2."""

    linear = False

    def forward(self, working: Floats) -> Floats:
        """Return the proportion."""
        return np.sin(np.clip(working, 0, np.pi / 2)) ** 2

    def inverse(self, values: Floats) -> Floats:
        """Return the angle."""
        angles = np.arcsin(np.sqrt(np.clip(values, 0, 1)))
        return np.where(values < 0, -np.inf, np.where(values > 1, np.inf, angles))

    def contains(self, values: Floats | float) -> bool:
        """Say whether all values are proportions."""
        return bool(np.all((values >= 0) & (values <= 1)))

    def shift(self, working: Floats, margin: Floats) -> Floats:
        """Return the angle of a proportion that is `margin` higher."""
        return np.where(margin == 0, working, self.inverse(self.forward(working) + margin))

    def mirror(self, working: Floats) -> Floats:
        """Return the angle of one less the proportion."""
        return np.pi / 2 - working

    def kinks(self, margins: Floats) -> Floats:
        """Return the ends of the range, and the points that a margin takes to an end."""
        sizes = np.abs(margins[(margins != 0) & (np.abs(margins) <= 1), None])
        # `shift` has a square-root singularity there, which needs narrower panels beside it.
        near = (sizes + np.array([0, 1e-3, 1e-2])).ravel()
        return self.inverse(np.concatenate([[0.0, 1.0], near, 1 - near]))
