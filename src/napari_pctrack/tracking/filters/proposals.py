"""The first half of a filter's step: move the particles, bin them, and ask the likelihood about each bin."""

import numpy as np

from napari_pctrack.filtering.bins import BLOCK, Bins, each_alone, group
from napari_pctrack.filtering.imh import imh
from napari_pctrack.filtering.random import Key, stream
from napari_pctrack.filtering.resampling import IMH, inherit, resample
from napari_pctrack.filtering.weights import effective_size, normalise
from napari_pctrack.kernels.elementary import HALF, exp, log
from napari_pctrack.kernels.jit import Record, inline, part
from napari_pctrack.models.motion import MODE, UNDECIDED, WEIGHT, aim, look_ahead, move
from napari_pctrack.models.spot import Scene, log_ratio, reach_for, slopes
from napari_pctrack.tracking.filters.scratch import Work, copy, fill
from napari_pctrack.tracking.state.appearance import height_variance, range_of, triple, width_of
from napari_pctrack.tracking.state.records import FREE

ENOUGH = 150  # effective particles, below which the auxiliary proposal pays
_NOTHING_THERE = -3.0  # log evidence below which no particle has hit a spot
_PLAIN = 15.0  # that above which there is no doubt which peak is the spot
_IMPOSSIBLE = -60.0


@part
def propose(spot: Record, parents: np.ndarray, cloud: np.ndarray, scene: Scene, model: Record, work: Work) -> int:
    """Move the particles, and leave their bins and likelihoods in `work`. Returns the number of bins."""
    key = key_for(spot, model)
    scarce, evidence = choose_bins(spot, scene, model, work), np.float64(spot.evidence)
    for axis in range(3):
        work.peak[axis] = spot.position[axis]
    again = bool(model.filter.auxiliary) and scarce and evidence > _PLAIN  # an earlier turn has found the peak
    if not again:
        count = first_look(spot, parents, cloud, scene, model, work, key)
        evidence = normalise(work.bins.mass, work.log_likelihoods[:count], work.factors)
        scarce = scarce or _expected_ess(spot, count, work) < ENOUGH / 3
        # If no particle hit the spot, a second look pays only for one that is known to be there.
        again = bool(model.filter.auxiliary) and scarce and (evidence > _NOTHING_THERE or spot.existence > 0.5)
        if again:
            _start_at_heaviest(count, model, work)
    if again:
        _find_peak(spot, scene, model, work)
        count = _look_again(spot, parents, cloud, scene, model, work, key, evidence)
    return count


@inline
def key_for(spot: Record, model: Record) -> Key:
    return stream(stream(model.filter.seed, spot.filter), spot.tick)


@part
def first_look(
    spot: Record, parents: np.ndarray, cloud: np.ndarray, scene: Scene, model: Record, work: Work, key: Key
) -> int:
    """With particles that follow the motion model. Returns the number of bins."""
    size, resampled = cloud.shape[1], _choose_ancestors(spot, parents, cloud.shape[1], model, work, key)
    for first in range(0, size, BLOCK):
        stop = min(first + BLOCK, size)
        _prepare(spot, parents, cloud, first, stop, resampled, model, work, key)
        move(cloud, first, stop, work.spreads, work.stretch, stream(key, 2), work.draws, 0, work.peak, work.blur)
    return _look(spot, cloud, scene, model, work)


@part
def _resample(options: Record, weights: np.ndarray, key: Key, ancestors: np.ndarray) -> None:
    if options.resampler == IMH:
        imh(weights, key, ancestors, options.burn_in, options.chains)
    else:
        resample(options.resampler, weights, key, ancestors)


@part
def _choose_ancestors(spot: Record, parents: np.ndarray, size: int, model: Record, work: Work, key: Key) -> bool:
    """Resample if the weights have degenerated. Says whether it did."""
    if spot.role != FREE:
        return False
    if parents.shape[1] == size and effective_size(parents[WEIGHT]) >= model.filter.resample_below * size:
        return False
    _resample(model.filter, parents[WEIGHT], stream(key, 0), work.ancestors[:size])
    return True


