"""Ridges and peaks in a picture: a filament goes on to both sides, and a spot falls off all round."""

import numpy as np

from napari_pctrack.kernels.jit import inner
from napari_pctrack.kernels.lanes import at_least, at_most

UNEVEN = 1.4  # times its height nearby, which a filament reaches where it bends or branches
_RIDGE_TAPS = 3.0, 4.5  # spot sizes to each side: a spot has ended there, and a filament has not yet curved away
_DIRECTIONS = 12  # of a ridge, so that the far taps miss its crest by less than a spot's width
_LOPSIDED = 1.5  # a ridge may be this much higher than on its lower side; beyond that, the other is a neighbour's light
_RINGS = 2.5, 4.0, 5.5  # spot sizes


def ridges_of(image: np.ndarray, size: float) -> np.ndarray:
    """How much of each pixel's height goes on to both sides, in the best direction."""
    margin, best = int(_RIDGE_TAPS[-1] * size) + 1, np.zeros(image.shape, np.float32)
    _follow_ridges(np.pad(image, margin, "edge"), margin + _circles(_RIDGE_TAPS, size), best)
    return np.minimum(best, image)


def prominences(smooth: np.ndarray, chance: np.ndarray, size: float, least: float) -> tuple[np.ndarray, np.ndarray]:
    """Peaks (y, x) above `least` times chance, and by how many times chance each tops the lowest of some rings.

    A filament crosses every ring around a peak, however it bends. A neighbour lies on only one.
    """
    y, x = np.divmod(np.flatnonzero(smooth > least * chance), smooth.shape[1])
    around = np.empty(len(y), np.float32)
    _lowest_rings(np.ascontiguousarray(smooth, np.float32), y, x, _circles(_RINGS, size), around)
    y, x, around = y[around >= 0], x[around >= 0], around[around >= 0]
    return np.column_stack([y, x]), (smooth[y, x] - UNEVEN * around) / chance[y, x]


def _circles(radii: tuple[float, ...], size: float) -> np.ndarray:
    """Whole offsets: (radii, twice the directions, y and x)."""
    turns = np.arange(2 * _DIRECTIONS) * np.pi / _DIRECTIONS
    return np.rint(size * np.multiply.outer(radii, np.column_stack([np.sin(turns), np.cos(turns)]))).astype(np.int64)


@inner
def _follow_ridges(padded: np.ndarray, taps: np.ndarray, best: np.ndarray) -> None:
    for j in range(len(best)):
        for way in range(_DIRECTIONS):
            line, back = best[j], way + _DIRECTIONS
            a, b = padded[j + taps[0, way, 0], taps[0, way, 1] :], padded[j + taps[1, way, 0], taps[1, way, 1] :]
            c, d = padded[j + taps[0, back, 0], taps[0, back, 1] :], padded[j + taps[1, back, 0], taps[1, back, 1] :]
            for i in range(len(line)):
                one, other = at_most(a[i], b[i]), at_most(c[i], d[i])
                height = at_most(np.float32(0.5) * (one + other), np.float32(_LOPSIDED) * at_most(one, other))
                line[i] = at_least(line[i], height)


@inner
def _lowest_rings(image: np.ndarray, ys: np.ndarray, xs: np.ndarray, rings: np.ndarray, around: np.ndarray) -> None:
    """For each place, the least of the rings' highest values, or 0. It is -1 if the place is no peak."""
    rows, columns = image.shape
    for place in range(len(ys)):
        y, x, lowest = ys[place], xs[place], np.float32(np.inf)
        for j in range(max(y - 1, 0), min(y + 2, rows)):
            for i in range(max(x - 1, 0), min(x + 2, columns)):
                lowest = np.float32(-1) if image[j, i] > image[y, x] else lowest
        for ring in range(len(rings) if lowest > 0 else 0):
            highest = np.float32(0)
            for way in range(rings.shape[1]):
                j, i = y + rings[ring, way, 0], x + rings[ring, way, 1]
                if 0 <= j < rows and 0 <= i < columns:
                    highest = at_least(highest, image[j, i])
            lowest = at_most(lowest, highest)
        around[place] = lowest
