"""Where a trial begins: the noise, and the form and brightness of one kind of object, from single frames."""

from dataclasses import dataclass, replace
from itertools import chain
from statistics import median_low

import numpy as np

from napari_pctrack.kernels.records import pick
from napari_pctrack.kernels.threads import in_parallel
from napari_pctrack.models.camera import Camera, Units
from napari_pctrack.models.planes import is_clipped
from napari_pctrack.models.spot import Scene
from napari_pctrack.settings import Settings
from napari_pctrack.tracking.filters.births import find_births
from napari_pctrack.tracking.filters.live import to_points
from napari_pctrack.tracking.filters.roundness import measure_roundness
from napari_pctrack.tracking.learning.candidates import Candidate, blobs_of
from napari_pctrack.tracking.learning.glance import Glance
from napari_pctrack.tracking.learning.noise import excess_noise, fit_camera
from napari_pctrack.tracking.learning.priors import (
    BARELY_SEEN,
    FIRST_BRIGHTNESS_SPREAD,
    FIRST_WIDTH_SPREAD,
    POINT_SIGMAS,
    USUAL_SIGMA,
)
from napari_pctrack.tracking.learning.sample import choose_sample, evenly
from napari_pctrack.tracking.learning.shapes import fit_form
from napari_pctrack.tracking.state.assumptions import (
    apply_camera_settings,
    apply_settings,
    binning_for,
    detectability,
    first_model,
)
from napari_pctrack.tracking.state.model import Model
from napari_pctrack.tracking.state.observations import Observations
from napari_pctrack.tracking.state.points import Point

_RIDGE, _ISOLATED = 0.25, 0.6  # the roundness of a knot on a ridge, and of a single spot
_BEYOND_NOISE = 4.5  # standard deviations: a peak that is hardly ever noise
_ROUNDS, _SETTLED = 3, 0.25  # of fitting the width, and the change in its log that ends them; the pilot does the rest
_SHAPE_FRAMES = 10  # at most, of those runs
_CLEANEST = 0.003  # noise counts as at least this share of the objects' height, also in a drawing that has none
_IN_A_CROWD = 0.3  # of the usual height: the spots that are kept out of a crowd's background
_CROWDS_FROM = 2.6  # px: wider objects can cover most of a background tile
_PLAIN = 12  # standard deviations, by which objects that pass for noise are taken to stand out
_SHARPEST = 0.4  # of the best peaks' sharpness: those above it are surely spots, not texture
_FEW = 3  # spots, the fewest that give a median; and one in so many must be isolated for theirs to count
_PAIR = 0.7  # a spot's width over that of a close pair
_FIXED_WIDTH = 0.01  # a spread of log widths
_NARROWER, _WIDER = 0.6, 1.15  # how far the pilot may move a plain width: overlaps widen it more than noise narrows it
_LEAST_LEVEL = 0.2  # of the noise: below it, the fit has found no spot at the peak
_NEAR_CEILING = 0.1  # of the noise, so that rounding does not hide a saturated pixel


@dataclass(frozen=True)
class Survey:
    observations: Observations  # of the part of the picture to learn from
    model: Model
    runs: list[list[int]]  # of frames, likewise
    share: float  # of the picture's objects, that lie in that part
    sigma_limits: tuple[float, float]
    excess: float  # of the noise, over that between pixels
    shot: float  # and the most of that which grows with light
    clipped: bool
    most: float  # of the excess: the objects that were seen at a glance stand out, whatever they leave
    drawn_out: bool  # the objects may be comets