@part
def _prepare(
    spot: Record, parents: np.ndarray, cloud: np.ndarray, first: int, stop: int, resampled: bool,
    model: Record, work: Work, key: Key,
) -> None:  # fmt: skip
    """Give these particles their parents' states, or else the prior's, and aim them."""
    fill(cloud[WEIGHT, first:stop], np.float32(1 / cloud.shape[1]))
    if spot.role != FREE:
        for axis in range(model.axes):
            fill(cloud[axis, first:stop], spot.prior[axis])
            fill(cloud[model.axes + axis, first:stop], np.float32(0))
            work.stretch[axis] = np.sqrt(spot.prior_variance[axis])
        fill(cloud[MODE, first:stop], np.float32(UNDECIDED))
        fill(work.spreads[: stop - first], np.float32(1))
        return
    if resampled:
        inherit(parents, work.ancestors, cloud[:WEIGHT], first, stop)
    else:
        for row in range(len(cloud)):
            copy(parents[row, first:stop], cloud[row, first:stop])
    aim(cloud, first, stop, model.motion, stream(key, 1), work.spreads)
    for axis in range(3):
        work.stretch[axis] = model.motion.stretch[axis]


@part
def choose_bins(spot: Record, scene: Scene, model: Record, work: Work) -> bool:
    """Bins as wide as the posterior will be. Says whether that is too narrow for enough particles to hit it."""
    width, expected = width_of(spot, model), np.float64(spot.particles)
    information = 0.5 * spot.level**2 / (1 + 0.4 * scene.gain * spot.level)
    for axis in range(model.axes):
        information *= np.sqrt(np.pi) * width[axis]
    for axis in range(model.axes):
        work.bin_size[axis] = (information / width[axis] ** 2 + 1 / spot.prior_variance[axis]) ** -0.5
        expected *= work.bin_size[axis] / np.sqrt(spot.prior_variance[axis])
    scarce = expected < ENOUGH
    for axis in range(model.axes):
        if model.filter.bin_size[axis]:
            work.bin_size[axis] = model.filter.bin_size[axis]
        elif scarce and model.filter.auxiliary:  # the first look need only find the peak
            work.bin_size[axis] = max(work.bin_size[axis], (1.3 if information > 2 * _PLAIN else 0.9) * width[axis])
    return scarce


@part
def _look(spot: Record, cloud: np.ndarray, scene: Scene, model: Record, work: Work) -> int:
    """Group the particles, and ask the likelihood about each dummy. Returns their number."""
    if model.filter.binned:
        count = group(cloud[: model.axes], cloud[WEIGHT], work.bin_size, model.filter.at_centre != 0, work.bins)
    else:
        count = each_alone(cloud[: model.axes], cloud[WEIGHT], work.bins)
    weigh_dummies(spot, count, scene, model, work)
    fill(work.corrections[:count], np.float32(0))
    work.tally[0], work.tally[1], work.tally[2] = work.tally[0] + cloud.shape[1], work.tally[1] + count, count
    return count


@part
def weigh_dummies(spot: Record, count: int, scene: Scene, model: Record, work: Work) -> None:
    width, level, limit = width_of(spot, model), np.float64(spot.level), range_of(model)
    reach, leeway = reach_for(level), np.float32(height_variance(spot, model))
    for b in range(count):
        at = dummy_at(work.bins, b, model.axes)
        if abs(at[1] - spot.prior[1]) < limit and _is_inside(at, model):
            work.log_likelihoods[b], work.scores[b], work.informations[b] = log_ratio(scene, at, width, level, reach)
        else:
            work.log_likelihoods[b], work.scores[b], work.informations[b] = _IMPOSSIBLE, 0, 0
    for b in range(count):  # integrate over the height, so that no particle need carry one
        sharpening = 1 + leeway * work.informations[b]
        work.log_likelihoods[b] += HALF * (leeway * work.scores[b] ** 2 / sharpening - log(sharpening))


@part
def _start_at_heaviest(count: int, model: Record, work: Work) -> None:
    best = 0
    for b in range(count):
        if work.bins.mass[b] * work.factors[b] > work.bins.mass[best] * work.factors[best]:
            best = b
    for axis in range(3):
        work.peak[axis] = work.bins.dummies[axis, best] if axis < model.axes else 0.0


