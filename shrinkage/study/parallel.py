"""Many fits on joblib, with a progress bar. Each fit's errors and warnings are collected."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from numpy.linalg import LinAlgError

from shrinkage.errors import ShrinkageError, collected_warnings
from shrinkage.inputs.options import as_jobs
from shrinkage.sampling import progress_bar

Outcome = TypeVar("Outcome")


@dataclass
class Trouble:
    """The message of the error that ended a fit, if any, and those of its warnings."""

    error: str | None = None
    warnings: list[str] = field(default_factory=list)


@contextmanager
def contained() -> Iterator[Trouble]:
    """Catch the package's errors and warnings, and numerical failures, in this thread."""
    trouble = Trouble()
    with collected_warnings() as trouble.warnings:
        try:
            yield trouble
        except (ShrinkageError, ArithmeticError, LinAlgError) as error:
            trouble.error = str(error)


def run_all(
    work: Callable[..., Outcome],
    jobs: Iterable[tuple[Any, ...]],
    count: int,
    n_jobs: int,
    progress: bool | None,
    unit: str,
) -> list[Outcome]:
    """Return ``work(*job)`` for each of `count` jobs, in order, on joblib's active backend."""
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    streams = getattr(get_active_backend()[0], "supports_return_generator", False)
    parallel = Parallel(as_jobs(n_jobs), return_as="generator" if streams else "list")
    outcomes = []
    with progress_bar(count, "Fitting", unit, progress) as bar:
        for outcome in parallel(delayed(work)(*job) for job in jobs):
            outcomes.append(outcome)
            bar.update()
    return outcomes
