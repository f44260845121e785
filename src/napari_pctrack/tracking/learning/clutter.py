"""How far a real background is from white noise, at the scale of a spot."""

import numpy as np

from napari_pctrack.kernels.lanes import LANES
from napari_pctrack.models.camera import Camera
from napari_pctrack.models.peaks import find_peaks, matched_filter
from napari_pctrack.models.spot import MISSING, Scene
from napari_pctrack.tracking.learning.noise import thin_out
from napari_pctrack.tracking.state.model import Model

_ENOUGH_PIXELS = 200_000  # for a variance at a spot's scale to about 2%
_LOW_PEAK, _FEWEST_PEAKS = 0.3, 30  # standard deviations: nearly all peaks of noise are higher; and enough for a median
_MOSTLY_BLACK = 0.1  # the share of lively pixels below which they are the spots, and no sample of the background
_USUAL_PEAK = 2.0  # white noise gives a median peak of 1.55; the rest is room for a crowd of real spots


def excess_noise(scenes: list[Scene], model: Model, camera: Camera, clipped: bool) -> float:
    """The variance at the scale of a spot over that between pixels. Compression, filters and texture raise it.

    Dips show it however many spots there are. Where they are `clipped` to black, only the peaks can.
    """
    values, peaks = [], []
    for scene in scenes[: max(_ENOUGH_PIXELS // scenes[0].residual.size, 1)]:
        response = matched_filter(scene, model.sigma)
        values.append(thin_out(response[..., ::3][_lively(scene, camera)[..., ::3]]))
        if clipped:
            peaks += find_peaks(response[len(response) // 2][None], model.sigma[0], _LOW_PEAK)[:, 0].tolist()
    low, middle = np.quantile(np.concatenate([*values, [0]]), [0.0668, 0.5])  # 1.5 standard deviations apart
    return float(
        max((middle - low) / 1.5, np.median(peaks) / _USUAL_PEAK if len(peaks) > _FEWEST_PEAKS else 0, 1.0) ** 2
    )


def usual_clutter(scene: Scene, light: np.ndarray, camera: Camera) -> float:
    """The median factor by which a scene's own dips have raised its variance."""
    residual, variance = (values[..., :-LANES][..., ::5, ::5] for values in (scene.residual, scene.variance))
    expected = camera.noise(light[..., ::5, ::5] - residual)
    factors = thin_out(np.where(variance < MISSING / 2, variance / expected, np.nan))
    return max(float(np.median(factors)), 1.0) if len(factors) else 1.0


def _lively(scene: Scene, camera: Camera) -> np.ndarray:
    """The pixels that are known, and if possible not clipped to black."""
    known = scene.variance < MISSING / 2
    lively = known & (scene.variance > 1.01 * camera.floor)
    return lively if lively[..., :-LANES].mean() > _MOSTLY_BLACK else known
