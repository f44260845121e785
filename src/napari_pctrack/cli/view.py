"""Track fluorescent spots with particle filters. With no command, open napari with the tracking widget."""

import argparse
import os
import sys
from pathlib import Path

from napari_pctrack.cli.options import add_reading_options
from napari_pctrack.errors import PctrackError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    what = parser.add_mutually_exclusive_group()
    what.add_argument("movie", nargs="?", type=Path, metavar="MOVIE", help="a movie, folder of frames or project")
    what.add_argument("--sample", nargs="?", const="vesicles", metavar="NAME", help="open a simulated movie instead")
    add_reading_options(parser)


def run(args: argparse.Namespace) -> int:
    from napari_pctrack.io.files import existing
    from napari_pctrack.simulate import SAMPLES

    if args.sample and args.sample not in SAMPLES:
        raise PctrackError(f"There is no sample named {args.sample!r}. Choose one of: {', '.join(SAMPLES)}.")
    if args.movie:
        existing(args.movie)
    _check_screen()
    from napari_pctrack.gui.launch import launch

    launch(args.movie, sample=args.sample, axes=args.axes, channel=args.channel, position=args.position)
    return 0


def _check_screen() -> None:
    """Without these Qt would abort the process, or napari print a page of traceback."""
    from importlib.util import find_spec

    screens = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform.startswith("linux") and not any(map(os.environ.get, screens)):
        raise PctrackError("There is no display for napari. To track without one: pctrack track MOVIE --out tracks.csv")
    if not any(map(find_spec, ("PyQt6", "PySide6", "PyQt5"))):
        raise PctrackError('napari needs Qt to open a window. Install it with: pip install "napari[pyqt6]"')
