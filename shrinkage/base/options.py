"""The keyword arguments that constructors share, as types for ``**options``.

A model's constructor takes the set that matches its `features`, and passes it on to `Model`.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias, TypedDict

from shrinkage._typing import (
    Distribution,
    Labels,
    Levels,
    LikelihoodChoice,
    Matrix,
    Missing,
    MultivariateNormal,
    Naming,
    Numbers,
    Sparse,
)
from shrinkage.inputs.observations import Observations
from shrinkage.terms import Term

if TYPE_CHECKING:
    from shrinkage.base.spec import Models

#: Estimates; or the data that a ``from_`` method has checked.
Endog: TypeAlias = Numbers | Observations


class Common(Naming, total=False):
    """What every model of normal means takes."""

    likelihood: LikelihoodChoice


class WithCovariates(Common, total=False):
    """For a model with the feature ``"covariates"``."""

    exog: Matrix | None


class WithTErrors(Common, total=False):
    """For a model with the feature ``"t errors"``, which also takes `df` by position."""

    variance_trend: Numbers | None


class Ties(TypedDict, total=False):
    """What ties units together, whatever the kind of data."""

    groups: Levels | None
    structure: Term | Sequence[Term] | None


class WithTies(WithCovariates, WithTErrors, Ties):
    """For a model with all of those."""


class WithCovariance(WithTies, total=False):
    """For a model that also has the feature ``"covariance"``."""

    cov: Matrix | Sparse | None


class ModelOptions(TypedDict, total=False):
    """The options of all models' priors, which a ``from_`` method or a `spec` passes on.

    A type checker cannot tell from this which model takes which. `inspect.signature` can.
    """

    likelihood: LikelihoodChoice
    # The linear rules.
    target: Numbers | Literal["estimate", "mean"] | None
    blocks: Labels | None
    monotone: bool
    bins: Literal["log", "sure", "dynamic"] | int
    # HierarchicalNormal and FixedPrior.
    mean_prior: Distribution | MultivariateNormal | Literal["flat"] | None
    tau_prior: Distribution | Literal["flat"] | None
    prior: Distribution | None
    # Auto, NPMLE and the sparse priors.
    candidates: "Models | None"
    depends_on_se: bool | None
    null: float | Literal["auto"] | None
    equal_weights: bool
    mode: float | Literal["estimate"] | None
    components: Literal["normal", "uniform", "halfuniform"] | None
    sign: Literal["positive", "negative"] | None
    # ProductPartition.
    mu0: float | None
    sigma0_sq: float | None
    m: float | None
    # NIGMixture.
    n_components: int
    concentration: float
    m0: float | None
    zeta_sq: float | None
    a_lambda: float
    b_lambda: float
    a_alpha: float
    b_alpha: float | None
    a_beta: float
    b_beta: float | None


class Options(Ties, ModelOptions, total=False):
    """What every ``from_`` method takes besides its own arguments."""

    missing: Missing


class UnitOptions(Options, WithCovariates):
    """With `labels` and `exog`, for the methods whose data have a row per unit."""
