"""Real workers, killed in mid-run. Everything listens on loopback only."""

import json
import multiprocessing
import socket
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pandas as pd
import psutil
import pytest
import tifffile

from napari_pctrack.batch import run_batch
from napari_pctrack.batch.records import read_records
from napari_pctrack.cli.main import main
from napari_pctrack.errors import PctrackError

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def start():
    """Starts Python with these arguments, and ends it after the test."""
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, *map(str, arguments)]
            process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        yield start


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.usefixtures("quickly")  # for the second run only
def test_a_killed_batch_leaves_no_workers_and_goes_on_where_it_was(
    experiment, start, wait_for, contents, tmp_path, capsys
):
    line = ["batch", str(experiment.movies), "--out", str(tmp_path)]
    batch = start("-c", "from napari_pctrack.cli.main import main; main()", *line, "--workers", "2")
    wait_for(lambda: list(tmp_path.glob(".pctrack-batch/*.json")))
    workers = psutil.Process(batch.pid).children()
    batch.kill()
    wait_for(lambda: workers and not any(map(is_alive, workers)))
    # The kill may come between a project and its record. That project might be the user's, and gets a copy.
    unrecorded = [path.name for path in tmp_path.glob("*.pctrack") if path.stem not in read_records(tmp_path)]

    assert main(line) == 2
    said = capsys.readouterr()
    assert said.out.count(": skipped") in (1, 2, 3) and "broken: failed" in said.err
    files = contents(tmp_path)
    for name in unrecorded:
        assert files.pop(f"{name}.old")
        files["movies.csv"] = files["movies.csv"].replace(f"The earlier version is kept as {name}.old.".encode(), b"")
    assert files == experiment.files


def test_a_worker_that_dies_takes_only_its_movie_and_cancelling_ends_the_next(experiment, tmp_path):
    batch = run_batch([experiment.movies / "a.tif", experiment.movies / "b.tif"], tmp_path, workers=1)
    next(step for step in batch if step.stage == "Tracking")
    (first,) = multiprocessing.active_children()
    first.kill()
    (outcome,) = next(step for step in batch if step.done).outcomes
    assert (outcome.name, outcome.status) == ("a", "failed") and "killed or crashed" in outcome.message
    next(batch), next(batch)
    (second,) = multiprocessing.active_children()
    batch.close()
    assert second.pid != first.pid and not multiprocessing.active_children()


def test_a_cluster_that_loses_a_worker_gives_the_files_of_a_local_run(experiment, start, wait_for, contents, tmp_path):
    distributed = pytest.importorskip("distributed")
    card = tmp_path / "scheduler.json"
    scheduler = start("-m", "distributed.cli.dask_scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", card)
    joining = ["--scheduler-file", card, "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path]
    workers = {name: start("-m", "distributed.cli.dask_worker", *LOOPBACK, *joining, "--name", name) for name in "ab"}
    wait_for(lambda: card.exists() and card.read_text().endswith("}"))
    address = json.loads(card.read_text())["address"]

    with distributed.Client(address, set_as_default=False) as watcher:
        watcher.wait_for_workers(2, timeout=120)
        batch = run_batch([experiment.movies], tmp_path / "out", scheduler=address)
        busy = next(where for _ in batch for where, jobs in watcher.processing().items() if jobs)
        processes = [psutil.Process(), *(psutil.Process(each.pid) for each in (scheduler, *workers.values()))]
        sockets = [each for process in processes for each in process.net_connections() if each.status == "LISTEN"]
        assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
        workers[watcher.scheduler_info()["workers"][busy]["name"]].kill()
        list(batch)
        assert len(watcher.nthreads()) == 1
    assert contents(tmp_path / "out") == experiment.files

    tracks = pd.read_csv(path := tmp_path / "out/a.tracks.csv").query("track_id != 0")
    tracks.to_csv(path, index=False)
    tifffile.imwrite(mask := tmp_path / "mask.tif", np.pad(np.ones((46, 46), "u1"), 1))
    options = {"cells": str(mask), "corrected": "retrack", "scheduler": address}
    list(run_batch([experiment.movies / "a.tif"], tmp_path / "out", {"max_gap": 1}, **options))
    assert pd.read_csv(path).query("cell == 1")["track_id"].nunique() == tracks["track_id"].nunique()

    batch = run_batch([experiment.movies], tmp_path / "again", scheduler=address)
    next(step for step in batch if step.stage.startswith("Checking"))
    scheduler.kill()
    with pytest.raises(PctrackError, match="scheduler has gone"):
        list(batch)
    assert "not done" in (tmp_path / "again/summary.csv").read_text()


def test_a_scheduler_that_does_not_answer_is_named(experiment, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("napari_pctrack.batch.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(PctrackError, match="No Dask scheduler answers at tcp://127.0.0.1"):
            list(run_batch([experiment.movies], tmp_path, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}"))
