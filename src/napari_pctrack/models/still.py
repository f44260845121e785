"""What stays the same over some frames and is no spot: shading, texture, filaments, the camera's own pattern."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from napari_pctrack.kernels.lanes import LANES
from napari_pctrack.models.blur import blur
from napari_pctrack.models.camera import Camera, make_scene
from napari_pctrack.models.peaks import find_peaks
from napari_pctrack.models.planes import blurred_noise
from napari_pctrack.models.spot import MISSING, Scene

GROUP = 5  # frames in a median: it drops a spot that covers a pixel in two of them
_MEDIAN_VARIANCE = 0.287  # of a median of five, over that of one value
_STANDS_OUT = 4.0  # standard deviations of the picture's own dips, below which no peak in it is a spot
_RIDGE_STANDS_OUT = 3.0  # likewise of its noise, for a ridge
_RIDGE_BLUR = 0.7  # px: quiets single pixels, and hardly widens a filament
_RIDGE_TAPS = 3.0, 4.5  # spot sizes to each side: a spot has ended there, and a filament has not yet curved away
_DIRECTIONS = 12  # of a ridge, so that the far taps miss its crest by less than a spot's width
_LOPSIDED = 1.5  # a ridge may be this much higher than on its lower side; beyond that, the other is a neighbour's light
_RINGS = 2.5, 4.0, 5.5  # spot sizes
_UNEVEN = 1.4  # times its height nearby, which a filament reaches where it bends or branches
_FALSE_SHARE = 0.02  # of the peaks, that dips may match
_VISITOR = 2.5  # standard deviations from which a passing spot's mark is removed: a mistake costs only a little noise
_NEARBY, _NETWORK_REACH = 12, 35  # peaks on filaments, and the spot sizes within which so many make a network
_NETWORK_TOP = 0.8  # the quantile of their heights that stands for it: a few may be spots in a crowd
# Standard deviations of one frame's noise, and the share of the picture above each.
_SHOWS = (0.8, 0.006), (3.0, 0.0005)
_NEARLY = 0.55  # of a usual spot's least curvature, which a filament's bends and ends stay below
_GRAIN = 0.1  # dips as sharp, for each such peak: that share of the peaks is grain too
_MIXED = 1.2  # a large spot's size over the usual width, from which small ones need a test of their own
_SPARED = 3.2  # sizes around a spot, where its light is below 1%


def still_picture(lights: Sequence[np.ndarray], camera: Camera, sigma: float, size: float, height: float) -> np.ndarray:
    """From at least five frames (Z, Y, X). Spots that stand still are not in it, so that they stay in the frames.

    Spots are from `sigma` to `size` wide, and usually this `height`.
    """
    groups = len(lights) // GROUP
    usual = np.mean([_median_of_five(*lights[first::groups][:GROUP]) for first in range(groups)], axis=0)
    if groups > 1:
        moments = np.array([np.mean(lights[GROUP * group :][:GROUP], axis=0) for group in range(groups)])
        usual = np.array([_no_visitors(plane, moments[:, z], camera, sigma, size) for z, plane in enumerate(usual)])
    quieter = _MEDIAN_VARIANCE / groups
    camera = Camera(quieter * camera.variance, quieter * camera.gain, quieter * camera.floor)
    scene = make_scene(usual, camera, sigma, size)
    detail, variance = _detail(scene), scene.variance[..., :-LANES]
    smooth = usual - detail  # hot pixels too
    noise = camera.noise(np.nan_to_num(smooth))
    variance = np.where(variance < MISSING / 2, variance, noise)
    return smooth + np.array(
        [_no_spots(*plane, sigma, size, height) for plane in zip(detail, variance, noise, strict=True)]
    )


def shows(picture: np.ndarray, camera: Camera, sigma: float, size: float) -> bool:
    """Whether a still picture has anything like a spot that one frame's own background would leave."""
    detail = np.array([blur(plane, sigma) for plane in _detail(make_scene(picture, camera, sigma, size))])
    z = detail / np.sqrt(blurred_noise(sigma) * camera.noise(picture))
    return any((np.abs(z) > level).mean() > share for level, share in _SHOWS)


def _detail(scene: Scene) -> np.ndarray:
    return np.ascontiguousarray(scene.residual[..., :-LANES])


def _no_visitors(usual: np.ndarray, moments: np.ndarray, camera: Camera, sigma: float, size: float) -> np.ndarray:
    """Where a spot stayed long enough to mark the median, take the `moments` at which it was away."""
    flat = camera._replace(gain=0.0, ceiling=np.inf)
    changes = _detail(make_scene(moments - usual, flat, sigma, size))  # less flicker and bleaching
    smooth = np.array([blur(change, sigma) for change in changes])
    lowest, chance = smooth.min(axis=0), np.sqrt(camera.noise(np.nan_to_num(usual)) * blurred_noise(sigma) / GROUP)
    peaks, heights = _prominences(-lowest - chance, chance, size)
    away = smooth < lowest + _STANDS_OUT * chance
    without = (changes * away).sum(axis=0) / away.sum(axis=0, dtype=np.float32)
    return usual + _discs(peaks[heights > _VISITOR], usual.shape, size) * without


def _median_of_five(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, e: np.ndarray) -> np.ndarray:
    """Missing only where all are."""
    low, high = np.fmax(np.fmin(a, b), np.fmin(c, d)), np.fmin(np.fmax(a, b), np.fmax(c, d))
    return np.fmax(np.fmin(low, high), np.fmin(np.fmax(low, high), e))


