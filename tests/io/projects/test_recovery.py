import os
import subprocess
import sys

import pytest

from napari_pctrack.errors import PctrackError
from napari_pctrack.io.atomic import atomic_write
from napari_pctrack.io.projects.project_file import read_project, write_project
from napari_pctrack.io.projects.recovery import Autosave, abandoned, recovery_folder
from napari_pctrack.study.project import Project

WORKS_UNTIL_KILLED = """
import numpy as np, pandas as pd
from napari_pctrack.study.project import Project
from napari_pctrack.io.projects.recovery import Autosave
autosave = Autosave()
tracks = pd.DataFrame({"track_id": 0, "frame": np.arange(100_000), "y": 1.0, "x": 2.0})
for edit in range(10_000):
    autosave.keep(Project(tracks, edits=("Trim",) * (edit + 1))).result()
    print(flush=True)
"""


def test_work_is_offered_whole_after_a_kill_in_mid_write_and_not_before():
    with subprocess.Popen([sys.executable, "-c", WORKS_UNTIL_KILLED], stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() and process.stdout.readline()
            assert abandoned() == []
        finally:
            process.kill()
    (path,) = abandoned()
    recovered = read_project(path)
    assert len(recovered.tracks) == 100_000 and len(recovered.edits) >= 2


def test_the_last_of_many_quick_changes_is_kept_until_it_is_discarded(walks):
    autosave = Autosave()
    writes = [autosave.keep(Project(walks(count))) for count in range(1, 20)]
    writes[-1].result()
    assert read_project(autosave.path).tracks["track_id"].nunique() == 19
    autosave.keep(Project(walks()))
    autosave.discard().result()
    assert list(recovery_folder().iterdir()) == []


def test_a_process_id_that_is_in_use_again_does_not_hide_old_work(walks):
    write_project(path := recovery_folder() / f"{os.getpid()}-1000-ab12.pctrack", Project(walks()))
    assert abandoned() == [path]


def test_old_half_written_files_are_cleared_away_and_one_being_written_is_not():
    killed, running = atomic_write(recovery_folder() / "old"), atomic_write(recovery_folder() / "new")
    old, new = killed.__enter__().parent, running.__enter__().parent
    os.utime(old, (0, 0))
    assert abandoned() == [] and list(recovery_folder().iterdir()) == [new]


def test_a_folder_that_cannot_be_written_is_reported_through_the_future(walks):
    recovery_folder().write_text("a file in the folder's place")
    with pytest.raises(PctrackError, match="Could not save"):
        Autosave().keep(Project(walks())).result()
    assert abandoned() == []
