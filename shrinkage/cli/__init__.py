"""The ``shrinkage`` command: a thin layer over the library."""

import os
import sys
import warnings
from collections.abc import Sequence

from shrinkage.errors import ShrinkageError, ShrinkageWarning

#: Exit statuses: that of argparse, and those that a shell gives for SIGINT and SIGPIPE.
MISTAKE, INTERRUPTED, PIPE_CLOSED = 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        return _run(argv)
    except BaseException as error:
        if not _was_interrupted(error):
            raise
        print("shrinkage: error: interrupted", file=sys.stderr)
        return INTERRUPTED


def _run(argv: Sequence[str] | None) -> int:
    # These take a second to import, and Ctrl-C must be answered meanwhile.
    from shrinkage.cli.inputs import argument_names
    from shrinkage.cli.parser import parser
    from shrinkage.cli.wording import reworded
    from shrinkage.output.text import one_line

    columns: dict[str, str] = {}

    def say(kind: str, message: object) -> None:
        print(f"shrinkage: {kind}: {one_line(reworded(message, columns))}", file=sys.stderr)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", ShrinkageWarning)
            warnings.showwarning = lambda message, *_, **__: say("warning", message)
            options = parser().parse_args(argv)
            columns |= argument_names(options)
            options.command(options)
            sys.stdout.flush()
    except BrokenPipeError:
        # Python would otherwise complain when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except (ShrinkageError, OSError) as error:
        say("error", error)
        return MISTAKE
    except MemoryError:
        say("error", "There is not enough memory for this. Try fewer rows, or a simpler model.")
        return MISTAKE
    return 0


def _was_interrupted(error: BaseException | None) -> bool:
    """Say whether Ctrl-C caused an error: a compiled module that is loading raises its own."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None
