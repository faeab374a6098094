"""The command's options."""

import argparse
import math
import os
from typing import Any, NoReturn

from shrinkage._version import __version__
from shrinkage.catalogue import kebab_case, model_named
from shrinkage.cli import commands, help_text
from shrinkage.cli.layouts import flag
from shrinkage.errors import InputError

COLUMNS = {
    "estimate": "estimates; with --se, --variance, --t, or --lower and --upper",
    "se": "their standard errors",
    "variance": "their variances, such as metafor's vi",
    "t": "their t or z statistics",
    "lower": "their lower confidence limits",
    "upper": "their upper limits; the same column, if a cell holds both",
    "successes": "counts of events; with --trials",
    "trials": "the numbers of trials",
    "control_successes": "the events in each unit's control arm; with --control-trials",
    "control_trials": "the trials in that arm",
    "events": "counts with no upper limit, such as deaths",
    "exposure": "their person-years, or their expected counts",
    "mean": "group means; with --sd and --n",
    "sd": "the groups' standard deviations",
    "n": "the groups' sizes",
    "value": "single observations; with --unit",
    "variance_trend": "what the replicates' variances move with, such as mean expression",
    "label": "the units' names (default: the line numbers)",
}

#: The options that name several columns of labels, and may be followed by the file.
LISTS = {
    "unit": "the unit of each observation; several columns name one together",
    "group": "the groups that units lie in, outermost first",
    "crossed": "labels that cut across the units, such as raters or sites. With --value, their "
    "effects are taken out; with a row for each unit, they help to predict it",
}


