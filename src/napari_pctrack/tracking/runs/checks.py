"""Look at a finished result as a careful user would, and say what seems wrong. A good result gets no note."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from napari_pctrack.models.blur import blur
from napari_pctrack.models.planes import filled
from napari_pctrack.result import Note
from napari_pctrack.tracking.learning.noise import thin_out
from napari_pctrack.tracking.learning.sample import sample_frames
from napari_pctrack.tracking.learning.scales import CLEAR, INSIDE, SAME_SIZE, USUAL_SIGMA, clear_blobs, kinds_of
from napari_pctrack.tracking.linking.tabulating import inside_region
from napari_pctrack.tracking.runs.jobs import Setup
from napari_pctrack.tracking.state.points import track_bounds

_AS_BRIGHT = 0.5  # of the tracked blobs' median height, from which one should have been tracked too
_ON_IT, _LEAST_ON_IT = 1.5, 2.5  # blob widths, and px, within which a point is that blob's
_MANY, _FEWEST = 0.2, 4  # the share, and the number, from which a fault is the result's and not one track's
# Of the tracked kind's weight, and blobs in a frame, from which another kind competes.
_RIVAL, _FEWEST_RIVALS = 0.25, 1.5
_BRIGHTER = 2.0  # or times the tracked kind's height, from which it is what the eye sees first
_FAINT = 0.15  # of the picture's contrast at a coarser scale: such spots are barely seen on the screen
_LARGER = 1.6  # times the spots' width: an object with room for several
_FLAT, _PLAIN = 0.35, 15.0  # the roundness below which a track is on a ridge, where its signal is enough to tell
_STRICT, _KEEN = 0.1, 0.9  # sensitivities that are offered as remedies
_DOUBTFUL = 0.06  # the share of wrong links at which half the tracks of a dozen points have one


class Glance(NamedTuple):
    """A few frames, and the bright blobs that are clear in them without any filter."""

    frames: np.ndarray
    lights: np.ndarray
    blobs: pd.DataFrame


def glance_at(setup: Setup, threads: int) -> Glance:
    observations, box = setup.observations, setup.observations.box
    frames = np.array(sample_frames(observations.read, observations.frames, box, int(setup.model.extent[2])))
    lights = np.stack([observations.light(frame, box) for frame in frames.tolist()])
    blobs = clear_blobs(lights, threads)
    blobs = blobs[~blobs.dark]
    blobs = blobs.assign(frame=frames[blobs.image.to_numpy(int)], y=blobs.y + box.top, x=blobs.x + box.left)
    return Glance(frames, lights, blobs)


def check(setup: Setup, glance: Glance, tracks: pd.DataFrame, region: np.ndarray | None) -> list[str]:
    """What the pictures say of the table: objects left out, objects tracked twice, objects of another size."""
    observations, model, (frames, lights, blobs) = setup.observations, setup.model, glance
    if region is not None:
        blobs = blobs[inside_region(blobs.assign(strength=blobs.z, z=blobs.slice), region)]
    width = max(model.sigma[0] * np.exp(0.25 * model.elongation * abs(model.tail)), USUAL_SIGMA)
    points = tracks[tracks.frame.isin(frames)]
    blobs = blobs.assign(points=_points_on(blobs, points))
    if setup.asked.only_alike:  # the user has said what is wanted
        return _tracked_twice(blobs, width, len(points))
    notes = _tracked_twice(blobs, width, len(points)) or _other_size(blobs, lights.shape, width)
    notes = notes or _outshone(lights, points.brightness / abs(observations.units.scale), width)
    return notes + _left_out(blobs[_has_width(blobs.width, width) & (blobs.z > CLEAR)], setup)


def _has_width(widths: pd.Series | float, width: float) -> pd.Series:
    return np.abs(np.log(widths / width)) < np.log(SAME_SIZE)


def _points_on(blobs: pd.DataFrame, points: pd.DataFrame) -> np.ndarray:
    if blobs.empty or points.empty:
        return np.zeros(len(blobs), int)
    radii = np.maximum(_ON_IT * blobs.width.to_numpy(), _LEAST_ON_IT)
    here, there = (table[["frame", "y", "x"]].to_numpy(float) * (2 * radii.max(), 1, 1) for table in (blobs, points))
    return cKDTree(there).query_ball_point(here, radii, return_length=True)


def _tracked_twice(blobs: pd.DataFrame, width: float, points: int) -> list[str]:
    """A cluster of spots is a large blob too, but its spots are blobs themselves."""
    shared = blobs[blobs.width.between(_LARGER * width, INSIDE * width) & (blobs.points > 1) & (blobs.z > CLEAR)]
    shared = shared[_points_on(shared, blobs[blobs.width <= _LARGER * width]) == 0]
    if len(shared) < _FEWEST or shared.points.sum() < _MANY * points:
        return []
    return [
        _resize("Several tracks seem to lie on one object. If you want those larger objects", shared.width.median())
    ]


def _resize(finding: str, sigma: float) -> Note:
    sigma = float(f"{sigma:.2g}")
    return Note(
        f"{finding}, set Spot width to about {sigma:g} px, or track all like one of them.", {"spot_sigma": sigma}
    )


def _other_size(blobs: pd.DataFrame, shape: tuple[int, ...], width: float) -> list[str]:
    def height(sigma: float) -> float:
        return blobs.height[np.abs(np.log(blobs.width / sigma)) < np.log(_LARGER)].median()

    kinds = kinds_of(blobs, shape)
    own = max((kind.weight for kind in kinds if _has_width(kind.sigma, width)), default=0)
    rivals = [
        kind
        for kind in kinds
        if not _has_width(kind.sigma, width)
        and kind.number >= _FEWEST_RIVALS * shape[0] * np.sqrt(shape[1])
        and (kind.weight > _RIVAL * own or height(kind.sigma) > _BRIGHTER * height(width))
    ]
    if not rivals:
        return []
    size = "larger" if rivals[0].sigma > width else "smaller"
    found = (
        f"The movie {'also ' * bool(own)}has clear objects that are much {size} than the spots that were looked for."
    )
    return [_resize(f"{found} If you want those", rivals[0].sigma)]


def _outshone(lights: np.ndarray, heights: pd.Series, width: float) -> list[str]:
    if heights.empty:
        return []
    blurred = [blur(filled(image), SAME_SIZE * width) for image in lights.reshape(-1, *lights.shape[-2:])]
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
    advice = "leave Motion, Step size and Speed automatic" if limited else "raise Sensitivity"
    text = (
        f"About {missed / len(blobs):.0%} of the clear spots have no track. They may move too far between frames, or "
        f"last too briefly. To keep more, {advice}, or lower Shortest track."
    )
    return [Note(text, dict.fromkeys(("motion", "step_size", "speed")) if limited else {"sensitivity": _KEEN})]


def check_points(points: np.ndarray) -> list[str]:
    """What the filters' own measurements say of the kept tracks, whose points these are, in order of track."""
    if not len(points):
        return []
    return _on_ridges(points) + _chance_links(points)


def _on_ridges(points: np.ndarray) -> list[str]:
    bounds = track_bounds(points)
    roundness, signal = (
        np.add.reduceat(points[name], bounds[:-1]) / np.diff(bounds) for name in ("roundness", "signal")
    )
    flat = (roundness < _FLAT) & (signal > _PLAIN)
    if flat.sum() < max(_FEWEST, _MANY * len(flat)):
        return []
    text = (
        f"About {flat.mean():.0%} of the tracks lie on a filament, an edge or a larger object, and are no spots of "
        "their own. Lower Sensitivity, or set a larger Spot width."
    )
    return [Note(text, {"sensitivity": _STRICT})]


def _chance_links(points: np.ndarray) -> list[str]:
    doubts = points["doubt"][1:][np.diff(points["track"]) == 0]
    if doubts.sum() < max(_FEWEST, _DOUBTFUL * len(doubts)):
        return []
    return [
        f"About {doubts.mean():.0%} of the links are no better than chance: spots move nearly as far between frames "
        "as they lie apart. Trust the positions, but not long tracks. Set a smaller Step size if you know it, or "
        "record faster or fewer spots."
    ]
