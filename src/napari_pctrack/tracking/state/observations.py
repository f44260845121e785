"""A movie as the filters see it: scenes, on a clock that skips repeated frames."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from napari_pctrack.kernels.threads import in_parallel
from napari_pctrack.models.background import tile_for
from napari_pctrack.models.camera import Camera, Units, make_scene, room_for
from napari_pctrack.models.missing import without_fill
from napari_pctrack.models.planes import binned
from napari_pctrack.models.spot import Scene
from napari_pctrack.models.still import GROUP
from napari_pctrack.movie import Movie
from napari_pctrack.tracking.state.box import Box
from napari_pctrack.tracking.state.scenery import Scenery

_FRAMES_KEPT = 8  # so that two threads that search for repeats read none twice
Reader = Callable[[int], np.ndarray]


def reader(movie: Movie, fill: float | None) -> Reader:
    """Gives a frame's counts, with NaN where nothing was measured."""
    return lru_cache(_FRAMES_KEPT)(lambda frame: without_fill(movie[frame], fill))


@dataclass(frozen=True)
class Observations:
    read: Reader
    frames: range
    box: Box
    units: Units
    camera: Camera
    noisy: bool  # only then is a frame that equals the last one a repeat, and not a still scene
    sigma: float  # of a usual spot
    size: float  # and of a large one, along its length
    scenery: Scenery | None = None
    repeats: int = 1  # frames that usually hold one measurement
    crowd: float = 0.0  # the least height of its spots, if they lie so close that they raise the background
    binning: int = 1  # of the scenes: a wide spot needs no more pixels than a narrow one

    @cached_property
    def as_binned(self) -> tuple[Camera, float, float]:
        """The camera, `sigma` and `size`, for the pixels of a scene."""
        return self.camera.binned(self.binning), self.sigma / self.binning, self.size / self.binning

    def with_scenery(self, height: float) -> "Observations":
        """For spots of that usual height. Call again when the box, the units or the spots' size has changed."""
        if len(frames := self.frames[:: self.repeats]) < GROUP:  # a repeat would pass its noise off as still
            return replace(self, scenery=None)
        light = partial(self._binned_light, box=self._on_tiles(self.box))
        return replace(self, scenery=Scenery(light, frames, *self.as_binned, height, self.crowd))

    def light(self, frame: int, box: Box) -> np.ndarray:
        return self.units.light(box.cut(self.read(frame)))

    def scene(self, frame: int, box: Box | None = None, room: np.ndarray | None = None) -> Scene:
        whole = self._on_tiles(self.box)
        box = self._on_tiles(box) if box else whole
        light, still = self._binned_light(frame, box), None
        if self.scenery:
            still = self.scenery.under(frame, box.within(whole).binned(self.binning), light if box == whole else None)
        scene = make_scene(light, *self.as_binned, still, self.crowd, room)
        return Scene(*scene[:3], box.left, box.top, scene.gain, self.binning, scene.ceiling)

    def scenes(self, frames: list[int], threads: int) -> list[Scene]:
        if self.scenery:
            self.scenery.prepare(frames, threads)
        depth = math.prod(self.read(frames[0]).shape[:-2])
        rooms = room_for(len(frames), (depth, *self._on_tiles(self.box).binned(self.binning).shape))
        return in_parallel(lambda index: self.scene(frames[index], room=rooms[index]), range(len(frames)), threads)

    def _on_tiles(self, box: Box) -> Box:
        return box.on_tiles(self.binning * tile_for(self.size / self.binning))

    def _binned_light(self, frame: int, box: Box) -> np.ndarray:
        return binned(self.light(frame, box), self.binning)


class Timeline:
    """Ticks, counted from one frame. A run of identical frames is one tick, since it is one measurement."""

    def __init__(self, observations: Observations, origin: int) -> None:
        self.observations = observations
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
        return self.observations.scene(self.spans[tick].start, box)

    @property
    def ticks(self) -> tuple[int, int]:
        """The first and the last met so far."""
        met = list(self.spans)
        return min(met), max(met)

    def _run_end(self, frame: int, direction: int) -> int:
        while self.observations.noisy and frame + direction in self.observations.frames:
            if not _is_repeat(self.observations.read(frame), self.observations.read(frame + direction)):
                break
            frame += direction
        return frame


def _is_repeat(first: np.ndarray, second: np.ndarray) -> bool:
    middle = first.shape[-2] // 2
    if first[..., middle, :].tobytes() != second[..., middle, :].tobytes():
        return False
    return first.tobytes() == second.tobytes() and bool((first[np.isfinite(first)] != first.flat[0]).any())  # not blank
