"""What a command shows: plain lines, and progress bars."""

import os
import signal
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    import rich.progress

    from napari_pctrack.result import Progress, Result

INTERRUPTED = 130  # the shell's exit status for Ctrl-C


def say(text: str) -> None:
    _write(text, sys.stdout)


def warn(text: str) -> None:
    _write(text, sys.stderr)


def note(*notes: str) -> None:
    for text in filter(None, notes):
        warn(f"Note: {text}")


def say_saved(*paths: Path | None) -> None:
    say(f"Saved {', '.join(str(path) for path in paths if path)}")


def status_after(complete: bool) -> int:
    """The exit status of a run that has saved its tracks."""
    if not complete:
        warn("Stopped before the end: these are the tracks so far.")
    return 0 if complete else INTERRUPTED


def _write(text: str, stream: TextIO) -> None:
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:  # the reader has had enough, as `head` does, but the files must still be written
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def progress_bar() -> "rich.progress.Progress":
    """A bar with the time left, on stderr. It shows only in a terminal, and goes when done."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    label = progress.TextColumn("{task.description}", markup=False)
    columns = label, progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeRemainingColumn()
    return progress.Progress(
        *columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    )


def watch(run: "Iterable[Progress]") -> "tuple[Result, bool]":
    """Show a run's progress. Gives its result and whether it is complete: Ctrl-C keeps what is done."""
    from napari_pctrack.result import COMPILING

    with progress_bar() as bar, _deferred_interrupt() as interrupted:
        task, explained = bar.add_task("Starting", total=1), False
        for step in run:
            if step.stage.startswith(COMPILING) and not explained:  # also in a log, which shows no bar
                explained = True
                warn(f"{COMPILING}. This takes about half a minute.")
            bar.update(task, description=step.stage, completed=step.fraction)
            if interrupted.is_set():
                if (so_far := step.result()).tracks.empty:
                    raise KeyboardInterrupt  # an earlier run's files are worth more than empty ones
                return so_far, False
        return step.result(), True


@contextmanager
def _deferred_interrupt() -> Iterator[Event]:
    """The first Ctrl-C only sets the event, so that no step is left half done. The second stops at once."""
    interrupted = Event()

    def defer(*_: object) -> None:
        interrupted.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    before = signal.signal(signal.SIGINT, defer)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, before)
