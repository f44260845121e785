"""Learn a movie by tracking a small part of it, a few times over, each time with what the last one showed."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice

import numpy as np

from napari_pctrack.kernels.lanes import LANES
from napari_pctrack.kernels.records import pick
from napari_pctrack.kernels.threads import in_parallel
from napari_pctrack.models.motion import typical_step
from napari_pctrack.models.spot import MISSING, Scene
from napari_pctrack.movie import Movie
from napari_pctrack.settings import SPECS, Settings
from napari_pctrack.tracking.learning.changes import with_jumps, without_jumps
from napari_pctrack.tracking.learning.decoys import search_with_decoys
from napari_pctrack.tracking.learning.fitting import fit_model
from napari_pctrack.tracking.learning.noise import fit_camera
from napari_pctrack.tracking.learning.null import (
    SHORTEST,
    TRUSTED,
    Null,
    Stretch,
    calibrate,
    count_flashes,
    unexplained,
)
from napari_pctrack.tracking.learning.sample import PILOT_POINTS
from napari_pctrack.tracking.learning.shapes import fit_tail
from napari_pctrack.tracking.learning.survey import survey
from napari_pctrack.tracking.linking.quality import confirmed, link
from napari_pctrack.tracking.linking.scores import Clutter
from napari_pctrack.tracking.state.appearance import size_of
from napari_pctrack.tracking.state.assumptions import apply_camera_settings, apply_settings, pilot_particles
from napari_pctrack.tracking.state.box import Box
from napari_pctrack.tracking.state.model import Model
from napari_pctrack.tracking.state.observations import Observations
from napari_pctrack.tracking.state.periods import Periods
from napari_pctrack.tracking.state.points import Point

_ROUNDS = 5  # at most: a click waits for them
_SETTLED = 0.15  # the change in the logs of the estimates below which another round is not worth its time
_RESIZED = 0.15  # the change in the log of the spots' size from which the background is made anew
_FIRST_FLASHES = 0.3  # of all points: so many that chance links cannot pay, so few that fast spots still can
_EACH_MODE, _LEAST_SWITCHING, _LEAST_SPREAD = 0.05, 0.08, 0.15  # the room that a pilot leaves for what it has not seen
_GAIN_PIXELS = 400_000  # enough to fill the camera fit's brightest group
# What a user chooses of the filter itself has no bearing on what the movie is like.
_BESIDE_THE_POINT = {"branching", "min_length", "only_alike", "smooth", "threads"} | {
    name for name, spec in SPECS.items() if spec.group in ("main", "filter")
}


def what_matters(settings: Settings) -> Settings:
    """Only those settings on which learning depends."""
    return Settings(**{name: value for name, value in settings.items() if name not in _BESIDE_THE_POINT})


@dataclass(frozen=True, eq=False)
class Learned:
    observations: Observations
    model: Model
    stretches: list[Stretch]  # of the pilot, for the null
    clutter: Clutter  # but for the penalty, which depends on the sensitivity
    area: float  # of the pilot's part, in pixels

    def null(self, sensitivity: float) -> Null:
        return calibrate(self.stretches, self.clutter, self.area, sensitivity)


def learn(
    movie: Movie, frames: range, box: Box, settings: Settings, threads: int = 1
) -> Generator[float, None, Learned]:
    """Yields the share that is done."""
    settings = what_matters(settings)
    seen = survey(movie, frames, box, settings, threads)
    observations, model, runs = seen.observations, seen.model, seen.runs
    area, ticks = observations.box.area * model.extent[2], min(map(len, runs))
    scenery = _sized(replace(observations, box=box), model, True).scenery
    structured = scenery is not None and scenery.shows(runs[0][0])
    for attempt in range(_ROUNDS):
        yield (attempt + 1) / (_ROUNDS + 1)
        if attempt == 0 or abs(np.log(size_of(model) / observations.size)) > _RESIZED:
            observations = _sized(observations, model, structured)
        before, explorer = model.clone(), _open_minded(model)
        tried = partial(search_with_decoys, observations, explorer, pilot_particles(model), -(-threads // len(runs)))
        scenes, residuals, found, decoys = zip(*in_parallel(tried, [run[:ticks] for run in runs], threads), strict=True)
        if attempt == 0:  # at first, any point may be one
            flashes = _FIRST_FLASHES * count_flashes(Point.join([*found]), model, area * ticks * len(runs))
        stretches = [_stretch(*each, explorer, flashes, ticks) for each in zip(found, decoys, strict=True)]
        clutter = calibrate(stretches, Clutter(structured=structured, flashes=flashes), area, 0.5).clutter
        linked = [link(each.points, each.periods, clutter, (0, ticks - 1), rounds=1) for each in stretches]
        flashes = count_flashes(Point.join([*map(unexplained, linked)]), model, area * ticks * len(runs))
        points = _good_tracks(linked, stretches)
        fit_model(model, points, area * len(runs), (0, ticks - 1), settings, PILOT_POINTS)
        if not model.tail:
            points["tick"] += ticks * points["period"]
            fit_tail(model, points, dict(enumerate(chain(*scenes))), threads)
        model.sigma[:2] = np.clip(model.sigma[:2], *seen.sigma_limits)
        apply_settings(model, settings, observations.units)
        if not len(points) and settings.density is None:  # what the survey took for spots was noise
            model.density = min(model.density, 1 / (box.area * model.extent[2]))
        if attempt == 0 and len(points):
            observations = _refit_gain(observations, runs[0], residuals[0], settings)
        if _change(before, model) < _SETTLED:
            break
    whole = _sized(replace(observations, box=box), model, structured)
    return Learned(whole, model, stretches, Clutter(structured=structured, flashes=flashes), area)


def _sized(observations: Observations, model: Model, structured: bool) -> Observations:
    observations = replace(observations, sigma=float(model.sigma[0]), size=float(size_of(model)), scenery=None)
    return (
        observations.with_scenery(model.brightness * np.exp(-model.brightness_spread)) if structured else observations
    )


def _stretch(points: np.ndarray, decoys: np.ndarray, model: Model, flashes: np.ndarray, ticks: int) -> Stretch:
    linked = link(points, Periods.of(model), Clutter(flashes=flashes), (0, ticks - 1), rounds=1)
    return Stretch(points, decoys, with_jumps(Periods.of(model), pick(linked, confirmed(linked, TRUSTED))), ticks)


def _good_tracks(linked: list[np.ndarray], stretches: list[Stretch]) -> np.ndarray:
    """Those of all stretches together, with each one's number as their `period`."""
    parts = []
    for number, (points, stretch) in enumerate(zip(linked, stretches, strict=True)):
        points = without_jumps(pick(points, confirmed(points, TRUSTED, min(SHORTEST, stretch.ticks))), stretch.periods)
        points["period"], points["track"] = number, points["track"] + sum(map(len, linked[:number]))
        parts.append(points)
    return Point.join(parts)


