"""Tracks as splits and merges are sought in them, and when two of them are one spot."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_pctrack.kernels.neighbours import pairs_within

FUSED, RESOLVED = 1.0, 2.0  # spot widths: within which two filters are on one spot; from which two peaks show
WINDOW = 5  # frames whose median is a spot's light: a passer-by covers it for fewer than half
_CROSSING = 3  # times the time for passing through each other, and frames more, before two count as fused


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
        order = (self.bounds[:-1] + self.bounds[1:] - 1)[self.tracks] - np.arange(len(self.tracks))
        return Paths(
            self.tracks, -self.frames[order], self.places[order], self.widths[order], self.light[order], self.bounds
        )

    @cached_property
    def spans(self) -> list[tuple[int, int, int]]:
        """Each track's first row, first frame, and the frame after its last."""
        firsts, lasts = self.bounds[:-1], self.bounds[1:] - 1
        return np.column_stack([firsts, self.frames[firsts], self.frames[lasts] + 1]).tolist()

    def rows(self, track: int, first: int, stop: int) -> slice:
        row, begins, ends = self.spans[track]
        return slice(row + min(max(first, begins), ends) - begins, row + min(max(stop, begins), ends) - begins)

    def pairs(self, rows: np.ndarray, others: np.ndarray, reach: np.ndarray, before: int = 0) -> np.ndarray:
        """(i, j), in order, for which others[j] lies within reach[i] of rows[i], so many frames `before` it."""
        here, there, frames = self.places[rows], self.places[others], self.frames
        apart = [np.ptp(self.places[:, -2]) + 2 * reach.max(), 0]  # frames side by side, so that one search serves all
        first, second = (
            here[:, -2:] + np.outer(frames[rows] - before, apart),
            there[:, -2:] + np.outer(frames[others], apart),
        )
        i, j = pairs_within(first, second, float(reach.max())).T
        pairs = np.column_stack([i, j])[((here[i] - there[j]) ** 2).sum(axis=1) <= reach[i] ** 2]
        return pairs[np.argsort(pairs @ [len(others), 1], kind="stable")]


def mean_square_step(places: np.ndarray) -> float:
    steps = (places[1:] - places[:-1]).ravel()
    return float(steps.dot(steps)) / max(len(places) - 1, 1)


def crossing_time(width: float, square_step: float) -> float:
    """Whichever is slower: running through the other spot, or wandering out of it."""
    steps = RESOLVED * width / math.sqrt(square_step + 1e-18)
    return _CROSSING * (1 + max(2 * steps, steps**2 / 2))


def long_stays(paths: Paths) -> Iterator[int]:
    """Rows amid a stay of one track on another that is too long for a crossing. The dimmer track is cut there."""
    every = np.arange(len(paths.frames))
    pairs = paths.pairs(every, every, np.full(len(every), FUSED))
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    pairs = pairs[np.lexsort((pairs[:, 0], paths.tracks[pairs[:, 1]]))]
    breaks = np.flatnonzero((np.diff(paths.tracks[pairs], axis=0) != 0).any(axis=1) | (np.diff(pairs[:, 0]) > WINDOW))
    for stay in np.split(pairs, breaks + 1):
        if len(stay) <= 2 * _CROSSING:
            continue
        both, (first, last) = paths.tracks[stay[0]], paths.frames[stay[[0, -1], 0]]
        times = []
        for start in first - WINDOW, last + 1:
            own, other = (paths.rows(track, start, start + WINDOW) for track in both)
            if own.stop - own.start == other.stop - other.start == WINDOW:
                times.append(
                    crossing_time(paths.widths[own.start], mean_square_step(paths.places[own] - paths.places[other]))
                )
        if len(times) == 2 and last - first > max(times):
            yield stay[len(stay) // 2, np.nansum(paths.light[stay], axis=0).argmin()]
