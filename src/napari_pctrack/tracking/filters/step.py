"""One filter in one frame: Algorithms 1 (SIR) and 2 (pcSIR) of Demirel et al."""

import numpy as np

from napari_pctrack.filtering.bins import each_alone, group
from napari_pctrack.kernels.jit import inner
from napari_pctrack.models.motion import WEIGHT
from napari_pctrack.models.spot import Scene
from napari_pctrack.tracking.filters.auxiliary import (
    choose_bin_size,
    correct_for_aim,
    information_of,
    knows_peak,
    move_toward_peak,
    needs_second_look,
)
from napari_pctrack.tracking.filters.estimating import estimate
from napari_pctrack.tracking.filters.live import Filter, key_for
from napari_pctrack.tracking.filters.moving import choose_ancestors, move_particles
from napari_pctrack.tracking.filters.scratch import LAST_BINS, PARTICLES, Scratch, fill
from napari_pctrack.tracking.filters.weighing import average_over_neighbours, weigh_dummies
from napari_pctrack.tracking.state.model import Model


@inner
def step(
    spot: Filter, parents: np.ndarray, cloud: np.ndarray, scene: Scene, model: Model, scratch: Scratch,
    neighbours: np.ndarray | None = None,
) -> None:  # fmt: skip
    """Fill `cloud` from `parents`, which it leaves as they are, and write the estimate into `spot`."""
    key, count, information = key_for(spot, model), 0, information_of(spot, scene, model)
    scarce = choose_bin_size(spot, information, model, scratch)  # ours: bins that suit this cloud
    aims = scarce and model.options.auxiliary != 0 and knows_peak(spot, information, scene, model, scratch)

    if not aims:
        resampled = choose_ancestors(spot, parents, cloud.shape[1], model, scratch, key)  # 1. resample
        move_particles(spot, parents, cloud, resampled, model, scratch, key)  # 2. move
        count = bin_particles(cloud, model, scratch)  # 3. bin
        weigh_dummies(spot, count, scene, model, scratch)  # 4. weigh the dummies
        aims = needs_second_look(spot, count, scarce, scene, model, scratch)

    if aims:  # ours: the same four, aimed at the likelihood's peak
        aimed_share, first_stage = move_toward_peak(spot, parents, cloud, model, scratch, key)
        count = bin_particles(cloud, model, scratch)
        weigh_dummies(spot, count, scene, model, scratch)
        correct_for_aim(count, aimed_share, first_stage, model, scratch)

    if neighbours is not None:  # Bugallo and Djurić's Eq. 8. Compiled only if asked for
        average_over_neighbours(neighbours, spot, count, scene, model, scratch)

    estimate(spot, cloud, count, scene, model, scratch)  # 5. estimate


@inner
def bin_particles(cloud: np.ndarray, model: Model, scratch: Scratch) -> int:
    """Returns the number of dummies."""
    at, weights, bins, options = cloud[: model.axes], cloud[WEIGHT], scratch.bins, model.options
    size, centred = scratch.bin_size, options.at_centre != 0
    count = group(at, weights, size, centred, bins) if options.binned else each_alone(at, weights, bins)  # pcSIR or SIR
    fill(scratch.corrections[:count], np.float32(0))
    scratch.tally[PARTICLES] += len(weights)
    scratch.tally[LAST_BINS] = count
    return count
