"""Leica's LIF, through liffile. Each image of the project is a series."""

import weakref
from pathlib import Path
from typing import Any

import numpy as np

from napari_pctrack.io.extras import require
from napari_pctrack.io.files import damaged
from napari_pctrack.io.movies.stack import Planes, Stack
from napari_pctrack.io.units import micrometres, seconds
from napari_pctrack.movie import Calibration

_DIMENSIONS = {"1": "X", "2": "Y", "3": "Z", "4": "T"}


def open_lif(path: Path) -> list[Stack]:
    file = require("liffile", "liffile", "Reading LIF").LifFile(path)
    weakref.finalize(file, file.filehandle.close)
    return [
        _stack(path, image)
        for image in file.images
        if not image.is_flim and "X" in image.dims and {"Y", "Z"} & set(image.dims)
    ]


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
    dims, notes = list(image.dims), tuple[str, ...]()
    if "Y" not in dims:
        dims[dims.index("Z")], steps["Y"] = "Y", steps.pop("Z")
        notes = ("The images are vertical sections, so y is the depth.",)
    width, height, depth = (micrometres(*steps.get(letter, (None, None))) for letter in "XYZ")
    stamps = _stamps(image, plane_ndim)
    calibration = Calibration(width, depth, seconds(*steps.get("T", (None, None))) if stamps is None else None)
    axes = "".join({"M": "P"}.get(axis, axis if axis in set("TZCYXS") else "Q") for axis in dims)
    planes = Planes(path, axes, image.shape, image.dtype, plane_ndim, read)
    return Stack(planes, calibration, height, axes_are_sure=True, notes=notes, stamps=stamps, preallocated=True)


def _stamps(image: Any, plane_ndim: int) -> np.ndarray | None:
    """There is one for each plane, to the millisecond: too coarse for a brief recording."""
    stamps, outer = image.timestamps, image.shape[:-plane_ndim]
    if stamps is None or len(stamps) != np.prod(outer) or "T" not in image.dims[:-plane_ndim]:
        return None
    firsts = stamps.reshape(outer)[tuple(slice(None) if axis == "T" else 0 for axis in image.dims[:-plane_ndim])]
    times = (firsts - firsts[0]) / np.timedelta64(1, "s")
    return times if times.max() >= 0.5 else None
