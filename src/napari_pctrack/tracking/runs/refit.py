"""Take tracks from a table back to the pixels."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from napari_pctrack.errors import PctrackError
from napari_pctrack.kernels.records import pick
from napari_pctrack.models.spot import Scene
from napari_pctrack.table import FLAGS, RARE_FLAGS, axes_of, axis_names
from napari_pctrack.tracking.filters.births import fit_newborn
from napari_pctrack.tracking.filters.live import GUIDED, to_filters
from napari_pctrack.tracking.linking.tabulating import tabulate
from napari_pctrack.tracking.runs.jobs import Job, Setup
from napari_pctrack.tracking.state.model import Model
from napari_pctrack.tracking.state.observations import Timeline
from napari_pctrack.tracking.state.periods import Periods
from napari_pctrack.tracking.state.points import Point, by_track

SURROUNDINGS = 15  # spot widths beyond a filter's range: its background's reach, and a spot's light
_GLIMPSED = 1e-6  # `visible` of a point that the filter could not see, and so left where it was
_UNKNOWN = 1e6  # a variance that gives a measurement no weight
_OUTSIDE = 0.2  # of the picture: tracks that stray farther beyond it are another movie's


def points_at(places: np.ndarray, model: Model) -> np.ndarray:
    """Points at rows of (x, y[, z]), each trusted to about a spot's width."""
    points = Point.zeros(len(places))
    points["position"][:, : model.axes] = places
    points["peak"], points["peak_variance"], points["variance"] = points["position"], model.sigma**2, model.sigma**2 / 4
    points["visible"], points["level"] = _GLIMPSED, 1
    points["brightness_variance"] = points["widths_variance"] = _UNKNOWN
    return points


def guides_at(points: np.ndarray, scene: Scene, model: Model) -> np.ndarray:
    """A filter at each point, with the height and width of what it finds there."""
    guides = to_filters(points)
    guides["prior"] = points["position"]
    fit_newborn(guides, scene, model)
    guides["prior"] = guides["position"] = points["position"]
    guides["role"], guides["existence"], guides["height"], guides["presence"] = GUIDED, 1, guides["level"], 1
    return guides


class Refit(Job):
    """Move each point of given tracks onto its spot. Ids, links and further columns stay, and no point is lost."""

    def __init__(self, setup: Setup, tracks: pd.DataFrame) -> None:
        super().__init__(setup)
        frames, axes = setup.observations.frames, axis_names(self.model.axes)
        if axes_of(tracks) != axes:
            raise PctrackError(
                f"The tracks have axes {', '.join(axes_of(tracks))}, but the movie has {', '.join(axes)}."
            )
        self._given = tracks = tracks.dropna(subset=axes).drop_duplicates(["track_id", "frame"])
        at = tracks[axes[::-1]].to_numpy(float)
        if not (
            tracks.frame.between(frames[0], frames[-1]).all()
            and (np.abs(at / self.model.extent[: len(axes)] - 0.5) < 0.5 + _OUTSIDE).all()
        ):
            raise PctrackError(
                f"Some tracks lie outside frames {frames[0]} to {frames[-1]} or outside the picture. "
                "Check that they belong to this movie, and are in its pixels."
            )
        self._timeline = Timeline(replace(setup.observations, noisy=False), frames.start)
        numbers, self._ids = pd.factorize(tracks.track_id, sort=True)
        self._points = points_at(at, self.model)
        self._points["source"] = self._points["track"] = numbers
        self._points["tick"] = tracks.frame - frames.start
        self._points = pick(self._points, np.lexsort((numbers, self._points["tick"])))

    def run(self) -> Iterator[tuple[str, float]]:
        bank, frames = self.new_bank(self.setup.particles, self.setup.threads), len(self.setup.observations.frames)
        bounds = np.searchsorted(self._points["tick"], np.arange(frames + 1))
        for tick in self._timeline.walk(1):
            if len(given := self._points[bounds[tick] : bounds[tick + 1]]):
                scene = self._timeline.scene(tick)
                bank.begin(scene, tick, guides_at(given, scene, self.model))
                points = bank.end()
                given[np.searchsorted(given["track"], points["track"])] = points
            yield "Refining", (tick + 1) / frames

    def tracks(self) -> pd.DataFrame:
        points = by_track(pick(self._points, self._points["tick"] <= self._timeline.ticks[1]))
        points["quality"] = np.bincount(points["track"], points["evidence"])[points["track"]] if len(points) else 0
        tracks = tabulate(points, Periods.of(self.model), self._timeline, self.setup.asked.smooth)
        theirs = self._given.columns.difference([*tracks.columns[2:], *FLAGS, *RARE_FLAGS], sort=False)
        return tracks.assign(track_id=self._ids[tracks.track_id]).merge(self._given[theirs], "left")
