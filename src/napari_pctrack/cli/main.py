"""The `pctrack` command: finds the module of a command, runs it, and turns errors into one line."""

import argparse
import difflib
import importlib
import inspect
import io
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from types import ModuleType
from typing import Any, NoReturn

from napari_pctrack.cli import view
from napari_pctrack.cli.console import INTERRUPTED, note, warn
from napari_pctrack.errors import PctrackError, PctrackWarning

# Each is a module here with a docstring for its help, `add_arguments(parser)` and `run(args) -> exit status`.
COMMANDS = ("track", "link", "synthesize", "measure", "convert", "batch", "report", "video", "follow", "experiment")


class Parser(argparse.ArgumentParser):
    """Raises what argparse would print beneath a screenful of usage."""

    def error(self, message: str) -> NoReturn:
        raise PctrackError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


def main(argv: Sequence[str] | None = None) -> int:
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a pipe on Windows cannot take every character
    with warnings.catch_warnings():
        _show_notes_plainly()
        try:
            command, args = _parse(list(sys.argv[1:] if argv is None else argv))
            return command.run(args)
        except PctrackError as error:
            warn(f"Error: {error}")
        except OSError as error:
            warn(f"Error: {error.filename}: {error.strerror}." if error.filename else f"Error: {error}")
        except MemoryError:
            warn("Error: The computer ran out of memory. Use fewer particles, a smaller region or fewer frames.")
        except KeyboardInterrupt:
            warn("Stopped.")
            return INTERRUPTED
    return 2


def _parse(argv: list[str]) -> tuple[ModuleType, argparse.Namespace]:
    first = argv[0] if argv else ""
    if first in COMMANDS:
        command = _module(first)
        return command, _parser(command, f"pctrack {first}").parse_args(argv[1:])
    if first.isalpha() and not Path(first).exists():
        close = difflib.get_close_matches(first, COMMANDS, n=1)
        hint = f"Did you mean {close[0]}?" if close else f"The commands are: {', '.join(COMMANDS)}."
        raise PctrackError(f"There is no command or movie named {first!r}. {hint}")
    parser = _parser(view, "pctrack")
    parser.usage = "pctrack [MOVIE]\n       pctrack COMMAND ..."
    rows = [f"  {name:<12}{_help(_module(name)).splitlines()[0]}" for name in COMMANDS]
    parser.epilog = "\n".join(["commands (each has its own --help):", *rows])
    parser.add_argument("--version", action="version", version=f"pctrack {version('napari-pctrack')}")
    return view, parser.parse_args(argv)


def _module(name: str) -> ModuleType:
    return importlib.import_module(f"napari_pctrack.cli.{name}")


def _help(command: ModuleType) -> str:
    return inspect.getdoc(command) or ""


def _parser(command: ModuleType, name: str) -> Parser:
    # No abbreviations: a flag added later would change what they mean.
    layout = argparse.RawDescriptionHelpFormatter
    parser = Parser(name, description=_help(command), formatter_class=layout, allow_abbrev=False)
    command.add_arguments(parser)
    return parser


def _show_notes_plainly() -> None:
    show_others = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, PctrackWarning):
            note(str(message))
        else:
            show_others(message, category, *where, **more)

    warnings.showwarning = show
    warnings.simplefilter("default", PctrackWarning)
