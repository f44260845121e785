"""Which tracks are pairs: neighbours that move alike, or lie far closer together than spots do by chance."""

import numpy as np
import pandas as pd
from scipy.special import bdtrc, ndtri

from napari_pctrack.analysis.points import as_measured
from napari_pctrack.kernels.jit import kernel
from napari_pctrack.kernels.threads import in_parallel
from napari_pctrack.table import axes_of

FEWEST_FRAMES = 5  # that the two tracks share
_NEIGHBOURS, _LOOKS = 8, (0.25, 0.5, 0.75)  # that are tried as a track's partner, at these parts of its length
_LAGS = (1, 3)  # frames. The longer one shows slow motion beneath the errors of the positions
_LEAP = 2.0  # times a track's median move. Longer ones are cut down, so that one leap cannot make a pair
# The probability of a false pair in each of the three searches: 1% in all.
_BY_MOTION, _BY_EXAMPLE, _BY_NEARNESS = 0.005, 0.001, 0.004
_TINY = 1e-300  # in place of the zero of a spot that does not move at all
_EXAMPLES = 3  # pairs, from which their usual distance is known
_APART = 3.0  # times their own distance, within which an isolated pair has no third spot
_ISOLATED = 1 / _APART  # the share of random spots that have so close a neighbour: on a line, which is the worst case
_ISOLATED_IN_CELLS = 0.5  # the same with those that are two in a cell, at the worst mean of a Poisson distribution


