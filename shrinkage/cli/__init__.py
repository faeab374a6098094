"""The ``shrinkage`` command: a thin layer over the library."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from shrinkage import __version__
from shrinkage.base.catalogue import MODELS, kebab_case
from shrinkage.cli.fit import fit
from shrinkage.errors import InputError, ShrinkageError, ShrinkageWarning
from shrinkage.report.text import one_line

MISTAKE, INTERRUPTED, PIPE_CLOSED = 2, 130, 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", ShrinkageWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            options = vars(_parser().parse_args(argv))
            options["model"] = _models()[options["model"]]
            options.pop("command")(**options)
            sys.stdout.flush()
    except BrokenPipeError:
        # Python would otherwise complain when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except (ShrinkageError, OSError) as error:
        _say("error", error)
        return MISTAKE
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return INTERRUPTED
    return 0


def _say(kind: str, message: object) -> None:
    print(f"shrinkage: {kind}: {one_line(message)}", file=sys.stderr)


def _models() -> dict[str, Any]:
    # The command reads neither replicates nor counts.
    usable = {name: x for name, x in MODELS.items() if not x.features & {"replicates", "counts"}}
    return {kebab_case(name): model for name, model in sorted(usable.items())}


def _parser() -> argparse.ArgumentParser:
    about = "Estimate, rank and cluster many noisy estimates."
    parser = _Parser(prog="shrinkage", description=about, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"shrinkage {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    about = "Fit a model to a CSV file; print the summary and the units most likely to be best."
    command = commands.add_parser("fit", help=about, description=about, allow_abbrev=False)
    command.set_defaults(command=fit)
    add = command.add_argument
    add("file", metavar="FILE", help="a CSV file in UTF-8, with a header and one row per unit")
    add("--estimate", metavar="COL", required=True, help="the column of estimates")
    add("--se", metavar="COL", required=True, help="the column of standard errors")
    add("--label", metavar="COL", help="the column of names (default: the line numbers)")
    add(
        "--model",
        metavar="NAME",
        choices=_models(),
        default="auto",
        help="one of %(choices)s (default: %(default)s)",
    )
    add(
        "--missing",
        choices=["raise", "drop"],
        default="raise",
        help="refuse or drop rows with a missing value (default: %(default)s)",
    )
    add("--seed", metavar="N", type=int, help="a seed, for models that sample")
    add("--output", metavar="OUT.csv", help="write the table of units; - is standard output")
    add("--plot", metavar="OUT.png", help="write a forest plot, as PNG, PDF or SVG")
    return parser
