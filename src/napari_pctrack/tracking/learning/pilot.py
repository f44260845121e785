"""Learn a movie by tracking a small part of it, a few times over, each time with what the last one showed."""

from collections.abc import Generator
from dataclasses import replace
from itertools import islice

import numpy as np

from napari_pctrack.kernels.jit import Record
from napari_pctrack.kernels.lanes import LANES
from napari_pctrack.models.spot import MISSING, Scene
from napari_pctrack.movie import Movie
from napari_pctrack.settings import SPECS, Settings
from napari_pctrack.tracking.filters.bank import Sweep
from napari_pctrack.tracking.learning.clutter import measure_tolls
from napari_pctrack.tracking.learning.fitting import fit_model
from napari_pctrack.tracking.learning.noise import fit_camera
from napari_pctrack.tracking.learning.survey import Survey, survey
from napari_pctrack.tracking.linking.links import relink
from napari_pctrack.tracking.linking.quality import believable
from napari_pctrack.tracking.passes import birth_threshold, search
from napari_pctrack.tracking.state.assumptions import copy_model, default_particles, overrule, overrule_camera
from napari_pctrack.tracking.state.observations import Box, Footage, Timeline
from napari_pctrack.tracking.state.records import join

_ROUNDS = 5
_PILOT_PIXELS = 2_500_000
_PILOT_POINTS = 1000
_PILOT_SPOTS = 50  # in a frame
# What a user chooses of the filter itself has no bearing on what the movie is like.
_BESIDE_THE_POINT = {"min_length", "smooth", "threads"} | {
    name for name, spec in SPECS.items() if spec.group in ("main", "filter")
}


def what_matters(settings: Settings) -> Settings:
    """Only those settings on which learning depends."""
    return Settings(**{name: value for name, value in settings.items() if name not in _BESIDE_THE_POINT})


def learn(movie: Movie, frames: range, box: Box, settings: Settings) -> Generator[float, None, tuple[Footage, Record]]:
    """Yields the share that is done."""
    settings = what_matters(settings)
    seen = survey(movie, frames, box, settings)
    footage, model = seen.footage, seen.model
    part, counts = _pilot(seen)
    for attempt in range(_ROUNDS):
        yield (attempt + 1) / (_ROUNDS + 1)
        scenes = [footage.scene(frame, part) for frame in counts]
        if attempt == 0 and footage.noisy:
            model.toll, model.still_toll = measure_tolls(scenes, model, footage.camera)
        before, explorer = copy_model(model), _open_minded(model)
        ticks = (0, len(scenes) - 1)
        sweep = Sweep(explorer, default_particles(model))
        threshold = birth_threshold(model, 0.5)
        points = join([search(sweep, scene, tick, threshold) for tick, scene in enumerate(scenes)])
        points = believable(relink(points, explorer, ticks, rounds=1), model, quality=3, length=min(3, len(scenes)))
        fit_model(model, points, part.area * model.extent[2], ticks, settings, _PILOT_POINTS)
        model.sigma[:2] = np.clip(model.sigma[:2], *seen.sigma_limits)
        overrule(model, settings, footage.units)
        if not len(points) and settings.density is None:  # what the survey took for spots was noise
            model.density = min(model.density, 1 / (footage.box.area * model.extent[2]))
        if attempt == 0 and len(points):
            footage = _refit_gain(footage, counts, scenes, settings)
        footage = replace(footage, sigma=float(model.sigma[0]))
        if _change(before, model) < 0.15:
            break
    return footage, model


def _pilot(seen: Survey) -> tuple[Box, list[np.ndarray]]:
    """A stretch of frames and a part of the picture with enough spots to learn from."""
    footage, spots, depth = seen.footage, seen.spots, seen.model.extent[2]
    tally = np.array([(spots["tick"] == frame).sum() for frame in seen.frames])
    busy = np.flatnonzero(tally >= 0.7 * tally.max())
    frame = seen.frames[busy[len(busy) // 2]]
    here = spots["prior"][spots["tick"] == frame, :2]
    reach = max(np.sqrt(_PILOT_PIXELS / 24 / depth) / 2, 15 * footage.sigma, 48)
    centre = np.array([footage.box.left + footage.box.right, footage.box.top + footage.box.bottom]) / 2
    if len(here):
        centre = here[np.abs(here - np.median(here, axis=0)).max(axis=1).argmin()]
        distances = np.sort(np.abs(here - centre).max(axis=1))
        reach = min(reach, max(distances[_PILOT_SPOTS], 24 * footage.sigma)) if len(here) > _PILOT_SPOTS else reach
    part = footage.box.around(centre[0], centre[1], reach)
    inside = (np.abs(here - centre).max(axis=1) <= reach).sum() + 1
    length = int(np.clip(min(_PILOT_PIXELS / (part.area * depth), _PILOT_POINTS / inside), 10, 40))
    first = max(min(frame - length // 2, footage.frames.stop - length), footage.frames.start)
    timeline = Timeline(footage, first)
    return part, [footage.movie[timeline.spans[tick].start] for tick in islice(timeline.walk(1), length)]


def _open_minded(model: Record) -> Record:
    """The model with room for what it has not yet seen, or one poor round would confirm itself."""
    model = copy_model(model)
    motion = model.motion
    motion.shares[:] = 0.85 * motion.shares + 0.05
    motion.switching = max(motion.switching, 0.08)
    model.brightness_spread = max(model.brightness_spread, 0.15)
    return model


def _refit_gain(footage: Footage, counts: list[np.ndarray], scenes: list[Scene], settings: Settings) -> Footage:
    """Narrow spots pass for noise. With those taken out, measure again how fast noise grows with light."""
    lights, residuals = [], []
    for frame, scene in list(zip(counts, scenes, strict=True))[: max(400_000 // scenes[0].residual.size, 2)]:
        _, rows, columns = scene.residual.shape
        lights.append(
            footage.units.light(Box(scene.top, scene.top + rows, scene.left, scene.left + columns - LANES).cut(frame))
        )
        residuals.append(np.where(scene.variance < MISSING / 2, scene.residual, np.float32(np.nan))[..., :-LANES])
    fine, camera = fit_camera(np.concatenate(lights), np.concatenate(residuals)), footage.camera
    gain = fine.gain * max(camera.variance, camera.floor) / max(fine.variance, fine.floor)
    return replace(
        footage, camera=overrule_camera(camera._replace(gain=min(gain, camera.gain)), settings, footage.units)
    )


def _change(before: Record, after: Record) -> float:
    def summary(model: Record) -> np.ndarray:
        step = np.sqrt(model.motion.shares @ model.motion.steps**2)
        return np.log([*model.sigma**2, model.brightness, step, np.sqrt(model.density)])

    return float(np.abs(summary(after) - summary(before)).max())
