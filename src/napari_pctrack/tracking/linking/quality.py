"""Which tracks to believe."""

import numpy as np

from napari_pctrack.kernels.jit import inline, inner, kernel
from napari_pctrack.kernels.neighbours import pairs_within
from napari_pctrack.kernels.records import pick
from napari_pctrack.models.motion import RESTING, WANDERING
from napari_pctrack.tracking.state.appearance import brightness_noise, weigh_brightness
from napari_pctrack.tracking.state.model import Model
from napari_pctrack.tracking.state.points import Point, by_track, track_bounds

_ROUND = 0.75  # a spot with one close neighbour still reaches about 0.6
_LOOK_AROUND = 4
_HALO = 1.8  # the width of a spot's halo, in its own widths


def least_quality(sensitivity: float) -> float:
    """The log odds that a track needs: 3 at the usual sensitivity of 0.5, -1 at 1, and about 270 at 0."""
    return float(4.5 * np.exp(8.2 * (0.5 - sensitivity)) - 1.5)


@inline
def _neutral_score(point: Point, model: Model) -> float:
    """Just under the least that a step can cost a track: a score that lets one pass through, but never builds one."""
    shares, steps, volume = model.motion.shares, model.motion.steps, 1.0
    step = steps[RESTING] if shares[RESTING] > 0.1 else steps[WANDERING]
    for axis in range(model.axes):
        volume *= 2 * np.pi * np.exp(1.0) * ((step * model.motion.stretch[axis]) ** 2 + point.peak_variance[axis])
    return 0.5 * np.log(volume) - 0.5


@inline
def _stays_put(points: np.ndarray, index: int, before: np.ndarray, after: np.ndarray, model: Model) -> float:
    """1 if the track is at the same place a few points earlier as later, falling to 0 as it moves by a spot's width."""
    first = last = index
    for _ in range(_LOOK_AROUND):
        first, last = before[first] if before[first] >= 0 else first, after[last] if after[last] >= 0 else last
    a, b = points[first].position, points[last].position
    return np.exp(-((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2) / (4 * model.sigma[0] ** 2))


@inline
def _beyond_texture(point: Point, still: float, model: Model) -> float:
    if not model.clutter_penalty or point.signal < 0:
        return point.signal
    # Only the round part counts, and texture is stronger at coarser scales.
    roundness = min(max(point.roundness + 0.8 * np.sqrt(point.brightness_variance) / point.height, 0) / _ROUND, 1)
    width = max(point.widths[0] - np.sqrt(point.widths_variance[0]), 0)
    return point.signal * roundness**3 - (
        model.clutter_penalty + still * (model.still_penalty - model.clutter_penalty)
    ) * np.exp(3 * width)


@kernel
def score_points(points: np.ndarray, before: np.ndarray, after: np.ndarray, model: Model) -> None:
    """Give each point, in order of time, its score. `before` and `after` are their links so far.

    Beside a brighter spot a point's score is at most neutral, so that the halo of one that is not quite Gaussian
    makes no track.
    """
    halo, first = (
        min(0.3 + 3 * model.brightness_spread, 1.5),
        0,
    )  # where all are alike, a double brightness is two spots
    while first < len(points):
        last = first
        while last < len(points) and points[last].tick == points[first].tick:
            last += 1
        here, places = points[first:last], np.empty((last - first, 3), np.float32)
        for index, point in enumerate(here):
            still = _stays_put(points, first + index, before, after, model) if model.clutter_penalty else 0.0
            point.score = max(_beyond_texture(point, still, model), min(point.signal, _neutral_score(point, model) - 2))
            if not (
                -0.5 < point.position[0] < model.extent[0] - 0.5 and -0.5 < point.position[1] < model.extent[1] - 0.5
            ):
                point.score = min(point.score, _neutral_score(point, model) - 4)
            for axis in range(3):
                places[index, axis] = point.position[axis]
        pairs = pairs_within(places, places, 6 * model.sigma[0])
        for pair in range(len(pairs)):
            point, other, squares = here[pairs[pair, 0]], here[pairs[pair, 1]], 0.0
            for axis in range(model.axes):
                squares += ((point.position[axis] - other.position[axis]) / model.sigma[axis]) ** 2
            if point.level < other.level * min(halo * np.exp(-0.5 * squares / (_HALO * np.exp(other.width)) ** 2), 1.0):
                point.score = min(point.score, _neutral_score(point, model))
        first = last


def confirmed(points: np.ndarray, model: Model, quality: float, length: int = 1) -> np.ndarray:
    """The linked points whose tracks reach a quality and a number of points, in order of track."""
    points = by_track(points)
    bounds = track_bounds(points)
    _judge(points, bounds, model)
    lengths = np.diff(bounds)
    return pick(points, (points["quality"] >= quality) & np.repeat(lengths >= length, lengths))


@inner
def _judge(points: np.ndarray, bounds: np.ndarray, model: Model) -> None:
    """Take from each track's quality what linking, which sees one point at a time, cannot know."""
    for index in range(len(bounds) - 1):
        track, height, trust = points[bounds[index] : bounds[index + 1]], 0.0, 0.0
        for point in track:
            weight = 1 / brightness_noise(point.brightness_variance, point.level, model)
            height, trust = height + weight * point.brightness, trust + weight
        _, _, usualness = weigh_brightness(height / trust, 1 / trust, model)
        for point in track:
            point.quality += usualness
