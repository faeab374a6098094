"""Format 3: each form's name and fields in a file, and the class that stands for it today.

The names and the fields are a promise, and ``docs/format.md`` explains them. When a class or an
attribute is renamed, change only the class or the keyword arguments here.
"""

from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from shrinkage.base.count_model import CountResults
from shrinkage.base.spec import Spec
from shrinkage.inference.clusters import Clustering
from shrinkage.inference.diagnostics import Diagnostics
from shrinkage.inference.intervals import NormalInterval
from shrinkage.inference.membership import AveragedPartitions, Membership
from shrinkage.inputs.alignment import Rows
from shrinkage.inputs.observations import Covariates
from shrinkage.inputs.recipe import Recipe
from shrinkage.latent.fits import HierarchicalFit
from shrinkage.latent.independent import FittedPrior
from shrinkage.latent.target import Target
from shrinkage.likelihoods.base import Approximation
from shrinkage.likelihoods.binomial import Binomial
from shrinkage.likelihoods.normal import Normal, Ratios
from shrinkage.likelihoods.poisson import Multinomial, Poisson
from shrinkage.likelihoods.replicates import Differences, Replicates
from shrinkage.likelihoods.student import Student
from shrinkage.likelihoods.two_arms import RateDifference, RateRatio
from shrinkage.likelihoods.variance_prior import VariancePrior
from shrinkage.models import (
    adaptive_shrinkage,
    auto,
    double_shrinkage,
    efron_morris,
    fixed_prior,
    good_turing,
    group_linear,
    hierarchical_normal,
    horseshoe,
    james_stein,
    learned,
    nig_mixture,
    normal_normal,
    npmle,
    point_priors,
    product_partition,
    shuffle,
    sure,
)
from shrinkage.models.auto.stacking import Stack
from shrinkage.models.hierarchical_normal.priors import NormalMeanPrior
from shrinkage.models.james_stein.block import LimitedFactor, SteinBlock
from shrinkage.models.james_stein.risk import SteinForm
from shrinkage.models.nig_mixture.predictive import PooledMixture
from shrinkage.models.nig_mixture.results import MixtureFit
from shrinkage.models.product_partition.prior import ClusterPrior
from shrinkage.models.shuffle import multinomial
from shrinkage.models.shuffle.assembly import ShuffleFit
from shrinkage.posterior.atoms import AtomPosterior
from shrinkage.posterior.averaged import AveragedPosterior
from shrinkage.posterior.differences import DifferencePosterior
from shrinkage.posterior.dirichlet import DirichletPosterior
from shrinkage.posterior.gaussian import GaussianPosterior, RulePosterior
from shrinkage.posterior.hierarchical import HierarchicalPosterior, HyperNodes
from shrinkage.posterior.joined import JoinedPosterior
from shrinkage.posterior.normal_gamma import MixtureDraws, NormalGammaPosterior, Samples
from shrinkage.posterior.partitions import (
    MOST_UNITS,
    ChainPosterior,
    ClusterDraws,
    ClusterMeans,
    CrowleyParameters,
    SubsetPosterior,
)
from shrinkage.posterior.under_prior import IndependentPosterior, UnderAverage
from shrinkage.posterior.widened import WidenedPosterior
from shrinkage.priors import mixtures
from shrinkage.priors.averaged import AveragedPrior
from shrinkage.priors.candidates.frame import Frame
from shrinkage.priors.given import Given
from shrinkage.priors.modes import Modes
from shrinkage.priors.relative import Relative
from shrinkage.priors.smooth import Smoother
from shrinkage.results.core import Results
from shrinkage.results.fit import Fit, PluggedIn
from shrinkage.rules import rule
from shrinkage.rules.calibration import TrendCalibration
from shrinkage.storage import format2, tied_forms  # noqa: F401
from shrinkage.storage.retired import ArcsineBiased, WiderPrior
from shrinkage.storage.schema import FORMS, declare, fields_of


