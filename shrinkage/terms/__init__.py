"""Terms: what ties units together. A model takes them as ``structure=``."""

from shrinkage.numerics.design import Design
from shrinkage.terms.base import Term
from shrinkage.terms.factor import Factor

__all__ = ["Design", "Factor", "Term"]