def _open_minded(model: Model) -> Model:
    """The model with room for what it has not yet seen, or one poor round would confirm itself."""
    model = model.clone()
    motion = model.motion
    motion.shares[:] = (1 - 3 * _EACH_MODE) * motion.shares + _EACH_MODE
    motion.switching = max(motion.switching, _LEAST_SWITCHING)
    model.brightness_spread = max(model.brightness_spread, _LEAST_SPREAD)
    return model


def _refit_gain(observations: Observations, frames: list[int], scenes: list[Scene], settings: Settings) -> Observations:
    """Narrow spots pass for noise. With those taken out, measure again how fast noise grows with light."""
    lights, residuals = [], []
    for frame, scene in islice(zip(frames, scenes, strict=False), max(_GAIN_PIXELS // scenes[0].residual.size, 2)):
        lights.append(observations.light(frame, observations.box._replace(top=scene.top, left=scene.left)))
        residuals.append(np.where(scene.variance < MISSING / 2, scene.residual, np.float32(np.nan))[..., :-LANES])
    fine, camera = fit_camera(np.concatenate(lights), np.concatenate(residuals)), observations.camera
    gain = fine.gain * max(camera.variance, camera.floor) / max(fine.variance, fine.floor)
    return replace(
        observations,
        camera=apply_camera_settings(camera._replace(gain=min(gain, camera.gain)), settings, observations.units),
    )


def _change(before: Model, after: Model) -> float:
    def summary(model: Model) -> np.ndarray:
        step = typical_step(model.motion)
        return np.log(
            [*model.sigma**2, model.brightness, step, np.sqrt(model.density), np.exp(model.elongation + model.tail)]
        )

    return float(np.abs(summary(after) - summary(before)).max())
