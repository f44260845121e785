"""Blobs of every size in a picture, each judged against the blobs of the other sign around it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from napari_pctrack.kernels.elementary import HALF
from napari_pctrack.kernels.jit import kernel
from napari_pctrack.models.background import tile_means
from napari_pctrack.models.blur import blur, mirror
from napari_pctrack.models.planes import filled

_SCALES = 1.2, 1.7  # px at each binning: steps of √2, the finest above single pixels
_COARSEST, _SMALLEST_IMAGE = 32, 10  # binning, and px left after it: room for one blob
_AROUND = 8  # px at each binning, in tiles of 4: it holds some dozens of chance blobs, and follows a cell's edge
# For Gaussian noise, the variance of a blob's response over the mean square response of one sign.
_ONE_SIGN = 3.6
_SAMPLING = 0.25  # px² that differences and binning add to a blur's variance
_PART = 4  # times as wide at most: a brighter blob around another is then the object, and the other a part of it
RADIUS = 1.6  # widths: a disc's, and a little more
_TOP_WITHIN = 1.2  # widths from a blob, where the picture itself must have its top
_LEAST_NOISE = 0.12  # half of the curvature that noise of variance 1 has at a scale of 1 px
_FAINTEST = 3.5  # standard deviations: weaker blobs are not worth listing


class _Level(NamedTuple):
    scale: float  # px of the picture
    binning: int
    heights: np.ndarray  # (3, Y, X): of a bright and a dark Gaussian with the curvature there, and with the lesser one


def find_blobs(image: np.ndarray) -> pd.DataFrame:
    """A row for each peak over place and scale: y, x, width, height, dark, and `z`, how far it stands out."""
    levels, rows = _levels(image), [np.empty((0, 6))]
    for number, level in enumerate(levels):
        for dark in (False, True):
            heights, chance = level.heights[int(dark)], _chance(level, not dark)
            j, i = _peaks(heights, chance, _FAINTEST).T
            height = heights[j, i]
            y = (j + _top(heights[j - 1, i], height, heights[j + 1, i]) + 0.5) * level.binning - 0.5
            x = (i + _top(heights[j, i - 1], height, heights[j, i + 1]) + 0.5) * level.binning - 0.5
            finer, coarser = (
                _height_at(levels[other], dark, y, x) if 0 <= other < len(levels) else 0 * height
                for other in (number - 1, number + 1)
            )
            width = level.scale * np.sqrt(2) ** (_top(finer, height, coarser) * (number > 0))
            z = level.heights[2, j, i] / chance[j // 4, i // 4]  # an object's rim is curved mostly one way
            found = np.column_stack([y, x, width, height, np.full(len(y), dark), z])
            rows.append(found[(height >= finer) & (height > coarser) & (z > _FAINTEST)])
    return pd.DataFrame(np.vstack(rows), columns=["y", "x", "width", "height", "dark", "z"]).astype({"dark": bool})


def whole_objects(blobs: pd.DataFrame) -> pd.DataFrame:
    """Of one picture's blobs of one sign, those that are no part of a larger one."""
    at, width, height = blobs[["y", "x"]].to_numpy(), blobs.width.to_numpy(), blobs.height.to_numpy()
    inside = cKDTree(at).query_ball_point(at, RADIUS * width) if len(at) else []
    outer = np.repeat(np.arange(len(at)), [len(each) for each in inside])
    inner = np.concatenate([[], *inside]).astype(int)
    parts = inner[(height[outer] > height[inner]) & (width[outer] < _PART * width[inner])]
    return blobs[~np.isin(np.arange(len(at)), parts)]


