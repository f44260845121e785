import os
import subprocess
import sys

import pytest

from napari_pctrack.cli.main import COMMANDS
from napari_pctrack.cli.options import flag
from napari_pctrack.settings import SPECS


def test_help_lists_every_command_and_loads_nothing_slow():
    command = [sys.executable, "-X", "importtime", "-c", "from napari_pctrack.cli.main import main; main(['--help'])"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert all(f"\n  {name} " in done.stdout for name in COMMANDS)
    assert "argparse" in loaded and not loaded & {"numba", "napari", "qtpy", "matplotlib", "pandas", "scipy"}


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_help(pctrack, name):
    done = pctrack(f"{name} --help")
    assert done.status == 0 and done.out.startswith(f"usage: pctrack {name}")


def test_every_setting_has_a_flag(pctrack):
    words = pctrack("track --help").out.replace(",", " ").split()
    assert all(flag(name) in words for name in SPECS)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("trak movie.tif", "Did you mean track?"),
        ("missing.tif", "There is no file missing.tif"),
        ("track", "required: MOVIE, --out"),
        ("track m.tif --out t.csv --particles many", "'many' is not a number"),
        ("track m.tif --out t.csv --bin-size 0", "--bin-size cannot be 0."),
        ("track m.tif --out t.csv --method best", "Choose one of: pcsir, sir"),
        ("track m.tif --out t.csv --pixel-size -1", "pixel size cannot be -1"),
        ("track m.tif --out t.csv --settings s.json", "There is no file s.json"),
        ("synthesize --out m.tif --snr 0", "snr cannot be 0"),
        ("synthesize --out m.tif --size 10.5", "whole numbers"),
        ("synthesize --out m.png", "End its name in .tif"),
        ("synthesize --out m.tif --truth t.txt", "End its name in .csv"),
        ("measure t.csv --out m.xlsx", "End its name in .csv"),
        ("measure t.csv --out m.csv --points p.txt", "End its name in .csv"),
        ("measure t.csv --out m.csv --spot-sigma 2", "Add --movie"),
        ("measure t.csv --out t.csv", "would be overwritten"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(pctrack, tmp_path, line, message):
    done = pctrack(line)
    assert done.status == 2 and message in done.err and done.err.count("\n") == 1
    assert list(tmp_path.iterdir()) == []


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere there is always a display")
def test_with_no_display_napari_is_not_started(pctrack, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    done = pctrack("")
    assert done.status == 2 and "pctrack track MOVIE" in done.err


@pytest.mark.skipif(sys.platform == "win32", reason="pipes break differently there")
def test_a_reader_that_stops_listening_does_not_stop_the_command(pctrack, monkeypatch):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        done = pctrack("synthesize --out m.tif --frames 2")
    assert (done.status, done.err) == (0, "")
