"""Find many spots that move too far for the learned motion: after a stimulus, or in a cell that the trial did not see.

Their tracks break, so no fit to tracks can show it. But each that ends has one beginning far nearer than any other.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import bdtrc

from napari_pctrack.kernels.records import pick
from napari_pctrack.models.motion import typical_step
from napari_pctrack.tracking.learning.changes import BROKEN
from napari_pctrack.tracking.learning.realness import TRUSTED, is_clear
from napari_pctrack.tracking.linking.quality import confirmed
from napari_pctrack.tracking.state.periods import Periods

_LULL = 3  # ticks in which enough tracks go on by chance, and that do not end a burst
_NEARER = 0.5  # of the distance to the second beginning. Among random ones, the first is so near with its square
_BY_CHANCE = 1e-3  # the probability of any burst in a movie that has none
_FEWEST, _MOST = 0.02, 0.8  # shares of the spots in a burst: fewer are left to leaps.py; and some may always rest
_RAYLEIGH = 1.177  # a step's median length, in standard deviations along one axis
_REACHES = 1.5  # times its own step, up to which a mode of motion can follow a burst
_LONG_JUMP, _JUMPING, _SWITCHING = 2, 0.1, 0.3  # a burst's longest steps, and their share; any spot may join it


class Burst(NamedTuple):
    first: int  # ticks
    stop: int
    step: float
    share: float  # of the spots


def find_bursts(linked: np.ndarray, periods: Periods) -> list[Burst]:
    """Where most tracks break for a while; and last, one of some spots throughout. Points are in order of track."""
    ticks, clear = linked["tick"], is_clear(linked)
    goes_on = np.append(np.diff(linked["track"]) == 0, False) & (np.diff(ticks, append=0) == 1)
    goes_on &= confirmed(linked, TRUSTED)
    counts, going = (np.bincount(ticks[clear], weights)[:-1] for weights in (None, goes_on[clear]))
    if not counts.any():
        return []
    broken = np.flatnonzero(going < BROKEN * counts * np.median((going / counts.clip(1))[counts > 0]))
    firsts = np.append(broken[np.diff(broken, prepend=-np.inf) > _LULL + 1], 0)
    lasts = np.append(broken[np.diff(broken, append=np.inf) > _LULL + 1], len(counts) - 1)

    ends, starts = pick(linked, clear & ~goes_on), pick(linked, clear & ~np.append(False, goes_on[:-1]))
    nearest, second = _to_beginnings(ends, starts, periods)
    at, nearest, second = (each[np.isfinite(second)] for each in (ends["tick"], nearest, second))
    votes, voters = (np.bincount(each, minlength=len(counts)) for each in (at[nearest < _NEARER * second], at))
    bursts, left = [], np.ones(len(counts), bool)
    for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True):
        own = first + np.flatnonzero(left[first : last + 1])
        plain, asked, spots = votes[own].sum(), voters[own].sum(), counts[own].sum()
        if plain > max(asked / 2, _FEWEST * spots) and bdtrc(plain - 1, asked, _NEARER**2) < _BY_CHANCE / len(firsts):
            step, left[own] = float(np.median(nearest[np.isin(at, own)])) / _RAYLEIGH, False
            # A tick's motion leads into it from the past and from the future, so it holds both ends of its steps.
            bursts.append(Burst(first, last + 2, step, min(asked / spots, _MOST)))
    return bursts


def with_bursts(periods: Periods, bursts: list[Burst]) -> Periods:
    """With a random walk for each burst's share of the spots, wherever the motion cannot follow those already."""
    for first, stop, step, share in bursts:
        periods = periods.split([first, stop])
        for tick in periods.changes[(periods.changes >= first) & (periods.changes < stop)].tolist():
            motion = periods.at(tick).motion
            if motion.shares[_REACHES * motion.steps > step].sum() < share / 2:
                motion.steps[:] = min(typical_step(motion), step), step, _LONG_JUMP * step
                motion.shares[:] = 1 - share, share * (1 - _JUMPING), share * _JUMPING
                motion.persistence, motion.switching = 0, _SWITCHING
    return periods


def _to_beginnings(ends: np.ndarray, starts: np.ndarray, periods: Periods) -> np.ndarray:
    """Each end's distances to the nearest two in the next tick. Infinite where there are none."""
    far, stages = float(periods.first.extent.sum()), periods.models["stage"]
    here, there = (
        np.column_stack([far * (each["tick"] + lag), (each["peak"] - stages[periods.number(each["tick"])])[:, :2]])
        for each, lag in ((ends, 1), (starts, 0))
    )
    return cKDTree(there, balanced_tree=False, compact_nodes=False).query(here, 2, distance_upper_bound=far)[0].T
