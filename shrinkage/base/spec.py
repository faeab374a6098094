"""A model with its options and no data."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, Unpack

from shrinkage._typing import Floats, Seed
from shrinkage.base.keywords import DATA, refuse_unknown
from shrinkage.base.model import Model
from shrinkage.base.options import ModelOptions
from shrinkage.errors import InputError
from shrinkage.inputs.observations import Observations
from shrinkage.likelihoods.base import Split
from shrinkage.likelihoods.correlated import Correlated
from shrinkage.results.core import Results


@dataclass(frozen=True)
class Spec:
    """A model's class, the options of its constructor, and those of its `fit`. See `spec`."""

    model: type[Model]
    options: Mapping[str, Any]
    fit_options: Mapping[str, Any]

    def __repr__(self) -> str:
        chosen = ", ".join(f"{k}={v!r}" for k, v in {**self.options, **self.fit_options}.items())
        return f"{self.model.__name__}({chosen})" if chosen else self.model.__name__

    def run(self, data: Observations, rng: Seed = None, progress: bool | None = False) -> Results:
        """Fit checked data, less any covariates that the model does not take.

        `rng` is used if the model samples and the spec has no seed.
        """
        if "covariates" not in self.model.features:
            data = replace(data, covariates=None)
        model = self.model(data, data.se, **self.options)
        accepted = inspect.signature(model.fit).parameters
        quiet = {k: v for k, v in {"rng": rng, "progress": progress}.items() if k in accepted}
        return model.fit(**quiet | dict(self.fit_options))

    def estimates_on(self, split: Split, data: Observations, seed: int) -> Floats:
        """Fit a split of the data, and return the estimates of its scored units.

        A model that cannot use the terms, or the errors' correlations, goes without them.
        """
        features, training = self.model.features, split.training
        if isinstance(training, Correlated) and "covariance" not in features:
            training = training.without_correlation()
        terms = data.terms if "structure" in features else ()
        res = self.run(replace(data, likelihood=training, terms=terms), seed)
        return res.params.to_numpy()[split.scored]


#: One model, a list of them, or a dict of them by name.
Models: TypeAlias = (
    type[Model] | Spec | Sequence[type[Model] | Spec] | Mapping[Any, type[Model] | Spec]
)


def spec(
    model: type[Model] | Spec,
    *,
    fit: Mapping[str, object] | None = None,
    **options: Unpack[ModelOptions],
) -> Spec:
    """Bundle a model with its options, for use wherever a model's class is accepted.

    Parameters
    ----------
    model : type or Spec
        A model of normal means, or a spec to which the options are added.
    fit : dict, optional
        Options of `fit`.
    **options
        Options of the constructor.

    Examples
    --------
    >>> sh.spec(sh.NormalNormal, target=0, fit={"method": "ml"})
    NormalNormal(target=0, method='ml')
    """
    if isinstance(model, Spec):
        return spec(
            model.model, fit={**model.fit_options, **(fit or {})}, **{**model.options, **options}
        )
    if not (inspect.isclass(model) and issubclass(model, Model)) or "counts" in model.features:
        raise InputError(
            f"Expected the class of a model of normal means, such as sh.NormalNormal, or a "
            f"sh.spec; got {model!r}."
        )
    if given := sorted({"endog", "se", *DATA} & set(options)):
        raise InputError(f"A spec holds options and no data, so it cannot take {given[0]}.")
    if given := sorted({"link", "offset", "pooled"} & set(options)):
        raise InputError(
            f"{given[0]} belongs to the data, and not to a spec: give it to the from_ method that "
            "builds the model."
        )
    # A misspelt or missing option is refused now, and not deep inside a study.
    refuse_unknown(model.__init__, options, model)
    refuse_unknown(model.fit, fit or {}, model)
    try:
        inspect.signature(model).bind(None, None, **options)
        inspect.signature(model.fit).bind(None, **(fit or {}))
    except TypeError as error:
        raise TypeError(f"{model.__name__} {error}") from None
    return Spec(model, dict(options), dict(fit or {}))


def specs_by_name(models: Models) -> dict[Any, Spec]:
    """Return specs by name, from one model, a list or a dict of them."""
    return {name: spec(model) for name, model in by_name(models).items()}


def by_name(models: Any) -> dict[Any, Any]:
    """Return one model, a list or a dict as a dict. Classes become specs; functions are kept."""
    if not isinstance(models, Mapping):
        listed = list(models) if isinstance(models, list | tuple) else [models]
        named = {getattr(x, "__name__", None) or repr(x): x for x in listed}
        if len(named) < len(listed):
            raise InputError("Two models have the same name. Pass a dict from names to models.")
        models = named
    if not models:
        raise InputError("No model was given. Name at least one.")
    return {
        name: x if callable(x) and not inspect.isclass(x) else spec(x) for name, x in models.items()
    }
