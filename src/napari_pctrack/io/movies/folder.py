"""A folder of numbered frames. Numbers in the names may also count slices, channels and positions."""

import itertools
import math
import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import imagecodecs
import numpy as np

from napari_pctrack.errors import PctrackError
from napari_pctrack.io.files import NUMBER_IN_NAME, natural_order, refusing_damage
from napari_pctrack.io.limits import MAX_FRAME_PIXELS, MAX_STAMPS
from napari_pctrack.io.movies.axes import MOST_CHANNELS
from napari_pctrack.io.movies.stack import Planes, Stack, check_unchanged, state_of
from napari_pctrack.io.movies.tiff import TIFF_ENDINGS, open_tiff, open_tiff_frame

FRAME_ENDINGS = (*TIFF_ENDINGS, ".png")
_MICRO_MANAGER = re.compile(r"img_\d{9}_.*_\d{3}")  # its first version: time, channel, slice
_LABELS = {
    "T": "t tp time timepoint frame",
    "Z": "z slice plane",
    "C": "c ch chan channel w",
    "P": "p s pos position xy series",
}


def listing(folder: Path) -> list[Path]:
    """What a user sees in a folder: no hidden files, such as the ._ twins that macOS leaves."""
    return sorted(
        (path for path in folder.iterdir() if not path.name.startswith(".")), key=lambda path: natural_order(path.name)
    )


def frame_files(folder: Path) -> list[Path]:
    return [path for path in listing(folder) if path.suffix.lower() in FRAME_ENDINGS and path.is_file()]


def numbered_sets(files: list[Path]) -> dict[str, list[Path]]:
    """The files whose names differ from another's only in their numbers."""
    by_pattern = defaultdict(list)
    for path in files:
        by_pattern[_pattern(path)].append(path)
    return {pattern: paths for pattern, paths in by_pattern.items() if len(paths) > 1}


def _pattern(path: Path) -> str:
    return NUMBER_IN_NAME.sub("#", path.name.lower())


def open_folder(folder: Path) -> list[Stack]:
    """A series for each numbered set of files."""
    files = frame_files(folder)
    if not files:
        raise PctrackError(f"The folder {folder.name} holds no TIFF or PNG frames. Choose a movie, or its folder.")
    if len(files) == 1 and files[0].suffix.lower() in TIFF_ENDINGS:
        return open_tiff(files[0])
    with suppress(PctrackError), refusing_damage(files[0], "a movie"):
        stacks = open_tiff(files[0])
        spread = {path for stack in stacks for path in stack.files}
        channels = len(spread) == len(files) and stacks[0].planes.axes == "CYX" and len(files) <= MOST_CHANNELS
        if len(spread) > 1 and (channels or any("T" in stack.planes.axes for stack in stacks)):
            return stacks  # the file itself says which others belong to it

    series = numbered_sets(files)
    if not series:
        raise PctrackError(
            f"The files in {folder.name} are not numbered frames. Open one of them, or track each with a batch."
        )
    notes = []
    if others := [path.name for path in files if _pattern(path) not in series]:
        notes.append(
            f"Left out, as not numbered like the frames: {', '.join(others[:3])}{', ...' * (len(others) > 3)}."
        )
    if len(series) > 1:
        notes.append(f"Each of these names counts as a position: {', '.join(series)}.")
    return [_series(folder, paths, notes) for paths in series.values()]


def _series(folder: Path, files: list[Path], notes: list[str]) -> Stack:
    first = open_frame(files[0])
    inner = first.planes
    if "T" in inner.axes:
        raise PctrackError(f"The files in {folder.name} are whole movies. Open one of them, or track all with a batch.")
    axes, grid, remarks = _arrange(folder, files, taken=inner.axes)
    return replace(of_files(folder, first, axes, grid), notes=(*notes, *remarks))


