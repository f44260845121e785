"""A Gaussian spot in a scene: its likelihood, the slopes of that, and the light that it explains.

Centres and widths are (x, y, z) tuples. A flat scene has one slice, and its spots have z = 0.
"""

from typing import Any, NamedTuple

import numpy as np

from napari_pctrack.kernels.elementary import ONE, exp, log
from napari_pctrack.kernels.jit import inline, inner
from napari_pctrack.kernels.lanes import LANES, Lanes, at_least, load, ramp, store, total, zeros

Triple = tuple[float, float, float]
MISSING = np.float32(1e12)  # the variance of a pixel that says nothing
_FLANK = 0.4  # the share of its height that a spot has where its slope says most about its position
# A spot is cut off at this fraction of the noise, and between these fractions of its height: time against bias.
_BELOW_NOISE, _EARLIEST_CUT, _LATEST_CUT = 8, 30.0, 1e4


class Scene(NamedTuple):
    """Part of one frame. Both arrays are float32 (Z, Y, X + LANES); the extra columns are missing."""

    residual: np.ndarray  # the light that neither the background nor a known spot explains
    variance: np.ndarray  # the noise that they lead one to expect
    left: int  # where the part lies in the frame
    top: int
    gain: float  # variance added by each unit of light


class Slopes(NamedTuple):
    """Score and Fisher information of a spot's parameters. Widths are logs, with the height free to follow."""

    height: float
    height_information: float
    position: Triple
    position_information: Triple
    width: tuple[float, float]  # across, and in z
    width_information: tuple[float, float]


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
def _span(centre: float, reach: float, size: int) -> tuple[int, int]:
    return max(int(np.ceil(centre - reach)), 0), min(int(np.floor(centre + reach)) + 1, size)


@inline
def _window(scene: Scene, centre: Triple, width: Triple, reach: float) -> tuple[Any, ...]:
    """The centre within the scene, and the pixels within reach of it."""
    depth, rows, columns = scene.residual.shape
    x, y, z = centre[0] - scene.left, centre[1] - scene.top, centre[2]
    return (
        x, y, z,
        _span(x, reach * width[0], columns - LANES),
        _span(y, reach * width[1], rows), _span(z, reach * width[2], depth),
    )  # fmt: skip


@inline
def _bell(offset: Any, width: float) -> Any:
    return exp(offset * offset * np.float32(-0.5 / (width * width)))


@inline
def _descent(offset: float, width: float) -> tuple[Any, Any, Any]:
    """A bell's value at an offset, its ratio to the next pixel's, and that ratio's: rows then need no exp."""
    curvature = 1 / (width * width)
    return _bell(np.float32(offset), width), exp(np.float32(-(offset + 0.5) * curvature)), exp(np.float32(-curvature))


@inline
def _poisson_terms(residual: Lanes, variance: Lanes, light: Lanes, gain: Any) -> Lanes:
    """The log of the likelihood with `light` over that without, for Poisson counts shifted to carry the read noise.

    It is (residual / gain + variance / gain²) * log(1 + gain * light / variance) - light / gain,
    arranged to hold also as the gain goes to 0, and for missing pixels.
    """
    relative = light / variance
    growth = ONE + at_least(relative * gain, 1e-3)
    inverse = ONE / (growth - ONE)
    ratio = log(growth) * inverse
    return relative * (residual * ratio - light * (ONE - ratio) * inverse)


@inner
def log_ratio(scene: Scene, centre: Triple, width: Triple, height: float, reach: float) -> tuple[float, float, float]:
    """The log likelihood ratio of a spot to none, then its score and information for the height."""
    x, y, z, columns, rows, slices = _window(scene, centre, width, reach)
    gain, peak = np.float32(scene.gain), np.float32(height)
    ratio, score, information = zeros(), zeros(), zeros()
    first, fall, bend = _descent(rows[0] - y, width[1])
    for k in range(*slices):
        plane = _bell(np.float32(k - z), width[2]) if k != z else ONE
        for i in range(columns[0], columns[1], LANES):
            across = _bell(ramp() + (i - x), width[0]) * plane
            down, step = first, fall
            for j in range(*rows):
                residual, variance = load(scene.residual, (k, j, i)), load(scene.variance, (k, j, i))
                shape = across * down
                light = shape * peak
                ratio += _poisson_terms(residual, variance, light, gain)
                weighted = shape / (variance + light * gain)
                score += weighted * (residual - light)
                information += weighted * shape
                down, step = down * step, step * bend
    return total(ratio), total(score), total(information)


