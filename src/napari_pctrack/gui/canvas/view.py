"""What of the movie is on screen: napari's sliders and its camera."""

from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from napari_pctrack.gui.canvas.layer_data import points_of
from napari_pctrack.gui.canvas.movies import Movies
from napari_pctrack.gui.canvas.placement import Placement
from napari_pctrack.gui.state import State
from napari_pctrack.table import rows_where

CLOSE_UP = 8  # spot widths in view after zooming to a track
SURROUNDINGS = 30  # and to a doubt, which needs its neighbours
MARGIN = 1.05  # around the whole movie
LABELS = {"T": "frame", "Z": "z", "C": "channel", "P": "position", "Y": "y", "X": "x"}


class View:
    """Ties `state.frame` to the time slider.

    napari's sliders and its home button span hidden layers too, and line all up by their last axes, so that a 2D
    movie's time meets a volume's depth. While some movie is hidden, they are held to those that are shown.
    """

    def __init__(self, viewer: ViewerModel, state: State, movies: Movies) -> None:
        self._viewer, self._state, self._movies = viewer, state, movies
        self._held = False
        self._fitted = np.full(3, np.nan)  # the camera as `fit` left it
        movies.moved.connect(self._follow_slider)
        movies.chosen.connect(self._movie_chosen)
        movies.entered.connect(self._show_start)
        movies.rescaled.connect(self._show_whole)
        viewer.dims.events.point.connect(self._follow_slider)
        viewer.dims.events.range.connect(self._hold_sliders, position="last")
        viewer.dims.events.axis_labels.connect(self._hold_sliders, position="last")
        viewer.layers.events.connect(self._layer_changed)
        viewer.events.reset_view.connect(self._went_home)
        viewer.canvas.events.size.connect(self._resized)
        self._movie_chosen()

    def go_to(self, frame: int, point: np.ndarray | None = None) -> None:
        """Move the sliders to a frame, and to the slice of a point ([z,] y, x)."""
        if place := self._movies.place:
            where = np.zeros(len(place.columns) - 1) if point is None else np.rint(point)
            self._set_sliders(place, "T" if point is None else "TZ", np.r_[frame, where])
        else:
            self._viewer.dims.set_point(0, frame)

    def fit(self) -> None:
        """Fill the canvas with the movie, whatever else is open."""
        if (place := self._movies.place) and self._state.movie:
            size = np.array(self._state.movie.shape[1:])
            self._zoom_to(place, (size - 1) / 2, MARGIN * size[-2:])
            self._fitted = self._camera()

    def reveal_selected(self, zoom: bool = False, frame: int | None = None) -> None:
        """Go to the selected track's frame that is nearest to that one, or to the one on screen."""
        state, place = self._state, self._movies.place
        points = points_of(rows_where(state.tracks, "track_id", state.selected))
        points = points[np.isfinite(points).all(axis=1)]
        if len(points):
            nearest = points[np.abs(points[:, 0] - (state.frame if frame is None else frame)).argmin()]
            self.go_to(int(nearest[0]), nearest[1:])
            if place and zoom:
                self._zoom_to(place, nearest[1:], (CLOSE_UP if frame is None else SURROUNDINGS) * state.spot_sigma[-1])
            elif place and self._viewer.dims.ndisplay == 2:
                self._keep_in_view(place, nearest[1:])

    def reveal_tracks(self) -> None:
        """Leave a frame that has none, as where a movie begins in the dark."""
        frames = self._state.passing["frame"]
        if len(frames) and not (frames == self._state.frame).any():
            self.go_to(int(frames.mode().iloc[0]))

    def _show_start(self) -> None:
        self.go_to(0)
        self._show_whole()

    def _show_whole(self) -> None:
        """Of a volume, the middle slice: the first is often empty."""
        if movie := self._state.movie:
            self.go_to(self._state.frame, np.array(movie.shape[1:]) // 2)
            self.fit()

    def _camera(self) -> np.ndarray:
        return np.append(self._viewer.scene.camera.center[-2:], self._viewer.scene.camera.zoom)

    def _resized(self) -> None:
        """The plots below the movie come and go. It stays whole, unless the user has zoomed or panned."""
        if min(self._viewer.canvas.size) > 0 and np.allclose(self._camera(), self._fitted):
            self.fit()

    def _went_home(self) -> None:
        if self._shown_among_hidden():
            self.fit()

    def _keep_in_view(self, place: Placement, point: np.ndarray) -> None:
        camera, centre = self._viewer.scene.camera, self._on_canvas(place, point)
        if (np.abs(centre - camera.center[-2:]) * camera.zoom > np.array(self._viewer.canvas.size) / 2).any():
            camera.center = tuple(centre)

    def _zoom_to(self, place: Placement, point: np.ndarray, size: np.ndarray) -> None:
        """Centre the canvas on a point ([z,] y, x), with at least (height, width) pixels in view."""
        viewer, pixel = self._viewer, place.transform()["scale"][place.columns[-2:]]
        viewer.scene.camera.center = tuple(self._on_canvas(place, point))
        viewer.scene.camera.zoom = float(np.min(np.array(viewer.canvas.size) / (size * pixel)))

    def _on_canvas(self, place: Placement, point: np.ndarray) -> np.ndarray:
        dims, world = self._viewer.dims, place.world(np.r_[self._state.frame, point][None])[0]
        return np.r_[dims.point[: -len(place.axes)], world][list(dims.displayed)]

    def _shown_among_hidden(self) -> list[Image]:
        """The images in use, if there are others."""
        images = [layer for layer in self._viewer.layers if isinstance(layer, Image)]
        shown = [layer for layer in images if layer.visible or layer is self._movies.layer]
        return shown if self._movies.layer in images and len(shown) < len(images) else []

    def _hold_sliders(self) -> None:
        dims, layers, place = self._viewer.dims, self._viewer.layers, self._movies.place
        shown = self._shown_among_hidden()
        if not len(layers) or not (shown or self._held):
            return
        self._held = bool(shown)
        extent = layers.get_extent(shown or layers)
        ranges = list(zip(*extent.world, extent.step, strict=True))
        dims.range = [*[(0, 0, 1)] * dims.ndim, *ranges][-dims.ndim :]  # napari hides a slider of one step
        if shown and place and len(place.axes) < dims.ndim:
            labels = (LABELS.get(letter, letter) for letter in place.axes)
            dims.axis_labels = (*dims.axis_labels[: -len(place.axes)], *labels)
        elif shown:
            dims.axis_labels = layers.axis_labels[-dims.ndim :]

    def _layer_changed(self, event: Any) -> None:
        if event.type == "visible":
            self._hold_sliders()

    def _movie_chosen(self) -> None:
        self._hold_sliders()
        if self._state.movie and (place := self._movies.place):
            self._set_sliders(place, "CP", np.zeros(len(place.columns)))
            self._follow_slider()

    def _set_sliders(self, place: Placement, letters: str, point: np.ndarray) -> None:
        world, skipped = place.world(point[None])[0], self._viewer.dims.ndim - len(place.axes)
        for axis, letter in enumerate(place.axes):
            if letter in letters and skipped >= 0:
                self._viewer.dims.set_point(skipped + axis, world[axis])

    def _follow_slider(self) -> None:
        point, place = self._viewer.dims.point, self._movies.place
        if place is None:
            self._state.frame = round(point[0])
        elif len(point) >= len(place.axes):
            self._state.frame = int(place.pixels(point)[0, 0])
