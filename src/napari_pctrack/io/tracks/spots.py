"""Spots that are in no tracks yet, from a table."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from napari_pctrack.io.files import refusing_damage, small_enough
from napari_pctrack.io.tracks.track_csv import read_csv
from napari_pctrack.io.tracks.track_file import TrackFile, scales, tidy
from napari_pctrack.io.units import micrometres
from napari_pctrack.movie import Calibration

_WITH_UNIT = re.compile(r"(?i)(uncertainty(?:_xy|_z)?|sigma)\s*[\[(](.+)[\])]")


def load_spots(path: str | os.PathLike[str], given: Calibration, columns: Mapping[str, str] | None = None) -> TrackFile:
    """By its program's conventions. An error or a width that states its unit is added in pixels."""
    path = small_enough(path)
    with refusing_damage(path, "a table of spots"), np.errstate(all="ignore"):
        found = tidy(read_csv(path, given, columns, linked=False), path.name, given)
    spots, sizes = found.tracks, scales(found.calibration)
    for name, values in found.tracks.items():
        if (match := _WITH_UNIT.fullmatch(str(name))) and pd.api.types.is_numeric_dtype(values):
            what, length = match[1].lower(), micrometres(1, match[2])
            if pixel := sizes["z" if what.endswith("_z") else "x"] if length else 1:
                spots = spots.assign(**{what: values * (length or 1) / pixel})
    return replace(found, tracks=spots)
