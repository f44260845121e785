"""Between the user's settings, in counts and napari's axis order, and the model that kernels read."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_pctrack.errors import PctrackError
from napari_pctrack.filtering.exchange import EXCHANGES
from napari_pctrack.filtering.resampling import RESAMPLERS
from napari_pctrack.kernels.threads import usable_cores
from napari_pctrack.models.camera import Camera, Units
from napari_pctrack.models.motion import DIRECTED, WANDERING, Motion, typical_step
from napari_pctrack.models.spot import flank_information
from napari_pctrack.settings import Settings
from napari_pctrack.tracking.state.appearance import size_of
from napari_pctrack.tracking.state.model import Model

RARE = 0.005  # the least share of any mode of motion, so that a surprising step is never impossible
LEAST_MISFIT = 0.06  # what a Gaussian leaves of an Airy pattern, and of pixels that integrate it
_PARTICLES_TOLD = 6  # to each neighbour, as in the paper on multiple filters
_PLAIN = 8  # standard deviations of the matched filter, from which a spot is the only peak in reach
_MOST_DIMMING = 0.5  # of the log brightness: a wide spread is mostly a few bright spots, not many dim ones
_FOR_ALL_PLAIN, _FOR_PLAIN, _FOR_DIM = 32, 48, 160  # particles for each axis: time against missing the peak
_DIMMEST = 3  # spreads below the usual brightness
_FINEST, _FEWEST_BINS = 2.25, 32  # a spot's width and a picture's side, once binned: that adds 2% to a position's error
# A first model is wide, so that learning can go either way: steps from a bound molecule's to a motor's, in px,
_FIRST_STEPS, _FIRST_STRETCH = (0.5, 1.5, 3.5), (1, 1, 0.6)  # fewer in z, where slices lie farther apart than pixels,
_FIRST_PERSISTENCE, _FIRST_SWITCHING = 0.98, 0.1  # runs that are straight and last ten frames,
_ANY_BRIGHTNESS, _ANY_WIDTH = 100, 0.4  # any brightness, widths within a factor of two,
_FIRST_FLICKER, _FIRST_BLINK, _FIRST_LIFETIME, _FIRST_DENSITY = 0.15, 0.05, 30, 1e-4  # and an ordinary, sparse dye
_LARGE = 2.5  # px. Wider objects can be followed over longer steps, and are filmed accordingly
_OF_THE_DEPTH, _FIRST_DEPTH = 0.25, 1.5  # a first width in z fits into the stack, however wide the objects are
_LEAST_PERSISTENCE = 0.7  # of motion that the user calls directed: a course then lasts three frames
_LONG_JUMP = 2  # times the wandering step: what the third mode covers in Brownian motion
_KEEPS_COURSE, _MOSTLY = 0.5, 0.9  # the persistence, and the share of time, from which motion is reported as directed


def per_axis(settings: Settings, name: str, axes: int) -> np.ndarray | None:
    """A setting as (x, y, z)."""
    value = settings[name]
    if isinstance(value, tuple) and len(value) != axes:
        raise PctrackError(
            f"{name} has {len(value)} values, but the movie has {axes} axes in space. "
            f"Give one value, or one for each of {'z, ' * (axes == 3)}y, x."
        )
    return None if value is None else np.resize(np.atleast_1d(value)[::-1], 3).astype(float)


def detectability(model: Model, height: float) -> float:
    """The matched filter's answer to a spot, in standard deviations of its noise."""
    return height * float(np.sqrt(np.prod(np.minimum(np.sqrt(np.pi) * model.sigma, model.extent)[: model.axes])))


def default_particles(model: Model) -> int:
    """A spot that is plain in every frame needs few. A dim one has several places where it might be."""
    usual = detectability(model, model.brightness)
    if usual * np.exp(-_DIMMEST * np.hypot(model.brightness_spread, model.flicker)) > _PLAIN:
        return int(model.axes) * _FOR_ALL_PLAIN  # then a climb finds each peak, and no particle need search for it
    plain = usual * np.exp(-min(model.brightness_spread, _MOST_DIMMING)) > _PLAIN
    return int(model.axes) * (_FOR_PLAIN if plain else _FOR_DIM)


def pilot_particles(model: Model) -> int:
    """Learning averages over many points, so that each may be rougher."""
    return min(default_particles(model), int(model.axes) * _FOR_PLAIN)


def binning_for(model: Model) -> int:
    """As coarse as the narrowest side of a small spot allows. A flat one has its detail in its edge."""
    finest = model.sigma[:2].min() ** 2 / size_of(model) / np.log2(2 + model.flatness) ** 0.5
    return max(int(min(finest / _FINEST, model.extent[:2].min() / _FEWEST_BINS)), 1)


def first_model(shape: tuple[int, ...], sigma: float, settings: Settings) -> Model:
    """Open-minded assumptions, before anything is learned."""
    model = Model.blank()
    model.axes, model.extent[:], model.sigma[:] = len(shape), (*shape[::-1], 1)[:3], sigma
    if model.axes == 3:
        model.sigma[2] = min(sigma, max(_OF_THE_DEPTH * model.extent[2], _FIRST_DEPTH))
    model.brightness, model.brightness_spread, model.width_spread = 1, _ANY_BRIGHTNESS, _ANY_WIDTH
    model.flicker, model.blink = _FIRST_FLICKER, _FIRST_BLINK
    model.lifetime, model.density = _FIRST_LIFETIME, _FIRST_DENSITY
    model.misfit = LEAST_MISFIT
    motion = model.motion
    motion.steps[:], motion.shares[:], motion.stretch[:] = _FIRST_STEPS, 1 / 3, _FIRST_STRETCH
    motion.steps[:] *= max(sigma / _LARGE, 1)
    motion.persistence, motion.switching = _FIRST_PERSISTENCE, _FIRST_SWITCHING
    apply_settings(model, settings, Units(0, 1), light=False)
    return model


