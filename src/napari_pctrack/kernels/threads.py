"""Threads for kernels, which release the interpreter's lock."""

import os
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import chain
from queue import SimpleQueue
from typing import Any, TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, as a forked child inherits no threads. They start only when needed."""
    return ThreadPoolExecutor(1024, "pctrack")


def in_parallel(job: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    """A thread for each item; this one takes the first."""
    others = [_pool(os.getpid()).submit(job, item) for item in items[1:]]
    return [*map(job, items[:1]), *(other.result() for other in others)]


def prefetched(values: Iterable[Value], threads: int) -> Generator[Value, None, None]:
    """Iterate, with another thread making the next value while this one is in use."""
    source, end = iter(values), object()
    if threads == 1:
        yield from source
        return
    coming = _pool(os.getpid()).submit(next, source, end)
    try:
        while (value := coming.result()) is not end:
            coming = _pool(os.getpid()).submit(next, source, end)
            yield value  # type: ignore[misc]
    finally:
        coming.exception()  # waits, so that a cancelled run has let go of the movie


def in_tandem(first: Iterable[Value], second: Iterable[Value], threads: int) -> Generator[Value, None, None]:
    """The values of one and then of the other, which another thread makes meanwhile."""
    if threads == 1:
        yield from chain(first, second)
        return
    source, end = iter(second), object()
    made: SimpleQueue[Any] = SimpleQueue()
    wanted = True

    def make() -> None:
        try:
            while wanted and (value := next(source, end)) is not end:
                made.put(value)
        finally:
            made.put(end)

    maker = _pool(os.getpid()).submit(make)
    try:
        yield from first
        while (value := made.get()) is not end:
            yield value
        maker.result()
    finally:
        wanted = False
        maker.exception()