@inner
def sum_of_squares(scene: Scene, centre: Triple, width: Triple, height: float) -> float:
    """The sum in Eq. 4 of the pcSIR paper: over a window of three widths, which moves with the particle."""
    x, y, z, columns, rows, slices = _window(scene, centre, width, 3.0)
    squares, used = 0.0, 0
    for k in range(*slices):
        for j in range(*rows):
            line = height * _bell(np.float32(k - z), width[2]) * _bell(np.float32(j - y), width[1])
            for i in range(*columns):
                if scene.variance[k, j, i] < MISSING / 2:
                    squares += (scene.residual[k, j, i] - line * _bell(np.float32(i - x), width[0])) ** 2
                    used += 1
    # A window that the picture's edge cuts short would otherwise win for having fewer terms.
    whole = 1
    for middle, half in ((x, 3 * width[0]), (y, 3 * width[1])):
        whole *= int(np.floor(middle + half) - np.ceil(middle - half)) + 1
    return squares * whole * min(len(scene.residual), 6 * width[2]) / max(used, 1)


@inner
def slopes(scene: Scene, centre: Triple, width: Triple, height: float, reach: float) -> Slopes:
    """What Newton's method needs to move a spot toward its best fit."""
    x, y, z, columns, rows, slices = _window(scene, centre, width, reach)
    gain, peak = np.float32(scene.gain), np.float32(height)
    first, fall, bend = _descent(rows[0] - y, width[1])
    # e: sums of the weighted error, f: of the weighted shape, times powers of the offsets in units of width.
    e = ex = ey = ez = err = ezz = f = fxx = fyy = fzz = frrrr = fzzzz = 0.0
    for k in range(*slices):
        dz = (k - z) / width[2]
        plane = _bell(np.float32(k - z), width[2])
        for i in range(columns[0], columns[1], LANES):
            offset = ramp() + (i - x)
            across, dx = _bell(offset, width[0]) * plane, offset * (1 / width[0])
            e0, e1, e2, f0, f2, f4 = zeros(), zeros(), zeros(), zeros(), zeros(), zeros()
            down, step = first, fall
            for j in range(*rows):
                dy = np.float32((j - y) / width[1])
                shape = across * down
                weighted = shape / (load(scene.variance, (k, j, i)) + shape * (peak * gain))
                error, power = weighted * (load(scene.residual, (k, j, i)) - shape * peak), weighted * shape
                e0, e1, e2 = e0 + error, e1 + error * dy, e2 + error * (dy * dy)
                f0, f2, f4 = f0 + power, f2 + power * (dy * dy), f4 + power * (dy * dy * dy * dy)
                down, step = down * step, step * bend
            dxx, errors, powers = dx * dx, total(e0), total(f0)
            e, ex, ey, ez = e + errors, ex + total(e0 * dx), ey + total(e1), ez + errors * dz
            err, ezz = err + total(e0 * dxx + e2), ezz + errors * dz**2
            f, fxx, fyy, fzz = f + powers, fxx + total(f0 * dxx), fyy + total(f2), fzz + powers * dz**2
            frrrr, fzzzz = frrrr + total((f0 * dxx + f2 * 2) * dxx + f4), fzzzz + powers * dz**4
    f, frr = max(f, 1e-12), fxx + fyy
    sx, sy, sz = height / width[0], height / width[1], height / width[2]
    return Slopes(
        e, f,
        (sx * ex, sy * ey, sz * ez), (sx * sx * fxx, sy * sy * fyy, sz * sz * fzz),
        (height * (err - e * frr / f), height * (ezz - e * fzz / f)),
        (height**2 * (frrrr - frr**2 / f), height**2 * (fzzzz - fzz**2 / f)),
    )  # fmt: skip


@inner
def paint(scene: Scene, centre: Triple, width: Triple, reach: float, light: float, variance: float) -> None:
    """Add a bell that takes `light` from the residual, and adds `variance`, at its centre."""
    x, y, z, columns, rows, slices = _window(scene, centre, width, reach)
    first, fall, bend = _descent(rows[0] - y, width[1])
    for k in range(*slices):
        plane = _bell(np.float32(k - z), width[2]) if k != z else ONE
        for i in range(columns[0], columns[1], LANES):
            across = _bell(ramp() + (i - x), width[0]) * plane
            down, step = first, fall
            for j in range(*rows):
                shape, at = across * down, (k, j, i)
                store(scene.residual, at, load(scene.residual, at) - shape * light)
                store(scene.variance, at, at_least(load(scene.variance, at) + shape * variance, 1e-2))
                down, step = down * step, step * bend
