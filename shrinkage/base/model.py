"""The base of all models. Its other constructors are in the ``from_`` modules beside this."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from shrinkage._typing import Labels, Levels, LikelihoodChoice, Matrix, Missing, Numbers, Sparse
from shrinkage.base.from_counts import FromCounts
from shrinkage.base.from_estimates import FromEstimates
from shrinkage.base.from_replicates import FromReplicates
from shrinkage.base.keywords import lists_its_keywords
from shrinkage.base.options import Endog
from shrinkage.catalogue import MODELS, models_with
from shrinkage.errors import InputError
from shrinkage.inputs.covariance import observe_correlated, refuse_beside_cov
from shrinkage.inputs.observations import Observations, observe
from shrinkage.inputs.options import as_choice
from shrinkage.likelihoods.base import Likelihood
from shrinkage.results.core import Results
from shrinkage.terms import Term


class Model(FromEstimates, FromReplicates, FromCounts, ABC):
    """Noisy estimates, and the structure of a prior for their true values.

    The constructor takes ``endog[i] ~ N(theta[i], se[i]**2)``, independently; the ``from_`` methods
    take counts, replicates and other kinds of data. The data and the
    prior's structure go to the constructor, and options of the algorithm to `fit`. Each model's
    signatures show which of the arguments below it takes.

    Parameters
    ----------
    endog : array_like
        One estimate per unit.
    se : float or array_like
        Standard errors. Zero marks a known value, and infinity a unit with no information.
        A Series is matched to `endog` by index.
    df : float or array_like, optional
        The degrees of freedom of each `se`, if it is an estimate; infinity marks a known one. The
        errors then follow Student's t, under a prior for their variances that is learned from all
        units. A model that cannot do that refuses `df`.
    labels : array_like, optional
        Names of the units; by default the index of `endog`. They may repeat.
    missing : {"raise", "drop"}
        What to do with rows that have a missing value.
    exog : array_like, optional
        Covariates, in models that take them. No intercept is added.
    variance_trend : array_like, optional
        With `df` or replicates: a value per unit, such as a gene's mean expression, with which the
        variances' prior moves smoothly.
    likelihood : {"exact", "normal"}, optional
        For counts and replicates. ``"normal"`` transforms the counts, or takes each `se` as known.
        ``"exact"`` is the default for `Auto` and `NPMLE`, and for the sparse priors on replicates;
        `NormalNormal` and `HierarchicalNormal` have it on request.
    groups : array_like or table, optional
        Each unit's group, such as its study or region; or a table with a column for each level of
        nesting, outermost first. A unit is drawn towards its group, and each level has its own
        variance. `Auto`, `NormalNormal` and `HierarchicalNormal` take it, with any kind of data.
    structure : Term or list of Term, optional
        What else ties the units together, from `shrinkage.terms`. Its effects help to predict the
        true values, and stay in them. The models that take `groups` take it.
    cov : array_like or scipy sparse matrix, optional
        The covariance of the errors, in place of `se`, for the same three models.
        ``docs/structures.md`` has the models for all of these, and their limits.

    Attributes
    ----------
    data : Observations
        The checked data.
    """

    #: What the model can do beyond the common interface, and what it needs:
    #:
    #: - ``"covariates"``, ``"groups"``, ``"structure"``, ``"rows"``, ``"covariance"``: it takes
    #:   such data.
    #: - ``"t errors"``, ``"any likelihood"``: it can use that likelihood exactly; and with
    #:   ``"exact by default"`` it does so unless told otherwise.
    #: - ``"bins"``: it can be fitted to bins of units, as `fit_partitions` needs.
    #: - ``"prior"``, ``"clusters"``, ``"chains"``, ``"linear"``, ``"variances"``: its results can
    #:   have `Results.predict`, `Results.partition`, `Results.diagnostics`,
    #:   `Results.conditional_oc` and `Results.variances`.
    #: - ``"equal values"``: units in one cluster have exactly the same true value.
    #: - ``"signs from the null"``: `Results.lfsr` measures signs from its null.
    #: - ``"given prior"``, ``"replicates"``, ``"counts"``: it needs that from the user.
    features: ClassVar[frozenset[str]] = frozenset()

    def __init_subclass__(cls, abstract: bool = False) -> None:
        if not abstract and cls.__module__.startswith("shrinkage.models."):
            MODELS[cls.__name__] = cls
        if cls.__module__.startswith("shrinkage."):
            for method in {"__init__", "fit"} & set(vars(cls)):
                setattr(cls, method, lists_its_keywords(vars(cls)[method]))

    @lists_its_keywords
    def __init__(
        self,
        endog: Endog,
        se: Numbers | None = None,
        df: Numbers | None = None,
        *,
        labels: Labels | None = None,
        missing: Missing = "raise",
        exog: Matrix | None = None,
        variance_trend: Numbers | None = None,
        likelihood: LikelihoodChoice = None,
        groups: Levels | None = None,
        structure: Term | Sequence[Term] | None = None,
        cov: Matrix | Sparse | None = None,
    ) -> None:
        # The other constructors check their own arguments, and hand over the outcome.
        if cov is not None:
            self._require("covariance")
            if isinstance(endog, Observations):
                raise InputError("cov is for plain estimates: give it to the constructor.")
            refuse_beside_cov(se=se, df=df, variance_trend=variance_trend)
            endog = observe_correlated(endog, cov, labels=labels, missing=missing, exog=exog)
        elif not isinstance(endog, Observations):
            endog = observe(
                endog,
                se,
                df,
                labels=labels,
                missing=missing,
                exog=exog,
                variance_trend=variance_trend,
            )
        elif df is not None or variance_trend is not None:
            name = "variance_trend" if df is None else "df"
            raise InputError(
                f"{name} does not apply to {endog.likelihood.source.name} data that are given in "
                "this way. Leave it out."
            )
        if endog.covariates is not None and "covariates" not in self.features:
            raise InputError(
                f"{type(self).__name__} takes no covariates. "
                f"These models do: {models_with('covariates')}."
            )
        if groups is not None:
            self._require("groups")
            endog = endog.with_groups(groups, missing)
        if structure is not None:
            self._require("structure")
            endog = endog.with_structure(structure, missing)
        for feature in endog.structures:
            self._require(feature)
        if endog.structures:
            endog.check_terms()
        exact = self._is_exact(endog.likelihood.source, likelihood)
        # A model that estimates variances in its own way reads the replicates, and not their se.
        models_variances = "variances" in self.features and "t errors" not in self.features
        self.data = endog.with_likelihood(exact=exact, quietly=models_variances)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} model of {len(self.data):,} units>"

    @abstractmethod
    def fit(self) -> Results:
        """Compute the posterior of the true values."""

    def _can_be_exact(self, source: Likelihood) -> bool:
        return source.feature in self.features

    def _is_exact(self, source: Likelihood, choice: LikelihoodChoice) -> bool:
        """Say whether the fit is to go beyond normal errors, or refuse the `choice`."""
        if choice is not None:
            as_choice(choice, "likelihood", ("exact", "normal"))
        able = self._can_be_exact(source)
        by_default = able and "exact by default" in self.features
        if not source.rules_out_approximation(choice, by_default):
            return False
        if not able:
            raise InputError(
                f"{type(self).__name__} takes the errors as normal, and cannot use the exact "
                f"{source.name} likelihood. These models can: {models_with(source.feature)}."
            )
        return True

    @property
    def endog(self) -> np.ndarray:
        """The checked estimates (read-only), on the working scale."""
        return self.data.y

    @property
    def se(self) -> np.ndarray:
        """The checked standard errors (read-only), on the working scale."""
        return self.data.se
