"""The tracks table: its columns, and what every room asks of one."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from napari_pctrack.errors import PctrackError

FLAGS = ("dark", "edited")
RARE_FLAGS = ("partial", "checked")  # columns only where some row has them
FRAME_TIME = "frame_time"  # s. Only where the frames are not evenly spaced
RAW = "_raw"  # after an axis: the position by that frame's pixels alone
# The columns after track_id, frame, [z,] y, x and [z_sd,] y_sd, x_sd (the positions' standard deviations, px).
POINT_COLUMNS = {
    "brightness": float,  # the spot's peak above its background, counts
    "spot_width": float,  # its standard deviation across, px
    "spot_length": float,  # and along its length, or its tail
    "orientation": float,  # of its length, or toward its head: degrees anticlockwise from the right. 0 if round
    "ess": float,  # effective sample size, particles
    "dark": bool,  # the spot was not seen; its position is interpolated
    "evidence": float,  # log of how much likelier this frame is with the spot than without
    "directed": float,  # probability that the step into this frame was directed motion
    "doubt": float,  # probability, 0 to 1, that the link into this frame is to the wrong spot
    "quality": float,  # the same for a whole track: log odds that it is a spot and not noise
}


def axis_names(dims: int) -> list[str]:
    return ["z", "y", "x"][-dims:]


def axes_of(tracks: pd.DataFrame) -> list[str]:
    """The table's spatial columns, in napari's order."""
    return [axis for axis in "zyx" if axis in tracks]


def numbers_in(tracks: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    """Those columns side by side, blank where the table lacks one. Far quicker than tracks[names] on a few rows."""
    blank = np.full(len(tracks), np.nan)
    return np.column_stack(
        [tracks[name].to_numpy(float, na_value=np.nan) if name in tracks else blank for name in names]
    )


def raw_columns(axes: list[str]) -> list[str]:
    return [f"{axis}{RAW}{suffix}" for suffix in ("", "_sd") for axis in axes]


def no_tracks(dims: int) -> pd.DataFrame:
    """A tracks table with every column and no rows."""
    axes = axis_names(dims)
    floats = dict.fromkeys([*axes, *(f"{axis}_sd" for axis in axes)], float)
    types = {"track_id": int, "frame": int, **floats, **POINT_COLUMNS, **dict.fromkeys(raw_columns(axes), float)}
    return pd.DataFrame({name: np.empty(0, kind) for name, kind in types.items()})


def in_order(tracks: pd.DataFrame) -> pd.DataFrame:
    """The table sorted by track and frame. One that cannot hold tracks is refused."""
    missing = [name for name in ("track_id", "frame", "y", "x") if name not in tracks]
    if missing:
        raise PctrackError(f"The table has no column {', '.join(missing)}. Tracks need track_id, frame, [z,] y, x.")
    ids, frames = _whole_numbers(tracks["track_id"]), _whole_numbers(tracks["frame"])
    if tracks["track_id"].dtype != np.int64 or tracks["frame"].dtype != np.int64:
        tracks = tracks.assign(track_id=ids, frame=frames)
    if ((ids[1:] > ids[:-1]) | ((ids[1:] == ids[:-1]) & (frames[1:] > frames[:-1]))).all():
        return tracks
    order = np.lexsort((frames, ids))
    twice = order[1:][(np.diff(ids[order]) == 0) & (np.diff(frames[order]) == 0)]
    if twice.size:
        raise PctrackError(
            f"Track {ids[twice[0]]} has two points in frame {frames[twice[0]]}. Give each spot its own track_id."
        )
    return tracks.take(order).reset_index(drop=True)


def flagged(tracks: pd.DataFrame, flag: str) -> np.ndarray:
    """A column such as `dark` as booleans, false where the table does not say."""
    return tracks[flag].to_numpy(bool, na_value=False) if flag in tracks else np.zeros(len(tracks), bool)


def with_times(tracks: pd.DataFrame, times: Sequence[float] | None) -> pd.DataFrame:
    """With each row's time, if the movie has one for each frame."""
    if times is None or (FRAME_TIME in tracks and not tracks[FRAME_TIME].hasnans):
        return tracks
    return tracks.assign(**{FRAME_TIME: pd.Series(times).reindex(tracks["frame"]).to_numpy()})


def without_times(tracks: pd.DataFrame) -> pd.DataFrame:
    """So that the frame interval counts."""
    return tracks.drop(columns=FRAME_TIME) if FRAME_TIME in tracks else tracks


def partial_caution(tracks: pd.DataFrame) -> str:
    """A sentence if some tracks are from a run that did not end, else nothing."""
    if not flagged(tracks, "partial").any():
        return ""
    return "These tracks are partial: their run was stopped, so tracks are missing and cut short."


def editable(tracks: pd.DataFrame) -> pd.DataFrame:
    """The table in order, with the columns that edits fill."""
    tracks = in_order(tracks).reset_index(drop=True)
    flags = [*FLAGS, *(flag for flag in RARE_FLAGS if flag in tracks)]
    lacking = [flag for flag in flags if flag not in tracks or tracks[flag].dtype != bool]
    return tracks.assign(**{flag: flagged(tracks, flag) for flag in lacking}) if lacking else tracks


def rows_where(tracks: pd.DataFrame, column: str, value: int | None) -> pd.DataFrame:
    """tracks[tracks[column] == value], which is slow on a large table."""
    return tracks.take(np.flatnonzero(tracks[column].to_numpy() == value) if value is not None else [])


def track_of(tracks: pd.DataFrame, track_id: int) -> pd.DataFrame:
    track = rows_where(tracks, "track_id", track_id)
    if track.empty:
        raise PctrackError(f"There is no track {track_id}. Select a track first.")
    return editable(track)


def _whole_numbers(column: pd.Series) -> np.ndarray:
    if column.dtype == np.int64:
        return column.to_numpy()
    numbers = pd.to_numeric(column, errors="coerce")
    if numbers.dtype != np.int64 and not (numbers.to_numpy(float, na_value=np.nan) % 1 == 0).all():
        raise PctrackError(f"The column {column.name} must hold a whole number in every row. Correct the other rows.")
    return numbers.to_numpy(np.int64)