@part
def _find_peak(spot: Record, scene: Scene, model: Record, work: Work) -> None:
    """Climb to the likelihood's peak, and take a bell somewhat wider than that."""
    width, height, leeway = width_of(spot, model), np.float64(spot.level), height_variance(spot, model)
    for _ in range(6):
        fit, moved = slopes(scene, triple(work.peak), width, height, reach_for(height)), 0.0
        for axis in range(model.axes):
            information = fit.position_information[axis] + 0.3 / spot.prior_variance[axis]
            shift = min(max(fit.position[axis] / information, -0.6 * width[axis]), 0.6 * width[axis])
            work.peak[axis] += shift
            work.blur[axis] = 1.5 / information + 0.25 * shift**2
            moved += shift**2 * information
        work.peak[1] = min(max(work.peak[1], spot.prior[1] - range_of(model)), spot.prior[1] + range_of(model))
        height += (fit.height - (height - spot.level) / leeway) / (fit.height_information + 1 / leeway)
        height = max(height, 0.3 * spot.level)
        work.tally[1] += 1
        if moved < 1:
            break


@part
def _look_again(
    spot: Record,
    parents: np.ndarray,
    cloud: np.ndarray,
    scene: Scene,
    model: Record,
    work: Work,
    key: Key,
    evidence: float,
) -> int:
    """The auxiliary particle filter: redo the step with particles that aim at the peak.

    Some still follow the motion alone, in case the peak is the wrong one; that also bounds the weights.
    """
    rows, size = cloud.shape
    guided = size - max(size // (4 if evidence < _PLAIN else 32), 1)
    aimed, ancestors = work.aimed[: rows * size].reshape(rows, size), work.ancestors[:size]
    _prepare(spot, parents, aimed, 0, size, _choose_ancestors(spot, parents, size, model, work, key), model, work, key)
    copy(work.spreads[:size], work.logs)
    promise = look_ahead(aimed, work.spreads, work.stretch, work.peak, work.blur, work.weights)
    _resample(model.filter, work.weights[:size], stream(key, 3), ancestors[:guided])
    _resample(model.filter, aimed[WEIGHT], stream(key, 4), ancestors[guided:])
    inherit(aimed, ancestors, cloud[:WEIGHT], 0, size)
    for i in range(size):
        work.spreads[i] = work.logs[ancestors[i]]
    fill(cloud[WEIGHT], np.float32(1 / size))
    for first in range(0, size, BLOCK):
        stop, spreads = min(first + BLOCK, size), work.spreads[first:]
        move(cloud, first, stop, spreads, work.stretch, stream(key, 5), work.draws, guided, work.peak, work.blur)
    # The bins now hold the likelihood over the bell, which is nearly flat, and the more so for a plain spot.
    deviations = (0.3 + 0.4 * model.axes) * (1.0 if evidence < _PLAIN else 1.5)
    for axis in range(model.axes):
        if not model.filter.bin_size[axis]:
            work.bin_size[axis] = deviations / np.sqrt(1 / work.blur[axis] + 1 / spot.prior_variance[axis])
    count = _look(spot, cloud, scene, model, work)
    log_bell(work.bins.dummies[: model.axes], work.peak, work.blur, work.corrections[:count])
    toward, free = np.float32(guided / size / promise), np.float32(1 - guided / size)
    for b in range(count):
        work.corrections[b] = -log(toward * exp(work.corrections[b]) + free)
    return count


@inline
def _is_inside(at: tuple[float, float, float], model: Record) -> bool:
    size = model.extent
    return (-0.75 < at[0] < size[0] - 0.25) and (-0.75 < at[1] < size[1] - 0.25) and (-1 < at[2] < size[2])


@inline
def dummy_at(bins: Bins, b: int, axes: int) -> tuple[float, float, float]:
    return (
        np.float64(bins.dummies[0, b]),
        np.float64(bins.dummies[1, b]),
        np.float64(bins.dummies[2, b]) if axes == 3 else 0.0,
    )


@part
def log_bell(points: np.ndarray, centre: np.ndarray, variance: np.ndarray, logs: np.ndarray) -> None:
    fill(logs, np.float32(0))
    for axis in range(len(points)):
        row, middle, scale = points[axis], np.float32(centre[axis]), np.float32(0.5 / variance[axis])
        for b in range(len(logs)):
            logs[b] -= scale * (row[b] - middle) ** 2


@part
def _expected_ess(spot: Record, count: int, work: Work) -> float:
    squares = 0.0
    for b in range(count):
        squares += work.bins.mass[b] * work.factors[b] ** 2
    return spot.particles / squares
