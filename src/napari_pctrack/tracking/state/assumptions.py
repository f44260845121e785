"""Between the user's settings, in counts and napari's axis order, and the model that kernels read."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_pctrack.errors import PctrackError
from napari_pctrack.filtering.exchange import EXCHANGES
from napari_pctrack.filtering.resampling import RESAMPLERS
from napari_pctrack.kernels.jit import Record
from napari_pctrack.kernels.threads import usable_cores
from napari_pctrack.models.camera import Camera, Units
from napari_pctrack.models.motion import DIRECTED, WANDERING
from napari_pctrack.settings import Settings
from napari_pctrack.tracking.state.records import MODEL, new_record, record_at

RARE = 0.005  # the least share of any mode of motion, so that a surprising step is never impossible
_PARTICLES_TOLD = 6  # to each neighbour, as in the paper on multiple filters


def per_axis(settings: Settings, name: str, axes: int) -> np.ndarray | None:
    """A setting as (x, y, z)."""
    value = settings[name]
    if isinstance(value, tuple) and len(value) != axes:
        raise PctrackError(
            f"{name} has {len(value)} values, but the movie has {axes} axes in space. "
            f"Give one value, or one for each of {'z, ' * (axes == 3)}y, x."
        )
    return None if value is None else np.resize(np.atleast_1d(value)[::-1], 3).astype(float)


def detectability(model: Record, height: float) -> float:
    """The matched filter's answer to a spot, in standard deviations of its noise."""
    return height * float(np.sqrt(np.prod(np.minimum(np.sqrt(np.pi) * model.sigma, model.extent)[: model.axes])))


def default_particles(model: Record) -> int:
    """A spot that is plain in every frame needs few. A dim one has several places where it might be."""
    plain = detectability(model, model.brightness) * np.exp(-min(model.brightness_spread, 0.5)) > 8
    return int(model.axes) * (48 if plain else 160)


def first_model(shape: tuple[int, ...], sigma: float, settings: Settings) -> Record:
    """Open-minded assumptions, before anything is learned."""
    model = new_record(MODEL)
    model.axes, model.extent[:], model.sigma[:] = len(shape), (*shape[::-1], 1)[:3], sigma
    model.brightness, model.brightness_spread, model.width_spread = 1, 100, 0.4
    model.flicker, model.blink, model.lifetime, model.density = 0.15, 0.05, 30, 1e-4
    motion = model.motion
    motion.steps[:], motion.shares[:], motion.stretch[:] = (0.5, 1.5, 3.5), 1 / 3, (1, 1, 0.6)
    motion.persistence, motion.switching = 0.98, 0.1
    overrule(model, settings, Units(0, 1), light=False)
    return model


def copy_model(model: Record) -> Record:
    return record_at(np.array([model], MODEL), 0)


def overrule(model: Record, settings: Settings, units: Units, light: bool = True) -> None:
    """Put what the user has set in place of what was learned."""
    model.max_gap = settings.max_gap
    if (sigma := per_axis(settings, "spot_sigma", model.axes)) is not None:
        model.sigma[:] = sigma
    if light and settings.brightness is not None:
        model.brightness = settings.brightness / abs(units.scale)
    if light and settings.brightness_spread is not None:
        model.brightness_spread = settings.brightness_spread
    if settings.density is not None:
        model.density = settings.density / model.extent.prod()
    if settings.lifetime is not None:
        model.lifetime = settings.lifetime
    overrule_motion(model.motion, settings, model.axes)
    options = model.filter
    options.binned, options.at_centre = settings.method == "pcsir", settings.dummy == "centre"
    options.bin_size[:] = 0 if settings.bin_size is None else per_axis(settings, "bin_size", model.axes)
    options.resampler, options.resample_below = RESAMPLERS.index(settings.resampler), settings.resample_below
    options.auxiliary, options.exchange = settings.proposal == "auxiliary", EXCHANGES.index(settings.exchange)
    options.burn_in, options.chains, options.children = settings.burn_in, settings.chains, settings.children
    options.draws = settings.draws or _PARTICLES_TOLD * (settings.exchange == "particles")
    options.seed = settings.random_seed


