"""New filters start at the peaks of what the present ones leave unexplained."""

import numpy as np

from napari_pctrack.kernels.elementary import within
from napari_pctrack.kernels.jit import inner, kernel, part
from napari_pctrack.kernels.lanes import LANES
from napari_pctrack.models.blur import bell_taps, blur, mirror
from napari_pctrack.models.spot import Scene, reach_for, slopes, triple
from napari_pctrack.tracking.filters.light import width_of
from napari_pctrack.tracking.filters.live import NEWBORN, Filter
from napari_pctrack.tracking.state.appearance import limit_width, weigh_brightness
from napari_pctrack.tracking.state.model import Model

_ROUNDNESS = 0.2  # the least curvature of a peak, as a share of a spot's. Edges and ridges are flat one way.
_FITTING_STEPS = 4  # of Newton's method, from a pixel's centre and a height of 0
_DAMPING, _LONGEST_SHIFT = 4, 0.3  # a prior of half a width, and widths in one step: noise must not carry it away
_LEAST_HEIGHT = 0.1  # of the noise: a height of 0 has no slopes
_FIRST_SPREAD = 0.7  # widths: the first cloud covers a dim peak's error, and does not reach the next spot
# The floor keeps a filter alive for a second frame, however rare spots are; the cap makes it prove itself.
_LEAST_BIRTHS, _MOST_EXISTENCE = 1e-5, 0.1


@kernel
def matched_filter(scene: Scene, sigma: np.ndarray) -> np.ndarray:
    """How many standard deviations of a spot each pixel's surroundings hold: (Z, Y, X + LANES)."""
    depth = len(scene.residual)
    across, along = bell_taps(sigma[0]), bell_taps(sigma[2] if depth > 1 else 0.1)
    scale = (2 * across.sum() - 1) ** 2 / (2 * (across**2).sum() - 1)
    response, whitened = np.empty_like(scene.residual), np.empty_like(scene.residual[0])
    for k in range(depth):
        first, last, energy = max(k - len(along) + 1, 0), min(k + len(along), depth), 0.0
        for other in range(first, last):
            energy += along[abs(other - k)] ** 2
        values = whitened.reshape(-1)
        for other in range(first, last):
            residual, variance = scene.residual[other].reshape(-1), scene.variance[other].reshape(-1)
            tap = np.float32(along[abs(other - k)] * scale / np.sqrt(energy))
            for i in range(len(values)):
                values[i] = (values[i] if other > first else np.float32(0)) + tap * residual[i] / np.sqrt(variance[i])
        source, target = blur(whitened, sigma[0]).reshape(-1), response[k].reshape(-1)
        for i in range(len(source)):
            target[i] = source[i]
    return response


@kernel
def find_peaks(response: np.ndarray, sigma: float, threshold: float) -> list[tuple[float, float, float, float, float]]:
    """(response, roundness, x, y, z) of each round local maximum above the threshold."""
    depth, rows, columns = response.shape
    peaks, floor = [(0.0, 0.0, 0.0, 0.0, 0.0) for _ in range(0)], np.float32(threshold)
    for k in range(depth):
        for j in range(rows):
            line, above = response[k, j], 0
            for i in range(columns - LANES):
                above += line[i] > floor
            for i in range(columns - LANES if above else 0):
                if line[i] > floor and _is_highest(response, k, j, i):
                    roundness = _roundness(response[k], j, i, sigma)
                    if roundness > _ROUNDNESS:
                        peaks.append((np.float64(line[i]), roundness, float(i), float(j), float(k)))
    return peaks


@part
def _is_highest(response: np.ndarray, k: int, j: int, i: int) -> bool:
    depth, rows, columns = response.shape
    for z in range(max(k - 1, 0), min(k + 2, depth)):
        for y in range(max(j - 1, 0), min(j + 2, rows)):
            for x in range(max(i - 1, 0), min(i + 2, columns - LANES)):
                if response[z, y, x] > response[k, j, i] or (
                    response[z, y, x] == response[k, j, i] and (z, y, x) < (k, j, i)
                ):
                    return False
    return True


@part
def _roundness(plane: np.ndarray, j: int, i: int, sigma: float) -> float:
    rows, columns = plane.shape
    span = max(int(sigma), 1)
    if not (span <= j < rows - span and span <= i < columns - LANES - span):
        return 2 * _ROUNDNESS
    up, down, left, right = mirror(j - span, rows), mirror(j + span, rows), i - span, i + span
    xx, yy = 2 * plane[j, i] - plane[j, left] - plane[j, right], 2 * plane[j, i] - plane[up, i] - plane[down, i]
    xy = (plane[up, left] + plane[down, right] - plane[up, right] - plane[down, left]) / 4
    return ((xx + yy) / 2 - np.hypot((xx - yy) / 2, xy)) * 2 * sigma**2 / (plane[j, i] * span**2)


def find_births(scene: Scene, model: Model, threshold: float) -> np.ndarray:
    """A newborn filter for each peak. Until its first step, `evidence` is how sharply the peak stands out."""
    return _births(scene, model, threshold, Filter.zeros(0))


@kernel
def _births(scene: Scene, model: Model, threshold: float, like: np.ndarray) -> np.ndarray:
    peaks = find_peaks(matched_filter(scene, model.sigma), model.sigma[0], threshold)
    spots = np.zeros(len(peaks), like.dtype)
    for index, (response, roundness, x, y, z) in enumerate(peaks):
        spot = spots[index]
        spot.prior[0], spot.prior[1], spot.prior[2] = x + scene.left, y + scene.top, z
        spot.evidence = response * roundness
        fit_newborn(spot, scene, model)
    return spots


@inner
def fit_newborn(spot: Filter, scene: Scene, model: Model) -> None:
    """Make a newborn of a spot that has only a rough `prior`: fit its position, height and width."""
    spot.role, spot.width_variance = NEWBORN, model.width_spread**2
    height, variance = 0.0, 1.0
    for _ in range(_FITTING_STEPS):
        width = width_of(spot, model)
        fit = slopes(scene, triple(spot.prior), width, height, reach_for(height))
        for axis in range(model.axes):
            shift = fit.position[axis] / (fit.position_information[axis] + _DAMPING / width[axis] ** 2)
            spot.prior[axis] += within(shift, _LONGEST_SHIFT * width[axis])
        if height and model.width_spread:
            pull = fit.width[0] - spot.width / spot.width_variance
            spot.width = limit_width(spot.width + pull / (fit.width_information[0] + 1 / spot.width_variance), model)
        variance = 1 / fit.height_information
        height = max(height + fit.height * variance, _LEAST_HEIGHT)
    spot.level, spot.level_variance, _ = weigh_brightness(height, variance + (model.flicker * height) ** 2, model)
    spot.existence = max(model.density / model.lifetime, _LEAST_BIRTHS / model.sigma[0] ** model.axes)
    for axis in range(model.axes):
        spot.position[axis], spot.prior_variance[axis] = spot.prior[axis], (_FIRST_SPREAD * model.sigma[axis]) ** 2
        spot.existence *= np.sqrt(2 * np.pi * spot.prior_variance[axis])
    spot.existence = min(spot.existence, _MOST_EXISTENCE)
