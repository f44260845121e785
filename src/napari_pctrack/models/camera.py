"""From a frame's counts to a scene: the background taken off, and the noise to expect in each pixel.

Inside, light is measured in units near the noise, from the typical background, with spots positive.
"""

import math
from typing import NamedTuple

import numpy as np

from napari_pctrack.kernels.jit import inline, inner, kernel
from napari_pctrack.kernels.lanes import LANES, Lanes, any_above, at_least, at_most, if_below, load, store, zeros
from napari_pctrack.models.background import background, between, tile_for, tile_means, widened
from napari_pctrack.models.blur import mirror
from napari_pctrack.models.crowd import between_spots
from napari_pctrack.models.spot import MISSING, Scene

# Light is rounded to this fraction of a unit, so that a movie gives the same bits at any scale, offset or type.
_GRID = 32
_SPIKE = 5.0  # standard deviations by which a hot pixel exceeds any spot that its neighbours allow
_SHARPEST = 1.5  # times the height that its neighbours imply, which a spot in better focus may reach
_CORNER = 2.2  # times its neighbours' mean, at least: a corner of an object with sharp edges has twice that
_SPIKE_LEFT = 0.6  # of the squared limit, which a spike must still exceed with such a spot taken off
_SATURATED = 0.25  # a saturated pixel's variance, over its light squared: it may hide half as much again


class Units(NamedTuple):
    """light = (counts - offset) / scale. The scale is negative for dark spots."""

    offset: float
    scale: float

    def light(self, counts: np.ndarray) -> np.ndarray:
        """A frame as float32 (Z, Y, X). What is infinite becomes NaN."""
        if counts.dtype.itemsize > 2 and counts.dtype != np.float32:
            counts, self = (counts.astype(np.float64) - self.offset) / self.scale, Units(0.0, 1.0)
        light = np.empty((1, *counts.shape)[-3:], np.float32)
        if counts.dtype != np.uint16:  # what cameras give is read as it is
            with np.errstate(over="ignore"):
                counts = counts.astype(np.float32, copy=False)
        values = np.ascontiguousarray(counts).reshape(-1)
        values.flags.writeable = False  # as a mapped file is: one compiled kernel then serves both
        _rescale(values, float(self.offset), _GRID / self.scale, light.reshape(-1))
        return light


class Camera(NamedTuple):
    """A pixel's variance is max(variance + gain * light, floor)."""

    variance: float = 1.0
    gain: float = 0.0
    floor: float = 0.25
    ceiling: float = np.inf  # the light at which pixels saturate
    most_clutter: float = np.inf  # the factor by which the dips around a pixel may raise its variance

    @property
    def shadows(self) -> bool:
        """Whether the spots cast them, which is why clutter may be limited."""
        return self.most_clutter < np.inf

    def binned(self, side: int) -> "Camera":
        """For the means of squares of pixels."""
        return Camera(self.variance / side**2, self.gain / side**2, self.floor / side**2, *self[3:])

    def noise(self, light: np.ndarray) -> np.ndarray:
        return np.asarray(np.float32(self.variance) + np.float32(self.gain) * light, np.float32).clip(
            self.floor, np.inf
        )


def make_scene(
    light: np.ndarray,
    camera: Camera,
    sigma: float,
    size: float,
    still: np.ndarray | None = None,
    crowd: float = 0.0,
    room: np.ndarray | None = None,
) -> Scene:
    """Spots are from `sigma` to `size` wide. `still` is the part of the light that is known to be background.

    Given the least height of the spots in a `crowd`, the background is measured again, between them. `room` is from
    `room_for`.
    """
    light, tile, neighbour = np.ascontiguousarray(light), tile_for(size), math.exp(-0.5 / sigma**2)
    residual, variance, levels = room_for(1, light.shape)[0] if room is None else room
    for k, image in enumerate(light):
        under = np.zeros((1, image.shape[1]), np.float32) if still is None else still[k]
        moving, planes = image if still is None else image - under, (residual[k], variance[k], levels[k])
        _flatten(image, under, moving, tile, camera, neighbour, *planes)
        if crowd:
            bare = between_spots(moving, np.ascontiguousarray(residual[k, :, :-LANES]), sigma, crowd)
            _flatten(image, under, bare, tile, camera, neighbour, *planes)
    return Scene(residual, variance, levels, 0, 0, camera.gain, 1, camera.ceiling)


