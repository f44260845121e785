"""Follow a region: a layer to draw one box in, which goes again once the box is drawn."""

from typing import Any

from napari.components import ViewerModel
from napari.layers import Shapes
from psygnal import Signal
from qtpy.QtCore import QObject

from napari_pctrack.gui.actions.runs import Runs
from napari_pctrack.gui.canvas.drawn import in_pixels
from napari_pctrack.gui.canvas.movie_layers import OVERLAY
from napari_pctrack.gui.canvas.movies import Movies
from napari_pctrack.gui.state import State
from napari_pctrack.gui.timers import one_shot


class Boxes(QObject):
    changed = Signal()

    def __init__(self, viewer: ViewerModel, state: State, movies: Movies, runs: Runs, parent: Any) -> None:
        super().__init__(parent)
        self.layer: Shapes | None = None
        self._viewer, self._state, self._movies, self._runs = viewer, state, movies, runs
        self._timer = one_shot(self, self._finish)  # a layer cannot be removed within its own event
        viewer.layers.events.removed.connect(self._layer_removed)
        state.events.movie.connect(self._movie_changed)

    @property
    def busy(self) -> bool:
        return self._timer.isActive()

    def toggle(self) -> None:
        place = self._movies.place
        if self.layer is not None:
            self._viewer.layers.remove(self.layer)
            self._state.say()
        elif place is None or self._viewer.dims.ndisplay == 3 or not place.axes.endswith("YX"):
            self._state.complain("A box is drawn on a flat picture. Turn to the 2D view of the movie.")
        else:
            look = {"name": "Box", "face_color": "transparent", "edge_color": "yellow", "metadata": {OVERLAY: "box"}}
            self.layer = Shapes(ndim=2, **look, **place.transform(len(place.axes) - 2))
            self._viewer.add_layer(self.layer)
            self.layer.mode = "add_rectangle"
            self.layer.events.data.connect(self._drawn)
            self._state.say("Drag a box around the cell, nucleus or organelle.")
        self.changed.emit()

    def _drawn(self, event: Any) -> None:
        if event.action == "added":
            self._timer.start(0)

    def _movie_changed(self) -> None:
        if self.layer is not None:
            self.layer.events.data.disconnect(self._drawn)
            self._timer.start(0)

    def _finish(self) -> None:
        layer, place, frame = self.layer, self._movies.place, self._state.frame
        if layer is not None:
            if layer.nshapes and place:
                self._runs.follow_region(in_pixels(layer.data[-1], layer, place, frame)[:, -2:], frame)
            self._viewer.layers.remove(layer)

    def _layer_removed(self, event: Any) -> None:
        if event.value is self.layer:
            self.layer = None
            self.changed.emit()
