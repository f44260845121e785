"""What every track format is read into, and the steps from a file's points to a tracks table."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from napari_pctrack.errors import PctrackError
from napari_pctrack.io.limits import MAX_COORDINATE, MAX_PLANES
from napari_pctrack.io.tracks.branches import split_by_distance
from napari_pctrack.movie import UNCALIBRATED, Calibration
from napari_pctrack.table import FLAGS, POINT_COLUMNS, RARE_FLAGS, axes_of, partial_caution, raw_columns

FLAG_COLUMNS = (*FLAGS, *RARE_FLAGS)
OUR_COLUMNS = (
    *("z_sd", "y_sd", "x_sd", *POINT_COLUMNS, *raw_columns(["z", "y", "x"]), *FLAG_COLUMNS),
    *("lineage", "track_name"),
)
PHYSICAL_COLUMNS = {"frame": "time_s", "z": "z_um", "y": "y_um", "x": "x_um"}


@dataclass(frozen=True, eq=False)
class TrackFile:
    tracks: pd.DataFrame
    calibration: Calibration = UNCALIBRATED
    notes: tuple[str, ...] = ()
    format: str = "pctrack"
    movie: Path | None = None  # that the file names, if it is there
    in_micrometres: bool = False  # positions are not pixels, and no pixel size was found


def leading_columns(tracks: pd.DataFrame) -> list[str]:
    return ["track_id", "frame", *axes_of(tracks)]


def more_columns(tracks: pd.DataFrame) -> list[str]:
    known = {*leading_columns(tracks), *PHYSICAL_COLUMNS.values()}
    return [name for name in tracks.columns if name not in known]


def frames_from_times(name: str, times: pd.Series, interval: float | None) -> tuple[pd.Series, float | None]:
    """Frame numbers for a file that has only times, and the interval: the one given, or the grid that they lie on."""
    distinct = np.unique(times[np.isfinite(times)])
    if interval is None and len(distinct) > 1:
        steps = np.diff(distinct)
        step = np.median(steps[steps < 1.5 * steps.min()])
        interval = float(f"{(distinct[-1] - distinct[0]) / np.round(steps / step).sum():.9g}")
    frames = times / (interval or 1)
    if ((frames - frames.round()).abs() > 0.25).any():
        raise PctrackError(
            f"{name} has no frame numbers, and its times are not whole multiples of one interval. "
            "Add a column named frame, or give the right frame interval."
        )
    return frames.round(), interval


def interval_from_times(frames: pd.Series, times: pd.Series) -> float | None:
    """The interval of a file that has both frame numbers and times."""
    usable = np.isfinite(frames) & np.isfinite(times)
    frames, times = frames[usable], times[usable]
    if frames.nunique() < 2:
        return scale_between(frames, times)
    first, last = frames.argmin(), frames.argmax()
    interval = float(f"{(times.iloc[last] - times.iloc[first]) / (frames.iloc[last] - frames.iloc[first]):.12g}")
    return interval if 0 < interval < np.inf else None


def scale_between(counted: pd.Series, physical: pd.Series) -> float | None:
    """What turns one column into the other. Their largest values suffer least from rounding."""
    usable = np.isfinite(counted) & np.isfinite(physical) & (counted != 0)
    if not usable.any():
        return None
    place = counted[usable].abs().argmax()
    scale = float(f"{float(physical[usable].iloc[place]) / float(counted[usable].iloc[place]):.12g}")
    return scale if 0 < scale < np.inf else None


def tidy(found: TrackFile, name: str, given: Calibration | None) -> TrackFile:
    """A reader's points as a tracks table: in pixels, sorted, with one point for each track and frame."""
    points, notes = found.tracks.reset_index(drop=True), list(found.notes)
    if "z" in points and not points["z"].fillna(0).any() and "z_sd" not in points:  # how most formats store 2D
        points = points.drop(columns="z")
    axes = axes_of(points)
    placed = np.isfinite(points[["frame", *axes]].to_numpy(float)).all(axis=1)
    if not placed.all():
        notes.append(
            f"{np.count_nonzero(~placed):,} of {len(points):,} points lack a frame or position and are left out."
        )
        points = points[placed]
    if not (points["frame"].between(0, MAX_PLANES) & (points["frame"] % 1 == 0)).all():
        raise PctrackError(f"{name} has frames that are not whole numbers from 0 to {MAX_PLANES:,}. Correct them.")

    calibration = found.calibration.filled_from(given)
    if "z" not in points:
        calibration = replace(calibration, z_step=None)
    unscaled = found.in_micrometres and not (calibration.pixel_size and (calibration.z_step or "z" not in points))
    if unscaled:
        lacking = "the z step" if calibration.pixel_size else "the pixel size"
        notes.append(
            f"The file is in µm and does not give {lacking}, so 1 µm counts as a pixel. Measures are right, but to "
            f"lay the tracks on their movie, give {lacking}."
        )
        calibration = calibration.filled_from(Calibration(1.0, 1.0 if "z" in points else None))
    if found.in_micrometres:
        points = points.assign(**{axis: points[axis] / scales(calibration)[axis] for axis in axes})
    if (points[axes].abs() > MAX_COORDINATE).any(axis=None):
        raise PctrackError(f"{name} has positions beyond {MAX_COORDINATE:,.0f} pixels. Check their decimal marks.")

    points = _number_lone_points(points.astype({"frame": "int64"}), notes)
    points = split_by_distance(points, name, notes)
    points = points.assign(**{flag: points[flag].fillna(0).astype(bool) for flag in FLAG_COLUMNS if flag in points})
    if "lineage" in points and pd.api.types.is_float_dtype(points["lineage"]) and (points["lineage"] % 1 == 0).all():
        points = points.astype({"lineage": "int64"})
    tracks = points[leading_columns(points) + more_columns(points)].sort_values(
        ["track_id", "frame"], ignore_index=True
    )
    notes += filter(None, [partial_caution(tracks)])
    return replace(found, tracks=tracks, calibration=calibration, notes=tuple(notes), in_micrometres=unscaled)


def scales(calibration: Calibration) -> dict[str, float | None]:
    """The size of one unit of each column, in s or µm."""
    size = calibration.pixel_size
    return {"frame": calibration.frame_interval, "z": calibration.z_step, "y": size, "x": size}


def _number_lone_points(points: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    ids = points["track_id"].to_numpy(float, copy=True)
    lone = ~(ids >= 0)  # empty, or -1 as some trackers write it
    if lone.any():
        notes.append(f"{np.count_nonzero(lone):,} points belong to no track. Each comes in as a track of one point.")
        ids[lone] = ids[~lone].max(initial=-1) + 1 + np.arange(np.count_nonzero(lone))
    return points.assign(track_id=ids.astype("int64"))
