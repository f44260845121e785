import subprocess
import sys

import numba
import psutil
import pytest

from napari_pctrack.kernels import helpers
from napari_pctrack.tracking import compiling

COVERED = """
import gc
from napari_pctrack.kernels.compiler import Kernel
from napari_pctrack.tracking import compiling, tracker

def compiled():
    kernels = [each for each in gc.get_objects() if type(each) is Kernel]
    return {(kernel.__name__, signature) for kernel in kernels for signature in kernel.signatures}

for job, _ in compiling.JOBS.values():
    job()
before = compiled()
tracker.warm_up()
print(len(before), *(name for name, _ in compiled() - before))
"""
SERVER = """
import os, pathlib, time
from napari_pctrack.kernels.helpers import serve

def leave(name):
    print("noise")
    pathlib.Path(__file__).with_name(name).write_text(str(os.getpid()))

serve({"a": lambda: leave("a"), "b": lambda: leave("b"), "slow": lambda: (leave("slow"), time.sleep(300))})
"""


def test_the_jobs_compile_all_that_a_run_needs():
    list(compiling.compile_kernels(2))
    count, *missed = subprocess.check_output([sys.executable, "-c", COVERED], text=True).split()
    assert int(count) > 30 and not missed


@pytest.fixture
def server(tmp_path, monkeypatch):
    (tmp_path / "server.py").write_text(SERVER)
    monkeypatch.syspath_prepend(tmp_path)
    return "server"


def test_helpers_share_the_jobs_and_leave_out_one_that_fails(server, tmp_path):
    done = set(helpers.in_helpers(server, ["a", "unknown", "b"], 2)) - {None}
    assert done == {"a", "b"} and (tmp_path / "a").read_text() == (tmp_path / "b").read_text()


def test_giving_up_ends_the_helpers(server, tmp_path):
    jobs, mark = helpers.in_helpers(server, ["slow"], 1), tmp_path / "slow"
    while not (mark.exists() and mark.read_text()):
        assert next(jobs) is None
    helper = psutil.Process(int(mark.read_text()))
    jobs.close()
    assert not psutil.wait_procs([helper], timeout=20)[1]


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """The jobs that this process does itself, on a computer where no helper starts."""
    done = []
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    monkeypatch.setattr(compiling, "_done", set())
    monkeypatch.setattr(compiling, "JOBS", {"a": (lambda: done.append("a"), 3), "b": (lambda: done.append("b"), 1)})
    return done


def test_with_no_helper_it_compiles_by_itself_and_only_once(fresh):
    assert list(compiling.compile_kernels(2)) == [0, 0.75, 1]
    compiling._done.clear()  # as in a later process
    assert not list(compiling.compile_kernels(2)) and fresh == ["a", "b"]


def test_with_nowhere_to_write_it_compiles_once_in_each_process(fresh, tmp_path):
    (tmp_path / "cache").write_text("a file is in the way")
    assert list(compiling.compile_kernels(2))[-1] == 1
    assert not list(compiling.compile_kernels(2)) and fresh == ["a", "b"]
