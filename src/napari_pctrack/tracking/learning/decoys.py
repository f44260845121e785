"""Search some frames for spots, and then what that leaves of them, upside down: whatever is found there is false."""

from itertools import starmap

import numpy as np

from napari_pctrack.kernels.jit import inner
from napari_pctrack.kernels.lanes import LANES, at_least, at_most
from napari_pctrack.kernels.neighbours import pairs_within
from napari_pctrack.kernels.records import pick
from napari_pctrack.kernels.threads import in_tandem
from napari_pctrack.models.camera import Camera, make_scene
from napari_pctrack.models.spot import MISSING, Scene
from napari_pctrack.tracking.filters.bank import FilterBank
from napari_pctrack.tracking.passes import birth_threshold, search
from napari_pctrack.tracking.state.appearance import size_of
from napari_pctrack.tracking.state.model import Model
from napari_pctrack.tracking.state.observations import Observations
from napari_pctrack.tracking.state.points import Point

_HALO, _LEFT = 4.0, 0.5  # sizes around a spot, and the share of its height, within which a decoy is its misfit
_SHADOW = 2.0  # that share, for spots that cast shadows


def search_with_decoys(
    observations: Observations, model: Model, particles: int, threads: int, frames: list[int]
) -> tuple[list[Scene], np.ndarray, np.ndarray]:
    """The scenes, the points, and the decoys' points."""
    scenes, threshold = observations.scenes(frames, threads), birth_threshold(model, 0.5)
    bank, decoy_bank, points, decoys = FilterBank(model, particles), FilterBank(model, particles), [], []
    left = _SHADOW if observations.camera.shadows else _LEFT

    def follow(tick: int, scene: Scene) -> tuple[np.ndarray, Scene]:
        rest = scene._replace(residual=scene.residual.copy(), variance=scene.variance.copy())
        return search(bank, rest, tick, threshold), rest

    for tick, (own, rest) in enumerate(in_tandem((), starmap(follow, enumerate(scenes)), threads)):
        points.append(own)
        upside_down = inverted(scenes[tick], rest, *observations.as_binned)
        decoys.append(_beyond_halos(search(decoy_bank, upside_down, tick, threshold), own, model, left))
    return scenes, Point.join(points), Point.join(decoys)


def _beyond_halos(decoys: np.ndarray, points: np.ndarray, model: Model, left: float) -> np.ndarray:
    """What a spot leaves of its own light says nothing of the rest of the picture."""
    here, there = (np.ascontiguousarray(each["position"]) for each in (decoys, points))
    decoy, host = pairs_within(here, there, _HALO * size_of(model)).T
    return pick(decoys, ~np.isin(np.arange(len(decoys)), decoy[decoys["level"][decoy] < left * points["level"][host]]))


def inverted(scene: Scene, rest: Scene, camera: Camera, sigma: float, size: float) -> Scene:
    """The `rest` that spots leave of a scene, upside down, with a background and clutter of its own.

    A crowd raises the background, and so leaves hollows; and a dip raises the clutter that it would be judged by.
    """
    depth, rows, columns = scene.residual.shape
    noise, whitened = np.array(camera[:3], np.float32), np.empty((depth, rows, columns - LANES), np.float32)
    _whiten(scene, rest, noise, whitened)
    result = make_scene(whitened, Camera(), sigma, size)._replace(
        left=scene.left, top=scene.top, gain=scene.gain, binning=scene.binning
    )
    _restore(scene, rest, noise, result)
    return result


@inner
def _whiten(scene: Scene, rest: Scene, noise: np.ndarray, whitened: np.ndarray) -> None:
    base, gain, floor = noise[0], noise[1], noise[2]
    for k in range(len(whitened)):
        for j in range(whitened.shape[1]):
            ground, variance, light, line = (
                scene.background[k, j],
                scene.variance[k, j],
                rest.residual[k, j],
                whitened[k, j],
            )
            for i in range(len(line)):
                dip = -light[i] / np.sqrt(at_least(base + gain * ground[i], floor))
                # A saturated pixel lacks some of its spot's light, and is no dip.
                known = (variance[i] < MISSING / 2) & (scene.residual[k, j, i] + ground[i] < scene.ceiling)
                line[i] = dip if known else np.float32(np.nan)


@inner
def _restore(scene: Scene, rest: Scene, noise: np.ndarray, result: Scene) -> None:
    """Give a whitened scene the noise of the real one, and of the spots that were taken from that."""
    base, gain, floor = noise[0], noise[1], noise[2]
    for k in range(len(result.residual)):
        for j in range(result.residual.shape[1]):
            ground, before, after = scene.background[k, j], scene.variance[k, j], rest.variance[k, j]
            light, variance, level = result.residual[k, j], result.variance[k, j], result.background[k, j]
            for i in range(len(light)):
                usual = at_least(base + gain * ground[i], floor)
                light[i], level[i] = light[i] * np.sqrt(usual), -ground[i]
                variance[i] = at_most(variance[i] * usual + at_least(after[i] - before[i], 0), MISSING)
