"""What stays the same over some frames and is no spot: shading, texture, filaments, the camera's own pattern."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy.spatial import cKDTree

from napari_pctrack.kernels.jit import inline, inner
from napari_pctrack.kernels.lanes import LANES
from napari_pctrack.models.blur import blur
from napari_pctrack.models.camera import Camera, make_scene
from napari_pctrack.models.peaks import find_peaks
from napari_pctrack.models.planes import blurred_noise, grain_of, is_clipped
from napari_pctrack.models.ridges import UNEVEN, prominences, ridges_of
from napari_pctrack.models.spot import MISSING, Scene

GROUP = 5  # frames in a median: it drops a spot that covers a pixel in two of them
_MEDIAN_VARIANCE = 0.287  # of a median of five, over that of one value
_STANDS_OUT = 4.0  # standard deviations of the picture's own dips, below which no peak in it is a spot
_RIDGE_STANDS_OUT = 3.0  # likewise of its noise, for a ridge
_RIDGE_BLUR = 0.7  # px: quiets single pixels, and hardly widens a filament
_FALSE_SHARE = 0.02  # of the peaks, that dips may match
_VISITOR = 2.5  # standard deviations from which a passing spot's mark is removed: a mistake costs only a little noise
_NEARBY, _NETWORK_REACH = 12, 35  # peaks on filaments, and the spot sizes within which so many make a network
_NETWORK_TOP = 0.8  # the quantile of their heights that stands for it: a few may be spots in a crowd
# Standard deviations of one frame's noise, and the share of the picture above each.
_SHOWS = (0.8, 0.006), (3.0, 0.0005)
# The same for a cell's rim: faint as it is, the filter of a point can gather enough along it in a hundred frames.
_RIM = 0.3, 0.1
_MARK = 2.0  # sizes around a spot that lingered, in which it may have marked the picture
# Of a usual spot's least curvature. Less spares the bends of filaments; more takes in slow, dim spots, which then seem
# to flee their own mean position, and so to diffuse faster.
_NEARLY = 0.52
_GRAIN = 0.1  # dips as sharp, for each such peak: that share of the peaks is grain too
_SURELY = 1.5  # times the least height in a crowd: such a peak is one of the crowd, whatever dips there are
_NARROWEST = 0.47  # of the usual width, for a still spot; or halfway to that of a smoothed hot pixel
_CLIPPED_DIPS = 8  # about the power of texture over that of its dips, once those are cut off at their middle
_MIXED = 1.2  # a large spot's size over the usual width, from which small ones need a test of their own
_SPARED = 3.2  # sizes around a spot, where its light is below 1%


def still_picture(
    lights: Sequence[np.ndarray], camera: Camera, sigma: float, size: float, height: float, crowd: float = 0.0
) -> np.ndarray:
    """From at least five frames (Z, Y, X). Spots that stand still are not in it, so that they stay in the frames.

    Spots are from `sigma` to `size` wide, and usually this `height`. `crowd` is as for `make_scene`.
    """
    groups, usual = len(lights) // GROUP, np.zeros(lights[0].shape, np.float32)
    for first in range(groups):
        if crowd:  # which covers a pixel most of the time
            usual += reduce(np.fmin, lights[first::groups][:GROUP])
        else:
            _add_medians(usual.reshape(-1), *(light.ravel() for light in lights[first::groups][:GROUP]))
    usual /= groups
    if groups > 1:
        moments = np.array([reduce(np.add, lights[GROUP * group :][:GROUP]) / GROUP for group in range(groups)])
        usual = np.array([_no_visitors(plane, moments[:, z], camera, sigma, size) for z, plane in enumerate(usual)])
    quieter = _MEDIAN_VARIANCE / groups
    # Where spots cast shadows, most dips are theirs. Kept in the picture, one would be a ghost once its spot has gone.
    base, gain, floor = (quieter * each for each in camera[:3])
    camera = Camera(base, gain, floor, most_clutter=1.0 if camera.shadows else np.inf)
    scene = make_scene(usual, camera, sigma, size, crowd=crowd)
    detail, variance = _detail(scene), scene.variance[..., :-LANES]
    smooth = usual - detail  # hot pixels too
    noise = camera.noise(_or_zero(smooth))
    variance = np.where(variance < MISSING / 2, variance, noise)
    if is_clipped(lights[0]):
        black = (lights[0] == np.fmin.reduce(lights[0], axis=None)).astype(np.float32)
        cut_off = np.array([2 * blur(plane, _SPARED * size) for plane in black]).clip(max=1)
        variance = variance + _CLIPPED_DIPS * cut_off * (variance - noise).clip(0)
    narrowest = max(_NARROWEST * sigma, np.sqrt(sigma * grain_of(lights[0], lights[len(lights) // 2])))
    least, surely = min(_NEARLY * height, crowd or np.inf), _SURELY * crowd or np.inf
    return smooth + np.array(
        [
            _no_spots(*plane, sigma, size, least, surely, narrowest)
            for plane in zip(detail, variance, noise, strict=True)
        ]
    )


def shows(picture: np.ndarray, camera: Camera, sigma: float, size: float, to_points: bool) -> bool:
    """Whether a still picture has anything like a spot that one frame's own background would leave.

    One spot's mark is no structure, however large a share of a small picture it is.
    """
    detail = np.array([blur(plane, sigma) for plane in _detail(make_scene(picture, camera, sigma, size))])
    z, mark = np.abs(detail) / np.sqrt(blurred_noise(sigma) * camera.noise(picture)), np.pi * (_MARK * size) ** 2
    return any(np.sum(z > level) > max(share * z.size, mark) for level, share in _SHOWS + (_RIM,) * to_points)


def _or_zero(light: np.ndarray) -> np.ndarray:
    """np.nan_to_num, in a fraction of its time."""
    return np.where(np.isnan(light), np.float32(0), light)


def _detail(scene: Scene) -> np.ndarray:
    return np.ascontiguousarray(scene.residual[..., :-LANES])


def _no_visitors(usual: np.ndarray, moments: np.ndarray, camera: Camera, sigma: float, size: float) -> np.ndarray:
    """Where a spot stayed long enough to mark the median, take the `moments` at which it was away."""
    flat = camera._replace(gain=0.0, ceiling=np.inf)
    changes = _detail(make_scene(moments - usual, flat, sigma, size))  # less flicker and bleaching
    smooth = np.array([blur(change, sigma) for change in changes])
    lowest, chance = smooth.min(axis=0), np.sqrt(camera.noise(_or_zero(usual)) * blurred_noise(sigma) / GROUP)
    peaks, heights = prominences(-lowest - chance, chance, size, _VISITOR)
    marked, usual = np.flatnonzero(_discs(peaks[heights > _VISITOR], usual.shape, size)), usual.copy()
    smooth, changes = (each.reshape(len(moments), -1).take(marked, axis=1) for each in (smooth, changes))
    away = smooth < lowest.take(marked) + _STANDS_OUT * chance.take(marked)
    usual.reshape(-1)[marked] += (changes * away).sum(axis=0) / away.sum(axis=0, dtype=np.float32)
    return usual


@inner
def _add_medians(sums: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, e: np.ndarray) -> None:
    """Missing only where all five are."""
    for i in range(len(sums)):
        low = _greater(_lesser(a[i], b[i]), _lesser(c[i], d[i]))
        high = _lesser(_greater(a[i], b[i]), _greater(c[i], d[i]))
        sums[i] += _greater(_lesser(low, high), _lesser(_greater(low, high), e[i]))


@inline
def _lesser(a: float, b: float) -> float:
    return a if (a < b) | (b != b) else b


@inline
def _greater(a: float, b: float) -> float:
    return a if (a > b) | (b != b) else b


def _no_spots(
    detail: np.ndarray,
    variance: np.ndarray,
    noise: np.ndarray,
    sigma: float,
    size: float,
    least: float,
    surely: float,
    narrowest: float,
) -> np.ndarray:
    """The detail that is more than noise, with only ridges left where spots are. `variance` is that of its dips."""
    ridges = ridges_of(blur(detail, _RIDGE_BLUR), size)
    ridges *= ridges > _RIDGE_STANDS_OUT * np.sqrt(noise * blurred_noise(_RIDGE_BLUR))
    widths = (sigma, sigma**2 / size) if size > _MIXED * sigma else (sigma,)
    spots = np.vstack([_still_spots(detail, variance, width, size) for width in widths])
    spots = np.vstack([spots, _like_usual(detail, sigma, least, surely)])
    # A camera's mark is narrower than any spot: a peak of width w keeps w² / (w² + s²) of its height under a blur s.
    fine, usual = (blur(detail, share * sigma)[tuple(spots.T)] for share in (0.5, 1))
    spots = spots[fine * (narrowest**2 + sigma**2 / 4) < usual * (narrowest**2 + sigma**2)]
    on_ridge = np.minimum(2 * blur((ridges > 0).astype(np.float32), sigma), 1)
    real = np.maximum(1 - noise / variance, on_ridge)  # Wiener's share
    return np.where(_discs(spots, detail.shape, size), ridges, real * detail)


def _still_spots(detail: np.ndarray, variance: np.ndarray, sigma: float, size: float) -> np.ndarray:
    """The peaks (y, x) that rise above all around them, and further than the dips sink."""
    smooth, chance = blur(detail, sigma), np.sqrt(variance * blurred_noise(sigma))
    (peaks, heights), (_, depths) = (prominences(each, chance, size, _VISITOR) for each in (smooth, -smooth))
    deepest = np.sort(np.append(depths, _STANDS_OUT))[::-1]
    least = max(deepest[min(int(_FALSE_SHARE * len(heights)), len(depths))], _STANDS_OUT)
    inside = ((peaks > 0) & (peaks < np.array(detail.shape) - 1)).all(axis=1)  # else it may be the foot of anything
    spots, structure = peaks[(heights > least) & inside], peaks[heights <= 0]
    if len(structure) < _NEARBY:
        return spots
    # A network's loops and ends are peaks too, but no higher than the network around them.
    distances, nearby = cKDTree(structure).query(spots, _NEARBY)
    network = np.quantile(smooth[tuple(structure.T)][nearby], _NETWORK_TOP, axis=1) if len(spots) else 0
    return spots[(smooth[tuple(spots.T)] > UNEVEN * network) | (distances[:, -1] > _NETWORK_REACH * size)]


def _like_usual(detail: np.ndarray, sigma: float, least: float, surely: float) -> np.ndarray:
    """The peaks (y, x) that are nearly as sharp as a usual spot. In a crowd nothing is prominent, and dips are deep."""
    response = np.pad(2 * blur(detail, sigma), ((0, 0), (0, LANES)))[None]  # the blur halves a spot's height
    found = (find_peaks(sign * response, sigma, least) for sign in (1, -1))
    peaks, dips = (each[np.argsort(-each[:, 0] * each[:, 1])] for each in found)
    sharpness = peaks[:, 0] * peaks[:, 1]
    as_sharp = np.searchsorted(-dips[:, 0] * dips[:, 1], -sharpness)
    fair = (sharpness > least) & (as_sharp <= _GRAIN * np.arange(1, len(peaks) + 1)) | (sharpness > surely)
    return peaks[: np.flatnonzero(fair).max(initial=-1) + 1, [3, 2]].astype(int)


def _discs(centres: np.ndarray, shape: tuple[int, ...], size: float) -> np.ndarray:
    """A mask that covers a spot at each centre."""
    radius, mask = _SPARED * size, np.zeros(shape, bool)
    offsets = np.argwhere(np.hypot(*np.indices((2 * int(radius) + 1,) * 2) - int(radius)) <= radius) - int(radius)
    mask[tuple((centres[:, None] + offsets).clip(0, np.array(shape) - 1).reshape(-1, 2).T)] = True
    return mask
