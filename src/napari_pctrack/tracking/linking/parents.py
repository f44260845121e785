"""The tracks from which each may have split, and how well its place and its light speak for that."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from napari_pctrack.tracking.linking.paths import FUSED, RESOLVED, WINDOW, Paths, crossing_time, mean_square_step

FIRST_SEEN = 2.0  # widths from its parent, at which a new spot is usually noticed
REACH = 2.2  # times that, with a step, beyond which no parent is weighed
FEWEST = 2  # frames in which a parent was there before
_MISFIT = 0.08  # of log light: what is lost or gained in telling two close spots apart
_LEAST_SCATTER, _FREEDOM = 0.03, 4  # of log light; and of Student's t, since neighbours disturb it
_MOST_WINDOWS = 5_000  # for the scatter: enough for 2%


class Candidate(NamedTuple):
    track: int
    host: int
    frame: int  # its first as a spot of its own
    place: float  # log density of where it appears, if it comes from the host
    light: float  # log of how much likelier the light is so than otherwise
    crossing: float  # frames that the two would take to pass through each other


def light_scatter(paths: Paths) -> float:
    """By how much the log of a track's light differs between one window and the next."""
    starts = np.arange(0, len(paths.tracks) - 2 * WINDOW, 1 + len(paths.tracks) // _MOST_WINDOWS)
    starts = starts[paths.tracks[starts] == paths.tracks[starts + 2 * WINDOW - 1]]
    levels = np.median(paths.light[starts[:, None] + np.arange(2 * WINDOW)].reshape(-1, 2, WINDOW), axis=2)
    changes = np.abs(np.log(levels[:, 0] / levels[:, 1]))
    return float(np.fmax(1.48 * _level(changes[np.isfinite(changes)]), _LEAST_SCATTER))


def candidates_in(paths: Paths, scatter: float) -> Iterator[Candidate]:
    """For each track, those that are near when it begins. Such a sibling is its host, or follows on from it."""
    firsts, lasts = paths.bounds[:-1], paths.bounds[1:] - 1
    steps = np.linalg.norm(paths.places[np.minimum(firsts + 1, lasts)] - paths.places[firsts], axis=1)
    reach = REACH * np.hypot(FIRST_SEEN * paths.widths[firsts], steps)
    ended = defaultdict(list)
    for track, other in paths.pairs(firsts, lasts, reach, before=1).tolist():
        ended[track].append(other)
    for track, row in paths.pairs(firsts, np.arange(len(paths.frames)), reach).tolist():
        if (sibling := int(paths.tracks[row])) != track:
            for host in [sibling, *ended[track] * (row == paths.spans[sibling][0])]:
                if found := _weigh(paths, track, sibling, host, scatter):
                    yield found


def _weigh(paths: Paths, track: int, sibling: int, host: int, scatter: float) -> Candidate | None:
    (_, first, stop), host_first = paths.spans[track], paths.spans[host][1]
    own, other = (paths.rows(each, first, min(stop, paths.spans[sibling][2])) for each in (track, sibling))
    apart, fused = paths.places[own] - paths.places[other], 0
    for resolved, (offset, width) in enumerate(zip(apart, paths.widths[other], strict=True)):
        if (distance := math.hypot(*offset.tolist()) / width) >= RESOLVED:
            break
        fused = resolved + 1 if distance < FUSED and host == sibling else fused
    else:
        return None
    frame = first + fused
    if frame - host_first < FEWEST:
        return None
    before, mine = paths.rows(host, frame - WINDOW, frame), paths.rows(track, frame - WINDOW, frame)
    together = paths.light[before].copy()
    if fused:
        together[len(together) - (mine.stop - mine.start) :] += np.fmax(paths.light[mine], 0)[-len(together) :]
    after = (paths.rows(each, first + resolved, first + resolved + WINDOW) for each in (track, sibling))
    was, (shed, kept) = _level(together), (_level(paths.light[rows]) for rows in after)
    if host_first == first and (shed, track) > (kept, host):  # each would be the other's parent
        return None
    light = _log_t(math.log(was / (shed + kept)), math.hypot(scatter, _MISFIT)) - _log_t(math.log(was / kept), scatter)
    width, step = float(paths.widths[other.start]), mean_square_step(apart[fused : resolved + WINDOW])
    blur, last = (FIRST_SEEN * width) ** 2, paths.places[before.stop - 1]
    place = _log_normal(apart[fused], blur + step)
    if host != sibling:  # the two must begin on either side of where it ended
        middle = (paths.places[own.start] + paths.places[other.start]) / 2 - last
        place -= 2 * (middle @ middle) / (blur + step)
    elif not fused:  # or it left at its own pace, and the host went on
        place = max(place, _log_normal(paths.places[own.start] - last, blur + mean_square_step(paths.places[own][:2])))
    return Candidate(track, host, frame, place, 0.0 if math.isnan(light) else light, crossing_time(width, step))


def _level(values: np.ndarray) -> float:
    known = [value for value in values.tolist() if not math.isnan(value)]
    return statistics.median(known) if 2 * len(known) > len(values) else math.nan


def _log_normal(offset: np.ndarray, mean_square: float) -> float:
    """`mean_square` is that of the distance in a plane."""
    return -float(offset.dot(offset)) / mean_square - 0.5 * len(offset) * math.log(math.pi * mean_square)


def _log_t(value: float, scale: float) -> float:
    return -0.5 * (_FREEDOM + 1) * math.log1p((value / scale) ** 2 / _FREEDOM) - math.log(scale)
