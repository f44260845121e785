"""Resample a cloud, and move it as the motion model says."""

import numpy as np

from napari_pctrack.filtering.bins import BLOCK
from napari_pctrack.filtering.imh import imh
from napari_pctrack.filtering.random import Key, stream
from napari_pctrack.filtering.resampling import IMH, inherit, resample
from napari_pctrack.filtering.weights import effective_size
from napari_pctrack.kernels.jit import inner
from napari_pctrack.kernels.lanes import LANES, prefetch
from napari_pctrack.models.motion import MODE, UNDECIDED, WEIGHT, aim, move
from napari_pctrack.tracking.filters.live import FREE, Filter
from napari_pctrack.tracking.filters.scratch import Scratch, copy, fill
from napari_pctrack.tracking.state.model import Model, Options

# A filter's streams of random numbers in one frame.
RESAMPLING, MODES, MOVING, AIMED_ANCESTORS, FREE_ANCESTORS, AIMING, PROPOSING, ACCEPTING, DRAWING, CULLING = range(10)


@inner
def choose_ancestors(spot: Filter, parents: np.ndarray, size: int, model: Model, scratch: Scratch, key: Key) -> bool:
    """Resample if the weights have degenerated. Says whether it did."""
    if spot.role != FREE:
        return False
    if parents.shape[1] == size and effective_size(parents[WEIGHT]) >= model.options.resample_below * size:
        return False
    draw_ancestors(model.options, parents[WEIGHT], stream(key, RESAMPLING), scratch.ancestors[:size])
    return True


@inner
def move_particles(
    spot: Filter, parents: np.ndarray, cloud: np.ndarray, resampled: bool, model: Model, scratch: Scratch, key: Key
) -> None:
    size, spreads, stretch, moving = cloud.shape[1], scratch.spreads, scratch.stretch, stream(key, MOVING)
    for first in range(0, size, BLOCK):
        stop = min(first + BLOCK, size)
        prepare(spot, parents, cloud, first, stop, resampled, model, scratch, key)
        for i in range(stop, min(stop + BLOCK, size), 2 * LANES):  # they arrive while this block moves
            prefetch(cloud, (len(cloud) - 1, i))
            prefetch(scratch.ancestors, (i,))
        move(cloud, first, stop, spreads, stretch, moving, scratch.draws, 0, scratch.peak, scratch.peak_variance)


@inner
def prepare(
    spot: Filter, parents: np.ndarray, cloud: np.ndarray, first: int, stop: int, resampled: bool,
    model: Model, scratch: Scratch, key: Key,
) -> None:  # fmt: skip
    """Give these particles their parents' states, or else the prior's, and aim them."""
    fill(cloud[WEIGHT, first:stop], np.float32(1 / cloud.shape[1]))
    if spot.role != FREE:
        for axis in range(model.axes):
            fill(cloud[axis, first:stop], spot.prior[axis])
            fill(cloud[model.axes + axis, first:stop], np.float32(0))
            scratch.stretch[axis] = np.sqrt(spot.prior_variance[axis])
        fill(cloud[MODE, first:stop], np.float32(UNDECIDED))
        fill(scratch.spreads[: stop - first], np.float32(1))
        return
    if resampled:
        inherit(parents, scratch.ancestors, cloud[:WEIGHT], first, stop)
    else:
        for row in range(len(cloud)):
            copy(parents[row, first:stop], cloud[row, first:stop])
    aim(cloud, first, stop, model.motion, stream(key, MODES), scratch.spreads)
    for axis in range(3):
        scratch.stretch[axis] = model.motion.stretch[axis]


@inner
def draw_ancestors(options: Options, weights: np.ndarray, key: Key, ancestors: np.ndarray) -> None:
    if options.resampler == IMH:
        imh(weights, key, ancestors, options.burn_in, options.chains)
    else:
        resample(options.resampler, weights, key, ancestors)