def _top(before: np.ndarray, here: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Of a parabola through the three, from the middle one."""
    return ((after - before) / np.maximum(2 * (2 * here - before - after), 1e-9)).clip(-0.5, 0.5)


def _levels(image: np.ndarray) -> list[_Level]:
    image, binning, levels = _clip_to_neighbours(filled(image)), 1, []
    while binning == 1 or (min(image.shape) >= _SMALLEST_IMAGE and binning <= _COARSEST):
        levels += [
            _Level(np.sqrt(scale**2 + _SAMPLING) * binning, binning, _heights(image, scale)) for scale in _SCALES
        ]
        image, binning = tile_means(image, 2), 2 * binning
    return levels


def _chance(level: _Level, dark: bool) -> np.ndarray:
    """For each tile, the standard deviation that the blobs of this sign show."""
    powers = tile_means(level.heights[int(dark)] ** 2, 4)
    local = _ONE_SIGN * blur(powers, _AROUND / 4)
    return np.sqrt(np.maximum(local, max(np.median(local), (4 * _LEAST_NOISE / level.scale) ** 2)), dtype=np.float32)


def _height_at(level: _Level, dark: bool, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The highest of the four pixels around each place."""
    heights = level.heights[int(dark)]
    j, i = (
        (np.floor((at + 0.5) / level.binning - 0.5).astype(int) + np.array([[0], [1]])).clip(0, size - 1)
        for at, size in zip((y, x), heights.shape, strict=True)
    )
    return heights[j[:, None], i[None]].max(axis=(0, 1))


@kernel
def _clip_to_neighbours(image: np.ndarray) -> np.ndarray:
    result, rows = image.copy(), len(image)
    for j in range(rows):
        up, down, line = image[mirror(j - 1, rows), 1:], image[mirror(j + 1, rows), 1:], result[j, 1:]
        left, right = image[j], image[j, 2:]
        for i in range(len(right)):
            high, low = (
                max(max(up[i], down[i]), max(left[i], right[i])),
                min(min(up[i], down[i]), min(left[i], right[i])),
            )
            line[i] = min(max(line[i], low), high)
    return result


@kernel
def _heights(image: np.ndarray, scale: float) -> np.ndarray:
    """From the determinant of the Hessian, which is 0 on a ridge or an edge, and largest at a Gaussian's own width."""
    smooth, (rows, columns) = blur(image, scale), image.shape
    heights, factor, zero = (
        np.zeros((3, rows, columns), np.float32),
        np.float32(4 * (scale**2 + _SAMPLING)),
        np.float32(0),
    )
    reach = np.float32(_TOP_WITHIN * scale)
    for j in range(2, rows - 2):
        a, b, c, bright, dark = (
            smooth[j - 1, 1:],
            smooth[j, 1:],
            smooth[j + 1, 1:],
            heights[0, j, 2:],
            heights[1, j, 2:],
        )
        least = heights[2, j, 2:]
        for i in range(columns - 4):
            xx, yy = b[i] + b[i + 2] - b[i + 1] - b[i + 1], a[i + 1] + c[i + 1] - b[i + 1] - b[i + 1]
            xy = (a[i] + c[i + 2] - a[i + 2] - c[i]) * np.float32(0.25)
            height = factor * np.sqrt(max(xx * yy - xy * xy, zero))
            bright[i], dark[i] = (height, zero) if xx < zero else (zero, height)
            lesser = factor * (abs(xx + yy) - np.sqrt((xx - yy) ** 2 + np.float32(4) * xy * xy)) * HALF
            slope = HALF * np.sqrt((b[i + 2] - b[i]) ** 2 + (c[i + 1] - a[i + 1]) ** 2)
            least[i] = lesser if slope * factor < reach * height else zero  # a shoulder on a steep edge is no peak
    return heights


@kernel
def _peaks(heights: np.ndarray, chance: np.ndarray, least: float) -> np.ndarray:
    """Rows (j, i) of the local maxima that exceed `least` times their tile's chance."""
    peaks, count = np.empty((heights.size // 4 + 1, 2), np.int64), 0
    for j in range(1, len(heights) - 1):
        a, b, c, limits = heights[j - 1], heights[j], heights[j + 1], chance[j // 4]
        for i in range(1, len(b) - 1):
            if (
                b[i] > least * limits[i // 4]
                and b[i] > max(a[i - 1], a[i], a[i + 1], b[i - 1])
                and b[i] >= max(b[i + 1], c[i - 1], c[i], c[i + 1])
            ):
                peaks[count, 0], peaks[count, 1], count = j, i, count + 1
    return peaks[:count]
