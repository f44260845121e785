"""From a frame's counts to a scene: the background taken off, and the noise to expect in each pixel.

Inside, light is measured in units near the noise, from the typical background, with spots positive.
"""

from typing import NamedTuple

import numpy as np

from napari_pctrack.kernels.elementary import ONE
from napari_pctrack.kernels.jit import inner, kernel, part
from napari_pctrack.kernels.lanes import LANES
from napari_pctrack.models.background import background, enlarge, tile_for
from napari_pctrack.models.blur import mirror
from napari_pctrack.models.spot import MISSING, Scene

# Light is rounded to this fraction of a unit, so that a movie gives the same bits at any scale, offset or type.
_GRID = 32
_SPIKE = 5.0  # standard deviations by which a hot pixel exceeds any spot that its neighbours allow
_SHARPEST = 1.5  # times the height that its neighbours imply, which a spot in better focus may reach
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
        with np.errstate(over="ignore"):
            light = np.array(counts, np.float32, order="C", ndmin=3)
        _rescale(light.reshape(-1), self.offset, _GRID / self.scale)
        return light


class Camera(NamedTuple):
    """A pixel's variance is max(variance + gain * light, floor)."""

    variance: float = 1.0
    gain: float = 0.0
    floor: float = 0.25
    ceiling: float = np.inf  # the light at which pixels saturate

    def noise(self, light: np.ndarray) -> np.ndarray:
        return np.maximum(self.variance + self.gain * light, self.floor, dtype=np.float32)


def make_scene(
    light: np.ndarray,
    camera: Camera,
    sigma: float,
    size: float,
    still: np.ndarray | None = None,
    left: int = 0,
    top: int = 0,
) -> Scene:
    """Spots are from `sigma` to `size` wide. `still` is the part of the light that is known to be background."""
    depth, rows, columns = light.shape
    residual, variance, levels = np.empty((3, depth, rows, columns + LANES), np.float32)
    still = np.zeros_like(light) if still is None else still
    for k in range(depth):
        planes = residual[k], variance[k], levels[k]
        _flatten(light[k], still[k], camera, tile_for(size), np.exp(-0.5 / sigma**2), *planes)
    return Scene(residual, variance, levels, left, top, camera.gain)


@inner
def _rescale(values: np.ndarray, offset: float, factor: float) -> None:
    for i in range(len(values)):
        light = np.rint((values[i] - offset) * factor) / _GRID
        values[i] = light if abs(light) < 1e9 else np.nan


@kernel
def _flatten(
    image: np.ndarray,
    still: np.ndarray,
    camera: Camera,
    tile: int,
    neighbour: float,
    residual: np.ndarray,
    variance: np.ndarray,
    levels: np.ndarray,
) -> None:
    rows, columns = image.shape
    base, gain, floor = np.float32(camera.variance), np.float32(camera.gain), np.float32(camera.floor)
    tiles, clutter = background(image - still, still, base, gain, floor, tile)
    enlarge(tiles, tile, levels)
    enlarge(clutter, tile, variance)
    ceiling, zero = np.float32(camera.ceiling), np.float32(0)
    for j in range(rows):
        line, under, rest, noise, ground = image[j], still[j], residual[j], variance[j], levels[j]
        for i in range(columns):
            level = ground[i] = ground[i] + under[i]
            excess = line[i] - level
            known = abs(excess) < np.float32(1e9)  # not NaN or infinite
            noise[i] = max(noise[i], ONE) * max(base + gain * level, floor)
            loose = noise[i] + np.float32(_SATURATED) * excess * excess if line[i] >= ceiling else noise[i]
            rest[i], noise[i] = (excess, loose) if known else (zero, MISSING)
        for i in range(columns, columns + LANES):
            rest[i], noise[i] = zero, MISSING
    _drop_spikes(residual, variance, camera.gain, neighbour)


@part
def _drop_spikes(residual: np.ndarray, variance: np.ndarray, gain: float, neighbour: float) -> None:
    """Mark hot pixels and cosmic rays as missing. Next to a spot's top, a pixel has `neighbour` of its height."""
    rows, columns = len(residual), residual.shape[1] - LANES
    limit = np.float32(_SPIKE**2)
    for j in range(rows):
        line, noise, suspects = residual[j], variance[j], 0
        for i in range(columns):
            suspects += line[i] * abs(line[i]) > limit * noise[i]
        for i in range(columns if suspects else 0):
            if line[i] * abs(line[i]) > limit * noise[i]:
                above, below = residual[mirror(j - 1, rows), i], residual[mirror(j + 1, rows), i]
                around = max(above + below + line[mirror(i - 1, columns)] + line[mirror(i + 1, columns)], 0) / 4
                excess = line[i] - _SHARPEST * around / neighbour**2
                if excess > 0 and excess**2 > _SPIKE_LEFT * limit * (noise[i] + gain * around / neighbour):
                    line[i], noise[i] = 0, MISSING
