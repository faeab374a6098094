"""The ``shrinkage`` command: a thin layer over the library."""

import os
import sys
import warnings
from collections.abc import Sequence

from shrinkage.cli.parser import parser
from shrinkage.errors import ShrinkageError, ShrinkageWarning
from shrinkage.report.text import one_line

MISTAKE, INTERRUPTED, PIPE_CLOSED = 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", ShrinkageWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            options = parser().parse_args(argv)
            options.command(options)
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
