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

from shrinkage import datasets, designs, rbridge
from shrinkage.base.count_model import CountModel, CountResults
from shrinkage.base.model import Model
from shrinkage.base.spec import Spec, spec
from shrinkage.errors import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    NotSupportedError,
    ShrinkageError,
    ShrinkageWarning,
    TooLargeError,
)
from shrinkage.likelihoods.base import Likelihood
from shrinkage.likelihoods.links import LINKS
from shrinkage.models.adaptive_shrinkage import AdaptiveShrinkage
from shrinkage.models.auto import Auto, AutoResults
from shrinkage.models.double_shrinkage import DoubleShrinkage
from shrinkage.models.efron_morris import EfronMorris
from shrinkage.models.good_turing import GoodTuring
from shrinkage.models.group_linear import GroupLinear
from shrinkage.models.hierarchical_normal import HierarchicalNormal, HierarchicalNormalResults
from shrinkage.models.hierarchical_normal.quantile_class import QuantileClass
from shrinkage.models.james_stein import JamesStein, JamesSteinResults
from shrinkage.models.learned import LearnedResults, SparseResults
from shrinkage.models.nig_mixture import NIGMixture, NIGMixtureResults
from shrinkage.models.normal_normal import NormalNormal
from shrinkage.models.npmle import NPMLE
from shrinkage.models.point_priors import PointLaplace, PointNormal
from shrinkage.models.product_partition import ProductPartition
from shrinkage.models.shuffle import Shuffle, ShuffleResults
from shrinkage.models.shuffle.multinomial import ShuffleMultinomial, ShuffleMultinomialResults
from shrinkage.models.sure import SURE
from shrinkage.results.core import Results
from shrinkage.storage import load
from shrinkage.study.comparison import compare, plot_risks
from shrinkage.study.groups import fit_groups
from shrinkage.study.simulation import simulate

__all__ = [
    "LINKS",
    "NPMLE",
    "SURE",
    "AdaptiveShrinkage",
    "Auto",
    "AutoResults",
    "ConvergenceWarning",
    "CountModel",
    "CountResults",
    "DataWarning",
    "DoubleShrinkage",
    "EfronMorris",
    "GoodTuring",
    "GroupLinear",
    "HierarchicalNormal",
    "HierarchicalNormalResults",
    "InputError",
    "JamesStein",
    "JamesSteinResults",
    "LearnedResults",
    "Likelihood",
    "Model",
    "NIGMixture",
    "NIGMixtureResults",
    "NormalNormal",
    "NotSupportedError",
    "PointLaplace",
    "PointNormal",
    "ProductPartition",
    "QuantileClass",
    "Results",
    "ShrinkageError",
    "ShrinkageWarning",
    "Shuffle",
    "ShuffleMultinomial",
    "ShuffleMultinomialResults",
    "ShuffleResults",
    "SparseResults",
    "Spec",
    "TooLargeError",
    "__version__",
    "compare",
    "datasets",
    "designs",
    "fit_groups",
    "load",
    "plot_risks",
    "rbridge",
    "simulate",
    "spec",
]
