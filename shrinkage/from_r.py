"""What the R package calls: plain lists in and out, which every reticulate can convert."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import shrinkage
from shrinkage import catalogue
from shrinkage.catalogue import model_named
from shrinkage.errors import InputError, ShrinkageError, collected_warnings
from shrinkage.results.core import Results

if shrinkage.__file__ is None:
    raise ImportError("A folder named shrinkage hides the Python package. Start R somewhere else.")


def models() -> list[str]:
    """Name the models."""
    return sorted(catalogue.models())


def fit(
    model: str, source: str, data: dict[str, Any], options: dict[str, Any], seed: float
) -> dict[str, Any]:
    """Build a model by its constructor `source`, and fit it. Each option goes where it belongs."""

    def work() -> dict[str, Any]:
        cls, given = model_named(model), dict(options or {})
        if given.get("candidates") is not None:
            given["candidates"] = [model_named(x) for x in np.atleast_1d(given["candidates"])]
        accepted = set(inspect.signature(cls.fit).parameters)
        later = {name: given.pop(name) for name in accepted & set(given)}
        if "rng" in accepted:
            later.setdefault("rng", seed)
        if ("counts" in cls.features) != (source == "counts"):
            need = "counts alone" if source != "counts" else "se, trials, sd and n, or replicates"
            raise InputError(f"{cls.__name__} takes {need}.")
        build = cls if source in ("estimates", "counts") else getattr(cls, source)
        res = build(**{name: _decoded(x) for name, x in data.items()}, **given).fit(**later)
        return {"results": res, "kept": res.model.data.rows.kept.tolist()}

    return _reply(work)


def ask(res: Results, member: str, arguments: dict[str, Any]) -> dict[str, Any]:
    """Return a member of the results, called with `arguments` if it is a method."""

    def work() -> Any:
        value = getattr(res, member)
        return _encoded(value(**(arguments or {})) if callable(value) else value)

    return _reply(work)


def _reply(work: Callable[[], Any]) -> dict[str, Any]:
    with collected_warnings() as messages:
        try:
            return {"value": work(), "warnings": messages}
        # A TypeError is how Python refuses a misspelt option.
        except (ShrinkageError, TypeError) as error:
            return {"error": str(error), "warnings": messages}


def _decoded(value: Any) -> Any:
    """Turn a list of columns into a table; R sends a vector of one as a bare value."""
    if not isinstance(value, dict):
        return value
    columns = np.reshape(value["values"], (-1, int(value["rows"]))).T
    return (
        pd.DataFrame(columns, columns=np.atleast_1d(value["names"]))
        if value.get("names")
        else columns
    )


def _encoded(value: Any) -> Any:
    if isinstance(value, pd.Series):
        value = value.to_frame()
    if isinstance(value, pd.DataFrame):
        rows, columns = ([str(x) for x in axis] for axis in value.axes)
        return {
            "rows": rows,
            "columns": columns,
            "values": value.to_numpy(float).ravel("F").tolist(),
        }
    return value if isinstance(value, bool | float) else str(value)
