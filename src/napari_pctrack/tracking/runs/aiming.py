"""What a click is on: a spot of the kind that was learned, or an object of another size."""

from typing import NamedTuple

import numpy as np

from napari_pctrack.tracking.learning.blobs import RADIUS, find_blobs, whole_objects
from napari_pctrack.tracking.learning.scales import CLEAR, SAME_SIZE, USUAL_SIGMA
from napari_pctrack.tracking.runs.jobs import Setup
from napari_pctrack.tracking.state.appearance import size_of

_WINDOW = 100  # px to each side: room for an object 25 px wide
_ON_ITS_MIDDLE, _LEAST_MIDDLE = 0.8, 3.0  # widths, and px, within which a click is aimed at a blob


class Target(NamedTuple):
    sigma: float
    dark: bool
    aimed_at: bool  # else the click may mean a faint spot on top of it


def other_object(setup: Setup, start: np.ndarray) -> Target | None:
    """A clear object at (frame, [z,] y, x) that the model does not fit, unless a blob that it fits is there too."""
    observations, model, (y, x) = setup.observations, setup.model, start[-2:]
    box = observations.box.around(x, y, _WINDOW)
    light = observations.light(int(start[0]), box)
    blobs = find_blobs(light[min(round(start[1]), len(light) - 1) if len(start) == 4 else 0])
    distances = np.hypot(blobs.y + box.top - y, blobs.x + box.left - x)
    blobs["aimed_at"] = distances < np.maximum(_ON_ITS_MIDDLE * blobs.width, _LEAST_MIDDLE)
    blobs = blobs[blobs.aimed_at | (distances < RADIUS * blobs.width)]
    narrowest, widest = max(model.sigma[0] ** 2 / size_of(model), USUAL_SIGMA), max(size_of(model), USUAL_SIGMA)
    fits = blobs.width.between(narrowest / SAME_SIZE, widest * SAME_SIZE) & ~blobs.dark
    others = whole_objects(blobs)
    others = others[~fits[others.index] & (others.z > CLEAR)].sort_values(["aimed_at", "z"])
    if others.empty:
        return None
    best = others.iloc[-1]
    # A blob of the usual kind wins, unless it is a part of this one, or a large one that this lies on.
    usual = whole_objects(blobs).loc[
        lambda table: fits[table.index] & table.aimed_at & (table.width < SAME_SIZE * best.width)
    ]
    return Target(
        float(best.width), bool(best.dark) != (observations.units.scale < 0), bool(best.aimed_at) and usual.empty
    )