class _Once(argparse.Action):
    """Store a value, and refuse another: letting the last one win would hide a slip."""

    def __call__(self, parser: Any, options: Any, values: Any, option: str | None = None) -> None:
        seen = vars(options).setdefault("given", {})
        if seen.setdefault(self.dest, values) != values:
            parser.error(f"{option} is given twice, as {seen[self.dest]!r} and as {values!r}")
        setattr(options, self.dest, values)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        raw = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=raw, **settings)
        self.register("action", None, _Once)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Refuse unknown options at once, so that the message points to the right help."""
        options, unknown = super().parse_known_args(args, namespace)
        if unknown:
            self.error(f"unrecognized arguments: {' '.join(unknown)}")
        if "file" in options and self.get_default("command"):
            self._settle_lists(options)
        return options, unknown

    def _settle_lists(self, options: argparse.Namespace) -> None:
        """Take the file back from a list of columns that ran on into it, and refuse two lists."""
        given = {name: getattr(options, name) or [] for name in LISTS}
        if options.file is None:
            if not (long := [x for lists in given.values() for x in lists if len(x) > 1]):
                self.error("the following arguments are required: FILE")
            options.file = max(long, key=lambda x: x[-1] == "-" or os.path.exists(x[-1])).pop()
        for name, lists in given.items():
            if others := [x for x in lists if x != lists[0]]:
                self.error(f"{flag(name)} is given twice, as {lists[0]!r} and as {others[0]!r}")
            setattr(options, name, lists[0] if lists else None)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def parser() -> argparse.ArgumentParser:
    """Return the parser. The function that does the work is in the option `command`."""
    about = "Estimate, rank and cluster many noisy estimates."
    top = _Parser(
        prog="shrinkage", description=f"{about}\n\n{help_text.UNITS}", epilog=help_text.EXAMPLES
    )
    top.add_argument("--version", action="version", version=f"shrinkage {__version__}")
    subparsers = top.add_subparsers(required=True, metavar="COMMAND")
    model: dict[str, Any] = {"metavar": "NAME", "choices": help_text.model_names()}
    model["type"] = _model_name

    about = "Fit a model, and say which units stand out and which is best."
    add = _command(subparsers, commands.fit, about, f"{help_text.EXAMPLES}\n{help_text.models()}")
    add("--model", default="auto", help="one of the models below (default: auto)", **model)
    add(
        "--likelihood",
        choices=["exact", "normal"],
        help="use counts and replicates exactly, or treat them as estimates with normal errors",
    )
    add(
        "--depends-on-se",
        choices=["yes", "no"],
        help="whether auto may let noisier units have higher or lower true values; say no if the "
        "standard errors were computed from the estimates",
    )
    add("--smallest", action="store_true", help="low values are good")
    add(
        "--threshold",
        metavar="X",
        type=_number,
        help="flag the units above or below this (default: no effect, or the overall rate)",
    )
    add(
        "--fdr",
        metavar="P",
        type=_share,
        default=0.05,
        help="the share of flags that may be wrong, on average (default: 0.05)",
    )
    add("--output", metavar="OUT.csv", help="write the table of units; - is standard output")
    add("--plot", metavar="OUT.png", help="plot the estimates and intervals, as PNG, PDF or SVG")
    add("--report", metavar="OUT.html", help="write one page with the findings, tables and plots")
    add("--title", metavar="TEXT", help="the title of that page")
    add("--save", metavar="OUT.zip", help="save the fit, for Python's shrinkage.load")

    about = "Estimate each model's error on your own data."
    add = _command(subparsers, commands.compare, about, help_text.models())
    add("--models", nargs="+", help="some of the models below (default: the quick ones)", **model)
    add("--output", metavar="OUT.csv", help="write the table of models; - is standard output")
    add("--plot", metavar="OUT.png", help="plot the models' errors, as PNG, PDF or SVG")
    return top


def _command(subparsers: Any, work: Any, about: str, epilog: str) -> Any:
    """Add a command with the options that both share, and return its ``add_argument``."""
    usage = "%(prog)s FILE COLUMNS [OPTIONS]"
    description = f"{about}\n\n{help_text.UNITS}"
    command = subparsers.add_parser(
        work.__name__, help=about, description=description, epilog=epilog, usage=usage
    )
    command.set_defaults(command=work)
    kinds = "CSV or other text, a workbook, Parquet, Feather, Stata or SAS; - is standard input"
    command.add_argument("file", metavar="FILE", help=kinds).required = False
    command.add_argument("--seed", metavar="N", type=_whole, help="a seed for the random numbers")
    _add_columns(command.add_argument_group("columns").add_argument)

    add = command.add_argument_group("reading").add_argument
    add(
        "--missing",
        choices=["raise", "drop"],
        default="raise",
        help="stop at a row with a missing value (the default), or drop such rows",
    )
    add(
        "--na",
        nargs="+",
        metavar="CODE",
        action="extend",
        help="codes for missing values, as in '<5'",
    )
    skip = "rows to leave out, such as a total, by their line numbers"
    add("--skip", nargs="+", metavar="LINE", type=_whole, action="extend", help=skip)
    add("--decimal", choices=["point", "comma"], help="the decimal mark, if the file leaves doubt")
    add(
        "--encoding", metavar="NAME", help="such as latin2 or shift_jis, if the file is not Unicode"
    )
    add("--sheet", metavar="NAME", help="the sheet of a workbook, if several have the columns")
    return command.add_argument


def _add_columns(add: Any) -> None:
    for name, meaning in COLUMNS.items():
        add(flag(name), metavar="COL", help=meaning)
    for name, meaning in LISTS.items():
        add(flag(name), nargs="+", action="append", metavar="COL", help=meaning)
    add("--replicates", nargs="+", metavar="COL", help="repeated measurements of each unit")
    add("--control-replicates", nargs="+", metavar="COL", help="the control's measurements")
    add(
        "--df",
        metavar="COL",
        type=_df,
        help="the degrees of freedom of the standard errors: a column, or one number",
    )
    add("--level", metavar="P", type=_share, help="the limits' confidence level (default: 0.95)")
    switch = {"action": "store_true", "default": None}
    add("--ratio", help="the estimates and limits are ratios, such as odds ratios", **switch)
    add(
        "--effect",
        choices=["difference", "ratio", "odds-ratio"],
        type=lambda text: text.replace("_", "-"),
        help="how two arms are compared (default: difference)",
    )
    add(
        "--covariates",
        metavar="'x + region'",
        help="columns that help to predict a unit's true value",
    )
    add(
        "--adjust",
        metavar="'pretest + age'",
        help="columns to allow for in each row, so that units are compared fairly; with --value",
    )
    add(
        "--family",
        choices=["normal", "binomial"],
        help="with --adjust or --crossed: measurements, or outcomes of 0 and 1 (default: as the "
        "values show)",
    )
    add("--formula", metavar="'y ~ x'", help="estimates and their covariates; with --se")
    add("--pooled", help="take the observations to vary equally in all units", **switch)


def _model_name(text: str) -> str:
    try:
        return kebab_case(model_named(text).__name__)
    except InputError:
        return text


def _whole(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a whole number, at least 0; got {text!r}")
    return int(text)


def _number(text: str) -> float:
    try:
        value = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"must be a number, such as 0.05 or 5%; got {text!r}")
    return value


def _share(text: str) -> float:
    if not 0 < (value := _number(text)) < 1:
        raise argparse.ArgumentTypeError(f"must be between 0 and 1, or end in %; got {text!r}")
    return value


def _df(text: str) -> float | str:
    """Return a number, or else the name of a column."""
    try:
        return float(text)
    except ValueError:
        return text
