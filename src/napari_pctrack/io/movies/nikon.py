"""Nikon's ND2, through the nd2 package."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from napari_pctrack.io.extras import require
from napari_pctrack.io.limits import MAX_STAMPS
from napari_pctrack.io.movies.stack import Planes, Stack, ends_early
from napari_pctrack.io.units import micrometres
from napari_pctrack.movie import Calibration


def open_nd2(path: Path) -> list[Stack]:
    with require("nd2", "nd2", "Reading ND2").ND2File(path) as file:
        return [_stack(path, file)]


def _stack(path: Path, file: Any) -> Stack:
    sizes = dict(file.sizes)
    loops = {axis: size for axis, size in sizes.items() if axis not in "CYXS"}
    notes: tuple[str, ...] = ()
    recorded = file.attributes.sequenceCount
    if recorded < math.prod(loops.values()) and next(iter(loops)) == "T":  # nd2 would give black frames for the rest
        sizes["T"] = recorded * loops["T"] // math.prod(loops.values())
        notes = (ends_early(sizes["T"]),)

    def number(index: tuple[int, ...]) -> int:
        return int(np.ravel_multi_index(index, tuple(loops.values()))) if loops else 0

    def read(index: tuple[int, ...]) -> np.ndarray:
        with file:  # nd2 maps the file into memory: closing it gives back what was read
            return np.array(file.read_frame(number(index)))

    planes = Planes(path, "".join(sizes), tuple(sizes.values()), file.dtype, len(sizes) - len(loops), read)
    if file.is_legacy:  # has no description of its channels or frames
        width, height, depth = (None if size == 1 else micrometres(size) for size in file.voxel_size())
        return Stack(planes, Calibration(width, depth), height, axes_are_sure=True, notes=notes)

    firsts = (tuple(frame * (axis == "T") for axis in loops) for frame in range(min(sizes.get("T", 0), MAX_STAMPS)))
    stamps = [file.frame_metadata(number(index)).channels[0].time.relativeTimeMs / 1000 for index in firsts]
    channels = file.metadata.channels or []
    known = channels[0].volume.axesCalibrated if channels else (False,) * 3  # else the sizes are a default of 1
    width, height, depth = (micrometres(size * sure) for size, sure in zip(file.voxel_size(), known, strict=True))
    calibration = Calibration(width, depth)
    names = tuple(channel.channel.name for channel in channels)
    return Stack(planes, calibration, height, channel_names=names, axes_are_sure=True, notes=notes, stamps=stamps)
