"""The forms of data and fits whose units are tied together."""

from typing import Any

from shrinkage.inputs.adjustment import Adjustment, Records
from shrinkage.inputs.observations import Observations
from shrinkage.latent.intervals import RuleCalibration, TiedCalibration
from shrinkage.latent.prior import SharedPrior, TermEffects
from shrinkage.likelihoods.adjusted import AdjustedBinomial
from shrinkage.likelihoods.correlated import Correlated
from shrinkage.likelihoods.linked import LinkedNormal
from shrinkage.numerics.design import Design, Weighted
from shrinkage.posterior.copula import OwnCavities, UnderOwnCavities, UnderShared
from shrinkage.posterior.effects import Effects, Linear
from shrinkage.posterior.tied import OwnEffects, TiedNormals
from shrinkage.storage import format2
from shrinkage.storage.schema import declare
from shrinkage.terms import Factor


def _factor(columns: list[Any], labels: Any, nested: bool, **options: Any) -> Factor:
    term = Factor(columns[0], **options).of_units(columns)
    term.labels, term.nested = labels, nested
    return term


def _within(design: Design, count: int) -> bool:
    """Say whether the kernels, which check no bounds, can take a design for so many effects."""
    return not design.index.size or bool(0 <= design.index.min() <= design.index.max() < count)


def _sound_effects(x: Effects) -> bool:
    sized = x.sizes.min(initial=0) >= 0 and x.sizes.sum() == x.mean.shape[1]
    return bool(
        sized and x.precision and all(_within(y.design, x.sizes.sum()) for y in x.precision)
    )


def _sound_normals(x: TiedNormals) -> bool:
    count, width = x.effects.mean.shape[1], x.linear.columns.shape[2]
    spare = x.effects.coef.shape[1] - width
    fits = spare >= 0 if x.own is None else spare == x.own.taken_out.shape[1]
    return fits and _within(x.linear.design, count) and x.effects.solver.covers(x.linear.design)


def _sound_prior(x: SharedPrior) -> bool:
    return [len(y.labels) for y in x.terms] == x.effects.sizes[: len(x.terms)].tolist()


def _sound_cavities(x: UnderShared | UnderOwnCavities) -> bool:
    return x.normals.linear.columns.shape[2] <= x.prior.effects.coef.shape[1]


# The data.
declare(
    "data",
    "data",
    Observations,
    "rows=@rows likelihood=@likelihood(n) covariates=@covariates(n)|none notes=value "
    "terms=?list:@term(n) adjustment=?@adjustment(n)|none groups=-@groups(n)|none",
    build=format2.data,
    holds=lambda x: x.rows.kept.sum() == len(x),
)
declare(
    "factor",
    "term",
    Factor,
    "name=text variance=number|none nested=flag columns=list:index[n] labels=index[*]",
    build=_factor,
    holds=lambda x: x.labels.nlevels == len(x.columns) and x.labels.is_unique,
)
declare(
    "adjustment",
    "adjustment",
    Adjustment,
    "records=@records(q) slopes=float[q] sigma2=number columns=float[n,q] within=float[*,*] "
    "crossed=?list:float[2,*]",
    holds=lambda x: (
        x.within.shape[1] == len(x.slopes) + 1 and len(x.records.sizes) == len(x.columns)
    ),
)
declare(
    "records",
    "records",
    Records,
    "outcome=float[m] matrix=float[m,q] middle=float[q] unit=int[m]<m names,unit_columns=value "
    "recipe=@formula|none formula=text binary,pooled=flag terms=?list:@term(n=m) "
    "separated=?float[*,q]|none skewed=?flag",
    holds=lambda x: len(x.names) == len(x.middle),
)
declare(
    "correlated",
    "likelihood",
    Correlated,
    "y,se=float[n] absent=bool[n]|none correlation=sparse[n,n]",
)
declare("logistic", "likelihood", AdjustedBinomial, "events,trials,shift,slope,level=float[n]")
declare("linked_normal", "likelihood", LinkedNormal, "y,se=float[n] link=link")

