"""Pixels that hold a fill value and no measurement: the margins of a registered stack, masks, dead columns."""

import numpy as np
from scipy import ndimage

_RUN = 12  # equal pixels in a row or a column, which noise does not give
_PATCH = 3, 4  # as many in a block, for the corners that a round field leaves
_APART = 3  # times the noise, by which the pixels beside a fill differ from it. Beside clipped black they do not
_ROOMY = 13  # px: a square that fits into most of a real picture, and not into spots that a threshold has left


def find_fill(frames: np.ndarray) -> float | None:
    """The lowest value, or the commonest on the border, if it lies in solid stretches apart from all else."""
    images = frames.reshape(-1, *frames.shape[-2:])
    border = np.concatenate([images[:, [0, -1]].ravel(), images[:, :, [0, -1]].ravel()])
    values, counts = np.unique(border, return_counts=True)
    candidates = dict.fromkeys([np.fmin.reduce(images, axis=None), values[counts.argmax()]])
    return next((float(value) for value in candidates if _is_fill(images, value)), None)


def _is_fill(images: np.ndarray, value: float) -> bool:
    equal = images == value
    if np.count_nonzero(equal) < _RUN * len(images):
        return False
    in_threes = equal[..., 2:] & equal[..., 1:-1] & equal[..., :-2], equal[:, 2:] & equal[:, 1:-1] & equal[:, :-2]
    if sum(map(np.count_nonzero, in_threes)) < 0.25 * np.count_nonzero(equal):  # a quick way to the next refusal
        return False
    along, down, patch = (ndimage.minimum_filter(equal, (1, *size)) for size in ((1, _RUN), (_RUN, 1), _PATCH))
    if (along | down | _grown(patch)).sum() < 0.5 * equal.sum():
        return False
    # The second pixel out, since registration blends the first with the fill.
    near = _grown(equal)
    beside = images[_grown(near) & ~near].astype(float)
    beside = beside[np.isfinite(beside)]
    inland = ~ndimage.maximum_filter(equal, (1, _ROOMY, _ROOMY))
    if len(beside) < _RUN or inland.sum() < 0.5 * (~equal).sum():
        return False
    noise = np.nanmedian(np.abs(np.diff(images.astype(np.float32)))[inland[..., 1:]])
    steps = np.diff(np.unique(beside))
    return bool(noise > 0 and abs(np.median(beside) - value) > _APART * max(noise, steps.min(initial=np.inf)))


def without_fill(counts: np.ndarray, fill: float | None) -> np.ndarray:
    """A frame with NaN in place of the fill, and of the pixels that touch it."""
    if fill is None:
        return counts
    return np.where(_grown(counts == fill), np.nan, counts.astype(np.promote_types(counts.dtype, np.float32)))


def _grown(mask: np.ndarray) -> np.ndarray:
    grown = mask.copy()
    grown[..., 1:] |= mask[..., :-1]
    grown[..., :-1] |= mask[..., 1:]
    grown[..., 1:, :] |= mask[..., :-1, :]
    grown[..., :-1, :] |= mask[..., 1:, :]
    return grown
