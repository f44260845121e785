"""Use each track's past and future to place every one of its points."""

from itertools import pairwise

import numpy as np

from napari_pctrack.kernels.jit import inner, kernel
from napari_pctrack.kernels.records import copy_shared
from napari_pctrack.kernels.threads import in_parallel
from napari_pctrack.tracking.linking.kalman import (
    JOINT,
    PARTS,
    belief_rows,
    copy,
    directed_share,
    meet,
    observe,
    observe_jointly,
    predict,
    start,
    summarise,
    turn,
)
from napari_pctrack.tracking.state.appearance import (
    brightness_noise,
    drift_of,
    limit_width,
    weigh_brightness,
    widest_variance,
    width_noise,
)
from napari_pctrack.tracking.state.model import Model
from napari_pctrack.tracking.state.periods import Periods
from napari_pctrack.tracking.state.points import Smoothed, by_track, track_bounds

_WORTH_A_THREAD = 2000  # rows. Fewer are done before a thread has started
# The weight that a row loses with each tick, in drifts of the level, and at most: noise against lag.
_FADING, _FASTEST_FADING = 2, 0.3


def smooth(points: np.ndarray, periods: Periods, margin: int = 0, threads: int = 1, move: bool = True) -> np.ndarray:
    """A Smoothed row for each tick of each track, and `margin` more at each end. Unseen rows have visible = 0.

    `position` rests on the whole track, and `prior` on all of it but the row's own frame.
    Unless `move`, the points that were seen keep the positions that their filters gave them.
    """
    points = by_track(points)
    bounds = track_bounds(points)
    ticks, counts = points["tick"], np.diff(bounds)
    firsts = ticks[bounds[:-1]] - margin
    lengths = (ticks[bounds[1:] - 1] + margin + 1 - firsts).astype(np.int64)
    starts = np.append(0, np.cumsum(lengths))
    rows = Smoothed.zeros(starts[-1])
    copy_shared(points, rows, ticks + np.repeat(starts[:-1] - firsts, counts))
    rows["tick"] = np.arange(len(rows)) + np.repeat(firsts - starts[:-1], lengths)
    for name in ("track", "quality"):
        rows[name] = np.repeat(points[name][bounds[:-1]], lengths)
    rows["period"] = periods.number(rows["tick"])
    if periods.has_jumps:
        rows["peak"] -= (stage := periods.models["stage"][rows["period"]])
    shares = np.searchsorted(starts, np.linspace(0, len(rows), min(threads, len(rows) // _WORTH_A_THREAD + 1) + 1))

    def run(share: tuple[int, int]) -> None:
        _smooth_all(rows[starts[share[0]] :], lengths[slice(*share)], margin, periods.models)

    in_parallel(run, list(pairwise(shares)))
    if periods.first.elongation:
        _fill_in_shapes(rows, starts, periods.first)
    for name in ("peak", "prior", "position") if periods.has_jumps else ():
        rows[name] += stage
    if not move:
        seen = rows["visible"] > 0
        rows["position"][seen], rows["variance"][seen] = points["position"], points["variance"]
    return rows


def _fill_in_shapes(rows: np.ndarray, starts: np.ndarray, model: Model) -> None:
    """An unseen row takes the shape of the nearest that was seen. A comet that moves points along its path."""
    index, seen, lengths = np.arange(len(rows)), rows["visible"] > 0, np.diff(starts)
    first, last = np.repeat(starts[:-1], lengths), np.repeat(starts[1:] - 1, lengths)
    earlier = np.maximum.accumulate(np.where(seen, index, -1))
    later = np.minimum.accumulate(np.where(seen, index, len(rows))[::-1])[::-1]
    source = np.where((earlier >= first) & ((later > last) | (index - earlier <= later - index)), earlier, later)
    rows["elongation"], rows["angle"] = rows["elongation"][source], rows["angle"][source]
    if model.tail:
        before, after = np.maximum(index - 1, first), np.minimum(index + 1, last)
        dx, dy = model.tail * (rows["position"][after, :2] - rows["position"][before, :2]).T
        moving = np.hypot(dx, dy) > model.sigma[0]
        rows["angle"][moving] = np.arctan2(dy, dx)[moving]


@kernel
def _smooth_all(rows: np.ndarray, lengths: np.ndarray, margin: int, models: np.ndarray) -> None:
    longest, model = 0, models[0]
    for length in lengths:
        longest = max(longest, length)
    beliefs = np.empty((2 + longest, belief_rows(model.axes), PARTS), np.float32)
    joint, sums, done = np.empty(JOINT, np.float32), np.empty((longest, 4), np.float64), 0
    for length in lengths:
        track = rows[done : done + length]
        _smooth_positions(track, track[margin].peak, models, beliefs[2:], beliefs[0], beliefs[1], joint)
        _smooth_appearance(track, model, sums)
        done += length


@inner
def _smooth_positions(
    track: np.ndarray,
    origin: np.ndarray,
    models: np.ndarray,
    ahead: np.ndarray,
    belief: np.ndarray,
    turned: np.ndarray,
    joint: np.ndarray,
) -> None:
    start(belief, origin, models[track[0].period])
    for index, row in enumerate(track):
        model = models[row.period]
        predict(belief, model)
        copy(belief, ahead[index])
        if row.visible:
            observe(belief, row, model)
    for row in track:  # the last that was seen
        origin = row.peak if row.visible else origin
    start(belief, origin, models[track[-1].period])
    for index in range(len(track) - 1, -1, -1):
        row = track[index]
        model = models[row.period]
        predict(belief, model)
        copy(belief, turned)
        turn(turned, model)
        meet(ahead[index], turned, model, joint)
        summarise(joint, model.axes, row.prior, row.prior_variance)
        if row.visible:
            observe_jointly(joint, row, model.axes)
            observe(belief, row, model)
        summarise(joint, model.axes, row.position, row.variance)
        row.directed = min(directed_share(joint), 1) * (model.motion.persistence > 0)
        for axis in range(model.axes):
            row.prior_variance[axis] = min(row.prior_variance[axis], widest_variance(model))


@inner
def _smooth_appearance(track: np.ndarray, model: Model, sums: np.ndarray) -> None:
    """Each row's level and width: a mean over the track, in which farther rows count for less."""
    fade = 1 - min(drift_of(model) * _FADING, _FASTEST_FADING)
    for direction in (1, -1):
        heights = trust = widths = width_trust = 0.0
        for step in range(len(track)):
            index = step if direction == 1 else len(track) - 1 - step
            row = track[index]
            heights, trust, widths, width_trust = heights * fade, trust * fade, widths * fade, width_trust * fade
            if direction == 1:
                sums[index, 0], sums[index, 1], sums[index, 2], sums[index, 3] = heights, trust, widths, width_trust
            if row.visible:
                weight = 1 / brightness_noise(row.brightness_variance, row.level, model)
                heights, trust = heights + weight * row.brightness, trust + weight
                weight = 1 / width_noise(row.widths_variance[0], model)
                widths, width_trust = widths + weight * row.widths[0], width_trust + weight
            if direction == -1:
                weight = trust + sums[index, 1] + 1e-30
                level, variance, _ = weigh_brightness((heights + sums[index, 0]) / weight, 1 / weight, model)
                row.level, row.level_variance = level, variance + (drift_of(model) * level) ** 2
                weight = width_trust + sums[index, 3] + 1 / (model.width_spread**2 + 1e-9)
                row.width, row.width_variance = limit_width((widths + sums[index, 2]) / weight, model), 1 / weight


@kernel
def motion_log_likelihoods(points: np.ndarray, model: Model) -> np.ndarray:
    """How well the model's motion predicts each point from the earlier ones. Points are in order of track."""
    belief, logs = np.empty((belief_rows(model.axes), PARTS), np.float32), np.zeros(len(points))
    for index, point in enumerate(points):
        if index == 0 or point.track != points[index - 1].track:
            start(belief, point.peak, model)
            observe(belief, point, model)
            continue
        for _ in range(point.tick - points[index - 1].tick):
            predict(belief, model)
        logs[index] = observe(belief, point, model)
    return logs
