"""Work that is not saved yet, kept on disk so that it outlives a crash."""

import os
import re
import secrets
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import platformdirs
import psutil

from napari_pctrack.io.atomic import remove_half_written
from napari_pctrack.io.projects.project_file import PROJECT_ENDING, write_project
from napari_pctrack.study.project import Project

# A file is named after the process that keeps it: its id, and when it started, since ids are used again.
_NAME = re.compile(rf"(\d{{1,10}})-(\d+)-\w+{re.escape(PROJECT_ENDING)}")
CLOCK_SLACK = 2  # s by which the system's account of a process's start may vary


def recovery_folder() -> Path:
    return Path(os.environ.get("PCTRACK_STATE") or platformdirs.user_state_dir("napari-pctrack", False)) / "unsaved"


class Autosave:
    """Keeps the latest state of one project. Writing happens in the background, and skips states that it outran."""

    def __init__(self) -> None:
        started = round(psutil.Process().create_time())
        self.path = recovery_folder() / f"{os.getpid()}-{started}-{secrets.token_hex(4)}{PROJECT_ENDING}"
        self._writer = ThreadPoolExecutor(1, "autosave")
        self._latest: Future[None] = Future()

    def keep(self, project: Project) -> Future[None]:
        """Call after each change. The future is cancelled if outrun, and holds a PctrackError if the disk refuses."""
        self._latest.cancel()
        self._latest = self._writer.submit(write_project, self.path, project)
        return self._latest

    def discard(self) -> Future[None]:
        """Call once the work is saved, or the user has given it up."""
        self._latest.cancel()
        self._latest = self._writer.submit(self.path.unlink, missing_ok=True)
        return self._latest


def abandoned() -> list[Path]:
    """Projects that a napari which no longer runs left unsaved, newest first. Delete each once it is dealt with."""
    found = []
    with suppress(OSError):  # no folder, no work
        remove_half_written(recovery_folder())
        for path in recovery_folder().iterdir():
            if (owner := _NAME.fullmatch(path.name)) and not _is_running(int(owner[1]), int(owner[2])):
                with suppress(FileNotFoundError):  # another napari has just recovered it
                    found.append((path.stat().st_mtime, path))
    return [path for _, path in sorted(found, reverse=True)]


def _is_running(process_id: int, started: int) -> bool:
    try:
        process = psutil.Process(process_id)
        return abs(process.create_time() - started) <= CLOCK_SLACK and process.status() != psutil.STATUS_ZOMBIE
    except (psutil.Error, OverflowError):
        return False
