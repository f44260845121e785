"""Try one reading of a movie: track a small part of it, a few times over, each time with what the last one showed."""

from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from napari_pctrack.kernels.lanes import LANES
from napari_pctrack.kernels.records import copy_of, pick
from napari_pctrack.kernels.threads import in_parallel
from napari_pctrack.models.motion import typical_step
from napari_pctrack.models.spot import MISSING, Scene
from napari_pctrack.settings import Settings
from napari_pctrack.tracking.filters.light import subtract_all
from napari_pctrack.tracking.filters.live import to_filters
from napari_pctrack.tracking.learning.candidates import Candidate
from napari_pctrack.tracking.learning.changes import with_jumps, without_jumps
from napari_pctrack.tracking.learning.decoys import search_with_decoys
from napari_pctrack.tracking.learning.fitting import fit_model
from napari_pctrack.tracking.learning.glance import Glance
from napari_pctrack.tracking.learning.noise import excess_noise, fit_camera, noise_memory
from napari_pctrack.tracking.learning.priors import MOST_FLASHES, POINT_SIGMAS
from napari_pctrack.tracking.learning.realness import (
    SHORTEST,
    TRUSTED,
    Stretch,
    calibrate,
    count_flashes,
    is_clear,
    unexplained,
)
from napari_pctrack.tracking.learning.sample import PILOT_POINTS, evenly, ticks_for
from napari_pctrack.tracking.learning.shadows import cast_shadows
from napari_pctrack.tracking.learning.shapes import fit_form, fit_tail
from napari_pctrack.tracking.learning.survey import in_units_of_noise, survey
from napari_pctrack.tracking.linking.quality import confirmed, link
from napari_pctrack.tracking.linking.scores import Clutter
from napari_pctrack.tracking.state.appearance import size_of
from napari_pctrack.tracking.state.assumptions import (
    apply_camera_settings,
    apply_settings,
    binning_for,
    detectability,
    pilot_particles,
)
from napari_pctrack.tracking.state.model import Model
from napari_pctrack.tracking.state.observations import Observations
from napari_pctrack.tracking.state.periods import Periods
from napari_pctrack.tracking.state.points import Point

ROUNDS = 6  # at most: a click waits for them
_FOR_A_TAIL = 400  # points. Round filters are slow on comets, and need only show which way those point
_SETTLED = 0.15  # the change in the logs of the estimates below which another round is not worth its time
_RESIZED = 0.15  # the change in the log of the spots' size, or of the noise, from which the background is made anew
_EACH_MODE, _LEAST_SWITCHING, _LEAST_SPREAD = 0.05, 0.08, 0.15  # the room that a pilot leaves for what it has not seen
_LAGS, _FORGETS = 6, 1.2  # frames over which the noise's memory is measured; and the memory that is only scatter
_BEGINNING, _OUT_OF_NOTHING = 25, 40  # log odds against a track at a given place and time; more if none was glimpsed
_NO_STEP = 0.1  # widths: it makes no difference how much shorter a step is
_FORM_ROUNDS = 3  # in which a form may still be found; later ones are left to settle
_STAYS_PLAIN = 12  # standard deviations, which a usual spot keeps whatever shadow it casts
_SLICES = 6  # of a stack, that are enough to show still texture
_OUTGROWN = 0.8  # of the widest point


