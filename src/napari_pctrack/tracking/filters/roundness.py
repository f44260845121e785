"""Is a point a peak of its own? Several filters can tile a ridge or a plateau, and each then seems to have a spot."""

import numpy as np

from napari_pctrack.kernels.elementary import exp
from napari_pctrack.kernels.jit import inline, inner, kernel
from napari_pctrack.kernels.lanes import LANES, at_most, load, ramp, total, zeros
from napari_pctrack.models.shape import Shape, falloff, own_axes, steepness_of
from napari_pctrack.models.spot import MISSING, Scene, as_binned, pooled, triple, window
from napari_pctrack.tracking.filters.live import SETTLED, Filter
from napari_pctrack.tracking.state.appearance import shape_for
from napari_pctrack.tracking.state.model import Model

_REACH = 3.2  # widths, at which a bell is below 1%
_KNOWN = np.sqrt(MISSING)  # above any real pixel's variance, and far below a missing one's
_FINEST = 0.9  # px: a narrower blur sees how the pixels lie, and not the form of the light
_WIDEST = 0.3  # log width: a filter that has spread over a plateau is not judged at the plateau's own scale
_RING, _STRIDE = 2.4, 0.7  # widths: where a bell has fallen to a twentieth; and between the pixels of one sample
_WAYS = 8
# Standard deviations within which samples vie to be the highest; and by which that then is too high, for their log.
_AS_HIGH, _BY_CHANCE = 3.0, 0.68
_COSINES, _SINES = (turn(np.arange(_WAYS) * 2 * np.pi / _WAYS) for turn in (np.cos, np.sin))


@kernel
def measure_roundness(spots: np.ndarray, scene: Scene, model: Model) -> None:
    """The least curvature of the blurred picture at each spot, over what that alone would give; the slope; the top.

    `scene` has no spot's light taken out. The background is put back, since its own errors can be round.
    """
    ring = np.empty(_WAYS, np.float64)
    for spot in spots:
        if spot.role == SETTLED or spot.visible <= 0.5:  # it is known already, or will not be asked for
            continue
        # A spot that the camera has cut off is judged as the lower and wider one that has the same light.
        height = min(np.float64(spot.height), max(scene.ceiling, 1.0))
        width = min(spot.width, _WIDEST + model.width_spread) + 0.5 * np.log(1 + np.log(spot.height / height))
        shape = as_binned(scene, shape_for(width, spot.elongation, spot.angle, model))[0]
        wider = max(_FINEST / shape.width[0], 1.0)
        x, y, z, columns, rows, _ = window(scene, triple(spot.position), shape, _REACH * wider)
        k, steepness = min(max(int(z + 0.5), 0), len(scene.residual) - 1), steepness_of(shape)
        # Sums of 1, the light and the spot's share, each weighed by a bell times 1, u², v² and u * v.
        w = wuu = wvv = wuv = r = ruu = rvv = ruv = s = srr = zeros()
        wu = wv = b = bu = bv = zeros()  # likewise times u and v, and of the background
        for i in range(columns[0], columns[1], LANES):
            for j in range(*rows):
                ahead, behind, v = own_axes(shape, ramp() + (i - x), np.float32(j - y))
                uu, vv, uv = ahead * ahead + behind * behind, v * v, (ahead + behind) * v
                whole = exp((uu + vv) * np.float32(-0.5 / wider**2))
                bell = whole * at_most(_KNOWN / load(scene.variance, (k, j, i)), 1)
                ground = bell * load(scene.background, (k, j, i))
                light = bell * load(scene.residual, (k, j, i)) + ground
                share = bell * (
                    falloff(uu + vv, shape.flatness, steepness)[0] if shape.flatness or wider > 1 else whole
                )
                w, wuu, wvv, wuv = w + bell, wuu + bell * uu, wvv + bell * vv, wuv + bell * uv
                r, ruu, rvv, ruv = r + light, ruu + light * uu, rvv + light * vv, ruv + light * uv
                s, srr = s + share, srr + share * (uu + vv)
                wu, wv = wu + bell * (ahead + behind), wv + bell * v
                b, bu, bv = b + ground, bu + ground * (ahead + behind), bv + ground * v
        if total(w) > 0:
            mean = total(r) / total(w)
            along, across = mean * total(wuu) - total(ruu), mean * total(wvv) - total(rvv)
            least = (along + across) / 2 - np.hypot((along - across) / 2, mean * total(wuv) - total(ruv))
            expected = 0.5 * height * (total(s) * total(wuu + wvv) / total(w) - total(srr))
            spot.measurement.roundness = least / max(expected, 1e-6)
            unit = max(0.5 * total(wuu + wvv) * height, 1e-6)
            mean = total(b) / total(w)
            spot.measurement.slope = np.hypot(total(bu) - mean * total(wu), total(bv) - mean * total(wv)) / unit
            _measure_tops(spot, scene, k, x, y, shape, height, wider, ring)


@inner
def _measure_tops(
    spot: Filter, scene: Scene, k: int, x: float, y: float, shape: Shape, height: float, wider: float, ring: np.ndarray
) -> None:
    """How far the light stands above the highest on a ring around it; and the same without that side of the ring."""
    width, highest, other = wider * shape.width[0], 0, -np.inf
    stride = max(int(_STRIDE * width + 0.5), 1)
    for way in range(_WAYS):
        along = _RING * width * _COSINES[way] * (shape.ahead if _COSINES[way] > 0 else shape.behind)
        across = _RING * width * _SINES[way] * shape.across
        i, j = x + along * shape.cos - across * shape.sin, y + along * shape.sin + across * shape.cos
        ring[way] = _around(scene, k, i, j, stride)
        highest = way if ring[way] > ring[highest] else highest
    for turn in range(2, _WAYS - 1):
        other = max(other, ring[(highest + turn) % _WAYS])
    # The camera's noise alone: the scene's variance also allows for texture, which is the very thing in question.
    noise, rivals = np.sqrt(1 / pooled(scene) + scene.gain * max(ring[highest], 0.0)) / 3, 0
    for way in range(_WAYS):
        rivals += ring[way] >= ring[highest] - _AS_HIGH * noise
    middle = _around(scene, k, x, y, stride) + _BY_CHANCE * np.log(rivals) * noise
    alone = max(height, 1e-6) * (1 + 2 * np.exp(-0.5 * (stride / shape.width[0]) ** 2)) ** 2 / 9
    for side, light in enumerate((ring[highest], other)):
        spot.measurement.tops[side] = (middle - light) / alone if middle > -np.inf else np.inf


@inline
def _around(scene: Scene, k: int, x: float, y: float, stride: int) -> float:
    """The mean of nine pixels, or minus infinity if any is missing."""
    column, row, (_, rows, columns) = int(x + 0.5), int(y + 0.5), scene.residual.shape
    if min(column, row) < stride or row + stride >= rows or column + stride >= columns - LANES:
        return -np.inf
    light = variance = 0.0
    for j in range(row - stride, row + stride + 1, stride):
        for i in range(column - stride, column + stride + 1, stride):
            light += scene.residual[k, j, i] + scene.background[k, j, i]
            variance += scene.variance[k, j, i]
    return light / 9 if variance < MISSING / 2 else -np.inf
