"""napari, with the dock open."""

from os import PathLike
from pathlib import Path

import napari
from napari.settings import get_settings
from qtpy.QtCore import QRect, QSize
from qtpy.QtWidgets import QApplication

from napari_pctrack.gui.canvas.movie_layers import movie_layers, sample_layers
from napari_pctrack.gui.dock import Dock
from napari_pctrack.io.movies.formats import open_movie
from napari_pctrack.io.projects.project_file import is_project, read_project

DOCK_NAME = "Track spots (pcTrack)"
ROOMY = QSize(1500, 950)
TITLE_BAR = 30  # px


def launch(
    path: str | PathLike | None = None,
    *,
    sample: str | None = None,
    axes: str | None = None,
    channel: int = 0,
    position: int = 0,
) -> None:
    """Open a movie file, a project, a sample or nothing, and wait until the window is closed."""
    layers = sample_layers(sample) if sample else []
    # Files are read before the window opens, so that a bad one is refused in the terminal.
    project = read_project(path) if path is not None and is_project(path) else None
    if path is not None and project is None:
        layers = movie_layers(open_movie(path, axes, channel, position))
    dock = open_dock(_new_viewer())
    if layers:
        dock.bench.movies.add(layers, channel)
    if path is not None and project is not None:
        dock.bench.projects.take_up(project, Path(path))
    napari.run()


def _new_viewer() -> napari.Viewer:
    viewer = napari.Viewer(title="napari: pcTrack")
    if get_settings().application.window_size is None:  # napari's first window leaves a movie no room beside the dock
        window = viewer.window.main_menu.window()
        free = window.screen().availableGeometry().adjusted(0, TITLE_BAR, 0, 0)
        window.setGeometry(QRect(free.topLeft(), free.size().boundedTo(ROOMY)))
    return viewer


def open_dock(viewer: napari.Viewer) -> Dock:
    """The one that is there, or a new one under the name by which the Plugins menu knows it."""
    dock = viewer.window.dock_widgets.get(DOCK_NAME)
    if dock is None:
        viewer.window.add_dock_widget(dock := Dock(viewer), name=DOCK_NAME)
    dock.parentWidget().show()
    QApplication.processEvents()  # the canvas has its final size only after this
    return dock
