"""A spot in a scene: its likelihood, and the light that it explains.

Centres are (x, y, z) tuples. A flat scene has one slice, and its spots have z = 0.
"""

from typing import Any, NamedTuple

import numpy as np

from napari_pctrack.kernels.elementary import HALF, ONE, coefficients, exp, log
from napari_pctrack.kernels.jit import inline, inner
from napari_pctrack.kernels.lanes import (
    LANES,
    Lanes,
    any_above,
    at_least,
    if_below,
    joined,
    load,
    polynomial,
    ramp,
    store,
    total,
    zeros,
)
from napari_pctrack.models.shape import (
    Shape,
    Triple,
    area_of,
    blurred,
    bounds,
    is_bell,
    profile,
    squared_reach,
    steepness_of,
)

MISSING = np.float32(1e12)  # the variance of a pixel that says nothing
_FLANK = 0.4  # the share of its height that a spot has where its slope says most about its position
# A spot is cut off at this fraction of the noise, and between these fractions of its height: time against bias.
_BELOW_NOISE, _EARLIEST_CUT, _LATEST_CUT = 8, 30.0, 1e4
_UPRIGHT = 0.01  # a cosine
_SERIES_UP_TO = 0.7  # a spot then has under five times the background's variance
_ATANH = coefficients(lambda z2: (np.arctanh(np.sqrt(z2)) / np.sqrt(z2) - 1) / z2, 4, 0, _SERIES_UP_TO**2)


class Scene(NamedTuple):
    """Part of one frame. The arrays are float32 (Z, Y, X + LANES); the extra columns are missing."""

    residual: np.ndarray  # the light that neither the background nor a known spot explains
    variance: np.ndarray  # the noise that they lead one to expect
    background: np.ndarray
    left: int  # where the part lies in the frame
    top: int
    gain: float  # variance added by each unit of light
    binning: int = 1  # each of its pixels is the mean of so many of the frame's, along y and along x
    ceiling: float = np.inf  # the light at which they saturate


@inline
def triple(vector: np.ndarray) -> Triple:
    return np.float64(vector[0]), np.float64(vector[1]), np.float64(vector[2])


@inline
def flank_information(height: float, gain: float) -> float:
    """Times sqrt(π) * width for each axis, and over one width squared: a position's Fisher information."""
    return 0.5 * height**2 / (1 + _FLANK * gain * height)


@inline
def reach_for(height: float) -> float:
    """How many widths from its centre a spot sinks well below the noise, which is about 1."""
    return np.sqrt(2 * np.log(min(max(_BELOW_NOISE * height, _EARLIEST_CUT), _LATEST_CUT)))


@inline
def _span(low: float, high: float, size: int) -> tuple[int, int]:
    return max(int(np.ceil(low)), 0), min(int(np.floor(high)) + 1, size)


@inline
def pooled(scene: Scene) -> int:
    """The frame's pixels in one of the scene's, whose variance and gain are as many times lower."""
    return scene.binning * scene.binning


@inline
def as_binned(scene: Scene, shape: Shape) -> tuple[Shape, np.float32]:
    """A shape in the scene's own pixels, and the share of its height that binning leaves."""
    return (shape, ONE) if scene.binning == 1 else _binned(shape, scene.binning)


@inner
def _binned(shape: Shape, side: int) -> tuple[Shape, np.float32]:
    spread = (side * side - 1) / 12
    wide = blurred(shape, (spread, spread, 0.0))
    width = wide.width[0] / side, wide.width[1] / side, wide.width[2]
    binned = Shape(width, wide.ahead, wide.behind, wide.across, wide.cos, wide.sin, wide.flatness)
    return binned, np.float32(area_of(shape) / area_of(wide))


