"""Track every spot."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd

from napari_pctrack.kernels.records import pick
from napari_pctrack.tracking.filters.faint_ends import with_faint_ends
from napari_pctrack.tracking.learning.changes import with_jumps, with_own_motions, with_stalls, without_jumps
from napari_pctrack.tracking.learning.fitting import fit_model
from napari_pctrack.tracking.learning.realness import (
    SHORTEST,
    TRUSTED,
    chance_tracks,
    count_flashes,
    is_clear,
    tracks_of,
    unexplained,
)
from napari_pctrack.tracking.linking.quality import as_flashes, confirmed, gone, link
from napari_pctrack.tracking.linking.streaks import join_streaks, may_streak
from napari_pctrack.tracking.linking.tabulating import long_enough, stitch, tabulate
from napari_pctrack.tracking.passes import make_guides
from napari_pctrack.tracking.runs.bursts import find_bursts, with_bursts
from napari_pctrack.tracking.runs.examples import alike
from napari_pctrack.tracking.runs.halves import Halves
from napari_pctrack.tracking.runs.jobs import Job, Setup
from napari_pctrack.tracking.runs.leaps import find_leaps
from napari_pctrack.tracking.runs.shaking import with_shaking
from napari_pctrack.tracking.state.assumptions import apply_settings
from napari_pctrack.tracking.state.observations import Timeline
from napari_pctrack.tracking.state.periods import Periods
from napari_pctrack.tracking.state.points import Point, track_bounds

_FORWARD_SHARE = 0.65  # of the time, for the progress bar
_BEFORE_THE_TABLE = 0.98  # likewise
_SECOND_LOOK = 3.0  # by about this much a second look changes what each point adds to its track's quality
_MOTION_POINTS = 3000  # that motion is fitted on: enough for its steps to about 2%
# Not the shape: the points' widths are relative to the model's.
_REFITTED = "brightness", "brightness_spread", "flicker", "blink", "lifetime", "density", "motion"
_SAME_AT_SEAM = 1.5  # spot widths within which two segments' points are one spot's
# A long movie is tracked in segments of about this many points, so that memory does not grow with its length.
SEGMENT_POINTS = 70_000
_OVERLAP = 8  # ticks that each segment sees beyond the frame where it meets the next


class AllSpots(Job):
    def __init__(self, setup: Setup) -> None:
        super().__init__(replace(setup, model=setup.model.clone()))  # it goes on learning
        self._segments: list[tuple[pd.DataFrame, float]] = []
        self._seams: list[int] = []  # the frames where they meet
        self._timeline = Timeline(setup.observations, setup.observations.frames.start)
        self._found: list[np.ndarray] = []  # of the segment in hand
        self._retraced = False  # whether both passes over it are done
        self.kept = Point.zeros(0)  # of those, the ones in the last table
        self.flashes = 0  # and the number of clear ones that are not
        self._periods, self._area = Periods.of(self.model), setup.observations.box.area * self.model.extent[2]
        self._clutter = replace(setup.null.clutter, searched=self._area / self.model.extent.prod())
        # A motion that the user has set also says how far a spot can go.
        self._any_motion = not (setup.asked.motion or setup.asked.step_size or setup.asked.speed)

    @property
    def ticks(self) -> int:
        """Of the segment in hand."""
        return len(self._found)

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
        tables, false = zip(*self._segments, self._table(), strict=True)
        self.false_share = sum(false) / max(sum(table.track_id.nunique() for table in tables), 1)
        tracks = stitch(list(tables), self._seams, _SAME_AT_SEAM * self.model.sigma[0])
        if self.setup.asked.only_alike:
            tracks = alike(tracks, self.model, self.setup.observations.units)
        return long_enough(tracks, min(self.setup.asked.min_length, len(self.setup.observations.frames)))

    def _segment(self) -> Iterator[tuple[str, float]]:
        """Yields the stage, and how many frames' worth of work is done."""
        self._periods, self._retraced = Periods.of(self.model), False
        setup, halves = self.setup, Halves(self, self._timeline)
        with closing(halves.search(SEGMENT_POINTS)) as ticks:
            for points in ticks:
                self._found.append(points)
                yield "Following the spots", _FORWARD_SHARE * halves.frames_done
        last, frames = len(self._found) - 1, halves.frames_done

        points = self._learn_more(self._link_found(rounds=1), last)
        guides = make_guides(_promising(points), self._periods, setup.asked.smooth, setup.threads)
        yield "Linking", _FORWARD_SHARE * frames

        again = []
        with closing(halves.retrace(guides, last)) as ticks:
            for points in ticks:
                again.append(points)
                back = min(halves.frames_done, frames)
                yield "Going back over them", _FORWARD_SHARE * frames + (1 - _FORWARD_SHARE) * back
        self._found, self._retraced = again, True

    def _learn_more(self, linked: np.ndarray, last: int) -> np.ndarray:
        """From a whole segment: its flashes, jumps and changes of motion. Returns its points, linked by those."""
        model, setup = self.model, self.setup
        jumps = with_jumps(Periods.of(model), pick(linked, confirmed(linked, TRUSTED)))
        linked = self._link(linked, jumps) if len(jumps.changes) else linked
        bursts = find_bursts(linked, jumps) if self._any_motion else []
        linked = self._link(linked, with_bursts(jumps, bursts)) if bursts else linked
        trusted = pick(linked, confirmed(linked, TRUSTED))
        good = without_jumps(trusted, jumps)
        if not self._segments:
            fitted = model.clone()
            fit_model(fitted, good, self._area, (0, last), setup.asked, _MOTION_POINTS)
            for name in _REFITTED:
                setattr(model, name, getattr(fitted, name))
            apply_settings(model, setup.asked, setup.observations.units)
        periods = Periods.of(model).split(jumps.changes)
        periods.models["stage"] = jumps.models["stage"]
        periods = with_shaking(periods, good, last)  # only now: the filters must follow it as the spots' own motion
        periods = with_own_motions(periods, without_jumps(trusted, periods), last, setup.asked)
        self._periods = with_bursts(with_stalls(periods, self._timeline, setup.times), bursts)
        self._clutter = replace(
            self._clutter, flashes=count_flashes(unexplained(linked), model, self._area * (last + 1))
        )
        return self._link(linked, self._periods) if len(self._periods.changes) else linked

    def _link_found(self, rounds: int) -> np.ndarray:
        if not may_streak(self._periods):
            return self._link(Point.join(self._found), self._periods, rounds)
        draft = self._link(Point.join(self._found), self._periods)  # it shows which points are halves of a streak
        points = join_streaks(draft, self._periods, (0, self.ticks - 1))
        return draft if points is draft and rounds == 1 else self._link(points, self._periods, rounds)

    def _link(self, points: np.ndarray, periods: Periods, rounds: int = 1) -> np.ndarray:
        return link(points, periods, self._clutter, (0, len(self._found) - 1), rounds, self.setup.threads)

    def _table(self) -> tuple[pd.DataFrame, float]:
        """The segment's tracks, and how many of them are expected to be false."""
        asked, ticks = self.setup.asked, self.ticks
        points = self._link_found(rounds=2)
        if asked.min_length == 1:
            flashes = as_flashes(unexplained(points), len(points), self.model, self._clutter)
            points = Point.join([pick(points, confirmed(points, TRUSTED, 2)), flashes])
        shortest = min(asked.min_length, ticks)
        least, false = self.setup.null.cut(tracks_of(points, shortest)[0], self._area * ticks)
        false += chance_tracks(points, least, self._periods, self._clutter, ticks)
        kept = confirmed(points, least, shortest) & ~gone(points)
        whole = self.kept = pick(points, kept)
        if self._retraced:
            whole = with_faint_ends(whole, self._periods, self._timeline)
        leaps = None
        if self._any_motion:
            leaps = find_leaps(whole, pick(points, ~kept), self.model, ticks, shortest)
            whole, false = leaps.points, false + leaps.false
        clear, tracked = (int(np.sum(is_clear(each))) for each in (points, whole))
        self.flashes = clear - tracked
        table = tabulate(whole, self._periods, self._timeline, asked.smooth, self.setup.threads)
        return leaps.joined(table) if leaps else table, false


def _promising(linked: np.ndarray) -> np.ndarray:
    """The tracks that may still prove themselves, and clear spots. A long track's quality is a sum of more errors."""
    lengths = np.diff(track_bounds(linked))
    hopeful = linked["quality"] >= -_SECOND_LOOK * np.sqrt(np.repeat(lengths, lengths))
    return pick(linked, hopeful | is_clear(linked) & np.repeat(lengths < SHORTEST, lengths))
