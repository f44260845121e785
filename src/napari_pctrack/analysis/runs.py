"""Directed runs, and the pauses between them."""

import numpy as np
import pandas as pd
from scipy.special import gammaln

from napari_pctrack.analysis.points import as_measured, smoothing_caution
from napari_pctrack.analysis.units import units_of
from napari_pctrack.kernels.jit import kernel
from napari_pctrack.movie import Calibration

_LONGEST = 80  # steps in one piece. Longer runs and pauses are made of several
_PIECE_COST = 2.0  # log odds against any new piece
_RUN_COST = 3.0, 2.5  # more against a run: a base, and for each axis. Random walks then run under 0.5% of the time
_PRIOR_STEPS = 4.0  # degrees of freedom with which a piece's scatter leans on its track's
_CHI_MEDIANS = {2: 1.386, 3: 2.366}  # of a squared length, in variances along one axis
_MOST_BLUR, _MOST_SMOOTHING = 0.25, 0.9  # the correlation between steps that each can cause


def find_runs(tracks: pd.DataFrame, calibration: Calibration | None = None) -> pd.DataFrame:
    """A row for each stretch in which a track moves steadily one way, by more than a random walk would."""
    points = as_measured(tracks)
    units = units_of(points, calibration)
    ids, frames, times = points["track_id"].to_numpy(), points["frame"].to_numpy(), units.times(points)
    later = np.flatnonzero(np.diff(ids) == 0) + 1
    places = units.positions(points)
    moves, elapsed, owner = (
        places[later] - places[later - 1],
        (times[later] - times[later - 1]) / units.frame,
        ids[later],
    )
    pieces = _pieces(moves, np.maximum(elapsed, 1e-3), owner, smoothed=bool(smoothing_caution(points)))
    sums = np.vstack([np.zeros(moves.shape[1]), moves.cumsum(axis=0)])
    nets = sums[pieces[:, 1]] - sums[pieces[:, 0]]
    # A curved run is several pieces. One that turns back is a new run.
    goes_on = np.zeros(len(pieces), bool)
    goes_on[1:] = (pieces[1:, 0] == pieces[:-1, 1]) & (owner[pieces[1:, 0]] == owner[pieces[:-1, 0]])
    goes_on[1:] &= (nets[1:] * nets[:-1]).sum(axis=1) > 0
    heads, tails = np.flatnonzero(~goes_on), np.flatnonzero(~np.roll(goes_on, -1))
    first, last = later[pieces[heads, 0]] - 1, later[pieces[tails, 1] - 1]
    length = np.bincount(np.cumsum(~goes_on) - 1, np.linalg.norm(nets, axis=1)).astype(float)
    runs = pd.DataFrame({"track_id": ids[first], "first_frame": frames[first], "last_frame": frames[last]})
    duration, next_start = times[last] - times[first], pd.Series(times[first]).groupby(ids[first]).shift(-1)
    return runs.assign(
        duration=duration, length=length, speed=length / duration, pause_after=next_start - times[last], **units.columns
    )


def _pieces(moves: np.ndarray, elapsed: np.ndarray, owner: np.ndarray, smoothed: bool) -> np.ndarray:
    """Rows (first step, step after the last) of the straight pieces."""
    if not len(moves):
        return np.empty((0, 2), int)
    dims, scaled = moves.shape[1], moves / np.sqrt(elapsed)[:, None]
    velocity = moves / elapsed[:, None]

    def changes(apart: int) -> pd.Series:
        """Of the velocity, squared and halved: the scatter of a step, whatever run it is part of."""
        squares = np.full(len(moves), np.nan)
        squares[apart:] = ((velocity[apart:] - velocity[:-apart]) ** 2).sum(axis=1) / 2
        squares[apart:] /= (1 / elapsed[apart:] + 1 / elapsed[:-apart]) / 2
        squares[apart:][owner[apart:] != owner[:-apart]] = np.nan
        return pd.Series(squares)

    near, far, floor = changes(1), changes(2), 1e-6 * np.mean(scaled**2) + 1e-30
    # A short track leans on the livelier ones, or a fast molecule among bound ones would pass for a run.
    usual = np.nan_to_num(far.mean(), nan=np.mean(scaled**2) * dims) / dims
    counts = far.groupby(owner).transform("count").to_numpy()
    own = far.groupby(owner).transform("median").fillna(0).to_numpy() / _CHI_MEDIANS[dims]
    scatter = (counts * own + _PRIOR_STEPS * usual) / (counts + _PRIOR_STEPS) + floor
    # Motion blur and smoothing make neighbouring steps alike, so that a random walk looks straighter.
    lively = far.notna() & (scatter >= np.mean(scatter))
    likeness = 1 - (near / scatter)[lively].median() / ((far / scatter)[lively].median() + 1e-9)
    memory = np.clip(np.nan_to_num(likeness), 0, _MOST_SMOOTHING if smoothed else _MOST_BLUR)
    cost = (_RUN_COST[0] + _RUN_COST[1] * dims) * (1 + 2 * memory / (1 - memory * smoothed))
    freedom = (_PRIOR_STEPS + dims * np.arange(_LONGEST + 1)) / 2
    constants = gammaln(_PRIOR_STEPS / 2) - gammaln(freedom)
    return _partition(moves, elapsed, owner, scatter, cost, freedom, constants)


@kernel
def _partition(
    moves: np.ndarray, elapsed: np.ndarray, owner: np.ndarray, scatter: np.ndarray, run_cost: float,
    freedom: np.ndarray, constants: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """The likeliest cut into runs and pauses, by dynamic programming. Each piece has a scatter of its own."""
    count, dims = moves.shape
    best, start, runs = np.zeros(count + 1), np.zeros(count + 1, np.int64), np.zeros(count + 1, np.bool_)
    net = np.zeros(dims)
    for stop in range(1, count + 1):
        best[stop], squares, time = np.inf, 0.0, 0.0
        prior = _PRIOR_STEPS * scatter[stop - 1]
        base = _PIECE_COST - freedom[0] * np.log(prior)
        for axis in range(dims):
            net[axis] = 0
        for first in range(stop - 1, max(stop - 1 - _LONGEST, -1), -1):
            if owner[first] != owner[stop - 1]:
                break
            time, distance, steps = time + elapsed[first], 0.0, stop - first
            for axis in range(dims):
                net[axis] += moves[first, axis]
                squares, distance = squares + moves[first, axis] ** 2 / elapsed[first], distance + net[axis] ** 2
            before = best[first] + base + constants[steps]
            pause = before + freedom[steps] * np.log(prior + squares)
            run = before + run_cost + freedom[steps] * np.log(prior + max(squares - distance / time, 0.0))
            is_run = steps > 1 and run < pause
            if (run if is_run else pause) < best[stop]:
                best[stop], start[stop], runs[stop] = run if is_run else pause, first, is_run
    pieces, found, stop = np.empty((count, 2), np.int64), count, count
    while stop > 0:
        if runs[stop]:
            found -= 1
            pieces[found, 0], pieces[found, 1] = start[stop], stop
        stop = int(start[stop])
    return pieces[found:]
