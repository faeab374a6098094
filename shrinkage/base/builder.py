"""The step that every ``from_`` method of `Model` ends with."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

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
    def _from_checked(cls, checked: Observations, options: Mapping[str, Any]) -> Self:
        missing = options.get("missing", "raise")
        if (groups := options.get("groups")) is not None:
            cls._require("groups")
            checked = checked.with_groups(groups, missing)
        if (structure := options.get("structure")) is not None:
            cls._require("structure")
            checked = checked.with_structure(structure, missing)
        spent = {"labels", "missing", "exog", "groups", "structure"}
        build: Callable[..., Self] = cls
        return build(checked, checked.se, **{k: x for k, x in options.items() if k not in spent})


def of_units(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that are checked along with the data, of whatever kind."""
    defaults = {"labels": None, "missing": "raise", "exog": None}
    return {name: options.get(name, x) for name, x in defaults.items()}
