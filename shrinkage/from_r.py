"""What the R package calls: plain lists in and out, which every reticulate can convert."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

import shrinkage
from shrinkage import catalogue
from shrinkage.catalogue import model_named
from shrinkage.errors import InputError, ShrinkageError, collected_warnings
from shrinkage.results.core import Results
from shrinkage.terms import Factor

if shrinkage.__file__ is None:
    raise ImportError("A folder named shrinkage hides the Python package. Start R somewhere else.")

#: Each family of priors, with the names that R gives its parameters.
FAMILIES: dict[str, Callable[..., Any]] = {
    "normal": lambda mean=0, sd=1: stats.norm(mean, sd),
    "t": lambda df, location=0, scale=1: stats.t(df, location, scale),
    "cauchy": lambda location=0, scale=1: stats.cauchy(location, scale),
    "laplace": lambda location=0, scale=1: stats.laplace(location, scale),
    "logistic": lambda location=0, scale=1: stats.logistic(location, scale),
    "uniform": lambda min=0, max=1: stats.uniform(min, max - min),
    "beta": lambda shape1, shape2: stats.beta(shape1, shape2),
    "gamma": lambda shape, rate=1: stats.gamma(shape, scale=1 / rate),
    "exponential": lambda rate=1: stats.expon(scale=1 / rate),
    "lognormal": lambda meanlog=0, sdlog=1: stats.lognorm(sdlog, scale=np.exp(meanlog)),
    "half_normal": lambda sd=1: stats.halfnorm(scale=sd),
    "half_cauchy": lambda scale=1: stats.halfcauchy(scale=scale),
    "multivariate_normal": lambda mean, cov: stats.multivariate_normal(mean, cov),
}

NEEDS_ERRORS = (
    "se, trials, sd and n, or replicates; or exposure, for observed and expected counts. A "
    "misspelt column is NULL, and so counts as not given. See ?shrink for the other kinds of data"
)


def models() -> list[str]:
    """Name the models that need only data, so that a program can fit each of them in turn."""
    return sorted(k for k, x in catalogue.models().items() if "given prior" not in x.features)


def fit(
    model: str, source: str, data: dict[str, Any], options: dict[str, Any], seed: float
) -> dict[str, Any]:
    """Build a model by its constructor `source`, and fit it. Each option goes where it belongs."""

    def work() -> dict[str, Any]:
        cls, given = model_named(model), _all_decoded(options)
        if given.get("candidates") is not None:
            given["candidates"] = [model_named(x) for x in np.atleast_1d(given["candidates"])]
        accepted = set(inspect.signature(cls.fit).parameters)
        later = {name: given.pop(name) for name in accepted & set(given)}
        if "rng" in accepted:
            later.setdefault("rng", seed)
        if ("counts" in cls.features) != (source == "counts"):
            need = "counts alone" if source != "counts" else NEEDS_ERRORS
            raise InputError(f"{cls.__name__} takes {need}.")
        build = cls if source in ("estimates", "counts") else getattr(cls, source)
        return _described(build(**_all_decoded(data), **given).fit(**later))

    return _reply(work)


def ask(res: Results, member: str, arguments: dict[str, Any]) -> dict[str, Any]:
    """Return a member of the results, called with `arguments` if it is a method."""

    def work() -> Any:
        if member.startswith("_") or not hasattr(type(res), member):
            raise InputError(f"The results of {type(res.model).__name__} have no {member!r}.")
        value = getattr(res, member)
        if callable(value):
            return _encoded(value(**_all_decoded(arguments)))
        if arguments:
            raise InputError(f"{member} takes no arguments.")
        return _encoded(value)

    return _reply(work)


def load(path: str) -> dict[str, Any]:
    """Read the results that `Results.save` wrote."""
    return _reply(lambda: shrinkage.load(path))


def _reply(work: Callable[[], Any]) -> dict[str, Any]:
    with collected_warnings() as messages:
        try:
            return {"value": work(), "warnings": messages}
        # A TypeError is how Python refuses a misspelt option.
        except (ShrinkageError, TypeError) as error:
            return {"error": str(error), "warnings": messages}


def _all_decoded(arguments: dict[str, Any]) -> dict[str, Any]:
    found = {name: _decoded(x) for name, x in (arguments or {}).items()}
    if isinstance(table := found.get("structure"), pd.DataFrame):
        # An Index keeps its name, and is matched by position.
        found["structure"] = [Factor(pd.Index(x)) for _, x in table.items()]
    return found


def _decoded(value: Any) -> Any:
    """Rebuild what r/R/encoding.R took apart. R sends a vector of one as a bare value."""
    if not isinstance(value, dict):
        return value
    if "family" in value:
        return _distribution(value["family"], _all_decoded(value["parameters"]))
    if "columns" in value:
        return pd.DataFrame(dict(zip(value["names"], value["columns"], strict=True)))
    if "size" in value:
        where = np.array([value["i"], value["j"]], dtype=np.intp) - 1
        return sparse.coo_array((value["values"], tuple(where)), (int(value["size"]),) * 2)
    if "rows" not in value:
        return value
    columns = np.reshape(value["values"], (-1, int(value["rows"]))).T
    return (
        pd.DataFrame(columns, value.get("index"), np.atleast_1d(value["names"]))
        if value.get("names")
        else columns
    )


def _distribution(family: str, parameters: dict[str, Any]) -> Any:
    if family not in FAMILIES:
        raise InputError(f"There is no family {family!r}. The families are {', '.join(FAMILIES)}.")
    try:
        return FAMILIES[family](**parameters)
    except (TypeError, ValueError, ZeroDivisionError) as error:
        names = ", ".join(inspect.signature(FAMILIES[family]).parameters)
        cause = str(error).removeprefix("<lambda>() ")
        raise InputError(f"The {family} family takes {names}: {cause}.") from None


def _described(res: Results) -> dict[str, Any]:
    kept, link = res.parts.data.rows.kept.tolist(), res.parts.data.link
    scale = "" if link.linear else link.scale
    return {"results": res, "kept": kept, "model": type(res.model).__name__, "scale": scale}


def _encoded(value: Any) -> Any:
    if isinstance(value, Results):
        return _described(value)
    if isinstance(value, pd.Series):
        value = value.to_frame()
    if isinstance(value, pd.DataFrame):
        return _encoded_table(value)
    if isinstance(value, list):
        return [str(x) for x in value]
    if isinstance(value, bool | np.bool_):
        return bool(value)
    # R's integers stop at 2^31, and its doubles do not.
    return float(value) if isinstance(value, int | float | np.number) else str(value)


def _encoded_table(table: pd.DataFrame) -> dict[str, Any]:
    """Send the numbers as one matrix; and the text columns and the index's levels beside it."""
    numeric = np.array([pd.api.types.is_numeric_dtype(x) for x in table.dtypes], dtype=bool)
    numbers, index = table.loc[:, numeric], table.index
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    return {
        "rows": [str(x) for x in index],
        "columns": [str(x) for x in numbers.columns],
        "values": numbers.to_numpy(float).ravel("F").tolist(),
        "text": {str(name): [str(x) for x in own] for name, own in table.loc[:, ~numeric].items()},
        "levels": [[str(x) for x in level] for level in levels if len(levels) > 1],
        "threshold": _encoded(table.attrs["threshold"]) if "threshold" in table.attrs else None,
    }
