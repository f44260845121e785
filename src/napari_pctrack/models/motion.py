"""How spots move: a Markov chain of steps, which looks the same forward and backward in time.

A spot is in one of three modes. RESTING and WANDERING are Brownian, each with its own step size.
A DIRECTED step is the last one times `persistence`, plus a small turn: nearly constant velocity.
With chance `switching` a spot draws its mode anew from `shares`, and with it a fresh step.

A cloud is a float32 array (2 * axes + 2, particles): positions, last steps, mode, weight. Axes run x, y[, z].
"""

import numpy as np

from napari_pctrack.filtering.random import Key, fill_antithetic, stream, uniform
from napari_pctrack.filtering.weights import moments
from napari_pctrack.kernels.elementary import HALF, ONE, exp
from napari_pctrack.kernels.jit import inline, inner
from napari_pctrack.kernels.records import Float64, Record, Vector64
from napari_pctrack.kernels.sums import add_up, dot

RESTING, WANDERING, DIRECTED, UNDECIDED = range(4)  # a new spot's particles have yet to draw their mode
MODE, WEIGHT = -2, -1  # rows of a cloud


class Motion(Record):
    steps: Vector64  # each mode's standard deviation along x, px
    shares: Vector64  # of the time spent in each mode
    persistence: Float64
    switching: Float64
    stretch: Vector64  # steps along x, y and z, relative to those along x


@inline
def cloud_rows(axes: int) -> int:
    return 2 * axes + 2


def typical_step(motion: Motion) -> float:
    """The root of `mean_square_step`, for use outside kernels."""
    return np.sqrt(motion.shares @ motion.steps**2)


@inline
def mean_square_step(motion: Motion) -> float:
    """Along x, over all modes."""
    total = 0.0
    for mode in range(3):
        total += motion.shares[mode] * motion.steps[mode] ** 2
    return total


@inner
def aim(cloud: np.ndarray, first: int, stop: int, motion: Motion, key: Key, spreads: np.ndarray) -> None:
    """Draw these particles' next modes. A step becomes the expected one, and `spreads` their deviations about it."""
    axes, modes, spreads = len(cloud) // 2 - 1, cloud[MODE, first:stop], spreads[: stop - first]
    switching, persistence = np.float32(motion.switching), np.float32(motion.persistence)
    rests, wanders = np.float32(motion.shares[0]), np.float32(motion.shares[0] + motion.shares[1])
    resting, wandering, directed = np.float32(motion.steps[0]), np.float32(motion.steps[1]), np.float32(motion.steps[2])
    turn, zero = directed * np.sqrt(ONE - persistence * persistence), np.float32(0)
    for i in range(len(modes)):
        chance = np.float32(1) if modes[i] == UNDECIDED else switching
        draw = uniform(key, first + i)
        fresh = np.float32(draw > rests * chance) + np.float32(draw > wanders * chance)
        mode = fresh if draw < chance else modes[i]
        moving = directed if draw < chance else -turn  # the sign marks those that keep their course
        spreads[i] = resting if mode == RESTING else (wandering if mode == WANDERING else moving)
        modes[i] = mode
    for axis in range(axes):
        steps = cloud[axes + axis, first:stop]
        for i in range(len(steps)):
            steps[i] = steps[i] * persistence if spreads[i] < zero else zero
    for i in range(len(modes)):
        spreads[i] = abs(spreads[i])


@inner
def move(
    cloud: np.ndarray, first: int, stop: int, spreads: np.ndarray, stretch: np.ndarray, key: Key, draws: np.ndarray,
    guided: int, peak: np.ndarray, peak_variance: np.ndarray,
) -> None:  # fmt: skip
    """Have these particles take the step that `aim` prepared. `draws` is scratch.

    Those below number `guided` take it as if they had seen the spot at `peak`, with variance `peak_variance`.
    """
    axes, spreads, guided = len(cloud) // 2 - 1, spreads[: stop - first], max(min(guided, stop) - first, 0)
    for axis in range(axes):
        fill_antithetic(stream(key, axis), first, stop - first, draws)
        positions, steps, scale = cloud[axis, first:stop], cloud[axes + axis, first:stop], np.float32(stretch[axis])
        target, noise_variance = np.float32(peak[axis]), np.float32(peak_variance[axis])
        for i in range(guided):
            variance = (scale * spreads[i]) ** 2
            gain = variance / (variance + noise_variance)
            steps[i] += gain * (target - positions[i] - steps[i]) + np.sqrt(gain * noise_variance) * draws[i]
            positions[i] += steps[i]
        positions, steps, free, noise = positions[guided:], steps[guided:], spreads[guided:], draws[guided:]
        for i in range(len(steps)):
            steps[i] += scale * free[i] * noise[i]
            positions[i] += steps[i]


@inner
def look_ahead(
    cloud: np.ndarray,
    spreads: np.ndarray,
    stretch: np.ndarray,
    peak: np.ndarray,
    peak_variance: np.ndarray,
    first_stage: np.ndarray,
) -> float:
    """The auxiliary filter's first-stage weights for an aimed cloud, and their sum.

    Each is the particle's weight times what it expects of exp(-(position - peak)² / (2 * peak_variance)).
    """
    axes, weights = len(cloud) // 2 - 1, cloud[WEIGHT]
    for i in range(len(weights)):
        first_stage[i] = weights[i]
    for axis in range(axes):
        positions, steps, scale = cloud[axis], cloud[axes + axis], np.float32(stretch[axis])
        target, noise_variance = np.float32(peak[axis]), np.float32(peak_variance[axis])
        for i in range(len(weights)):
            precision = ONE / ((scale * spreads[i]) ** 2 + noise_variance)
            miss = target - positions[i] - steps[i]
            first_stage[i] = max(
                first_stage[i] * np.sqrt(noise_variance * precision) * exp(-HALF * miss * miss * precision),
                np.float32(1e-19),
            )
    return add_up(first_stage[: len(weights)])


@inner
def forecast(
    cloud: np.ndarray, motion: Motion, axis: int, means: np.ndarray, variances: np.ndarray
) -> tuple[float, float]:
    """The mean and variance of the next position along one axis, in closed form. The two arrays are scratch."""
    axes, modes, weights = len(cloud) // 2 - 1, cloud[MODE], cloud[WEIGHT]
    positions, steps, stay = cloud[axis], cloud[axes + axis], 1 - motion.switching
    scale = motion.stretch[axis] ** 2
    fresh = scale * mean_square_step(motion)
    resting = np.float32(stay * scale * motion.steps[RESTING] ** 2 + (1 - stay) * fresh)
    wandering = np.float32(stay * scale * motion.steps[WANDERING] ** 2 + (1 - stay) * fresh)
    turning = np.float32(stay * scale * motion.steps[DIRECTED] ** 2 * (1 - motion.persistence**2) + (1 - stay) * fresh)
    undecided, persistence, keeps = np.float32(fresh), np.float32(motion.persistence), np.float32(stay)
    for i in range(len(weights)):
        mode = modes[i]
        course = steps[i] * persistence * np.float32(mode == DIRECTED)
        noise = resting if mode == RESTING else wandering
        noise = turning if mode == DIRECTED else noise
        means[i] = positions[i] + keeps * course
        variances[i] = (undecided if mode == UNDECIDED else noise) + keeps * (ONE - keeps) * course * course
    mean, variance = moments(means, weights)
    return mean, variance + dot(weights, variances) / add_up(weights)
