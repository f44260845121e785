"""Are the spots bells, ovals or comets, pointed or flat? Fit each form to some of them, and compare."""

from collections.abc import Mapping

import numpy as np

from napari_pctrack.kernels.jit import inner
from napari_pctrack.kernels.records import Float32, Record, copy_of, pick
from napari_pctrack.kernels.threads import in_parallel
from napari_pctrack.models.shape import Shape, Triple, profile, steepness_of
from napari_pctrack.models.spot import MISSING, Scene, as_binned, log_ratio, reach_for, triple, window
from napari_pctrack.tracking.filters.births import fit_shape, try_angles
from napari_pctrack.tracking.filters.light import shape_of
from napari_pctrack.tracking.filters.live import Filter
from napari_pctrack.tracking.state.assumptions import LEAST_MISFIT
from napari_pctrack.tracking.state.model import Model

_MOST_SPOTS, _FEWEST_SPOTS = 80, 5  # to fit: enough for a median to a tenth of the spread, and for any median
_FREE_WIDTH, _FREE_ELONGATION = 0.4, 0.6  # spreads in these fits: they allow a factor of two, and of five
_TRIED_OVAL, _TRIED_TAIL = 0.3, 0.9  # elongations to start from
ROUND_BELOW = 0.2  # an elongation at which a round bell still explains 99% of an oval's light
_CLUSTER = 0.2  # log width over the blobs': an oval that fits so much larger has taken in their neighbours,
_ROD = 1 / 3  # unless it leaves only this share of a bell's misfit. Across the gap in a pair it leaves more
_SHORTEST_TAIL = 0.35  # likewise for a comet
_COMET_AS_OVAL = 0.5  # the elongation of an oval that is fitted to a comet with a tail three widths long
_FLATNESSES = 3.0, 30.0, 500.0  # from a blurred disc to one whose edge is a tenth of its radius
# What a richer form must gain in the median spot: in log likelihood, over chance, and as a share of a bell's.
_BEYOND_CHANCE, _MATTERS = 2.5, 0.008
_ONE_WAY = 4.0  # standard deviations by which more spots must have their tail on one side than on the other
_VOTERS = 320, 1500  # spots that are asked; the second number only if the first leave it open
_UNDISTURBED = 0.3  # the quantile of the spots' misfits that neighbours have not raised
_MOST_MISFIT = 0.3  # beyond it, a spot would hide a neighbour as bright as itself
_LEAST_SPREAD = 0.1  # of elongation, so that each track can still find its own


class _Fit(Record):
    width: Float32
    elongation: Float32
    log_ratio: Float32
    squared_misfit: Float32


def fit_form(model: Model, points: np.ndarray, scenes: Mapping[int, Scene]) -> bool:
    """Round or oval, and how flat. Says whether they are long enough to be comets, which only their motion can show.

    `points` are single objects; the scenes of their ticks still hold their light.
    """
    if len(points) < _FEWEST_SPOTS:
        return False
    points = pick(points, _evenly(len(points)))
    bell = best = _fit(points, scenes, _free(model))
    oval = _fit(points, scenes, _free(model, _TRIED_OVAL))
    elongation = np.median(np.abs(oval["elongation"])) * _is_better(oval, bell)
    rod = np.median(oval["squared_misfit"].clip(min=LEAST_MISFIT**2)) < _ROD * np.median(bell["squared_misfit"])
    if elongation > ROUND_BELOW and (rod or np.median(oval["width"]) < _CLUSTER):
        best, model.elongation = oval, _TRIED_OVAL
    for flatness in _FLATNESSES:
        flatter = _fit(points, scenes, _free(model, model.elongation, flatness=flatness))
        if not _is_better(flatter, best):
            break
        best, model.flatness = flatter, flatness
    _adopt(model, best, resize=best is not bell)
    return bool(elongation > _COMET_AS_OVAL)


