"""The public names and signatures of an installed version.

``python tests/support/released_api.py``, run with a release installed, writes its file in
``tests/released``.
"""

import inspect
import json
from argparse import _SubParsersAction
from pathlib import Path

import shrinkage as sh

FOLDER = Path(__file__).parents[1] / "released"


def parameters(function):
    """Return each parameter's name, kind and default; None if there is no signature."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return " ".join(
        f"{x.name}:{x.kind.value}" + ("" if x.default is x.empty else f"={x.default!r}")
        for x in found
        if x.name != "self"
    )


def members(name, value):
    """Yield the dotted names of an object and of its public members, with their parameters."""
    yield name, parameters(value) if callable(value) else None
    if inspect.ismodule(value):
        own = (x for x, y in vars(value).items() if getattr(y, "__module__", "") == value.__name__)
        for member in getattr(value, "__all__", [x for x in own if not x.startswith("_")]):
            yield from members(f"{name}.{member}", getattr(value, member))
    elif inspect.isclass(value) and not issubclass(value, BaseException):
        for member, own in inspect.getmembers(value):
            if not member.startswith("_"):
                yield f"{name}.{member}", parameters(own) if inspect.isroutine(own) else None


def flags(parser):
    """Return the options of each of the command's subcommands."""
    commands = next(x for x in parser._actions if isinstance(x, _SubParsersAction)).choices
    return {name: sorted(x._option_string_actions) for name, x in commands.items()}


def names():
    return dict(x for name in sh.__all__ for x in members(name, getattr(sh, name)))


if __name__ == "__main__":
    from argparse import ArgumentParser
    from contextlib import suppress
    from unittest.mock import patch

    from shrinkage.cli import main

    # Versions keep their parsers in different places, so this one is caught as it starts work.
    with (
        patch.object(ArgumentParser, "parse_known_args", autospec=True) as parse,
        suppress(SystemExit),
    ):
        parse.side_effect = SystemExit
        main(["fit"])
    contents = {"names": names(), "flags": flags(parse.call_args.args[0])}
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / f"{sh.__version__}.json").write_text(json.dumps(contents, indent=0) + "\n")