def find_pairs(
    tracks: pd.DataFrame, others: pd.DataFrame | None, pixel: tuple[float, ...], within: float | None = None
) -> pd.DataFrame:
    """Rows of track_id and other_id. At any time a track has one partner, which is of the `others` if they are given.

    With `within`, any two that are each other's nearest, and so close on average, are a pair. Both must have the same
    `cell`, which is a column with one value for each track.
    """
    near = _Neighbours(tracks, others, pixel)
    if not len(near.distances):
        return near.ids
    together = np.equal(*near.cells)  # those of other cells only show what all neighbours have in common
    next_nearest = -near.best_rival(np.where(together, -near.distances, -np.inf))
    if within is not None:
        return near.ids[together & (near.distances < next_nearest) & (near.distances <= within)]

    # Drift and flow make all neighbours move alike, so a pair must move more alike than either does with a third.
    likeness = in_parallel(near.likeness, _LAGS)
    sureness = np.max([(z - near.best_rival(z - 2 * error).clip(min=0)) / error for z, error in likeness], axis=0)
    paired = together & (sureness > near.best_rival(sureness)) & (sureness > _needed(_BY_MOTION, len(sureness)))
    if paired.sum() >= _EXAMPLES:  # few others are as far apart as these, so less can tell those from chance
        low, middle, high = np.quantile(near.distances[paired], [0.25, 0.5, 0.75])
        left = together & near.free_of(paired) & (np.abs(near.distances - middle) <= max(2 * (high - low), middle / 4))
        sureness = np.max([(z - max(np.median(z), 0)) / error for z, error in likeness], axis=0)
        best = left & (sureness > near.best_rival(np.where(left, sureness, 0)))
        paired |= best & (sureness > _needed(_BY_EXAMPLE, left.sum()))

    # Two that are alone in a cell are isolated. Two that are alone in the picture show nothing.
    left, in_cell = near.free_of(paired), near.cells[0] > 0
    isolated = left & together & (np.isfinite(next_nearest) | in_cell) & (_APART * near.distances < next_nearest)
    count, possible = isolated.sum(), max(len(np.unique(near.tracks[left])) // 2, isolated.sum())
    chance = _ISOLATED_IN_CELLS if in_cell.any() else _ISOLATED
    if count > possible / 2 and bdtrc(count - 1, possible, chance) < _BY_NEARNESS:
        paired |= isolated
    return near.ids[paired]


def _needed(chance: float, candidates: int) -> float:
    """In standard errors, by Bonferroni's rule."""
    return -ndtri(chance / max(candidates, 1) / len(_LAGS))


class _Neighbours:
    """The candidates for pairs, and each one's points in the frames that its two tracks share."""

    def __init__(self, tracks: pd.DataFrame, others: pd.DataFrame | None, pixel: tuple[float, ...]) -> None:
        tables = in_parallel(as_measured, [each for each in (tracks, others) if each is not None])
        points = pd.concat([each.filter(["track_id", "frame", "cell", *axes_of(tracks)]) for each in tables])
        ids, side = points["track_id"].to_numpy(), np.repeat(range(len(tables)), [len(each) for each in tables])
        new = (np.diff(ids, prepend=np.nan) != 0) | (np.diff(side, prepend=0) != 0)
        self._owner, self._frames = new.cumsum() - 1, points["frame"].to_numpy()
        self._places = points[axes_of(tracks)].to_numpy(float) * pixel
        first = np.flatnonzero(new)
        sizes = np.diff(first, append=len(ids))
        span = np.ptp(self._frames) + 2 * _LAGS[-1] if len(ids) else 0
        clock = self._owner * span + self._frames  # one for all tracks, which follow each other on it
        tried = self._nearest(first, sizes, side)

        here, there, counts = _shared_frames(self._frames.astype(np.int64), np.append(first, len(ids)), tried)
        enough = counts >= FEWEST_FRAMES
        self._rows, self._counts = (here, there), counts[enough]
        self._starts = self._counts.cumsum() - self._counts
        self.tracks = tried[enough]
        self.cells = points["cell"].to_numpy()[first][self.tracks.T]
        self.ids = pd.DataFrame(ids[first][self.tracks], columns=["track_id", "other_id"])
        apart = np.sqrt(sum((axis[self._rows[0]] - axis[self._rows[1]]) ** 2 for axis in self._places.T.copy()))
        self.distances = self._total(apart) / self._counts
        self._earlier = in_parallel(lambda lag: _rows_at(clock, clock - lag), range(_LAGS[-1] + 2))

    def _nearest(self, first: np.ndarray, sizes: np.ndarray, side: np.ndarray) -> np.ndarray:
        """Pairs of tracks, by their place in the table, the lower first."""
        from scipy.spatial import KDTree  # slow to import

        long = sizes >= FEWEST_FRAMES
        if not long.any():
            return np.empty((0, 2), int)
        reach = np.linalg.norm(np.ptp(self._places, axis=0)) + 1
        places = np.column_stack([2 * reach * self._frames, self._places])  # other frames are out of reach
        looks = np.unique((first[long, None] + sizes[long, None] * np.array(_LOOKS)).astype(int))

        def around(each: int) -> np.ndarray:
            ours, theirs = looks[side[looks] == each], np.flatnonzero((side == side.max() - each) & long[self._owner])
            tree = KDTree(places[theirs], balanced_tree=False, compact_nodes=False)
            near = tree.query(places[ours], _NEIGHBOURS + 1, distance_upper_bound=reach)[1]
            rows, ranks = np.nonzero(near < len(theirs))
            return self._owner[np.column_stack([ours[rows], theirs[near[rows, ranks]]])]

        low, high = np.sort(np.concatenate(in_parallel(around, range(side.max() + 1))), axis=1).T
        return np.column_stack(np.divmod(np.sort(pd.unique((low * len(first) + high)[low < high])), len(first)))

    def _total(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self._starts, axis=-1).astype(float)

    def best_rival(self, values: np.ndarray) -> np.ndarray:
        """For each candidate, the highest value of another that wants one of its tracks at the same time."""
        return _best_rivals(values.astype(float), *self._rows, self._counts, len(self._owner))

    def free_of(self, paired: np.ndarray) -> np.ndarray:
        taken = np.zeros(len(self._owner), bool)
        for rows in self._rows:
            taken[rows[np.repeat(paired, self._counts)]] = True
        return self._total(taken[self._rows[0]] | taken[self._rows[1]]) == 0

    def likeness(self, lag: int) -> tuple[np.ndarray, np.ndarray]:
        """Fisher's z of the correlation of two tracks' moves, and its standard error.

        That has Bartlett's allowance for moves that resemble the one before.
        """
        moves, memory = self._moves(lag)
        known = np.logical_and(*((self._earlier[lag] >= 0)[rows] for rows in self._rows))
        ours, theirs = (moves.take(rows, axis=1) * known for rows in self._rows)
        scatters = [np.array([[self._total(a * b) for a in each] for b in each]) for each in (ours, theirs)]
        squares = np.trace(scatters[0]) * np.trace(scatters[1])
        products = self._total(ours * theirs).sum(axis=0)
        alike = np.arctanh((products / np.sqrt(squares).clip(min=_TINY)).clip(-0.9999, 0.9999))
        shared = memory[self.tracks].prod(axis=1).clip(0, 0.999)
        # The sum over a few lags; or over all, if the first is that of moves which slowly forget their direction.
        repeats = np.maximum(1 + 2 * shared.sum(axis=1), (1 + shared[:, 0]) / (1 - shared[:, 0]))
        # Moves along one line have one number each, however many axes the movie has.
        count = squares / (scatters[0] * scatters[1]).sum(axis=(0, 1)).clip(min=_TINY) * self._total(known)
        return alike, (count / repeats - 3).clip(min=1e-6) ** -0.5

    def _moves(self, lag: int) -> tuple[np.ndarray, np.ndarray]:
        """By axis, each point's move over so many frames, less its track's mean; and each track's autocorrelation."""
        before = self._earlier[lag]
        moves = pd.DataFrame(np.where(before[:, None] >= 0, self._places - self._places[before], np.nan))
        moves -= moves.groupby(self._owner).transform("mean")
        lengths = pd.Series(np.linalg.norm(moves, axis=1))
        cut = (_LEAP * lengths.groupby(self._owner).transform("median") / lengths).clip(upper=1) * (lengths > 1e-9)
        values = np.nan_to_num(moves.to_numpy().T * cut.to_numpy()).astype(np.float32, order="C")
        squares, *again = (
            np.bincount(self._owner, (values * values.take(rows, axis=1)).sum(axis=0) * (rows >= 0))
            for rows in self._earlier
        )
        return values, np.column_stack(again) / squares.clip(min=_TINY)[:, None]


def _rows_at(clock: np.ndarray, times: np.ndarray) -> np.ndarray:
    """-1 where there is none. No time is later than the clock's last."""
    rows = np.searchsorted(clock, times)
    return np.where(clock[rows] == times, rows, -1)


@kernel
def _shared_frames(
    frames: np.ndarray, bounds: np.ndarray, pairs: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows of two tracks in the frames that they share, unless those are too few; and each pair's count."""
    most, used, counts = 0, 0, np.zeros(len(pairs), np.int64)
    for pair in pairs:
        most += min(bounds[pair[0] + 1] - bounds[pair[0]], bounds[pair[1] + 1] - bounds[pair[1]])
    here, there = np.empty(most, np.int64), np.empty(most, np.int64)
    for number, pair in enumerate(pairs):
        i, j, count = bounds[pair[0]], bounds[pair[1]], 0
        while i < bounds[pair[0] + 1] and j < bounds[pair[1] + 1]:
            if frames[i] == frames[j]:
                here[used + count], there[used + count], count = i, j, count + 1
            i, j = i + (frames[i] <= frames[j]), j + (frames[j] <= frames[i])
        counts[number], used = count, used + count * (count >= FEWEST_FRAMES)
    return here[:used], there[:used], counts


@kernel
def _best_rivals(
    values: np.ndarray, here: np.ndarray, there: np.ndarray, counts: np.ndarray, points: int
) -> np.ndarray:
    """Each point keeps the two highest values that want it. A candidate's rival there is the higher but for its own."""
    highest, rivals = np.full((points, 2), -np.inf), np.full(len(values), -np.inf)
    for looking in False, True:
        start = 0
        for number, value in enumerate(values):
            for at in range(start, start + counts[number]):
                for row in here[at], there[at]:
                    best, second = highest[row, 0], highest[row, 1]
                    if looking:
                        rivals[number] = max(rivals[number], second if best == value else best)
                    else:
                        highest[row, 0], highest[row, 1] = max(best, value), max(second, min(best, value))
            start += counts[number]
    return rivals
