"""Where in the picture spots come and go. In a cell that fills little of it, far more of them meet by chance."""

import numpy as np

from napari_pctrack.tracking.state.appearance import size_of
from napari_pctrack.tracking.state.model import Model

_BIRTHS_IN_A_TILE = 10  # on average: their rate is then known to a third
_TILE = 25  # spot sizes, as a small nucleus has. In smaller tiles, the pieces of one fast spot would make a crowd
_MILD = 1.0  # of the log, which is left out: it lets few flashes link up, and would break the fastest real tracks
_BRIEF, _CLEAR = 7, 18  # points, which chance seldom links up; and the signal (6 standard deviations) of a flash


def busyness(points: np.ndarray, model: Model) -> np.ndarray:
    """For each clear point, the log of how much commoner brief spots are around it than in the whole picture.

    Each tile's count is drawn toward the mean, as far as chance explains the differences between the tiles.
    """
    _, firsts, lengths = np.unique(points["track"], return_index=True, return_counts=True)
    clear = points["signal"] > _CLEAR
    tiles, counts = _in_tiles(points, firsts[(lengths < _BRIEF) & clear[firsts]], _TILE * size_of(model), model.extent)
    weight = (counts.mean() ** 2 + 1e-9) / max(counts.var() - counts.mean(), 1e-18)
    return (np.log((counts + weight) / (counts.mean() + weight)) - _MILD).clip(0)[tiles] * clear


def crowding_of(points: np.ndarray, before: np.ndarray, births: np.ndarray, extent: np.ndarray) -> np.ndarray:
    """The same for the beginnings of all tracks, and for any point. `births` is the log chance of one there."""
    _, tracks = np.unique(points["track"], return_inverse=True)
    begins = (before < 0) & (np.bincount(tracks, points["score"])[tracks] + births > 0)
    side = np.sqrt(extent[0] * extent[1] * _BIRTHS_IN_A_TILE / max(begins.sum(), 1))
    tiles, counts = _in_tiles(points, begins, side, extent)
    return np.log((counts + 1) / (counts.mean() + 1))[tiles]


def _in_tiles(points: np.ndarray, some: np.ndarray, side: float, extent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's tile, and each tile's count of `some`."""
    columns, rows = np.maximum(extent[:2] // side, 1).astype(int)
    x, y = (
        (points["peak"][:, axis] / extent[axis] * n).astype(int).clip(0, n - 1)
        for axis, n in enumerate((columns, rows))
    )
    tiles = y * columns + x
    return tiles, np.bincount(tiles[some], minlength=rows * columns)
