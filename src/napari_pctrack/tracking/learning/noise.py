"""Measure the camera from a few frames: the units of light, and how noise grows with it."""

import numpy as np

from napari_pctrack.kernels.jit import kernel
from napari_pctrack.models.blur import blur
from napari_pctrack.models.camera import Camera, Units

_SAMPLE = 40_000  # pixels: enough for a variance to about 1%
_CLEANEST = 0.002  # noise counts as at least this share of the movie's contrast, also in a drawing that has none
_LEVEL_QUANTILES = (0, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 0.99, 0.997, 1)  # finer at the top, where the gain shows
_TRIMMED = 0.98  # the share of values kept in a mean, so that edges and hot pixels do not count
_OUTLIER = 20  # times the usual square: 4.5 standard deviations
_LEAST_VARIANCE, _BELOW_QUIETEST = 0.2, 0.8  # no pixel is trusted more: in units of light, and of the quietest group's
_FEWEST_PIXELS, _SMALLEST_GROUP = 100, 20  # for a line, and for a variance to about 30%
_FULL_GROUP = 3000  # pixels, beyond which a group weighs no more, or the background alone would set the slope
_FEWEST_LEVELS = 8  # with fewer, a picture is a drawing, and its steps are no camera's
_PILE, _PILE_FACTOR = 4, 3  # pixels at the top value, and times those just below, that chance hardly gives
_RIPPLE = np.array([1, -4, 6, -4, 1]) / np.sqrt(70)  # a fourth difference, which leaves white noise its variance
_LEVEL_BLUR = 0.75  # px: a local mean that the noise of the finest detail hardly enters


def thin_out(values: np.ndarray) -> np.ndarray:
    """An even sample of the finite values."""
    values = values.reshape(-1)[:: max(values.size // _SAMPLE, 1) | 1]
    return values[np.isfinite(values)]


def choose_units(frames: np.ndarray) -> tuple[Units, bool]:
    """Units that follow any scale and offset of the counts, and whether there is noise to speak of."""
    rows = frames.reshape(-1, frames.shape[-1])
    sample = rows[:: max(rows.size // _SAMPLE, 1)].astype(np.float64)
    with np.errstate(invalid="ignore"):
        jumps = np.sort(thin_out(np.abs(np.diff(sample))))
    values = thin_out(sample)
    offset = float(np.median(values)) if len(values) else 0.0
    # The lesser of two neighbours, so that a hot pixel sets no record.
    high, low = np.minimum(rows[:, 1:], rows[:, :-1]), np.maximum(rows[:, 1:], rows[:, :-1])
    extremes = np.array([np.fmax.reduce(high, axis=None), np.fmin.reduce(low, axis=None)], float)
    contrast = np.abs(extremes[np.isfinite(extremes)] - offset).max(initial=0)
    typical = float(jumps[: int(_TRIMMED * len(jumps)) + 1].mean()) if len(jumps) else 0.0
    return Units(offset, max(typical, _CLEANEST * contrast) or 1.0), typical > _CLEANEST * contrast


def fit_camera(lights: np.ndarray, residuals: np.ndarray) -> Camera:
    """Fit variance against light. Both are (images, Y, X); `residuals` may have had their spots taken out."""
    levels, ripples = _ripples(lights, residuals, max(int(np.sqrt(lights.size / _SAMPLE)), 1))
    floor = max(_LEAST_VARIANCE, _quantum(lights) ** 2 / 4)
    if len(levels) < _FEWEST_PIXELS:
        return Camera(1.0, 0.0, floor, _ceiling(lights))
    order = np.argsort(levels)
    edges = np.unique((np.array(_LEVEL_QUANTILES) * len(levels)).astype(int))
    groups = [group for group in np.split(order, edges[1:-1]) if len(group) >= _SMALLEST_GROUP]
    level = np.array([levels[group].mean() for group in groups])
    variance = np.array([_mean_square(ripples[group]) for group in groups])
    weight = np.sqrt(np.minimum([len(group) for group in groups], _FULL_GROUP)) / np.maximum(variance, floor)
    gain, base = np.polyfit(level, variance, 1, w=weight) if np.ptp(level) > 1e-3 else (0.0, variance.mean())
    if gain < 0:  # as for dark spots: the background's noise is the safe one
        gain, base = 0.0, np.interp(0, level, variance)
    floor = max(floor, _BELOW_QUIETEST * variance.min())
    return Camera(float(base), float(gain), float(floor), _ceiling(lights))


def _mean_square(values: np.ndarray) -> float:
    squares = values.astype(float) ** 2
    usual = np.minimum(squares, np.quantile(squares, _TRIMMED)).mean()
    return float(squares[squares <= _OUTLIER * usual].mean())


def _quantum(lights: np.ndarray) -> float:
    """The step between the camera's levels."""
    steps = np.diff(np.unique(thin_out(lights)))
    return float(steps.min()) if len(steps) > _FEWEST_LEVELS else 0.0


def _ceiling(lights: np.ndarray) -> float:
    """The highest value, if pixels pile up on it as they do when they saturate."""
    top = np.fmax.reduce(lights, axis=None)
    values, counts = np.unique(lights[lights > 0.8 * top], return_counts=True)
    piled = len(values) > 2 and counts[-1] >= _PILE + _PILE_FACTOR * counts[-3:-1].mean()
    return float(top) if piled else np.inf


@kernel
def _ripples(lights: np.ndarray, residuals: np.ndarray, stride: int) -> tuple[np.ndarray, np.ndarray]:
    """Local mean light, and the finest detail there, which holds the noise and next to nothing of a spot."""
    images, rows, columns = lights.shape
    levels = np.empty(images * (rows // stride + 1) * (columns // stride + 1), np.float32)
    ripples, count = np.empty(len(levels), np.float32), 0
    for k in range(images):
        level = blur(lights[k], _LEVEL_BLUR)
        for j in range(2, rows - 2, stride):
            for i in range(2, columns - 2, stride):
                ripple = 0.0
                for y in range(5):
                    for x in range(5):
                        ripple += _RIPPLE[y] * _RIPPLE[x] * residuals[k, j + y - 2, i + x - 2]
                if abs(ripple + level[j, i]) < 1e30:  # not NaN
                    levels[count], ripples[count] = level[j, i], ripple
                    count += 1
    return levels[:count], ripples[:count]