class Trial:
    def __init__(self, glance: Glance, kind: Candidate, settings: Settings, threads: int, rivals: bool) -> None:
        self._likely = bool(kind.height) or not rivals  # to be chosen, and so worth a look at the whole picture
        self.kind, self._box, self._settings, self.threads = kind, glance.box, settings, threads
        self.seen = survey(glance, kind, settings, threads)
        self.observations, self.model, self._excess = self.seen.observations, self.seen.model, self.seen.excess
        self.glance, self.area = glance, self.observations.box.area * self.model.extent[2]
        self.ticks = min(map(len, self.seen.runs))  # of each run, in the last round
        self.rounds, self.change = 0, np.inf
        self.points, self.stretches = Point.zeros(0), list[Stretch]()  # of the last round: good tracks, and all
        memory = noise_memory(
            [self.observations.light(frame, self.observations.box) for frame in self.seen.runs[0][:_LAGS]]
        )
        # Evidence is counted that many times over, so a track must pay as many times for its beginning.
        cost = _BEGINNING if kind.height else _OUT_OF_NOTHING
        handicap = cost * max(min(memory, _LAGS) - _FORGETS, 0)
        self.clutter = Clutter(handicap=handicap, searched=self.area / self.model.extent.prod())
        self._look_for_structure()

    @property
    def frames(self) -> list[int]:
        return [frame for run in self.seen.runs for frame in run[: self.ticks]]

    @property
    def done(self) -> bool:
        return self.change < _SETTLED or self.rounds == ROUNDS

    @property
    def outgrown(self) -> bool:
        """A trial for spots too dim to be seen at a glance may only widen onto the objects of another trial."""
        return bool(self.rounds and not self.kind.height and self.model.sigma[0] > _OUTGROWN * self.kind.limits[1])

    def whole(self) -> Observations:
        return _sized(replace(self.observations, box=self._box), self.model, self.clutter.structured)

    def go_round(self) -> None:
        """Follow the spots, and refit the model to their tracks and the noise to what those leave."""
        model, settings, runs = self.model, self._settings, self.seen.runs
        brief = self.seen.drawn_out and not self.rounds
        self.ticks = ticks = self._ticks_needed(brief)
        if abs(np.log(size_of(model) / self.observations.size)) > _RESIZED:
            self.observations = _sized(self.observations, model, self.clutter.structured)
        before, explorer, volume = model.clone(), _open_minded(model), self.area * ticks * len(runs)
        threads = -(-self.threads // len(runs))
        tried = partial(search_with_decoys, self.observations, explorer, pilot_particles(model), threads)
        scenes, found, decoys = zip(*in_parallel(tried, [run[:ticks] for run in runs], self.threads), strict=True)
        flashes = MOST_FLASHES * count_flashes(Point.join([*found]), model, volume)
        if self.rounds:
            flashes = np.minimum(flashes, self.clutter.flashes)
        plain = Clutter(flashes=flashes, searched=self.clutter.searched)
        self.stretches = [_stretch(*each, explorer, plain, ticks) for each in zip(found, decoys, strict=True)]
        clutter = calibrate(self.stretches, replace(self.clutter, flashes=flashes), self.area, 0.5).clutter
        linked = [link(each.points, each.periods, clutter, (0, ticks - 1), rounds=1) for each in self.stretches]
        flashes = count_flashes(Point.join([*map(unexplained, linked)]), model, volume)
        self.clutter, self.points = replace(self.clutter, flashes=flashes), _good_tracks(linked, self.stretches)
        points = self.points
        fit_model(model, points, self.area * len(runs), (0, ticks - 1), settings, PILOT_POINTS)
        points, by_tick = copy_of(points), dict(enumerate(chain(*scenes)))
        points["tick"] += ticks * points["period"]
        some = {tick: by_tick[tick] for tick in evenly([*by_tick], self.area)}
        rests = {self.frames[tick]: _without(points, tick, scene, explorer) for tick, scene in some.items()}
        if not model.tail:
            bells = not fit_tail(model, points, by_tick, self.threads) and not (model.elongation or model.flatness)
            if bells and self.observations.crowd and self.rounds < _FORM_ROUNDS:  # the first noise may have hidden it
                fit_form(model, points, by_tick)
        model.sigma[:2] = np.clip(model.sigma[:2], *self.seen.sigma_limits)
        apply_settings(model, settings, self.observations.units)
        if not len(points) and settings.density is None:  # what the survey took for spots was noise
            model.density = min(model.density, 1 / (self._box.area * model.extent[2]))
        self.rounds, self.change = self.rounds + 1, max(_change(before, model), _SETTLED * brief)
        if self.rounds == 1 and cast_shadows(model, points, some):
            most = max((detectability(model, model.brightness) / _STAYS_PLAIN) ** 2, 1.0)
            self.observations = replace(self.observations, camera=self.observations.camera._replace(most_clutter=most))
            self.change = max(self.change, _SETTLED)
        self._refit_noise(rests)

    def _ticks_needed(self, brief: bool) -> int:
        """All of each run. But comets are slow to follow, and get only as much as holds enough clear ones."""
        runs = self.seen.runs
        if brief:
            return ticks_for(_FOR_A_TAIL, self.kind.number * self.seen.share * len(runs), runs)
        return ticks_for(PILOT_POINTS, np.sum(is_clear(self.points)) / self.ticks if self.model.tail else 0, runs)

    def _refit_noise(self, rests: dict[int, Scene]) -> None:
        observations, settings = self.observations, self._settings
        if self.rounds == 1 and len(self.points) and not observations.crowd and observations.binning == 1:
            self.observations = _refit_gain(observations, rests, settings)
        factor = excess_noise([*rests.values()], self.model.sigma, observations.camera, self.seen.clipped)
        factor = 1.0 if settings.noise else max(min(factor, self.seen.most / self._excess), 1 / self._excess)
        self.change = max(self.change, change := abs(np.log(factor)) / 2)
        # A small change can wait for the end. A large one needs another round, for decoys in the new units.
        if self.done if change < _SETTLED else self.rounds < ROUNDS:
            shot = min(self._excess * factor, self.seen.shot) / min(self._excess, self.seen.shot)
            self.observations, unit = in_units_of_noise(self.observations, factor, shot, settings)
            self.model.brightness, self._excess = self.model.brightness / unit, self._excess * factor
            if not self.done:
                self._look_for_structure()

    def _look_for_structure(self) -> None:
        """Whether the picture has still texture, which then is taken out of each frame."""
        read, apart = self.observations.read, int(self.model.extent[2]) // _SLICES
        some = replace(self.observations, box=self._box if self._likely else self.observations.box)
        some = replace(some, read=lambda frame: read(frame)[apart // 2 :: apart]) if apart > 1 else some
        scenery = _sized(some, self.model, True).scenery
        middle, of_points = self.frames[len(self.frames) // 2], bool(self.model.sigma[0] <= POINT_SIGMAS[1])
        self.clutter = replace(self.clutter, structured=scenery is not None and scenery.shows(middle, of_points))
        self.observations = _sized(self.observations, self.model, self.clutter.structured)


def _without(points: np.ndarray, tick: int, scene: Scene, model: Model) -> Scene:
    """The scene with the light of its points moved into the background."""
    spots, rest = to_filters(pick(points, points["tick"] == tick)), scene.residual.copy()
    spots["presence"] = 1
    subtract_all(spots, scene._replace(residual=rest, variance=scene.variance.copy()), model)
    return scene._replace(residual=rest, background=scene.background + scene.residual - rest)


def _sized(observations: Observations, model: Model, structured: bool) -> Observations:
    sigma, size = float(model.sigma[0]), float(size_of(model))
    observations = replace(observations, sigma=sigma, size=size, scenery=None, binning=binning_for(model))
    return (
        observations.with_scenery(model.brightness * np.exp(-model.brightness_spread)) if structured else observations
    )


def _stretch(points: np.ndarray, decoys: np.ndarray, model: Model, clutter: Clutter, ticks: int) -> Stretch:
    linked = link(points, Periods.of(model), clutter, (0, ticks - 1), rounds=1)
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


def _refit_gain(observations: Observations, scenes: dict[int, Scene], settings: Settings) -> Observations:
    """Narrow spots pass for noise. With those taken out, measure again how fast noise grows with light."""
    lights, residuals = [], []
    for frame, scene in scenes.items():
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
        step = np.hypot(typical_step(model.motion), _NO_STEP * model.sigma[0])
        return np.log(
            [*model.sigma**2, model.brightness, step, np.sqrt(model.density), np.exp(model.elongation + model.tail)]
        )

    return float(np.abs(summary(after) - summary(before)).max())
