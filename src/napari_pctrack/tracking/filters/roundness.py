"""Is a point a peak of its own? Several filters can tile a ridge or a plateau, and each then seems to have a spot."""

import numpy as np

from napari_pctrack.kernels.elementary import exp
from napari_pctrack.kernels.jit import inner
from napari_pctrack.kernels.lanes import LANES
from napari_pctrack.models.spot import Scene
from napari_pctrack.tracking.state.model import Model

_REACH = 3.2  # widths, at which a bell is below 1%
_WIDEST = 0.3  # log width: a filter that has spread over a plateau is not judged at the plateau's own scale


@inner
def measure_roundness(points: np.ndarray, scene: Scene, model: Model) -> None:
    """The least curvature of the blurred picture at each point, over what its spot alone would give.

    `scene` has no spot's light taken out.
    """
    depth, rows, columns = scene.residual.shape
    for point in points:
        sigma = model.sigma[0] * np.exp(min(point.width, _WIDEST))
        x, y = point.position[0] - scene.left, point.position[1] - scene.top
        plane = scene.residual[min(max(int(point.position[2] + 0.5), 0), depth - 1)]
        # Sums of 1, the light and the spot's shape, each weighed by the shape times 1, dx², dy² and dx * dy.
        w = wxx = wyy = wxy = r = rxx = ryy = rxy = s = srr = 0.0
        for j in range(max(int(np.ceil(y - _REACH * sigma)), 0), min(int(y + _REACH * sigma) + 1, rows)):
            for i in range(max(int(np.ceil(x - _REACH * sigma)), 0), min(int(x + _REACH * sigma) + 1, columns - LANES)):
                dx, dy = (i - x) / sigma, (j - y) / sigma
                shape = exp(np.float32(-0.5 * (dx * dx + dy * dy)))
                light = shape * plane[j, i]
                w, wxx, wyy, wxy = w + shape, wxx + shape * dx * dx, wyy + shape * dy * dy, wxy + shape * dx * dy
                r, rxx, ryy, rxy = r + light, rxx + light * dx * dx, ryy + light * dy * dy, rxy + light * dx * dy
                s, srr = s + shape * shape, srr + shape * shape * (dx * dx + dy * dy)
        if w > 0:
            xx, yy, xy = r * wxx / w - rxx, r * wyy / w - ryy, r * wxy / w - rxy
            expected = 0.5 * point.height * (s * (wxx + wyy) / w - srr)
            point.roundness = ((xx + yy) / 2 - np.hypot((xx - yy) / 2, xy)) / max(expected, 1e-6)
