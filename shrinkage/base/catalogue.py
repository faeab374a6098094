"""The package's models by name. `Model` enters each of its subclasses here."""

from typing import Any

MODELS: dict[str, Any] = {}


def models_with(feature: str) -> str:
    """Name the models that have a feature, for a message."""
    return ", ".join(sorted(name for name, model in MODELS.items() if feature in model.features))
