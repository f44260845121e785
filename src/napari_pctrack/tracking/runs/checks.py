"""Look at a finished result as a careful user would, and say what seems wrong. A good result gets no note."""

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from napari_pctrack.kernels.records import pick
from napari_pctrack.models.blur import blur
from napari_pctrack.models.planes import filled
from napari_pctrack.tracking.learning.noise import thin_out
from napari_pctrack.tracking.learning.null import SHORTEST, TRUSTED
from napari_pctrack.tracking.learning.sample import sample_frames
from napari_pctrack.tracking.learning.scales import INSIDE, USUAL_SIGMA, clear_blobs, kinds_of
from napari_pctrack.tracking.linking.quality import confirmed, link
from napari_pctrack.tracking.linking.scores import Clutter
from napari_pctrack.tracking.linking.tabulating import inside_region
from napari_pctrack.tracking.runs.jobs import Setup
from napari_pctrack.tracking.state.appearance import range_of
from napari_pctrack.tracking.state.periods import Periods
from napari_pctrack.tracking.state.points import track_bounds

_CLEAR = 6.0  # standard deviations: a blob that anyone would see
_SAME_SIZE = 2.0  # the factor within which a blob has the tracked spots' width
_AS_BRIGHT = 0.5  # of the tracked blobs' median height, from which one should have been tracked too
_ON_IT, _LEAST_ON_IT = 1.5, 2.5  # blob widths, and px, within which a point is that blob's
_MANY, _FEWEST = 0.2, 4  # the share, and the number, from which a fault is the result's and not one track's
# Of the tracked kind's weight, and blobs in a frame, from which another kind competes.
_RIVAL, _FEWEST_RIVALS = 0.7, 1.5
_BRIGHTER = 2.0  # or times the tracked kind's height, from which it is what the eye sees first
_FAINT = 0.15  # of the picture's contrast at a coarser scale: such spots are barely seen on the screen
_LARGER = 1.6  # times the spots' width: an object with room for several
_FLAT, _PLAIN = 0.35, 15.0  # the roundness below which a track is on a ridge, where its signal is enough to tell
_CHANCE_TICKS, _BY_CHANCE = 20, 0.5  # that are shuffled, and the share of the real links that chance may match


def check(setup: Setup, tracks: pd.DataFrame, region: np.ndarray | None) -> list[str]:
    """What the pictures say of the table: objects left out, objects tracked twice, objects of another size."""
    observations, model, box = setup.observations, setup.model, setup.observations.box
    frames = np.array(sample_frames(observations.read, observations.frames, box, int(model.extent[2])))
    lights = np.stack([observations.light(frame, box) for frame in frames.tolist()])
    blobs = clear_blobs(lights).query("not dark")
    blobs = blobs.assign(frame=frames[blobs.image.to_numpy(int)], y=blobs.y + box.top, x=blobs.x + box.left)
    if region is not None:
        blobs = blobs[inside_region(blobs.assign(strength=blobs.z, z=blobs.slice), region)]
    width = max(model.sigma[0] * np.exp(0.25 * model.elongation * abs(model.tail)), USUAL_SIGMA)
    points = tracks[tracks.frame.isin(frames)]
    blobs = blobs.assign(points=_points_on(blobs, points))
    if setup.asked.only_alike:  # the user has said what is wanted
        return _tracked_twice(blobs, width, len(points))
    notes = _tracked_twice(blobs, width, len(points)) or _other_size(blobs, lights.shape, width)
    notes = notes or _outshone(lights, points.brightness / abs(observations.units.scale), width)
    return notes + _left_out(blobs[_has_width(blobs.width, width) & (blobs.z > _CLEAR)], setup)


def _has_width(widths: pd.Series | float, width: float) -> pd.Series:
    return np.abs(np.log(widths / width)) < np.log(_SAME_SIZE)


def _points_on(blobs: pd.DataFrame, points: pd.DataFrame) -> np.ndarray:
    if blobs.empty or points.empty:
        return np.zeros(len(blobs), int)
    radii = np.maximum(_ON_IT * blobs.width.to_numpy(), _LEAST_ON_IT)
    here, there = (table[["frame", "y", "x"]].to_numpy(float) * (2 * radii.max(), 1, 1) for table in (blobs, points))
    return cKDTree(there).query_ball_point(here, radii, return_length=True)


def _tracked_twice(blobs: pd.DataFrame, width: float, points: int) -> list[str]:
    """A cluster of spots is a large blob too, but its spots are blobs themselves."""
    shared = blobs[blobs.width.between(_LARGER * width, INSIDE * width) & (blobs.points > 1) & (blobs.z > _CLEAR)]
    shared = shared[_points_on(shared, blobs[blobs.width <= _LARGER * width]) == 0]
    if len(shared) < _FEWEST or shared.points.sum() < _MANY * points:
        return []
    return [
        "Several tracks seem to lie on one object. If those larger objects are what you want, set Spot width "
        f"to about {shared.width.median():.2g} px, or track all like one of them."
    ]


