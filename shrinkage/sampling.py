"""Options common to the samplers, and the running of chains on threads."""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np

from shrinkage._typing import Ints, Seed
from shrinkage.inputs.options import as_count, as_flag, as_generator, as_jobs
from shrinkage.limits import MOST_CHAINS, MOST_SWEEPS, refuse_past

Chain = TypeVar("Chain")
Outcome = TypeVar("Outcome")

#: Unit updates in one call to a kernel: few enough that Ctrl-C is felt at once.
UPDATES_PER_CALL = 200_000

#: By default a progress bar appears after this long, so that quick fits show none.
SECONDS_BEFORE_BAR = 2.0

#: Bytes for the stored draws, and for the batch means, of all chains together.
DRAW_BUDGET, BATCH_BUDGET = 128_000_000, 64_000_000

#: The most batch means of one chain, from which R-hat and the effective sample size are found.
MOST_BATCHES = 64


def default_draws(n_units: int) -> int:
    """Return the sweeps per chain: fewer for many units, where each sweep says more."""
    return int(np.clip(5_000_000 // n_units, 500, 5_000))


def random_runs(n_units: int, count: int, rng: np.random.Generator) -> Ints:
    """Return labels that cut ordered units, at random places, into at most `count` runs."""
    cuts = np.sort(rng.choice(n_units - 1, min(count, n_units) - 1, replace=False))
    return np.searchsorted(cuts, np.arange(n_units))


@dataclass(frozen=True)
class Schedule:
    """A sampler's checked options. `burn` and `sweeps` are per chain."""

    draws: int
    burn: int
    thin: int
    n_jobs: int
    progress: bool | None
    generators: Sequence[np.random.Generator]

    @classmethod
    def checked(
        cls,
        draws: float,
        burn: float | None,
        chains: float,
        thin: float,
        rng: Seed,
        n_jobs: float,
        progress: bool | None,
    ) -> Self:
        """Check the options, and give each chain a generator of its own."""
        draws, thin = as_count(draws, "draws", minimum=4), as_count(thin, "thin")
        burn = max(draws * thin // 4, 100) if burn is None else as_count(burn, "burn", minimum=0)
        n_jobs = (os.cpu_count() or 1) if n_jobs == -1 else as_jobs(n_jobs)
        progress = None if progress is None else as_flag(progress, "progress")
        entropy = as_generator(rng).integers(2**63, size=2).tolist()
        chains = as_count(chains, "chains", limit=MOST_CHAINS)
        what = "chains * (draws * thin + burn) is {} sweeps"
        refuse_past(chains * (draws * thin + burn), MOST_SWEEPS, what, "Ask for fewer draws.")
        generators = np.random.default_rng(entropy).spawn(chains)
        return cls(draws, burn, thin, n_jobs, progress, generators)

    @property
    def chains(self) -> int:
        """The number of chains."""
        return len(self.generators)

    @property
    def sweeps(self) -> int:
        """The sweeps after burn-in."""
        return self.draws * self.thin

    def storage_interval(self, bytes_per_draw: int) -> int:
        """Return the sweeps between stored draws that keep them within the budget."""
        affordable = max(DRAW_BUDGET // (bytes_per_draw * self.chains), 4)
        return self.thin * -(-self.draws // affordable)

    def batch_bounds(self, n_units: int) -> Ints:
        """Cut the sweeps into an even number of batches, whose means give the diagnostics."""
        wanted = min(max(BATCH_BUDGET // (8 * n_units * self.chains), 4), MOST_BATCHES, self.sweeps)
        return np.linspace(0, self.sweeps, wanted // 2 * 2 + 1).astype(int)


class Runner:
    """Runs chains on threads, in short calls, so that a bar can advance and Ctrl-C can act."""

    def __init__(self, schedule: Schedule, n_units: int, longest: int | None = None) -> None:
        total = schedule.chains * (schedule.burn + schedule.sweeps)
        self._bar = progress_bar(total, "Sampling", "sweep", schedule.progress)
        self._pool = ThreadPoolExecutor(min(schedule.n_jobs, schedule.chains))
        self._stopped, self._lock = threading.Event(), threading.Lock()
        self._step = int(np.clip(UPDATES_PER_CALL // n_units, 1, longest))
        self._done = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._pool.shutdown(cancel_futures=True)
        self._bar.close()

    def map(self, work: Callable[[Chain], Outcome], chains: Sequence[Chain]) -> list[Outcome]:
        """Do `work` on every chain."""
        futures = [self._pool.submit(work, chain) for chain in chains]
        while True:
            finished, running = wait(futures, timeout=0.1, return_when=FIRST_EXCEPTION)
            self._bar.update(self._done - self._bar.n)
            for future in finished:
                future.result()
            if not running:
                return [future.result() for future in futures]

    def steps(self, start: int, stop: int) -> Iterator[range]:
        """Cut a chain's sweeps into short runs. For use inside `work`."""
        for first in range(start, stop, self._step):
            if self._stopped.is_set():
                raise InterruptedError
            sweeps = range(first, min(first + self._step, stop))
            yield sweeps
            with self._lock:
                self._done += len(sweeps)


def progress_bar(total: int, title: str, unit: str, progress: bool | None) -> Any:
    """Return a tqdm bar; if `progress` is None, one that shows late and only to a person."""
    from tqdm.auto import tqdm

    shown = _is_interactive() if progress is None else as_flag(progress, "progress")
    delay = 0 if progress else SECONDS_BEFORE_BAR
    return tqdm(total=total, desc=title, unit=unit, leave=False, disable=not shown, delay=delay)


def _is_interactive() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
