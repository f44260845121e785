"""Leica's LIF, through liffile. Each image of the project is a series."""

import weakref
from pathlib import Path
from typing import Any

import numpy as np

from napari_pctrack.io.extras import require
from napari_pctrack.io.files import damaged
from napari_pctrack.io.movies.stack import Planes, Stack
from napari_pctrack.io.units import micrometres, seconds, typical_step
from napari_pctrack.movie import Calibration

_DIMENSIONS = {"1": "X", "2": "Y", "3": "Z", "4": "T"}


def open_lif(path: Path) -> list[Stack]:
    file = require("liffile", "liffile", "Reading LIF").LifFile(path)
    weakref.finalize(file, file.filehandle.close)
    return [_stack(path, image) for image in file.images if not image.is_flim and {"X", "Y"} <= set(image.dims)]


def _stack(path: Path, image: Any) -> Stack:
    if image.memory_block.offset + image.nbytes > path.stat().st_size:
        raise damaged(path, "it is smaller than the images it claims to hold")
    plane_ndim = len(image.frames.frame_sizes)

    def read(index: tuple[int, ...]) -> np.ndarray:
        return image.frame(**dict(zip(image.dims, index, strict=False)))

    steps = {}
    for axis in image.xml_element.findall("Data/Image/ImageDescription/Dimensions/DimensionDescription"):
        if (count := int(axis.get("NumberOfElements"))) > 1:  # Length runs from the first centre to the last
            steps[_DIMENSIONS.get(axis.get("DimID"))] = abs(float(axis.get("Length"))) / (count - 1), axis.get("Unit")
    width, height, depth = (micrometres(*steps.get(letter, (None, None))) for letter in "XYZ")
    interval = _measured_interval(image, plane_ndim) or seconds(*steps.get("T", (None, None)))
    axes = "".join({"M": "P"}.get(axis, axis if axis in set("TZCYXS") else "Q") for axis in image.dims)
    planes = Planes(path, axes, image.shape, image.dtype, plane_ndim, read)
    return Stack(planes, Calibration(width, depth, interval), height, axes_are_sure=True)


def _measured_interval(image: Any, plane_ndim: int) -> float | None:
    """There is a stamp for each plane, to the millisecond: too coarse for a fast recording."""
    stamps, outer = image.timestamps, image.shape[:-plane_ndim]
    if stamps is None or len(stamps) != np.prod(outer) or "T" not in image.dims[:-plane_ndim]:
        return None
    firsts = stamps.reshape(outer)[tuple(slice(None) if axis == "T" else 0 for axis in image.dims[:-plane_ndim])]
    step = seconds(typical_step((firsts - firsts[0]) / np.timedelta64(1, "ms")), "ms")
    return step if step and step >= 0.5 else None
