"""The likelihood of tracks whose diffusion switches between states, seen with error, blur and some wrong links."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.constants import golden
from scipy.special import expit, softmax

from napari_pctrack.analysis.points import link_doubts
from napari_pctrack.analysis.units import Units
from napari_pctrack.kernels.jit import inline, kernel
from napari_pctrack.table import RAW

_STATED_RANGE = 0.1, 10  # of a point's stated variance over the usual one
_WILD = 12  # a wrong link's variance, over the fastest state's. At 5 it took up true switches and long true jumps
_STAYS_DIM = 0.9  # the memory, from frame to frame, of how well a spot is placed
_MOMENTS = 4096  # in a frame, each so brief that two terms give its chances of switching
# First guess and bounds of the values that belong to no state.
_COMMON = (
    (np.nan, 1e-3, 1),  # the error
    # Blur is at most 1/4 (Berglund 2010). It is negative where fast spots are placed worse than their errors say.
    (0.05, -0.1, 0.25),
    (-5, -12, np.log(0.1)),  # log odds that a usual link is wrong
    (-1, -4, 0),  # log odds that a spot of the first state is dim
    (1.5, np.log(2), np.log(30)),  # log of its error's variance, over the others'. At 1 to 1 the fit would stick
)


@dataclass(frozen=True, eq=False)
class Steps:
    """The moves in x and y between seen points, in order of track. Time is in frames, and length in `scale`."""

    moves: np.ndarray
    elapsed: np.ndarray
    errors: np.ndarray  # the stated variance of the points before and after, over the usual one
    trust: np.ndarray  # the stated chance that the link is right
    track: np.ndarray  # numbered from 0
    rows: np.ndarray  # of the points that they lead to
    scale: float

    @classmethod
    def of(cls, points: pd.DataFrame, units: Units) -> "Steps":
        later = np.flatnonzero(np.diff(points["track_id"].to_numpy()) == 0) + 1
        places, times = units.positions(points)[:, -2:], units.times(points) / units.frame
        stated = points[f"x{RAW}_sd"] ** 2 if f"x{RAW}_sd" in points else pd.Series(1.0, points.index)
        errors = (stated / stated.median()).fillna(1).clip(*_STATED_RANGE).to_numpy(float)
        if not (points[["y", "x"]].to_numpy() % 1).any():  # rounded to pixels: jumps of exactly 0 would be a state
            places = places + np.random.default_rng(len(places)).uniform(-0.5, 0.5, places.shape) * units.pixel[-2:]
        moves = places[later] - places[later - 1]
        scale = float(np.sqrt(np.mean(moves**2))) if moves.any() else 1.0
        track = pd.factorize(points["track_id"].to_numpy()[later])[0]
        ends = np.column_stack([errors[later - 1], errors[later]])
        elapsed, trust = np.maximum(times[later] - times[later - 1], 0.5), 1 - link_doubts(points)[later]
        return cls(moves / scale, elapsed, ends, trust, track, later, scale)

    def __len__(self) -> int:
        return len(self.track)

    def cut(self, longest: int) -> "Steps":
        """The same, in tracks of at most so many steps."""
        starts = np.diff(self.track, prepend=-1) != 0
        age = np.arange(len(self)) - np.flatnonzero(starts)[self.track]
        return replace(self, track=np.cumsum(age % longest == 0) - 1)

    def sample(self, most: int) -> "Steps":
        """Whole tracks from all over, with about so many steps. They keep their numbers."""
        # Not random numbers, which could be the very ones that gave simulated tracks their states.
        chance = np.arange(self.track[-1] + 1) * golden % 1
        kept = np.flatnonzero(chance[self.track] <= max(most / len(self), np.sort(chance)[:5][-1]))[: 2 * most]
        parts = self.moves, self.elapsed, self.errors, self.trust, self.track, self.rows
        moves, elapsed, errors, trust, track, rows = (part[kept] for part in parts)
        return Steps(moves, elapsed, errors, trust, track, rows, self.scale)


@dataclass(frozen=True, eq=False)
class Switching:
    """A model, as the vector that is fitted: the common values, then the states' variances, shares and rates."""

    values: np.ndarray
    count: int  # of states

    @classmethod
    def first_guess(cls, variances: np.ndarray) -> "Switching":
        count, common = len(variances), [np.sqrt(variances.min() / 4), *(guess for guess, _, _ in _COMMON[1:])]
        rest = np.zeros(count - 1), np.full(count * (count - 1) // 2, -4.0)
        return cls(np.concatenate([common, np.log(variances), *rest]), count)

    @property
    def bounds(self) -> np.ndarray:
        """States last at least about a frame."""
        count = self.count
        states = [(-12, 6)] * count + [(-7, 7)] * (count - 1) + [(-10, 0)] * (count * (count - 1) // 2)
        return np.array([*(bounds for _, *bounds in _COMMON), *states], float)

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
        return np.exp(self.values[len(_COMMON) :][: self.count])

    @cached_property
    def shares(self) -> np.ndarray:
        return softmax(np.append(0, self.values[len(_COMMON) + self.count :][: self.count - 1]))

    @cached_property
    def rates(self) -> np.ndarray:
        """From each state to each other, per frame, in detailed balance."""
        rates, logs = np.zeros((self.count, self.count)), self.values[len(_COMMON) + 2 * self.count - 1 :]
        for pair, log in zip(combinations(range(self.count), 2), logs, strict=True):
            rates[pair] = rates[pair[::-1]] = np.exp(log)
        return rates * self.shares

    @property
    def turns(self) -> np.ndarray:
        """The chance of being in each state a frame after being in each."""
        # Not SciPy's expm, which leaves the threads of its linear algebra spinning on the cores that the fit needs.
        moment = (self.rates - np.diag(self.rates.sum(axis=1))) / _MOMENTS
        return np.linalg.matrix_power(np.eye(self.count) + moment + moment @ moment / 2, _MOMENTS)

    @cached_property
    def hidden(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each hidden state: the state that it is part of, its share of that, and a usual point's variance.

        The first state has a bright and a dim part. Else bound spots that are badly placed would count as moving.
        A lone state has no such parts, or in a few short tracks its error could pass for a second state's motion.
        """
        dim, worse = expit(self.values[3]), np.exp(self.values[4] * (self.count > 1))
        parts, noises = np.ones((2, self.count + 1))
        parts[:2], noises[:2] = (1 - dim, dim), np.array([1, worse]) / (1 - dim + dim * worse)
        return np.append(0, np.arange(self.count)), parts, noises * self.error**2

    def logs(self, steps: Steps) -> np.ndarray:
        """Each step's log likelihood, given the earlier ones. It counts as far as its link is trusted."""
        return steps.trust * np.log(self._filter(steps, keep=False)[0])

    def chances(self, steps: Steps) -> np.ndarray:
        """For each step the chance of each state, given its whole track."""
        chances = _backward(steps.track, *self._filter(steps, keep=True)[1:], *self._chain)
        chances[:, 1] += chances[:, 0]
        return chances[:, 1:]

    def draw(self, steps: Steps) -> np.ndarray:
        """A state for each step, at random as the data allow. Unlike the likeliest states, these keep brief stays."""
        dice = np.random.default_rng(len(steps)).random(len(steps))
        return self.hidden[0][_draw(steps.track, *self._filter(steps, keep=True)[1:], *self._chain, dice)]

    @cached_property
    def _chain(self) -> tuple[np.ndarray, np.ndarray]:
        """The hidden states' shares, and the chances of going from each to each in a frame."""
        state, parts, _ = self.hidden
        turns = self.turns[np.ix_(state, state)] * parts
        turns[:2, :2] += _STAYS_DIM * (turns[0, :2].sum() * np.eye(2) - turns[:2, :2])
        return self.shares[state] * parts, turns

    def _filter(self, steps: Steps, keep: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        (state, _, noises), wrong = self.hidden, np.exp(self.values[2])
        data = steps.moves, steps.elapsed, steps.errors, steps.track
        return _forward(*data, self.variances[state], noises, *self._chain, self.blur, wrong, keep)


@kernel
def _forward(
    moves: np.ndarray, elapsed: np.ndarray, errors: np.ndarray, track: np.ndarray,
    variances: np.ndarray, noises: np.ndarray, shares: np.ndarray, turns: np.ndarray,
    blur: float, wrong: float, keep: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
    """The forward algorithm: each step's likelihood and, to `keep`, each state's chance so far and its fit.

    Neighbouring steps share a point's error, so each state also carries a Kalman filter. That is exact while the
    state lasts; at a switch, the filters are merged. A wrong link leads to another molecule, in any state. It is
    likelier between dim spots, whose true partners are easily missed, and across a gap.
    """
    count, likelihoods = len(variances), np.empty(len(track))
    kept = len(track) if keep else 1
    chances, fits = np.empty((kept, count)), np.empty((kept, count + 1))  # the last fit is that of a wrong link
    # For each state: its weight; the last surprise in y and x, over its variance; and 1 over that variance.
    old, new = np.zeros((count, 4)), np.zeros((count, 4))
    # For each state and the one before: the chance of that turn, and what blur and error make their steps share.
    fastest, pairs = np.argmax(variances), np.empty((count, count, 3))
    for state in range(count):
        for before in range(count):
            pair = pairs[state, before]
            pair[0], pair[1] = turns[before, state], blur * np.sqrt(variances[state] * variances[before])
            pair[2] = min(noises[state], noises[before])
    for step in range(len(track)):
        if step == 0 or track[step] != track[step - 1]:
            for state in range(count):
                old[state, 0], old[state, 1], old[state, 2], old[state, 3] = shares[state], 0, 0, 0
        dy, dx, stated, row = moves[step, 0], moves[step, 1], errors[step, 0] + errors[step, 1], min(step, kept - 1)
        odds, time = wrong * elapsed[step] * stated / 2, elapsed[step] - 2 * blur
        broad = 1 / (_WILD * (variances[fastest] * time + noises[fastest] * stated))
        stray, total = odds * np.exp(-0.5 * (dy * dy + dx * dx) * broad) * broad + 1e-200, 0.0
        for state in range(count):
            prior = y = x = known = 0.0
            for before in range(count):
                weight = old[before, 0] * pairs[state, before, 0]
                shared = pairs[state, before, 1] - pairs[state, before, 2] * errors[step, 0]
                prior, known = prior + weight, known + weight * shared * shared * old[before, 3]
                y, x = y + weight * shared * old[before, 1], x + weight * shared * old[before, 2]
            each = 1 / prior
            inverse = 1 / (variances[state] * time + noises[state] * stated - known * each)
            off_y, off_x = dy - y * each, dx - x * each
            fits[row, state] = np.exp(-0.5 * (off_y * off_y + off_x * off_x) * inverse) * inverse
            new[state, 0] = prior * fits[row, state] + shares[state] * stray
            new[state, 3] = inverse * prior * fits[row, state] / new[state, 0]
            new[state, 1], new[state, 2], total = off_y * new[state, 3], off_x * new[state, 3], total + new[state, 0]
        for state in range(count):
            new[state, 0] = chances[row, state] = new[state, 0] / total
        likelihoods[step], fits[row, count], old, new = total / (1 + odds), stray, new, old
    return likelihoods, chances, fits


@inline
def _passage(before: int, state: int, fits: np.ndarray, shares: np.ndarray, turns: np.ndarray) -> float:
    """How likely a step is, with a change from one state to another."""
    return turns[before, state] * fits[state] + shares[state] * fits[len(shares)]


@kernel
def _backward(
    track: np.ndarray, chances: np.ndarray, fits: np.ndarray, shares: np.ndarray, turns: np.ndarray
) -> np.ndarray:
    count = len(shares)
    later, now = np.ones(count), np.empty(count)  # how well the rest of the track fits each state
    for step in range(len(track) - 2, -1, -1):
        total, goes_on = 0.0, track[step] == track[step + 1]
        for before in range(count):
            now[before] = 0.0 if goes_on else 1.0
            for state in range(count if goes_on else 0):
                now[before] += _passage(before, state, fits[step + 1], shares, turns) * later[state]
            total += chances[step, before] * now[before]
        for state in range(count):
            later[state] = now[state] / total
            chances[step, state] *= later[state]
    return chances


@kernel
def _draw(
    track: np.ndarray, chances: np.ndarray, fits: np.ndarray, shares: np.ndarray, turns: np.ndarray, dice: np.ndarray
) -> np.ndarray:
    states = np.zeros(len(track), np.int64)
    for step in range(len(track) - 1, -1, -1):
        total, goes_on = 0.0, step + 1 < len(track) and track[step] == track[step + 1]
        for state in range(len(shares)):
            rest = _passage(state, states[step + 1], fits[step + 1], shares, turns) if goes_on else 1.0
            chances[step, state] = total = total + chances[step, state] * rest
        while chances[step, states[step]] < dice[step] * total:
            states[step] += 1
    return states
