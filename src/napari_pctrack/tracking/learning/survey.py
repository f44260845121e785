"""A first look at a few frames: the camera, the spots' size and brightness, and where to learn more."""

from dataclasses import dataclass, replace

import numpy as np

from napari_pctrack.errors import PctrackError
from napari_pctrack.kernels.records import pick
from napari_pctrack.models.camera import Camera, Units
from napari_pctrack.models.spot import Scene
from napari_pctrack.movie import Movie
from napari_pctrack.settings import Settings
from napari_pctrack.tracking.filters.births import find_births
from napari_pctrack.tracking.filters.live import to_points
from napari_pctrack.tracking.filters.roundness import measure_roundness
from napari_pctrack.tracking.learning.blobs import guess_spots
from napari_pctrack.tracking.learning.clutter import excess_noise, usual_clutter
from napari_pctrack.tracking.learning.noise import choose_units, fit_camera, thin_out
from napari_pctrack.tracking.state.assumptions import (
    apply_camera_settings,
    apply_settings,
    detectability,
    first_model,
    per_axis,
)
from napari_pctrack.tracking.state.model import Model
from napari_pctrack.tracking.state.observations import Box, Observations
from napari_pctrack.tracking.state.points import Point

_SURVEY_PIXELS = 800_000  # three frames of 512 × 512: time against how much of the movie is seen
_FEWEST_FRAMES, _MOST_FRAMES = 3, 12  # so that one odd frame does not decide, and small ones are not all read
_MOST_TRIED = 200  # frames, in search of one that is not blank
_ISOLATED = 0.6  # the roundness of a single spot
_CLEAR = 4.5  # standard deviations: a peak that is hardly ever noise
_ROUNDS, _SETTLED = 3, 0.25  # of fitting the width, and the change in its log that ends them; the pilot does the rest
_CLIPPED = 0.1  # the share of pixels at the lowest value from which dips no longer show the noise
_SHARPEST = 0.4  # of the best peaks' evidence: those above it are surely spots, not texture
_FEW = 3  # spots, the fewest that give a median; and one in so many must be isolated for theirs to count
_PAIR = 0.7  # a spot's width over that of a close pair
_BARELY_SEEN = 4  # standard deviations: the brightness assumed where no spot is clear
_BRIGHTNESS_SPREAD, _WIDTH_SPREAD, _FIXED_WIDTH = 0.5, 0.1, 0.01  # wide enough for the pilot to find the true ones
_NARROWER, _WIDER = 0.7, 1.15  # how far the pilot may move a plain width: overlaps widen it more than noise narrows it
_LEAST_LEVEL = 0.2  # of the noise: below it, the fit has found no spot at the peak
_NEAR_CEILING = 0.1  # of the noise, so that rounding does not hide a saturated pixel


@dataclass(frozen=True)
class Survey:
    observations: Observations
    model: Model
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
    observations = Observations(movie, frames, box, units, fit_camera(images, images), guess.sigma, noisy)
    model = first_model(movie.shape[1:], guess.sigma, settings)
    clipped = bool(np.mean(thin_out(lights) == np.nanmin(lights)) > _CLIPPED)
    for _ in range(_ROUNDS):
        scenes = [observations.scene(sample) for sample in samples]
        excess = excess_noise(scenes, model, observations.camera, clipped)
        spots = _clear_spots(scenes, chosen, model, _CLEAR * np.sqrt(excess))
        best = (
            pick(spots, spots["evidence"] >= _SHARPEST * np.sort(spots["evidence"])[-len(chosen) :].mean())
            if len(spots)
            else spots
        )
        isolated, wanted = pick(best, best["roundness"] > _ISOLATED), model.sigma[0]
        if measured := len(isolated) >= max(_FEW, len(best) / _FEW):
            wanted *= np.exp(np.median(isolated["width"]))
        elif len(best) >= _FEW:  # pairs, taken for wide spots
            wanted = max(_PAIR * wanted, 1.0)
        wanted = np.clip(wanted, *guess.limits)
        change = wanted / model.sigma[0]
        model.sigma[:] *= change
        observations = replace(observations, sigma=float(wanted))
        if abs(np.log(change)) < _SETTLED:
            break
    clutter = usual_clutter(
        scenes[0],
        units.light(samples[0][..., scenes[0].top : box.bottom, scenes[0].left : box.right]),
        observations.camera,
    )
    observations, rescale = _in_units_of_noise(observations, excess * clutter, settings)
    observations = replace(
        observations, camera=apply_camera_settings(observations.camera, settings, observations.units)
    )
    model.brightness = np.median(best["level"]) / rescale if len(best) else _BARELY_SEEN / detectability(model, 1.0)
    # With no isolated spot to go by, a filter that may widen would swallow a pair.
    model.width_spread = _WIDTH_SPREAD if measured or len(best) < _FEW else _FIXED_WIDTH
    model.brightness_spread = _BRIGHTNESS_SPREAD
    model.density = max(len(best) / len(chosen), 1) / (box.area * model.extent[2])
    apply_settings(model, settings, observations.units)
    limits = guess.limits
    if measured and np.median(best["evidence"]) > 2 * _CLEAR * np.sqrt(excess):  # their width is beyond doubt
        limits = (max(limits[0], _NARROWER * observations.sigma), min(limits[1], _WIDER * observations.sigma))
    return Survey(observations, model, best, chosen, limits)


def _sample(movie: Movie, frames: range, box: Box) -> tuple[list[int], list[np.ndarray]]:
    """Some frames that are not blank, spread over the range."""
    wanted = int(
        np.clip(_SURVEY_PIXELS // (box.area * np.prod(movie.shape[1:-2], dtype=int)), _FEWEST_FRAMES, _MOST_FRAMES)
    )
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


def _clear_spots(scenes: list[Scene], frames: list[int], model: Model, threshold: float) -> np.ndarray:
    found = [to_points(find_births(scene, model, threshold)) for scene in scenes]
    for frame, scene, spots in zip(frames, scenes, found, strict=True):
        spots["tick"], spots["height"] = frame, spots["level"]
        measure_roundness(spots, scene, model)
    spots = Point.join(found)
    return pick(spots, spots["level"] > _LEAST_LEVEL)


def _in_units_of_noise(observations: Observations, excess: float, settings: Settings) -> tuple[Observations, float]:
    """The observations in units in which typical background has a variance of 1, and their size in the old ones."""
    (offset, scale), camera = observations.units, observations.camera
    unit = np.sqrt(excess * max(camera.variance, camera.floor))
    if settings.noise is not None:
        unit = settings.noise / abs(scale)
    shift = 0.0 if settings.background is None else (settings.background - offset) / scale
    camera = Camera(
        excess * (camera.variance + camera.gain * shift) / unit**2,
        excess * camera.gain / unit,
        excess * camera.floor / unit**2,
        (camera.ceiling - shift) / unit - _NEAR_CEILING,
    )
    return replace(observations, units=Units(offset + shift * scale, scale * unit), camera=camera), unit
