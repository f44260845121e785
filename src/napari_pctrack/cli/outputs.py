"""Checks on the files that a command is to write, made before any work is done."""

from pathlib import Path

from napari_pctrack.errors import PctrackError
from napari_pctrack.io.atomic import check_writable


def check_ending(path: Path | None, what: str, *endings: str) -> None:
    if path and path.suffix.lower() not in endings:
        *others, last = endings
        choice = f"{', '.join(others)} or {last}" if others else last
        raise PctrackError(f"{what} cannot be saved as {path.name}. End its name in {choice}.")


def check_picture(path: Path | None) -> None:
    if path:
        from napari_pctrack.io.figures import check_figure_path  # Matplotlib is slow to import

        check_figure_path(path)


def check_outputs(outputs: list[Path | None], inputs: list[Path | None]) -> None:
    """Each can be written, and would replace neither an input nor another output."""
    taken = [path.resolve() for path in inputs if path]
    for path in filter(None, outputs):
        if path.resolve() in taken or (path.exists() and any(old.exists() and path.samefile(old) for old in taken)):
            raise PctrackError(f"{path} is named twice, and would be overwritten. Choose another name for the output.")
        check_writable(path)
        taken.append(path.resolve())
