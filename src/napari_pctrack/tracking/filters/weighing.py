"""Ask the likelihood about each dummy."""

import numpy as np

from napari_pctrack.filtering.bins import Bins
from napari_pctrack.kernels.elementary import HALF, log
from napari_pctrack.kernels.jit import inline, inner
from napari_pctrack.models.shape import Triple
from napari_pctrack.models.spot import Scene, log_ratio, reach_for
from napari_pctrack.tracking.filters.light import height_variance, shape_of, subtract_light
from napari_pctrack.tracking.filters.live import Filter
from napari_pctrack.tracking.filters.scratch import LIKELIHOODS, Scratch, copy, fill
from napari_pctrack.tracking.state.appearance import range_of
from napari_pctrack.tracking.state.model import Model

_IMPOSSIBLE = -60.0  # a log likelihood ratio that nothing outweighs, and float32 still holds
_OVERHANG = 0.25  # px by which a centre may lie beyond the picture's edge, so that a spot on it is not pushed inward


@inner
def weigh_dummies(spot: Filter, count: int, scene: Scene, model: Model, scratch: Scratch) -> None:
    shape, level, limit = shape_of(spot, model), np.float64(spot.level), range_of(model)
    reach, spread = reach_for(level), np.float32(height_variance(spot, model))
    for b in range(count):
        at = dummy_at(scratch.bins, b, model.axes)
        if abs(at[1] - spot.prior[1]) < limit and _is_inside(at, model):
            scratch.log_likelihoods[b], scratch.scores[b], scratch.informations[b] = log_ratio(
                scene, at, shape, level, reach
            )
        else:
            scratch.log_likelihoods[b], scratch.scores[b], scratch.informations[b] = _IMPOSSIBLE, 0, 0
    scratch.tally[LIKELIHOODS] += count
    for b in range(count):  # integrate over the height, so that no particle need carry one
        sharpening = 1 + spread * scratch.informations[b]
        scratch.log_likelihoods[b] += HALF * (spread * scratch.scores[b] ** 2 / sharpening - log(sharpening))


@inner
def average_over_neighbours(
    neighbours: np.ndarray, spot: Filter, count: int, scene: Scene, model: Model, scratch: Scratch
) -> None:
    """Each dummy's likelihood becomes the mean of those with the neighbours at each of their draws.

    `neighbours` is (1 + draws, filters): first as they stand in the scene, then at each draw.
    """
    if not neighbours.size:
        return
    total, scores, informations = scratch.logs[:count], scratch.factors[:count], scratch.weights[:count]
    copy(scratch.scores[:count], scores)
    copy(scratch.informations[:count], informations)
    fill(total, np.float32(-np.inf))
    for draw in range(1, len(neighbours)):
        _swap(neighbours[draw - 1], neighbours[draw], scene, model)
        weigh_dummies(spot, count, scene, model, scratch)
        for b in range(count):
            total[b] = np.logaddexp(total[b], scratch.log_likelihoods[b])
    _swap(neighbours[-1], neighbours[0], scene, model)
    for b in range(count):
        scratch.log_likelihoods[b] = total[b] - np.log(len(neighbours) - 1)
    copy(scores, scratch.scores)
    copy(informations, scratch.informations)


@inner
def _swap(old: np.ndarray, new: np.ndarray, scene: Scene, model: Model) -> None:
    for index in range(len(old)):
        subtract_light(old[index], scene, model, -1.0)
        subtract_light(new[index], scene, model, 1.0)


@inline
def _is_inside(at: Triple, model: Model) -> bool:
    size, low, high = model.extent, -0.5 - _OVERHANG, _OVERHANG - 0.5
    return (low < at[0] < size[0] + high) and (low < at[1] < size[1] + high) and (-1 < at[2] < size[2])


@inline
def dummy_at(bins: Bins, b: int, axes: int) -> tuple[float, float, float]:
    return (
        np.float64(bins.dummies[0, b]),
        np.float64(bins.dummies[1, b]),
        np.float64(bins.dummies[2, b]) if axes == 3 else 0.0,
    )


@inner
def log_bell(points: np.ndarray, centre: np.ndarray, variance: np.ndarray, logs: np.ndarray) -> None:
    fill(logs, np.float32(0))
    for axis in range(len(points)):
        row, middle, scale = points[axis], np.float32(centre[axis]), np.float32(0.5 / variance[axis])
        for b in range(len(logs)):
            logs[b] -= scale * (row[b] - middle) ** 2
