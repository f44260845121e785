"""The offer of work that an earlier napari left unsaved."""

from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QWidget

from napari_pctrack.errors import PctrackError
from napari_pctrack.gui.panels.parts import Text, button, column, row
from napari_pctrack.gui.readouts import count
from napari_pctrack.gui.workbench import Workbench
from napari_pctrack.io.projects.project_file import read_project
from napari_pctrack.io.projects.recovery import abandoned


class RecoveryPanel(QWidget):
    """Hidden unless there is some. It offers one piece at a time, the newest first."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._left = bench, abandoned()
        self.text = Text()
        self.recover = button("Recover", "Open that work, with its movie.", self._recover)
        self.discard = button("Discard", "Delete it for good.", self._discard)
        self.later = button("Later", "Ask again at the next start.", self._next)
        column(self, self.text, row(self.recover, self.discard, self.later)).setContentsMargins(6, 2, 6, 4)
        self._next()

    def _next(self) -> None:
        self.hide()
        if self._left:
            self._path = self._left.pop(0)
            self._bench.files.run(partial(_describe, self._path), self._offer, self._unreadable)

    def _offer(self, description: str) -> None:
        self.text.display(f"Unsaved work was left: {description}.")
        self.recover.setEnabled(True)
        self.show()

    def _unreadable(self, error: PctrackError) -> None:
        self._offer(f"but it cannot be read. {str(error).rstrip('.')}")
        self.recover.setEnabled(False)

    def _recover(self) -> None:
        self._bench.projects.open(self._path, recovered=self._path.unlink)
        self._next()

    def _discard(self) -> None:
        with suppress(OSError):
            self._path.unlink()
        self._next()


def _describe(path: Path) -> str:
    project = read_project(path)
    tracks, when = count(project.tracks["track_id"].nunique(), "track"), datetime.fromtimestamp(path.stat().st_mtime)
    return f"{tracks}{f' of {project.movie.name}' if project.movie else ''}, {when:%Y-%m-%d %H:%M}"