def options_of(model: Any) -> SimpleNamespace:
    """Return the checked options of one of the package's models, by their names in a file."""
    forms = {x.cls: x for x in FORMS.values()}
    form = next(forms[x] for x in type(model).__mro__ if x in forms)
    return SimpleNamespace(**form.read(model))


def _restored(cls: type, **attributes: Any) -> Any:
    """Return an object without running its constructor, which would check and warn again."""
    made: Any = object.__new__(cls)
    vars(made).update(attributes)
    return made


def _model(name: str, cls: type, text: str = "") -> None:
    """Declare a model, which keeps each option in an attribute with a leading underscore."""
    options: dict[str, Any] = {option: f"_{option}" for option in fields_of(text)}
    declare(name, "model", cls, f"data=@data {text}", build=partial(_restored, cls), **options)


def _independent(name: str, prior: type, text: str, **how: Any) -> None:
    """Declare the form that an `IndependentPosterior` has under one class of prior."""
    declare(
        name,
        "posterior",
        IndependentPosterior,
        text,
        when=lambda x: isinstance(x.prior, prior),
        **how,
    )


def _exact_partitions(y: Any, v: Any, hyper: CrowleyParameters) -> SubsetPosterior:
    if len(y) > MOST_UNITS:
        raise ValueError(f"it asks for the exact partitions of {len(y):,} units")
    return SubsetPosterior(y, v, hyper)


def _slopes_match_design(posterior: UnderAverage) -> bool:
    prior = posterior.prior
    features = prior.frame.features(posterior.data, np.arange(len(posterior)))
    return bool(features.design.shape[1] == prior.slopes.shape[1])


# The whole, and the data.
_cls: type
for _name, _cls, _fit in [
    ("results", Results, "fit"),
    ("count_results", CountResults, "fit"),
    ("auto_results", auto.AutoResults, "auto_fit"),
    ("hierarchical_results", hierarchical_normal.HierarchicalNormalResults, "hierarchical_fit"),
    ("stein_results", james_stein.JamesSteinResults, "stein_fit"),
    ("learned_results", learned.LearnedResults, "learned_fit"),
    ("sparse_results", learned.SparseResults, "learned_fit"),
    ("nig_results", nig_mixture.NIGMixtureResults, "nig_fit"),
    ("shuffle_results", shuffle.ShuffleResults, "shuffle_fit"),
    ("shuffle_count_results", multinomial.ShuffleMultinomialResults, "shuffle_fit"),
]:
    declare(
        _name,
        "results",
        _cls,
        f"model=@model data=@data(n) fit=@{_fit}(n)",
        build=lambda _data, _fit, model, cls=_cls: cls(model, _fit, _data),
        data="_data",
        fit="_fit",
    )
declare(
    "rows",
    "rows",
    Rows,
    "labels=index[m] index=index[m]|none kept=bool[m] leader=text columns=?dict:text",
)
declare(
    "covariates",
    "covariates",
    Covariates,
    "matrix=float[n,p] names=value recipe=@formula|none",
    holds=lambda x: len(x.names) == x.matrix.shape[1],
)
declare("formula", "formula", Recipe, "formula=text table=value")
declare("normal", "likelihood", Normal, "y,se=float[n] n=float[n]|none absent=bool[n]|none")
declare("ratios", "likelihood", Ratios, "y,se=float[n] absent=bool[n]|none")
_ESTIMATED = "y,se,df=float[n] trend=float[n]|none prior=@variance_prior|none absent=bool[n]|none"
declare("t", "likelihood", Student, _ESTIMATED, se="given_se")
declare("replicates", "likelihood", Replicates, f"{_ESTIMATED} symmetric=flag", se="given_se")
declare("two_samples", "likelihood", Differences, _ESTIMATED, se="given_se")
declare("variance_prior", "variance_prior", VariancePrior, "df,power=number knots,values=float[k]")
declare("binomial", "likelihood", Binomial, "events,trials=float[n] offset=number link=link")
for _name, _cls in [("poisson", Poisson), ("multinomial", Multinomial)]:
    declare(_name, "likelihood", _cls, "events,exposure=float[n] link=link highest=number")
