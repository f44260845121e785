"""Interacting Kalman filters for the motion model, on points that the particle filters have found.

A belief is four weighted Gaussians over position x and last step u, with independent axes: resting, wandering,
directed and keeping course, directed and just set off. It is a float32 array with a lane for each of the four.
Its first row holds the weights, and five more for each axis hold the means x and u and the covariances xx, xu and uu.

A joint is the like for where past and future meet. Its eight lanes pair their parts, and it has only x and xx.
"""

import numpy as np

from napari_pctrack.kernels.elementary import ONE, exp, log
from napari_pctrack.kernels.jit import inline, inner
from napari_pctrack.kernels.lanes import (
    LANES,
    Lanes,
    at_least,
    at_most,
    four,
    joined,
    load,
    load_four,
    sqrt,
    store,
    swapped,
    total,
    zeros,
)
from napari_pctrack.tracking.state.model import Model
from napari_pctrack.tracking.state.points import Point

PARTS = 4
JOINT = (7, LANES)  # its shape
_VAGUE = 1e4  # px²: wider than any step, and narrow enough for float32
_TAIL_FROM = 5  # standard deviations, beyond which the log density falls only linearly
_TINY = np.float32(1e-30)
_TWO_PI = np.float32(2 * np.pi)


@inline
def belief_rows(axes: int) -> int:
    return 1 + 5 * axes


@inline
def _read(belief: np.ndarray, axis: int) -> tuple[Lanes, ...]:
    """x, u, xx, xu, uu."""
    row = 1 + 5 * axis
    x, u, xx = load_four(belief, (row, 0)), load_four(belief, (row + 1, 0)), load_four(belief, (row + 2, 0))
    return x, u, xx, load_four(belief, (row + 3, 0)), load_four(belief, (row + 4, 0))


@inline
def _write(belief: np.ndarray, axis: int, x: Lanes, u: Lanes, xx: Lanes, xu: Lanes, uu: Lanes) -> None:
    row = 1 + 5 * axis
    store(belief, (row, 0), x)
    store(belief, (row + 1, 0), u)
    store(belief, (row + 2, 0), xx)
    store(belief, (row + 3, 0), xu)
    store(belief, (row + 4, 0), uu)


@inline
def _by_part(by_mode: np.ndarray) -> Lanes:
    return four(by_mode[0], by_mode[1], by_mode[2], by_mode[2])


@inline
def _step_variances(model: Model, axis: int) -> Lanes:
    steps = _by_part(model.motion.steps) * model.motion.stretch[axis]
    return steps * steps


@inline
def _density(squares: Lanes, volume: Lanes) -> Lanes:
    """Like exp(-squares / 2) / sqrt(volume), but with a tail: one wild step must not outweigh all else."""
    root = exp(at_most(squares, _TAIL_FROM**2 + _TAIL_FROM * sqrt(at_least(squares - _TAIL_FROM**2, 0))) * -0.25)
    return root * root / sqrt(volume)


@inner
def start(belief: np.ndarray, near: np.ndarray, model: Model) -> None:
    """Know nothing but the motion's habits."""
    store(belief, (0, 0), _by_part(model.motion.shares) * four(1, 1, 1, 0))
    zero = four(0, 0, 0, 0)
    for axis in range(model.axes):
        _write(belief, axis, zero + near[axis], zero, zero + _VAGUE, zero, _step_variances(model, axis))


@inline
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for row in range(len(source)):
        store(target, (row, 0), load_four(source, (row, 0)))


@inner
def turn(belief: np.ndarray, model: Model) -> None:
    """From the last step to the next one, without taking it.

    Each part is mixed with one other Gaussian: the one that keeps course with the one just set off, and the rest
    with the whole belief, from which spots switch to them.
    """
    switching, weights, on_course = np.float32(model.motion.switching), load_four(belief, (0, 0)), four(0, 0, 1, 0)
    afresh, keep = 1 - on_course, on_course * model.motion.persistence
    own = weights * four(1, 1, 1, 0) * (ONE - switching)
    other = afresh * _by_part(model.motion.shares) * switching + on_course * swapped(weights) * (ONE - switching)
    store(belief, (0, 0), own + other)
    stay = own / (own + other + _TINY)
    come = 1 - stay
    for axis in range(model.axes):
        x, u, xx, xu, uu = _read(belief, axis)
        offsets = x - belief[1 + 5 * axis, 0]  # float32 would round the positions themselves
        to_mean = total(weights * offsets) - offsets
        dx, du = afresh * to_mean + on_course * (swapped(x) - x), swapped(u) - u
        other_xx = afresh * total(weights * (xx + to_mean * to_mean)) + on_course * swapped(xx)
        uu = stay * uu + come * (swapped(uu) + stay * du * du)
        _write(
            belief, axis, x + come * dx, keep * (u + come * du),
            stay * xx + come * (other_xx + stay * dx * dx),
            keep * (stay * xu + come * (swapped(xu) + stay * dx * du)),
            keep * keep * uu + (1 - keep * keep) * _step_variances(model, axis),
        )  # fmt: skip


@inner
def predict(belief: np.ndarray, model: Model) -> None:
    turn(belief, model)
    for axis in range(model.axes):
        x, u, xx, xu, uu = _read(belief, axis)
        _write(belief, axis, x + u, u, xx + 2 * xu + uu, xu + uu, uu)