def _no_spots(
    detail: np.ndarray, variance: np.ndarray, noise: np.ndarray, sigma: float, size: float, height: float
) -> np.ndarray:
    """The detail that is more than noise, with only ridges left where spots are. `variance` is that of its dips."""
    ridges = ridges_of(blur(detail, _RIDGE_BLUR), size)
    ridges *= ridges > _RIDGE_STANDS_OUT * np.sqrt(noise * blurred_noise(_RIDGE_BLUR))
    widths = (sigma, sigma**2 / size) if size > _MIXED * sigma else (sigma,)
    spots = np.vstack([_still_spots(detail, variance, width, size) for width in widths])
    spots = np.vstack([spots, _like_usual(detail, sigma, height)])
    on_ridge = np.minimum(2 * blur((ridges > 0).astype(np.float32), sigma), 1)
    real = np.maximum(1 - noise / variance, on_ridge)  # Wiener's share
    return np.where(_discs(spots, detail.shape, size), ridges, real * detail)


def _still_spots(detail: np.ndarray, variance: np.ndarray, sigma: float, size: float) -> np.ndarray:
    """The peaks (y, x) that rise above all around them, and further than the dips sink."""
    smooth, chance = blur(detail, sigma), np.sqrt(variance * blurred_noise(sigma))
    (peaks, heights), (_, depths) = _prominences(smooth, chance, size), _prominences(-smooth, chance, size)
    deepest = np.sort(np.append(depths, _STANDS_OUT))[::-1]
    least = max(deepest[min(int(_FALSE_SHARE * len(heights)), len(depths))], _STANDS_OUT)
    inside = ((peaks > 0) & (peaks < np.array(detail.shape) - 1)).all(axis=1)  # else it may be the foot of anything
    spots, structure = peaks[(heights > least) & inside], peaks[heights <= 0]
    if len(structure) < _NEARBY:
        return spots
    # A network's loops and ends are peaks too, but no higher than the network around them.
    distances, nearby = cKDTree(structure).query(spots, _NEARBY)
    network = np.quantile(smooth[tuple(structure.T)][nearby], _NETWORK_TOP, axis=1) if len(spots) else 0
    return spots[(smooth[tuple(spots.T)] > _UNEVEN * network) | (distances[:, -1] > _NETWORK_REACH * size)]


def _like_usual(detail: np.ndarray, sigma: float, height: float) -> np.ndarray:
    """The peaks (y, x) that are nearly as sharp as a usual spot. In a crowd nothing is prominent, and dips are deep."""
    least = _NEARLY * height
    response = np.pad(2 * blur(detail, sigma), ((0, 0), (0, LANES)))[None]  # the blur halves a spot's height
    found = (np.array(find_peaks(sign * response, sigma, least)).reshape(-1, 5) for sign in (1, -1))
    peaks, dips = (each[np.argsort(-each[:, 0] * each[:, 1])] for each in found)
    sharpness = peaks[:, 0] * peaks[:, 1]
    as_sharp = np.searchsorted(-dips[:, 0] * dips[:, 1], -sharpness)
    fair = (sharpness > least) & (as_sharp <= _GRAIN * np.arange(1, len(peaks) + 1))
    return peaks[: np.flatnonzero(fair).max(initial=-1) + 1, [3, 2]].astype(int)


def _prominences(smooth: np.ndarray, chance: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray]:
    """Peaks (y, x), and by how many standard deviations each tops the lowest of some rings around it.

    A filament crosses every ring, however it bends. A neighbour lies on only one.
    """
    padded, rows, columns = np.pad(smooth, 1, constant_values=-np.inf), *smooth.shape
    y, x = np.nonzero(smooth > _VISITOR * chance)
    top = np.logical_and.reduce([smooth[y, x] >= padded[y + j, x + i] for j, i in np.ndindex(3, 3)])
    y, x, turns = y[top], x[top], np.linspace(0, 2 * np.pi, 2 * _DIRECTIONS, endpoint=False)
    dy, dx = (np.rint(size * np.outer(_RINGS, side(turns))).astype(int)[..., None] for side in (np.sin, np.cos))
    around = padded[(y + dy + 1).clip(0, rows + 1), (x + dx + 1).clip(0, columns + 1)].max(axis=1).min(axis=0)
    return np.column_stack([y, x]), (smooth[y, x] - _UNEVEN * np.maximum(around, 0)) / chance[y, x]


def _discs(centres: np.ndarray, shape: tuple[int, ...], size: float) -> np.ndarray:
    """A mask that covers a spot at each centre."""
    radius, mask = _SPARED * size, np.zeros(shape, bool)
    offsets = np.argwhere(np.hypot(*np.indices((2 * int(radius) + 1,) * 2) - int(radius)) <= radius) - int(radius)
    mask[tuple((centres[:, None] + offsets).clip(0, np.array(shape) - 1).reshape(-1, 2).T)] = True
    return mask


def ridges_of(image: np.ndarray, size: float) -> np.ndarray:
    """How much of each pixel's height goes on to both sides, in the best direction."""
    (rows, columns), margin = image.shape, int(_RIDGE_TAPS[-1] * size) + 1
    padded, best = np.pad(image, margin, "edge"), np.zeros_like(image)

    def side(angle: float) -> np.ndarray:
        starts = np.rint(margin + size * np.outer(_RIDGE_TAPS, (np.sin(angle), np.cos(angle)))).astype(int)
        return np.minimum(*(padded[top : top + rows, left : left + columns] for top, left in starts))

    for angle in np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS:
        one, other = side(angle), side(angle + np.pi)
        np.maximum(best, np.minimum(0.5 * (one + other), _LOPSIDED * np.minimum(one, other)), out=best)
    return np.minimum(best, image)
