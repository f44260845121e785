"""Gaussian blur for kernels, mirrored at the edges."""

import numpy as np

from napari_pctrack.kernels.jit import inline, kernel
from napari_pctrack.kernels.lanes import WIDE, load_wide, multiply_add, store

BLUR_REACH = 2.7  # widths, which hold over 99% of a bell


@inline
def mirror(index: int, size: int) -> int:
    index = abs(index)
    return max(min(index, 2 * size - 2 - index), 0)


@kernel
def bell_taps(sigma: float) -> np.ndarray:
    """A bell of height 1, from its centre out."""
    taps = np.empty(int(BLUR_REACH * sigma + 0.5) + 1, np.float32)
    for i in range(len(taps)):
        taps[i] = np.exp(-0.5 * (i / sigma) ** 2)
    return taps


@kernel
def blur(image: np.ndarray, sigma: float) -> np.ndarray:
    """The weighted mean around each pixel of a contiguous 2D float32 image."""
    rows, columns = image.shape
    taps = bell_taps(sigma)
    reach, area = len(taps) - 1, taps[0]
    for k in range(1, len(taps)):
        area += 2 * taps[k]
    for k in range(len(taps)):
        taps[k] /= area
    # Lanes are written past each row's end: into the next row, which comes later, and at last into spare room.
    result, line = np.empty(image.size + WIDE, np.float32), np.zeros(columns + 2 * reach + WIDE, np.float32)
    if columns < WIDE:
        narrow, image = image, np.zeros((rows, WIDE), np.float32)
        for j in range(rows):
            for i in range(columns):
                image[j, i] = narrow[j, i]
    for j in range(rows):
        inside = reach <= j < rows - reach
        for start in range(0, columns, WIDE):
            i = min(start, image.shape[1] - WIDE)
            value = load_wide(image, (j, i)) * taps[0]
            for k in range(1, reach + 1):
                up, down = (j - k, j + k) if inside else (mirror(j - k, rows), mirror(j + k, rows))
                pair = load_wide(image, (up, i)) + load_wide(image, (down, i))
                value = multiply_add(pair, taps[k], value)
            store(line, (reach + i,), value)
        for k in range(1, reach + 1):
            line[reach - k] = line[reach + mirror(k, columns)]
            line[reach + columns - 1 + k] = line[reach + mirror(columns - 1 + k, columns)]
        for i in range(reach, reach + columns, WIDE):
            value = load_wide(line, (i,)) * taps[0]
            for k in range(1, reach + 1):
                value = multiply_add(load_wide(line, (i - k,)) + load_wide(line, (i + k,)), taps[k], value)
            store(result, (j * columns + i - reach,), value)
    return result[: rows * columns].reshape(rows, columns)
