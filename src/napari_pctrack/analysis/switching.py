"""The likelihood of tracks whose diffusion switches between states, seen with localisation error and motion blur."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.linalg import expm
from scipy.special import softmax

from napari_pctrack.analysis.units import Units
from napari_pctrack.kernels.jit import kernel
from napari_pctrack.table import RAW

_WILD = 9  # a wrong link's variance, over that of the fastest state
_STATED_RANGE = 0.1, 10  # of a point's stated variance over the usual one


@dataclass(frozen=True, eq=False)
class Steps:
    """The moves in x and y between seen points, in order of track. Time is in frames, and length in `scale`."""

    moves: np.ndarray
    elapsed: np.ndarray
    errors: np.ndarray  # the stated variance of the points before and after, over the usual one
    track: np.ndarray  # numbered from 0
    scale: float

    @classmethod
    def of(cls, points: pd.DataFrame, units: Units) -> "Steps":
        later = np.flatnonzero(np.diff(points["track_id"].to_numpy()) == 0) + 1
        places, times = units.positions(points)[:, -2:], units.times(points) / units.frame
        stated = points[f"x{RAW}_sd"] ** 2 if f"x{RAW}_sd" in points else pd.Series(1.0, points.index)
        errors = (stated / stated.median()).fillna(1).clip(*_STATED_RANGE).to_numpy(float)
        moves = places[later] - places[later - 1]
        scale = float(np.sqrt(np.mean(moves**2))) if moves.any() else 1.0
        track = pd.factorize(points["track_id"].to_numpy()[later])[0]
        ends = np.column_stack([errors[later - 1], errors[later]])
        return cls(moves / scale, np.maximum(times[later] - times[later - 1], 0.5), ends, track, scale)

    def __len__(self) -> int:
        return len(self.track)

    def sample(self, most: int) -> "Steps":
        """Whole tracks from all over, with about so many steps."""
        chance = np.random.default_rng(0).random(self.track[-1] + 1)
        kept = np.flatnonzero(chance[self.track] <= max(most / len(self), np.sort(chance)[:5][-1]))[: 2 * most]
        track = pd.factorize(self.track[kept])[0]
        return Steps(self.moves[kept], self.elapsed[kept], self.errors[kept], track, self.scale)


@dataclass(frozen=True, eq=False)
class Switching:
    """A model, as the vector that is fitted: three values for the camera and the linker, then the states'."""

    values: np.ndarray
    count: int  # of states

    @classmethod
    def first_guess(cls, variances: np.ndarray) -> "Switching":
        count, smallest = len(variances), variances.min()
        common = np.sqrt(smallest / 4), 0.05, -6
        rest = np.zeros(count - 1), np.full(count * (count - 1) // 2, -4.0)
        return cls(np.concatenate([common, np.log(variances), *rest]), count)

    @property
    def bounds(self) -> np.ndarray:
        """Blur is at most 1/4 (Berglund 2010); wrong links at most 2%; states last at least about a frame."""
        count = self.count
        states = [(-12, 6)] * count + [(-7, 7)] * (count - 1) + [(-10, 0)] * (count * (count - 1) // 2)
        return np.array([(1e-3, 1), (0, 0.25), (-12, -4), *states], float)

    @property
    def error(self) -> float:
        """A usual point's standard deviation."""
        return self.values[0]

    @property
    def blur(self) -> float:
        return self.values[1]

    @property
    def variances(self) -> np.ndarray:
        """Of each state's step along one axis in one frame: 2D."""
        return np.exp(self.values[3 : 3 + self.count])

    @cached_property
    def shares(self) -> np.ndarray:
        return softmax(np.append(0, self.values[3 + self.count : 2 + 2 * self.count]))

    @property
    def rates(self) -> np.ndarray:
        """From each state to each other, per frame, in detailed balance."""
        rates = np.zeros((self.count, self.count))
        for pair, log in zip(combinations(range(self.count), 2), self.values[2 + 2 * self.count :], strict=True):
            rates[pair] = rates[pair[::-1]] = np.exp(log)
        return rates * self.shares

    def logs(self, steps: Steps, tilt: np.ndarray | None = None) -> np.ndarray:
        """Each step's log likelihood, given the earlier ones. `tilt` multiplies each state's."""
        turns = expm(self.rates - np.diag(self.rates.sum(axis=1)))
        tilt = np.ones(self.count) if tilt is None else tilt
        camera = self.error**2, self.blur, np.exp(self.values[2])
        return _forward(
            steps.moves, steps.elapsed, steps.errors, steps.track, self.variances, self.shares, turns, tilt, *camera
        )

    def occupancy(self, steps: Steps) -> np.ndarray:
        """The expected number of each track's steps in each state: the slope of its likelihood with that tilt."""
        plain, nudge = self.logs(steps), 1e-6
        tilted = (self.logs(steps, 1 + nudge * unit) - plain for unit in np.eye(self.count))
        return np.column_stack([np.bincount(steps.track, logs) / nudge for logs in tilted])


@kernel
def _forward(
    moves: np.ndarray, elapsed: np.ndarray, errors: np.ndarray, track: np.ndarray,
    variances: np.ndarray, shares: np.ndarray, turns: np.ndarray, tilt: np.ndarray,
    error: float, blur: float, wild: float,
) -> np.ndarray:  # fmt: skip
    """The forward algorithm. Neighbouring steps share a point's error, so each state also carries a Kalman filter.

    That is exact while the state lasts; at a switch, the filters are merged.
    """
    count, logs = len(variances), np.empty(len(track))
    # For each state: its weight; the last surprise in y and x, over its variance; and 1 over that variance.
    old, new = np.zeros((count, 4)), np.zeros((count, 4))
    roots, fastest = np.sqrt(variances), variances.max()
    for step in range(len(track)):
        if step == 0 or track[step] != track[step - 1]:
            for state in range(count):
                old[state, 0], old[state, 1], old[state, 2], old[state, 3] = shares[state], 0, 0, 0
        dy, dx, noise = moves[step, 0], moves[step, 1], error * (errors[step, 0] + errors[step, 1])
        broad = _WILD * (fastest * elapsed[step] + noise)
        stray, total = wild * np.exp(-0.5 * (dy * dy + dx * dx) / broad) / broad + 1e-200, 0.0
        for state in range(count):
            weight = y = x = precision = 0.0
            for before in range(count):
                shared = blur * roots[state] * roots[before] - error * errors[step, 0]
                inverse = 1 / (variances[state] * (elapsed[step] - 2 * blur) + noise - shared * shared * old[before, 3])
                off_y, off_x = dy - shared * old[before, 1], dx - shared * old[before, 2]
                prior = old[before, 0] * turns[before, state]
                fit = prior * (1 - wild) * np.exp(-0.5 * (off_y * off_y + off_x * off_x) * inverse) * inverse
                weight += fit + prior * stray
                y, x, precision = y + fit * off_y * inverse, x + fit * off_x * inverse, precision + fit * inverse
            new[state, 0], new[state, 1], new[state, 2] = weight * tilt[state], y / weight, x / weight
            new[state, 3] = precision / weight
            total += new[state, 0]
        for state in range(count):
            new[state, 0] /= total
        logs[step], old, new = np.log(total), new, old
    return logs
