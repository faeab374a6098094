"""The `TypeError` for an unknown keyword argument, with what the caller could give instead."""

import inspect
from collections.abc import Callable, Collection
from difflib import get_close_matches
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from shrinkage.catalogue import models

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")


def lists_its_keywords(function: Callable[Arguments, Outcome]) -> Callable[Arguments, Outcome]:
    """Decorate a function, or a model's constructor or ``fit``, with `refuse_unknown`."""
    is_method = "." in function.__qualname__

    @wraps(function)
    def checked(*args: Arguments.args, **keywords: Arguments.kwargs) -> Outcome:
        model = None
        if is_method and args:
            model = args[0] if isinstance(args[0], type) else type(args[0])
        refuse_unknown(function, keywords, model)
        return function(*args, **keywords)

    return checked


def refuse_unknown(
    function: Callable[..., Any], given: Collection[str], model: type | None = None
) -> None:
    """Raise a `TypeError` if a function, or a method of `model`, lacks one of these keywords."""
    known = _keywords(function)
    if model is not None and function.__name__.startswith("from_"):
        known = _with_options(function, model)
    if known is None or not (unknown := [x for x in given if x not in known]):
        return
    keyword, name = unknown[0], function.__name__
    if model is not None:
        name = f"{model.__name__}.{name}".removesuffix(".__init__")
    sentences = [
        f"{name}() got an unexpected keyword argument {keyword!r}.",
        _advice(keyword, function, model)
        or "".join(f"Did you mean {x!r}?" for x in get_close_matches(keyword, known, 1)),
        f"{name}() takes {', '.join(known) or 'no arguments'}.",
    ]
    raise TypeError(" ".join(filter(None, sentences)))


def _advice(keyword: str, function: Callable[..., Any], model: Any) -> str:
    """Say where a keyword belongs, if it is one that some model takes."""
    method = "fit" if function.__name__ == "fit" else "__init__"
    others = sorted(name for name, x in models().items() if _takes(x, method, keyword))
    if model is None:
        return "Give it to a model, and pass that model in place of the data." if others else ""
    if method == "__init__" and _takes(model, "fit", keyword):
        return "Give it to fit()."
    if method == "fit" and _takes(model, "__init__", keyword):
        return f"Give it to {model.__name__}()."
    return f"These models take it: {', '.join(others)}." if others else ""


@cache
def _with_options(constructor: Callable[..., Any], model: Any) -> tuple[str, ...] | None:
    """Return the arguments of a ``from_`` constructor, and the options that it passes on."""
    if (options := _keywords(model.__init__)) is None:
        return None
    own = list(inspect.signature(constructor).parameters.values())[1:]
    names = [x.name for x in own if x.kind is not x.VAR_KEYWORD]
    return tuple(dict.fromkeys([*names, *(x for x in options if x not in ("endog", "se"))]))


def _takes(model: type, method: str, keyword: str) -> bool:
    return keyword in (_keywords(getattr(model, method)) or ())


@cache
def _keywords(function: Callable[..., Any]) -> tuple[str, ...] | None:
    """Return the names of a function's arguments; None if it takes any keyword."""
    parameters = inspect.signature(function).parameters.values()
    if any(x.kind is x.VAR_KEYWORD for x in parameters):
        return None
    return tuple(x.name for x in parameters if x.name != "self")
