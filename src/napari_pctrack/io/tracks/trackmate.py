"""TrackMate's names for what a spot has, which its model and its table of spots share."""

import re

import numpy as np
import pandas as pd

from napari_pctrack.analysis.units import units_of
from napari_pctrack.io.tracks.track_file import more_columns
from napari_pctrack.movie import Calibration

_OURS = "PCTRACK_"  # before our own columns, so that they come back, and clash with none of TrackMate's
RADIUS = 2.5  # px: how large Fiji draws a spot
_FEATURES = {  # name and dimension
    "LABEL": ("Label", "NONE"),
    "ID": ("Spot ID", "NONE"),
    "QUALITY": ("Quality", "QUALITY"),
    "POSITION_X": ("X", "POSITION"),
    "POSITION_Y": ("Y", "POSITION"),
    "POSITION_Z": ("Z", "POSITION"),
    "POSITION_T": ("T", "TIME"),
    "FRAME": ("Frame", "NONE"),
    "RADIUS": ("Radius", "LENGTH"),
    "VISIBILITY": ("Visibility", "NONE"),
    "SPOT_SOURCE_ID": ("Source spot ID", "NONE"),
    "SPOT_TARGET_ID": ("Target spot ID", "NONE"),
    "LINK_COST": ("Link cost", "NONE"),
    "EDGE_TIME": ("Edge time", "TIME"),
    "TRACK_ID": ("Track ID", "NONE"),
    "TRACK_INDEX": ("Track index", "NONE"),
    "NUMBER_SPOTS": ("Number of spots in track", "NONE"),
    "TRACK_START": ("Track start", "TIME"),
    "TRACK_STOP": ("Track stop", "TIME"),
    "TRACK_DURATION": ("Track duration", "TIME"),
    "TRACK_DISPLACEMENT": ("Track displacement", "LENGTH"),
}


def feature(key: str) -> tuple[str, str]:
    return _FEATURES.get(key, (key.removeprefix(_OURS).lower(), "NONE"))


def column_name(key: str) -> str | None:
    """Our name for one of a spot's features. None for what the leading columns hold, or only Fiji needs."""
    key = key.upper()
    if key == "QUALITY":
        return "spot_quality"  # our quality is another thing
    return None if key in _FEATURES or key.startswith("MANUAL_") else key.removeprefix(_OURS).lower()


def spot_table(tracks: pd.DataFrame, calibration: Calibration) -> pd.DataFrame:
    """A row for each point, under TrackMate's keys. Its features are numbers, so text is left out."""
    size = calibration.pixel_size or 1.0
    spots = {
        "ID": np.arange(len(tracks)),
        "QUALITY": 1.0,
        "POSITION_X": tracks["x"] * size,
        "POSITION_Y": tracks["y"] * (calibration.pixel_height or 1.0),
        "POSITION_Z": tracks["z"] * (calibration.z_step or 1.0) if "z" in tracks else 0.0,
        "POSITION_T": units_of(tracks, calibration).times(tracks),
        "FRAME": tracks["frame"],
        "RADIUS": RADIUS * size,
        "VISIBILITY": 1,
    }
    for name, values in tracks[more_columns(tracks)].select_dtypes(["number", "bool"]).items():
        key = _OURS + re.sub(r"[^A-Z0-9]", "_", str(name).upper())
        spots[key] = values.astype(int if values.dtype == bool else float)
    return pd.DataFrame(spots, index=tracks.index)
