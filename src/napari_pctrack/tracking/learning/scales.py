"""How wide the spots are, and whether bright or dark: blobs of all sizes, weighed against each other."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from napari_pctrack.kernels.records import pick
from napari_pctrack.kernels.threads import in_parallel
from napari_pctrack.tracking.learning.blobs import Blob, find_blobs, is_whole

USUAL_SIGMA = 1.3  # px: a microscope sampled as it should be
CLEAR = 6.0  # standard deviations: a blob that anyone would see
SAME_SIZE = 2.0  # the factor on the width that a filter can make up by itself
_STANDS_OUT = 4.2  # standard deviations, which noise reaches about twice in a million pixels
_CHANCE, _FEWEST = 3e-6, 3  # blobs in each pixel, and then some more: what a kind must exceed to be real
_WIDTHS = np.geomspace(1.1, 60, 59)  # tried, in steps of 7%
_ALIKE = 0.25  # the standard deviation of log widths within which blobs count for each other
_SMALL_FIRST = 0.3  # the power of the width that divides a kind's weight: this is a tracker of spots
INSIDE = 4  # times smaller: such spots are wanted rather than the cells or nuclei that they lie in,
_FOR_EACH = 0.3  # if there are at least this many for each of those
_DARKER = 1.2  # how much more dark blobs must weigh than bright ones, to be taken for the spots
_SAME_KIND, _WIDTH_ERROR = 0.8, 0.17  # log widths around a kind's that give its spread, and a blob's own error
_ANY_SIGMA = 0.7, 3.0  # px: the widths that microscopes give a point, where no kind stands out
# Of the blobs' width. A crowd or a comet answers at a coarser scale; a bell that fits much wider is fitting haze.
_NARROWER, _WIDER = 0.35, 1.15
_NARROWEST = 0.5  # px: a spot within one pixel


class Kind(NamedTuple):
    """Blobs of about one width."""

    sigma: float
    spread: float  # of the log width
    number: int
    weight: float


class Guess(NamedTuple):
    dark: bool
    sigma: float
    limits: tuple[float, float]  # of the width, so that fitting it cannot drift off to cells or to texture
    spread: float = 0.0


def clear_blobs(lights: np.ndarray, threads: int = 1) -> pd.DataFrame:
    """The whole objects that stand out in (frames, Z, Y, X), with the `image` and `slice` of each."""

    def clear(light: np.ndarray) -> np.ndarray:
        blobs = find_blobs(light)
        blobs = Blob.join([pick(own, is_whole(own)) for own in (pick(blobs, blobs["dark"] == dark) for dark in (0, 1))])
        return pick(blobs, blobs["z"] > _STANDS_OUT)

    found = in_parallel(clear, lights.reshape(-1, *lights.shape[2:]), threads)
    blobs = Blob.join(found)
    image, z = np.divmod(np.repeat(np.arange(len(found)), [*map(len, found)]), lights.shape[1])
    columns = {name: blobs[name] for name, _ in Blob.fields}
    return pd.DataFrame(columns | {"dark": blobs["dark"] > 0, "image": image, "slice": z})


def kinds_of(blobs: pd.DataFrame, shape: tuple[int, ...]) -> list[Kind]:
    """The peaks over width of the blobs' weight, the likeliest to be wanted first. `shape` is that of the lights."""
    logs, each = np.log(blobs.width.to_numpy()), np.log(blobs.z.to_numpy() / (_STANDS_OUT - 1))
    each = each / np.minimum(blobs.width.to_numpy(), shape[1])  # a wide object shows in more slices
    nearness = np.exp(-0.5 * ((np.log(_WIDTHS)[:, None] - logs) / _ALIKE) ** 2)
    weights = np.pad(nearness @ each * _WIDTHS**-_SMALL_FIRST, 1)
    kinds = []
    for peak in np.flatnonzero((weights[1:-1] > weights[:-2]) & (weights[1:-1] >= weights[2:])):
        count, same = nearness[peak].sum(), np.abs(logs - np.log(_WIDTHS[peak])) < _SAME_KIND
        if count > _CHANCE * np.prod(shape) / _WIDTHS[peak] ** 2 + _FEWEST - 1:
            variance = np.cov(logs[same], aweights=each[same], ddof=0) - _WIDTH_ERROR**2
            kinds.append(Kind(_WIDTHS[peak], np.sqrt(variance.clip(0)), round(count), weights[peak + 1]))
    kinds.sort(key=lambda kind: -kind.weight)
    inside = [
        kind for kind in kinds if INSIDE * kind.sigma < kinds[0].sigma and kind.number >= _FOR_EACH * kinds[0].number
    ]
    return list(dict.fromkeys([*inside[:1], *kinds]))


def guess_spots(lights: np.ndarray, sigma: float | None, dark: bool | None, threads: int = 1) -> Guess:
    """Fill in whichever is None. `lights` is (frames, Z, Y, X)."""
    if sigma is not None and dark is not None:
        return Guess(dark, sigma, (sigma, sigma))
    blobs = clear_blobs(lights, threads)
    if sigma is not None:
        blobs = blobs[np.abs(np.log(blobs.width / max(sigma, USUAL_SIGMA))) < _SAME_KIND]
    bright, shadows = (kinds_of(blobs[blobs.dark == sign], lights.shape) for sign in (False, True))
    if dark is None:
        dark = bool(shadows) and (not bright or shadows[0].weight > _DARKER * bright[0].weight)
    if sigma is not None:
        return Guess(bool(dark), sigma, (sigma, sigma))
    if not (kinds := shadows if dark else bright):
        return Guess(bool(dark), USUAL_SIGMA, _ANY_SIGMA)
    best = kinds[0]
    limits = max(_NARROWER * best.sigma, _NARROWEST), _WIDER * best.sigma
    return Guess(bool(dark), float(best.sigma), limits, float(best.spread))
