"""A filter's step by Bugallo and Djurić's Monte Carlo recipe: J children for each particle, L draws of its neighbours.

The tracker's default needs neither: its Gaussian exchange has a closed form, which is `appearance.shine`.
"""

from collections.abc import Callable

import numpy as np

from napari_pctrack.filtering.exchange import downsample, tell
from napari_pctrack.filtering.random import stream
from napari_pctrack.kernels.jit import Record, inner
from napari_pctrack.models.motion import WEIGHT
from napari_pctrack.models.spot import Scene
from napari_pctrack.tracking.filters.proposals import key_for, propose, weigh_dummies
from napari_pctrack.tracking.filters.scratch import Work
from napari_pctrack.tracking.filters.step import estimate
from napari_pctrack.tracking.state.appearance import range_of, shine
from napari_pctrack.tracking.state.records import SETTLED

_OVERLAP = 5  # spot widths beyond which two spots share no light
_DRAWING, _CULLING = 8, 9  # streams of random numbers, after those of the other steps
# Ways in from Python, compiled only if used.
_propose, _weigh_dummies, _estimate = inner(propose), inner(weigh_dummies), inner(estimate)


def draw_neighbours(spots: np.ndarray, index: int, cloud_of: Callable[[int], np.ndarray], model: Record) -> np.ndarray:
    """Spots (1 + draws, neighbours): first as they stand in the scene, then at each draw of their positions.

    One that has yet to look at this frame has no cloud to draw from, and stays in the scene as its Gaussian forecast.
    """
    draws, axes = int(model.filter.draws), int(model.axes)
    reach = np.minimum(3 * np.sqrt(spots["prior_variance"][index, :2]), range_of(model)) + _OVERLAP * model.sigma[:2]
    near = (np.abs(spots["position"][:, :2] - spots["prior"][index, :2]) < reach).all(axis=1)
    near &= (spots["ess"] > 0) & (spots["role"] != SETTLED) & (spots["presence"] > 0.01)
    near[index] = False
    others = np.flatnonzero(near & (draws > 0))
    drawn = spots.take(np.tile(others, (1 + draws, 1)))
    told, picks = np.empty((axes, draws), np.float32), np.empty(draws, np.uint32)
    for column, other in enumerate(others.tolist()):
        cloud, key = cloud_of(other), _key(spots[index], model, _DRAWING, spots["filter"][other])
        tell(model.filter.exchange, cloud[:axes], cloud[WEIGHT], key, picks, told)
        drawn["position"][1:, column, :axes], drawn["variance"][1:, column] = told.T, 0
    return drawn


def coupled_step(
    spot: Record,
    parents: np.ndarray,
    cloud: np.ndarray,
    neighbours: np.ndarray,
    scene: Scene,
    model: Record,
    work: Work,
) -> None:
    """Steps 2 to 5 of the paper. `work` must have room for all the children."""
    (rows, size), children = cloud.shape, int(model.filter.children)
    brood = cloud if children == 1 else np.empty((rows, size * children), np.float32)
    spot.particles = size * children
    count = _propose(spot, parents, brood, scene, model, work)
    if neighbours.size:
        _average_over(neighbours, spot, count, scene, model, work)
    _estimate(spot, brood, count, scene, model, work)
    spot.particles, spot.ess = size, min(spot.ess, size)
    if children > 1:
        survivors = work.ancestors[:size]
        downsample(brood[WEIGHT], _key(spot, model, _CULLING, 0), survivors, cloud[WEIGHT])
        cloud[:WEIGHT] = brood[:WEIGHT, survivors]


def _key(spot: Record, model: Record, purpose: int, number: int) -> np.uint64:
    key = np.uint64(key_for(spot, model))
    return np.uint64(stream(np.uint64(stream(key, purpose)), int(number)))


def _average_over(neighbours: np.ndarray, spot: Record, count: int, scene: Scene, model: Record, work: Work) -> None:
    """Eq. 8: each dummy's likelihood is the mean of those with the neighbours at each of their draws."""
    scores, informations, logs = work.scores[:count].copy(), work.informations[:count].copy(), []
    for draw in range(1, len(neighbours)):
        _swap(neighbours[draw - 1], neighbours[draw], scene, model)
        _weigh_dummies(spot, count, scene, model, work)
        logs.append(work.log_likelihoods[:count].copy())
    _swap(neighbours[-1], neighbours[0], scene, model)
    work.log_likelihoods[:count] = np.logaddexp.reduce(logs) - np.log(len(logs))
    work.scores[:count], work.informations[:count] = scores, informations
    work.tally[1] += count * len(logs)


@inner
def _swap(old: np.ndarray, new: np.ndarray, scene: Scene, model: Record) -> None:
    for index in range(len(old)):
        shine(old[index], scene, model, -1.0)
        shine(new[index], scene, model, 1.0)
