"""A filter's step by Bugallo and Djurić's Monte Carlo recipe: J children for each particle, L draws of its neighbours.

The tracker's default needs neither: its Gaussian exchange has a closed form, which is `light.subtract_light`.
"""

from collections.abc import Callable

import numpy as np

from napari_pctrack.filtering.exchange import downsample, tell
from napari_pctrack.filtering.random import stream
from napari_pctrack.models.motion import WEIGHT
from napari_pctrack.models.spot import Scene
from napari_pctrack.tracking.filters.live import SETTLED, Filter, key_for
from napari_pctrack.tracking.filters.moving import CULLING, DRAWING
from napari_pctrack.tracking.filters.scratch import Scratch
from napari_pctrack.tracking.filters.step import step
from napari_pctrack.tracking.state.appearance import range_of
from napari_pctrack.tracking.state.model import Model

_OVERLAP = 5  # spot widths beyond which two spots share no light
_PRESENT = 0.01  # the presence below which a neighbour's place makes no difference


def draw_neighbours(spots: np.ndarray, index: int, cloud_of: Callable[[int], np.ndarray], model: Model) -> np.ndarray:
    """Spots (1 + draws, neighbours): first as they stand in the scene, then at each draw of their positions.

    One that has yet to look at this frame has no cloud to draw from, and stays in the scene as its Gaussian forecast.
    """
    draws, axes = int(model.options.draws), int(model.axes)
    reach = np.minimum(3 * np.sqrt(spots["prior_variance"][index, :2]), range_of(model)) + _OVERLAP * model.sigma[:2]
    near = (np.abs(spots["position"][:, :2] - spots["prior"][index, :2]) < reach).all(axis=1)
    near &= (spots["ess"] > 0) & (spots["role"] != SETTLED) & (spots["presence"] > _PRESENT)
    near[index] = False
    others = np.flatnonzero(near & (draws > 0))
    drawn = spots.take(np.tile(others, (1 + draws, 1)))
    told, picks = np.empty((axes, draws), np.float32), np.empty(draws, np.uint32)
    for column, other in enumerate(others.tolist()):
        cloud, key = cloud_of(other), _key(spots[index], model, DRAWING, spots["source"][other])
        tell(model.options.exchange, cloud[:axes], cloud[WEIGHT], key, picks, told)
        drawn["position"][1:, column, :axes], drawn["variance"][1:, column] = told.T, 0
    return drawn


def coupled_step(
    spot: Filter,
    parents: np.ndarray,
    cloud: np.ndarray,
    neighbours: np.ndarray,
    scene: Scene,
    model: Model,
    scratch: Scratch,
) -> None:
    """Steps 2 to 5 of the paper. `scratch` must have room for all the children."""
    (rows, size), children = cloud.shape, int(model.options.children)
    offspring = cloud if children == 1 else np.empty((rows, size * children), np.float32)
    spot.particles = size * children
    step(spot, parents, offspring, scene, model, scratch, neighbours)
    spot.particles, spot.ess = size, min(spot.ess, size)
    if children > 1:
        survivors = scratch.ancestors[:size]
        downsample(offspring[WEIGHT], _key(spot, model, CULLING, 0), survivors, cloud[WEIGHT])
        cloud[:WEIGHT] = offspring[:WEIGHT, survivors]


def _key(spot: Filter, model: Model, purpose: int, number: int) -> np.uint64:
    key = np.uint64(key_for(spot, model))
    return np.uint64(stream(np.uint64(stream(key, purpose)), int(number)))
