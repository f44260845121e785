"""A table of spots, or label images, as what linking needs to know of them."""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from napari_pctrack.errors import PctrackError
from napari_pctrack.events import EVENT_COLUMNS
from napari_pctrack.movie import Movie
from napari_pctrack.table import axes_of, axis_names

_LAST_FRAME = 10_000_000
# What programs call them, in the order of preference.
_ERRORS = ("{axis}_sd", "lp{axis}", "ep_{axis}", "uncertainty_{axis}", "uncertainty(_xy)?", "ep", "precision")
_LIGHTS = ("mass", "photons", r"intensity( ?\[.*\])?", "brightness", "amplitude", "mean_intensity")
_WIDTHS = {"spot_width": 1.0, "sigma": 1.0, "size": 0.7, "radius": 0.7}  # and the spot's sigma over each


def as_spots(spots: Any, movie: Movie | None = None) -> pd.DataFrame:
    """A checked table, in order of frame. Rows with no position are left out."""
    table = spots if isinstance(spots, pd.DataFrame) else _from_array(spots, movie)
    if not len(table):
        raise PctrackError("There are no spots to link: the table is empty, or nothing is labelled.")
    if missing := [name for name in ("frame", "y", "x") if name not in table]:
        raise PctrackError(f"The table has no column {', '.join(missing)}. Spots need frame, [z,] y, x.")
    place = ["frame", *axes_of(table)]
    try:
        table = table.astype(dict.fromkeys(place, float))
    except (ValueError, TypeError) as error:
        raise PctrackError(f"The columns {', '.join(place)} must hold numbers. Correct the other cells.") from error
    if "z" in table and table["z"].nunique() <= 1:
        table, place = table.drop(columns="z"), ["frame", "y", "x"]
    table = table[np.isfinite(table[place]).all(axis=1)]
    if not (table["frame"].between(0, _LAST_FRAME) & (table["frame"] % 1 == 0)).all():
        raise PctrackError(f"Frames must be whole numbers from 0 to {_LAST_FRAME:,}. Correct the column frame.")
    if table["frame"].nunique() < 2:
        raise PctrackError("The spots are all in a single frame, so there is nothing to link. Give at least two.")
    table = table.drop(columns=["track_id", "doubt", "dark", *EVENT_COLUMNS], errors="ignore")
    return table.astype({"frame": "int64"}).sort_values("frame", kind="stable", ignore_index=True)


def _from_array(spots: Any, movie: Movie | None) -> pd.DataFrame:
    array = spots if hasattr(spots, "shape") else np.asarray(spots)
    shape = tuple(array.shape)
    if len(shape) == 2 and shape[1] in (3, 4):  # as a Points layer holds them
        return pd.DataFrame(np.asarray(array), columns=["frame", *axis_names(shape[1] - 1)])
    if len(shape) == 2:
        raise PctrackError("The labels are a single frame, so there is nothing to link. Give (T, [Z,] Y, X).")
    if len(shape) not in (3, 4) or not shape[0]:
        raise PctrackError("There are no spots to link. Give a table with frame, [z,] y, x, or labels (T, [Z,] Y, X).")
    if movie is not None and shape != movie.shape:
        raise PctrackError(
            f"The labels have shape {shape}, but the movie has {movie.shape}. Give labels of this movie."
        )
    return pd.concat([_labelled(np.asarray(array[frame]), frame) for frame in range(shape[0])], ignore_index=True)


def _labelled(labels: np.ndarray, frame: int) -> pd.DataFrame:
    """The centre and area of each label. In a plain mask, each patch is one."""
    where = np.nonzero(labels)
    values = labels[where]
    if labels.dtype.kind not in "biuf" or (values < 0).any() or (values % 1 != 0).any():
        raise PctrackError("That is a picture, not labels, which are whole numbers from 0. Use track for a movie.")
    if len(values) and values.min() == values.max():
        patches = ndimage.label(labels, np.ones((3,) * labels.ndim))[0][where]
    else:
        patches = values
    _, first, number, area = np.unique(patches, return_index=True, return_inverse=True, return_counts=True)
    centre = {axis: np.bincount(number, at) / area for axis, at in zip(axis_names(labels.ndim), where, strict=True)}
    return pd.DataFrame({"frame": frame, **centre, "label": values[first].astype("int64"), "area": area})


def _stated(spots: pd.DataFrame, pattern: str) -> np.ndarray | None:
    """The first such column. Where it is blank, or not above 0, its median stands in."""
    for name, column in spots.items():
        if re.fullmatch(pattern, str(name).lower()) and pd.api.types.is_numeric_dtype(column):
            values = column.to_numpy(float, na_value=np.nan)
            if (known := np.isfinite(values) & (values > 0)).any():
                return np.where(known, values, np.median(values[known]))
    return None


def _first_stated(spots: pd.DataFrame, patterns: tuple[str, ...], axis: str = "") -> np.ndarray | None:
    return next((found for each in patterns if (found := _stated(spots, each.format(axis=axis))) is not None), None)


def errors_of(spots: pd.DataFrame) -> np.ndarray:
    """For each axis, in the positions' unit. 0 where none is stated."""
    stated = (_first_stated(spots, _ERRORS, axis) for axis in axes_of(spots))
    return np.column_stack([np.zeros(len(spots)) if each is None else each for each in stated])


def widths_of(spots: pd.DataFrame) -> np.ndarray | None:
    if (area := _stated(spots, "area")) is not None:
        radius = np.cbrt(area * 3 / (4 * np.pi)) if "z" in spots else np.sqrt(area / np.pi)
        return radius * _WIDTHS["radius"]
    return next((found * by for name, by in _WIDTHS.items() if (found := _stated(spots, name)) is not None), None)


def light_of(spots: pd.DataFrame) -> np.ndarray | None:
    """What a spot keeps from frame to frame, and shares out when it splits: its light, or else its area."""
    light, widths = _first_stated(spots, _LIGHTS), widths_of(spots)
    return widths ** len(axes_of(spots)) if light is None and widths is not None else light
