"""A picture that marks the region to track."""

import math
import os

import numpy as np
import tifffile
from PIL import Image

from napari_pctrack.errors import PctrackError
from napari_pctrack.io.files import existing, refusing_damage
from napari_pctrack.io.limits import MAX_FRAME_PIXELS


def read_mask(path: str | os.PathLike[str]) -> np.ndarray:
    """Where a TIFF or PNG image is neither zero, NaN nor transparent, as booleans ([Z,] Y, X)."""
    path = existing(path)
    with refusing_damage(path, "a mask"):
        if path.suffix.lower() in (".tif", ".tiff"):
            with tifffile.TiffFile(path) as file:
                series = file.series[0]
                if math.prod(series.shape) > MAX_FRAME_PIXELS:
                    raise PctrackError(f"{path.name} is too large for a mask. Give one image or stack, like a frame.")
                # Planar colour is how tifffile stores a stack of three or four slices.
                pixels, colour = series.asarray(), series.axes.endswith("S")
        else:
            with Image.open(path, formats=["PNG", "BMP", "GIF"]) as image:
                pixels = np.asarray(image)
                colour = pixels.ndim == 3
    mask = np.nan_to_num(pixels) != 0
    if not colour:
        return mask
    colours = 3 if mask.shape[-1] >= 3 else 1  # what follows them is opacity
    return mask[..., :colours].any(axis=-1) & mask[..., colours:].all(axis=-1)
