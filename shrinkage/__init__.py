"""Estimate, rank and cluster many noisy estimates.

Examples
--------
>>> import shrinkage as sh
>>> d = sh.datasets.load("toxoplasmosis")
>>> res = sh.NormalNormal(d["rate"], d["se"], labels=d["city"]).fit()
>>> res.params.round(2).loc[[1, 2]].tolist()
[0.02, 0.19]
"""

from importlib.util import find_spec as _find_spec

from shrinkage._version import __version__

if _find_spec("shrinkage._ext") is None:
    raise ImportError(
        f"shrinkage was imported from its source folder, {__path__[0]}, which has no compiled "
        "kernels. Run 'pip install -e .' in the checkout, or start Python in another folder."
    )

from shrinkage import datasets
from shrinkage.base.model import Model
from shrinkage.base.results import Results
from shrinkage.errors import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    NotSupportedError,
    ShrinkageError,
    ShrinkageWarning,
    TooLargeError,
)
from shrinkage.models.double_shrinkage import DoubleShrinkage
from shrinkage.models.efron_morris import EfronMorris
from shrinkage.models.group_linear import GroupLinear
from shrinkage.models.hierarchical_normal import HierarchicalNormal, HierarchicalNormalResults
from shrinkage.models.hierarchical_normal.quantile_class import QuantileClass
from shrinkage.models.james_stein import JamesStein, JamesSteinResults
from shrinkage.models.normal_normal import NormalNormal
from shrinkage.models.product_partition import ProductPartition
from shrinkage.models.sure import SURE

__all__ = [
    "SURE",
    "ConvergenceWarning",
    "DataWarning",
    "DoubleShrinkage",
    "EfronMorris",
    "GroupLinear",
    "HierarchicalNormal",
    "HierarchicalNormalResults",
    "InputError",
    "JamesStein",
    "JamesSteinResults",
    "Model",
    "NormalNormal",
    "NotSupportedError",
    "ProductPartition",
    "QuantileClass",
    "Results",
    "ShrinkageError",
    "ShrinkageWarning",
    "TooLargeError",
    "__version__",
    "datasets",
]
