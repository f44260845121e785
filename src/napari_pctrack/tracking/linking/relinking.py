"""From old tracks to new ones. A long stretch with many points is linked in blocks, which threads can take at once."""

from itertools import pairwise

import numpy as np

from napari_pctrack.kernels.jit import inner
from napari_pctrack.kernels.records import copy_of, pick
from napari_pctrack.kernels.threads import in_parallel
from napari_pctrack.tracking.linking.bridging import LONG_GAP, bridges
from napari_pctrack.tracking.linking.links import end_costs, longest_blink, rejoin
from napari_pctrack.tracking.linking.places import crowding_of
from napari_pctrack.tracking.state.model import Model
from napari_pctrack.tracking.state.periods import Periods

_BLOCK_POINTS, _BLOCK_TICKS = 10_000, 40  # at least: fewer are not worth a thread, or their overlap
_OVERLAP = 6  # ticks beyond the longest blink that a block sees on each side: a course is known by then
_PLAIN, _FEW, _STEADY = 5, 3, 8  # the score of the points that show the lamp; how many; and the ticks that are compared
_LEAST_CHANGE, _BEYOND_CHANCE = 0.3, 3  # of its log, from which links suffer; and in standard errors


def by_time(points: np.ndarray, periods: Periods) -> np.ndarray:
    """A copy in order of time, in which each knows its period."""
    points = pick(points, np.argsort(points["tick"], kind="stable"))
    points["period"] = periods.number(points["tick"])
    return points


def blocks_of(points: np.ndarray) -> list[tuple[int, int]]:
    """Near-equal runs of whole ticks. They do not depend on the number of threads, so the tracks do not either."""
    ticks = points["tick"]
    count = min(len(points) // _BLOCK_POINTS, (ticks[-1] + 1 - ticks[0]) // _BLOCK_TICKS) if len(points) else 0
    if count < 2:
        return [(0, len(points))] if len(points) else []
    starts = np.unique(np.searchsorted(ticks, ticks[np.arange(count) * len(points) // count]))
    return list(pairwise([*starts.tolist(), len(points)]))


def relink(
    points: np.ndarray,
    periods: Periods,
    ticks: tuple[int, int],
    rounds: int = 2,
    threads: int = 1,
    busy: np.ndarray | float = 0.0,
) -> None:
    """Give scored points in order of time a new `track`, `doubt` and `quality`. The old tracks are the first guess.

    `ticks` are the first and last that were looked at: a track needs no excuse to begin or end there.
    One round gives a draft, whose long gaps stay open: filters that were guided through them would follow noise.
    Where flashes are `busy`, tracks begin as much oftener.
    """
    times, tracks, blink = points["tick"].copy(), points["track"].copy(), int(longest_blink(periods.first))
    order = np.argsort(tracks, kind="stable")
    steps = np.diff(times[order])
    linked = (np.diff(tracks[order]) == 0) & (steps <= blink + 1) & (steps > 0)
    guess, before = np.full((2, len(points)), -1)
    guess[order[1:][linked]] = order[:-1][linked]
    ends, gains, doubts = end_costs(points, periods.models, *map(int, ticks)), *np.empty((2, len(points)))
    crowding = crowding_of(points, guess, ends[:, 0], periods.first.extent)
    ends[:, 0] += busy
    ends[:, 2] = crowding - busy + _hidden_ends(points, periods.first)

    def settle(block: tuple[int, int]) -> None:
        first, stop = block
        start, end = np.searchsorted(times, (times[first] - blink - _OVERLAP, times[stop - 1] + blink + _OVERLAP + 1))
        seen, own = copy_of(points[start:end]), slice(first - start, stop - start)
        _under_one_lamp(seen)
        follows, adds = rejoin(seen, np.maximum(guess[start:end] - start, -1), ends[start:end], periods, rounds)
        before[first:stop] = np.where(follows[own] < 0, -1, follows[own] + start)
        gains[first:stop], doubts[first:stop] = adds[own], seen["doubt"][own]

    in_parallel(settle, blocks_of(points), threads)
    _label(points, before, after := np.full(len(points), -1), ends, gains.copy(), doubts)
    if rounds > 1 and periods.first.max_gap >= LONG_GAP:
        heads, tails, doubt = bridges(points, before, after, crowding, periods, ticks)
        before[tails], doubts[tails], gains[tails] = heads, doubt, gains[tails] + ends[heads, 1]
        _label(points, before, np.full(len(points), -1), ends, gains, doubts)


def _under_one_lamp(points: np.ndarray) -> None:
    """Take out what makes all spots brighter in some ticks, such as alternating lasers. Each would have two tracks."""
    ticks, plain = points["tick"] - points["tick"][0], (points["score"] > _PLAIN) & (points["brightness"] > 0)
    logs, length = np.log(points["brightness"][plain]), ticks[-1] + 1
    counts, sums = (np.bincount(ticks[plain], weights, length) for weights in (None, logs))
    means, window = sums / counts.clip(1), np.ones(_STEADY)
    around, total = (np.convolve(each, window)[_STEADY // 2 :][:length] for each in (sums, counts))
    lamps, scatter = means - around / total.clip(1), np.sum((logs - means[ticks[plain]]) ** 2) / max(len(logs), 1)
    if (odd := (counts >= _FEW) & (lamps**2 > _LEAST_CHANGE**2 + _BEYOND_CHANCE**2 * scatter / counts.clip(1))).any():
        factors = np.exp(-lamps * odd)[ticks]
        for name, power in ("brightness", 1), ("level", 1), ("brightness_variance", 2):
            points[name] *= factors**power


def _hidden_ends(points: np.ndarray, model: Model) -> float:
    """The log of how much oftener one track ends as another begins than the learned lifetime says.

    That was counted on linked tracks, in which each wrong link hides an end and a beginning.
    """
    doubts = points["doubt"][points["quality"] > 0]
    return 2 * np.log1p(model.lifetime * doubts.mean()) if len(doubts) else 0.0


@inner
def _label(
    points: np.ndarray, before: np.ndarray, after: np.ndarray, ends: np.ndarray, gains: np.ndarray, doubts: np.ndarray
) -> None:
    """Number the tracks, and add up their `gains`. `after` comes empty."""
    tracks = 0
    for index in range(len(points)):
        point, head = points[index], before[index]
        if head >= 0 and after[head] >= 0:  # two blocks gave it a successor, and the earlier one stands
            head, gains[index] = -1, ends[index, 0] + point.score
        if head >= 0:
            point.track, after[head], gains[index] = points[head].track, index, gains[index] + gains[head]
        else:
            point.track, tracks = tracks, tracks + 1
        point.doubt = doubts[index]
    for index in range(len(points) - 1, -1, -1):
        points[index].quality = gains[index] + ends[index, 1] if after[index] < 0 else points[after[index]].quality
