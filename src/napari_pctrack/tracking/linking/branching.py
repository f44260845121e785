"""Splits and merges: where a track begins or ends on another, and light is conserved.

A merge is a split backward in time. Each is weighed against a birth that only happens to be near, with the rates of
both, and the scatter of a spot's light, measured from the tracks themselves.
"""

import math
import statistics
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from napari_pctrack.events import MERGE, PROBABILITY, SPLIT, kept_true
from napari_pctrack.table import RAW, axes_of, flagged

_FUSED, _RESOLVED = 1.0, 2.0  # spot widths: within which two filters are on one spot; from which two peaks show
_FIRST_SEEN = 2.0  # widths from its parent, at which a new spot is usually noticed
_REACH = 2.2  # times that, with a step, beyond which no parent is weighed
_WINDOW = 5  # frames whose median is a spot's light: a passer-by covers it for fewer than half
_FEWEST = 2  # of them
_MISFIT = 0.08  # of log light: what is lost or gained in telling two close spots apart
_LEAST_SCATTER, _FREEDOM = 0.03, 4  # of log light; and of Student's t, since neighbours disturb it
_CROSSING = 3  # times the time for passing through each other, and frames more, before two count as fused
_ROUNDS = 30  # of expectation maximisation, for the rate of events
_MOST_WINDOWS = 5_000  # for the scatter: enough for 2%


class Candidate(NamedTuple):
    track: int
    host: int
    frame: int  # its first as a spot of its own
    place: float  # log density of where it appears, if it comes from the host
    light: float  # log of how much likelier the light is so than otherwise
    crossing: float  # frames that the two would take to pass through each other


@dataclass(frozen=True, eq=False)
class Paths:
    """Tracks with a row for each frame, numbered from 0. Lengths are in the spots' usual widths."""

    tracks: np.ndarray
    frames: np.ndarray
    places: np.ndarray
    widths: np.ndarray
    light: np.ndarray  # NaN where it is not known
    bounds: np.ndarray

    def backward(self) -> "Paths":
        order = np.lexsort((-self.frames, self.tracks))
        return Paths(
            self.tracks, -self.frames[order], self.places[order], self.widths[order], self.light[order], self.bounds
        )

    def rows(self, track: int, first: int, stop: int) -> slice:
        start, end = self.bounds[track : track + 2].tolist()
        origin = start - int(self.frames[start])
        return slice(min(max(origin + first, start), end), max(min(origin + stop, end), start))


def with_branches(
    tracks: pd.DataFrame, widths: np.ndarray, light: np.ndarray, notes: list[str], heights: np.ndarray | None = None
) -> pd.DataFrame:
    """The tracks with their events. `widths` has each row's for each axis, and `light` is its summed light, or NaN.

    Filters' tracks come with their `heights`. Two of those may have stayed on one spot, and one then takes both.
    """
    tracks = tracks.reset_index(drop=True).assign(**dict.fromkeys([SPLIT, MERGE, *PROBABILITY.values()], np.nan))
    if tracks["track_id"].nunique() < 2:
        return tracks
    usual, light = np.median(widths, axis=0), np.where(flagged(tracks, "dark") | ~(light > 0), np.nan, light)
    places, widths = tracks[axes_of(tracks)].to_numpy(float) / usual, widths[:, -1] / usual[-1]

    def paths_of(ids: np.ndarray) -> Paths:
        numbers = np.cumsum(np.diff(ids, prepend=ids[0]) != 0)
        bounds = np.searchsorted(numbers, np.arange(numbers[-1] + 2))
        return Paths(numbers, tracks["frame"].to_numpy(), places, widths, light, bounds)

    paths = paths_of(tracks["track_id"].to_numpy())
    if heights is not None:
        cuts = np.bincount(np.fromiter(_long_stays(paths), int), minlength=len(tracks)) > 0
        paths = paths_of(paths.tracks + np.cumsum(cuts))
    scatter = _scatter(paths)
    splits, merges = (list(_candidates(each, scatter)) for each in (paths, paths.backward()))
    merges = [merge._replace(frame=-merge.frame) for merge in merges]
    splits, merges = _without_crossings(splits, merges)
    found = {SPLIT: _likely(splits, paths), MERGE: _likely(merges, paths)}
    near = sum(len(_likely([each._replace(light=0.0) for each in kind], paths)) for kind in (splits, merges))
    if near > 2 * (counted := len(found[SPLIT]) + len(found[MERGE])) + 1:
        notes.append(
            f"{near - counted:,} tracks begin or end right beside another, but their light does not add up, so they "
            "are not counted as splits or merges. Add true ones with Born from and Ends in."
        )
    return _written(tracks, paths, found, heights)


def _mean_square_step(places: np.ndarray) -> float:
    steps = (places[1:] - places[:-1]).ravel()
    return float(steps @ steps) / max(len(places) - 1, 1)


def _crossing_time(width: float, square_step: float) -> float:
    """Whichever is slower: running through the other spot, or wandering out of it."""
    steps = _RESOLVED * width / math.sqrt(square_step + 1e-18)
    return _CROSSING * (1 + max(2 * steps, steps**2 / 2))


