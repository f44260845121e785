"""How far a real background is from white noise, at the scale of a spot."""

import numpy as np

from napari_pctrack.kernels.lanes import LANES
from napari_pctrack.models.blur import blur
from napari_pctrack.models.camera import Camera
from napari_pctrack.models.spot import MISSING, Scene
from napari_pctrack.tracking.filters.births import find_peaks, matched_filter
from napari_pctrack.tracking.learning.noise import thin_out
from napari_pctrack.tracking.state.model import Model

_USUAL_PEAK = 2.0  # white noise gives a median peak of 1.55; the rest is room for a crowd of real spots
_STILL_BY_CHANCE = 0.04
# Texture stays, so its evidence does not add up over frames, and it has long tails.
# A spot must exceed this many of the texture's standard deviations.
_TEXTURE_DEVIATIONS = 6.6
_ELSEWHERE = 0.15  # the share of the penalty for shading and edges that a moving spot pays
_TRACE = 0.06  # the stillness at which half of that penalty is due


def excess_noise(scenes: list[Scene], model: Model, camera: Camera, clipped: bool) -> float:
    """The variance at the scale of a spot over that between pixels. Compression, filters and texture raise it.

    Dips show it however many spots there are. Where they are `clipped` to black, only the peaks can.
    """
    values, peaks = [], []
    for scene in scenes[: max(200_000 // scenes[0].residual.size, 1)]:
        response = matched_filter(scene, model.sigma)
        values.append(thin_out(response[..., ::3][_lively(scene, camera)[..., ::3]]))
        if clipped:
            peaks += [peak[0] for peak in find_peaks(response[len(response) // 2][None], model.sigma[0], 0.3)]
    low, middle = np.quantile(np.concatenate([*values, [0]]), [0.0668, 0.5])  # 1.5 standard deviations apart
    return float(max((middle - low) / 1.5, np.median(peaks) / _USUAL_PEAK if len(peaks) > 30 else 0, 1.0) ** 2)


def usual_clutter(scene: Scene, light: np.ndarray, camera: Camera) -> float:
    """The median factor by which a scene's own dips have raised its variance."""
    residual, variance = (values[..., :-LANES][..., ::5, ::5] for values in (scene.residual, scene.variance))
    expected = np.maximum(camera.variance + camera.gain * (light[..., ::5, ::5] - residual), camera.floor)
    factors = thin_out(np.where(variance < MISSING / 2, variance / expected, np.nan))
    return max(float(np.median(factors)), 1.0) if len(factors) else 1.0


def measure_penalties(scenes: list[Scene], model: Model, camera: Camera) -> tuple[float, float]:
    """The log evidence that the background alone could give, in each frame, to any spot and to one that stands still.

    Both grow with the share of the background's variance that stays from one scene to the next. Fine texture all
    over the picture can pass for a spot anywhere. Shading, or a cell's edge, only for one that stays in its place.
    """
    scenes, sigma = scenes[: max(1_000_000 // scenes[0].residual.size, 3)], model.sigma[0]
    responses = np.array([matched_filter(scene, model.sigma)[:, ::2, ::2] for scene in scenes])
    usable = np.array([_lively(scene, camera)[:, ::2, ::2] for scene in scenes])
    usable &= _blurred((responses > 4).astype(np.float32), 1.3 * sigma) < 0.003  # away from the spots
    both = usable[:-1] & usable[1:]
    _, _, rows, columns = np.nonzero(both)
    blocks = rows // int(5 * sigma) * both.shape[-1] + columns // int(5 * sigma)
    (_, coarse), (usual, fine) = (
        _stillness(values[:-1][both], values[1:][both], blocks, sigma)
        for values in (responses, responses - _blurred(responses, sigma))
    )
    return max(_penalty(usual), _ELSEWHERE * _penalty(max(fine, coarse))), _penalty(max(usual, fine, coarse))


def leniency(sensitivity: float) -> float:
    """The factor on the penaltys."""
    return 16 ** (0.5 - sensitivity)


def _blurred(images: np.ndarray, sigma: float) -> np.ndarray:
    return np.array([blur(image, sigma) for image in images.reshape(-1, *images.shape[-2:])]).reshape(images.shape)


def _stillness(first: np.ndarray, second: np.ndarray, blocks: np.ndarray, sigma: float) -> tuple[float, float]:
    """The slope of the second values on the first, beyond chance: in the median block of the picture, and overall."""
    dips = first < (np.median(first) if len(first) else 0)  # where not even a faint spot is
    if dips.sum() < 100:
        return 0.0, 0.0
    first, second, blocks = first[dips] - first[dips].mean(), second[dips] - second[dips].mean(), blocks[dips]
    products, squares = np.bincount(blocks, first * second), np.bincount(blocks, first * first) + 1e-9
    overall, filled = products.sum() / squares.sum(), np.bincount(blocks) >= 30
    usual = np.median((products / squares)[filled]) if filled.sum() > 4 else overall
    by_chance = _STILL_BY_CHANCE + 4 * sigma / np.sqrt(len(first))

    def beyond_chance(slope: float) -> float:
        return float(slope - by_chance**2 / slope) if slope > 1.2 * by_chance else 0.0

    return beyond_chance(min(usual, overall)), beyond_chance(overall)


def _penalty(stillness: float) -> float:
    return 0.5 * _TEXTURE_DEVIATIONS**2 * stillness**2 / (stillness**2 + _TRACE**2)


def _lively(scene: Scene, camera: Camera) -> np.ndarray:
    """The pixels that are known, and if possible not clipped to black."""
    known = scene.variance < MISSING / 2
    lively = known & (scene.variance > 1.01 * camera.floor)
    return lively if lively[..., :-LANES].mean() > 0.1 else known
