"""What a filter believes of its spot's light, and how it tells its neighbours."""

import numpy as np

from napari_pctrack.filtering.exchange import MEAN, NO_EXCHANGE
from napari_pctrack.kernels.elementary import within
from napari_pctrack.kernels.jit import inline, inner
from napari_pctrack.models.shape import Shape, area_of, blurred, own_axes
from napari_pctrack.models.spot import Scene, paint, pooled, reach_for, triple
from napari_pctrack.tracking.filters.live import GUIDED, SETTLED, Filter
from napari_pctrack.tracking.state.appearance import (
    STAYS_DARK,
    WIDTH_JITTER,
    brightness_noise,
    drift_of,
    limit_elongation,
    limit_width,
    range_of,
    shape_for,
    weigh_brightness,
    widest_variance,
    width_noise,
)
from napari_pctrack.tracking.state.model import Model

CROWDED = 4.5  # spot widths within which two spots share light
ONE_SPOT = 1.5  # widths within which two filters may be on one spot
SHARPEST_TURN = 0.4  # radians in one step of Newton's method; beyond that the likelihood is no parabola
_TURN = 0.1  # radians that a spot turns in a frame: more follows a tumbling one, less steadies a dim one
_ABSENT = 1e-3  # the presence below which a spot's light is not worth drawing
_ONE_IS_LIKELIER = 4  # log odds (55 to 1) at which two filters merge: a wrong merge loses a spot for good
_SEEN_APART = 2  # ticks
_LEAST_LEVEL = 0.05  # of the noise: keeps a fading spot's level positive
_WIDTH_DRIFT = 0.03  # the variance that a width gains in a frame, as a share of that between spots, as focus changes
_OUTLIER = 3  # standard deviations, beyond which one frame pulls no harder


@inline
def shape_of(spot: Filter, model: Model) -> Shape:
    return shape_for(spot.width, spot.elongation, spot.angle, model)


@inline
def dark_chance(spot: Filter, model: Model) -> float:
    return max(model.blink, STAYS_DARK) if spot.unseen else model.blink


@inline
def height_variance(spot: Filter, model: Model) -> float:
    """Of the height in the coming frame."""
    return spot.level_variance + (model.flicker * spot.level) ** 2


@inner
def subtract_light(spot: Filter, scene: Scene, model: Model, sign: float) -> None:
    """Take the spot's light out of the scene (sign 1), or put it back (-1).

    This is the Gaussian exchange in closed form. A bell at a Gaussian position is on average a wider bell,
    and what it may differ from that counts as noise for the neighbours.
    """
    if spot.presence < _ABSENT or model.options.exchange == NO_EXCHANGE:
        return
    sharp, cap = shape_of(spot, model), widest_variance(model) * (model.options.exchange != MEAN)
    spread = triple(spot.variance)
    wide = blurred(sharp, (min(spread[0], cap), min(spread[1], cap), min(spread[2], cap) * (model.axes == 3)))
    light = spot.presence * spot.height * area_of(sharp) * sharp.width[2] / (area_of(wide) * wide.width[2])
    uncertain = light * ((spot.height - light) / 2 ** (model.axes / 2) + spot.height * model.misfit**2)
    slices = np.sqrt(np.pi) * sharp.width[2] if model.axes == 3 else 1.0
    pixels = 0.5 * np.pi * area_of(sharp) * slices / pooled(scene)  # that err together
    reach = min(reach_for(spot.height), range_of(model) / wide.width[1] + 1)
    paint(scene, triple(spot.position), wide, reach, sign * light, sign * (scene.gain * light + pixels * uncertain))


@inner
def subtract_all(spots: np.ndarray, scene: Scene, model: Model) -> None:
    for spot in spots:
        subtract_light(spot, scene, model, 1.0)