def of_files(home: Path, first: Stack, axes: str, grid: np.ndarray) -> Stack:
    """Files like the `first`, in an array with these axes, as one series."""
    inner, files = first.planes, grid.ravel().tolist()
    plane_ndim = 2 if inner.axes.endswith("YX") else len(inner.shape)
    latest, states = {files[0]: inner}, {path: state_of(path) for path in files}

    def read(index: tuple[int, ...]) -> np.ndarray:
        path = grid[index[: grid.ndim]]
        if path not in latest:
            check_unchanged(path, states[path])
            latest.clear()
            latest[path] = open_frame(path).planes
        planes = latest[path]
        if (planes.shape, planes.dtype) != (inner.shape, inner.dtype):
            raise PctrackError(
                f"{path.name} is {planes.shape} {planes.dtype}, but {files[0].name} is {inner.shape} {inner.dtype}. "
                "Move files that are not frames of this movie out of its folder."
            )
        return planes[(*index[grid.ndim :], *[slice(None)] * plane_ndim)]

    planes, stamps = Planes(home, axes + inner.axes, grid.shape + inner.shape, inner.dtype, plane_ndim, read), None
    if first.stamps is not None and "T" in axes:
        firsts = grid[tuple(slice(MAX_STAMPS) if axis == "T" else 0 for axis in axes)]
        stamps = [_stamp(path) for path in firsts]
    return replace(first, planes=planes, files=frozenset(files), axes_are_sure=False, notes=(), stamps=stamps)


def _stamp(path: Path) -> float:
    with suppress(PctrackError):
        return np.append(np.array(open_frame(path).stamps, float), np.nan)[0]
    return np.nan


def _arrange(folder: Path, files: list[Path], taken: str) -> tuple[str, np.ndarray, list[str]]:
    """The files as an array, with an axis for each number that varies in their names."""
    parts = [NUMBER_IN_NAME.split(path.stem) for path in files]
    fields = {place: [Decimal(name[place]) for name in parts] for place in range(1, len(parts[0]), 2)}
    fields = {place: numbers for place, numbers in fields.items() if len(set(numbers)) > 1}
    letters = [_letter(parts[0][place - 1]) for place in fields]
    if _MICRO_MANAGER.fullmatch(files[0].stem):
        letters = [{1: "T", len(parts[0]) - 2: "Z"}.get(place, "C") for place in fields]
    counts = [len(set(numbers)) for numbers in fields.values()]
    if len(fields) > 1 and math.prod(counts) == len(set(zip(*fields.values(), strict=True))) == len(files):
        axes, notes = _grid_axes(letters, counts, taken)
        return axes, np.array(files).reshape(counts), notes  # they are sorted by their numbers, the first one slowest
    if any(letter in "ZCP" and count < len(files) for letter, count in zip(letters, counts, strict=True)):
        raise PctrackError(
            f"The numbers in the names in {folder.name} call for {math.prod(counts)} files, and there are "
            f"{len(files)}. Add the missing files, or remove the incomplete time points."
        )
    notes = []
    steps = [after - before for numbers in fields.values() for before, after in itertools.pairwise(numbers)]
    if len(fields) == 1 and len(set(steps)) > 1:
        last = files[steps.index(max(steps))].name
        notes.append(f"The numbering jumps after {last}. The files are read in order, as if none were missing.")
    return "T", np.array(files), notes


def _grid_axes(letters: list[str], counts: list[int], taken: str) -> tuple[str, list[str]]:
    axes = ["Q" if letter in (*letters[:place], *taken) else letter for place, letter in enumerate(letters)]
    if "T" in axes or "Q" not in axes:
        return "".join(axes), []
    longest = max((place for place, letter in enumerate(axes) if letter == "Q"), key=counts.__getitem__)
    axes[longest] = "T"
    return "".join(axes), [
        f"The names do not say which number is time: the one with {counts[longest]} values is taken."
    ]


def _letter(text_before: str) -> str:
    word = re.split(r"[^a-z]+", text_before.lower().rstrip("_-= "))[-1]
    return next((letter for letter, words in _LABELS.items() if word in words.split()), "Q")


def open_frame(path: Path) -> Stack:
    """One file on its own."""
    with refusing_damage(path, "an image"):
        if path.suffix.lower() != ".png":
            return open_tiff_frame(path)
        data = path.read_bytes()
        if int.from_bytes(data[16:20]) * int.from_bytes(data[20:24]) > MAX_FRAME_PIXELS:  # width and height
            raise PctrackError(f"{path.name} claims over {MAX_FRAME_PIXELS:,} pixels. If it is not damaged, crop it.")
        image = imagecodecs.png_decode(data)
        return Stack(Planes(path, "YXS"[: image.ndim], image.shape, image.dtype, image.ndim, lambda _: image))
