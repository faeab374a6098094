"""The forms of units that are tied together."""

from shrinkage.inputs.adjustment import Adjustment, Records
from shrinkage.inputs.groups import Groups
from shrinkage.latent.effects import Effects
from shrinkage.latent.posterior import MixedPosterior
from shrinkage.latent.prior import SharedPrior, UnderShared
from shrinkage.likelihoods.adjusted import AdjustedBinomial
from shrinkage.likelihoods.correlated import Correlated
from shrinkage.storage.schema import declare


def _coefficients_match_design(posterior: MixedPosterior | UnderShared) -> bool:
    prior, adjustment = posterior.prior, posterior.data.adjustment
    width, count = prior.design(posterior.data).shape[1], prior.effects.coef.shape[1]
    if isinstance(posterior, UnderShared):
        return width <= count
    return width + (0 if adjustment is None else len(adjustment.slopes)) == count


declare(
    "groups",
    "groups",
    Groups,
    "names=value labels=list:index[*] level=int[g]<g parent=int[g]<g member=int[n]<g",
    holds=lambda x: x.is_a_tree,
)
declare(
    "adjustment",
    "adjustment",
    Adjustment,
    "records=@records(q) slopes=float[q] sigma2=number columns=float[n,q] within=float[*,*]",
    holds=lambda x: (
        x.within.shape[1] == len(x.slopes) + 1 and len(x.records.sizes) == len(x.columns)
    ),
)
declare(
    "records",
    "records",
    Records,
    "outcome=float[m] matrix=float[m,q] middle=float[q] unit=int[m]<m names,unit_columns=value "
    "recipe=@formula|none formula=text binary,pooled=flag",
    holds=lambda x: len(x.names) == len(x.middle),
)
declare(
    "correlated",
    "likelihood",
    Correlated,
    "y,se=float[n] absent=bool[n]|none correlation=sparse[n,n]",
)
declare(
    "logistic",
    "likelihood",
    AdjustedBinomial,
    "events,trials,shift,slope,level=float[n]",
)
declare(
    "mixed_normals",
    "posterior",
    MixedPosterior,
    "prior=@shared_prior(n,d) data=@data(n) noise=float[d]",
    holds=_coefficients_match_design,
)
declare(
    "under_shared",
    "posterior",
    UnderShared,
    "prior=@shared_prior(n,d) data=@data(n) centre,variance=float[d,n]",
    holds=_coefficients_match_design,
)
declare(
    "shared_prior",
    "prior shared_prior",
    SharedPrior,
    "target=@target intercept=flag groups=@groups(n,g) effects=@effects(d,g) own=@average_prior(d)",
    holds=lambda x: x.effects.spread.shape[1] == len(x.groups.names),
)
declare(
    "effects",
    "effects",
    Effects,
    "coef=float[d,p] root=float[d,p,r] spread=float[d,*] mean,keep,sd=float[d,g] "
    "loadings=float[d,g,r]",
)
