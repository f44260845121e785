"""The clock that the benchmarks share."""

import time
from collections.abc import Callable


def seconds(job: Callable[[], object], repeats: int = 3) -> float:
    """The best of a few runs: other programs and compiling can only add to a time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turns(*jobs: Callable[[], object], repeats: int = 5) -> list[float]:
    """The same for jobs that are compared. They take turns, so that a slow spell of the machine falls on all."""
    rounds = [[seconds(job, 1) for job in jobs] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]
