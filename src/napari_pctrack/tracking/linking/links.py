"""Settle identities with the whole movie in view.

Between each tick and the next, every track is cut, and the pieces are joined again in the likeliest way.
Each piece brings its whole history or future: course, speed, brightness, and the evidence that it is real.
"""

import math
from typing import NamedTuple

import numpy as np

from napari_pctrack.kernels.elementary import ONE, exp, log, within
from napari_pctrack.kernels.jit import inline, inner, kernel
from napari_pctrack.kernels.neighbours import pairs_within
from napari_pctrack.kernels.records import copy_of
from napari_pctrack.models.motion import mean_square_step
from napari_pctrack.tracking.linking.assignment import assign, link_doubts
from napari_pctrack.tracking.linking.kalman import JOINT, PARTS, belief_rows, copy, meet, observe, predict, start, turn
from napari_pctrack.tracking.state.appearance import STAYS_DARK, drift_of, longest_step
from napari_pctrack.tracking.state.model import Model
from napari_pctrack.tracking.state.periods import Periods
from napari_pctrack.tracking.state.points import Point

_MOST_RIVALS = 30  # the search radius shrinks so that a point expects no more candidates than this
_ODD_BRIGHTNESS = 0.03  # the chance that brightness says nothing of a link, as when spots overlap
_ODDEST, _RARER = 2.8, 8  # the log of a ratio that this still explains; and the power by which greater ones are rarer
_LEAST_SPREAD = 0.01  # variance of log brightness between spots: even beads differ by a tenth
_SUREST_MATCH = 3.0  # log odds: brightness alone never decides a link
_FAINTEST = 0.3  # of its level: the log of a fainter measurement would be mostly noise
_OUTLIER = 2.5  # standard deviations, beyond which one point pulls the brightness no harder
_FAR_FROM_EDGE = 4  # steps, from which a spot leaves the picture less than once in 30,000 times
PLACING_ERROR = 0.3  # spot widths that a dim point's own error adds to a step
_GATE = 3.5  # longest steps, and one more for each tick, beyond which no link is weighed
_LONGEST_BLINK = 8  # ticks. One in 15,000 lasts longer; bridging.py closes such gaps
_HOPELESS = -4  # log odds (2%) below which a link is neither chosen nor a rival


class Pieces(NamedTuple):
    """For each point, the piece of track that ends there (or, backward in time, begins there)."""

    beliefs: np.ndarray
    scores: np.ndarray  # log odds against noise, with its far end paid for and this end open
    levels: np.ndarray  # mean and variance of the log brightness, relative to the usual one


def rejoin(
    points: np.ndarray, before: np.ndarray, ends: np.ndarray, periods: Periods, rounds: int
) -> tuple[np.ndarray, np.ndarray]:
    """Improve on `before`, the point that each follows, or -1. Also gives what each adds to its track's log odds.

    Points are in order of time. They get their `doubt`, and lose the stage's jumps.
    """
    before, after, linked = before.copy(), np.full(len(points), -1), np.flatnonzero(before >= 0)
    after[before[linked]] = linked
    if periods.has_jumps:
        points["peak"] -= periods.models["stage"][points["period"]]
    past, future = _pieces(points, periods), _pieces(points, periods)
    for done in range(rounds):
        _rejoin_all(points, before, after, ends, past, future, periods.models, done > 0)
    return before, past.scores - np.where(before < 0, 0, past.scores[before])


def gap_densities(
    points: np.ndarray, before: np.ndarray, after: np.ndarray, heads: np.ndarray, tails: np.ndarray, periods: Periods
) -> np.ndarray:
    """The log density with which the course up to each head leads to that from its tail on. Both are in order."""
    points, past, future = copy_of(points), _pieces(points, periods), _pieces(points, periods)
    points["peak"] -= periods.models["stage"][points["period"]]
    return _gap_densities(points, before, after, heads, tails, past, future, periods.models)


def _pieces(points: np.ndarray, periods: Periods) -> Pieces:
    shape = len(points), belief_rows(int(periods.first.axes)), PARTS
    return Pieces(np.empty(shape, np.float32), np.empty(len(points)), np.empty((len(points), 2)))


@inline
def longest_blink(model: Model) -> int:
    return min(model.max_gap, _LONGEST_BLINK)


@kernel
def end_costs(points: np.ndarray, models: np.ndarray, first: int, last: int) -> np.ndarray:
    """For each point, the log chance that a track begins there (per pixel), and that one ends there.

    A third column is left for the log of how much oftener tracks really begin there.
    """
    costs = np.zeros((len(points), 3))
    for index, point in enumerate(points):
        model = models[point.period]
        chance, step = 1 / model.lifetime, np.sqrt(mean_square_step(model.motion))
        for axis in range(model.axes):
            margin = min(point.peak[axis], model.extent[axis] - 1 - point.peak[axis]) / (
                step * model.motion.stretch[axis]
            )
            chance += 0.5 * math.erfc(margin / np.sqrt(2)) if margin < _FAR_FROM_EDGE else 0.0
        cost = np.log(min(chance, 1.0))
        costs[index, 0] = np.log(model.density) + (0.0 if point.tick <= first else cost)
        costs[index, 1] = 0.0 if point.tick >= last else cost
    return costs


