"""The matched filter for a round spot, and its peaks."""

import numpy as np

from napari_pctrack.kernels.jit import kernel, part
from napari_pctrack.kernels.lanes import LANES
from napari_pctrack.models.blur import bell_taps, blur, mirror
from napari_pctrack.models.spot import Scene

_ROUNDNESS = 0.2  # the least curvature of a peak, as a share of a spot's. Edges and ridges are flat one way.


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