def overrule_motion(motion: Record, settings: Settings, axes: int) -> None:
    shares, steps = motion.shares, motion.steps
    if settings.motion == "brownian":  # the third mode is left for rare long jumps
        shares[:] = (*(shares[:DIRECTED] / shares[:DIRECTED].sum() * (1 - RARE)), RARE)
        motion.persistence = 0
    elif settings.motion == "directed":
        shares[:] = RARE, RARE, 1 - 2 * RARE
        motion.persistence = max(motion.persistence, 0.7)
    if (step := per_axis(settings, "step_size", axes)) is not None:
        steps[:DIRECTED] *= step[0] / brownian_step(motion)
        if isinstance(settings.step_size, tuple):
            motion.stretch[:] = step / step[0]
    if settings.motion == "brownian":
        steps[DIRECTED] = 2 * steps[WANDERING]
    elif settings.speed is not None:
        steps[DIRECTED] = settings.speed / np.linalg.norm(motion.stretch[:axes])


def brownian_step(motion: Record) -> float:
    return float(np.sqrt(np.average(motion.steps[:DIRECTED] ** 2, weights=motion.shares[:DIRECTED])))


def overrule_camera(camera: Camera, settings: Settings, units: Units) -> Camera:
    if settings.noise is not None:
        camera = camera._replace(variance=1.0, floor=min(camera.floor, 1.0))
    if settings.gain is not None:
        camera = camera._replace(gain=settings.gain / abs(units.scale))
    return Camera(*map(float, camera))


def default_sigma_xi(model: Record, camera: Camera) -> float:
    """Twice the noise on a spot's flank. Any sharper, and the noise that enters and leaves the window decides."""
    return 2 * float(np.sqrt(1 + 0.5 * camera.gain * model.brightness))


def settings_used(settings: Settings, model: Record, units: Units, camera: Camera) -> Settings:
    """The settings with the estimates in their blanks. The last frame stays open: it would cut a longer movie."""
    axes, motion, scale = int(model.axes), model.motion, abs(units.scale)

    def ordered(vector: np.ndarray) -> Any:
        return tuple(vector[:axes][::-1]) if axes == 3 else vector[0]

    directed = motion.shares[DIRECTED] * (motion.persistence > 0.5)
    step = np.sqrt(motion.shares @ motion.steps**2) * motion.stretch
    information = 0.5 * model.brightness**2 / (1 + 0.4 * camera.gain * model.brightness)
    information *= np.prod(np.sqrt(np.pi) * model.sigma[:axes])
    estimates = {
        "particles": default_particles(model),
        "bin_size": ordered(np.maximum((information / model.sigma**2 + 1 / step**2) ** -0.5, 0.001)),
        "spot_sigma": ordered(model.sigma),
        "dark_spots": bool(units.scale < 0),
        "brightness": model.brightness * scale,
        "brightness_spread": model.brightness_spread,
        "density": max(model.density * model.extent.prod(), 0.01),
        "lifetime": model.lifetime,
        "motion": "brownian" if directed < 0.1 else "directed" if directed > 0.9 else "switching",
        "step_size": ordered(np.maximum(brownian_step(motion) * motion.stretch, 0.001)),
        "speed": motion.steps[DIRECTED] * np.linalg.norm(motion.stretch[:axes]),
        "gain": camera.gain * scale,
        "noise": np.sqrt(max(camera.variance, camera.floor)) * scale,
        "background": units.offset,
        "sigma_xi": default_sigma_xi(model, camera) * scale if settings.likelihood == "squares" else None,
        "threads": usable_cores(),
    }
    return replace(settings, **{name: value for name, value in estimates.items() if settings[name] is None})
