"""What a command shows: plain lines, and progress bars."""

import os
import signal
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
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
    with progress_bar() as bar, _explaining_compilation(), _deferred_interrupt() as interrupted:
        task = bar.add_task("Starting", total=1)
        for step in run:
            bar.update(task, description=step.stage, completed=step.fraction)
            if interrupted.is_set():
                if (so_far := step.result()).tracks.empty:
                    raise KeyboardInterrupt  # an earlier run's files are worth more than empty ones
                return so_far, False
        return step.result(), True


def _explaining_compilation() -> AbstractContextManager:
    """Says why nothing moves, when numba finds no compiled kernel in its cache."""
    from numba.core import event

    class Explanation(event.Listener):
        given = False

        def on_start(self, _: event.Event) -> None:
            if not self.given:
                self.given = True
                warn("Compiling the filters for this computer. This takes a minute or two, once.")

        def on_end(self, _: event.Event) -> None:
            pass

    return event.install_listener("numba:compile", Explanation())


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
