"""What a filter believes of its spot's light, and how it tells its neighbours."""

import numpy as np

from napari_pctrack.filtering.exchange import MEAN, NO_EXCHANGE
from napari_pctrack.kernels.jit import Record, inline, inner
from napari_pctrack.models.spot import Scene, Triple, paint, reach_for
from napari_pctrack.tracking.state.records import SETTLED

DRIFT = 0.02  # how much a spot's usual height wanders in a frame, as a share; more where spots flicker
STAYS_DARK = 0.3  # the chance that a dark spot is dark in the next frame too
_MISFIT = 0.06  # what a Gaussian leaves of a real spot, as a share of its height
_ODD_ONE_OUT = 3.3  # standard deviations from the typical brightness, past which a spot is of another kind


@inline
def triple(vector: np.ndarray) -> Triple:
    return np.float64(vector[0]), np.float64(vector[1]), np.float64(vector[2])


@inline
def width_of(spot: Record, model: Record) -> Triple:
    factor = np.exp(np.float64(spot.width))
    return model.sigma[0] * factor, model.sigma[1] * factor, model.sigma[2]


@inline
def dark_chance(spot: Record, model: Record) -> float:
    return max(model.blink, STAYS_DARK) if spot.unseen else model.blink


@inline
def height_variance(spot: Record, model: Record) -> float:
    """Of the height in the coming frame."""
    return spot.level_variance + (model.flicker * spot.level) ** 2


@inline
def drift_of(model: Record) -> float:
    return DRIFT + 0.3 * model.flicker


@inline
def longest_step(model: Record) -> float:
    steps = model.motion.steps
    return max(steps[0], steps[1], steps[2]) * max(model.motion.stretch[1], 1.0)


@inline
def range_of(model: Record) -> float:
    """How far from its forecast a filter looks, and a spot's light spreads, in x and y."""
    return max(5.5 * longest_step(model), 3 * model.sigma[0], 3 * model.sigma[1])


@inner
def weigh_brightness(brightness: float, variance: float, model: Record) -> tuple[float, float, float]:
    """A measured height in the light of the other spots': the level, its variance, and the log of how usual it is."""
    brightness = max(brightness, 0.5 * np.sqrt(variance))
    excess = np.log(brightness / model.brightness)
    noise, spread = variance / (brightness * max(brightness, model.brightness)), model.brightness_spread**2
    surprise = excess**2 / (noise + spread)
    if surprise > _ODD_ONE_OUT**2:
        return brightness, variance, -0.5 * _ODD_ONE_OUT**2
    level = model.brightness * np.exp(excess * spread / (noise + spread))
    return level, level**2 * spread * noise / (noise + spread), -0.5 * surprise


@inner
def shine(spot: Record, scene: Scene, model: Record, sign: float) -> None:
    """Explain the spot's light (sign 1), or take that back (-1).

    This is the Gaussian exchange in closed form. A bell at a Gaussian position is on average a wider bell,
    and what it may differ from that counts as noise for the neighbours.
    """
    if spot.presence < 1e-3 or model.filter.exchange == NO_EXCHANGE:
        return
    sharp, cap = width_of(spot, model), (range_of(model) / 3) ** 2 * (model.filter.exchange != MEAN)
    wide = (
        np.sqrt(sharp[0] ** 2 + min(spot.variance[0], cap)),
        np.sqrt(sharp[1] ** 2 + min(spot.variance[1], cap)),
        np.sqrt(sharp[2] ** 2 + min(spot.variance[2], cap) * (model.axes == 3)),
    )
    thinning = sharp[0] * sharp[1] * sharp[2] / (wide[0] * wide[1] * wide[2])
    light = spot.presence * spot.height * thinning
    misfit = _MISFIT + 0.5 * model.width_spread
    uncertain = light * ((spot.height - light) / 2 ** (model.axes / 2) + spot.height * misfit**2)
    pixels = 0.5 * np.pi * sharp[0] * sharp[1] * (np.sqrt(np.pi) * sharp[2] if model.axes == 3 else 1.0)  # err together
    reach = min(reach_for(spot.height), range_of(model) / wide[1] + 1)
    paint(scene, triple(spot.position), wide, reach, sign * light, sign * (scene.gain * light + pixels * uncertain))


@inner
def merge_halves(spots: np.ndarray, pairs: np.ndarray, model: Record) -> None:
    """Where two close filters together have the brightness of one usual spot, the dimmer one gives up."""
    for pair in range(len(pairs)):
        one, other = spots[pairs[pair, 0]], spots[pairs[pair, 1]]
        if one.level <= other.level or min(one.presence, other.presence) < 0.5 or one.role == SETTLED:
            continue
        noise = one.brightness_variance + (model.flicker * one.level) ** 2
        level, variance, together = weigh_brightness(np.float64(one.height + other.height), noise, model)
        apart = (
            weigh_brightness(np.float64(one.height), noise, model)[2]
            + weigh_brightness(np.float64(other.height), noise, model)[2]
        )
        if together > apart + 4 and abs(one.position[2] - other.position[2]) < model.sigma[2]:
            one.level, one.level_variance, one.brightness = level, variance, one.brightness + other.height
            other.existence = other.presence = 0


@inner
def learn_appearance(spot: Record, model: Record) -> None:
    """A Kalman step for the level and the width, in which one odd frame counts for little."""
    noise = spot.brightness_variance + (model.flicker * spot.level) ** 2
    spot.level, spot.level_variance = _nudge(spot.level, spot.level_variance, spot.brightness, noise, spot.visible)
    spot.level = max(spot.level, 0.05)
    spot.level_variance += (drift_of(model) * spot.level) ** 2
    noise = spot.widths_variance[0] + 0.1 * model.width_spread**2
    width, spot.width_variance = _nudge(spot.width, spot.width_variance, spot.widths[0], noise, spot.visible)
    spot.width = limit_width(width, model)
    spot.width_variance += 0.03 * model.width_spread**2


@inline
def limit_width(width: float, model: Record) -> float:
    """Much wider than the others, it is two spots."""
    return min(max(width, -2 * model.width_spread), 2.5 * model.width_spread)


@inline
def _nudge(mean: float, variance: float, measured: float, noise: float, trust: float) -> tuple[float, float]:
    limit = 3 * np.sqrt(variance + noise)
    gain = trust * variance / (variance + noise)
    return mean + gain * min(max(measured - mean, -limit), limit), variance * (1 - gain)
