"""Whether napari's memory is steady over 200 runs: clicks, Track all, and some that are cancelled.

    xvfb-run -a -s '-screen 0 1366x768x24' python benchmarks/endurance.py

Undo keeps the last 100 changes, so only the second hundred counts. Exits 1 if memory grows by over 3% in it.
"""

import gc
import os
import sys
import tempfile

import napari
import psutil
from qtpy.QtTest import QTest

from napari_pctrack.gui.canvas.layer_data import points_of
from napari_pctrack.gui.canvas.movie_layers import sample_layers
from napari_pctrack.gui.launch import open_dock

RUNS, STEADY = 200, 1.03


def main() -> int:
    viewer = napari.Viewer()
    bench = open_dock(viewer).bench
    state, runs, megabytes = bench.state, bench.runs, {}

    def wait():
        QTest.qWait(1)
        while not bench.idle:
            QTest.qWait(5)

    bench.movies.add(sample_layers("vesicles"))
    wait()
    for run in range(1, RUNS + 1):
        if run % 4 == 1:
            state.set_tracks(state.tracks[:0])
            runs.track_starts(points_of(state.truth.sample(1, random_state=run)))
        else:
            runs.track_all()
        if run % 4 == 3:
            QTest.qWait(50)
            runs.cancel()
        wait()
        if run % 20 == 0:
            assert len(state.tracks), state.message
            gc.collect()
            megabytes[run] = psutil.Process().memory_info().rss / 1e6
            print(f"after {run:3} runs: {megabytes[run]:.0f} MB", flush=True)
    viewer.close()
    growth = megabytes[RUNS] / megabytes[RUNS // 2]
    print(f"at the end / halfway: {growth:.3f} (at most {STEADY})")
    return int(growth > STEADY)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.environ["PCTRACK_STATE"] = folder  # or its tracks would be offered as unsaved work
        sys.exit(main())