def _other_size(blobs: pd.DataFrame, shape: tuple[int, ...], width: float) -> list[str]:
    def height(sigma: float) -> float:
        return blobs.height[np.abs(np.log(blobs.width / sigma)) < np.log(_LARGER)].median()

    kinds = kinds_of(blobs, shape)
    own = max((kind.weight for kind in kinds if _has_width(kind.sigma, width)), default=0)
    rivals = [
        kind
        for kind in kinds
        if not _has_width(kind.sigma, width)
        and kind.count >= _FEWEST_RIVALS * shape[0] * np.sqrt(shape[1])
        and (kind.weight > _RIVAL * own or height(kind.sigma) > _BRIGHTER * height(width))
    ]
    if not rivals:
        return []
    size = "larger" if rivals[0].sigma > width else "smaller"
    return [
        f"The movie {'also ' * bool(own)}has clear objects that are much {size} than the spots that were looked for. "
        f"If you want those, set Spot width to about {rivals[0].sigma:.2g} px, or track all like one of them."
    ]


def _outshone(lights: np.ndarray, heights: pd.Series, width: float) -> list[str]:
    if heights.empty:
        return []
    blurred = [blur(filled(image), _SAME_SIZE * width) for image in lights.reshape(-1, *lights.shape[-2:])]
    low, high = np.quantile(thin_out(np.array(blurred)), [0.5, 0.98])
    if heights.median() > _FAINT * (high - low):
        return []
    return [
        "The tracked spots are very faint beside the main things in the picture, which are not spots. If you want "
        "those, click one of them, or use Follow a region."
    ]


def _left_out(blobs: pd.DataFrame, setup: Setup) -> list[str]:
    if (tracked := blobs.height[blobs.points > 0]).size:
        blobs = blobs[blobs.height > _AS_BRIGHT * tracked.median()]
    missed = int((blobs.points == 0).sum())
    if missed < max(_FEWEST, _MANY * len(blobs)):
        return []
    limited = setup.asked.step_size or setup.asked.speed or setup.asked.motion
    remedy = "leave Motion, Step size and Speed automatic" if limited else "raise Sensitivity"
    return [
        f"About {missed / len(blobs):.0%} of the clear spots have no track. They may move too far between frames, or "
        f"last too briefly. To keep more, {remedy}, or lower Shortest track."
    ]


def check_points(points: np.ndarray, periods: Periods, clutter: Clutter) -> list[str]:
    """What the filters' own measurements say of the kept tracks, whose points these are, in order of track."""
    if not len(points):
        return []
    return _on_ridges(points) + _chance_links(points, periods, clutter)


def _on_ridges(points: np.ndarray) -> list[str]:
    bounds = track_bounds(points)
    roundness, signal = (
        np.add.reduceat(points[name], bounds[:-1]) / np.diff(bounds) for name in ("roundness", "signal")
    )
    flat = (roundness < _FLAT) & (signal > _PLAIN)
    if flat.sum() < max(_FEWEST, _MANY * len(flat)):
        return []
    return [
        f"About {flat.mean():.0%} of the tracks lie on a filament, an edge or a larger object, and are no spots of "
        "their own. Lower Sensitivity, or set a larger Spot width."
    ]


def _chance_links(points: np.ndarray, periods: Periods, clutter: Clutter) -> list[str]:
    """Link some ticks again, each moved by its own random offset: whatever still links does so by chance."""
    model, first = periods.first, max(int(np.median(points["tick"])) - _CHANCE_TICKS // 2, 0)
    points = pick(points, (points["tick"] >= first) & (points["tick"] < first + _CHANCE_TICKS))
    real, moved = len(points) - len(np.unique(points["track"])), points.copy()
    if real < _CHANCE_TICKS:
        return []
    low, span = points["peak"].min(axis=0), np.ptp(points["peak"], axis=0) + 1
    if span[:2].max() < 2 * range_of(model):  # too few places to tell one from another
        return []
    offsets = np.random.default_rng(0).random((_CHANCE_TICKS, 3)) * span * (1, 1, 0)
    moved["peak"] = moved["position"] = low + (points["peak"] - low + offsets[points["tick"] - first]) % span
    moved["track"] = np.arange(len(moved))
    moved = link(moved, periods, clutter, (first, first + _CHANCE_TICKS - 1), rounds=1)
    moved = pick(moved, confirmed(moved, TRUSTED, SHORTEST))
    if len(moved) - len(np.unique(moved["track"])) < _BY_CHANCE * real:
        return []
    return [
        "The links are little better than chance: spots move about as far between frames as they lie apart. Trust "
        "the positions, but not the tracks. Set a smaller Step size if you know it, or record faster or fewer spots."
    ]
