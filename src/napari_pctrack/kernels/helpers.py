"""Compile in other processes. numba compiles one thing at a time in each, and the cache hands the results back."""

import os
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Thread

import numba

_PATIENCE = 0.1  # seconds between signs of life, at which the caller may give up


def in_helpers(module: str, jobs: Sequence[str], count: int) -> Generator[str | None, None, None]:
    """Hand out the jobs, in order, to `count` runs of a module that calls `serve`.

    Yields each as it is done, and None meanwhile. Those that fail are left out, for the caller to do itself.
    """
    waiting, finished = deque(jobs), SimpleQueue[str]()
    helpers = [helper for _ in range(count) if (helper := _start(module))]

    def feed(helper: subprocess.Popen) -> None:
        with suppress(IndexError, OSError), helper:
            assert helper.stdin and helper.stdout
            while True:
                print(job := waiting.popleft(), file=helper.stdin, flush=True)
                if f"{job}\n" not in helper.stdout:  # reads on until it comes, or the helper has gone
                    return
                finished.put(job)

    feeders = [Thread(target=feed, args=[helper], daemon=True) for helper in helpers]
    try:
        for feeder in feeders:
            feeder.start()
        while any(feeder.is_alive() for feeder in feeders) or not finished.empty():
            try:
                job = finished.get(timeout=_PATIENCE)
            except Empty:
                job = None
            yield job
    finally:
        for helper in helpers:
            helper.kill()


def serve(jobs: Mapping[str, Callable[[], object]]) -> None:
    for line in sys.stdin:
        jobs[line.strip()]()
        print(line, end="", flush=True)
    os._exit(0)  # all is on disk, and tidying up after numba takes seconds


def _start(module: str) -> subprocess.Popen | None:
    """Not by multiprocessing, which would run the user's script again."""
    if getattr(sys, "frozen", False) or not Path(sys.executable or "").name.lower().startswith("python"):
        return None  # within another program, which must not be started anew
    places = {
        "PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path))),
        "NUMBA_CACHE_DIR": numba.config.CACHE_DIR,
    }
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            errors="replace",
            env=os.environ | places,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError:
        return None
