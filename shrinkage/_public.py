"""The public names. The package loads them when the first is used."""

from shrinkage import datasets, designs, rbridge, terms
from shrinkage._version import __version__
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
from shrinkage.models.fixed_prior import FixedPrior
from shrinkage.models.good_turing import GoodTuring
from shrinkage.models.group_linear import GroupLinear
from shrinkage.models.hierarchical_normal import HierarchicalNormal, HierarchicalNormalResults
from shrinkage.models.hierarchical_normal.quantile_class import QuantileClass
from shrinkage.models.horseshoe import Horseshoe
from shrinkage.models.james_stein import JamesStein, JamesSteinResults
from shrinkage.models.learned import LearnedResults, SparseResults
from shrinkage.models.nig_mixture import NIGMixture, NIGMixtureResults
from shrinkage.models.normal_normal import NormalNormal
from shrinkage.models.npmle import NPMLE
from shrinkage.models.point_priors import PointExponential, PointLaplace, PointNormal
from shrinkage.models.product_partition import ProductPartition
from shrinkage.models.shuffle import Shuffle, ShuffleResults
from shrinkage.models.shuffle.multinomial import ShuffleMultinomial, ShuffleMultinomialResults
from shrinkage.models.sure import SURE
from shrinkage.reading.public import read_table
from shrinkage.results.core import Results
from shrinkage.storage import load
from shrinkage.study.comparison import compare, plot_risks
from shrinkage.study.groups import fit_groups
from shrinkage.study.partitions import PartitionedFit, fit_partitions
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
    "FixedPrior",
    "GoodTuring",
    "GroupLinear",
    "HierarchicalNormal",
    "HierarchicalNormalResults",
    "Horseshoe",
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
    "PartitionedFit",
    "PointExponential",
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
    "fit_partitions",
    "load",
    "plot_risks",
    "rbridge",
    "read_table",
    "simulate",
    "spec",
    "terms",
]