_ARMS = "events,trials,control_events,control_trials=float[n]"
declare(
    "rate_difference",
    "likelihood rate_difference",
    RateDifference,
    f"{_ARMS} alpha,beta=number rare=flag",
)
declare("rate_ratio", "likelihood", RateRatio, f"{_ARMS} odds=flag centre=number")
declare("normal_approximation", "likelihood", Approximation, "original=@likelihood(n)")

# Models. Their options are checked ones, on the working scale.
_model("auto", auto.Auto, "candidates,depends_on_se=value null=number")
_model("normal_normal", normal_normal.NormalNormal, "target=@target")
_model(
    "hierarchical_normal",
    hierarchical_normal.HierarchicalNormal,
    "target=@target mean_prior,tau_prior=value",
)
_model("james_stein", james_stein.JamesStein, "target=@target blocked=flag members=dict:int[*]")
_model("efron_morris", efron_morris.EfronMorris, "target=@target")
_model("sure", sure.SURE, "free_target,monotone=flag")
_model("group_linear", group_linear.GroupLinear, "bins=text|number")
_model("double_shrinkage", double_shrinkage.DoubleShrinkage)
_model("nig_mixture", nig_mixture.NIGMixture, "given=dict:number")
_model("fixed_prior", fixed_prior.FixedPrior, "prior=value")
_model("npmle", npmle.NPMLE, "equal_weights=flag")
_model("point_normal", point_priors.PointNormal, "mode=number|none")
_model("point_exponential", point_priors.PointExponential, "mode=number|none")
_model("horseshoe", horseshoe.Horseshoe, "mode=number|none")
_model("point_laplace", point_priors.PointLaplace, "mode=number|none")
_model(
    "adaptive_shrinkage",
    adaptive_shrinkage.AdaptiveShrinkage,
    "mode=number|none components=text sign=?number",
)
_model("shuffle", shuffle.Shuffle, "members=dict:int[*]")
_model("shuffle_multinomial", multinomial.ShuffleMultinomial)
_model("good_turing", good_turing.GoodTuring, "smooth=flag")
_model(
    "product_partition",
    product_partition.ProductPartition,
    "mu0,sigma0_sq,m=number|none fewest=number",
)
declare("spec", "option", Spec, "model,options,fit_options=value")
declare("normal_mean_prior", "option", NormalMeanPrior, "mean=float[p] covariance=float[p,p]")
declare("target", "target frame", Target, "fixed=number|float[*] names=value")

# Fits.
FIT = (
    "posterior=@posterior(n) plug_in=@posterior(n)|none prior,plug_in_prior=@prior|none "
    "clustering=@clustering(n)|none diagnostics=@diagnostics(n)|none calibration=@calibration|none "
    "method,uncertainty=text notes,coefficients=value hyperparams,hyper_bse=dict:number "
    "llf,null=number target,variances=float[n]|none columns=dict:float[n]|int[n] "
    "converged,estimates_plug_in=flag effects=?@term_effects|none group_effects=-value"
)
for _name, _cls, _own in [
    ("fit", Fit, ""),
    ("auto_fit", auto.AutoFit, "candidates=value at_the_modes=?float[3,*]|none"),
    ("hierarchical_fit", HierarchicalFit, "hyper_table=value tau_scale=number"),
    ("stein_fit", james_stein.SteinFit, "blocks=dict:@stein_block"),
    ("learned_fit", learned.LearnedFit, "gap,favour=number"),
    ("nig_fit", MixtureFit, "fitted=@posterior weights=float[*]"),
    ("shuffle_fit", ShuffleFit, "value_block=index[k] value_count=int[k]"),
]:
    declare(_name, _name, _cls, f"{FIT} {_own}", build=partial(format2.fit, _cls))
