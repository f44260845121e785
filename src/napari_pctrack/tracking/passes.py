"""The two passes through the frames: one to find the spots, and one back with the tracks in hand."""

from collections.abc import Callable, Iterator

import numpy as np

from napari_pctrack.kernels.neighbours import nearest
from napari_pctrack.kernels.records import pick
from napari_pctrack.models.spot import Scene
from napari_pctrack.tracking.filters.bank import FilterBank
from napari_pctrack.tracking.filters.births import find_births
from napari_pctrack.tracking.filters.light import CROWDED
from napari_pctrack.tracking.filters.live import GUIDED, NEWBORN, SETTLED, Filter, to_filters, to_points
from napari_pctrack.tracking.linking.smoothing import smooth
from napari_pctrack.tracking.state.appearance import size_of
from napari_pctrack.tracking.state.assumptions import detectability
from napari_pctrack.tracking.state.model import Model
from napari_pctrack.tracking.state.periods import Periods
from napari_pctrack.tracking.state.points import track_bounds

_BEYOND_DOUBT = 15.0  # the log evidence from which a lone point has nothing to gain from a second look
MARGIN = 2  # ticks beyond a track's ends in which its spot is looked for again
_BEYOND_THE_END = 0.2  # the chance that the spot is there: enough to be looked for, too little to take light
CAUTION = 1.3  # widens a guide's prior, which is a mixture with tails, made one Gaussian
_ANGLE_ERROR = 0.15  # radians, of a guide's angle
_DIM, _MOSTLY = 2, 0.6  # spreads below the usual brightness, and the share of that response which most frames reach
_THRESHOLDS = 2.8, 4.0  # standard deviations. Below, noise starts more filters than time allows; above, none is saved
_PER_AXIS = 0.4  # more for a stack, which has more places for noise to peak


def birth_threshold(model: Model, sensitivity: float, penalty: float = 0.0) -> float:
    """Low enough for the dimmer spots to pass in most frames. Noise that passes soon dies."""
    dim = detectability(model, model.brightness) * np.exp(-_DIM * model.brightness_spread)
    usual = np.clip(_MOSTLY * dim, *_THRESHOLDS) + _PER_AXIS * (model.axes - 2)
    return float(max(usual + 0.5 - sensitivity, np.sqrt(penalty)))


def search(bank: FilterBank, scene: Scene, tick: int, threshold: float) -> np.ndarray:
    """Follow every spot through one more tick. Returns its points."""
    bank.begin(scene, tick)
    bank.add(find_births(scene, bank.model, threshold))
    return bank.end()


def make_guides(points: np.ndarray, periods: Periods, revise: bool, threads: int = 1) -> dict[int, np.ndarray]:
    """For each tick, the spots that the tracks expect there, and a little beyond their ends.

    The earliest of each track is a free filter, which follows the spot back to its true first frame.
    `revise` looks again wherever past and future could tell a filter something that it did not know.
    """
    model, smoothed = periods.first, smooth(points, periods, MARGIN, threads, move=revise)
    rows, bounds = to_filters(smoothed), track_bounds(smoothed)
    rows["source"], rows["role"], rows["existence"], rows["presence"] = smoothed["track"], GUIDED, 1, rows["visible"]
    rows["prior_variance"], rows["sharpness"] = CAUTION * rows["prior_variance"], 0
    rows["elongation_variance"], rows["angle_variance"] = model.elongation_spread**2, _ANGLE_ERROR**2
    for step in range(MARGIN):
        rows["existence"][bounds[:-1] + step] = rows["existence"][bounds[1:] - 1 - step] = _BEYOND_THE_END
    rows["role"][bounds[:-1]] = NEWBORN
    order = np.argsort(rows["tick"], kind="stable")
    ticks, starts = np.unique(rows["tick"][order], return_index=True)
    guides = {int(tick): pick(rows, part) for tick, part in zip(ticks, np.split(order, starts[1:]), strict=False)}
    reach = np.append(np.full(2, size_of(model)), model.sigma[2])
    for spots in guides.values():
        alone = nearest(np.ascontiguousarray(spots["position"]), reach, CROWDED) >= CROWDED
        sure = alone & (spots["evidence"] > _BEYOND_DOUBT) if revise else spots["visible"] > 0
        spots["role"][sure] = SETTLED
    return guides


def retrace(
    bank: FilterBank, guides: dict[int, np.ndarray], ticks: range, scene_at: Callable[[int], Scene]
) -> Iterator[np.ndarray]:
    """Go through `ticks` with the guides. Yields each tick's points."""
    for tick in ticks:
        spots = guides.pop(tick, Filter.zeros(0))
        if len(bank.spots) or (spots["role"] != SETTLED).any():
            bank.begin(scene_at(tick), tick, spots)
            yield bank.end()
        else:
            yield to_points(pick(spots, spots["visible"] > 0.5))
