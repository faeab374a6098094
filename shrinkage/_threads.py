"""Running pieces of work on several cores. The pieces never depend on how many there are."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from itertools import chain, islice
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

#: Each thread holds a piece in memory, and past this many the Python between kernels is the limit.
MOST_THREADS = 8

_in_worker = ContextVar("in_worker", default=False)


def thread_count() -> int:
    """Return what the environment asks for, or else the cores that the process may use.

    joblib and Dask set ``OMP_NUM_THREADS`` in their workers, so that cores are not oversubscribed.
    """
    for name in ("SHRINKAGE_NUM_THREADS", "OMP_NUM_THREADS"):
        if (asked := os.environ.get(name, "")).isdecimal() and int(asked) > 0:
            return int(asked)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MOST_THREADS)


def in_order(
    work: Callable[[Item], Outcome], items: Iterable[Item], *, threaded: bool = True
) -> Iterator[Outcome]:
    """Yield ``work(item)`` for each item in order, as `map` does, but on several threads.

    `work` must not wait for a cached property that the caller is computing: before Python 3.12, all
    instances share the lock of one.
    """
    items, count = iter(items), thread_count() if threaded and not _in_worker.get() else 1
    first = list(islice(items, 2 * (count > 1)))
    if len(first) < 2:
        yield from map(work, chain(first, items))
        return

    def run(item: Item) -> Outcome:
        _in_worker.set(True)
        return work(item)

    pool, waiting = ThreadPoolExecutor(count), deque[Future[Outcome]]()
    try:
        for item in chain((first.pop(0) for _ in range(2)), items):
            waiting.append(pool.submit(copy_context().run, run, item))
            if len(waiting) > count:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
