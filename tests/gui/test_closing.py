import subprocess
import sys
from concurrent.futures import CancelledError

import numba
import pytest
from qtpy.QtWidgets import QMessageBox

from napari_pctrack.gui.actions.compiling import get_ready
from napari_pctrack.io.projects.recovery import recovery_folder


def test_closing_from_the_menu_asks_about_unsaved_work_and_discard_leaves_no_copy(stranger, pixels, paths):
    window = stranger.dock.window()
    stranger.show(pixels)
    stranger.state.add_tracks(paths)
    stranger.qtbot.waitUntil(lambda: bool(list(recovery_folder().glob("[0-9]*.pctrack"))))
    stranger.bench.movies.choose(stranger.show(pixels[::-1]))

    stranger.answer("QMessageBox.question", QMessageBox.StandardButton.Cancel)
    window.close()  # as File > Close Window and File > Exit do
    assert window.isVisible() and len(stranger.viewer.layers) > 1

    stranger.answer("QMessageBox.question", QMessageBox.StandardButton.Discard)
    assert stranger.bench.projects.may_close()
    stranger.viewer.close()  # napari's next step on Exit
    stranger.qtbot.waitUntil(lambda: not list(recovery_folder().glob("[0-9]*.pctrack")))


def test_compiling_gives_up_once_it_is_unwanted_and_leaves_numba_as_it_was(monkeypatch):
    kernel = numba.njit(lambda: 7)
    monkeypatch.setattr("napari_pctrack.tracking.tracker.warm_up", kernel)
    with pytest.raises(CancelledError):
        get_ready(lambda: True, print)
    assert not kernel.signatures
    assert kernel() == 7


def test_the_window_opens_without_importing_a_kernel():
    code = "import sys, napari_pctrack.gui.launch; sys.exit('napari_pctrack.kernels.jit' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
