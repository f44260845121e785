"""The project file: a ZIP archive of project.json and a NumPy array for each column. docs/project.md describes it."""

import json
import math
import os
import zipfile
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_pctrack.errors import PctrackError
from napari_pctrack.io.atomic import atomic_write
from napari_pctrack.io.files import existing, refusing_damage
from napari_pctrack.io.limits import MAX_COLUMNS
from napari_pctrack.io.movies.formats import open_movie
from napari_pctrack.movie import Calibration, Movie
from napari_pctrack.settings import SPECS, Settings
from napari_pctrack.study.project import MovieReference, Project
from napari_pctrack.study.track_filters import Limits
from napari_pctrack.table import axes_of, in_order

PROJECT_ENDING = ".pctrack"
FORMAT, VERSION = "napari-pctrack project", 2
MAX_BYTES = 4 * 2**30  # unpacked: 20 million points of 25 columns
MAX_JSON_BYTES = 16 * 2**20


class MovieMoved(PctrackError):
    """The project's movie is not where it was, or another is in its place. Ask the user for it."""


def is_project(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() == PROJECT_ENDING


def write_project(path: str | os.PathLike[str], project: Project) -> None:
    with atomic_write(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        content = {
            **stamp(FORMAT, VERSION),
            "movie": project.movie and _movie_entry(project.movie, Path(path).expanduser().absolute().parent),
            "calibration": asdict(project.calibration),
            "settings": dict(project.settings),
            "learned": project.learned and dict(project.learned),
            "filters": {name: _limits(*limits) for name, limits in project.filters.items()},
            "edits": project.edits,
            "view": dict(project.view),
            "tracks": _write_table(archive, "tracks", project.tracks),
            "drift": None if project.drift is None else _write_table(archive, "drift", project.drift),
        }
        archive.writestr("project.json", json.dumps(content, indent=2))


def read_project(path: str | os.PathLike[str]) -> Project:
    """The movie is not opened: see `open_project_movie`."""
    path = existing(path)
    with refusing_damage(path, "a project"), _archive(path) as archive:
        content = json.loads(archive.read("project.json"))
        if content.get("format") != FORMAT:
            raise _not_a_project(path)
        check_version(path, content, VERSION)
        try:
            return _project(archive, content, path.absolute().parent)
        except PctrackError as error:
            raise PctrackError(f"{path.name} is damaged. {error}") from error


def open_project_movie(reference: MovieReference, path: str | os.PathLike[str] | None = None) -> Movie:
    """The project's movie, read as it was then, from where it was or from `path`."""
    path = path or reference.path
    if path is None or not Path(path).exists():
        raise MovieMoved(f"The movie {reference.name} {f'is not at {path}' if path else 'had no file'}. Where is it?")
    # A copy in another format may have other axes.
    for reading in (reference.axes, reference.channel, reference.position), (None, 0, 0):
        with suppress(PctrackError):
            if reference.matches(movie := open_movie(path, *reading)):
                return movie
    raise MovieMoved(f"{Path(path).name} is not the movie that was tracked, {reference.name}. Where is that?")


def stamp(format: str, number: int) -> dict[str, Any]:
    """How each of our JSON files begins."""
    return {"format": format, "version": number, "written_by": f"napari-pctrack {version('napari-pctrack')}"}


def check_version(path: Path, content: dict[str, Any], newest: int) -> None:
    number = content.get("version")
    if not isinstance(number, int) or number < 1:
        raise PctrackError(f"{path.name} is damaged: it states no version. Save or copy it again.")
    if number > newest:
        raise PctrackError(
            f"{path.name} was saved by a newer napari-pctrack, in version {number} of the format. "
            f"This one reads up to version {newest}: update napari-pctrack to open it."
        )


def _archive(path: Path) -> zipfile.ZipFile:
    if path.is_dir():
        raise _not_a_project(path)
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            raise _not_a_project(path)
    archive = zipfile.ZipFile(path)
    sizes = {member.filename: member.file_size for member in archive.infolist()}
    if "project.json" in sizes and sizes["project.json"] <= MAX_JSON_BYTES and sum(sizes.values()) <= MAX_BYTES:
        return archive
    archive.close()
    if "project.json" not in sizes:
        raise _not_a_project(path)
    raise PctrackError(f"{path.name} unpacks to more than a project may hold. It is probably damaged: copy it again.")


def _not_a_project(path: Path) -> PctrackError:
    return PctrackError(f"{path.name} is not a napari-pctrack project. Choose a {PROJECT_ENDING} file that it saved.")


def _project(archive: zipfile.ZipFile, content: dict[str, Any], folder: Path) -> Project:
    tracks = in_order(_read_table(archive, "tracks", content["tracks"]))
    drift = content["drift"] and _read_table(archive, "drift", content["drift"])
    for table in [tracks] if drift is None else [tracks, drift]:
        if any(table[name].dtype.kind not in "iuf" for name in ("frame", *axes_of(tracks))):
            raise ValueError("coordinates that are not numbers")
    return Project(
        tracks=tracks,
        settings=_settings(content["settings"]),
        learned=content["learned"] and _settings(content["learned"]),
        calibration=Calibration(**content["calibration"]),
        filters={name: _limits(*limits) for name, limits in content["filters"].items()},
        drift=drift,
        edits=tuple(map(str, content["edits"])),
        movie=content["movie"] and _movie_reference(content["movie"], folder),
        view=dict(content["view"]),
    )


def _settings(values: dict[str, Any]) -> Settings:
    """A setting that a later release added must not keep anyone from their tracks."""
    return Settings(**{name: value for name, value in values.items() if name in SPECS})


def _limits(low: Any, high: Any) -> Limits:
    low, high = (float(limit) if limit is not None and math.isfinite(limit) else None for limit in (low, high))
    return low, high


def _movie_entry(movie: MovieReference, folder: Path) -> dict[str, Any]:
    relative = None
    with suppress(ValueError):  # on Windows, no way leads from one drive to another
        relative = movie.path and Path(os.path.relpath(movie.path, folder)).as_posix()
    return {**asdict(movie), "path": movie.path and movie.path.as_posix(), "relative_path": relative}


def _movie_reference(entry: dict[str, Any], folder: Path) -> MovieReference:
    """Its path is the first place that exists: moved along with the project, where it was, or beside the project."""
    path = None
    if entry["path"]:
        old = Path(entry["path"])
        places = Path(os.path.normpath(folder / (entry["relative_path"] or old))), old, folder / old.name
        path = next(filter(os.path.exists, places), old)
    reading = str(entry["axes"]), int(entry["channel"]), int(entry["position"])
    return MovieReference(str(entry["name"]), path, *reading, tuple(entry["shape"]), str(entry["fingerprint"]))


def _write_table(archive: zipfile.ZipFile, folder: str, table: pd.DataFrame) -> list[str]:
    """Arrays, not CSV: half a million points take a moment, so that work can be saved after every edit."""
    for number, (_, column) in enumerate(table.items()):
        with archive.open(f"{folder}/{number}.npy", "w", force_zip64=True) as file:
            np.lib.format.write_array(file, _plain(column), allow_pickle=False)
    return [str(name) for name in table]


def _plain(column: pd.Series) -> np.ndarray:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return column.to_numpy()
    if pd.api.types.infer_dtype(column) in ("boolean", "integer", "floating", "mixed-integer-float"):
        return column.to_numpy(float, na_value=np.nan)
    return column.to_numpy(object, na_value="").astype(str)


def _read_table(archive: zipfile.ZipFile, folder: str, names: list[str]) -> pd.DataFrame:
    if len(names) > MAX_COLUMNS:
        raise ValueError(f"more than {MAX_COLUMNS} columns")
    columns = {}
    for number, name in enumerate(names):
        with archive.open(f"{folder}/{number}.npy") as file:
            values = np.lib.format.read_array(file, allow_pickle=False)
            # Reading to the end also makes the archive compare the checksum.
            if file.read(1) or values.ndim != 1 or values.dtype.kind not in "biufU" or not values.itemsize:
                raise ValueError(f"column {name}")
        values = values.astype(values.dtype.newbyteorder("="), copy=False)
        columns[str(name)] = pd.Series(values).mask(values == "").array if values.dtype.kind == "U" else values
    return pd.DataFrame(columns)