declare(
    "diagnostics",
    "diagnostics",
    Diagnostics,
    "r_hat,ess,mcse=float[n] traces=dict:int[c,d]|float[c,d]",
)
declare(
    "stein_block",
    "stein_block",
    SteinBlock,
    "rule=@prior form=@stein_rule n_units,squares,shrinkage,unbiased_risk,least_leverage=number",
)
declare("stein_rule", "stein_rule", SteinForm, "free,constant,limit=number positive_part=flag")

# Posteriors.
NORMALS = "mean,own_sd=float[n] loadings=float[n,*] block=int[n]<n|none"
declare("normals", "posterior", GaussianPosterior, NORMALS)
declare("rule_normals", "posterior", RulePosterior, f"{NORMALS} shrinkage,doubt=float[n]")
declare(
    "under_average",
    "posterior under_average",
    UnderAverage,
    "prior=@average_prior data=@data(n)",
    build=lambda prior, data: UnderAverage(prior, data),
    holds=_slopes_match_design,
)
declare(
    "under_nodes",
    "posterior",
    HierarchicalPosterior,
    "y,variance=float[n] design=float[n,p] nodes,coarse=@nodes(p)",
)
_independent("under_mixture", mixtures.MixturePrior, "prior=@mixture likelihood=@likelihood(n)")
_independent("under_given", Given, "prior=@given_prior likelihood=@likelihood(n)")
for _name, _cls, _role in [
    ("under_clusters", ClusterPrior, "cluster_prior"),
    ("under_nig", PooledMixture, "nig_prior"),
]:
    _independent(
        _name,
        _cls,
        f"prior=@{_role} y,v=float[n]",
        build=lambda prior, y, v: IndependentPosterior(prior, Normal(y, np.sqrt(v))),
        parts=lambda x: {"prior": x.prior, "y": x.likelihood.y, "v": x.likelihood.se**2},
    )
declare(
    "exact_partitions",
    "posterior",
    SubsetPosterior,
    "y,v=float[n] hyper=@crowley",
    build=_exact_partitions,
)
declare("drawn_partitions", "posterior", ChainPosterior, "mean,sd=float[n] draws=@cluster_draws(n)")
declare("cluster_draws", "cluster_draws", ClusterDraws, "labels=int[d,n]<k mean,sd=float[d,k]")
declare(
    "drawn_nig",
    "posterior",
    NormalGammaPosterior,
    "mean,sd=float[n] samples=@samples(n) draws=@nig_draws(n) position=int[n]<n",
)
declare("samples", "samples", Samples, "y,n,spread=float[n] known=flag")
declare(
    "nig_draws", "nig_draws", MixtureDraws, "labels=int[d,n]<k m,lam,alpha,beta,count=float[d,k]"
)
declare(
    "atoms",
    "posterior",
    AtomPosterior,
    "values=float[k] probability=sparse[n,k] labels=int[*,n]<k mean=float[n]",
)
declare("dirichlet", "posterior", DirichletPosterior, "concentration,mean=float[n] size=number")
declare(
    "average",
    "posterior",
    AveragedPosterior,
    "parts=list:@posterior(n) weights=float[*]",
    holds=lambda x: len(x.parts) == len(x.weights),
)
declare(
    "differences", "posterior", DifferencePosterior, "ratios=@posterior(n) arms=@rate_difference(n)"
)
declare("joined", "posterior", JoinedPosterior, "fitted,rest=@posterior is_fitted=bool[n]")
declare("widened", "posterior", WidenedPosterior, "inner=@posterior(n) loadings=float[n,*]")

# Priors.
for _name, _cls in [
    ("normal_mixture", mixtures.Normals),
    ("uniform_mixture", mixtures.Uniforms),
    ("half_uniform_mixture", mixtures.HalfUniforms),
    ("laplace_mixture", mixtures.Laplaces),
    ("exponential_mixture", mixtures.Exponentials),
]:
    declare(_name, "prior mixture", _cls, "weight,location,scale=float[k]")
