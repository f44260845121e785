"""The filters of one frame, run again for display: with the same particles, bins and proposal as in tracking.

On the way back through a movie, each filter starts from what the rest of its track expects. The table gives that again.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from napari_pctrack.models.motion import WEIGHT
from napari_pctrack.models.spot import Scene
from napari_pctrack.result import Belief
from napari_pctrack.table import RAW, axes_of, axis_names, numbers_in, rows_where
from napari_pctrack.tracking.filters.bank import FilterBank
from napari_pctrack.tracking.filters.live import SETTLED
from napari_pctrack.tracking.filters.scratch import LAST_BINS
from napari_pctrack.tracking.passes import CAUTION
from napari_pctrack.tracking.runs.jobs import Setup
from napari_pctrack.tracking.runs.refit import SURROUNDINGS, guides_at, points_at
from napari_pctrack.tracking.state.appearance import range_of, size_of, widest_variance
from napari_pctrack.tracking.state.assumptions import brownian_step
from napari_pctrack.tracking.state.model import Model

_SHOWN, _ALL_SHOWN = 4000, 30_000  # particles at most: of one filter, and of a frame
_MOST_RUN = 2_000_000  # particles in a frame, beyond which only some of its filters are run
_PICTURE = 6  # spot sizes to each side
_LEAST_SHARE = 0.02  # of a position's information that its neighbours in time give; it bounds a rounding error


class _Rows(NamedTuple):
    """Some points of one frame. Vectors run (x, y[, z])."""

    ids: np.ndarray
    best: np.ndarray
    sd: np.ndarray
    raw: np.ndarray
    raw_sd: np.ndarray

    def take(self, rows: np.ndarray) -> "_Rows":
        return _Rows(*(column[rows] for column in self))


def belief(setup: Setup, tracks: pd.DataFrame, track_id: int, frame: int) -> Belief | None:
    model, observations = setup.model, setup.observations
    here = _in_frame(setup, tracks, frame)
    if not len(own := np.flatnonzero(here.ids == track_id)[:1]):
        return None
    place, middle = here.best[own[0]], model.extent[: model.axes] / 2
    if (np.abs(place - middle) > middle + 1).any():
        return None
    position, stated, reach = place[::-1], here.sd[own[0], ::-1], range_of(model) + SURROUNDINGS * size_of(model)
    near = np.flatnonzero((np.abs(here.best - place)[:, :2].max(axis=1) < reach / 2) & (here.ids != track_id))
    scene = observations.scene(frame, observations.box.around(place[0], place[1], reach))
    bank = _run(setup, here.take(np.append(own, near)), 1, scene, frame)

    cloud, scratch = bank.cloud(0), bank.scratches[0]
    count, size = scratch.tally[LAST_BINS] * model.options.binned, scratch.bin_size[: model.axes][::-1].copy()
    dummies, shown = scratch.bins.dummies[::-1, :count].T.astype(float), _sample(cloud, model, _SHOWN)
    counts, half = observations.read(frame), int(_PICTURE * size_of(model))
    plane = counts[int(np.clip(round(position[0]), 0, len(counts) - 1))] if model.axes == 3 else counts
    top, left = (max(round(at) - half, 0) for at in position[-2:])
    return Belief(
        count=cloud.shape[1],
        particles=shown[:, :-1],
        weights=shown[:, -1],
        bin_size=size,
        bins=np.floor((dummies + 0.5) / size).astype(int),
        dummies=dummies,
        position=position,
        deviation=np.where(np.isfinite(stated), stated, np.sqrt(bank.spots["variance"][0, : model.axes][::-1])),
        pixels=np.array(plane[top : top + 2 * half + 1, left : left + 2 * half + 1], float),
        corner=(top, left),
    )


def clouds(setup: Setup, tracks: pd.DataFrame, frame: int) -> np.ndarray:
    here = _in_frame(setup, tracks, frame)
    if not (count := min(len(here.ids), max(_MOST_RUN // setup.particles, 1))):
        return np.empty((0, setup.model.axes + 1))
    bank, each = _run(setup, here, count, setup.observations.scene(frame), frame), max(_ALL_SHOWN // count, 1)
    return np.vstack([_sample(bank.cloud(index), setup.model, min(each, _SHOWN)) for index in range(count)])


def _in_frame(setup: Setup, tracks: pd.DataFrame, frame: int) -> _Rows:
    axes = axis_names(setup.model.axes)
    names = [axis + end for end in ("", "_sd", RAW, f"{RAW}_sd") for axis in axes[::-1]]
    here = rows_where(
        tracks, "frame", frame if frame in setup.observations.frames and axes_of(tracks) == axes else None
    )
    rows = _Rows(here["track_id"].to_numpy(), *np.hsplit(numbers_in(here, names), 4))
    return rows.take(~np.isnan(rows.best).any(axis=1))


def _run(setup: Setup, rows: _Rows, count: int, scene: Scene, frame: int) -> FilterBank:
    """Filters for the first rows. The others only give their light."""
    model, (ids, best, sd, raw, raw_sd) = setup.model, rows
    spots = guides_at(points_at(best, model), scene, model)
    with np.errstate(all="ignore"):  # the posterior, with this frame's measurement divided out
        own = np.nan_to_num(sd**2 / raw_sd**2).clip(0, 1 - _LEAST_SHARE)
        variance, prior = sd**2 / (1 - own), best + np.nan_to_num(own / (1 - own) * (best - raw))
    step = (brownian_step(model.motion) * model.motion.stretch[: model.axes]) ** 2 + 0.01  # for points from elsewhere
    variance = np.minimum(np.where(variance > 0, variance, step), widest_variance(model))
    spots["prior"][:, : model.axes] = np.clip(prior, best - 3 * np.sqrt(variance), best + 3 * np.sqrt(variance))
    spots["prior_variance"][:, : model.axes], spots["source"] = CAUTION * variance, ids % 2**30
    spots["role"][count:], spots["variance"][count:] = SETTLED, 0
    bank = FilterBank(model, setup.particles)
    bank.begin(scene, frame, spots)
    return bank


def _sample(cloud: np.ndarray, model: Model, most: int) -> np.ndarray:
    """Rows ([z,] y, x, weight over the heaviest)."""
    some = cloud[:, :: -(-cloud.shape[1] // most)].astype(float)
    return np.column_stack([*some[: model.axes][::-1], some[WEIGHT] / max(some[WEIGHT].max(), 1e-30)])
