"""Opening a movie of any format."""

import math
import os
from dataclasses import replace
from pathlib import Path

from napari_pctrack.errors import PctrackError
from napari_pctrack.io.files import TIFF_SIGNATURES, existing, is_zarr, refusing_damage
from napari_pctrack.io.limits import MAX_FRAME_PIXELS, check_planes
from napari_pctrack.io.movies.axes import likely_axes
from napari_pctrack.io.movies.folder import open_folder
from napari_pctrack.io.movies.leica import open_lif
from napari_pctrack.io.movies.nikon import open_nd2
from napari_pctrack.io.movies.stack import Stack
from napari_pctrack.io.movies.tiff import TIFF_ENDINGS, open_tiff
from napari_pctrack.io.movies.zeiss import open_czi
from napari_pctrack.movie import Movie, check_choice, movie_from_array

MOVIE_ENDINGS = (*TIFF_ENDINGS, ".nd2", ".czi", ".lif", ".zarr")
_OPENERS = {
    TIFF_SIGNATURES: open_tiff,
    (b"\xda\xce\xbe\x0a", b"\0\0\0\x0cjP  "): open_nd2,
    (b"ZISRAWFILE",): open_czi,
    (b"p\0\0\0",): open_lif,
}


def is_movie(path: str | os.PathLike[str]) -> bool:
    """Whether the name is that of a movie. Reads no pixels."""
    return Path(path).suffix.lower() in MOVIE_ENDINGS


def open_movie(path: str | os.PathLike[str], axes: str | None = None, channel: int = 0, position: int = 0) -> Movie:
    """Open one channel and stage position of a movie. Frames are read when they are asked for.

    `axes` overrules the file, with a letter for each axis longer than one: T, Z, C, P (position), Y, X.
    `movie.notes` says what was guessed.
    """
    path = Path(os.path.abspath(existing(path)))  # noqa: PTH100 (resolve would rename a link)
    with refusing_damage(path, "a movie"):
        stacks = _open_stacks(path)
    if not stacks:
        raise PctrackError(f"{path.name} holds no images that can be tracked. Choose a time series.")
    stacks = [stack for stack in stacks if "T" in _reading(stack, None)[0]] or stacks  # not snapshots or thumbnails
    counts = [_positions(stack, axes) for stack in stacks]
    check_choice(path.name, "position", position, sum(counts))
    series, within = 0, position
    while within >= counts[series]:
        series, within = series + 1, within - counts[series]
    stack = stacks[series]

    axes, notes = _reading(stack, axes)
    if "S" in stack.planes.axes and "T" not in axes.upper():
        raise PctrackError(f"{path.name} is one colour image, with no time axis. Tracking needs a time series.")
    movie = movie_from_array(stack.planes, axes, channel, within, path.name)
    _check_size(movie)
    if sum(counts) > 1:
        notes += (f"The recording has {sum(counts)} positions or series, counted from 0. This is number {position}.",)
    width, height = stack.calibration.pixel_size, stack.pixel_height
    if width and height and not math.isclose(width, height, rel_tol=0.01):
        notes += (f"Pixels are {width:.4g} µm wide but {height:.4g} µm high. Measures use the width for both.",)
    names = stack.channel_names if len(stack.channel_names) == movie.channels and all(stack.channel_names) else ()
    origin = replace(
        movie.origin,
        path=path,
        position=int(position),
        positions=sum(counts),
        channel_names=names,
        files=frozenset(file for stack in stacks for file in stack.files),
    )
    return replace(
        movie,
        pixel_size=width,
        z_step=stack.calibration.z_step if "Z" in movie.origin.axes else None,
        frame_interval=stack.calibration.frame_interval,
        origin=origin,
        notes=stack.notes + notes,
    )


def _open_stacks(path: Path) -> list[Stack]:
    """By content, not by name."""
    if is_zarr(path):
        from napari_pctrack.io.movies.ome_zarr import open_ome_zarr  # zarr takes a while to load

        return open_ome_zarr(path)
    if path.is_dir():
        return open_folder(path)
    with path.open("rb") as file:
        start = file.read(16)
    for signatures, opener in _OPENERS.items():
        if start.startswith(signatures):
            return opener(path)
    if start.startswith((b"\x89PNG", b"\xff\xd8\xff")):
        raise PctrackError(
            f"{path.name} is a single image. Choose a movie, or a folder of numbered TIFF or PNG frames."
        )
    raise PctrackError(
        f"{path.name} is not a movie of a kind that can be read: TIFF, OME-Zarr, ND2, CZI, LIF or a folder of frames. "
        "Fiji can save others as TIFF."
    )


def _reading(stack: Stack, axes: str | None) -> tuple[str, tuple[str, ...]]:
    return (axes, ()) if axes else likely_axes(stack.planes.axes, stack.planes.shape, stack.axes_are_sure)


def _positions(stack: Stack, axes: str | None) -> int:
    return dict(zip(str(_reading(stack, axes)[0]).strip().upper(), stack.planes.shape, strict=False)).get("P", 1)


def _check_size(movie: Movie) -> None:
    check_planes(movie.name, math.prod(movie.shape[:-2]))
    if math.prod(movie.shape[1:]) > MAX_FRAME_PIXELS:
        raise PctrackError(
            f"{movie.name} claims frames of {' x '.join(map(str, movie.shape[1:]))} pixels, and the limit is "
            f"{MAX_FRAME_PIXELS:,} in all. If it is not damaged, crop it."
        )