def fit_tail(model: Model, points: np.ndarray, scenes: Mapping[int, Scene], threads: int = 1) -> bool:
    """Make the spots comets if more of their light lies behind than ahead, or the reverse. Says whether it did.

    Neighbours and noise lie ahead as often as behind, so counting signs is an exact test. Points are in order of track.
    """
    steps = points["position"][2:, :2] - points["position"][:-2, :2]
    moving = (points["track"][2:] == points["track"][:-2]) & (np.hypot(*steps.T) > model.sigma[0])
    if moving.sum() < _ONE_WAY**2:
        return False
    comet = _free(model, _TRIED_TAIL, tail=1)
    comet.sigma[:2] *= np.exp(-0.5 * (0 if model.tail else model.elongation))
    for voters in _VOTERS:
        chosen = np.flatnonzero(moving)[_evenly(moving.sum(), voters)]
        some = pick(points, chosen + 1)
        turned = copy_of(some)
        some["angle"], turned["angle"] = np.arctan2(*steps[chosen, ::-1].T), np.arctan2(*-steps[chosen, ::-1].T)
        behind, ahead = in_parallel(lambda each: _fit(each, scenes, comet, keep_angle=True), (some, turned), threads)
        vote = np.sign(behind["log_ratio"] - ahead["log_ratio"]).sum() / np.sqrt(len(some))
        if not _ONE_WAY / 2 < abs(vote) < _ONE_WAY:
            break
    best = behind if vote > 0 else ahead
    if abs(vote) < _ONE_WAY or np.median(best["elongation"]) < _SHORTEST_TAIL + 0.5 * _TRIED_TAIL:
        return False
    model.tail, model.elongation, model.flatness, model.sigma[:] = int(np.sign(vote)), _TRIED_TAIL, 0, comet.sigma
    _adopt(model, best, resize=True)
    return True


def _evenly(count: int, most: int = _MOST_SPOTS) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).astype(int)


def _free(model: Model, elongation: float = 0.0, tail: int = 0, flatness: float = 0.0) -> Model:
    model = model.clone()
    model.elongation, model.tail, model.flatness = elongation, tail, flatness
    model.width_spread, model.elongation_spread = _FREE_WIDTH, _FREE_ELONGATION
    return model


def _is_better(richer: np.ndarray, plainer: np.ndarray) -> bool:
    gains = richer["log_ratio"] - plainer["log_ratio"]
    return bool(np.median(gains - _MATTERS * np.abs(plainer["log_ratio"])) > _BEYOND_CHANCE)


def _adopt(model: Model, fits: np.ndarray, resize: bool) -> None:
    misfits = fits["squared_misfit"]
    model.misfit = np.clip(np.sqrt(max(np.quantile(misfits, _UNDISTURBED), 0)), LEAST_MISFIT, _MOST_MISFIT)
    if model.elongation:
        low, model.elongation, high = np.quantile(np.abs(fits["elongation"]), [0.16, 0.5, 0.84])
        model.elongation_spread = max((high - low) / 2, _LEAST_SPREAD)
    if resize:
        model.sigma[:2] *= np.exp(np.median(fits["width"]))


def _fit(points: np.ndarray, scenes: Mapping[int, Scene], model: Model, keep_angle: bool = False) -> np.ndarray:
    """Each point's best fit."""
    spots, fits = Filter.zeros(len(points)), _Fit.zeros(len(points))
    spots["prior"], spots["angle"] = points["position"], points["angle"]
    for tick in np.unique(points["tick"]).tolist():
        _fit_each(spots, fits, np.flatnonzero(points["tick"] == tick), scenes[tick], model, keep_angle)
    return fits


@inner
def _fit_each(
    spots: np.ndarray, fits: np.ndarray, indices: np.ndarray, scene: Scene, model: Model, keep_angle: bool
) -> None:
    for index in indices:
        spot, fit = spots[index], fits[index]
        if model.elongation and not keep_angle:
            try_angles(spot, scene, model)
        height = fit_shape(spot, scene, model)[0]
        at, shape = triple(spot.prior), shape_of(spot, model)
        fit.log_ratio = log_ratio(scene, at, shape, height, reach_for(height))[0]
        fit.width, fit.elongation = spot.width, spot.elongation
        fit.squared_misfit = _squared_misfit(scene, at, shape, height)


@inner
def _squared_misfit(scene: Scene, at: Triple, shape: Shape, height: float) -> float:
    """The variance, beyond noise, that is left under the spot in its own slice, over its height squared."""
    shape, left = as_binned(scene, shape)
    x, y, z, columns, rows, _ = window(scene, at, shape, 3.0)
    k, steepness = min(max(int(z + 0.5), 0), len(scene.residual) - 1), steepness_of(shape)
    excess, area, top = 0.0, 1e-9, left * height * np.exp(-0.5 * ((k - z) / shape.width[2]) ** 2)
    for j in range(*rows):
        for i in range(*columns):
            if scene.variance[k, j, i] < MISSING / 2:
                share = profile(shape, steepness, np.float32(i - x), np.float32(j - y))
                noise = scene.variance[k, j, i] + scene.gain * top * share
                excess, area = excess + share * ((scene.residual[k, j, i] - top * share) ** 2 - noise), area + share
    return excess / area / height**2
