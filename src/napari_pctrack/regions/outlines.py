"""A followed region's box, and its outline in the tracks table."""

from typing import Any

import numpy as np
import pandas as pd

from napari_pctrack.errors import PctrackError

# The settings that bear on following a region.
REGION_SETTINGS = (
    "method", "particles", "bin_size", "step_size", "max_gap", "dummy", "proposal", "resampler", "burn_in", "chains",
    "first_frame", "last_frame", "random_seed", "threads",
)  # fmt: skip
SIDES = ["across_y", "across_x", "down_y", "down_x"]  # from the centre to the middles of two sides, px
REGION_COLUMNS = [
    "angle",  # degrees turned since the box was drawn, anticlockwise on the screen
    "scale",  # the square root of its area over the box's
    "match",  # 0 to 1: its correlation with how it has looked
    *SIDES,
]
SMALLEST = 5  # px along each side


def outlines(tracks: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The rows that have an outline, and its corners (rows, 4, 2) as (y, x), in order around it."""
    if not set(SIDES) <= set(tracks):
        return tracks[:0], np.empty((0, 4, 2))
    rows = tracks.dropna(subset=SIDES)
    sides = rows[SIDES].to_numpy(float).reshape(-1, 2, 2)
    return rows, rows[["y", "x"]].to_numpy(float)[:, None] + np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) @ sides


def with_last_outline(track: pd.DataFrame) -> pd.DataFrame:
    """For a picture: the path of a region's centre, and the way around its last outline as another track."""
    around = pd.DataFrame(outlines(track)[1][-1, [0, 1, 2, 3, 0]], columns=["y", "x"])
    return pd.concat([around.assign(track_id=0, frame=range(5)), track[["frame", "y", "x"]].assign(track_id=1)])


def check_box(box: Any, size: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """A box's centre (y, x), and the vectors from there to the middles of two sides. `size` is the picture's."""
    try:
        points = np.array(box, float)
    except (TypeError, ValueError):
        points = np.empty(0)
    points = points.reshape(2, 2) if points.shape == (4,) else points
    if points.ndim != 2 or points.shape[1] != 2 or len(points) < 2 or not np.isfinite(points).all():
        raise PctrackError("A box is four numbers in pixels: top, left, bottom, right. Or give its corners as (y, x).")
    if len(points) == 4 and np.allclose(points[0] + points[2], points[1] + points[3], atol=0.1):
        centre, sides = points.mean(axis=0), (points[[1, 3]] - points[0]) / 2
    else:
        low, high = points.min(axis=0), points.max(axis=0)
        centre, sides = (low + high) / 2, np.diag(high - low)[::-1] / 2
    picture, reach = np.array(size), np.abs(sides).sum(axis=0)
    within = np.minimum(centre + reach, picture - 0.5) - np.maximum(centre - reach, -0.5)
    if (np.abs(centre - (picture - 1) / 2) > picture / 2).any() or within.prod() < 2 * reach.prod():
        raise PctrackError(
            f"The box around y {centre[0]:g}, x {centre[1]:g} lies outside the picture, or most of it does. "
            f"Draw it within y 0 to {size[0] - 1} and x 0 to {size[1] - 1}."
        )
    if 2 * abs(np.linalg.det(sides)) < SMALLEST * np.linalg.norm(sides, axis=1).max() * (1 - 1e-9) or not sides.any():
        raise PctrackError(
            f"The box is empty or too thin. Draw one at least {SMALLEST} pixels wide and high around the object; "
            "to follow a single spot, track it instead."
        )
    return centre, sides