@inline
def _on_the_edge(point: Point, model: Model) -> bool:
    x, y = point.peak[0] + model.stage[0], point.peak[1] + model.stage[1]
    return min(x, y, model.extent[0] - 1 - x, model.extent[1] - 1 - y) < np.sqrt(mean_square_step(model.motion)) + 0.5


@inline
def _survival(ticks: int, model: Model) -> float:
    """The log chance of being seen next after this many ticks."""
    if ticks == 1:
        return -model.blink - 1 / model.lifetime
    stays = max(model.blink, STAYS_DARK)
    return log(model.blink * (1 - stays)) + (ticks - 2) * log(stays) - ticks / model.lifetime


@inline
def _or_noise(score: float) -> float:
    """The log odds of a piece's being either a track with this score, or noise."""
    return max(score, 0.0) + log(ONE + exp(np.float32(-abs(score))))


@inline
def _brightness_match(first: np.ndarray, second: np.ndarray, ticks: int, model: Model) -> float:
    """The odds that two log brightnesses, each a mean and a variance, are one spot's and not two spots'."""
    spread = max(model.brightness_spread**2, _LEAST_SPREAD)
    a, b = first[0], second[0]
    left, right = spread + first[1], spread + second[1]
    shared = spread * max(1 - 0.5 * ticks * drift_of(model) ** 2 / spread, 0.0)
    determinant = left * right - shared**2
    squares = (right * a * a - 2 * shared * a * b + left * b * b) / determinant - a * a / left - b * b / right
    same = np.sqrt(left * right / determinant) * exp(np.float32(min(-0.5 * squares, _SUREST_MATCH)))
    beyond = max(abs(a - b) - _ODDEST - np.sqrt(first[1] + second[1]), 0.0)
    return _ODD_BRIGHTNESS * exp(np.float32(-_RARER * beyond)) + (1 - _ODD_BRIGHTNESS) * same


@inner
def _extend(points: np.ndarray, index: int, other: int, end_cost: float, pieces: Pieces, model: Model) -> None:
    """The piece at `index` is the one at `other` (-1: none) and this point."""
    point, belief, level = points[index], pieces.beliefs[index], pieces.levels[index]
    height = max(point.brightness, _FAINTEST * point.level, 1e-3)
    level[0] = log(np.float32(height / model.brightness))
    level[1] = point.brightness_variance / (height * point.level) + model.flicker**2
    if other < 0:
        start(belief, point.peak, model)
        observe(belief, point, model)
        pieces.scores[index] = end_cost + point.score
        return
    ticks, known = abs(np.int64(point.tick) - points[other].tick), pieces.levels[other]
    copy(pieces.beliefs[other], belief)
    for _ in range(ticks):
        predict(belief, model)
    pieces.scores[index] = pieces.scores[other] + _survival(ticks, model) + observe(belief, point, model) + point.score
    variance = known[1] + ticks * drift_of(model) ** 2
    gain, limit = variance / (variance + level[1]), _OUTLIER * np.sqrt(variance + level[1])
    level[0], level[1] = known[0] + gain * within(level[0] - known[0], limit), variance * (1 - gain)


@kernel
def _rejoin_all(
    points: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    ends: np.ndarray,
    past: Pieces,
    future: Pieces,
    models: np.ndarray,
    eager: bool,
) -> None:
    """Unless `eager`, a gap is closed only once the points within it have had their turn, so that none is jumped."""
    for index in range(len(points) - 1, -1, -1):
        _extend(points, index, after[index], ends[index, 1], future, models[points[index].period])
    for index in range(len(points)):
        turn(future.beliefs[index], models[points[index].period])
    oldest = first = newest = 0
    room = np.empty((2, len(points)), np.int64)
    while first < len(points):
        tick, last, model = points[first].tick, first, models[points[first].period]
        while last < len(points) and points[last].tick == tick:
            last += 1
        while points[oldest].tick < tick - 1 - longest_blink(model):
            oldest += 1
        while newest < len(points) and points[newest].tick <= tick + longest_blink(model):
            newest += 1
        heads = tails = 0
        for index in range(oldest, first):
            if after[index] < 0 or after[index] >= first:
                room[0, heads], heads = index, heads + 1
        for index in range(first, newest):
            if before[index] < first and (eager or index < last or before[index] >= 0):
                room[1, tails], tails = index, tails + 1
        _rejoin(points, room[0, :heads], room[1, :tails], before, after, ends, past, future, model)
        for index in range(first, last):
            _extend(points, index, before[index], ends[index, 0], past, model)
        first = last


@kernel
def _peaks(points: np.ndarray, indices: np.ndarray) -> np.ndarray:
    peaks = np.empty((len(indices), 3), np.float32)
    for row in range(len(indices)):
        for axis in range(3):
            peaks[row, axis] = points[indices[row]].peak[axis]
    return peaks


