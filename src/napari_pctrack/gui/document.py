"""What the user has made of one movie, and whether it is saved."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from napari_pctrack.settings import Settings
from napari_pctrack.study.project import Project
from napari_pctrack.study.study import Study


class Document:
    def __init__(self, project: Project) -> None:
        self.study = Study(project)
        self.path: Path | None = None  # of its project file
        self.saved: Project | None = None  # what that file holds
        self._automatic: dict[int, frozenset[int]] = {}  # after each number of edits, so that it follows undo

    @property
    def unsaved(self) -> bool:
        return len(self.study.tracks) > 0 and self.study.project is not self.saved

    @property
    def automatic(self) -> frozenset[int]:
        """The ids that Track all made, and so may replace."""
        return self._automatic.get(len(self.study.project.edits), frozenset())

    def mark_automatic(self, ids: Collection[int]) -> None:
        now = len(self.study.project.edits)
        reachable = range(now - len(self.study.history.done), now)
        self._automatic = {step: then for step, then in self._automatic.items() if step in reachable}
        self._automatic[now] = frozenset(ids)

    def to_save(self, settings: Settings) -> Project:
        project = self.study.project
        return replace(project, settings=settings, view={**project.view, "automatic": sorted(self.automatic)})