def _long_stays(paths: Paths) -> Iterator[int]:
    """Rows amid a stay of one track on another that is too long for a crossing. The dimmer track is cut there."""
    spread = np.column_stack([3.0 * _FUSED * paths.frames, paths.places])
    pairs = np.sort(cKDTree(spread, balanced_tree=False).query_pairs(_FUSED, output_type="ndarray"), axis=1)
    pairs = pairs[np.lexsort((pairs[:, 0], paths.tracks[pairs[:, 1]]))]
    breaks = np.flatnonzero((np.diff(paths.tracks[pairs], axis=0) != 0).any(axis=1) | (np.diff(pairs[:, 0]) > _WINDOW))
    for stay in np.split(pairs, breaks + 1):
        if len(stay) <= 2 * _CROSSING:
            continue
        both, (first, last) = paths.tracks[stay[0]], paths.frames[stay[[0, -1], 0]]
        times = []
        for start in first - _WINDOW, last + 1:
            own, other = (paths.rows(track, start, start + _WINDOW) for track in both)
            if own.stop - own.start == other.stop - other.start == _WINDOW:
                times.append(
                    _crossing_time(paths.widths[own.start], _mean_square_step(paths.places[own] - paths.places[other]))
                )
        if len(times) == 2 and last - first > max(times):
            yield stay[len(stay) // 2, np.nansum(paths.light[stay], axis=0).argmin()]


def _level(values: np.ndarray) -> float:
    known = [value for value in values.tolist() if not math.isnan(value)]
    return statistics.median(known) if 2 * len(known) > len(values) else math.nan


def _scatter(paths: Paths) -> float:
    """By how much the log of a track's light differs between one window and the next."""
    starts = np.arange(0, len(paths.tracks) - 2 * _WINDOW, 1 + len(paths.tracks) // _MOST_WINDOWS)
    starts = starts[paths.tracks[starts] == paths.tracks[starts + 2 * _WINDOW - 1]]
    levels = np.median(paths.light[starts[:, None] + np.arange(2 * _WINDOW)].reshape(-1, 2, _WINDOW), axis=2)
    changes = np.abs(np.log(levels[:, 0] / levels[:, 1]))
    return float(np.fmax(1.48 * _level(changes[np.isfinite(changes)]), _LEAST_SCATTER))


def _candidates(paths: Paths, scatter: float) -> Iterator[Candidate]:
    """For each track, those that are near when it begins. Such a sibling is its host, or follows on from it."""
    firsts, lasts = paths.bounds[:-1], paths.bounds[1:] - 1
    steps = np.linalg.norm(paths.places[np.minimum(firsts + 1, lasts)] - paths.places[firsts], axis=1)
    reach = _REACH * np.hypot(_FIRST_SEEN * paths.widths[firsts], steps)
    apart = 2 * reach.max()  # frames, so that one tree serves them all
    spread = np.column_stack([apart * paths.frames, paths.places])
    near = cKDTree(spread, balanced_tree=False).query_ball_point(spread[firsts], reach)
    ended = cKDTree(np.column_stack([spread[lasts, 0] + apart, spread[lasts, 1:]])).query_ball_point(
        spread[firsts], reach
    )
    for track in range(len(firsts)):
        for row in near[track]:
            sibling = int(paths.tracks[row])
            for host in [sibling, *ended[track] * bool(row == firsts[sibling])] * (sibling != track):
                if found := _weigh(paths, track, sibling, host, scatter):
                    yield found


def _weigh(paths: Paths, track: int, sibling: int, host: int, scatter: float) -> Candidate | None:
    first, host_first = paths.frames[paths.bounds[[track, host]]].tolist()
    stop = int(paths.frames[paths.bounds[[track + 1, sibling + 1]] - 1].min()) + 1
    own, other = paths.rows(track, first, stop), paths.rows(sibling, first, stop)
    apart = paths.places[own] - paths.places[other]
    distances = np.linalg.norm(apart, axis=1) / paths.widths[other]
    resolved = int((distances >= _RESOLVED).argmax())
    if distances[resolved] < _RESOLVED:
        return None
    fused = int(np.flatnonzero(distances[:resolved] < _FUSED).max(initial=-1)) + 1 if host == sibling else 0
    frame = first + fused
    if frame - host_first < _FEWEST:
        return None

    before, mine = paths.rows(host, frame - _WINDOW, frame), paths.rows(track, frame - _WINDOW, frame)
    together = paths.light[before].copy()
    together[len(together) - (mine.stop - mine.start) :] += np.fmax(paths.light[mine], 0)[-len(together) :]
    after = (paths.rows(each, first + resolved, first + resolved + _WINDOW) for each in (track, sibling))
    was, (shed, kept) = _level(together), (_level(paths.light[rows]) for rows in after)
    if host_first == first and (shed, track) > (kept, host):  # each would be the other's parent
        return None
    light = _log_t(np.log(was / (shed + kept)), np.hypot(scatter, _MISFIT)) - _log_t(np.log(was / kept), scatter)

    course = apart[fused : resolved + _WINDOW]
    step, blur = _mean_square_step(course), (_FIRST_SEEN * paths.widths[other.start]) ** 2
    place, last = _log_normal(apart[fused], blur + step), paths.places[before.stop - 1]
    if host != sibling:  # the two must begin on either side of where it ended
        middle = (paths.places[own.start] + paths.places[other.start]) / 2 - last
        place -= 2 * (middle @ middle) / (blur + step)
    elif not fused:  # or it left at its own pace, and the host went on
        place = max(place, _log_normal(paths.places[own.start] - last, blur + _mean_square_step(paths.places[own][:2])))
    return Candidate(
        track, host, frame, place, 0.0 if math.isnan(light) else light, _crossing_time(paths.widths[other.start], step)
    )


def _log_normal(offset: np.ndarray, mean_square: float) -> float:
    """`mean_square` is that of the distance in a plane."""
    return -(offset @ offset) / mean_square - 0.5 * len(offset) * math.log(math.pi * mean_square)


def _log_t(value: float, scale: float) -> float:
    return -0.5 * (_FREEDOM + 1) * math.log1p((value / scale) ** 2 / _FREEDOM) - math.log(scale)


def _without_crossings(splits: list[Candidate], merges: list[Candidate]) -> tuple[list[Candidate], list[Candidate]]:
    """What goes into a spot and soon comes out again has only crossed it, and broken its track there."""
    into: dict[int, list[Candidate]] = {}
    for merge in merges:
        into.setdefault(merge.host, []).append(merge)
    crossings = {
        event
        for split in splits
        for merge in into.get(split.host, [])
        if merge.track != split.track and -_FEWEST < split.frame - merge.frame <= min(split.crossing, merge.crossing)
        for event in (split, merge)
    }
    return [each for each in splits if each not in crossings], [each for each in merges if each not in crossings]


def _likely(candidates: list[Candidate], paths: Paths) -> list[tuple[Candidate, float]]:
    """Those that are more likely than not, with their probabilities."""
    if not candidates:
        return []
    tracks, ratios = np.array([each.track for each in candidates]), np.exp([c.place + c.light for c in candidates])
    rows = len(paths.frames)
    volume = np.prod(np.ptp(paths.places, axis=0) + 2 * _REACH * _FIRST_SEEN) * (np.ptp(paths.frames) + 1)
    births = int(np.count_nonzero(paths.frames[paths.bounds[:-1]] > paths.frames.min()))
    events = 1.0
    for _ in range(_ROUNDS):
        odds = ratios * (events / rows) / (max(births - events, 1) / volume)
        chances = odds / (1 + np.bincount(tracks, odds)[tracks])
        events = max(float(chances.sum()), 0.5)
    return [(each, float(chance)) for each, chance in zip(candidates, chances, strict=True) if chance > 0.5]


def _written(
    tracks: pd.DataFrame, paths: Paths, found: dict[str, list[tuple[Candidate, float]]], heights: np.ndarray | None
) -> pd.DataFrame:
    """Each event in its columns. The rows in which a track was still on its host go into the host's."""
    axes = axes_of(tracks)
    moved = [name for name in (*axes, *(axis + RAW for axis in axes)) if name in tracks]
    names = [*moved, *["brightness"] * (heights is not None), SPLIT, MERGE, *PROBABILITY.values()]
    columns, kept = {name: tracks[name].to_numpy(float, copy=True) for name in names}, np.ones(len(tracks), bool)
    # A piece that was cut off keeps its track's id, unless an event parts them.
    ids, parted = tracks["track_id"].to_numpy(), np.zeros(len(tracks), bool)
    for kind, events in found.items():
        for event, chance in events:
            start, stop = paths.bounds[event.track : event.track + 2]
            end = paths.rows(event.track, event.frame, event.frame + 1).start
            if heights is None:
                end = start if kind == SPLIT else stop - 1
            if not kept[end]:
                continue
            gone = np.arange(start, end) if kind == SPLIT else np.arange(end + 1, stop)
            host = paths.bounds[event.host] + paths.frames[gone] - paths.frames[paths.bounds[event.host]]
            if len(gone):
                weights = np.nan_to_num(paths.light[[gone, host]]) + 1e-30
                for name in moved:
                    shift = (columns[name][gone] - columns[name][host]) * weights[0] / weights.sum(axis=0)
                    columns[name][host] += np.nan_to_num(shift)
            if heights is not None:
                whole = slice(*paths.bounds[event.host : event.host + 2])
                heights[host] += heights[gone]
                columns["brightness"][whole] = heights[whole].clip(0)
            kept[gone], columns[kind][end], columns[PROBABILITY[kind]][end] = False, paths.bounds[event.host], chance
            parted[start if kind == SPLIT else stop % len(parted)] = True
    ids = ids.min() + np.cumsum((np.diff(ids, prepend=ids[0]) != 0) | parted) - parted[0]
    for kind in found:
        rows = np.flatnonzero(np.isfinite(columns[kind]))
        columns[kind][rows] = ids[columns[kind][rows].astype(int)]
    return kept_true(tracks.assign(track_id=ids, **columns)[kept].reset_index(drop=True))
