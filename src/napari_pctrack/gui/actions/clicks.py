"""A click on the canvas selects the track under it and, in click mode, tracks the spot there.

A correction that waits for a click gets it instead.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from napari.components import ViewerModel

from napari_pctrack.errors import PctrackError
from napari_pctrack.gui.actions.corrections import NEED_A_TRACK, Corrections
from napari_pctrack.gui.actions.runs import Runs
from napari_pctrack.gui.canvas.layer_data import points_of
from napari_pctrack.gui.canvas.movies import Movies
from napari_pctrack.gui.state import State
from napari_pctrack.movie import Movie

DRAG = 4  # screen pixels: a press that moves further pans the view
REACH = 3.0  # spot widths within which a click selects a track


class Clicks:
    def __init__(self, viewer: ViewerModel, state: State, movies: Movies, runs: Runs, corrections: Corrections) -> None:
        self._viewer, self._state, self._movies, self._runs = viewer, state, movies, runs
        self._corrections = corrections
        viewer.mouse_drag_callbacks.append(self._pressed)

    def _pressed(self, _: ViewerModel, event: Any) -> Iterator[None]:
        active = self._viewer.layers.selection.active
        drawing = self._state.boxing or (active is not None and active.mode != "pan_zoom")
        if event.button != 1 or event.modifiers or drawing:
            return  # the click is meant for a drawing tool
        pressed_at, world, direction = np.array(event.pos), event.position, event.view_direction
        yield
        while event.type == "mouse_move":
            if np.linalg.norm(event.pos - pressed_at) > DRAG:
                return
            yield
        if self._state.movie is None:
            return
        try:
            start = self._point_under(self._state.movie, world, direction)
        except PctrackError as error:
            if self._state.clicking or self._state.tool:
                self._state.complain(error)
            return
        if self._state.tool:
            near = self._track_near(start, but=self._state.selected)
            on_trail = (
                self._trail_near(start)
                if near is None and NEED_A_TRACK.get(self._state.tool or "") == "trail"
                else near
            )
            self._corrections.clicked(start, on_trail)
            return
        if (near := self._track_near(start)) is not None:
            self._state.selected = near
        if self._state.clicking:
            self._runs.track_starts(start[None])

    def _point_under(self, movie: Movie, world: Any, direction: Any) -> np.ndarray:
        """(frame, [z,] y, x). In the 3D view, the brightest voxel along the line of sight."""
        place = self._movies.place
        assert place
        for letter, name, tracked in ("C", "Channel", place.channel), ("P", "Position", place.position):
            if letter in place.axes and (shown := round(place.data(world)[0, place.axes.index(letter)])) != tracked:
                raise PctrackError(
                    f"{name} {shown} is on screen, but {tracked} is being tracked. Set {name} to {shown}."
                )
        point = place.pixels(world)[0]
        if self._viewer.dims.ndisplay == 2:
            return point

        along = place.data(np.add(world, direction))[0, place.columns] - place.data(world)[0, place.columns]
        if "Z" not in place.axes or abs(along[0]) > 1e-9 or not 0 <= point[0] < len(movie):
            raise PctrackError("This view shows time as depth. Go back to the 2D view to click a spot.")
        size, along = np.array(movie.shape[1:]), along[1:] / np.linalg.norm(along)
        reach = np.linalg.norm(size)
        ray = point[1:] + np.outer((size / 2 - point[1:]) @ along + np.arange(-reach, reach, 0.5), along)
        ray = ray[((ray > -0.5) & (ray < size - 0.5)).all(axis=1)]
        if not len(ray):
            raise PctrackError("That click is outside the movie. Click on a spot in the volume.")
        light = np.nan_to_num(movie[int(point[0])][tuple(np.rint(ray).astype(int).T)].astype(float))
        dark = self._state.learned and self._state.learned.dark_spots
        return np.r_[point[0], ray[light.argmin() if dark else light.argmax()]]

    def _track_near(self, point: np.ndarray, but: int | None = None) -> int | None:
        state = self._state
        here = state.passing[state.passing["frame"] == point[0]]
        here = here[here["track_id"] != but]
        distances = np.linalg.norm((points_of(here) - point)[:, 1:] / state.spot_sigma, axis=1)
        return int(here["track_id"].iloc[np.nanargmin(distances)]) if (distances <= REACH).any() else None

    def _trail_near(self, point: np.ndarray) -> int | None:
        """The other track that passes nearest in any frame, if within reach."""
        state = self._state
        others = state.passing[state.passing["track_id"] != state.selected]
        ids, places = others["track_id"].to_numpy(), others[["y", "x"]].to_numpy(float) - point[-2:]
        steps = np.diff(places, axis=0, append=places[-1:]) * (np.diff(ids, append=-1) == 0)[:, None]
        along = (-(places * steps).sum(axis=1) / ((steps**2).sum(axis=1) + 1e-12)).clip(0, 1)
        distances = np.linalg.norm(places + along[:, None] * steps, axis=1) / state.spot_sigma[-1]
        return int(ids[np.nanargmin(distances)]) if (distances <= REACH).any() else None