@inline
def window(scene: Scene, centre: Triple, shape: Shape, reach: float) -> tuple[Any, ...]:
    """The centre within the scene, and the columns, rows and slices within reach of it. `shape` is `as_binned`."""
    depth, rows, columns = scene.residual.shape
    x, y, z = centre[0] - scene.left, centre[1] - scene.top, centre[2]
    if scene.binning > 1:
        x, y = (x + 0.5) / scene.binning - 0.5, (y + 0.5) / scene.binning - 0.5
    (left, right, up, down), deep = bounds(shape, reach), reach * shape.width[2]
    return (
        x, y, z,
        _span(x - left, x + right, columns - LANES), _span(y - up, y + down, rows), _span(z - deep, z + deep, depth),
    )  # fmt: skip


@inline
def rows_under(shape: Shape, reach: float, dx: float, y: float, rows: tuple[int, int]) -> tuple[int, int]:
    """Of a window's rows, those that a spot touches in the lanes from `dx` on. A slanted one leaves many empty."""
    if shape.behind == 1 or abs(shape.cos) < _UPRIGHT:
        return rows
    slant, half = shape.sin / shape.cos * shape.width[1] / shape.width[0], (LANES - 1) / 2
    middle = y + (dx + half) * slant
    span = abs(slant) * half + np.sqrt(squared_reach(shape, reach)) * shape.across * shape.width[1] / abs(shape.cos)
    return max(int(np.ceil(middle - span)), rows[0]), min(int(np.floor(middle + span)) + 1, rows[1])


@inline
def bell_at(offset: Any, width: float) -> Any:
    return exp(offset * offset * np.float32(-0.5 / (width * width)))


@inline
def descent(offset: float, width: float) -> tuple[Any, Any, Any]:
    """A bell's value at an offset, its ratio to the next pixel's, and that ratio's: rows then need no exp."""
    curvature = 1 / (width * width)
    return bell_at(np.float32(offset), width), exp(np.float32(-(offset + 0.5) * curvature)), exp(np.float32(-curvature))


@inline
def _poisson_terms(residual: Lanes, variance: Lanes, light: Lanes, gain: Any) -> Lanes:
    """The log of the likelihood with `light` over that without, for Poisson counts shifted to carry the read noise.

    It is (residual / gain + variance / gain²) * log(1 + gain * light / variance) - light / gain,
    arranged to hold also as the gain goes to 0, and for missing pixels. That log is 2 * atanh(z).
    """
    whitened = light / (variance + variance + light * gain)
    z = whitened * gain
    excess = z * polynomial(z * z, _ATANH)  # (atanh(z) - z) / z²
    if any_above(z, _SERIES_UP_TO):
        excess = if_below(z, _SERIES_UP_TO, excess, (HALF * log(ONE + light * gain / variance) - z) / (z * z))
    return whitened * ((residual + residual) * (ONE + excess * z) - light * (ONE - excess * (ONE - z)))


@inline
def _terms(residual: Lanes, variance: Lanes, share: Lanes, peak: np.float32, gain: np.float32) -> tuple[Lanes, ...]:
    """Of what `log_ratio` gives."""
    light = share * peak
    weighted = share / (variance + light * gain)
    return _poisson_terms(residual, variance, light, gain), weighted * (residual - light), weighted * share


@inner
def log_ratio(scene: Scene, centre: Triple, shape: Shape, height: float, reach: float) -> tuple[float, float, float]:
    """The log likelihood ratio of a spot to none, then its score and information for the height."""
    shape, top = as_binned(scene, shape)
    if not is_bell(shape):
        return _log_ratio_of_any(scene, centre, shape, top, np.float32(height), reach)
    x, y, z, columns, rows, slices = window(scene, centre, shape, reach)
    gain, peak, width = np.float32(scene.gain), np.float32(height), shape.width
    ratio = score = information = zeros()
    first, fall, bend = descent(rows[0] - y, width[1])
    for k in range(*slices):
        plane = top * bell_at(np.float32(k - z), width[2]) if k != z else top
        for i in range(columns[0], columns[1], LANES):
            across, down, step = bell_at(ramp() + (i - x), width[0]) * plane, first, fall
            for j in range(*rows):
                residual, variance = load(scene.residual, (k, j, i)), load(scene.variance, (k, j, i))
                a, b, c = _terms(residual, variance, across * down, peak, gain)
                ratio, score, information, down, step = ratio + a, score + b, information + c, down * step, step * bend
    return total(ratio), total(score), total(information)


