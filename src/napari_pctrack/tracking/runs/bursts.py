"""Find the bursts in which most spots move too far for the learned motion, as after a stimulus or a dropped frame.

Tracks break there, so no fit to tracks can show it. But each that ends has one beginning far nearer than any other.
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
_RAYLEIGH = 1.177  # a step's median length, in standard deviations along one axis
_FASTER = 2.0  # times the typical step, up to which a motion reaches a burst's steps as it is
_SHARES, _LONG_JUMP, _SWITCHING = (0.2, 0.7, 0.1), 2, 0.5  # as before, as in the burst, and beyond; any spot may join


class Burst(NamedTuple):
    first: int  # ticks
    stop: int
    step: float


def find_bursts(linked: np.ndarray, periods: Periods) -> list[Burst]:
    """Points are in order of track. Jumps of the stage that `periods` knows are allowed for."""
    ticks, clear = linked["tick"], is_clear(linked)
    goes_on = np.append(np.diff(linked["track"]) == 0, False) & (np.diff(ticks, append=0) == 1)
    goes_on &= confirmed(linked, TRUSTED)
    counts = np.bincount(ticks[clear])[:-1]
    if not counts.any():
        return []
    going = np.bincount(ticks[clear], goes_on[clear])[:-1]
    broken = np.flatnonzero(going < BROKEN * counts * np.median((going / counts.clip(1))[counts > 0]))
    if not len(broken):
        return []
    apart = np.diff(broken) > _LULL + 1
    firsts, lasts = broken[np.append(True, apart)], broken[np.append(apart, True)]
    numbers = np.searchsorted(lasts, ticks)
    ends = clear & ~goes_on & (ticks >= np.append(firsts, np.inf)[numbers])
    first, second = _to_beginnings(pick(linked, ends), pick(linked, clear & ~np.append(False, goes_on[:-1])), periods)
    numbers, first, plain = (each[np.isfinite(second)] for each in (numbers[ends], first, first < _NEARER * second))
    votes, voters = (np.bincount(each, minlength=len(firsts)) for each in (numbers[plain], numbers))
    found = (2 * votes > voters) & (bdtrc(votes - 1, voters, _NEARER**2) < _BY_CHANCE / len(firsts))
    # A tick's motion leads into it from the past and from the future, so a burst holds both ends of its steps.
    return [
        Burst(int(firsts[each]), int(lasts[each]) + 2, float(np.median(first[numbers == each])) / _RAYLEIGH)
        for each in np.flatnonzero(found)
    ]


def with_bursts(periods: Periods, bursts: list[Burst]) -> Periods:
    """A random walk of each burst's steps, wherever the motion does not reach them already."""
    for first, stop, step in bursts:
        periods = periods.split([first, stop])
        for tick in periods.changes[(periods.changes >= first) & (periods.changes < stop)].tolist():
            motion = periods.at(tick).motion
            if step > _FASTER * (before := typical_step(motion)):
                motion.steps[:], motion.shares[:] = (before, step, _LONG_JUMP * step), _SHARES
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