def apply_settings(model: Model, settings: Settings, units: Units, light: bool = True) -> None:
    """Put what the user has set in place of what was learned."""
    model.max_gap = settings.max_gap
    if (sigma := per_axis(settings, "spot_sigma", model.axes)) is not None:
        given = slice(3 if isinstance(settings.spot_sigma, tuple) else 2)  # one value says nothing of z
        model.sigma[given] = sigma[given]
    if light and settings.brightness is not None:
        model.brightness = settings.brightness / abs(units.scale)
    if light and settings.brightness_spread is not None:
        model.brightness_spread = settings.brightness_spread
    if settings.density is not None:
        model.density = settings.density / model.extent.prod()
    if settings.lifetime is not None:
        model.lifetime = settings.lifetime
    apply_motion_settings(model.motion, settings, model.axes)
    options = model.options
    options.binned, options.at_centre = settings.method == "pcsir", settings.dummy == "centre"
    options.bin_size[:] = 0 if settings.bin_size is None else per_axis(settings, "bin_size", model.axes)
    options.resampler, options.resample_below = RESAMPLERS.index(settings.resampler), settings.resample_below
    options.auxiliary, options.exchange = settings.proposal == "auxiliary", EXCHANGES.index(settings.exchange)
    options.burn_in, options.chains, options.children = settings.burn_in, settings.chains, settings.children
    options.draws = settings.draws or _PARTICLES_TOLD * (settings.exchange == "particles")
    options.seed = settings.random_seed


def apply_motion_settings(motion: Motion, settings: Settings, axes: int) -> None:
    shares, steps = motion.shares, motion.steps
    if settings.motion == "brownian":  # the third mode is left for rare long jumps
        shares[:] = (*(shares[:DIRECTED] / shares[:DIRECTED].sum() * (1 - RARE)), RARE)
        motion.persistence = 0
    elif settings.motion == "directed":
        shares[:] = RARE, RARE, 1 - 2 * RARE
        motion.persistence = max(motion.persistence, _LEAST_PERSISTENCE)
    if (step := per_axis(settings, "step_size", axes)) is not None:
        steps[:DIRECTED] *= step[0] / brownian_step(motion)
        if isinstance(settings.step_size, tuple):
            motion.stretch[:] = step / step[0]
    if settings.motion == "brownian":
        steps[DIRECTED] = _LONG_JUMP * steps[WANDERING]
    elif settings.speed is not None:
        steps[DIRECTED] = settings.speed / np.linalg.norm(motion.stretch[:axes])


def brownian_step(motion: Motion) -> float:
    return float(np.sqrt(np.average(motion.steps[:DIRECTED] ** 2, weights=motion.shares[:DIRECTED])))


def apply_camera_settings(camera: Camera, settings: Settings, units: Units) -> Camera:
    if settings.noise is not None:
        camera = camera._replace(variance=1.0, floor=min(camera.floor, 1.0))
    if settings.gain is not None:
        camera = camera._replace(gain=settings.gain / abs(units.scale))
    return Camera(*map(float, camera))


def default_sigma_xi(model: Model, camera: Camera) -> float:
    """Twice the noise on a spot's flank. Any sharper, and the noise that enters and leaves the window decides."""
    return 2 * float(np.sqrt(1 + 0.5 * camera.gain * model.brightness))


def _ordered(vector: np.ndarray, axes: int) -> float | tuple[float, ...]:
    return tuple(vector[:axes][::-1]) if axes == 3 else vector[0]


def motion_used(model: Model) -> dict[str, Any]:
    """The motion, as settings."""
    motion, keeps_course = model.motion, model.motion.persistence > _KEEPS_COURSE
    directed = motion.shares[DIRECTED] * keeps_course
    # Long jumps that keep no course are wandering too.
    step = brownian_step(motion) if keeps_course else typical_step(motion)
    return {
        "motion": "brownian" if directed < 1 - _MOSTLY else "directed" if directed > _MOSTLY else "switching",
        "step_size": _ordered(np.maximum(step * motion.stretch, 0.001), model.axes),
        "speed": motion.steps[DIRECTED] * np.linalg.norm(motion.stretch[: model.axes]),
    }


def settings_used(settings: Settings, model: Model, units: Units, camera: Camera) -> Settings:
    """The settings with the estimates in their blanks. The last frame stays open: it would cut a longer movie."""
    axes, motion, scale = int(model.axes), model.motion, abs(units.scale)

    step = typical_step(motion) * motion.stretch
    information = flank_information(model.brightness, camera.gain)
    information *= np.prod(np.sqrt(np.pi) * model.sigma[:axes])
    estimates = {
        "particles": default_particles(model),
        "bin_size": _ordered(np.maximum((information / model.sigma**2 + 1 / step**2) ** -0.5, 0.001), axes),
        "spot_sigma": _ordered(model.sigma, axes),
        "dark_spots": bool(units.scale < 0),
        "brightness": model.brightness * scale,
        "brightness_spread": model.brightness_spread,
        "density": max(model.density * model.extent.prod(), 0.01),
        "lifetime": model.lifetime,
        **motion_used(model),
        "gain": camera.gain * scale,
        "noise": np.sqrt(max(camera.variance, camera.floor)) * scale,
        "background": units.offset,
        "sigma_xi": default_sigma_xi(model, camera) * scale if settings.likelihood == "squares" else None,
        "threads": usable_cores(),
    }
    return replace(settings, **{name: value for name, value in estimates.items() if settings[name] is None})
