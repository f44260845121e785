"""What napari calls: readers, the writer and the samples."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.layers import Image
from napari.utils.notifications import show_info
from napari_builtins.io import napari_get_reader

from napari_pctrack.errors import PctrackError
from napari_pctrack.gui.canvas import layer_data, styles
from napari_pctrack.gui.canvas.movie_layers import IMPORTED, TRACKS, LayerData, movie_layers, movie_of, sample_layers
from napari_pctrack.gui.canvas.placement import Placement
from napari_pctrack.gui.canvas.track_layers import table_of
from napari_pctrack.io.movies.formats import is_movie, open_movie
from napari_pctrack.io.projects.project_file import is_project
from napari_pctrack.io.tracks.formats import is_tracks, load_tracks, write_tracks
from napari_pctrack.movie import Calibration
from napari_pctrack.table import axes_of

NAPARI_READS = (".tif", ".tiff", ".btf", ".tf2", ".tf8", ".lsm", ".stk", ".zarr", ".csv", "")


def get_reader(path: str | list[str]) -> Callable[[Any], list[LayerData]] | None:
    """Once napari remembers us for an ending, it sends every such file. What is not ours goes to its own reader."""
    if "://" in (path if isinstance(path, str) else path[0]):
        return napari_get_reader(path)
    if isinstance(path, str) and is_project(path):
        return read_project_file
    if isinstance(path, str) and is_tracks(path):
        return read_track_file
    if isinstance(path, str) and (is_movie(path) or Path(path).is_dir()):
        return read_movie
    first = path if isinstance(path, str) else path[0]
    return napari_get_reader(path) if Path(first).suffix.lower() in NAPARI_READS else None


def read_movie(path: str) -> list[LayerData]:
    try:
        return movie_layers(open_movie(path))
    except PctrackError as error:
        if "time series" in str(error) or Path(path).is_dir():  # no movie, but sound, and worth looking at
            with suppress(Exception):
                return napari_get_reader(path)(path)
        raise


def read_project_file(path: str) -> list[Any]:
    """The dock opens it, since that may take a question. napari is told that there are no layers to add."""
    from napari_pctrack.gui.launch import open_dock

    if (viewer := napari.current_viewer()) is None:
        raise PctrackError(f"{Path(path).name} is a project, which needs a napari window. Run: pctrack {path}")
    open_dock(viewer).bench.projects.open(Path(path))
    return [(None,)]


def read_track_file(path: str) -> list[LayerData]:
    """A Tracks layer that lies on the movie in view, if there is one."""
    place, calibration = _movie_in_view()
    file = load_tracks(path, calibration)
    dims = len(axes_of(file.tracks))
    if place is None or len(place.columns) != dims + 1 or not place.suits_tracks_layer:
        place = Placement.in_pixels(dims)
    drawing = layer_data.tracks(file.tracks, place)
    if drawing is None:
        raise PctrackError(f"{Path(path).name} holds no tracks. Choose another file.")
    metadata = {TRACKS: (file.tracks, file.calibration, drawing["data"]), IMPORTED: file}
    look = styles.OVERLAYS["tracks"][1] | place.transform(place.axes.index("T"))
    return [(drawing.pop("data"), look | drawing | {"name": Path(path).name, "metadata": metadata}, "tracks")]


def write_track_file(path: str, data: np.ndarray, attributes: dict[str, Any]) -> list[str]:
    """Any Tracks layer, in the format of the path's ending."""
    notes: list[str] = []
    tracks, calibration = table_of(data, attributes, notes)
    if notes := [*notes, *write_tracks(tracks, path, calibration=calibration)]:
        show_info(" ".join(notes))
    return [path]


def vesicles() -> list[LayerData]:
    return sample_layers("vesicles")


def receptors() -> list[LayerData]:
    return sample_layers("receptors")


def volume() -> list[LayerData]:
    return sample_layers("volume")


def _movie_in_view() -> tuple[Placement | None, Calibration | None]:
    viewer = napari.current_viewer()
    for layer in reversed(viewer.layers if viewer else []):
        if isinstance(layer, Image) and layer.visible:
            try:
                movie = movie_of(layer)
            except PctrackError:
                continue
            return Placement.of(layer, movie), movie.calibration
    return None, None
