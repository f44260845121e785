"""The matched filter for a round spot, and its peaks."""

import numpy as np

from napari_pctrack.kernels.jit import inner, kernel
from napari_pctrack.kernels.lanes import LANES, any_above, load
from napari_pctrack.kernels.sums import add_up, dot
from napari_pctrack.models.blur import bell_taps, blur, mirror
from napari_pctrack.models.spot import Scene

_ROUNDNESS = 0.2  # the least curvature of a peak, as a share of a spot's. Edges and ridges are flat one way.
_FIRST_ROOM = 2000  # peaks: more than most frames have


@kernel
def matched_filter(scene: Scene, sigma: np.ndarray) -> np.ndarray:
    """How many standard deviations of a spot each pixel's surroundings hold: (Z, Y, X + LANES)."""
    depth, rows, columns = scene.residual.shape
    across, along = bell_taps(sigma[0]), bell_taps(sigma[2] if depth > 1 else 0.1)
    scale = (2 * add_up(across) - 1) ** 2 / (2 * dot(across, across) - 1)
    response, whitened = np.empty(scene.residual.shape, np.float32), np.empty((rows, columns), np.float32)
    for k in range(depth):
        first, last, energy = max(k - len(along) + 1, 0), min(k + len(along), depth), 0.0
        for other in range(first, last):
            energy += along[abs(other - k)] ** 2
        for other in range(first, last):
            tap = np.float32(along[abs(other - k)] * scale / np.sqrt(energy))
            _add_whitened(scene.residual[other], scene.variance[other], tap, other > first, whitened)
        blurred = blur(whitened, sigma[0])
        if depth == 1:
            return blurred.reshape(1, rows, columns)
        for j in range(rows):
            for i in range(columns):
                response[k, j, i] = blurred[j, i]
    return response


@inner
def _add_whitened(residual: np.ndarray, variance: np.ndarray, tap: np.float32, begun: bool, sums: np.ndarray) -> None:
    for j in range(len(sums)):
        for i in range(sums.shape[1]):
            sums[j, i] = (sums[j, i] if begun else np.float32(0)) + tap * residual[j, i] / np.sqrt(variance[j, i])


@kernel
def find_peaks(response: np.ndarray, sigma: float, threshold: float) -> np.ndarray:
    """Rows (response, roundness, x, y, z) of each round local maximum above the threshold."""
    count = _FIRST_ROOM
    while True:  # once more, if there was too little room
        peaks, count = np.empty((count, 5), np.float64), 0
        for k in range(response.shape[0]):
            for j in range(response.shape[1]):
                count = _add_row(response, k, j, sigma, threshold, peaks, count)
        if count <= len(peaks):
            return peaks[:count]


@inner
def _add_row(response: np.ndarray, k: int, j: int, sigma: float, least: float, peaks: np.ndarray, count: int) -> int:
    """Returns the new count of peaks, with those that there was no room for."""
    columns, floor = response.shape[2] - LANES, np.float32(least)
    for start in range(0, columns, LANES):
        if not any_above(load(response, (k, j, start)), floor):
            continue
        for i in range(start, min(start + LANES, columns)):
            if not (response[k, j, i] > floor and _is_highest(response, k, j, i)):
                continue
            roundness = _roundness(response[k], j, i, sigma)
            if roundness > _ROUNDNESS and count < len(peaks):
                peak = peaks[count]
                peak[0], peak[1], peak[2], peak[3], peak[4] = response[k, j, i], roundness, i, j, k
            count += roundness > _ROUNDNESS
    return count


@inner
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


@inner
def _roundness(plane: np.ndarray, j: int, i: int, sigma: float) -> float:
    rows, columns = plane.shape
    span = max(int(sigma), 1)
    if not (span <= j < rows - span and span <= i < columns - LANES - span):
        return 2 * _ROUNDNESS
    up, down, left, right = mirror(j - span, rows), mirror(j + span, rows), i - span, i + span
    xx, yy = 2 * plane[j, i] - plane[j, left] - plane[j, right], 2 * plane[j, i] - plane[up, i] - plane[down, i]
    xy = (plane[up, left] + plane[down, right] - plane[up, right] - plane[down, left]) / 4
    return ((xx + yy) / 2 - np.hypot((xx - yy) / 2, xy)) * 2 * sigma**2 / (plane[j, i] * span**2)
