"""Follow a region: while it is on, a drag on the movie draws the box.

No Shapes layer: its first use compiles, and would wait on the window's thread for the tracker's own compiling.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from napari.components import ViewerModel

from napari_pctrack.gui.actions.runs import Runs
from napari_pctrack.gui.canvas.movies import Movies
from napari_pctrack.gui.state import State


class Boxes:
    def __init__(self, viewer: ViewerModel, state: State, movies: Movies, runs: Runs) -> None:
        self._viewer, self._state, self._movies, self._runs = viewer, state, movies, runs
        viewer.mouse_drag_callbacks.append(self._pressed)
        state.events.movie.connect(self._put_down)
        state.events.boxing.connect(self._hold_the_camera)

    def toggle(self) -> None:
        state, place = self._state, self._movies.place
        if state.boxing:
            self._put_down()
            state.say()
        elif place is None or self._viewer.dims.ndisplay == 3 or not place.axes.endswith("YX"):
            state.complain("A box is drawn on a flat picture. Turn to the 2D view of the movie.")
        else:
            state.boxing = True
            state.say("Drag a box around the cell, nucleus or organelle.")

    def _put_down(self) -> None:
        self._state.boxing, self._state.box = False, None

    def _hold_the_camera(self) -> None:
        self._viewer.scene.camera.mouse_pan = not self._state.boxing

    def _pressed(self, _: ViewerModel, event: Any) -> Iterator[None]:
        state, place = self._state, self._movies.place
        if not state.boxing or event.button != 1 or place is None:
            return
        start = place.pixels(event.position)[0, -2:]
        while event.type != "mouse_release":
            yield
            (top, bottom), (left, right) = np.sort([start, place.pixels(event.position)[0, -2:]], axis=0).T
            state.box = np.array([(top, left), (top, right), (bottom, right), (bottom, left)])
        box, state.box = state.box, None
        if box is not None and np.ptp(box, axis=0).min() > 1:  # otherwise it was a click
            self._put_down()
            self._runs.follow_region(box, state.frame)
