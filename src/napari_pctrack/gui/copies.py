"""Copies of unsaved work on disk, which outlive a crash."""

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from qtpy.QtCore import QObject

from napari_pctrack.analysis.project import Project
from napari_pctrack.gui.state import State
from napari_pctrack.gui.timers import one_shot
from napari_pctrack.gui.work import Work
from napari_pctrack.gui.worker import Worker
from napari_pctrack.io.recovery import Autosave

KEEP_AFTER = 500  # ms: a burst of edits is written once, and the writing does not slow the drawing


class Copies(QObject):
    def __init__(self, state: State, files: Worker, parent: Any) -> None:
        super().__init__(parent)
        self._state, self._files = state, files
        self._autosaves: dict[Work, tuple[Autosave, Project]] = {}
        self._given_up: dict[Work, Project] = {}
        self._timer = one_shot(self, self.update)
        state.events.project.connect(self._changed)

    def give_up(self, works: list[Work]) -> None:
        """The next update drops their copies, unless they change before it."""
        self._given_up = {work: work.study.project for work in works}

    def update(self) -> None:
        unsaved = [work for work in self._state.works if work.unsaved]
        wanted = [work for work in unsaved if self._given_up.get(work) is not work.study.project]
        for work in set(self._autosaves).difference(wanted):
            self._autosaves.pop(work)[0].discard()
        for work in wanted:
            self.keep(work)

    def keep(self, work: Work, then: Callable[[], Any] | None = None) -> None:
        autosave, kept = self._autosaves.get(work) or (Autosave(), None)

        def written(outcome: Future[None]) -> None:
            if not outcome.cancelled() and (error := outcome.exception()):
                self._files.post(self._state.complain, f"No copy of your unsaved work could be kept. {error}")
            elif not outcome.cancelled() and then:
                with suppress(OSError):
                    then()

        if kept is not work.study.project:
            self._autosaves[work] = autosave, work.study.project
            autosave.keep(work.to_save(self._state.settings)).add_done_callback(written)

    def _changed(self) -> None:
        if not self._timer.isActive():
            self._timer.start(KEEP_AFTER)
