"""A spot that moves far during the exposure leaves a streak, which two filters may share. Make one point of those.

Otherwise one track would end there and another begin, and always at the spot's longest steps.
"""

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import log_softmax

from napari_pctrack.kernels.records import copy_of, pick
from napari_pctrack.models.motion import DIRECTED
from napari_pctrack.tracking.linking.links import PLACING_ERROR, end_costs
from napari_pctrack.tracking.state.model import Model
from napari_pctrack.tracking.state.periods import Periods
from napari_pctrack.tracking.state.points import track_bounds

_LONGEST = 6.0  # widths between the halves. A longer streak would have a third filter on it
_SEEN = 8  # the signal (4 standard deviations) of each half: two peaks of noise must not add up to a spot
_HALVES = 0.5  # the variance of a walk between the two halves of an exposure, over that between two exposures
_MISFIT = 0.1  # by about this much, beyond its flicker, the log of their summed height differs from the spot's
_SUREST = 3.0  # log odds from the light: the usual height may itself be of two spots that were taken for one
_OF_A_RUN = 0.4  # of a steady step, that counts as wandering: a fast spot changes its speed too
_SELDOM = 0.05  # of the time: a mode of motion that is rarer is mostly room for misfits
_ADDED = "height", "brightness", "brightness_variance", "signal"


def may_streak(periods: Periods) -> bool:
    """Whether spots ever wander by their own width in a frame. Two filters any closer have merged by themselves."""
    motions = periods.models["motion"]
    walks = motions["steps"].copy()
    walks[:, DIRECTED] *= np.sqrt(1 - motions["persistence"] ** 2).clip(min=_OF_A_RUN)
    return bool((walks[motions["shares"] > _SELDOM] > periods.first.sigma[0]).any())


def join_streaks(linked: np.ndarray, periods: Periods, ticks: tuple[int, int]) -> np.ndarray:
    """From linked points in order of track, the points with each streak as one. They must be linked again."""
    a, b, couple = _side_by_side(linked, periods.first)
    if not len(a):
        return linked
    one = np.unique(couple, return_index=True)[1]
    # The log odds of one track, against the likelier of a track and noise for each. It saves a beginning and an end.
    gains = np.bincount(couple, _log_odds_of_motion(linked, a, b, periods.first))
    gains += _log_odds_of_light(linked, a, b, couple, periods.first).clip(max=_SUREST)
    gains += linked["quality"][a[one]].clip(max=0) + linked["quality"][b[one]].clip(max=0)
    gains -= end_costs(pick(linked, a[one]), periods.models, *map(int, ticks))[:, :2].sum(axis=1)
    likely = (gains > 0) & (np.bincount(couple, np.minimum(linked["signal"][a], linked["signal"][b]) > _SEEN) > 0)
    best = np.zeros(len(linked))  # a point is part of one streak at most
    for half in a, b:
        np.maximum.at(best, half, (gains * likely)[couple])
    chosen = (likely & (np.bincount(couple, np.maximum(best[a], best[b]) > gains[couple]) == 0))[couple]
    return _merged(linked, a[chosen], b[chosen]) if chosen.any() else linked


def _side_by_side(linked: np.ndarray, model: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pairs of points of two tracks that are close for as long as both last, and the couple's number."""
    ticks, bounds = linked["tick"].astype(np.int64), track_bounds(linked)
    places = np.column_stack([linked["peak"] / model.sigma, 2 * _LONGEST * ticks])
    a, b = cKDTree(places, balanced_tree=False, compact_nodes=False).query_pairs(_LONGEST, output_type="ndarray").T
    tracks = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    couples, couple, close = np.unique((tracks[a] << 32) + tracks[b], return_inverse=True, return_counts=True)
    both, clock = np.array(np.divmod(couples, 1 << 32)), (tracks << 32) + ticks
    start, stop = ticks[bounds[both]].max(axis=0), ticks[bounds[both + 1] - 1].min(axis=0) + 1
    points = np.searchsorted(clock, (both << 32) + stop) - np.searchsorted(clock, (both << 32) + start)
    kept = (close == points.min(axis=0))[couple]
    return a[kept], b[kept], np.unique(couple[kept], return_inverse=True)[1]


def _log_odds_of_motion(points: np.ndarray, a: np.ndarray, b: np.ndarray, model: Model) -> np.ndarray:
    """The density of each pair's distance, in the modes of motion that the steps around it allow.

    Where both points have a past, it stands against that of the step which one of them would have made.
    """
    motion, axes = model.motion, int(model.axes)
    walks, errors = np.outer(motion.steps, motion.stretch[:axes]) ** 2, (PLACING_ERROR * model.sigma[:axes]) ** 2

    def logs(moves: np.ndarray, variances: np.ndarray) -> np.ndarray:
        return -0.5 * (moves[:, None, :axes] ** 2 / variances + np.log(2 * np.pi * variances)).sum(axis=2)

    def steps(starts: np.ndarray) -> np.ndarray:
        """Their log densities in each mode. NaN where a track ends."""
        start, end = (pick(points, at.clip(0, len(points) - 1)) for at in (starts, starts + 1))
        ticks = np.where((start["track"] == end["track"]) & (end["tick"] > start["tick"]), end["tick"], np.nan)
        moves = (end["peak"] - start["peak"]) / np.sqrt(ticks - start["tick"])[:, None]
        return logs(moves, walks + errors)

    into, out = (steps(a - 1), steps(b - 1)), (steps(a), steps(b))
    modes = log_softmax(np.log(motion.shares) + np.nan_to_num(np.fmax(*into)) + np.nan_to_num(np.fmax(*out)), axis=1)
    walks[DIRECTED] *= 1 - motion.persistence**2  # a steady run draws out every frame alike, which is the spots' form
    apart = logs(points["peak"][a] - points["peak"][b], _HALVES * walks)
    usual_step = logs(np.zeros((1, axes)), np.e * (walks + errors))
    return np.logaddexp.reduce(modes + apart - usual_step * np.isfinite(np.add(*into)), axis=1)


def _log_odds_of_light(
    points: np.ndarray, a: np.ndarray, b: np.ndarray, couple: np.ndarray, model: Model
) -> np.ndarray:
    """For each couple: that the two together have the light of their other points, and not the brighter one alone."""
    tracks, logs = points["track"], np.log(points["height"])
    sums, counts, pairs = np.bincount(tracks, logs), np.bincount(tracks), np.bincount(couple)
    others = counts[tracks[a]] + counts[tracks[b]] - 2 * pairs[couple]
    usual = (sums[tracks[a]] + sums[tracks[b]] - np.bincount(couple, logs[a] + logs[b])[couple]) / others.clip(1)
    usual[others == 0] = np.log(model.brightness)
    together, brighter = np.logaddexp(logs[a], logs[b]), np.maximum(logs[a], logs[b])
    variance = _MISFIT**2 + model.flicker**2 + (others == 0) * model.brightness_spread**2
    return np.bincount(couple, 0.5 * ((brighter - usual) ** 2 - (together - usual) ** 2) / variance)


def _merged(linked: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    points, share = copy_of(linked), linked["height"][b] / (linked["height"][a] + linked["height"][b])
    for name in ("peak", "position"):
        points[name][a] += share[:, None] * (linked[name][b] - linked[name][a])
    for name in _ADDED:
        points[name][a] += linked[name][b]
    points["roundness"][a] = 1
    return pick(points, np.bincount(b, minlength=len(points)) == 0)
