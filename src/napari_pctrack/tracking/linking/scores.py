"""What each point is worth to a track: its signal, less what could explain it without one."""

import math
from dataclasses import dataclass, field

import numpy as np

from napari_pctrack.kernels.elementary import ONE, exp, log, within
from napari_pctrack.kernels.jit import inline, inner, kernel
from napari_pctrack.kernels.lanes import at_least
from napari_pctrack.kernels.neighbours import pairs_within, positions_of
from napari_pctrack.models.motion import RESTING, WANDERING
from napari_pctrack.models.shape import own_axes
from napari_pctrack.tracking.state.appearance import shape_for, size_of
from napari_pctrack.tracking.state.model import Model
from napari_pctrack.tracking.state.points import Point

BRIGHTNESS_CLASSES = np.linspace(-4, 4, 25)  # logs of a height over the usual one, in steps of 40%
_ON_EACH_POINT = 0.25  # of the penalty: a track pays it whole, but its faint ends need beat only the usual texture
ROUND = 0.75  # an isolated spot's roundness, less its scatter. One with a close neighbour still reaches about 0.6
# Errors of the height by which a dim spot gets the benefit of the doubt: a point, which can break a track, and a track.
_POINT_DOUBT, _TRACK_DOUBT = 4.5, 2.5
_SEEMS_OVAL = 0.8  # errors of the height. Round spots lose 1.15; allowing for all of it lets in moving texture
_KNOT = 0.33  # the roundness that the best places along any uneven ridge keep up
_END = 0.4  # its roundness less its slope: the end of a rod is curved both ways too, but rises toward the rod
_NO_TOP, _PLAIN_TOP = 0.25, 0.7  # a track must stand so far above a ring around it; no point counts for more than this
_WIDER = 0.1  # a log width that a usual spot hardly reaches over a whole track
_HIDES = 4.5  # widths within which a neighbour with a top of its own is on that ring
_SHOULDER = 0.35, 0.6  # slopes over which a peak is lost: a bell is nowhere steeper than 0.6
# Of a spot that is not quite the model's shape: its width and its end, in the spot's widths.
_HALO, _HALO_REACH = 1.8, 6
# The halo's height over the spot's: a base, more for each unit of the brightness's spread, and at most.
# Where all spots are alike, a double brightness is two spots.
_HALO_BASE, _HALO_PER_SPREAD, _HIGHEST_HALO = 0.3, 3, 1.5
_HIGHEST_RING, _ARC = 0.4, 0.4  # of a bead or a spot out of focus: its height likewise, and the roundness along it
_RESOLVED = 2.5  # widths from which a round peak beside a spot is no part of it
_INSIDE, _NO_ROOM = 1.2, -30  # widths to a flat object's rim, and the log odds of another one's centre within that
_ON_THE_EDGE = 0.5  # px from the outermost pixel's centre, within which a peak may be the foot of something outside
_RESTS = 0.1  # the share of time from which resting, and not wandering, is a track's cheapest step
_UNDER_NEUTRAL, _RIDGE_COST, _OUTSIDE_COST = 0.5, 2, 4  # log odds below a free step; and more on a ridge, or outside


@dataclass(frozen=True, eq=False)
class Clutter:
    """What a movie gives by chance. learning/realness.py measures it."""

    penalty: float = 0.0  # the signal that texture keeps up from frame to frame
    leaning: float = 0.0  # taken from each point's score, as the user wants fewer false tracks
    handicap: float = 0.0  # taken from each track's quality, where frames share their noise
    structured: bool = False  # the picture has ridges or texture, whose knots can last
    searched: float = 0.0  # the share of the picture that the points are from. 0: a window that follows one spot
    # Flashes in each pixel and tick that belong to no track, for each class of brightness.
    flashes: np.ndarray = field(default_factory=lambda: np.zeros(len(BRIGHTNESS_CLASSES)))


def brightness_class(points: np.ndarray, model: Model) -> np.ndarray:
    return np.searchsorted(model.brightness * np.exp(BRIGHTNESS_CLASSES[:-1]), points["height"])


@inner
def round_signal(point: Point) -> float:
    """The signal of the part that is a peak of its own, and no stretch of a ridge or shoulder on an edge."""
    return signal_if(point, np.float64(point.roundness) + _POINT_DOUBT * _error(point), _slope(point))


@inner
def track_form(track: np.ndarray) -> tuple[float, float]:
    """For `signal_if`, the roundness and slope of a whole track, which leaves less doubt than a point."""
    roundness = slope = top = width = total = 0.0
    for point in track:
        trust = 1 / _error(point) ** 2
        roundness, slope, total = roundness + trust * point.roundness, slope + trust * _slope(point), total + trust
        top += trust * (within(point.tops[int(point.hidden)], _PLAIN_TOP) if point.hidden < 2 else _PLAIN_TOP)
        width += trust * point.widths[0]
    doubt = _TRACK_DOUBT / np.sqrt(total)
    # One that is as sharp as the other spots needs no top: it may stand beside a filament, or at a cell's edge.
    if (top / total + doubt < _NO_TOP and width / total > _WIDER) or (roundness - slope) / total + 2 * doubt < _END:
        return 0.0, 0.0
    # Noise makes any peak look oval, however many frames there are. That adds to its own form in squares.
    oval = np.sqrt(max((1 - roundness / total) ** 2 - _SEEMS_OVAL**2 * len(track) / total, 0.0))
    return (max(1 - oval, roundness / total) - _KNOT) * ROUND / (ROUND - _KNOT) + doubt, slope / total