# The effects.
declare(
    "design",
    "design",
    Design,
    "index=int[n,k] value=float[*,n,k]|number",
    parts=lambda x: {"index": x.index, "value": 1.0 if x.is_indicator else x.value},
)
declare(
    "weighted_rows",
    "weighted_rows",
    Weighted,
    "design=@design(n) weight=float[*,n] scale=float[d]",
)
declare(
    "sparse_effects",
    "sparse_effects",
    Effects,
    "coef=float[d,p] root=float[d,p,r] mean=float[d,q] loadings=float[d,q,r] "
    "precision=list:@weighted_rows(d) sizes=int[*] spread=float[d,*]",
    holds=_sound_effects,
)
declare(
    "term_effects",
    "term_effects",
    TermEffects,
    "terms=list:@term|none share=float[d] effects=@sparse_effects(d,q) "
    "estimated=@sparse_effects(q)|none centre=number average=float[*] link=link",
    holds=lambda x: all(
        y is None or len(y.labels) == size for y, size in zip(x.terms, x.effects.sizes, strict=True)
    ),
)
declare(
    "prior_with_terms",
    "prior shared_prior",
    SharedPrior,
    "target=@target intercept=flag terms=list:@term effects=@sparse_effects(d=e) "
    "own=@average_prior(d) node=int[d]<e",
    holds=_sound_prior,
)

# Posteriors and intervals.
declare("linear", "linear", Linear, "offset=float[1,n] columns=float[1,n,*] design=@design(n)")
declare(
    "own_effects",
    "own_effects",
    OwnEffects,
    "likelihood=@likelihood(n) taken_out=float[n,*] tau2,noise=float[d] unit=float[n]|none",
)
declare(
    "tied_normals",
    "posterior tied_normals",
    TiedNormals,
    "share=float[d] effects=@sparse_effects(d) linear=@linear(n) own=@own_effects(n,d)|none",
    holds=_sound_normals,
)
declare(
    "under_shared",
    "posterior",
    UnderShared,
    "prior=@shared_prior(d) data=@data(n) centre,variance=float[d,n] fitted=?flag",
    holds=_sound_cavities,
)
declare("own_cavities", "own_cavities", OwnCavities, "mean,variance,value,slope,rest=float[d,n]")
declare(
    "under_own_cavities",
    "posterior",
    UnderOwnCavities,
    "prior=@shared_prior data=@data(n) cavities=@own_cavities(n,d) normals=@tied_normals(n,d)",
    holds=_sound_cavities,
)
declare("rule_intervals", "calibration", RuleCalibration, "rule=@rule trend=@calibration")
declare(
    "tied_intervals",
    "calibration",
    TiedCalibration,
    "effects=@sparse_effects tau2,noise=number trend=@calibration",
)

# Format 2's tree.
declare("group_table", "term_effects", format2.GroupTable, "groups=value")
declare(
    "groups",
    "groups",
    format2.Tree,
    "names=value labels=list:index[*] level=int[g]<g parent=int[g]<g member=int[n]<g",
    holds=lambda x: x.is_sound,
)
declare(
    "effects",
    "effects",
    format2.TreeEffects,
    "coef=float[d,p] root=float[d,p,r] spread=float[d,*] mean,keep,sd=float[d,g] "
    "loadings=float[d,g,r]",
)
declare(
    "shared_prior",
    "prior shared_prior",
    SharedPrior,
    "target=@target intercept=flag groups=@groups(n,g) effects=@effects(d,g) own=@average_prior(d)",
    build=format2.prior,
    when=lambda _: False,
)
declare(
    "mixed_normals",
    "posterior",
    TiedNormals,
    "prior=@shared_prior(d) data=@data(n) noise=float[d]",
    build=format2.normals,
    holds=_sound_normals,
    when=lambda _: False,
)
