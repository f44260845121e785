"""Reading and writing tracks in any format."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from napari_pctrack.errors import PctrackError, PctrackWarning
from napari_pctrack.io import geff_graph, particle_xml, track_csv, trackmate_model
from napari_pctrack.io.columns import header_score, recognise
from napari_pctrack.io.files import TIFF_SIGNATURES, is_zarr, refusing_damage, small_enough
from napari_pctrack.io.tables import encoding_of, find_layout
from napari_pctrack.io.track_file import TrackFile, leading_columns, tidy
from napari_pctrack.io.xml_tags import opening_tags
from napari_pctrack.movie import UNCALIBRATED, Calibration, Movie


@dataclass(frozen=True)
class Format:
    label: str
    ending: str
    write: Callable[[pd.DataFrame, Path, Calibration, Movie | None], list[str]]  # gives notes


FORMATS = {  # the first of each ending is what that ending means
    "pctrack": Format("pctrack CSV", ".csv", track_csv.write_ours),
    "trackmate": Format("TrackMate model XML, for Fiji", ".xml", trackmate_model.write_model),
    "geff": Format("GEFF", ".geff", geff_graph.write_geff),
    "trackpy": Format("trackpy CSV", ".csv", track_csv.write_trackpy),
    "trackmate-spots": Format("TrackMate spots CSV", ".csv", track_csv.write_trackmate_spots),
    "trackmate-simple": Format("TrackMate simple XML, for scripts", ".xml", particle_xml.write_simple),
    "isbi": Format("ISBI 2012 XML", ".xml", particle_xml.write_isbi),
    "spot-on": Format("Spot-On CSV", ".csv", track_csv.write_spot_on),
    "saspt": Format("saSPT CSV", ".csv", track_csv.write_saspt),
}
_XML_FORMATS = {"TrackMate": "trackmate", "Tracks": "trackmate-simple", "TrackContestISBI2012": "isbi"}
_OTHER_FILES = {
    (b"PK\3\4", b"\xd0\xcf\x11\xe0"): "a workbook or an archive. Save the sheet as CSV, or unpack the archive",
    (b"\x1f\x8b",): "compressed. Unpack it first",
    (*TIFF_SIGNATURES, b"ZISRAW", b"\xda\xce\xbe\x0a", b"\x89PNG"): (
        "a movie or a picture, not a file of tracks. Track it first"
    ),
}


def read_tracks(
    path: str | os.PathLike[str], calibration: Calibration | None = None, columns: Mapping[str, str] | None = None
) -> pd.DataFrame:
    """The tracks of a file in any format that we know: track_id, frame, [z,] y, x, then what else it holds.

    Positions are pixels where the file holds pixels or its calibration, or `calibration` gives it.
    `columns` names a table's columns that are not recognised, as in {"track_id": "Cell"}.
    """
    found = load_tracks(path, calibration, columns)
    for note in found.notes:
        warnings.warn(note, PctrackWarning, stacklevel=2)
    return found.tracks


def load_tracks(
    path: str | os.PathLike[str], calibration: Calibration | None = None, columns: Mapping[str, str] | None = None
) -> TrackFile:
    """Like read_tracks, with the file's calibration, format and notes. The format goes by content, not by name."""
    path, given = small_enough(path), calibration or UNCALIBRATED
    with refusing_damage(path, "tracks"), np.errstate(all="ignore"):
        if is_zarr(path):
            found = geff_graph.read_geff(path, given)
        elif _is_xml(path):
            found = _read_xml(path)
        else:
            found = track_csv.read_csv(path, given, columns)
        return tidy(found, path.name, given)


def is_tracks(path: str | os.PathLike[str]) -> bool:
    """Whether a file looks like tracks, by its first lines. A table of spots in no tracks does not."""
    try:
        path = small_enough(path)
        if is_zarr(path):
            return any(
                '"geff"' in file.read_text() for file in (path / ".zattrs", path / "zarr.json") if file.is_file()
            )
        if _is_xml(path):
            with path.open("rb") as file:
                tags = opening_tags(file, path.name)
                return next(tags)[0] in _XML_FORMATS or next(tags)[0] in _XML_FORMATS
        layout = find_layout(path, header_score)
    except (ValueError, LookupError, OSError, StopIteration):
        return False
    return {"track_id", "y", "x"} <= {column.role for column in recognise(layout.top[layout.header])}


def _is_xml(path: Path) -> bool:
    if path.is_dir():
        raise PctrackError(f"{path.name} is a folder, but not a GEFF. Choose a file of tracks.")
    with path.open("rb") as file:
        start = file.read(4096)
    for signatures, what in _OTHER_FILES.items():
        if start.startswith(signatures):
            raise PctrackError(f"{path.name} is {what}.")
    return start.decode(encoding_of(path), "ignore").lstrip().startswith("<")


def _read_xml(path: Path) -> TrackFile:
    with path.open("rb") as file:
        tags = opening_tags(file, path.name)
        tag, values = next(tags)
        if tag == "root":
            tag, values = next(tags, (tag, values))
        if tag not in _XML_FORMATS:
            raise PctrackError(f"{path.name} is XML, but not TrackMate's or ISBI 2012's. Choose a file of tracks.")
        if tag == "TrackMate":
            return trackmate_model.read_model(path, tags)
        return particle_xml.read_particles(path, tags, _XML_FORMATS[tag], values)


def format_for(path: str | os.PathLike[str], format: str | None = None) -> Format:
    """The format that is asked for, or else that the name's ending means."""
    if format is not None:
        if format not in FORMATS:
            raise PctrackError(f"There is no format named {format!r}. The formats are: {', '.join(FORMATS)}.")
        return FORMATS[format]
    for known in FORMATS.values():
        if Path(path).suffix.lower() == known.ending:
            return known
    raise PctrackError(
        f"The ending of {Path(path).name} names no format of tracks. Use .csv, .xml (TrackMate) or .geff."
    )


def write_tracks(
    tracks: pd.DataFrame,
    path: str | os.PathLike[str],
    format: str | None = None,
    calibration: Calibration | None = None,
    movie: Movie | None = None,
) -> tuple[str, ...]:
    """Save a table like `result.tracks`, and say what the format could not hold.

    The format is one of FORMATS, or goes by the ending: .csv is ours, .xml TrackMate's model, .geff GEFF.
    The calibration is the movie's, unless given.
    """
    chosen = format_for(path, format)
    if not isinstance(tracks, pd.DataFrame) or not {"track_id", "frame", "y", "x"} <= set(tracks.columns):
        raise PctrackError("Tracks are a table with the columns track_id, frame, y and x, such as result.tracks.")
    placed = np.isfinite(tracks[leading_columns(tracks)].to_numpy(float)).all(axis=1)
    notes = [] if placed.all() else [f"{np.count_nonzero(~placed):,} points lack a position and are left out."]
    table = tracks[placed].astype({"track_id": "int64", "frame": "int64"}).reset_index(drop=True)
    table = table.sort_values(["track_id", "frame"], ignore_index=True)
    known = (calibration or UNCALIBRATED).filled_from(movie.calibration if movie else None)
    return (*notes, *chosen.write(table, Path(path), known, movie))
