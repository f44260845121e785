"""Take tracks from a table back to the pixels: to refine them, or to show what a filter makes of one frame."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from napari_pctrack.errors import PctrackError
from napari_pctrack.kernels.jit import Record, inner
from napari_pctrack.models.motion import DIRECTED, WEIGHT
from napari_pctrack.models.spot import Scene
from napari_pctrack.result import Belief
from napari_pctrack.settings import Settings
from napari_pctrack.table import axes_of, axis_names
from napari_pctrack.tracking.filters.bank import Sweep
from napari_pctrack.tracking.filters.births import size_up
from napari_pctrack.tracking.linking.tabulating import tabulate
from napari_pctrack.tracking.runs.jobs import Job, Setup
from napari_pctrack.tracking.state.appearance import range_of
from napari_pctrack.tracking.state.assumptions import brownian_step, copy_model, per_axis
from napari_pctrack.tracking.state.observations import Timeline
from napari_pctrack.tracking.state.records import GUIDED, SETTLED, SPOT, by_track, join, pick

_SHOWN = 4000  # particles at most
# Left to itself, a filter looks twice with few particles. One look shows the same with more, in visible bins.
_USUALLY_SHOWN, _FINEST_SHOWN = 1000, 0.3  # particles; spot widths
_GLIMPSED = 1e-6  # `visible` of a point that the filter could not see, and so left where it was


def _spots(rows: pd.DataFrame, model: Record) -> np.ndarray:
    """Guides at a table's positions, each trusted to about a spot's width."""
    spots = np.zeros(len(rows), SPOT)
    spots["position"][:, : model.axes] = rows[axis_names(model.axes)[::-1]].to_numpy(float)
    spots["prior"] = spots["peak"] = spots["position"]
    spots["peak_variance"], spots["variance"] = model.sigma**2, model.sigma**2 / 4
    spots["visible"], spots["level"], spots["brightness_variance"], spots["widths_variance"] = _GLIMPSED, 1, 1e6, 1e6
    return spots


@inner
def _size_up_each(spots: np.ndarray, scene: Scene, model: Record) -> None:
    for spot in spots:
        x, y, z = spot.prior[0], spot.prior[1], spot.prior[2]
        size_up(spot, scene, model)
        spot.prior[0], spot.prior[1], spot.prior[2] = x, y, z
        spot.position[0], spot.position[1], spot.position[2] = x, y, z
        spot.role, spot.existence, spot.height, spot.presence = GUIDED, 1, spot.level, 1


class Refit(Job):
    """Move each point of given tracks onto its spot. Ids and links stay, and no point is lost."""

    def __init__(self, setup: Setup, tracks: pd.DataFrame) -> None:
        super().__init__(setup)
        frames, axes = setup.footage.frames, axis_names(self.model.axes)
        if axes_of(tracks) != axes:
            raise PctrackError(
                f"The tracks have axes {', '.join(axes_of(tracks))}, but the movie has {', '.join(axes)}."
            )
        tracks = tracks.dropna(subset=axes).drop_duplicates(["track_id", "frame"])
        at = tracks[axes[::-1]].to_numpy(float)
        if not (
            tracks.frame.between(frames[0], frames[-1]).all()
            and (np.abs(at / self.model.extent[: len(axes)] - 0.5) < 0.7).all()
        ):
            raise PctrackError(
                f"Some tracks lie outside frames {frames[0]} to {frames[-1]} or outside the picture. "
                "Check that they belong to this movie, and are in its pixels."
            )
        self._timeline = Timeline(replace(setup.footage, noisy=False), frames.start)
        numbers, self._ids = pd.factorize(tracks.track_id, sort=True)
        self._points = _spots(tracks, self.model)
        self._points["filter"] = self._points["track"] = numbers
        self._points["tick"] = tracks.frame - frames.start
        self._points = self._points.take(np.lexsort((numbers, self._points["tick"])))

    def run(self) -> Iterator[tuple[str, float]]:
        sweep, frames = self.new_sweep(self.setup.particles, self.setup.threads), len(self.setup.footage.frames)
        bounds = np.searchsorted(self._points["tick"], np.arange(frames + 1))
        for tick in self._timeline.walk(1):
            if len(given := self._points[bounds[tick] : bounds[tick + 1]]):
                scene, guides = self._timeline.scene(tick), given.copy()
                _size_up_each(guides, scene, self.model)
                sweep.begin(scene, tick, guides)
                points = sweep.end()
                given[np.searchsorted(given["track"], points["track"])] = points
            yield "Refining", (tick + 1) / frames

    def tracks(self) -> pd.DataFrame:
        points = by_track(pick(self._points, self._points["tick"] <= self._timeline.ticks[1]))
        points["quality"] = np.bincount(points["track"], points["evidence"])[points["track"]] if len(points) else 0
        tracks = tabulate(points, self.model, self._timeline, self.setup.asked.smooth)
        return tracks.assign(track_id=self._ids[tracks.track_id])


def belief(setup: Setup, used: Settings, tracks: pd.DataFrame, track_id: int, frame: int) -> Belief | None:
    """One step of the filter from the track's last position, with particles that follow the motion model."""
    model, footage = copy_model(setup.model), setup.footage
    axes = axis_names(model.axes)
    if frame not in footage.frames or axes_of(tracks) != axes:
        return None
    lately = tracks[tracks.frame.between(frame - 2, frame)].dropna(subset=axes)
    own = lately[lately.track_id == track_id].sort_values("frame")
    if own.empty or own.frame.iloc[-1] != frame:
        return None
    path = _spots(own, model)["position"]
    others = _spots(lately[(lately.frame == frame) & (lately.track_id != track_id)], model)
    reach = range_of(model) + 15 * model.sigma[0]
    spots = join(
        [_spots(own[-1:], model), pick(others, np.abs(others["position"] - path[-1])[:, :2].max(axis=1) < reach / 2)]
    )
    scene = footage.scene(footage.movie[frame], footage.box.around(path[-1][0], path[-1][1], reach))
    _size_up_each(spots, scene, model)
    spots["role"][1:], spots["variance"][1:] = SETTLED, 0

    motion, directed = model.motion, len(path) == 3 and own.get("directed", pd.Series([0.0])).iloc[-1] > 0.5
    step = motion.steps[DIRECTED] * np.sqrt(1 - motion.persistence**2) if directed else brownian_step(motion)
    spots["prior"][0] = 2 * path[1] - path[0] if directed else path[max(len(path) - 2, 0)]
    # Wide enough to reach the spot, whatever step it really took.
    spots["prior_variance"][0] = (
        np.maximum(step * motion.stretch, np.abs(path[-1] - spots["prior"][0]) / 2.5) ** 2 + 0.1**2
    )
    model.filter.auxiliary, model.filter.bin_size[:] = False, per_axis(used, "bin_size", model.axes)
    if setup.asked.bin_size is None:
        model.filter.bin_size[:] = np.maximum(model.filter.bin_size, _FINEST_SHOWN * model.sigma)
    sweep = Sweep(model, min(setup.asked.particles or _USUALLY_SHOWN, _SHOWN))
    sweep.begin(scene, frame, spots)

    cloud, work = sweep.cloud(0), sweep.works[0]
    count, size = work.tally[2] * model.filter.binned, model.filter.bin_size[: model.axes][::-1].copy()
    dummies = work.bins.dummies[::-1, :count].T.astype(float)
    return Belief(
        particles=cloud[: model.axes][::-1].T.astype(float),
        weights=(cloud[WEIGHT] / cloud[WEIGHT].max()).astype(float),
        bin_size=size,
        bins=np.floor((dummies + 0.5) / size).astype(int),
        dummies=dummies,
        log_likelihoods=work.log_likelihoods[:count].astype(float),
    )
