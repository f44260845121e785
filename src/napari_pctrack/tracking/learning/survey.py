"""A first look at a few frames: the camera, the spots' size and brightness, and where to learn more."""

from dataclasses import dataclass, replace
from itertools import chain
from statistics import median_low

import numpy as np

from napari_pctrack.errors import PctrackError
from napari_pctrack.kernels.records import pick
from napari_pctrack.kernels.threads import in_parallel
from napari_pctrack.models.camera import Camera, Units
from napari_pctrack.models.missing import find_fill, without_fill
from napari_pctrack.models.spot import Scene
from napari_pctrack.movie import Movie
from napari_pctrack.settings import Settings
from napari_pctrack.tracking.filters.births import find_births
from napari_pctrack.tracking.filters.live import to_points
from napari_pctrack.tracking.filters.roundness import measure_roundness
from napari_pctrack.tracking.learning.clutter import excess_noise, usual_clutter
from napari_pctrack.tracking.learning.noise import choose_units, fit_camera, thin_out
from napari_pctrack.tracking.learning.sample import choose_sample, sample_frames
from napari_pctrack.tracking.learning.scales import Guess, guess_spots
from napari_pctrack.tracking.learning.shapes import fit_form
from napari_pctrack.tracking.state.assumptions import (
    apply_camera_settings,
    apply_settings,
    detectability,
    first_model,
    per_axis,
)
from napari_pctrack.tracking.state.box import Box
from napari_pctrack.tracking.state.model import Model
from napari_pctrack.tracking.state.observations import Observations, reader
from napari_pctrack.tracking.state.points import Point

_ISOLATED = 0.6  # the roundness of a single spot
_CLEAR = 4.5  # standard deviations: a peak that is hardly ever noise
_ROUNDS, _SETTLED = 3, 0.25  # of fitting the width, and the change in its log that ends them; the pilot does the rest
_SHAPE_FRAMES = 10  # at most, of those runs
_CLIPPED = 0.1  # the share of pixels at the lowest value from which dips no longer show the noise
_SHARPEST = 0.4  # of the best peaks' evidence: those above it are surely spots, not texture
_FEW = 3  # spots, the fewest that give a median; and one in so many must be isolated for theirs to count
_DISC = 1.2  # a disc's width at half height, over that of the bell with its curvature
_PAIR = 0.7  # a spot's width over that of a close pair
_BARELY_SEEN = 4  # standard deviations: the brightness assumed where no spot is clear
_BRIGHTNESS_SPREAD, _WIDTH_SPREAD, _FIXED_WIDTH = 0.5, 0.1, 0.01  # wide enough for the pilot to find the true ones
_NARROWER, _WIDER = 0.6, 1.15  # how far the pilot may move a plain width: overlaps widen it more than noise narrows it
_LEAST_LEVEL = 0.2  # of the noise: below it, the fit has found no spot at the peak
_NEAR_CEILING = 0.1  # of the noise, so that rounding does not hide a saturated pixel


@dataclass(frozen=True)
class Survey:
    observations: Observations  # of the part of the picture to learn from
    model: Model
    runs: list[list[int]]  # of frames, likewise
    sigma_limits: tuple[float, float]


