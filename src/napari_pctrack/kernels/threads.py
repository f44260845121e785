"""Threads for kernels, which release the interpreter's lock."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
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


def in_parallel(job: Callable[[Item], Value], items: Iterable[Item], threads: int | None = None) -> list[Value]:
    """The job's value for each item, on this thread and others: at most `threads`, or else one for each item."""
    waiting, values = deque(enumerate(items)), {}

    def work() -> None:
        while True:
            try:
                index, item = waiting.popleft()
            except IndexError:
                return
            values[index] = job(item)

    count = len(waiting)
    others = [_pool(os.getpid()).submit(work) for _ in range(1, min(threads or count, count))]
    try:
        work()
    finally:
        waiting.clear()
        started = [other for other in others if not other.cancel()]
        wait(started)
    for other in started:
        other.result()
    return [values[index] for index in range(count)]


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