@inner
def merge_halves(spots: np.ndarray, pairs: np.ndarray, model: Model) -> None:
    """Where two close filters together have the brightness of one spot, the dimmer one gives up.

    Where brightness says little, they are likelier one the closer they are, and the more seldom spots have neighbours.
    But two that have been seen apart may be crossing, and need far more reason.
    """
    for spot in spots:
        spot.apart = min(spot.apart + (spot.evidence > 0), _SEEN_APART + 1)
    neighbours = model.density * model.extent[2] * np.pi * (CROWDED * model.sigma[0]) ** 2  # that a spot has by chance
    for pair in range(len(pairs)):
        one, other = spots[pairs[pair, 0]], spots[pairs[pair, 1]]
        if one.level <= other.level or min(one.presence, other.presence) < 0.5 or other.role in (GUIDED, SETTLED):
            continue
        dx, dy = other.position[0] - one.position[0], other.position[1] - one.position[1]
        ahead, behind, across = own_axes(shape_of(one, model), dx, dy)
        squares = ahead**2 + behind**2 + across**2
        if squares > ONE_SPOT**2 or abs(one.position[2] - other.position[2]) > model.sigma[2]:
            continue
        noise = brightness_noise(one.measurement.brightness_variance, one.level, model)
        level, variance, odds = weigh_brightness(np.float64(one.height + other.height), noise, model)
        for half in one, other:
            odds -= weigh_brightness(np.float64(half.height), noise, model)[2]
        crossing = one.role == GUIDED or min(one.apart, other.apart) > _SEEN_APART
        if one.role != SETTLED and odds > (_ONE_IS_LIKELIER if crossing else min(np.log(neighbours) + squares, 0.0)):
            one.level, one.level_variance = level, variance
            _take_over(one, other)
        elif not crossing:
            one.apart, other.apart = one.apart - (one.apart <= _SEEN_APART), other.apart - (other.apart <= _SEEN_APART)


@inline
def _take_over(one: Filter, other: Filter) -> None:
    seen, share = one.measurement, other.height / (one.height + other.height)
    for axis in range(3):
        shift = share * (other.position[axis] - one.position[axis])
        one.position[axis], seen.peak[axis] = one.position[axis] + shift, seen.peak[axis] + shift
    seen.signal = (np.sqrt(max(seen.signal, 0)) + np.sqrt(max(other.measurement.signal, 0))) ** 2
    one.height, seen.brightness = one.height + other.height, seen.brightness + other.height
    other.existence = other.presence = other.visible = 0


@inner
def learn_appearance(spot: Filter, model: Model) -> None:
    """A Kalman step for the level and the shape, in which one odd frame counts for little."""
    seen = spot.measurement
    noise = brightness_noise(seen.brightness_variance, spot.level, model)
    spot.level, spot.level_variance = _nudge(spot.level, spot.level_variance, seen.brightness, noise, spot.visible)
    spot.level = max(spot.level, _LEAST_LEVEL)
    spot.level_variance += (drift_of(model) * spot.level) ** 2
    noise = width_noise(seen.widths_variance[0], model)
    width, spot.width_variance = _nudge(spot.width, spot.width_variance, seen.widths[0], noise, spot.visible)
    spot.width = limit_width(width, model)
    spot.width_variance += _WIDTH_DRIFT * model.width_spread**2
    if model.elongation:
        spot.angle_variance /= 1 + spot.angle_variance * spot.angle_information
        noise = seen.stretch_variance + WIDTH_JITTER * model.elongation_spread**2
        elongation, variance = _nudge(spot.elongation, spot.elongation_variance, seen.stretch, noise, spot.visible)
        spot.elongation = limit_elongation(elongation, model)
        spot.elongation_variance = variance + _WIDTH_DRIFT * model.elongation_spread**2


@inner
def turn_to_course(spot: Filter, dx: float, dy: float, model: Model) -> None:
    """The angle to expect in the coming frame. A comet's points along its expected step, as far as that is known."""
    spot.angle_variance += _TURN**2
    if model.tail and (dx or dy):
        noise = _TURN**2 + spot.prior_variance[0] / (dx * dx + dy * dy)
        miss = (np.arctan2(dy * model.tail, dx * model.tail) - spot.angle + np.pi) % (2 * np.pi) - np.pi
        if miss**2 > _OUTLIER**2 * (noise + spot.angle_variance):  # it had head and tail the wrong way round
            spot.angle_variance = np.pi**2
        gain = spot.angle_variance / (spot.angle_variance + noise)
        spot.angle, spot.angle_variance = spot.angle + gain * miss, spot.angle_variance * (1 - gain)
    spot.prior_angle = spot.angle


@inline
def _nudge(mean: float, variance: float, measured: float, noise: float, trust: float) -> tuple[float, float]:
    limit = _OUTLIER * np.sqrt(variance + noise)
    gain = trust * variance / (variance + noise)
    return mean + gain * within(measured - mean, limit), variance * (1 - gain)
