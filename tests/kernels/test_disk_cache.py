import errno
import os
import subprocess
import sys

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from napari_pctrack.kernels.disk_cache import cache_on_disk


def double(value):
    return 2 * value


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Runs a kernel as a new process would, and tells whether it came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def start():
        cache_on_disk(kernel := numba.njit(double), "one")
        assert kernel(21) == 42
        return bool(kernel.stats.cache_hits)

    return start


@pytest.mark.parametrize(("pattern", "kept"), [("*.nbi", 0), ("*.nbc", 0), ("*.nb?", 40)])
def test_a_damaged_cache_is_made_again(start, tmp_path, pattern, kept):
    assert (start(), start()) == (False, True)
    for path in tmp_path.rglob(pattern):
        path.write_bytes(path.read_bytes()[:kept])
    assert (start(), start()) == (False, True)


def test_on_a_full_disk_kernels_run_uncached(start, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert (start(), start()) == (False, False)


def test_each_processor_has_its_own_folder(tmp_path):
    for processor in {}, {"NUMBA_CPU_NAME": "generic"}:
        environment = os.environ | processor | {"NUMBA_CACHE_DIR": str(tmp_path)}
        subprocess.run([sys.executable, "-c", "import napari_pctrack.kernels.sums"], env=environment, check=True)
    assert len(list((tmp_path / "kernels").iterdir())) == 2