@inner
def observe(belief: np.ndarray, point: Point, model: Model) -> float:
    """Take in a point's peak. Returns the log of the density that was predicted for it."""
    squares, volume = four(0, 0, 0, 0), four(1, 1, 1, 1)
    for axis in range(model.axes):
        x, u, xx, xu, uu = _read(belief, axis)
        noise, miss = point.peak_variance[axis], point.peak[axis] - x
        inverse = 1 / (xx + noise)
        pull, rest = miss * inverse, noise * inverse
        squares, volume = squares + miss * pull, volume * (xx + noise) * _TWO_PI
        _write(belief, axis, x + xx * pull, u + xu * pull, xx * rest, xu * rest, at_least(uu - xu * xu * inverse, 1e-8))
    weights = load_four(belief, (0, 0)) * _density(squares, volume)
    store(belief, (0, 0), weights / total(weights))
    return log(total(weights))


@inline
def _twice(lanes: Lanes) -> Lanes:
    return joined(lanes, lanes)


@inline
def _crossed(lanes: Lanes) -> Lanes:
    return joined(lanes, swapped(lanes))


@inner
def meet(ahead: np.ndarray, back: np.ndarray, model: Model, joint: np.ndarray) -> float:
    """Join what the past and the future say of one moment, in `joint`. Returns the density with which they agree.

    `ahead` was predicted to this tick; `back` came here from the future and has turned, so its steps point backward.
    """
    squares, volume = zeros(), zeros() + 1
    for axis in range(model.axes):
        a, b, free = _read(ahead, axis), _read(back, axis), _twice(_step_variances(model, axis))
        x, u, xx, xu, uu = _twice(a[0]), _twice(a[1]), _twice(a[2]), _twice(a[3]), _twice(a[4])
        # First what `back` says of the step. Both know the motion's habits, so those are divided out once.
        step, habit = 0 - _crossed(b[1]), 1 / free
        precision = at_least(1 / _crossed(b[4]), habit)
        sharpening = 1 + (precision - habit) * uu
        slope, shrink = (step - u) * precision + u * habit, 1 / sharpening
        squares += (step - u) * (step - u) * precision - u * u * habit - slope * slope * uu * shrink
        xx, xu, uu = at_least(xx - (precision - habit) * xu * xu * shrink, 1e-6 * xx), xu * shrink, uu * shrink
        # Then what it says of the position, given the step.
        lean = b[3] / b[4]
        lean, noise = 0 - _crossed(lean), _crossed(at_least(b[2] - lean * b[3], 1e-4 * b[2]))
        miss = _crossed(b[0]) - x - xu * slope - lean * (step - u - uu * slope)
        variance = at_least(xx - 2 * lean * xu + lean * lean * uu, 0) + noise
        inverse = 1 / variance
        squares += miss * miss * inverse
        volume *= _TWO_PI * variance * sharpening * habit / precision
        store(joint, (1 + 2 * axis, 0), x + xu * slope + (xx - lean * xu) * miss * inverse)
        store(joint, (2 + 2 * axis, 0), at_least((xx * noise + lean * lean * (xx * uu - xu * xu)) * inverse, 1e-6))
    same_mode, shares = joined(four(1, 1, 1, 1), four(0, 0, 1, 1)), at_least(_by_part(model.motion.shares), 1e-9)
    weights = _twice(load_four(ahead, (0, 0)) / shares) * _crossed(load_four(back, (0, 0)))
    weights = same_mode * at_least(weights * _density(at_least(squares, -40), volume), 1e-36)
    store(joint, (0, 0), weights / total(weights))
    return total(weights)


@inner
def observe_jointly(joint: np.ndarray, point: Point, axes: int) -> None:
    squares, volume = zeros(), zeros() + 1
    for axis in range(axes):
        x, xx, noise = load(joint, (1 + 2 * axis, 0)), load(joint, (2 + 2 * axis, 0)), point.peak_variance[axis]
        miss, inverse = point.peak[axis] - x, 1 / (xx + noise)
        squares, volume = squares + miss * miss * inverse, volume * (xx + noise)
        store(joint, (1 + 2 * axis, 0), x + xx * inverse * miss)
        store(joint, (2 + 2 * axis, 0), xx * inverse * noise)
    weights = load(joint, (0, 0)) * _density(squares, volume)
    store(joint, (0, 0), weights / total(weights))


@inner
def summarise(joint: np.ndarray, axes: int, mean: np.ndarray, variance: np.ndarray) -> None:
    """The mean and variance of x."""
    weights = load(joint, (0, 0))
    for axis in range(axes):
        origin = joint[1 + 2 * axis, 0]
        offsets = load(joint, (1 + 2 * axis, 0)) - origin
        shift = total(weights * offsets)
        spread = total(weights * ((offsets - shift) * (offsets - shift) + load(joint, (2 + 2 * axis, 0))))
        mean[axis], variance[axis] = origin + shift, max(spread, 1e-8)


@inline
def directed_share(joint: np.ndarray) -> float:
    return total(load(joint, (0, 0)) * _twice(four(0, 0, 1, 1)))
