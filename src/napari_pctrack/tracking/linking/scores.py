"""What each point is worth to a track: its signal, less what could explain it without one."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import cKDTree

from napari_pctrack.kernels.records import pick
from napari_pctrack.models.motion import RESTING, WANDERING
from napari_pctrack.tracking.state.appearance import size_of
from napari_pctrack.tracking.state.model import Model

BRIGHTNESS_CLASSES = np.linspace(-4, 4, 25)  # logs of a height over the usual one, in steps of 40%
_ON_EACH_POINT = 0.25  # of the penalty: a track pays it whole, but its faint ends need beat only the usual texture
_ROUND = 0.75  # an isolated spot's roundness, less its scatter. One with a close neighbour still reaches about 0.6
# Errors of the height by which a dim spot gets the benefit of the doubt: a point, which can break a track, and a track.
_POINT_DOUBT, _TRACK_DOUBT = 4.5, 2.5
_KNOT = 0.33  # the roundness that the best places along any uneven ridge keep up
_SHOULDER = 0.35, 0.6  # slopes over which a peak is lost: a bell is nowhere steeper than 0.6
# Of a spot that is not quite the model's shape: its width and its end, in the spot's widths.
_HALO, _HALO_REACH = 1.8, 6
# The halo's height over the spot's: a base, more for each unit of the brightness's spread, and at most.
# Where all spots are alike, a double brightness is two spots.
_HALO_BASE, _HALO_PER_SPREAD, _HIGHEST_HALO = 0.3, 3, 1.5
_HIGHEST_RING, _ARC = 0.4, 0.4  # of a bead or a spot out of focus: its height likewise, and the roundness along it
_ON_THE_EDGE = 0.5  # px from the outermost pixel's centre, within which a peak may be the foot of something outside
_RESTS = 0.1  # the share of time from which resting, and not wandering, is a track's cheapest step
_UNDER_NEUTRAL, _RIDGE_COST, _OUTSIDE_COST = 0.5, 2, 4  # log odds below a free step; and more on a ridge, or outside


@dataclass(frozen=True, eq=False)
class Clutter:
    """What a movie gives by chance. learning/null.py measures it."""

    penalty: float = 0.0  # the signal that texture keeps up from frame to frame
    leaning: float = 0.0  # taken from each point's score, as the user wants fewer false tracks
    structured: bool = False  # the picture has ridges or texture, whose knots can last
    # Flashes in each pixel and tick that belong to no track, for each class of brightness.
    flashes: np.ndarray = field(default_factory=lambda: np.zeros(len(BRIGHTNESS_CLASSES)))


def brightness_class(points: np.ndarray, model: Model) -> np.ndarray:
    logs = np.log(np.maximum(points["height"], 1e-6) / model.brightness)
    return np.searchsorted(BRIGHTNESS_CLASSES[:-1], logs)


def round_signal(points: np.ndarray, bounds: np.ndarray | None = None) -> np.ndarray:
    """The signal of the part that is a peak of its own, and no stretch of a ridge or shoulder on an edge.

    Given the `bounds` of tracks, each point is judged by its whole track, which leaves less doubt.
    """
    roundness = points["roundness"]
    # A fully round peak is no shoulder, however steep the ground: it may stand beside a filament.
    slope = points["slope"] * np.exp(points["width"].clip(min=0)) / (roundness / _ROUND).clip(min=1) ** 2
    error = np.sqrt(points["brightness_variance"]) / np.maximum(points["height"], 1e-6)
    doubt = _POINT_DOUBT * error
    if bounds is not None and len(points):
        lengths, trust = np.diff(bounds), error**-2.0

        def total(values: np.ndarray) -> np.ndarray:
            return np.repeat(np.add.reduceat(values, bounds[:-1]), lengths)

        roundness, slope = (total(trust * values) / total(trust) for values in (roundness, slope))
        doubt = _TRACK_DOUBT * total(trust) ** -0.5
        roundness = (roundness - _KNOT) * _ROUND / (_ROUND - _KNOT)
    share = ((roundness + doubt) / _ROUND).clip(0, 1) * np.interp(slope, _SHOULDER, (1, 0))
    return np.minimum(points["signal"], points["signal"] * share**2)


def score_points(points: np.ndarray, model: Model, clutter: Clutter) -> None:
    """Give each its log odds of being a track's spot, against being noise, texture or a flash; and its `support`."""
    neutral, signal, own = _neutral_scores(points, model), points["signal"], round_signal(points)
    score = own - _ON_EACH_POINT * clutter.penalty - clutter.leaning
    score = np.maximum(score, np.minimum(signal, neutral - _RIDGE_COST))
    score = -np.logaddexp(-score, np.log(clutter.flashes[brightness_class(points, model)] + 1e-30))
    margin = np.minimum(points["position"], model.extent - 1 - points["position"])[:, :2].min(axis=1)
    score, in_halo = np.where(margin < -0.5, np.minimum(score, neutral - _OUTSIDE_COST), score), _in_halo(points, model)
    points["score"] = np.where(in_halo, np.minimum(score, neutral), score)
    points["support"] = np.where(in_halo | (margin < _ON_THE_EDGE), 0, own)


def _neutral_scores(points: np.ndarray, model: Model) -> np.ndarray:
    """Just under the least that a step can cost: a score that lets a track pass through, but never builds one."""
    motion = model.motion
    steps = motion.steps[RESTING if motion.shares[RESTING] > _RESTS else WANDERING] * motion.stretch
    variances = (steps**2 + points["peak_variance"])[:, : model.axes]
    return 0.5 * np.log(2 * np.pi * np.e * variances).sum(axis=1) - _UNDER_NEUTRAL


def distances_from(hosts: np.ndarray, places: np.ndarray, model: Model) -> np.ndarray:
    """From each point to a place, in that point's own widths."""
    dx, dy, dz = ((places - hosts["position"]) / model.sigma).T
    cos, sin, half = np.cos(hosts["angle"]), np.sin(hosts["angle"]), np.exp(0.5 * hosts["elongation"])
    along, across = dx * cos + dy * sin, dy * cos - dx * sin
    along, across = (
        (np.where(along < 0, along / half**2, along), across) if model.tail else (along / half, across * half)
    )
    return np.sqrt(along**2 + across**2 + dz**2) / np.exp(hosts["width"])


def pairs_in_frames(points: np.ndarray, radius: float) -> np.ndarray:
    """Rows (i, j) of points within `radius` in x and y in one tick, each pair in both orders."""
    places = np.column_stack([2.0 * radius * points["tick"], points["position"][:, :2]])
    pairs = cKDTree(places, balanced_tree=False, compact_nodes=False).query_pairs(radius, output_type="ndarray")
    return np.vstack([pairs, pairs[:, ::-1]])


def _in_halo(points: np.ndarray, model: Model) -> np.ndarray:
    own, other = pairs_in_frames(points, _HALO_REACH * size_of(model)).T
    dimmer = points["level"][own] < points["level"][other]
    own, hosts = own[dimmer], pick(points, other[dimmer])
    height = min(_HALO_BASE + _HALO_PER_SPREAD * model.brightness_spread, _HIGHEST_HALO)
    halo = height * np.exp(-0.5 * (distances_from(hosts, points["position"][own], model) / _HALO) ** 2)
    halo = np.maximum(halo, _HIGHEST_RING * (points["roundness"][own] < _ARC))
    return np.bincount(own[points["level"][own] < hosts["level"] * halo], minlength=len(points)) > 0
