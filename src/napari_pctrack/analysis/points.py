"""The rows of a tracks table that count, in order, and the steps between them."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from napari_pctrack.analysis.units import units_of
from napari_pctrack.errors import PctrackError
from napari_pctrack.movie import Calibration
from napari_pctrack.table import axes_of, flagged, in_order


def as_table(tracks: Any) -> pd.DataFrame:
    """What a user gave as tracks, unless it is something else, such as a Result or the name of a file."""
    if not isinstance(tracks, pd.DataFrame):
        raise PctrackError(
            f"Tracks must be a table, not a {type(tracks).__name__}. Give result.tracks, or use read_tracks."
        )
    in_order(tracks.head(0))  # refuses a table that lacks a column
    return tracks


def placed(tracks: pd.DataFrame) -> pd.DataFrame:
    """The rows that have a position, by track and frame."""
    tracks = in_order(as_table(tracks))
    known = np.logical_and.reduce([np.isfinite(tracks[axis].to_numpy(float)) for axis in axes_of(tracks)])
    return tracks if known.all() else tracks[known]


def seen(tracks: pd.DataFrame) -> pd.DataFrame:
    """The same without dark frames, whose positions were interpolated and so say nothing about motion."""
    tracks = placed(tracks)
    dark = flagged(tracks, "dark")
    return tracks[~dark] if dark.any() else tracks


def steps(tracks: pd.DataFrame, calibration: Calibration | None = None) -> pd.DataFrame:
    """Each move from one frame to the next in which the spot was seen in both: track_id, frame (the later), step."""
    points = seen(tracks)
    ids, frames = points["track_id"].to_numpy(), points["frame"].to_numpy()
    lengths = np.linalg.norm(np.diff(units_of(points, calibration).positions(points), axis=0), axis=1)
    direct = (np.diff(ids) == 0) & (np.diff(frames) == 1)
    return pd.DataFrame({"track_id": ids[1:][direct], "frame": frames[1:][direct], "step": lengths[direct]})


def nearest_track(tracks: pd.DataFrame, point: ArrayLike, within: float = np.inf) -> int | None:
    """The track closest to a point (frame, [z,] y, x) in that frame, if one is within so many pixels."""
    frame, *position = np.asarray(point, float)
    present = placed(tracks[tracks["frame"] == round(frame)])
    distances = np.linalg.norm(present[axes_of(tracks)].to_numpy(float) - position, axis=1)
    if not (distances <= within).any():
        return None
    return int(present["track_id"].iloc[distances.argmin()])