def room_for(scenes: int, shape: tuple[int, ...]) -> np.ndarray:
    """For so many scenes of (Z, Y, X). The system hands out one large block much faster than many small ones."""
    return np.empty((scenes, 3, shape[0], shape[1], shape[2] + LANES), np.float32)


@inner
def _rescale(values: np.ndarray, offset: float, factor: float, lights: np.ndarray) -> None:
    for i in range(len(values)):
        light = np.rint((values[i] - offset) * factor) / _GRID
        lights[i] = light if abs(light) < 1e9 else np.nan


@kernel
def _flatten(
    image: np.ndarray, still: np.ndarray, bare: np.ndarray, tile: int, camera: Camera, neighbour: float,
    residual: np.ndarray, variance: np.ndarray, levels: np.ndarray,
) -> None:  # fmt: skip
    """Take off the `still` picture, and the background of the `bare` one. A `still` of one row is all zeros.

    It goes a row at a time, while that is in the fastest cache.
    """
    rows, columns = image.shape
    shape = -(-rows // tile), -(-columns // tile)
    under = tile_means(still, tile) if len(still) == rows else np.zeros(shape, np.float32)
    base, gain, floor = np.float32(camera.variance), np.float32(camera.gain), np.float32(camera.floor)
    tiles, clutter = background(bare, under, base, gain, floor, tile)
    tiles, clutter = widened(tiles, tile, columns), widened(clutter, tile, columns)
    for j in range(rows + 1):
        if j < rows:
            first, second, share = between(j, tile, len(tiles))
            _flatten_row(
                image[j], still[min(j, len(still) - 1)], tiles, clutter, first, second, share, camera,
                residual[j], variance[j], levels[j],
            )  # fmt: skip
        if j:
            _drop_spikes(residual, variance, j - 1, camera.gain, neighbour)


@inline
def _blend(rows: np.ndarray, first: int, second: int, share: np.float32, i: int) -> Lanes:
    return load(rows, (first, i)) + share * (load(rows, (second, i)) - load(rows, (first, i)))


@inner
def _flatten_row(
    line: np.ndarray, still: np.ndarray, tiles: np.ndarray, clutter: np.ndarray, first: int, second: int,
    share: np.float32, camera: Camera, rest: np.ndarray, noise: np.ndarray, ground: np.ndarray,
) -> None:  # fmt: skip
    whole = len(line) - len(line) % LANES
    for i in range(whole, len(line)):  # lanes would read past the end of the picture, but these have room
        rest[i], ground[i] = line[i], still[i]
    for i in range(0, len(line), LANES):
        light, under = load(line if i < whole else rest, (i,)), load(still if i < whole else ground, (i,))
        level = _blend(tiles, first, second, share, i) + under
        excess, usual = light - level, at_least(camera.variance + camera.gain * level, camera.floor)
        usual *= at_least(at_most(_blend(clutter, first, second, share, i), camera.most_clutter), 1)
        variance = if_below(light, camera.ceiling, usual, usual + _SATURATED * excess * excess)
        store(ground, (i,), level)
        store(rest, (i,), if_below(excess * excess, 1e18, excess, 0))  # not NaN or infinite
        store(noise, (i,), if_below(excess * excess, 1e18, variance, MISSING))
    store(ground, (len(line),), zeros())
    store(rest, (len(line),), zeros())
    store(noise, (len(line),), zeros() + MISSING)


@inner
def _drop_spikes(residual: np.ndarray, variance: np.ndarray, j: int, gain: float, neighbour: float) -> None:
    """Mark a row's hot pixels and cosmic rays as missing. Beside a spot's top, a pixel has `neighbour` of it."""
    rows, columns = len(residual), residual.shape[1] - LANES
    limit, line, noise = np.float32(_SPIKE**2), residual[j], variance[j]
    above, below = residual[mirror(j - 1, rows)], residual[mirror(j + 1, rows)]
    for start in range(0, columns, LANES):
        light = at_least(load(line, (start,)), 0)
        if not any_above(light * light, limit * load(noise, (start,))):
            continue
        for i in range(start, min(start + LANES, columns)):
            if line[i] * abs(line[i]) > limit * noise[i]:
                around = max(above[i] + below[i] + line[mirror(i - 1, columns)] + line[mirror(i + 1, columns)], 0) / 4
                excess = line[i] - around * max(_SHARPEST / neighbour**2, _CORNER)
                if excess > 0 and excess**2 > _SPIKE_LEFT * limit * (noise[i] + gain * around / neighbour):
                    line[i], noise[i] = 0, MISSING
