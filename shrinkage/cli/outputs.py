"""What the commands write."""

import os
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from shrinkage.errors import InputError
from shrinkage.output.atomic import replacing
from shrinkage.output.delimited import write_csv
from shrinkage.output.text import one_line

SUFFIXES = {
    "output": (".csv", ".txt", ""),
    "plot": (".png", ".pdf", ".svg"),
    "report": (".html", ".htm"),
    "save": (),
}


def check_outputs(source: str, outputs: Mapping[str, str | None]) -> None:
    """Refuse, before any work, outputs that cannot be written or would overwrite the input."""
    written = [Path(x).resolve() for x in outputs.values() if x is not None]
    for option, output in outputs.items():
        if output is None or (option, output) == ("output", "-"):
            continue
        path = Path(output).resolve()
        if path.is_dir():
            raise InputError(f"Cannot write {output}: it is a folder.")
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {output}: its folder does not exist.")
        if path.exists() and _is_input(path, source):
            raise InputError(f"Cannot write {output}: it is the input file.")
        if written.count(path) > 1:
            raise InputError(f"Cannot write {output}: two outputs have that name.")
        if SUFFIXES[option] and Path(output).suffix.lower() not in SUFFIXES[option]:
            endings = ", ".join(filter(None, SUFFIXES[option]))
            raise InputError(f"--{option} must end in one of {endings}; got {output!r}.")


def write_table(table: pd.DataFrame, output: str) -> None:
    """Write CSV whose labels a spreadsheet will not run."""
    if output == "-":
        if sys.stdout.isatty():
            # A terminal would obey a label's control characters.
            table = table.rename(index=one_line).rename_axis(one_line(table.index.name or "label"))
        sys.stdout.flush()
        write_csv(table, sys.stdout.buffer)
        return
    with replacing(output) as path, path.open("wb") as file:
        write_csv(table, file)


def write_plot(draw: Callable[[], Any], output: str) -> None:
    """Write the figure of the axes that `draw` returns."""
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    figure = draw().figure
    with replacing(output) as path:
        figure.savefig(path, dpi=150, format=Path(output).suffix[1:].lower())
    pyplot.close(figure)


def say(text: str, output: str | None) -> None:
    """Print, unless standard output is taken by the table; then use standard error."""
    stream: TextIO = sys.stderr if output == "-" else sys.stdout
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def _is_input(path: Path, source: str) -> bool:
    if source != "-":
        return Path(source).exists() and path.samefile(source)
    try:
        return os.path.samestat(path.stat(), os.fstat(sys.stdin.fileno()))
    except OSError:
        return False
