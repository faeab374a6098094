"""The keywords that a model takes: its signatures show them, and a `TypeError` lists them.

A signature leaves out data that the model cannot use. They are let through all the same, so that
None does no harm, and so that `Model` can name the models that would use them.
"""

from collections.abc import Callable, Collection
from difflib import get_close_matches
from functools import cache, wraps
from inspect import Parameter, Signature, signature, unwrap
from types import MethodType
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar, get_args, get_type_hints

from shrinkage.catalogue import models

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")

#: The keywords of `Model` that hold data, and not options of the prior.
DATA = frozenset(
    {"df", "labels", "missing", "exog", "variance_trend", "groups", "structure", "cov"}
)


def lists_its_keywords(function: Callable[Arguments, Outcome]) -> Callable[Arguments, Outcome]:
    """Decorate a function, or a model's ``__init__`` or ``fit``, with `refuse_unknown`.

    In its signature, ``**options: Unpack[...]`` is replaced by the keywords that it stands for.
    """
    is_method, whole = "." in function.__qualname__, signature(function)
    own, shared = _named(whole), _unpacked(function)
    lacks_df = bool(shared) and "df" not in whole.parameters

    @wraps(function)
    def checked(*args: Any, **keywords: Any) -> Outcome:
        # After self, endog and se comes df, whether or not the signature shows it.
        if lacks_df and len(args) == 4 and "df" not in keywords:
            keywords["df"], args = args[-1], args[:-1]
        refuse_unknown(checked, keywords, type(args[0]) if is_method and args else None)
        return function(*args, **keywords)

    if shared:
        vars(checked)["__signature__"] = whole.replace(parameters=own + shared)
    return checked


if TYPE_CHECKING:
    from builtins import classmethod as constructor
else:

    class constructor(classmethod):
        """A ``from_`` method, whose signature and keywords are those of the model it is read on."""

        def __get__(self, instance, model):
            return MethodType(_for_model(self.__func__, model), model)


@cache
def _for_model(function: Callable[..., Any], model: Any) -> Callable[..., Any]:
    @wraps(function)
    def checked(*args: Any, **keywords: Any) -> Any:
        refuse_unknown(checked, keywords, model)
        return function(*args, **keywords)

    whole, taken = signature(function), signature(model.__init__).parameters
    if _keywords(model.__init__) is not None:
        refused = DATA - {"labels", "missing", *taken}
        own = _named(whole) + [x for x in _unpacked(function) if x.name in DATA]
        own = [x for x in own if x.name not in refused]
        options = [
            x.replace(kind=x.KEYWORD_ONLY)
            for x in list(taken.values())[2:]
            if x.name not in {"se", *DATA, *whole.parameters}
        ]
        vars(checked)["__signature__"] = whole.replace(parameters=own + options)
    return checked


def refuse_unknown(
    function: Callable[..., Any], given: Collection[str], model: type | None = None
) -> None:
    """Raise a `TypeError` if a function, or a method of `model`, lacks one of these keywords."""
    if (known := _keywords(function)) is None:
        return
    # A constructor that passes its options on leaves it to Model to refuse data.
    let_through = DATA if _keywords(unwrap(function)) is None else ()
    if not (unknown := [x for x in given if x not in known and x not in let_through]):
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


def _takes(model: type, method: str, keyword: str) -> bool:
    return keyword in (_keywords(getattr(model, method)) or ())


@cache
def _keywords(function: Callable[..., Any]) -> tuple[str, ...] | None:
    """Return the names of a function's arguments; None if it takes any keyword."""
    parameters = signature(function).parameters.values()
    if any(x.kind is x.VAR_KEYWORD for x in parameters):
        return None
    return tuple(x.name for x in parameters if x.name not in ("self", "cls"))


def _named(whole: Signature) -> list[Parameter]:
    return [x for x in whole.parameters.values() if x.kind is not x.VAR_KEYWORD]


def _unpacked(function: Callable[..., Any]) -> list[Parameter]:
    """Return the keywords that a function's ``**options: Unpack[...]`` stands for."""
    rest = [x for x in signature(function).parameters.values() if x.kind is x.VAR_KEYWORD]
    if not rest:
        return []
    written = get_type_hints(function).get(rest[0].name)
    return [
        Parameter(
            x, Parameter.KEYWORD_ONLY, default="raise" if x == "missing" else None, annotation=kind
        )
        for options in get_args(written)
        for x, kind in options.__annotations__.items()
    ]
