"""`Fit`, under the name by which users' own models import it."""

from shrinkage.results.fit import Fit

__all__ = ["Fit"]
