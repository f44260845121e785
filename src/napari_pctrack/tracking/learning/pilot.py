"""Learn a movie by tracking a small part of it, a few times over, each time with what the last one showed."""

from collections.abc import Generator
from dataclasses import replace
from itertools import islice

import numpy as np

from napari_pctrack.kernels.lanes import LANES
from napari_pctrack.models.spot import MISSING, Scene
from napari_pctrack.movie import Movie
from napari_pctrack.settings import SPECS, Settings
from napari_pctrack.tracking.filters.bank import FilterBank
from napari_pctrack.tracking.learning.clutter import measure_penalties
from napari_pctrack.tracking.learning.fitting import TRUSTED, fit_model
from napari_pctrack.tracking.learning.noise import fit_camera
from napari_pctrack.tracking.learning.survey import Survey, survey
from napari_pctrack.tracking.linking.links import relink
from napari_pctrack.tracking.linking.quality import confirmed
from napari_pctrack.tracking.passes import birth_threshold, search
from napari_pctrack.tracking.state.assumptions import apply_camera_settings, apply_settings, default_particles
from napari_pctrack.tracking.state.model import Model
from napari_pctrack.tracking.state.observations import Box, Observations, Timeline
from napari_pctrack.tracking.state.points import Point

_ROUNDS = 5  # at most: a click waits for them
_SETTLED = 0.15  # the change in the logs of the estimates below which another round is not worth its time
_PILOT_PIXELS = 2_500_000  # ten frames of 512 × 512: time against how much of the movie is seen
_PILOT_POINTS = 1000  # enough for a step size to about 3%
_PILOT_SPOTS = 50  # in a frame, which leaves those points twenty frames
_FEWEST_FRAMES, _USUAL_FRAMES, _MOST_FRAMES = 10, 24, 40  # fewer show no runs; more add little
_LEAST_PIXELS, _LEAST_WIDTHS, _CROWD_WIDTHS = 48, 15, 24  # half the part's side, so that spots stay in it for a while
_BUSY = 0.7  # of the most spots in a surveyed frame: a pilot avoids frames that have bleached
_SHORTEST = 3  # points in a track to learn from, the fewest that show a turn
_EACH_MODE, _LEAST_SWITCHING, _LEAST_SPREAD = 0.05, 0.08, 0.15  # the room that a pilot leaves for what it has not seen
_GAIN_PIXELS = 400_000  # enough to fill the camera fit's brightest group
# What a user chooses of the filter itself has no bearing on what the movie is like.
_BESIDE_THE_POINT = {"min_length", "smooth", "threads"} | {
    name for name, spec in SPECS.items() if spec.group in ("main", "filter")
}


def what_matters(settings: Settings) -> Settings:
    """Only those settings on which learning depends."""
    return Settings(**{name: value for name, value in settings.items() if name not in _BESIDE_THE_POINT})


def learn(
    movie: Movie, frames: range, box: Box, settings: Settings
) -> Generator[float, None, tuple[Observations, Model]]:
    """Yields the share that is done."""
    settings = what_matters(settings)
    seen = survey(movie, frames, box, settings)
    observations, model = seen.observations, seen.model
    part, counts = _pilot(seen)
    for attempt in range(_ROUNDS):
        yield (attempt + 1) / (_ROUNDS + 1)
        scenes = [observations.scene(frame, part) for frame in counts]
        if attempt == 0 and observations.noisy:
            model.clutter_penalty, model.still_penalty = measure_penalties(scenes, model, observations.camera)
        before, explorer = model.clone(), _open_minded(model)
        ticks = (0, len(scenes) - 1)
        bank = FilterBank(explorer, default_particles(model))
        threshold = birth_threshold(model, 0.5)
        points = Point.join([search(bank, scene, tick, threshold) for tick, scene in enumerate(scenes)])
        points = confirmed(relink(points, explorer, ticks, rounds=1), model, TRUSTED, min(_SHORTEST, len(scenes)))
        fit_model(model, points, part.area * model.extent[2], ticks, settings, _PILOT_POINTS)
        model.sigma[:2] = np.clip(model.sigma[:2], *seen.sigma_limits)
        apply_settings(model, settings, observations.units)
        if not len(points) and settings.density is None:  # what the survey took for spots was noise
            model.density = min(model.density, 1 / (observations.box.area * model.extent[2]))
        if attempt == 0 and len(points):
            observations = _refit_gain(observations, counts, scenes, settings)
        observations = replace(observations, sigma=float(model.sigma[0]))
        if _change(before, model) < _SETTLED:
            break
    return observations, model


