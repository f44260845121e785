"""A first guess at the spots' width, and whether they are bright or dark, from the blobs at every scale."""

from typing import NamedTuple

import numpy as np

from napari_pctrack.kernels.jit import kernel
from napari_pctrack.models.background import tile_means
from napari_pctrack.models.blur import blur, mirror

USUAL_SIGMA = 1.3  # px: a microscope sampled as it should be
_STANDS_OUT = 5.0  # noise alone reaches about 4
_DARKER = 1.2  # how much more dark blobs must stand out than bright ones, to be taken for the spots
_DARK_STANDS_OUT = 4.5  # less will do for that choice, since bright blobs are the measure of chance
_SCALES = 1.2, 1.7  # px at each binning: steps of √2, the finest above single pixels
_COARSEST, _SMALLEST_IMAGE = 16, 12  # binning, and px left after it: room for one blob
_SCALE_OF_SPOT, _NEAR_SCALE = 1.3, 0.7  # widths at which a spot answers best, and the log range searched about that
_FIRST_WIDTH = 0.8  # of the scale: the inverse of that
_ANY_SIGMA = 0.7, 3.0  # px: the widths that microscopes give a point, where no scale stands out
_NARROWER, _WIDER = 0.3, 1.6  # of the scale: a crowd answers at a coarser one than its spots
_NARROWEST, _ALWAYS_ALLOWED = 0.5, 2.2  # px: a spot within one pixel, and the widest that the finest scale hides
_LEAST_CURVATURE = 0.12  # half of what noise of variance 1 gives at a scale of 1 px


class Guess(NamedTuple):
    dark: bool
    sigma: float
    limits: tuple[float, float]  # of the width, so that fitting it cannot drift off to cells or to texture


def guess_spots(lights: np.ndarray, sigma: float | None, dark: bool | None) -> Guess:
    """Fill in whichever is None. `lights` is (frames, Z, Y, X)."""
    if sigma is None or dark is None:
        scales, strengths = blob_strengths(lights)
    if dark is None:
        near = np.abs(np.log(scales / (_SCALE_OF_SPOT * sigma))) < _NEAR_SCALE if sigma else slice(None)
        bright, shadow = strengths[near].max(axis=0, initial=0)
        dark = bool(shadow > max(_DARKER * bright, _DARK_STANDS_OUT))
    if sigma is not None:
        return Guess(dark, sigma, (sigma, sigma))
    # The finest scale at which something stands out: coarser ones show cells, not spots.
    strength = np.append(strengths[:, int(dark)], 0)
    peaks = np.flatnonzero((strength[:-1] > _STANDS_OUT) & (strength[:-1] >= strength[1:]))
    if not len(peaks):
        return Guess(dark, USUAL_SIGMA, _ANY_SIGMA)
    scale = float(scales[peaks[0]])
    limits = max(_NARROWER * scale, _NARROWEST), max(_WIDER * scale, _ALWAYS_ALLOWED)
    return Guess(dark, max(_FIRST_WIDTH * scale, 1.0), limits)


def blob_strengths(lights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scales in px, and at each how far the best bright and the best dark blob of a frame stand out."""
    images, binning = [_without_specks(image) for image in lights.reshape(-1, *lights.shape[-2:])], 1
    scales, strengths = [], []
    while binning == 1 or (min(images[0].shape) >= _SMALLEST_IMAGE and binning <= _COARSEST):
        for scale in _SCALES:
            measured = np.array([_curvatures(image, scale) for image in images])
            usual = max(np.median(measured[:, 2]), _LEAST_CURVATURE / scale**3 / binning)
            best = np.sort(measured[:, :2].reshape(len(lights), -1, 2).max(axis=1), axis=0)
            scales.append(scale * binning)
            strengths.append(best[len(best) // 2 :].mean(axis=0) / usual)
        images, binning = [tile_means(image, 2) for image in images], 2 * binning
    return np.array(scales), np.array(strengths)


def _without_specks(image: np.ndarray) -> np.ndarray:
    if not np.isfinite(image).all():
        around = tile_means(image, 4).repeat(4, axis=0).repeat(4, axis=1)[: image.shape[0], : image.shape[1]]
        image = np.where(np.isfinite(image), image, around)
    return _clip_to_neighbours(image)


@kernel
def _clip_to_neighbours(image: np.ndarray) -> np.ndarray:
    result, rows = image.copy(), len(image)
    for j in range(rows):
        up, down, line = image[mirror(j - 1, rows), 1:], image[mirror(j + 1, rows), 1:], result[j, 1:]
        left, right = image[j], image[j, 2:]
        for i in range(len(right)):
            high, low = (
                max(max(up[i], down[i]), max(left[i], right[i])),
                min(min(up[i], down[i]), min(left[i], right[i])),
            )
            line[i] = min(max(line[i], low), high)
    return result


@kernel
def _curvatures(image: np.ndarray, scale: float) -> tuple[float, float, float]:
    """The largest curvature that holds in every direction, downward and upward, and the usual spread of curvature."""
    smooth, margin = blur(image, scale), int(2 * scale)
    rows, width = len(image), max(image.shape[1] - 2 * margin, 0)
    brightest, darkest = np.zeros(width, np.float32), np.zeros(width, np.float32)
    sample, count, quarter = np.zeros(rows * width // 8 + rows + 1, np.float32), 0, np.float32(0.25)
    for j in range(margin, rows - margin):
        a, b, c = smooth[j - 1, margin - 1 :], smooth[j, margin - 1 :], smooth[j + 1, margin - 1 :]
        for i in range(width):
            xx, yy = b[i] + b[i + 2] - b[i + 1] - b[i + 1], a[i + 1] + c[i + 1] - b[i + 1] - b[i + 1]
            xy = (a[i] + c[i + 2] - a[i + 2] - c[i]) * quarter
            mean, unequal = (xx + yy) * np.float32(0.5), np.sqrt(quarter * (xx - yy) ** 2 + xy * xy)
            brightest[i], darkest[i] = max(brightest[i], -mean - unequal), max(darkest[i], mean - unequal)
        for i in range(j % 7, width, 8 + rows * width // 4000):
            sample[count] = abs(b[i] + b[i + 2] + a[i + 1] + c[i + 1] - 4 * b[i + 1]) / 2
            count += 1
    if not count:
        return 0.0, 0.0, 0.0
    return np.float64(brightest.max()), np.float64(darkest.max()), np.sort(sample[:count])[int(0.68 * count)] * 1.0
