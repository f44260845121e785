import re
from pathlib import Path

import numpy as np

from napari_pctrack.cli.main import main
from napari_pctrack.io import limits
from napari_pctrack.io.movies.tiff import write_movie
from napari_pctrack.io.tracks.formats import FORMATS, load_tracks

PAGE = (Path(__file__).parents[2] / "docs/formats.md").read_text("utf-8")


def test_the_page_has_every_format_and_states_the_limits_in_force():
    assert [name for name in FORMATS if f"| `{name}`" not in PAGE] == []
    table = PAGE.partition("## Limits")[2]
    for name, limit in vars(limits).items():
        if name.startswith("MAX_"):
            size = f"{limit // 2**30} GB" if limit >= 2**30 else f"{limit // 2**20} MB"
            assert (size if name.endswith("BYTES") else f"{limit:,.0f}") in table, name


def test_the_examples_on_the_page_run(tmp_path, monkeypatch, walks, capsys):
    monkeypatch.chdir(tmp_path)
    write_movie(np.zeros((5, 20, 30), "uint8"), "cells.tif")
    walks().to_csv("tracks.csv", index=False)
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], {})
    assert "(5, 20, 30)" in capsys.readouterr().out
    for line in re.findall(r"^pctrack (.*)", PAGE, re.MULTILINE):
        assert main(line.split()) == 0
    assert np.allclose(load_tracks("jumps.csv").tracks["x"], 0.16 * walks()["x"])
