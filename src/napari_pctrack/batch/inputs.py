"""Which movies a list of files and folders stands for."""

import glob
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from napari_pctrack.batch.results import SUMMARY
from napari_pctrack.errors import PctrackError
from napari_pctrack.io.files import is_zarr
from napari_pctrack.io.movies.axes import likely_axes
from napari_pctrack.io.movies.folder import frame_files, listing, numbered_sets, open_frame
from napari_pctrack.io.movies.formats import is_movie
from napari_pctrack.io.movies.video import VIDEO_ENDINGS

_SAMPLED = 12  # files of a folder that are opened to tell frames from movies


def find_movies(inputs: Iterable[str | os.PathLike[str]], axes: str | None) -> Iterator[Path]:
    """Files as they are, even if missing, so that they are reported. Folders are searched, with those inside them."""
    seen: set[Path] = set()
    for given in inputs:
        path = Path(given).expanduser().absolute()
        # Windows' shells leave *.tif to the program.
        matches = [] if os.access(path, os.F_OK) else sorted(glob.glob(str(path)))  # noqa: PTH207
        for match in matches or [str(path)]:
            yield from _within(Path(os.path.abspath(match)), axes, seen)  # noqa: PTH100


def _within(path: Path, axes: str | None, seen: set[Path]) -> Iterator[Path]:
    if (real := Path(os.path.realpath(path))) in seen:  # named twice, or a link that leads in a circle
        return
    seen.add(real)
    try:
        whole = not path.is_dir() or is_zarr(path)
        children = [] if whole else _recordings([child for child in listing(path) if _is_wanted(child)])
        described = any(child.suffix.lower() == ".nd" for child in children)
        if not whole and not described and (frames := _frames(path, axes)):
            whole, children = True, [child for child in children if child not in frames and not _is_frame(child, axes)]
    except OSError:
        whole, children = True, []  # opening it will say what is wrong
    if whole:
        yield path
    for child in children:
        yield from _within(child, axes, seen)


def _recordings(paths: list[Path]) -> list[Path]:
    """Not the files that an ND file describes, nor videos beside other movies: those are copies for show."""
    described = tuple(f"{path.stem.lower()}_" for path in paths if path.suffix.lower() == ".nd")
    paths = [
        path
        for path in paths
        if path.suffix.lower() == ".nd" or path.is_dir() or not path.name.lower().startswith(described)
    ]
    others = [path for path in paths if path.suffix.lower() not in VIDEO_ENDINGS]
    return others if any(map(is_movie, others)) else paths


def _is_wanted(path: Path) -> bool:
    return is_movie(path) or (path.is_dir() and path.suffix.lower() != ".geff")


def _frames(folder: Path, axes: str | None) -> set[Path]:
    """The numbered files of a folder, if they are the frames of a movie."""
    sets = list(numbered_sets(frame_files(folder)).values())
    pictures = all(paths[0].suffix.lower() == ".png" for paths in sets)
    if pictures and any(is_movie(path) or path.name == SUMMARY for path in listing(folder)):
        return set()  # figures beside movies, or our own overlays
    sampled = [path for paths in sets for path in paths[:: max(len(paths) // _SAMPLED, 1)]]
    verdicts = [verdict for path in sampled if (verdict := _is_frame(path, axes)) is not None]
    return {path for paths in sets for path in paths} if len(verdicts) > 1 and all(verdicts) else set()


def _is_frame(path: Path, axes: str | None) -> bool | None:
    """Whether a file is a single image, or has fewer axes than the user named. None if it cannot be told."""
    try:
        stack = open_frame(path)
    except PctrackError:
        return None
    stated, shape = stack.planes.axes, stack.planes.shape
    return len(axes) > len(shape) if axes else "T" not in likely_axes(stated, shape, stack.axes_are_sure)[0]
