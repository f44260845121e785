"""Where a movie changes: jumps of the stage, and periods with a motion of their own."""

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import cKDTree
from scipy.special import pdtrc

from napari_pctrack.kernels.records import copy_of, pick
from napari_pctrack.settings import Settings
from napari_pctrack.tracking.learning.fitting import some_tracks
from napari_pctrack.tracking.learning.motion_fit import fit_motion
from napari_pctrack.tracking.linking.smoothing import motion_log_likelihoods
from napari_pctrack.tracking.state.assumptions import brownian_step
from napari_pctrack.tracking.state.model import Model
from napari_pctrack.tracking.state.observations import Timeline
from napari_pctrack.tracking.state.periods import Periods

BROKEN = 0.6  # of the usual share of tracks that go on to the next tick: below it, a cause is looked for
_MOST_VOTERS, _FEWEST_VOTERS = 150, 3  # the brightest points in a frame: more only add time; fewer are chance
_AGREE = 0.4  # the share of those that must have moved alike
_TOLERANCE, _LEAST_TOLERANCE = 2.5, 1.0  # steps, and px, within which they have
_BY_CHANCE = 1e-3  # the probability of as many votes anywhere, below which a jump is taken for real
_PERIOD, _FEWEST_POINTS, _MOST_POINTS = 25, 150, 600  # ticks, and points: enough to fit three modes of motion
_USUAL_OF, _LATE, _LATEST = 9, 1.5, 100  # steps that give the usual one; and times that, for a stall and at most
_CHANGED = 20, 0.05  # log likelihood that a period's own motion must gain: for eight values, and for each point


def jump_between(before: np.ndarray, after: np.ndarray, model: Model) -> np.ndarray | None:
    """The shift (x, y, z) that most points have made between two frames, if that is no ordinary step."""
    first, second = (points["position"][np.argsort(-points["height"])[:_MOST_VOTERS]] for points in (before, after))
    voters = min(len(first), len(second))
    if voters < _FEWEST_VOTERS:
        return None
    radius = max(_TOLERANCE * brownian_step(model.motion), _LEAST_TOLERANCE)
    shifts = (second[:, None] - first).reshape(-1, 3).astype(float)
    tree = cKDTree(shifts[:, :2])
    votes = tree.query_ball_point(shifts[:, :2], radius, return_length=True)
    best, still = shifts[votes.argmax(), :2], tree.query_ball_point([0, 0], radius, return_length=True)
    chance = tree.query_ball_point(best, 6 * radius, return_length=True) - votes.max() + 1
    if (
        votes.max() < max(_AGREE * voters, _FEWEST_VOTERS, 2 * still)
        or pdtrc(votes.max() - 2, chance / 35) * len(shifts) > _BY_CHANCE * voters
    ):
        return None
    return np.median(shifts[tree.query_ball_point(best, radius)], axis=0)


def with_jumps(periods: Periods, linked: np.ndarray) -> Periods:
    """Where most tracks break at once, see whether all the spots have moved. Points are in order of track."""
    if not len(linked):
        return periods
    ticks = linked["tick"]
    goes_on = np.append(np.diff(linked["track"]) == 0, False) & (np.diff(ticks, append=0) == 1)
    counts = np.bincount(ticks)[:-1]
    shares = np.bincount(ticks, goes_on)[:-1] / np.maximum(counts, 1)
    usual = np.median(shares[counts > 0]) if counts.any() else 0
    for tick in np.flatnonzero((shares < BROKEN * usual) & (counts >= _FEWEST_VOTERS)).tolist():
        shift = jump_between(pick(linked, ticks == tick), pick(linked, ticks == tick + 1), periods.at(tick))
        if shift is not None:
            periods = periods.with_jump(tick + 1, shift)
    return periods


def without_jumps(points: np.ndarray, periods: Periods) -> np.ndarray:
    """With the peaks where they would be had the stage stood still."""
    if periods.has_jumps:
        points = copy_of(points)
        points["peak"] -= periods.models["stage"][periods.number(points["tick"])]
    return points


def with_stalls(periods: Periods, timeline: Timeline, times: tuple[float, ...] | None) -> Periods:
    """Longer steps where the clock says that a frame came late. A lasting change of pace is `with_own_motions`'s."""
    if times is None:
        return periods
    first, last = timeline.ticks
    steps = np.diff([times[timeline.spans[tick].start] for tick in range(first, last + 1)])
    if not len(steps):
        return periods
    # Not SciPy's median_filter, which in 1.15 writes past the end of an array shorter than its window.
    lateness = steps / np.median(sliding_window_view(np.pad(steps, _USUAL_OF // 2, "reflect"), _USUAL_OF), axis=1)
    for stall in np.flatnonzero(lateness > _LATE).tolist():
        # Both ticks, since each one's motion leads into it: from the past, and from the future.
        before, factor = first + stall, min(lateness[stall], _LATEST)
        periods = periods.split([before, before + 2])
        motions = periods.models["motion"][periods.number(before) : periods.number(before + 2)]
        motions["steps"] *= np.sqrt(factor) ** np.column_stack([np.ones((len(motions), 2)), 1 + motions["persistence"]])
        motions["persistence"] = 0
    return periods


def with_own_motions(periods: Periods, points: np.ndarray, last: int, settings: Settings) -> Periods:
    """Give a stretch its own motion where that fits clearly better. Points are good tracks', without jumps."""
    count = min((last + 1) // _PERIOD, len(points) // _FEWEST_POINTS)
    ticks = points["tick"].copy()
    for first, stop in pairwise(
        np.linspace(0, last + 1, max(count, 1) + 1).astype(int).tolist() if count > 1 or periods.has_jumps else []
    ):
        own = some_tracks(pick(points, (ticks >= first) & (ticks < stop)), _MOST_POINTS)
        if len(own) < _FEWEST_POINTS / 2:
            continue
        model = periods.at(first).clone()
        before = motion_log_likelihoods(own, model).sum()
        fit_motion(model, own, settings)
        if motion_log_likelihoods(own, model).sum() - before > _CHANGED[0] + _CHANGED[1] * len(own):
            periods = periods.split([first, stop])
            periods.models["motion"][periods.number(first) : periods.number(stop)] = model.motion
    return periods
