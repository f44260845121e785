"""Track every spot."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd

from napari_pctrack.tracking.learning.fitting import fit_model
from napari_pctrack.tracking.linking.links import relink
from napari_pctrack.tracking.linking.quality import believable, least_quality
from napari_pctrack.tracking.linking.tabulating import long_enough, stitch, tabulate
from napari_pctrack.tracking.passes import make_guides
from napari_pctrack.tracking.runs.halves import Halves
from napari_pctrack.tracking.runs.jobs import Job, Setup
from napari_pctrack.tracking.state.assumptions import copy_model, overrule
from napari_pctrack.tracking.state.observations import Timeline
from napari_pctrack.tracking.state.records import join, pick

_FORWARD_SHARE = 0.65  # of the time
_WORTH_RETRACING = -3.0  # the quality from which a track may still prove itself
_MOTION_POINTS = 3000
# A long movie is tracked in chapters of about this many points, so that memory does not grow with its length.
CHAPTER_POINTS = 70_000
_OVERLAP = 8  # ticks that each chapter sees beyond the frame where it meets the next


class Field(Job):
    def __init__(self, setup: Setup) -> None:
        super().__init__(replace(setup, model=copy_model(setup.model)))  # it goes on learning
        self._chapters: list[pd.DataFrame] = []
        self._seams: list[int] = []  # the frames where they meet
        self._timeline = Timeline(setup.footage, setup.footage.frames.start)
        self._found: list[np.ndarray] = []  # of the chapter in hand

    def run(self) -> Iterator[tuple[str, float]]:
        frames, done = self.setup.footage.frames, 0.0
        while True:
            spans = self._timeline.spans
            for stage, equivalent in self._chapter():
                done = max(done, (spans[0].start - frames.start + equivalent) / len(frames))
                yield stage, 0.98 * done
            last = len(self._found) - 1
            if spans[last].stop >= frames.stop:
                return
            self._chapters.append(self._table())
            self._seams.append(spans[last - _OVERLAP].start)
            self._timeline, self._found = Timeline(self.setup.footage, spans[last - 2 * _OVERLAP].start), []

    def tracks(self) -> pd.DataFrame:
        tracks = stitch([*self._chapters, self._table()], self._seams, 1.5 * self.model.sigma[0])
        return long_enough(tracks, min(self.setup.asked.min_length, len(self.setup.footage.frames)))

    def _chapter(self) -> Iterator[tuple[str, float]]:
        """Yields the stage, and how many frames' worth of work is done."""
        setup, model, halves = self.setup, self.model, Halves(self, self._timeline)
        with closing(halves.search(CHAPTER_POINTS)) as ticks:
            for points in ticks:
                self._found.append(points)
                yield "Following the spots", _FORWARD_SHARE * halves.frames_done
        last, frames = len(self._found) - 1, halves.frames_done

        points = believable(relink(join(self._found), model, (0, last), rounds=1), model, _WORTH_RETRACING)
        if not self._chapters:
            self._learn_more(pick(points, points["quality"] > 3), last)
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
        fit_model(model, points, setup.footage.box.area * model.extent[2], (0, last), setup.asked, _MOTION_POINTS)
        model.sigma[:], model.width_spread = sigma, spread
        overrule(model, setup.asked, setup.footage.units)

    def _table(self) -> pd.DataFrame:
        asked = self.setup.asked
        points = relink(join(self._found), self.model, (0, len(self._found) - 1))
        points = believable(points, self.model, least_quality(asked.sensitivity))
        return tabulate(points, self.model, self._timeline, asked.smooth, self.setup.threads)