@inline
def signal_if(point: Point, roundness: float, slope: float) -> float:
    level = (_SHOULDER[1] - slope) / (_SHOULDER[1] - _SHOULDER[0])
    share = min(max(roundness / ROUND, 0.0), 1.0) * min(max(level, 0.0), 1.0)
    return point.signal * (share**2 if point.signal > 0 else 1.0)


@inline
def _error(point: Point) -> float:
    return np.sqrt(point.brightness_variance) / max(np.float64(point.height), 1e-6)


@inline
def _slope(point: Point) -> float:
    """A fully round peak is no shoulder, however steep the ground: it may stand beside a filament."""
    return point.slope * exp(at_least(point.width, 0)) / max(point.roundness / ROUND, 1.0) ** 2


@inner
def round_signals(points: np.ndarray, signals: np.ndarray) -> None:
    for index in range(len(points)):
        signals[index] = round_signal(points[index])


def score_points(points: np.ndarray, model: Model, clutter: Clutter, busy: np.ndarray) -> None:
    """Give each its log odds of being a track's spot, against being noise, texture or a flash; and its `support`.

    Points are in order of time. `busy` is the log of how much commoner flashes are around each.
    """
    flashes = np.log(clutter.flashes + 1e-30)[brightness_class(points, model)] + busy
    _score_each(points, flashes, _ON_EACH_POINT * clutter.penalty + clutter.leaning, model)


@kernel
def _score_each(points: np.ndarray, flashes: np.ndarray, cost: float, model: Model) -> None:
    for index in range(len(points)):
        point, flash = points[index], flashes[index]
        neutral, own = _neutral_score(point, model), round_signal(point)
        score = max(own - cost, min(np.float64(point.signal), neutral - _RIDGE_COST))
        score = min(score, -flash) - log(ONE + exp(np.float32(-abs(score + flash))))
        x, y = np.float64(point.position[0]), np.float64(point.position[1])
        margin = min(min(x, model.extent[0] - 1 - x), min(y, model.extent[1] - 1 - y))
        point.score = min(score, neutral - _OUTSIDE_COST) if margin < -0.5 else score
        point.support, point.hidden = 0.0 if margin < _ON_THE_EDGE else own, 0
    first = 0
    while first < len(points):
        frame = points[first : frame_end(points, first)]
        places, first = positions_of(frame), first + len(frame)
        pairs = pairs_within(places, places, _HALO_REACH * size_of(model))
        for pair in range(len(pairs)):
            point, host = frame[pairs[pair, 0]], frame[pairs[pair, 1]]
            beside = pairs[pair, 0] != pairs[pair, 1] and distance_from(host, point, model) < _HIDES
            if beside and host.tops[0] > max(np.float64(point.tops[0]), 0.0) and host.height > 0.5 * point.height:
                point.hidden += 1
            if model.flatness and point.height < host.height and distance_from(host, point, model) < _INSIDE:
                point.score, point.support = _NO_ROOM, 0
            elif _in_halo(point, host, model):
                point.score, point.support = min(np.float64(point.score), _neutral_score(point, model)), 0


@inner
def _neutral_score(point: Point, model: Model) -> float:
    """Just under the least that a step can cost: a score that lets a track pass through, but never builds one."""
    motion, volume = model.motion, 1.0
    step = motion.steps[RESTING if motion.shares[RESTING] > _RESTS else WANDERING]
    for axis in range(model.axes):
        volume *= 2 * np.pi * math.e * ((step * motion.stretch[axis]) ** 2 + point.peak_variance[axis])
    return 0.5 * log(np.float32(volume)) - _UNDER_NEUTRAL


@inner
def _in_halo(point: Point, host: Point, model: Model) -> bool:
    distance = distance_from(host, point, model)
    if point.level >= host.level or (distance > _RESOLVED and ROUND < point.roundness < 2 * ROUND):
        return False
    height = min(_HALO_BASE + _HALO_PER_SPREAD * model.brightness_spread, _HIGHEST_HALO)
    halo = height * np.exp(-0.5 * (distance / _HALO) ** 2)
    return point.level < min(host.level, 2 * host.height) * max(halo, _HIGHEST_RING * (point.roundness < _ARC))


@inner
def distance_from(host: Point, point: Point, model: Model) -> float:
    """In the host's own widths."""
    shape, there, here = shape_for(host.width, host.elongation, host.angle, model), host.position, point.position
    ahead, behind, across = own_axes(shape, here[0] - there[0], here[1] - there[1])
    deep = (here[2] - there[2]) / model.sigma[2] / exp(host.width)
    return np.sqrt(ahead**2 + behind**2 + across**2 + deep**2)


@inline
def frame_end(points: np.ndarray, first: int) -> int:
    """The first point after this one that is of another tick or period."""
    stop = first + 1
    while (
        stop < len(points) and points[stop].tick == points[first].tick and points[stop].period == points[first].period
    ):
        stop += 1
    return stop
