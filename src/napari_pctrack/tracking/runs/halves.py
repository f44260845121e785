"""Both passes over a whole field, in two halves that two threads can take at once.

Threads that share a frame spend what they gain on handing its pixels to and fro; halves share nothing.
They are the same halves on one thread, so the tracks are too.
"""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from itertools import chain, count, islice, takewhile

import numpy as np

from napari_pctrack.kernels.threads import in_tandem, prefetched
from napari_pctrack.tracking.filters.bank import FilterBank
from napari_pctrack.tracking.passes import birth_threshold, retrace, search
from napari_pctrack.tracking.runs.jobs import SECOND_IDS, Job
from napari_pctrack.tracking.state.observations import Timeline

_SHORTEST, _LONGEST = 48, 200  # frames that the search takes in hand at a time, where the movie has more
_WORTH_HALVING = 24  # frames. With fewer, the run-up costs what the second thread saves
_RUN_UP = 3  # ticks beyond the middle, in which the half that starts there finds its spots


class Halves:
    """Each pass yields every tick's points, in order."""

    def __init__(self, job: Job, timeline: Timeline) -> None:
        self.timeline = timeline
        self.frames_done = 0  # in the pass in hand, by both threads
        self._job, self._setup = job, job.setup

    def search(self, most_points: int) -> Generator[np.ndarray, None, None]:
        """Forward from tick 0, to the last frame or until there are about that many points."""
        spans, model, observations = self.timeline.spans, self._job.model, self._setup.observations
        bank, free_id = self._new_bank(0), SECOND_IDS
        start, tick, found = spans[0].start, 0, 0
        while start < observations.frames.stop:
            in_each_tick = found / tick if tick else model.density * observations.box.area * model.extent[2]
            room = (most_points - found) / max(in_each_tick, 1)
            if room < _SHORTEST <= tick:
                return
            stop = start + int(np.clip(room, _SHORTEST, _LONGEST))
            stop = stop if stop + _SHORTEST <= observations.frames.stop else observations.frames.stop
            later = Timeline(observations, (start + stop) // 2)
            if stop - start >= _WORTH_HALVING and later.spans[0].start > start:
                first, bank = bank, self._new_bank(free_id)
                batch = self._search_both(first, tick, bank, later, stop)
            else:
                first, batch = None, self._search(bank, self.timeline, _ticks(self.timeline, tick, stop), 1)
            with closing(batch):
                for points in batch:
                    start, tick, found = spans[tick].stop, tick + 1, found + len(points)
                    yield points
            free_id = first.next_source if first else free_id

    def retrace(self, guides: dict[int, np.ndarray], last: int) -> Generator[np.ndarray, None, None]:
        """Backward from the last tick."""
        self.frames_done = 0
        if last + 1 < _WORTH_HALVING:
            return self._retrace(guides, range(last, -1, -1), 1)
        middle = last // 2
        own = {tick: guides[tick] for tick in guides if tick <= middle + _RUN_UP}
        earlier = islice(self._retrace(own, range(middle + _RUN_UP, -1, -1), 2), _RUN_UP, None)
        return in_tandem(self._retrace(guides, range(last, middle, -1), 2), earlier, self._setup.threads)

    def _search_both(
        self, first: FilterBank, tick: int, second: FilterBank, later: Timeline, stop: int
    ) -> Generator[np.ndarray, None, None]:
        """`later` counts from the middle, whose tick is not known until the first half has been read."""
        run_up = list(islice(later.walk(-1), _RUN_UP + 1))[:0:-1]
        halves = (
            self._search(first, self.timeline, _ticks(self.timeline, tick, later.spans[0].start), 2),
            islice(self._search(second, later, chain(run_up, _ticks(later, 0, stop)), 2), len(run_up), None),
        )
        middle = None
        with closing(in_tandem(*halves, self._setup.threads)) as both:
            for now, points in zip(count(tick), both):
                if middle is None and self.timeline.spans[now] == later.spans[0]:
                    middle = now
                if middle is not None:
                    self.timeline.spans[now], points["tick"] = later.spans[now - middle], now
                yield points

    def _search(
        self, bank: FilterBank, timeline: Timeline, ticks: Iterable[int], halves: int
    ) -> Generator[np.ndarray, None, None]:
        threshold = birth_threshold(self._job.model, self._setup.asked.sensitivity, self._setup.null.clutter.penalty)
        bank.threads = max(self._setup.threads // halves, 1)
        with closing(prefetched(((tick, timeline.scene(tick)) for tick in ticks), bank.threads)) as scenes:
            for tick, scene in scenes:
                yield search(bank, scene, tick, threshold)
                self.frames_done += len(timeline.spans[tick]) * (tick >= 0)

    def _retrace(self, guides: dict[int, np.ndarray], ticks: range, halves: int) -> Generator[np.ndarray, None, None]:
        bank = self._new_bank(0)
        bank.threads = max(self._setup.threads // halves, 1)
        with closing(prefetched(((tick, self.timeline.scene(tick)) for tick in ticks), bank.threads)) as scenes:
            steps = retrace(bank, guides, ticks, lambda wanted: next(s for tick, s in scenes if tick == wanted))
            for tick, points in zip(ticks, steps, strict=True):
                self.frames_done += len(self.timeline.spans[tick])
                yield points

    def _new_bank(self, first_id: int) -> FilterBank:
        return self._job.new_bank(self._setup.particles, first_source=first_id)


def _ticks(timeline: Timeline, first: int, stop: int) -> Iterator[int]:
    """From a tick on, those that begin before frame `stop`."""
    return takewhile(lambda tick: timeline.spans[tick].start < stop, timeline.walk(1, first))
