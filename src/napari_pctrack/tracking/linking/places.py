"""Where in the picture spots come and go. In a cell that fills little of it, far more of them meet by chance."""

import numpy as np
from scipy.ndimage import uniform_filter

from napari_pctrack.tracking.state.appearance import size_of
from napari_pctrack.tracking.state.model import Model

_BIRTHS_IN_A_TILE = 10  # on average: their rate is then known to a third
_TILE = 8  # spot sizes. Nine tiles hold a small nucleus
_MILD = 1.6  # a log that the pieces of a few fast spots reach by themselves. It counts in full only from twice that
_BRIEF, _CLEAR = 7, 18  # points, which chance seldom links up; and the signal (6 standard deviations) of a flash


def busyness(points: np.ndarray, model: Model, searched: float) -> np.ndarray:
    """For each clear point, the log of how much commoner brief spots are around it than in all that was `searched`.

    That is a share of the picture. Each count is drawn toward the mean, as far as chance explains their differences.
    """
    if not searched:
        return np.zeros(len(points))
    _, firsts, lengths = np.unique(points["track"], return_index=True, return_counts=True)
    clear = points["signal"] > _CLEAR
    tiles, counts = _in_tiles(points, firsts[(lengths < _BRIEF) & clear[firsts]], _TILE * size_of(model), model.extent)
    counts = 9 * uniform_filter(counts.astype(float), 3)
    mean, square = (np.mean(counts**power) / searched for power in (1, 2))
    weight = (mean**2 + 1e-9) / max(square - mean**2 - mean, 1e-18)
    logs = np.log((counts.clip(0) + weight) / (mean + weight)).clip(0)
    return (2 * (logs - _MILD)).clip(0, logs)[tiles] * clear


def crowding_of(points: np.ndarray, before: np.ndarray, births: np.ndarray, extent: np.ndarray) -> np.ndarray:
    """The same for the beginnings of all tracks, and for any point. `births` is the log chance of one there."""
    _, tracks = np.unique(points["track"], return_inverse=True)
    begins = (before < 0) & (np.bincount(tracks, points["score"])[tracks] + births > 0)
    side = np.sqrt(extent[0] * extent[1] * _BIRTHS_IN_A_TILE / max(begins.sum(), 1))
    tiles, counts = _in_tiles(points, begins, side, extent)
    return np.log((counts + 1) / (counts.mean() + 1))[tiles]


def _in_tiles(points: np.ndarray, some: np.ndarray, side: float, extent: np.ndarray) -> tuple[tuple, np.ndarray]:
    """Each point's tile, and each tile's count of `some`."""
    columns, rows = np.maximum(extent[:2] // side, 1).astype(int)
    x, y = (
        (points["peak"][:, axis] / extent[axis] * n).astype(int).clip(0, n - 1)
        for axis, n in enumerate((columns, rows))
    )
    return (y, x), np.bincount(y[some] * columns + x[some], minlength=rows * columns).reshape(rows, columns)
