"""The package's models by name. `Model` enters each of its subclasses here."""

import re
from importlib import import_module
from typing import Any

from shrinkage.errors import InputError

MODELS: dict[str, Any] = {}


def models() -> dict[str, Any]:
    """Return the models by name, once all have been imported."""
    import_module("shrinkage._public")
    return MODELS


def models_with(feature: str) -> str:
    """Name the models that have a feature, for a message."""
    return ", ".join(sorted(name for name, x in models().items() if feature in x.features))


def kebab_case(name: str) -> str:
    """Write a class's name as the command does: ``nig-mixture``."""
    return re.sub("(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "-", name).lower()


def model_named(name: str) -> Any:
    """Return a model by its name, in any letter case, with or without hyphens or underscores."""
    for own, model in models().items():
        if own.lower() == re.sub("[-_]", "", str(name).lower()):
            return model
    raise InputError(f"There is no model {name!r}. The models are {', '.join(sorted(MODELS))}.")