def _pilot(seen: Survey) -> tuple[Box, list[np.ndarray]]:
    """A stretch of frames and a part of the picture with enough spots to learn from."""
    observations, spots, depth = seen.observations, seen.spots, seen.model.extent[2]
    tally = np.array([(spots["tick"] == frame).sum() for frame in seen.frames])
    busy = np.flatnonzero(tally >= _BUSY * tally.max())
    frame = seen.frames[busy[len(busy) // 2]]
    here = spots["position"][spots["tick"] == frame, :2]
    reach = max(np.sqrt(_PILOT_PIXELS / _USUAL_FRAMES / depth) / 2, _LEAST_WIDTHS * observations.sigma, _LEAST_PIXELS)
    centre = (
        np.array([observations.box.left + observations.box.right, observations.box.top + observations.box.bottom]) / 2
    )
    if len(here):
        centre = here[np.abs(here - np.median(here, axis=0)).max(axis=1).argmin()]
        distances = np.sort(np.abs(here - centre).max(axis=1))
        reach = (
            min(reach, max(distances[_PILOT_SPOTS], _CROWD_WIDTHS * observations.sigma))
            if len(here) > _PILOT_SPOTS
            else reach
        )
    part = observations.box.around(centre[0], centre[1], reach)
    inside = (np.abs(here - centre).max(axis=1) <= reach).sum() + 1
    length = int(
        np.clip(min(_PILOT_PIXELS / (part.area * depth), _PILOT_POINTS / inside), _FEWEST_FRAMES, _MOST_FRAMES)
    )
    first = max(min(frame - length // 2, observations.frames.stop - length), observations.frames.start)
    timeline = Timeline(observations, first)
    return part, [observations.movie[timeline.spans[tick].start] for tick in islice(timeline.walk(1), length)]


def _open_minded(model: Model) -> Model:
    """The model with room for what it has not yet seen, or one poor round would confirm itself."""
    model = model.clone()
    motion = model.motion
    motion.shares[:] = (1 - 3 * _EACH_MODE) * motion.shares + _EACH_MODE
    motion.switching = max(motion.switching, _LEAST_SWITCHING)
    model.brightness_spread = max(model.brightness_spread, _LEAST_SPREAD)
    return model


def _refit_gain(
    observations: Observations, counts: list[np.ndarray], scenes: list[Scene], settings: Settings
) -> Observations:
    """Narrow spots pass for noise. With those taken out, measure again how fast noise grows with light."""
    lights, residuals = [], []
    for frame, scene in list(zip(counts, scenes, strict=True))[: max(_GAIN_PIXELS // scenes[0].residual.size, 2)]:
        _, rows, columns = scene.residual.shape
        lights.append(
            observations.units.light(
                Box(scene.top, scene.top + rows, scene.left, scene.left + columns - LANES).cut(frame)
            )
        )
        residuals.append(np.where(scene.variance < MISSING / 2, scene.residual, np.float32(np.nan))[..., :-LANES])
    fine, camera = fit_camera(np.concatenate(lights), np.concatenate(residuals)), observations.camera
    gain = fine.gain * max(camera.variance, camera.floor) / max(fine.variance, fine.floor)
    return replace(
        observations,
        camera=apply_camera_settings(camera._replace(gain=min(gain, camera.gain)), settings, observations.units),
    )


def _change(before: Model, after: Model) -> float:
    def summary(model: Model) -> np.ndarray:
        step = np.sqrt(model.motion.shares @ model.motion.steps**2)
        return np.log([*model.sigma**2, model.brightness, step, np.sqrt(model.density)])

    return float(np.abs(summary(after) - summary(before)).max())
