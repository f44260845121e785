"""The movie along one track's path, with a row for each frame."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree

from napari_pctrack.analysis.points import placed
from napari_pctrack.errors import PctrackError
from napari_pctrack.movie import as_movie
from napari_pctrack.table import track_of

HALF_WIDTH = 2  # px to each side of the path; the track never strays further from it
MARGIN = 8  # px of path beyond each end, to show where the spot came from or went
FRAMES_AROUND = 5  # before and after the track, for the same reason
MAX_ROWS = 500  # of a longer track every nth frame is read


@dataclass(frozen=True, eq=False)
class Kymograph:
    image: np.ndarray  # (frames, px along the path); NaN outside the picture
    frames: np.ndarray  # of the rows, evenly spaced
    path: np.ndarray  # (y, x) of each column
    track: pd.DataFrame  # frame, and the column at which the track is


def kymograph(tracks: pd.DataFrame, track_id: int, movie: Any, dark_spots: bool = False) -> Kymograph:
    """Each value is the brightest across the path, or the darkest. In 3D it is taken around the spot's own slice."""
    movie, track = as_movie(movie), placed(track_of(tracks, track_id))
    if ("z" in track) != (len(movie.shape) == 4) or not track["frame"].between(0, len(movie) - 1).any():
        raise PctrackError(f"Track {track_id} is not in {movie.name}. Choose the movie that it came from.")
    size = np.array(movie.shape[-2:])
    positions = np.clip(track[["y", "x"]].to_numpy(float), -MARGIN, size + MARGIN)
    path = _evenly(_course(positions))
    across = np.gradient(path, axis=0)[:, ::-1] * (1, -1)
    across /= np.maximum(np.linalg.norm(across, axis=1, keepdims=True), 1e-9)
    band = (path + np.arange(-HALF_WIDTH, HALF_WIDTH + 1)[:, None, None] * across).transpose(2, 0, 1)

    first = max(track["frame"].min() - FRAMES_AROUND, 0)
    last = min(track["frame"].max() + FRAMES_AROUND, len(movie) - 1)
    frames = np.arange(first, last + 1, (last - first) // MAX_ROWS + 1)
    extreme = np.fmin if dark_spots else np.fmax
    rows = []
    for frame in frames:
        image = movie[int(frame)]
        if "z" in track:
            z = int(np.clip(np.rint(np.interp(frame, track["frame"], track["z"])), 0, len(image) - 1))
            image = extreme.reduce(image[max(z - 1, 0) : z + 2])
        rows.append(extreme.reduce(map_coordinates(image.astype(np.float32), band, order=1, cval=np.nan)))
    drawn = pd.DataFrame({"frame": track["frame"].to_numpy(), "column": KDTree(path).query(positions)[1]})
    return Kymograph(np.array(rows), frames, path, drawn)


def _course(positions: np.ndarray) -> np.ndarray:
    """Corners of a line that passes near every position. It grows only on new ground, so a return retraces it."""
    corners = positions[:1]
    for position in positions:
        distances = np.linalg.norm(corners - position, axis=1)
        if distances.min() > HALF_WIDTH and _distance(position, corners) > HALF_WIDTH:
            corners = np.vstack([position, corners] if distances[0] < distances[-1] else [corners, position])
    if len(corners) == 1:
        return corners + np.array([(0, -MARGIN), (0, MARGIN)])
    outward = corners[[0, -1]] - corners[[1, -2]]
    tips = corners[[0, -1]] + MARGIN * outward / np.linalg.norm(outward, axis=1, keepdims=True)
    return np.vstack([tips[0], corners, tips[1]])


def _distance(position: np.ndarray, corners: np.ndarray) -> float:
    """From a position to the line through the corners."""
    sides, to_position = np.diff(corners, axis=0), position - corners[:-1]
    along = np.clip((to_position * sides).sum(axis=1) / (sides**2).sum(axis=1), 0, 1)
    return np.linalg.norm(to_position - along[:, None] * sides, axis=1).min(initial=np.inf)


def _evenly(corners: np.ndarray) -> np.ndarray:
    """Points 1 px apart along the line."""
    covered = np.r_[0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum()]
    return np.column_stack([np.interp(np.arange(int(covered[-1]) + 1), covered, axis) for axis in corners.T])
