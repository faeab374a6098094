"""The step that every ``from_`` method of `Model` ends with."""

from collections.abc import Callable
from typing import ClassVar, Self

from shrinkage._typing import Missing
from shrinkage.base.options import Options
from shrinkage.catalogue import models_with
from shrinkage.errors import InputError
from shrinkage.inputs.observations import Observations

#: What can tie units together, and how a model that cannot use it says so.
STRUCTURES = {
    "groups": "takes no groups",
    "structure": "takes no structure",
    "rows": "cannot be fitted to rows with covariates",
    "covariance": "takes the errors as independent, and cannot use their covariance",
}


class Builder:
    """Makes a model from checked data, or refuses what the model cannot use."""

    features: ClassVar[frozenset[str]]

    @classmethod
    def _require(cls, structure: str) -> None:
        if structure not in cls.features:
            raise InputError(
                f"{cls.__name__} {STRUCTURES[structure]}. Use one of {models_with(structure)}."
            )

    @classmethod
    def _from_checked(cls, checked: Observations, missing: Missing, options: Options) -> Self:
        if (groups := options.pop("groups", None)) is not None:
            cls._require("groups")
            checked = checked.with_groups(groups, missing)
        if (structure := options.pop("structure", None)) is not None:
            cls._require("structure")
            checked = checked.with_structure(structure, missing)
        build: Callable[..., Self] = cls
        return build(checked, checked.se, **options)
