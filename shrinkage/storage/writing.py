"""Results as JSON and arrays. A node is a plain value, or a list of a kind and its parts."""

import inspect
import math
from typing import Any

import numpy as np

from shrinkage.likelihoods.links import LINKS, Link
from shrinkage.priors.averaged import DeferredPrior
from shrinkage.storage.forms import FORMS
from shrinkage.storage.schema import Form
from shrinkage.storage.values import parts_of, refusal


class Writer:
    """Collects the `parts` and `arrays` that nodes refer to, each once."""

    def __init__(self) -> None:
        self.parts: list[Any] = []
        self.arrays: list[np.ndarray] = []
        self._forms: dict[type, list[Form]] = {}
        for form in FORMS.values():
            self._forms.setdefault(form.cls, []).append(form)
        # Each value is held here, so that its id is not given to another.
        self._seen: dict[int, tuple[Any, Any]] = {}

    def node(self, value: Any) -> Any:
        """Return the node of a value."""
        if isinstance(value, np.number | np.bool_ | np.str_) and value.dtype.kind != "m":
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return ["float", repr(value)]
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if type(value) in (list, tuple):
            return [type(value).__name__, *map(self.node, value)]
        if isinstance(value, dict):
            return ["dict", *(self.node(x) for pair in value.items() for x in pair)]
        if isinstance(value, DeferredPrior):
            value = value.resolved
        if id(value) not in self._seen:
            self._seen[id(value)] = value, self._composite(value)
        return self._seen[id(value)][1]

    def _composite(self, value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.dtype.kind != "O":
            self.arrays.append(value)
            return ["array", len(self.arrays) - 1]
        if isinstance(value, Link):
            return ["link", next(name for name, link in LINKS.items() if link == value)]
        if inspect.isclass(value):
            if value not in self._forms:
                raise refusal(value)
            return ["model", self._forms[value][-1].name]
        suited = [x for x in self._forms.get(type(value), []) if x.when is None or x.when(value)]
        if suited:
            form = suited[-1]
            fields = {name: self.node(x) for name, x in form.read(value).items()}
            self.parts.append({"form": form.name, "fields": fields})
            return ["part", len(self.parts) - 1]
        kind, *parts = parts_of(value)
        return [kind, *map(self.node, parts)]