@inner
def _log_ratio_of_any(
    scene: Scene, centre: Triple, shape: Shape, top: np.float32, peak: np.float32, reach: float
) -> tuple[float, float, float]:
    """Two rows at a time: each is a long chain of operations, and two take hardly longer than one."""
    x, y, z, columns, rows, slices = window(scene, centre, shape, reach)
    gain, steepness = np.float32(scene.gain), steepness_of(shape)
    ratio = score = information = joined(zeros(), zeros())
    for k in range(*slices):
        plane = zeros() + (top * bell_at(np.float32(k - z), shape.width[2]) if k != z else top)
        for i in range(columns[0], columns[1], LANES):
            dx, (first, stop) = ramp() + (i - x), rows_under(shape, reach, i - x, y, rows)
            for j in range(first, stop, 2):
                below = min(j + 1, stop - 1)  # a last row that is taken twice counts once
                share = profile(shape, steepness, joined(dx, dx), joined(zeros(), zeros() + 1) + (j - y))
                residual = joined(load(scene.residual, (k, j, i)), load(scene.residual, (k, below, i)))
                variance = joined(load(scene.variance, (k, j, i)), load(scene.variance, (k, below, i)))
                a, b, c = _terms(residual, variance, share * joined(plane, plane * (below - j)), peak, gain)
                ratio, score, information = ratio + a, score + b, information + c
    return total(ratio), total(score), total(information)


@inner
def sum_of_squares(scene: Scene, centre: Triple, shape: Shape, height: float) -> float:
    """The sum in Eq. 4 of the pcSIR paper: over a window of three widths, which moves with the particle."""
    shape, top = as_binned(scene, shape)
    x, y, z, columns, rows, slices = window(scene, centre, shape, 3.0)
    squares, used, steepness = 0.0, 0, steepness_of(shape)
    for k in range(*slices):
        plane = top * height * bell_at(np.float32(k - z), shape.width[2])
        for j in range(*rows):
            for i in range(*columns):
                if scene.variance[k, j, i] < MISSING / 2:
                    light = plane * profile(shape, steepness, np.float32(i - x), np.float32(j - y))
                    squares, used = squares + (scene.residual[k, j, i] - light) ** 2, used + 1
    # A window that the picture's edge cuts short would otherwise win for having fewer terms.
    left, right, up, down = bounds(shape, 3.0)
    whole = (np.floor(x + right) - np.ceil(x - left) + 1) * (np.floor(y + down) - np.ceil(y - up) + 1)
    return pooled(scene) * squares * whole * min(len(scene.residual), 6 * shape.width[2]) / max(used, 1)


@inner
def paint(scene: Scene, centre: Triple, shape: Shape, reach: float, light: float, variance: float) -> None:
    """Add a spot that takes `light` from the residual, and adds `variance`, at its centre."""
    shape, top = as_binned(scene, shape)
    x, y, z, columns, rows, slices = window(scene, centre, shape, reach)
    width, plain, steepness, least = shape.width, is_bell(shape), steepness_of(shape), 1e-2 / pooled(scene)
    first, fall, bend = descent(rows[0] - y, width[1])
    for k in range(*slices):
        plane = top * bell_at(np.float32(k - z), width[2]) if k != z else top
        for i in range(columns[0], columns[1], LANES):
            dx = ramp() + (i - x)
            across, down, step = bell_at(dx, width[0]) * plane, first, fall
            for j in range(*rows_under(shape, reach, i - x, y, rows)):
                share = across * down if plain else profile(shape, steepness, dx, np.float32(j - y)) * plane
                at = k, j, i
                store(scene.residual, at, load(scene.residual, at) - share * light)
                store(scene.variance, at, at_least(load(scene.variance, at) + share * variance, least))
                down, step = down * step, step * bend
