"""The two passes through the frames: one to find the spots, and one back with the tracks in hand."""

from collections.abc import Callable, Iterator

import numpy as np

from napari_pctrack.kernels.jit import Record
from napari_pctrack.kernels.neighbours import nearest
from napari_pctrack.models.spot import Scene
from napari_pctrack.tracking.filters.bank import CROWDED, Sweep
from napari_pctrack.tracking.filters.births import find_births
from napari_pctrack.tracking.linking.smoothing import smooth, track_bounds
from napari_pctrack.tracking.state.assumptions import detectability
from napari_pctrack.tracking.state.records import GUIDED, NEWBORN, SETTLED, join, pick

_BEYOND_DOUBT = 15.0  # the log evidence from which a lone point has nothing to gain from a second look
MARGIN = 2  # ticks
_BEYOND_THE_END = 0.2  # the chance that the spot is there
_CAUTION = 1.3  # widens a guide's prior, which is a mixture with tails, made one Gaussian


def birth_threshold(model: Record, sensitivity: float) -> float:
    """Low enough for the dimmer spots to pass in most frames. Noise that passes soon dies."""
    dim = detectability(model, model.brightness) * np.exp(-2 * model.brightness_spread)
    return float(
        max(np.clip(0.6 * dim, 2.8, 4.0) + 0.4 * (model.axes - 2) + 0.5 - sensitivity, np.sqrt(2 * model.toll))
    )


def search(sweep: Sweep, scene: Scene, tick: int, threshold: float) -> np.ndarray:
    """Follow every spot through one more tick. Returns its points."""
    sweep.begin(scene, tick)
    sweep.add(find_births(scene, sweep.model, threshold))
    return sweep.end()


def make_guides(points: np.ndarray, model: Record, revise: bool, threads: int = 1) -> dict[int, np.ndarray]:
    """For each tick, the spots that the tracks expect there, and a little beyond their ends.

    The earliest of each track is a free filter, which follows the spot back to its true first frame.
    `revise` looks again wherever past and future could tell a filter something that it did not know.
    """
    rows = smooth(points, model, MARGIN, threads, move=revise)
    rows["role"], rows["existence"], rows["unseen"], rows["presence"] = GUIDED, 1, 0, rows["visible"]
    rows["prior_variance"] *= _CAUTION
    bounds = track_bounds(rows)
    for step in range(MARGIN):
        rows["existence"][bounds[:-1] + step] = rows["existence"][bounds[1:] - 1 - step] = _BEYOND_THE_END
    rows["role"][bounds[:-1]] = NEWBORN
    order = np.argsort(rows["tick"], kind="stable")
    ticks, starts = np.unique(rows["tick"][order], return_index=True)
    guides = {int(tick): rows.take(part) for tick, part in zip(ticks, np.split(order, starts[1:]), strict=False)}
    for spots in guides.values():
        alone = nearest(np.ascontiguousarray(spots["position"]), model.sigma, CROWDED) >= CROWDED
        sure = alone & (spots["evidence"] > _BEYOND_DOUBT) if revise else spots["visible"] > 0
        spots["role"][sure] = SETTLED
    return guides


def retrace(
    sweep: Sweep, guides: dict[int, np.ndarray], ticks: range, scene_at: Callable[[int], Scene]
) -> Iterator[np.ndarray]:
    """Go through `ticks` with the guides. Yields each tick's points."""
    for tick in ticks:
        spots = guides.pop(tick, join([]))
        if len(sweep.spots) or (spots["role"] != SETTLED).any():
            sweep.begin(scene_at(tick), tick, spots)
            yield sweep.end()
        else:
            yield pick(spots, spots["visible"] > 0.5)
