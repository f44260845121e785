"""Track every spot."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd

from napari_pctrack.kernels.records import pick
from napari_pctrack.tracking.learning.fitting import TRUSTED, fit_model
from napari_pctrack.tracking.linking.links import relink
from napari_pctrack.tracking.linking.quality import confirmed, least_quality
from napari_pctrack.tracking.linking.tabulating import long_enough, stitch, tabulate
from napari_pctrack.tracking.passes import make_guides
from napari_pctrack.tracking.runs.halves import Halves
from napari_pctrack.tracking.runs.jobs import Job, Setup
from napari_pctrack.tracking.state.assumptions import apply_settings
from napari_pctrack.tracking.state.observations import Timeline
from napari_pctrack.tracking.state.points import Point

_FORWARD_SHARE = 0.65  # of the time, for the progress bar
_BEFORE_THE_TABLE = 0.98  # likewise
_WORTH_RETRACING = -3.0  # the quality from which a track may still prove itself
_MOTION_POINTS = 3000  # that motion is fitted on: enough for its steps to about 2%
_SAME_AT_SEAM = 1.5  # spot widths within which two segments' points are one spot's
# A long movie is tracked in segments of about this many points, so that memory does not grow with its length.
SEGMENT_POINTS = 70_000
_OVERLAP = 8  # ticks that each segment sees beyond the frame where it meets the next


class AllSpots(Job):
    def __init__(self, setup: Setup) -> None:
        super().__init__(replace(setup, model=setup.model.clone()))  # it goes on learning
        self._segments: list[pd.DataFrame] = []
        self._seams: list[int] = []  # the frames where they meet
        self._timeline = Timeline(setup.observations, setup.observations.frames.start)
        self._found: list[np.ndarray] = []  # of the segment in hand

    def run(self) -> Iterator[tuple[str, float]]:
        frames, done = self.setup.observations.frames, 0.0
        while True:
            spans = self._timeline.spans
            for stage, equivalent in self._segment():
                done = max(done, (spans[0].start - frames.start + equivalent) / len(frames))
                yield stage, _BEFORE_THE_TABLE * done
            last = len(self._found) - 1
            if spans[last].stop >= frames.stop:
                return
            self._segments.append(self._table())
            self._seams.append(spans[last - _OVERLAP].start)
            self._timeline, self._found = Timeline(self.setup.observations, spans[last - 2 * _OVERLAP].start), []

    def tracks(self) -> pd.DataFrame:
        tracks = stitch([*self._segments, self._table()], self._seams, _SAME_AT_SEAM * self.model.sigma[0])
        return long_enough(tracks, min(self.setup.asked.min_length, len(self.setup.observations.frames)))

    def _segment(self) -> Iterator[tuple[str, float]]:
        """Yields the stage, and how many frames' worth of work is done."""
        setup, model, halves = self.setup, self.model, Halves(self, self._timeline)
        with closing(halves.search(SEGMENT_POINTS)) as ticks:
            for points in ticks:
                self._found.append(points)
                yield "Following the spots", _FORWARD_SHARE * halves.frames_done
        last, frames = len(self._found) - 1, halves.frames_done

        points = confirmed(relink(Point.join(self._found), model, (0, last), rounds=1), model, _WORTH_RETRACING)
        if not self._segments:
            self._learn_more(pick(points, points["quality"] > TRUSTED), last)
        guides = make_guides(points, model, setup.asked.smooth, setup.threads)
        yield "Linking", _FORWARD_SHARE * frames

        again = []
        with closing(halves.retrace(guides, last)) as ticks:
            for points in ticks:
                again.append(points)
                back = min(halves.frames_done, frames)
                yield "Going back over them", _FORWARD_SHARE * frames + (1 - _FORWARD_SHARE) * back
        self._found = again

    def _learn_more(self, points: np.ndarray, last: int) -> None:
        model, setup = self.model, self.setup
        sigma, spread = model.sigma.copy(), model.width_spread  # the points' widths are relative to these
        fit_model(model, points, setup.observations.box.area * model.extent[2], (0, last), setup.asked, _MOTION_POINTS)
        model.sigma[:], model.width_spread = sigma, spread
        apply_settings(model, setup.asked, setup.observations.units)

    def _table(self) -> pd.DataFrame:
        asked = self.setup.asked
        points = relink(Point.join(self._found), self.model, (0, len(self._found) - 1))
        points = confirmed(points, self.model, least_quality(asked.sensitivity))
        return tabulate(points, self.model, self._timeline, asked.smooth, self.setup.threads)