declare(
    "average_prior",
    "prior average_prior",
    AveragedPrior,
    "frame=@frame null=number share,power=float[d] size=int[d] slopes=float[d,q] "
    "slope_error=float[d,q,r] location,sd,logit,gate=float[k] regular=bool[k] "
    "location_error=float[k,r] steady_outliers=flag",
    holds=lambda x: np.all(x.size > 0) and x.size.sum() == len(x.sd),
)
declare(
    "frame",
    "frame",
    Frame,
    "centre,scale,typical=number middle=float[c] rotation=float[c,p] pilot=float[p] "
    "variance_range=float[2] feature_mean,feature_sd=float[f] size_range,knots=float[*]",
)
declare(
    "stack",
    "prior calibration",
    Stack,
    "priors=list:@prior calibrations=list:@calibration|none variances=list:float[*]|none "
    "exact=list:flag weights=float[*]",
)
declare("given_prior", "prior given_prior", Given, "distribution=value link=link")
declare("relative", "prior", Relative, "prior=@prior centre=number")
declare("plugged_in", "prior", PluggedIn, "rule=@prior")
declare("arcsine_biased", "prior", ArcsineBiased, "prior=@prior rate,offset=number")
declare("nodes_prior", "prior", FittedPrior, "target=@target nodes,coarse=@nodes(p)")
declare("nodes", "nodes", HyperNodes, "weight,tau2=float[k] coef=float[k,p] root=float[k,p,*]")
declare(
    "linear_rule",
    "prior rule",
    rule.LinearRule,
    "target=@target coef=float[p] root=float[p,*] factor=@factor tau2=number nodes=@tau2_nodes",
)
declare(
    "binned_rule",
    "prior",
    group_linear.BinnedRule,
    "lowest=float[*] rules=list:@rule|none overall=@rule",
)
declare("tau2_nodes", "tau2_nodes", rule.Tau2Nodes, "tau2,weight=float[k]")
declare("normal_factor", "factor", rule.NormalFactor, "tau2=number")
declare("common_factor", "factor", rule.CommonFactor, "value=number")
declare("step_factor", "factor", sure.StepFactor, "lowest,values=float[k]")
declare("limited_factor", "factor", LimitedFactor, "value,longest=number root=float[*,*]")
declare(
    "unequal_factor",
    "factor",
    efron_morris.UnequalFactor,
    "least_variance,unit=number score,count=value",
)
declare(
    "cluster_prior",
    "prior cluster_prior",
    ClusterPrior,
    "hyper=@crowley clusters=@clusters(k) relevance=float[k] typical_variance=number",
)
declare("clusters", "clusters", ClusterMeans, "size,centre,variance=float[k]")
declare("crowley", "crowley", CrowleyParameters, "mu0,sigma0_sq,log_m=number")
declare(
    "nig_prior",
    "prior nig_prior",
    PooledMixture,
    "weight,m,lam,alpha,beta,member_variance=float[k] n=number telling=flag",
)

# Clusters, and intervals that are wider than the posterior's.
declare(
    "drawn_clusters",
    "clustering",
    Clustering,
    "labels=int[*,m]<m n_clusters=float[*] is_fitted=bool[n] exact=float[m,m]|none "
    "columns=int[m]<m|none",
    holds=lambda x: x.is_fitted.sum() == x.labels.shape[1],
)
declare("components", "clustering", Membership, "posterior=@posterior(n) size=number")
declare("modes", "clustering", Modes, "posterior=@under_average(n)")
declare(
    "average_clusters",
    "clustering",
    AveragedPartitions,
    "parts=list:@clustering(n) weights=float[*]",
)
declare("trend_intervals", "calibration", TrendCalibration, "typical,counted=number coef=float[3]")
declare("smooth_intervals", "calibration", Smoother, "y,se=float[n] low,high=?number")
declare(
    "fixed_intervals",
    "calibration",
    NormalInterval,
    "centre,sd=float[n] squared=flag ceiling=number",
)
declare("wider_prior_intervals", "calibration", WiderPrior, "prior=@prior")
