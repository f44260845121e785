"""XML that lists the detections of each particle: that of the ISBI 2012 challenge, and TrackMate's simple one."""

from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from napari_pctrack.io.limits import check_points
from napari_pctrack.io.tracks.track_file import TrackFile
from napari_pctrack.io.units import micrometres, seconds
from napari_pctrack.io.xml_tags import Tag, XmlWriter, number, write_xml
from napari_pctrack.movie import Calibration, Movie


def read_particles(path: Path, tags: Iterator[Tag], format: str, header: dict[str, str]) -> TrackFile:
    numbers, track = array("d"), -1
    for tag, values in tags:
        if tag == "particle":
            track += 1
        elif tag == "detection":
            place = (number(path.name, values, key, 0 if key == "z" else None) for key in "tzyx")
            numbers.extend((track, *place))
            check_points(path.name, len(numbers) // 5)
    points = pd.DataFrame(np.reshape(numbers, (-1, 5)), columns=["track_id", "frame", "z", "y", "x"])
    unit = micrometres(1, header.get("spaceUnits"))
    points[["z", "y", "x"]] *= unit or 1
    calibration = Calibration(frame_interval=seconds(header.get("frameInterval"), header.get("timeUnits")))
    return TrackFile(points, calibration, format=format, in_micrometres=bool(unit))


def write_isbi(tracks: pd.DataFrame, path: Path, calibration: Calibration, movie: Movie | None) -> list[str]:
    # The challenge's programs want these three. They describe its simulations, so ours are placeholders.
    about = {"SNR": "0", "density": "unknown", "scenario": movie.name if movie else "unknown"}
    with write_xml(path) as xml, xml.element("root"), xml.element("TrackContestISBI2012", **about):
        _write_particles(xml, tracks, counted=False)
    return []


def write_simple(tracks: pd.DataFrame, path: Path, calibration: Calibration, movie: Movie | None) -> list[str]:
    """Positions stay in pixels: the file has no place for their size."""
    interval = calibration.frame_interval
    about = {
        "nTracks": tracks["track_id"].nunique(),
        "spaceUnits": "pixel",
        "frameInterval": interval or 1.0,
        "timeUnits": "sec" if interval else "frame",
        "from": "napari-pctrack",
    }
    with write_xml(path) as xml, xml.element("Tracks", **about):
        _write_particles(xml, tracks, counted=True)
    return ["Fiji's \"Load a TrackMate file\" does not take the simple XML. For that, save TrackMate's model XML."]


def _write_particles(xml: XmlWriter, tracks: pd.DataFrame, counted: bool) -> None:
    frames = tracks["frame"].to_numpy()
    positions = tracks.reindex(columns=["x", "y", "z"], fill_value=0.0).to_numpy(float)
    for rows in tracks.groupby("track_id").indices.values():
        with xml.element("particle", **({"nSpots": len(rows)} if counted else {})):
            for frame, (x, y, z) in zip(frames[rows].tolist(), positions[rows].tolist(), strict=True):
                xml.leaf("detection", t=frame, x=x, y=y, z=z)
