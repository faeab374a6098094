"""The package's errors and warnings."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

#: A message names this many rows, and counts the rest.
ROWS_NAMED = 8

#: The list that takes the messages of warnings, if any, and whether it silences them.
_collected: ContextVar[tuple[list[str], bool] | None] = ContextVar("collected", default=None)


class ShrinkageError(ValueError):
    """The base of every error that the package raises on purpose."""


class InputError(ShrinkageError):
    """The data or an option cannot be used. The message names the cause and the rows."""


class TooLargeError(InputError):
    """The request would need too much time or memory. The message names another way."""


class NotSupportedError(ShrinkageError, AttributeError):
    """The model cannot answer the question. The message names the models that can."""


class ShrinkageWarning(UserWarning):
    """The base of every warning that the package gives."""


class DataWarning(ShrinkageWarning):
    """Some rows needed special treatment. The message says which, and what was done."""


class ConvergenceWarning(ShrinkageWarning):
    """A fit may not have converged. The message names the option to raise."""


def warn(message: str, category: type[ShrinkageWarning]) -> None:
    """Give a warning that points at the user's line, however deep the call."""
    messages, silent = _collected.get() or ([], False)
    messages.append(message)
    if silent:
        return
    frame, level = sys._getframe(), 1
    # A cached property passes through functools.
    ours = ("shrinkage", "functools")
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collected_warnings(*, silent: bool = True) -> Iterator[list[str]]:
    """Keep the messages of `warn` in a list. Unlike ``catch_warnings``, it is safe in threads."""
    messages: list[str] = []
    token = _collected.set((messages, silent))
    try:
        yield messages
    finally:
        _collected.reset(token)


def name_rows(labels: Sequence[Any], noun: str = "row") -> str:
    """Name rows in a message: ``row 3`` or ``rows 'a', 'b' and 40 more``."""
    shown = [repr(str(x)) if isinstance(x, str) else str(x) for x in labels[:ROWS_NAMED]]
    more = f" and {len(labels) - ROWS_NAMED:,} more" if len(labels) > ROWS_NAMED else ""
    return f"{noun}{'' if len(labels) == 1 else 's'} {', '.join(shown)}{more}"
