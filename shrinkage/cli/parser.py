"""The command's options."""

import argparse
from typing import Any, NoReturn

from shrinkage._version import __version__
from shrinkage.catalogue import MODELS, kebab_case, model_named
from shrinkage.cli import commands
from shrinkage.errors import InputError

COLUMNS = {
    "estimate": "estimates; with --se",
    "se": "their standard errors",
    "successes": "counts of events; with --trials",
    "trials": "the numbers of trials",
    "mean": "group means; with --sd and --n",
    "sd": "the groups' standard deviations",
    "n": "the groups' sizes",
    "value": "single observations; with --unit",
    "unit": "the unit of each observation",
    "label": "the units' names (default: the line numbers)",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def parser() -> argparse.ArgumentParser:
    """Return the parser. The function that does the work is in the option `command`."""
    about = "Estimate, rank and cluster many noisy estimates."
    top = _Parser(prog="shrinkage", description=about, allow_abbrev=False)
    top.add_argument("--version", action="version", version=f"shrinkage {__version__}")
    subparsers = top.add_subparsers(required=True, metavar="COMMAND")
    names = sorted(kebab_case(name) for name, x in MODELS.items() if "counts" not in x.features)
    model: dict[str, Any] = {"metavar": "NAME", "choices": names, "type": _model_name}

    add = _command(subparsers, commands.fit, "Fit a model; print the summary and the likely best.")
    add("--model", default="auto", help="one of %(choices)s (default: %(default)s)", **model)
    add(
        "--depends-on-se",
        choices=["yes", "no"],
        help="whether auto may link true values to se; say no if se was computed from the estimate",
    )
    add("--smallest", action="store_true", help="low values are good")
    add("--output", metavar="OUT.csv", help="write the table of units; - is standard output")
    add("--plot", metavar="OUT.png", help="write a forest plot, as PNG, PDF or SVG")
    add("--report", metavar="OUT.html", help="write one page with the tables and plots")

    add = _command(subparsers, commands.compare, "Estimate each model's error on your own data.")
    add("--models", nargs="+", help="some of %(choices)s (default: the quick ones)", **model)
    add("--output", metavar="OUT.csv", help="write the table of models; - is standard output")
    add("--plot", metavar="OUT.png", help="plot the risks, as PNG, PDF or SVG")
    return top


def _command(subparsers: Any, work: Any, about: str) -> Any:
    """Add a command with the options that both share; return the way to add its own."""
    command = subparsers.add_parser(
        work.__name__, help=about, description=about, allow_abbrev=False
    )
    command.set_defaults(command=work)
    command.add_argument("file", metavar="FILE", help="CSV, TSV or xlsx; - is standard input")
    command.add_argument("--seed", metavar="N", type=_seed, help="a seed for the random numbers")

    add = command.add_argument_group("columns").add_argument
    for name, meaning in COLUMNS.items():
        add(f"--{name}", metavar="COL", help=meaning)
    add("--formula", metavar="'y ~ x'", help="estimates and their covariates; with --se")
    add("--pooled", action="store_true", help="give all groups or units the pooled variance")

    add = command.add_argument_group("reading").add_argument
    add(
        "--missing",
        choices=["raise", "drop"],
        default="raise",
        help="refuse or drop rows with gaps",
    )
    add("--decimal", choices=["point", "comma"], help="the decimal mark, if the file leaves doubt")
    add(
        "--encoding", metavar="NAME", help="such as latin2 or shift_jis, if the file is not Unicode"
    )
    add("--sheet", metavar="NAME", help="the sheet of a workbook, if several have the columns")
    return command.add_argument


def _model_name(text: str) -> str:
    try:
        return kebab_case(model_named(text).__name__)
    except InputError:
        return text


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a whole number, at least 0; got {text!r}")
    return int(text)
