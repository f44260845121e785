"""Small helpers for whole pictures, outside the kernels."""

from functools import lru_cache

import numpy as np

from napari_pctrack.models.background import tile_means
from napari_pctrack.models.blur import bell_taps


@lru_cache
def blurred_noise(sigma: float) -> float:
    """The share of white noise's variance that a blur leaves."""
    taps = bell_taps(float(sigma)).astype(float)
    return float((2 * (taps**2).sum() - 1) / (2 * taps.sum() - 1) ** 2) ** 2


def filled(image: np.ndarray) -> np.ndarray:
    """With the mean of those nearby in place of each missing pixel."""
    if np.isfinite(image).all():
        return image
    around = tile_means(image, 4).repeat(4, axis=0).repeat(4, axis=1)[: image.shape[0], : image.shape[1]]
    return np.where(np.isfinite(image), image, around)
