"""Do the spots cast shadows, as beads in bright field or in DIC do? Dips beside them are then no sign of texture."""

from collections.abc import Mapping

import numpy as np

from napari_pctrack.kernels.lanes import LANES
from napari_pctrack.models.spot import Scene
from napari_pctrack.tracking.state.appearance import size_of
from napari_pctrack.tracking.state.model import Model

_RINGS = np.array([[3], [8]]) * np.exp(2j * np.pi * np.arange(8) / 8)  # in sizes: where a bell ends, and well beyond
_DEEP = 0.2  # of the height. A band-pass filter or phase contrast leaves half as much, which does no harm
_FEWEST = 40  # points, whose median is sure to a third of that even for dim ones


def cast_shadows(model: Model, points: np.ndarray, scenes: Mapping[int, Scene]) -> bool:
    """Whether it is darker beside the usual spot than farther off, on some side. The scenes are those of some ticks."""
    depths = [np.empty((0, _RINGS.shape[1]))]
    for tick, scene in scenes.items():
        here, (slices, rows, columns) = points[["position", "height"]][points["tick"] == tick], scene.residual.shape
        x, y, z = here["position"].T[..., None, None]
        places = (x - scene.left + 0.5 + 1j * (y - scene.top + 0.5) + size_of(model) * _RINGS) / scene.binning
        at = z.round().clip(0, slices - 1), places.imag.clip(0, rows - 1), places.real.clip(0, columns - LANES - 1)
        pixels = tuple(each.astype(int) for each in at)
        near, far = (scene.residual[pixels] + scene.background[pixels]).transpose(1, 0, 2)
        depths.append((np.sort(far)[:, [_RINGS.shape[1] // 2 - 1]] - near) / here["height"][:, None])
    return len(every := np.vstack(depths)) >= _FEWEST and bool(np.median(every, axis=0).max() > _DEEP)