def survey(movie: Movie, frames: range, box: Box, settings: Settings, threads: int) -> Survey:
    observations, guess, chosen, clipped = _first_look(movie, frames, box, settings, threads)
    model = first_model(movie.shape[1:], guess.sigma, settings)
    _, best, _ = _look(observations, chosen, model, clipped, threads)
    part, runs = choose_sample(observations, best, chosen, model.extent[2])
    observations = replace(observations, repeats=median_low(np.diff(runs[0]).tolist() or [1]))
    model.density = max(len(best) / len(chosen), 1) / (box.area * model.extent[2])
    chosen = [*chain(*runs)][:: sum(map(len, runs)) // _SHAPE_FRAMES + 1]
    height = float(np.median(best["level"])) if len(best) else np.inf
    for attempt in range(_ROUNDS):
        before, size = model.sigma[0], model.sigma[0] * np.exp(guess.spread + 0.5 * model.elongation)
        observations = replace(observations, box=part, sigma=float(before), size=float(size)).with_scenery(height)
        scenes, best, excess = _look(observations, chosen, model, clipped, threads)
        if attempt == 0:
            fit_form(model, best, scenes)
        shaped = attempt == 0 and bool(model.elongation or model.flatness)
        measured = shaped or _fit_width(model, best, _CLEAR * np.sqrt(excess))
        limits = guess.limits[0], guess.limits[1] * (_DISC if model.flatness and settings.spot_sigma is None else 1)
        model.sigma[:] *= np.clip(model.sigma[0], *limits) / model.sigma[0]
        if abs(np.log(model.sigma[0] / before)) < _SETTLED and (attempt or not model.elongation):
            break
    scene = scenes[chosen[0]]
    light = observations.light(chosen[0], part._replace(top=scene.top, left=scene.left))
    observations, rescale = _in_units_of_noise(
        observations, excess * usual_clutter(scene, light, observations.camera), settings
    )
    model.brightness = np.median(best["level"]) / rescale if len(best) else _BARELY_SEEN / detectability(model, 1.0)
    # With no isolated spot to go by, a filter that may widen would swallow a pair.
    model.width_spread = max(_WIDTH_SPREAD, guess.spread) if measured or len(best) < _FEW else _FIXED_WIDTH
    model.brightness_spread = _BRIGHTNESS_SPREAD
    apply_settings(model, settings, observations.units)
    if measured and np.median(best["evidence"]) > 2 * _CLEAR * np.sqrt(excess):  # their width is beyond doubt
        limits = max(limits[0], _NARROWER * model.sigma[0]), min(limits[1], _WIDER * model.sigma[0])
    return Survey(observations, model, runs, limits)


def _first_look(
    movie: Movie, frames: range, box: Box, settings: Settings, threads: int
) -> tuple[Observations, Guess, list[int], bool]:
    """Also gives the frames looked at, and whether their dips are clipped to black."""
    chosen = sample_frames(movie.__getitem__, frames, box, int(np.prod(movie.shape[1:-2])))
    if not chosen:
        raise PctrackError(
            f"{movie.name} is constant: in each frame all pixels have the same value, so there is nothing to track. "
            "Check that this is the right movie, channel and region."
        )
    samples = [movie[frame] for frame in chosen]
    fill = find_fill(np.stack([box.cut(sample) for sample in samples]))
    counts = np.stack([box.cut(without_fill(sample, fill)) for sample in samples])
    units, noisy = choose_units(counts)
    lights = np.stack([units.light(frame) for frame in counts])
    given = per_axis(settings, "spot_sigma", len(movie.shape) - 1)
    guess = guess_spots(lights, None if given is None else float(given[0]), settings.dark_spots, threads)
    if guess.dark:
        units, lights = Units(units.offset, -units.scale), -lights
    images, size = lights.reshape(-1, *lights.shape[-2:]), guess.sigma * float(np.exp(guess.spread))
    observations = Observations(
        reader(movie, fill), frames, box, units, fit_camera(images, images), noisy, guess.sigma, size
    )
    return observations, guess, chosen, bool(np.mean(thin_out(lights) == np.nanmin(lights)) > _CLIPPED)


def _look(
    observations: Observations, frames: list[int], model: Model, clipped: bool, threads: int
) -> tuple[dict[int, Scene], np.ndarray, float]:
    """The frames' scenes, the sharpest spots in them, and the excess of noise at their scale."""
    scenes = dict(zip(frames, observations.scenes(frames, threads), strict=True))
    excess = excess_noise(list(scenes.values()), model, observations.camera, clipped)
    return scenes, _sharpest_spots(scenes, model, _CLEAR * np.sqrt(excess), threads), excess


def _fit_width(model: Model, spots: np.ndarray, clear: float) -> bool:
    """Says whether enough were isolated to measure it."""
    isolated = pick(spots, spots["roundness"] > _ISOLATED)
    if measured := len(isolated) >= max(_FEW, len(spots) / _FEW):
        # Peaks that barely stand out are partly noise, which is narrow.
        trust = np.clip(np.median(isolated["evidence"]) / clear - 1, 0, 1)
        model.sigma[:] *= np.exp(np.median(isolated["width"]).clip(min=-trust * np.log(2)))
    elif len(spots) >= _FEW:  # pairs, taken for wide spots
        model.sigma[:] *= max(_PAIR, 1 / model.sigma[0])
    return measured


def _sharpest_spots(scenes: dict[int, Scene], model: Model, threshold: float, threads: int) -> np.ndarray:
    def spots_in(frame: int) -> np.ndarray:
        spots = find_births(scenes[frame], model, threshold)
        spots["tick"], spots["height"], spots["visible"] = frame, spots["level"], 1
        measure_roundness(spots, scenes[frame], model)
        return to_points(spots)

    spots = Point.join(in_parallel(spots_in, scenes, threads))
    spots = pick(spots, spots["level"] > _LEAST_LEVEL)
    if not len(spots):
        return spots
    return pick(spots, spots["evidence"] >= _SHARPEST * np.sort(spots["evidence"])[-len(scenes) :].mean())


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
    units = Units(offset + shift * scale, scale * unit)
    return replace(observations, units=units, camera=apply_camera_settings(camera, settings, units), scenery=None), unit
