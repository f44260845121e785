"""The queue of work for the engine: runs that the user asked for, then what the frame on screen needs."""

from collections import deque
from collections.abc import Collection, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from napari_pctrack.errors import PctrackError
from napari_pctrack.gui.actions.engine import Engine, Job, Setup, same_setup
from napari_pctrack.gui.canvas.drawn import tracks_within
from napari_pctrack.gui.readouts import count
from napari_pctrack.gui.state import Activity, State
from napari_pctrack.gui.task_thread import TaskThread
from napari_pctrack.regions.outlines import outlines
from napari_pctrack.result import Belief, Progress, Result
from napari_pctrack.study import edits
from napari_pctrack.study.methods import false_in_words
from napari_pctrack.table import axes_of, flagged

if TYPE_CHECKING:
    from napari_pctrack.tracking.tracker import Tracker

MOST_NOTES = 3
MOST_EXAMPLES = 10  # the latest. More only take time


class Runs:
    """The tracker takes one thread at a time, so everything that needs it goes through here."""

    def __init__(self, state: State, thread: TaskThread) -> None:
        self._state, self._thread = state, thread
        self._queue: deque[Job] = deque()
        self._job: Job | None = None
        self._should_learn = self._should_look = False
        self._engine = Engine(thread, self._progressed)

        state.events.movie.connect(self._movie_changed)
        for change in state.events.settings, state.events.region:
            change.connect(self._setup_changed)
        for change in state.events.frame, state.events.selected, state.events.tracks, state.events.previewing:
            change.connect(self._view_changed)
        state.activity = Activity("Getting ready. The very first start takes a minute or more; clicks wait their turn")
        thread.run(self._engine.get_ready, lambda _: self._next(), self._failed)

    @property
    def tracking(self) -> bool:
        """A run that will change the table is under way, or waits."""
        return any(job and not job.quiet for job in (self._job, *self._queue))

    def track_starts(self, starts: np.ndarray) -> None:
        """Follow the spot at each row (frame, [z,] y, x)."""
        self.submit(Job(lambda tracker, known: tracker.track(starts, known)))

    def track_all(self) -> None:
        """Find every spot. What an earlier Track all found in the same place makes way; other tracks stay."""
        state = self._state

        def outdated() -> frozenset[int]:
            return state.automatic & tracks_within(state.tracks, state.settings, state.region)

        self.submit(Job(lambda tracker, known: tracker.track(None, known), outdated, automatic=True, label="Track all"))

    def track_all_like(self) -> None:
        """Every spot that resembles the clicked tracks. What they show goes into the settings, and so into a batch."""
        state, tracks = self._state, self._state.examples
        if tracks.empty:
            state.complain("Click a few of the spots that you want first. Then all like them can be tracked.")
            return
        lit = tracks[~flagged(tracks, "dark")].groupby("track_id")
        middles = pd.concat([track.iloc[[len(track) // 2]] for _, track in lit]).tail(MOST_EXAMPLES)
        starts = middles[["frame", *axes_of(middles)]].to_numpy(float)

        def take_over(examples: Result) -> None:
            if not job.cancelled.is_set():
                state.settings = examples.settings
                self.track_all()

        job = Job(lambda tracker, _: tracker.like(starts), quiet=True, learns=False, then=take_over)
        self.submit(job)

    def refine(self) -> None:
        """Fit the tracks that are there now to the movie again."""
        tracks = self._state.tracks
        spots = edits.delete(tracks, outlines(tracks)[0]["track_id"].unique())
        spots = spots.drop(columns=spots.filter(regex="^intensity_").columns)  # they are measured at the new places
        ids = set(spots["track_id"].unique().tolist())
        self.submit(Job(lambda tracker, _: tracker.refine(spots), lambda: ids, label="Refine"))

    def follow_region(self, box: np.ndarray, frame: int) -> None:
        """Follow what lies within those corners (y, x) in that frame."""
        movie, settings = self._state.movie, self._state.settings

        def steps(_: "Tracker", known: pd.DataFrame) -> Iterator[Progress]:
            from napari_pctrack.regions.follow import region_run

            return region_run(movie, box, frame, settings, edits.next_id(known))

        self.submit(Job(steps, label="Follow a region", learns=False))

    def submit(self, job: Job) -> None:
        if self._state.movie is None:
            self._state.complain("There is no movie to track. Open one, or choose an image layer.")
            return
        self._state.say()
        self._queue.append(job)
        self._state.waiting = len(self._queue)
        self._next()

    def cancel(self) -> None:
        """Stop after the step under way, keep what is done, and forget the queue."""
        self._queue.clear()
        self._state.waiting = 0
        self._should_learn = False
        if self._job:
            self._job.cancelled.set()

    def abandon(self) -> None:
        """Stop at once, and keep what is on screen."""
        job = self._job
        self.cancel()
        self._job = None  # its outcome would land on another movie
        if job and job.so_far:
            self._keep(job, job.so_far)
        self._state.live = None

    def _movie_changed(self) -> None:
        self.abandon()
        self._engine.forget()
        self._setup_changed()

    def _setup_changed(self) -> None:
        self._state.learned = None
        if self._job and self._job.quiet:
            self._job.cancelled.set()
        self._should_learn = True
        self._view_changed()

    def _view_changed(self) -> None:
        state = self._state
        if self._job or state.learned is None or state.selected is None:
            state.belief = None  # otherwise the next comes at once, and emptying its layers first would double the work
        state.preview, self._should_look = None, True
        self._next()

    def _next(self) -> None:
        state = self._state
        if self._thread.pending or self._job:
            return
        state.activity = None
        if state.movie is None:
            return
        setup = state.movie, state.settings, state.region
        if self._queue:
            self._start(self._queue.popleft(), setup)
        elif state.learned is None and self._should_learn:
            self._start(Job(lambda tracker, _: tracker.learn(), quiet=True), setup)
        elif state.learned and self._should_look and (state.previewing or state.selected is not None):
            self._should_look = False
            look = partial(self._engine.look, setup, state.tracks, state.selected, state.frame, state.previewing)
            self._thread.run(look, self._looked, self._failed)

    def _start(self, job: Job, setup: Setup) -> None:
        state = self._state
        self._job, job.replaced, self._should_learn = job, job.replaces(), not job.learns
        state.waiting, state.activity = len(self._queue), Activity("Starting")
        follow = partial(self._engine.follow, job, setup, edits.delete(state.tracks, job.replaced))
        self._thread.run(follow, partial(self._finished, job, setup), self._failed)

    def _progressed(self, job: Job, activity: Activity, so_far: Result | None) -> None:
        if job is self._job:
            self._state.activity = activity
            if so_far and len(so_far.tracks):
                job.so_far = so_far
                self._state.live = self._state.with_tracks(so_far.tracks, self._superseded(job, so_far))[0]

    def _finished(self, job: Job, setup: Setup, result: Result | None) -> None:
        state, stopped = self._state, job.cancelled.is_set()
        if job is self._job:
            if (
                result
                and job.learns
                and not (stopped and result.tracks.empty)
                and same_setup(setup, (state.movie, state.settings, state.region))
            ):
                state.learned = result.settings
            if result and not job.quiet:
                ids = self._keep(job, result)
                state.effort = result.effort if ids else state.effort
                notes = list(result.notes[:MOST_NOTES])
                if len(result.notes) > MOST_NOTES:
                    notes.append(f"({len(result.notes) - MOST_NOTES} more notes like these.)")
                if ids and result.false_share is not None:
                    notes.insert(0, false_in_words(result.false_share))
                if stopped or len(ids) > 1:
                    notes.insert(0, f"{'Cancelled. Kept' if stopped else 'Done:'} {count(len(ids), 'track')}.")
                elif ids and job.replaced:
                    notes.insert(0, f"Done: {job.label}.")
                if notes:
                    state.say(*notes)
            self._job = state.live = None
            if result and job.then:
                job.then(result)
        self._next()

    def _keep(self, job: Job, result: Result) -> list[int]:
        if result.tracks.empty and (job.cancelled.is_set() or not self._superseded(job, result)):
            return []
        if job.learns:
            self._state.study.update(settings=self._state.settings, learned=result.settings)
        ids = self._state.add_tracks(result.tracks, self._superseded(job, result), job.automatic, job.label)
        if ids and not job.automatic:
            self._state.selected = ids[0]
        return ids

    def _superseded(self, job: Job, result: Result) -> Collection[int]:
        """Track all drops all that it does again. Other jobs drop only the tracks that they give back."""
        if job.automatic:
            return self._state.automatic.intersection(job.replaced)
        return set(job.replaced).intersection(result.tracks["track_id"].unique().tolist())

    def _looked(self, seen: tuple[Belief | None, pd.DataFrame | None]) -> None:
        if not self._should_look:  # otherwise the view has moved on
            self._state.belief, self._state.preview = seen
        self._next()

    def _failed(self, error: PctrackError) -> None:
        if self._job and self._job.so_far and not self._job.replaced:
            self._keep(self._job, self._job.so_far)
        self._job = self._state.live = self._state.belief = None
        self._state.complain(error)
        self._next()