def survey(glance: Glance, kind: Candidate, settings: Settings, threads: int) -> Survey:
    sign, box = -1 if kind.dark else 1, glance.box
    images, size = sign * glance.lights.reshape(-1, *glance.lights.shape[-2:]), kind.sigma * float(np.exp(kind.spread))
    camera, clipped = fit_camera(images, images), is_clipped(images)
    camera = camera._replace(floor=max(camera.floor, (_CLEANEST * kind.height) ** 2))
    units = Units(glance.units.offset, sign * glance.units.scale)
    observations = Observations(glance.read, glance.frames, box, units, camera, glance.noisy, kind.sigma, size)
    model = first_model(glance.read(glance.chosen[0]).shape, kind.sigma, settings)
    if kind.sigma > _CROWDS_FROM:
        observations = replace(observations, crowd=_IN_A_CROWD * kind.height)
    # Where spots are all that disturbs the picture, they pass for its noise. The trial will show what they leave.
    most = (detectability(model, kind.height) / _PLAIN) ** 2 / camera.noise(np.zeros(1))[0] if kind.height else np.inf

    def look(frames: list[int]) -> tuple[dict[int, Scene], np.ndarray, float]:
        scenes = dict(zip(frames, observations.scenes(frames, threads), strict=True))
        some = evenly(list(scenes.values()), observations.box.area * model.extent[2])
        excess = max(min(excess_noise(some, model.sigma, camera, clipped), most), 1.0)
        number = kind.number * observations.box.area / box.area
        return scenes, _sharpest_spots(scenes, model, _BEYOND_NOISE * np.sqrt(excess), number, threads), excess

    observations = replace(observations, binning=binning_for(model))  # enough to find them, but not for their form
    _, best, _ = look(chosen := glance.chosen)
    part, runs = choose_sample(observations, best, chosen, model.extent[2])
    own = blobs_of(glance.blobs, kind)
    inside = own.x.between(part.left, part.right) & own.y.between(part.top, part.bottom)
    share = max(inside.mean() if kind.number else 0, part.area / box.area)
    observations = replace(observations, binning=1, repeats=median_low(np.diff(runs[0]).tolist() or [1]))
    model.density = max(len(best) / len(chosen), 1) / (box.area * model.extent[2])
    chosen = [*chain(*runs)][:: sum(map(len, runs)) // _SHAPE_FRAMES + 1]
    height = float(np.median(best["level"])) if len(best) else np.inf
    for attempt in range(_ROUNDS):
        before, size = model.sigma[0], model.sigma[0] * np.exp(kind.spread + 0.5 * model.elongation)
        observations = replace(observations, box=part, sigma=float(before), size=float(size)).with_scenery(height)
        scenes, best, excess = look(chosen)
        if attempt == 0:
            drawn_out = fit_form(model, best, scenes)
        shaped = attempt == 0 and bool(model.elongation or model.flatness)
        measured = shaped or _fit_width(model, best, _BEYOND_NOISE * np.sqrt(excess))
        model.sigma[:] *= np.clip(model.sigma[0], *kind.limits) / model.sigma[0]
        if abs(np.log(model.sigma[0] / before)) < _SETTLED and (attempt or not model.elongation):
            break
    # Only what a filter or compression does to the finest detail also scales the noise that comes with light.
    fine = replace(observations, sigma=USUAL_SIGMA, size=USUAL_SIGMA, scenery=None, crowd=0.0)
    shot = max(2 * excess_noise([fine.scene(chosen[0])], np.full(3, USUAL_SIGMA), camera, False), 1)
    observations, rescale = in_units_of_noise(observations, excess, min(excess, shot), settings)
    model.brightness = np.median(best["level"]) / rescale if len(best) else BARELY_SEEN / detectability(model, 1.0)
    # With no isolated spot to go by, a filter that may widen would swallow a pair.
    model.width_spread = max(FIRST_WIDTH_SPREAD, kind.spread) if measured or len(best) < _FEW else _FIXED_WIDTH
    model.brightness_spread = FIRST_BRIGHTNESS_SPREAD
    apply_settings(model, settings, observations.units)
    limits, plain = kind.limits, measured and np.median(best["sharpness"]) > 2 * _BEYOND_NOISE * np.sqrt(excess)
    if plain and kind.sigma < POINT_SIGMAS[1]:  # their width is beyond doubt
        limits = max(limits[0], _NARROWER * model.sigma[0]), min(limits[1], _WIDER * model.sigma[0])
    most = most if observations.crowd else np.inf
    return Survey(observations, model, runs, float(share), limits, excess, shot, clipped, most, drawn_out)


def _fit_width(model: Model, spots: np.ndarray, clear: float) -> bool:
    """Says whether enough were isolated to measure it."""
    isolated = pick(spots, spots["roundness"] > _ISOLATED)
    if measured := len(isolated) >= max(_FEW, len(spots) / _FEW):
        # Peaks that barely stand out are partly noise, which is narrow.
        trust = np.clip(np.median(isolated["sharpness"]) / clear - 1, 0, 1)
        model.sigma[:] *= np.exp(np.median(isolated["width"]).clip(min=-trust * np.log(2)))
    elif len(spots) >= _FEW:  # pairs, taken for wide spots
        model.sigma[:] *= max(_PAIR, 1 / model.sigma[0])
    return measured


def _sharpest_spots(
    scenes: dict[int, Scene], model: Model, threshold: float, number: float, threads: int
) -> np.ndarray:
    def spots_in(frame: int) -> np.ndarray:
        spots = find_births(scenes[frame], model, threshold)
        spots["tick"], spots["height"], spots["visible"] = frame, spots["level"], 1
        measure_roundness(spots, scenes[frame], model)
        return to_points(spots)

    spots = Point.join(in_parallel(spots_in, scenes, threads))
    # A bright first column or a scale bar is sharp too, and would set the brightness for all.
    margins = np.minimum(spots["position"], model.extent - 1 - spots["position"])[:, :2].min(axis=1)
    spots = pick(spots, (spots["level"] > _LEAST_LEVEL) & (margins > 1) & (spots["roundness"] > _RIDGE))
    if not len(spots):
        return spots
    best = np.sort(spots["sharpness"])[-round(len(scenes) * max(number / 2, 1)) :]
    return pick(spots, spots["sharpness"] >= _SHARPEST * np.median(best))


def in_units_of_noise(
    observations: Observations, excess: float, shot: float, settings: Settings
) -> tuple[Observations, float]:
    """The observations in units in which typical background has a variance of 1, and their size in the old ones."""
    (offset, scale), camera = observations.units, observations.camera
    unit = np.sqrt(excess * max(camera.variance, camera.floor))
    if settings.noise is not None:
        unit = settings.noise / abs(scale)
    shift = 0.0 if settings.background is None else (settings.background - offset) / scale
    camera = Camera(
        excess * (camera.variance + camera.gain * shift) / unit**2,
        shot * camera.gain / unit,
        excess * camera.floor / unit**2,
        (camera.ceiling - shift) / unit - _NEAR_CEILING,
        camera.most_clutter,
    )
    units = Units(offset + shift * scale, scale * unit)
    camera, crowd = apply_camera_settings(camera, settings, units), observations.crowd / unit
    return replace(observations, units=units, camera=camera, scenery=None, crowd=crowd), unit