@kernel
def _rejoin(
    points: np.ndarray, heads: np.ndarray, tails: np.ndarray, before: np.ndarray, after: np.ndarray, ends: np.ndarray,
    past: Pieces, future: Pieces, model: Model,
) -> None:  # fmt: skip
    """Cut the links from `heads` to `tails`, and make the best set of new ones."""
    step = longest_step(model) + PLACING_ERROR * model.sigma[0]
    radius = min(
        step * (_GATE + 0.5 + longest_blink(model)), np.sqrt(_MOST_RIVALS / np.pi / (model.density * model.extent[2]))
    )
    edges = pairs_within(_peaks(points, heads), _peaks(points, tails), radius)
    gains = np.empty((2, len(edges)))
    ahead, joint = (
        np.empty((longest_blink(model) + 1, belief_rows(model.axes), PARTS), np.float32),
        np.empty(JOINT, np.float32),
    )
    count = _weigh_links(points, heads, tails, edges, step, ends, past, future, model, ahead, joint, gains)
    chosen = assign(edges[:count], gains[0, :count], len(heads), len(tails))
    doubts = link_doubts(edges[:count], gains[1, :count], chosen, len(heads))
    for head in heads:
        after[head] = -1
    for column, tail in enumerate(tails):
        head, point = heads[edges[chosen[column], 0]] if chosen[column] >= 0 else -1, points[tail]
        # A link over a gap is cut in each of its ticks, and meets other rivals each time.
        again = head >= 0 and head == before[tail] and points[head].tick < points[heads[-1]].tick
        before[tail], point.doubt = head, max(doubts[column], point.doubt * again)
        if head >= 0:
            after[head] = tail


@inner
def _weigh_links(
    points: np.ndarray, heads: np.ndarray, tails: np.ndarray, edges: np.ndarray, step: float, ends: np.ndarray,
    past: Pieces, future: Pieces, model: Model, ahead: np.ndarray, joint: np.ndarray, gains: np.ndarray,
) -> int:  # fmt: skip
    """Move the edges worth considering to the front, and count them. `gains` gets a row for choice and one for doubt.

    Only doubt allows for where dim tracks mostly begin: their quality is compared with that of decoys all over.
    """
    count, current, predicted = 0, -1, 0
    for edge in range(len(edges)):
        row, column = edges[edge, 0], edges[edge, 1]
        head, tail = heads[row], tails[column]
        a, b = points[head], points[tail]
        ticks = np.int64(b.tick) - a.tick
        dx, dy = a.peak[0] - b.peak[0], a.peak[1] - b.peak[1]
        if ticks > longest_blink(model) + 1 or dx * dx + dy * dy > (step * (_GATE + ticks)) ** 2:
            continue
        if ticks > 1 and _on_the_edge(a, model) and _on_the_edge(b, model):  # it left the picture, which ends a track
            continue
        if head != current:
            current, predicted = head, 0
        while predicted < ticks:
            copy(ahead[predicted - 1] if predicted else past.beliefs[head], ahead[predicted])
            predict(ahead[predicted], model)
            predicted += 1
        odds = meet(ahead[ticks - 1], future.beliefs[tail], model, joint)
        odds *= _brightness_match(past.levels[head], future.levels[tail], ticks, model)
        joined = past.scores[head] + future.scores[tail] + log(odds) + _survival(ticks, model)
        # Left alone, a piece is a track of its own, or noise, whichever is likelier.
        ended, begun = past.scores[head] + ends[head, 1], future.scores[tail] + ends[tail, 0]
        gain = joined - max(ended, 0.0) - max(begun, 0.0)
        if gain > _HOPELESS:
            edges[count, 0], edges[count, 1], gains[0, count] = row, column, gain
            gains[1, count] = joined - _or_noise(ended) - _or_noise(begun + ends[tail, 2])
            count += 1
    return count


@kernel
def _gap_densities(
    points: np.ndarray, before: np.ndarray, after: np.ndarray, heads: np.ndarray, tails: np.ndarray,
    past: Pieces, future: Pieces, models: np.ndarray,
) -> np.ndarray:  # fmt: skip
    for index in range(len(points)):
        back = len(points) - 1 - index
        _extend(points, index, before[index], 0.0, past, models[points[index].period])
        _extend(points, back, after[back], 0.0, future, models[points[back].period])
    for index in range(len(points)):
        turn(future.beliefs[index], models[points[index].period])
    logs, joint, tick = np.empty(len(heads)), np.empty(JOINT, np.float32), 0
    for pair in range(len(heads)):
        a, b, belief = points[heads[pair]], points[tails[pair]], past.beliefs[heads[pair]]
        model = models[b.period]
        tick = tick if pair and heads[pair] == heads[pair - 1] else a.tick
        while tick < b.tick:
            predict(belief, model)
            tick += 1
        left = _on_the_edge(a, model) and _on_the_edge(b, model)
        logs[pair] = -np.inf if left else log(meet(belief, future.beliefs[tails[pair]], model, joint))
    return logs
