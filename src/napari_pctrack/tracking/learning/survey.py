"""A first look at a few frames: the camera, the spots' size and brightness, and where to learn more."""

from dataclasses import dataclass, replace

import numpy as np

from napari_pctrack.errors import PctrackError
from napari_pctrack.kernels.jit import Record
from napari_pctrack.models.camera import Camera, Units
from napari_pctrack.models.spot import Scene
from napari_pctrack.movie import Movie
from napari_pctrack.settings import Settings
from napari_pctrack.tracking.filters.births import find_births
from napari_pctrack.tracking.filters.roundness import measure_roundness
from napari_pctrack.tracking.learning.blobs import guess_spots
from napari_pctrack.tracking.learning.clutter import excess_noise, usual_clutter
from napari_pctrack.tracking.learning.noise import choose_units, fit_camera, thin_out
from napari_pctrack.tracking.state.assumptions import detectability, first_model, overrule, overrule_camera, per_axis
from napari_pctrack.tracking.state.observations import Box, Footage
from napari_pctrack.tracking.state.records import join, pick

_SURVEY_PIXELS = 800_000
_MOST_TRIED = 200  # frames, in search of one that is not blank
_LONE = 0.6  # the roundness of a single spot
_CLEAR = 4.5  # standard deviations: a peak that is hardly ever noise


@dataclass(frozen=True)
class Survey:
    footage: Footage
    model: Record
    spots: np.ndarray  # the clear ones; `tick` is the frame that each was seen in
    frames: list[int]
    sigma_limits: tuple[float, float]


def survey(movie: Movie, frames: range, box: Box, settings: Settings) -> Survey:
    chosen, samples = _sample(movie, frames, box)
    counts = np.stack([box.cut(sample) for sample in samples])
    units, noisy = choose_units(counts)
    lights = np.stack([units.light(frame) for frame in counts])
    given = per_axis(settings, "spot_sigma", len(movie.shape) - 1)
    guess = guess_spots(lights, None if given is None else float(given[0]), settings.dark_spots)
    if guess.dark:
        units, lights = Units(units.offset, -units.scale), -lights
    images = lights.reshape(-1, *lights.shape[-2:])
    footage = Footage(movie, frames, box, units, fit_camera(images, images), guess.sigma, noisy)
    model = first_model(movie.shape[1:], guess.sigma, settings)
    clipped = bool(np.mean(thin_out(lights) == np.nanmin(lights)) > 0.1)
    for _ in range(3):
        scenes = [footage.scene(sample) for sample in samples]
        excess = excess_noise(scenes, model, footage.camera, clipped)
        spots = _clear_spots(scenes, chosen, model, _CLEAR * np.sqrt(excess))
        # The sharpest are surely spots.
        best = (
            pick(spots, spots["evidence"] >= 0.4 * np.sort(spots["evidence"])[-len(chosen) :].mean())
            if len(spots)
            else spots
        )
        lone, wanted = pick(best, best["roundness"] > _LONE), model.sigma[0]
        if measured := len(lone) >= max(3, len(best) / 3):
            wanted *= np.exp(np.median(lone["width"]))
        elif len(best) >= 3:  # pairs, taken for wide spots
            wanted = max(0.7 * wanted, 1.0)
        wanted = np.clip(wanted, *guess.limits)
        change = wanted / model.sigma[0]
        model.sigma[:] *= change
        footage = replace(footage, sigma=float(wanted))
        if abs(np.log(change)) < 0.25:
            break
    clutter = usual_clutter(
        scenes[0], units.light(samples[0][..., scenes[0].top : box.bottom, scenes[0].left : box.right]), footage.camera
    )
    footage, rescale = _in_units_of_noise(footage, excess * clutter, settings)
    footage = replace(footage, camera=overrule_camera(footage.camera, settings, footage.units))
    model.brightness = np.median(best["level"]) / rescale if len(best) else 4 / detectability(model, 1.0)
    # With no lone spot to go by, a filter that may widen would swallow a pair.
    model.brightness_spread, model.width_spread = 0.5, 0.1 if measured or len(best) < 3 else 0.01
    model.density = max(len(best) / len(chosen), 1) / (box.area * model.extent[2])
    overrule(model, settings, footage.units)
    limits = guess.limits
    if measured and np.median(best["evidence"]) > 2 * _CLEAR * np.sqrt(excess):  # their width is beyond doubt
        limits = (max(limits[0], 0.7 * footage.sigma), min(limits[1], 1.15 * footage.sigma))
    return Survey(footage, model, best, chosen, limits)


def _sample(movie: Movie, frames: range, box: Box) -> tuple[list[int], list[np.ndarray]]:
    """Some frames that are not blank, spread over the range."""
    wanted = int(np.clip(_SURVEY_PIXELS // (box.area * np.prod(movie.shape[1:-2], dtype=int)), 3, 12))
    found: dict[int, np.ndarray] = {}
    for count in (wanted, _MOST_TRIED):
        for frame in dict.fromkeys(frames[int((k + 0.5) * len(frames) / count)] for k in range(count)):
            counts = movie[frame]
            part = box.cut(counts)
            if len(found) < wanted and np.fmax.reduce(part, axis=None) > np.fmin.reduce(part, axis=None):
                found[frame] = counts
        if found:
            return list(found), list(found.values())
    raise PctrackError(
        f"{movie.name} is constant: in each frame all pixels have the same value, so there is nothing to track. "
        "Check that this is the right movie, channel and region."
    )


def _clear_spots(scenes: list[Scene], frames: list[int], model: Record, threshold: float) -> np.ndarray:
    found = [find_births(scene, model, threshold) for scene in scenes]
    for frame, scene, spots in zip(frames, scenes, found, strict=True):
        spots["tick"], spots["height"] = frame, spots["level"]
        measure_roundness(spots, scene, model)
    spots = join(found)
    return pick(spots, spots["level"] > 0.2)


def _in_units_of_noise(footage: Footage, excess: float, settings: Settings) -> tuple[Footage, float]:
    """The footage in units in which typical background has a variance of 1, and their size in the old ones."""
    (offset, scale), camera = footage.units, footage.camera
    unit = np.sqrt(excess * max(camera.variance, camera.floor))
    if settings.noise is not None:
        unit = settings.noise / abs(scale)
    shift = 0.0 if settings.background is None else (settings.background - offset) / scale
    camera = Camera(
        excess * (camera.variance + camera.gain * shift) / unit**2,
        excess * camera.gain / unit,
        excess * camera.floor / unit**2,
        (camera.ceiling - shift) / unit - 0.1,
    )
    return replace(footage, units=Units(offset + shift * scale, scale * unit), camera=camera), unit
