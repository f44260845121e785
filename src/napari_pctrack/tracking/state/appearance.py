"""What the model expects of any spot: how its light changes, and how far it gets."""

import numpy as np

from napari_pctrack.kernels.jit import inline, inner
from napari_pctrack.models.shape import Shape, make_shape
from napari_pctrack.tracking.state.model import Model

STAYS_DARK = 0.3  # the chance that a dark spot is dark in the next frame too: gaps are mostly one frame long
# How much a spot's usual height wanders in a frame, as a share, and the part of the flicker that adds to it.
# More follows bleaching sooner; less tells crossing spots apart by their brightness.
_DRIFT, _LASTING_FLICKER = 0.02, 0.3
ODD_ONE_OUT = 3.3  # standard deviations from the typical brightness (1 in 1,000), past which a spot is of another kind
_LEAST_HEIGHT = 0.5  # standard deviations: keeps the log of a faint measurement finite
_FARTHEST_STEP = 5.5  # standard deviations of the fastest mode, which no real step exceeds
_LIGHT_REACH = 3  # widths, at which a bell is down to 1%
_NARROWEST, WIDEST = -2, 2.5  # spreads of the width. Much wider than the others, it is two spots
WIDTH_JITTER = 0.1  # the variance of one spot's width between frames, as a share of that between spots


@inline
def drift_of(model: Model) -> float:
    return _DRIFT + _LASTING_FLICKER * model.flicker


@inline
def longest_step(model: Model) -> float:
    steps = model.motion.steps
    return max(steps[0], steps[1], steps[2]) * max(model.motion.stretch[1], 1.0)


@inline
def size_of(model: Model) -> float:
    """The standard deviation of a large spot along its length, or half way along a comet's: px."""
    return max(model.sigma[0], model.sigma[1]) * np.exp(model.width_spread + 0.5 * model.elongation)


@inline
def shape_for(width: float, elongation: float, angle: float, model: Model) -> Shape:
    factor = np.exp(np.float64(width))
    widths = model.sigma[0] * factor, model.sigma[1] * factor, model.sigma[2]
    return make_shape(widths, elongation, angle, model.tail != 0, model.flatness)


@inline
def limit_elongation(elongation: float, model: Model) -> float:
    """Much longer than the others, it is two spots. A comet keeps some tail, or it would have no heading."""
    longest = model.elongation + WIDEST * model.elongation_spread
    return min(max(elongation, 0.5 * model.elongation if model.tail else -longest), longest)


@inline
def range_of(model: Model) -> float:
    """How far from its forecast a filter looks, and a spot's light spreads, in x and y."""
    return max(_FARTHEST_STEP * longest_step(model), _LIGHT_REACH * size_of(model))


@inline
def widest_variance(model: Model) -> float:
    """Of a position whose three standard deviations stay within that range."""
    return (range_of(model) / 3) ** 2


@inline
def limit_width(width: float, model: Model) -> float:
    return min(max(width, _NARROWEST * model.width_spread), WIDEST * model.width_spread)


@inline
def brightness_noise(variance: float, level: float, model: Model) -> float:
    """The variance of a measured brightness about the spot's usual one."""
    return variance + (model.flicker * level) ** 2


@inline
def width_noise(variance: float, model: Model) -> float:
    return variance + WIDTH_JITTER * model.width_spread**2


@inner
def weigh_brightness(brightness: float, variance: float, model: Model) -> tuple[float, float, float]:
    """A measured height in the light of the other spots': the level, its variance, and the log of how usual it is."""
    brightness = max(brightness, _LEAST_HEIGHT * np.sqrt(variance))
    excess = np.log(brightness / model.brightness)
    noise, spread = variance / (brightness * max(brightness, model.brightness)), model.brightness_spread**2
    surprise = excess**2 / (noise + spread)
    if surprise > ODD_ONE_OUT**2:
        return brightness, variance, -0.5 * ODD_ONE_OUT**2
    level = model.brightness * np.exp(excess * spread / (noise + spread))
    return level, level**2 * spread * noise / (noise + spread), -0.5 * surprise
