"""A movie as the filters see it: scenes, on a clock that skips repeated frames."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from napari_pctrack.models.background import tile_for
from napari_pctrack.models.camera import Camera, Units, make_scene
from napari_pctrack.models.spot import Scene
from napari_pctrack.movie import Movie

_FRAMES_KEPT = 4  # so that the search for repeats reads none twice


class Box(NamedTuple):
    """Part of the picture, through all slices."""

    top: int
    bottom: int
    left: int
    right: int

    def cut(self, frame: np.ndarray) -> np.ndarray:
        return frame[..., self.top : self.bottom, self.left : self.right]

    def around(self, x: float, y: float, reach: float) -> "Box":
        """A square within this box, moved inward where it would cross an edge."""
        side = int(2 * reach)
        top = max(min(int(y - reach), self.bottom - side), self.top)
        left = max(min(int(x - reach), self.right - side), self.left)
        return Box(top, min(top + side, self.bottom), left, min(left + side, self.right))

    @property
    def area(self) -> int:
        return (self.bottom - self.top) * (self.right - self.left)


@dataclass(frozen=True)
class Observations:
    movie: Movie
    frames: range
    box: Box
    units: Units
    camera: Camera
    sigma: float
    noisy: bool  # only then is a frame that equals the last one a repeat, and not a still scene

    def scene(self, counts: np.ndarray, box: Box | None = None) -> Scene:
        box = box or self.box
        tile = tile_for(self.sigma)  # any part has the same tiles, and so nearly the same background
        box = box._replace(top=box.top - box.top % tile, left=box.left - box.left % tile)
        return make_scene(self.units.light(box.cut(counts)), self.camera, self.sigma, box.left, box.top)


class Timeline:
    """Ticks, counted from one frame. A run of identical frames is one tick, since it is one measurement."""

    def __init__(self, observations: Observations, origin: int) -> None:
        self.observations = observations
        self._read = lru_cache(_FRAMES_KEPT)(observations.movie.__getitem__)
        self.spans = {0: range(self._run_end(origin, -1), self._run_end(origin, 1) + 1)}

    def walk(self, direction: int, tick: int = 0) -> Iterator[int]:
        """From a tick that has been met, or the one just past those, to the end of the frames."""
        if tick:
            tick -= direction
        else:
            yield tick
        while True:
            span = self.spans[tick]
            frame, tick = span.stop if direction > 0 else span.start - 1, tick + direction
            if frame not in self.observations.frames:
                return
            if tick not in self.spans:
                first, last = sorted((frame, self._run_end(frame, direction)))
                self.spans[tick] = range(first, last + 1)
            yield tick

    def scene(self, tick: int, box: Box | None = None) -> Scene:
        return self.observations.scene(self._read(self.spans[tick].start), box)

    @property
    def ticks(self) -> tuple[int, int]:
        """The first and the last met so far."""
        met = list(self.spans)
        return min(met), max(met)

    def _run_end(self, frame: int, direction: int) -> int:
        while self.observations.noisy and frame + direction in self.observations.frames:
            if not _is_repeat(self._read(frame), self._read(frame + direction)):
                break
            frame += direction
        return frame


def _is_repeat(first: np.ndarray, second: np.ndarray) -> bool:
    middle = first.shape[-2] // 2
    if first[..., middle, :].tobytes() != second[..., middle, :].tobytes():
        return False
    return first.tobytes() == second.tobytes() and bool((first[np.isfinite(first)] != first.flat[0]).any())  # not blank
