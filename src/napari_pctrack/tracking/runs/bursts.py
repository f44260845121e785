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
from napari_pctrack.tracking.linking.links import PLACING_ERROR
from napari_pctrack.tracking.linking.quality import confirmed
from napari_pctrack.tracking.state.periods import Periods

_LULL = 3  # ticks in which enough tracks go on by chance, and that do not end a burst
_RANDOM = 0.25  # the chance that of random beginnings, the nearest is under half as far as the next
_UNRELATED = -20  # ticks to beginnings that cannot follow an end. They are as near only where some places are busier
_WEIGHED = 2  # typical steps, within which linking has already said no
_MOSTLY = 2 / 3  # of the ends. With fewer, the longer steps would link too many flashes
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
    (nearest, plain), (_, by_chance) = (_successors(ends, starts, periods, lag) for lag in (1, _UNRELATED))
    model = periods.first
    asked = np.isfinite(plain) & (nearest > _WEIGHED * (typical_step(model.motion) + PLACING_ERROR * model.sigma[0]))
    at, nearest, plain = ends["tick"][asked], nearest[asked], plain[asked] > 0
    tallies = [
        np.bincount(at, each, len(counts)) for each in (plain, np.nan_to_num(by_chance[asked], nan=_RANDOM), None)
    ]
    bursts, left = [], np.ones(len(counts), bool)
    for first, last in zip(firsts.tolist(), lasts.tolist(), strict=True):
        own = first + np.flatnonzero(left[first : last + 1])
        votes, null, ended, spots = (int(each[own].sum()) for each in (*tallies, counts))
        chance = bdtrc(votes - 1, ended, max(_RANDOM, null / (ended + 1)))
        if votes > max(_MOSTLY * ended, _FEWEST * spots) and chance < _BY_CHANCE / len(firsts):
            step, left[own] = float(np.median(nearest[np.isin(at, own) & plain])) / _RAYLEIGH, False
            # A tick's motion leads into it from the past and from the future, so it holds both ends of its steps.
            bursts.append(Burst(first, last + 2, step, min(ended / spots, _MOST)))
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


def _successors(ends: np.ndarray, starts: np.ndarray, periods: Periods, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """Each end's distance to the nearest start so many ticks on; and 1 if the next is far, 0 if not, NaN if none."""
    far, stages = float(periods.first.extent.sum()), periods.models["stage"]
    here, there = (
        np.column_stack([far * (each["tick"] + ahead), (each["peak"] - stages[periods.number(each["tick"])])[:, :2]])
        for each, ahead in ((ends, lag), (starts, 0))
    )
    tree = cKDTree(there, balanced_tree=False, compact_nodes=False)
    nearest, second = tree.query(here, 2, distance_upper_bound=far)[0].T
    return nearest, np.where(np.isfinite(second), nearest**2 < _RANDOM * second**2, np.nan)
